"""The joint system against the textbook formulas, with every matrix written out."""

import numpy as np
import pytest
from scipy import linalg, sparse

from relocate.relative.system import Design, JointSystem, inverse_covariances
from relocate.relative.terms import likeness

EVENTS, TERMS, NODES, MODES = 7, 9, 11, 3


@pytest.fixture(scope="module")
def case():
    random = np.random.default_rng(0)
    term, event = np.nonzero(random.random((TERMS, EVENTS)) < 0.8)
    offsets, count = np.searchsorted(term, np.arange(TERMS + 1)), len(term)
    gradient, noise, modes = (
        random.normal(size=(count, 4)),
        random.uniform(0.1, 1, count),
        random.normal(size=(TERMS, MODES)),
    )
    by_earth = sparse.csr_array(
        random.normal(size=(count, NODES)) * (random.random((count, NODES)) < 0.2) * (term > 0)[:, None]
    )
    positions, sizes = random.normal(size=(EVENTS, 3)), random.uniform(0.1, 1, (TERMS, 2))
    kernels, prior = (
        likeness(positions, positions, np.array([np.inf, 1.5])),
        random.uniform(0.5, 2, 4 * EVENTS + NODES + MODES),
    )
    design = Design.of(offsets, event, gradient, by_earth)
    inverses = inverse_covariances(design.offsets, design.event, noise, kernels, sizes)
    system = JointSystem.of(design, inverses, by_earth, modes, sparse.coo_array(np.diag(prior)))

    moves = (np.eye(EVENTS)[event][:, :, None] * gradient[:, None]).reshape(count, -1)
    matrix = np.hstack([moves, by_earth.toarray(), modes[term]])
    parts = [kernel[np.ix_(event, event)] * (term[:, None] == term) for kernel in kernels]
    of_rows = np.diag(noise) + sum(part * sizes[term, scale] for scale, part in enumerate(parts))
    covariance = linalg.inv(matrix.T @ linalg.solve(of_rows, matrix) + np.diag(prior))
    marginal = linalg.inv(of_rows + matrix / prior @ matrix.T)
    return system, kernels, parts, term, covariance, marginal, matrix / prior, random.normal(size=count)


def test_the_step_and_its_covariance(case):
    system, *_, covariance, marginal, spread, residual = case
    assert system.covariance() == pytest.approx(covariance)
    assert system.solve(system.pull(residual)) == pytest.approx(spread.T @ marginal @ residual)


def test_held_out_residuals_and_the_derivatives_of_the_evidence(case):
    system, kernels, parts, term, covariance, marginal, _, residual = case
    alpha = system.weighted(residual[:, None] - system.predict(system.solve(system.pull(residual))[:, None]))[:, 0]
    assert alpha == pytest.approx(marginal @ residual)
    scrutiny = system.scrutinise(covariance, kernels, alpha)
    assert scrutiny.precision == pytest.approx(np.diag(marginal))
    for scale, part in enumerate(parts):
        assert scrutiny.expected[:, scale] == pytest.approx(np.bincount(term, (marginal * part).sum(axis=1)))
        assert scrutiny.observed[:, scale] == pytest.approx(np.bincount(term, alpha * (part @ alpha)))


def test_sampled_errors_are_exact_where_asked_and_unbiased_elsewhere(case):
    system, *_, covariance, _, _, _ = case
    errors, own = system.errors(np.eye(len(covariance))[:, :2], np.random.default_rng(1), 20_000)
    assert (errors @ errors.T)[:2] == pytest.approx(covariance[:2])
    assert errors @ errors.T == pytest.approx(covariance, abs=0.03 * covariance.max())
    assert own @ own.transpose(0, 2, 1) == pytest.approx(system.conditional, abs=0.03 * system.conditional.max())
