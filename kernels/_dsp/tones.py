"""Finding and subtracting tones, such as a receiver's spurs. DC is the tone at frequency 0.

A tone is a spectral line that keeps its amplitude and phase through a whole window. A signal's
own lines do not pass for tones if the window spans several symbols: they change from symbol to
symbol, or, where symbols repeat, there are more than `MAX_TONES` of similar strength.
Frequencies are in cycles per sample.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from ofdmsync.kernels._dsp.peak import fill_power, strongest
from ofdmsync.kernels._dsp.ramp import fill_ramp, mean_of_ramp, turn
from ofdmsync.kernels._dsp.stream import squared
from ofdmsync.kernels._fft.handle import fft_size, forward
from ofdmsync.kernels._runtime.jit import core, entry, shared
from ofdmsync.kernels._runtime.status import NOT_FINITE, SMALL_WORKSPACE
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._runtime.workspace import (
    exhausted,
    item_size,
    take,
    take_real,
    work_size,
)
from ofdmsync.kernels._simd.lanes import Lanes, fused
from ofdmsync.kernels._simd.vector import (
    copy,
    energy,
    fill,
    inner,
    multiply,
    multiply_subtract,
    unit_scale,
)

MAX_TONES = 6
NO_FFT = 0  # In place of a handle, for a host that has no transform.
DEPTH = 1e-9  # What is left of a window's energy below this share is the error of subtracting.

_SHORTEST = 64  # In fewer samples, nothing can be told from chance.
_RAMP = 256  # Samples of a tone that are generated; later ones differ by a phase rotation.
_PARTS = 16
_LEAST_SHARE = 0.015  # Of the energy that stronger tones have left.
_PROMINENCE = 4.0  # The weakest tone's power over that of the strongest line that remains.
# Steadiness is the share of the power near a frequency that is one constant tone. Noise reaches
# the first value once in 10⁷ frequencies. One of several close tones still has the second.
_STEADY, _PROMISING = 0.65, 0.2
_LAGS = (0.0713, 0.1279, 0.2011)  # Fractions of a window, in no simple ratio.
_CHANCE = 7.0  # The mean squared correlation at those lags, over that of white noise.


class _Fit(NamedTuple):
    ramp: Array
    equations: Array  # The normal equations of the amplitudes, with their right-hand side.


class _Search(NamedTuple):
    residual: Array
    spectrum: Array
    power: Array
    ramp: Array
    amplitudes: Array


@shared
def _carve_fit(work: Array, like: Any) -> tuple[_Fit, Array]:
    ramp, work = take(work, _RAMP, like)
    equations, work = take(work, (MAX_TONES, MAX_TONES + 1), np.complex128)
    return _Fit(ramp, equations), work


@shared
def _carve_search(work: Array, size: int, like: Any) -> tuple[_Search, Array]:
    residual, work = take(work, size, like)
    spectrum, work = take(work, size, like)
    power, work = take_real(work, size, like)
    ramp, work = take(work, max(size // 2, _RAMP), like)
    amplitudes, work = take(work, MAX_TONES, np.complex128)
    return _Search(residual, spectrum, power, ramp, amplitudes), work


@shared
def _carve(work: Array, size: int, like: Any) -> tuple[tuple[Array, Array], Array]:
    frequencies, work = take(work, MAX_TONES, np.float64)
    most = max(
        work_size(_carve_search, size, item_size(like)), work_size(_carve_fit, item_size(like))
    )
    lent, work = take(work, most, np.uint8)
    return (frequencies, lent), work


@shared
def tones_work(size: int, itemsize: int) -> int:
    """Workspace bytes for any core here, with transforms of ``size`` points."""
    return work_size(_carve, size, itemsize)


@fused(stores=0)
def _scaled_sum(samples: Lanes, scale: Lanes) -> Lanes:
    return samples * scale


@fused(stores=0)
def _lag_sums(late: Lanes, early: Lanes, scale: Lanes, mean: Lanes) -> tuple[Lanes, Lanes]:
    product = (late * scale - mean).times_conj(early * scale - mean)
    return product, product.dot(product)


@entry
def may_hold_tones(samples: Array) -> bool:
    """Whether ``samples`` correlate over long lags, as they do with a tone other than DC.

    It needs no transform. In 1024 samples, it notices a tone with a tenth of the power.
    """
    if samples.size < _SHORTEST:
        return False
    scale = unit_scale(samples)
    mean, evidence = _scaled_sum(samples, scale) * (1 / samples.size), 0.0
    for fraction in _LAGS:
        total, spread = _lag_sums(samples[int(fraction * samples.size) :], samples, scale, mean)
        evidence += squared(total) / spread if spread > 0 else 0.0
    return evidence > _CHANCE * len(_LAGS)


@fused(stores=2)
def _butterfly(upper: Lanes, lower: Lanes, twiddle: Lanes) -> tuple[Lanes, Lanes]:
    return upper + lower, (upper - lower) * twiddle


@core
def _strongest_line(fft: int, search: _Search) -> tuple[float, float]:
    """The frequency and the power of the strongest bin of the residual's transform."""
    residual, spectrum, power, twiddles, _ = search
    if fft != NO_FFT:
        forward(fft, residual, spectrum)
    else:  # Radix 2 in place, which leaves the bins in bit-reversed order.
        copy(residual, spectrum)
        half = spectrum.size // 2
        while half:
            fill_ramp(-0.5 / half, 1 + 0j, twiddles[:half])
            first = 0
            while first < spectrum.size:
                upper, lower = spectrum[first : first + half], spectrum[first + half :]
                _butterfly(upper, lower, twiddles, upper, lower)
                first += 2 * half
            half //= 2
    fill_power(spectrum, power)
    best = strongest(power)
    place = best
    if fft == NO_FFT:
        place, bit = 0, 1
        while bit < power.size:
            place, bit = 2 * place + (1 if best & bit else 0), 2 * bit
    return place / power.size, np.float64(power[best])


@core
def _correlate(samples: Array, frequency: float, ramp: Array) -> complex:
    """The sum of ``samples[n] * exp(-2jπ·frequency·n)``, given the start of that tone."""
    total, phase, step, done = 0j, 1 + 0j, turn(-frequency * ramp.size), 0
    while done < samples.size:
        total += inner(ramp[: min(ramp.size, samples.size - done)], samples[done:]) * phase
        phase, done = phase * step, done + ramp.size
    return total


@core
def _subtract(amplitude: complex, frequency: float, ramp: Array, samples: Array) -> None:
    fill_ramp(frequency, 1 + 0j, ramp)
    step, done = turn(frequency * ramp.size), 0
    while done < samples.size:
        piece = samples[done:]
        multiply_subtract(ramp[: min(ramp.size, piece.size)], amplitude, piece, piece)
        amplitude, done = amplitude * step, done + ramp.size


@core
def _refine(samples: Array, frequency: float, ramp: Array) -> tuple[float, complex, float]:
    """The frequency, amplitude and steadiness of the tone within a bin of ``frequency``."""
    part, steadiness = samples.size // _PARTS, 0.0
    for _ in range(4):
        # Take the tone's amplitude in each part of the window.
        fill_ramp(frequency, 1 + 0j, ramp[: min(part, ramp.size)])
        total, slope, power = 0j, 0j, 0.0
        phase, step = 1 + 0j, turn(-frequency * part)
        for index in range(_PARTS):
            own = _correlate(samples[index * part : (index + 1) * part], frequency, ramp) * phase
            total, slope = total + own, slope + own * (index - (_PARTS - 1) / 2)
            power, phase = power + squared(own), phase * step
        if not squared(total) > 0:
            return frequency, 0j, 0.0
        # A phase that advances from part to part is an error of the frequency.
        steadiness = squared(total) / (_PARTS * power)
        radians = (slope * total.conjugate()).imag / squared(total) * 12 / (_PARTS * _PARTS - 1)
        bins = min(max(radians * _PARTS / (2 * math.pi), -0.5), 0.5)
        frequency += bins / (_PARTS * part)
        if abs(bins) < 1e-3:
            break
    fill_ramp(frequency, 1 + 0j, ramp)
    return frequency, _correlate(samples, frequency, ramp) * (1 / samples.size), steadiness


@entry
def find_tones(fft: int, work: Array, size: int, samples: Array, frequencies: Array) -> int:
    """Store the tones of a window in ``frequencies`` (`MAX_TONES`,); give their count or an error.

    ``samples`` holds at most ``size``, which is the length of the transform ``fft``. With
    `NO_FFT`, it is a power of two, and the search is a few times slower.
    """
    search, work = _carve_search(work, size, samples)
    if exhausted(work):
        return SMALL_WORKSPACE
    scale = unit_scale(samples)
    if math.isnan(scale):
        return NOT_FINITE
    if samples.size < _SHORTEST:
        return 0
    residual, ramp = search.residual[: samples.size], search.ramp[:_RAMP]
    amplitudes = search.amplitudes
    fill(0.0, search.residual[samples.size :])
    multiply(samples, scale, residual)

    # Take the strongest line, refine it and subtract it, until none is left that may be a tone.
    whole, accepted, steadiness = energy(residual), 0, 0.0
    for count in range(MAX_TONES + 1):
        frequency, height = _strongest_line(fft, search)
        # The lines so far are tones if the last is steady, and is not one of many like it.
        if steadiness >= _STEADY:
            if squared(amplitudes[count - 1] * samples.size) > _PROMINENCE * height:
                accepted = count
        left = energy(residual)
        if count == MAX_TONES or left <= DEPTH * whole:
            break
        if height < _LEAST_SHARE * samples.size * left:
            break
        frequencies[count], amplitudes[count], steadiness = _refine(residual, frequency, ramp)
        if steadiness < _PROMISING:
            break
        _subtract(amplitudes[count], frequencies[count], ramp, residual)
        # Tones bias each other, so fit each again with the others taken out.
        for _ in range(3 if count else 0):
            for tone in range(count + 1):
                _subtract(-amplitudes[tone], frequencies[tone], ramp, residual)
                frequencies[tone], amplitudes[tone], steadiness = _refine(
                    residual, frequencies[tone], ramp
                )
                _subtract(amplitudes[tone], frequencies[tone], ramp, residual)
    left = energy(residual) if accepted else 0.0
    for tone in range(accepted):
        frequencies[tone] -= np.rint(frequencies[tone])
        # Within four deviations of 0, by the Cramér-Rao bound, it is DC.
        drift = 2 * math.pi * frequencies[tone] * samples.size * samples.size
        if squared(amplitudes[tone] * drift) < 16 * 6 * left:
            frequencies[tone] = 0
    return accepted


@core
def subtract_tones(work: Array, frequencies: Array, n_fitted: int, samples: Array) -> int:
    """Fit tones to ``samples[:n_fitted]`` by least squares, and subtract them from all samples."""
    (ramp, equations), work = _carve_fit(work, samples)
    if exhausted(work):
        return SMALL_WORKSPACE
    count = frequencies.size if n_fitted > 0 else 0
    for row in range(count):
        fill_ramp(frequencies[row], 1 + 0j, ramp)
        seen = _correlate(samples[:n_fitted], frequencies[row], ramp)
        equations[row, count] = seen * (1 / n_fitted)
        for column in range(count):
            difference = frequencies[column] - frequencies[row]
            equations[row, column] = mean_of_ramp(difference * n_fitted, n_fitted)
    # Gauss-Jordan elimination. A tone that the earlier ones already explain gets no amplitude.
    for row in range(count):
        pivot = equations[row, row].real
        for column in range(count + 1):
            equations[row, column] *= 1 / pivot if pivot > 1e-4 else 0.0
        for other in range(count):
            factor = equations[other, row] if other != row else 0j
            for column in range(count + 1):
                equations[other, column] -= factor * equations[row, column]
    for row in range(count):
        _subtract(equations[row, count], frequencies[row], ramp, samples)
    return count


@entry
def remove_tones(fft: int, work: Array, samples: Array) -> int:
    """Subtract the tones from ``samples``, of any length, in place.

    Each window of the transform's length is searched by itself, so tones may drift, come and go.
    A window without any keeps its bits. The result is the most tones in one window, or an error.
    """
    size = fft_size(fft)
    (frequencies, lent), work = _carve(work, size, samples)
    if exhausted(work):
        return SMALL_WORKSPACE
    # The windows share the samples equally, so that the last one is not too short.
    windows, most, first = math.ceil(samples.size / size), 0, 0
    for index in range(windows):
        stop = first + math.ceil((samples.size - first) / (windows - index))
        count = find_tones(fft, lent, size, samples[first:stop], frequencies)
        if count < 0:
            return count
        subtract_tones(lent, frequencies[:count], stop - first, samples[first:stop])
        most, first = max(most, count), stop
    return most
