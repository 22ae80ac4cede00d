"""An event's waveforms beside those of its neighbours, for its page."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from relocate.catalog.store import Store, read_part
from relocate.report.chart import Chart
from relocate.report.page import Section
from relocate.report.waveform_section import aligned
from relocate.stored.snippets import kept_snippets
from relocate.waveforms.windows import Lengths, filtered_at

_MOST_CHARTS = 4
_MOST_NEIGHBOURS = 8
_POINTS = 300


def waveform_sections(store: Store, event_id: str) -> list[Section]:
    """Empty if the event has no measured differences, or the store has lost its snippets."""
    if not store.has("correlate/differences"):
        return []
    involved = (pc.field("event_id_1") == event_id) | (pc.field("event_id_2") == event_id)
    pairs = pa.concat_tables(
        read_part(path).filter(involved) for path in store.parts("correlate/differences")
    ).to_pandas()
    is_first = pairs.event_id_1 == event_id
    pairs = pairs.assign(
        event_id=pairs.event_id_2.where(is_first, pairs.event_id_1),
        later_s=pairs.arrival_time_difference_s * np.where(is_first, -1, 1),
    )
    windows = store.read("correlate/windows").sort_values("n_measured")
    charts = []
    for station, wave in pairs.groupby(["station", "phase"]).cc.sum().nlargest(_MOST_CHARTS).index:
        neighbours = pairs[(pairs.station == station) & (pairs.phase == wave)].nlargest(_MOST_NEIGHBOURS, "cc")
        snippets = kept_snippets(store, station)
        window = windows[(windows.station == station) & (windows.phase == wave)]
        if chart := _chart(
            f"{wave} at {station}", event_id, neighbours, snippets[snippets.phase == wave], window.iloc[-1]
        ):
            charts.append(chart)
    return [Section("Waveforms", charts=charts)] if charts else []


def _chart(
    title: str, event_id: str, neighbours: pd.DataFrame, snippets: pd.DataFrame, window: pd.Series
) -> Chart | None:
    """On the event's strongest channel."""
    snippets = snippets[[np.isfinite(samples).all() for samples in snippets.samples]]
    if (own := snippets[snippets.event_id == event_id]).empty:
        return None
    own = own.iloc[[np.argmax([samples.std() for samples in own.samples])]]
    channel = own.channel.iloc[0]
    lengths = Lengths(window.window_s, window.max_lag_s)
    before, after = lengths.read_s
    arrival_s = (own.start_s.iloc[0] * after - own.end_s.iloc[0] * before) / (after - before)
    others = neighbours[["event_id", "later_s", "cc"]].merge(snippets[snippets.channel.str[1:] == channel[1:]])
    shown = pd.concat([own.assign(later_s=0.0), others.drop_duplicates("event_id")], ignore_index=True)
    times_s = np.linspace(lengths.used_s[0], lengths.used_s[1], _POINTS)
    traces = filtered_at(shown.assign(arrival_s=arrival_s + shown.later_s), (window.low_hz, window.high_hz), times_s)
    names = [event_id, *(f"{row.event_id}: {row.cc:.2f}" for row in shown[1:].itertuples())]
    return aligned(f"{title}, {channel}", times_s, traces, names)
