"""Geiger's and Newton's matrices for one event, side by side, as Kumar & Agrawal compare them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.evaluate.event import LocatedEvent
from relocate.locate import locator
from relocate.locate.errors.ellipse import ellipse_columns, interval
from relocate.locate.errors.second_order import matrices
from relocate.locate.hypocentres import hypocentre_columns
from relocate.locate.problem import DOWN, ORIGIN
from relocate.locate.readings import prepare
from relocate.locate.results import LOCATED

_AXES = ("east", "north", "depth", "time")


def comparison(event: LocatedEvent) -> pd.DataFrame:
    """For each method: its hypocentre, the 90% errors of its own covariance, and the diagonal of its resolution.

    Unlike those of an origin, these errors owe nothing to the depth's posterior or to a second solution.
    """
    starts = pd.DataFrame([event.origin])
    rows = []
    priors_km = None if pd.isna(event.origin.depth_prior_km) else np.array([event.origin.depth_prior_km])
    for solver in ("geiger", "newton"):
        settings = event.settings.changed({"solver": solver})
        readings = prepare(pd.Index(starts.event_id), event.sample, event.stations, settings.data)
        solutions, status, _ = locator.solve(readings, starts, event.model, settings, priors_km=priors_km)
        if status[0] == LOCATED:
            held = bool(event.origin.depth_type == "fixed")
            covariance = matrices(solutions["normal"], solutions["curvature"], held).covariance
            covariance *= solutions["variance_factor"][0]
            columns = {
                "solver": solver,
                **hypocentre_columns(solutions["hypocentre"], readings.epochs),
                **ellipse_columns(covariance),
                "depth_error_km": interval(covariance, DOWN),
                "time_error_s": interval(covariance, ORIGIN),
                **{f"resolution_{name}": solutions["resolution"][:, axis, axis] for axis, name in enumerate(_AXES)},
            }
            rows.append(pd.DataFrame(columns))
    return pd.concat(rows, ignore_index=True) if rows else pd.DataFrame({"solver": []})
