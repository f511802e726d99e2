"""What the receiver returns."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from ofdmsync.kernels._runtime.status import Status
from ofdmsync.kernels._runtime.types import Array

__all__ = ["Frame"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Frame:
    """One received frame. The antenna axis A exists only with ``antennas=True``.

    Absent users have NaN in their numbers, zeros on their subcarriers and no bits. If no frame was
    found, all users are absent.

    A user that is active but not ``reliable`` has its first doubtful data symbol in ``wrong_from``.
    The bits before that symbol can be used, except that a wrong phase after a deep fade may be
    noticed late. Doubt begins at the symbol where:

    - the values lie further from their decisions than the training and the noise predict, and far
      enough to cause errors;
    - the user's power steps, it stops sending, or its phase jumps by more than 22° (45° for BPSK);
    - some subcarriers of a fading user have locked 90° off, so that its channel has a step in
      frequency;
    - half or more of the users go wrong at once, as when the radio drops samples. All users are
      then in doubt.

    A user is in doubt from symbol 0 if:

    - the training leaves its CFO ambiguous or too imprecise to start tracking from, or the data
      corrects that CFO by more than 0.05;
    - its neighbours' CFOs make the canceller amplify the noise more than five times, and that
      causes errors;
    - the canceller diverged or did not converge, which ``status`` tells apart.

    A training whose noise is over two to four times that beside the band or before the frame, as
    with a wrong prefix length, usually puts users in doubt from symbol 0 too.
    """

    found: bool
    start: int
    """The first sample of the earliest user's first prefix, or as given; -1 if not found."""
    window: int
    """The first sample of the first FFT window, which is placed to hold all users' paths."""
    active: Array
    """(U,) bool: which users sent."""
    reliable: Array
    """(U,) bool: the user is active, and neither its CFO nor any of its symbols is in doubt."""
    cfo: Array
    """(U,): in subcarrier spacings, from the training, refined by tracking the data."""
    delay: Array
    """(U,): samples from ``start`` to each user's first path within 15 dB of its strongest."""
    snr_db: Array
    """(U,): per subcarrier and antenna."""
    evm_db: Array
    """(U,): against the nearest constellation points, so it is too low if many are wrong."""
    noise_var: float
    """The complex variance per sample of what the training leaves unexplained."""
    channel: Array
    """([A], U, N): as seen in the window at ``start + cp``; zero off each user's subcarriers."""
    cancelled: Array
    """([A], S, N): the canceller's output, as seen in the window at ``window``."""
    symbols: Array
    """(S, N): the data symbols, equalized."""
    bits: tuple[Array, ...]
    """Per user, uint8: symbol by symbol, by ascending frequency; the payload of a coded frame."""
    llr: tuple[Array, ...] = ()
    """Per user, real: the max-log LLR of each bit that was sent, in the same order."""
    wrong_from: Array = field(default_factory=lambda: np.empty(0, np.int64))
    """(U,) int: the first data symbol that is in doubt; -1 if the user is reliable or absent."""
    status: Status = Status.OK
    """The canceller's worst status over the frame's windows."""
