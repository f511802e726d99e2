"""The uplink receiver: acquire, estimate, cancel, equalize, track, decide."""

from __future__ import annotations

import copy
import dataclasses
import warnings
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np
import numpy.typing as npt

from ofdmsync import _check as check
from ofdmsync._shared.codeword import PATTERNS
from ofdmsync._shared.modulations import kernel_order
from ofdmsync._shared.symbols import check_prefixes, window_starts
from ofdmsync.allocation import Allocation, _as_allocation
from ofdmsync.estimate import JointMl
from ofdmsync.kernels._receiver.frame_format import Receiver, symbol_start
from ofdmsync.kernels._runtime.types import Array
from ofdmsync.link import Coding, ofdm_modulate
from ofdmsync.receiver._cancellers import OtherCanceller
from ofdmsync.receiver._equalize import PHASE_NOISE
from ofdmsync.receiver._frame import Frame
from ofdmsync.receiver._gaps import Gaps
from ofdmsync.receiver._signature import prepare_signature
from ofdmsync.receiver._steps import Options, Steps
from ofdmsync.receiver._stream import Stream

__all__ = ["UplinkReceiver"]


def _allocate(training: Array, unknown_data: npt.ArrayLike | None) -> Allocation:
    mask = np.asarray(training.any(0))
    if not mask.any():
        raise ValueError("training is all zero; at least one user needs some")
    if not 1e-30 < (peak := np.abs(training.view(float)).max()) < 1e30:
        raise ValueError(f"training reaches {peak:g}; it needs the scale of unit-power symbols")
    if unknown_data is not None:
        data = check.bits(unknown_data, "unknown_data").astype(bool)
        if data.shape != mask.shape:
            raise ValueError(f"unknown_data has shape {data.shape}; it needs {mask.shape}")
        if (both := np.flatnonzero(data.any(1) & mask.any(1))).size:
            raise ValueError(f"user {both[0]} has both training and unknown_data; give it one")
        mask = mask | data
    if (silent := np.flatnonzero(~mask.any(1))).size:
        raise ValueError(f"user {silent[0]}'s training is all zero; every user needs some")
    if (shared := np.flatnonzero(mask.sum(0) > 1)).size:
        raise ValueError(
            f"users {np.flatnonzero(mask[:, shared[0]]).tolist()} overlap on subcarrier "
            f"{shared[0]} of the training; the receiver needs each subcarrier to have one owner"
        )
    return Allocation(mask)


def _widen(heard: Allocation, trained: Array, given: Any, n_taps: int) -> Allocation:
    """The ``given`` allocation, if channels can be interpolated to it from the ``heard`` one."""
    allocation, n_fft = _as_allocation(given), heard.n_fft
    if allocation.mask.shape != heard.mask.shape:
        raise ValueError(
            f"allocation has shape {allocation.mask.shape}; the training needs {heard.mask.shape}"
        )
    for user, (pilots, owned) in enumerate(zip(heard.mask, allocation.mask)):
        if (outside := np.flatnonzero(pilots & ~owned)).size:
            raise ValueError(
                f"user {user} sends on subcarrier {outside[0]}, outside its allocation"
            )
        known, sought = np.flatnonzero(pilots), np.flatnonzero(owned & ~pilots)
        if sought.size and not trained[user]:
            raise ValueError(f"user {user}'s unknown_data must cover its whole allocation")
        # A subcarrier must lie in a gap that resolves n_taps, or close beside the training.
        after = np.searchsorted(known, sought) % known.size
        above, below = (known[after] - sought) % n_fft, (sought - known[after - 1]) % n_fft
        edge = np.minimum(above, below) * n_taps
        far = np.where(
            above + below > 4 * n_fft / n_taps, edge >= n_fft, (above + below) * n_taps > n_fft
        )
        if far.any():
            raise ValueError(
                f"user {user}'s training is too sparse for subcarrier {sought[far][0]}: with "
                f"n_taps={n_taps}, it may be at most {n_fft // n_taps} subcarriers apart"
            )
    return allocation


class UplinkReceiver:
    """Receives frames in which users arrive at once, each with its own CFO, delay and channel.

    A frame is T training symbols and then data symbols, each behind its own prefix. Any users may
    be absent. The paths of those that are present must arrive within one prefix of each other.
    One receiver may serve many threads at once.

    A user with K adjacent subcarriers has its delay resolved to about N/K samples.

    Parameters
    ----------
    training : (T, U, N) complex
        In the frequency domain, on the scale of unit-power data symbols. Without ``allocation``, a
        user's subcarriers are those on which its training is not zero.
    cp : int or list of int
        A prefix length, or a list of lengths that repeats from the frame's first symbol.
    allocation : Allocation or (U, N) bool, optional
        The users' subcarriers, if their training is only on some of them, such as a comb. Those
        may be at most ``N / n_taps`` apart, and the channel is interpolated between them. If it
        is left out, each user's first three frames are checked for data between the training's
        subcarriers, and give a warning if it stands out from the noise and interference.
    modulation : "bpsk", "pi/2-bpsk", "qpsk", "16qam", "64qam", "256qam" or "1024qam"
    n_taps : int
        The span of all users' delays and channels, in samples; by default the shortest prefix.
    canceller : str or callable
        ``"ctyh"`` (MMSE), ``"si_muic"``, ``"fd_muic"``, ``"cljl"``, ``"multi_fft"``,
        ``"single_fft"``, or for coded frames ``"ca_muic"``. A callable is a prepared
        `cancel.Canceller`, or a function ``canceller(y, cfo, allocation)`` on ``y`` ([A], S, N).
        It is also given ``position`` if it has that parameter, and ``channel`` if it requires one.
    code_rate : "1/2", "2/3" or "3/4", optional
        Each user's part of each symbol is a codeword of `link.Coding`, and ``bits`` its payload.
    dft_spread : bool
        The data symbols are SC-FDMA. They are equalized by MMSE and despread.
    n_paths : int, optional
        Fit each user again with a channel of this many taps at its own delay, which lowers the
        error for short channels. A user whose channel proves longer keeps all its taps. By default
        there is no second fit, unless the unknown taps of all users number over half the
        training's samples. The default is then ``n_taps // 4``.
    max_cfo : float
        The largest offset to search for, in subcarrier spacings.
    known_cfo : (U,) float, optional
        The CFOs of users that are already synchronized, and NaN for the others.
    unknown_data : (U, N) bool, optional
        The subcarriers of users that have no training and send data throughout. They are detected
        and cancelled, but without a channel they get no symbols or bits.
    phase_noise : float
        Radians rms that a user's phase is expected to wander in N samples.

    Examples
    --------
    >>> users = Allocation.interleaved(256, 4)
    >>> sent = link.uplink(users, 32, n_symbols=10, max_cfo=0.3, start=500, snr_db=30, rng=0)
    >>> frame = UplinkReceiver(sent.training, 32).receive(sent.samples, 10)
    >>> frame.start, bool(np.array_equal(frame.bits, sent.bits))
    (500, True)
    """

    def __init__(
        self,
        training: npt.ArrayLike,
        cp: npt.ArrayLike,
        *,
        allocation: npt.ArrayLike | Allocation | None = None,
        modulation: str = "qpsk",
        n_taps: int | None = None,
        canceller: str | Callable[..., Any] = "ctyh",
        code_rate: str | None = None,
        dft_spread: bool = False,
        n_paths: int | None = None,
        max_cfo: float = 0.5,
        known_cfo: npt.ArrayLike | None = None,
        unknown_data: npt.ArrayLike | None = None,
        phase_noise: float = PHASE_NOISE,
    ) -> None:
        training = np.array(check.samples(training, "training", (), np.complex128))
        if training.ndim != 3 or not training.size:
            raise ValueError(f"training has shape {training.shape}; it needs (T, U, N)")
        trained, heard = np.asarray(training.any((0, 2))), _allocate(training, unknown_data)
        n_training, _, n_fft = training.shape
        self._training, self._prefixes = training, check_prefixes(cp, n_fft).copy()
        n_taps = min(max(int(self._prefixes.min()), 1), n_fft) if n_taps is None else n_taps
        self._n_taps = n_taps = check.integer(n_taps, "n_taps", 1, n_fft)
        self._allocation = (
            heard if allocation is None else _widen(heard, trained, allocation, n_taps)
        )
        self._order, coding = kernel_order(modulation), None
        if code_rate is not None:
            coding = Coding(check.choice(code_rate, "code_rate", PATTERNS))
            # This refuses a user too small for a codeword.
            coding.payload_size(int(self._allocation.counts[trained].min()), modulation)
        dft_spread = check.flag(dft_spread, "dft_spread")
        if len(shape := check.shape(known_cfo, "known_cfo")) > 1:
            raise ValueError(f"known_cfo has shape {shape}; it needs (U,)")
        self._phase_noise = check.positive(phase_noise, "phase_noise", 10)
        unknowns = np.minimum(heard.counts[trained], n_taps).sum()
        if n_paths is None and n_taps >= 8 and 2 * unknowns > n_training * n_fft:
            n_paths = n_taps // 4
        gaps = Gaps(heard.mask, trained) if allocation is None else None
        self._options = Options(
            self._allocation, trained, modulation, coding, dft_spread, None, gaps
        )
        self._options = self._options_with(canceller)
        windows = window_starts(n_fft, self._prefixes, n_training)
        self._estimator = JointMl(
            training, n_taps, positions=windows - windows[0], antennas=True, max_cfo=max_cfo,
            n_paths=n_paths, known_cfo=known_cfo, unknown_data=unknown_data,
        )  # fmt: skip
        self._max_cfo = float(max_cfo)
        self._cores: dict[np.dtype[Any], Receiver] = {}

    @property
    def allocation(self) -> Allocation:
        """The users' subcarriers."""
        return self._allocation

    @property
    def max_cfo(self) -> float:
        """The largest offset that is searched for, in subcarrier spacings."""
        return self._max_cfo

    def frame_length(self, n_symbols: int) -> int:
        """The samples in a frame of ``n_symbols`` data symbols, with training and prefixes."""
        n_fft, n_symbols = self._allocation.n_fft, check.integer(n_symbols, "n_symbols")
        check.fits((n_symbols, 4 * n_fft), np.complex128, "the buffers of a frame of n_symbols")
        return symbol_start(self._prefixes, n_fft, len(self._training) + n_symbols)

    def with_canceller(self, canceller: str | Callable[..., Any]) -> Self:
        """A receiver like this one, without preparing again, that uses another canceller."""
        other = copy.copy(self)
        other._options = self._options_with(canceller)
        return other

    def _core(self, dtype: np.dtype[Any]) -> Receiver:
        if dtype not in self._cores:
            self._cores[dtype] = Receiver(
                prepare_signature(self._training, self._prefixes, self._n_taps, dtype),
                self._estimator._plan(dtype), *self._allocation._layout, self._prefixes,
                self._phase_noise, self._order,
            )  # fmt: skip
        return self._cores[dtype]

    def _compiled(self, dtype: np.dtype[Any]) -> Receiver:
        options = self._options
        lacking = {
            "a canceller other than 'ctyh'": options.canceller is not None,
            "a code_rate": options.coding is not None,
            "dft_spread": options.dft_spread,
            "unknown_data": not options.trained.all(),
        }
        for name, used in lacking.items():
            if used:
                raise ValueError(f"source has {name}, which ofdmsync_receive does not offer")
        return self._core(dtype)

    def _rehearse(self, made_up: Callable[..., Array]) -> None:
        training = self._training.sum(1)
        n_fft = training.shape[1]
        data = made_up(n_fft).reshape(-1, n_fft)
        grids = np.concatenate([training, data * training.any(0)]).astype(data.dtype)
        # Made-up frames must not count among those that are checked for data in the gaps.
        other = copy.copy(self)
        other._options = dataclasses.replace(self._options, gaps=None)
        other.receive(np.pad(ofdm_modulate(grids, self._prefixes), n_fft), len(data))

    def _options_with(self, canceller: str | Callable[..., Any]) -> Options:
        options, other = self._options, None
        if not (isinstance(canceller, str) and canceller == "ctyh"):
            other = OtherCanceller(
                canceller, self._allocation, options.coding, modulation=options.modulation,
                dft_spread=options.dft_spread,
            )  # fmt: skip
            if other.decodes and not options.trained.all():
                raise ValueError(
                    "canceller is CA-MUIC, which cannot decode users with unknown_data"
                )
        return dataclasses.replace(options, canceller=other)

    def receive(
        self, samples: Any, n_symbols: int, *, start: int | None = None, antennas: bool = False
    ) -> Frame:
        """The first whole frame, with ``found`` false if there is none.

        Parameters
        ----------
        samples : ([A], L) complex, or a recording
        n_symbols : int
            Data symbols after the training.
        start : int, optional
            Where the frame starts, if that is known. No user may arrive before it.
        antennas : bool
            Whether the axis A exists. Antennas share each user's CFO, and are combined.
        """
        stream, length = Stream(samples, antennas), self.frame_length(n_symbols)
        earliest = -int(self._prefixes[0])
        if start is not None:
            start = check.integer(start, "start", earliest)
        if stream.length - (earliest if start is None else start) < length:
            raise ValueError(self._too_short(stream, start or 0, n_symbols, length))
        stream.check_all()
        steps = self._steps(stream, n_symbols)
        for found in steps.frames(start):
            if isinstance(found, Frame):
                return found
            if found > 0:
                raise ValueError(self._too_short(stream, found, n_symbols, length))
        return steps.nothing()

    def frames(self, samples: Any, n_symbols: int, *, antennas: bool = False) -> Iterator[Frame]:
        """Every whole frame of an array or an open recording, in order and in bounded memory.

        A frame that the samples begin or end inside is left out, with a warning. One that lacks a
        training symbol is left out too. Each frame's search starts from the last one's timing and
        CFOs, which saves time and changes no result.
        """
        stream, length = Stream(samples, antennas), self.frame_length(n_symbols)

        def generate() -> Iterator[Frame]:
            for found in self._steps(stream, n_symbols).frames():
                if isinstance(found, Frame):
                    yield found
                else:
                    warnings.warn(self._too_short(stream, found, n_symbols, length), stacklevel=2)

        return generate()

    def _steps(self, stream: Stream, n_symbols: int) -> Steps:
        n_symbols = check.integer(n_symbols, "n_symbols")
        return Steps(self._core(stream.dtype), self._options, stream, n_symbols)

    @staticmethod
    def _too_short(stream: Stream, start: int, n_symbols: int, length: int) -> str:
        return (
            f"samples has {stream.length} samples; a frame at {start} with n_symbols={n_symbols} "
            f"needs those from there to {start + length}"
        )
