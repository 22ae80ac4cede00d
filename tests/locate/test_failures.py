"""No single event ends a run."""

import numpy as np
import pandas as pd
import pytest
from synthetic import layers, located, miss_km, network, observe, picks_of

from relocate.locate import locator

CRUST = layers([0], [6.0])
RING = network(45, 10, np.geomspace(10, 90, 9), np.arange(9) * 137.5)


@pytest.mark.parametrize(("solver", "step"), [("geiger", "construct"), ("j0", "triangulate")])
def test_an_event_whose_arithmetic_fails_gets_a_status(solver, step, monkeypatch):
    real = getattr(locator, step)

    def failing(*given):
        sizes = np.diff(given[1].offsets) if step == "construct" else [len(given[2])]
        if 16 in sizes:
            raise np.linalg.LinAlgError("Singular matrix")
        return real(*given)

    monkeypatch.setattr(locator, step, failing)
    events = [observe(CRUST, RING[: 8 if name == "b" else 9], 45, 10, 7, event_id=name) for name in "abc"]
    picks = picks_of(pd.concat(events).sort_values("station", kind="stable"))
    origins, arrivals = located(picks, RING, CRUST, solver=solver)
    assert origins.status.tolist() == ["located", "the solver failed: LinAlgError: Singular matrix", "located"]
    assert np.nanmax(miss_km(origins, 45, 10)) < 0.2
    assert arrivals.event_id.tolist() == picks.event_id.tolist()
    assert arrivals.used.tolist() == (picks.event_id != "b").tolist()
    assert set(arrivals.reason.dropna()) == {"event not located"}
