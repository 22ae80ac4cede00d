"""Find the listed stations that are not the ones a bulletin means by their codes: its distances put them far away."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import reported_paths
from relocate.catalog.recovery import Batches, places_of
from relocate.catalog.stations import stations_for
from relocate.geodesy import Array

#: A position is far off if it misses by this share of the distance, within these bounds in degrees. A smaller miss
#: may be the bulletin's fault as well as the list's.
_FAR_SHARE = 0.25
_FAR_DEG = (0.05, 1.0)
#: Two stations keep their separation if it changes by less than this share.
_SAME_SEPARATION = 0.1


def without_reused_codes(listed: pd.DataFrame, batches: Batches) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The entries that stand; and those that most of their paths miss by far, with that `offset_km`.

    Once an entry is gone, another of the same code is judged in its place.
    """
    refuted = [listed[:0].assign(offset_km=np.nan)]
    while len(offsets_km := _far_off(listed, batches())):
        refuted.append(listed.iloc[offsets_km.index].assign(offset_km=offsets_km.to_numpy()))
        listed = listed.drop(index=listed.index[offsets_km.index])
    return listed.reset_index(drop=True), pd.concat(refuted, ignore_index=True)


def _far_off(listed: pd.DataFrame, batches: Iterable[pd.DataFrame]) -> pd.Series:
    """By row of `listed`, the median miss in km of the entries that are far off."""
    numbered = listed.assign(row=np.arange(len(listed)))
    judged = []
    for batch in batches:
        near = stations_for(batch.station.unique(), numbered)
        rows, _, places = places_of(batch, near)
        batch = batch[rows >= 0].assign(row=near.row.to_numpy()[rows[rows >= 0]])
        places = places[rows >= 0]
        miss_deg = reported_paths.misses_deg(batch, places)
        is_far = miss_deg > np.clip(_FAR_SHARE * batch.distance_deg.to_numpy(), *_FAR_DEG)
        evidence = pd.DataFrame({"row": batch.row.array, "far": is_far, "km": miss_deg * geodesy.KM_PER_DEGREE})
        judged.append(evidence[~_from_wrong_origins(batch, places, is_far)])
    if not judged:
        return pd.Series(dtype=float)
    by_row = pd.concat(judged).groupby("row")
    return by_row.km.median()[by_row.far.mean() > 0.5]


def _from_wrong_origins(seen: pd.DataFrame, places: Array, is_far: Array) -> Array:
    """True for the paths of each event that misses its stations because its own origin is wrong, or because the
    whole list is mirrored. The stations that it misses then still lie at the right distances from each other.

    An event that sees a single station cannot tell, and goes with most of the others.
    """
    record = seen.record.to_numpy()
    reported = reported_paths.ends_of(seen)
    far = np.flatnonzero(is_far)[np.argsort(record[is_far], kind="stable")]
    paired = record[far[:-1]] == record[far[1:]]
    first, second = far[:-1][paired], far[1:][paired]
    listed_km, reported_km = (geodesy.separation_km(own[first], own[second]) for own in (places, reported))
    kept = np.abs(listed_km - reported_km) < _SAME_SEPARATION * reported_km + _FAR_DEG[0] * geodesy.KM_PER_DEGREE
    rigid = pd.Series(kept).groupby(record[first]).mean() > 0.5
    by_event = pd.Series(is_far).groupby(record).agg(["size", "mean"])
    wrong = rigid.reindex(by_event.index, fill_value=False) & (by_event["mean"] > 0.5)
    alone = by_event["size"] == 1
    wrong[alone] = alone.all() or wrong[~alone].mean() > 0.5
    return np.asarray(wrong.loc[record], bool)
