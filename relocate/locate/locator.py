"""Locate a table of events, each on its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import flags
from relocate.compiled import Array, floats
from relocate.config import Depth, Settings
from relocate.locate.errors.bounds import bound_by_misfit, reach_past_their_stations
from relocate.locate.errors.ellipse import ellipse_columns
from relocate.locate.errors.second_order import to_second_order
from relocate.locate.event import SOLUTION, locate_events
from relocate.locate.failures import FAILURES, isolated, status_of
from relocate.locate.guesses import construct
from relocate.locate.hypocentres import angles_of, hypocentres_of
from relocate.locate.problem import (
    BACKAZIMUTH,
    DEFAULT_DEPTH_KM,
    DOWN,
    SLOWNESS,
    USED,
    Corrections,
    Problem,
    no_corrections,
    options_of,
)
from relocate.locate.readings import Readings, prepare
from relocate.locate.results import LOCATED, Locations, flag_column, tabulate
from relocate.locate.scale import depths_in_network_km
from relocate.locate.solvers.searches import Search
from relocate.locate.solvers.subnetworks import named_rows
from relocate.locate.solvers.triangulation import triangulate
from relocate.locate.strays import Reported, without_strays
from relocate.traveltime.model import EarthModel

#: A reported depth becomes the prior only below this. Shallower ones are mostly some agency's default.
TRUSTED_DEPTH_KM = 40.0
#: An ellipse longer than this locates nothing.
UNCONSTRAINED_KM = 2000.0
#: A second solution counts as such if the square of its distance, in standard errors, is over this.
_SEPARATE = 16.0
_AMBIGUOUS = "two epicentres fit; the ellipse spans both"


class Solved(NamedTuple):
    """Each event's `event.SOLUTION`, its status, and the centre of its depth prior."""

    solutions: Array
    status: Array
    priors_km: Array


def locate(
    starts: pd.DataFrame, picks: pd.DataFrame, stations: pd.DataFrame, model: EarthModel, settings: Settings
) -> Locations:
    """`starts` has a row for every event: `event_id`, `latitude`, `longitude`, `depth_km` and perhaps `time`. All but
    the id may be null."""

    def at_once(starts: pd.DataFrame, picks: pd.DataFrame) -> Locations:
        readings = prepare(pd.Index(starts.event_id), picks, stations, settings.data)
        return report(readings, solve(readings, starts, model, settings), settings.depth)

    def from_picks(starts: pd.DataFrame, picks: pd.DataFrame) -> Locations:
        return isolated(at_once, starts, picks, stations)

    locations = from_picks(starts, picks)
    if "time" not in starts:
        return locations
    return without_strays(locations, Reported(starts, picks, stations, model, settings, from_picks))


def certain_hypocentres(origins: pd.DataFrame, readings: Readings) -> Array:
    """Those of earlier locations, for `solve`. An event with two solutions has none, and is sought again."""
    ambiguous = flags.has_flag(origins["flags"], flags.AMBIGUOUS).to_numpy()
    return np.where(ambiguous[:, None], np.nan, hypocentres_of(origins, readings.epochs))


def depth_priors(readings: Readings, starts: pd.DataFrame, model: EarthModel, depth: Depth) -> Array:
    if depth.fixed_km is not None:
        return np.full(len(starts), float(depth.fixed_km))
    reported = starts.depth_km.to_numpy(float)
    priors = np.where(reported > TRUSTED_DEPTH_KM, reported, DEFAULT_DEPTH_KM)
    small = readings.rows["scale"] < 1
    priors[readings.row_event[small]] = depths_in_network_km(readings.rows[small], DEFAULT_DEPTH_KM)
    priors = priors if depth.prior_km is None else np.full(len(starts), float(depth.prior_km))
    return np.clip(priors, depth.min_km, model.max_depth_km)


def solve(
    readings: Readings,
    starts: pd.DataFrame,
    model: EarthModel,
    settings: Settings,
    corrections: Corrections | None = None,
    priors_km: Array | None = None,
    earlier: Array | None = None,
) -> Solved:
    """Locate the events with the solver of the settings. The rows are left evaluated at the solutions.

    Events that have `earlier` hypocentres, and not NaN, are not sought again.
    """
    options = options_of(settings) if priors_km is None else options_of(settings)._replace(usual_depth_km=np.nan)
    problem = Problem(model, options, corrections or no_corrections())
    priors_km = floats(depth_priors(readings, starts, model, settings.depth) if priors_km is None else priors_km)
    earlier = np.full((len(starts), 4), np.nan) if earlier is None else floats(earlier)
    guesses = floats(angles_of(geodesy.unit_vectors(starts.latitude, starts.longitude)[:, None]))
    if np.isnan(earlier).any():
        guesses = floats(np.hstack([guesses, angles_of(construct(model, readings).epicentres)]))
    status = _shortage(readings, ~readings.rows["held_back"])
    wanted = status == LOCATED

    solutions = np.zeros(len(starts), SOLUTION)
    solutions["hypocentre"] = solutions["covariance"] = np.nan
    solved = Solved(solutions, status, priors_km)
    solver = settings.solver
    rows = readings.rows
    searching = solver in ("grid", "anneal")

    def rows_of(event: int) -> slice:
        return slice(readings.offsets[event], readings.offsets[event + 1])

    def search(event: int) -> Search:
        return Search(problem, rows[rows_of(event)], priors_km[event], settings)

    everywhere = searching and settings.search.scope == "global"
    if everywhere:
        _for_each(status, lambda event: search(event).everywhere(guesses[event], solutions[event]))
    else:
        locate_events(problem, rows, readings.offsets, wanted, guesses, earlier, priors_km, searching, solutions)
    status[:] = np.where(status == LOCATED, _shortage(readings, rows["status"] == USED), status)
    if solver == "newton":
        found = (status == LOCATED) & np.isfinite(solutions["covariance"]).all(axis=(1, 2))
        solutions[found] = to_second_order(solutions[found], problem.options.hold_depth)
    if not everywhere:
        loose = reach_past_their_stations(readings, solutions)
        _for_each(status, lambda event: bound_by_misfit(problem, rows[rows_of(event)], solutions[event]), loose)
    _refuse_loose(solved)
    if searching and not everywhere:
        _for_each(status, lambda event: search(event).nearby(solutions[event]))
    elif solver in ("j0", "yzx"):
        named = named_rows(readings, settings.search.subnetworks)

        def cross(event: int) -> None:
            own = rows_of(event)
            marks = None if named is None else named[:, own]
            status[event] = triangulate(solver, problem, rows[own], solutions[event], marks)

        _for_each(status, cross)
    _span_rivals(solutions)
    _refuse_loose(solved)
    return solved


def _for_each(status: Array, work: Callable[[int], None], chosen: Array | bool = True) -> None:
    """Work on each chosen event that is still located. One that fails gets that as its status."""
    for event in np.flatnonzero((status == LOCATED) & chosen):
        try:
            work(int(event))
        except FAILURES as error:
            status[event] = status_of(error)


def _refuse_loose(solved: Solved) -> None:
    loose = ~(ellipse_columns(solved.solutions["covariance"])["smaj_km"] < UNCONSTRAINED_KM)
    solved.status[(solved.status == LOCATED) & loose] = "the readings do not constrain the epicentre"


def _span_rivals(solutions: Array) -> None:
    """A second solution far outside the ellipse, such as the mirror image in a line of stations, is taken into it."""
    covariance, apart = solutions["covariance"], solutions["rival"]
    ee = covariance[:, 0, 0]
    en = covariance[:, 0, 1]
    nn = covariance[:, 1, 1]
    east = apart[:, 0]
    north = apart[:, 1]
    solutions["ambiguous"] = nn * east**2 - 2 * en * east * north + ee * north**2 > _SEPARATE * (ee * nn - en**2)
    solutions["ambiguous"] |= (apart[:, DOWN] ** 2 > _SEPARATE * covariance[:, DOWN, DOWN]) & (apart[:, DOWN] != 0)
    covariance += solutions["ambiguous"][:, None, None] * apart[:, :, None] * apart[:, None] / 3


def _shortage(readings: Readings, counted: Array) -> Array:
    """`LOCATED` for the events whose counted rows can fix an epicentre, and for the others the reason why not."""
    rows = readings.rows
    count = len(readings.event_ids)
    counted = counted & (rows["kind"] != SLOWNESS) & ~rows["unnamed"]
    event = readings.row_event[counted]
    station = rows["station"][counted]
    stations = np.bincount(event, (np.diff(event, prepend=-1) != 0) | (np.diff(station, prepend=-1) != 0), count)
    pointed = np.bincount(event, rows["kind"][counted] == BACKAZIMUTH, count) > 0
    picks = np.bincount(readings.pick_event, minlength=count)
    placed = np.bincount(readings.pick_event, readings.pick_station >= 0, count)
    status = np.full(count, LOCATED, dtype=object)
    status[np.bincount(event, minlength=count) < 3] = "fewer than three usable readings"
    status[(stations == 1) & ~pointed] = "one station and no back azimuth"
    status[placed == 0] = "no station has coordinates"
    status[picks == 0] = "no readings"
    return status


def report(readings: Readings, solved: Solved, depth: Depth, **columns: object) -> Locations:
    solutions = solved.solutions
    located = solved.status == LOCATED
    held = depth.fixed_km is not None
    depth_type = np.where(held, "fixed", np.where(solutions["depth_resolved"], "free", "prior"))
    own = {
        "depth_type": pd.Series(depth_type).where(located),
        "depth_prior_km": np.where(located & (not held), solved.priors_km, np.nan),
        "resolution": [
            matrix.ravel() if ok else None for matrix, ok in zip(solutions["resolution"], located, strict=True)
        ],
        "note": pd.Series(_AMBIGUOUS, range(len(located))).where(located & solutions["ambiguous"]),
        "flags": flag_column(
            depth_at_limit=located & solutions["at_limit"], ambiguous=located & solutions["ambiguous"]
        ),
    }
    return tabulate(readings, solutions["hypocentre"], solutions["covariance"], solved.status, **own | columns)
