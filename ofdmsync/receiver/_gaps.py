"""Notices data between a user's training subcarriers, which the receiver would leave out."""

from __future__ import annotations

import warnings

import numpy as np

from ofdmsync.kernels._estimate.joint.ml import Estimate
from ofdmsync.kernels._runtime.types import Array

_SYMBOLS = 8  # How many data symbols are looked at.
_LEAST_VALUES = 32  # Noise doubles the power of so many values about once in a million frames.


def find_gaps(mask: Array, n_taps: int) -> Array | None:
    """(U, N) bool, if there are any: the free subcarriers that lie within each user's comb."""
    n_fft, gaps, free = mask.shape[1], np.zeros_like(mask), np.flatnonzero(~mask.any(0))
    for row, own in zip(gaps, map(np.flatnonzero, mask)):
        after = np.searchsorted(own, free) % own.size
        width = (own[after] - free) % n_fft + (free - own[after - 1]) % n_fft
        row[free[width * n_taps <= n_fft]] = True
        row &= 2 * row.sum() >= own.size  # A few holes, such as one at DC, make no comb.
    return gaps if gaps.any() else None


def _predicted_spectra(powers: Array, ramps: Array, cfo: Array) -> Array:
    """Each bin's mean power from users of these ``powers`` (U, N), once each CFO is removed."""
    # A window's correlation at one lag has a part that wraps around, one whole CFO cycle earlier.
    correlations, cycle = np.fft.ifft(powers) * ramps, np.exp(2j * np.pi * cfo)[:, None]
    wrapped = np.arange(powers.shape[1]) / powers.shape[1]
    mixed = (1 - wrapped) * correlations.sum(0) + wrapped * (correlations / cycle).sum(0) * cycle
    return np.fft.fft(mixed / ramps).real


def warn_of_data(gaps: Array, estimate: Estimate, y: Array) -> None:
    """Warn if the data windows ``y`` (A, S, N) fill ``gaps`` that the training left empty."""
    y, noise_var, n_fft = y[:, :_SYMBOLS], float(estimate.noise_var[0]), y.shape[2]
    # Most frames end here, since the users' channels and the noise explain their power.
    explained = float(np.vdot(estimate.channel, estimate.channel).real) / (len(y) * n_fft)
    if float(np.vdot(y, y).real) <= y.size * (1.2 * explained + noise_var):
        return
    users = np.flatnonzero(estimate.active)
    cfo, powers = estimate.cfo[users], np.mean(np.abs(estimate.channel[:, users]) ** 2.0, 0)
    ramps = np.exp(2j * np.pi * np.outer(cfo, np.arange(n_fft) / n_fft))
    predicted, found = _predicted_spectra(powers, ramps, cfo) + noise_var, []
    for user, ramp, own, spectrum in zip(users.tolist(), ramps, powers, predicted):
        values = np.fft.fft(y / ramp, norm="ortho")[..., gaps[user]]
        if values.size >= _LEAST_VALUES:
            heard, expected = np.mean(np.abs(values) ** 2, (0, 1)).sum(), spectrum[gaps[user]].sum()
            if heard - expected > max(expected, own.sum() / 3):
                found.append(user)
    if found:
        warnings.warn(
            f"the frame has data between the training subcarriers of users {found}, and it is not "
            "decoded; if they send on more subcarriers than they train on, pass allocation=",
            stacklevel=5,
        )
