"""Say in plain words what a run would do, without touching its folder."""

from __future__ import annotations

from collections.abc import Iterator

from relocate.catalog.store import Store
from relocate.config import Settings, within
from relocate.running import graph, runner, standing


def preview(settings: Settings) -> Iterator[str]:
    """A line for each stage, and a last one that sums up."""
    store = runner.store_of(settings)
    names = graph.plan(graph.LAST, settings)
    stale = set()
    width = max(map(len, names))
    for name in names:
        waits_for = [need for need in graph.STAGES[name].needs(settings) if need in stale]
        if graph.is_current(store, name, settings) and not waits_for and not standing.damage(store, name):
            yield f"{name:{width}}  is up to date"
            continue
        stale.add(name)
        yield f"{name:{width}}  would run, because {_reason(store, name, settings, waits_for)}"
    yield f"{len(stale)} of {len(names)} stages would run. Nothing was computed or written."


def _reason(store: Store, name: str, settings: Settings, waits_for: list[str]) -> str:
    if not graph.markers_of(store, name):
        has_results = any(map(store.has, graph.STAGES[name].written))
        return "its results are out of date" if has_results else "it has no results yet"
    if not (store.root / graph.marker(name, settings)).exists():
        changed = within(settings.differences(runner.stored_settings(store)), graph.STAGES[name].settings)
        return f"{', '.join(changed)} changed" if changed else "a file that it reads, or the program, has changed"
    if waits_for:
        return f"it follows {' and '.join(waits_for)}"
    return "some of its results are " + ("damaged" if graph.is_current(store, name, settings) else "missing")
