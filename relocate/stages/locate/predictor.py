"""Locate with all that the settings add to a 1-D model: topography, a 3-D model, a learned Earth, corrections."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from relocate.catalog.topography import Topography
from relocate.config import Settings
from relocate.earth.volume import in_volume
from relocate.formats.corrections import read_corrections
from relocate.formats.plumbing.source import Spelling
from relocate.formats.topography import topography_of
from relocate.locate.corrected import with_corrections
from relocate.locate.ground import with_topography
from relocate.locate.hypocentres import positions_km
from relocate.locate.locator import locate
from relocate.locate.results import LOCATED, Locations
from relocate.locate.verdicts import with_verdicts
from relocate.models import load_model
from relocate.relative.cluster import Cluster
from relocate.relative.jhd import UNPLACED, solve_jointly
from relocate.relative.joint.earth import Earth
from relocate.relative.joint.inversion import Inversion
from relocate.relative.solution import conclude
from relocate.stored.earths import given_earths
from relocate.traveltime.model import EarthModel

IN_EARTH = "located in the learned Earth"
#: A 3-D model's delays are traced again from so many locations.
_ROUNDS_IN_3D = 4


@dataclass(frozen=True)
class Predictor:
    stations: pd.DataFrame
    model: EarthModel
    ground: Topography | None
    earths: list[Earth]
    corrections: pd.DataFrame | None

    @classmethod
    def of(cls, stations: pd.DataFrame, settings: Settings) -> Predictor:
        corrections = read_corrections(settings.corrections, Spelling.of(settings)) if settings.corrections else None
        return cls(stations, load_model(settings), topography_of(settings), given_earths(settings), corrections)

    def locate(self, starts: pd.DataFrame, picks: pd.DataFrame, settings: Settings) -> Locations:
        """The locator keeps its layers, and with them its solvers and errors. The ground and a 3-D model delay the
        picks, along the rays of the last locations. A learned Earth and corrections also bring errors of their own."""
        is_learned = bool(self.earths and self.earths[0].terms)
        field = self.earths[0].given if self.earths and not is_learned else None
        found = locate(starts, picks, self.stations, self.model, settings)
        rays = pd.DataFrame(columns=["delay_s"], dtype=float)
        for _ in range(_ROUNDS_IN_3D if field else bool(self.ground)):
            picks = with_topography(picks, found, self.model, self.ground) if self.ground else picks.assign(delay_s=0.0)
            if field:
                rays = in_volume(found, picks, self.stations, self.model, field, settings)
                picks = picks.assign(delay_s=picks.delay_s.add(rays.delay_s, fill_value=0))
            found = locate(starts, picks, self.stations, self.model, settings)
        found.arrivals.update(rays.drop(columns="delay_s"))

        if is_learned:
            found = _in_earths(found, picks, self.stations, self.earths, self.model, settings)
        if self.corrections is None:
            return found
        # A learned Earth has station terms of its own, which the corrections would count twice.
        others = found.origins.note.ne(IN_EARTH).to_numpy()
        return with_corrections(found, others, picks, self.stations, self.corrections, self.model, settings)


def _in_earths(
    found: Locations,
    picks: pd.DataFrame,
    stations: pd.DataFrame,
    earths: list[Earth],
    model: EarthModel,
    settings: Settings,
) -> Locations:
    """Single locations, with each event that a learned Earth serves located again, by itself, in the nearest such."""
    origins = found.origins[found.origins.status == LOCATED]
    if origins.empty:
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
