"""Keep the tables of spherical models in the user's cache folder."""

from __future__ import annotations

import logging
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from relocate.files import atomic, cache_folder, checksum, digest, source_digest
from relocate.seals import is_intact, seal
from relocate.traveltime.tables import Tables, build_tables, load_tau_model

log = logging.getLogger(__name__)


def cached_tables(model: str, crust: pd.DataFrame | None) -> Tables:
    """The tables of a TauP model. They are built on first use, and again if they are found damaged."""
    folder = _folder(model, crust)
    if not is_intact(folder):
        _build(folder, model, crust)
    return _open(folder, folder.stat().st_mtime_ns)


def check_tau_model(model: str, crust: pd.DataFrame | None) -> None:
    """Raise if no tables can be built of it."""
    if not _folder(model, crust).is_dir():
        load_tau_model(model, crust)


def _folder(model: str, crust: pd.DataFrame | None) -> Path:
    path = Path(model)
    files = [checksum(path) if path.is_file() else None, None if crust is None else crust.to_csv()]
    modules = (f"traveltime/{name}" for name in ("cache", "tables", "regions", "gradients"))
    sources = source_digest(*modules, "catalog/phases")
    return cache_folder() / "tables" / f"{path.stem}-{digest(files, sources)}"


def _build(folder: Path, model: str, crust: pd.DataFrame | None) -> None:
    """One process builds while the others wait."""
    from filelock import FileLock

    tau = load_tau_model(model, crust)
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{folder}.lock"):
        if is_intact(folder):
            return
        if folder.exists():
            log.warning("%s: the cached tables are damaged, and are built again", folder)
        else:
            log.info("building the tables of %s; later runs find them in %s", Path(model).name, folder.parent)
        tables = build_tables(tau)
        with atomic(folder) as draft:
            draft.mkdir()
            for name, array in tables._asdict().items():
                np.save(draft / name, array)
            seal(draft)


@lru_cache(maxsize=4)
def _open(folder: Path, built_ns: int) -> Tables:
    return Tables._make(np.load(folder / f"{name}.npy", mmap_mode="r") for name in Tables._fields)
