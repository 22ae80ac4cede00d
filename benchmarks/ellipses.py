"""How often ellipses hold synthetic events, by network and Earth: the tables of `docs/accuracy.md`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import pandas as pd

from relocate.catalog.schemas import ELLIPSE
from relocate.config import Settings
from relocate.evaluate.scores import judged, mislocations
from relocate.locate.locator import locate
from relocate.models import load_model
from relocate.relative.cluster import Cluster
from relocate.relative.jhd import relocate_jointly
from relocate.simulate import Scenario, Synthetic, simulate
from relocate.traveltime.model import EarthModel

BASE = Scenario(pick_error_s=0.1, model_error=0.02)
NETWORKS = {
    "80 stations, 15–600 km": replace(BASE, stations=80, nearest_km=15, farthest_km=600),
    "15 stations, 4–80 km": replace(BASE, stations=15, nearest_km=4, farthest_km=80, fault_length_km=5),
    "9 stations, 120–600 km, within 120°": replace(BASE, stations=9, nearest_km=120, farthest_km=600, span_deg=120),
}
SPEED_ERRORS = (0.02, 0.03, 0.04)
SINGLE_EVENTS = 600
CLUSTERS = 60
CLUSTER_EVENTS = 20
SETTINGS = Settings()


def earths(
    network: Scenario, model: EarthModel, count: int, events: int
) -> Iterator[tuple[Scenario, Synthetic, pd.DataFrame]]:
    """Synthetic events in one Earth after another, with their single locations."""
    for seed in range(1000, 1000 + count):
        earth = {"speed_error": SPEED_ERRORS[seed % 3], "structure_km": (40, 120)[seed % 2]}
        scenario = replace(network, events=events, seed=seed, **earth)
        synthetic = next(simulate(scenario, model))
        origins = locate(synthetic.origins, synthetic.picks, synthetic.stations, model, SETTINGS).origins
        yield scenario, synthetic, origins


def single_events(network: Scenario, model: EarthModel) -> list[float]:
    rows = []
    for scenario, synthetic, origins in earths(network, model, SINGLE_EVENTS, 1):
        error = mislocations(origins, synthetic.truth, origins).iloc[0]
        rows.append((scenario.speed_error, error.inside, abs(error.down_km) <= origins.depth_error_km[0]))
    held = pd.DataFrame(rows, columns=["speed_error", "epicentre", "depth"])
    return [held.epicentre.mean(), *held.groupby("speed_error").epicentre.mean(), held.depth.mean()]


def clusters(network: Scenario, model: EarthModel) -> list[float]:
    held = []
    for _, synthetic, origins in earths(network, model, CLUSTERS, CLUSTER_EVENTS):
        origins = origins[origins.status == "located"].sort_values("time", ignore_index=True).assign(cluster_id="c")
        picks = synthetic.picks[synthetic.picks.event_id.isin(origins.event_id)]
        joint = relocate_jointly(Cluster(origins, picks, synthetic.stations), model, SETTINGS).locations.origins
        joint = joint[joint.status == "located"].reset_index(drop=True)
        errors = mislocations(joint, joint[["event_id"]].merge(synthetic.truth), joint)
        ellipses = {name: joint[f"relative_{name}"] for name in ELLIPSE}
        within = judged(errors.assign(east_km=errors.relative_east_km, north_km=errors.relative_north_km, **ellipses))
        held.append(pd.concat([errors.inside, within.inside, errors.down_km.abs() <= joint.depth_error_km], axis=1))
    return list(pd.concat(held).mean())


def main() -> None:
    model = load_model(SETTINGS)
    for study, columns in (
        (single_events, ["All", "2%", "3%", "4%", "Depths"]),
        (clusters, ["Absolute", "Relative", "Depths"]),
    ):
        print(f"\n| Network | {' | '.join(columns)} |\n|---|{'--:|' * len(columns)}")
        for name, network in NETWORKS.items():
            print(f"| {name} | {' | '.join(f'{share:.0%}' for share in study(network, model))} |", flush=True)


if __name__ == "__main__":
    main()
