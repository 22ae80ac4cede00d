"""The one magnitude that stands for an event."""

from __future__ import annotations

import pandas as pd


def event_magnitudes(magnitudes: pd.DataFrame, reported: pd.DataFrame) -> pd.DataFrame:
    """`magnitude` and `magnitude_type` by event id: the preferred one, the prime origin's first, or the first."""
    prime = reported[reported.prime.eq(True)].drop_duplicates("event_id").set_index("event_id").origin_id
    of_prime = magnitudes.origin_id.fillna("").to_numpy() == prime.reindex(magnitudes.event_id).fillna("").to_numpy()
    preferred = magnitudes.reindex(columns=["preferred"]).preferred.eq(True).to_numpy()
    ranked = magnitudes.assign(rank=2 * ~preferred + ~of_prime).sort_values("rank", kind="stable")
    return ranked.drop_duplicates("event_id").set_index("event_id")[["magnitude", "magnitude_type"]]
