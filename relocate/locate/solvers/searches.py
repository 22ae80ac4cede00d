"""Grid search and simulated annealing: solvers that use no derivative to find an event or to size its errors.

Both screen nodes all over the globe, follow the best few down to their minima, and refine the most probable under an
Lp norm of the decorrelated residuals. They differ in where they lay the nodes and in how they descend.
"""

from __future__ import annotations

import zlib
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relocate import geodesy
from relocate.compiled import Array, in_python
from relocate.config import Settings
from relocate.locate.errors import depth_prior
from relocate.locate.errors.depth import is_depth_resolved
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.errors.noise import MAX_MODES, Noise
from relocate.locate.event import depth_limits_km, linearise, weigh
from relocate.locate.guesses import station_vectors
from relocate.locate.hypocentres import angles_of, vectors_of
from relocate.locate.problem import DOWN, ORIGIN, OUTLIER, TOO_FAR, USED, Problem
from relocate.locate.solvers.minimise import (
    Minimum,
    by_annealing,
    covariance_of_cloud,
    lattice,
    on_grids,
    weighted_cloud,
)
from relocate.locate.solvers.surface import DECORRELATED, IDENTIFIED, REPORTED, Surface
from relocate.locate.start import DEPTHS_KM, GIVEN_ERROR_KM, RING_KM, RIVAL_COST, SPOKES
from relocate.locate.trials import SAMPLE
from relocate.robust import CAUCHY, student_weight

#: The globe is screened at the depth of the prior, and at these.
_SCREENED_DEPTHS_KM = (100.0, 300.0, 550.0)
#: So many nodes are followed down, and so many of their minima again with the phases identified.
_SEEDS = 7
_FINALISTS = 3
#: A search begins in a region of this share of the distance to the nearest station, plus these km.
_REACH_SHARE = 0.4
_REACH_KM = 4.0
_MOST_REACH_DOWN_KM = 100.0
#: Minima count as one if they are nearer than this share of that region. A minimum this much worse is given up.
_SAME_SHARE = 0.3
_HOPELESS_COST = 25.0
#: A search ends when its best trials differ by less: on its way, and at the last.
_ROUGH_COST = 0.5
_FINE_COST = 0.003
#: Names and weights are renewed this often at most, and no more once a search lowers the cost by less than this.
_ROUNDS = 4
_SETTLED_COST = 0.2
#: A depth this near a limit is at it.
_NEAR_KM = 0.1
#: The density is sampled this many times as far as the farthest station. Beyond, a network sees only a plane wave: the
#: misfit levels off, and however high it lies, the rest of the globe would outweigh the minimum.
_SAMPLED_REACH = 2.0
#: The local search begins within this many standard errors of Geiger's solution.
_LOCAL_ERRORS = 3.0


class Candidate(NamedTuple):
    cost: float
    hypocentre: Array


class Weighed(NamedTuple):
    """The exact misfit about a hypocentre, the data's normal matrix there, and the factor of their variances."""

    surface: Surface
    normal: Array
    scale: float


class Search:
    """One event's search, which leaves its rows evaluated at the solution."""

    def __init__(self, problem: Problem, rows: Array, prior_km: float, settings: Settings) -> None:
        self.problem = problem
        self.rows = rows
        self.prior_km = float(prior_km)
        self.offsets = np.array([0, len(rows)])
        self.stations = station_vectors(rows)
        self.dimensions = 2 if problem.options.hold_depth else 3
        self.annealing = settings.solver == "anneal"
        norms = settings.search
        self.norm = float(norms.anneal_norm) if self.annealing else {"l1": 1.0, "l2": 2.0}[norms.grid_norm]
        # The event is seeded by its own readings, so that its result depends on neither its id nor its partition.
        self.random = np.random.default_rng([settings.seed, zlib.crc32(np.sort(rows["observed"].round(6)).tobytes())])

    def everywhere(self, guesses: Array, solution: Array) -> None:
        """Fill an `event.SOLUTION`. `guesses` are as for `start.find_start`, and are screened among the nodes."""
        if not (self.rows["priority"] < SAMPLE).any():
            return
        candidates = self._candidates(guesses)
        hypocentre = candidates[0].hypocentre
        rivals = [c for c in candidates if c.cost < candidates[0].cost + RIVAL_COST]
        apart = [geodesy.project(vectors_of(hypocentre), vectors_of(rival.hypocentre)) for rival in rivals]
        far = int(np.argmax(np.linalg.norm(apart, axis=1)))
        solution["rival"] = *apart[far], 0.0, rivals[far].hypocentre[ORIGIN] - hypocentre[ORIGIN]
        ridge = self._ridge(candidates[0], apart[far])

        hypocentre = self._scan_depths(candidates[0]).hypocentre
        axes = self._region(hypocentre) / 2
        for _ in range(_ROUNDS):
            weighed = self._weighed(hypocentre)
            found = self._minimum(weighed.surface, axes, _FINE_COST)
            hypocentre = weighed.surface.hypocentre(found.offset)
            if not weighed.surface(0 * found.offset[None])[0] > found.cost + _SETTLED_COST:
                break
            axes = self._region(hypocentre) / 4
        self._settle(weighed.surface, hypocentre, solution)
        surface = replace(weighed.surface, rows=self.rows.copy(), centre=hypocentre)
        self._errors(weighed._replace(surface=surface), axes, ridge, solution)

    def nearby(self, solution: Array) -> None:
        """Move Geiger's `event.SOLUTION` to the least Lp norm around it, and keep its errors."""
        surface = self._weighed(solution["hypocentre"].copy()).surface
        axes = _LOCAL_ERRORS * np.linalg.cholesky(solution["covariance"][: self.dimensions, : self.dimensions])
        self._settle(surface, surface.hypocentre(self._minimum(surface, axes, _FINE_COST).offset), solution)

    def _settle(self, surface: Surface, hypocentre: Array, solution: Array) -> None:
        linearise(self.problem, surface.rows, self.offsets, hypocentre[None].copy(), False)
        solution["hypocentre"] = hypocentre

    def _minimum(self, surface: Surface, axes: Array, tolerance: float) -> Minimum:
        if self.annealing:
            return by_annealing(surface, axes, tolerance, self.random)
        return on_grids(surface, axes, tolerance)

    def _surface(self, centre: Array, kind: int) -> Surface:
        self.rows["distance_km"] = geodesy.separation_km(self.stations, vectors_of(centre))
        top_km = depth_limits_km(self.problem, self.rows, self.offsets)[0]
        return Surface(self.problem, self.rows, centre, self.prior_km, float(top_km[0]), kind)

    def _region(self, centre: Array) -> Array:
        nearest_km = np.hypot(geodesy.separation_km(self.stations, vectors_of(centre)).min(), centre[DOWN])
        reach_km = _REACH_SHARE * nearest_km + _REACH_KM
        down_km = min(_REACH_SHARE * abs(centre[DOWN]) + 2 * _REACH_KM, _MOST_REACH_DOWN_KM)
        return np.diag([reach_km, reach_km, down_km][: self.dimensions])

    def _descend(self, start: Array, kind: int, share: float = 1.0) -> Candidate:
        surface = self._surface(start, kind)
        found = self._minimum(surface, share * self._region(start), _ROUGH_COST)
        return Candidate(found.cost, surface.hypocentre(found.offset))

    def _seeds(self, guesses: Array) -> list[Array]:
        """The best nodes that lie well apart, of rings that widen about an early station until they span the globe."""
        early = np.argsort(self.rows["priority"], kind="stable")[min(1, len(self.rows) - 1)]
        ring, spoke = np.divmod(np.arange(len(RING_KM) * SPOKES), SPOKES)
        shifts = self.random.uniform(-0.5, 0.5, (2, len(ring))) if self.annealing else (0.0, ring % 2 / 2)
        radius_km = np.exp(np.interp(ring + shifts[0], np.arange(len(RING_KM)), np.log(RING_KM)))
        angle = 2 * np.pi * (spoke + shifts[1]) / SPOKES
        guessed = geodesy.project(self.stations[early], vectors_of(guesses[np.isfinite(guesses).all(axis=1)]))
        plan = np.concatenate([guessed, radius_km[:, None] * np.column_stack([np.sin(angle), np.cos(angle)])])
        depths = np.array([self.prior_km, *(_SCREENED_DEPTHS_KM if self.dimensions == 3 else ())])
        nodes = np.column_stack([np.tile(plan, (len(depths), 1)), np.repeat(depths - self.prior_km, len(plan))])

        centre = np.array([*angles_of(self.stations[early]), self.prior_km, self.rows["observed"].min()])
        surface = self._surface(centre, REPORTED)
        costs = surface(nodes)
        seeds: list[Array] = []
        while len(seeds) < _SEEDS and np.isfinite(costs).any():
            best = nodes[np.argmin(costs)]
            seeds.append(surface.hypocentre(best))
            costs[np.hypot(*(nodes - best).T[:2]) < _REACH_SHARE * np.hypot(*best[:2]) + _REACH_KM] = np.inf
        return seeds

    def _candidates(self, guesses: Array) -> list[Candidate]:
        """Separate minima, the most probable first. The given epicentre decides between those that fit equally."""

        def ranked(found: list[Candidate]) -> list[Candidate]:
            return sorted(found, key=lambda candidate: candidate.cost)

        def with_given(candidate: Candidate) -> Candidate:
            apart_km = np.nan_to_num(geodesy.separation_km(vectors_of(guesses[0]), vectors_of(candidate.hypocentre)))
            return candidate._replace(cost=candidate.cost + 0.5 * np.log1p((apart_km / GIVEN_ERROR_KM) ** 2))

        rough = ranked([with_given(self._descend(seed, REPORTED)) for seed in self._seeds(guesses)])
        separate: list[Array] = []
        for cost, start in rough:
            apart_km = [geodesy.separation_km(vectors_of(start), vectors_of(other)) for other in separate]
            if cost < rough[0].cost + _HOPELESS_COST and min(apart_km, default=np.inf) > (
                _SAME_SHARE * self._region(start)[0, 0]
            ):
                separate.append(start)
        return ranked([with_given(self._descend(start, IDENTIFIED, 0.5)) for start in separate[:_FINALISTS]])

    def _scan_depths(self, best: Candidate) -> Candidate:
        """Misfit against depth has several minima, between layers and between the names of depth phases."""
        if self.dimensions == 2:
            return best
        surface = self._surface(best.hypocentre, IDENTIFIED)
        plan = lattice(2)[:9]
        downs = np.repeat(DEPTHS_KM - best.hypocentre[DOWN], len(plan))
        nodes = np.column_stack([np.tile(plan, (len(DEPTHS_KM), 1)) * np.abs(downs[:, None]) / 2, downs])
        other = self._descend(surface.hypocentre(nodes[np.argmin(surface(nodes))]), IDENTIFIED, 0.5)
        return other if other.cost < surface(np.zeros((1, 3)))[0] else best

    def _ridge(self, best: Candidate, rival_km: Array) -> Array:
        """A vector whose product with an offset is over 1 beyond the ridge before a rival. Zero if there is none."""
        offsets = np.zeros((2, self.dimensions))
        offsets[1, :2] = rival_km / 2
        here, halfway = self._surface(best.hypocentre, IDENTIFIED)(offsets)
        return 2 * rival_km / (rival_km @ rival_km) if halfway > here + 2 * RIVAL_COST else np.zeros(2)

    def _weighed(self, hypocentre: Array) -> Weighed:
        """Name the phases and weigh the readings at a hypocentre."""
        rows = self.rows
        surface = self._surface(hypocentre, DECORRELATED)
        linearise(self.problem, rows, self.offsets, hypocentre[None].copy(), True)
        usable = np.isin(rows["status"], (USED, OUTLIER, TOO_FAR))
        own = rows[usable]
        normal, own_modes, scale = weigh(self.problem.options, own, MAX_MODES)
        rows["precision"] = 0.0
        rows["robust"] = 0.0
        rows["shared"] = False
        rows[usable] = own
        modes = np.zeros((len(own_modes), len(rows)))
        modes[:, usable] = own_modes
        root = np.linalg.inv(np.linalg.cholesky(np.eye(len(modes)) + (modes * rows["precision"]) @ modes.T))
        noise = Noise(modes, np.ascontiguousarray(np.tril(root)))
        return Weighed(replace(surface, norm=self.norm, noise=noise), normal[:4, :4], scale)

    def _errors(self, weighed: Weighed, axes: Array, ridge: Array, solution: Array) -> None:
        """The covariance of the density `exp(-χ²/2)` on this side of the `_ridge`, and what follows from it."""
        surface = replace(weighed.surface, norm=2.0, scale=weighed.scale)
        options = self.problem.options
        reach_km = _SAMPLED_REACH * np.hypot(self.rows["distance_km"][self.rows["status"] == USED].max(), _REACH_KM)

        def cost(at: Array) -> Array:
            outside = (surface.allowed(at)[1] > 0) | (at[:, :2] @ ridge > 1) | (np.hypot(*at.T[:2]) > reach_km)
            return np.where(outside, np.inf, surface(at))

        points, weights = weighted_cloud(cost, axes)
        offsets = np.column_stack([surface.allowed(points)[0], surface.costs_and_delays(points)[1]])
        covariance = covariance_of_cloud(offsets[weights > 0], weights[weights > 0])
        covariance[ORIGIN, ORIGIN] += weighed.scale / weighed.normal[ORIGIN, ORIGIN]
        solution["covariance"] = covariance

        # Resolution is a property of the linearised problem, whichever solver found its centre.
        depth_km = surface.centre[DOWN]
        free = [axis for axis in range(4) if axis != DOWN or self.dimensions == 3]
        width_km = float(depth_prior.width_km(options.prior_width_km, self.prior_km))
        of_depth = student_weight(((depth_km - self.prior_km) / width_km) ** 2, CAUCHY) / width_km**2
        prior = np.diag([0, 0, of_depth, 0])
        resolution = np.zeros((4, 4))
        resolution[free] = np.linalg.pinv((weighed.normal + prior)[np.ix_(free, free)]) @ weighed.normal[free]
        solution["resolution"] = resolution
        solution["depth_resolved"] = in_python(is_depth_resolved)(
            np.sqrt(covariance[DOWN, DOWN]),
            float(depth_prior.width_km(options.prior_width_km, depth_km)),
            resolution[DOWN, DOWN],
        )
        if (
            self.dimensions == 3
            and min(depth_km - surface.top_km, self.problem.model.max_depth_km - depth_km) < _NEAR_KM
        ):
            beyond = on_grids(replace(surface, top_km=-np.inf), axes, _ROUGH_COST)
            gain = surface(np.zeros((1, 3)))[0] - beyond.cost
            solution["at_limit"] = depth_km > surface.top_km + _NEAR_KM or gain > CHI_SQUARE_90[1]
