"""What amplitudes are for and what they mean. Richter's 1 mm of trace at 100 km, or 481 nm of ground, is an ML 3."""

import numpy as np
import pandas as pd
import pytest
from synthetic import settings

from relocate.catalog import schemas
from relocate.catalog.amplitudes import GATHERED, gathered
from relocate.magnitudes import conventions, reported
from relocate.magnitudes.amplitudes import classified

NM = 1e6 / 2080


def magnitudes(*rows):
    table = pd.DataFrame(rows, columns=["event_id", "magnitude_type", "magnitude", "author"])
    return schemas.frame(table, schemas.MAGNITUDES)


def kind_of(listed=(), **columns):
    row = {"event_id": "e", "amplitude": 0.5, "unit": "nm"} | columns
    found = classified(
        schemas.frame(pd.DataFrame([row]), GATHERED), magnitudes(*(("e", kind, 3.0, "") for kind in listed))
    )
    return found.reason[0] or found.magnitude_type[0]


NONE = "read for no standard magnitude"


@pytest.mark.parametrize(
    ("columns", "wanted"),
    [
        *(({"amplitude_type": name}, "ML") for name in ("IAML", "AML", "MLv")),
        *(({"amplitude_type": name}, "mb") for name in ("IAmb", "P", "mb")),
        *(({"amplitude_type": name}, "MS") for name in ("IAMs_20", "LR", "Ms_20")),
        *(({"amplitude_type": name}, NONE) for name in ("mB", "IVmB_BB", "IVMs_BB", "Ms_BB", "A", "S", None)),
        ({"amplitude_type": "P", "station_magnitude_type": "mB"}, NONE),
        ({"amplitude_type": "LR", "station_magnitude_type": "Ms_BB"}, NONE),
        ({"amplitude_type": "P", "station_magnitude_type": "Ml", "magnitude_hint": "mb"}, "ML"),
        ({"amplitude_type": "A", "magnitude_hint": "ML"}, "ML"),
        ({"amplitude_type": "IAML", "station_magnitude_type": "Md"}, "ML"),
        ({"amplitude_type": "END", "unit": "s"}, "Md"),
        ({"amplitude_type": "X", "unit": "s", "station_magnitude_type": "MD"}, "Md"),
        ({"amplitude_type": "END"}, "the unit of END is not known (nm)"),
        ({"amplitude_type": "AML", "unit": "m/s"}, "the unit of AML is not known (m/s)"),
        ({"amplitude_type": "AML", "amplitude": 0.0}, "not positive"),
        ({"amplitude_type": "AML", "weight": 0.0}, "the bulletin gave it no weight"),
        ({"amplitude_type": "AML", "weight": 1.0, "channel": "HHE"}, "ML"),
        ({"amplitude_type": "LR", "channel": "LHE"}, "mb and MS: not vertical"),
        ({"amplitude_type": "S", "listed": ["Ml", "Mw"]}, "ML"),
        ({"amplitude_type": "P", "listed": ["ML"]}, "mb"),
        ({"amplitude_type": None, "listed": ["ML", "mb1"]}, NONE),
    ],
)
def test_what_an_amplitude_is_for(columns, wanted):
    assert kind_of(**columns) == wanted


def test_text_and_xml_are_gathered_once():
    rows = {
        "event_id": "e",
        "pick_index": [0, 1],
        "phase": "IAML",
        "amplitude_nm": [5.0, 7],
        "resource_id": [None, "p"],
    }
    picks = schemas.frame(pd.DataFrame(rows).assign(duration_s=[30.0, None], author="A"), schemas.PICKS)
    apart = pd.DataFrame([{"event_id": "e", "amplitude": 7e-9, "unit": "m", "pick_id": "p", "agency": "B"}])
    found = gathered(picks, schemas.frame(apart, schemas.AMPLITUDES))
    assert found[["amplitude", "unit", "pick_index", "agency"]].values.tolist() == [
        [5, "nm", 0, "A"],
        [30, "s", 0, "A"],
        [7e-9, "m", 1, "B"],
    ]


def readings(amplitude, unit, station_magnitude=3.0, events="abcd", stations=5, **columns):
    place = {"distance_deg": 100 / 111.195, "depth_km": 0.0, "height_km": 0.0, "period_s": 1.0, "reason": ""}
    names = {"agency": None, "amplitude_type": "AML", "magnitude_type": "ML"}
    values = {"amplitude": amplitude, "unit": unit, "station_magnitude": station_magnitude}
    return pd.DataFrame([place | names | values | columns | {"event_id": event} for event in events * stations])


def settled(*parts, listed=(), **changes):
    rows = reported.with_references(pd.concat(parts, ignore_index=True), reported.independent(magnitudes(*listed)))
    return conventions.settled(rows, settings(**changes).magnitudes)


@pytest.mark.parametrize(
    ("amplitude", "unit", "meaning"),
    [
        (NM, "nm", "nm of ground, zero-to-peak"),
        (NM * 1e-9, "m", "m of ground, zero-to-peak"),
        (1e-3, "m", "m of Wood-Anderson trace, zero-to-peak"),
        (2e-3, "m", "m of Wood-Anderson trace, peak-to-peak"),
        (1.0, "mm", "mm of Wood-Anderson trace, zero-to-peak"),
        (1.0, None, "mm of Wood-Anderson trace, zero-to-peak"),
        (2 * NM, "nm", "nm of ground, peak-to-peak"),
        (NM, "m", "nm of ground, zero-to-peak"),
        (NM / 1000, "nm", "um of ground, zero-to-peak"),
    ],
)
def test_station_magnitudes_show_the_convention(amplitude, unit, meaning):
    rows, found = settled(readings(amplitude, unit))
    assert rows.value.to_numpy() == pytest.approx(NM)
    assert found[["convention", "basis", "count"]].values.tolist() == [[meaning, conventions.SHOWN, 20]]


@pytest.mark.parametrize(("lower", "halved"), [(-0.3, False), (0.22, False), (0.3, True)])
def test_another_formula_is_no_other_convention(lower, halved):
    assert settled(readings(NM, "nm", 3 - lower))[0].value[0] == pytest.approx(NM / 2 if halved else NM)


def test_the_users_law_may_be_the_agencys_or_not():
    law = {"magnitudes__ml_law": "1.11,0.00189,-2.39"}
    assert [settled(readings(NM, "nm", theirs), **law)[0].value[0] for theirs in (2.7, 3.0)] == pytest.approx([NM, NM])


@pytest.mark.parametrize(
    ("events", "kind", "value"), [("abcdefghijklmnopqrst", "ML", 1), ("a", "ML", 2), ("abcd", "Mw", 2)]
)
def test_event_magnitudes_show_a_trace_at_once_and_peak_to_peak_only_in_numbers(events, kind, value):
    listed = [(event, kind, 3.0, "A") for event in events]
    assert settled(readings(2e-3, "m", np.nan, events), listed=listed)[0].value[0] == pytest.approx(value * NM)


def test_authors_who_disagree_do_not_show_peak_to_peak():
    events = "abcdefghijklmnopqrst"
    listed = [(event, "ML", size, "A") for event in events for size in (2.7, 3.3)]
    assert settled(readings(2 * NM, "nm", np.nan, events), listed=listed)[0].value[0] == pytest.approx(2 * NM)


def test_each_agency_and_each_unnamed_one_has_its_own():
    parts = readings(NM * 1e-9, "m"), readings(1e-3, "m", events="efg"), readings(2e-3, "m", agency="B")
    rows, found = settled(
        *parts, readings(2e-3, "m", np.nan, "h", agency="B"), readings(2e-3, "m", 1.2, "i", agency="B")
    )
    assert rows.value.to_numpy() == pytest.approx(NM)
    assert found["count"].tolist() == [15, 20, 30]


def test_among_several_conventions_an_event_without_a_magnitude_is_in_doubt():
    found = settled(readings(NM * 1e-9, "m"), readings(1e-3, "m", events="efg"), readings(1e-3, "m", np.nan, "h"))[1]
    assert found.basis.tolist() == [conventions.SHOWN, conventions.SHOWN, conventions.ASSUMED]


def test_with_nothing_to_go_by():
    """Neither a zero nor a magnitude of an earlier run of ours counts."""
    listed = [("a", "ML", 0.0, "A"), ("b", "ML", 3.0, "relocate 1.0")]
    rows, found = settled(
        readings(1e-3, "m", 0.0), readings(1.0, "mm", np.nan), readings(1.0, None, np.nan), listed=listed
    )
    assert rows.value[[0, 20]].tolist() == pytest.approx([1e6, NM])
    assert rows.reason[[0, 40]].tolist() == ["", "the unit of AML is not known (none)"]
    assert set(found.basis) == {conventions.ASSUMED}


@pytest.mark.parametrize(("setting", "value"), [("wood-anderson", NM), ("ground", 1e6)])
def test_the_setting_decides_for_ml_alone(setting, value):
    body = readings(1e-6, "m", 6.4, magnitude_type="mb", distance_deg=40.0)
    duration = readings(30.0, "s", magnitude_type="Md")
    rows, found = settled(readings(1e-3, "m"), body, duration, magnitudes__amplitudes=setting)
    assert rows.value[[0, 20, 40]].tolist() == pytest.approx([value, 1000, 30])
    assert found.basis.tolist() == [conventions.SET, conventions.SHOWN]
