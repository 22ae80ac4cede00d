import numpy as np
import pandas as pd
import pytest

from relocate.sorting import lexsort, quantiles_by, ranges


@pytest.mark.parametrize("count", [0, 500])
def test_the_order_is_numpys_with_ties_and_missing_values(count):
    random = np.random.default_rng(0)
    reals = random.choice([-np.inf, -0.0, 0.0, 1.5, np.inf, np.nan], (2, count))
    keys = reals[0], random.random(count) < 0.5, reals[1], random.integers(-2, 2, 2 * count, np.int8)[::2]
    assert lexsort(keys).tolist() == np.lexsort(keys).tolist()


@pytest.mark.parametrize("share", [0, 0.35, 0.5, 1])
def test_quantiles_by_group_are_those_of_pandas(share):
    generator = np.random.default_rng(0)
    group = generator.choice([0, 1, 3, 4, 70_000], 500, p=[0.5, 0.004, 0.1, 0.1, 0.296])
    values = generator.standard_cauchy(500) * 10.0 ** generator.integers(-6, 6, 500)
    values[(group == 3) | (generator.random(500) < 0.1)] = np.nan
    expected = pd.Series(values).groupby(group).quantile(share).reindex(range(70_002))
    np.testing.assert_allclose(quantiles_by(group, values, 70_002, share), expected, rtol=1e-5)


def test_ranges_follow_each_other():
    assert ranges(np.array([7, 100, 2]), np.array([2, 0, 3])).tolist() == [7, 8, 2, 3, 4]
