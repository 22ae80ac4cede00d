"""The edits that would mend the faults found in stations."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.edits import DRIFT_CLOCK, EXCLUDE, SHIFT_CLOCK
from relocate.doubt.station_cause import CLOCK, UNEXPLAINED
from relocate.doubt.stations import describe


def suggest_edits(faults: pd.DataFrame) -> pd.DataFrame:
    """Rows of an edits file, from `STATION_FAULTS`. A wrong clock is shifted. A station that may be misplaced is
    excluded, because its picks show only how far off it is at least."""
    faults = faults[(faults.fault != UNEXPLAINED) & ~faults.dropped]
    is_clock = faults.fault.isin([CLOCK, schemas.DRIFT])
    columns = {
        "action": np.select([faults.fault == schemas.DRIFT, is_clock], [DRIFT_CLOCK, SHIFT_CLOCK], EXCLUDE),
        "event_id": None,
        "station": faults.station,
        "phase": None,
        "start": faults.start.dt.floor("min"),
        "end": faults.end.dt.floor("min") + pd.Timedelta(minutes=1),
        "value": -faults.late_s.round(3).where(is_clock),
        "comment": pd.Series([describe(fault) for _, fault in faults.iterrows()], faults.index, "str"),
    }
    return pd.DataFrame(columns)
