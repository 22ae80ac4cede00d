"""Source-specific station terms: blend the corrections of adjoining clusters, so that a long zone shows no steps.

Each cluster's corrections hold at its centre. Between centres they are interpolated with Shepard's weights, which
depend on position alone, so two events on either side of a seam get the same corrections.
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from relocate.catalog.phases import PHASES
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.ellipse import covariance_of
from relocate.locate.event import linearise
from relocate.locate.guesses import sum_by
from relocate.locate.problem import OUTLIER, USED, Problem, no_corrections, options_of
from relocate.locate.results import Locations, fit_columns, hypocentre_columns, hypocentres_of
from relocate.relative.cluster import Cluster, stepped
from relocate.relative.clusters import positions_km
from relocate.relative.linear import Stepper, block_normals
from relocate.traveltime.model import EarthModel

#: A cluster's corrections fade out at this many of its radii from its centre.
_REACH = 2.0
_FEWEST_SHARED = 8
#: Differences between two clusters' corrections that are smaller than this are taken for noise.
_TRUE_DIFFERENCE_S = 0.1
BLEND_COLUMNS = ("phase", "residual_s", "correction_s", "error_s", "weight", "used")


def adjoining(clusters: pd.DataFrame) -> list[list[int]]:
    """For each row of a `CLUSTERS` table, the positions of the others whose corrections reach any of its events."""
    if clusters.empty:
        return []
    centres, radius = positions_km(clusters), clusters.radius_km.to_numpy()
    nearby = KDTree(centres).query_ball_point(centres, radius + _REACH * radius.max(), return_sorted=True)
    return [
        [j for j in near if j != i and np.linalg.norm(centres[i] - centres[j]) < radius[i] + _REACH * radius[j]]
        for i, near in enumerate(nearby)
    ]


def _influence(terms: pd.DataFrame, positions: Array) -> Array:
    """A cluster's weight at each position. One whose own position is better known, as by calibration, counts more."""
    source = terms[:1].rename(columns=lambda name: name.removeprefix("source_"))
    distance, reach = np.linalg.norm(positions - positions_km(source), axis=1), _REACH * source.radius_km.iloc[0]
    spread = np.trace(covariance_of(source)[0, :2, :2]) + 1e-6
    return (np.maximum(1 - distance / (reach + 1e-6), 0) / (distance + 1e-6)) ** 2 / spread + 1e-30


def _restore(rows: Array, arrivals: pd.DataFrame) -> Array:
    """Give the rows the phases and corrections of their arrivals, and return their weights."""
    codes, names = pd.factorize(arrivals.phase)
    rows["phase"] = phase = np.append(pd.Index(PHASES).get_indexer(names), -1)[codes]
    rows["active"] = np.where(phase >= 0, 1 << phase.clip(min=0), 0)
    rows["correction"], rows["status"] = arrivals.correction_s.fillna(0), np.where(arrivals.used, USED, OUTLIER)
    return np.where(arrivals.used, arrivals.weight / arrivals.error_s**2, 0)


def blend(
    cluster: Cluster, joint: Locations, terms: list[pd.DataFrame], model: EarthModel, settings: Settings
) -> Locations:
    """A cluster's `joint` locations, moved to fit the blended corrections. `terms` has its own first.

    The arrivals are in the order of the cluster's picks, and need only the `BLEND_COLUMNS`.
    """
    readings, origins = cluster.readings(settings), joint.origins
    rows, event, count = readings.rows, readings.row_event, len(origins)
    weight = _restore(rows, joint.arrivals.iloc[readings.row_pick])
    hypocentres = hypocentres_of(origins, readings.epochs)
    problem = Problem(model, options_of(settings), no_corrections())
    linearise(problem, rows, readings.offsets, hypocentres, False)

    own = terms[0].set_index(["station", "phase"])
    numbers = np.full((len(readings.sites) + 1, len(PHASES) + 1), -1)
    numbers[readings.sites.get_indexer(terms[0].station), pd.Index(PHASES).get_indexer(terms[0].phase)] = range(
        len(own)
    )
    term = numbers[rows["station"], rows["phase"]]
    known, gradient = (term >= 0) & (weight > 0), np.ascontiguousarray(rows["gradient"])
    mean_gradient = (
        sum_by(term[known], gradient[known], len(own))
        / np.bincount(term[known], minlength=len(own)).clip(min=1)[:, None]
    )
    positions = positions_km(origins)
    change, total = np.zeros(len(rows)), _influence(terms[0], positions)
    for other in terms[1:]:
        difference = _difference(own, other.set_index(["station", "phase"]).reindex(own.index), mean_gradient)
        if difference is not None:
            influence = _influence(other, positions)
            change += influence[event] * difference[term] * known
            total += influence
    change *= ((origins.relocated & ~origins.calibration).to_numpy() / total)[event]

    stepper = Stepper(count, settings, model.max_depth_km)
    blocks = block_normals(event, gradient, weight, count) + stepper.priors(hypocentres)[0][:, :, None] * np.eye(4)
    steps = np.linalg.solve(blocks, -sum_by(event, gradient * (weight * change)[:, None], count)[:, :, None])[:, :, 0]
    hypocentres = stepper.confine(stepped(hypocentres, steps))
    rows["correction"] += change
    linearise(problem, rows, readings.offsets, hypocentres, False)

    # Only these figures change; the reasons, weights and errors of the inversion stand.
    arrivals, row = joint.arrivals, np.where(origins.relocated.to_numpy()[readings.pick_event], readings.pick_row, -1)
    corrected, moved = (
        np.append(change, 0)[row],
        np.append(change + np.einsum("ij,ij->i", gradient, steps[event]), 0)[row],
    )
    arrivals = arrivals.assign(correction_s=arrivals.correction_s + corrected, residual_s=arrivals.residual_s - moved)
    fit = pd.DataFrame(fit_columns(readings))[["rms_s", "gap_deg", "secondary_gap_deg", "nearest_km"]]
    origins = origins.copy()
    origins.update(fit.assign(**hypocentre_columns(hypocentres, readings.epochs))[origins.relocated])
    return Locations(origins, arrivals)


def _difference(own: pd.DataFrame, other: pd.DataFrame, gradient: Array) -> Array | None:
    """The other cluster's corrections minus our own, for each of our terms.

    Most of it is a shift of one cluster against the other, which holds for the terms that the other lacks as well.
    """
    difference = (other.correction_s - own.correction_s).to_numpy()
    shared = np.isfinite(difference)
    if shared.sum() < _FEWEST_SHARED:
        return None
    variance = (own.error_s**2 + other.error_s**2).to_numpy()[shared] + _TRUE_DIFFERENCE_S**2
    design, values, robust = gradient[shared], difference[shared], np.ones(shared.sum())
    for _ in range(4):
        weighted = design.T * robust / variance
        shift = np.linalg.solve(weighted @ design + np.diag([1e-4, 1e-4, 1e-2, 1e-4]), weighted @ values)
        robust = 5 / (4 + (values - design @ shift) ** 2 / variance)
    result = gradient @ shift
    result[shared] += (values - design @ shift) * _TRUE_DIFFERENCE_S**2 / variance * robust.clip(max=1) ** 0.5
    return result
