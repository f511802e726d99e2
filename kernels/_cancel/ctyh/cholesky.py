"""CTYH by Cholesky factorization of ``Πᴴ Π + ridge``, with Π whole or cut to a band.

Π is the interference matrix. With each tone's phase referred to the middle of the window, ``Πᴴ Π``
is real. It is always factored in double precision. Its band wraps around the ends of the spectrum,
so the bins are taken from both ends in turn, which gives a plain band of twice the width.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from ofdmsync.kernels._cancel.band import fill_band, first_lag
from ofdmsync.kernels._cancel.canceller import MOST_RIDGE, emit_users, signal_power
from ofdmsync.kernels._cancel.ctyh.mixing import middle
from ofdmsync.kernels._dsp.banded import dot, factor_banded, solve_banded
from ofdmsync.kernels._dsp.bins import Layout, gather, pick_layout
from ofdmsync.kernels._dsp.ramp import dirichlet, turn
from ofdmsync.kernels._fft.handle import forward
from ofdmsync.kernels._runtime.jit import core, entry, shared
from ofdmsync.kernels._runtime.status import NOT_FINITE, OK, SMALL_WORKSPACE
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._runtime.workspace import exhausted, pick, take
from ofdmsync.kernels._simd.vector import energy, fill, multiply, multiply_conj, unit_scale

_LEAST_PIVOT = 1e-12  # Against a diagonal near 1: a tone that the earlier ones already explain.


class Band(NamedTuple):
    """How much of the matrix is kept."""

    diagonals: int  # Of Π; N keeps them all.
    width: int  # A bound on how far from its diagonal the folded matrix reaches.


class _Scratch(NamedTuple):
    window: Array
    signal: Array
    spectrum: Array
    grid: Array
    owner: Array  # Each bin's user, or -1.
    owners: Array  # For each row of the matrix, its user.
    places: Array  # Its bin.
    starts: Array  # The first bin that it leaks into.
    offsets: Array  # Its CFO.
    parts: Array  # The real and imaginary parts of the right-hand side.
    angles: Array
    taps: Array
    matrix: Array


@shared
def carve_cholesky(
    work: Array, n_fft: int, n_users: int, band: Band, like: Any
) -> tuple[_Scratch, Array]:
    """The workspace of `ctyh_cholesky`."""
    window, work = take(work, n_fft, like)
    signal, work = take(work, n_fft, like)
    spectrum, work = take(work, n_fft, like)
    grid, work = take(work, n_fft, like)
    owner, work = take(work, n_fft, np.int32)
    owners, work = take(work, n_fft, np.int32)
    places, work = take(work, n_fft, np.int64)
    starts, work = take(work, n_fft, np.int64)
    offsets, work = take(work, n_fft, np.float64)
    parts, work = take(work, (2, n_fft), np.float64)
    angles, work = take(work, (4, n_fft), np.float64)
    taps, work = take(work, (n_users, band.diagonals * (band.diagonals < n_fft)), np.float64)
    matrix, work = take(work, (n_fft, band.width + 1), np.float64)
    return _Scratch(
        window,
        signal,
        spectrum,
        grid,
        owner,
        owners,
        places,
        starts,
        offsets,
        parts,
        angles,
        taps,
        matrix,
    ), work


@core
def _fill_dense(bins: Array, cfo: Array, n_fft: int, angles: Array, matrix: Array) -> None:
    """Inner products of whole tones: ``dirichlet`` of their distance, from each one's sines."""
    width = matrix.shape[1] - 1
    for row in range(bins.size):
        fast, slow = (
            turn(((bins[row] & 1) + cfo[row]) / 2),
            turn((bins[row] + cfo[row]) / n_fft / 2),
        )
        angles[0, row], angles[1, row] = fast.real, fast.imag
        angles[2, row], angles[3, row] = slow.real, slow.imag
        entries = matrix[row, width - row :]
        for column in range(row + 1):
            above = fast.imag * angles[0, column] - fast.real * angles[1, column]
            below = n_fft * (slow.imag * angles[2, column] - slow.real * angles[3, column])
            entries[column] = above / below if abs(below) > 1 else math.nan
        for column in range(row + 1):
            if math.isnan(entries[column]):
                distance = (bins[row] - bins[column]) + (cfo[row] - cfo[column])
                entries[column] = dirichlet(distance, n_fft)


@core
def _fill_banded(starts: Array, owners: Array, n_fft: int, taps: Array, matrix: Array) -> None:
    """Inner products of columns whose ``taps`` begin at the bins ``starts``, and wrap around."""
    width, band = matrix.shape[1] - 1, taps.shape[1]
    wrap = 1 if n_fft & 1 else -1
    for row in range(starts.size):
        for column in range(max(row - width, 0), row + 1):
            mine, theirs, entry = taps[owners[row]], taps[owners[column]], 0.0
            turns, lag = divmod(starts[row] - starts[column], n_fft)
            if lag < band:
                entry += dot(theirs[lag:], mine)
            if n_fft - lag < band:
                entry += wrap * dot(mine[n_fft - lag :], theirs)
            matrix[row, width + column - row] = entry * (wrap if turns & 1 else 1)


@core
def ctyh_cholesky(
    fft: int,
    work: Array,
    y: Array,
    cfo: Array,
    layout: Layout,
    position: float,
    noise_var: float,
    channel: Array,
    shape: Band,
    out: Array,
) -> int:
    """As `iterative.ctyh`."""
    n_fft, (bins, bounds), (band, width) = y.size, layout, shape
    banded = band < n_fft
    scratch, work = carve_cholesky(work, n_fft, cfo.size, shape, y)
    if exhausted(work):
        return SMALL_WORKSPACE
    (
        window,
        signal,
        spectrum,
        grid,
        owner,
        owners,
        places,
        starts,
        offsets,
        parts,
        angles,
        taps,
        matrix,
    ) = scratch
    scale = unit_scale(y)
    if math.isnan(scale):
        return NOT_FINITE

    # Form the right-hand side: each user's bins, with its CFO removed.
    multiply(y, scale, window)
    fill(0.0, grid)
    for index in range(n_fft):
        owner[index] = -1
    for user in range(cfo.size):
        if math.isnan(cfo[user]):
            continue
        fill_band(fft, cfo[user], band, spectrum, signal)
        multiply_conj(window, signal, signal)
        forward(fft, signal, spectrum)
        for subcarrier in bins[bounds[user] : bounds[user + 1]]:
            owner[subcarrier], grid[subcarrier] = user, spectrum[subcarrier]
        for index in range(taps.shape[1]):
            taps[user, index] = dirichlet(cfo[user] - first_lag(cfo[user], band) - index, n_fft)

    # List the occupied bins from both ends of the spectrum in turn, and fill the matrix.
    count = 0
    for index in range(n_fft):
        place = n_fft - 1 - index // 2 if index & 1 else index // 2
        if owner[place] >= 0:
            places[count], owners[count], offsets[count] = place, owner[place], cfo[owner[place]]
            starts[count] = place + first_lag(offsets[count], band)
            count += 1
    matrix = matrix[:count]
    if banded:
        _fill_banded(starts[:count], owners, n_fft, taps, matrix)
    else:
        _fill_dense(places[:count], offsets, n_fft, angles, matrix)

    # Refer the right-hand side to the middle of the window, and add the ridge.
    noise = noise_var * scale * scale
    power = signal_power(energy(window), n_fft, max(count, 1), noise)
    for row in range(count):
        value = grid[places[row]] * _phase(places[row], offsets[row], n_fft)
        parts[0, row], parts[1, row] = value.real, value.imag
        if channel.size:
            gain = channel[places[row]] * scale
            power = gain.real * gain.real + gain.imag * gain.imag
        if noise > 0:
            matrix[row, width] += noise / power if noise < MOST_RIDGE * power else MOST_RIDGE

    # Solve for the real and imaginary parts, and restore the phases.
    factor_banded(matrix, _LEAST_PIVOT)
    solve_banded(matrix, parts[0, :count])
    solve_banded(matrix, parts[1, :count])
    for row in range(count):
        phase = _phase(places[row], offsets[row], n_fft)
        grid[places[row]] = complex(parts[0, row], parts[1, row]) * phase.conjugate()
    gather(grid, bins[: bounds[-1]], spectrum)
    emit_users(spectrum, cfo, bins, bounds, position, 1 / (scale * math.sqrt(n_fft)), out)
    return OK


@core
def _phase(place: int, cfo: float, n_fft: int) -> complex:
    """A tone's phase in the middle of the window."""
    return turn((place & 1) / 2 + (cfo * middle(n_fft) - place / 2) / n_fft)


@entry
def ctyh_cholesky_rows(
    first: int,
    last: int,
    work: Array,
    y: Array,
    cfo: Array,
    position: Array,
    out: Array,
    statuses: Array,
    setup: tuple[int, Layout, Band],
    further: tuple[Array, Array],
) -> int:
    (fft, layout, shape), (noise_var, channel) = setup, further
    for row in range(first, last):
        status = ctyh_cholesky(
            fft, work, pick(y, row), pick(cfo, row), pick_layout(layout, row),
            pick(position, row), pick(noise_var, row), pick(channel, row), shape, out[row],
        )  # fmt: skip
        if status < 0:
            return status
        statuses[row] = status
    return OK
