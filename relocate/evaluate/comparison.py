"""Compare two catalogs, event by event."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import schemas
from relocate.catalog.flags import SEPARATOR
from relocate.catalog.matching import match_reference
from relocate.config import Evaluation

#: What is compared. A catalog may lack any of these columns.
SIDE = schemas.schema(
    event_id=schemas.TEXT,
    status=schemas.TEXT,
    **schemas.HYPOCENTRE,
    **schemas.reals("magnitude", "smaj_km", "depth_error_km"),
    flags=schemas.TEXT,
)
BOTH = "both"
ONLY_A = "only A"
ONLY_B = "only B"


def compare_catalogs(first: pd.DataFrame, second: pd.DataFrame, limits: Evaluation) -> pd.DataFrame:
    """One row for each event of either `SIDE`: those of A in its order, then the rest of B. Shifts are B minus A."""
    found = pd.Index(first.event_id).get_indexer(match_reference(second, first, limits))
    partner = np.full(len(first), -1)
    partner[found[found >= 0]] = np.flatnonzero(found >= 0)
    alone = np.flatnonzero(found < 0)
    in_a = np.append(np.arange(len(first)), np.full(len(alone), -1))
    in_b = np.append(partner, alone)
    a, b = (
        side.reset_index(drop=True).reindex(rows).reset_index(drop=True)
        for side, rows in ((first, in_a), (second, in_b))
    )
    east_km, north_km = geodesy.offset_km(a.latitude, a.longitude, b.latitude, b.longitude)
    paired = (in_a >= 0) & (in_b >= 0)
    # An origin that was never judged, such as a bulletin's, has no flags to gain or lose.
    judged = paired & a.status.eq("located").to_numpy() & b.status.eq("located").to_numpy()
    columns = {
        "event_id": a.event_id.fillna(b.event_id),
        "found_in": pd.array(np.select([paired, in_a >= 0], [BOTH, ONLY_A], ONLY_B), "str"),
        "shift_km": np.hypot(east_km, north_km),
        "east_km": east_km,
        "north_km": north_km,
        "down_km": b.depth_km - a.depth_km,
        "time_shift_s": (b.time - a.time).dt.total_seconds(),
        "smaj_change_km": b.smaj_km - a.smaj_km,
        "depth_error_change_km": b.depth_error_km - a.depth_error_km,
        "flags_gained": _only_in(b["flags"], a["flags"]).where(judged),
        "flags_lost": _only_in(a["flags"], b["flags"]).where(judged),
    }
    return pd.concat([pd.DataFrame(columns), a.add_suffix("_a"), b.add_suffix("_b")], axis=1)


def _only_in(flags: pd.Series, others: pd.Series) -> pd.Series:
    texts = [
        SEPARATOR.join(sorted(set(own.split(SEPARATOR)) - {"", *other.split(SEPARATOR)})) or None
        for own, other in zip(flags.fillna(""), others.fillna(""), strict=True)
    ]
    return pd.Series(texts, dtype="str")
