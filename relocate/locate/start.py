"""Find the basin in which an event lies, wherever the search starts and whatever gross errors the picks hold.

Guesses, nodes on rings, other depths and mirror images each propose a start. Each that is followed ends in a minimum,
and one cost ranks those.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relocate.catalog.phases import NONE
from relocate.compiled import Array, inner, lean, scalar
from relocate.locate.algebra import axes, dot, moved, offset_km, read_hypocentre, toward
from relocate.locate.problem import DOWN, Hypocentre, Problem
from relocate.locate.readings import EARLY_ROWS
from relocate.locate.residuals import evaluate
from relocate.locate.scale import scaled_depth_km
from relocate.locate.solvers.descent import shallowest_km
from relocate.locate.trials import (
    CRUSTAL,
    GRID_SAMPLE,
    SAMPLE,
    UNKNOWN_S,
    sample_rows,
    screen,
    settle,
)

RING_KM = np.array([3.0, 8, 20, 45, 100, 200, 400, 750, 1300, 2200, 3500, 5000, 7000, 9000, 11500, 15000])
SPOKES = 16
DEPTHS_KM = np.array([2.0, 7, 15, 27, 45, 75, 120, 180, 260, 360, 470, 570, 660])
#: A second solution is reported if its cost is within this of the best: it is at least a seventh as likely. A
#: solution pays as much for needing the bulletin's phase names or depth to be wrong.
RIVAL_COST = 4.0
#: The origin that came with an event is preferred, weakly, to solutions farther from it than this.
GIVEN_ERROR_KM = 50.0
#: So many of the guesses are followed to their minima at most, and so many nodes of the rings.
_GUESSES_FOLLOWED = 2
_NODES_FOLLOWED = 5
#: A minimum convinces if it has so many readings, which cost less than this each. One that fits costs about 3.
_ENOUGH_READINGS = 12
_FITTING_COST = 4.8

# A table of trials has these columns after the four of a hypocentre: the cost, and the typical size of a residual.
_COST, _SCATTER, _COLUMNS = range(4, 7)


class Start(NamedTuple):
    best: Hypocentre
    #: The farthest hypocentre that fits nearly as well.
    rival: Hypocentre
    #: How wrong the predictions may still be, in s, which is how far the reported names prevail.
    doubt_s: float
    #: The centre of the depth's prior: the usual one if the readings refute the reported depth.
    prior_km: float


class _Search(NamedTuple):
    """What the cost of a hypocentre depends on; and the minima that were reached, with a copy of the best first."""

    sample: Array
    given: Hypocentre
    prior_km: float
    minima: Array


@inner
def _no_trials() -> Array:
    trials = np.zeros((len(RING_KM), _COLUMNS))
    for index in range(len(trials)):
        _note(trials, index, Hypocentre(math.nan, math.nan, math.nan, math.nan), math.inf, UNKNOWN_S)
    return trials


@scalar
def _note(trials: Array, index: int, source: Hypocentre, cost: float, scatter_s: float) -> None:
    trials[index, 0], trials[index, 1], trials[index, 2], trials[index, 3] = source
    trials[index, _COST] = cost
    trials[index, _SCATTER] = scatter_s


@inner
def _follow(problem: Problem, search: _Search, proposal: Hypocentre, scatter_s: float, free_from: int) -> None:
    """Descend from a proposal, with its depth held for `free_from` steps, and note the minimum."""
    found, cost, scatter_s = settle(problem, search.sample, proposal, search.prior_km, scatter_s, 20, free_from)
    east, north = offset_km(found, search.given)
    if not math.isnan(east):
        cost += 0.5 * math.log(1 + (east**2 + north**2) / GIVEN_ERROR_KM**2)
    minima = search.minima
    free = 1
    while minima[free, _COST] < math.inf:
        free += 1
    _note(minima, free, found, cost, scatter_s)
    if cost < minima[0, _COST]:
        _note(minima, 0, found, cost, scatter_s)


@inner
def _follow_cheapest(problem: Problem, search: _Search, proposals: Array) -> None:
    """Follow the cheapest of a table of proposals, if one is left, and strike it out."""
    cheapest = 0
    for index in range(len(proposals)):
        if proposals[index, _COST] < proposals[cheapest, _COST]:
            cheapest = index
    if proposals[cheapest, _COST] < math.inf:
        proposals[cheapest, _COST] = math.inf
        _follow(problem, search, read_hypocentre(proposals, cheapest), UNKNOWN_S, 3)


@scalar
def _is_convincing(search: _Search) -> bool:
    """So many readings fit so well nowhere else, short of a mirror image, that the search can stop."""
    count = len(search.sample)
    return count >= _ENOUGH_READINGS and search.minima[0, _COST] < _FITTING_COST * count


@inner
def _guessed(problem: Problem, rows: Array, guesses: Array, depth_km: float) -> Array:
    proposals = _no_trials()
    for index in range(len(guesses)):
        if not math.isnan(guesses[index, 0]):
            guess = Hypocentre(guesses[index, 0], guesses[index, 1], depth_km, 0.0)
            _note(proposals, index, guess, screen(problem, rows, guess), UNKNOWN_S)
    return proposals


@lean
def _central_station(rows: Array) -> int:
    """The early reading whose station is most central among the early ones. The very first may have a wrong minute,
    and any may have a wrong station."""
    central = 0
    closest = -math.inf
    for index in range(len(rows)):
        if rows[index]["priority"] < EARLY_ROWS:
            closeness = 0.0
            station = (rows[index]["x"], rows[index]["y"], rows[index]["z"])
            for other in range(len(rows)):
                if rows[other]["priority"] < EARLY_ROWS:
                    cosine = dot(station, (rows[other]["x"], rows[other]["y"], rows[other]["z"]))
                    closeness -= math.sqrt(max(1 - cosine, 0.0) + 1e-14)
            closeness -= 1e-9 * rows[index]["priority"]
            if closeness > closest:
                central = index
                closest = closeness
    return central


@inner
def _on_rings(problem: Problem, rows: Array, depth_km: float) -> Array:
    """The best node on each of a set of rings that widen, around an early station, until they span the globe."""
    row = rows[_central_station(rows)]
    centre = toward((row["x"], row["y"], row["z"]), depth_km, row["observed"])
    proposals = _no_trials()
    for ring in range(len(RING_KM)):
        for spoke in range(SPOKES):
            angle = 2 * math.pi * spoke / SPOKES
            radius = RING_KM[ring] * rows[0]["scale"]
            node = moved(centre, radius * math.sin(angle), radius * math.cos(angle), 0.0, 0.0)
            misfit = screen(problem, rows, node)
            if misfit < proposals[ring, _COST]:
                _note(proposals, ring, node, misfit, UNKNOWN_S)
    return proposals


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
    twice = 2 * dot(up, pole) / (dot(pole, pole) + 1e-24)  # stations in one place leave a pole of rounding errors
    image = up[0] - twice * pole[0], up[1] - twice * pole[1], up[2] - twice * pole[2]
    return toward(image, source.depth_km, source.time_s)


@scalar
def _overturned(rows: Array, source: Hypocentre) -> Hypocentre:
    """The reflection in the sensors' level, which fits as well if they lie on one level of a mine."""
    return Hypocentre(source.latitude, source.longitude, 2.0 * rows[0]["level_km"] - source.depth_km, source.time_s)


@inner
def _at_best_depth(problem: Problem, search: _Search) -> Hypocentre:
    """The best of a ladder of depths under the best minimum. Misfit against depth has several minima, between layers
    and between the names of depth phases."""
    rows = search.sample
    trial = best = source = read_hypocentre(search.minima, 0)
    scatter_s = search.minima[0, _SCATTER]
    previous = lowest = math.inf
    worsening = 0
    for ordinary_km in DEPTHS_KM:
        depth_km = scaled_depth_km(rows[0], ordinary_km)
        if not depth_km < shallowest_km(problem.options, rows):
            start = Hypocentre(trial.latitude, trial.longitude, depth_km, trial.time_s)
            trial, cost, scatter_s = settle(problem, rows, start, search.prior_km, scatter_s, 1, 1)
            if cost < lowest:
                best = trial
                lowest = cost
            worsening = worsening + 1 if cost > max(previous, min(lowest, search.minima[0, _COST]) + 15) else 0
            previous = cost
            if worsening >= 2 and ordinary_km >= 75 and depth_km >= source.depth_km:
                break
    return best


@lean
def _drop_crustal_names(rows: Array) -> bool:
    """Take readings named Pg, Sg and so on for plain P and S. False if there are none."""
    found = False
    for index in range(len(rows)):
        if rows[index]["named"] >= 0 and CRUSTAL >> rows[index]["named"] & 1:
            rows[index]["named"] = NONE
            found = True
    return found


@inner
def _searched(problem: Problem, sample: Array, guesses: Array, prior_km: float) -> _Search:
    """Follow the guesses; nodes around the globe, unless those convince; then the best's other depths and images."""
    search = _Search(sample, Hypocentre(guesses[0, 0], guesses[0, 1], prior_km, 0.0), prior_km, _no_trials())
    minima = search.minima
    few = sample_rows(sample, GRID_SAMPLE)
    proposals = _guessed(problem, few, guesses, prior_km)
    for _ in range(_GUESSES_FOLLOWED):
        if not _is_convincing(search):
            _follow_cheapest(problem, search, proposals)
    if not _is_convincing(search):
        proposals = _on_rings(problem, few, prior_km)
        for _ in range(_NODES_FOLLOWED):
            _follow_cheapest(problem, search, proposals)
    if minima[0, _COST] == math.inf:
        return search

    if not problem.options.hold_depth:
        evaluate(problem.model, sample, read_hypocentre(minima, 0))  # for the ground there
        proposal = _at_best_depth(problem, search)
        if abs(proposal.depth_km - minima[0, DOWN]) > sample[0]["scale"]:
            _follow(problem, search, proposal, minima[0, _SCATTER], 0)
        proposal = _overturned(sample, read_hypocentre(minima, 0))
        if sample[0]["scale"] < 1 and proposal.depth_km > shallowest_km(problem.options, sample):
            _follow(problem, search, proposal, minima[0, _SCATTER], 0)
    best = read_hypocentre(minima, 0)
    proposal = _mirrored(sample, best)
    if screen(problem, few, proposal) <= 2 * screen(problem, few, best) + 0.2:
        _follow(problem, search, proposal, UNKNOWN_S, 3)
    return search


@inner
def start_near(problem: Problem, rows: Array, source: Hypocentre, prior_km: float) -> Start:
    """For an event that was located before, with other corrections: the minimum next to where it lay."""
    best, _, scatter_s = settle(problem, sample_rows(rows, SAMPLE), source, prior_km, UNKNOWN_S, 20, 0)
    return Start(best, best, scatter_s, prior_km)


@lean
def _farthest_within(minima: Array, best: Hypocentre, rival: Hypocentre, cost: float, in_depth: bool) -> Hypocentre:
    """Of `rival` and the minima that cost less than this, the farthest from the best."""
    farthest_km = 0.0
    for index in range(len(minima) + 1):
        trial = read_hypocentre(minima, index - 1) if index else rival
        east, north = offset_km(best, trial)
        apart_km = math.sqrt(east**2 + north**2 + in_depth * (trial.depth_km - best.depth_km) ** 2)
        if (index == 0 or minima[index - 1, _COST] < cost) and apart_km > farthest_km:
            rival = trial
            farthest_km = apart_km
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
    usual_km = prior_km if math.isnan(options.usual_depth_km) else options.usual_depth_km
    trusting = doubting = _searched(problem, sample, guesses, prior_km)
    if not _is_convincing(trusting) and (_drop_crustal_names(sample) or usual_km != prior_km):
        doubting = _searched(problem, sample, guesses, usual_km)

    lowest = min(trusting.minima[0, _COST], doubting.minima[0, _COST] + RIVAL_COST)
    chosen = doubting if lowest < trusting.minima[0, _COST] else trusting
    best = read_hypocentre(chosen.minima, 0)
    in_depth = sample[0]["scale"] < 1
    rival = _farthest_within(trusting.minima, best, best, lowest + RIVAL_COST, in_depth)
    rival = _farthest_within(doubting.minima, best, rival, lowest, in_depth)
    return Start(best, rival, chosen.minima[0, _SCATTER], chosen.prior_km)
