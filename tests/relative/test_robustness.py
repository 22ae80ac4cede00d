"""Bad events and readings lose their say in a joint inversion."""

import numpy as np
import pandas as pd
from synthetic import cluster_of, delayed, errors_km, fault, inside, layers, picks_of, settings

from relocate.catalog import schemas
from relocate.doubt.origins import flag_origins
from relocate.relative.jhd import relocate_jointly
from relocate.simulate import Scenario

SMALL = {"events": 8, "stations": 16, "nearest_km": 130, "farthest_km": 500, "missing_p": 0, "missing_s": 0}


def relocated(synthetic, model, picks, **changes):
    return relocate_jointly(cluster_of(synthetic, model, picks_of(picks)), model, settings(**changes))


def test_an_event_of_mixed_picks_drags_no_other_and_is_flagged(ak135):
    synthetic = fault(ak135, **SMALL, pick_error_s=0.1)
    picks = synthetic.picks
    mixed = (picks.event_id == "1") & picks.station.isin(synthetic.stations.station[::2][:7])
    with_it = relocated(synthetic, ak135, delayed(picks, -9.0 * mixed), jhd__earth="terms").locations
    without = relocated(synthetic, ak135, picks[picks.event_id != "1"], jhd__earth="terms").locations.origins
    assert np.abs(errors_km(with_it.origins, without)[:, :2]).max() < 0.15 * without.smaj_km.min()
    flags = flag_origins(*with_it, schemas.empty(schemas.REPORTED_ORIGINS))["flags"]
    assert flags.fillna("").str.contains("poor_fit").tolist() == [True] + [False] * 7


def test_late_readings_without_a_name_become_no_correction(ak135):
    synthetic = fault(ak135, **SMALL, pick_error_s=0.1)
    picks = synthetic.picks
    late = picks[(picks.station == synthetic.stations.station.iloc[-1]) & picks.phase.str.startswith("S")]
    result = relocated(
        synthetic, ak135, pd.concat([picks, delayed(late, np.full(len(late), 108.0)).assign(phase=None)])
    )
    assert result.tables["station_terms"].correction_s.abs().max() < 1
    assert result.locations.arrivals.used.tolist() == [True] * len(picks) + [False] * len(late)


def test_a_delayed_station_keeps_its_phase_name(ak135):
    """At 180 km Pg follows Pn by two seconds, which is also this station's delay."""
    synthetic = fault(ak135, **SMALL | {"nearest_km": 180}, fault_length_km=3, pick_error_s=0.05)
    picks = synthetic.picks
    slow = (picks.station == synthetic.stations.station[0]) & (picks.phase == "Pn")
    result = relocated(synthetic, ak135, delayed(picks, 2.0 * slow))
    assert slow.sum() == 8
    assert result.locations.arrivals.phase[slow].eq("Pn").all()
    assert inside(result.locations.origins, synthetic.truth).all()


def test_events_that_are_not_inverted_are_placed_nearly_as_well(ak135):
    synthetic = fault(ak135, Scenario(events=90, stations=25, fault_length_km=8))
    whole, part = (relocated(synthetic, ak135, synthetic.picks, jhd__max_events=n).locations.origins for n in (90, 30))
    best, found = (np.median(np.hypot(*errors_km(o, synthetic.truth, relative=True).T[:2])) for o in (whole, part))
    assert found < 1.25 * best
    assert inside(part, synthetic.truth, relative=True).mean() > 0.8
    assert 0.9 < (part.smaj_km / whole.smaj_km).median() < 1.2


def test_a_late_pick_at_the_only_near_station_leaves_no_wrong_depth_with_a_small_error():
    model = layers([0], [6.0])
    network = {"stations": 20, "nearest_km": 8, "farthest_km": 90, "missing_p": 0, "missing_s": 0}
    synthetic = fault(model, events=30, fault_length_km=3, top_km=3, bottom_km=3.5, pick_error_s=0.03, **network)
    picks = synthetic.picks
    own = picks.event_id == "1"
    nearest = picks[own].sort_values("time").station.drop_duplicates()
    wrong = own & (picks.station == nearest.iloc[0]) & picks.phase.str.startswith("S")
    lost = own & picks.station.isin(nearest[:10]) & ~wrong
    origins = relocated(synthetic, model, delayed(picks, 0.6 * wrong)[~lost], jhd__earth="terms").locations.origins
    event = (origins.event_id == "1").to_numpy()
    assert abs(errors_km(origins, synthetic.truth, relative=True)[event, 2].item()) < 1
    assert origins.relative_depth_error_km[event].item() > 4  # the pick may be right, and the event that much deeper
