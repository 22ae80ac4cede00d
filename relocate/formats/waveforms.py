"""Waveform files in any format that ObsPy reads: their headers, and pieces of their samples."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from glob import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.files import file_state

#: A row for each trace, with its times in s since 1970. A file that cannot be read has one row, with its `fault`.
INDEX = schemas.schema(
    **dict.fromkeys(("file", "state", "format", "network", "station", "location", "channel", "fault"), schemas.TEXT),
    **schemas.reals("start_s", "end_s", "rate_hz"),
)
#: Pieces of a file that lie closer in time are read together.
_TOGETHER_S = 3600.0


def _read(path: str, format: str | None, **options: Any) -> Any:
    import obspy

    with warnings.catch_warnings(action="ignore"):
        return obspy.read(escape(path), format, check_compression=False, **options)


def _headers(path: Path, likely_format: str | None) -> Any:
    """ObsPy would also unpickle a file, which runs whatever code it holds."""
    from obspy.core.util.base import ENTRY_POINTS, buffered_load_entry_point

    formats = {name: entry for name, entry in ENTRY_POINTS["waveform"].items() if name != "PICKLE"}
    for name in sorted(formats, key=lambda name: name != likely_format):
        is_format = buffered_load_entry_point(formats[name].dist.name, f"obspy.plugin.waveform.{name}", "isFormat")
        if is_format(str(path)):
            return _read(str(path), name, headonly=True)
    raise ValueError("it is in no format of waveforms")


def index_of(paths: Sequence[Path]) -> pd.DataFrame:
    rows = []
    format = None
    for path in paths:
        known = {"file": str(path), "state": file_state(path)}
        try:
            with warnings.catch_warnings(action="ignore"):
                traces = [trace.stats for trace in _headers(path, format)]
            format = traces[0]._format
        except Exception as error:  # ObsPy raises whatever its parsers do
            rows.append(known | {"fault": " ".join(str(error).split())[:200] or type(error).__name__})
            continue
        for stats in traces:
            codes = {name: stats[name] for name in ("network", "station", "location", "channel")}
            times = {"start_s": stats.starttime.timestamp, "end_s": stats.endtime.timestamp}
            rows.append(known | codes | times | {"format": format, "rate_hz": stats.sampling_rate})
    return schemas.frame(pd.DataFrame(rows), INDEX)


def pieces_of(file: str, format: str, spans_s: np.ndarray) -> Iterator[tuple[str, float, float, np.ndarray]]:
    """The id, start, rate and samples of the traces that cover these spans, each a start and an end."""
    from obspy import UTCDateTime

    spans_s = spans_s[np.argsort(spans_s[:, 0])]
    for group in np.split(spans_s, np.flatnonzero(np.diff(spans_s[:, 0] // _TOGETHER_S)) + 1):
        limits = {"starttime": UTCDateTime(group.min() - 1), "endtime": UTCDateTime(group.max() + 1)}
        for trace in _read(file, format, **limits):
            samples = np.ma.filled(trace.data.astype(np.float32), np.nan)
            yield trace.id, trace.stats.starttime.timestamp, trace.stats.sampling_rate, samples
