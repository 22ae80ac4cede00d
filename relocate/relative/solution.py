"""The outcome of a joint method, and its tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate.compiled import in_python
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.error_model import P_SPEED_ERROR, uncorrected_share
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED, tabulate
from relocate.relative import calibration
from relocate.relative.calibration import Shift
from relocate.relative.cluster import Relocation, centroid_of, offsets_between, relative_columns
from relocate.relative.position import Evidence, Position

#: Rays to stations beyond this distance have better known slownesses.
_SCALE_KNOWN_KM = 800.0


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


def _distortion(solution: JointSolution, settings: Settings) -> Array:
    """The covariance that the model's errors add, which grows from the centroid.

    The model's bias changes across the cluster. And a wrong speed at the source stretches or shrinks all of it.
    """
    hypocentres = solution.hypocentres
    offsets = offsets_between(centroid_of(hypocentres[solution.placed]), hypocentres) * [1, 1, 1, 0]
    shares = in_python(uncorrected_share)(np.linalg.norm(offsets, axis=1), solution.station_km)
    bias = solution.position.bias_covariance(solution.evidence, hypocentres)
    scale_error = settings.errors.model_scale * P_SPEED_ERROR / np.hypot(1, solution.station_km / _SCALE_KNOWN_KM)
    stretch = offsets * scale_error[:, None]
    return shares[:, None, None] ** 2 * bias + stretch[:, :, None] * stretch[:, None, :]


def conclude(solution: JointSolution, settings: Settings, unplaced: str) -> Relocation:
    """`unplaced` is the reason given for an event that could not be placed."""
    hypocentres, shift, readings = solution.hypocentres, solution.shift, solution.readings
    relative = solution.relative + _distortion(solution, settings)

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
