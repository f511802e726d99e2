"""Leakage between users whose bins are combs of one stride; a block is a comb of stride 1.

What one comb leaks into another depends only on the distance between their k-th bins. So it is a
convolution, which transforms of twice the longest comb's length do exactly, whether or not the
stride divides N.
"""

import math
from typing import NamedTuple

import numpy as np
from ofdmsync.kernels._dsp.ramp import mean_of_ramp, turn
from ofdmsync.kernels._fft.handle import forward
from ofdmsync.kernels._runtime.jit import core
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._simd.lanes import Lanes, fused

_NEARLY_WHOLE = 0.01  # Closer to a pole than this, the cotangent's table loses too many digits.


class Combs(NamedTuple):
    """User u has the bins ``bins[bounds[u]] + stride·k`` modulo N, listed in that order."""

    fft: int  # The short transform, of L points.
    bins: Array
    bounds: Array
    angles: Array  # (2, L): the cosine and sine of π·stride·lag/N, for the lags in FFT order.


@fused(stores=1)
def _affine(values: Lanes, gain: Lanes, base: Lanes) -> Lanes:
    return base + gain * values


@core
def fill_coupling(
    fft: int,
    angles: Array,
    n_fft: int,
    distance: int,
    cfo: float,
    cotangents: Array,
    taps: Array,
    coupling: Array,
) -> None:
    """The spectrum, over L, of what a comb leaks into one that starts ``distance`` bins lower.

    Its taps are the periodic sinc at ``x = distance + cfo − stride·lag``, which equals
    ``exp(jπ·cfo)·sin(π·cfo)·(cot(πx/N) − j)/N``. ``cotangents`` and ``taps`` are scratch.
    """
    size, cosines, sines = taps.size, angles[0], angles[1]
    whole = np.rint(cfo)
    fraction = cfo - whole
    phase, angle = turn(fraction / 2), turn(((distance + whole) % n_fft + fraction) / (2 * n_fft))
    cosine, sine, gain = angle.real, angle.imag, phase * (phase.imag / (n_fft * size))
    for lag in range(size):
        cotangents[lag] = (cosine * cosines[lag] + sine * sines[lag]) / (
            sine * cosines[lag] - cosine * sines[lag]
        )
    _affine(cotangents, gain, -1j * gain, taps)
    if abs(fraction) < _NEARLY_WHOLE:
        pole = mean_of_ramp(fraction, n_fft) / size
        for lag in range(size):
            if abs(sine * cosines[lag] - cosine * sines[lag]) * n_fft < math.pi / 4:
                taps[lag] = pole
    forward(fft, taps, coupling)
