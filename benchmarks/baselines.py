"""What one would write without relocate: `baselines.py read BULLETIN.isf`, or `baselines.py locate DIR`."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path


def read(path: Path) -> None:
    from obspy import read_events

    with warnings.catch_warnings(action="ignore"):
        print(len(read_events(str(path), "IMS10BULLETIN")), "events")


def locate(folder: Path) -> None:
    """A robust fit for each event from the bulletin's origin, on relocate's compiled tables and with its derivatives.

    It is spared the search for a start, correlated errors, the depth's posterior, and writing any result.
    """
    import numpy as np
    import pandas as pd
    from scipy.optimize import least_squares

    from relocate.catalog.stations import stations_for
    from relocate.catalog.store import Store
    from relocate.config import Settings
    from relocate.geodesy import RADIUS_KM
    from relocate.locate.event import linearise
    from relocate.locate.hypocentres import hypocentres_of
    from relocate.locate.problem import USED, Problem, no_corrections, options_of
    from relocate.locate.readings import PICK_COLUMNS, prepare
    from relocate.models import load_model
    from relocate.stored.origins import prime_origins

    store = Store(folder)
    settings = Settings()
    origins = prime_origins(store)
    picks = store.read("catalog/picks", PICK_COLUMNS)
    stations = stations_for(picks.station.unique(), store.read("catalog/stations"))
    readings = prepare(pd.Index(origins.event_id), picks, stations, settings.data)
    problem = Problem(load_model(settings), options_of(settings), no_corrections())
    starts = hypocentres_of(origins, readings.epochs)
    linearise(problem, readings.rows, readings.offsets, starts, True)

    def residuals(source: np.ndarray, rows: np.ndarray) -> np.ndarray:
        linearise(problem, rows, np.array([0, len(rows)]), source[None].copy(), False)
        return rows["residual"].copy()

    def derivatives(source: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return -rows["gradient"][:, [1, 0, 2, 3]] * [RADIUS_KM, RADIUS_KM * np.cos(source[0]), 1, 1]

    bounds = ([-np.inf, -np.inf, 0, -np.inf], [np.inf, np.inf, 700, np.inf])
    converged = 0
    for event, start in enumerate(starts):
        rows = readings.rows[readings.offsets[event] : readings.offsets[event + 1]]
        options = {"bounds": bounds, "loss": "soft_l1", "x_scale": "jac", "args": (rows[rows["status"] == USED],)}
        converged += least_squares(residuals, start, derivatives, **options).success
    print(converged, "events converged")


if __name__ == "__main__":
    {"read": read, "locate": locate}[sys.argv[1]](Path(sys.argv[2]))
