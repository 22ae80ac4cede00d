"""The outcome of a joint method, and its tables."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from relocate.catalog import flags
from relocate.compiled import in_python
from relocate.config import Errors, Settings
from relocate.earth.forward import is_traced
from relocate.geodesy import RADIUS_KM, Array
from relocate.locate.errors import depth_prior
from relocate.locate.errors.ellipse import CHI_SQUARE_90, interval
from relocate.locate.errors.sizes import P_SPEED_ERROR, uncorrected_share
from relocate.locate.event import find_ground_doubt
from relocate.locate.guesses import sum_by
from relocate.locate.problem import DOWN, Options, options_of
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED, angles_of, flag_column, tabulate
from relocate.relative.calibration import contradictions
from relocate.relative.cluster import Cluster, Relocation, centroid_of, offsets_between, relative_columns
from relocate.relative.joint.earth import Earth
from relocate.relative.joint.placement import Positions
from relocate.relative.linear import centroid_weights

#: Rays to stations beyond this distance have better known slownesses.
_SCALE_KNOWN_KM = 800.0
#: An event that still wants to move by this many of its standard errors has not converged.
_RESTLESS = 3.0
_AT_BOUND_KM = 0.02
#: The prior decides a depth if more than this share of what is known of it comes from there.
_PRIOR_DECIDES = 0.3


@dataclass(frozen=True)
class JointSolution(Positions):
    """The rows of `readings` are left evaluated at the solution, with their corrections, weights and errors."""

    region: Cluster
    readings: Readings
    #: Which events have enough data to be placed, and the typical distance of each one's stations.
    placed: Array
    station_km: Array
    earth: Earth
    calibration: pd.DataFrame
    convergence: pd.DataFrame
    warnings: list[str]

    @cached_property
    def unlearned(self) -> Array:
        """The share of each event's weight that lies in readings without learned 3-D velocities."""
        rows = self.readings.rows
        event = self.readings.row_event
        count = len(self.placed)
        velocities = self.earth.velocities
        traced = is_traced(self.earth.box if velocities and velocities.is_3d else None, rows)
        total = np.bincount(event, rows["precision"], count)
        return np.asarray(1 - np.bincount(event, rows["precision"] * traced, count) / (total + 1e-300))


def _squared(errors: Array) -> Array:
    return errors @ np.swapaxes(errors, -1, -2)


def _distortion(solution: JointSolution, events: Array, centre: Array, errors: Errors) -> Array:
    """The covariance that the model's errors add to the events' distances from `centre`, and that no residual shows.

    The model's bias changes from place to place. And a wrong speed at the source stretches or shrinks everything.
    """
    offsets = offsets_between(centre, solution.hypocentres[events]) * [1, 1, 1, 0]
    station_km = solution.station_km[events]
    scale = float(np.median(solution.readings.rows["scale"])) if len(solution.readings.rows) else 1.0
    shares = in_python(uncorrected_share)(np.linalg.norm(offsets, axis=1) / scale, station_km / scale)
    scale_error = P_SPEED_ERROR / np.hypot(1, station_km / _SCALE_KNOWN_KM)
    stretch = _squared((offsets * scale_error[:, None])[:, :, None])
    unlearned = solution.unlearned[events, None, None]
    in_model = errors.model_scale**2 * (shares[:, None, None] ** 2 * solution.earth.bias + stretch)
    # In learned velocities, the bias is what the inversion leaves of it. The speed at the source is known less well
    # than the mean along a ray, so its variance falls only in step with the unexplained share.
    bias = _squared(solution.inherited[events, :, :-1].mean(axis=0))
    in_earth = shares[:, None, None] ** 2 * bias + solution.earth.unexplained_share * stretch
    return np.asarray(unlearned * in_model + (1 - unlearned) * in_earth)


def _middle(solution: JointSolution) -> Array:
    """The centroid of the events that were inverted."""
    if solution.earth.terms is None:
        return centroid_of(solution.hypocentres[solution.placed])
    positions = solution.earth.terms.positions_km
    depth_km = RADIUS_KM - np.median(np.linalg.norm(positions, axis=1))
    return np.array([*angles_of(positions.mean(axis=0)), depth_km, 0.0])


def _within_cluster(solution: JointSolution, events: Array, errors: Errors) -> tuple[Array, Array]:
    """The covariance of each of a cluster's events relative to its centroid, and that of the centroid."""
    weights = centroid_weights(solution.conditional[events])[:, None, None]
    own = solution.own[events]
    inherited = solution.inherited[events]
    own_mean = (weights**2 * own).sum(axis=0)
    inherited_mean = (weights * inherited).sum(axis=0)
    relative = (1 - 2 * weights) * own + own_mean + _squared(inherited - inherited_mean)
    relative += _distortion(solution, events, centroid_of(solution.hypocentres[events]), errors)
    return relative, own_mean + _squared(inherited_mean)


def _presses_on_limit(solution: JointSolution, covariance: Array) -> Array:
    """Which events lie at a bound on depth, unless their picks would take them less than their 90% error beyond it."""
    rows = solution.readings.rows
    event = solution.readings.row_event
    count = len(covariance)
    at_bound = (
        np.abs(np.array([solution.top_km, solution.bottom_km]) - solution.hypocentres[:, DOWN]).min(axis=0)
        < _AT_BOUND_KM
    )
    used = np.flatnonzero(at_bound[event] & (rows["precision"] > 0))
    pull = sum_by(event[used], rows["gradient"][used] * (rows["precision"] * rows["residual"])[used, None], count)
    beyond_km = np.abs((solution.conditional[:, DOWN] * pull).sum(axis=1))
    return np.asarray(at_bound & ((beyond_km > interval(covariance, DOWN)) | ~pull.any(axis=1)))


def _ground_variance(solution: JointSolution, covariance: Array, options: Options) -> Array:
    """An event whose error reaches a ground that was only guessed may lie as high as the ground could be."""
    readings = solution.readings
    doubt_km = np.zeros(len(covariance))
    find_ground_doubt(options, readings.rows, readings.offsets, doubt_km)
    reaches = solution.hypocentres[:, DOWN] - solution.top_km < interval(covariance, DOWN)
    return np.where(reaches, doubt_km**2 / CHI_SQUARE_90[1], 0)


def conclude(solution: JointSolution, settings: Settings, unplaced: str) -> Relocation:
    """`unplaced` is the reason given for an event that could not be placed."""
    hypocentres = solution.hypocentres
    readings = solution.readings
    placed = solution.placed
    cluster_ids = solution.region.origins.cluster_id
    known = solution.calibration
    is_known, is_tied = (readings.event_ids.isin(ids) for ids in (known.event_id, known.event_id[known.used]))
    absolute = solution.own + _squared(solution.inherited)
    loose = np.flatnonzero(placed & ~is_tied)
    absolute[loose] += _distortion(solution, loose, _middle(solution), settings.errors)

    relative = np.full(absolute.shape, np.nan)
    covariances = {}
    summaries = {}
    for name in cluster_ids[placed].dropna().unique():
        members = (cluster_ids == name).to_numpy()
        events = np.flatnonzero(members & placed)
        relative[events], centroid = _within_cluster(solution, events, settings.errors)
        covariances[name] = centroid
        summaries[name] = {"n_calibration": int((members & is_tied).sum())}

    free = np.isnan(solution.region.held_depths_km(settings.depth))
    absolute[free & ~is_tied, DOWN, DOWN] += _ground_variance(solution, absolute, options_of(settings))[free & ~is_tied]
    prior_width_km = depth_prior.width_km(settings.depth.prior_width_km, hypocentres[:, DOWN])
    resolved = np.sqrt(absolute[:, DOWN, DOWN]) < prior_width_km / 2
    resolved &= solution.prior_share < _PRIOR_DECIDES
    at_limit = _presses_on_limit(solution, absolute)
    marks = {flags.DEPTH_AT_LIMIT: at_limit & free & ~is_tied, flags.NOT_CONVERGED: solution.unrest > _RESTLESS}
    marks[flags.AMBIGUOUS] = ambiguous = flags.has_flag(solution.region.origins["flags"], flags.AMBIGUOUS).to_numpy()
    # Station terms do not tell an epicentre from its mirror image, so such an event keeps the ellipse that spans both.
    absolute[ambiguous] += solution.region.single_covariances()[ambiguous]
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
