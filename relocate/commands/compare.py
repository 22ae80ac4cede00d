"""Compare two runs, or a run and a catalog in any format that is read: a table and a page."""

from __future__ import annotations

import tempfile
from pathlib import Path

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.store import Store
from relocate.commands.export import available_method
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.evaluate.comparison import SIDE, compare_catalogs
from relocate.formats.reference import read_reference
from relocate.report import comparison_page, page
from relocate.running.standing import require_current
from relocate.stages import ingest
from relocate.stored.best import best_catalog
from relocate.stored.origins import INPUT, magnitudes_of, origins_of
from relocate.stored.problems import write_csv

TABLE = "events.csv"
PAGE = "comparison.html"
_REPORTED = "reported"


def compare(
    paths: tuple[Path, Path], methods: tuple[str | None, str | None], out: Store, settings: Settings
) -> pd.DataFrame:
    """Write the table and the page, and return the table. `settings` say how to read files and to match events."""
    (first, name_a), (second, name_b) = (_side(*side, settings) for side in zip(paths, methods, strict=True))
    unnamed = "row " + pd.Series(range(1, len(first) + 1), first.index).astype("str")
    table = compare_catalogs(first.assign(event_id=first.event_id.fillna(unnamed)), second, settings.evaluation)
    out.create()
    out.refuse_foreign(PAGE)
    write_csv(out, TABLE, table)
    with out.writing(PAGE) as draft:
        sections = comparison_page.sections(table, name_a, name_b)
        draft.write_text(page.render(f"Comparison of {paths[0].name} and {paths[1].name}", sections), encoding="utf-8")
    return table


def _side(path: Path, method: str | None, settings: Settings) -> tuple[pd.DataFrame, str]:
    """The catalog, and what to call it."""
    store = Store(path)
    if not store.exists:
        if method:
            raise RelocateError(f"{path}: is not the folder of a run, so it has no method {method}")
        return _from_file(path, settings), path.name
    if method == INPUT or not (method or store.has("single/origins")):
        require_current(store, "catalog/origins")
        return _reported(store), f"{path.name}, as reported"
    method = available_method(store, method)
    return schemas.frame(best_catalog(store, method), SIDE), f"{path.name}, {method}"


def _reported(store: Store) -> pd.DataFrame:
    origins = origins_of(store, INPUT, schemas.ORIGINS.names).join(magnitudes_of(store), on="event_id")
    return schemas.frame(origins.assign(status=origins.status.replace("located", _REPORTED)), SIDE)


def _from_file(path: Path, settings: Settings) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        store = Store(Path(folder))
        store.create()
        try:
            ingest.run(store, settings.changed({"inputs": [path], "cores": 1}))
        except RelocateError as as_bulletin:
            try:
                return schemas.frame(read_reference(path).assign(status=_REPORTED), SIDE)
            except RelocateError:
                raise as_bulletin from None
        catalog = _reported(store)
    if not catalog.latitude.count():
        raise RelocateError(f"{path}: holds no origins to compare. Locate its picks with `relocate run` first")
    return catalog
