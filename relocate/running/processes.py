"""The worker processes of this machine. They serve every stage of a run, so each pays for its imports once."""

from __future__ import annotations

import gc
import multiprocessing
import os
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


def are_running() -> bool:
    return hasattr(_own, "pool")


def pool(size: int) -> ProcessPoolExecutor:
    if are_running() and _own.pool.size != size:
        stop()
    if not are_running():
        context = multiprocessing.get_context("spawn")
        watched, lifeline = context.Pipe(duplex=False)
        _own.pool = _Pool(ProcessPoolExecutor(size, context, _prepare, (watched, gc.get_threshold())), size, lifeline)
    return _own.pool.executor


def stop(*, at_once: bool = False) -> None:
    """End the workers and wait for them. Work that is cut short has left only drafts."""
    if are_running():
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
    threading.Thread(target=end_with_the_run, daemon=True).start()
