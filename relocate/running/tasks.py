"""Run a stage's units of work through Dask, and keep each result under a key of all that it depends on.

A unit whose result is there, undamaged, is not run again. That one rule makes the stages incremental, and lets them
resume after an interruption. Workers read and write the store themselves; only paths and settings travel.
"""

from __future__ import annotations

import os
import pickle
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relocate import __version__, threads
from relocate.catalog.store import Store
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.files import atomic, checksum, digest, remove
from relocate.running import processes
from relocate.running.graph import files_of
from relocate.running.progress import log, progress
from relocate.seals import is_intact, seal

#: A process costs a second or two of imports, which only a stage with this many units for each core repays.
_UNITS_PER_PROCESS = 3
#: How often a quiet scheduler is asked whether it has workers.
_POLL_S = 2


@dataclass(frozen=True)
class Task:
    """`work(folder, *arguments)` writes its results into an empty folder. `work` must be a module-level function."""

    key: str
    work: Callable[..., None]
    arguments: tuple[Any, ...] = ()


def settings_key(settings: Settings, *keys: str) -> str:
    """A digest of the named settings and of the content of the files that they point to."""
    return digest(__version__, settings.named(*keys), [checksum(path) for path in files_of(settings, *keys)])


def work_folder(store: Store, name: str) -> Path:
    return store.work / name


def run_tasks(store: Store, settings: Settings, name: str, tasks: Sequence[Task], *, light: bool = False) -> list[Path]:
    """The result folder of each task, running those that have none. Earlier results under `name` are removed."""
    home = work_folder(store, name)
    pending = {task.key: task for task in tasks if not is_done(store, name, task.key)}
    jobs = [(_finish, task.work, task.arguments, home / key, store.scratch) for key, task in pending.items()]
    run_jobs(settings, name, jobs, light=light)
    keep_only(store, name, (task.key for task in tasks))
    return [home / task.key for task in tasks]


def is_done(store: Store, name: str, key: str) -> bool:
    return is_intact(work_folder(store, name) / key)


def keep_only(store: Store, name: str, keys: Iterable[str]) -> None:
    home = work_folder(store, name)
    for stale in set(home.glob("*")) - {home / key for key in keys}:
        doomed = store.scratch / f"{name}-{stale.name}"  # moved first, so that no half-removed result keeps its key
        store.scratch.mkdir(exist_ok=True)
        remove(stale.replace(doomed))


def _finish(work: Callable[..., None], arguments: tuple[Any, ...], target: Path, scratch: Path) -> None:
    with atomic(target, scratch) as draft:
        draft.mkdir()
        work(draft, *arguments)
        seal(draft)


def _call(function: Callable[..., Any], *arguments: Any) -> Any:
    with processes.one_thread():
        return function(*arguments)


def _call_pickled(job: bytes) -> Any:
    """Jobs travel pickled, so that Dask does not search their arguments for tasks."""
    return _call(*pickle.loads(job))


def available_cores(settings: Settings) -> int:
    return settings.cores or (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1)


def run_jobs(settings: Settings, label: str, jobs: Sequence[tuple[Any, ...]], *, light: bool = False) -> list[Any]:
    """The result of each `(function, *arguments)`, computed here or on the scheduler, with a progress bar.

    `light` jobs spend their time in Arrow, which needs no processes to work in parallel.
    """
    if not jobs:
        return []
    cores = available_cores(settings)
    with progress(label, len(jobs)) as advance:
        if not settings.scheduler and (cores == 1 or len(jobs) == 1):
            return _one_by_one(cores, jobs, advance)
        graph = {f"{label}-{number}": (_call_pickled, pickle.dumps(job)) for number, job in enumerate(jobs)}
        if settings.scheduler:
            return _on_cluster(settings.scheduler, graph, advance)
        return _on_this_machine(cores, graph, advance, light)


def _one_by_one(cores: int, jobs: Sequence[tuple[Any, ...]], advance: Callable[[], None]) -> list[Any]:
    results = []
    for job in jobs:
        with threads.allowing(cores):
            results.append(_call(*job))
        advance()
    return results


def _on_this_machine(cores: int, graph: Mapping[str, Any], advance: Callable[[], None], light: bool) -> list[Any]:
    import pyarrow as pa
    from dask import multiprocessing, threaded
    from dask.callbacks import Callback

    def note_done(*_: object) -> None:
        pa.system_memory_pool().release_unused()  # what one thread has freed is of no use to another
        advance()

    with Callback(posttask=note_done):
        if light or (len(graph) < _UNITS_PER_PROCESS * cores and processes.workers() != cores):
            return list(threaded.get(graph, list(graph), num_workers=cores))
        with _worker_deaths():
            processes.return_freed_memory()
            pool = processes.pool(cores)
            results = list(multiprocessing.get(graph, list(graph), pool=pool, chunksize=1, optimize_graph=False))
            for _ in range(cores):  # each is idle, so each is likely to take one
                pool.submit(processes.return_freed_memory)
            return results


@contextmanager
def _worker_deaths() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        processes.stop()
        raise RelocateError(
            "a worker process died, perhaps for want of memory. The same command resumes; fewer --cores need less"
        ) from None


def _on_cluster(address: str, graph: Mapping[str, Any], advance: Callable[[], None]) -> list[Any]:
    from distributed import Client, wait

    try:
        client = Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise RelocateError(f"--scheduler {address}: cannot connect ({error})") from None
    with client, client.as_current():
        futures = [client.submit(*job, pure=False) for job in graph.values()]
        pending = set(futures)
        had_workers = True
        while pending:
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                log.warning("the scheduler has no workers, so the run waits. Start some: dask worker %s", address)
            had_workers = has_workers
            with suppress(TimeoutError):
                done, pending = wait(pending, _POLL_S, "FIRST_COMPLETED")
                for future in done:
                    future.result()
                    advance()
        return list(client.gather(futures))
