import numba
import numpy as np
import pytest
from ofdmsync.kernels._dsp.ramp import mean_of_ramp


@numba.njit
def compiled_mean(offset, n_fft):
    return mean_of_ramp(offset, n_fft)


@pytest.mark.parametrize("n_fft", [1, 7, 64])
def test_the_closed_form_is_the_mean_at_any_offset(n_fft):
    for offset in np.add.outer(np.arange(-2, 3) * n_fft, [0, 1e-12, -0.3, 0.5, 2, 3.7]).ravel():
        expected = np.exp(2j * np.pi * offset * np.arange(n_fft) / n_fft).mean()
        assert compiled_mean(offset, n_fft) == pytest.approx(expected, abs=1e-12)
