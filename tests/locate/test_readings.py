"""What becomes of each pick."""

import numpy as np
import pandas as pd
import pytest
from synthetic import delayed, located, miss_km, network, observe, picks_of

from relocate import geodesy
from relocate.catalog import phases
from relocate.catalog.phases import DIRECT_P
from relocate.traveltime.predict import travel_times

REGIONAL = network(40, 20, np.geomspace(25, 900, 16), np.arange(16) * 137.5)
GLOBAL = network(40, 20, np.linspace(3500, 9500, 16), np.arange(16) * 137.5)


@pytest.mark.parametrize(
    ("reported", "name"),
    [
        *[("PN", "Pn"), ("P*", "Pb"), ("SG", "Sg"), ("(Sn)", "Sn"), ("iPg", "Pg"), ("PCP", "PcP"), ("Pdiff", "Pdif")],
        *[
            ("PKIKP", "PKPdf"),
            ("PKiKP", "PKiKP"),
            ("PKP2", "PKPab"),
            ("pP", "pP"),
            ("PP", "PP"),
            ("sS", "sS"),
            ("AP", "pP"),
        ],
    ],
)
def test_reported_names(reported, name):
    assert phases.PHASES[phases.interpret(reported).named] == name


def test_families_and_readings_that_are_no_phase():
    assert phases.interpret("P/PKP").candidates & phases.mask("P PKPdf") == phases.mask("P PKPdf")
    assert phases.interpret("") == phases.UNNAMED
    assert [phases.interpret(name).candidates for name in ("LR", "IAmb", "pmax", "PFAKE", "T")] == [0] * 5


def test_phases_are_identified_from_the_solution(ak135):
    far = network(40, 20, [15_000], [30]).assign(station="FAR")
    stations = pd.concat([REGIONAL, far], ignore_index=True)
    picks = picks_of(
        pd.concat(
            [
                observe(ak135, REGIONAL, 40, 20, 10, ["P"]),
                observe(ak135, REGIONAL[-3:-2], 40, 20, 10, ["Sg"]).assign(phase="S"),
                observe(ak135, REGIONAL[-2:-1], 40, 20, 10, ["Sn"]).assign(phase=None),
                observe(ak135, far, 40, 20, 10, ["PKPdf"]).assign(phase="P/PKP"),
            ]
        )
    )
    picks.loc[14, "phase"] = "Pg"
    arrivals = located(picks, stations, ak135).arrivals
    assert arrivals.phase[[0, 14, 15]].tolist() == ["Pg", "Pn", "Pn"]
    assert arrivals.phase[16] in ("Sg", "Lg")
    assert arrivals.phase[17:].tolist() == ["Sn", "PKPdf"]
    assert arrivals.used.all()


def test_repeated_reports_of_an_onset_count_once(ak135):
    picks = observe(ak135, REGIONAL, 40, 20, 10)
    repeats = [delayed(picks, np.full(len(picks), seconds)) for seconds in (0.3, 0, -0.1)]
    once, (thrice, arrivals) = (
        located(picks, REGIONAL, ak135).origins,
        located(picks_of(pd.concat(repeats)), REGIONAL, ak135),
    )
    pd.testing.assert_frame_equal(
        once.drop(columns=["n_picks", "resolution"]),
        thrice.drop(columns=["n_picks", "resolution"]),
        rtol=1e-3,
        atol=1e-4,
    )
    assert (arrivals.reason == "duplicate").sum() == 2 * len(picks)
    assert arrivals.residual_s[0] == pytest.approx(0.3, abs=0.01)


@pytest.mark.parametrize("weighting", ["student", "bisquare"])
def test_gross_errors_are_screened(ak135, weighting):
    picks = observe(ak135, REGIONAL[:9], 40, 20, 10, ["P"])
    picks = delayed(picks, [-60, 0, 0, 0, 8, 0, 0, 86_400, 0])
    origin, arrivals = located(picks, REGIONAL, ak135, errors__weighting=weighting)
    assert miss_km(origin, 40, 20)[0] < 0.5
    assert arrivals.reason.dropna().to_dict() == {0: "wrong minute", 4: "outlier", 7: "gross error"}


def test_every_unused_pick_has_its_reason(ak135):
    picks = observe(ak135, REGIONAL, 40, 20, 10)
    picks.loc[0, "flagged"], picks.loc[1, "weight"], picks.loc[2, "time"] = True, 0, pd.NaT
    picks.loc[3, "phase"], picks.loc[4, "phase"], picks.loc[5, "station"] = "LR", "SKS", "NOWHERE"
    picks.loc[6, "phase"] = "PP"
    arrivals = located(picks, REGIONAL, ak135).arrivals
    assert arrivals.reason[:4].tolist() == ["flagged", "zero weight", "no time", "phase not modelled or not selected"]
    assert arrivals.reason[5] == "unknown station"
    assert (arrivals.used == arrivals.reason.isna()).all()


def test_distance_weighting(ak135):
    arrivals = located(
        observe(ak135, REGIONAL, 40, 20, 10), REGIONAL, ak135, errors__near_km=100, errors__far_km=300
    ).arrivals
    expected = np.clip((300 - arrivals.distance_deg * geodesy.KM_PER_DEGREE) / 200, 0, 1)
    assert arrivals.weight.tolist() == pytest.approx(expected.tolist(), abs=0.01)
    assert set(arrivals.reason.dropna()) == {"beyond errors.far_km"}


def test_station_delays_are_added_to_the_prediction(ak135):
    stations = REGIONAL.assign(p_delay_s=np.linspace(-1, 1, 16), s_delay_s=np.linspace(2, 0, 16))
    picks = delayed(observe(ak135, stations, 40, 20, 10), np.r_[stations.p_delay_s, stations.s_delay_s])
    assert located(picks, stations, ak135, depth__fixed_km=10).origins.rms_s[0] < 0.002


def test_differences_rescue_stations_with_wrong_clocks(ak135):
    stations = REGIONAL[:8]
    clocks = np.tile([0, 0, 0, 0, 17, 0, -25, 0], 2)
    picks = delayed(observe(ak135, stations, 40, 20, 10), clocks)
    origin, arrivals = located(picks, stations, ak135, data__differences=True)
    assert miss_km(origin, 40, 20)[0] < 0.2
    assert arrivals.used.tolist() == [*(clocks[:8] == 0), *[True] * 8]
    assert not located(picks, stations, ak135).arrivals.used[[12, 14]].any()


def test_two_arrays_locate_by_back_azimuth_and_slowness(ak135):
    stations = GLOBAL[[True, True] + [False] * 14]
    distance, backazimuth = geodesy.distance_azimuth(stations.latitude, stations.longitude, 40, 20)
    slowness = travel_times(ak135, DIRECT_P, distance, 10).dx * geodesy.KM_PER_DEGREE
    picks = observe(ak135, stations, 40, 20, 10, ["P"]).assign(backazimuth_deg=backazimuth, backazimuth_error_deg=2.0)
    picks = picks.assign(slowness_s_deg=slowness, slowness_error_s_deg=0.02)
    (both, arrivals), without = (
        located(picks, stations, ak135),
        located(picks, stations, ak135, data__slownesses=False).origins,
    )
    assert miss_km(both, 40, 20)[0] < 10
    assert both.smin_km[0] * both.smaj_km[0] < without.smin_km[0] * without.smaj_km[0]
    assert arrivals.backazimuth_residual_deg.abs().max() < 0.2
    assert arrivals.slowness_residual_s_deg.abs().max() < 0.02


def test_depth_phases_free_a_depth_that_the_prior_would_guide(ak135):
    guided, free, held = (
        located(observe(ak135, GLOBAL, 40, 20, 40, names), GLOBAL, ak135, **changes).origins.iloc[0]
        for names, changes in ((["P"], {}), (["P", "pP", "sP"], {}), (["P", "pP"], {"depth__fixed_km": 33}))
    )
    assert (guided.depth_type, free.depth_type, held.depth_type) == ("prior", "free", "fixed")
    assert guided.depth_prior_km == 10
    assert abs(guided.depth_km - 40) < guided.depth_error_km
    assert free.depth_km == pytest.approx(40, abs=1.5)
    assert (held.depth_km, held.depth_error_km) == (33, 0)
    assert guided.resolution[10] < 0.3 < 0.9 < free.resolution[10]


def test_the_primed_names_of_core_phases():
    named = [phases.interpret(name).named for name in ("P'df", "P'ab", "eP'bc", "P'DF")]
    assert named == [phases.INDEX[name] for name in ("PKPdf", "PKPab", "PKPbc", "PKPdf")]
    assert phases.interpret("P'P'df").candidates == 0


def test_sound_is_never_taken_for_p_or_s(ak135):
    sound = ["I", "IPg", "ISg", "IRg", "Is", "Iw", "H", "HPg", "HSg", "T", "TPg", "TSg"]
    assert [name for name in sound if phases.interpret(name).candidates] == []
    assert [phases.interpret(name).named for name in ("iPg", "IPG")] == [phases.INDEX["Pg"]] * 2

    picks = observe(ak135, REGIONAL, 40, 20, 10, ["P"])
    picks.loc[:2, "phase"], picks.loc[:2, "slowness_s_deg"] = None, [330, 75, 18]
    assert located(picks, REGIONAL, ak135).arrivals.used[:3].tolist() == [False, False, True]
