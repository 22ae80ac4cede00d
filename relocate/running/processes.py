"""The worker processes of this machine. They serve every stage of a run, so each pays for its imports once."""

from __future__ import annotations

import atexit
import ctypes
import gc
import multiprocessing
import os
import platform
import signal
import threading
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from multiprocessing.connection import Connection, wait
from typing import NamedTuple

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class _Pool(NamedTuple):
    executor: ProcessPoolExecutor
    size: int
    #: The workers end when this is closed, which the operating system does if this process is killed.
    lifeline: Connection


_own = threading.local()


def one_thread() -> AbstractContextManager[object]:
    """Hold the linear algebra to one thread. Finding its libraries takes 10 ms, which the command's settings spare."""
    if all(os.environ.get(variable) == "1" for variable in THREAD_VARIABLES):
        return nullcontext()
    from threadpoolctl import threadpool_limits

    return threadpool_limits(1)


def keep_freed_memory() -> None:
    """Let glibc reuse what this process frees, up to a point. It would hand most arrays back to the system, whose
    clearing of new pages then takes a sixth of a run."""
    if platform.libc_ver()[0] == "glibc":
        trim_threshold, top_pad, mmap_threshold = -1, -2, -3  # the numbers of these options in malloc.h
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(trim_threshold, 256 * 2**20)
        mallopt(top_pad, 64 * 2**20)  # a thread's own heaps are of this size, and would be unmapped whenever empty
        mallopt(mmap_threshold, 32 * 2**20)


def return_freed_memory() -> None:
    """For a process that is about to wait for others."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def workers() -> int:
    """How many are running."""
    return int(_own.pool.size) if hasattr(_own, "pool") else 0


def pool(size: int) -> ProcessPoolExecutor:
    if workers() != size:
        stop(at_once=True)
        context = multiprocessing.get_context("spawn")
        watched, lifeline = context.Pipe(duplex=False)
        _own.pool = _Pool(ProcessPoolExecutor(size, context, _prepare, (watched, gc.get_threshold())), size, lifeline)
    return _own.pool.executor


def stop(*, at_once: bool = False) -> None:
    """End the workers and wait for them. Work that is cut short has left only drafts."""
    if workers():
        executor, _, lifeline = _own.__dict__.pop("pool")
        if at_once:
            lifeline.close()
        executor.shutdown(cancel_futures=True)
        lifeline.close()


def _prepare(watched: Connection, gc_threshold: tuple[int, int, int]) -> None:
    def end_with_the_run() -> None:
        wait([watched])
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the main process to answer
    gc.set_threshold(*gc_threshold)
    keep_freed_memory()
    atexit.register(os._exit, 0)  # the run would wait while each object is freed
    threading.Thread(target=end_with_the_run, daemon=True).start()
