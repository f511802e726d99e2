"""What surrounds every compile: a notice on the terminal, and relief for Python's memory.

Numba compiles under one lock, which also guards the state here.
"""

import contextlib
import gc
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE_SECONDS = 2.0
_NOTICE = (
    "ofdmsync: compiling kernels for their first use, which can take a minute. They are kept for "
    "later runs; `ofdmsync compile` compiles all of them ahead."
)

_depth = 0
_collecting = True  # Whether the host program has the garbage collector on.
_deadline = 0.0  # When the notice is due, while a compile is running.
_patience = _PATIENCE_SECONDS  # What is left of it between compiles.


def silence() -> None:
    """Give no notice from now on."""
    global _patience, _deadline
    _patience = _deadline = float("inf")


def _notify_if_due() -> None:
    if time.monotonic() >= _deadline:
        silence()
        # A host program may have no standard error, or a closed one.
        with contextlib.suppress(AttributeError, OSError, ValueError):
            if sys.stderr.isatty():
                print(_NOTICE, file=sys.stderr, flush=True)


@contextlib.contextmanager
def one_function() -> Iterator[None]:
    """Surround the compile of one function, within which its callees are compiled."""
    global _depth, _collecting, _deadline, _patience
    if _depth == 0:
        _collecting, _deadline = gc.isenabled(), time.monotonic() + _patience
    # Numba makes millions of objects. Looking through them again and again takes a seventh of the
    # time, so we collect the young ones once for each function.
    gc.disable()
    _depth += 1
    try:
        _notify_if_due()
        yield
    finally:
        _depth -= 1
        _notify_if_due()
        _patience = _deadline - time.monotonic()
        if _collecting:
            gc.collect(0)
            if _depth == 0:
                gc.enable()


def on_roomy_stack(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call ``function`` where its recursion needs no new memory for frames.

    CPython keeps frames in blocks of 16 KiB. It maps a block when a call crosses into it and unmaps
    it on return, and Numba's recursion spends a tenth of a compile on that. The module's last
    line enlarges this function's frame to just over 256 KiB, so it gets a block of twice that.
    """
    return function(*arguments)


on_roomy_stack.__code__ = on_roomy_stack.__code__.replace(co_stacksize=2**15)
