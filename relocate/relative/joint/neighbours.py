"""What an event's neighbours say of its depth.

Earthquakes fill a limited range of depths, which many poorly resolved ones show better than any one of them. That
range becomes each event's prior once the Earth is known. During the inversion it would flatten the Earth.

Misfit against depth can also have a minimum on each side of a step in velocity, or with and without a wrong near pick.
A descent finds only one of them, so an event that lies apart is tried at its neighbours' depth too.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, replace

import numpy as np
import scipy

from relocate.geodesy import RADIUS_KM, Array, normalised
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.hypocentres import cartesian_km, offsets_between, vectors_of
from relocate.locate.problem import DOWN, ORIGIN
from relocate.locate.start import RIVAL_COST
from relocate.relative.arrivals import Arrivals
from relocate.relative.joint.earth import StationTerms
from relocate.relative.joint.placement import Placement
from relocate.relative.joint.priors import DepthPrior
from relocate.relative.linear import LOOSE, SIGNIFICANT
from relocate.robust import FREEDOM, REJECT_SCALES, student_cost, student_weight

_NEIGHBOURS = 24
#: Neighbours that lie more widths of the depths' prior away are in another zone, as a slab is under quarry blasts.
_SAME_ZONE = 2.0

#: Locates the events of some arrivals from some starts, with these priors; and whether to trust the starts' depths.
Locate = Callable[[Arrivals, Array, DepthPrior, bool], Placement]


def _nearest(positions_km: Array, vectors: Array, count: int) -> Array:
    """For each unit vector, the Cartesian positions with the nearest epicentres."""
    tree = scipy.spatial.KDTree(normalised(positions_km))
    return np.asarray(tree.query(vectors, list(range(1, min(count, len(positions_km)) + 1)))[1])


def depth_ranges(positions_km: Array, depths_km: Array, variances: Array, widest_km: float) -> Array:
    """Around each position: the usual depth, and the standard deviation of a true depth about it.

    `depths_km` and `variances` are what the picks alone give. The true depths follow a Student-t distribution, whose
    width is averaged over its posterior. So it is narrow only where the picks show that it cannot be wide.
    """
    nearest = _nearest(positions_km, normalised(positions_km), _NEIGHBOURS)
    widths_km = widest_km * np.geomspace(0.003, 1, 16)
    depths_km = depths_km[nearest][:, None]
    squares = variances[nearest][:, None] + widths_km[:, None] ** 2
    usual_km = np.median(RADIUS_KM - np.linalg.norm(positions_km, axis=1)[nearest], axis=1)[:, None]
    for _ in range(4):
        weight = student_weight((depths_km - usual_km[..., None]) ** 2 / squares, FREEDOM) / squares
        usual_km = np.average(np.broadcast_to(depths_km, weight.shape), 2, weight)
    cost = (student_cost((depths_km - usual_km[..., None]) ** 2 / squares, FREEDOM) + np.log(squares)).sum(axis=2)
    cost += np.log(weight.sum(axis=2))
    chance = widths_km * np.exp((cost.min(axis=1, keepdims=True) - cost) / 2)
    variance = np.average(widths_km**2 + 1 / weight.sum(axis=2), 1, chance)
    return np.column_stack([np.average(usual_km, 1, chance), np.sqrt(variance)])


def ranges_of(found: Placement, depths: DepthPrior) -> Array:
    """The `depth_ranges` around events that were located with this prior, whose pull is undone."""
    depths_km = found.hypocentres[:, DOWN]
    of_picks = (1 - found.prior_share).clip(min=1e-3)
    unpulled_km = depths.centre_km + (depths_km - depths.centre_km) / of_picks
    variances = np.where(found.top_km < found.bottom_km, found.own[:, DOWN, DOWN] / of_picks, 1 / LOOSE)
    return depth_ranges(cartesian_km(found.hypocentres), unpulled_km, variances, float(np.median(depths.width_km)))


def among_neighbours(
    arrivals: Arrivals, found: Placement, free: Array, depths: DepthPrior, inverted: StationTerms, locate: Locate
) -> Placement:
    """The `free` events, located again with the depth ranges of the nearest inverted events in place of `depths`.

    The rows are left evaluated at the result.
    """
    nearest = _nearest(inverted.positions_km, vectors_of(found.hypocentres), 1)[:, 0]
    usual_km, spread_km = inverted.depth_ranges[nearest].T
    # This Cauchy distribution pulls at most as hard as the normal one with that spread.
    nearby = DepthPrior(usual_km, np.sqrt(2) * spread_km)
    down_km = usual_km - found.hypocentres[:, DOWN]
    variance = found.own[:, DOWN, DOWN]
    free = free & (nearby.width_km < depths.width_km) & (np.abs(down_km) < _SAME_ZONE * depths.width_km)

    if len(tried := np.flatnonzero(free & (spread_km**2 < SIGNIFICANT**2 * variance))):
        own = arrivals.among(tried)[0]
        other = locate(own, found.hypocentres[tried], nearby.among(tried), False)
        # Poorly resolved depths gather at the steps of a model, and so look more alike than they are. The errors stay.
        other = replace(other, own=found.own[tried], inherited=found.inherited[tried])
        found = _with_those(arrivals, found, tried, own, other, np.ones(len(tried), bool))

    down_km = usual_km - found.hypocentres[:, DOWN]
    if not len(tried := np.flatnonzero(free & (down_km**2 > SIGNIFICANT**2 * (variance + spread_km**2)))):
        return found
    own, rows = arrivals.among(tried)
    nearby = nearby.among(tried)
    starts = found.hypocentres[tried]
    starts[:, DOWN] = usual_km[tried]
    starts[:, ORIGIN] -= down_km[tried] * own.median_by_event(found.gradient[rows, DOWN])
    other = replace(locate(own, starts, nearby, True), inherited=found.inherited[tried])

    def misfit(residual: Array) -> Array:
        squares = np.minimum((residual / found.scale_s[rows]) ** 2, REJECT_SCALES**2)
        return own.sum_by_event(student_cost(squares, FREEDOM))

    by_readings = misfit(found.residual[rows]) - misfit(other.residual)
    gain = by_readings + nearby.cost(found.hypocentres[tried, DOWN]) - nearby.cost(other.hypocentres[:, DOWN])
    apart = offsets_between(found.hypocentres[tried], other.hypocentres)
    separate = (apart[:, DOWN] / SIGNIFICANT) ** 2 > np.minimum(found.own[tried], other.own)[:, DOWN, DOWN]
    found = _with_those(arrivals, found, tried, own, other, separate & (gain > 0))
    # Unless both its readings and its neighbours favour one depth clearly, its error reaches the other.
    rivals = separate & (gain > -RIVAL_COST) & (by_readings < RIVAL_COST)
    found.own[tried[rivals]] += apart[rivals, :, None] * apart[rivals, None] / CHI_SQUARE_90[1]
    return found


def _with_those(
    arrivals: Arrivals, found: Placement, tried: Array, own: Arrivals, other: Placement, taken: Array
) -> Placement:
    """`found`, with the `other` placement of those `tried` events that are `taken`."""
    rows = np.isin(arrivals.event, tried[taken])
    arrivals.rows[rows] = own.rows[taken[own.event]]
    merged = {field.name: getattr(found, field.name).copy() for field in fields(Placement)}
    for name, values in merged.items():
        if name in found.by_event():
            values[tried[taken]] = getattr(other, name)[taken]
        else:
            values[rows] = getattr(other, name)[taken[own.event]]
    return Placement(**merged)
