"""From solutions and their rows to the tables of origins and arrivals, for every method."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.phases import INDEX, PHASES
from relocate.compiled import Array
from relocate.locate import problem
from relocate.locate.errors.ellipse import uncertainty_columns
from relocate.locate.hypocentres import hypocentre_columns, vectors_of
from relocate.locate.readings import DUPLICATE_REASON, PICKS_AT_ONCE, Readings
from relocate.locate.verdicts import OUTLIER_REASON, WRONG_MINUTE_REASON

LOCATED = "located"
UNSHARED_REASON = "not shared with the master"
_REASONS = {
    problem.USED: "",
    problem.OUTLIER: OUTLIER_REASON,
    problem.NO_PHASE: "no such phase at this distance",
    problem.DUPLICATE: DUPLICATE_REASON,
    problem.TOO_FAR: "beyond errors.far_km",
    problem.UNCORRECTED: UNSHARED_REASON,
    problem.HELD_BACK: OUTLIER_REASON,
}
#: The columns of each kind of direction's residual, and of the error that it was used with.
DIRECTION_COLUMNS = {
    problem.BACKAZIMUTH: ("backazimuth_residual_deg", "backazimuth_error_deg"),
    problem.SLOWNESS: ("slowness_residual_s_deg", "slowness_error_s_deg"),
}


class Locations(NamedTuple):
    """One origin for each event and one arrival for each pick, as `docs/tables.md` describes them."""

    origins: pd.DataFrame
    arrivals: pd.DataFrame

    def replaced(self, origins: pd.DataFrame, arrivals: pd.DataFrame) -> Locations:
        """With these rows in place of those that have the same index."""
        pairs = zip(self, (origins, arrivals), strict=True)
        return Locations(*(pd.concat([table.drop(rows.index), rows]).sort_index() for table, rows in pairs))


def flag_column(**marks: Array) -> pd.Series:
    """For each event, the codes whose marks it has, joined as in the column `flags`; null for none."""
    codes = np.sum([np.where(mark, f"{code};", "").astype(object) for code, mark in sorted(marks.items())], axis=0)
    return pd.Series(codes, dtype="str").str.rstrip(";").where(codes != "")


def fit_columns(readings: Readings) -> dict[str, Array]:
    """The counts, gaps and RMS of each event, from the rows as last evaluated."""
    rows = readings.rows
    count = len(readings.event_ids)
    used = np.flatnonzero(rows["status"] == problem.USED)
    event = readings.row_event[used]
    timed = rows["kind"][used] <= problem.DIFFERENCE
    first = (np.diff(event, prepend=-1) != 0) | (np.diff(rows["station"][used], prepend=-1) != 0)
    azimuth = np.degrees(np.arctan2(rows["sin_azimuth"][used[first]], rows["cos_azimuth"][used[first]])) % 360
    gap, secondary = geodesy.azimuthal_gaps(event[first], azimuth, count)
    nearest = np.full(count, np.nan)
    np.fmin.at(nearest, event, rows["distance_km"][used])
    n_used = np.bincount(event[timed], minlength=count)
    squares = np.bincount(event[timed], rows["residual"][used[timed]] ** 2, count)
    return {
        "rms_s": np.sqrt(squares / np.where(n_used > 0, n_used, np.nan)),
        "n_picks": np.bincount(readings.pick_event, minlength=count),
        "n_used": n_used,
        "n_stations": np.bincount(event[first], minlength=count),
        "gap_deg": gap,
        "secondary_gap_deg": secondary,
        "nearest_km": nearest,
    }


def tabulate(readings: Readings, hypocentres: Array, covariance: Array, status: Array, **columns: Any) -> Locations:
    """`columns` are further columns of the origins. An event whose `status` is not `LOCATED` gets no figures."""
    located = status == LOCATED
    hypocentres = np.where(located[:, None], hypocentres, np.nan)
    covariance = np.where(located[:, None, None], covariance, np.nan)
    fit = fit_columns(readings)
    for name in set(fit) - {"n_picks"}:
        fit[name] = np.where(located, fit[name], 0 if name.startswith("n_") else np.nan)
    origins = {
        "event_id": readings.event_ids,
        "status": status,
        **hypocentre_columns(hypocentres, readings.epochs),
        **uncertainty_columns(covariance),
        **fit,
        "relocated": False,
        "calibration": False,
    }
    table = schemas.frame(pd.DataFrame(origins | columns), schemas.ORIGINS)
    return Locations(table, _arrivals(readings, hypocentres, located))


def _arrivals(readings: Readings, hypocentres: Array, located: Array) -> pd.DataFrame:
    starts = range(0, max(len(readings.picks), 1), PICKS_AT_ONCE)
    parts = (_some_arrivals(readings, hypocentres, located, slice(at, at + PICKS_AT_ONCE)) for at in starts)
    return pa.concat_tables(parts).to_pandas(use_threads=False)


def takeoff_deg(across: Array, down: Array, depth_km: Array, on_sphere: Array | bool) -> Array:
    """From straight down, for a ray with these slownesses. On a sphere, that across is measured at the surface."""
    at_source = np.where(on_sphere, geodesy.RADIUS_KM / (geodesy.RADIUS_KM - depth_km), 1)
    return np.asarray(np.degrees(np.arctan2(across * at_source, down)))


def takeoff_columns(rows: Array, row: Array, depth_km: Array) -> dict[str, Array]:
    """The direction in which each of these rows' rays leaves its source, against the gradient of its time.

    NaN where `row` is -1, and for Lg, which has no ray.
    """
    gradient = rows["gradient"][row]
    timed_from = np.flatnonzero((rows["kind"][row] == problem.DIFFERENCE) & (row >= 0))
    gradient[timed_from] += rows["gradient"][row[timed_from] - rows["partner"][row[timed_from]]]
    gradient[(row < 0) | (rows["phase"][row] == INDEX["Lg"])] = np.nan
    east, north, down, _ = -gradient.T
    return {
        "takeoff_deg": takeoff_deg(np.hypot(east, north), down, depth_km, rows["on_sphere"][row]),
        "takeoff_azimuth_deg": np.degrees(np.arctan2(east, north)) % 360,
    }


def _some_arrivals(readings: Readings, hypocentres: Array, located: Array, part: slice) -> pa.Table:
    epicentres = vectors_of(hypocentres)
    depths_km = hypocentres[:, problem.DOWN]
    picks = readings.picks.iloc[part]
    rows = readings.rows
    event = readings.pick_event[part]
    rows = rows if len(rows) else np.zeros(1, problem.ROW)
    row = readings.pick_row[part]
    own = readings.pick_reason[part] == ""
    phase = np.where(located[event] & (row >= 0), rows["phase"][row], -1)

    def of_onset(field: str) -> Array:
        return np.where(phase >= 0, rows[field][row], np.nan)

    residual = of_onset("residual") + readings.seconds(part) - of_onset("observed")
    status = rows["status"][row]
    used = own & located[event] & (status == problem.USED)
    reason = np.where(own, np.array([*_REASONS.values()], object)[status], readings.pick_reason[part])
    minutes = np.round(residual / 60)
    reason[own & (status == problem.OUTLIER) & (minutes != 0) & (np.abs(residual - 60 * minutes) < 3)] = (
        WRONG_MINUTE_REASON
    )
    if "held_back" in picks:
        held = own & picks.held_back.notna().to_numpy()
        reason[held] = picks.held_back[held]
    reason[own & ~located[event]] = "event not located"
    reason[used] = None

    east, north = geodesy.project(epicentres[event], readings.station_vectors[readings.pick_station[part]]).T
    arrivals = {
        **{name: picks[name].array for name in ("event_id", "pick_index", "station", "time")},
        "reported_phase": picks.phase.array,
        "phase": pd.Categorical.from_codes(phase, PHASES),
        "distance_deg": np.hypot(east, north) / geodesy.KM_PER_DEGREE,
        "azimuth_deg": np.degrees(np.arctan2(east, north)) % 360,
        "residual_s": residual,
        "correction_s": of_onset("correction") + (picks.delay_s.to_numpy() if "delay_s" in picks else 0),
        "error_s": np.hypot(of_onset("reading_error"), of_onset("model_error")),
        **takeoff_columns(rows, np.where(phase >= 0, row, -1), depths_km[event]),
        "weight": np.where(used, of_onset("robust"), 0),
        "used": used,
        "reason": reason,
    }
    for kind, (residual_name, error_name) in DIRECTION_COLUMNS.items():
        chosen = np.flatnonzero(readings.rows["kind"] == kind)
        at = readings.row_pick[chosen] - part.start
        keep = (
            (at >= 0)
            & (at < len(picks))
            & (rows["status"][chosen] != problem.NO_PHASE)
            & located[readings.row_event[chosen]]
        )
        directions = rows[chosen[keep]]
        arrivals[residual_name], arrivals[error_name] = np.full((2, len(picks)), np.nan)
        arrivals[residual_name][at[keep]] = directions["residual"]
        has_weight = directions["status"] == problem.USED
        arrivals[error_name][at[keep][has_weight]] = directions["reading_error"][has_weight]
    return schemas.conform(arrivals, schemas.ARRIVALS)
