"""Runs the receiver's cores on the frames of one stream. In C, ``receive`` does the same."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ofdmsync._shared.symbols import window_starts
from ofdmsync.allocation import Allocation
from ofdmsync.cancel import single_fft
from ofdmsync.kernels._dsp.bins import Layout
from ofdmsync.kernels._estimate.joint.ml import Estimate
from ofdmsync.kernels._fft.plans import plan
from ofdmsync.kernels._receiver.cancel import cancel_frame
from ofdmsync.kernels._receiver.demodulate import Heard, demodulate
from ofdmsync.kernels._receiver.frame_format import Ffts, Receiver, Sizes, sizes_of
from ofdmsync.kernels._receiver.judge import INTACT
from ofdmsync.kernels._receiver.receive import steps_work
from ofdmsync.kernels._receiver.search import seek as seeking
from ofdmsync.kernels._receiver.search.seek import NO_START, Cursor
from ofdmsync.kernels._receiver.search.synchronize import CUT, FOUND
from ofdmsync.kernels._receiver.symbols import Decoded
from ofdmsync.kernels._receiver.weigh import Levels, weigh
from ofdmsync.kernels._runtime.dispatch import raise_for, workspace
from ofdmsync.kernels._runtime.status import Status
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.link import Coding
from ofdmsync.receiver._cancellers import Cancelling, OtherCanceller
from ofdmsync.receiver._equalize import despread, equalize
from ofdmsync.receiver._frame import Frame
from ofdmsync.receiver._gaps import Gaps
from ofdmsync.receiver._stream import CHUNK, Stream


@dataclass(frozen=True, eq=False)
class Options:
    """What only the Python receiver offers, and the allocation that it needs for that."""

    allocation: Allocation
    trained: Array  # (U,) bool
    modulation: str
    coding: Coding | None
    dft_spread: bool
    canceller: OtherCanceller | None
    gaps: Gaps | None  # If the allocation was only inferred from the training.


@functools.lru_cache(maxsize=16)
def _positions(sizes: Sizes, prefixes: bytes) -> Array:
    """The data windows' positions from the first window."""
    count = sizes.n_training + sizes.n_symbols
    windows = window_starts(sizes.n_fft, np.frombuffer(prefixes, np.int64), count)
    return windows[sizes.n_training :] - windows[0]


class Steps:
    """The receiver, made ready for one stream and one length of frame."""

    def __init__(self, core: Receiver, options: Options, stream: Stream, n_symbols: int) -> None:
        self._core, self._options, self._stream = core, options, stream
        self._sizes = sizes = sizes_of(core.signature, stream.n_antennas, n_symbols)
        self._ffts = Ffts(plan(sizes.n_fft, stream.dtype), plan(sizes.block, stream.dtype))
        self._work = steps_work(core, sizes, stream.dtype.itemsize)
        self._layout, self._all_trained = Layout(core.bins, core.bounds), options.trained.all()
        self._positions = _positions(sizes, core.prefixes.tobytes())

    def _run(self, step: Any, *arguments: Any) -> int:
        status: int = step(self._ffts.symbol, workspace(self._work)[: self._work], *arguments)
        raise_for(status, step)
        return status

    def _blank(self) -> tuple[Estimate, Array]:
        """Room for a frame's users, and for its data windows."""
        sizes, dtype = self._sizes, self._stream.dtype
        users = sizes.n_antennas, sizes.n_users
        estimate = Estimate(
            np.empty(sizes.n_users), np.empty(sizes.n_users), np.empty(sizes.n_users),
            np.empty(sizes.n_users, bool), np.empty(sizes.n_users, bool), np.empty(2),
            np.empty((*users, sizes.n_fft), dtype), np.empty((*users, 0), dtype),
        )  # fmt: skip
        return estimate, np.empty((sizes.n_antennas, sizes.n_symbols, sizes.n_fft), dtype)

    def frames(self, given: int | None = None) -> Iterator[Frame | int]:
        """Every whole frame, and the start of every cut one; or only the frame at ``given``."""
        sizes, prefixes, stream = self._sizes, self._core.prefixes, self._stream
        length, block = seeking.frame_length(prefixes, sizes), sizes.block
        begin = seeking.first_start(prefixes, sizes) if given is None else given
        stop = stream.length if given is None else given + 1
        floor = expected = previous = NO_START
        last_cfo, period = np.empty(0), length
        while begin < stop:
            # The margins hold all that a search from begin to end, and its frame, can come to read.
            end = min(begin + max(CHUNK, 8 * block, 4 * length), stop)
            origin = max(begin - 2 * seeking.BEFORE * block, 0)
            piece = stream.read(origin, end + seeking.AFTER * block + length)
            while begin < end:
                # Look for the next frame in this piece, whose samples count from origin.
                cursor = Cursor(
                    begin - origin, end - origin, floor - origin, expected - origin,
                    given is not None,
                )  # fmt: skip
                (estimate, y), work = self._blank(), workspace(self._work)[: self._work]
                lock = seeking.seek(
                    self._ffts, work, piece, self._core, cursor, last_cfo, estimate, y
                )
                raise_for(lock.status, seeking.seek)
                start, n_intact, expected = lock.start + origin, 0, NO_START
                if lock.outcome == FOUND:
                    frame, n_intact = self._receive(start, lock.window + origin, estimate, y)
                    last_cfo = np.where(frame.reliable, frame.cfo, np.nan)
                    # Expect the next frame after the same interval, once that has come twice.
                    interval = length if previous == NO_START else start - previous
                    if n_intact == sizes.n_symbols and 2 * abs(interval - period) <= sizes.n_fft:
                        expected = start + interval
                    previous, period = start, interval
                    del estimate, y
                    yield frame
                    del frame
                elif lock.outcome == CUT:
                    yield start
                    if start > 0:
                        return
                else:
                    begin = start
                    continue
                # Search on from the last intact symbol, in case samples were lost after it.
                resume = seeking.resume_after(prefixes, sizes, start, n_intact)
                begin = floor = max(resume, begin + 1)

    def nothing(self) -> Frame:
        """The result when there is no frame."""
        (estimate, grids), n_users = self._blank(), self._sizes.n_users
        for array in (*estimate, grids):
            array.fill(np.nan if array.dtype.kind == "f" else 0)
        out = self._outputs(grids)
        for array, value in zip(out, (0, 0, 0, np.nan, INTACT), strict=True):
            array.fill(value)
        return self._frame(-1, -1, estimate, np.full(n_users, np.nan), grids, Status.OK, out)

    def _outputs(self, grids: Array) -> Decoded:
        core, n_users = self._core, self._sizes.n_users
        n_bits = grids.shape[1] * int(core.bounds[-1]) * abs(core.order)
        return Decoded(
            np.empty(grids.shape[1:], grids.dtype), np.empty(n_bits, np.uint8),
            np.empty(n_bits, grids.real.dtype), np.empty(n_users), np.empty(n_users, np.int64),
        )  # fmt: skip

    def _receive(self, start: int, window: int, estimate: Estimate, y: Array) -> tuple[Frame, int]:
        """The frame whose data windows are ``y``, and how many of its symbols are intact."""
        core, options, (n_antennas, _, n_fft) = self._core, self._options, y.shape
        if options.gaps and options.gaps.watching:
            options.gaps.look(estimate, y)
        channel, snr_db = np.empty((n_antennas, n_fft), y.dtype), np.empty(self._sizes.n_users)
        levels = Levels(channel, np.empty(n_fft), np.empty(n_fft), np.empty(1))
        self._run(weigh, core, estimate, start + int(core.prefixes[0]) - window, levels, snr_db)

        noise_var, layout = float(levels.noise_var[0]), self._layout
        known = levels if self._all_trained else self._with_untrained(levels, y)
        # Cancel. For another canceller, the core only finds the noise gain of zero forcing.
        if options.canceller is None:
            status = Status(
                self._run(cancel_frame, estimate.cfo, layout, self._positions, known, y)
            )
            heard = Heard(y, noise_var, status == Status.OK, False)
        else:
            none = np.empty((n_antennas, 0, n_fft), y.dtype)
            self._run(cancel_frame, estimate.cfo, layout, self._positions, known, none)
            antennas = self._stream.antennas
            job = Cancelling(
                y, estimate.cfo, self._positions.copy(), known.channel, noise_var, antennas
            )
            y, status = options.canceller(job)
            heard = Heard(y, 0.0, options.canceller.trusts(status), False)

        # SC-FDMA is equalized and despread here, so the core sees a flat channel.
        if options.dft_spread:
            symbols = equalize(y, channel, antennas=True, mmse_noise_var=heard.ridge)
            symbols, snr = despread(symbols, options.allocation, levels.snr / levels.noise_gain)
            flat = (snr > 0).astype(y.dtype)[None]
            levels = Levels(flat, snr, np.ones(n_fft), levels.noise_var)
            heard = Heard(symbols[None], 0.0, heard.trusted, True)
        out = self._outputs(y)
        n_intact = self._run(demodulate, core, estimate, levels, heard, out)
        return self._frame(start, window, estimate, snr_db, y, status, out), n_intact

    def _with_untrained(self, levels: Levels, y: Array) -> Levels:
        """Levels in which the received amplitude stands in for an untrained user's channel."""
        if not y.shape[1]:
            return levels
        allocation = self._options.allocation
        heard = np.mean(np.abs(single_fft(y, allocation)).astype(float) ** 2, 1)
        blind = allocation.mask[~self._options.trained].any(0)
        return levels._replace(
            channel=np.where(blind, np.sqrt(heard), levels.channel).astype(y.dtype)
        )

    def _frame(
        self,
        start: int,
        window: int,
        estimate: Estimate,
        snr_db: Array,
        grids: Array,
        status: Status,
        out: Decoded,
    ) -> Frame:
        options, n_symbols = self._options, self._sizes.n_symbols
        edges = [bound * n_symbols * abs(self._core.order) for bound in self._core.bounds.tolist()]
        spans = [
            slice(low, low if math.isnan(snr) else high)
            for low, high, snr in zip(edges, edges[1:], snr_db.tolist())
        ]
        llr, bits = tuple(out.llr[span] for span in spans), tuple(out.bits[span] for span in spans)
        if options.coding is not None:
            bits = tuple(
                options.coding.decode(soft.reshape(n_symbols, -1), options.modulation).ravel()
                if soft.size
                else hard
                for soft, hard in zip(llr, bits)
            )
        antenna = slice(None) if self._stream.antennas else 0
        return Frame(
            found=window >= 0,
            start=start,
            window=window,
            active=estimate.active,
            reliable=estimate.reliable,
            cfo=estimate.cfo,
            delay=estimate.delay,
            snr_db=snr_db,
            evm_db=out.evm_db,
            noise_var=float(estimate.noise_var[0]),
            channel=estimate.channel[antenna],
            cancelled=grids[antenna],
            symbols=out.symbols,
            bits=bits,
            llr=llr,
            wrong_from=out.wrong_from,
            status=status,
        )
