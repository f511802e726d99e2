"""Kalman filters for one user's fading channel.

The user's subcarriers are cut into segments. In each, the channels that its delay profile allows
span a few dimensions. Each coordinate has a filter for its value, its rate and its acceleration.
Values are scaled so that the noise variance is 1, and time is in units of N samples.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from ofdmsync.kernels._dsp.stream import squared
from ofdmsync.kernels._fft.handle import backward, forward
from ofdmsync.kernels._receiver.vectors import add_power
from ofdmsync.kernels._runtime.jit import core, shared
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._runtime.workspace import take, take_real
from ofdmsync.kernels._simd.vector import copy, energy, fill, inner, multiply, multiply_add

_SEGMENT = 64  # The most subcarriers in a segment.
_MOST_RANK = 0.75  # Dimensions per subcarrier. With more, wrong decisions would confirm themselves.
_WEAKEST = 0.003  # A dimension that holds less than this share of the noise is left out.
# Fading with the mean squared Doppler shift D accelerates toward zero by D times its value. A
# channel that is in a fade seems to have a larger D than it has, so this limits it.
_MOST_PULL = 0.02
# White noise of these strengths, in the rate and in the acceleration, stands in for what remains.
_RATE_NOISE, _ACCELERATION_NOISE = 2.0, 5.0
_RISE, _FALL = 0.4, 0.05  # How quickly a coordinate's strength follows its power, for each symbol.
_VALUE, _RATE, _ACCELERATION = range(3)


class Filters(NamedTuple):
    """The coordinate r of the segment that begins at subcarrier i has the index i + r."""

    basis: Array  # (N, _SEGMENT): orthonormal rows.
    strength: Array  # (N,): each coordinate's variance, or 0 if it is unused.
    least_strength: Array  # (N,): the same by the training.
    covariances: Array  # (N, 3, 3): of the state's errors, on any antenna.
    states: Array  # (A, N, 3)
    predicted: Array  # (A, N): the values before the present symbol corrected them.
    rest: Array  # (A, N): the training's channel outside the basis, by subcarrier.


class Setting(NamedTuple):
    """The scratch memory of `start_filters` and `span`."""

    grid: Array
    taps: Array
    profile: Array
    columns: Array  # (2, _SEGMENT, _SEGMENT)


@shared
def carve_filters(
    work: Array, n_fft: int, n_antennas: int, like: Any
) -> tuple[tuple[Filters, Setting], Array]:
    """Room for the filters of a user of up to N subcarriers."""
    basis, work = take(work, (n_fft, _SEGMENT), like)
    strength, work = take(work, n_fft, np.float64)
    least_strength, work = take(work, n_fft, np.float64)
    covariances, work = take(work, (n_fft, 3, 3), np.float64)
    states, work = take(work, (n_antennas, n_fft, 3), np.complex128)
    predicted, work = take(work, (n_antennas, n_fft), np.complex128)
    rest, work = take(work, (n_antennas, n_fft), like)
    grid, work = take(work, n_fft, like)
    taps, work = take(work, n_fft, like)
    profile, work = take_real(work, n_fft, like)
    columns, work = take(work, (2, _SEGMENT, _SEGMENT), like)
    filters = Filters(basis, strength, least_strength, covariances, states, predicted, rest)
    return (filters, Setting(grid, taps, profile, columns)), work


@core
def segment_end(count: int, first: int) -> int:
    """Where the segment that begins at ``first`` ends; all have about the same length."""
    left = count - first
    return first + left // ((left + _SEGMENT - 1) // _SEGMENT)


@core
def _fill_correlation(fft: int, bins: Array, n_taps: int, channel: Array, setting: Setting) -> None:
    """Estimate the frequency correlation of ``channel`` (A, ·) into ``setting.taps``."""
    grid, taps, profile, _ = setting
    n_fft, width = grid.size, (bins[-1] - bins[0]) % grid.size
    profile[:] = 0
    for antenna in range(len(channel)):
        # A taper keeps the sidelobes of the band from passing for paths.
        fill(0.0, grid)
        for index in range(bins.size):
            place = ((bins[index] - bins[0]) % n_fft + 1) / (width + 2)
            grid[bins[index]] = channel[antenna, index] * (0.1 + 4 * place * (1 - place))
        backward(fft, grid, taps)
        add_power(taps[:n_taps], profile, profile)
    # The band's resolution has blurred the profile, and a power above 1 sharpens it again.
    total = 1e-30
    for tap in range(n_taps):
        total += float(profile[tap]) ** 1.4
    fill(0.0, grid)
    for tap in range(n_taps):
        grid[tap] = float(profile[tap]) ** 1.4 / total
    forward(fft, grid, taps)


@core
def span(setting: Setting, bins: Array, power: float, basis: Array, strength: Array) -> int:
    """Find a segment's ``basis``, by pivoted Gram-Schmidt on the columns of its covariance.

    The result is the number of its vectors, or 0 if it is at its limit and may need more.
    """
    count, whole, left = bins.size, setting.columns[0], setting.columns[1]
    for column in range(count):
        for row in range(count):
            whole[column, row] = left[column, row] = setting.taps[bins[row] - bins[column]]
    strength[:] = 0
    for rank in range(max(int(_MOST_RANK * count), 1)):
        # The next basis vector is the column that the basis so far explains least.
        best, top = 0, 0.0
        for column in range(count):
            size = energy(left[column, :count])
            if size > top:
                best, top = column, size
        if not top > 1e-10 * count:
            return rank
        vector = basis[rank, :count]
        copy(left[best, :count], vector)
        for other in range(rank):  # Once more, against rounding.
            multiply_add(basis[other, :count], -inner(basis[other, :count], vector), vector, vector)
        multiply(vector, 1 / math.sqrt(energy(vector)), vector)
        # Measure the channel's variance along it, and remove it from the other columns.
        variance = 0j
        for column in range(count):
            variance += inner(vector, whole[column]) * vector[column]
            multiply_add(vector, -inner(vector, left[column]), left[column], left[column])
        if rank and variance.real * power < _WEAKEST:
            return rank
        strength[rank] = max(variance.real * power, 1e-9)
    return 0


@core
def fill_channel(filters: Filters, antenna: int, out: Array) -> None:
    """One antenna's channel on the user's subcarriers, by the present values."""
    first = 0
    copy(filters.rest[antenna, : out.size], out)
    while first < out.size:
        stop = segment_end(out.size, first)
        part = out[first:stop]
        for index in range(first, stop):
            if not filters.strength[index]:
                break
            vector = filters.basis[index, : part.size]
            multiply_add(vector, filters.states[antenna, index, _VALUE], part, part)
        first = stop


@core
def move_values(filters: Filters, error: Array, antenna: int, noise: float) -> None:
    """Move the values to the Kalman estimate, given the channel's ``error`` by subcarrier."""
    first, states = 0, filters.states[antenna]
    while first < error.size:
        stop = segment_end(error.size, first)
        for index in range(first, stop):
            if not filters.strength[index]:
                break
            seen = states[index, _VALUE] + inner(
                filters.basis[index, : stop - first], error[first:]
            )
            prior, variance = filters.predicted[antenna, index], filters.covariances[index, 0, 0]
            states[index, _VALUE] = prior + (seen - prior) * (variance / (variance + noise))
        first = stop


@core
def start_filters(
    fft: int,
    bins: Array,
    n_taps: int,
    channel: Array,
    error: float,
    unknowns: int,
    doppler: float,
    filters: Filters,
    setting: Setting,
) -> None:
    """Start the filters from the ``channel`` (A, ·) that the training gave.

    That estimate has ``unknowns`` coefficients, each with the variance ``error``. ``doppler`` is
    the mean squared Doppler shift to expect, in radians.
    """
    count, power, first = bins.size, 0.0, 0
    for antenna in range(len(channel)):
        power += energy(channel[antenna, :count]) / (count * len(channel))
    # Find each segment's basis from the channel's delay profile.
    _fill_correlation(fft, bins, n_taps, channel, setting)
    while first < count:
        stop = segment_end(count, first)
        span(setting, bins[first:stop], power, filters.basis[first:], filters.strength[first:stop])
        first = stop
    for index in range(count):
        filters.least_strength[index], filters.covariances[index, 0, 0] = filters.strength[index], 1

    # Split the channel into its coordinates and the rest, and shrink both by their noise.
    for antenna in range(len(channel)):
        own, rest = channel[antenna, :count], filters.rest[antenna, :count]
        fill(0.0, rest)
        for index in range(count):
            filters.states[antenna, index, :] = 0
            filters.predicted[antenna, index] = 0
        move_values(filters, own, antenna, 0.0)
        fill_channel(filters, antenna, setting.grid[:count])
        multiply_add(setting.grid[:count], -1.0, own, rest)
        multiply(rest, max(1 - error * unknowns / (energy(rest) + 1e-30), 0.0), rest)
    # The value is known as well as the training allows. Its rate and acceleration are unknown.
    for index in range(count):
        strength, own = filters.strength[index], filters.covariances[index]
        for antenna in range(len(channel)):
            filters.states[antenna, index, _VALUE] *= strength / (strength + error)
        for row in range(3):
            own[row, :] = 0
        own[_VALUE, _VALUE] = error * strength / (strength + error)
        own[_RATE, _RATE] = doppler * strength
        own[_ACCELERATION, _ACCELERATION] = 1.5 * min(doppler, _MOST_PULL) * doppler * strength


@core
def predict_channel(filters: Filters, count: int, elapsed: float, doppler: float) -> float:
    """Advance the filters; give the mean variance of the predicted channel."""
    pull, half, total = min(doppler, _MOST_PULL), elapsed / 2, 0.0
    for index in range(count):
        if not filters.strength[index]:
            continue
        # Move each state forward in time.
        for antenna in range(len(filters.states)):
            state = filters.states[antenna, index]
            value, push = state[_VALUE], state[_ACCELERATION]
            moved = value + (state[_RATE] + (push - value * pull) * half) * elapsed
            state[_RATE] += (push - (value + moved) * (pull / 2)) * elapsed
            state[_VALUE] = filters.predicted[antenna, index] = moved

        # Apply the same transition to the rows of the covariance, and then to its columns.
        own = filters.covariances[index]
        for other in range(3):
            own[0, other] += elapsed * (own[1, other] + half * own[2, other])
            own[1, other] += elapsed * own[2, other]
        for other in range(3):
            own[other, 0] += elapsed * (own[other, 1] + half * own[other, 2])
            own[other, 1] += elapsed * own[other, 2]
        # Add the process noise.
        level = max(doppler * pull, 1e-12) * elapsed * filters.strength[index]
        by_rate, by_push = (half, 1.0, 0.0), (elapsed * half / 3, half, 1.0)
        for row in range(3):
            for column in range(3):
                own[row, column] += level * (
                    _RATE_NOISE * by_rate[row] * by_rate[column]
                    + _ACCELERATION_NOISE * pull * by_push[row] * by_push[column]
                )
        total += own[_VALUE, _VALUE]
    return total / count


@core
def finish_step(filters: Filters, count: int, noise: float) -> float:
    """Correct rates and accelerations by the final values; give the mean squared Doppler shift."""
    moving, present, n_antennas = 0.0, 1e-30, len(filters.states)
    for index in range(count):
        if not filters.strength[index]:
            continue
        own, power = filters.covariances[index], 0.0
        gains = own[0, 0], own[0, 1], own[0, 2]
        for antenna in range(n_antennas):
            state = filters.states[antenna, index]
            change = (state[_VALUE] - filters.predicted[antenna, index]) * (1 / gains[_VALUE])
            state[_RATE] += change * gains[_RATE]
            state[_ACCELERATION] += change * gains[_ACCELERATION]
            moving, power = moving + squared(state[_RATE]), power + squared(state[_VALUE])
        for row in range(3):
            for column in range(3):
                own[row, column] -= gains[row] * gains[column] / (gains[_VALUE] + noise)
        # A coordinate that was in a fade during the training shows its strength later.
        strength = filters.strength[index]
        shown = power / n_antennas - 2 * own[_VALUE, _VALUE]
        step = _RISE if shown > strength else _FALL
        filters.strength[index] = max(
            filters.least_strength[index], strength + step * (shown - strength)
        )
        present += n_antennas * strength
    return moving / present
