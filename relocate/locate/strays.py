"""Keep the picks of another earthquake from replacing the event that the bulletin reports."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.ids import positions_in
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.event import linearise
from relocate.locate.hypocentres import hypocentres_of
from relocate.locate.problem import CRUSTAL_KM_S, DEFAULT_DEPTH_KM, MIN_READINGS, Problem, no_corrections, options_of
from relocate.locate.readings import GROSS_ERROR_S, prepare
from relocate.locate.results import LOCATED, Locations, tabulate
from relocate.locate.verdicts import OUTLIER_REASON
from relocate.traveltime.model import EarthModel

#: A pick belongs to an origin if its residual is within this many of its errors, plus what the origin's error adds.
_BELONGS = 4.0
_ORIGIN_ERROR_S = 1.5
#: Picks that are too few to locate an earthquake count only if they are minutes away from all the others.
_FEWEST = 2
_UNRELATED_S = 300.0


@dataclass(frozen=True)
class Reported:
    """Some events' reported origins and their picks, with the index that their `Locations` have."""

    origins: pd.DataFrame
    picks: pd.DataFrame
    stations: pd.DataFrame
    model: EarthModel
    settings: Settings
    locate: Callable[[pd.DataFrame, pd.DataFrame], Locations]

    @cached_property
    def event(self) -> Array:
        """By pick: the position of its event."""
        return positions_in(pd.Index(self.origins.event_id), self.picks.event_id)

    def only(self, events: Array) -> Reported:
        return replace(self, origins=self.origins[events], picks=self.picks[events[self.event]])

    def count(self, marks: Array) -> Array:
        """By event: its marked picks."""
        return np.bincount(self.event, marks, len(self.origins))

    def most(self, holds: Array, among: Array) -> Array:
        """By event: whether something holds for most of the picks `among` the chosen."""
        return np.asarray(2 * self.count(holds & among) > self.count(among))

    def located(self, starts: pd.DataFrame, **marks: Array | pd.Series) -> Locations:
        found = self.locate(starts, self.picks.assign(**marks))
        return Locations(found.origins.set_axis(self.origins.index), found.arrivals.set_axis(self.picks.index))

    def are_far(self, origins: pd.DataFrame) -> Array:
        """By pick: whether no phase from these origins could arrive when it does."""
        travel = self.picks.time.to_numpy("datetime64[us]") - origins.time.to_numpy("datetime64[us]")[self.event]
        return np.asarray(np.abs(travel / np.timedelta64(1, "s")) > GROSS_ERROR_S)

    def belonging(self, origins: pd.DataFrame) -> Array:
        """By pick: 1 if it fits these origins, 0 if it does not, and NaN if it cannot be predicted."""
        origins = origins.fillna({"latitude": 0.0, "longitude": 0.0, "depth_km": DEFAULT_DEPTH_KM})
        far = self.are_far(origins)
        data = self.settings.data.model_copy(update={"differences": False})
        readings = prepare(pd.Index(origins.event_id), self.picks.assign(stray=far), self.stations, data)
        hypocentres = np.nan_to_num(hypocentres_of(origins, readings.epochs))
        problem = Problem(self.model, options_of(self.settings), no_corrections())
        linearise(problem, readings.rows, readings.offsets, hypocentres, True)
        status = np.full(len(origins), LOCATED, object)
        arrivals = tabulate(readings, hypocentres, np.zeros((len(origins), 4, 4)), status).arrivals
        fits = arrivals.residual_s.abs() < _BELONGS * arrivals.error_s + _ORIGIN_ERROR_S
        known = arrivals.residual_s.notna() & self.picks.held_back.isna().to_numpy()
        return np.where(far, 0.0, fits.astype(float).where(known))


def _fits(arrivals: pd.DataFrame) -> Array:
    return np.asarray(arrivals.residual_s.abs() < _BELONGS * arrivals.error_s)


def without_strays(found: Locations, reported: Reported) -> Locations:
    """`found`, with the events located again whose solution ignores the picks that fit their reported origin.

    A reported origin that is merely wrong has no such picks: whichever fit it by chance fit the solution too.
    """
    solved = found.origins
    origins = reported.origins.reset_index(drop=True)
    origins["time"] = pd.to_datetime(origins.time, utc=True)
    picks = reported.picks.reset_index(drop=True)
    picks["held_back"] = picks.get("held_back", pd.Series(None, picks.index, "str"))
    placed = origins.fillna({"latitude": solved.latitude, "longitude": solved.longitude})
    later_s = (solved.time - origins.time).dt.total_seconds().abs()
    moved_km = geodesy.distance_azimuth(placed.latitude, placed.longitude, solved.latitude, solved.longitude)[0]
    error_s = np.minimum(solved.smaj_km / CRUSTAL_KM_S, 2 * _ORIGIN_ERROR_S)
    agrees = later_s + moved_km / CRUSTAL_KM_S < 2 * (_ORIGIN_ERROR_S + error_s)
    disagrees = (~agrees & placed.time.notna() & placed.latitude.notna()).to_numpy()
    suspects = replace(reported, origins=origins, picks=picks).only(disagrees)
    if suspects.picks.empty:
        return found

    belongs = suspects.belonging(placed[disagrees])
    support = belongs == 1
    fitted = _fits(found.arrivals.loc[suspects.picks.index])
    unrelated = (later_s > _UNRELATED_S).to_numpy()[disagrees]
    outvoted = suspects.count(support) >= np.where(unrelated, _FEWEST, MIN_READINGS)
    outvoted &= ~suspects.most(fitted, support)
    if not outvoted.any():
        return found
    own = outvoted[suspects.event]
    return found.replaced(*_parted(suspects.only(outvoted), belongs[own], fitted[own], unrelated[outvoted]))


def _parted(events: Reported, belongs: Array, fitted: Array, unrelated: Array) -> Locations:
    """Locate events from the picks that belong to their reported origins.

    `fitted` marks the picks that the first solutions fit, and `unrelated` the events whose solution was minutes away.
    """
    origins = events.origins
    event = events.event
    # This solution is a better judge of the picks than the reported origin was.
    first = events.located(origins, stray=belongs == 0).origins
    belongs = np.where(first.time.notna().to_numpy()[event], events.belonging(first), belongs)
    foreign = belongs == 0

    # Picks that fit no origin at all, as those of a misplaced station, are no earthquake's.
    stray = foreign & ((events.most(fitted, foreign) | unrelated)[event] | events.are_far(origins))
    held_back = events.picks.held_back.mask(foreign & ~stray & events.picks.held_back.isna(), OUTLIER_REASON)
    best = events.located(origins, stray=stray, held_back=held_back)
    kept = (best.origins.status == LOCATED).to_numpy() | unrelated
    return Locations(best.origins[kept], best.arrivals[kept[event]])
