"""QuakeML 1.2, read as a stream, one event at a time."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from relocate.formats.plumbing.chunk import Chunk, best_of_each
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import matches
from relocate.formats.plumbing.resource_ids import OURS, name_in
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.xml_stream import fields_of, tags

Row = dict[str, Any]

_BATCH_ROWS = 20_000
_AUTHOR = {"creationInfo/author": "author", "creationInfo/agencyID": "agency"}
#: For each kind of element, the field that each path below it gives.
_PATHS = {
    "event": {"description/text": "region", "type": "event_type", "preferredOriginID": "preferred"},
    "origin": {
        **{f"{name}/value": name for name in ("time", "latitude", "longitude", "depth")},
        **{"time/uncertainty": "time_error_s", "depth/uncertainty": "depth_error", "depthType": "depth_type"},
        **{"quality/usedPhaseCount": "n_used", "quality/usedStationCount": "n_stations"},
        **{"quality/standardError": "rms_s", "quality/azimuthalGap": "gap_deg", "quality/groundTruthLevel": "level"},
        "originUncertainty/maxHorizontalUncertainty": "major",
        "originUncertainty/minHorizontalUncertainty": "minor",
        "originUncertainty/azimuthMaxHorizontalUncertainty": "strike_deg",
        "originUncertainty/confidenceLevel": "confidence",
        "comment/text": "comment",
        **_AUTHOR,
    },
    "magnitude": {
        **{"mag/value": "magnitude", "mag/uncertainty": "error", "type": "magnitude_type"},
        **{"originID": "origin_id", "stationCount": "n_stations", **_AUTHOR},
    },
    "pick": {
        **{"phaseHint": "phase", "time/value": "time", "time/uncertainty": "time_error_s", "waveformID": "resource"},
        **{"backazimuth/value": "backazimuth_deg", "backazimuth/uncertainty": "backazimuth_error_deg"},
        **{"horizontalSlowness/value": "slowness_s_deg", "horizontalSlowness/uncertainty": "slowness_error_s_deg"},
        **{"onset": "onset", "polarity": "polarity", "evaluationStatus": "status", **_AUTHOR},
    },
    "arrival": {
        **{"pickID": "pick", "phase": "phase", "distance": "distance_deg", "azimuth": "azimuth_deg"},
        "timeResidual": "residual_s",
    },
    "amplitude": {
        **{"pickID": "pick", "genericAmplitude/value": "amplitude", "unit": "unit"},
        **{"period/value": "period_s", "snr": "snr"},
    },
}
_PARENTS = {"event": None, "arrival": "origin", **dict.fromkeys(("origin", "magnitude", "pick", "amplitude"), "event")}
_CODES = {"stationCode": "station", "networkCode": "network", "locationCode": "location", "channelCode": "channel"}
_LETTERS = {"impulsive": "i", "emergent": "e", "questionable": "q", "positive": "c", "negative": "d"}


def recognise(source: Source) -> bool:
    return any(re.search(r"<(\w{1,20}:)?quakeml\b", line) for line in source.head[:200])


def read(source: Source) -> Iterator[Chunk]:
    rows: dict[str, list[Row]] = defaultdict(list)
    last_line = 0
    for event, parts in _events(source):
        # Events are known by their line, and a file may have them all on one.
        last_line = event["line"] = max(event["line"], last_line + 1)
        _join(event, parts)
        rows["event"].append(event)
        for kind in ("origin", "magnitude", "pick"):
            rows[kind] += [row | {"event_line": last_line} for row in parts[kind]]
        if sum(map(len, rows.values())) >= _BATCH_ROWS:
            yield _chunk(source, rows)
            rows.clear()
    yield _chunk(source, rows)


def _events(source: Source) -> Iterator[tuple[Row, dict[str, list[Row]]]]:
    """Each event, with the rows of its elements by kind. An event that is cut off keeps its whole elements."""
    open_: list[tuple[str, Row, list[str]]] = []
    parts: dict[str, list[Row]] = defaultdict(list)
    for tag in tags(source):
        kind, row, path = open_[-1] if open_ else (None, {}, [])
        if tag.attributes is None:
            if path:
                if name := _PATHS[str(kind)].get("/".join(path)):
                    row.setdefault(name, tag.text.strip() or None)
                path.pop()
            elif kind == "event":
                yield open_.pop()[1], parts
                parts = defaultdict(list)
            elif kind:
                parts[kind].append(open_.pop()[1])
        elif tag.name in _PARENTS and _PARENTS[tag.name] == kind and not path:
            open_.append(
                (tag.name, {"id": tag.attributes.get("publicID", ""), "line": tag.line, "parent": row.get("id")}, [])
            )
        elif kind:
            path.append(tag.name)
            if path == ["waveformID"]:
                row |= {name: tag.attributes.get(attribute) for attribute, name in _CODES.items()}
    if open_:
        yield open_[0][1], parts


def _join(event: Row, parts: dict[str, list[Row]]) -> None:
    """Resolve an event's references: the preferred origin, and each pick's arrival and amplitude."""
    event["event_id"] = name_in(event["id"])
    for origin in parts["origin"]:
        origin |= {
            "origin_id": name_in(origin["id"]),
            "preferred": "1" if origin["id"] == event.get("preferred") else None,
        }
    for magnitude in parts["magnitude"]:
        magnitude["origin_id"] = name_in(magnitude.get("origin_id") or "")
    prime = next((origin["id"] for origin in parts["origin"] if origin["preferred"]), None)
    prime = prime or next((origin["id"] for origin in parts["origin"]), None)
    arrivals = {row.get("pick"): row for row in sorted(parts["arrival"], key=lambda row: row["parent"] == prime)}
    amplitudes = {row.get("pick"): row for row in parts["amplitude"] if row.get("unit") in (None, "m")}
    for pick in parts["pick"]:
        arrival, amplitude = arrivals.get(pick["id"], {}), amplitudes.get(pick["id"], {})
        pick |= {name: amplitude.get(name) for name in ("amplitude", "period_s", "snr")}
        if arrival.get("parent") == prime:
            pick |= {name: arrival.get(name) for name in ("distance_deg", "azimuth_deg", "residual_s")}
        pick |= {name: _LETTERS.get(pick.get(name) or "") for name in ("onset", "polarity")}
        pick |= {"phase": pick.get("phase") or arrival.get("phase"), "arrival_id": name_in(pick["id"])}
        if (pick.get("resource") or "").startswith(OURS):  # a code too long for `stationCode`
            pick["station"] = name_in(pick["resource"])
    for row in (*parts["origin"], *parts["magnitude"], *parts["pick"]):
        row["author"] = row.get("author") or row.get("agency")


def _fields(source: Source, rows: list[Row], kind: str, *more: str) -> tuple[Fields, np.ndarray]:
    names = list(dict.fromkeys([*more, *_PATHS[kind].values()]))
    return fields_of(source, rows, names, 2), np.array([row["event_line"] for row in rows], np.int64)


def _chunk(source: Source, rows: dict[str, list[Row]]) -> Chunk:
    events = fields_of(source, rows["event"], ["event_id", "region", "event_type"], 1)
    magnitudes, event_line = _fields(source, rows["magnitude"], "magnitude")
    return Chunk(
        events=events.table(**events.columns),
        origins=_origins(*_fields(source, rows["origin"], "origin", "origin_id", "time", "preferred")),
        magnitudes=magnitudes.table(
            event_line=event_line,
            magnitude=magnitudes.number("magnitude", required=True),
            n_stations=magnitudes.count("n_stations"),
            **magnitudes.uncertainties("error"),
            **magnitudes.texts("magnitude_type", "author", "origin_id"),
        ),
        picks=_picks(*_fields(source, rows["pick"], "pick", "station", "phase", *_JOINED, *_CODES.values())),
    )


def _origins(fields: Fields, event_line: np.ndarray) -> pa.Table:
    """Lengths are in metres. An ellipse of a stated confidence is scaled to 90%."""
    metres = fields.uncertainties("major", "minor", "depth_error")
    confidence = fields.number("confidence") / 100
    to_90 = np.sqrt(np.log(0.1) / np.log(1 - np.where((confidence > 0) & (confidence < 1), confidence, 0.9)))
    levels = [re.fullmatch(r"(?i)GT ?(\d+(?:\.\d+)?)", text or "") for text in fields.text("level").to_pylist()]
    depth_km = fields.number("depth") / 1000
    fields.refuse_value((depth_km < -12) | (depth_km > 1000), "depth", "is not within -12000 to 1000000 m")
    columns = {
        "time": fields.time("time", required=True),
        **fields.position(required=False),
        **fields.numbers("strike_deg", "rms_s", "gap_deg"),
        **fields.uncertainties("time_error_s"),
        **{name: fields.count(name) for name in ("n_used", "n_stations")},
    }
    return fields.table(
        **columns,
        **fields.texts("author", "origin_id", "comment"),
        event_line=event_line,
        prime=best_of_each(event_line, 4 * fields.good + 2 * fields.given("preferred") + fields.given("latitude")),
        depth_km=depth_km,
        depth_fixed=matches(fields.text("depth_type"), "^operator assigned$"),
        depth_error_km=metres["depth_error"] / 1000,
        smaj_km=metres["major"] / 1000 * to_90,
        smin_km=metres["minor"] / 1000 * to_90,
        gt_km=np.array([float(level[1]) if level else np.nan for level in levels]),
    )


_JOINED = ("amplitude", "period_s", "snr", "distance_deg", "azimuth_deg", "residual_s", "arrival_id")


def _picks(fields: Fields, event_line: np.ndarray) -> pa.Table:
    return fields.table(
        event_line=event_line,
        station=fields.text("station", required=True),
        time=fields.time("time", required=True),
        flagged=matches(fields.text("status"), "^rejected$"),
        amplitude_nm=fields.number("amplitude") * 1e9,
        **fields.numbers(
            "backazimuth_deg", "slowness_s_deg", "period_s", "snr", "distance_deg", "azimuth_deg", "residual_s"
        ),
        **fields.uncertainties("time_error_s", "backazimuth_error_deg", "slowness_error_s_deg"),
        **fields.texts("phase", "network", "location", "channel", "onset", "polarity", "author", "arrival_id"),
    )
