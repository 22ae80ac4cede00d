"""How a run ends: a few warnings, the gravest first, and lengths that suit the catalog's size."""

import numpy as np
import pytest

from relocate.concerns import Concern, by_gravity, gravest
from relocate.lengths import length
from relocate.report.page import cell


def test_five_concerns_end_a_run_the_gravest_first_and_each_with_its_remedy():
    slight = ["DIRECTIONS", "REFERENCE", "DUPLICATES", "STATION_FAULT", "STATION_FAULT", "IGNORED"]
    records = {
        "ingest": {"warnings": ["of an earlier release"]},
        "locate": {"warnings": [name.lower() for name in slight], "concerns": slight},
        "jhd": {"warnings": ["far off"], "concerns": ["CLUSTER"]},
    }
    lines = gravest(by_gravity(records))
    assert lines[::2] == [
        "1. jhd: far off",
        "2. ingest: of an earlier release",
        "3. locate: station_fault (and 1 more of this kind)",
        "4. locate: ignored",
        "5. locate: duplicates",
    ]
    assert Concern.DUPLICATES.value in lines[-1]


@pytest.mark.parametrize(
    ("km", "text"),
    [(0.0012, "1.2 m"), (0.034, "34 m"), (0.456, "0.46 km"), (12.34, "12.3 km"), (432.1, "432 km"), (0, "0 m")],
)
def test_a_length_keeps_two_digits(km, text):
    assert length(km) == text


def test_an_error_in_a_mine_is_not_rounded_to_nothing():
    assert [cell(value) for value in (0.00042, 0.5, np.nan)] == ["0.00042", "0.50", ""]
