"""Turn the elements of QuakeML and SeisComP XML into rows of the catalog."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pyarrow as pa

from relocate.catalog.schemas import REJECTED
from relocate.formats.plumbing.chunk import Chunk, best_of_each, ellipse_scale, time_errors
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.lines import matches
from relocate.formats.plumbing.resource_ids import OURS, name_in
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.xml_stream import fields_of

Row = dict[str, Any]

Parts = dict[str, list[Row]]

_ASSESSED = {"evaluationStatus": "status", "evaluationMode": "mode"}
_AUTHOR = {"creationInfo/author": "author", "creationInfo/agencyID": "agency"}
#: For each kind of element, the field that each path below it gives.
PATHS = {
    "event": {
        "description/text": "region",
        "type": "event_type",
        "preferredOriginID": "preferred",
        "preferredMagnitudeID": "preferred_magnitude",
    },
    "origin": {
        **{f"{name}/value": name for name in ("time", "latitude", "longitude", "depth")},
        **{"time/uncertainty": "time_error_s", "depth/uncertainty": "depth_error", "depthType": "depth_type"},
        **{"quality/usedPhaseCount": "n_used", "quality/usedStationCount": "n_stations"},
        **{"quality/standardError": "rms_s", "quality/azimuthalGap": "gap_deg", "quality/groundTruthLevel": "level"},
        **{"comment/text": "comment", "methodID": "method"},
        **_ASSESSED,
        **_AUTHOR,
    },
    "magnitude": {
        **{"type": "magnitude_type", "originID": "origin_id", "stationCount": "n_stations", **_AUTHOR},
    },
    "pick": {
        **{
            "phaseHint": "phase_hint",
            "time/value": "time",
            "time/uncertainty": "time_error_s",
            "waveformID": "resource",
        },
        **{"backazimuth/value": "backazimuth_deg", "backazimuth/uncertainty": "backazimuth_error_deg"},
        **{"horizontalSlowness/value": "slowness_s_deg", "horizontalSlowness/uncertainty": "slowness_error_s_deg"},
        **{"onset": "onset", "polarity": "polarity", **_ASSESSED, **_AUTHOR},
        **{"time/lowerUncertainty": "time_lower_s", "time/upperUncertainty": "time_upper_s"},
    },
    "arrival": {
        **{"pickID": "pick", "phase": "phase", "distance": "distance_deg", "azimuth": "azimuth_deg"},
        "timeResidual": "residual_s",
    },
    "amplitude": {
        **{"pickID": "pick", "unit": "unit", "type": "amplitude_type"},
        **{"period/value": "period_s", "snr": "snr", "evaluationStatus": "status"},
        **{"magnitudeHint": "magnitude_hint", "waveformID": "resource", "creationInfo/agencyID": "agency"},
    },
    "stationMagnitudeContribution": {"stationMagnitudeID": "of", "weight": "weight"},
    "stationMagnitude": {
        **{
            "amplitudeID": "of",
            "type": "station_magnitude_type",
            "originID": "origin",
            "creationInfo/agencyID": "agency",
        },
        **dict.fromkeys(("mag/value", "magnitude/value"), "station_magnitude"),
    },
}
_LETTERS = {"impulsive": "i", "emergent": "e", "questionable": "q", "positive": "c", "negative": "d"}


_CODES = ("station", "network", "location", "channel")
_SIZED = ("station_magnitude", "station_magnitude_type", "weight", "magnitude_id")
_FITTED = ("distance_deg", "azimuth_deg", "residual_s", "arrival_weight")
_JOINED = ("amplitude", "period_s", "snr", *_FITTED, "arrival_id", "unused", "defining")


def join(event: Row, parts: Parts, displacement_units: tuple[str | None, ...]) -> None:
    """Resolve an event's references: the preferred origin and magnitude, and each pick's arrival and amplitude."""
    event["event_id"] = name_in(event["id"])
    for origin in parts["origin"]:
        origin |= {"origin_id": name_in(origin["id"]), "preferred": _mark(origin["id"] == event.get("preferred"))}
    for magnitude in parts["magnitude"]:
        magnitude["origin_id"] = name_in(magnitude.get("origin_id") or "")
        magnitude["preferred"] = _mark(magnitude["id"] == event.get("preferred_magnitude"))
    ranked = sorted(parts["origin"], key=lambda row: (not row["preferred"], row.get("status") == REJECTED))
    prime = ranked[0]["id"] if ranked else None
    arrivals = {row.get("pick"): row for row in sorted(parts["arrival"], key=lambda row: row["parent"] == prime)}
    amplitudes = {row.get("pick"): row for row in parts["amplitude"] if row.get("unit") in displacement_units}
    used = _used_picks(ranked, parts)
    for pick in parts["pick"]:
        arrival = arrivals.get(pick["id"], {})
        amplitude = amplitudes.get(pick["id"], {})
        pick |= {name: amplitude.get(name) for name in ("amplitude", "period_s", "snr")}
        if arrival.get("parent") == prime:
            pick |= {name: arrival.get(name) for name in _FITTED}
            pick["defining"] = _defining(arrival)
        pick |= {name: _LETTERS.get(pick.get(name) or "") for name in ("onset", "polarity")}
        pick |= {"phase": arrival.get("phase") or pick.get("phase_hint"), "arrival_id": name_in(pick["id"])}
        pick["unused"] = _mark(bool(used) and pick["id"] not in used)
    for row in (*parts["pick"], *parts["amplitude"]):
        if (row.get("resource") or "").startswith(OURS):  # a code too long for `stationCode`
            row["station"] = name_in(row["resource"])
    for row in (event, *parts["origin"], *parts["magnitude"], *parts["pick"]):
        row |= {"author": row.get("author") or row.get("agency"), "resource_id": row["id"]}
    parts["amplitude"] = _joined_amplitudes(parts, prime)


def _joined_amplitudes(parts: Parts, prime: str | None) -> list[Row]:
    """Each with its station magnitude, and that one's weight. Of several, one that the agency used counts, and then
    one of the prime origin."""
    picks = {row["id"]: row for row in parts["pick"]}
    contributions = sorted(parts["stationMagnitudeContribution"], key=lambda row: not _says_no(row.get("weight")))
    weights = {row.get("of"): {"weight": row.get("weight"), "magnitude_id": row["parent"]} for row in contributions}
    sizes = sorted(
        (row | weights.get(row["id"], {}) for row in parts["stationMagnitude"]),
        key=lambda row: ("magnitude_id" in row, prime in (row.get("origin"), row["parent"])),
    )
    by_amplitude = {row.get("of"): row for row in sizes}
    amplitudes = [row for row in parts["amplitude"] if row.get("amplitude") and row.get("status") != REJECTED]
    for amplitude in amplitudes:
        pick = picks.get(amplitude.get("pick"), {})
        size = by_amplitude.get(amplitude["id"], {})
        if not amplitude.get("station"):
            amplitude |= {name: (pick or size).get(name) for name in _CODES}
        amplitude["amplitude_type"] = amplitude.get("amplitude_type") or pick.get("phase")
        amplitude["agency"] = amplitude.get("agency") or size.get("agency") or pick.get("agency")
        amplitude |= {name: size.get(name) for name in _SIZED} | {"resource_id": amplitude["id"]}
    return amplitudes


def _mark(condition: bool) -> str | None:
    return "1" if condition else None


def _says_no(text: str | None) -> bool:
    """Whether a weight is zero, or a flag false."""
    return re.fullmatch(r"(?i)false|[-+]?(0+\.?0*|\.0+)(e.*)?", text or "") is not None


def _has_weight(arrival: Row) -> bool:
    return not (_says_no(arrival.get("arrival_weight")) or _says_no(arrival.get("time_used")))


def _defining(arrival: Row) -> str | None:
    """ISF's letters for a used time, back azimuth and slowness, with `?` where the arrival does not say."""
    marks = {"A": arrival.get("backazimuth_used"), "S": arrival.get("slowness_used")}
    if not any(marks.values()):
        return None
    letters = ["?" if mark is None else "_" if _says_no(mark) else letter for letter, mark in marks.items()]
    return "".join(["T" if _has_weight(arrival) else "_", *letters])


def _used_picks(ranked: list[Row], parts: Parts) -> set[str]:
    """Those that have weight in the prime origin. An origin that uses none says nothing of them.

    Nor does one of ours, which also leaves out what it had no station for: the origin before it decides.
    """
    theirs = [origin["id"] for origin in ranked if not (origin.get("method") or "").startswith(OURS)]
    if ranked and ranked[0]["id"] not in theirs:
        theirs = [name for name in theirs if any(row["parent"] == name for row in parts["arrival"])]
    return {row.get("pick", "") for row in parts["arrival"] if row["parent"] in theirs[:1] and _has_weight(row)} & {
        pick["id"] for pick in parts["pick"]
    }


def _fields(source: Source, rows: list[Row], kind: str, *more: str) -> tuple[Fields, np.ndarray]:
    names = list(dict.fromkeys([*more, *PATHS[kind].values(), "resource_id"]))
    return fields_of(source, rows, names, 2), np.array([row["event_line"] for row in rows], np.int64)


def chunk(source: Source, rows: Parts, lengths_per_km: float) -> Chunk:
    """From rows that were joined, and given their `event_line`."""
    events = fields_of(source, rows["event"], ["event_id", "region", "event_type", "resource_id"], 1)
    magnitudes, event_line = _fields(source, rows["magnitude"], "magnitude", "magnitude", "error", "preferred")
    ellipse = ("major", "minor", "strike_deg", "confidence")
    origins = _fields(source, rows["origin"], "origin", "origin_id", "time", "preferred", *ellipse)
    return Chunk(
        events=events.table(**events.columns),
        origins=_origins(*origins, lengths_per_km),
        magnitudes=magnitudes.table(
            event_line=event_line,
            magnitude=magnitudes.number("magnitude", required=True),
            n_stations=magnitudes.count("n_stations"),
            preferred=magnitudes.given("preferred"),
            **magnitudes.uncertainties("error"),
            **magnitudes.texts("magnitude_type", "author", "origin_id", "agency", "resource_id"),
        ),
        picks=_picks(*_fields(source, rows["pick"], "pick", "station", "phase", *_JOINED, *_CODES)),
        amplitudes=_amplitudes(*_fields(source, rows["amplitude"], "amplitude", "amplitude", *_CODES, *_SIZED)),
    )


def _amplitudes(fields: Fields, event_line: np.ndarray) -> pa.Table:
    return fields.table(
        event_line=event_line,
        **fields.texts(*_CODES, "amplitude_type", "unit", "station_magnitude_type", "magnitude_hint"),
        **fields.texts("agency", "resource_id", "magnitude_id"),
        **fields.numbers("amplitude", "period_s", "snr", "station_magnitude", "weight"),
        pick_id=fields.text("pick"),
    )


def _origins(fields: Fields, event_line: np.ndarray, per_km: float) -> pa.Table:
    """An ellipse of a stated confidence is scaled to 90%."""
    lengths = fields.uncertainties("major", "minor", "depth_error")
    confidence = fields.number("confidence")
    confidence = np.where((confidence > 0) & (confidence < 100), confidence, np.nan)
    to_90 = np.nan_to_num(ellipse_scale(confidence), nan=1)
    levels = [re.fullmatch(r"(?i)GT ?(\d+(?:\.\d+)?)", text or "") for text in fields.text("level").to_pylist()]
    depth_km = fields.number("depth") / per_km
    fields.refuse_value(
        (depth_km < -12) | (depth_km > 1000),
        "depth",
        f"is not within {-12 * per_km:.0f} to {1000 * per_km:.0f} {'km' if per_km == 1 else 'm'}",
    )
    accepted = ~matches(fields.text("status"), f"^{REJECTED}$")
    columns = {
        "time": fields.time("time", required=True),
        **fields.position(required=False),
        **fields.numbers("strike_deg", "rms_s", "gap_deg"),
        **fields.uncertainties("time_error_s"),
        **{name: fields.count(name) for name in ("n_used", "n_stations")},
    }
    return fields.table(
        **columns,
        **fields.texts("author", "origin_id", "comment", "status", "mode", "depth_type", "agency", "resource_id"),
        confidence_percent=confidence,
        event_line=event_line,
        prime=best_of_each(
            event_line, 8 * fields.good + 4 * fields.given("preferred") + 2 * accepted + fields.given("latitude")
        ),
        depth_km=depth_km,
        depth_fixed=matches(fields.text("depth_type"), "^operator assigned$"),
        depth_error_km=lengths["depth_error"] / per_km,
        smaj_km=lengths["major"] / per_km * to_90,
        smin_km=lengths["minor"] / per_km * to_90,
        gt_km=np.array([float(level[1]) if level else np.nan for level in levels]),
    )


def _picks(fields: Fields, event_line: np.ndarray) -> pa.Table:
    return fields.table(
        event_line=event_line,
        station=fields.text("station", required=True),
        time=fields.time("time", required=True),
        flagged=matches(fields.text("status"), f"^{REJECTED}$") | fields.given("unused"),
        amplitude_nm=fields.number("amplitude") * 1e9,
        **fields.numbers(
            "backazimuth_deg",
            "slowness_s_deg",
            "period_s",
            "snr",
            "distance_deg",
            "azimuth_deg",
            "residual_s",
            "arrival_weight",
        ),
        **time_errors(fields),
        **fields.texts("status", "mode", "phase_hint", "defining", "agency", "resource_id"),
        **fields.uncertainties("backazimuth_error_deg", "slowness_error_s_deg"),
        **fields.texts("phase", "network", "location", "channel", "onset", "polarity", "author", "arrival_id"),
    )
