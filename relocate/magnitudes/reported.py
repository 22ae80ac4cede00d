"""The bulletin's own magnitudes, as a check on ours."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.magnitudes.scales import scale_of

_KEYS = ["event_id", "magnitude_type"]
#: How far an agency's formula usually lies from the standard one, and one scale from another.
_OF_A_FORMULA = 0.1
_OF_ANOTHER_SCALE = 0.5
#: No formula and no location explains a larger difference.
GROSS = 1.0


def independent(reported: pd.DataFrame) -> pd.DataFrame:
    """Of `catalog/magnitudes`, with our names for the scales. Left out are those of an earlier run, which would only
    confirm themselves, and zeros, which programs write where they have no magnitude."""
    ours = reported.author.astype("str").fillna("").str.fullmatch(r"relocate( .*)?")
    theirs = reported[~ours & (reported.magnitude != 0)]
    return theirs[["event_id", "magnitude"]].assign(magnitude_type=scale_of(theirs.magnitude_type))


def on_the_same_scale(rows: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """For each row's event and scale, the `median` and the standard deviation `std` of the `independent` ones."""
    found = theirs.groupby(_KEYS).magnitude.agg(["median", "std"])
    return found.reindex(pd.MultiIndex.from_frame(rows[_KEYS])).set_axis(rows.index)


def with_references(readings: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """With the magnitude that the bulletin expects of each amplitude as its `reference`, and a `reference_error`.

    That is its station magnitude, or else its event's on the same scale, or else its event's on any.
    """
    own = readings.station_magnitude.where(readings.station_magnitude != 0)
    same = on_the_same_scale(readings, theirs)
    other = readings.event_id.map(theirs.groupby("event_id").magnitude.median()).astype(float)
    errors = [_OF_A_FORMULA, np.hypot(_OF_A_FORMULA, same["std"].fillna(0))]
    return readings.assign(
        reference=own.fillna(same["median"]).fillna(other),
        reference_error=np.select([own.notna(), same["median"].notna()], errors, _OF_ANOTHER_SCALE),
    )


def contradicted(events: pd.DataFrame, theirs: pd.DataFrame) -> pd.Series:
    """Whether each of our magnitudes is grossly unlike all the event's others: on its scale, or else on any."""
    pairs = events[[*_KEYS, "magnitude"]].reset_index().merge(theirs, on="event_id", suffixes=("", "_theirs"))
    apart = (pairs.magnitude - pairs.magnitude_theirs).abs()
    on_its_scale = apart.where(pairs.magnitude_type == pairs.magnitude_type_theirs)
    least = on_its_scale.groupby(pairs["index"]).min().fillna(apart.groupby(pairs["index"]).min())
    return least.reindex(events.index) > GROSS
