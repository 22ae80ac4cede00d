"""The outcome of a joint method, and its tables."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate.catalog import flags
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.errors import depth_prior
from relocate.locate.errors.ellipse import CHI_SQUARE_90, interval
from relocate.locate.errors.joint import JointErrors
from relocate.locate.event import find_ground_doubt
from relocate.locate.hypocentres import hypocentres_of, offsets_between
from relocate.locate.problem import DOWN, Options, options_of
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED, flag_column, tabulate
from relocate.relative.calibration import contradictions
from relocate.relative.cluster import Cluster, Relocation, relative_columns
from relocate.relative.joint.earth import Earth
from relocate.relative.joint.placement import Positions
from relocate.relative.linear import SIGNIFICANT, centroid_weights

#: An event rests on a limit of depth if it lies within this share of its own error from there.
_AT_BOUND = 0.01
#: The prior decides a depth if more than this share of what is known of it comes from there.
_PRIOR_DECIDES = 0.3


@dataclass(frozen=True)
class JointSolution(Positions):
    """The rows of `readings` are left evaluated at the solution, with their corrections, weights and errors."""

    region: Cluster
    readings: Readings
    #: Which events have enough data to be placed.
    placed: Array
    earth: Earth
    calibration: pd.DataFrame
    convergence: pd.DataFrame
    warnings: list[str]


def _within_cluster(solution: JointSolution, events: Array) -> tuple[Array, Array]:
    """The covariance of each of a cluster's events relative to its centroid, and that of the centroid."""
    weights = centroid_weights(solution.conditional[events])[:, None, None]
    own = solution.own[events]
    inherited = solution.inherited[events]
    own_mean = (weights**2 * own).sum(axis=0)
    inherited_mean = (weights * inherited).sum(axis=0)
    departures = inherited - inherited_mean
    relative = (1 - 2 * weights) * own + own_mean + departures @ departures.mT
    return relative, own_mean + inherited_mean @ inherited_mean.T


def _no_wider_than_alone(solution: JointSolution, covariance: Array) -> Array:
    """An epicentre's ellipse is at most that of its single location, grown to reach back there if it has left it.
    Across a wide region the shared errors can exceed that: they ignore how well one event's stations surround it."""
    region = solution.region
    moves = offsets_between(hypocentres_of(region.origins, solution.readings.epochs), solution.hypocentres)[:, :DOWN]
    alone = region.single_covariances()[:, :DOWN, :DOWN]
    beyond = 1 - CHI_SQUARE_90[2] / np.einsum("ei,eij,ej->e", moves, np.linalg.inv(alone), moves).clip(min=1e-9)
    alone = alone + moves[:, :, None] * moves[:, None] * beyond.clip(min=0)[:, None, None] / CHI_SQUARE_90[2]
    joint = covariance[:, :DOWN, :DOWN]
    wider = np.trace(joint, axis1=1, axis2=2) > np.trace(alone, axis1=1, axis2=2)
    change = np.tile(np.eye(4), (len(moves), 1, 1))
    change[wider, :DOWN, :DOWN] = np.linalg.cholesky(alone[wider]) @ np.linalg.inv(np.linalg.cholesky(joint[wider]))
    return np.asarray(change @ covariance @ change.transpose(0, 2, 1))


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
    joint = _no_wider_than_alone(solution, solution.own + solution.inherited @ solution.inherited.mT)
    absolute = joint.copy()

    relative = np.full(absolute.shape, np.nan)
    covariances = {}
    summaries = {}
    for name in cluster_ids[placed].dropna().unique():
        members = (cluster_ids == name).to_numpy()
        events = np.flatnonzero(members & placed)
        relative[events], covariances[name] = _within_cluster(solution, events)
        summaries[name] = {"n_calibration": int((members & is_tied).sum())}

    free = np.isnan(solution.region.held_depths_km(settings.depth))
    absolute[free & ~is_tied, DOWN, DOWN] += _ground_variance(solution, absolute, options_of(settings))[free & ~is_tied]
    prior_width_km = depth_prior.width_km(settings.depth.prior_width_km, hypocentres[:, DOWN])
    resolved = np.sqrt(absolute[:, DOWN, DOWN]) < prior_width_km / 2
    resolved &= solution.prior_share < _PRIOR_DECIDES
    room_km = np.minimum(hypocentres[:, DOWN] - solution.top_km, solution.bottom_km - hypocentres[:, DOWN])
    at_limit = room_km < _AT_BOUND * interval(solution.conditional, DOWN)
    marks = {flags.DEPTH_AT_LIMIT: at_limit & free & ~is_tied, flags.NOT_CONVERGED: solution.last_step > SIGNIFICANT}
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
    errors = JointErrors(readings.event_ids, solution.own + (absolute - joint), solution.inherited)
    return Relocation(locations, covariances, summaries, [*contradictions(known), *solution.warnings], tables, errors)
