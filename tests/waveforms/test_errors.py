"""The errors of measured times, from closed forms and from residuals that were drawn with known sizes."""

from types import SimpleNamespace

import numpy as np
import pytest

from relocate.waveforms.errors import ErrorLaw, _cost, _left_by_pairs, fit_error_law
from relocate.waveforms.measurement import _independent_samples


def drawn(law, pairs=300, times=12, absent=0):
    """Each pair is misplaced by 100 m and 0.1 s. Its first `absent` times have no ray, and a residual of zero."""
    random = np.random.default_rng(0)
    count = pairs * times
    pair = np.repeat(np.arange(pairs), times)
    gradient = np.column_stack([random.normal(0, 0.12, (count, 3)), np.ones(count)])
    spans_km = 10 ** random.uniform(-2, 0.3, pairs)
    is_s = np.arange(count) % 2 == 1
    stated_s = np.full(count, 0.001)
    residual = random.standard_t(4, count) * law.error_s(stated_s, spans_km[pair], is_s)
    residual += (gradient * random.normal(0, 0.1, (pairs, 4))[pair]).sum(axis=1)
    has_ray = np.arange(count) % times >= absent
    data = SimpleNamespace(
        error_s=stated_s,
        pair=pair,
        pairs=range(pairs),
        first=np.arange(count),
        second=np.arange(count) + count,
        is_s=is_s,
        legs=SimpleNamespace(rows={"phase": np.append(np.where(has_ray, 0, -1), np.zeros(count))}),
    )
    bend = random.normal(0, 0.05, (count, 4))
    gradients = np.vstack([gradient + bend, gradient - bend])
    return data, SimpleNamespace(spans_km=spans_km, gradient=gradients, residual=residual * has_ray)


@pytest.mark.parametrize("changes", [{"times": 24}, {"times": 32, "absent": 8}])
def test_the_law_is_found_whatever_the_pairs_own_places(changes):
    law = ErrorLaw(3, 0.008, 0.02)
    assert fit_error_law(*drawn(law, **changes)) == pytest.approx(law, rel=0.12)


def test_times_are_never_better_than_their_coefficients_say():
    assert fit_error_law(*drawn(ErrorLaw(0.3, 0.008, 0.02))).factor == pytest.approx(1)


def test_pairs_with_no_time_to_spare_leave_the_usual_law():
    assert fit_error_law(*drawn(ErrorLaw(3, 0.008, 0.02), pairs=20, times=3)) == pytest.approx(ErrorLaw())


def test_a_pairs_own_fit_is_that_of_weighted_least_squares():
    data, prediction = drawn(ErrorLaw(), pairs=2, times=9)
    gradient, weight = prediction.gradient[:18], np.linspace(1e5, 1e6, 18)
    left_s, leverage = _left_by_pairs(data, gradient, prediction.residual, weight)
    root = np.sqrt(weight[9:])
    hat = (root[:, None] * gradient[9:]) @ np.linalg.pinv(root[:, None] * gradient[9:])
    assert leverage[9:] == pytest.approx(np.diag(hat), abs=1e-3)
    assert left_s[9:] == pytest.approx((np.eye(9) - hat) @ (root * prediction.residual[9:]) / root, abs=1e-4)


def test_the_cost_is_students_with_a_prior_of_one_in_the_logarithm():
    """One time of P, at two of its errors of 2 s."""
    known = [np.array([1.0]), np.array([0.0]), np.array([False])]
    logs = np.log([2, 1, 1])
    wanted = (5 * np.log(2) + np.log(4) + 3**2) / 2
    assert _cost(logs, logs + np.array([0, 3, 0]), np.array([16.0]), known) == pytest.approx(wanted)


@pytest.mark.parametrize(("lasts_s", "wanted"), [(4, 48), (1, 12), (0.02, 1), (0, 1)])
def test_noise_has_two_independent_samples_for_each_hertz_and_second(lasts_s, wanted):
    rate_hz = 10_000
    noise = np.random.default_rng(0).normal(0, 7, 4 * rate_hz) * (np.arange(4 * rate_hz) < lasts_s * rate_hz)
    assert _independent_samples(noise[None, None], (2, 8), rate_hz) == pytest.approx([wanted], rel=0.05)


def test_a_cycle_skip_does_not_spread_to_its_pairs_other_times():
    law = ErrorLaw(3, 0.0035, 0.006)
    data, prediction = drawn(law, times=24)
    prediction.residual[::24] += 0.15
    assert fit_error_law(data, prediction).factor == pytest.approx(law.factor, rel=0.2)
