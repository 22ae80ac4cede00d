"""How the command sets up its own process, and ends it. The API leaves its caller's process alone."""

from __future__ import annotations

import atexit
import gc
import os
import signal
import sys
from contextlib import suppress
from pathlib import Path
from typing import NoReturn

from relocate.errors import RelocateError
from relocate.files import cache_folder, can_write
from relocate.running.processes import THREAD_VARIABLES, keep_freed_memory

INTERRUPTED = 128 + signal.SIGINT
#: Importing the libraries makes most of this many objects, and next to no garbage.
_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
#: A thread that returns from a kernel waits so long for the interpreter. Most kernels take less than the usual 5 ms.
_THREAD_TURN_S = 0.0002
_status: list[int] = []


def prepare() -> None:
    """Before NumPy, Arrow or Matplotlib is imported."""
    # Work is spread over partitions and clusters; threads inside the linear algebra would only compete with that.
    for variable in THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    # Arrow's own allocator keeps what it frees from NumPy, which adds a third to the peak.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # Without a folder of its own, Matplotlib warns and lists the fonts again in every run.
    with suppress(RelocateError, OSError, RuntimeError):
        if not can_write(Path.home()):
            os.environ.setdefault("MPLCONFIGDIR", str(cache_folder() / "matplotlib"))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    sys.setswitchinterval(_THREAD_TURN_S)
    keep_freed_memory()
    atexit.register(_skip_teardown)


def end(status: int | str | None) -> NoReturn:
    if not isinstance(status, str):
        _status.append(status or 0)
    sys.exit(status)


def end_at_once(status: int) -> NoReturn:
    """Without waiting for threads that are still computing."""
    sys.stdout.flush()
    sys.stderr.flush()
    os._exit(status)


def _skip_teardown() -> None:
    """This runs after the libraries' exit handlers. All that is left is to free each object, which takes 0.1 s."""
    with suppress(OSError):  # such as a closed pipe, which the usual exit reports
        if _status:
            end_at_once(_status[0])
