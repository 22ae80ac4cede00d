"""Notice differential times that are event 2 minus event 1, where event 1 minus event 2 is meant.

From station to station, a pair's measured differences must rise and fall with the differences of its picks, and with
those of its distances. Each pair's mean is removed first, so origin times play no part.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.stations import match_stations
from relocate.doubt.onsets import OTHER_WAVE, P_WAVE, first_onsets, seconds_of, waves_of
from relocate.geodesy import Array
from relocate.locate.problem import CRUSTAL_KM_S
from relocate.traveltime.predict import LG_KM_S

_PAIR = ["event_id_1", "event_id_2"]
#: A correlation decides when it is at least this strong, and this many of its standard errors from zero.
_WEAKEST_CORRELATION = 0.1
_STANDARD_ERRORS = 3.5
#: Whole pairs are passed over until about this many differences are left.
_MOST_DIFFERENCES = 100_000


def sign_warning(
    measured: pd.DataFrame, origins: pd.DataFrame, arrivals: Iterable[pd.DataFrame], stations: pd.DataFrame
) -> str | None:
    """`measured` is a table of `formats.differential`. The picks in `arrivals` decide if they can, else `origins`."""
    measured = _sample(measured)
    for source, expected_s in (
        ("the differences of the picks", lambda: _picked(measured, arrivals)),
        ("the differences predicted from the origins", lambda: _predicted(measured, origins, stations)),
    ):
        correlation = _correlation(measured, expected_s())
        if correlation > 0:
            return None
        if correlation < 0:
            return (
                f"the differential times seem to have the opposite sign: their correlation with {source} is "
                f"{correlation:.2f}. They must be event 1 minus event 2. Until they are, dd's results are wrong"
            )
    return (
        "neither the picks nor the origins can confirm the sign of the differential times. "
        "They must be event 1 minus event 2"
    )


def _sample(measured: pd.DataFrame) -> pd.DataFrame:
    pair = measured.groupby(_PAIR).ngroup()
    measured = measured.assign(pair=pair)[pair % (len(measured) // _MOST_DIFFERENCES + 1) == 0]
    seconds = measured.arrival_time_difference_s.fillna(measured.travel_time_difference_s)
    measured = measured.assign(seconds=seconds, wave=waves_of(measured.phase))
    return measured[(measured.wave != OTHER_WAVE) & (measured.weight != 0)]


def _picked(measured: pd.DataFrame, arrivals: Iterable[pd.DataFrame]) -> Array:
    legs = [measured[[name, "station", "wave"]].rename(columns={name: "event_id"}) for name in _PAIR]
    wanted = pd.concat(legs).drop_duplicates()
    onsets = [first_onsets(table).merge(wanted) for table in arrivals]
    if not onsets:
        return np.full(len(measured), np.nan)
    first, second = (seconds_of(leg.merge(pd.concat(onsets), "left").time) for leg in legs)
    return first - second


def _predicted(measured: pd.DataFrame, origins: pd.DataFrame, stations: pd.DataFrame) -> Array:
    events = [origins.set_index("event_id").reindex(measured[name]) for name in _PAIR]
    row = match_stations(measured[["station"]].assign(network=None, time=events[0].time.array), stations)[0]
    sites = stations.reset_index(drop=True).reindex(row)
    places = geodesy.unit_vectors(sites.latitude, sites.longitude)
    first, second = (
        np.hypot(geodesy.separation_km(places, geodesy.unit_vectors(at.latitude, at.longitude)), at.depth_km.to_numpy())
        for at in events
    )
    return (first - second) / np.where(measured.wave == P_WAVE, CRUSTAL_KM_S, LG_KM_S)


def _correlation(measured: pd.DataFrame, expected_s: Array) -> float:
    """The rank correlation within pairs, or zero if chance could give it."""
    both = measured.assign(expected_s=expected_s).dropna(subset=["seconds", "expected_s"])
    both = both[both.duplicated("pair", keep=False)]
    values = both[["seconds", "expected_s"]]
    ranks = (values - values.groupby(both.pair).transform("mean")).rank()
    if (ranks.nunique() < 2).any():
        return 0.0
    # One pick serves many pairs, so there are no more independent values than picks.
    picks = len(np.unique([pd.util.hash_pandas_object(both[[name, "station", "wave"]], index=False) for name in _PAIR]))
    independent = min(picks, len(both) - both.pair.nunique())
    correlation = float(ranks.seconds.corr(ranks.expected_s))
    return correlation if abs(correlation) >= max(_WEAKEST_CORRELATION, _STANDARD_ERRORS / independent**0.5) else 0.0
