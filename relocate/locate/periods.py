"""Find the periods in which one station's residuals go wrong, and the step or drift of its clock that fits one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from relocate.catalog import schemas
from relocate.geodesy import Array
from relocate.robust import MEDIAN_TO_DEVIATION, deviation

STEP = schemas.CLOCK
DRIFT = schemas.DRIFT
#: A fault spans at least so many events, and so many lie outside a step.
FEWEST_EVENTS = 8
#: It reaches so many times the scatter that it leaves, and leaves at most this share of the variance.
_SCATTERS = 4.0
_SHARE_LEFT = 0.4
#: A running median over so many readings removes blunders, and keeps steps and slopes.
_WINDOW = 5
#: A drift is tried from so many starts.
_DRIFT_STARTS = 24
#: A period scores one for each event that misses and loses this much for each that fits. It must reach `FEWEST_EVENTS`,
#: which a station that misses one event in ten by chance does about once in a hundred million events.
FITTING_EVENT_COST = 2


class Fault(NamedTuple):
    """From `start_s` to `end_s` a clock is `late_s` late; or it drifts from zero to that."""

    kind: str
    start_s: float
    end_s: float
    late_s: float
    n_events: int
    #: Its size, over the scatter that it leaves.
    strength: float

    def shape(self, seconds: Array) -> Array:
        within = (seconds >= self.start_s) & (seconds <= self.end_s)
        if self.kind == STEP:
            return within.astype(float)
        return np.asarray(within * (seconds - self.start_s) / (self.end_s - self.start_s))


def _median(values: Array) -> float:
    """NumPy's takes five times as long on a short array, and each station is judged in many iterations."""
    ordered = np.sort(values)
    return float(ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def find_fault(seconds: Array, event: Array, is_s: Array, late_s: Array) -> Fault | None:
    """The step or drift that best explains one station's residuals, if it explains most of them."""
    late_s = late_s.copy()
    if len(pairs := np.flatnonzero(is_s[1:] & ~is_s[:-1])):  # S has a term of its own, so it is set level with P
        late_s[is_s] -= _median(late_s[pairs + 1] - late_s[pairs])
    smooth_s = scipy.ndimage.median_filter(late_s, _WINDOW, mode="mirror")
    low_s, high_s = np.sort(smooth_s)[[FEWEST_EVENTS // 2, -1 - FEWEST_EVENTS // 2]]
    if high_s - low_s <= _SCATTERS * MEDIAN_TO_DEVIATION * _median(np.abs(np.diff(late_s))) / np.sqrt(2):
        return None

    # A clock is more likely to go wrong than to come right, so the readings that miss are those unlike the first.
    is_late = smooth_s > (low_s + high_s) / 2
    if not (runs := runs_of_misses(is_late != (is_late[:FEWEST_EVENTS].mean() > 0.5))):
        return None
    first, last = max(runs, key=lambda run: run[1] - run[0])
    starts = [(STEP, first)] * (last - first <= len(seconds) - FEWEST_EVENTS)
    starts += [(DRIFT, start) for start in range(0, first, first // _DRIFT_STARTS + 1)]
    tried = [
        Fault(kind, seconds[start], seconds[last - 1], 0.0, len(np.unique(event[start:last])), 0.0)
        for kind, start in starts
        if seconds[start] < seconds[last - 1]
    ]
    explained = [np.corrcoef(fault.shape(seconds), smooth_s)[0, 1] ** 2 for fault in tried]
    if max(explained, default=0) < 1 - _SHARE_LEFT:
        return None
    fault = tried[np.argmax(explained)]
    shape = fault.shape(seconds)
    size_s, level_s = np.polyfit(shape, smooth_s, 1)
    strength = abs(size_s) / (deviation(late_s - level_s - size_s * shape) + 1e-9)
    if strength < _SCATTERS or fault.n_events < FEWEST_EVENTS:
        return None
    return fault._replace(late_s=size_s, strength=strength)


def runs_of_misses(misses: Array) -> list[tuple[int, int]]:
    """The runs of events with the highest scores: the best of all, then the best on either side of it, and so on."""
    totals = np.concatenate([[0], np.cumsum(np.where(misses, 1, -FITTING_EVENT_COST))])
    periods = []
    waiting = [(0, len(misses))]
    while waiting:
        low, high = waiting.pop()
        own = totals[low : high + 1]
        end = int(np.argmax(own - np.minimum.accumulate(own)))
        start = end - int(np.argmin(own[end::-1]))
        if own[end] - own[start] >= FEWEST_EVENTS:
            periods.append((low + start, low + end))
            waiting += [(low, low + start), (low + end, high)]
    return sorted(periods)
