"""Kernels that come with the package, on a private copy that ships one small call."""

import json
import os
import subprocess
import sys

import pytest
from ofdmsync.kernels._runtime import machine, numba_private
from ofdmsync.kernels._runtime.cache import signatures

pytestmark = pytest.mark.skipif(not numba_private.chosen_cpu()[0], reason="below every CPU level")

PROGRAM = """
import json, sys, numba, numpy as np
{before}
from ofdmsync import link
from ofdmsync.kernels._runtime.dispatch import eager_threads
from numba.core import event
symbols = np.exp(1j * np.arange(64.0)).astype(np.complex64).reshape(4, 16)
with event.install_recorder("numba:compile") as compiles, eager_threads():
    llr = link.llr(symbols, "16qam", 0.3)
print(json.dumps([llr.ravel().tolist(), len(compiles.buffer), "numba.np.linalg" in sys.modules]))
"""


def python(folder, *arguments, cache, **settings):
    inherited = {k: v for k, v in os.environ.items() if k != "OFDMSYNC_TARGET"}
    settings |= {"OFDMSYNC_CACHE_DIR": str(folder / cache), "NUMBA_NUM_THREADS": "2"}
    done = subprocess.run(
        [sys.executable, "-B", *arguments],
        cwd=folder,
        env=inherited | settings,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def call(folder, cache, before="", **settings):
    """The LLRs, how many functions were compiled, and whether Numba's compiler was readied."""
    return json.loads(python(folder, "-c", PROGRAM.format(before=before), cache=cache, **settings))


@pytest.fixture(scope="module")
def shipping(copy_package, tmp_path_factory):
    folder = copy_package(tmp_path_factory.mktemp("shipping"))
    lines = [
        line
        for line in signatures.listed()
        if signatures.name_in(line) == "_link.modem.soft_rows" and "complex64" in line
    ]
    (folder / "ofdmsync/kernels/_runtime/cache/signatures.jsonl").write_text("\n".join(lines))
    compiled = call(folder, "compiled")
    python(folder, "-m", "ofdmsync.kernels._runtime.cache.ahead", cache="compiled")
    return folder, compiled


def files(folder):
    shipped = (folder / "ofdmsync/kernels/_shipped").rglob("*-*")
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in shipped}


def test_a_first_call_compiles_nothing_and_gives_the_same_bits(shipping):
    folder, (llr, count, _) = shipping
    before = files(folder)
    assert count and call(folder, "empty") == [llr, 0, False]
    assert files(folder) == before and not (folder / "empty/kernels").exists()


def test_every_level_is_shipped(shipping):
    folder, _ = shipping
    for cpu in machine.LEVELS.values():
        settings = {"NUMBA_CPU_NAME": cpu.name, "NUMBA_CPU_FEATURES": ""}
        report = python(folder, "-m", "ofdmsync", "info", cache="empty", **settings)
        assert "Shipped:   2 of 2 kernels" in report
    assert "Nothing needs compiling" in python(folder, "-m", "ofdmsync", "compile", cache="empty")


def test_a_damaged_kernel_is_compiled_and_left_as_it_is(shipping):
    folder, (llr, _, _) = shipping
    whole = {path: content for path, (_, content) in files(folder).items() if "soft" in path.name}
    try:
        for path, content in whole.items():
            middle = len(content) // 2
            path.write_bytes(
                content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]
            )
        before = files(folder)
        again, count, _ = call(folder, "damaged")
        assert count and again == llr and files(folder) == before
    finally:
        for path, content in whole.items():
            path.write_bytes(content)


def test_a_kernel_without_its_thread_launcher_is_not_counted(shipping):
    folder, _ = shipping
    launchers = [path for path in files(folder) if "_launch" in path.name]
    try:
        for path in launchers:
            path.rename(path.with_suffix(f"{path.suffix}.away"))
        assert "Shipped:   0 of 2" in python(folder, "-m", "ofdmsync", "info", cache="empty")
    finally:
        for path in launchers:
            path.with_suffix(f"{path.suffix}.away").rename(path)


def test_another_numba_compiles(shipping):
    folder, (llr, _, _) = shipping
    again, count, _ = call(folder, "other", "numba.__version__ += '.post1'")
    assert count and again == llr


@pytest.mark.skipif(not machine.IS_X86, reason="other architectures have one level")
def test_an_older_cpu_compiles(shipping):
    folder, (llr, _, _) = shipping
    again, count, _ = call(folder, "older", NUMBA_CPU_NAME="nehalem", NUMBA_CPU_FEATURES="")
    assert count and again == pytest.approx(llr, abs=1e-5)
