"""Name the usual cause when a whole catalog lands far from its reported origins, or fits its readings badly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import flags
from relocate.geodesy import Array

#: The columns of the origins that `coordinate_warnings` reads.
ORIGIN_COLUMNS = ["event_id", "latitude", "longitude", "shift_km", "flags"]

#: What is done to the reported latitude and longitude to undo a mistake, and what the mistake is.
_MISTAKES: list[tuple[Callable[[Array, Array], tuple[Array, Array]], str, str]] = [
    (
        lambda latitude, longitude: (latitude, -longitude),
        "the sign of the longitude reversed",
        "The longitudes of the events or of the stations seem to be west-positive: east must be positive",
    ),
    (
        lambda latitude, longitude: (-latitude, longitude),
        "the sign of the latitude reversed",
        "The latitudes of the events or of the stations seem to be south-positive: north must be positive",
    ),
    (
        lambda latitude, longitude: (-latitude, -longitude),
        "the signs of both latitude and longitude reversed",
        "The events or the stations seem to have lost their signs: south and west must be negative",
    ),
    (
        lambda latitude, longitude: (longitude, latitude),
        "latitude and longitude swapped",
        "Check the order of the two columns, for the events and for the stations",
    ),
]
#: A mistake explains a move if undoing it leaves at most this share of the move.
_SHARE_LEFT = 0.2
#: Chance does not explain this many moves alike. Fewer count only if they are most of the catalog.
_SEVERAL = 3


def coordinate_warnings(origins: pd.DataFrame, reported: pd.DataFrame) -> list[str]:
    """`origins` are the single locations, and `reported` the prime origins.

    Arrival times fit a mirrored network as well as the true one, so they cannot tell which of the two lists is wrong.
    """
    moved = origins[flags.has_flag(origins["flags"], flags.MOVED_FAR)]
    before = reported.drop_duplicates("event_id").set_index("event_id").reindex(moved.event_id)
    places = geodesy.unit_vectors(moved.latitude, moved.longitude)
    compared = origins.shift_km.count()
    left_km = np.array(
        [
            geodesy.separation_km(
                places, geodesy.unit_vectors(*undo(before.latitude.to_numpy(), before.longitude.to_numpy()))
            )
            for undo, _, _ in _MISTAKES
        ]
    )
    fits = left_km < _SHARE_LEFT * moved.shift_km.to_numpy()
    # Near the equator or the prime meridian two mistakes look alike, and the closer one wins.
    best = np.lexsort((np.where(fits, left_km, 0).sum(axis=1), -fits.sum(axis=1)))[0]
    explained = fits[best].sum()
    _, change, advice = _MISTAKES[best]
    if 2 * explained > len(moved) and (explained >= _SEVERAL or 2 * explained > compared):
        return [
            f"{explained} of {compared} events were located about {moved.shift_km[fits[best]].median():.0f} km from "
            f"their reported epicentres, where those would lie with {change}. {advice}"
        ]

    warnings = []
    located = origins.latitude.count()
    if len(moved) >= _SEVERAL and 2 * len(moved) > compared:
        warnings.append(
            f"{len(moved)} of {compared} events were located far from their reported epicentres, by "
            f"{moved.shift_km.median():.0f} km (median). Check the latitudes and longitudes of events and stations"
        )
    poor = flags.has_flag(origins["flags"], flags.POOR_FIT).sum()
    if poor >= _SEVERAL and 2 * poor > located:
        warnings.append(
            f"{poor} of {located} events fit their readings poorly. Check the velocity model, and whether the "
            "stations' latitudes and longitudes are swapped"
        )
    return warnings
