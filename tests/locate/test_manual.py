"""Each manual method finds the event that it suits, and is offered as a start."""

import numpy as np
import pandas as pd
import pytest
from synthetic import EPOCH, located, miss_km, network, observe, picks_of, settings

from relocate import api, geodesy
from relocate.evaluate.event import LocatedEvent
from relocate.locate import locator
from relocate.locate.hypocentres import vectors_of
from relocate.report.method_sections import chord_ends, manual_methods

NEAR = network(40, 20, [30, 45, 60, 80], [0, 100, 190, 280])
ARRAY = network(60, 11, np.linspace(5, 40, 6), np.arange(6) * 137.5).assign(station=list("ABCDEF"))
STATIONS = pd.concat([NEAR, ARRAY], ignore_index=True)
#: For each method: the stations, phases and back azimuths that it needs and no more, and how near it comes in km.
CASES = {
    "circles and chords": (NEAR, "PS", False, 1),
    "plane wave": (ARRAY, "P", False, 250),
    "one station": (NEAR[2:3], "PS", True, 1),
    "crossed back azimuths": (NEAR[:2], "P", True, 0.01),
}


def picks_for(method, model):
    stations, phases, pointing, _ = CASES[method]
    picks = observe(model, stations, 40, 20, 10, phases, method)
    if pointing:
        picks.loc[: len(stations) - 1, "backazimuth_deg"] = geodesy.distance_azimuth(
            stations.latitude, stations.longitude, 40, 20
        )[1]
    return picks


def test_the_estimates_through_the_api(ak135):
    picks = picks_of(pd.concat(picks_for(method, ak135) for method in CASES))
    table = api.read(picks, stations=STATIONS).manual_estimates()
    own = table[table.event_id == table.method].set_index("method").loc[list(CASES)]
    assert (miss_km(own, 40, 20) < [case[3] for case in CASES.values()]).all()
    distance_km, azimuth = geodesy.distance_azimuth(60, 11, 40, 20)
    assert own.backazimuth_deg["plane wave"] == pytest.approx(azimuth, abs=1)
    assert own.slowness_s_deg["plane wave"] == pytest.approx(
        api.travel_times("first P", distance_km, 10).dx[0] * geodesy.KM_PER_DEGREE, rel=0.02
    )
    assert abs((own.time["one station"] - EPOCH).total_seconds()) < 0.2
    assert table.method[table.event_id == "one station"].tolist() == ["one station"]


@pytest.mark.parametrize("method", CASES)
def test_each_estimate_is_a_start_and_is_drawn(ak135, method, monkeypatch):
    offered, real = [], locator.locate_events
    monkeypatch.setattr(locator, "locate_events", lambda *given: (offered.append(given[4][0]), real(*given)))
    picks = picks_for(method, ak135)
    origins, arrivals = located(picks, STATIONS, ak135)
    assert np.nanmin(geodesy.separation_km(vectors_of(offered[0]), geodesy.unit_vectors(40, 20))) < CASES[method][3]

    origin = origins.iloc[0].copy()
    origin["latitude"], origin["longitude"] = 40, 20
    section = manual_methods(LocatedEvent(origin, picks, arrivals, STATIONS, ak135, settings()))
    (star,) = [series for chart in section.charts for series in chart.series if series.label == method]
    assert np.hypot(star.x[0], star.y[0]) < CASES[method][3]


@pytest.mark.parametrize("slot", range(1, 6))
def test_the_search_starts_from_whichever_estimate_there_is(ak135, slot, monkeypatch):
    """Stations in one place fit any epicentre on a circle, so the solution shows where the search began."""
    stations, found = network(40, 20, [80] * 6, [33] * 6), []

    def from_one_guess(*given):
        guesses, solutions = given[4], given[-1]
        guesses[:] = np.nan
        guesses[0, slot] = geodesy.geocentric(40), np.radians(20)
        real(*given)
        found.append(vectors_of(solutions["hypocentre"][0]))

    real = locator.locate_events
    monkeypatch.setattr(locator, "locate_events", from_one_guess)
    located(observe(ak135, stations, 40, 20, 10), stations, ak135, depth__fixed_km=10)
    assert geodesy.separation_km(found[0], geodesy.unit_vectors(40, 20)) < 0.5


def test_a_chord_joins_the_crossings_of_two_circles():
    ends = chord_ends(np.array([[0.0, 0], [6, 0], [100, 0], [0, 0]]), np.array([5.0, 5, 1, 0.5]))
    assert ends == pytest.approx(np.array([[[3, 4], [3, -4]]]))
