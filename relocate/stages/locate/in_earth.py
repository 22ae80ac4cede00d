"""Locate single events in the Earth that an earlier run has learned."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate.config import Settings
from relocate.locate.results import LOCATED, Locations
from relocate.locate.verdicts import with_verdicts
from relocate.relative.cluster import Cluster
from relocate.relative.clusters import positions_km
from relocate.relative.jhd import UNPLACED, solve_jointly
from relocate.relative.joint.earth import Earth
from relocate.relative.joint.inversion import Inversion
from relocate.relative.solution import conclude
from relocate.traveltime.model import EarthModel

IN_EARTH = "located in the learned Earth"


def in_earths(
    found: Locations,
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    earths: list[Earth],
    model: EarthModel,
    settings: Settings,
) -> Locations:
    """Single locations, with each event that a learned Earth serves located again, by itself, in the nearest such."""
    origins = found.origins[found.origins.status == LOCATED]
    if origins.empty or not earths:
        return found
    positions = positions_km(origins)
    alone = settings.changed({"uncertainty.bootstrap": 0})
    remoteness = np.array([earth.remoteness(positions) for earth in earths])
    picks = with_verdicts(picks, found.arrivals).set_axis(found.arrivals.index)
    for number, earth in enumerate(earths):
        own = origins[(remoteness.argmin(axis=0) == number) & (remoteness[number] < 1)]
        if len(own):
            chosen = picks[picks.event_id.isin(own.event_id)]
            region = Cluster(own.reset_index(drop=True), chosen, stations)
            better = conclude(solve_jointly(region, model, alone, Inversion(earth)), settings, UNPLACED).locations
            new = better.origins.set_axis(own.index).assign(depth_prior_km=own.depth_prior_km, note=IN_EARTH)
            new = new[new.status == LOCATED]
            found = found.replaced(new, better.arrivals.set_axis(chosen.index)[chosen.event_id.isin(new.event_id)])
    return found
