import os
from pathlib import Path

import hypothesis
import numpy as np
import pytest

# Seeded tests should give the same bits on every run, and measuring plans is slow.
os.environ.setdefault("OFDMSYNC_PLANNING", "estimate")
# Tests already run one process per core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")
# Numba would ask the terminal about colours for each candidate that its type inference rejects.
os.environ.setdefault("NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

hypothesis.settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recordings():
    """The folder of outside signals with known answers."""
    folder = os.environ.get("OFDMSYNC_RECORDINGS")
    if not folder:
        pytest.skip("OFDMSYNC_RECORDINGS does not name a folder of recordings")
    return Path(folder)


@pytest.fixture
def rng():
    return np.random.default_rng(2026)


@pytest.fixture(params=[np.complex64, np.complex128], ids=["complex64", "complex128"])
def dtype(request):
    return request.param


def pytest_sessionfinish():
    """For `make signatures`: each process adds the kernels that it has called."""
    if folder := os.environ.get("OFDMSYNC_TEST_SIGNATURES"):
        from ofdmsync.kernels._runtime.cache import signatures

        Path(folder, str(os.getpid())).write_text("".join(f"{x}\n" for x in signatures.in_use()))
