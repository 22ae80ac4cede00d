"""The errors of many events together: a part of each event's own, and columns that they share.

The covariance of the events `a` and `b` is `shared[a] @ shared[b].T`, plus `own[a]` if they are the same.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import covariance_of
from relocate.matrices import square_root


class JointErrors(NamedTuple):
    """Of east km, north km, depth km and time s. `shared` is by event, axis and column."""

    event_ids: pd.Index
    own: Array
    shared: Array

    @classmethod
    def independent(cls, origins: pd.DataFrame) -> JointErrors:
        return cls(pd.Index(origins.event_id), covariance_of(origins), np.zeros((len(origins), 4, 0)))

    @classmethod
    def about(cls, event_ids: pd.Index, relative: Array, common: Array) -> JointErrors:
        """For events that share only the error of one point, whose covariance is `common`."""
        return cls(event_ids, relative.copy(), np.tile(square_root(common), (len(relative), 1, 1)))

    @classmethod
    def of(cls, table: pa.Table) -> JointErrors:
        """From one region's rows of `schemas.JOINT_ERRORS`."""
        events = table.drop_columns("shared").to_pandas()
        shared = table["shared"].combine_chunks().flatten().to_numpy()
        shape = (len(events), 4, len(shared) // max(4 * len(events), 1))
        return cls(pd.Index(events.event_id), covariance_of(events), shared.reshape(shape))

    def table(self, region_id: str) -> pa.Table:
        count, axes, columns = self.shared.shape
        offsets = axes * columns * np.arange(count + 1)
        content = {
            "event_id": self.event_ids.array,
            "region_id": [region_id] * count,
            **{name: self.own[:, row, column] for name, (row, column) in schemas.COVARIANCE.items()},
            "shared": pa.LargeListArray.from_arrays(offsets, self.shared.astype(np.float32).ravel()),
        }
        return schemas.conform(pa.table(content), schemas.JOINT_ERRORS)

    def among(self, events: Array) -> JointErrors:
        return JointErrors(self.event_ids[events], self.own[events], self.shared[events])

    def with_others(self, others: JointErrors) -> JointErrors:
        """With those of the `others` that it lacks. Their columns must mean the same, as far as both have any."""
        parts = self, others.among(self.event_ids.get_indexer(others.event_ids) < 0)
        most = max(part.shared.shape[2] for part in parts)
        shared = [np.pad(part.shared, ((0, 0), (0, 0), (0, most - part.shared.shape[2]))) for part in parts]
        return JointErrors(
            self.event_ids.append(parts[1].event_ids), np.vstack([self.own, parts[1].own]), np.vstack(shared)
        )

    def draw(self, count: int, generator: np.random.Generator) -> Array:
        """Errors by draw, event and axis."""
        of_all = generator.standard_normal((self.shared.shape[2], count))
        of_each = generator.standard_normal((len(self.own), 4, count))
        return np.moveaxis(self.shared @ of_all + square_root(self.own) @ of_each, 2, 0)
