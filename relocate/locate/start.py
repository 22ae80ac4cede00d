"""Find the basin in which an event lies, wherever the search starts and whatever gross errors the picks hold."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relocate.catalog.phases import NONE
from relocate.compiled import Array, inner, lean, scalar
from relocate.locate.algebra import axes, dot, moved, offset_km, read_hypocentre, toward
from relocate.locate.errors.depth_prior import depth_cost
from relocate.locate.problem import (
    Hypocentre,
    Problem,
)
from relocate.locate.scale import scaled_depth_km
from relocate.locate.solvers.descent import shallowest_km
from relocate.locate.trials import (
    CRUSTAL,
    GRID_SAMPLE,
    SAME_COST,
    SAMPLE,
    TYPICAL_COST,
    UNKNOWN_S,
    sample_rows,
    screen,
    settle,
)

RING_KM = np.array([3.0, 8, 20, 45, 100, 200, 400, 750, 1300, 2200, 3500, 5000, 7000, 9000, 11500, 15000])
SPOKES = 16
DEPTHS_KM = np.array([2.0, 7, 15, 27, 45, 75, 120, 180, 260, 360, 470, 570, 660])
#: A second solution is reported if its cost is within this of the best: it is at least a seventh as likely.
RIVAL_COST = 4.0
#: What a solution pays for needing the bulletin's phase names or depth to be wrong: it is a seventh as likely.
_BULLETIN_WRONG_COST = 4.0
#: The origin that came with an event is preferred, weakly, to solutions farther from it than this.
GIVEN_ERROR_KM = 50.0
#: The hub of the global search is one of so many of the earliest readings.
_EARLIEST = 6
#: A rival is checked against this many readings.
_LARGE_SAMPLE = 240

# Columns of the table of candidates, after the four of a hypocentre.
_COST = 4
_COLUMNS = 5
#: One search follows no more starts than this.
_MOST_MINIMA = 10


class Start(NamedTuple):
    best: Hypocentre
    #: The farthest hypocentre that fits nearly as well.
    rival: Hypocentre
    #: How wrong the predictions may still be, in s, which is how far the reported names prevail.
    slack_s: float
    #: The centre of the depth's prior: the usual one if the readings refute the reported depth.
    prior_km: float


@scalar
def _note(table: Array, index: int, source: Hypocentre, cost: float) -> None:
    table[index, 0], table[index, 1], table[index, 2], table[index, 3] = source
    table[index, _COST] = cost


@scalar
def _take_best(table: Array) -> tuple[Hypocentre, float]:
    """Remove the candidate with the lowest cost from the table."""
    best = 0
    for index in range(len(table)):
        if table[index, _COST] < table[best, _COST]:
            best = index
    cost = table[best, _COST]
    table[best, _COST] = math.inf
    return Hypocentre(table[best, 0], table[best, 1], table[best, 2], table[best, 3]), cost


@lean
def _hub(rows: Array) -> int:
    """The early reading whose station is most central among the early ones. The very first may have a wrong minute,
    and any may have a wrong station."""
    hub = 0
    closest = -math.inf
    for index in range(len(rows)):
        if rows[index]["priority"] < _EARLIEST:
            closeness = 0.0
            station = (rows[index]["x"], rows[index]["y"], rows[index]["z"])
            for other in range(len(rows)):
                if rows[other]["priority"] < _EARLIEST:
                    cosine = dot(station, (rows[other]["x"], rows[other]["y"], rows[other]["z"]))
                    closeness -= math.sqrt(max(1 - cosine, 0.0) + 1e-14)
            closeness -= 1e-9 * rows[index]["priority"]
            if closeness > closest:
                hub = index
                closest = closeness
    return hub


@inner
def _global_search(problem: Problem, rows: Array, depth_km: float, trials: Array) -> None:
    """The best node on each of a set of rings that widen, around an early station, until they span the globe."""
    hub = _hub(rows)
    centre = toward((rows[hub]["x"], rows[hub]["y"], rows[hub]["z"]), depth_km, rows[hub]["observed"])
    for ring in range(len(RING_KM)):
        trials[ring, _COST] = math.inf
        for spoke in range(SPOKES):
            angle = 2 * math.pi * (spoke + ring % 2 / 2) / SPOKES
            radius = RING_KM[ring] * rows[0]["scale"]
            node = moved(centre, radius * math.sin(angle), radius * math.cos(angle), 0.0, -min(radius / 7, 700.0))
            misfit = screen(problem, rows, node)
            if misfit < trials[ring, _COST]:
                _note(trials, ring, node, misfit)


@lean
def _mirrored(rows: Array, source: Hypocentre) -> Hypocentre:
    """The reflection in the long axis of the network, which fits as well if the stations lie in a line."""
    a = b = up = axes(source.latitude, source.longitude)[2]
    for _ in range(2):
        a = b
        for index in range(len(rows)):
            station = rows[index]["x"], rows[index]["y"], rows[index]["z"]
            if dot(station, a) < dot(b, a):
                b = station
    pole = a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
    twice = 2 * dot(up, pole) / (dot(pole, pole) + 1e-30)
    image = up[0] - twice * pole[0], up[1] - twice * pole[1], up[2] - twice * pole[2]
    return toward(image, source.depth_km, source.time_s)


@scalar
def _overturned(rows: Array, source: Hypocentre) -> Hypocentre:
    """The reflection in the sensors' level, which fits as well if they lie on one level of a mine."""
    return Hypocentre(
        source.latitude, source.longitude, 2 * scaled_depth_km(rows, 0.0) - source.depth_km, source.time_s
    )


@inner
def _scan_depths(
    problem: Problem, rows: Array, source: Hypocentre, cost: float, slack_s: float, prior_km: float
) -> tuple[Hypocentre, float, float]:
    """Misfit against depth has several minima, between layers and between the names of depth phases."""
    trial = source
    best_depth = source
    previous = math.inf
    worsening = 0
    lowest = math.inf
    trial_slack = slack_s
    for ordinary_km in DEPTHS_KM:
        depth = scaled_depth_km(rows, ordinary_km)
        if not depth < shallowest_km(problem.options, rows):
            down = depth - trial.depth_km
            start = Hypocentre(trial.latitude, trial.longitude, depth, trial.time_s + 0.08 * down)
            trial, trial_cost, trial_slack = settle(
                problem, rows, start, prior_km, trial_slack + 0.05 * abs(down), 1, 1
            )
            if trial_cost < lowest:
                best_depth = trial
                lowest = trial_cost
            worsening = worsening + 1 if trial_cost > max(previous, min(lowest, cost) + 15) else 0
            previous = trial_cost
            if worsening >= 2 and ordinary_km >= 75 and depth >= source.depth_km:
                break
    if abs(best_depth.depth_km - source.depth_km) > rows[0]["scale"] and lowest < cost + 5:
        trial, trial_cost, trial_slack = settle(problem, rows, best_depth, prior_km, slack_s, 8, 0)
        if trial_cost < cost:
            return trial, trial_cost, trial_slack
    return source, cost, slack_s


@scalar
def _is_convincing(rows: Array, cost: float, slack_s: float) -> bool:
    """So many readings fit so well nowhere else, short of a mirror image, that the search can stop."""
    return len(rows) >= 12 and cost < 1.6 * TYPICAL_COST * len(rows) and slack_s < 2.5 * rows[0]["scale"]


@lean
def _drop_crustal_names(rows: Array) -> bool:
    """Take readings named Pg, Sg and so on for plain P and S. False if there are none."""
    found = False
    for index in range(len(rows)):
        if rows[index]["named"] >= 0 and CRUSTAL >> rows[index]["named"] & 1:
            rows[index]["named"] = NONE
            found = True
    return found


@scalar
def _given_cost(source: Hypocentre, given: Hypocentre) -> float:
    east, north = offset_km(source, given)
    return 0.0 if math.isnan(east) else 0.5 * math.log(1 + (east**2 + north**2) / GIVEN_ERROR_KM**2)


@inner
def _search(
    problem: Problem, sample: Array, guesses: Array, given: Hypocentre, prior_km: float, found: Array
) -> tuple[Hypocentre, float, float]:
    """Follow the guesses down to their minima, then nodes all over the globe, then the best one's depths and its
    mirror image. Returns the best as `settle` does, and notes every minimum in `found`."""
    few = sample_rows(sample, GRID_SAMPLE)
    trials = np.zeros((len(RING_KM), _COLUMNS))
    for index in range(len(trials)):
        trials[index, _COST] = math.inf
        if index < len(guesses) and not math.isnan(guesses[index, 0]):
            guess = Hypocentre(guesses[index, 0], guesses[index, 1], prior_km, 0.0)
            _note(trials, index, guess, screen(problem, few, guess))

    best = given
    lowest = math.inf
    slack = UNKNOWN_S
    count = 0
    for stage, attempts in enumerate((2, 5, 1)):
        if stage == 1:
            if _is_convincing(sample, lowest, slack):
                continue
            _global_search(problem, few, prior_km, trials)
        if stage == 2 and lowest < math.inf and not problem.options.hold_depth:
            best, lowest, slack = settle(problem, sample, best, prior_km, slack, 0, 0)
            best, lowest, slack = _scan_depths(problem, sample, best, lowest, slack, prior_km)
            lowest += _given_cost(best, given)
            _note(found, count, best, lowest)
            count += 1
        for attempt in range(attempts):
            start, misfit = (_mirrored(sample, best), 0.0) if stage == 2 else _take_best(trials)
            if misfit == math.inf or (stage == 2 and lowest == math.inf):
                break
            if stage == 0 and attempt and _is_convincing(sample, lowest, slack):
                break
            if stage == 2 and screen(problem, few, start) > 2 * screen(problem, few, best) + 0.2:
                break
            trial, cost, trial_slack = settle(problem, sample, start, prior_km, UNKNOWN_S, 20, 3)
            cost += _given_cost(trial, given)
            _note(found, count, trial, cost)
            count += 1
            if cost < lowest - SAME_COST:
                best = trial
                lowest = cost
                slack = trial_slack
    if sample[0]["scale"] < 1 and lowest < math.inf and not problem.options.hold_depth:
        start = _overturned(sample, best)
        if start.depth_km > shallowest_km(problem.options, sample):
            trial, cost, trial_slack = settle(problem, sample, start, prior_km, slack, 20, 0)
            cost += _given_cost(trial, given)
            _note(found, count, trial, cost)
            if cost < lowest - SAME_COST:
                return trial, cost, trial_slack
    return best, lowest, slack


@lean
def _farthest_rival(found: Array, best: Hypocentre, lowest: float, in_depth: bool) -> Hypocentre:
    rival = best
    farthest = 0.0
    for index in range(len(found)):
        trial = read_hypocentre(found, index)
        east, north = offset_km(best, trial)
        apart_km = math.sqrt(east**2 + north**2 + in_depth * (trial.depth_km - best.depth_km) ** 2)
        if found[index, _COST] < lowest + RIVAL_COST and apart_km > farthest:
            rival = trial
            farthest = apart_km
    return rival


@inner
def find_start(problem: Problem, rows: Array, guesses: Array, prior_km: float) -> Start:
    """`guesses` holds epicentres, NaN where there is none. The first is the one that came with the event: it competes
    like any other, and decides only between solutions that the readings cannot tell apart.

    The bulletin's phase names and depth are tried first. Unless they fit convincingly, so is a search without them:
    some agencies call every first arrival Pg, and any depth may be wrong.
    """
    options = problem.options
    sample = sample_rows(rows, SAMPLE)
    given = Hypocentre(guesses[0, 0], guesses[0, 1], prior_km, 0.0)
    found = np.zeros((2 * _MOST_MINIMA, _COLUMNS))
    for index in range(len(found)):
        found[index, _COST] = math.inf
    best, lowest, slack = _search(problem, sample, guesses, given, prior_km, found[:_MOST_MINIMA])

    names_fit = True
    usual_km = prior_km if math.isnan(options.usual_depth_km) else options.usual_depth_km
    if not _is_convincing(sample, lowest, slack) and (_drop_crustal_names(sample) or usual_km != prior_km):
        others = found[_MOST_MINIMA:]
        other, cost, other_slack = _search(problem, sample, guesses, given, usual_km, others)
        for index in range(len(others)):
            others[index, _COST] += _BULLETIN_WRONG_COST
        if cost + _BULLETIN_WRONG_COST < lowest:
            best = other
            lowest = cost + _BULLETIN_WRONG_COST
            slack = other_slack
            names_fit = False
            if depth_cost(options, usual_km, best.depth_km) < depth_cost(options, prior_km, best.depth_km):
                prior_km = usual_km

    rival = _farthest_rival(found, best, lowest, sample[0]["scale"] < 1)
    if rival.time_s != best.time_s and len(sample) == SAMPLE:  # a sample's minimum may be none of all the readings
        sample = sample_rows(rows, _LARGE_SAMPLE)
        best, lowest, slack = settle(problem, sample, best, prior_km, slack, 8, 0)
        rival, cost, rival_slack = settle(problem, sample, rival, prior_km, slack, 8, 0)
        if cost < lowest:
            best, rival, slack = rival, best, rival_slack
        if abs(cost - lowest) > RIVAL_COST:
            rival = best
    return Start(best, rival, slack if names_fit else 0.0, prior_km)
