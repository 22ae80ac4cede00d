"""What all the pairs at one station say of each: when a channel was reversed, and whether a time skipped a cycle."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from relocate.geodesy import Array

#: A reversal counts if events that only happen to look reversed would make up such a period less often than this.
_BY_CHANCE = 0.001


def polarities(pairs: Array, preference: Array, count: int) -> Array:
    """+1 or -1 for each event of one channel. The events are numbered in order of time.

    `preference` is how much better each pair correlates as it is than reversed. One event that looks reversed has more
    likely skipped half a cycle, so only a lasting period is turned.
    """
    signs = np.ones(count)
    if (preference >= 0).all():
        return signs
    while True:
        votes = preference * signs[pairs].prod(axis=1)
        period = _most_opposed_period(pairs, votes, count)
        if not _lasts(pairs, votes, period):
            return signs
        signs[period] *= -1


def _by_event(pairs: Array, votes: Array, count: int) -> Array:
    return np.bincount(pairs.ravel(), np.repeat(votes, 2), count)


def _most_opposed_period(pairs: Array, votes: Array, count: int) -> Array:
    """Which events lie in the period whose pairs with the rest have the lowest sum of votes.

    Time is a ring here, since turning a period is the same as turning the rest. Each end is found given the other.
    """
    found = []
    opposed = np.cumsum(_by_event(pairs, votes, count))
    for start in {0, int(np.argmin(opposed - np.maximum.accumulate(opposed)) + 1) % count}:
        for _ in range(3):
            earlier, later = np.sort((pairs - start) % count, axis=1).T
            across = np.cumsum(np.bincount(earlier, votes, count) - np.bincount(later, votes, count))[:-1]
            length = int(np.argmin(across)) + 1
            found.append((across[length - 1], start, length))
            start = (start + length) % count
    _, start, length = min(found)
    return np.asarray((np.arange(count) - start) % count < length)


def _lasts(pairs: Array, votes: Array, period: Array) -> bool:
    """Whether enough events on both sides call for turning the period, given how many would disagree afterwards."""
    count = len(period)
    across = period[pairs[:, 0]] != period[pairs[:, 1]]
    if votes[across].sum() >= 0:
        return False
    wishes = -np.sign(_by_event(pairs[across], votes[across], count))
    majority = min(wishes[period].sum(), wishes[~period].sum())
    after = _by_event(pairs, np.where(across, -votes, votes), count)
    voters = np.count_nonzero(after)
    odd_share = (np.count_nonzero(after < 0) + 1) / (voters + 2)
    return bool(majority > 0 and voters * odd_share**majority < _BY_CHANCE)


def _both_ways(pairs: Array, forward: Array, backward: Array, count: int) -> sparse.csr_array:
    ends = np.concatenate([pairs, pairs[:, ::-1]])
    return sparse.csr_array((np.concatenate([forward, backward]), tuple(ends.T)), (count, count))


def closure(pairs: Array, difference_s: Array, period_s: float, count: int) -> Array:
    """By pair: 1 if the times around its triples of events add up to zero, and -1 if to a period. NaN without triples.

    A time is an angle here, so one product of sparse matrices goes around every triple.
    """
    if not len(pairs):
        return np.zeros(0)
    turns = np.exp(1j * np.pi * difference_s / period_s)
    steps = _both_ways(pairs, turns, np.conj(turns), count)
    links = _both_ways(pairs, np.ones(len(pairs)), np.ones(len(pairs)), count)
    around, triples = ((matrix @ matrix)[pairs[:, 0], pairs[:, 1]] for matrix in (steps, links))
    return np.asarray((around * np.conj(turns)).real / np.where(triples > 0, triples, np.nan))
