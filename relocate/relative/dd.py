"""Double-difference relocation (Waldhauser & Ellsworth) of a region: differences between neighbours shape its detail.

It continues the joint solution, which supplies phase names, reading errors, station terms and the region's position.
Differences say next to nothing about that position, so the centroid is held.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from relocate import threads
from relocate.catalog import schemas
from relocate.config import Data, DoubleDifference, Settings
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.event import depth_limits_km, linearise
from relocate.locate.hypocentres import cartesian_km, hypocentres_of, offsets_between, stepped
from relocate.locate.problem import DOWN, MIN_READINGS, NO_PHASE, USED, Problem, no_corrections, options_of
from relocate.relative.calibration import Ties
from relocate.relative.cluster import Cluster, ClusterFailure, Relocation
from relocate.relative.differences import Differences, Prediction, catalog_differences, measured_differences, misfit_of
from relocate.relative.jhd import solve_jointly
from relocate.relative.joint.earth import Earth
from relocate.relative.joint.inversion import Inversion
from relocate.relative.linear import RIGID, SIGNIFICANT, Damping, reach_km, step_sizes
from relocate.relative.pairs import Edges, PairSystem, Weights
from relocate.relative.rays import Rays
from relocate.relative.solution import JointSolution, conclude
from relocate.robust import STUDENT_INFLATION, huber_correction
from relocate.traveltime.model import EarthModel

#: Each event is tied to its start this loosely (km, km, km, s), which places the groups that nothing else links.
_TETHER = np.array([3.0, 3.0, 5.0, 1.0])
#: The share of their weight that arrival times keep as such. The rest has gone into their differences.
_ARRIVAL_SHARE = 0.002
#: The least error (km, km, km, s) of a catalog's origins, when nothing else says where a cluster lies.
_LEAST_START_ERROR = np.array([0.5, 0.5, 1.0, 0.1])
#: The iteration ends when nine events in ten move less than this share of their error from their neighbours.
_STILL = 0.3
#: The rays are corrected after so many iterations, once the separations are roughly right.
_RAY_ITERATIONS = (2, 3, 4)


def _without_picks(region: Cluster, data: Data) -> JointSolution:
    """The origins as they came, in place of a joint solution."""
    readings = region.readings(data)
    count = len(region.origins)
    readings.rows["status"] = NO_PHASE
    return JointSolution(
        region=region,
        readings=readings,
        hypocentres=hypocentres_of(region.origins, readings.epochs),
        **{name: np.zeros((count, 4, 4)) for name in ("own", "inherited", "conditional")},
        **{name: np.zeros(count) for name in ("prior_share", "top_km", "bottom_km", "last_step")},
        placed=np.zeros(count, bool),
        earth=Earth(),
        calibration=schemas.empty(schemas.CALIBRATION).astype({"used": bool}),
        convergence=pd.DataFrame(),
        warnings=[],
    )


def _anchors(joint: JointSolution, settings: DoubleDifference) -> Array:
    """The precision with which each event's arrival times, or its ground truth, hold it at its start."""
    precision = np.tile(np.diag(_TETHER**-2.0), (len(joint.placed), 1, 1))
    if settings.catalog:
        precision[joint.placed] = _ARRIVAL_SHARE * np.linalg.inv(joint.conditional[joint.placed])
    ties = Ties.of(joint.region.known, joint.readings)
    ties = ties.among(joint.readings.event_ids.isin(joint.calibration.event_id[joint.calibration.used]))
    precision[ties.events] += np.linalg.inv(ties.covariance)
    return precision


def _weighed(data: Differences, raw: Prediction, rays: Rays, problem: Problem) -> tuple[Array, Weights]:
    residual = rays.corrected(data, raw)
    return residual, Weights.of(data, residual, raw.spans_km, problem.options.weighting)


def _iterate(
    data: list[Differences], joint: JointSolution, problem: Problem, settings: Settings
) -> tuple[JointSolution, pd.DataFrame]:
    """From the joint solution; with `misfit_of` the measured differences.

    An event that no differences link keeps what its arrival times say.
    """
    held_km = joint.region.held_depths_km(settings.depth)
    bounds_km = np.min([depth_limits_km(problem, kind.legs.rows, kind.legs.offsets, held_km) for kind in data], axis=0)
    start = joint.hypocentres
    anchors = _anchors(joint, settings.dd)
    epochs = joint.readings.epochs
    hypocentres = start.copy()
    count = len(start)
    fixed = bounds_km[0] == bounds_km[1]
    hypocentres[:, DOWN] = hypocentres[:, DOWN].clip(*bounds_km)
    damping = Damping(share=np.ones(count), last=np.zeros((count, 3)))
    pressing = np.zeros(count, bool)
    converged = False
    history: list[dict[str, float]] = []
    medium = joint.earth.medium
    forwards = [kind.forward(problem, joint.earth.box) for kind in data]
    measured = data[-1] if data[-1].measured else None
    rays = Rays(joint.region.cluster_numbers(), {})
    while True:
        last = converged or len(history) == settings.dd.max_iterations
        raws = [kind.predict(own, medium, hypocentres, epochs) for kind, own in zip(data, forwards, strict=True)]
        if measured and len(history) in _RAY_ITERATIONS and not last:
            weights = _weighed(measured, raws[-1], rays, problem)[1]
            rays = rays.refitted(measured, raws[-1], weights.precision)
        weighed = threads.starmap(partial(_weighed, rays=rays, problem=problem), zip(data, raws, strict=True))
        kinds = threads.starmap(Edges.of, [(kind, *own) for kind, own in zip(data, weighed, strict=True)])
        # For the final errors, pressing on a bound is no knowledge.
        held = (pressing & (not last)) | fixed
        system = PairSystem(kinds, anchors + RIGID * held[:, None, None] * np.diag([0, 0, 1, 0]))
        wanted = system.step(np.einsum("eij,ej->ei", anchors, offsets_between(hypocentres, start)))
        if last:
            break
        damping, steps = damping.restrain(wanted, _reach_km(data))
        # An event that meets a bound stops there, takes its next step along the bound, and then tries again.
        room = np.where(steps[:, DOWN] < 0, *bounds_km) - hypocentres[:, DOWN]
        pressing = (np.abs(steps[:, DOWN]) > np.abs(room) + 1e-9) & ~held
        steps[pressing] *= np.abs(room / (steps[:, DOWN] + 1e-300))[pressing, None]
        hypocentres = stepped(hypocentres, steps)
        hypocentres[:, DOWN] = hypocentres[:, DOWN].clip(*bounds_km)
        converged = bool(np.quantile(step_sizes(steps, system.conditional), 0.9) < _STILL)
        converged &= not measured or len(history) >= _RAY_ITERATIONS[-1]
        kept = np.concatenate([kind.residuals for kind in kinds])
        record = {"iteration": len(history) + 1, "rms_s": np.sqrt(np.mean(kept**2)), "n_used": len(kept)}
        history.append(record | {"step_km": np.median(np.linalg.norm(steps[:, :3], axis=1)), "shift_km": 0.0})
    linked = np.max([kind.arrivals for kind in kinds], axis=0) >= MIN_READINGS
    if linked.sum() < 2:
        raise ClusterFailure(f"no two events have {MIN_READINGS} differential times")
    # The weights come from residuals, which are smaller than the errors by what each event's four unknowns absorb.
    arrivals = np.sum([kind.arrivals[linked] for kind in kinds], axis=0).mean()
    understated = huber_correction(arrivals) * arrivals / max(arrivals - 4, 1)
    covariance = STUDENT_INFLATION * understated * system.covariances(np.random.default_rng(settings.seed))
    still_moving = [] if converged else [f"the differences were still moving events after {len(history)} iterations"]
    solution = replace(
        joint,
        inherited=rays.inherited(hypocentres, joint.inherited, kinds[-1].arrivals >= MIN_READINGS, _reach_km(data)),
        hypocentres=np.where(linked[:, None], hypocentres, start),
        own=np.where(linked[:, None, None], covariance, joint.own),
        conditional=np.where(linked[:, None, None], system.conditional, joint.conditional),
        top_km=bounds_km[0],
        bottom_km=bounds_km[1],
        last_step=np.where(linked, step_sizes(wanted, covariance), joint.last_step),
        placed=linked | (joint.placed & settings.dd.catalog),
        convergence=pd.DataFrame(history),
        warnings=joint.warnings + still_moving,
    )
    return solution, misfit_of(measured, weighed[-1][0], raws[-1].spans_km) if measured else pd.DataFrame()


def _positioned_by_origins(solution: JointSolution, moves: Array) -> JointSolution:
    """Without picks, a region's position is as good as one starting origin, since their errors may all be one bias;
    or as good as its calibration events make it."""
    region = solution.region
    count = len(solution.placed)
    variances = np.maximum(np.var(moves, axis=0), _LEAST_START_ERROR**2)
    variances[:2] = np.fmax(variances[:2], region.reported_origins().smaj_km.median() ** 2 / CHI_SQUARE_90[2])
    bias = np.diag(variances)
    ties = Ties.of(region.known, solution.readings).among(solution.placed)

    def seen(matrix: Array) -> tuple[Array, Array]:
        """How rows see a common shift, and the covariance that they have from the events' own errors."""
        by_event = matrix.reshape(len(matrix), count, 4)[:, ties.events]
        return by_event.sum(axis=1), np.einsum("aei,eij,bej->ab", by_event, solution.own[ties.events], by_event)

    rows = ties.constraints(solution.hypocentres, region.cluster_numbers())
    shift, own = seen(rows.matrix)
    verdict = ties.judge(rows, rows.miss, shift @ bias @ shift.T + own + rows.covariance)
    shift, own = seen((rows := verdict.constraints).matrix)
    gain = np.linalg.solve(shift @ bias @ shift.T + own + rows.covariance, shift @ bias).T
    position = np.tile(np.linalg.cholesky(bias - gain @ shift @ bias), (count, 1, 1))
    return replace(
        solution,
        hypocentres=stepped(solution.hypocentres, gain @ rows.miss),
        inherited=np.dstack([position, solution.inherited]),
        calibration=verdict.table(solution.readings.event_ids[ties.events], ties),
    )


def relocate_by_differences(
    region: Cluster, model: EarthModel, settings: Settings, measured: pd.DataFrame, inversion: Inversion | None = None
) -> Relocation:
    problem = Problem(model, options_of(settings), no_corrections())
    try:
        joint = solve_jointly(region, model, settings.changed({"uncertainty.bootstrap": 0}), inversion)
    except ClusterFailure:
        joint = _without_picks(region, settings.data)
    readings = joint.readings
    start = hypocentres_of(region.origins, readings.epochs)
    inherited = joint.inherited
    if joint.placed.any():
        # An event that picks cannot place moves with its nearest neighbour, and shares what that inherits.
        known = np.flatnonzero(joint.placed)
        nearest = known[scipy.spatial.KDTree(cartesian_km(start[known])).query(cartesian_km(start))[1]]
        nearest[known] = known
        start = stepped(start, offsets_between(start[nearest], joint.hypocentres[nearest]))
        inherited = inherited[nearest]
    joint = replace(joint, hypocentres=start, inherited=inherited)

    # Station terms cancel in a difference. Their smooth parts come from picks, and would only blur finer data.
    rows = readings.rows
    corrections = rows["correction"].copy()
    rows["correction"] = 0
    data = []
    unusable = 0
    if joint.placed.any() and settings.dd.catalog:
        data.append(catalog_differences(readings, start, settings.dd))
    if len(measured):
        differences, unusable = measured_differences(region, measured)
        data.append(differences)
    if not (data := [kind for kind in data if len(kind.first)]):
        raise ClusterFailure("no pair of events has differential times")

    if unusable:
        lack = f"{unusable} measured differences lack a station, a modelled phase, a weight or a catalog origin time"
        joint = replace(joint, warnings=[*joint.warnings, lack])
    solution, misfit = _iterate(data, joint, problem, settings)
    if not joint.placed.any():
        solution = _positioned_by_origins(solution, offsets_between(start, solution.hypocentres)[solution.placed])
    # The Earth's part of a correction is taken to be what it was at the joint location, and so are its rays.
    rows["correction"] = corrections
    in_earth = rows["gradient"].copy()
    linearise(problem, rows, readings.offsets, solution.hypocentres, False)
    if joint.earth.medium:
        rows["gradient"] = in_earth
    _refit_station_terms(solution, _shared_moves(joint, offsets_between(start, solution.hypocentres)))
    result = conclude(solution, settings, f"fewer than {MIN_READINGS} differential times")
    return replace(result, tables=result.tables | {"misfit": misfit})


def _shared_moves(joint: JointSolution, moves: Array) -> Array:
    """The part of the events' moves that lies within their shared errors. The rest stays in the picks' residuals."""
    errors = joint.inherited[joint.placed]
    weighted = np.linalg.solve(joint.conditional[joint.placed], errors)
    normal = np.tensordot(errors, weighted, ([0, 1], [0, 1])) + np.eye(errors.shape[2])
    amounts = np.linalg.solve(normal, np.tensordot(moves[joint.placed], weighted))
    return np.asarray(joint.inherited @ amounts / max(np.sqrt(np.mean(amounts**2)) / SIGNIFICANT, 1))


def _refit_station_terms(solution: JointSolution, shared_moves: Array) -> None:
    """The terms were fitted to the old places. Each makes up for the shared moves, and gains its typical residual."""
    readings = solution.readings
    rows = readings.rows
    used = np.flatnonzero((rows["status"] == USED) & solution.placed[readings.row_event])
    event = readings.row_event[used]
    late_s = -np.einsum("ni,ni->n", rows["gradient"][used], shared_moves[event])
    keys = [solution.region.cluster_numbers()[event], rows["station"][used], rows["phase"][used]]
    residuals = pd.Series(rows["residual"][used] - late_s).groupby(keys)
    # One or two readings would only be fitted to themselves.
    late_s += (residuals.transform("median") * (residuals.transform("size") > 2)).to_numpy()
    rows["correction"][used] += late_s
    rows["residual"][used] -= late_s


def _reach_km(data: list[Differences]) -> Array:
    """`reach_km`, by the geometric mean distance of each event's stations."""
    event = np.concatenate([kind.legs.row_event for kind in data])
    count = len(data[0].legs.event_ids)
    logs = np.log(np.concatenate([kind.legs.rows["distance_km"] for kind in data]) + 1)
    return reach_km(np.exp(np.bincount(event, logs, count) / np.bincount(event, minlength=count).clip(min=1)))
