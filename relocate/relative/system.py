"""One linear step of the joint inversion, with the station terms integrated out.

A reading of event `e` at station-phase `s` has the residual

    r = g·Δx[e] + j·Δm + f[s]·z + term[s](x[e]) + noise

where `m` describes the Earth's velocities and `z` the errors that like paths share. Each station-phase's term is a
Gaussian process over the source's position, so its readings have a small dense covariance `C`, terms and noise
together. Summing `Aᵀ C⁻¹ A` over station-phases, with `A = [g j f]`, leaves dense normal equations in `(Δx, Δm, z)`,
in that order. Their inverse `Σ` gives the errors, and `P = C⁻¹ - C⁻¹ A Σ Aᵀ C⁻¹` gives both what each reading's
residual would be if it were held out and the derivatives of the evidence by every variance.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack

from relocate.compiled import Array, floats, inner, kernel


class Design(NamedTuple):
    """Readings in order of station-phase: number `s` has those from `offsets[s]` up to `offsets[s + 1]`."""

    offsets: Array
    event: Array
    gradient: Array
    #: The rows `j`, as the three arrays of a compressed sparse matrix.
    starts: Array
    columns: Array
    values: Array

    @classmethod
    def of(cls, offsets: Array, event: Array, gradient: Array, by_earth: sparse.csr_array) -> Design:
        offsets, event, starts, columns = (
            np.array(part, np.int64) for part in (offsets, event, by_earth.indptr, by_earth.indices)
        )
        return cls(offsets, event, floats(gradient), starts, columns, floats(by_earth.data))


class Blocks(NamedTuple):
    """A square matrix for each station-phase, one after the other."""

    starts: Array
    entries: Array


class Scrutiny(NamedTuple):
    #: The diagonal of `P`, by reading.
    precision: Array
    #: By station-phase and kernel `K`: `tr(P K)`, and `αᵀ K α` with `α = C⁻¹` times the residuals after the step.
    expected: Array
    observed: Array


@inner
def _block(blocks: Blocks, term: int, size: int) -> Array:
    return blocks.entries[blocks.starts[term] : blocks.starts[term + 1]].reshape(size, size)


@kernel
def _fill(offsets: Array, event: Array, noise: Array, kernels: Array, sizes: Array, blocks: Blocks) -> None:
    for term in range(len(sizes)):
        first, count = offsets[term], offsets[term + 1] - offsets[term]
        block = _block(blocks, term, count)
        for i in range(count):
            for scale in range(len(kernels)):
                size, likeness = sizes[term, scale], kernels[scale, event[first + i]]
                for j in range(i + 1):
                    block[i, j] += size * likeness[event[first + j]]
            block[i, i] += noise[first + i]


@kernel
def _mirror(offsets: Array, blocks: Blocks) -> None:
    for term in range(len(offsets) - 1):
        block = _block(blocks, term, offsets[term + 1] - offsets[term])
        for i in range(len(block)):
            for j in range(i):
                block[j, i] = block[i, j]


def inverse_covariances(offsets: Array, event: Array, noise: Array, kernels: Array, sizes: Array) -> Blocks:
    """`C⁻¹` of each station-phase, where `C` is `diag(noise)` plus its `sizes` times the `kernels` between events."""
    counts = np.diff(offsets)
    starts = np.append(0, np.cumsum(counts**2))
    blocks = Blocks(starts, np.zeros(starts[-1]))
    _fill(offsets, event, noise, kernels, sizes, blocks)
    for start, count in zip(starts.tolist(), counts.tolist(), strict=False):
        block = blocks.entries[start : start + count * count].reshape(count, count).T
        if lapack.dpotrf(block, clean=0, overwrite_a=1)[1] or lapack.dpotri(block, overwrite_c=1)[1]:
            raise np.linalg.LinAlgError("a station's covariance is singular")
    _mirror(offsets, blocks)
    return blocks


@kernel
def times_blocks(offsets: Array, blocks: Blocks, columns: Array, product: Array) -> None:
    """`C⁻¹` times columns that have a row for each reading."""
    for term in range(len(offsets) - 1):
        first, last = offsets[term], offsets[term + 1]
        np.dot(_block(blocks, term, last - first), columns[first:last], product[first:last])


@inner
def _touched(design: Design, term: int, place: Array) -> tuple[Array, Array]:
    """The velocity unknowns that a station-phase's rays touch, and its rows `j` over those. `place` is scratch, -1."""
    first, last = design.offsets[term], design.offsets[term + 1]
    for entry in range(design.starts[first], design.starts[last]):
        place[design.columns[entry]] = 0
    touched, count = np.zeros(len(place), np.int64), 0
    for column in range(len(place) if design.starts[last] > design.starts[first] else 0):
        if place[column] == 0:
            touched[count], place[column], count = column, count, count + 1
    dense = np.zeros((last - first, count))
    for row in range(first, last):
        for entry in range(design.starts[row], design.starts[row + 1]):
            dense[row - first, place[design.columns[entry]]] = design.values[entry]
    for column in range(count):
        place[touched[column]] = -1
    return touched[:count], dense


@kernel
def _accumulate(design: Design, inverses: Blocks, place: Array, normal: Array, coupling: Array, mass: Array) -> None:
    """Add to the lower triangle of `normal`; and give each station-phase's `1ᵀ C⁻¹ [g j]` and `1ᵀ C⁻¹ 1`."""
    shift = coupling.shape[1] - len(place)
    for term in range(len(mass)):
        first, last = design.offsets[term], design.offsets[term + 1]
        inverse, event, g = _block(inverses, term, last - first), design.event[first:last], design.gradient[first:last]
        touched, dense = _touched(design, term, place)
        weighted = np.dot(inverse, dense) if len(touched) else dense
        for i in range(last - first):
            total = 0.0
            for j in range(last - first):
                total += inverse[i, j]
            mass[term] += total
            for a in range(4):
                coupling[term, 4 * event[i] + a] += total * g[i, a]
                line = normal[4 * event[i] + a]
                for j in range(last - first):
                    if event[j] <= event[i]:
                        factor, at = inverse[i, j] * g[i, a], 4 * event[j]
                        for b in range(4):
                            line[at + b] += factor * g[j, b]
        if len(touched):
            between = np.dot(dense.T, weighted)
            for k in range(len(touched)):
                line = normal[shift + touched[k]]
                for i in range(last - first):
                    coupling[term, shift + touched[k]] += weighted[i, k]
                    for a in range(4):
                        line[4 * event[i] + a] += weighted[i, k] * g[i, a]
                for other in range(k + 1):
                    line[shift + touched[other]] += between[k, other]


@kernel
def _scrutinise(
    design: Design, inverses: Blocks, kernels: Array, place: Array, errors: tuple[Array, Array, Array], alpha: Array,
    result: Scrutiny,
) -> None:  # fmt: skip
    """`errors` holds `Σ`, the covariance of each `f·z` with `(Δx, Δm)`, and the variance of each `f·z`."""
    covariance, cross, variance = errors
    shift = cross.shape[1] - len(place)
    for term in range(len(variance)):
        first, last = design.offsets[term], design.offsets[term + 1]
        count = last - first
        inverse, event, g = _block(inverses, term, count), design.event[first:last], design.gradient[first:last]
        touched, dense = _touched(design, term, place)
        # `half` and its transpose add up to `A Σ Aᵀ`.
        half, through = np.zeros((count, count)), np.zeros(dense.shape)
        if len(touched):
            among = np.zeros((len(touched), len(touched)))
            for k in range(len(touched)):
                line = covariance[shift + touched[k]]
                for other in range(len(touched)):
                    among[k, other] = line[shift + touched[other]] / 2
            through = np.dot(dense, among)
        for i in range(count):
            common = variance[term] / 2
            for k in range(len(touched)):
                common += dense[i, k] * cross[term, shift + touched[k]]
            for a in range(4):
                line, slope = covariance[4 * event[i] + a], g[i, a]
                common += slope * cross[term, 4 * event[i] + a]
                for j in range(i + 1):
                    at = 4 * event[j]
                    total = (
                        line[at] * g[j, 0] + line[at + 1] * g[j, 1] + line[at + 2] * g[j, 2] + line[at + 3] * g[j, 3]
                    )
                    half[i, j] += slope * total * (0.5 if i == j else 1.0)
                for k in range(len(touched)):
                    through[i, k] += slope * line[shift + touched[k]]
            for j in range(count):
                half[i, j] += common
        if len(touched):
            more = np.dot(through, dense.T)
            for i in range(count):
                for j in range(count):
                    half[i, j] += more[i, j]
        half = np.dot(inverse, np.dot(half, inverse))
        for i in range(count):
            result.precision[first + i] = inverse[i, i] - 2 * half[i, i]
            for scale in range(len(kernels)):
                likeness, expected, observed = kernels[scale, event[i]], 0.0, 0.0
                for j in range(count):
                    expected += likeness[event[j]] * (inverse[i, j] - 2 * half[i, j])
                    observed += likeness[event[j]] * alpha[first + j]
                result.expected[term, scale] += expected
                result.observed[term, scale] += observed * alpha[first + i]


@kernel
def _mirror_square(matrix: Array) -> None:
    """Copy the lower triangle into the upper, in tiles that stay in the cache."""
    for top in range(0, len(matrix), 32):
        for left in range(0, top + 1, 32):
            for i in range(top, min(top + 32, len(matrix))):
                for j in range(left, min(left + 32, i)):
                    matrix[j, i] = matrix[i, j]


@dataclass(frozen=True)
class JointSystem:
    """The factorised normal equations."""

    design: Design
    inverses: Blocks
    by_earth: sparse.csr_array
    #: `f`, by station-phase and mode.
    modes: Array
    #: `L`, where `L Lᵀ = Σ⁻¹`.
    root: Array
    #: Each event's covariance if everything else were known.
    conditional: Array

    @classmethod
    def of(
        cls, design: Design, inverses: Blocks, by_earth: sparse.csr_array, modes: Array, prior: sparse.coo_array
    ) -> JointSystem:
        """`prior` is the prior precision of all the unknowns."""
        size, terms = prior.shape[0], len(modes)
        direct, events = size - modes.shape[1], (size - modes.shape[1] - by_earth.shape[1]) // 4
        normal, coupling, mass = prior.toarray(), np.zeros((terms, direct)), np.zeros(terms)
        _accumulate(design, inverses, np.full(by_earth.shape[1], -1), normal, coupling, mass)
        normal[direct:, :direct] += modes.T @ coupling
        normal[direct:, direct:] += (modes.T * mass) @ modes
        own = np.arange(4 * events).reshape(events, 4)
        conditional = np.linalg.inv(normal[own[:, :, None], own[:, None, :]])
        upper, failed = lapack.dpotrf(normal.T, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the normal equations are singular")
        return cls(design, inverses, by_earth, modes, upper.T, conditional)

    @cached_property
    def term(self) -> Array:
        return np.repeat(np.arange(len(self.modes)), np.diff(self.design.offsets))

    def split(self, unknowns: Array) -> tuple[Array, Array, Array]:
        """`Δx` by event and axis, `Δm` and `z`. Any further axis is kept."""
        events = 4 * len(self.conditional)
        moves, earth, modes = np.split(unknowns, [events, events + self.by_earth.shape[1]])
        return moves.reshape(-1, 4, *unknowns.shape[1:]), earth, modes

    def predict(self, unknowns: Array) -> Array:
        """`A` times columns of unknowns."""
        moves, earth, modes = self.split(unknowns)
        predicted = self.by_earth @ earth + (self.modes @ modes)[self.term]
        for axis in range(4):
            predicted += self.design.gradient[:, axis, None] * moves[self.design.event, axis]
        return predicted

    def weighted(self, residuals: Array) -> Array:
        """`C⁻¹` times columns of residuals."""
        product = np.empty(residuals.shape)
        times_blocks(self.design.offsets, self.inverses, np.array(residuals, order="C"), product)
        return product

    def pull(self, residual: Array) -> Array:
        """`Aᵀ C⁻¹ r`."""
        weighted, design, events = self.weighted(residual[:, None])[:, 0], self.design, len(self.conditional)
        moves = np.column_stack([np.bincount(design.event, column * weighted, events) for column in design.gradient.T])
        modes = self.modes.T @ np.bincount(self.term, weighted, len(self.modes))
        return np.concatenate([moves.ravel(), self.by_earth.T @ weighted, modes])

    def solve(self, pulls: Array) -> Array:
        """`Σ` times one or several columns."""
        return np.asarray(linalg.cho_solve((self.root.T, False), pulls, check_finite=False))

    def response(self, change: Array) -> Array:
        """The `Δx` that best make up for a change `Δm`."""
        events = 4 * len(self.conditional)
        pull = np.pad(change @ self.root[events : events + len(change), :events], (0, len(self.root) - events))
        return self.split(-linalg.solve_triangular(self.root.T, pull, check_finite=False))[0]

    def covariance(self) -> Array:
        inverse = lapack.dpotri(self.root.T)[0].T
        _mirror_square(inverse)
        return np.asarray(inverse)

    def scrutinise(self, covariance: Array, kernels: Array, alpha: Array) -> Scrutiny:
        direct, shape = len(covariance) - self.modes.shape[1], (len(self.modes), len(kernels))
        cross = self.modes @ covariance[direct:, :direct]
        variance = ((self.modes @ covariance[direct:, direct:]) * self.modes).sum(axis=1)
        result, place = (
            Scrutiny(np.zeros(len(alpha)), np.zeros(shape), np.zeros(shape)),
            np.full(self.by_earth.shape[1], -1),
        )
        _scrutinise(self.design, self.inverses, kernels, place, (covariance, cross, variance), np.array(alpha), result)
        return result

    def errors(self, exact: Array, generator: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Columns `E` with `E Eᵀ ≈ Σ`, and the part of them that is each event's own, by event, axis and column.

        The covariance is exact for the sums of unknowns in the columns of `exact`, and `count` draws sample the rest.
        """
        basis = np.linalg.qr(linalg.solve_triangular(self.root, exact, lower=True, check_finite=False))[0]
        draws = generator.standard_normal((len(self.root), count)) / np.sqrt(count)
        unit = np.column_stack([basis, draws - basis @ (basis.T @ draws)])
        events = 4 * len(self.conditional)
        own = self.conditional @ (self.root[:events, :events] @ unit[:events]).reshape(-1, 4, unit.shape[1])
        return linalg.solve_triangular(self.root.T, unit, check_finite=False), own
