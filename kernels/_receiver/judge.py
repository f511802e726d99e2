"""Judges a user's data symbols against what its training and the noise predict.

The evidence is each symbol's power, its phase step, and its *miss*: the mean squared distance of
its values from their decisions. Page's cumulative sum test (1954) finds the symbol from which a run
of these is too unlikely for an intact user.
"""

import math
from typing import NamedTuple

import numpy as np
from ofdmsync.kernels._receiver.track import Slicer
from ofdmsync.kernels._runtime.jit import core
from ofdmsync.kernels._runtime.types import Array

INTACT = -1

# A mean squared distance below this, in squared half spacings, causes too few errors to matter.
_HARMLESS = 0.03
_LOST = 0.25  # Above this one, a followed channel may be fitting its own wrong decisions.
_FADING_MARGIN = 3.0
_DEVIATIONS = 2.5  # Of the training's own estimates, which every prediction allows for.
_EXCESS = 1.5  # The rise of the distance that the sums are most sensitive to.
ODDS = 7.0  # Nats. An intact user is flagged by chance less than once in e⁷ frames by each test.
_JUMP_DEVIATIONS = 5.0


class Expectation(NamedTuple):
    """What an intact user's symbols give. The means are weighted as in `track.Band`."""

    miss: float  # The mean squared distance to the decisions.
    signal: float  # The mean power of the values without their noise,
    noise: float  # and that of the noise.
    doubt: float  # The relative standard error of the noise variance.
    harmless: float  # A distance that is no cause for doubt, whatever the SNR.
    n_bins: float  # The effective number of subcarriers.


@core
def expect(
    weights: Array, total: float, slicer: Slicer, signal: float, noise: float, doubt: float
) -> Expectation:
    """The expectation for subcarriers whose SNRs are ``weights * total``."""
    real, half = weights.dtype.type, slicer.half.real
    outer, width = real(0.5 / (slicer.edge + 1)), real(21 * (slicer.edge + 1) * (slicer.edge + 1))
    scale, folded, squares = real(2 * half * half * total), real(0), real(0)
    for index in range(weights.size):
        # Noise that reaches another point seems weaker than it is, unless it leaves the
        # constellation. These closed forms are within 5% of the sums over all points.
        variance = real(1) / max(weights[index] * scale, real(1e-4))
        square = variance * variance
        inner = real(1) / np.sqrt(np.sqrt(real(1) + real(81) * square * square))
        outside = outer + (real(1) - outer) * variance / (variance + width)
        folded += inner + outside * (real(1) - inner)
        squares += weights[index] * weights[index]
    seen = folded if slicer.half.imag else (folded + weights.size) / 2
    return Expectation(seen / total, signal, noise, doubt, _HARMLESS * half * half, 1 / squares)


@core
def scaled(expected: Expectation, share: float) -> Expectation:
    """The same expectation, with this share of the distance."""
    miss, signal, noise, doubt, harmless, n_bins = expected
    return Expectation(miss * share, signal, noise, doubt, harmless, n_bins)


@core
def highest_miss(expected: Expectation) -> float:
    """The most that an intact user's distance can be on average."""
    return max(expected.miss * (1 + _DEVIATIONS * expected.doubt), expected.harmless)


@core
def highest_faded_miss(expected: Expectation) -> float:
    """The same for a followed channel, which may fade, but not so far that decisions are lost."""
    usual = highest_miss(expected)
    return max(usual, min(_FADING_MARGIN * usual, expected.harmless * _LOST / _HARMLESS))


@core
def is_abrupt(misses: Array, symbol: int) -> bool:
    """Whether the distances rise at ``symbol`` faster than fading's, which go as time squared."""
    if symbol < 2:
        return False
    after = max(misses[symbol], misses[min(symbol + 1, misses.size - 1)])
    before, growth = (misses[symbol - 2] + misses[symbol - 1]) / 2, (symbol + 2.5) / symbol
    return after > _EXCESS * growth * growth * before


@core
def earlier(first: int, second: int) -> int:
    """The earlier of two symbols, either of which may be `INTACT`."""
    return second if first == INTACT or INTACT < second < first else first


@core
def first_excess(misses: Array, usual: float, n_bins: int) -> int:
    """The symbol from which ``misses`` (S,) lie above ``usual``, or `INTACT`."""
    freedom = 0.8 * n_bins
    ratio = max(_EXCESS, 1 + 2 / math.sqrt(freedom))
    slope, offset = freedom * (1 - 1 / ratio) / usual, freedom * math.log(ratio)
    limit, total, began = ODDS + math.log(misses.size + 1), 0.0, 0
    for symbol in range(misses.size):
        step = slope * misses[symbol] - offset
        # A run that chance began is not where the damage began, if this symbol alone is enough.
        if not step < limit + total:
            return symbol
        total += step
        if total > limit:
            return began
        if total <= 0:
            total, began = 0.0, symbol + 1
    return INTACT


@core
def first_power_change(powers: Array, expected: Expectation, low: float, high: float) -> int:
    """The symbol from which the signal's power lies outside ``low`` to ``high``, or `INTACT`."""
    noise, limit = expected.noise, ODDS + math.log(powers.size + 1)
    # At a low SNR, the noise in the estimated channel passes for signal.
    allowance = _DEVIATIONS * expected.doubt * (noise + math.sqrt(noise))
    deviation = math.sqrt((0.4 + 2 * noise + noise * noise) / expected.n_bins)
    first = INTACT
    for sign in range(-1, 2, 2):
        bound, total, began = (
            (low if sign < 0 else high) * expected.signal + noise + sign * allowance,
            0.0,
            0,
        )
        for symbol in range(powers.size):
            total += sign * (powers[symbol] - bound) / deviation
            if total > limit / 2:
                first = earlier(first, began)
                break
            if total <= 0:
                total, began = 0.0, symbol + 1
    return first


@core
def is_jump(radians: float, variance: float, slicer: Slicer) -> bool:
    """Whether a phase step is so large that the tracker may have locked on to a rotated copy."""
    safe = math.pi / 8 if slicer.half.imag else math.pi / 4
    return abs(radians) > safe and radians * radians > _JUMP_DEVIATIONS**2.0 * variance


@core
def is_drifting(misses: Array, expected: Expectation, n_bins: int) -> bool:
    """Whether the distances grow through the frame, as they do when the channel changes."""
    n_early, n_late, early, late = max(misses.size // 8, 1), misses.size // 2, 0.0, 0.0
    if not n_late:
        return False
    for symbol in range(n_early):
        early += misses[symbol] / n_early
    for symbol in range(misses.size - n_late, misses.size):
        late += misses[symbol] / n_late
    chance = math.sqrt((1 / n_early + 1 / n_late) / n_bins)
    above = late > (1.1 + _DEVIATIONS * expected.doubt) * expected.miss
    return late > early * (1.1 + (1 if above else 4) * chance)
