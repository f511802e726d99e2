"""The iterative IDMA receiver (Poveda et al., eqs. 14-17), and its derotating form.

In each iteration, all users first read their chips from the same residual. Their expected signals
are then subtracted from the window, which gives the next residual and its variance.

``states[u]`` holds user u's chips as real numbers, two to a complex entry. They are the chips'
means until the user has read the residual, and their LLRs afterwards.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from ofdmsync.kernels._dsp.ramp import fill_ramp, mean_of_ramp, turn
from ofdmsync.kernels._fft.handle import backward, forward
from ofdmsync.kernels._idma.chips import despread, mean_chip, respread, table_size
from ofdmsync.kernels._runtime.jit import core, entry, shared
from ofdmsync.kernels._runtime.status import NOT_FINITE, OK, SMALL_WORKSPACE
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._runtime.workspace import (
    components,
    exhausted,
    padded,
    pick,
    reshaped,
    take,
    take_real,
)
from ofdmsync.kernels._simd.lanes import Lanes, fused
from ofdmsync.kernels._simd.vector import (
    energy,
    fill,
    multiply,
    multiply_conj,
    multiply_subtract,
    peak,
    subtract,
    unit_scale,
)

CONVENTIONAL, MODIFIED, DEROTATE = range(3)
_HORNER_TAPS = 5  # A longer channel's response is cheaper by FFT.


class Links(NamedTuple):
    """What is known of the users' links in one window."""

    cfo: Array  # (U,), NaN if absent.
    phase: Array  # (U,): how far the taps have rotated at the window's start, in cycles.
    taps: Array  # (U, L)
    noise_var: Any  # A float; or like the others, an array with a row for each window.


class Interleavers(NamedTuple):
    """The users' interleavers, in the forms that `respread` and `despread` take."""

    slots: Array
    places: Array


class Detection(NamedTuple):
    """Which receiver runs, and for how long."""

    method: int
    iterations: int


@shared
def carve_receive(
    work: Array, n_fft: int, n_users: int, n_bits: int, like: Any
) -> tuple[tuple[Array, ...], Array]:
    """The workspace of `receive`."""
    received, work = take(work, n_fft, like)
    residual, work = take(work, n_fft, like)
    signal, work = take(work, n_fft, like)
    spectrum, work = take(work, n_fft, like)
    doubts, work = take_real(work, n_fft, like)
    weights, work = take_real(work, n_fft, like)
    table, work = take_real(work, table_size(n_bits), like)
    channels, work = take(work, (n_users, padded(n_fft)), like)
    states, work = take(work, (n_users, padded(n_fft)), like)
    ramps, work = take(work, (n_users, padded(n_fft)), like)
    variances, work = take(work, n_users, np.float64)
    return (
        received,
        residual,
        signal,
        spectrum,
        doubts,
        weights,
        table,
        channels,
        states,
        ramps,
        variances,
    ), work


@core
def pick_interleavers(batch: Interleavers, index: int) -> Interleavers:
    """One set of interleavers from a batch of them."""
    return Interleavers(batch.slots[index], batch.places[index])


@fused(stores=1)
def _match(residual: Lanes, chips: Lanes, channel: Lanes, gain: Lanes) -> Lanes:
    return (residual + channel * chips).times_conj(channel) * gain


@fused(stores=1)
def _expect(channel: Lanes, chips: Lanes) -> tuple[Lanes, Lanes]:
    mean = channel * chips
    return mean, (channel - mean).dot(channel + mean)


@fused(stores=1)
def _quadratic(roots: Lanes, second: Lanes, first: Lanes, constant: Lanes) -> Lanes:
    return (roots * second + first) * roots + constant


@core
def fill_roots(roots: Array) -> None:
    """Store the frequency response of one sample's delay."""
    fill_ramp(-1 / roots.size, 1 + 0j, roots)


@core
def _tap(taps: Array, gain: complex, lag: int) -> complex:
    return gain * taps[lag] if lag < taps.size else 0j


@core
def respond(
    fft: int, taps: Array, gain: complex, roots: Array, scratch: Array, channel: Array
) -> None:
    """Store ``gain`` times the frequency response of ``taps``; ``roots`` is from `fill_roots`."""
    first, second, third = _tap(taps, gain, 0), _tap(taps, gain, 1), _tap(taps, gain, 2)
    if taps.size <= 3:
        _quadratic(roots, third, second, first, channel)
    elif taps.size <= _HORNER_TAPS:
        _quadratic(roots, _tap(taps, gain, 4), _tap(taps, gain, 3), third, channel)
        _quadratic(roots, channel, second, first, channel)
    else:
        fill(0.0, scratch)
        multiply(taps, gain, scratch)
        forward(fft, scratch, channel)


@core
def match(residual: Array, channel: Array, gain: float, n_chips: int, state: Array) -> None:
    """Replace mean chips by ``gain`` times the matched ``residual``, with the user put back in."""
    if n_chips != channel.size:
        _match(residual, state, channel, gain, state)
        return
    heard, parts, chips = components(residual), components(channel), components(state)
    weight = chips.dtype.type(gain)
    for chip in range(n_chips):
        real, imag = parts[2 * chip], parts[2 * chip + 1]
        own = (real * real + imag * imag) * chips[chip]
        chips[chip] = weight * (heard[2 * chip] * real + heard[2 * chip + 1] * imag + own)


@core
def expect(
    channel: Array,
    llr: Array,
    slots: Array,
    table: Array,
    scratch: Array,
    state: Array,
    mean: Array,
) -> float:
    """Replace the chips' LLRs by their extrinsic means, given the bits' ``llr``.

    Store the ``mean`` of channel × symbol, and return its summed variance.
    """
    chips, beliefs, real = components(state), components(scratch), llr.dtype.type
    respread(llr, slots, table, beliefs)
    if slots.size != channel.size:
        for chip in range(slots.size):
            chips[chip] = real(math.sqrt(0.5)) * mean_chip(beliefs[chip] - chips[chip], llr)
        return max(_expect(channel, state, mean)[0], 0.0)
    parts, means, variance = components(channel), components(mean), real(0)
    for chip in range(slots.size):
        chips[chip] = soft = mean_chip(beliefs[chip] - chips[chip], llr)
        a, b = parts[2 * chip], parts[2 * chip + 1]
        means[2 * chip], means[2 * chip + 1] = a * soft, b * soft
        variance += (a * a + b * b) * (real(1) - soft * soft)
    return max(np.float64(variance), 0.0)


@core
def _doubt(channel: Array, mean: Array, subcarrier: int) -> float:
    """The variance of channel × symbol on one subcarrier."""
    less, more = channel[subcarrier] - mean[subcarrier], channel[subcarrier] + mean[subcarrier]
    return less.real * more.real + less.imag * more.imag


@core
def _add_doubts(channel: Array, mean: Array, doubts: Array) -> None:
    for subcarrier in range(doubts.size):
        doubts[subcarrier] += _doubt(channel, mean, subcarrier)


@core
def _weigh(channel: Array, mean: Array, doubts: Array, noise: float, weights: Array) -> None:
    """Store the inverse variance of all that is not this user: eq. 15."""
    real = weights.dtype.type
    for subcarrier in range(weights.size):
        others = doubts[subcarrier] - _doubt(channel, mean, subcarrier)
        weights[subcarrier] = real(1) / (real(noise) + (others if others > 0 else real(0)))


@core
def _scale_chips(weights: Array, n_chips: int, state: Array) -> None:
    if n_chips != weights.size:
        multiply(state, weights, state)
        return
    chips = components(state)
    for chip in range(n_chips):
        chips[chip] *= weights[chip]


@core
def receive(
    fft: int,
    work: Array,
    y: Array,
    links: Links,
    interleavers: Interleavers,
    detection: Detection,
    llr: Array,
) -> int:
    """Detect one window ``y`` (N,) into ``llr`` (U, n)."""
    (cfo, phase, taps, noise_var), (slots, places) = links, interleavers
    method, iterations = detection
    n_fft, n_users, n_chips = y.size, cfo.size, places.shape[1]
    arrays, work = carve_receive(work, n_fft, n_users, llr.shape[1], y)
    if exhausted(work):
        return SMALL_WORKSPACE
    (
        received,
        residual,
        signal,
        spectrum,
        doubts,
        weights,
        table,
        channels,
        states,
        ramps,
        variances,
    ) = arrays
    means = ramps  # The other methods have no ramps, and keep channel × mean symbol.
    scale = unit_scale(y)
    if math.isnan(scale):
        return NOT_FINITE
    if peak(reshaped(taps, taps.size)) > peak(y):
        scale = unit_scale(reshaped(taps, taps.size))
    # Rounding is the least noise that there can be, which keeps noiseless LLRs finite.
    noise = max(noise_var * scale * scale, 2.0**-46 if y.itemsize == 8 else 2.0**-104)
    unitary, gain = 1 / math.sqrt(n_fft), 4 * math.sqrt(n_fft / n_chips)

    # Work out each user's channel, with all its chips still unknown.
    if method == DEROTATE:
        multiply(y, scale, received)
    else:
        multiply(y, scale * unitary, signal)
        forward(fft, signal, received)
    fill_roots(spectrum)
    doubts[:] = 0
    for user in range(n_users):
        channel, variances[user] = channels[user, :n_fft], 0.0
        if math.isnan(cfo[user]):
            for bit in range(llr.shape[1]):
                llr[user, bit] = 0
            continue
        components(states[user])[:n_chips] = 0
        respond(fft, taps[user], scale * turn(phase[user]), spectrum, signal, channel)
        multiply(taps[user], scale, signal)
        variances[user] = energy(signal[: taps.shape[1]])
        if method == DEROTATE:
            fill_ramp(cfo[user] / n_fft, complex(unitary), ramps[user, :n_fft])
            continue
        if method == MODIFIED:
            kept = mean_of_ramp(cfo[user], n_fft)  # Eq. 10.
            multiply(channel, kept, channel)
            noise += max(1 - kept.real * kept.real - kept.imag * kept.imag, 0.0) * variances[user]
        fill(0.0, means[user])
        _add_doubts(channel, means[user], doubts)
    noise = min(noise, 1e30) if y.itemsize == 8 else noise

    left = received
    for iteration in range(1, iterations + 1):
        # Every user reads its chips from the residual, and despreads them into its bits' LLRs.
        total = 0.0
        for user in range(n_users):
            total += variances[user]
        for user in range(n_users):
            if math.isnan(cfo[user]):
                continue
            channel, state = channels[user, :n_fft], states[user, :n_fft]
            if method == DEROTATE:
                multiply_conj(left, ramps[user], signal)
                forward(fft, signal, spectrum)
                others = max(total - variances[user], 0.0)
                match(spectrum, channel, gain / (noise + others), n_chips, state)
            else:
                match(left, channel, gain, n_chips, state)
                _weigh(channel, means[user], doubts, noise, weights)
                _scale_chips(weights, n_chips, state)
            despread(components(state), places[user], llr[user])
        if iteration == iterations:
            break
        # Subtract what those LLRs say that each user sent.
        left = received
        if method != DEROTATE:
            doubts[:] = 0
        for user in range(n_users):
            if math.isnan(cfo[user]):
                continue
            channel = channels[user, :n_fft]
            mean = spectrum if method == DEROTATE else means[user, :n_fft]
            spread = expect(channel, llr[user], slots[user], table, signal, states[user], mean)
            variances[user] = spread / n_fft
            if method == DEROTATE:
                backward(fft, mean, signal)
                multiply_subtract(signal, ramps[user], left, residual)
            else:
                subtract(left, mean, residual)
                _add_doubts(channel, mean, doubts)
            left = residual
    return OK


@entry
def receive_rows(
    first: int,
    last: int,
    work: Array,
    fft: int,
    y: Array,
    links: Links,
    code: Array,
    interleavers: Interleavers,
    detection: Detection,
    llr: Array,
) -> int:
    """The records' arrays have a row axis, and ``code`` says which interleavers each row uses."""
    for row in range(first, last):
        own = Links(
            pick(links.cfo, row), pick(links.phase, row), pick(links.taps, row),
            pick(links.noise_var, row),
        )  # fmt: skip
        orders = pick_interleavers(interleavers, pick(code, row))
        status = receive(fft, work, pick(y, row), own, orders, detection, llr[row])
        if status != OK:
            return status
    return OK
