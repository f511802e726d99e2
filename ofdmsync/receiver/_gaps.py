"""Notices data between a user's training subcarriers, which the receiver would leave out."""

from __future__ import annotations

import warnings

import numpy as np

from ofdmsync.kernels._estimate.joint.ml import Estimate
from ofdmsync.kernels._runtime.types import Array

_WIDEST_STEP = 24  # Between the subcarriers of a comb.
_FRAMES, _SYMBOLS = 3, 8  # How many of each user's frames are looked at, and how far.
_LEAST_VALUES = 32  # Noise doubles the power of so many values in four of a million trials.
_FLOOR = 0.01  # Fading and phase noise may spread this share of the power over all bins.


def _leakage(powers: Array, ramps: Array, cfo: Array) -> Array:
    """Each bin's mean power from users of these ``powers`` (U, N), once each CFO is removed."""
    # A window's correlation at one lag has a part that wraps around, one whole CFO cycle earlier.
    correlations, cycle = np.fft.ifft(powers) * ramps, np.exp(2j * np.pi * cfo)[:, None]
    wrapped = np.arange(powers.shape[1]) / powers.shape[1]
    mixed = (1 - wrapped) * correlations.sum(0) + wrapped * (correlations / cycle).sum(0) * cycle
    return np.fft.fft(mixed / ramps).real


class Gaps:
    """The free subcarriers within each user's comb, for a ``mask`` (U, N) of the owned ones."""

    def __init__(self, mask: Array, trained: Array) -> None:
        n_fft, free = mask.shape[1], np.flatnonzero(~mask.any(0))
        self._mask, self._gaps = mask, np.zeros_like(mask)
        for row, own in zip(self._gaps, map(np.flatnonzero, mask)):
            after = np.searchsorted(own, free) % own.size
            step = (own[after] - free) % n_fft + (free - own[after - 1]) % n_fft
            row[free[step <= _WIDEST_STEP]] = True
        # A few holes, such as one at DC, make no comb.
        self._looks = _FRAMES * (trained & (2 * self._gaps.sum(1) >= mask.sum(1)))
        self.watching = bool(self._looks.any())

    def look(self, estimate: Estimate, y: Array) -> None:
        """Warn if the data windows ``y`` (A, S, N) hold more in the gaps than leaks into them."""
        y, n_fft = y[:, :_SYMBOLS], y.shape[2]
        due = estimate.active & (self._looks > 0)
        due &= self._gaps.sum(1) * (y.size // n_fft) >= _LEAST_VALUES
        if not due.any():
            return
        self._looks -= due
        self.watching = bool((self._looks > 0).any())

        # Measure the spectrum without each user's CFO, and predict it from the owned bins alone.
        users = np.flatnonzero(estimate.active)
        cfo, gaps = estimate.cfo[users], self._gaps[users]
        ramps = np.exp(2j * np.pi * np.outer(cfo, np.arange(n_fft) / n_fft))
        spectra = (np.fft.fft(y / ramp, norm="ortho") for ramp in ramps)
        heard = np.array([np.mean(np.abs(each) ** 2, (0, 1)) for each in spectra])
        own, noise_var = heard * self._mask[users], estimate.noise_var[0]
        expected = _leakage(own, ramps, cfo) + noise_var + _FLOOR * own.sum() / n_fft
        excess = np.sum((heard - expected) * gaps, 1)
        filled = excess > np.maximum(np.sum(expected * gaps, 1), own.sum(1) / 3)
        if found := users[filled & due[users]].tolist():
            warnings.warn(
                f"the frame has data between the training subcarriers of users {found}, and it is "
                "not decoded; if they send on more subcarriers than they train on, pass "
                "allocation=",
                stacklevel=5,
            )
