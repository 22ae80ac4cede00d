"""The outcome of a joint method, and its tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate.compiled import in_python
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.error_model import uncorrected_share
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED, tabulate
from relocate.relative import calibration
from relocate.relative.calibration import Shift
from relocate.relative.cluster import Relocation, centroid_of, relative_columns, separations_km
from relocate.relative.position import Evidence, Position


@dataclass(frozen=True)
class JointSolution:
    """The rows of `readings` are left evaluated at the solution, with their weights and errors."""

    readings: Readings
    hypocentres: Array
    #: Each event's covariance relative to the centroid, from the readings' errors.
    relative: Array
    #: Which events have enough data to be placed, and the typical distance of each one's stations.
    placed: Array
    station_km: Array
    position: Position
    evidence: Evidence
    shift: Shift
    convergence: pd.DataFrame
    converged: bool


def conclude(solution: JointSolution, settings: Settings, unplaced: str) -> Relocation:
    """`unplaced` is the reason given for an event that could not be placed."""
    hypocentres, shift, readings = solution.hypocentres, solution.shift, solution.readings
    # The model's bias changes across the cluster, and distorts it by a share that grows from the centroid.
    separation = separations_km(hypocentres, centroid_of(hypocentres[solution.placed]))
    shares = in_python(uncorrected_share)(separation, solution.station_km)
    bias = solution.position.bias_covariance(solution.evidence, hypocentres)
    relative = solution.relative + shares[:, None, None] ** 2 * bias

    ties = solution.position.ties.among(solution.placed)
    known = calibration.calibration_table(ties, shift, readings.event_ids, hypocentres, relative)
    hypocentres, absolute = calibration.with_truth(ties, shift.used, hypocentres, relative, relative + shift.covariance)
    width = settings.depth.prior_width_km + 0.1 * hypocentres[:, 2]
    depth_type = np.where(np.sqrt(absolute[:, 2, 2]) < 0.5 * width, "free", "prior")
    locations = tabulate(
        readings,
        hypocentres,
        absolute,
        np.where(solution.placed, LOCATED, unplaced).astype(object),
        **relative_columns(relative),
        depth_type=depth_type if settings.depth.fixed_km is None else "fixed",
        calibration=np.isin(np.arange(len(relative)), ties.events),
    )
    warnings = [*calibration.contradictions(known), *solution.position.warnings]
    if not solution.converged:
        warnings.append(f"still moving after {len(solution.convergence)} iterations")
    tables = {"convergence": solution.convergence, "calibration": known}
    return Relocation(locations, shift.covariance, {"n_calibration": int(shift.used.sum())}, warnings, tables)
