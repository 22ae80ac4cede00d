"""An event that a relative method cannot place, or places far worse, keeps its single location."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.geodesy import KM_PER_DEGREE, Array
from relocate.locate.results import LOCATED, UNSHARED_REASON, Locations
from relocate.relative.linear import reach_km
from relocate.robust import FREEDOM, student_cost

FITS_WORSE = "the relocation fits its picks far worse than its single location does"
UNBOUNDED = "its error in the relocation would be too large to be estimated"
#: A fit is far worse if the typical pick is less likely by this much, as twice a logarithm. That is the difference
#: between fitting exactly and missing by 2.6 standard errors.
_FAR_WORSE = 5.0
#: A pick whose phase does not exist at the new place counts as missing by this many standard errors.
_NO_PHASE_ERRORS = 5.0


def joined_notes(first: pd.Series, second: pd.Series) -> pd.Series:
    first = first.astype("str")
    second = second.astype("str")
    return (first + "; " + second).fillna(first).fillna(second)


def with_fallback(found: Locations, single: Locations) -> Locations:
    """`found` has an origin for each of the `single` ones, and an arrival for each of theirs or none at all.

    Where the single location is kept, its note gives the reason.
    """
    origins, arrivals = found
    status = origins.status
    if len(arrivals):
        status = status.mask((status == LOCATED) & _fits_far_worse(found, single), FITS_WORSE)
        status = status.mask((status == LOCATED) & _is_unbounded(found, single), UNBOUNDED)
    placed = status == LOCATED
    origins = origins.assign(relocated=placed, cluster_id=single.origins.cluster_id)
    if placed.all():
        return Locations(origins, arrivals)
    kept = single.origins[~placed]
    kept = kept.assign(note=joined_notes(status[~placed], kept.note))
    kept.loc[kept.status != LOCATED, list(schemas.HYPOCENTRE)] = None  # it only had a starting origin
    earlier = single.arrivals[single.arrivals.event_id.isin(kept.event_id)]
    return Locations(
        pd.concat([origins[placed], kept]).sort_index(),
        pd.concat([arrivals[~arrivals.event_id.isin(kept.event_id)], earlier]).sort_index(),
    )


def _is_unbounded(found: Locations, single: Locations) -> pd.Series:
    """A linear error that reaches past the stations means nothing, and neither does the step that the event has taken.

    Where the single location's error does, its misfit is a long valley. A linear error can then be believed only if
    it lies within the range over which travel times are straight.
    """
    distances = found.arrivals.groupby("event_id").distance_deg
    farthest_km = found.origins.event_id.map(distances.max()) * KM_PER_DEGREE
    straight_km = reach_km(found.origins.event_id.map(distances.median()).to_numpy(float) * KM_PER_DEGREE)
    in_valley = single.origins.smaj_km.to_numpy() > farthest_km
    return found.origins.smaj_km > np.where(in_valley, straight_km, farthest_km)


def _fits_far_worse(found: Locations, single: Locations) -> Array:
    """By event. The picks that the single location used are judged by the errors that it gave them, so a method cannot
    hide a poor fit by rejecting picks or by widening their errors. Ground truth is where it is, whatever the fit."""
    used = single.arrivals.used.to_numpy(bool) & found.arrivals.reason.ne(UNSHARED_REASON).to_numpy()
    error_s = single.arrivals.error_s.to_numpy(float)[used]

    def cost(arrivals: pd.DataFrame) -> Array:
        surprise = np.nan_to_num(arrivals.residual_s.to_numpy(float)[used] / error_s, nan=_NO_PHASE_ERRORS)
        return np.asarray(student_cost(surprise**2, FREEDOM))

    event = pd.Index(found.origins.event_id).get_indexer(single.arrivals.event_id[used])
    count = len(found.origins)
    worse = np.bincount(event, cost(found.arrivals) - cost(single.arrivals), count)
    return (worse > _FAR_WORSE * np.bincount(event, minlength=count)) & ~found.origins.calibration.eq(True).to_numpy()
