"""How often single-event ellipses hold synthetic events, by network and Earth: the table of `docs/accuracy.md`."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from relocate.config import Settings
from relocate.evaluate.scores import mislocations
from relocate.locate.locator import locate
from relocate.simulate import Scenario, simulate
from relocate.traveltime.model import load_model

BASE = Scenario(events=1, pick_error_s=0.1, model_error=0.02)
NETWORKS = {
    "80 stations, 15–600 km": replace(BASE, stations=80, nearest_km=15, farthest_km=600),
    "15 stations, 4–80 km": replace(BASE, stations=15, nearest_km=4, farthest_km=80, fault_length_km=5),
    "9 stations, 120–600 km, within 120°": replace(BASE, stations=9, nearest_km=120, farthest_km=600, span_deg=120),
}
SPEED_ERRORS = (0.02, 0.03, 0.04)
EVENTS = 600


def main() -> None:
    settings = Settings()
    model = load_model(settings)
    print("| Network | All | 2% | 3% | 4% | Depth interval |\n|---|--:|--:|--:|--:|--:|")
    for name, network in NETWORKS.items():
        rows = []
        for seed in range(1000, 1000 + EVENTS):
            scenario = replace(network, seed=seed, speed_error=SPEED_ERRORS[seed % 3], structure_km=(40, 120)[seed % 2])
            synthetic = next(simulate(scenario, model))
            origins = locate(synthetic.origins, synthetic.picks, synthetic.stations, model, settings).origins
            error = mislocations(origins, synthetic.truth, origins).iloc[0]
            rows.append((scenario.speed_error, error.inside, abs(error.down_km) <= origins.depth_error_km[0]))
        held = pd.DataFrame(rows, columns=["speed_error", "epicentre", "depth"])
        shares = [held.epicentre.mean(), *held.groupby("speed_error").epicentre.mean(), held.depth.mean()]
        print(f"| {name} | {' | '.join(f'{share:.0%}' for share in shares)} |", flush=True)


if __name__ == "__main__":
    main()
