"""What an inversion has learned, as the tables of `earth/`."""

from __future__ import annotations

import pandas as pd

from relocate.config import Settings
from relocate.earth.describe import layered_tables, velocity_tables
from relocate.relative.arrivals import Arrivals
from relocate.relative.cluster import Cluster
from relocate.relative.joint.inversion import Inversion
from relocate.relative.joint.setup import PROFILE, VOLUME, Setup
from relocate.traveltime.model import EarthModel


def describe(inversion: Inversion, region: Cluster, model: EarthModel, settings: Settings) -> dict[str, pd.DataFrame]:
    """The tables of `earth/`, but for the state."""
    summary: dict[str, object] = {"learned": inversion.learned, "reason": inversion.reason or None}
    if inversion.placement:
        summary |= {"n_inverted": len(inversion.event_ids), f"held_out_{inversion.learned}_s": inversion.held_out_s}
    tables = {"regions": pd.DataFrame([summary]), "clocks": inversion.clocks}
    if inversion.learned in (PROFILE, VOLUME):
        velocities = inversion.earth.velocities
        placement = inversion.placement
        readings = Setup.of(region, model, settings).readings
        assert velocities and placement
        arrivals = Arrivals.of(readings, readings.event_ids.get_indexer(inversion.event_ids))
        rows = arrivals.rows[placement.robust > 0]
        sources = placement.hypocentres[arrivals.event[placement.robust > 0]]
        tables |= velocity_tables(velocities, model, rows, sources)
        tables |= layered_tables(velocities.field, tables["profile"], rows, sources, readings.sites)
    return tables
