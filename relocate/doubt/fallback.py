"""An event that a relative method cannot place, or places far worse, keeps its single location."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.ids import positions_in
from relocate.geodesy import KM_PER_DEGREE, Array, separation_km, unit_vectors
from relocate.locate.results import LOCATED, UNSHARED_REASON, Locations
from relocate.relative.clusters import LEAST_WIDTH_KM
from relocate.relative.linear import reach_km
from relocate.robust import FREEDOM, student_cost
from relocate.sorting import quantiles_by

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


def _is_unbounded(found: Locations, single: Locations) -> Array:
    """A linear error that reaches past the stations means nothing, and neither does the step that the event has taken.

    Travel times are straight over a shorter range. Where the single location's error exceeds that, its misfit is a
    long valley, along which a slight pull throws the event far: beyond where its nearest station's times are straight.
    A move within the width of a cluster is no throw, unless it passes the stations. Their distances count from the
    single location.
    """
    event = positions_in(pd.Index(found.origins.event_id), single.arrivals.event_id)
    distance_km = single.arrivals.distance_deg.where(single.arrivals.used).to_numpy(float) * KM_PER_DEGREE
    nearest_km, typical_km, farthest_km = (
        quantiles_by(event, distance_km, len(found.origins), share) for share in (0, 0.5, 1)
    )
    straight_km = reach_km(typical_km)
    before, after = (origins.smaj_km.to_numpy(float) for origins in (single.origins, found.origins))
    moved_km = separation_km(*(unit_vectors(at.latitude, at.longitude) for at in (single.origins, found.origins)))
    leeway_km = np.maximum(reach_km(nearest_km), np.minimum(LEAST_WIDTH_KM, typical_km))
    thrown = (before > straight_km) & (moved_km > leeway_km) & ~found.origins.calibration.eq(True).to_numpy()
    return np.asarray(thrown | (after > np.where(before > farthest_km, straight_km, farthest_km)))


def _fits_far_worse(found: Locations, single: Locations) -> Array:
    """By event. The picks that the single location used are judged by the errors that it gave them, so a method cannot
    hide a poor fit by rejecting picks or by widening their errors. Ground truth is where it is, whatever the fit."""
    used = single.arrivals.used.to_numpy(bool) & found.arrivals.reason.ne(UNSHARED_REASON).to_numpy()
    error_s = single.arrivals.error_s.to_numpy(float)[used]

    def cost(arrivals: pd.DataFrame) -> Array:
        surprise = np.nan_to_num(arrivals.residual_s.to_numpy(float)[used] / error_s, nan=_NO_PHASE_ERRORS)
        return np.asarray(student_cost(surprise**2, FREEDOM))

    event = positions_in(pd.Index(found.origins.event_id), single.arrivals.event_id)[used]
    count = len(found.origins)
    worse = np.bincount(event, cost(found.arrivals) - cost(single.arrivals), count)
    return (worse > _FAR_WORSE * np.bincount(event, minlength=count)) & ~found.origins.calibration.eq(True).to_numpy()
