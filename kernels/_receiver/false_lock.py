"""Finds the symbol from which some of a followed user's subcarriers have locked 90° off.

QAM looks the same when rotated by 90°, so such subcarriers fit their decisions well. But the
channel that those decisions imply has a step in frequency, which no paths within ``n_taps`` can
make. So we remove all that such paths explain. What remains is new in each symbol if it is noise,
and persists if it is a step.
"""

import math

from ofdmsync.kernels._fft.handle import forward
from ofdmsync.kernels._receiver.channel_filter import Setting, segment_end, span
from ofdmsync.kernels._receiver.fading import Course, Followed, Memory, load_symbol
from ofdmsync.kernels._receiver.judge import INTACT, ODDS, earlier
from ofdmsync.kernels._receiver.track import nearest, slicer_of
from ofdmsync.kernels._runtime.jit import core
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.kernels._simd.lanes import Lanes, fused
from ofdmsync.kernels._simd.vector import energy, fill, inner, multiply_add, real_inner

_SPARE_TAPS = 2  # On each side, for paths between samples and for a drifting clock.
_SPANNED = 3.0  # With this as its power, `span` leaves out less than the floor below.
_FLOOR = 0.01  # Of the channel's power. A remainder below it may be the canceller's or our own.
_RETAINED = 0.85  # How much of the earlier remainders is kept from one symbol to the next.
_SHIFT = 1.5  # The persistence, in standard deviations, that the sum is most sensitive to.


@fused(stores=1)
def _imply_channel(heard: Lanes, values: Lanes, density: Lanes, edge: Lanes, half: Lanes) -> Lanes:
    decided = nearest(values, density, edge, half)
    return heard.times_conj(decided) / decided.power()


@core
def _fill_correlation(fft: int, n_taps: int, setting: Setting) -> None:
    """Put the frequency correlation of equally strong taps into ``setting.taps``."""
    grid, count = setting.grid, min(n_taps + 2 * _SPARE_TAPS, setting.grid.size)
    fill(0.0, grid)
    for tap in range(count):
        grid[(tap - _SPARE_TAPS) % grid.size] = 1 / count
    forward(fft, grid, setting.taps)


@core
def _first_in_part(
    grids: Array, course: Course, memory: Memory, followed: Followed, low: int, high: int
) -> int:
    """The same as `first_false_lock`, on the user's subcarriers from ``low`` to before ``high``."""
    (filters, setting, symbol), count = memory, high - low
    rank = span(setting, course.bins[low:high], _SPANNED, filters.basis, filters.strength[:count])
    if not rank:
        return INTACT
    (density, edge, half), rest = slicer_of(course.order), symbol.error[:count]
    limit, total, began = (ODDS + math.log(grids.shape[1] + 1)) / _SHIFT, 0.0, 0
    for antenna in range(len(grids)):
        fill(0.0, filters.rest[antenna, :count])
    for place in range(grids.shape[1]):
        load_symbol(grids, place, course, followed.phases[place], symbol)
        agreement = variance = 0.0
        for antenna in range(len(grids)):
            # Remove from the implied channel what paths can explain.
            heard, values = symbol.heard[antenna, low:high], followed.symbols[place, low:high]
            _imply_channel(heard, values, density, edge, half, rest)
            floor = _FLOOR * energy(rest) / count
            for index in range(rank):
                vector = filters.basis[index, :count]
                multiply_add(vector, -inner(vector, rest), rest, rest)
            # Compare the remainder with the earlier ones, and add it to them.
            before = filters.rest[antenna, :count]
            agreement += real_inner(before, rest)
            variance += energy(before) * (energy(rest) / (count - rank) + floor) / 2
            multiply_add(before, _RETAINED, rest, before)
        # This is Page's cumulative sum, as in `judge`.
        total += agreement / math.sqrt(variance + 1e-30) - _SHIFT / 2
        if total > limit:
            return began
        if total <= 0:
            total, began = 0.0, place
    return INTACT


@core
def first_false_lock(
    fft: int, grids: Array, course: Course, memory: Memory, followed: Followed
) -> int:
    """That symbol, or `INTACT`. ``memory`` must be as `follow_channel` left it, and is used up."""
    count, first, low, segment = course.bins.size, INTACT, 0, 0
    _fill_correlation(fft, course.n_taps, memory.setting)
    # The filters' segments can lock off as a whole, so each part ends in the middle of one.
    while low < count:
        end = segment_end(count, segment) if segment < count else count
        high = count if end - segment == count else (segment + end) // 2
        first = earlier(first, _first_in_part(grids, course, memory, followed, low, high))
        low, segment = high, end
    return first
