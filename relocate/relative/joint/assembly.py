"""The derivatives of the rows by the shared unknowns, `J`, and the two sums of products that `system` needs of them.

Those products take most of an inversion's time. Like rows touch few columns between them, so they are gathered into
dense blocks, which BLAS multiplies.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from relocate import threads
from relocate.compiled import Array, plain_kernel

#: A block has so many rows, or the rows of so many events.
_ROWS_AT_ONCE = 80
_EVENTS_AT_ONCE = 128
#: One thread takes so many blocks of rows in turn.
_BLOCKS_AT_ONCE = 16
#: A triangle is multiplied in panels of so many columns.
_PANEL = 192

#: The starts, columns and values of a compressed sparse matrix, and the place of its first column in `J`.
Compressed = tuple[Array, Array, Array, int]


@dataclass(frozen=True)
class Design:
    """`J`: the columns of the velocities' nodes; further sparse ones; and those of the modes, which are alike for all
    rows of one station term."""

    by_nodes: sparse.csr_array
    by_others: sparse.csr_array
    #: By row, its term; and by term, its modes.
    term: Array
    modes: Array

    @property
    def first_mode(self) -> int:
        return int(self.by_nodes.shape[1] + self.by_others.shape[1])

    @property
    def size(self) -> int:
        return self.first_mode + int(self.modes.shape[1])

    def times(self, values: Array) -> Array:
        """`J` times one or several columns."""
        nodes, others, modes = np.split(values, [self.by_nodes.shape[1], self.first_mode])
        product = self.by_others @ others
        if len(nodes):
            product += self.by_nodes @ nodes
        if len(modes):
            product += (self.modes @ modes)[self.term]
        return np.asarray(product)

    def transposed_times(self, by_row: Array) -> Array:
        of_nodes, of_others, by_term = (matrix @ by_row for matrix in self._transposed)
        return np.concatenate([of_nodes, of_others, self.modes.T @ by_term])

    @cached_property
    def _transposed(self) -> tuple[sparse.csc_array, ...]:
        return self.by_nodes.T, self.by_others.T, self.by_term(np.ones(len(self.term)))

    def by_term(self, weight: Array) -> sparse.csc_array:
        """The matrix that sums weighted rows by term."""
        return sparse.csc_array((weight, self.term, np.arange(len(weight) + 1)), (len(self.modes), len(weight)))

    @cached_property
    def compressed(self) -> tuple[Compressed, ...]:
        both = (self.by_nodes, 0), (self.by_others, int(self.by_nodes.shape[1]))
        return tuple(
            (np.asarray(of.indptr, np.int32), np.asarray(of.indices, np.int32), of.data, at) for of, at in both
        )


@plain_kernel
def _find_touched(matrices: tuple[Compressed, ...], rows: Array, place: Array, touched: Array) -> int:
    """List the columns that some rows touch, and count them. `place` comes as zeros, and gets each one's position."""
    for starts, columns, _, first in matrices:
        for row in rows:
            for entry in range(starts[row], starts[row + 1]):
                place[np.uint32(first + columns[np.uint32(entry)])] = 1
    count = 0
    for column in range(len(place)):
        is_touched = place[column]
        touched[count] = column
        place[column] = count
        count += is_touched
    return count


@plain_kernel
def _add_to_lines(
    matrices: tuple[Compressed, ...], rows: Array, place: Array, line: Array, factors: Array, dense: Array
) -> None:
    """Add each row to as many lines of `dense` as it has `factors`, from its own `line` on, times each factor."""
    for starts, columns, values, first in matrices:
        for number, row in enumerate(rows):
            for part in range(factors.shape[1]):
                target = dense[line[number] + part]
                factor = factors[number, part]
                for entry in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
                    target[place[np.uint32(first + columns[entry])]] += factor * values[entry]


@plain_kernel
def _add_lower(normal: Array, block: Array, touched: Array, sign: float) -> None:
    for i in range(len(touched)):
        line = normal[touched[i]]
        for j in range(i + 1):
            line[touched[j]] += sign * block[i, j]


def _block(design: Design, rows: Array, line: Array, factors: Array, spare: int = 0) -> tuple[Array, Array]:
    """Dense sums of some rows over the sparse columns that they touch, with `spare` more; and those columns."""
    place = np.zeros(design.first_mode, np.uint32)
    touched = np.empty(design.first_mode + 1, np.uint32)
    count = _find_touched(design.compressed, rows, place, touched)
    dense = np.zeros((line[-1] + factors.shape[1], count + spare))
    _add_to_lines(design.compressed, rows, place, line, factors, dense)
    return dense, touched[:count]


def _lower_product(dense: Array, precision: DTypeLike) -> Array:
    """The lower triangle of `denseᵀ dense`. NumPy would spend as long again on copying it to the upper one."""
    dense = dense.astype(precision, copy=False)
    product = np.empty((dense.shape[1],) * 2, precision)
    for start in range(0, len(product), _PANEL):
        end = start + _PANEL
        np.matmul(dense[:, start:end].T, dense[:, :end], out=product[start:end, :end])
    return product


def sum_of_rows(design: Design, weight: Array, order: Array, precision: DTypeLike) -> Array:
    """The lower triangle of `Jᵀ W J`. In `order`, like rows follow each other."""
    normal = np.zeros((design.size, design.size))
    roots = np.sqrt(weight)[:, None]

    def products(chosen: Array) -> list[tuple[Array, Array]]:
        found = []
        for at in range(0, len(chosen), _ROWS_AT_ONCE):
            rows = chosen[at : at + _ROWS_AT_ONCE]
            dense, touched = _block(design, rows, np.arange(len(rows)), roots[rows])
            found.append((_lower_product(dense, precision), touched))
        return found

    share = _BLOCKS_AT_ONCE * _ROWS_AT_ONCE
    for blocks in threads.in_order(products, np.split(order, range(share, len(order), share))):
        for block, touched in blocks:
            _add_lower(normal, block, touched, 1.0)
    if design.modes.size:
        first = design.first_mode
        by_term = design.by_term(weight * np.asarray(design.modes.any(axis=1))[design.term]).tocsr()
        by_term.eliminate_zeros()
        with_sparse = sparse.hstack([by_term @ design.by_nodes, by_term @ design.by_others])
        normal[first:, :first] += design.modes.T @ with_sparse
        normal[first:, first:] += (design.modes.T * by_term.sum(axis=1)) @ design.modes
    return normal


def subtract_events(normal: Array, design: Design, place: Array, factors: Array, precision: DTypeLike) -> None:
    """Subtract each event's `Cᵀ C` from the lower triangle, where `C` sums its rows of `J` times their four `factors`.

    By row, `place` is its event's position in an order in which neighbours in space follow each other.
    """
    order = np.argsort(place, kind="stable")
    cuts = np.searchsorted(place[order], np.arange(_EVENTS_AT_ONCE, place.max() + 1, _EVENTS_AT_ONCE))
    modes = design.modes.astype(precision)

    def product(rows: Array) -> tuple[Array, Array]:
        line = 4 * (place[rows] % _EVENTS_AT_ONCE)
        dense, touched = _block(design, rows, line, factors[rows], modes.shape[1])
        if modes.size:
            entries = (line[:, None] + np.arange(4)).ravel(), np.repeat(design.term[rows], 4)
            by_term = sparse.coo_array((factors[rows].ravel().astype(precision), entries), (len(dense), len(modes)))
            dense[:, len(touched) :] = by_term.tocsr() @ modes
            touched = np.append(touched, np.arange(design.first_mode, design.size, dtype=np.uint32))
        return _lower_product(dense, precision), touched

    for block, touched in threads.in_order(product, np.split(order, cuts)):
        _add_lower(normal, block, touched, -1.0)
