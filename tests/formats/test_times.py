import pyarrow as pa
import pytest
from formats.samples import utc

from relocate.formats.plumbing.times import parse_times, why_unreadable


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("2008-02-21T14:16:02.5Z", "2008-02-21 14:16:02.5"),
        ("2008-02-21 14:16:02", "2008-02-21 14:16:02"),
        ("1906/4/18 13:12:21.1234567891", "1906-04-18 13:12:21.123457"),
        ("1999-12-31T24:00:00.5", "2000-01-01 00:00:00.5"),
        ("1999-12-31T23:59:60.0Z", "2000-01-01"),
        ("2008-02-21T01:16:02+05:30", "2008-02-20 19:46:02"),
        ("2008/02/21 14:16:02,25 -0800", "2008-02-21 22:16:02.25"),
        ("01.02.2008 14:16:02 UTC", "2008-02-01 14:16:02"),
        ("2/21/2008 12:16:02 AM", "2008-02-21 00:16:02"),
        ("21-Feb-2008 2:16:02 pm", "2008-02-21 14:16:02"),
        ("February 21, 2008 14:16:02", "2008-02-21 14:16:02"),
        ("20080221T141602.5", "2008-02-21 14:16:02.5"),
    ],
)
def test_spellings(text, wanted):
    time_us, valid = parse_times(pa.array([text, None]))
    assert list(valid) == [True, False]
    assert time_us[0] == utc(wanted).value // 1000


@pytest.mark.parametrize(
    "text", ["2007-02-29T00:00:00", "2008-02-21", "2008-02-21T14:16", "2008-02-21T25:00:00", "14:16:02", "39499.59"]
)
def test_what_is_no_time(text):
    assert not parse_times(pa.array([text]))[1][0]


def test_day_and_month_are_never_guessed():
    assert not parse_times(pa.array(["01/02/2008 00:00:00"]))[1][0]
    assert "ambiguous" in why_unreadable("01/02/2008 00:00:00")
    time_us, _ = parse_times(pa.array(["01/02/2008 00:00:00", "13/02/2008 00:00:00"]))
    assert time_us[0] == utc("2008-02-01").value // 1000
