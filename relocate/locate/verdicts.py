"""What the single locations found out about each pick, for whatever locates the events again."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.geodesy import Array
from relocate.locate.readings import STRAY_REASON

MISPLACED_REASON = "misplaced station"
OUTLIER_REASON = "outlier"
WRONG_MINUTE_REASON = "wrong minute"
#: The columns of the arrivals that `with_verdicts` reads.
VERDICT_COLUMNS = ["reason", "used", "residual_s", "error_s", *schemas.DIRECTION_ERRORS.values()]
#: No station correction explains a residual of so many standard errors, taken within these bounds.
_BEYOND_CORRECTION_ERRORS = 10.0
_BEYOND_CORRECTION_S = (5.0, 45.0)


def is_far_off(residual_s: Array, error_s: Array) -> Array:
    """Whether residuals are too large for any error of the model or of the station's ground."""
    limit_s = np.clip(_BEYOND_CORRECTION_ERRORS * error_s, *_BEYOND_CORRECTION_S)
    return np.asarray(np.abs(residual_s) > limit_s)


def with_corrections_applied(picks: pd.DataFrame, arrivals: pd.DataFrame) -> pd.DataFrame:
    """`picks` whose predictions include the corrections that their arrivals had."""
    return picks.assign(delay_s=arrivals.correction_s.fillna(0).to_numpy())


def with_verdicts(picks: pd.DataFrame, arrivals: pd.DataFrame) -> pd.DataFrame:
    """`picks` as `readings.prepare` takes them, from the single locations' `arrivals` in the same order.

    A pick that was far off, or whose station is misplaced, is held back, so no later method can take it back. A
    direction keeps the error that it was used with, and has an infinite one if it was not used.
    """
    reason = arrivals.reason.to_numpy(object, na_value="")
    far_off = is_far_off(arrivals.residual_s.to_numpy(float), arrivals.error_s.to_numpy(float))
    held = (far_off & ~arrivals.used.to_numpy(bool)) | (reason == MISPLACED_REASON)
    held_back = pd.Series(None, picks.index, "str")
    held_back[held] = np.where(
        np.isin(reason[held], (MISPLACED_REASON, WRONG_MINUTE_REASON)), reason[held], OUTLIER_REASON
    )
    errors = {name: arrivals[name].fillna(np.inf).to_numpy() for name in schemas.DIRECTION_ERRORS.values()}
    return picks.assign(stray=reason == STRAY_REASON, held_back=held_back, **errors)
