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
from relocate.locate.problem import CRUSTAL_KM_S, DEFAULT_DEPTH_KM, Problem, no_corrections, options_of
from relocate.locate.readings import GROSS_ERROR_S, prepare
from relocate.locate.results import LOCATED, Locations, hypocentres_of, tabulate
from relocate.locate.verdicts import OUTLIER_REASON
from relocate.traveltime.model import EarthModel

#: A pick belongs to an origin if its residual is within this many of its errors, plus what the origin's error adds.
_BELONGS = 4.0
_ORIGIN_ERROR_S = 1.5
#: So many picks could be those of an earthquake. Fewer count only if they are minutes away from all the others.
_ENOUGH = 4
_FEWEST = 2
_UNRELATED_S = 300.0


def _fits(arrivals: pd.DataFrame) -> Array:
    return np.asarray(arrivals.residual_s.abs() < _BELONGS * arrivals.error_s)


def _most(picks: pd.DataFrame, holds: Array, among: Array) -> Array:
    """For each pick, whether something holds for most of its event's picks `among` the chosen."""
    event = pd.factorize(picks.event_id)[0]
    return np.asarray(2 * np.bincount(event, holds & among) > np.bincount(event, among))[event]


def _in_place(found: Locations, starts: pd.DataFrame, picks: pd.DataFrame) -> Locations:
    return Locations(found.origins.set_axis(starts.index), found.arrivals.set_axis(picks.index))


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
        starts = self.starts.reset_index(drop=True)
        origins = found.origins
        starts = starts.assign(time=pd.to_datetime(starts.time, utc=True))
        starts = starts.fillna({"latitude": origins.latitude, "longitude": origins.longitude})
        later_s = (origins.time - starts.time).dt.total_seconds().abs()
        moved_km = geodesy.distance_azimuth(starts.latitude, starts.longitude, origins.latitude, origins.longitude)[0]
        error_s = np.minimum(origins.smaj_km / CRUSTAL_KM_S, 2 * _ORIGIN_ERROR_S)
        agrees = later_s + moved_km / CRUSTAL_KM_S < 2 * (_ORIGIN_ERROR_S + error_s)
        starts = starts[~agrees & starts.time.notna() & starts.latitude.notna()]
        picks = self.picks.reset_index(drop=True)
        picks = picks[picks.event_id.isin(starts.event_id)]
        if picks.empty:
            return found

        belongs = self._belonging(starts, picks)
        arrivals = found.arrivals.loc[picks.index]
        named = (belongs == 1) & (picks.phase.fillna("").map(phases.interpret) != phases.UNNAMED).to_numpy()
        fitted = _fits(arrivals)
        event = pd.Index(starts.event_id).get_indexer(picks.event_id)
        support, explained, others = (
            np.bincount(event, chosen, len(starts)) for chosen in (named, named & fitted, belongs == 0)
        )
        unrelated = (later_s[starts.index] > _UNRELATED_S).to_numpy()
        outvoted = (support >= np.where(unrelated, _FEWEST, _ENOUGH)) & (explained <= support / 2) & (others > 0)
        if not outvoted.any():
            return found

        starts = self.starts.iloc[starts.index[outvoted]].set_axis(starts.index[outvoted])
        picks = picks[outvoted[event]]
        belongs = belongs[outvoted[event]]
        better = _in_place(locate(starts, picks.assign(stray=belongs == 0)), starts, picks)
        # The new solution is a better judge of the picks than the reported origin was, and a better start for all.
        again = self._belonging(better.origins, picks)
        belongs = np.where(picks.event_id.isin(better.origins.dropna(subset="time").event_id), again, belongs)
        restarts = starts.assign(**better.origins[["latitude", "longitude"]].fillna(starts))
        together = _in_place(locate(restarts, picks), starts, picks)
        fits_together = _fits(together.arrivals)
        is_one = _most(picks, fits_together, belongs == 1) & _most(picks, fits_together, belongs == 0)

        # Picks that fit no origin at all, as those of a misplaced station, are no earthquake's.
        is_another = _most(picks, fitted[outvoted[event]], belongs == 0) | picks.event_id.isin(
            starts.event_id[unrelated[outvoted]]
        )
        stray = (belongs == 0) & (is_another | self._is_far(starts, picks))
        held_back = pd.Series(OUTLIER_REASON, picks.index, "str").where((belongs == 0) & ~stray)
        held_back = picks.held_back.fillna(held_back) if "held_back" in picks else held_back
        better = _in_place(locate(starts, picks.assign(stray=stray, held_back=held_back)), starts, picks)
        one = starts.event_id.isin(picks.event_id[is_one])
        better = better.replaced(together.origins[one], together.arrivals[is_one])
        keep = (better.origins.status == LOCATED).to_numpy() | unrelated[outvoted]
        return found.replaced(better.origins[keep], better.arrivals[picks.event_id.isin(starts.event_id[keep])])

    @staticmethod
    def _is_far(origins: pd.DataFrame, picks: pd.DataFrame) -> Array:
        """Whether no phase of its event's origin could arrive when each pick does."""
        origin_time = pd.to_datetime(picks.event_id.map(origins.set_index("event_id").time), utc=True)
        return np.asarray((picks.time - origin_time).dt.total_seconds().abs() > GROSS_ERROR_S)

    def _belonging(self, origins: pd.DataFrame, picks: pd.DataFrame) -> Array:
        """For each pick: 1 if it fits its event's origin, 0 if it does not, and NaN if it cannot be predicted."""
        origins = origins.fillna({"latitude": 0.0, "longitude": 0.0, "depth_km": DEFAULT_DEPTH_KM})
        far = self._is_far(origins, picks)
        data = self.settings.data.model_copy(update={"differences": False})
        readings = prepare(pd.Index(origins.event_id), picks.assign(stray=far), self.stations, data)
        hypocentres = np.nan_to_num(hypocentres_of(origins, readings.epochs))
        problem = Problem(self.model, options_of(self.settings), no_corrections())
        linearise(problem, readings.rows, readings.offsets, hypocentres, True)
        status = np.full(len(origins), LOCATED, object)
        arrivals = tabulate(readings, hypocentres, np.zeros((len(origins), 4, 4)), status).arrivals
        fits = arrivals.residual_s.abs() < _BELONGS * arrivals.error_s + _ORIGIN_ERROR_S
        known = arrivals.residual_s.notna() & (picks.held_back.isna().to_numpy() if "held_back" in picks else True)
        return np.where(far, 0.0, fits.astype(float).where(known))
