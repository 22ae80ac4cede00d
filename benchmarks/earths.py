"""How well JHD locates, and how often its errors hold the truth, in many synthetic 3-D Earths: `docs/accuracy.md`."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from relocate.catalog.schemas import ELLIPSE
from relocate.config import Settings
from relocate.evaluate.scores import judged, mislocations
from relocate.locate.locator import locate
from relocate.models import load_model
from relocate.relative.cluster import Cluster, Relocation
from relocate.relative.jhd import relocate_jointly
from relocate.simulate import LOCAL, Scenario, Synthetic, simulate
from relocate.structure.cloud import Cloud
from relocate.structure.faults import find_faults
from relocate.structure.planes import describe
from relocate.traveltime.model import EarthModel, flat_model

NETWORKS = {
    "Inside 18 stations, 6–45 km": LOCAL,
    "Outside 12 stations, 22–70 km, within 110°": replace(
        LOCAL, stations=12, nearest_km=22, farthest_km=70, span_deg=110, fault_length_km=16
    ),
    "A shallow swarm under 10 stations, 2–14 km": replace(
        LOCAL,
        events=120,
        stations=10,
        nearest_km=2,
        farthest_km=14,
        fault_length_km=4,
        top_km=1,
        bottom_km=6,
        structure_km=4,
    ),
    "A cluster 2 km wide inside 30 stations, 3–50 km": replace(
        LOCAL, events=100, stations=30, nearest_km=3, farthest_km=50, fault_length_km=2, top_km=4, bottom_km=6
    ),
    "A fault 80 km long, with 30 stations at 60–900 km": Scenario(
        events=60, stations=30, nearest_km=60, farthest_km=900, fault_length_km=80
    ),
}
SPEEDS = np.array([4.8, 5.4, 5.9, 6.2, 6.5])
MODEL = flat_model(pd.DataFrame({"top_km": [0, 2, 4.5, 9, 17], "vp_km_s": SPEEDS, "vs_km_s": SPEEDS / 1.73}))


def model_of(network: str) -> EarthModel:
    return MODEL if NETWORKS[network].marched else load_model(Settings())


def catalog(network: str, seed: int) -> tuple[Synthetic, Cluster]:
    """A synthetic catalog in an Earth of its own, and its events located one by one."""
    scenario = NETWORKS[network]
    model = model_of(network)
    synthetic = next(
        simulate(replace(scenario, seed=seed, speed_error=scenario.speed_error * (1 + seed % 3) / 2), model)
    )
    starts = synthetic.origins[["event_id"]].assign(latitude=np.nan, longitude=np.nan, depth_km=np.nan)
    origins = locate(starts, synthetic.picks, synthetic.stations, model, Settings()).origins
    origins = origins[origins.status == "located"].sort_values("time", ignore_index=True).assign(cluster_id="c")
    return synthetic, Cluster(
        origins, synthetic.picks[synthetic.picks.event_id.isin(origins.event_id)], synthetic.stations
    )


def score(origins: pd.DataFrame, truth: pd.DataFrame) -> dict[str, float]:
    origins = origins[origins.status == "located"].reset_index(drop=True)
    errors = mislocations(origins, origins[["event_id"]].merge(truth), origins)
    ellipses = {name: origins[f"relative_{name}"] for name in ELLIPSE}
    within = judged(errors.assign(east_km=errors.relative_east_km, north_km=errors.relative_north_km, **ellipses))
    return {
        "epicentre km": np.hypot(errors.east_km, errors.north_km).median(),
        "depth km": errors.down_km.abs().median(),
        "semi-major km": origins.smaj_km.median(),
        "inside": errors.inside.astype(float).mean(),
        "inside relative": within.inside.astype(float).mean(),
        "inside depth": (errors.down_km.abs() <= origins.depth_error_km).mean(),
    }


def score_plane(found: Relocation, scenario: Scenario) -> dict[str, float]:
    """Of the largest plane, where there is one."""
    assert found.errors
    placed = (found.locations.origins.status == "located").to_numpy()
    cloud = Cloud.of(found.locations.origins[placed].reset_index(drop=True), found.errors.among(placed))
    faults = find_faults(cloud.positions_km, cloud.blur, np.zeros(placed.sum()))
    if not faults:
        return {"plane found": 0}
    plane = pd.Series(describe(cloud.among(faults[0])))
    turn_deg = (plane.strike_deg - scenario.strike_deg + 90) % 360 - 90
    is_overturned = turn_deg > 90
    misses = abs(turn_deg - 180 * is_overturned), abs(abs(180 * is_overturned - plane.dip_deg) - scenario.dip_deg)
    return {
        "plane found": 1,
        "planes": len(faults),
        "strike off": misses[0],
        "dip off": misses[1],
        "strike inside": float(misses[0] < plane.strike_error_deg),
        "dip inside": float(misses[1] < plane.dip_error_deg),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--earths", type=int, default=5, help="for each network")
    parser.add_argument("--first-seed", type=int, default=400, help="seeds under 405 served in developing the method")
    parser.add_argument("--learn", choices=("terms", "1d", "3d"), default="3d", help="the setting jhd.earth")
    options = parser.parse_args()
    settings = Settings().changed({"jhd.earth": options.learn})
    rows = []
    for network in NETWORKS:
        for seed in range(options.first_seed, options.first_seed + options.earths):
            synthetic, cluster = catalog(network, seed)
            joint = relocate_jointly(cluster, model_of(network), settings)
            for method, origins in (("single", cluster.origins), ("jhd", joint.locations.origins)):
                rows.append({"network": network, "method": method, **score(origins, synthetic.truth)})
            rows[-1] |= score_plane(joint, NETWORKS[network])
    print(pd.DataFrame(rows).groupby(["network", "method"], sort=False).mean().round(2).to_string())


if __name__ == "__main__":
    main()
