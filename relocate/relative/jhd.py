"""Joint hypocentre determination (NMSOP 5.2): all hypocentres of a cluster and its station-phase corrections.

Each iteration takes two steps. One moves the events relative to each other and changes the corrections, with the
centroid held (`schur`). The other moves the whole cluster, judged only by what the corrections have in common and by
any calibration events. Left to one least-squares problem, thousands of precise readings would drag the cluster
kilometres after slight differences between their rays, which the model does not describe that well.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import PHASES
from relocate.catalog.schemas import COVARIANCE
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.error_model import uncorrected_share
from relocate.locate.event import linearise
from relocate.locate.guesses import station_vectors
from relocate.locate.problem import OUTLIER, TOO_FAR, USED, Problem, no_corrections, options_of
from relocate.locate.readings import Readings
from relocate.locate.results import LOCATED, hypocentres_of, tabulate
from relocate.relative import calibration
from relocate.relative.calibration import Shift, Ties
from relocate.relative.cluster import (
    MIN_READINGS,
    Cluster,
    ClusterFailure,
    Relocation,
    centroid_of,
    extent_of,
    relative_columns,
    separations_km,
    stepped,
)
from relocate.relative.linear import STUDENT_INFLATION, Stepper, student_weights
from relocate.relative.schur import JointSystem
from relocate.relative.terms import Centroid, Terms
from relocate.traveltime.model import EarthModel

#: The iterations before which phases are named again, now that corrections are known.
_RENAME_AT = (3, 6)
_FIRST_STOP = 9
#: Converged: nine events in ten, and the centroid, move less than this share of their standard error.
_STILL = 0.1


@dataclass(frozen=True)
class JointSolution:
    """The rows of `readings` are left evaluated at the solution, with their weights and errors."""

    readings: Readings
    hypocentres: Array
    relative: Array
    shift: Shift
    ties: Ties
    #: Which events have enough readings to be placed.
    placed: Array
    terms: pd.DataFrame
    convergence: pd.DataFrame
    converged: bool


class JointInversion:
    def __init__(self, cluster: Cluster, model: EarthModel, settings: Settings) -> None:
        self.settings, self.readings = settings, cluster.readings(settings)
        self.problem = Problem(model, options_of(settings), no_corrections())
        self.rows, self.count = self.readings.rows, len(cluster.origins)
        self.hypocentres = hypocentres_of(cluster.origins, self.readings.epochs)
        self.prior_km = float(cluster.origins.depth_prior_km.fillna(0).median())
        self.ties = Ties.of(cluster.known, self.readings)
        self.stepper = Stepper(self.count, settings, model.max_depth_km)
        self._name_phases(None)

    def _name_phases(self, earlier: Terms | None) -> None:
        corrections = earlier.as_corrections(len(self.readings.sites), self.robust) if earlier else no_corrections()
        linearise(
            self.problem._replace(corrections=corrections), self.rows, self.readings.offsets, self.hypocentres, True
        )
        # From here each reading keeps its branch: its correction belongs to that branch.
        self.rows["active"] = np.where(self.rows["phase"] >= 0, 1 << self.rows["phase"].astype(np.int32).clip(min=0), 0)
        self.rows["status"][
            (self.rows["status"] == USED) & (self.rows["distance_km"] >= self.problem.options.far_km)
        ] = TOO_FAR
        if not (self.rows["status"] == USED).any():
            raise ClusterFailure("no usable readings")
        self.terms = Terms.of(self.rows, earlier)
        self.event = self.readings.row_event[self.terms.rows]
        self.trust = self.rows["trust"][self.terms.rows].astype(float)
        self.robust: Array = np.ones(len(self.event))
        self.freedom: Array = np.ones(len(self.event))
        distances = pd.Series(self.rows["distance_km"][self.terms.rows]).groupby(self.event).median()
        self.station_km = distances.reindex(range(self.count), fill_value=0).to_numpy()

    def _evaluate(self) -> Array:
        """The residuals of the usable rows, whose weights are brought up to date."""
        terms, options = self.terms, self.problem.options
        self.rows["correction"][terms.rows] = terms.correction[terms.of_row]
        linearise(self.problem, self.rows, self.readings.offsets, self.hypocentres, False)
        residual = self.rows["residual"][terms.rows]
        stated = np.nan_to_num(self.rows["stated_error"][terms.rows])
        self.error = np.maximum(terms.scatter[terms.of_row], stated / 2) / self.trust
        # A term that rests on one reading follows it wherever it is, so such a reading is judged by the term itself.
        alone = (np.bincount(terms.of_row) < 3)[terms.of_row]
        total = np.hypot(terms.assumed, terms.model_error)[terms.of_row]
        surprise = np.abs(residual) / self.error
        surprise[alone] = (np.abs(residual + terms.correction[terms.of_row]) / np.maximum(total, self.error))[alone]
        self.robust = student_weights(surprise, options.weighting)
        if np.isfinite(options.far_km):
            distance = self.rows["distance_km"][terms.rows]
            self.robust *= np.interp(distance, [options.near_km, options.far_km], [1, 0])
        self.weight = self.robust / self.error**2
        return residual

    def _system(self, centroid: Centroid, event_priors: Array) -> JointSystem:
        gradient = self.rows["gradient"][self.terms.rows]
        return JointSystem(self.event, self.terms.of_row, gradient, self.weight, event_priors, centroid.prior)

    def _shift(self, centroid: Centroid, relative: Array) -> Shift:
        """The move of the whole cluster. Its depth has a prior too, and it cannot rise into the air."""
        depth, depths = self.settings.depth, self.hypocentres[:, 2]
        information, pull = centroid.information + 1e-8 * np.eye(4), centroid.pull.copy()
        miss = self.prior_km - np.median(depths)
        weight = 1 / ((depth.prior_width_km + 0.1 * self.prior_km) ** 2 + miss**2)
        information[2, 2] += weight if depth.fixed_km is None else 1e12
        pull[2] += weight * miss
        ties = self.ties.among(self._placed())
        shift = calibration.tie(information, pull, ties, self.hypocentres, relative)
        room = depth.min_km - np.quantile(depths, 0.1)
        if shift.step[2] < room:
            shift.step[:] += shift.covariance[2] / shift.covariance[2, 2] * (room - shift.step[2])
        return shift

    def _placed(self) -> Array:
        shared = (self.robust > 0) & (np.bincount(self.terms.of_row) > 1)[self.terms.of_row]
        return np.bincount(self.event, shared, self.count) >= MIN_READINGS

    def _iterate(self, damping: float) -> tuple[dict[str, float], bool, Array]:
        residual, terms = self._evaluate(), self.terms
        centroid = Centroid.of(self.rows, terms, self.weight, self.problem.options)
        precision, pull = self.stepper.priors(self.hypocentres)
        system = self._system(centroid, precision)
        steps, term_steps = system.step(residual, pull, terms.correction)

        after = residual - term_steps[terms.of_row] - np.einsum("ij,ij->i", system.gradient, steps[self.event])
        term_leverage = self.weight / (system.term_weight + 1 / centroid.prior.own)[terms.of_row]
        self.freedom = (1 - system.event_leverage) * (1 - term_leverage) * (self.robust > 0)
        terms.estimate_scatter(self.robust * (after * self.trust) ** 2, self.freedom)

        shift = self._shift(centroid, STUDENT_INFLATION * system.conditional).step * damping
        shift /= max(np.linalg.norm(shift[:3]) / (0.1 * np.median(self.station_km) + 1), 1)
        steps = self.stepper.restrain(self.hypocentres, steps, 0.3 * self.station_km + 1)
        self.hypocentres = self.stepper.confine(stepped(self.hypocentres, steps + shift))
        terms.correction += term_steps - centroid.gradient @ shift
        if not np.isfinite(self.hypocentres).all():
            raise ClusterFailure("the iteration diverged")

        lengths, errors = (
            np.linalg.norm(steps[:, :3], axis=1),
            np.sqrt(np.einsum("eii->e", system.conditional[:, :3, :3])),
        )
        still = np.quantile(lengths / errors, 0.9) < _STILL and shift @ centroid.information @ shift < (_STILL / 4) ** 2
        used = self.robust > 0
        record = {
            "rms_s": np.sqrt(np.mean(residual[used] ** 2)),
            "step_km": np.median(lengths),
            "shift_km": np.linalg.norm(shift[:3]),
            "n_used": used.sum(),
        }
        return record, bool(still), shift

    def solve(self) -> JointSolution:
        history, converged, damping, last = [], False, 1.0, np.zeros(4)
        for iteration in range(self.settings.jhd.max_iterations):
            if iteration in _RENAME_AT:
                self._name_phases(self.terms)
            record, still, shift = self._iterate(damping)
            damping, last = damping / 2 if shift[:3] @ last[:3] < 0 and iteration > max(_RENAME_AT) else damping, shift
            history.append({"iteration": iteration + 1, **record})
            if converged := still and iteration >= _FIRST_STOP:
                break
        return self._conclude(pd.DataFrame(history), converged)

    def _conclude(self, convergence: pd.DataFrame, converged: bool) -> JointSolution:
        residual, terms, placed = self._evaluate(), self.terms, self._placed()
        if placed.sum() < 2:
            raise ClusterFailure(f"no two events have {MIN_READINGS} readings in common")
        centroid = Centroid.of(self.rows, terms, self.weight, self.problem.options)
        self.weight = self.weight / STUDENT_INFLATION
        system = self._system(centroid, self.stepper.priors(self.hypocentres, final=True)[0])
        generator, squares = np.random.default_rng(self.settings.seed), self.robust * (residual / self.error) ** 2
        if samples := self.settings.uncertainty.bootstrap:
            free = self.freedom > 0.3
            pool = (np.sign(residual) * np.sqrt(squares / np.maximum(self.freedom, 0.3)))[free]
            relative, variances = system.bootstrap(generator, samples, pool if len(pool) else np.array([-1.0, 1.0]))
        else:
            relative, variances = system.covariances(generator)
        # Some events are read worse than others (Jordan & Sverdrup, K = 8).
        factor = (8 + np.bincount(self.event, squares, self.count)) / (
            8 + np.bincount(self.event, self.freedom, self.count)
        )
        relative *= factor[:, None, None]
        shift = self._shift(centroid, relative)
        # Away from the centroid the corrections fit less well, and part of the model's bias returns.
        separation = separations_km(self.hypocentres, centroid_of(self.hypocentres))
        shares = [uncorrected_share.py_func(*pair) for pair in zip(separation, self.station_km, strict=True)]  # type: ignore[attr-defined]
        bias = np.linalg.inv(
            centroid.information + np.diag([1e-6, 1e-6, 1e-2 if self.settings.depth.fixed_km is None else 1e12, 1e-6])
        )
        relative += np.square(shares)[:, None, None] * bias

        rows = self.rows
        rows["robust"][terms.rows], rows["reading_error"][terms.rows] = np.minimum(self.robust, 1), self.error
        rows["precision"][terms.rows], rows["model_error"] = self.weight, 0
        rows["status"][terms.rows[self.robust == 0]] = OUTLIER
        ties = self.ties.among(placed)
        table = self._term_table(variances, shift.covariance)
        return JointSolution(
            self.readings, self.hypocentres, relative, shift, ties, placed, table, convergence, converged
        )

    def _term_table(self, variances: Array, covariance: Array) -> pd.DataFrame:
        terms = self.terms
        first = terms.rows[np.unique(terms.of_row, return_index=True)[1]]
        latitude, longitude = geodesy.coordinates(station_vectors(self.rows[first]))
        table = pd.DataFrame(
            {
                "station": self.readings.sites[terms.station],
                "phase": np.array(PHASES)[terms.phase],
                "correction_s": terms.correction,
                "error_s": np.sqrt(variances),
                "count": np.bincount(terms.of_row, self.robust > 0).astype(int),
                "scatter_s": terms.scatter * np.sqrt(STUDENT_INFLATION),
                "station_latitude": latitude,
                "station_longitude": longitude,
                **{name: covariance[index] for name, index in COVARIANCE.items()},
            }
        )
        return table[table["count"] > 0]


def conclude(solution: JointSolution, settings: Settings, unplaced: str) -> Relocation:
    """The tables of a joint solution. `unplaced` is the reason given for an event that could not be placed."""
    ties, shift, relative, readings = solution.ties, solution.shift, solution.relative, solution.readings
    known = calibration.calibration_table(ties, shift, readings.event_ids, solution.hypocentres, relative)
    hypocentres, absolute = calibration.with_truth(
        ties, shift.used, solution.hypocentres, relative, relative + shift.covariance
    )
    width = settings.depth.prior_width_km + 0.1 * hypocentres[:, 2]
    depth_type = np.where(np.sqrt(absolute[:, 2, 2]) < 0.5 * width, "free", "prior")
    locations = tabulate(
        readings,
        hypocentres,
        absolute,
        np.where(solution.placed, LOCATED, unplaced).astype(object),
        **relative_columns(relative),
        depth_type=depth_type if settings.depth.fixed_km is None else "fixed",
        calibration=np.isin(np.arange(len(relative)), ties.events),
    )
    source = {f"source_{name}": value for name, value in extent_of(locations.origins).items()}
    tables = {
        "station_terms": solution.terms.assign(**source),
        "convergence": solution.convergence,
        "calibration": known,
    }
    warnings = calibration.contradictions(known)
    if not solution.converged:
        warnings.append(f"still moving after {len(solution.convergence)} iterations")
    return Relocation(locations, shift.covariance, {"n_calibration": int(shift.used.sum())}, warnings, tables)


def relocate_jointly(cluster: Cluster, model: EarthModel, settings: Settings) -> Relocation:
    unplaced = f"fewer than {MIN_READINGS} readings shared with the cluster"
    return conclude(JointInversion(cluster, model, settings).solve(), settings, unplaced)
