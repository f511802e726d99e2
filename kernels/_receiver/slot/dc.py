"""Estimates the remaining DC offset from the bins near 0 Hz whose content is known.

The mean of a slot's samples cannot tell weak DC from the data at 0 Hz, and subtracting it would
harm that data. Pilots, empty bins and unowned bins can tell them apart.
"""

import math

from ofdmsync.kernels._cancel.ctyh.mixing import middle
from ofdmsync.kernels._dsp.ramp import dirichlet, turn
from ofdmsync.kernels._receiver.slot.records import (
    NEAR_DC,
    Carrier,
    Channels,
    Front,
    Plan,
    Slot,
    grant_row,
    holds,
)
from ofdmsync.kernels._receiver.slot.windows import bin_shift
from ofdmsync.kernels._runtime.jit import core
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._simd.vector import energy, fill, multiply_add

_BESIDE = 12  # Bins over which a neighbour's noise counts as that at DC.


@core
def _unexplained(
    slot: Slot, plan: Plan, channels: Channels, symbol: int, place: int, values: Array
) -> float:
    """Subtract the users' pilots from one bin's ``values`` (A,).

    The channel fits absorb part of any DC. The result is the share that remains, or 0 if the bin
    holds data.
    """
    left = 1.0
    for index in range(plan.progress[0].n_hops):
        hop = plan.hops[index]
        if hop.start <= symbol < hop.stop and 0 <= place - hop.low < hop.width:
            pilots, data = grant_row(slot.grants[hop.user], hop, symbol, slot.samples)
            column, pilot = place - hop.low, pilots[place - hop.low]
            if data[column]:
                return 0.0
            for knot in range(hop.start, hop.stop if pilot != 0 else 0):
                if holds(hop.knots, knot):
                    gain = channels.mixing[index, 0, symbol, knot] * pilot
                    for antenna in range(values.size):
                        values[antenna] -= channels.knots[knot, antenna, hop.place + column] * gain
            error = plan.blocks[hop.first_block].error + channels.errors[index, symbol]
            left -= min(error * (pilot.real**2 + pilot.imag**2), 0.5) * left
    return left


@core
def correct_dc(
    carrier: Carrier, slot: Slot, plan: Plan, channels: Channels, front: Front, spare: Array
) -> bool:
    """Add to ``front.dc`` what the known bins show, if that is more than chance, and say so."""
    n_fft, progress, n_antennas = carrier.n_fft, plan.progress[0], front.dc.size
    values, total = spare[:n_antennas], spare[n_antennas : 2 * n_antennas]
    first, known, seen = n_fft // 2 - NEAR_DC // 2, 0.0, 0.0
    # Correlate the known bins near 0 Hz with the pattern that DC would leave on them.
    fill(0.0, total)
    for symbol in range(slot.n_symbols):
        if not holds(progress.piloted, symbol):
            continue
        rotation = turn(-slot.rotations[symbol]) if slot.rotations.size else 1 + 0j
        for place in range(max(first, 0), min(first + NEAR_DC, n_fft)):
            frequency = place + bin_shift(carrier)
            size = dirichlet(
                frequency + front.dc_offsets[plan.segments[symbol], place - first], n_fft
            )
            for antenna in range(n_antennas):
                values[antenna] = front.grid[symbol, antenna, place]
            left = (
                _unexplained(slot, plan, channels, symbol, place, values)
                if abs(size) > 0.1
                else 0.0
            )
            if left > 0:
                signature = size * rotation * turn(-frequency * middle(n_fft) / n_fft)
                signature *= front.delays[place] if slot.from_grid else 1
                multiply_add(values, signature.conjugate(), total, total)
                known, seen = known + size * size, seen + size * size * left

    # Take the noise level from the users near 0 Hz.
    beside, anywhere = 0.0, math.inf
    for hop in plan.hops[: progress.n_hops]:
        anywhere = min(anywhere, hop.noise)
        if hop.low - _BESIDE <= n_fft // 2 < hop.low + hop.width + _BESIDE:
            beside = max(beside, hop.noise)
    # Once DC has been subtracted, an error in that is likely, and less evidence will do.
    margin = 1.5 if energy(front.dc) > 0 else 4.0
    chance = n_antennas + margin * (math.sqrt(n_antennas) + 0.5)
    if known < 0.2 or energy(total) <= chance * seen * max(beside, anywhere):
        return False
    multiply_add(total, 1 / (seen * math.sqrt(n_fft)), front.dc, front.dc)
    return True
