"""The sparse solution against a dense one."""

import numpy as np
import pytest
from scipy import sparse
from scipy.linalg import block_diag, null_space

from relocate.relative import schur
from relocate.relative.schur import JointSystem, TermPrior

EVENTS, TERMS, CELLS = 7, 14, 4


@pytest.fixture
def case():
    random = np.random.default_rng(3)
    event, term = np.nonzero(random.random((EVENTS, TERMS)) < 0.8)
    gradient = np.column_stack([random.normal(0, 0.1, (TERMS, 3))[term], np.ones(len(term))])
    gradient[:, :3] += random.normal(0, 0.01, (len(term), 3))
    weight, priors = random.uniform(50, 400, len(term)), np.tile([1e-6, 1e-6, 0.02, 1e-6], (EVENTS, 1))
    loadings = sparse.csr_array((random.uniform(0.2, 0.5, TERMS), (np.arange(TERMS), np.arange(TERMS) % CELLS)))
    prior = TermPrior(random.uniform(0.02, 0.1, TERMS), loadings, 0.6 * np.eye(CELLS) + 0.4)
    system = JointSystem(event, term, gradient, weight, priors, prior)

    design = np.zeros((len(term), 4 * EVENTS + TERMS))
    design[np.arange(len(term))[:, None], 4 * event[:, None] + np.arange(4)] = gradient
    design[np.arange(len(term)), 4 * EVENTS + term] = 1
    term_precision = np.linalg.inv(np.diag(prior.own) + loadings @ prior.correlation @ loadings.T)
    normal = design.T * weight @ design + block_diag(np.diag(priors.ravel()), term_precision)
    # The terms may change only in ways to which the events' centroid does not respond.
    response = np.linalg.solve(normal[: 4 * EVENTS, : 4 * EVENTS], normal[: 4 * EVENTS, 4 * EVENTS :])
    allowed = block_diag(np.eye(4 * EVENTS), null_space(np.kron(system.centroid_weights, np.eye(4)) @ response))
    covariance = allowed @ np.linalg.inv(allowed.T @ normal @ allowed) @ allowed.T
    return system, design, term_precision, covariance


def blocks(covariance):
    return np.array([covariance[4 * event : 4 * event + 4, 4 * event : 4 * event + 4] for event in range(EVENTS)])


def test_the_step_equals_the_dense_one(case):
    system, design, term_precision, covariance = case
    random = np.random.default_rng(4)
    residuals, pull, terms = (
        random.normal(0, 0.3, len(design)),
        random.normal(0, 0.01, (EVENTS, 4)),
        random.normal(0, 0.2, TERMS),
    )
    dense = covariance @ (design.T @ (system.weight * residuals) + np.r_[pull.ravel(), -term_precision @ terms])
    events, corrections = system.step(residuals, pull, terms, tolerance=1e-12)
    assert np.r_[events.ravel(), corrections] == pytest.approx(dense, abs=1e-8)


def test_the_covariance_equals_the_dense_one(case):
    system, _, _, covariance = case
    events, terms = system.covariances(np.random.default_rng(0))
    assert events == pytest.approx(blocks(covariance), abs=1e-9)
    assert terms == pytest.approx(np.diag(covariance)[4 * EVENTS :], abs=1e-9)


def test_the_sampled_covariance_of_large_clusters_tends_to_it(case, monkeypatch):
    system, _, _, covariance = case
    monkeypatch.setattr(schur, "MAX_DENSE_TERMS", 0)
    monkeypatch.setattr(schur, "_SAMPLES", 3000)
    events, terms = system.covariances(np.random.default_rng(0))
    assert np.einsum("eii->ei", events) == pytest.approx(np.einsum("eii->ei", blocks(covariance)), rel=0.05)
    assert terms == pytest.approx(np.diag(covariance)[4 * EVENTS :], rel=0.1)
