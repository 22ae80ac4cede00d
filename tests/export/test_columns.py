"""One hand-made event in every format, against figures that were worked out by hand from the formats' definitions."""

import io
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import obspy
import pandas as pd
import pytest
from export.test_export import validate

from relocate.catalog import schemas
from relocate.catalog.amplitudes import gathered
from relocate.catalog.assemble import SCHEMAS
from relocate.formats.write import differences, hypodd, isf, nonlinloc, quakeml, skhash, tables, velest
from relocate.formats.write.batch import Batch, first_motion
from relocate.formats.write.sites import Sites

TIME = pd.Timestamp("2021-03-04 05:06:07.8916", tz="UTC")
SITES = [
    {"station": "AAA", "network": "XX", "latitude": -33.25, "longitude": 70.5, "elevation_m": 1200.0, "depth_m": 200.0},
    {"station": "BBB", "network": None, "latitude": 1.5, "longitude": -2.25, "elevation_m": None, "depth_m": None},
]
#: Standard errors of 300 m east, 400 m north and 500 m down.
ORIGIN = {
    **{"event_id": "17", "status": "located", "time": TIME, "latitude": -33.5, "longitude": -70.25, "depth_km": 12.0},
    **dict.fromkeys(schemas.COVARIANCE, 0.0),
    **{"cov_ee": 0.09, "cov_nn": 0.16, "cov_zz": 0.25, "cov_tt": 0.01, "time_error_s": 0.16, "depth_type": "free"},
    **{"smaj_km": 0.858, "smin_km": 0.644, "strike_deg": 0.0, "depth_error_km": 0.82, "rms_s": 0.25, "gap_deg": 123.0},
    **{"n_used": 3, "n_stations": 2, "cluster_id": "c1", "time_shift_s": -0.5},
}


def after(seconds):
    return TIME + pd.Timedelta(seconds=seconds)


def frame(rows, schema, **common):
    return schemas.frame(pd.DataFrame([common | row for row in rows]), schema)


PICKS = [
    {"station": "AAA", "network": "XX", "channel": "HHZ", "phase": "P", "time": after(3.5), "polarity": "down"}
    | {"onset": "e", "weight": 0.25, "time_error_s": 0.05, "backazimuth_deg": 210.0, "slowness_s_deg": 13.5}
    | {"amplitude_nm": 456.7, "period_s": 0.8, "snr": 12.0, "station_magnitude_type": "mb", "station_magnitude": 4.2},
    {"station": "AAA", "network": "XX", "phase": "S", "time": after(6.25), "polarity": "c"},
    {"station": "BBB", "location": "=1", "phase": "P", "time": after(61), "polarity": "1", "onset": "i"},
    {"station": "BBB", "phase": "PmP", "time": after(62), "flagged": True},
    {"station": "BBB", "phase": "LR", "amplitude_nm": 2000.0, "period_s": 20.0},
]
ARRIVALS = [
    {"phase": "Pg", "used": True, "weight": 0.9, "distance_deg": 16 / 111.195, "azimuth_deg": 30.0, "residual_s": -0.12}
    | {"takeoff_deg": 125.0, "takeoff_azimuth_deg": 33.0, "correction_s": 0.3, "backazimuth_error_deg": 10.0}
    | {"backazimuth_residual_deg": -4.0, "slowness_residual_s_deg": 0.5},
    {"phase": "Sg", "used": True, "weight": 0.5, "distance_deg": 0.14, "azimuth_deg": 30.0, "error_s": 0.2},
    {"phase": "Pn", "used": True, "weight": 1.0, "distance_deg": 4.0, "azimuth_deg": 300.0, "takeoff_deg": 48.0},
    {"phase": "PmP", "used": False, "weight": 0.0},
]


def batch_of(*origins):
    """The first event has the picks."""
    origins = [ORIGIN | own for own in origins or [{}]]
    name = origins[0]["event_id"]
    reported = {"origin_id": "o1", "author": "ISC", "prime": True, "time": after(0.5), "latitude": -33.0}
    reported |= {"longitude": -70.0, "depth_km": 10.0, "depth_fixed": True, "smaj_km": 4.292, "smin_km": 2.146}
    reported |= {"strike_deg": 45.0, "confidence_percent": 39.347, "gt_km": 5.0}
    sizes = [{"magnitude": 3.0, "magnitude_type": "Md"}, {"magnitude": 2.5, "magnitude_type": "ML", "origin_id": "o1"}]
    ours = [{"magnitude_type": "ML", "magnitude": 2.6, "error": 0.2, "n_stations": 7, "preferred": True}]
    picks = frame(PICKS, schemas.PICKS, event_id=name, flagged=False).assign(pick_index=range(5), site=[0, 0, 1, 1, 1])
    return Batch(
        "jhd",
        frame([{"event_id": own["event_id"]} for own in origins], schemas.EVENTS, region="Chile", event_type="km"),
        frame(origins, schemas.ORIGINS),
        frame([reported], SCHEMAS["origins"], event_id=name),
        frame(sizes, schemas.MAGNITUDES, event_id=name, author="GUC", preferred=False),
        picks,
        frame(ARRIVALS, schemas.ARRIVALS, event_id=name).assign(pick_index=range(4)),
        SITES,
        "ak135",
        frame(ours, schemas.NEW_MAGNITUDES["events"], event_id=name),
        gathered(picks, schemas.empty(schemas.AMPLITUDES)),
    )


def written(write, batch=None, width=0, *more):
    losses = Counter()
    sites = Sites(width, losses)
    text = "".join(write([batch or batch_of()], losses, *([sites] if width else []), *more))
    return text, +losses, sites


UNLOCATED = {"event_id": "18", "status": "too few picks"}


def test_hypodd_phases():
    text, losses, sites = written(hypodd.write_phases, batch_of({}, UNLOCATED), 7)
    assert text.splitlines() == [
        "# 2021  3  4  5  6  7.892 -33.500000  -70.250000   12.000  2.50  0.500  0.500  0.250         17",
        "AAA         3.500  0.250 P",
        "AAA         6.250  0.500 S",
        "BBB        61.000  1.000 P",
    ]
    assert hypodd.station_list(sites).splitlines() == [
        "AAA     -33.250000   70.500000   1000.0",
        "BBB       1.500000   -2.250000      0.0",
    ]
    assert list(losses.values()) == [2, 1, 1]
    assert not any("dt.cc" in loss for loss in written(hypodd.write_phases, batch_of({"time_shift_s": None}), 7)[1])


def test_hypodd_relocations():
    """The second event lies 0.01° north and 2 km deeper, and has a relative ellipse whose long axis points east."""
    relative = {"relative_smaj_km": 0.2146, "relative_smin_km": 0.1073, "relative_strike_deg": 90.0}
    second = relative | {"event_id": "x", "latitude": -33.49, "depth_km": 14.0, "relative_depth_error_km": 0.329}
    text, losses, _ = written(hypodd.write_relocations, batch_of({}, second | {"rms_s": None}))
    first, second = np.loadtxt(io.StringIO(text))
    clock = [2021, 3, 4, 5, 6, 7.892]
    assert first[4:10] == pytest.approx([0, -555, -1000, 300, 400, 498.5], abs=1.5)
    assert [*first[:4], *first[10:]] == [17, -33.5, -70.25, 12, *clock, 2.5, 0, 0, 2, 1, -9, 0.25, 1]
    assert second[4:10] == pytest.approx([0, 555, 1000, 100, 50, 200], abs=1.5)
    assert [second[0], *second[16:]] == [900_000_002, 0, 0, 0, 0, 0, -9, -9, 1]
    assert list(losses.values()) == [1]


def test_differential_times_count_from_the_origins():
    """The arrivals are 100.25 s apart and the origins 100 s, so the first event's travel time is the shorter."""
    rows = {"event_id_1": "17", "event_id_2": ["18", "gone"], "station": "AAA", "phase": "S", "cc": 0.875}
    measured = pd.DataFrame(rows).assign(arrival_time_difference_s=-100.25, site=[SITES[0]] * 2)
    second = {"event_id": "18", "time": after(100), "depth_error_km": None, "rms_s": None}
    events = []
    text, losses, _ = written(differences.write, batch_of({}, second), 5, measured, events)
    assert text == "# 17 18 0.0\nAAA    -0.250000 0.8750 S\n"
    assert events == [
        "2021  3  4  5  6  7.892 -33.500000  -70.250000   12.000  2.50  0.858  0.820  0.250         17\n",
        "2021  3  4  5  7 47.892 -33.500000  -70.250000   12.000  0.00  0.858  0.000  0.000         18\n",
    ]
    assert list(losses.values()) == [1]


def test_velest():
    """Each class of weight is a quarter of the one before."""
    text, losses, sites = written(velest.write, batch_of({}, UNLOCATED), 4)
    assert text.splitlines() == [
        "210304 0506  7.89 33.5000S  70.2500W  12.00   2.50    123      0.25  EVID: 17",
        "AAA P1  3.50AAA S0  6.25BBB P0 61.00",
        "",
    ]
    assert velest.station_list(sites).splitlines()[1:3] == [
        "BBB  1.5000N   2.2500W     0 1    1  0.00   0.00",
        "AAA 33.2500S  70.5000E  1000 1    2  0.00   0.00",
    ]
    assert list(losses.values()) == [2, 1]


def test_what_velest_cannot_hold():
    batch = batch_of()
    picks = pd.concat([batch.picks[:1]] * 9, ignore_index=True).assign(pick_index=range(9), site=range(9), weight=1e-3)
    picks.loc[7:, "time"] = after(1000), after(-100)
    arrivals = pd.concat([batch.arrivals[:1]] * 9, ignore_index=True).assign(pick_index=range(9))
    sites = [SITES[0] | {"station": f"S{number}"} for number in range(9)]
    text = written(velest.write, replace(batch, picks=picks, arrivals=arrivals, sites=sites), 4)[0]
    assert [len(line) for line in text.splitlines()[1:]] == [72, 12, 0]
    assert text.splitlines()[1][:12] == "AAA P3  3.50"
    for year, lost in ((1900, 1), (2021, 0), (2100, 1)):
        losses = written(velest.write, batch_of({"time": TIME.replace(year=year)}), 4)[1]
        assert sum(count for loss, count in losses.items() if "century" in loss) == lost


def test_nonlinloc():
    text, losses, sites = written(nonlinloc.write, batch_of({}, UNLOCATED), 20)
    assert [" ".join(line.split()) for line in text.splitlines()] == [
        "PUBLIC_ID 17",
        "AAA ? HHZ e P d 20210304 0506 11.3916 GAU 5.00e-02 -1.00e+00 -1.00e+00 8.00e-01 2.50e-01",
        "AAA ? ? ? S c 20210304 0506 14.1416 GAU 2.00e-01 -1.00e+00 -1.00e+00 -1.00e+00 1.00e+00",
        "BBB ? ? i P c 20210304 0507 8.8916 GAU 5.00e-01 -1.00e+00 -1.00e+00 -1.00e+00 1.00e+00",
        "BBB ? ? ? PmP ? 20210304 0507 9.8916 GAU 5.00e-01 -1.00e+00 -1.00e+00 -1.00e+00 0.00e+00",
        "",
    ]
    assert nonlinloc.station_list(sites).splitlines()[0] == "GTSRCE AAA LATLON -33.250000 70.500000 0 1.0000"
    assert list(losses.values()) == [1, 1]


def test_skhash():
    """The first station is 16 km away and 20 km from the source, whose errors are 354 m across and 612 m in all."""
    text, losses, _ = written(skhash.write)
    assert text.splitlines()[1:] == [
        "17,AAA,XX,--,HHZ,-0.50,55.00,33.00,1.75,1.27",
        "17,BBB,--,'=1,--,1.00,132.00,300.00,0.08,0.05",
    ]
    assert not losses
    batch = batch_of()
    assert list(written(skhash.write, replace(batch, picks=batch.picks.assign(polarity=None)))[1].values()) == [2]


@pytest.mark.parametrize(
    ("sign", "names"), [(1, "c U + up Positive 1 1.0"), (-1, "D - down negative -1"), (0, "? 0 x")]
)
def test_the_names_of_first_motions(sign, names):
    assert {first_motion({"polarity": name}) for name in names.split()} == {sign}


def columns(line, *spans):
    """Counted from 1, as IMS1.0 does."""
    return [line[first - 1 : last].strip() for first, last in spans]


def test_isf_by_its_columns():
    text, losses, _ = written(isf.write)
    lines = text.splitlines()
    theirs, ours = (line for line in lines if line.startswith("2021"))
    spans = (1, 22), (25, 29), (31, 35), (37, 44), (46, 54), (56, 60), (62, 66), (68, 70), (72, 76), (77, 77), (79, 82)
    spans += (84, 87), (89, 92), (94, 96), (116, 117), (119, 127), (129, 136)
    assert "|".join(columns(ours, *spans)) == (
        "2021/03/04 05:06:07.89|0.16|0.25|-33.5000|-70.2500|0.858|0.644|0|12.00||0.82|3|2|123|km|relocate|r1"
    )
    assert (
        "|".join(columns(theirs, *spans))
        == "2021/03/04 05:06:08.39|||-33.0000|-70.0000|4.292|2.146|45|10.00|f|||||km|ISC|o1"
    )
    assert (len(ours), lines[lines.index(ours) + 1]) == (136, " (#PRIME)")
    assert [line for line in lines if line[:2] in ("Md", "ML")] == [
        "Md     3.0          GUC               ",
        "ML     2.5          GUC             o1",
        "ML     2.6 0.2    7 relocate        r1",
    ]
    spans = (1, 5), (7, 12), (14, 18), (20, 27), (29, 40), (42, 46), (48, 52), (54, 58), (60, 65), (67, 72), (74, 76)
    spans += (78, 82), (84, 92), (94, 98), (100, 102), (104, 108), (110, 113), (115, 122)
    assert ["|".join(columns(line, *spans)) for line in lines if line[:3] in ("AAA", "BBB")] == [
        "AAA|0.14|30.0|Pg|05:06:11.392|-0.12|210.0|-4.0|13.50|0.50|TA_|12.0|456.7|0.80|_de|mb|4.2|r1",
        "AAA|0.14|30.0|Sg|05:06:14.142||||||T__||||_c_|||r2",
        "BBB|4.00|300.0|Pn|05:07:08.892||||||T__||||_ci|||r3",
        "BBB|||PmP|05:07:09.892||||||___||||___|||r4",
        "BBB|||LR|||||||___||2000.0|20.00|___|||r5",
    ]
    assert losses == {"flagged readings lose their flag": 1}


def test_isf_dates_only_readings_near_their_origin_and_shortens_long_ids():
    batch = batch_of({"event_id": "a23456789012"})
    times = [after(3600 * hours) for hours in (-7, -5, 17, 19, 0)]
    text, losses, _ = written(isf.write, replace(batch, picks=batch.picks.assign(time=times, flagged=False)))
    assert [line[28:30] for line in text.splitlines() if line[:3] in ("AAA", "BBB")] == ["00", "22", "05"]
    assert list(losses.values()) == [1, 2]
    assert {"Event       r1 Chile", " (event id: a23456789012)"} < set(text.splitlines())


def test_isf_of_an_event_without_any_origin_is_dated_by_its_picks():
    batch = batch_of(UNLOCATED)
    text = written(isf.write, replace(batch, reported=batch.reported[:0], new_magnitudes=batch.new_magnitudes[:0]))[0]
    assert "\n2021/03/04 05:07:08.89 " in text


def as_obspy_reads(batch, tmp_path):
    text, losses, _ = written(quakeml.write, batch)
    (tmp_path / "a.xml").write_text(text)
    validate(tmp_path / "a.xml")
    return obspy.read_events(tmp_path / "a.xml", "QUAKEML")[0], losses


def test_quakeml_origins_and_arrivals(tmp_path):
    event, losses = as_obspy_reads(batch_of(), tmp_path)
    theirs, ours = event.origins
    assert (event.event_type, event.preferred_origin_id, losses) == ("mining explosion", ours.resource_id, {})
    assert (ours.depth, ours.depth_errors.uncertainty, ours.depth_errors.confidence_level) == (12_000, 820, 90)
    assert (ours.depth_type, ours.quality.used_phase_count, ours.quality.azimuthal_gap) == ("from location", 3, 123)
    ellipse = ours.origin_uncertainty
    assert (ellipse.max_horizontal_uncertainty, ellipse.min_horizontal_uncertainty, ellipse.confidence_level) == (
        858,
        644,
        90,
    )
    # An ellipse of 39% has the standard errors for its axes.
    assert theirs.origin_uncertainty.max_horizontal_uncertainty == pytest.approx(2000, abs=1)
    assert (theirs.depth_type, theirs.quality.ground_truth_level) == ("operator assigned", "GT5")
    first = ours.arrivals[0]
    assert (first.phase, first.azimuth, first.takeoff_angle, first.time_residual) == ("Pg", 30, 125, -0.12)
    assert (first.time_correction, first.time_weight, first.backazimuth_residual) == (0.3, 0.9, -4)
    assert (first.backazimuth_weight, first.horizontal_slowness_weight, len(ours.arrivals)) == (1, 0, 4)
    assert [arrival.time_weight for arrival in theirs.arrivals] == [0.25, None, None]
    assert [pick.polarity for pick in event.picks] == ["negative", "positive", "positive", None]
    assert [pick.onset for pick in event.picks] == ["emergent", None, "impulsive", None]
    assert [pick.evaluation_status for pick in event.picks] == [None, None, None, "rejected"]
    pick = event.picks[0]
    assert (pick.backazimuth, pick.time_errors.uncertainty, pick.waveform_id.id) == (210, 0.05, "XX.AAA..HHZ")


@pytest.mark.parametrize(("agency", "wanted"), [("ISC", ("ISC", None)), ("NEIC", ("NEIC", "ISC"))])
def test_quakeml_names_an_author_who_is_not_the_agency(tmp_path, agency, wanted):
    batch = batch_of()
    event, _ = as_obspy_reads(replace(batch, reported=batch.reported.assign(agency=agency)), tmp_path)
    assert (event.origins[0].creation_info.agency_id, event.origins[0].creation_info.author) == wanted


def test_quakeml_magnitudes_and_amplitudes_without_a_pick(tmp_path):
    event, _ = as_obspy_reads(batch_of(), tmp_path)
    size = event.preferred_magnitude()
    assert (size.mag, size.mag_errors.uncertainty, size.mag_errors.confidence_level, size.station_count) == (
        2.6,
        0.2,
        90,
        7,
    )
    timed, untimed = event.amplitudes
    assert (timed.generic_amplitude, timed.unit, timed.period, timed.snr) == (pytest.approx(4.567e-7), "m", 0.8, 12)
    assert (timed.pick_id, timed.magnitude_hint) == (event.picks[0].resource_id, "mb")
    assert (untimed.generic_amplitude, untimed.type, untimed.pick_id, untimed.waveform_id.id) == (
        2e-6,
        "LR",
        None,
        ".BBB..",
    )
    (station,) = event.station_magnitudes
    assert (station.mag, station.station_magnitude_type, station.amplitude_id) == (4.2, "mb", timed.resource_id)


@pytest.mark.parametrize(("unit", "wanted"), [("mm", (0.002, "m")), ("m/s", (2, "m/s")), ("counts", (2, "other"))])
def test_quakeml_keeps_the_weights_and_the_meaning_of_amplitudes(tmp_path, unit, wanted):
    batch = batch_of()
    amplitudes = batch.amplitudes[:1].assign(
        amplitude=2.0, unit=unit, weight=0.0, magnitude_id="smi:guc/ml", agency="GUC"
    )
    magnitudes = batch.magnitudes.assign(resource_id=["smi:guc/md", "smi:guc/ml"])
    event, losses = as_obspy_reads(replace(batch, amplitudes=amplitudes, magnitudes=magnitudes), tmp_path)
    (amplitude,) = event.amplitudes
    assert (amplitude.generic_amplitude, amplitude.unit, amplitude.creation_info.agency_id) == (*wanted, "GUC")
    assert [[share.weight for share in size.station_magnitude_contributions] for size in event.magnitudes] == [
        [],
        [0],
        [],
    ]
    assert list(losses.values()) == [1]


def test_quakeml_turns_the_ellipsoid_about_its_major_axis(tmp_path):
    """The major axis points to 30° and plunges by 40°. The minor one is turned 20° down from its right."""
    azimuth, plunge, turn = np.radians([30, 40, 20])
    major = np.array([np.sin(azimuth) * np.cos(plunge), np.cos(azimuth) * np.cos(plunge), np.sin(plunge)])
    right = np.array([np.cos(azimuth), -np.sin(azimuth), 0])
    under = np.cross(right, major)
    minor = np.cos(turn) * right + np.sin(turn) * under * np.sign(under[2])
    covariance = np.pad(4 * np.eye(3) + 5 * np.outer(major, major) - 3 * np.outer(minor, minor), (0, 1))
    origin = {name: covariance[index] for name, index in schemas.COVARIANCE.items()}
    origin |= {"ellipsoid_major_km": 7.5, "ellipsoid_middle_km": 5.0, "ellipsoid_minor_km": 2.5}
    origin |= {"ellipsoid_azimuth_deg": 30.0, "ellipsoid_plunge_deg": 40.0}
    found = as_obspy_reads(batch_of(origin), tmp_path)[0].origins[1].origin_uncertainty.confidence_ellipsoid
    assert (found.semi_major_axis_length, found.semi_intermediate_axis_length, found.semi_minor_axis_length) == (
        7500,
        5000,
        2500,
    )
    assert (found.major_axis_azimuth, found.major_axis_plunge, found.major_axis_rotation) == (30, 40, pytest.approx(20))


@pytest.mark.parametrize(
    ("marks", "weights"), [("TA_", (1, 0)), ("T_S", (0, 1)), ("T?S", (None, 1)), (None, (None, None))]
)
def test_quakeml_says_which_directions_the_bulletin_used(tmp_path, marks, weights):
    batch = batch_of()
    first = as_obspy_reads(replace(batch, picks=batch.picks.assign(defining=marks)), tmp_path)[0].origins[0].arrivals[0]
    assert (first.backazimuth_weight, first.horizontal_slowness_weight) == weights


def test_what_quakeml_cannot_hold_is_counted(tmp_path):
    batch = batch_of()
    events, reported = batch.events.assign(event_type="odd"), batch.reported.assign(latitude=np.nan)
    picks = batch.picks.replace({"station": {"AAA": "A23456789", "BBB": "B2345678"}})
    event, losses = as_obspy_reads(replace(batch, events=events, reported=reported, picks=picks), tmp_path)
    assert (event.event_type, len(event.origins), list(losses.values())) == (None, 1, [1, 2, 1])


def test_tables_for_spreadsheets_and_maps():
    batch = batch_of({}, UNLOCATED)
    table = pd.read_csv(io.StringIO("".join(tables.write_csv([batch, batch], Counter()))))
    assert table.event_id.tolist() == [17, 18, 17, 18]
    assert table.loc[0, ["time", "magnitude", "region"]].tolist() == ["2021-03-04T05:06:07.891600Z", 2.5, "Chile"]
    assert table.columns[0] == "event_id"
    located, lost = json.loads(written(tables.write_geojson, batch)[0])["features"]
    assert (located["geometry"]["coordinates"], located["properties"]["magnitude"]) == ([-70.25, -33.5], 2.5)
    assert (lost["geometry"], lost["properties"]["status"]) == (None, "too few picks")


def test_short_codes_stay_apart_and_recognisable():
    losses = Counter()
    sites = Sites(4, losses)
    names = ["CCO", "CCO", "CCO", "XX.DEEP.00", "XX.DEEP.10", "LONGER", "ABC.DE", "é"]
    codes = [
        sites.code({"station": name, "site": SITES[0] | {"network": "N", "latitude": place}})
        for place, name in enumerate(names)
    ]
    assert codes == ["CCO", "NCCO", "CCO1", "DEEP", "DEE1", "LON1", "ABC", "NS"]
    assert (sites.renamed, list(losses.values()), Sites(4, losses).renamed) == (True, [7], False)
    assert sites.table().splitlines()[:2] == [
        "code,station,network,latitude,longitude,elevation_m",
        "CCO,AAA,N,0,70.5,1000",
    ]
