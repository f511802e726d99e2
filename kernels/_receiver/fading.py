"""Follows one user's changing channel through a frame, from its own data.

A symbol is equalized with the channel that `channel_filter` predicts. Its soft decisions correct
that channel, and so on a few times: this is expectation maximization. The Doppler spread that the
filters assume is measured from their own rates. Values are scaled so that the noise variance is 1.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from ofdmsync.kernels._dsp.bins import gather
from ofdmsync.kernels._dsp.ramp import turn, turns_of
from ofdmsync.kernels._dsp.stream import squared
from ofdmsync.kernels._receiver.channel_filter import (
    Filters,
    Setting,
    carve_filters,
    fill_channel,
    finish_step,
    move_values,
    predict_channel,
    start_filters,
)
from ofdmsync.kernels._receiver.frame_format import Sizes
from ofdmsync.kernels._receiver.track import (
    Loop,
    Slicer,
    correct,
    nearest,
    predict,
    slicer_of,
    twist,
)
from ofdmsync.kernels._receiver.vectors import add_power
from ofdmsync.kernels._receiver.weigh import Levels
from ofdmsync.kernels._runtime.jit import core, shared
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._runtime.workspace import take, take_real
from ofdmsync.kernels._simd.lanes import Lanes, fused
from ofdmsync.kernels._simd.vector import fill, multiply, multiply_conj_add

_ROUNDS = 4
# The filters start from an assumed mean squared Doppler shift, in radians for each N samples. It is
# _FIRST_DOPPLER times half the spacing of the levels, since decisions can follow a dense
# constellation only at lower speeds. It is raised for a user whose SNR is low for its modulation:
# that user is probably in a fade, where the channel changes faster relative to its strength.
_FIRST_DOPPLER, _IN_A_FADE, _MOST_DOPPLER = 0.007, 30.0, 0.2


class Course(NamedTuple):
    """What is known of one user and its frame."""

    bins: Array
    times: Array  # (S,): from the middle of the training.
    slips: Array  # (S,): the samples that were lost before each symbol.
    cfo: float
    cfo_std: float
    phase_noise: float
    ridge: float  # The noise variance by which MMSE shrank the grids, or 0.
    order: int
    n_taps: int
    error: float  # The variance of the training's channel on a subcarrier, in noise variances.
    unknowns: int  # How many dimensions that error has.


class Followed(NamedTuple):
    """The results of `follow_channel`. Of the columns, the user's K are filled."""

    symbols: Array  # (S, N)
    snr: Array  # (S, N)
    misses: Array  # (S,): the weighted mean squared distance to the decisions, as predicted.
    gains: Array  # (S,): the channel's power over the training's.
    phases: Array  # (S,): the radians that were removed from all subcarriers alike.


class _Symbol(NamedTuple):
    """One symbol, by subcarrier."""

    heard: Array  # (A, N)
    scale: Array  # (A, N): takes the grids to ``heard``.
    channel: Array  # (A, N)
    mean: Array  # Of the point that was sent.
    variance: Array  # Of its real and its imaginary part.
    error: Array


class Memory(NamedTuple):
    """The scratch memory of `follow_channel`, and after it of `false_lock`."""

    filters: Filters
    setting: Setting
    symbol: _Symbol


@shared
def carve_fading(work: Array, sizes: Sizes, like: Any) -> tuple[tuple[Followed, Memory], Array]:
    """The results of `follow_channel`, and its memory."""
    n_fft, rows = sizes.n_fft, (sizes.n_antennas, sizes.n_fft)
    symbols, work = take(work, (sizes.n_symbols, n_fft), like)
    snr, work = take_real(work, (sizes.n_symbols, n_fft), like)
    misses, work = take(work, sizes.n_symbols, np.float64)
    gains, work = take(work, sizes.n_symbols, np.float64)
    phases, work = take(work, sizes.n_symbols, np.float64)
    (filters, setting), work = carve_filters(work, n_fft, sizes.n_antennas, like)
    heard, work = take(work, rows, like)
    scale, work = take(work, rows, like)
    channel, work = take(work, rows, like)
    mean, work = take(work, n_fft, like)
    variance, work = take(work, n_fft, like)
    error, work = take(work, n_fft, like)
    symbol = _Symbol(heard, scale, channel, mean, variance, error)
    return (Followed(symbols, snr, misses, gains, phases), Memory(filters, setting, symbol)), work


@fused(stores=1)
def _decide(
    matched: Lanes, power: Lanes, density: Lanes, edge: Lanes, half: Lanes
) -> tuple[Lanes, ...]:
    values = matched / power.maximum(1e-12)
    decided = nearest(values, density, edge, half)
    miss = values - decided
    return values, matched.times_conj(decided), (miss * power).dot(miss), power


def _decay(exponent: Lanes) -> Lanes:
    """About ``exp(-exponent)``, of parts, for exponents that are not negative."""
    value = (exponent * (-1 / 16)).plus_parts(1).maximum(0)
    for _ in range(4):
        value = value.times_parts(value)
    return value


@fused(stores=2)
def _soften(
    values: Lanes, power: Lanes, sharpness: Lanes, density: Lanes, edge: Lanes, half: Lanes
) -> tuple[Lanes, ...]:
    """The mean and variance of the point sent, from the nearest level and its two neighbours."""
    level, step = nearest(values, density, edge, half).abs_parts(), half + half
    beyond, steep = values.abs_parts() - level, step * (power * sharpness)
    outer = _decay(steep.times_parts(step - beyond - beyond))
    outer = level.where_below(half * (edge + edge), outer, 0)
    inner = _decay(steep.times_parts(step + beyond + beyond))
    total = (outer + inner).plus_parts(1)
    share = total.swapped() / (total.part(0) * total.part(1))  # The reciprocal of each part.
    shift = (outer - inner).times_parts(share)
    spread = (outer + inner).times_parts(share) - shift.times_parts(shift)
    variance = spread.times_parts(step).times_parts(step)
    return (level + shift.times_parts(step)).with_signs(values), variance, spread


@fused(stores=1)
def _channel_error(heard: Lanes, channel: Lanes, mean: Lanes, variance: Lanes) -> Lanes:
    return heard.times_conj(mean) - channel * (mean.power() + variance.part(0) + variance.part(1))


@core
def _equalize(
    symbol: _Symbol, slicer: Slicer, values: Array, power: Array
) -> tuple[complex, float, float]:
    """Give the agreement with the decisions, the weighted squared distances, and the power."""
    fill(0.0, values)
    power[:] = 0
    for antenna in range(len(symbol.heard)):
        channel = symbol.channel[antenna, : values.size]
        multiply_conj_add(symbol.heard[antenna, : values.size], channel, values, values)
        add_power(channel, power, power)
    agreement, miss, total = _decide(
        values, power, slicer.density, slicer.edge, slicer.half, values
    )
    return agreement, miss, max(total.real, 1e-30)


@core
def _load_training(levels: Levels, course: Course, symbol: _Symbol) -> tuple[float, float]:
    """Fill ``channel`` and ``scale``; give the mean noise gain and the channel's total power."""
    bins, unit, noise, total = course.bins, 1 / math.sqrt(levels.noise_var[0]), 0.0, 0.0
    for antenna in range(len(levels.channel)):
        for index in range(bins.size):
            channel = levels.channel[antenna, bins[index]] * unit
            symbol.channel[antenna, index] = channel
            gain, power = levels.noise_gain[bins[index]], squared(channel)
            unshrink = 1 + gain / max(power, 1e-6) if course.ridge else 1.0
            symbol.scale[antenna, index] = unit * unshrink
            noise, total = noise + gain, total + power
        twist(symbol.scale[antenna, : bins.size], course.order, -1)
    return noise / (bins.size * len(levels.channel)), total


@core
def load_symbol(grids: Array, place: int, course: Course, radians: float, symbol: _Symbol) -> None:
    """Fill ``heard``, without the user's phase and without the effect of lost samples."""
    bins, slip = course.bins, course.slips[place]
    for antenna in range(len(grids)):
        heard = symbol.heard[antenna, : bins.size]
        gather(grids[antenna, place], bins, heard)
        multiply(heard, symbol.scale[antenna], heard)
        multiply(heard, turn(-radians / (2 * math.pi)), heard)
        for index in range(bins.size if slip else 0):
            heard[index] *= turn(-slip * (bins[index] + course.cfo) / grids.shape[2])


@core
def follow_channel(
    fft: int, grids: Array, levels: Levels, course: Course, memory: Memory, out: Followed
) -> float:
    """Equalize one user's part of ``grids`` (A, S, N); give the CFO that was left in it."""
    (filters, setting, symbol), count, slicer = memory, course.bins.size, slicer_of(course.order)
    (density, edge, half), error = slicer, symbol.error[:count]
    # Start the filters from the training's channel.
    least_noise, first_total = _load_training(levels, course, symbol)
    weakness = count / (first_total * half.real * half.real)
    doppler = min(_FIRST_DOPPLER * half.real * (1 + _IN_A_FADE * weakness), _MOST_DOPPLER)
    start_filters(
        fft, course.bins, course.n_taps, symbol.channel,
        least_noise * course.error * count / course.unknowns, course.unknowns, doppler, filters,
        setting,
    )  # fmt: skip
    rate, noise, now = 2 * math.pi * course.cfo_std, least_noise, 0.0
    phase = Loop(0.0, 0.0, 0.0, 0.0, rate * rate)
    for place in range(grids.shape[1]):
        elapsed, now = course.times[place] - now, course.times[place]
        values, power = out.symbols[place, :count], out.snr[place, :count]
        # Predict the common phase and the channel at this symbol.
        phase = predict(phase, elapsed, course.phase_noise * course.phase_noise)
        vagueness, unsure = predict_channel(filters, count, elapsed, doppler), 0.0
        load_symbol(grids, place, course, phase.value, symbol)

        # Alternate between equalizing and correcting the channel.
        for done in range(_ROUNDS + 1):
            for antenna in range(len(grids)):
                fill_channel(filters, antenna, symbol.channel[antenna, :count])
            agreement, miss, total = _equalize(symbol, slicer, values, power)
            if not done:
                # The oscillator rotates all subcarriers alike, and more abruptly than fading does.
                phase = correct(phase, 2 * math.pi * turns_of(agreement), 0.5 * noise / total)
                load_symbol(grids, place, course, phase.value, symbol)
                _, miss, total = _equalize(symbol, slicer, values, power)
                out.misses[place], out.phases[place] = miss / total, phase.value
            if done == _ROUNDS:
                break
            # Make soft decisions, and correct the channel by the error that they show.
            sharpness = 1 / (noise + (0.05 * noise if done else vagueness / 2))
            (spread,) = _soften(
                values, power, sharpness, density, edge, half, symbol.mean, symbol.variance
            )
            unsure = min(4 * spread.real / count, 0.9)
            for antenna in range(len(grids)):
                heard = symbol.heard[antenna, :count]
                _channel_error(heard, symbol.channel[antenna], symbol.mean, symbol.variance, error)
                move_values(filters, error, antenna, noise)

        # Unsure decisions teach the filters less than known symbols would.
        measured = finish_step(filters, count, noise / ((1 - unsure) * (1 - unsure)))
        doppler = min((doppler + measured) / 2, _MOST_DOPPLER)
        noise, out.gains[place] = max(least_noise, (noise + miss / count) / 2), total / first_total
        # Convert the channel's powers to SNRs for the LLRs.
        for index in range(count):
            values[index] *= min(power[index] / noise, 1.0)  # A passing null would give huge ones.
            power[index] *= least_noise / (noise * levels.noise_gain[course.bins[index]])
    return phase.rate / (2 * math.pi)
