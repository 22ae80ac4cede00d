"""The joint system against the textbook formulas, with every matrix written out."""

import numpy as np
import pytest
from scipy import linalg, sparse

from relocate.relative.joint.assembly import Design
from relocate.relative.joint.priors import Prior
from relocate.relative.joint.system import Step, System

EVENTS, TERMS, NODES, MODES = 70, 9, 11, 3


@pytest.fixture(scope="module")
def case():
    random = np.random.default_rng(0)
    event, term = np.nonzero(random.random((EVENTS, TERMS)) < 0.8)
    count = len(term)
    gradient, weight = random.normal(size=(count, 4)), random.uniform(1, 10, count)
    by_node = random.normal(size=(count, NODES)) * (random.random((count, NODES)) < 0.2)
    design = Design(
        sparse.csr_array(by_node[:, :7]), sparse.csr_array(by_node[:, 7:]), term, random.normal(size=(TERMS, MODES))
    )
    priors = random.uniform(0.5, 2, (EVENTS, 4)), random.uniform(0.5, 2, NODES + MODES)
    system = System(design, event, gradient, weight, *priors, random.permutation(EVENTS))
    moves = (np.eye(EVENTS)[event][:, :, None] * gradient[:, None]).reshape(count, -1)
    matrix, residual = np.hstack([moves, by_node, design.modes[term]]), random.normal(size=count)
    normal = matrix.T * weight @ matrix + np.diag(np.append(*priors))
    return system, normal, matrix.T @ (weight * residual), residual


def test_the_step_and_its_covariance(case):
    system, normal, pull, residual = case
    step, covariance = system.solve(system.pull_of(residual)), linalg.inv(normal)
    assert np.append(*step) == pytest.approx(covariance @ pull)
    sums = np.random.default_rng(1).normal(size=(3, 4 * EVENTS))
    assert system.response(sums).events.reshape(-1, 3) == pytest.approx(covariance[: 4 * EVENTS, : 4 * EVENTS] @ sums.T)
    assert system.resolution == pytest.approx(1 - system.prior * np.diag(covariance)[4 * EVENTS :])
    assert system.solve(Step(np.zeros((EVENTS, 4)), np.ones(NODES + MODES))).events == pytest.approx(
        covariance[: 4 * EVENTS, 4 * EVENTS :].sum(axis=1).reshape(-1, 4)
    )


@pytest.mark.parametrize("inflation", [1, 1.4])
def test_the_covariance_under_another_prior_and_with_less_curvature(case, inflation):
    system, normal, *_ = case
    other, shared = np.random.default_rng(2).uniform(0.1, 30, NODES + MODES), slice(4 * EVENTS, None)
    _, root = system.roots_with([2 * other, other], inflation)
    before, after = (np.diag(np.pad(prior, (4 * EVENTS, 0))) for prior in (system.prior, other))
    assert linalg.inv(root @ root.T) == pytest.approx(linalg.inv((normal - before) / inflation + after)[shared, shared])


def test_the_size_of_a_prior_is_found_from_noisy_data():
    random = np.random.default_rng(0)
    data, prior = (
        random.normal(0, np.repeat(np.hypot([3, 0], 1), 2000)),
        Prior.of(np.ones(4000), np.repeat([0, 1], 2000)),
    )
    for _ in range(60):
        resolution = prior.variance / (prior.variance + 1)
        prior = prior.updated(resolution * data, resolution)
    assert prior.variance[0] == pytest.approx(9, rel=0.1)
    assert prior.variance[-1] < 0.15


@pytest.mark.parametrize(("prior", "precision"), [(1.0, np.float32), (1e-6, np.float64)])
def test_a_rough_system_takes_nearly_the_same_step_or_else_is_not_rough(prior, precision):
    random, events, terms = np.random.default_rng(0), 300, 20
    event, term = np.nonzero(np.ones((events, terms)))
    by_nodes, by_others = (sparse.random_array((len(event), 300), density=0.1, format="csr", rng=random) for _ in "ab")
    design = Design(by_nodes, by_others, term, random.normal(size=(terms, 2)))
    rows = event, random.normal(size=(len(event), 4)), random.uniform(1, 10, len(event))
    priors = np.ones((events, 4)), np.full(design.size, prior)
    exact, rough = (System(design, *rows, *priors, np.arange(events), rough=rough) for rough in (False, True))
    pull = exact.pull_of(random.normal(size=len(event)))
    assert rough._precision is precision
    assert rough.solve(pull).shared == pytest.approx(exact.solve(pull).shared, abs=1e-5)
    assert rough.resolution == pytest.approx(exact.resolution, abs=1e-4)
