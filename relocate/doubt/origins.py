"""Compare each origin with the reported one and with its own readings, and flag those that deserve a look."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import flags
from relocate.catalog.ids import positions_in
from relocate.geodesy import Array
from relocate.locate.readings import STRAY_REASON
from relocate.locate.verdicts import OUTLIER_REASON, WRONG_MINUTE_REASON
from relocate.sorting import quantiles_by
from relocate.traveltime.predict import LG_KM_S

#: The columns of the reported prime origins that `flag_origins` reads.
REPORTED_COLUMNS = ["event_id", "time", "latitude", "longitude", "smaj_km", "time_error_s", "withdrawn"]
_OUTLIER_REASONS = (OUTLIER_REASON, WRONG_MINUTE_REASON)

#: A shift is doubtful beyond this many times the combined 90% errors of the two origins.
_ERRORS_ALLOWED = 2.0
#: Another model or choice of readings moves an epicentre by up to this share of its stations' median distance,
_NETWORK_SHARE = 0.5
#: within these bounds.
_ORDINARY_SHIFT_KM = (10.0, 100.0)
#: No error excuses shifts larger than these.
_HUGE_SHIFT_KM = 500.0
_HUGE_SHIFT_S = 120.0

#: A reading misses when it is an outlier, or when its residual is this many standard errors.
_MISS_ERRORS = 3.0
#: A fit is poor when this share of the readings miss, besides one: a single bad pick is no fault of the event.
_MISS_SHARE = 0.25


def flag_origins(origins: pd.DataFrame, arrivals: pd.DataFrame, reported: pd.DataFrame) -> pd.DataFrame:
    """`origins` with `shift_km` and `time_shift_s`, and with further codes added to those in its `flags`.

    `arrivals` are those of the same method. `reported` holds `REPORTED_COLUMNS` of the prime origins, for any events.
    `time_shift_s` is the new time minus the reported one. An event that was not located gets neither shifts nor codes.
    """
    before = reported.drop_duplicates("event_id").set_index("event_id").reindex(origins.event_id)
    located = origins.latitude.notna().to_numpy()
    event = positions_in(pd.Index(origins.event_id), arrivals.event_id)

    shift_km = geodesy.separation_km(*(geodesy.unit_vectors(at.latitude, at.longitude) for at in (origins, before)))
    elapsed = origins.time.to_numpy("datetime64[us]") - before.time.to_numpy("datetime64[us]")
    time_shift_s = elapsed / np.timedelta64(1, "s")
    used = arrivals.used.to_numpy(bool, na_value=False)
    distance_km = np.where(used, arrivals.distance_deg.to_numpy(float) * geodesy.KM_PER_DEGREE, np.nan)
    station_km = quantiles_by(event[event >= 0], distance_km[event >= 0], len(origins))
    ordinary_km = np.clip(_NETWORK_SHARE * np.nan_to_num(station_km), *_ORDINARY_SHIFT_KM)
    allowed_km = _allowed(origins.smaj_km, before.smaj_km, ordinary_km, _HUGE_SHIFT_KM)
    allowed_s = _allowed(origins.time_error_s, before.time_error_s, ordinary_km / LG_KM_S, _HUGE_SHIFT_S)

    raised = {
        flags.MOVED_FAR: shift_km > allowed_km,
        flags.TIME_SHIFTED: np.abs(time_shift_s) > allowed_s,
        flags.WITHDRAWN: before.reindex(columns=["withdrawn"]).withdrawn.eq(True).to_numpy(),
        flags.POOR_FIT: _fits_poorly(arrivals, event, used, len(origins)),
        flags.NEAREST_REJECTED: _rejects_nearest(arrivals, event, used, len(origins)),
        flags.STRAY_PICKS: _counts(event, arrivals.reason.eq(STRAY_REASON).to_numpy(), len(origins)) > 0,
    }
    codes = origins["flags"] if "flags" in origins else pd.Series(None, origins.index, dtype="str")
    for code, where in raised.items():
        codes = flags.with_flag(codes, code, where & located)
    return origins.assign(shift_km=shift_km, time_shift_s=time_shift_s, flags=codes)


def _allowed(new_error: pd.Series, reported_error: pd.Series, ordinary: Array, huge: float) -> Array:
    errors = np.hypot(*(error.to_numpy(float, na_value=0.0) for error in (new_error, reported_error)))
    return np.minimum(np.hypot(_ERRORS_ALLOWED * errors, ordinary), huge)


def _outliers(arrivals: pd.DataFrame) -> Array:
    """Readings without a reported phase do not count: bulletins list many that are no onset of anything."""
    named = arrivals.reported_phase.fillna("").ne("").to_numpy()
    return np.asarray(named & arrivals.reason.isin(_OUTLIER_REASONS).to_numpy())


def _rejects_nearest(arrivals: pd.DataFrame, event: Array, used: Array, count: int) -> Array:
    """One station may have a wrong clock. When the nearest two disagree, the solution may be wrong instead."""
    distance = arrivals.distance_deg.to_numpy(float)
    nearest_used = np.full(count + 1, np.inf)
    np.fmin.at(nearest_used, event[used], distance[used])
    nearer = _outliers(arrivals) & (distance < nearest_used[event])
    stations = pd.DataFrame({"event": event[nearer], "station": arrivals.station[nearer].to_numpy()}).drop_duplicates()
    return _counts(stations.event.to_numpy(), np.ones(len(stations), bool), count) > 1


def _fits_poorly(arrivals: pd.DataFrame, event: Array, used: Array, count: int) -> Array:
    """By number, or by weight: many distant readings that fit must not hide that the near ones do not."""
    outlier = _outliers(arrivals)
    judged = (outlier | used) & (event >= 0)
    misses = (outlier | (arrivals.residual_s.abs() > _MISS_ERRORS * arrivals.error_s).to_numpy())[judged]
    event = event[judged]
    poor = np.zeros(count, bool)
    for weight in (np.ones(len(event)), np.nan_to_num(arrivals.error_s.to_numpy(float)[judged] ** -2)):
        excused = np.zeros(count)
        np.maximum.at(excused, event[misses], weight[misses])
        missing = np.bincount(event, weight * misses, count) - excused
        poor |= (missing > 0) & (missing >= _MISS_SHARE * np.bincount(event, weight, count))
    return poor


def _counts(event: Array, chosen: Array, count: int) -> Array:
    return np.bincount(event[chosen & (event >= 0)], minlength=count)
