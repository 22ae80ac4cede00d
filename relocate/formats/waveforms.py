"""Waveform files in any format that ObsPy reads: their headers, and pieces of their samples."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator, Sequence
from fractions import Fraction
from glob import escape
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.files import file_state, source_digest
from relocate.formats.miniseed import Records

#: A row for each trace, with its times in s since 1970. A file that cannot be read whole has one with its `fault`.
INDEX = schemas.schema(
    **dict.fromkeys(("file", "state", "format", "network", "station", "location", "channel", "fault"), schemas.TEXT),
    **schemas.reals("start_s", "end_s", "rate_hz"),
)
#: Pieces of a miniSEED file that lie closer in time are read together, and take their times from the first record.
_TOGETHER_S = 30.0


def state_of(path: Path) -> str:
    """Changes with a file, and with the way that it is read."""
    return f"{file_state(path)}-{source_digest('formats/waveforms', 'formats/miniseed')}"


def _read(source: str | bytes, format: str | None, **options: Any) -> Any:
    import obspy

    with warnings.catch_warnings(action="ignore"):
        opened = escape(source) if isinstance(source, str) else io.BytesIO(source)
        traces = obspy.read(opened, format, check_compression=False, **options)
    for trace in traces:
        if "sac" in trace.stats:
            trace.stats.sampling_rate = _sac_rate_hz(float(trace.stats.sac.delta))
    return traces


def _sac_rate_hz(interval_s: float) -> float:
    """The simplest fraction that SAC's single precision cannot tell from the interval.

    ObsPy rounds to microseconds, by which 128 Hz drifts 0.2 s in an hour.
    """
    for denominator in 10 ** np.arange(7):
        simple_s = Fraction(interval_s).limit_denominator(int(denominator))
        if abs(simple_s - interval_s) <= 2 * np.spacing(np.float32(interval_s)):
            return float(1 / simple_s)
    return 1 / interval_s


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
        known = {"file": str(path), "state": state_of(path)}
        try:
            with warnings.catch_warnings(action="ignore"):
                traces = [trace.stats for trace in _headers(path, format)]
            format = traces[0]._format
        except Exception as error:  # ObsPy raises whatever its parsers do
            rows.append(known | {"fault": " ".join(str(error).split())[:200] or type(error).__name__})
            continue
        if format == "MSEED" and (rest := path.stat().st_size % min(stats.mseed.record_length for stats in traces)):
            rows.append(
                known | {"fault": f"it is cut short: the {rest} bytes after its last whole record are not used"}
            )
        for stats in traces:
            codes = {name: stats[name] for name in ("network", "station", "location", "channel")}
            times = {"start_s": stats.starttime.timestamp, "end_s": stats.endtime.timestamp}
            rows.append(known | codes | times | {"format": format, "rate_hz": stats.sampling_rate})
    return schemas.frame(pd.DataFrame(rows), INDEX)


def pieces_of(
    file: str, format: str, station: str, spans_s: np.ndarray
) -> Iterator[tuple[str, float, float, np.ndarray]]:
    """The id, start, rate and samples of traces that cover a station's spans, each a start and an end."""
    for trace in _miniseed_traces(file, station, spans_s) if format == "MSEED" else _read(file, format):
        samples = np.ma.filled(trace.data.astype(np.float32), np.nan)
        yield trace.id, trace.stats.starttime.timestamp, trace.stats.sampling_rate, samples


def _miniseed_traces(file: str, station: str, spans_s: np.ndarray) -> Iterator[Any]:
    from obspy import UTCDateTime
    from obspy.io.mseed.util import get_record_information

    spans_s = spans_s[np.argsort(spans_s[:, 0])]
    groups = np.split(spans_s, np.flatnonzero(np.diff((spans_s[:, 0] - spans_s[0, 0]) // _TOGETHER_S)) + 1)
    records = None
    if len(groups) > 1:  # ObsPy would go through the whole file for each
        with warnings.catch_warnings(action="ignore"):
            records = Records.of(file, get_record_information(file)["record_length"])
    for group in groups:
        source = records.around(group.min(), group.max()) if records else file
        limits = {"starttime": UTCDateTime(group.min() - 1), "endtime": UTCDateTime(group.max() + 1)}
        yield from _read(source, "MSEED", sourcename=f"*.{station}.*" if station.isalnum() else None, **limits)
