"""Compiles every listed kernel ahead of its first use, into the user's cache or into a wheel.

``python -m`` on this module ships the kernels of this copy of the package; ``setup.py`` runs that.
"""

import concurrent.futures
import itertools
import multiprocessing
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from ofdmsync.kernels._runtime import compiling, machine, numba_private, parallel
from ofdmsync.kernels._runtime.cache import kernels, signatures
from ofdmsync.kernels._runtime.dispatch import get_num_threads


def _specializations(line: str) -> list[tuple[Any, tuple[Any, ...]]]:
    """A line's kernel and those that spread it over threads, each with its argument types."""
    kernel, kinds = signatures.parse(line)
    return [(kernel, kinds), *parallel.launchers(kinds)]


def _compile(lines: list[str], ship: bool) -> int:
    compiling.silence()
    for line in lines:
        for function, arguments in _specializations(line):
            compiled = numba_private.specialization(function, arguments)
            if ship:
                numba_private.cache_of(function).ship(compiled)
    return len(lines)


def _job(line: str) -> tuple[str, bool]:
    """The kernels of one folder and precision share cores, so one worker should compile them."""
    return signatures.name_in(line).rsplit(".", 2)[0], "complex64" in line


def compile_all(lines: list[str], *, ship: bool = False) -> Iterator[int]:
    """Compile these lines of `signatures` on all cores. Each step yields how many more are done."""
    jobs = [list(group) for _, group in itertools.groupby(sorted(lines, key=_job), _job)]
    jobs.sort(key=lambda job: -len("".join(job)))  # Long signatures go with large kernels.
    context = multiprocessing.get_context("spawn")
    pool = concurrent.futures.ProcessPoolExecutor(get_num_threads(), context)
    try:
        running = [pool.submit(_compile, job, ship) for job in jobs]
        for future in concurrent.futures.as_completed(running):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def count_shipped(lines: list[str]) -> int:
    """How many of these lines the wheel has brought, whole and fit for this process."""
    return sum(
        all(numba_private.cache_of(each).shipped(kinds) for each, kinds in _specializations(line))
        for line in lines
    )


def _ship_every_level() -> None:
    """Numba chooses its CPU once in a process, so each level gets its own."""
    shutil.rmtree(kernels.SHIPPED, ignore_errors=True)
    settings = {
        name: value
        for name, value in os.environ.items()
        if name == "OFDMSYNC_CACHE_DIR" or not name.startswith(("NUMBA_", "OFDMSYNC_"))
    }
    for level, cpu in machine.LEVELS.items():
        chosen = {"NUMBA_CPU_NAME": cpu.name, "NUMBA_CPU_FEATURES": ""}
        command = [sys.executable, "-B", "-m", __spec__.name, level]
        subprocess.run(command, env=settings | chosen, check=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        count = sum(compile_all(signatures.listed(), ship=True))
        print(f"compiled {count} kernels for {sys.argv[1]}", flush=True)
    else:
        _ship_every_level()
