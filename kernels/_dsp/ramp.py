"""Phase ramps, built by doubling in double precision instead of a sine per sample."""

import math

import numpy as np
from ofdmsync.kernels._runtime.jit import core
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._simd.vector import multiply

_FIRST_BLOCK = 8


@core
def turn(cycles: float) -> complex:
    """``exp(2j * pi * cycles)``, accurate for large arguments too."""
    angle = 2 * math.pi * (cycles - math.trunc(cycles))
    return complex(math.cos(angle), math.sin(angle))


@core
def turns_of(value: complex) -> float:
    """The inverse of `turn`: an angle in cycles, within ±0.5."""
    return math.atan2(value.imag, value.real) / (2 * math.pi)


@core
def dirichlet(offset: float, n_fft: int) -> float:
    """``sin(πx) / (N·sin(πx/N))``: the periodic sinc without its phase."""
    periods = np.rint(offset / n_fft)
    offset -= periods * n_fft
    sign = 1 - 2 * (int(periods) & (n_fft - 1) & 1)
    if abs(offset) < 1e-9:
        return sign
    return sign * math.sin(math.pi * offset) / (n_fft * math.sin(math.pi * offset / n_fft))


@core
def mean_of_ramp(offset: float, n_fft: int) -> complex:
    """The mean of ``exp(2j * pi * offset * n / N)`` over N samples.

    That is the gain and phase which a CFO of ``offset`` gives a subcarrier's own symbol.
    """
    return dirichlet(offset, n_fft) * turn(offset * (n_fft - 1) / (2 * n_fft))


@core
def fill_ramp(cycles_per_sample: float, first: complex, ramp: Array) -> None:
    """Store ``first * exp(2j * pi * cycles_per_sample * n)``; a CFO gives ``cfo / n_fft``."""
    step = turn(cycles_per_sample)
    value = first
    for index in range(min(_FIRST_BLOCK, ramp.size)):
        ramp[index] = value
        value *= step
    for _ in range(3):
        step *= step
    done = _FIRST_BLOCK
    while done < ramp.size:
        multiply(ramp[: min(done, ramp.size - done)], step, ramp[done:])
        step *= step
        done *= 2
