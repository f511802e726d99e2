"""The map A from users' bins to a window, and its adjoint, in a bounded number of transforms.

``A x = Σ_r ramps[r] · IFFT(weights[r] · x)``. With few users a term is one user's ramp and mask.
With many, the ramps are those of Chebyshev nodes across the users' CFOs, and each user's weights
interpolate between them, to rounding. Phases refer to the middle of the window, which makes the
weights real. Transforms are unnormalized, so ``Aᴴ A`` has N on its diagonal.
"""

import math

import numpy as np
from ofdmsync.kernels._cancel.trials import place_trials, ramp_rank
from ofdmsync.kernels._dsp.ramp import fill_ramp, turn
from ofdmsync.kernels._fft.handle import backward, forward
from ofdmsync.kernels._runtime.jit import core, shared
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._simd.lanes import Lanes, fused
from ofdmsync.kernels._simd.vector import fill, multiply, multiply_add, multiply_conj


@shared
def rounding(itemsize: int) -> float:
    """The relative error of a few transforms in the precision of this complex item size."""
    return 1e-6 if itemsize == 8 else 2e-15


@shared
def middle(n_fft: int) -> float:
    """The position that phases refer to."""
    return (n_fft - 1) / 2


@core
def offset_range(cfo: Array, users: Array) -> tuple[float, float]:
    """The lowest and the highest CFO of the listed users."""
    low, high = math.inf, -math.inf
    for user in users:
        low, high = min(low, cfo[user]), max(high, cfo[user])
    return low, high


@core
def _place_nodes(cfo: Array, users: Array, error: float, nodes: Array) -> int:
    """Fewer nodes than users, if so few can reach the ``error``; otherwise the users' own CFOs."""
    low, high = offset_range(cfo, users)
    count = ramp_rank((high - low) / 2, error, users.size)
    place_trials((high - low) / 2, nodes[:count])
    for term in range(count):
        nodes[term] = cfo[users[term]] if count == users.size else nodes[term] + (high + low) / 2
    return count


@core
def expand(
    cfo: Array,
    users: Array,
    bins: Array,
    bounds: Array,
    n_fft: int,
    nodes: Array,
    ramps: Array,
    weights: Array,
) -> int:
    """Fill the first rows of ``ramps`` and ``weights`` for the listed users; give their number."""
    count = _place_nodes(cfo, users, rounding(ramps.itemsize), nodes)
    for term in range(count):
        cycles, weight = nodes[term] / n_fft, weights[term]
        fill_ramp(cycles, turn(-cycles * middle(n_fft)), ramps[term, :n_fft])
        for subcarrier in range(weight.size):
            weight[subcarrier] = 0
        for user in users[term : term + 1] if count == users.size else users:
            above = below = 1.0
            for other in range(count if count < users.size else 0):
                if other != term:
                    above *= (cfo[user] - nodes[other]) / (nodes[0] - nodes[count - 1])
                    below *= (nodes[term] - nodes[other]) / (nodes[0] - nodes[count - 1])
            share = above / below
            for subcarrier in bins[bounds[user] : bounds[user + 1]]:
                weight[np.uint32(subcarrier)] = share
    return count


@core
def mix(
    fft: int, ramps: Array, weights: Array, spectrum: Array, signal: Array, grid: Array, y: Array
) -> None:
    """``y = A grid``; ``spectrum`` and ``signal`` are scratch."""
    fill(0.0, y)
    for term in range(ramps.shape[0]):
        multiply(grid, weights[term], spectrum)
        backward(fft, spectrum, signal)
        multiply_add(signal, ramps[term], y, y)


@core
def unmix(
    fft: int, ramps: Array, weights: Array, spectrum: Array, signal: Array, y: Array, grid: Array
) -> None:
    """``grid = Aᴴ y``; ``spectrum`` and ``signal`` are scratch."""
    fill(0.0, grid)
    for term in range(ramps.shape[0]):
        multiply_conj(y, ramps[term], signal)
        forward(fft, signal, spectrum)
        multiply_add(spectrum, weights[term], grid, grid)


@fused(stores=1)
def _add_masked(values: Lanes, mask: Lanes, gain: Lanes, base: Lanes) -> Lanes:
    return base + values * mask * gain


@core
def emit_unmixed(
    fft: int, ramps: Array, masks: Array, spectrum: Array, signal: Array, y: Array, cfo: Array,
    users: Array, position: float, gain: float, out: Array,
) -> None:  # fmt: skip
    """`unmix` and `emit_users` in one, for terms that are the listed users' own ramps and masks."""
    fill(0.0, out)
    for term in range(users.size):
        multiply_conj(y, ramps[term], signal)
        forward(fft, signal, spectrum)
        phase = turn(-cfo[users[term]] * (position + middle(y.size)) / y.size)
        _add_masked(spectrum, masks[term], gain * phase, out, out)
