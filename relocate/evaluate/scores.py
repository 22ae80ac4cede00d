"""How far locations lie from reference events, and how often their ellipses hold them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cache

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import schemas
from relocate.geodesy import Array

_AXES = ("east_km", "north_km", "down_km", "time_s")
MISLOCATIONS = schemas.schema(
    method=schemas.TEXT,
    event_id=schemas.TEXT,
    status=schemas.TEXT,
    calibration=schemas.FLAG,
    **schemas.reals(*_AXES, "epicentre_km", *(f"relative_{name}" for name in (*_AXES, "epicentre_km"))),
    **schemas.ELLIPSE,
    inside=schemas.FLAG,
    inside_with_reference=schemas.FLAG,
    **schemas.reals("gt_km", "gap_deg", "n_stations"),
)
#: For each way of grouping the references: its column, the upper edges of the groups, and their names.
_GROUPS: dict[str, tuple[str, list[float], list[str]]] = {
    "GT level": ("gt_km", [0, 1, 2, 5, 10, np.inf], ["GT0", "GT1", "GT2", "GT5", "GT10", "over GT10"]),
    "gap": ("gap_deg", [90, 180, 270, 360], ["to 90°", "90–180°", "180–270°", "over 270°"]),
    "stations": ("n_stations", [9, 29, 99, np.inf], ["under 10", "10–29", "30–99", "100 or more"]),
}


def ellipse_distance(errors: pd.DataFrame, widen_km: float | pd.Series = 0.0) -> pd.Series:
    """Each error as a multiple of its ellipse, to which a circle of `widen_km` is added in quadrature."""
    sine = np.sin(np.radians(errors.strike_deg))
    cosine = np.cos(np.radians(errors.strike_deg))
    along = errors.east_km * sine + errors.north_km * cosine
    across = errors.east_km * cosine - errors.north_km * sine
    return np.hypot(along / np.hypot(errors.smaj_km, widen_km), across / np.hypot(errors.smin_km, widen_km))


@cache
def _none() -> pd.DataFrame:
    return schemas.empty(MISLOCATIONS)


def mislocations(origins: pd.DataFrame, reference: pd.DataFrame, single: pd.DataFrame) -> pd.DataFrame:
    """Location minus reference, for each reference event. All three tables have the catalog's event ids.

    `single` gives each event's cluster, gap and station count, so that every method is grouped alike.
    """
    if reference.empty:
        return _none().copy()
    columns = ["event_id", "status", *schemas.HYPOCENTRE, *schemas.ELLIPSE]
    both = reference.merge(origins[columns], "left", "event_id", suffixes=("_true", ""))
    both = both.merge(single[["event_id", "cluster_id", "gap_deg", "n_stations"]], "left", "event_id")
    both["east_km"], both["north_km"] = geodesy.offset_km(
        both.latitude_true, both.longitude_true, both.latitude, both.longitude
    )
    both["down_km"], both["time_s"] = (
        both.depth_km - both.depth_km_true,
        (both.time - both.time_true).dt.total_seconds(),
    )
    # A shift can be told from an error only where a cluster has three references or more.
    groups = both.groupby("cluster_id")
    enough = groups.east_km.transform("count") >= 3
    for name in _AXES:
        both[f"relative_{name}"] = (both[name] - groups[name].transform("median")).where(enough)
    both["relative_epicentre_km"] = np.hypot(both.relative_east_km, both.relative_north_km)
    return judged(both)


def judged(errors: pd.DataFrame) -> pd.DataFrame:
    """With the length of each error, and whether its ellipse holds it. Null where an origin states no ellipse."""
    distance = ellipse_distance(errors)
    silent = errors.east_km.notna() & distance.isna() & ~(errors.smaj_km == 0)
    return errors.assign(
        epicentre_km=np.hypot(errors.east_km, errors.north_km),
        inside=(distance <= 1).astype("boolean").mask(silent),
        inside_with_reference=(ellipse_distance(errors, errors.gt_km.fillna(0)) <= 1).astype("boolean").mask(silent),
    )


def _level(ordered: Array, lower: int, upper: int) -> list[float]:
    """The mean of two of the sorted values, and its 90% bootstrap interval.

    Nothing need be drawn: a resample's k-th smallest value lies a share Beta(k, n + 1 - k) along the sorted ones.
    """
    from scipy.special import betaincinv  # the report uses this module, and need not pay for SciPy

    count = len(ordered)
    ranks = np.array([lower, upper]) + 1
    bounds = (count * betaincinv(ranks, count + 1 - ranks, [0.05, 0.95])).astype(int)
    return [(ordered[lower] + ordered[upper]) / 2, *ordered[bounds]]


def _spread(name: str, unit: str, errors: pd.Series, failures: int) -> dict[str, float]:
    """The median and 90th percentile of the sizes, with 90% bootstrap intervals. Failures are infinitely far off."""
    sizes = errors.dropna().abs().to_numpy(float)
    values = np.sort(np.concatenate([sizes, np.full(failures if len(sizes) or not name else 0, np.inf)]))
    figures = np.full((2, 3), np.nan)
    if len(values):
        last = len(values) - 1
        tail = int(np.ceil(0.9 * last))
        figures = np.array([_level(values, last // 2, (last + 1) // 2), _level(values, tail, tail)])
    return {
        f"{name}{level}{end}_{unit}": figures[row, column]
        for row, level in enumerate(("median", "p90"))
        for column, end in enumerate(("", "_low", "_high"))
    }


def _share(flags: pd.Series) -> float:
    return float(flags.mean()) if flags.count() else np.nan


def summarise(errors: pd.DataFrame) -> dict[str, float]:
    """The scores of some mislocations. A reference event that was not located counts against every one of them."""
    failures = int(errors.epicentre_km.isna().sum())
    row = {"n_events": len(errors) - failures, **_spread("", "km", errors.epicentre_km, failures)}
    row |= {"coverage": _share(errors.inside), "coverage_with_reference": _share(errors.inside_with_reference)}
    row |= {"n_not_located": failures, **{f"bias_{name}": errors[name].median() for name in _AXES}}
    for name, unit, column in (
        ("depth_", "km", "down_km"),
        ("time_", "s", "time_s"),
        ("relative_", "km", "relative_epicentre_km"),
        ("relative_depth_", "km", "relative_down_km"),
        ("relative_time_", "s", "relative_time_s"),
    ):
        row |= _spread(name, unit, errors[column], failures)
    return row


def breakdown(errors: pd.DataFrame) -> Iterator[dict[str, object]]:
    """`summarise` by GT level, gap and station count."""
    if errors.empty:
        return
    for by, (column, edges, names) in _GROUPS.items():
        groups = pd.cut(errors[column], [-np.inf, *edges], labels=names).cat.add_categories("unknown").fillna("unknown")
        for group, members in errors.groupby(groups, observed=True):
            yield {"by": by, "group": group, **summarise(members)}
