"""Chooses the trial offsets between which the cancellers interpolate their phase ramps."""

import math

from ofdmsync.kernels._runtime.jit import core
from ofdmsync.kernels._runtime.types import Array


@core
def fill_gaps(offsets: Array) -> None:
    """Replace each run of NaN by a line between its neighbours, around the circle of bins."""
    n_fft, last = offsets.size, offsets.size - 1
    while last >= 0 and math.isnan(offsets[last]):
        last -= 1
    if last < 0:
        offsets[:] = 0
        return
    last -= n_fft
    for index in range(n_fft):
        if not math.isnan(offsets[index]):
            if index - last > 1:
                start = offsets[last]
                slope = (offsets[index] - start) / (index - last)
                for between in range(last + 1, index):
                    offsets[between] = start + slope * (between - last)
            last = index


@core
def ramp_rank(reach: float, tol: float, most: int) -> int:
    """How many trials interpolate the phase ramps of offsets within ±``reach`` to ``tol``."""
    rank, error = 0, 2.0
    while error > tol and rank < most:
        rank += 1
        error *= math.pi * reach / (2 * rank)
    return rank


@core
def logarithm_rank(reach: float, distance: float, tol: float, most: int) -> int:
    """The same for a logarithm that is singular at this ``distance`` from the real offsets."""
    ratio = reach / (distance + math.sqrt(distance * distance + reach * reach))
    rank, error = 1, 2 * ratio
    while error > tol * rank and rank < most:
        rank, error = rank + 1, error * ratio
    return rank


@core
def place_trials(reach: float, trials: Array) -> None:
    """Chebyshev nodes within ±``reach``."""
    for term in range(trials.size):
        trials[term] = reach * math.cos(math.pi * (term + 0.5) / trials.size)


@core
def own_trials(wanted: Array, centre: float, trials: Array) -> int:
    """Make each distinct offset in ``wanted`` a trial, and count them.

    The result is 0 if there are more than eight or than ``trials`` holds, or if two lie so close
    together that Lagrange's products would underflow.
    """
    count = 0
    for offset in wanted:
        trial, nearest = offset - trials.dtype.type(centre), math.inf
        for earlier in trials[:count]:
            nearest = min(nearest, abs(trial - earlier))
        if nearest > 0 and not math.isnan(offset):
            if count == min(trials.size, 8) or nearest < 1e-4:
                return 0
            trials[count] = trial
            count += 1
    return count
