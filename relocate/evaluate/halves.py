"""Judge a method without ground truth, by how well its answers from two halves of the stations agree."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import schemas
from relocate.geodesy import Array

_RELATIVE_ELLIPSE = [f"relative_{name}" for name in schemas.ELLIPSE]
#: The columns of the origins that `disagreements` reads.
ORIGIN_COLUMNS = ["event_id", *schemas.HYPOCENTRE, *schemas.ELLIPSE, *_RELATIVE_ELLIPSE, "depth_error_km", "relocated"]
#: Stations at the same place to this many decimals of a degree share their paths, and go into the same half.
_SITE_DECIMALS = 3
#: A cluster's shift can be told from its events' errors only if it has this many.
_FEWEST_IN_CLUSTER = 3


def split_stations(stations: pd.DataFrame, random: np.random.Generator) -> Array:
    """0 or 1 for each row of `latitude`, `longitude` and `n_picks`.

    Sites are paired by their number of picks and a coin parts each pair, so that the halves are about equally strong.
    """
    site = stations[["latitude", "longitude"]].round(_SITE_DECIMALS).groupby(["latitude", "longitude"]).ngroup()
    n_picks = np.bincount(site, stations.n_picks)
    rank = np.argsort(np.lexsort((random.random(len(n_picks)), -n_picks)))
    coins = random.integers(2, size=len(n_picks))
    return np.asarray(((rank + coins[rank // 2]) % 2)[site])


def disagreements(first: pd.DataFrame, second: pd.DataFrame, cluster_ids: pd.Series) -> pd.DataFrame:
    """One row for each event that both halves located. All three arguments have the same events, in one order."""
    apart_km = pd.DataFrame(
        np.column_stack(geodesy.offset_km(first.latitude, first.longitude, second.latitude, second.longitude))
    )
    clusters = apart_km.groupby(pd.factorize(cluster_ids)[0])
    within_km = (apart_km - clusters.transform("median")).where(clusters.transform("count") >= _FEWEST_IN_CLUSTER)
    within_km[cluster_ids.isna().to_numpy()] = np.nan
    down_km = second.depth_km - first.depth_km
    depth_error_km = np.hypot(first.depth_error_km, second.depth_error_km)
    columns = {
        "event_id": first.event_id,
        "relocated": first.relocated & second.relocated,
        "apart_km": np.hypot(apart_km[0], apart_km[1]),
        "depth_km": down_km.abs(),
        "relative_km": np.hypot(within_km[0], within_km[1]),
        "inside": _inside(apart_km.to_numpy(), first, second, list(schemas.ELLIPSE)),
        "depth_inside": (down_km.abs() <= depth_error_km).astype(float).where(depth_error_km > 0),
        "relative_inside": _inside(within_km.to_numpy(), first, second, _RELATIVE_ELLIPSE),
    }
    return pd.DataFrame(columns).dropna(subset="apart_km")


def _inside(offsets_km: Array, first: pd.DataFrame, second: pd.DataFrame, ellipse: Sequence[str]) -> Array:
    """1 where an offset lies within the ellipse of the two errors' sum, 0 where not, and NaN where that is unknown."""
    total = np.zeros((3, len(first)))
    for origins in (first, second):
        major, minor, strike_deg = origins[list(ellipse)].to_numpy(float).T
        sine = np.sin(np.radians(strike_deg))
        cosine = np.cos(np.radians(strike_deg))
        total[0] += (major * sine) ** 2 + (minor * cosine) ** 2
        total[1] += (major**2 - minor**2) * sine * cosine
        total[2] += (major * cosine) ** 2 + (minor * sine) ** 2
    east, north = offsets_km.T
    ee, en, nn = total
    with np.errstate(divide="ignore", invalid="ignore"):
        size = (nn * east**2 - 2 * en * east * north + ee * north**2) / (ee * nn - en**2)
    return np.where(np.isfinite(size), size <= 1, np.nan)


def summarise_halves(pairs: pd.DataFrame) -> dict[str, float]:
    """The scores of one method, from its `disagreements` in each `split`."""
    by_split = pairs.groupby("split").apart_km.median()
    return {
        "median_km": pairs.apart_km.median(),
        "p90_km": pairs.apart_km.quantile(0.9),
        "lowest_median_km": by_split.min(),
        "highest_median_km": by_split.max(),
        "depth_median_km": pairs.depth_km.median(),
        "relative_median_km": pairs.relative_km.median(),
        "coverage": pairs.inside.mean(),
        "depth_coverage": pairs.depth_inside.mean(),
        "relative_coverage": pairs.relative_inside.mean(),
        "n_splits": len(by_split),
        "n_events": pairs.event_id.nunique(),
        "n_pairs": len(pairs),
        "n_relocated_pairs": int(pairs.relocated.sum()),
    }
