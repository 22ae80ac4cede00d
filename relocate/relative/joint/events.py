"""Each event's own part of the objective, and its descent while all that the events share is held."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relocate.earth.forward import Forward, Medium
from relocate.geodesy import Array
from relocate.locate.event import depth_limits_km
from relocate.locate.hypocentres import stepped
from relocate.locate.problem import DOWN
from relocate.locate.sums import block_normals, sum_by
from relocate.relative.arrivals import Arrivals
from relocate.relative.joint.noise import Noise
from relocate.relative.joint.priors import DepthPrior
from relocate.relative.linear import LOOSE, RIGID, reach_km

_AT_BOUND_KM = 1e-6
#: An event is at rest if its step would lower the objective by less.
_AT_REST = 0.01


class Fit(NamedTuple):
    """Some hypocentres; and by row, the residual from the travel time alone, and its derivatives."""

    hypocentres: Array
    residual: Array
    gradient: Array


class Surroundings(NamedTuple):
    """What an event's cost depends on, beside its hypocentre."""

    medium: Medium | None
    #: By row.
    term_s: Array
    noise: Noise
    depths: DepthPrior
    #: By event and axis: a constant pull, from what is known of the events' positions.
    force: Array | float = 0.0


@dataclass(frozen=True)
class Events:
    arrivals: Arrivals
    forward: Forward
    #: The least and greatest depth of each. They are equal where the depth is held.
    bounds_km: tuple[Array, Array]
    reach_km: Array

    @classmethod
    def of(cls, arrivals: Arrivals, forward: Forward, held_km: Array) -> Events:
        """The rows come evaluated near the events. `held_km` is NaN where the depth is free."""
        top_km, bottom_km = depth_limits_km(forward.problem, arrivals.rows, arrivals.offsets, held_km)
        station_km = arrivals.median_by_event(arrivals.rows["distance_km"])
        return cls(arrivals, forward, (top_km, bottom_km), reach_km(station_km))

    def fit(self, hypocentres: Array, medium: Medium | None, *, afresh: bool = False) -> Fit:
        self.forward.evaluate(hypocentres, medium, afresh=afresh)
        return Fit(hypocentres, self.arrivals.rows["residual"].copy(), self.arrivals.rows["gradient"].copy())

    def moved(self, hypocentres: Array, steps: Array) -> Array:
        """After steps that are cut down to the events' reach and bounds."""
        share = np.minimum(self.reach_km / (np.linalg.norm(steps[:, :3], axis=1) + 1e-12), 1)
        moved = stepped(hypocentres, steps * share[:, None])
        moved[:, DOWN] = moved[:, DOWN].clip(*self.bounds_km)
        return moved

    def cost(self, fit: Fit, around: Surroundings) -> Array:
        of_picks = self.arrivals.sum_by_event(around.noise.cost(fit.residual - around.term_s))
        return of_picks + around.depths.cost(fit.hypocentres[:, DOWN])

    def equations(self, fit: Fit, around: Surroundings) -> tuple[Array, Array]:
        """Each event's normal matrix, and the pull on it."""
        event = self.arrivals.event
        count = len(fit.hypocentres)
        depths_km = fit.hypocentres[:, DOWN]
        residual = fit.residual - around.term_s
        weight = around.noise.weight(residual)
        of_depth = around.depths.precision(depths_km)
        normal = block_normals(event, fit.gradient, weight, count) + LOOSE * np.eye(4)
        pull = sum_by(event, fit.gradient * (weight * residual)[:, None], count) + around.force
        normal[:, DOWN, DOWN] += of_depth + RIGID * (self.bounds_km[0] == self.bounds_km[1])
        pull[:, DOWN] += of_depth * (around.depths.centre_km - depths_km)
        return normal, pull

    def pressing(self, fit: Fit, normal: Array, pull: Array) -> Array:
        """Which events lie at a bound on their depth, and would go beyond it."""
        down_km = np.linalg.solve(normal, pull[:, :, None])[:, DOWN, 0]
        top_km, bottom_km = self.bounds_km
        room_km = np.where(down_km < 0, fit.hypocentres[:, DOWN] - top_km, bottom_km - fit.hypocentres[:, DOWN])
        return np.asarray(room_km < _AT_BOUND_KM)

    def descend(self, fit: Fit, around: Surroundings, damping: Array, steps: int, movable: Array | bool = True) -> Fit:
        """Levenberg–Marquardt steps, each kept only for the events whose cost it lowers. Updates their `damping`."""
        cost = self.cost(fit, around)
        for _ in range(steps):
            normal, pull = self.equations(fit, around)
            normal[:, :3, :3] += (damping * (normal[:, 0, 0] + normal[:, 1, 1]) / 2)[:, None, None] * np.eye(3)
            step = self._within_bounds(fit, normal, pull)
            moving = movable & (np.einsum("ei,ei->e", step, pull) > _AT_REST)
            if not moving.any():
                break
            tried = np.where(moving[:, None], self.moved(fit.hypocentres, step), fit.hypocentres)
            trial = self.fit(tried, around.medium)
            trial_cost = self.cost(trial, around)
            better = moving & (trial_cost - 2 * (around.force * step).sum(axis=1) < cost)
            damping[moving] = np.where(better, damping / 8, np.maximum(8 * damping, 0.01).clip(max=10))[moving]
            cost = np.where(better, trial_cost, cost)
            fit = Fit(
                np.where(better[:, None], tried, fit.hypocentres),
                np.where(better[self.arrivals.event], trial.residual, fit.residual),
                np.where(better[self.arrivals.event, None], trial.gradient, fit.gradient),
            )
        return fit

    def _within_bounds(self, fit: Fit, normal: Array, pull: Array) -> Array:
        """The best steps that end at an allowed depth."""
        covariance = np.linalg.inv(normal)
        depths_km = fit.hypocentres[:, DOWN]
        step = np.einsum("eij,ej->ei", covariance, pull)
        excess_km = (depths_km + step[:, DOWN]).clip(*self.bounds_km) - depths_km - step[:, DOWN]
        return np.asarray(step + covariance[:, :, DOWN] * (excess_km / covariance[:, DOWN, DOWN])[:, None])
