"""One linear step of joint hypocentre determination, with the events eliminated.

Each reading gives `r = g·Δx[event] + Δs[term]` with weight `w`. An event's 4×4 block `A = Σ w g gᵀ + prior = L Lᵀ` is
inverted on its own. With `U`, the sparse matrix of `w L⁻¹ g` by term and event, the terms obey

    (diag Σ w + Q - U Uᵀ) Δs = Σ w r - Q s - U L⁻¹ (Σ w g r + prior pull)

where `Q` is the inverse of their prior covariance. Moving the whole cluster and changing the terms to match leaves the
residuals all but unchanged, so `Δs` is confined to changes that leave the cluster's centroid where it is.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from relocate.geodesy import Array
from relocate.locate.guesses import sum_by
from relocate.relative.linear import block_normals, centroid_weights, conjugate_gradients

#: Up to this many terms their covariance is inverted exactly; beyond, it is sampled.
MAX_DENSE_TERMS = 2000
_SAMPLES, _SAMPLES_AT_ONCE = 48, 4


@dataclass(frozen=True)
class TermPrior:
    """The covariance `diag(own) + Z C Zᵀ` of the terms: a part of their own, and a part shared through cells."""

    own: Array
    #: `Z`: each term's loading on its cell.
    loadings: sparse.csr_array
    correlation: Array

    @classmethod
    def of_rows(cls, own: Array, rows: Array, correlation: Array) -> TermPrior:
        """From rows that `event.weigh` has put in cells, and the lower triangle that it returned."""
        shared = np.flatnonzero(rows["cell"] >= 0)
        entries = rows["loading"][shared].astype(float), (shared, rows["cell"][shared])
        loadings = sparse.csr_array(entries, shape=(len(rows), len(correlation)))
        return cls(own, loadings, correlation + np.tril(correlation, -1).T)

    @cached_property
    def _core(self) -> Array:
        mass = (self.loadings**2).T @ (1 / self.own)
        return np.linalg.solve(np.eye(len(mass)) + self.correlation * mass, self.correlation)

    def precision_times(self, terms: Array) -> Array:
        """`Q` times columns of terms, by Woodbury's identity."""
        scaled = terms / self.own[:, None]
        return scaled - self.loadings @ (self._core @ (self.loadings.T @ scaled)) / self.own[:, None]

    def sample(self, generator: np.random.Generator, count: int) -> Array:
        root = np.linalg.cholesky(self.correlation + 1e-9 * np.eye(len(self.correlation)))
        shared = self.loadings @ (root @ generator.standard_normal((len(root), count)))
        return shared + np.sqrt(self.own)[:, None] * generator.standard_normal((len(self.own), count))


class JointSystem:
    """Readings are in order of event. `event_priors` holds the diagonal of each event's prior precision."""

    def __init__(
        self, event: Array, term: Array, gradient: Array, weight: Array, event_priors: Array, prior: TermPrior
    ) -> None:
        self.event, self.term, self.gradient, self.weight = event, term, gradient, weight
        self.event_priors, self.prior = event_priors, prior
        events, terms = len(event_priors), len(prior.own)
        blocks = block_normals(event, gradient, weight, events) + event_priors[:, :, None] * np.eye(4)
        self.roots = np.linalg.inv(np.linalg.cholesky(blocks))
        #: Each event's covariance if the terms were known.
        self.conditional = self.roots.transpose(0, 2, 1) @ self.roots
        self.whitened = np.column_stack([np.einsum("ij,ij->i", self.roots[event, axis], gradient) for axis in range(4)])
        self._starts = np.searchsorted(event, np.arange(events + 1))
        blocked = (self.whitened * weight[:, None])[:, :, None], term, self._starts
        self._coupling_t = sparse.bsr_array(blocked, shape=(4 * events, terms)).tocsr()
        self.term_weight = np.bincount(term, weight, terms)
        self._scale = 1 / np.sqrt(self.term_weight + 1 / prior.own)[:, None]

        self.centroid_weights = centroid_weights(self.conditional)
        moves = self._coupling_t.T @ (self.roots * self.centroid_weights[:, None, None]).reshape(-1, 4) * self._scale
        basis, sizes, _ = np.linalg.svd(moves, full_matrices=False)
        self._forbidden = basis[:, sizes > 1e-7 * sizes[0]]

    @property
    def event_leverage(self) -> Array:
        """How far each reading's own event follows it."""
        return self.weight * np.einsum("ij,ij->i", self.whitened, self.whitened)

    def _allowed(self, scaled: Array) -> Array:
        return scaled - self._forbidden @ (self._forbidden.T @ scaled)

    def _reduced(self, scaled: Array) -> Array:
        """The Schur complement, scaled to a unit diagonal, between the allowed changes."""
        terms = self._allowed(scaled) * self._scale
        product = self.term_weight[:, None] * terms + self.prior.precision_times(terms)
        return self._allowed((product - self._coupling_t.T @ (self._coupling_t @ terms)) * self._scale)

    def _solve(self, residuals: Array, event_pull: Array, term_pull: Array, tolerance: float) -> tuple[Array, Array]:
        """Event steps (event, axis, column) and term steps (term, column), for columns of right-hand sides."""
        events, weighted = len(self.roots), residuals * self.weight[:, None]
        own = np.stack([sum_by(self.event, self.whitened * part[:, None], events) for part in weighted.T], axis=-1)
        own = (own + self.roots @ event_pull).reshape(4 * events, -1)
        right = sum_by(self.term, weighted, len(self._scale)) + term_pull - self._coupling_t.T @ own
        terms = self._scale * conjugate_gradients(self._reduced, self._allowed(right * self._scale), tolerance)
        return self.roots.transpose(0, 2, 1) @ (own - self._coupling_t @ terms).reshape(events, 4, -1), terms

    def step(self, residuals: Array, event_pull: Array, terms: Array, tolerance: float = 1e-3) -> tuple[Array, Array]:
        """The changes of the hypocentres and of the `terms`. `event_pull` is each prior's precision times its miss."""
        term_pull = -self.prior.precision_times(terms[:, None])
        event_steps, term_steps = self._solve(residuals[:, None], event_pull[:, :, None], term_pull, tolerance)
        return event_steps[:, :, 0], term_steps[:, 0]

    def covariances(self, generator: np.random.Generator) -> tuple[Array, Array]:
        """Each event's covariance relative to the centroid, and each term's variance."""
        if len(self._scale) > MAX_DENSE_TERMS:
            return self._sampled(generator, _SAMPLES, None)
        unit = np.eye(len(self._scale))
        complement = np.diag(self.term_weight) + self.prior.precision_times(unit)
        complement -= (self._coupling_t.T @ self._coupling_t).toarray()
        complement = self._allowed(self._allowed(complement * self._scale * self._scale.T).T)
        blocked = self._forbidden @ self._forbidden.T
        of_terms = (np.linalg.inv(complement + blocked) - blocked) * self._scale * self._scale.T
        inherited = np.empty_like(self.roots)
        for event, (start, end) in enumerate(zip(self._starts, self._starts[1:], strict=False)):
            coupling, terms = self.whitened[start:end] * self.weight[start:end, None], self.term[start:end]
            inherited[event] = coupling.T @ of_terms[terms[:, None], terms] @ coupling
        return self.conditional + self.roots.transpose(0, 2, 1) @ inherited @ self.roots, np.diag(of_terms).clip(min=0)

    def covariance_of_sums(self, weights: Array) -> Array:
        """Of the sums `weightsᵀ s` of the terms, with the centroid held."""
        scaled = self._allowed(weights * self._scale)
        return scaled.T @ conjugate_gradients(self._reduced, scaled, 1e-3)

    def bootstrap(self, generator: np.random.Generator, count: int, standardised: Array) -> tuple[Array, Array]:
        """As `covariances`, from the scatter of solutions to resampled residuals (each times `sqrt(w)`)."""
        return self._sampled(generator, count, standardised)

    def _sampled(self, generator: np.random.Generator, count: int, pool: Array | None) -> tuple[Array, Array]:
        """Solve for data and priors that are pure noise. Without a `pool`, only the terms' share is sampled."""
        of_events, of_terms = np.zeros_like(self.roots), np.zeros(len(self._scale))
        for done in range(0, count, _SAMPLES_AT_ONCE):
            columns = min(_SAMPLES_AT_ONCE, count - done)
            shape = len(self.weight), columns
            noise = generator.standard_normal(shape) if pool is None else generator.choice(pool, shape)
            noise /= np.sqrt(np.maximum(self.weight, 1e-30))[:, None]
            event_pull = np.sqrt(self.event_priors)[:, :, None] * generator.standard_normal(
                (len(self.roots), 4, columns)
            )
            term_pull = self.prior.precision_times(self.prior.sample(generator, columns))
            events, terms = self._solve(noise, event_pull, term_pull, 1e-2)
            if pool is None:
                events = self.roots.transpose(0, 2, 1) @ (self._coupling_t @ terms).reshape(len(self.roots), 4, -1)
            of_events += events @ events.transpose(0, 2, 1) / count
            of_terms += (terms**2).sum(axis=1) / count
        return of_events + (self.conditional if pool is None else 0), of_terms
