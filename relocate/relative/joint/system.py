"""The normal equations of one Gauss–Newton step, with the events eliminated.

A row of event `e` is predicted to change by `g·Δx[e] + j·Δm`, where `m` holds all that the events share. Each event's
block `H = Σ w g gᵀ` is 4×4, so it is eliminated at once, which leaves the dense system

    (P + Jᵀ W J - Σ Bᵀ H⁻¹ B) Δm = pull        with  B = Σ w g jᵀ  over each event's rows

for the prior precision `P`. Its size does not depend on the number of events, and its cost is linear in the rows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import linalg, sparse
from scipy.linalg import lapack

from relocate.geodesy import Array
from relocate.locate.sums import block_normals
from relocate.relative.joint.assembly import Design, subtract_events, sum_of_rows

#: Products in single precision take half the time. They serve while the data outweigh the priors by less than this,
#: summed over the unknowns: their rounding then changes no variance by more than about a third.
_SINGLE_PRECISION_UP_TO = 2.5e7


class Step(NamedTuple):
    """Changes of the unknowns, or pulls on them. Both may have a last axis for several."""

    #: By event and axis.
    events: Array
    shared: Array

    def beside(self, other: Step) -> Step:
        """With the columns of both."""
        return Step(np.dstack([self.events, other.events]), np.hstack([self.shared, other.shared]))


class System:
    """The factorised normal equations of rows with these events, derivatives by the hypocentre, and weights.

    `event_prior` is the diagonal of each event's prior precision, and `prior` that of the shared unknowns. `rank`
    orders the events so that neighbours in space follow each other, which only saves time.

    A `rough` system may round the matrix, though never the pull. Its steps thus lead to the same minimum.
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
        rough: bool = False,
    ) -> None:
        self.design = design
        self.event = event
        self.gradient = gradient
        self.weight = weight
        self.prior = prior
        count = len(event_prior)
        blocks = block_normals(event, gradient, weight, count) + event_prior[:, :, None] * np.eye(4)
        #: Each event's covariance if all that they share were known.
        self.conditional = np.linalg.inv(blocks)
        weighted = weight[:, None] * gradient
        lines = (4 * event[:, None] + np.arange(4)).ravel()
        layout = weighted.ravel(), lines, np.arange(0, len(lines) + 1, 4)
        #: Sums `w g` times a value over each event's rows.
        self._by_event = sparse.csc_array(layout, (4 * count, len(event)))

        factors = np.einsum("ni,nij->nj", weighted, np.linalg.cholesky(self.conditional)[event])
        self._precision: DTypeLike = np.float32 if rough else np.float64
        root = self._factorised(factors, rank[event])
        if root is None and self._precision is np.float32:
            self._precision = np.float64
            root = self._factorised(factors, rank[event])
        if root is None:
            raise np.linalg.LinAlgError("the normal equations are singular")
        #: `L`, where `L Lᵀ` is the inverse of the shared unknowns' covariance.
        self.root = root

    def _factorised(self, factors: Array, place: Array) -> Array | None:
        """None if the precision does not suffice."""
        order = np.argsort(self.design.term * len(self.conditional) + place, kind="stable")
        normal = sum_of_rows(self.design, self.weight, order, self._precision)
        if self._precision is np.float32 and (normal.diagonal() / self.prior).sum() > _SINGLE_PRECISION_UP_TO:
            return None
        subtract_events(normal, self.design, place, factors, self._precision)
        normal[np.diag_indices(len(normal))] += self.prior
        upper, failed = lapack.dpotrf(normal.T, overwrite_a=1)
        return None if failed else upper.T

    def pull_of(self, residual: Array) -> Step:
        """`Aᵀ W r`, for one column of residuals or several."""
        by_event = (self._by_event @ residual).reshape(len(self.conditional), 4, *residual.shape[1:])
        return Step(by_event, self.design.transposed_times((self.weight * residual.T).T))

    def _alone(self, pulls: Array) -> Array:
        return np.asarray(np.einsum("eij,ej...->ei...", self.conditional, pulls))

    def follow(self, shared: Array) -> Array:
        """The events' moves that best make up for a change of the shared unknowns."""
        pulls = self._by_event @ self.design.times(shared)
        return -self._alone(pulls.reshape(len(self.conditional), 4, *shared.shape[1:]))

    def passed_on(self, event_pulls: Array) -> Array:
        """The pull on the shared unknowns that a pull on the events makes: the transpose of `follow`."""
        moves = self._alone(event_pulls).reshape(4 * len(event_pulls), *event_pulls.shape[2:])
        return -self.design.transposed_times(self._by_event.T @ moves)

    def solve_shared(self, pull: Array) -> Array:
        """The shared unknowns' covariance, times a pull on them."""
        return np.asarray(linalg.cho_solve((self.root.T, False), pull, check_finite=False))

    def solve(self, pull: Step) -> Step:
        shared = self.solve_shared(pull.shared + self.passed_on(pull.events))
        return Step(self._alone(pull.events) + self.follow(shared), shared)

    def roots_with(self, priors: Sequence[Array], inflation: float) -> Iterator[Array]:
        """The `root` under other priors, if the weights overstate the curvature by the factor `inflation`."""
        of_data = self.root @ self.root.T
        of_data /= inflation
        diagonal = of_data.diagonal() - self.prior / inflation
        for prior in priors:
            np.fill_diagonal(of_data, diagonal + prior)
            yield linalg.cholesky(of_data.T, check_finite=False).T

    def response(self, matrix: Array) -> Step:
        """`Σ Cᵀ`, for some sums of the events' coordinates, one in each row of a matrix `C`."""
        pulls = Step(matrix.T.reshape(len(self.conditional), 4, len(matrix)), np.zeros((self.design.size, len(matrix))))
        return self.solve(pulls) if len(matrix) else pulls

    @cached_property
    def resolution(self) -> Array:
        """By shared unknown: the share of its prior variance that the data remove."""
        upper = self.root.T.astype(self._precision)
        inverse = linalg.get_lapack_funcs("trtri", [upper])(upper, overwrite_c=1)[0]
        return np.asarray(1 - self.prior * np.einsum("ij,ij->i", inverse, inverse)).clip(min=0)
