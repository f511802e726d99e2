"""An ICI matrix cut to its ``band`` largest diagonals (Nguyen 2014, section III-C).

The cut matrix is still circulant. So it too multiplies a window sample by sample, but by a phase
ramp whose magnitude ripples.
"""

import math

from ofdmsync.kernels._dsp.ramp import fill_ramp
from ofdmsync.kernels._fft.handle import backward, forward
from ofdmsync.kernels._runtime.jit import core
from ofdmsync.kernels._runtime.types import Array


@core
def first_lag(cfo: float, band: int) -> int:
    """The lowest of the ``band`` distances, in bins, over which a CFO leaks most."""
    return math.floor(cfo - band / 2) + 1


@core
def fill_band(fft: int, cfo: float, band: int, taps: Array, ramp: Array) -> None:
    """The cut matrix as a ``ramp`` (N,); if ``band`` is below N, as a column of ``taps`` too."""
    n_fft = ramp.size
    if band >= n_fft:
        fill_ramp(cfo / n_fft, 1 + 0j, ramp)
        return
    fill_ramp(cfo / n_fft, complex(1 / n_fft), ramp)
    forward(fft, ramp, taps)
    start = (first_lag(cfo, band) + band) % n_fft
    stop = start + n_fft - band
    for dropped in (taps[start : min(stop, n_fft)], taps[: max(stop - n_fft, 0)]):
        for index in range(dropped.size):
            dropped[index] = 0
    backward(fft, taps, ramp)
