"""What all the pairs at one station say of each: its polarity, and whether its time has skipped a cycle."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from relocate.geodesy import Array

_SWEEPS = 3


def _both_ways(pairs: Array, forward: Array, backward: Array, count: int) -> sparse.csr_array:
    ends = np.concatenate([pairs, pairs[:, ::-1]])
    return sparse.csr_array((np.concatenate([forward, backward]), tuple(ends.T)), (count, count))


def polarities(pairs: Array, preference: Array, count: int) -> Array:
    """+1 or -1 for each event, from how much better each pair correlates with the same polarity than reversed.

    The clearest pairs give a first guess. Each event then follows the vote of all its pairs.
    """
    votes = _both_ways(pairs, preference, preference, count)
    signs = np.ones(count)
    tree = minimum_spanning_tree(
        sparse.csr_array((2 - np.abs(preference), tuple(pairs.T.astype(np.int32))), (count, count))
    )
    groups = connected_components(tree, directed=False)[1]
    for root in np.unique(groups, return_index=True)[1][np.bincount(groups) > 1]:
        order, parents = breadth_first_order(tree, root, directed=False)
        for event, vote in zip(order[1:], votes[order[1:], parents[order[1:]]], strict=True):
            signs[event] = signs[parents[event]] * (-1 if vote < 0 else 1)
    for _ in range(_SWEEPS):
        signs = np.where(votes @ signs + 1e-9 * signs < 0, -1.0, 1.0)
    return signs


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
