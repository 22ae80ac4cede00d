"""The outcome of a joint method, and its tables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from relocate.catalog import flags
from relocate.compiled import in_python
from relocate.config import Settings
from relocate.earth.forward import is_traced
from relocate.geodesy import RADIUS_KM, Array
from relocate.locate.ellipse import interval
from relocate.locate.error_model import P_SPEED_ERROR, uncorrected_share
from relocate.locate.guesses import sum_by
from relocate.locate.problem import DOWN
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED, angles_of, flag_column, tabulate
from relocate.relative.calibration import contradictions
from relocate.relative.cluster import Cluster, Relocation, centroid_of, offsets_between, relative_columns
from relocate.relative.learned import Learned
from relocate.relative.linear import centroid_weights
from relocate.relative.placement import Placement

#: Rays to stations beyond this distance have better known slownesses.
_SCALE_KNOWN_KM = 800.0
#: An event that still wants to move by this many of its standard errors has not converged.
_RESTLESS = 3.0
_AT_BOUND_KM = 0.02
#: Learned velocities leave this share of the distortion that a wrong model causes.
_LEFT_BY_LEARNING = 0.35
#: The errors that events inherit from learned velocities come from one set of rays, which are uncertain themselves, and
#: are too small by this factor inside a network, and by this much more where all stations lie in one direction.
#: Both are calibrated on simulated Earths.
_INSIDE_FACTOR, _ONE_SIDED_FACTOR = 1.55, 1.0


@dataclass(frozen=True)
class JointSolution:
    """Arrays are by event, and those of `Placement` mean the same here. The rows of `readings` are left evaluated at
    the solution, with their corrections, weights and errors."""

    region: Cluster
    readings: Readings
    hypocentres: Array
    own: Array
    own_errors: Array
    inherited: Array
    conditional: Array
    bounds_km: tuple[Array, Array]
    unrest: Array
    #: Which events have enough data to be placed, and the typical distance of each one's stations.
    placed: Array
    station_km: Array
    #: The covariance of the region's position, under the errors that a single location assumes.
    bias: Array
    learned: Learned | None
    calibration: pd.DataFrame
    convergence: pd.DataFrame
    warnings: list[str]

    @cached_property
    def unlearned(self) -> Array:
        """The share of each event's weight that lies in readings without learned 3-D velocities."""
        rows, event, count = self.readings.rows, self.readings.row_event, len(self.placed)
        velocities = self.learned.velocities if self.learned else None
        traced = is_traced(velocities.field if velocities and velocities.is_3d else None, rows)
        total = np.bincount(event, rows["precision"], count)
        return np.asarray(1 - np.bincount(event, rows["precision"] * traced, count) / (total + 1e-300))

    @cached_property
    def inflation(self) -> Array:
        """The factor on each event's inherited errors."""
        rows, event, count = self.readings.rows, self.readings.row_event, len(self.placed)
        used = rows["precision"] > 0
        sine, cosine = (np.bincount(event, used * rows[name], count) for name in ("sin_azimuth", "cos_azimuth"))
        one_sided = (sine**2 + cosine**2) / np.bincount(event, used, count).clip(min=1) ** 2
        return np.asarray(1 + (1 - self.unlearned) * (_INSIDE_FACTOR - 1 + _ONE_SIDED_FACTOR * one_sided))

    @classmethod
    def of(
        cls, region: Cluster, readings: Readings, parts: Sequence[tuple[Array, Placement]], *rest: object
    ) -> JointSolution:
        """From the placements of some events after others, each with the positions of its events."""
        order = np.argsort(np.concatenate([events for events, _ in parts]))
        columns = [(*part[:5], *part.bounds_km, part.unrest) for _, part in parts]
        *arrays, top, bottom, unrest = (np.concatenate(column)[order] for column in zip(*columns, strict=True))
        return cls(region, readings, *arrays, (top, bottom), unrest, *rest)  # type: ignore[arg-type,call-arg]


def _squared(errors: Array) -> Array:
    return errors @ np.swapaxes(errors, -1, -2)


def _distortion(solution: JointSolution, events: Array, centre: Array, settings: Settings) -> Array:
    """The covariance that the model's errors add to the events' distances from `centre`, and that no residual shows.

    The model's bias changes from place to place. And a wrong speed at the source stretches or shrinks everything.
    """
    offsets, station_km = (
        offsets_between(centre, solution.hypocentres[events]) * [1, 1, 1, 0],
        solution.station_km[events],
    )
    shares = in_python(uncorrected_share)(np.linalg.norm(offsets, axis=1), station_km)
    scale_error = settings.errors.model_scale * P_SPEED_ERROR / np.hypot(1, station_km / _SCALE_KNOWN_KM)
    distortion = shares[:, None, None] ** 2 * solution.bias + _squared((offsets * scale_error[:, None])[:, :, None])
    return distortion * solution.unlearned[events, None, None].clip(min=_LEFT_BY_LEARNING) ** 2


def _middle(solution: JointSolution) -> Array:
    """The centroid of the events that the station terms were learned from."""
    if not (solution.learned and solution.learned.terms):
        return centroid_of(solution.hypocentres[solution.placed])
    positions = solution.learned.terms.positions_km
    depth_km = RADIUS_KM - np.median(np.linalg.norm(positions, axis=1))
    return np.array([*angles_of(positions.mean(axis=0)), depth_km, 0.0])


def _within_cluster(solution: JointSolution, events: Array, settings: Settings) -> tuple[Array, Array]:
    """The covariance of each of a cluster's events relative to its centroid, and that of the centroid."""
    weights = centroid_weights(solution.conditional[events])[:, None, None]
    own_errors, inherited = solution.own_errors[events], solution.inherited[events]
    centroid = (weights * (own_errors + inherited)).sum(axis=0)
    factor = solution.inflation[events, None, None]
    relative = (1 - weights) ** 2 * solution.own[events] + factor**2 * _squared(
        inherited + weights * own_errors - centroid
    )
    centroid *= np.median(factor)
    return relative + _distortion(solution, events, centroid_of(solution.hypocentres[events]), settings), _squared(
        centroid
    )


def _presses_on_limit(solution: JointSolution, covariance: Array) -> Array:
    """Which events lie at a bound on depth, unless their picks would take them less than their 90% error beyond it."""
    rows, event, count = solution.readings.rows, solution.readings.row_event, len(covariance)
    at_bound = np.abs(np.array(solution.bounds_km) - solution.hypocentres[:, DOWN]).min(axis=0) < _AT_BOUND_KM
    used = np.flatnonzero(at_bound[event] & (rows["precision"] > 0))
    pull = sum_by(event[used], rows["gradient"][used] * (rows["precision"] * rows["residual"])[used, None], count)
    beyond_km = np.abs((solution.conditional[:, DOWN] * pull).sum(axis=1))
    return np.asarray(at_bound & ((beyond_km > interval(covariance, DOWN)) | ~pull.any(axis=1)))


def conclude(solution: JointSolution, settings: Settings, unplaced: str) -> Relocation:
    """`unplaced` is the reason given for an event that could not be placed."""
    hypocentres, readings, placed = solution.hypocentres, solution.readings, solution.placed
    cluster_ids, known = solution.region.origins.cluster_id, solution.calibration
    is_known, is_tied = (readings.event_ids.isin(ids) for ids in (known.event_id, known.event_id[known.used]))
    absolute = solution.own + np.where(is_tied, 1, solution.inflation**2)[:, None, None] * _squared(solution.inherited)
    loose = np.flatnonzero(placed & ~is_tied)
    wander = solution.learned.wander if solution.learned else 0
    absolute[loose] += _distortion(solution, loose, _middle(solution), settings) + wander

    relative, covariances, summaries = np.full(absolute.shape, np.nan), {}, {}
    for name in cluster_ids[placed].dropna().unique():
        members = (cluster_ids == name).to_numpy()
        events = np.flatnonzero(members & placed)
        relative[events], centroid = _within_cluster(solution, events, settings)
        covariances[name] = centroid + wander
        summaries[name] = {"n_calibration": int((members & is_tied).sum())}

    free = np.isnan(solution.region.held_depths_km(settings)) & (settings.depth.fixed_km is None)
    resolved = np.sqrt(absolute[:, DOWN, DOWN]) < 0.5 * (settings.depth.prior_width_km + 0.1 * hypocentres[:, DOWN])
    at_limit = _presses_on_limit(solution, absolute)
    marks = {flags.DEPTH_AT_LIMIT: at_limit & free & ~is_tied, flags.NOT_CONVERGED: solution.unrest > _RESTLESS}
    marks[flags.AMBIGUOUS] = ambiguous = flags.has_flag(solution.region.origins["flags"], flags.AMBIGUOUS).to_numpy()
    # Station terms do not tell an epicentre from its mirror image, so such an event keeps the ellipse that spans both.
    absolute[ambiguous] += solution.region.single_covariances()[ambiguous]
    readings.rows["correction"] += readings.rows["earth_s"]
    readings.rows["earth_s"] = 0
    locations = tabulate(
        readings,
        hypocentres,
        absolute,
        np.where(placed, LOCATED, unplaced).astype(object),
        **relative_columns(relative),
        depth_type=np.where(free, np.where(resolved, "free", "prior"), "fixed"),
        calibration=is_known,
        cluster_id=cluster_ids.array,
        flags=flag_column(**marks),
    )
    tables = {
        "convergence": pd.DataFrame({"cluster_id": list(covariances)}).merge(solution.convergence, "cross"),
        "calibration": known.assign(cluster_id=cluster_ids.array[readings.event_ids.get_indexer(known.event_id)]),
    }
    return Relocation(locations, covariances, summaries, [*contradictions(known), *solution.warnings], tables)
