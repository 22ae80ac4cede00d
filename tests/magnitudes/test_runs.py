"""Amplitudes on their way from another agency's QuakeML, written by ObsPy, to our own."""

import logging

import numpy as np
import obspy
import pandas as pd
import pytest
from export.test_faithful import DISTANCES_KM, START, STATIONS, TRAVEL_S
from obspy.core import event as qml
from synthetic import settings

from relocate.catalog import schemas
from relocate.catalog.store import Store
from relocate.commands.export import export
from relocate.running.runner import run_up_to
from relocate.stored.migration import amplitudes_apart


def bulletin(folder, with_magnitudes):
    """An ML 3 by Hutton and Boore's formula, in metres of trace. Three stations read high, and have no weight."""
    event = qml.Event(origins=[qml.Origin(time=START, latitude=0, longitude=0, depth=8000)])
    size = qml.Magnitude(mag=3.0, magnitude_type="Ml")
    for site, travel_s, distance_km in zip(STATIONS.itertuples(), TRAVEL_S, np.hypot(DISTANCES_KM, 8), strict=True):
        codes, high = qml.WaveformStreamID(site.network, site.station), with_magnitudes and site.Index % 2
        event.picks += [
            qml.Pick(time=START + ratio * travel_s, waveform_id=codes, phase_hint=phase)
            for phase, ratio in (("P", 1), ("S", 6 / 3.5))
        ]
        trace_mm = 10 ** (high - 1.11 * np.log10(distance_km / 100) - 0.00189 * (distance_km - 100))
        amplitude = qml.Amplitude(
            generic_amplitude=trace_mm / 1000, unit="m", type="A" if with_magnitudes else "AML", waveform_id=codes
        )
        amplitude.pick_id = None if site.Index else event.picks[-1].resource_id
        event.amplitudes.append(amplitude)
        if with_magnitudes:
            own = qml.StationMagnitude(
                mag=3.0 + high,
                station_magnitude_type="ML",
                amplitude_id=amplitude.resource_id,
                origin_id=event.origins[0].resource_id,
            )
            own.creation_info = qml.CreationInfo(agency_id="INGV")
            event.station_magnitudes.append(own)
            size.station_magnitude_contributions.append(
                qml.StationMagnitudeContribution(station_magnitude_id=own.resource_id, weight=1.0 - high)
            )
    event.magnitudes += [size] * with_magnitudes
    event.write(folder / "in.xml", "QUAKEML")
    return folder / "in.xml"


def run(path, **changes):
    STATIONS.to_csv(path.with_name("stations.csv"), index=False)
    path.with_name("model.csv").write_text("top_km,vp_km_s,vs_km_s\n0,6,3.5\n")
    files = {"inputs": path, "stations": path.with_name("stations.csv"), "model": str(path.with_name("model.csv"))}
    run_up_to(settings(**files, out=path.with_suffix(""), methods="single", **changes), "magnitudes")
    return Store(path.with_suffix(""))


def test_a_trace_is_seen_for_what_it_is_and_survives_our_quakeml(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    store = run(bulletin(tmp_path, True))
    assert "3 A amplitudes by INGV are taken as m of Wood-Anderson trace, zero-to-peak" in caplog.text
    export(store, tmp_path / "out.xml")
    assert obspy.read_events(tmp_path / "out.xml")[0].amplitudes[0].pick_id
    for own in (store, run(tmp_path / "out.xml")):
        found = own.read("magnitudes/events").iloc[0]
        assert (found.magnitude, found.n_stations, found.preferred) == (pytest.approx(3, abs=0.02), 3, True)


def test_with_nothing_to_go_by_the_doubt_is_named_and_the_setting_settles_it(tmp_path, caplog):
    run(path := bulletin(tmp_path, False))
    assert "Set magnitudes.amplitudes" in caplog.text
    caplog.clear()
    found = run(path, magnitudes__amplitudes="wood-anderson").read("magnitudes/events")
    assert (found.magnitude[0], "Set magnitudes" in caplog.text) == (pytest.approx(3, abs=0.02), False)


def test_amplitudes_of_version_3_find_their_picks(tmp_path):
    store = run(bulletin(tmp_path, True))
    now = store.read("catalog/amplitudes")
    earlier = pd.Index(schemas.AMPLITUDES.names)[: schemas.AMPLITUDES.names.index("line") + 1]
    store.write(
        "catalog/amplitudes", now, schemas.schema(**{name: schemas.AMPLITUDES.field(name).type for name in earlier})
    )
    pd.testing.assert_frame_equal(amplitudes_apart(store)[[*earlier, "pick_id"]], now[[*earlier, "pick_id"]])
