"""The choice of a CPU level, and what a compile shows and leaves behind."""

import gc
import importlib
import io
import resource
import sys
from types import SimpleNamespace

import pytest
from ofdmsync.kernels._runtime import compiling, machine, numba_private
from ofdmsync.kernels._runtime.machine import Cpu

x86 = pytest.mark.skipif(not machine.IS_X86, reason="other architectures have one level")
HASWELL = "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sse4.2".split()
SKYLAKE = "avx512f avx512bw avx512cd avx512dq avx512vl".split()


@x86
@pytest.mark.parametrize(
    ("cpu", "level"),
    [
        (Cpu("generic"), None),
        (Cpu("nehalem"), None),
        (Cpu("ivybridge"), None),
        (Cpu("haswell"), "x86-64-v3"),
        (Cpu("haswell", "-movbe"), None),
        (Cpu("znver3"), "x86-64-v3"),
        (Cpu("knl"), "x86-64-v3"),
        (Cpu("skylake-avx512"), "x86-64-v4"),
        (Cpu("znver4", "-avx512f"), "x86-64-v3"),
    ],
)
def test_a_name_implies_a_level(cpu, level):
    numba_private.target_context()  # This starts LLVM.
    assert machine.level_of(cpu) == level


@x86
@pytest.mark.parametrize("missing", [None, *HASWELL, *SKYLAKE])
def test_a_feature_that_a_virtual_machine_hides_lowers_the_level(missing):
    features = ",".join(("-" if each == missing else "+") + each for each in HASWELL + SKYLAKE)
    expected = None if missing in HASWELL else "x86-64-v3" if missing else "x86-64-v4"
    assert machine.level_of(Cpu("znver4", features)) == expected


def test_native_code_can_be_asked_for(monkeypatch):
    monkeypatch.setenv("OFDMSYNC_CPU", "native")
    assert machine.choose.__wrapped__(Cpu("znver3")) == (None, Cpu("znver3"))
    monkeypatch.setenv("OFDMSYNC_CPU", "fast")
    with pytest.raises(ValueError, match="OFDMSYNC_CPU is 'fast'"):
        machine.choose.__wrapped__(Cpu("znver3"))


@pytest.fixture
def clock(monkeypatch):
    """A process that has compiled nothing, with a clock that the test moves."""
    importlib.reload(compiling)
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(compiling, "time", clock)
    yield clock
    importlib.reload(compiling)


@pytest.mark.parametrize("terminal", [True, False])
def test_a_terminal_is_told_once_after_two_seconds_of_compiling(clock, monkeypatch, terminal):
    monkeypatch.setattr(sys, "stderr", stream := io.StringIO())
    stream.isatty = lambda: terminal
    with compiling.one_function():
        clock.now += 1.5
    clock.now += 100  # Time between compiles does not count.
    with compiling.one_function():
        assert not stream.getvalue()
        clock.now += 1
        with compiling.one_function():
            assert ("ofdmsync compile" in stream.getvalue()) == terminal
            clock.now += 100
    assert stream.getvalue().count("\n") == terminal


def test_a_program_without_standard_error_can_compile(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    with compiling.one_function():
        clock.now += 3
    assert gc.isenabled()


@pytest.mark.parametrize("enabled", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_after_an_error(enabled):
    (gc.enable if enabled else gc.disable)()
    try:
        with pytest.raises(KeyError), compiling.one_function(), compiling.one_function():
            raise KeyError
        assert gc.isenabled() == enabled
    finally:
        gc.enable()


def test_recursion_on_the_roomy_stack_maps_no_memory_again():
    def descend(depth):
        return depth and descend(depth - 1)

    def page_faults():
        descend(500)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_minflt
        for _ in range(1000):
            descend(500)
        return resource.getrusage(resource.RUSAGE_SELF).ru_minflt - before

    # On the usual stack of Python 3.11, each descent takes about ten.
    assert compiling.on_roomy_stack(page_faults) < 100
