"""List the well-recorded events that were lost or moved far from their reported origins, and the likeliest cause."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog import flags, phases, stations
from relocate.catalog.edits import EXCLUDED
from relocate.catalog.selection import NOT_SELECTED
from relocate.locate.results import LOCATED
from relocate.locate.verdicts import MISPLACED_REASON

#: An event with so many timed P and S picks is well recorded.
WELL_RECORDED = 12
LOST = "lost"
MOVED = "moved far"
#: The columns that are read.
ORIGIN_COLUMNS = ["event_id", "status", "relocated", "gap_deg", "smaj_km", "shift_km", "flags"]
ARRIVAL_COLUMNS = ["event_id", "reported_phase", "time", "reason"]

_NO_POSITION = (stations.UNKNOWN_STATION, stations.OUTSIDE_EPOCHS, stations.AMBIGUOUS_STATION, MISPLACED_REASON)
_ONE_SIDED_DEG = 240.0


def count_onsets(arrivals: pd.DataFrame) -> pd.DataFrame:
    """By well-recorded event: `n_onsets`, and `n_unplaced`, the number of those whose station has no good position."""
    code, names = pd.factorize(arrivals.reported_phase)
    meanings = [phases.interpret(name) for name in names]
    is_onset = np.array([*(meaning.candidates and meaning != phases.UNNAMED for meaning in meanings), False], bool)
    onsets = arrivals[is_onset[code] & arrivals.time.notna()]
    counts = onsets.reason.isin(_NO_POSITION).groupby(onsets.event_id).agg(n_onsets="size", n_unplaced="sum")
    return counts[counts.n_onsets >= WELL_RECORDED]


def find_losses(origins: pd.DataFrame, single: pd.DataFrame, onsets: pd.DataFrame) -> pd.DataFrame:
    """One method's `origins` beside the `single` ones, and `count_onsets` of the whole catalog."""
    events = origins.assign(single_flags=single["flags"]).join(onsets, on="event_id", how="inner")
    lost = ~events.status.isin([LOCATED, NOT_SELECTED, EXCLUDED])
    events = events[lost | flags.has_flag(events["flags"], flags.MOVED_FAR)]

    def flagged(code: str) -> pd.Series:
        return flags.has_flag(events["flags"], code)

    causes = {
        "most of its stations have no usable position: see problems/": 2 * events.n_unplaced > events.n_onsets,
        "its usable picks do not fix an epicentre": events.status != LOCATED,
        "the bulletin itself has withdrawn it": flagged(flags.WITHDRAWN),
        "the relocation moved it, and its single location is near the reported one": events.relocated.eq(True)
        & ~flags.has_flag(events.single_flags, flags.MOVED_FAR),
        "its picks belong to more than one earthquake": flagged(flags.STRAY_PICKS),
        "its picks disagree with each other or with the model": flagged(flags.POOR_FIT),
        "two epicentres fit its picks": flagged(flags.AMBIGUOUS),
        "its stations all lie to one side": events.gap_deg > _ONE_SIDED_DEG,
    }
    cause = np.select(list(causes.values()), list(causes), "its picks fit well, so the reported origin is in doubt")
    events = events.assign(outcome=np.where(events.status == LOCATED, MOVED, LOST), cause=cause)
    return events[["event_id", "outcome", "cause", "n_onsets", "shift_km", "smaj_km", "status", "flags"]]


def summarise_losses(losses: pd.DataFrame, n_well_recorded: int) -> dict[str, object]:
    """Columns of the run's summary."""
    return {
        "n_well_recorded": n_well_recorded,
        "n_well_lost": (losses.outcome == LOST).sum(),
        "n_well_moved_far": (losses.outcome == MOVED).sum(),
        "likeliest_cause": losses.cause.mode().iloc[0] if len(losses) else None,
    }
