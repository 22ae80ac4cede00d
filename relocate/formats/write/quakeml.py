"""QuakeML 1.2: the reported origins, magnitudes and picks, and the new origin with its arrivals."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from datetime import datetime
from xml.sax.saxutils import escape, quoteattr

from relocate import __version__
from relocate.formats.plumbing.resource_ids import resource_id
from relocate.formats.write.batch import Batch, Event, Losses, Row

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_CODE_LENGTH = 8
_ONSETS = {"i": "impulsive", "e": "emergent", "q": "questionable"}
_POLARITIES = {**dict.fromkeys("cu+", "positive"), **dict.fromkeys("d-", "negative")}
_TYPES = {
    **dict.fromkeys(("ke", "se", "fe", "de", "earthquake"), "earthquake"),
    **dict.fromkeys(("kn", "sn", "nuclear explosion"), "nuclear explosion"),
    **dict.fromkeys(("kh", "sh", "chemical explosion"), "chemical explosion"),
    **dict.fromkeys(("km", "sm", "mining explosion"), "mining explosion"),
    **dict.fromkeys(("ki", "si", "induced or triggered event"), "induced or triggered event"),
    **dict.fromkeys(("kr", "sr", "rock burst"), "rock burst"),
    **{name: name for name in ("explosion", "quarry blast", "landslide")},
}
_DEPTH_TYPES = {"free": "from location", "prior": "other", "fixed": "operator assigned"}


def _value(name: str, value: object, limit: int | None = None) -> str:
    if value is None:
        return ""
    text = f"{value:%Y-%m-%dT%H:%M:%S.%f}Z" if isinstance(value, datetime) else str(value)
    return f"<{name}>{escape(_NOT_XML.sub(' ', text)[:limit])}</{name}>"


def _group(name: str, *children: str, public_id: str | None = None) -> str:
    if public_id:
        return f'<{name} publicID="{public_id}">{"".join(children)}</{name}>\n'
    return f"<{name}>{''.join(children)}</{name}>" if any(children) else ""


def _quantity(name: str, value: object, error: float | None = None, confidence: int | None = None) -> str:
    stated = _value("uncertainty", error) + _value("confidenceLevel", None if error is None else confidence)
    return "" if value is None else _group(name, _value("value", value), stated)


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else value * factor


def _count(name: str, value: float | None) -> str:
    return _value(name, None if value is None else int(value))


def _author(row: Row) -> str:
    return _group("creationInfo", _value("author", row["author"], 128))


def _origin(row: Row, public_id: str, *more: str, confidence: int | None = None) -> str:
    quality = _count("usedPhaseCount", row["n_used"]), _count("usedStationCount", row["n_stations"])
    level = None if row.get("gt_km") is None else f"GT{row['gt_km']:g}"
    ellipse = (
        _value("minHorizontalUncertainty", _times(row["smin_km"], 1000)),
        _value("maxHorizontalUncertainty", _times(row["smaj_km"], 1000)),
        _value("azimuthMaxHorizontalUncertainty", row["strike_deg"]),
        _value("preferredDescription", "uncertainty ellipse"),
        _value("confidenceLevel", 90),
    )
    return _group(
        "origin",
        _quantity("time", row["time"], row["time_error_s"], confidence),
        _quantity("latitude", row["latitude"]),
        _quantity("longitude", row["longitude"]),
        _quantity("depth", _times(row["depth_km"], 1000), _times(row["depth_error_km"], 1000), confidence),
        _value("depthType", _DEPTH_TYPES.get("fixed" if row.get("depth_fixed") else row.get("depth_type") or "")),
        _group(
            "quality",
            *quality,
            _value("standardError", row["rms_s"]),
            _value("azimuthalGap", row["gap_deg"]),
            _value("secondaryAzimuthalGap", row.get("secondary_gap_deg")),
            _value("groundTruthLevel", level),
        ),
        _group("originUncertainty", *ellipse) if row["smaj_km"] is not None else "",
        _group("comment", _value("text", row.get("comment") or row.get("note"))),
        *more,
        public_id=public_id,
    )


def _pick(row: Row, losses: Losses) -> str:
    names = row["event_id"], row["pick_index"]
    codes = {
        f"{name}Code": _NOT_XML.sub(" ", row[name] or "") for name in ("network", "station", "location", "channel")
    }
    attributes = " ".join(f"{name}={quoteattr(code[:_CODE_LENGTH])}" for name, code in codes.items())
    whole = ""
    if len(row["station"]) > _CODE_LENGTH:
        losses[f"readings have a station code of over {_CODE_LENGTH} characters, whole only in the resource URI"] += 1
        whole = resource_id("station", row["station"])
    pick = _group(
        "pick",
        _quantity("time", row["time"], row["time_error_s"]),
        f"<waveformID {attributes}>{whole}</waveformID>",
        _quantity("horizontalSlowness", row["slowness_s_deg"], row["slowness_error_s_deg"]),
        _quantity("backazimuth", row["backazimuth_deg"], row["backazimuth_error_deg"]),
        _value("onset", _ONSETS.get((row["onset"] or "").lower())),
        _value("phaseHint", row["phase"]),
        _value("polarity", _POLARITIES.get((row["polarity"] or "").lower())),
        _value("evaluationStatus", "rejected" if row["flagged"] else None),
        _author(row),
        public_id=resource_id("pick", *names),
    )
    if row["amplitude_nm"] is None:
        return pick
    measured = _quantity("genericAmplitude", row["amplitude_nm"] / 1e9), _quantity("period", row["period_s"])
    link = _value("unit", "m"), _value("snr", row["snr"]), _value("pickID", resource_id("pick", *names))
    return pick + _group("amplitude", *measured, *link, public_id=resource_id("amplitude", *names))


def _arrival(row: Row, method: str) -> str:
    names = row["event_id"], row["pick_index"]
    return _group(
        "arrival",
        _value("pickID", resource_id("pick", *names)),
        _value("phase", row["phase"]),
        _value("timeCorrection", row["correction_s"] or None),
        _value("azimuth", row["azimuth_deg"]),
        _value("distance", row["distance_deg"]),
        _value("timeResidual", row["residual_s"]),
        _value("horizontalSlownessResidual", row["slowness_residual_s_deg"]),
        _value("backazimuthResidual", row["backazimuth_residual_deg"]),
        _value("timeWeight", row["weight"]),
        public_id=resource_id("arrival", method, *names),
    )


def _event(event: Event, method: str, losses: Losses) -> str:
    name, parts, preferred = event.event["event_id"], [], None
    origin_ids: dict[str | None, str] = {}
    for number, row in enumerate(event.reported):
        if row["latitude"] is None:
            losses["reported origins without coordinates are left out"] += 1
            continue
        public_id = resource_id("origin", name, number, row["origin_id"] or number)
        origin_ids.setdefault(row["origin_id"], public_id)
        preferred = public_id if row["prime"] else preferred
        parts.append(_origin(row, public_id, _author(row)))
    for number, row in enumerate(event.magnitudes):
        size = _quantity("mag", row["magnitude"], row["error"]), _value("type", row["magnitude_type"], 32)
        source = _value("originID", origin_ids.get(row["origin_id"])), _count("stationCount", row["n_stations"])
        parts.append(
            _group("magnitude", *size, *source, _author(row), public_id=resource_id("magnitude", name, number))
        )
    timed = [pick for pick in event.picks if pick["time"] is not None]
    losses["readings without a time are left out"] += len(event.picks) - len(timed)
    parts += [_pick(pick, losses) for pick in timed]
    if event.origin:
        preferred = resource_id("origin", name, method)
        made = _value("methodID", resource_id("method", method)), _author({"author": f"relocate {__version__}"})
        arrivals = (_arrival(pick["arrival"], method) for pick in timed if pick["arrival"].get("phase"))
        parts.append(_origin(event.origin, preferred, *made, "\n", *arrivals, confidence=90))
    return _group(
        "event",
        _value("preferredOriginID", preferred),
        _value("type", _TYPES.get(event.event["event_type"])),
        _group("description", _value("text", event.event["region"])),
        "" if event.origin else _group("comment", _value("text", f"not located: {event.event['status']}")),
        "\n",
        *parts,
        public_id=resource_id("event", name),
    )


def write(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n'
    yield f'<eventParameters publicID="{resource_id("catalog")}">\n'
    for batch in batches:
        for event in batch:
            yield _event(event, batch.method, losses)
    yield "</eventParameters>\n</q:quakeml>\n"
