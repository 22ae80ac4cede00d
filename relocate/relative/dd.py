"""Double-difference relocation (Waldhauser & Ellsworth): only differences between neighbours need to fit.

It starts from the joint solution, which supplies phase names, reading errors and the cluster's position. Differences
say next to nothing about that position, so the centroid is held.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.ellipse import CHI_SQUARE_90
from relocate.locate.event import linearise
from relocate.locate.problem import NO_PHASE, Problem, no_corrections, options_of
from relocate.locate.readings import Readings
from relocate.locate.results import hypocentres_of
from relocate.relative.cluster import MIN_READINGS, Cluster, ClusterFailure, Relocation, offsets_between, stepped
from relocate.relative.differences import Differences, cartesian_km, catalog_differences, measured_differences
from relocate.relative.jhd import JointInversion
from relocate.relative.linear import (
    RIGID,
    STUDENT_INFLATION,
    Stepper,
    is_still,
)
from relocate.relative.pairs import Edges, PairSystem
from relocate.relative.position import Evidence, Position
from relocate.relative.solution import JointSolution, conclude
from relocate.traveltime.model import EarthModel

#: Each event is tied to its start, which places the groups that no difference links. The tie is this loose (km, km,
#: km, s), or five times the event's error in the joint solution if that is more, so that it adds no knowledge.
_TETHER = np.array([3.0, 3.0, 5.0, 1.0])


def _starting_point(
    cluster: Cluster, model: EarthModel, settings: Settings
) -> tuple[Readings, Array, JointSolution | None]:
    """The joint solution where picks allow one, and elsewhere the origins as they came."""
    try:
        joint = JointInversion(cluster, model, settings.changed({"uncertainty.bootstrap": 0})).solve()
    except ClusterFailure:
        readings = cluster.readings(settings)
        readings.rows["status"] = NO_PHASE
        return readings, hypocentres_of(cluster.origins, readings.epochs), None
    given = hypocentres_of(cluster.origins, joint.readings.epochs)
    return joint.readings, np.where(joint.placed[:, None], joint.hypocentres, given), joint


def _evidence_of_origins(cluster: Cluster, moves: Array) -> Evidence:
    """Without picks, a cluster's position is as good as one starting origin: their errors may all be one bias."""
    variances = np.maximum(np.var(moves, axis=0), [0.25, 0.25, 1.0, 0.01])
    stated = cluster.reported_origins().smaj_km.median() ** 2 / CHI_SQUARE_90[2]
    variances[:2] = np.fmax(variances[:2], stated)
    return Evidence(np.diag(1 / variances), np.zeros(4))


def relocate_by_differences(
    cluster: Cluster, model: EarthModel, settings: Settings, measured: pd.DataFrame
) -> Relocation:
    problem, count = Problem(model, options_of(settings), no_corrections()), len(cluster.origins)
    readings, start, joint = _starting_point(cluster, model, settings)
    data, unusable = [], 0
    if joint and settings.dd.catalog:
        data.append(catalog_differences(readings, start, settings.dd))
    if len(measured):
        differences, unusable = measured_differences(cluster, measured)
        data.append(differences)
    if not (data := [kind for kind in data if len(kind.first)]):
        raise ClusterFailure("no pair of events has differential times")

    tether = np.tile(_TETHER, (count, 1))
    if joint:
        tether[joint.placed] = np.maximum(_TETHER, 5 * np.sqrt(np.einsum("eii->ei", joint.relative[joint.placed])))
    stepper = Stepper(count, settings, model.max_depth_km)
    hypocentres, converged = stepper.confine(start.copy()), False
    history: list[dict[str, float]] = []

    def linearised(final: bool) -> tuple[list[Edges], PairSystem, Array]:
        positions, weighting = cartesian_km(hypocentres), problem.options.weighting
        kinds = [
            Edges.of(kind, kind.evaluate(problem, hypocentres, readings.epochs), positions, weighting) for kind in data
        ]
        precision = tether**-2.0 + RIGID * np.outer(stepper.held(final=final), [0, 0, 1, 0])
        return kinds, PairSystem(kinds, precision), offsets_between(hypocentres, start) / tether**2

    while not converged and len(history) < settings.dd.max_iterations:
        kinds, system, pull = linearised(final=False)
        steps = stepper.restrain(hypocentres, system.step(pull), 0.3 * _station_km(data, count) + 1)
        hypocentres, converged = stepper.confine(stepped(hypocentres, steps)), is_still(steps, system.conditional)
        kept = np.concatenate([kind.residuals for kind in kinds])
        moved = {"step_km": np.median(np.linalg.norm(steps[:, :3], axis=1)), "shift_km": 0.0}
        history.append(
            {"iteration": len(history) + 1, "rms_s": np.sqrt(np.mean(kept**2)), "n_used": len(kept), **moved}
        )

    kinds, system, _ = linearised(final=True)
    relative = STUDENT_INFLATION * system.covariances(np.random.default_rng(settings.seed))
    placed = np.max([kind.arrivals for kind in kinds], axis=0) >= MIN_READINGS
    if placed.sum() < 2:
        raise ClusterFailure(f"no two events have {MIN_READINGS} differential times")
    position = joint.position if joint else Position(cluster, readings, settings)
    evidence = joint.evidence if joint else _evidence_of_origins(cluster, offsets_between(start, hypocentres)[placed])
    shift = position.shift(evidence, hypocentres, relative, placed)
    hypocentres = stepper.confine(stepped(hypocentres, shift.step))
    linearise(problem, readings.rows, readings.offsets, hypocentres, False)
    station_km, convergence = _station_km(data, count), pd.DataFrame(history)
    solution = JointSolution(
        readings, hypocentres, relative, placed, station_km, position, evidence, shift, convergence, converged
    )
    result = conclude(solution, settings, f"differential times at fewer than {MIN_READINGS} stations")
    lost = f"{unusable} measured differences lack a station, a modelled phase, a weight or a catalog origin time"
    return replace(result, warnings=result.warnings + [lost] * bool(unusable))


def _station_km(data: list[Differences], count: int) -> Array:
    """The geometric mean distance of each event's stations."""
    event = np.concatenate([kind.legs.row_event for kind in data])
    logs = np.log(np.concatenate([kind.legs.rows["distance_km"] for kind in data]) + 1)
    return np.exp(np.bincount(event, logs, count) / np.bincount(event, minlength=count).clip(min=1))
