"""Where a cluster lies as a whole: by its readings, a prior on its depth, and any calibration events."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relocate.config import Settings
from relocate.geodesy import Array
from relocate.locate.ellipse import CHI_SQUARE_90, ellipse_columns
from relocate.locate.problem import DOWN, EAST, NORTH
from relocate.locate.readings import Readings
from relocate.locate.results import hypocentres_of
from relocate.relative import calibration
from relocate.relative.calibration import Shift, Ties
from relocate.relative.cluster import Cluster, offsets_between
from relocate.relative.linear import RIGID

#: A reported epicentre farther off than this many of our semi-major axes is no guide.
_PLAUSIBLE = 3.0
#: Only a local network resolves depths this well. Global bulletins use the models that we do, and understate errors.
_WELL_RESOLVED_KM = 1.0
#: The squared distance, in standard errors, at which holding a cluster against its readings earns a warning.
_DISPUTED = 16.0


@dataclass(frozen=True)
class Evidence:
    """The normal equations of a shift of the whole cluster, from its readings alone."""

    information: Array
    pull: Array


class Position:
    def __init__(self, cluster: Cluster, readings: Readings, settings: Settings) -> None:
        self.depth = settings.depth
        self.prior_km = float(cluster.origins.depth_prior_km.fillna(cluster.origins.depth_km).median())
        self.ties = Ties.of(cluster.known, readings)
        self.warnings: list[str] = []

        # A network that resolves its depths has done so with station corrections and a model that we may lack.
        reported = cluster.reported_origins()
        resolved = (reported.depth_error_km > 0) & ~reported.depth_fixed.eq(True)
        resolved &= reported[["latitude", "longitude", "depth_km"]].notna().all(axis=1)
        wanted = settings.jhd.reported_position and self.depth.fixed_km is None and self.depth.prior_km is None
        usable = wanted and resolved.mean() > 0.5 and np.isnan(self.ties.hypocentres[:, 2]).all()
        self._resolved = resolved.to_numpy()
        self._reported = hypocentres_of(reported, readings.epochs)[self._resolved]
        self._stated = reported[resolved & usable][["smaj_km", "depth_error_km"]].median()
        self._held: list[int] | None = None

    def _axes_to_hold(self, covariance: Array, miss: Array) -> list[int]:
        """The depth, if the bulletin states it better than we know it; then the epicentre too, unless it is stated
        worse, lies far from ours, or is calibrated."""
        if not self._stated.depth_error_km < min(np.sqrt(covariance[DOWN, DOWN]), _WELL_RESOLVED_KM):
            return []
        own_km = ellipse_columns(covariance)["smaj_km"]
        free = self._stated.smaj_km > own_km or np.hypot(*miss[:2]) > _PLAUSIBLE * own_km or len(self.ties.events)
        return [DOWN] if free else [EAST, NORTH, DOWN]

    def _with_prior(self, evidence: Evidence, hypocentres: Array) -> Evidence:
        information, pull = evidence.information + 1e-8 * np.eye(4), evidence.pull.copy()
        miss = self.prior_km - np.median(hypocentres[:, 2])
        weight = 1 / ((self.depth.prior_width_km + 0.1 * self.prior_km) ** 2 + miss**2)
        information[2, 2] += weight if self.depth.fixed_km is None else RIGID
        pull[2] += weight * miss
        return Evidence(information, pull)

    def bias_covariance(self, evidence: Evidence, hypocentres: Array) -> Array:
        """How far the model's errors would move the cluster if nothing calibrated it."""
        return np.linalg.inv(self._with_prior(evidence, hypocentres).information)

    def shift(self, evidence: Evidence, hypocentres: Array, relative: Array, placed: Array) -> Shift:
        """The move that the cluster should make. It cannot rise into the air."""
        evidence = self._with_prior(evidence, hypocentres)
        shift = calibration.tie(evidence.information, evidence.pull, self.ties.among(placed), hypocentres, relative)
        target = np.zeros(4)
        if len(self._reported):
            target[:3] = np.median(offsets_between(hypocentres[self._resolved], self._reported)[:, :3], axis=0)
        if self._held is None:
            self._held = self._axes_to_hold(shift.covariance, target - shift.step)
        axes = self._held
        if not axes:
            axes, target[DOWN] = [DOWN], self.depth.min_km - np.quantile(hypocentres[:, DOWN], 0.1)
            if self.depth.fixed_km is not None or shift.step[DOWN] >= target[DOWN]:
                return shift

        miss = (target - shift.step)[axes]
        scaled = np.linalg.solve(shift.covariance[np.ix_(axes, axes)], miss)
        forced = shift.covariance[:, axes] @ scaled
        self.warnings = []
        if self._held and miss @ scaled > _DISPUTED:
            self.warnings.append(
                f"held at the bulletin's {'depth' if len(axes) == 1 else 'position'}; with this model the readings put "
                f"it {np.hypot(*forced[:2]):.1f} km away and {abs(forced[DOWN]):.1f} km "
                + ("deeper" if forced[DOWN] < 0 else "shallower")
            )
        # The position that the readings prefer stays within the errors.
        covariance = shift.covariance + np.outer(forced, forced) / CHI_SQUARE_90[1]
        return Shift(
            shift.step + forced, covariance, shift.used, shift.steps_without + forced, shift.covariances_without
        )
