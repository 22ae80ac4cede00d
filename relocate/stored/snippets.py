"""What the store keeps of the waveforms: an index of their headers, and the snippets around each station's arrivals.

Both are only saved work. A file is read again if it has changed, or if they are lost.
"""

from __future__ import annotations

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas
from relocate.catalog.store import Store, read_part, write_part
from relocate.config import Settings
from relocate.files import atomic, digest, expand
from relocate.formats import waveforms
from relocate.running.tasks import run_jobs
from relocate.sorting import ranges

_FILES_AT_ONCE = 1000
#: `source` stands for the files that a snippet came from. Its samples are NaN where they have none.
SNIPPETS = schemas.schema(
    **dict.fromkeys(("event_id", "phase", "location", "channel", "source"), schemas.TEXT),
    **schemas.reals("start_s", "end_s", "rate_hz"),
    samples=pa.list_(pa.float32()),
)
_CHANNEL = ["network", "station", "location", "channel"]


def _kept(path: Path, schema: pa.Schema) -> pd.DataFrame:
    with suppress(OSError, pa.ArrowException):
        return schemas.frame(read_part(path), schema)
    return schemas.empty(schema)


def _keep(store: Store, path: Path, table: pd.DataFrame, schema: pa.Schema) -> None:
    with atomic(path, store.scratch) as draft:
        write_part(schemas.conform(table, schema), draft)


def index_of(store: Store, settings: Settings) -> pd.DataFrame:
    """`waveforms.INDEX`."""
    path = store.work / "waveforms" / "index.parquet"
    states = {str(file): waveforms.state_of(file) for file in expand(settings.waveforms, settings.out)}
    index = _kept(path, waveforms.INDEX)
    index = index[index.file.map(states) == index.state]
    if new := [Path(file) for file in sorted(states.keys() - set(index.file))]:
        jobs = [(waveforms.index_of, new[at : at + _FILES_AT_ONCE]) for at in range(0, len(new), _FILES_AT_ONCE)]
        index = pd.concat([index, *run_jobs(settings, "index", jobs)])
        _keep(store, path, index, waveforms.INDEX)
    return index.sort_values(["file", "start_s"], ignore_index=True)


def _snippets_path(store: Store, station: str) -> Path:
    return store.work / "waveforms" / f"{digest(station)}.parquet"


def kept_snippets(store: Store, station: str) -> pd.DataFrame:
    return _kept(_snippets_path(store, station), SNIPPETS)


def snippets_of(
    store: Store, station: str, wanted: pd.DataFrame, index: pd.DataFrame
) -> tuple[pd.DataFrame, dict[str, str]]:
    """`SNIPPETS` for the `wanted` arrivals, and the faults of the files that could not be read.

    Each arrival has `event_id` and `phase`; `first_s` and `last_s`, which a kept snippet must cover; and `start_s` and
    `end_s`, between which a new one is read.
    """
    needs = _overlaps(wanted, index)
    if needs.empty:
        return schemas.empty(SNIPPETS), {}
    names = ["event_id", "phase", "location", "channel", "rate_hz"]
    needs["source"] = (
        (needs.file + needs.state).groupby([needs[name] for name in names]).transform(lambda own: digest(list(own)))
    )
    kept = kept_snippets(store, station).merge(needs[[*names, "source", "first_s", "last_s"]].drop_duplicates(names))
    kept = kept[(kept.start_s <= kept.first_s) & (kept.end_s >= kept.last_s)]
    needs = needs[needs.merge(kept[names], "left", indicator=True)._merge.eq("left_only").to_numpy()]
    if needs.empty:
        return kept, {}
    read, faults = _read(needs.assign(number=needs.groupby(names).ngroup()))
    snippets = schemas.frame(pd.concat([kept, read], ignore_index=True), SNIPPETS)
    _keep(store, _snippets_path(store, station), snippets, SNIPPETS)
    return snippets, faults


def _overlaps(wanted: pd.DataFrame, index: pd.DataFrame) -> pd.DataFrame:
    """A row for each arrival and each file that has a part of it on some channel."""
    wanted = wanted.sort_values("start_s", ignore_index=True)
    first = np.searchsorted(wanted.start_s, index.start_s - (wanted.end_s - wanted.start_s).max())
    counts = np.searchsorted(wanted.start_s, index.end_s) - first
    trace = np.repeat(np.arange(len(index)), counts)
    arrival = ranges(first, counts)
    meet = wanted.end_s.to_numpy()[arrival] > index.start_s.to_numpy()[trace]
    traces = index.iloc[trace[meet]][["file", "state", "format", *_CHANNEL, "rate_hz"]].reset_index(drop=True)
    return traces.join(wanted.iloc[arrival[meet]].reset_index(drop=True)).drop_duplicates(ignore_index=True)


def _read(needs: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rows with one `number` make one snippet."""
    snippets: dict[int, dict[str, Any]] = {}
    faults: dict[str, str] = {}
    by_file: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for need in needs.to_dict("records"):
        by_file.setdefault((need["file"], need["station"]), []).append(need)
    for (file, station), own in by_file.items():
        spans_s = np.array([[need["start_s"], need["end_s"]] for need in own])
        try:
            for name, start_s, rate_hz, samples in waveforms.pieces_of(file, own[0]["format"], station, spans_s):
                overlapping = (spans_s[:, 1] > start_s) & (spans_s[:, 0] < start_s + len(samples) / rate_hz)
                for need in (own[row] for row in np.flatnonzero(overlapping)):
                    if name == ".".join(need[code] for code in _CHANNEL) and rate_hz == need["rate_hz"]:
                        _add_piece(snippets, need, start_s, samples)
        except Exception as error:  # ObsPy raises whatever its parsers do
            faults[file] = " ".join(str(error).split())[:200] or type(error).__name__
    return schemas.frame(pd.DataFrame(list(snippets.values())), SNIPPETS), faults


def _add_piece(snippets: dict[int, dict[str, Any]], need: dict[str, Any], start_s: float, samples: np.ndarray) -> None:
    """A snippet has the time steps of the piece that holds most of its window. The others move to the nearest ones."""
    rate_hz = need["rate_hz"]
    held_s = min(start_s + len(samples) / rate_hz, need["last_s"]) - max(start_s, need["first_s"])
    if need["number"] not in snippets:
        own_start_s = start_s + np.floor((need["start_s"] - start_s) * rate_hz) / rate_hz
        empty = np.full(int((need["end_s"] - own_start_s) * rate_hz) + 2, np.nan, np.float32)
        snippets[need["number"]] = need | {"start_s": own_start_s, "samples": empty, "held_s": held_s}
    snippet = snippets[need["number"]]
    shift = round((snippet["start_s"] - start_s) * rate_hz)
    piece = samples[max(shift, 0) : max(shift + len(snippet["samples"]), 0)]
    own = snippet["samples"][max(-shift, 0) : max(-shift, 0) + len(piece)]
    if held_s > snippet["held_s"]:
        snippet.update(start_s=start_s + shift / rate_hz, held_s=held_s)
        own[:] = piece
    else:
        np.copyto(own, piece, where=np.isnan(own))
