"""Locate the events of a partition that the user chose, each at a free or a held depth. The others keep their rows."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.edits import EXCLUDED
from relocate.catalog.ids import among
from relocate.catalog.selection import NOT_SELECTED, Selector
from relocate.config import Settings
from relocate.locate.results import Locations

Solve = Callable[[pd.DataFrame, pd.DataFrame, Settings], Locations]


def locate_chosen(
    starts: pd.DataFrame, picks: pd.DataFrame, selector: Selector, settings: Settings, solve: Solve
) -> Locations:
    """`starts` has each event's reported origin, `magnitude`, `excluded` and `held_depth_km`, any of them null.

    An event is selected by what was reported. Without a time it goes by its first pick, and without an epicentre or a
    depth by its location. The results have the index of `starts` and of `picks`.
    """
    status = pd.Series(EXCLUDED, starts.index, "str").where(starts.excluded.eq(True))
    known = starts
    if not selector.takes_all:
        first_pick = picks.groupby("event_id").time.min().reindex(starts.event_id).set_axis(starts.index)
        known = starts.assign(time=starts.time.fillna(first_pick))
        status[selector.rejects(known, unknown=False) & status.isna()] = NOT_SELECTED

    parts = []
    for held_km, own in starts[status.isna()].groupby("held_depth_km", dropna=False):
        own_picks = picks if len(own) == len(starts) else picks[among(picks.event_id, own.event_id)]
        changed = settings if pd.isna(held_km) else settings.changed({"depth.fixed_km": held_km})
        found = solve(own.reset_index(drop=True), own_picks.reset_index(drop=True), changed)
        parts.append(Locations(found.origins.set_axis(own.index), found.arrivals.set_axis(own_picks.index)))
    if parts and not selector.takes_all:
        located = pd.concat(part.origins for part in parts)[["latitude", "longitude", "depth_km"]]
        status[selector.rejects(known.fillna(located), unknown=False) & status.isna()] = NOT_SELECTED
    if status.notna().any():
        aside = _set_aside(starts.assign(status=status).dropna(subset="status"), picks)
        parts = [
            Locations(*(own.drop(rows.index, errors="ignore") for own, rows in zip(part, aside, strict=True)))
            for part in parts
        ]
        parts.append(aside)
    if len(parts) == 1:
        return parts[0]
    return Locations(*(pd.concat(tables).sort_index() for tables in zip(*parts, strict=True)))


def _set_aside(events: pd.DataFrame, picks: pd.DataFrame) -> Locations:
    picks = picks[among(picks.event_id, events.event_id)]
    n_picks = picks.event_id.value_counts().reindex(events.event_id, fill_value=0).to_numpy()
    origins = events[["event_id", "status"]].assign(
        n_picks=n_picks, n_used=0, n_stations=0, relocated=False, calibration=False
    )
    arrivals = picks[["event_id", "pick_index", "station", "time"]].assign(
        reported_phase=picks.phase,
        used=False,
        weight=0.0,
        reason="event " + picks.event_id.map(events.set_index("event_id").status).astype("str"),
    )
    return Locations(
        schemas.frame(origins, schemas.ORIGINS).set_axis(events.index),
        schemas.frame(arrivals, schemas.ARRIVALS).set_axis(picks.index),
    )
