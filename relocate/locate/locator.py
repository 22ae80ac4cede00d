"""Locate a table of events, each on its own."""

from __future__ import annotations

import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.compiled import Array, floats
from relocate.config import Settings
from relocate.locate.ellipse import ellipse_columns
from relocate.locate.event import SOLUTION, locate_events
from relocate.locate.guesses import guess_epicentres
from relocate.locate.problem import BACKAZIMUTH, SLOWNESS, USED, Corrections, Problem, no_corrections, options_of
from relocate.locate.readings import Readings, prepare
from relocate.locate.results import LOCATED, Locations, angles_of, flag_column, tabulate
from relocate.locate.searches import search_events
from relocate.locate.strays import Strays
from relocate.locate.triangulation import triangulate
from relocate.traveltime.model import EarthModel

DEFAULT_DEPTH_KM = 10.0
#: A reported depth becomes the prior only below this. Shallower ones are mostly some agency's default.
TRUSTED_DEPTH_KM = 40.0
#: An ellipse longer than this locates nothing.
UNCONSTRAINED_KM = 2000.0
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

    def from_picks(starts: pd.DataFrame, picks: pd.DataFrame) -> Locations:
        readings = prepare(pd.Index(starts.event_id), picks, stations, settings.data)
        return report(readings, solve(readings, starts, model, settings), settings)

    locations = from_picks(starts, picks)
    if "time" not in starts:
        return locations
    return Strays(starts, picks, stations, model, settings).set_aside(locations, from_picks)


def depth_priors(starts: pd.DataFrame, model: EarthModel, settings: Settings) -> Array:
    depth = settings.depth
    if depth.fixed_km is not None:
        return np.full(len(starts), float(depth.fixed_km))
    reported = starts.depth_km.to_numpy(float)
    priors = np.where(reported > TRUSTED_DEPTH_KM, reported, DEFAULT_DEPTH_KM)
    priors = priors if depth.prior_km is None else np.full(len(starts), float(depth.prior_km))
    return np.clip(priors, depth.min_km, model.max_depth_km)


def solve(
    readings: Readings,
    starts: pd.DataFrame,
    model: EarthModel,
    settings: Settings,
    corrections: Corrections | None = None,
    priors_km: Array | None = None,
) -> Solved:
    """Locate the events with the solver of the settings. The rows are left evaluated at the solutions."""
    problem = Problem(model, options_of(settings), corrections or no_corrections())
    priors_km = floats(depth_priors(starts, model, settings) if priors_km is None else priors_km)
    given = geodesy.unit_vectors(starts.latitude, starts.longitude)[:, None]
    guesses = floats(angles_of(np.concatenate([given, guess_epicentres(model, readings)], axis=1)))
    status = _shortage(readings, np.ones(len(readings.rows), bool))
    wanted = status == LOCATED

    solutions = np.zeros(len(starts), SOLUTION)
    solutions["hypocentre"] = solutions["covariance"] = np.nan
    searching = settings.solver in ("grid", "anneal")
    locate_events(problem, readings.rows, readings.offsets, wanted, guesses, priors_km, searching, solutions)
    status = np.where(wanted, _shortage(readings, readings.rows["status"] == USED), status)
    loose = ~(ellipse_columns(solutions["covariance"])["smaj_km"] < UNCONSTRAINED_KM)
    status[(status == LOCATED) & loose] = "the readings do not constrain the epicentre"
    solved = Solved(solutions, status, priors_km)
    if searching:
        _search(problem, readings, solved, settings)
    elif settings.solver in ("j0", "yzx"):
        for event in np.flatnonzero(status == LOCATED):
            rows = readings.rows[readings.offsets[event] : readings.offsets[event + 1]]
            if not triangulate(settings.solver, problem, rows, solutions[event]):
                status[event] = f"{settings.solver} needs two groups of three stations in different directions"
    return solved


def _search(problem: Problem, readings: Readings, solved: Solved, settings: Settings) -> None:
    """Each event is seeded by its own readings, so that its result depends on neither its id nor its partition."""
    located, solutions = solved.status == LOCATED, solved.solutions
    variances, directions = np.linalg.eigh(solutions["covariance"][located, :3, :3])
    axes = np.full((len(located), 3, 3), np.nan)
    axes[located] = (directions * np.sqrt(variances.clip(min=0))[:, None])[:, :, ::-1]
    if problem.options.hold_depth:
        axes[:, 2] = 0
    if settings.solver == "grid":
        norm, seeds = {"l1": 1.0, "l2": 2.0}[settings.search.grid_norm], np.full(len(located), -1)
    else:
        norm = float(settings.search.anneal_norm)
        times = np.split(readings.rows["observed"].round(6), readings.offsets[1:-1])
        seeds = np.array([zlib.crc32(np.sort(own).tobytes(), settings.seed) for own in times], np.int64)
    hypocentres = floats(solutions["hypocentre"])
    search_events(problem, readings.rows, readings.offsets, hypocentres, axes, solved.priors_km, norm, seeds)
    solutions["hypocentre"] = hypocentres


def _shortage(readings: Readings, counted: Array) -> Array:
    """`LOCATED` for the events whose counted rows can fix an epicentre, and for the others the reason why not."""
    rows, count = readings.rows, len(readings.event_ids)
    counted = counted & (rows["kind"] != SLOWNESS) & ~rows["unnamed"]
    event, station = readings.row_event[counted], rows["station"][counted]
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


def report(readings: Readings, solved: Solved, settings: Settings, **columns: object) -> Locations:
    solutions, located = solved.solutions, solved.status == LOCATED
    held = settings.depth.fixed_km is not None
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
