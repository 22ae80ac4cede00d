"""The sums and eliminations of double difference, against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from relocate.relative import pairs, rays


def test_a_pairs_common_errors_add_to_its_covariance():
    random = np.random.default_rng(0)
    roots = random.normal(0, 30, (2, 4, 9))
    blocks = roots @ roots.transpose(0, 2, 1)
    separations = random.normal(size=(2, 4))
    pulls = np.einsum("pij,pj->pi", blocks, separations)
    before = np.linalg.inv(blocks)
    pairs._eliminate_common_errors(np.array([[0, 1], [1, 2]]), np.array([0.1, 0.0]), blocks, pulls)
    added = np.linalg.inv(blocks) - before
    assert added[0] == pytest.approx(np.diag([1.5 * 0.04**2, 1.5 * 0.04**2, 1.5 * 0.25**2, 0.01]), abs=1e-9)
    assert added[1] == pytest.approx(np.diag([0, 0, 0, 0.01]), abs=1e-9)
    assert np.linalg.solve(blocks, pulls[..., None])[..., 0] == pytest.approx(separations)


def test_the_rays_normal_matrix_is_summed_pair_by_pair():
    random = np.random.default_rng(0)
    starts = np.array([0, 3, 4, 9])
    columns = np.array([random.permutation(8)[:5] for _ in range(9)], np.uint32)
    values, factors, weight = random.normal(size=(9, 5)), random.normal(size=(9, 4)), random.random(9)
    half = np.zeros((8, 8))
    rays._add_products(starts, columns, values, weight, factors, half)
    design = np.zeros((9, 8))
    np.put_along_axis(design, columns, values, axis=1)
    by_pair = block_diag(*np.split(factors, starts[1:-1]))
    assert half + half.T == pytest.approx(design.T @ (np.diag(weight) - by_pair @ by_pair.T) @ design)
