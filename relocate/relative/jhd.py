"""Joint hypocentre determination (NMSOP 5.2): all hypocentres of a cluster and its station-phase corrections.

Each iteration takes two steps. One moves the events relative to each other and changes the corrections, with the
centroid held (`schur`). The other moves the whole cluster, judged only by what the corrections have in common and by
any calibration events. Left to one least-squares problem, thousands of precise readings would drag the cluster
kilometres after slight differences between their rays, which the model does not describe that well.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog.phases import PHASES
from relocate.catalog.schemas import COVARIANCE
from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.event import linearise
from relocate.locate.guesses import station_vectors
from relocate.locate.problem import OUTLIER, TOO_FAR, USED, Problem, no_corrections, options_of
from relocate.locate.results import hypocentres_of
from relocate.relative.cluster import (
    MIN_READINGS,
    Cluster,
    ClusterFailure,
    Relocation,
    extent_of,
    stepped,
)
from relocate.relative.linear import STUDENT_INFLATION, Stepper, is_still, student_weights
from relocate.relative.position import Position
from relocate.relative.schur import JointSystem
from relocate.relative.solution import JointSolution, conclude
from relocate.relative.terms import Centroid, Terms
from relocate.traveltime.model import EarthModel

#: The iterations before which phases are named again, now that corrections are known.
_RENAME_AT = (3, 6)
_FIRST_STOP = 9
#: The centroid has stopped when its step, squared and in standard errors, is below this.
_CENTROID_STILL = 1e-3


class JointInversion:
    def __init__(self, cluster: Cluster, model: EarthModel, settings: Settings) -> None:
        self.settings, self.readings = settings, cluster.readings(settings)
        self.problem = Problem(model, options_of(settings), no_corrections())
        self.rows, self.count = self.readings.rows, len(cluster.origins)
        self.hypocentres = hypocentres_of(cluster.origins, self.readings.epochs)
        self.position = Position(cluster, self.readings, settings)
        self.stepper = Stepper(self.count, settings, model.max_depth_km)
        self._name_phases(None)

    def _name_phases(self, earlier: Terms | None) -> None:
        corrections = earlier.as_corrections(len(self.readings.sites), self.robust) if earlier else no_corrections()
        linearise(
            self.problem._replace(corrections=corrections), self.rows, self.readings.offsets, self.hypocentres, True
        )
        # From here each reading keeps its branch: its correction belongs to that branch.
        self.rows["active"] = np.where(self.rows["phase"] >= 0, 1 << self.rows["phase"].astype(np.int32).clip(min=0), 0)
        beyond = (self.rows["status"] == USED) & (self.rows["distance_km"] >= self.problem.options.far_km)
        self.rows["status"][beyond] = TOO_FAR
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
        # After a long step, or in a catalog without errors, all residuals can exceed their last scatter for a while.
        self.error *= max(np.median(np.abs(residual) / self.error) / 1.5, 1)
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

        relative = STUDENT_INFLATION * system.conditional
        shift = damping * self.position.shift(centroid.evidence, self.hypocentres, relative, self._placed()).step
        shift /= max(np.linalg.norm(shift[:3]) / (0.1 * np.median(self.station_km) + 1), 1)
        steps = self.stepper.restrain(self.hypocentres, steps, 0.3 * self.station_km + 1)
        self.hypocentres = self.stepper.confine(stepped(self.hypocentres, steps + shift))
        terms.correction += term_steps - centroid.gradient @ shift
        if not np.isfinite(self.hypocentres).all():
            raise ClusterFailure("the iteration diverged")

        still = is_still(steps, system.conditional) and shift @ centroid.evidence.information @ shift < _CENTROID_STILL
        used = self.robust > 0
        record = {
            "rms_s": np.sqrt(np.mean(residual[used] ** 2)),
            "step_km": np.median(np.linalg.norm(steps[:, :3], axis=1)),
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
        misfit, spare = (np.bincount(self.event, values, self.count) for values in (squares, self.freedom))
        relative *= ((8 + misfit) / (8 + spare))[:, None, None]
        evidence = centroid.with_loose_terms(system)
        shift = self.position.shift(evidence, self.hypocentres, relative, placed)

        rows = self.rows
        rows["robust"][terms.rows], rows["reading_error"][terms.rows] = np.minimum(self.robust, 1), self.error
        rows["precision"][terms.rows], rows["model_error"] = self.weight, 0
        rows["status"][terms.rows[self.robust == 0]] = OUTLIER
        self.term_variances = variances
        return JointSolution(
            self.readings,
            self.hypocentres,
            relative,
            placed,
            self.station_km,
            self.position,
            evidence,
            replace(shift, step=np.zeros(4)),
            convergence,
            converged,
        )

    def term_table(self, covariance: Array) -> pd.DataFrame:
        """After `solve`. `covariance`, that of the cluster's position, goes with the terms to whoever uses them."""
        terms = self.terms
        first = terms.rows[np.unique(terms.of_row, return_index=True)[1]]
        latitude, longitude = geodesy.coordinates(station_vectors(self.rows[first]))
        table = pd.DataFrame(
            {
                "station": self.readings.sites[terms.station],
                "phase": np.array(PHASES)[terms.phase],
                "correction_s": terms.correction,
                "error_s": np.sqrt(self.term_variances),
                "count": np.bincount(terms.of_row, self.robust > 0).astype(int),
                "scatter_s": terms.scatter * np.sqrt(STUDENT_INFLATION),
                "station_latitude": latitude,
                "station_longitude": longitude,
                **{name: covariance[index] for name, index in COVARIANCE.items()},
            }
        )
        return table[table["count"] > 0]


def relocate_jointly(cluster: Cluster, model: EarthModel, settings: Settings) -> Relocation:
    inversion = JointInversion(cluster, model, settings)
    solution = inversion.solve()
    terms = inversion.term_table(solution.shift.covariance)
    del inversion  # its arrays make room for the tables
    result = conclude(solution, settings, f"fewer than {MIN_READINGS} readings shared with the cluster")
    source = {f"source_{name}": value for name, value in extent_of(result.locations.origins).items()}
    return replace(result, tables=result.tables | {"station_terms": terms.assign(**source)})
