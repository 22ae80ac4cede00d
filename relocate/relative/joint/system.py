"""The normal equations of one Gauss–Newton step, with the events eliminated.

A row of event `e` is predicted to change by `g·Δx[e] + j·Δm`, where `m` holds all that the events share. Each event's
block `H = Σ w g gᵀ` is 4×4, so it is eliminated at once, which leaves the dense system

    (P + Jᵀ W J - Σ Bᵀ H⁻¹ B) Δm = pull        with  B = Σ w g jᵀ  over each event's rows

for the prior precision `P`. Its size does not depend on the number of events, and its cost is linear in the rows.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from relocate import threads
from relocate.compiled import Array, floats, inner, kernel
from relocate.relative.linear import block_normals

#: Products are formed for so many rows, and for so many events, at once. Like rows touch few columns between them.
_ROWS_AT_ONCE, _EVENTS_AT_ONCE = 160, 128
#: One thread takes so many blocks of rows in turn.
_BLOCKS_AT_ONCE = 8
_PANEL = 128


@dataclass(frozen=True)
class Design:
    """`J`: some sparse columns, and then those of the modes, which are alike for all rows of one station term."""

    sparse: sparse.csr_array
    #: By row, its term; and by term, its modes.
    term: Array
    modes: Array

    @property
    def size(self) -> int:
        return int(self.sparse.shape[1] + self.modes.shape[1])

    def times(self, values: Array) -> Array:
        """`J` times one or several columns."""
        first = self.sparse.shape[1]
        return np.asarray(self.sparse @ values[:first] + (self.modes @ values[first:])[self.term])

    def transposed_times(self, by_row: Array) -> Array:
        return np.concatenate([self.sparse.T @ by_row, self.modes.T @ (self.by_term(np.ones(len(by_row))) @ by_row)])

    def by_term(self, weight: Array) -> sparse.csc_array:
        """The matrix that sums weighted rows by term."""
        return sparse.csc_array((weight, self.term, np.arange(len(weight) + 1)), (len(self.modes), len(weight)))


class Step(NamedTuple):
    """Changes of the unknowns, or pulls on them. Both may have a last axis for several."""

    #: By event and axis.
    events: Array
    shared: Array


@inner
def _touched(starts: Array, columns: Array, rows: Array, place: Array) -> Array:
    """The columns that some rows touch, in order. Leaves the position of each among them in `place`."""
    for column in range(len(place)):
        place[column] = -1
    for row in rows:
        for entry in range(starts[row], starts[row + 1]):
            place[columns[entry]] = 0
    touched, count = np.empty(len(place), np.int64), 0
    for column in range(len(place)):
        if place[column] == 0:
            touched[count], place[column] = column, count
            count += 1
    return touched[:count]


@kernel
def _combined(
    matrix: tuple[Array, Array, Array], size: int, rows: Array, line: Array, factors: Array
) -> tuple[Array, Array]:
    """Dense sums of some sparse `rows`, over the columns that they touch, which are returned too.

    Row `i` is added to as many lines as it has `factors[i]`, from `line[i]` on, times each factor.
    """
    starts, columns, values = matrix
    place = np.empty(size, np.int64)
    touched = _touched(starts, columns, rows, place)
    dense = np.zeros((line.max() + factors.shape[1], len(touched)))
    for i in range(len(rows)):
        for part in range(factors.shape[1]):
            target, factor = dense[line[i] + part], factors[i, part]
            for entry in range(starts[rows[i]], starts[rows[i] + 1]):
                target[place[columns[entry]]] += factor * values[entry]
    return dense, touched


@kernel
def _add_lower(normal: Array, block: Array, touched: Array, sign: float) -> None:
    for i in range(len(touched)):
        line = normal[touched[i]]
        for j in range(i + 1):
            line[touched[j]] += sign * block[i, j]


def _lower_product(dense: Array) -> Array:
    """The lower triangle of `denseᵀ dense`. NumPy would spend as long again on copying it to the upper one."""
    product = np.empty((dense.shape[1],) * 2)
    for start in range(0, len(product), _PANEL):
        end = start + _PANEL
        np.matmul(dense[:, start:end].T, dense[:, :end], out=product[start:end, :end])
    return product


class System:
    """The factorised normal equations of rows with these events, derivatives by the hypocentre, and weights.

    `event_prior` is the diagonal of each event's prior precision, and `prior` that of the shared unknowns. `rank`
    orders the events so that neighbours in space follow each other, which only saves time.
    """

    def __init__(
        self,
        design: Design,
        event: Array,
        gradient: Array,
        weight: Array,
        event_prior: Array,
        prior: Array,
        rank: Array,
    ) -> None:
        self.design, self.event, self.gradient, self.weight, self.prior = design, event, gradient, weight, prior
        count = len(event_prior)
        #: Each event's covariance if all that they share were known.
        self.conditional = np.linalg.inv(
            block_normals(event, gradient, weight, count) + event_prior[:, :, None] * np.eye(4)
        )
        lines = (4 * event[:, None] + np.arange(4)).ravel()
        layout = lines, np.arange(0, len(lines) + 1, 4)
        #: Sums `w g` times a value over each event's rows.
        self._by_event = sparse.csc_array(((weight[:, None] * gradient).ravel(), *layout), (4 * count, len(event)))
        normal = np.diag(prior)
        self._add_rows(normal, rank)
        self._eliminate_events(normal, rank)
        upper, failed = lapack.dpotrf(normal.T, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the normal equations are singular")
        #: `L`, where `L Lᵀ` is the inverse of the shared unknowns' covariance.
        self.root = upper.T

    def _block(self, rows: Array, line: Array, factors: Array) -> tuple[Array, Array]:
        matrix = self.design.sparse
        return _combined(self._compressed, matrix.shape[1], rows, line, floats(factors))

    @cached_property
    def _compressed(self) -> tuple[Array, Array, Array]:
        matrix = self.design.sparse
        return matrix.indptr.astype(np.int32, copy=False), matrix.indices.astype(np.int32, copy=False), matrix.data

    def _add_rows(self, normal: Array, rank: Array) -> None:
        """Add `Jᵀ W J` to the lower triangle."""
        design, first = self.design, self.design.sparse.shape[1]
        order, roots = np.lexsort((rank[self.event], design.term)), np.sqrt(self.weight)[:, None]

        def products(start: int) -> list[tuple[Array, Array]]:
            found = []
            for at in range(start, min(start + _BLOCKS_AT_ONCE * _ROWS_AT_ONCE, len(order)), _ROWS_AT_ONCE):
                rows = order[at : at + _ROWS_AT_ONCE]
                dense, touched = self._block(rows, np.arange(len(rows)), roots[rows])
                found.append((_lower_product(dense), touched))
            return found

        for blocks in threads.in_order(products, range(0, len(order), _BLOCKS_AT_ONCE * _ROWS_AT_ONCE)):
            for block, touched in blocks:
                _add_lower(normal, block, touched, 1.0)
        if design.modes.size:
            by_term = design.by_term(self.weight).tocsr()
            normal[first:, :first] += design.modes.T @ (by_term @ design.sparse)
            normal[first:, first:] += (design.modes.T * by_term.sum(axis=1)) @ design.modes

    def _eliminate_events(self, normal: Array, rank: Array) -> None:
        """Subtract `Bᵀ H⁻¹ B` from the lower triangle."""
        design, place = self.design, rank[self.event]
        roots = np.linalg.cholesky(self.conditional)
        factors = np.einsum("ni,nij->nj", self.weight[:, None] * self.gradient, roots[self.event])
        order = np.argsort(place, kind="stable")
        cuts = np.searchsorted(place[order], np.arange(_EVENTS_AT_ONCE, len(rank), _EVENTS_AT_ONCE))

        def product(rows: Array) -> tuple[Array, Array]:
            line = 4 * (place[rows] % _EVENTS_AT_ONCE)
            dense, touched = self._block(rows, line, factors[rows])
            if design.modes.size:
                entries = (line[:, None] + np.arange(4)).ravel(), np.repeat(design.term[rows], 4)
                by_term = sparse.csr_array((factors[rows].ravel(), entries), (len(dense), len(design.modes)))
                dense = np.hstack([dense, by_term @ design.modes])
                touched = np.append(touched, np.arange(design.sparse.shape[1], design.size))
            return _lower_product(dense), touched

        for block, touched in threads.in_order(product, np.split(order, cuts)):
            _add_lower(normal, block, touched, -1.0)

    def pull_of(self, residual: Array) -> Step:
        """`Aᵀ W r`."""
        return Step((self._by_event @ residual).reshape(-1, 4), self.design.transposed_times(self.weight * residual))

    def _alone(self, pulls: Array) -> Array:
        return np.asarray(np.einsum("eij,ej...->ei...", self.conditional, pulls))

    def follow(self, shared: Array) -> Array:
        """The events' moves that best make up for a change of the shared unknowns."""
        pulls = self._by_event @ self.design.times(shared)
        return -self._alone(pulls.reshape(-1, 4, *shared.shape[1:]))

    def passed_on(self, event_pulls: Array) -> Array:
        """The pull on the shared unknowns that a pull on the events makes: the transpose of `follow`."""
        moves = self._alone(event_pulls).reshape(-1, *event_pulls.shape[2:])
        return -self.design.transposed_times(self._by_event.T @ moves)

    def solve(self, pull: Step) -> Step:
        shared = linalg.cho_solve((self.root.T, False), pull.shared + self.passed_on(pull.events), check_finite=False)
        return Step(self._alone(pull.events) + self.follow(shared), shared)

    def response(self, matrix: Array) -> tuple[Step, Array]:
        """For some sums of the events' coordinates, one in each row of a matrix `C`: `Σ Cᵀ`, and their covariance."""
        pulls = matrix.T.reshape(len(self.conditional), 4, len(matrix))
        if not len(matrix):
            return Step(pulls, np.zeros((self.design.size, 0))), np.zeros((0, 0))
        spread = self.solve(Step(pulls, np.zeros((self.design.size, len(matrix)))))
        return spread, matrix @ spread.events.reshape(matrix.shape[::-1])

    @cached_property
    def inverse_root(self) -> Array:
        """`L⁻¹`."""
        return np.asarray(lapack.dtrtri(self.root.T)[0].T)

    @cached_property
    def resolution(self) -> Array:
        """By shared unknown: the share of its prior variance that the data remove."""
        return np.asarray(1 - self.prior * np.einsum("ij,ij->j", self.inverse_root, self.inverse_root)).clip(min=0)
