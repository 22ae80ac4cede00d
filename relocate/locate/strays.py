"""Keep the picks of another earthquake from replacing the event that the bulletin reports."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import phases
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.event import linearise
from relocate.locate.problem import Problem, no_corrections, options_of
from relocate.locate.readings import GROSS_ERROR_S, prepare
from relocate.locate.results import LOCATED, Locations, hypocentres_of, tabulate
from relocate.traveltime.model import EarthModel

#: A pick belongs to an origin if its residual is within this many of its errors, plus what the origin's error adds.
_BELONGS, _ORIGIN_ERROR_S = 4.0, 1.5
#: So many picks could be those of an earthquake. Fewer count only if they are minutes away from all the others.
_ENOUGH, _FEWEST, _UNRELATED_S = 4, 2, 300.0
_CRUSTAL_KM_S, _TYPICAL_DEPTH_KM = 6.0, 10.0


@dataclass(frozen=True)
class Strays:
    """`starts` holds the reported origins, with one row for each event."""

    starts: pd.DataFrame
    picks: pd.DataFrame
    stations: pd.DataFrame
    model: EarthModel
    settings: Settings

    def set_aside(self, found: Locations, locate: Callable[[pd.DataFrame, pd.DataFrame], Locations]) -> Locations:
        """`found`, with the events located again whose solution ignores the picks that fit their reported origin.

        A reported origin that is merely wrong has no such picks: whichever fit it by chance fit the solution too.
        """
        starts, origins = self.starts.reset_index(drop=True), found.origins
        starts = starts.assign(time=pd.to_datetime(starts.time, utc=True))
        starts = starts.fillna({"latitude": origins.latitude, "longitude": origins.longitude})
        later_s = (origins.time - starts.time).dt.total_seconds().abs()
        moved_km = geodesy.distance_azimuth(starts.latitude, starts.longitude, origins.latitude, origins.longitude)[0]
        error_s = np.minimum(origins.smaj_km / _CRUSTAL_KM_S, 2 * _ORIGIN_ERROR_S)
        agrees = later_s + moved_km / _CRUSTAL_KM_S < 2 * (_ORIGIN_ERROR_S + error_s)
        starts = starts[~agrees & starts.time.notna() & starts.latitude.notna()]
        picks = self.picks.reset_index(drop=True)
        picks = picks[picks.event_id.isin(starts.event_id)]
        if picks.empty:
            return found

        belongs, arrivals = self._belonging(starts, picks), found.arrivals.loc[picks.index]
        named = (belongs == 1) & (picks.phase.fillna("").map(phases.interpret) != phases.UNNAMED).to_numpy()
        fitted = (arrivals.residual_s.abs() < _BELONGS * arrivals.error_s).to_numpy()
        event = pd.Index(starts.event_id).get_indexer(picks.event_id)
        support, explained, others = (
            np.bincount(event, chosen, len(starts)) for chosen in (named, named & fitted, belongs == 0)
        )
        unrelated = (later_s[starts.index] > _UNRELATED_S).to_numpy()
        outvoted = (support >= np.where(unrelated, _FEWEST, _ENOUGH)) & (explained <= support / 2) & (others > 0)
        if not outvoted.any():
            return found

        starts, picks = (
            self.starts.iloc[starts.index[outvoted]].set_axis(starts.index[outvoted]),
            picks[outvoted[event]],
        )
        better = locate(starts, picks.assign(stray=belongs[outvoted[event]] == 0))
        # The new solution is a better judge of the picks than the reported origin was.
        again = self._belonging(better.origins, picks)
        belongs = np.where(
            picks.event_id.isin(better.origins.dropna(subset="time").event_id), again, belongs[outvoted[event]]
        )
        better = locate(starts, picks.assign(stray=belongs == 0))
        keep = (better.origins.status == LOCATED).to_numpy() | unrelated[outvoted]
        kept_picks = picks.event_id.isin(starts.event_id[keep])
        return found.replaced(
            better.origins.set_axis(starts.index)[keep], better.arrivals.set_axis(picks.index)[kept_picks]
        )

    def _belonging(self, origins: pd.DataFrame, picks: pd.DataFrame) -> Array:
        """For each pick: 1 if it fits its event's origin, 0 if it does not, and NaN if it cannot be predicted."""
        origins = origins.fillna({"latitude": 0.0, "longitude": 0.0, "depth_km": _TYPICAL_DEPTH_KM})
        travel_s = (picks.time - picks.event_id.map(origins.set_index("event_id").time)).dt.total_seconds()
        far = (travel_s.abs() > GROSS_ERROR_S).to_numpy()
        data = self.settings.data.model_copy(update={"differences": False})
        readings = prepare(pd.Index(origins.event_id), picks.assign(stray=far), self.stations, data)
        hypocentres = np.nan_to_num(hypocentres_of(origins, readings.epochs))
        problem = Problem(self.model, options_of(self.settings), no_corrections())
        linearise(problem, readings.rows, readings.offsets, hypocentres, True)
        status = np.full(len(origins), LOCATED, object)
        arrivals = tabulate(readings, hypocentres, np.zeros((len(origins), 4, 4)), status).arrivals
        fits = arrivals.residual_s.abs() < _BELONGS * arrivals.error_s + _ORIGIN_ERROR_S
        return np.where(far, 0.0, fits.astype(float).where(arrivals.residual_s.notna()))
