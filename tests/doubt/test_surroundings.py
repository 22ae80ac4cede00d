"""Models and topographies that read well, and do not suit the network."""

import numpy as np
import pandas as pd
import pytest
from synthetic import layers, network, observe, settings

from relocate.catalog.topography import Topography
from relocate.doubt import surroundings
from relocate.errors import RelocateError
from relocate.running.runner import run_up_to

STATIONS = network(40, 20, [5, 10, 15, 20, 25], [0, 70, 140, 210, 280], np.array([900, 1000, 1100, 1200, 2000.0]))
STATIONS = STATIONS.assign(n_picks=1)
EVENTS = pd.DataFrame({"latitude": [40, 40.01], "longitude": 20.0, "depth_km": [-0.5, 8]})


def volume(west=19.0, east=21.0, depths=(-3.0, 0, 10), speeds=(5.0, 5, 6)):
    axes = {"longitude": [west, east], "latitude": [39.0, 41], "depth_km": depths}
    nodes = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    return nodes.assign(vp_km_s=np.tile(speeds, 4), vs_km_s=np.tile(speeds, 4) / 1.73)


@pytest.mark.parametrize(
    ("nodes", "doubt"),
    [
        (volume(), None),
        (volume(depths=(0.0, 5, 10)), None),
        (volume(west=20.05), "2 of 2 events and 3 of 5 stations lie outside"),
        (volume(depths=(0.0, 0.003, 0.01)), "1 of 2 events and 0 of 5 stations lie outside"),
        (volume(19.99, 20.01), "0 of 2 events and 4 of 5 stations lie outside"),
        (volume(depths=(-3.0, -1.5, 10), speeds=(0.33, 5, 6)), "air where the rays to S0004 must"),
        (volume(depths=(-4.0, -3, 10), speeds=(0.33, 5, 6)), None),
        (volume(speeds=(1.5, 5, 6)), "water where the rays to S0000, S0001"),
    ],
)
def test_a_model_against_the_network(nodes, doubt):
    assert [doubt in own for own in surroundings.of_volume(nodes, STATIONS, EVENTS)] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("heights", "doubt"),
    [
        (lambda true: true + 80, None),
        (lambda true: true * 0 + 2500, None),  # a mine
        (lambda true: true / 1000, "only if its heights are in km"),
        (lambda true: true / 0.3048, "only if its heights are in feet"),
        (lambda true: -true, "5 of 5 stations about 2200 m above the ground"),
        (lambda true: true * np.nan, "2 of 2 events lie outside the topography"),
    ],
)
def test_a_topography_against_the_network(heights, doubt):
    values = heights(STATIONS.elevation_m.to_numpy())
    ground = Topography(lambda points: values[: len(points)], lambda *place: place)
    assert [doubt in own for own in surroundings.of_topography(ground, STATIONS, EVENTS)] == [True] * bool(doubt)


def test_a_run_refuses_a_model_that_misses_everything_and_tells_of_water(tmp_path, caplog):
    observe(layers([0], [6.0]), STATIONS, 40, 20, 8)[["event_id", "station", "phase", "time"]].to_csv(
        tmp_path / "picks.csv", index=False
    )
    STATIONS[["station", "latitude", "longitude", "elevation_m"]].to_csv(tmp_path / "stations.csv", index=False)
    volume(-21, -19).to_csv(tmp_path / "far.csv", index=False)
    (tmp_path / "sea.csv").write_text("top_km,vp_km_s,vs_km_s\n0,1.5,0.87\n0.2,6,3.47\n")
    files = {"inputs": tmp_path / "picks.csv", "stations": tmp_path / "stations.csv", "out": tmp_path / "out"}
    with pytest.raises(RelocateError, match=r"lies outside this model\. It covers 39.00° to 41.00° N, -21.00°"):
        run_up_to(settings(**files, model=str(tmp_path / "far.csv")), "locate")
    run_up_to(settings(**files, model=str(tmp_path / "sea.csv")), "locate")
    assert "sea.csv: the model has the speed of water" in caplog.text
