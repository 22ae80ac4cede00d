"""Which of a station's sensors a pair of events is measured on."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd

from relocate.geodesy import Array

#: SEED's band codes of short-period instruments, and its instrument codes of seismometers.
_SHORT_PERIOD = list("GDES")
_SEISMOMETERS = list("HLP")


def with_sensors(snippets: pd.DataFrame) -> pd.DataFrame:
    """With a `component`, and the `response` and `sensor` that the codes stand for. A sensor may have several rates."""
    channel = snippets.channel.str
    response = channel[1:2] + np.where(channel[:1].isin(_SHORT_PERIOD), " short period", " broadband")
    return snippets.assign(component=channel[-1:], response=response, sensor=response + " " + snippets.location)


def by_preference(snippets: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The snippets of each sensor, seismometers and the longest running first. Then, for the pairs that no one sensor
    has recorded, those of the sensors that have replaced each other."""
    events = snippets.groupby("sensor").event.nunique()
    ranked = sorted(events.index, key=lambda sensor: (sensor[0] not in _SEISMOMETERS, -events[sensor]))
    for sensor in ranked:
        yield snippets[snippets.sensor == sensor]
    for seismometers in (True, False):
        kind = [sensor for sensor in ranked if (sensor[0] in _SEISMOMETERS) == seismometers]
        if len(kind) > 1:
            yield _in_succession(snippets[snippets.sensor.isin(kind)], kind)


def _in_succession(snippets: pd.DataFrame, ranked: list[str]) -> pd.DataFrame:
    """One sensor for each event. Two locations that ran side by side may be far apart, as in a borehole."""
    locations: list[str] = []
    for location in pd.unique(snippets.groupby("sensor").location.first()[ranked]):
        earlier = snippets.event[snippets.location.isin(locations)]
        if not snippets.event[snippets.location == location].isin(earlier).any():
            locations.append(location)
    snippets = snippets[snippets.location.isin(locations)]
    rank = snippets.sensor.map(ranked.index)
    return snippets[rank == rank.groupby(snippets.event).transform("min")]


def differ_in_response(snippets: pd.DataFrame, pairs: Array) -> Array:
    """`pairs` has positions among the snippets' events."""
    response = pd.factorize(snippets.groupby("event").response.first())[0]
    return np.asarray(response[pairs[:, 0]] != response[pairs[:, 1]])
