"""Keep an event whose arithmetic fails from ending the run."""

from __future__ import annotations

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd

from relocate.config import Data
from relocate.locate.readings import prepare
from relocate.locate.results import Locations, tabulate

log = logging.getLogger(__name__)

#: What degenerate data can raise. A singular matrix raises a `ValueError`.
FAILURES = ArithmeticError, ValueError, IndexError


def status_of(error: Exception) -> str:
    log.debug("an event could not be located", exc_info=error)
    return f"the solver failed: {type(error).__name__}: {error}"


def isolated(
    locate: Callable[[pd.DataFrame, pd.DataFrame], Locations],
    starts: pd.DataFrame,
    picks: pd.DataFrame,
    stations: pd.DataFrame,
) -> Locations:
    """`locate(starts, picks)`. If that fails, the events are halved until those at fault are alone to get a status."""
    try:
        return locate(starts, picks)
    except FAILURES as error:
        if not len(starts):
            raise
        if len(starts) == 1:
            readings = prepare(pd.Index(starts.event_id), picks.assign(stray=True), stations, Data())
            status = np.array([status_of(error)], object)
            origins, arrivals = tabulate(readings, np.zeros((1, 4)), np.zeros((1, 4, 4)), status)
            return Locations(origins, arrivals.assign(reason="event not located"))
    halves = starts.iloc[: len(starts) // 2], starts.iloc[len(starts) // 2 :]
    positions = [np.flatnonzero(picks.event_id.isin(half.event_id)) for half in halves]
    parts = [isolated(locate, half, picks.iloc[own], stations) for half, own in zip(halves, positions, strict=True)]
    arrivals = pd.concat(part.arrivals.set_axis(own) for part, own in zip(parts, positions, strict=True))
    return Locations(pd.concat((part.origins for part in parts), ignore_index=True), arrivals.sort_index())
