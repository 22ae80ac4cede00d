"""The Python interface. It runs the same stages as the command line, and `docs/api.md` describes it.

Only the names in `__all__` are public. The package's other modules may change between releases.
"""

from __future__ import annotations

import os
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relocate.catalog.store import Store
from relocate.commands import export
from relocate.config import ExportSelection, Settings
from relocate.errors import RelocateError
from relocate.files import atomic, checksum, shipped
from relocate.running import graph, runner
from relocate.running.standing import require_current
from relocate.stored.best import best_catalog
from relocate.stored.migration import read_current

if TYPE_CHECKING:
    from obspy import Catalog

__all__ = ["SNAKEFILE", "Results", "first_motion", "read", "run", "travel_times", "wadati"]

#: The workflow, for a `module` in another Snakefile.
SNAKEFILE = str(shipped("Snakefile"))

#: The settings that may be given as a DataFrame in place of a file.
_TABLE_SETTINGS = ("inputs", "stations", "model", "reference", "calibrate", "differential", "corrections", "edits")


class Results:
    """The tables in an output folder."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._store = Store(Path(folder).resolve())
        self._store.check()
        self._keep_alive: object = None

    def table(self, name: str) -> pd.DataFrame:
        """Any table by its path in the folder, such as `catalog/picks` or `jhd/station_terms`."""
        require_current(self._store, name)
        return read_current(self._store, name)

    def origins(self, method: str | None = None) -> pd.DataFrame:
        """One row for each event. The default method is the first there is of dd, jhd, master and single."""
        return self.table(f"{export.available_method(self._store, method)}/origins")

    def catalog(self, method: str | None = None) -> pd.DataFrame:
        """The table of `catalog.csv`: each event's best origin, with its magnitude and flags."""
        return best_catalog(self._store, export.available_method(self._store, method))

    def arrivals(self, method: str | None = None) -> pd.DataFrame:
        """One row for each pick."""
        return self.table(f"{export.available_method(self._store, method)}/arrivals")

    def manual_estimates(self) -> pd.DataFrame:
        """Epicentres by S–P circles and chords, a plane wave, one station, and crossed back azimuths.

        There is a row for each event and each method that its readings allow. The events need not be located.
        """
        from relocate.commands import inspect

        return inspect.manual_estimates(self._store, runner.stored_settings(self._store))

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        format: str | None = None,
        method: str | None = None,
        force: bool = False,
        select: Mapping[str, Any] | None = None,
        count: int | None = None,
    ) -> None:
        """As `relocate export`. What the format cannot hold is reported as a warning."""
        limits = ExportSelection.of(select) if select else None
        for loss in export.export(self._store, Path(path), format, method, force=force, select=limits, count=count):
            warnings.warn(loss, stacklevel=2)

    def to_obspy(self, method: str | None = None) -> Catalog:
        """The events as they were read, each with its new origin as the preferred one."""
        from obspy import read_events

        with tempfile.TemporaryDirectory() as folder:
            self.export(path := Path(folder) / "events.xml", method=method)
            with path.open("rb") as file:
                return read_events(file, "QUAKEML")


def read(inputs: Any, *, stations: Any = (), out: Any = None, settings: Mapping[str, Any] | None = None) -> Results:
    """Read bulletins into the `catalog/` tables, and locate nothing. The arguments are those of `run`."""
    return _run({"inputs": inputs, "stations": stations}, out, settings or {}, locating=False)


def run(inputs: Any, *, stations: Any = (), out: Any = None, settings: Mapping[str, Any] | None = None) -> Results:
    """Locate and relocate events, and score them if `settings` has a `reference`.

    `inputs` is a path, a DataFrame of picks or of starting origins, an ObsPy `Catalog`, or a list of these.
    `stations` likewise, with an ObsPy `Inventory`. Without `out`, the results last as long as the returned object.
    """
    return _run({"inputs": inputs, "stations": stations}, out, settings or {}, locating=True)


def _run(given: dict[str, Any], out: Any, changes: Mapping[str, Any], *, locating: bool) -> Results:
    temporary = None if out else tempfile.TemporaryDirectory(prefix="relocate-")
    store = Store(Path(temporary.name if temporary else out).resolve())
    store.create()
    values = {
        "cores": 1,
        **changes,
        **{name: value for name, value in given.items() if not isinstance(value, tuple) or value},
    }
    for name in set(_TABLE_SETTINGS).intersection(values):
        many = isinstance(values[name], list | tuple)
        paths = [_as_file(item, store) for item in (values[name] if many else [values[name]])]
        values[name] = paths if many else paths[0]
    settings = Settings().changed(values | {"out": store.root})
    runner.run_up_to(settings, graph.LAST if locating and not temporary else "evaluate" if locating else "ingest")
    results = Results(store.root)
    results._keep_alive = temporary
    return results


def _as_file(item: Any, store: Store) -> str | None:
    """Objects are written into the store under the name of their content, so that a second run finds no change."""
    if item is None or isinstance(item, str | os.PathLike):
        return None if item is None else os.fspath(item)
    formats = {"Catalog": "QUAKEML", "Inventory": "STATIONXML"}
    if not isinstance(item, pd.DataFrame) and type(item).__name__ not in formats:
        raise RelocateError(
            f"expected a path, a DataFrame, or an ObsPy Catalog or Inventory, not a {type(item).__name__}"
        )
    with tempfile.TemporaryDirectory() as folder:
        written = Path(folder) / "given"
        if isinstance(item, pd.DataFrame):
            item.to_csv(written, index=False)
        else:
            item.write(str(written), formats[type(item).__name__])
        path = store.state / "given" / f"{type(item).__name__}-{checksum(written)[:16]}"
        if not path.exists():
            with atomic(path) as draft:
                draft.write_bytes(written.read_bytes())
    return str(path)


def travel_times(
    phase: str,
    distance_km: Any,
    depth_km: Any,
    *,
    elevation_m: Any = 0.0,
    latitude: Any = None,
    azimuth_deg: Any = 0.0,
    settings: Mapping[str, Any] | None = None,
) -> pd.DataFrame:
    """The travel time of an IASPEI phase, or of `first P` or `first S`, in the model of the `settings`.

    Columns: `phase`, `time` in s, and its derivatives `dx`, `dz`, `dxx`, `dxz` and `dzz` by distance and depth in km;
    NaN where the phase does not exist. Ellipticity is corrected for only if the source's `latitude` is given.
    """
    from relocate.catalog.phases import DIRECT_P, DIRECT_S
    from relocate.models import load_model
    from relocate.traveltime import predict

    changes = {**(settings or {}), **({"traveltime.ellipticity": False} if latitude is None else {})}
    wanted = {"first P": DIRECT_P, "first S": DIRECT_S}.get(phase, phase)
    path = {"elevation_m": elevation_m, "latitude": 0.0 if latitude is None else latitude, "azimuth_deg": azimuth_deg}
    return predict.travel_times(load_model(Settings().changed(changes)), wanted, distance_km, depth_km, **path)


def first_motion(up: float, north: float, east: float, vp_vs: float = 3**0.5) -> tuple[float, float]:
    """Back azimuth and true incidence angle, in degrees, from the signed first-motion amplitudes of a P wave."""
    from relocate.locate import guesses

    return guesses.first_motion(up, north, east, vp_vs)


def wadati(p_s: Any, s_s: Any) -> tuple[float, float]:
    """Origin time and Vp/Vs from the P and S arrival times of two or more stations, in seconds on one clock."""
    from relocate.locate import guesses

    p_s = np.asarray(p_s, float)
    s_s = np.asarray(s_s, float)
    origin, ratio = guesses.wadati(np.zeros(len(p_s), int), p_s, s_s, 1)
    return float(origin[0]), float(ratio[0])
