"""An event's misfit at any trial hypocentres, for the solvers that use no derivative."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from relocate import geodesy
from relocate.compiled import Array, floats, inner, kernel, lean
from relocate.locate.algebra import moved, subtract_rows
from relocate.locate.errors.depth_prior import depth_cost
from relocate.locate.errors.noise import Noise, amplitudes_of
from relocate.locate.hypocentres import angles_of, vectors_of
from relocate.locate.problem import DOWN, ORIGIN, TIME, Hypocentre, Problem
from relocate.locate.residuals import evaluate
from relocate.locate.trials import GRID_SAMPLE, SAMPLE, judge, sample_rows, screen

#: The misfits, from the cheapest to the most exact: of a few readings as they were reported, on a scale of their own;
#: of a sample with the phases identified afresh; and the Lp norm of all the decorrelated residuals.
REPORTED, IDENTIFIED, DECORRELATED = range(3)
#: The first misfit does not tell apart fits that are closer than this.
_CLOSE_FIT_S = 0.1
#: The origin time under an Lp norm takes this many rounds of reweighted least squares.
_TIME_ROUNDS = 6
#: What a trial beyond the allowed depths costs more than the one at the limit.
_COST_PER_KM_BEYOND = 1.0


@inner
def _decorrelated(rows: Array, noise: Noise, clock: bool) -> Array:
    """Independent unit residuals, whose squares sum to the misfit. `clock` asks for those of a delay of 1 s."""
    weighted = np.zeros((1, len(rows)))
    unit = np.zeros((1, len(rows) + len(noise.modes)))[0]
    for index in range(len(rows)):
        row = rows[index]
        if row["precision"] > 0:
            unit[index] = (1.0 if row["kind"] == TIME else 0.0) if clock else row["residual"]
            weighted[0, index] = row["precision"] * unit[index]
    amplitudes = amplitudes_of(weighted, noise)
    shared = np.zeros((1, len(rows)))
    subtract_rows(shared[0], noise.modes, amplitudes[0], len(noise.modes))
    for index in range(len(rows)):
        unit[index] = math.sqrt(rows[index]["precision"]) * (unit[index] - shared[0, index])
    for mode in range(len(noise.modes)):
        unit[len(rows) + mode] = amplitudes[0, mode]
    return unit


@lean
def _least_norm(unit: Array, clock: Array, norm: float) -> tuple[float, float]:
    """The least `(2/p) Σ|u|ᵖ` over all delays of the origin time, and that delay."""
    later = 0.0
    total = 0.0
    for attempt in range(2 if norm == 2 else _TIME_ROUNDS):
        pull = 0.0
        stiffness = 1e-300
        total = 0.0
        for index in range(len(unit)):
            size = abs(unit[index] - later * clock[index]) + 1e-9
            weight = 1.0
            if attempt and norm != 2:  # roots are many times faster than a general power
                root = math.sqrt(size)
                weight = 1 / size if norm == 1 else math.sqrt(root) / size if norm == 1.25 else size ** (norm - 2)
            pull = pull + weight * unit[index] * clock[index]
            stiffness = stiffness + weight * clock[index] ** 2
            total += weight * size**2
        later = pull / stiffness
    return 2 / norm * total, later


@kernel
def _misfits(
    problem: Problem, rows: Array, noise: Noise, kind: int, norm: float, centre: Array, offsets: Array, prior_km: float
) -> Array:
    """For each offset from the centre: the misfit, the cost of the depth, and the best delay of the origin time."""
    start = Hypocentre(centre[0], centre[1], centre[2], centre[3])
    results = np.zeros((3, len(offsets)))
    clock = _decorrelated(rows, noise, True)
    residuals = np.zeros((1, len(rows)))[0]
    if kind != DECORRELATED:
        rows = sample_rows(rows, GRID_SAMPLE if kind == REPORTED else SAMPLE)
    for index in range(len(rows)):
        residuals[index] = rows[index]["residual"]
    for trial in range(len(offsets)):
        source = moved(start, offsets[trial, 0], offsets[trial, 1], offsets[trial, 2], 0.0)
        later = 0.0
        if kind == REPORTED:
            misfit = 2 * len(rows) * math.log(screen(problem, rows, source) + _CLOSE_FIT_S)
        elif kind == IDENTIFIED:
            misfit, later = judge(problem, rows, source)
        else:
            evaluate(problem.model, rows, source)
            misfit, later = _least_norm(_decorrelated(rows, noise, False), clock, norm)
            for index in range(len(rows)):  # a phase that has ceased to exist keeps the residual of the centre
                rows[index]["residual"] = residuals[index]
        results[0, trial] = misfit if len(rows) else math.inf
        results[2, trial] = later
        results[1, trial] = depth_cost(problem.options, prior_km, source.depth_km)
    return results


@dataclass(frozen=True)
class Surface:
    """One misfit about `centre`, a row of `Hypocentre`. Offsets are km east, north and, unless it is held, down."""

    problem: Problem
    rows: Array
    centre: Array
    prior_km: float
    top_km: float
    kind: int
    norm: float = 2.0
    noise: Noise = Noise(np.zeros((0, 0)), np.zeros((0, 0)))  # noqa: RUF009
    #: Multiplies the variances of the data.
    scale: float = 1.0

    @property
    def dimensions(self) -> int:
        return 2 if self.problem.options.hold_depth else 3

    def allowed(self, offsets: Array) -> tuple[Array, Array]:
        """The nearest offsets within the allowed depths, with three columns, and how far each was beyond them."""
        full = np.zeros((len(offsets), 3))
        full[:, : offsets.shape[1]] = offsets
        wanted = full[:, DOWN].copy()
        if self.dimensions == 3:
            limits = np.array([self.top_km, self.problem.model.max_depth_km]) - self.centre[DOWN]
            full[:, DOWN] = wanted.clip(*limits * (1 - 1e-12))  # rounding must not carry it past a limit
        return full, np.abs(wanted - full[:, DOWN])

    def costs_and_delays(self, offsets: Array) -> tuple[Array, Array]:
        """Twice the negative logarithm of the posterior density, and the delay of the origin time that it is for."""
        full, beyond_km = self.allowed(offsets)
        misfit, prior, later = _misfits(
            self.problem, self.rows, self.noise, self.kind, self.norm, floats(self.centre), full, self.prior_km
        )
        costs = misfit / self.scale + prior + _COST_PER_KM_BEYOND * beyond_km
        return np.where(np.isnan(costs), np.inf, costs), later

    def __call__(self, offsets: Array) -> Array:
        return self.costs_and_delays(offsets)[0]

    def hypocentre(self, offset: Array) -> Array:
        """The hypocentre at one offset, with its best origin time."""
        full = self.allowed(offset[None])[0][0]
        later = self.costs_and_delays(offset[None])[1][0]
        epicentre = angles_of(geodesy.unproject(vectors_of(self.centre), full[:2]))
        return np.array([*epicentre, self.centre[DOWN] + full[DOWN], self.centre[ORIGIN] + later])
