"""Run stages on a store: locks, stored settings, logs and markers."""

from __future__ import annotations

import importlib
import json
import logging
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from relocate.catalog.store import Store
from relocate.config import Settings, within
from relocate.errors import RelocateError
from relocate.files import atomic, checksum, remove
from relocate.running import graph, last_run, processes, standing
from relocate.running.graph import SETTINGS_FILE

log = logging.getLogger("relocate")


def store_of(settings: Settings) -> Store:
    if settings.out is None:
        raise RelocateError("no output folder: give --out, or `out` in the settings")
    return Store(settings.out)


def stored_settings(store: Store) -> Settings:
    store.check()
    if not store.has(SETTINGS_FILE):
        raise RelocateError(f"{store.root}: holds no run. Start with `relocate run` or `relocate ingest`")
    return last_run.settings_of(store)


def finished(store: Store, name: str) -> dict[str, Any] | None:
    """What a stage recorded when it last finished (`seconds`, `messages`, `warnings`, `concerns`, `files`)."""
    return next((json.loads(path.read_text()) for path in graph.markers_of(store, name)), None)


def records_of(store: Store, settings: Settings) -> dict[str, dict[str, Any]]:
    """What each stage before the report has recorded."""
    return {name: record for name in graph.plan("evaluate", settings) if (record := finished(store, name))}


def check(settings: Settings, last: str) -> None:
    """Refuse, before anything is written, a run up to the stage `last` that would destroy someone else's files."""
    store = store_of(settings)
    if store.exists:
        store.check()
    if settings.append:
        last_run.check_appendable(store, settings)
    store.refuse_foreign(SETTINGS_FILE)
    for stage in (graph.STAGES[name] for name in graph.plan(last, settings)):
        for name in (*stage.written, log_file(stage.name)):
            store.refuse_foreign(name)


def log_file(name: str) -> str:
    return f"logs/{name}.log"


@contextmanager
def claimed(settings: Settings, last: str) -> Iterator[Store]:
    """The store, locked against other runs, with the settings saved in it and only sound results marked as done.

    If the block succeeds, the results that are still out of date are removed.
    """
    check(settings, last)
    store = store_of(settings)
    before = _settings_before(store)
    _check_what_is_named(store, before or Settings(), settings, last)
    store.create()
    with store.lock():
        with ExitStack() as idle:  # a stage can outlive the run that started it
            for name in graph.STAGES:
                idle.enter_context(store.lock(name))
            remove(store.scratch)
            store.upgrade()
        notice_damage(store, settings)
        with standing.undone_if_refused(store, store.root / SETTINGS_FILE):
            _store_settings(store, settings)
            try:
                yield store
            except BaseException:
                processes.stop(at_once=True)
                raise
            processes.stop()
        discard_stale(store)


def notice_damage(store: Store, settings: Settings) -> None:
    with printing("check"):
        standing.outdate_damaged(store, settings)


def discard_stale(store: Store) -> None:
    with printing("store"):
        standing.discard_stale(store)


def _settings_before(store: Store) -> Settings | None:
    try:
        return stored_settings(store)
    except RelocateError:
        return None


def _store_settings(store: Store, settings: Settings) -> None:
    """The markers go first, so that none ever vouches for results of other settings."""
    if before := _settings_before(store):
        standing.outdate_changed(store, before, settings)
    path = store.root / SETTINGS_FILE
    text = settings.to_yaml()
    marker = store.root / graph.settings_marker(settings)
    if not (marker.exists() and path.exists() and path.read_bytes() == text.encode()):
        for earlier in graph.markers_of(store, "settings"):
            earlier.unlink()
        with store.writing(SETTINGS_FILE) as draft:
            draft.write_bytes(text.encode())
        with atomic(marker, store.scratch) as draft:
            draft.write_text("{}")


def _check_what_is_named(store: Store, before: Settings, settings: Settings, last: str) -> None:
    """The settings that are new, and those that a stage is about to read: a run with nothing to do checks nothing."""
    steps = graph.plan(last, settings)
    stale = [name for name in steps if not _can_stand(store, name, settings)]
    due = [name for name in steps if stale and (name == last or set(stale) & set(graph.plan(name, settings)))]
    keys = {key for name in due for key in graph.STAGES[name].settings}.union(settings.differences(before))
    if keys := keys - {"out", "cores", "scheduler", *within(keys, graph.STAGES["ingest"].settings)}:
        from relocate.running import side_files

        with printing("check"):
            side_files.check(settings, keys)
            if settings.master and "master" in keys and "ingest" not in stale and not standing.damage(store, "ingest"):
                side_files.check_masters(settings, store.read("catalog/events", ["event_id"]).event_id)


def run_up_to(settings: Settings, last: str, *, again: bool = True) -> None:
    """Run a stage in this process, after those of its prerequisites that are out of date. Unless it is wanted `again`,
    it too runs only if it is out of date."""
    if last == "ingest":
        graph.marker(last, settings)  # a missing input is refused before the folder is made
    with claimed(settings, last) as store, _noting_ctrl_c() as interrupted:
        for name in graph.plan(last, settings):
            if interrupted.is_set():
                raise KeyboardInterrupt
            if (again and name == last) or not _can_stand(store, name, settings):
                run_stage(store, name, settings)


@contextmanager
def _noting_ctrl_c() -> Iterator[threading.Event]:
    """Python drops an exception that is raised inside a finaliser, and would go on with the run."""
    interrupted = threading.Event()

    def interrupt(*_: object) -> None:
        interrupted.set()
        raise KeyboardInterrupt

    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with ExitStack() as stack:
        if is_usual and threading.current_thread() is threading.main_thread():
            stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, interrupt))
        yield interrupted


def _can_stand(store: Store, name: str, settings: Settings) -> bool:
    try:
        return graph.is_current(store, name, settings)
    except RelocateError:
        # A store outlives the bulletins that it was read from.
        if name == "ingest" and graph.markers_of(store, name):
            return True
        raise


def run_job(store: Store, name: str, cores: int) -> None:
    """One stage with the stored settings, on behalf of a workflow rule."""
    run_stage(store, name, stored_settings(store).changed({"cores": cores}))


def run_stage(store: Store, name: str, settings: Settings) -> None:
    """Run exactly this stage. From its start until its marker is written, it and all later stages count as stale."""
    marker = store.root / graph.marker(name, settings)
    with store.lock(name), _logging(store, name) as records:
        standing.outdate(store, [name], settings)
        started = time.perf_counter()
        importlib.import_module(f"relocate.stages.{name}").run(store, settings)
        warnings = [record for record in records if record.levelno >= logging.WARNING]
        summary = {
            "seconds": round(time.perf_counter() - started, 3),
            "messages": [record.getMessage() for record in records if record.levelno < logging.WARNING],
            "warnings": [record.getMessage() for record in warnings],
            "concerns": [getattr(record, "concern", "") for record in warnings],
            "files": {str(path): checksum(path) for path in graph.files_of(settings, *graph.STAGES[name].settings)},
        }
        with atomic(marker, store.scratch) as draft:
            draft.write_text(json.dumps(summary))
        if name == last_run.ENDS_WITH:
            last_run.forget(store)


class _Lines(logging.Formatter):
    def __init__(self, stage: str) -> None:
        super().__init__()
        self.stage = stage

    def format(self, record: logging.LogRecord) -> str:
        return f"{self.stage}: {'warning: ' if record.levelno == logging.WARNING else ''}{record.getMessage()}"


class _Console(logging.Handler):
    """Writes to whatever stands in for stderr at the time, such as a progress bar, and remembers what it wrote."""

    def __init__(self) -> None:
        super().__init__()
        self.records: list[logging.LogRecord] = []

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno < logging.ERROR:  # the command line prints errors
            print(self.format(record), file=sys.stderr, flush=True)
        if not record.name.endswith(".progress"):
            self.records.append(record)


@contextmanager
def printing(name: str) -> Iterator[None]:
    console = _Console()
    console.setFormatter(_Lines(name))
    log.setLevel(logging.INFO)
    log.addHandler(console)
    try:
        yield
    finally:
        log.removeHandler(console)


@contextmanager
def _logging(store: Store, name: str) -> Iterator[list[logging.LogRecord]]:
    with store.writing(log_file(name)) as draft:
        draft.touch()
    console = _Console()
    handlers = (console, logging.FileHandler(store.root / log_file(name), encoding="utf-8", errors="backslashreplace"))
    log.setLevel(logging.INFO)
    for handler in handlers:
        handler.setFormatter(_Lines(name))
        log.addHandler(handler)
    try:
        yield console.records
    except Exception as error:
        log.error("failed: %s", error)
        raise
    finally:
        for handler in handlers:
            log.removeHandler(handler)
            handler.close()
