"""Find the periods in which one station's residuals go wrong: a step or a drift of its clock, or a run of misses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from relocate.catalog import schemas
from relocate.geodesy import Array
from relocate.robust import deviation

STEP = schemas.CLOCK
DRIFT = schemas.DRIFT
#: A fault spans at least so many events, and so many lie outside a step.
FEWEST_EVENTS = 8
#: It reaches so many times the scatter that it leaves, and leaves at most this share of the variance.
_SCATTERS = 4.0
_SHARE_LEFT = 0.4
#: A running median over so many readings removes blunders, and keeps steps and slopes.
_WINDOW = 5
#: A fault is first sought between so many evenly spread readings.
_ENDS = 48
#: A period scores one for each event that misses and loses this much for each that fits. It needs the score below,
#: which a station that misses one event in ten by chance reaches about once in a hundred million events.
FITTING_EVENT_COST = 2
_PERIOD_SCORE = 8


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


def find_fault(seconds: Array, event: Array, is_s: Array, late_s: Array) -> Fault | None:
    """The step or drift that best explains one station's residuals, if it explains most of them."""
    late_s = late_s.copy()
    if is_s.any() and not is_s.all():  # S has a term of its own, so it is set level with the P that precede it
        pairs = np.flatnonzero(is_s[1:] & ~is_s[:-1])
        late_s[is_s] -= np.median(late_s[pairs + 1] - late_s[pairs]) if len(pairs) else 0
    scatter_s = deviation(np.diff(late_s)) / np.sqrt(2) + 1e-9
    smooth_s = scipy.ndimage.median_filter(late_s, _WINDOW, mode="mirror")
    if np.ptp(np.sort(smooth_s)[FEWEST_EVENTS // 2 : -(FEWEST_EVENTS // 2)]) < _SCATTERS * scatter_s:
        return None

    count = len(seconds)
    stride = -(-len(seconds) // _ENDS)
    ends = np.append(np.arange(0, count, stride), count)
    found = []
    for kind in (STEP, DRIFT):
        _, first, last = _best_period(kind, seconds, smooth_s, ends, ends)
        nearby = (np.arange(max(end - stride, 0), min(end + stride, count) + 1) for end in (first, last))
        found.append((*_best_period(kind, seconds, smooth_s, *nearby), kind))
    explained, first, last, kind = max(found, key=lambda period: period[0])
    if explained < (1 - _SHARE_LEFT) * count * smooth_s.var():
        return None
    fault = Fault(kind, seconds[first], seconds[last - 1], 0.0, len(np.unique(event[first:last])), 0.0)
    shape = fault.shape(seconds)
    size_s, level_s = np.polyfit(shape, smooth_s, 1)
    strength = abs(size_s) / (deviation(late_s - level_s - size_s * shape) + 1e-9)
    if strength < _SCATTERS or fault.n_events < FEWEST_EVENTS:
        return None
    if kind == STEP and first == 0:  # a clock is more likely to go wrong than to come right
        return Fault(STEP, seconds[last], seconds[-1], -size_s, len(np.unique(event[last:])), strength)
    return fault._replace(late_s=size_s, strength=strength)


def _best_period(kind: str, seconds: Array, late_s: Array, firsts: Array, lasts: Array) -> tuple[float, int, int]:
    """Of the periods from one of `firsts` up to one of `lasts`: the sum of squares that a fault there explains."""
    count = len(seconds)
    time = (seconds - seconds[0]) / (np.ptp(seconds) + 1e-9)
    late_s = late_s - late_s.mean()
    first, last = (index.ravel() for index in np.meshgrid(firsts, lasts))
    long_enough = (last - first >= FEWEST_EVENTS) & ((last - first <= count - FEWEST_EVENTS) | (kind == DRIFT))
    first = first[long_enough]
    last = last[long_enough]
    if not len(first):
        return 0.0, 0, count

    def within(values: Array) -> Array:
        sums = np.append(0, np.cumsum(values))
        return np.asarray(sums[last] - sums[first])

    number = last - first
    start = time[first]
    total = number
    squares = number
    product = within(late_s)
    if kind == DRIFT:
        total = within(time) - number * start
        squares = within(time**2) - 2 * start * within(time) + number * start**2
        product = within(time * late_s) - start * product
    explained = product**2 / (squares - total**2 / count + 1e-12)
    best = np.argmax(explained)
    return float(explained[best]), int(first[best]), int(last[best])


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
        if own[end] - own[start] >= _PERIOD_SCORE:
            periods.append((low + start, low + end))
            waiting += [(low, low + start), (low + end, high)]
    return sorted(periods)
