"""Try an event that lies far above or below its neighbours at their depth too.

Misfit against depth can have a minimum on each side of a step in velocity, or one with a wrong pick at the only near
station and one without it. A descent finds only one of them, which can be kilometres off and have a small linear error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields

import numpy as np
import scipy

from relocate.geodesy import RADIUS_KM, Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.problem import DOWN, ORIGIN
from relocate.locate.results import vectors_of
from relocate.locate.start import RIVAL_COST
from relocate.relative.arrivals import Arrivals
from relocate.relative.cluster import offsets_between
from relocate.relative.joint.placement import Placement
from relocate.relative.joint.priors import DepthPrior
from relocate.robust import FREEDOM, MEDIAN_TO_DEVIATION, REJECT_SCALES, student_cost

_NEIGHBOURS = 9
#: Two depths lie apart if they differ by so many standard deviations.
_APART = 3.0
#: Neighbours that lie more widths of the depths' prior away are in another zone, as a slab is under quarry blasts.
_SAME_ZONE = 2.0

#: Locates the events of some arrivals from some starts.
Locate = Callable[[Arrivals, Array], Placement]


def with_other_depths(
    arrivals: Arrivals, found: Placement, free: Array, depths: DepthPrior, neighbours_km: Array, locate: Locate
) -> Placement:
    """Each `free` event at the more probable of its two depths, given its readings and its neighbours' depths. Unless
    both favour that clearly, its error reaches the other one.

    `neighbours_km` are the Cartesian positions of the inverted events. The rows are left evaluated at the result.
    """
    usual_km, spread_km = _depths_nearby(found.hypocentres, neighbours_km)
    nearby = DepthPrior(usual_km, np.sqrt(found.own[:, DOWN, DOWN] + spread_km**2))
    down_km = usual_km - found.hypocentres[:, DOWN]
    lies_apart = np.abs(down_km) > _APART * nearby.width_km
    tried = np.flatnonzero(free & lies_apart & (np.abs(down_km) < _SAME_ZONE * depths.width_km))
    if not len(tried):
        return found

    own, rows = arrivals.among(tried)
    starts = found.hypocentres[tried]
    starts[:, DOWN] = usual_km[tried]
    starts[:, ORIGIN] -= down_km[tried] * own.median_by_event(found.gradient[rows, DOWN])
    other = locate(own, starts)

    def misfit(residual: Array) -> Array:
        squares = np.minimum((residual / found.scale_s[rows]) ** 2, REJECT_SCALES**2)
        return own.sum_by_event(student_cost(squares, FREEDOM))

    nearby = nearby.among(tried)
    by_readings = misfit(found.residual[rows]) - misfit(other.residual)
    gain = by_readings + nearby.cost(found.hypocentres[tried, DOWN]) - nearby.cost(other.hypocentres[:, DOWN])
    apart = offsets_between(found.hypocentres[tried], other.hypocentres)
    separate = apart[:, DOWN] ** 2 > _APART**2 * np.minimum(found.own[tried, DOWN, DOWN], other.own[:, DOWN, DOWN])
    better = separate & (gain > 0)
    rivals = separate & (gain > -RIVAL_COST) & (by_readings < RIVAL_COST)

    its_rows = better[own.event]
    arrivals.rows[rows[its_rows]] = own.rows[its_rows]
    merged = {field.name: getattr(found, field.name).copy() for field in fields(Placement)}
    for name, values in merged.items():
        if name in found.by_event():
            values[tried[better]] = getattr(other, name)[better]
        else:
            values[rows[its_rows]] = getattr(other, name)[its_rows]
    merged["own"][tried[rivals]] += apart[rivals, :, None] * apart[rivals, None] / CHI_SQUARE_90[1]
    return Placement(**merged)


def _depths_nearby(hypocentres: Array, neighbours_km: Array) -> tuple[Array, Array]:
    """The median depth of the events with the nearest epicentres, and their spread about it."""
    radii_km = np.linalg.norm(neighbours_km, axis=1)
    ranks = list(range(1, min(_NEIGHBOURS, len(radii_km)) + 1))
    nearest = scipy.spatial.KDTree(neighbours_km / radii_km[:, None]).query(vectors_of(hypocentres), ranks)[1]
    depths_km = RADIUS_KM - radii_km[nearest]
    usual_km = np.median(depths_km, axis=1)
    return usual_km, MEDIAN_TO_DEVIATION * np.median(np.abs(depths_km - usual_km[:, None]), axis=1)
