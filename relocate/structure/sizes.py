"""A cluster's b-value and completeness, from magnitudes on one scale."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from relocate.magnitudes.frequency import Distribution
from relocate.magnitudes.scales import scale_of


def sizes_by_cluster(events: pd.DataFrame) -> Iterator[dict[str, object]]:
    """Rows of `structure/sizes`. `events` has `cluster_id`, and the reported and the new magnitudes with their types.

    Scales differ in level and in slope, so only the commonest counts. Formats that cannot leave a magnitude out have a
    zero there, which is taken for a magnitude only among negative ones.
    """
    is_new = events.new_magnitude.notna()
    named = events.new_magnitude_type.where(is_new, events.magnitude_type).astype("str").fillna("")
    scale = pd.Series(scale_of(named), events.index)
    events = events.assign(size=events.new_magnitude.fillna(events.magnitude), new=is_new)
    events = events.assign(scale=scale.where(scale != "", named))
    is_real = (events["size"] != 0) | (events.groupby("cluster_id")["size"].transform("min") < 0)
    events = events[is_real].dropna(subset="size")
    commonest = events.groupby(["cluster_id", "scale"]).size().sort_values(kind="stable").groupby(level=0).tail(1)
    for (cluster_id, name), own in events.merge(commonest.index.to_frame(index=False)).groupby(["cluster_id", "scale"]):
        found = Distribution.of(own["size"].to_numpy())
        yield {
            "cluster_id": cluster_id,
            "magnitude_type": name or None,
            "n_events": len(own),
            "n_reported": (~own.new).sum(),
            "completeness": found.completeness,
            "n_complete": found.n_complete,
            "b_value": found.b_value,
            "b_error": found.b_error,
        }
