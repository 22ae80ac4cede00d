"""What every relative method is given and gives back."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.ids import among
from relocate.config import Data, Depth
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import covariance_of, ellipse_columns, interval
from relocate.locate.errors.joint import JointErrors
from relocate.locate.readings import Readings, prepare
from relocate.locate.results import Locations


class ClusterFailure(Exception):
    """The cluster cannot be relocated, for the reason given. Its events keep their single locations."""


@dataclass(frozen=True)
class Cluster:
    """The events that a method solves together: one cluster, or a region of clusters and of the events between them."""

    #: The single-event origins, in order of time, with `cluster_id` and the other columns of `ORIGINS`.
    origins: pd.DataFrame
    picks: pd.DataFrame
    stations: pd.DataFrame
    #: The ground truth to tie the cluster to, with the catalog's event ids.
    known: pd.DataFrame = field(default_factory=lambda: schemas.empty(schemas.REFERENCE))
    #: The prime origins of the bulletin, for the events that have one.
    reported: pd.DataFrame = field(default_factory=lambda: schemas.empty(schemas.REPORTED_ORIGINS))

    def reported_origins(self) -> pd.DataFrame:
        """One row for each event, empty where none was reported."""
        return self.origins[["event_id"]].merge(self.reported, "left", "event_id")

    def with_picks_of(self, event_ids: Array) -> Cluster:
        """The other events stay, without their picks."""
        return replace(self, picks=self.picks[among(self.picks.event_id, pd.Index(event_ids))])

    def cluster_numbers(self) -> Array:
        """A number for each event's cluster, from 0. An event in no cluster has a number to itself."""
        numbers = pd.factorize(self.origins.cluster_id)[0]
        return np.where(numbers < 0, numbers.max() + np.cumsum(numbers < 0), numbers)

    def held_depths_km(self, depth: Depth) -> Array:
        """The depth at which the settings or an edit hold each event, or NaN. Ground truth overrules an edit."""
        if depth.fixed_km is not None:
            return np.full(len(self.origins), float(depth.fixed_km))
        held = (self.origins.depth_type == "fixed") & ~self.origins.event_id.isin(self.known.event_id)
        return np.where(held, self.origins.depth_km, np.nan)

    def single_covariances(self) -> Array:
        return covariance_of(self.origins)

    def readings(self, data: Data) -> Readings:
        """Arrival times alone: directions have station biases too, and no corrections for them."""
        data = data.model_copy(update={"backazimuths": False, "slownesses": False, "differences": False})
        return prepare(pd.Index(self.origins.event_id), self.picks, self.stations, data)


@dataclass(frozen=True)
class Relocation:
    #: An event whose `status` is not `located` could not be relocated, for that reason.
    locations: Locations
    #: By the id of each cluster that was relocated: the covariance of its position, and the columns of
    #: `schemas.CLUSTERS` that only the method knows.
    covariances: dict[str, Array]
    summaries: dict[str, dict[str, Any]]
    warnings: list[str] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    errors: JointErrors | None = None


def relative_columns(covariance: Array) -> dict[str, Array]:
    return {**ellipse_columns(covariance, "relative_"), "relative_depth_error_km": interval(covariance, 2)}
