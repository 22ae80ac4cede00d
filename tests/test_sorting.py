import numpy as np
import pytest

from relocate.sorting import lexsort


@pytest.mark.parametrize("count", [0, 500])
def test_the_order_is_numpys_with_ties_and_missing_values(count):
    random = np.random.default_rng(0)
    reals = random.choice([-np.inf, -0.0, 0.0, 1.5, np.inf, np.nan], (2, count))
    keys = reals[0], random.random(count) < 0.5, reals[1], random.integers(-2, 2, 2 * count, np.int8)[::2]
    assert lexsort(keys).tolist() == np.lexsort(keys).tolist()
