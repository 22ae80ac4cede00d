"""What is known of where events lie, apart from their readings: ground truth, the bulletin's position, and depths."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from relocate.catalog import flags
from relocate.config import Depth, Settings
from relocate.geodesy import Array
from relocate.locate.ellipse import ellipse_columns
from relocate.locate.problem import DOWN, EAST, NORTH
from relocate.locate.results import hypocentres_of
from relocate.relative.cluster import offsets_between
from relocate.relative.linear import LOOSE, RIGID, depth_precision

#: A reported epicentre farther off than this many of our semi-major axes is no guide.
_PLAUSIBLE = 3.0
#: Only a local network resolves depths this well. Global bulletins use the models that we do, and understate errors.
_WELL_RESOLVED_KM = 1.0
#: The squared distance, in standard errors, at which holding a cluster against its readings earns a warning.
_DISPUTED = 16.0
_HELD_KM2 = 1e-8
#: A single location whose ellipse is this many times the usual is a loose one.
LOOSE_ELLIPSE = 3.0


class Constraints(NamedTuple):
    """Further rows of the joint system: `matrix` times the events' steps is `miss`, with errors of this covariance."""

    matrix: Array
    miss: Array
    covariance: Array

    @classmethod
    def none(cls, events: int) -> Constraints:
        return cls(np.zeros((0, 4 * events)), np.zeros(0), np.zeros((0, 0)))

    @classmethod
    def exact(cls, matrix: Array, miss: Array) -> Constraints:
        return cls(matrix, miss, _HELD_KM2 * np.eye(len(miss)))

    def __add__(self, other: Constraints) -> Constraints:  # type: ignore[override]
        covariance = np.zeros((len(self.miss) + len(other.miss),) * 2)
        covariance[: len(self.miss), : len(self.miss)] = self.covariance
        covariance[len(self.miss) :, len(self.miss) :] = other.covariance
        return Constraints(np.vstack([self.matrix, other.matrix]), np.append(self.miss, other.miss), covariance)


def event_priors(
    depths_km: Array, cluster: Array, priors_km: Array, depth: Depth
) -> tuple[sparse.coo_array, Array, Array]:
    """The prior precision of all the events' coordinates; its pull on whole clusters; and its pull on each event alone.

    Depths have a Cauchy prior about their cluster's, and that has a single event's about `priors_km`. So the many
    events of a cluster do not add up to knowledge of its depth. Nor may their pulls toward its middle add up: they
    would flatten it, and the Earth with it. `cluster` numbers the clusters from 0.
    """
    count = len(depths_km)
    own, (pull, alone) = np.full((count, 4), LOOSE), np.zeros((2, count, 4))
    if depth.fixed_km is not None:
        own[:, DOWN] = RIGID
        return sparse.coo_array(sparse.diags_array(own.ravel())), pull.ravel(), alone
    middle, prior = (pd.Series(values).groupby(cluster).median().to_numpy() for values in (depths_km, priors_km))
    own[:, DOWN] = weight = depth_precision(depth, middle[cluster], depths_km)
    anchor = depth_precision(depth, prior, middle) / 2
    total = np.bincount(cluster, weight) + anchor
    centre = (np.bincount(cluster, weight * depths_km) + anchor * prior) / total
    mean = np.bincount(cluster, weight * depths_km) / np.bincount(cluster, weight)
    pull[:, DOWN], alone[:, DOWN] = weight * (centre - mean)[cluster], weight * (mean[cluster] - depths_km)
    shared = sparse.csr_array(
        (weight / np.sqrt(total)[cluster], (4 * np.arange(count) + DOWN, cluster)), (4 * count, len(total))
    )
    return sparse.coo_array(sparse.diags_array(own.ravel()) - shared @ shared.T), pull.ravel(), alone


class SinglePosition(NamedTuple):
    """Where the single locations put a region, which station terms cannot tell any better.

    Any shift of all the events looks like some set of terms. The joint system would choose among those by its prior
    alone, and would trust a phase that one event has as much as a phase that all have.
    """

    hypocentres: Array
    #: By axis and event: whether the single location tells this coordinate.
    telling: Array

    @classmethod
    def of(cls, origins: pd.DataFrame, hypocentres: Array) -> SinglePosition:
        sound = ~flags.has_flag(origins["flags"], flags.POOR_FIT).to_numpy()
        sound &= (origins.smaj_km <= LOOSE_ELLIPSE * origins.smaj_km.median()).to_numpy()
        return cls(hypocentres, np.array([sound, sound, sound & (origins.depth_type == "free")]))

    def constraints(self, hypocentres: Array, axes: tuple[int, ...]) -> Constraints:
        """Hold the events so that, typically, they have not moved along these axes."""
        offsets, none = offsets_between(hypocentres, self.hypocentres), Constraints.none(len(hypocentres))
        rows = (
            Constraints.exact(np.kron(own / own.sum(), np.eye(4)[[axis]]), np.median(offsets[own, axis], keepdims=True))
            for axis, own in enumerate(self.telling)
            if axis in axes and own.any()
        )
        return sum(rows, none)


@dataclass(frozen=True)
class ReportedPosition:
    """A network that resolves its depths has done so with station corrections and a model that we may lack."""

    #: Which events state a resolved depth, their reported hypocentres, and the errors that they typically state.
    resolved: Array
    hypocentres: Array
    smaj_km: float
    depth_error_km: float

    @classmethod
    def of(cls, reported: pd.DataFrame, epochs: Array, settings: Settings) -> ReportedPosition | None:
        """`reported` has a row for each event. None if the bulletin's position is not to be used."""
        resolved = (reported.depth_error_km > 0) & ~reported.depth_fixed.eq(True)
        resolved &= reported[["latitude", "longitude", "depth_km"]].notna().all(axis=1)
        wanted = settings.jhd.reported_position and settings.depth.fixed_km is None and settings.depth.prior_km is None
        if not (wanted and resolved.mean() > 0.5):
            return None
        smaj_km, depth_error_km = reported[resolved][["smaj_km", "depth_error_km"]].median()
        return cls(resolved.to_numpy(), hypocentres_of(reported, epochs)[resolved], smaj_km, depth_error_km)

    def constraints(self, hypocentres: Array, axes: list[int]) -> Constraints:
        """Hold the centroid along these axes."""
        miss = np.median(offsets_between(hypocentres[self.resolved], self.hypocentres)[:, :3], axis=0)
        return Constraints.exact(np.kron(self.resolved / self.resolved.sum(), np.eye(4))[axes], miss[axes])

    def axes_to_hold(self, covariance: Array, miss: Array, calibrated: bool) -> list[int]:
        """The depth, if the bulletin states it better than we know it; then the epicentre too, unless it is stated
        worse, lies far from ours, or is calibrated. `covariance` is that of our centroid, and `miss` its distance."""
        if not self.depth_error_km < min(np.sqrt(covariance[DOWN, DOWN]), _WELL_RESOLVED_KM):
            return []
        own_km = ellipse_columns(covariance)["smaj_km"]
        free = self.smaj_km > own_km or np.hypot(*miss[:2]) > _PLAUSIBLE * own_km or calibrated
        return [DOWN] if free else [EAST, NORTH, DOWN]


def dispute(axes: list[int], forced: Array, covariance: Array) -> list[str]:
    """A warning if holding the centroid along `axes` has `forced` it far, compared with its errors."""
    if not axes or forced[axes] @ np.linalg.solve(covariance[np.ix_(axes, axes)], forced[axes]) < _DISPUTED:
        return []
    way = "deeper" if forced[DOWN] < 0 else "shallower"
    return [
        f"held at the bulletin's {'depth' if len(axes) == 1 else 'position'}; with this model the readings put it "
        f"{np.hypot(*forced[:2]):.1f} km away and {abs(forced[DOWN]):.1f} km {way}"
    ]
