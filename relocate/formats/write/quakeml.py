"""QuakeML 1.2: the reported origins, magnitudes and picks, and the new origin with its arrivals."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import datetime
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from relocate import __version__
from relocate.catalog.amplitudes import NM_PER_UNIT
from relocate.catalog.schemas import COVARIANCE, DIRECTION_ERRORS, REJECTED
from relocate.formats.plumbing.chunk import ellipse_scale
from relocate.formats.plumbing.resource_ids import name_in, resource_id
from relocate.formats.write.batch import Batch, Event, Losses, Row, first_motion

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")
_CODE_LENGTH = 8
_ONSETS = {"i": "impulsive", "e": "emergent", "q": "questionable"}
_POLARITIES = {1: "positive", -1: "negative"}
_TYPES = {
    **dict.fromkeys(("ke", "se", "fe", "de", "earthquake"), "earthquake"),
    **dict.fromkeys(("kn", "sn", "nuclear explosion"), "nuclear explosion"),
    **dict.fromkeys(("kh", "sh", "chemical explosion"), "chemical explosion"),
    **dict.fromkeys(("km", "sm", "mining explosion"), "mining explosion"),
    **dict.fromkeys(("ki", "si", "induced or triggered event"), "induced or triggered event"),
    **dict.fromkeys(("kr", "sr", "rock burst"), "rock burst"),
    **dict.fromkeys(("kx", "sx"), "experimental explosion"),
    **{name: name for name in ("explosion", "quarry blast", "landslide")},
    "ls": "landslide",
}
_URI = re.compile(r"(smi|quakeml):\w[\w\-.*()~']{2,}/[\w\-.*()~'][\w\-.*()+?~'=,;#/&]*", re.ASCII)
_UNITS = ("m", "s", "m/s", "m/(s*s)", "m*s", "dimensionless")
_STATUSES = ("preliminary", "confirmed", "reviewed", "final", REJECTED)
_FIT = ("distance_deg", "azimuth_deg", "residual_s", "arrival_weight")
_REPORTED_DEPTH_TYPES = (
    *("from location", "from moment tensor inversion", "from modeling of broad-band P waveforms", "other"),
    *("constrained by depth phases", "constrained by direct phases", "constrained by depth and direct phases"),
    "operator assigned",
)
_DEPTH_TYPES = {"free": "from location", "prior": "other", "fixed": "operator assigned"}


class _Ids:
    """Resource identifiers that are unique in the file: the reported one where it is valid and free, or else ours."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def take(self, reported: str | None, kind: str, *names: object) -> str:
        name = reported if reported and _URI.fullmatch(reported) else resource_id(kind, *names)
        while name in self._taken:
            name = resource_id(kind, *names)
            names = ("again", *names)
        self._taken.add(name)
        return name


def _value(name: str, value: object, limit: int | None = None) -> str:
    if value is None:
        return ""
    text = f"{value:%Y-%m-%dT%H:%M:%S.%f}Z" if isinstance(value, datetime) else str(value)
    return f"<{name}>{escape(_NOT_XML.sub(' ', text)[:limit])}</{name}>"


def _group(name: str, *children: str, public_id: str | None = None) -> str:
    if public_id:
        return f"<{name} publicID={quoteattr(public_id)}>{''.join(children)}</{name}>\n"
    return f"<{name}>{''.join(children)}</{name}>" if any(children) else ""


def _quantity(name: str, value: object, error: float | None = None, confidence: int | None = None) -> str:
    stated = _value("uncertainty", error) + _value("confidenceLevel", None if error is None else confidence)
    return "" if value is None else _group(name, _value("value", value), stated)


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else round(value * factor, 9)


def _count(name: str, value: float | None) -> str:
    return _value(name, None if value is None else int(value))


def _author(row: Row) -> str:
    author = None if row["author"] == row.get("agency") else row["author"]
    return _group("creationInfo", _value("agencyID", row.get("agency"), 64), _value("author", author, 128))


def _assessed(row: Row, status: str | None) -> str:
    mode = _value("evaluationMode", row["mode"] if row["mode"] in ("manual", "automatic") else None)
    return mode + _value("evaluationStatus", status if status in _STATUSES else None)


def _type(reported: str | None, losses: Losses) -> str:
    if reported in (None, "uk") or reported in _TYPES:
        return _value("type", _TYPES.get(reported or ""))
    from obspy.core.event.header import EventType

    known = str(reported).lower() in EventType
    losses["events have a type that QuakeML does not know, and are written without it"] += not known
    return _value("type", str(reported).lower() if known else None)


def _ellipsoid(row: Row) -> str:
    """The rotation about the major axis takes the minor axis from the horizontal to its place."""
    if row.get("ellipsoid_major_km") is None or None in (values := [row[name] for name in COVARIANCE]):
        return ""
    covariance = np.zeros((4, 4))
    covariance[tuple(zip(*COVARIANCE.values(), strict=True))] = values
    east, north, down = np.linalg.eigh(covariance[:3, :3], "U")[1][:, 0]
    azimuth, plunge = np.radians([row["ellipsoid_azimuth_deg"], row["ellipsoid_plunge_deg"]])
    across = east * np.cos(azimuth) - north * np.sin(azimuth)
    under = down * np.cos(plunge) - (east * np.sin(azimuth) + north * np.cos(azimuth)) * np.sin(plunge)
    axes = {"semiMajorAxisLength": "major", "semiMinorAxisLength": "minor", "semiIntermediateAxisLength": "middle"}
    return _group(
        "confidenceEllipsoid",
        *(_value(tag, _times(row[f"ellipsoid_{axis}_km"], 1000)) for tag, axis in axes.items()),
        _value("majorAxisPlunge", row["ellipsoid_plunge_deg"]),
        _value("majorAxisAzimuth", row["ellipsoid_azimuth_deg"]),
        _value("majorAxisRotation", float(np.degrees(np.arctan2(under, across)) % 180)),
    )


def _origin(row: Row, public_id: str, *more: str, confidence: int | None = None) -> str:
    quality = _count("usedPhaseCount", row["n_used"]), _count("usedStationCount", row["n_stations"])
    level = None if row.get("gt_km") is None else f"GT{row['gt_km']:g}"
    # A reported ellipse is stored at 90%, and goes back to the confidence that it came with.
    stated = confidence or row.get("confidence_percent")
    to_metres = 1000 / float(ellipse_scale(stated or 90))
    depth_type = "fixed" if row.get("depth_fixed") else row.get("depth_type") or ""
    depth_type = row["depth_type"] if row["depth_type"] in _REPORTED_DEPTH_TYPES else _DEPTH_TYPES.get(depth_type)
    ellipse = (
        _value("minHorizontalUncertainty", _times(row["smin_km"], to_metres)),
        _value("maxHorizontalUncertainty", _times(row["smaj_km"], to_metres)),
        _value("azimuthMaxHorizontalUncertainty", row["strike_deg"]),
        _value("preferredDescription", "uncertainty ellipse"),
        _ellipsoid(row),
        _value("confidenceLevel", stated),
    )
    return _group(
        "origin",
        _quantity("time", row["time"], row["time_error_s"], confidence),
        _quantity("latitude", row["latitude"]),
        _quantity("longitude", row["longitude"]),
        _quantity("depth", _times(row["depth_km"], 1000), _times(row["depth_error_km"], 1000), confidence),
        _value("depthType", depth_type),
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


def _pick_time(row: Row) -> str:
    """An error that is only the mean of the lower and upper ones was not reported."""
    sides = [row[name] for name in ("time_lower_s", "time_upper_s") if row[name] is not None]
    error_s = None if sides and row["time_error_s"] == sum(sides) / len(sides) else row["time_error_s"]
    stated = _value("lowerUncertainty", row["time_lower_s"]), _value("upperUncertainty", row["time_upper_s"])
    return _group("time", _value("value", row["time"]), _value("uncertainty", error_s), *stated)


def _waveform_id(row: Row) -> str:
    """A station's code that is too long stands whole in the resource URI."""
    if row["station"] is None:
        return ""
    codes = {
        f"{name}Code": _NOT_XML.sub(" ", row[name] or "") for name in ("network", "station", "location", "channel")
    }
    attributes = " ".join(f"{name}={quoteattr(code[:_CODE_LENGTH])}" for name, code in codes.items())
    whole = resource_id("station", row["station"]) if len(row["station"]) > _CODE_LENGTH else ""
    return f"<waveformID {attributes}>{whole}</waveformID>"


def _pick(row: Row, has_arrivals: bool, losses: Losses) -> str:
    """Where the reported origin `has_arrivals`, they hold what QuakeML said of the pick's phase and use."""
    as_reported = has_arrivals and row["resource_id"] is not None
    if len(row["station"]) > _CODE_LENGTH:
        losses[f"readings have a station code of over {_CODE_LENGTH} characters, whole only in the resource URI"] += 1
    return _group(
        "pick",
        _pick_time(row),
        _waveform_id(row),
        _quantity("horizontalSlowness", row["slowness_s_deg"], row["slowness_error_s_deg"]),
        _quantity("backazimuth", row["backazimuth_deg"], row["backazimuth_error_deg"]),
        _value("onset", _ONSETS.get((row["onset"] or "").lower())),
        _value("phaseHint", row["phase_hint"] if as_reported else row["phase"]),
        _value("polarity", _POLARITIES.get(first_motion(row))),
        _assessed(row, REJECTED if row["flagged"] and not as_reported else row["status"]),
        _author(row),
        public_id=row["public_id"],
    )


def _amplitude(row: Row, pick_id: str | None) -> str:
    """QuakeML's only unit of length is the metre."""
    value, unit = row["amplitude"], row["unit"]
    if unit in NM_PER_UNIT:
        value, unit = value / (NM_PER_UNIT["m"] / NM_PER_UNIT[unit]), "m"
    return _group(
        "amplitude",
        _quantity("genericAmplitude", value),
        _value("type", row["amplitude_type"], 32),
        _value("unit", unit if unit is None or unit in _UNITS else "other"),
        _quantity("period", row["period_s"]),
        _value("snr", row["snr"]),
        _value("pickID", pick_id),
        _waveform_id(row),
        _value("magnitudeHint", row["magnitude_hint"] or row["station_magnitude_type"], 32),
        _group("creationInfo", _value("agencyID", row["agency"], 64)),
        public_id=row["public_id"],
    )


def _station_magnitude(row: Row, origin_id: str) -> str:
    return _group(
        "stationMagnitude",
        _value("originID", origin_id),
        _quantity("mag", row["station_magnitude"]),
        _value("type", row["station_magnitude_type"], 32),
        _value("amplitudeID", row["public_id"]),
        _waveform_id(row),
        public_id=row["size_id"],
    )


def _amplitudes(event: Event, origin_id: str | None, ids: _Ids) -> tuple[list[str], dict[str, list[str]]]:
    """The amplitudes with their station magnitudes; and what those contribute, by the id of the reported magnitude."""
    name = event.event["event_id"]
    pick_ids = {pick["pick_index"]: pick.get("public_id") for pick in event.picks}
    parts = []
    contributions = defaultdict(list)
    for number, row in enumerate(event.amplitudes):
        row["public_id"] = ids.take(row["resource_id"], "amplitude", name, number)
        parts.append(_amplitude(row, pick_ids.get(row["pick_index"])))
        if row["station_magnitude"] is None:
            continue
        row["size_id"] = ids.take(None, "stationmagnitude", name, number)
        parts.append(_station_magnitude(row, origin_id or resource_id("origin", name)))
        if row["magnitude_id"]:
            share = _value("stationMagnitudeID", row["size_id"]), _value("weight", row["weight"])
            contributions[row["magnitude_id"]].append(_group("stationMagnitudeContribution", *share))
    return parts, contributions


def _direction_weight(pick: Row, fit: Row, name: str, letter: str) -> float | None:
    """Whether our location used a direction; or, if `fit` is the pick itself, what the bulletin says of that."""
    if pick[name] is None:
        return None
    if fit is not pick:
        return float(fit.get(DIRECTION_ERRORS[name]) is not None)
    marks = pick["defining"]
    return None if not marks or marks[(place := "TAS".index(letter)) : place + 1] == "?" else float(letter in marks)


def _arrival(pick: Row, fit: Row, owner: str, weight: float | None) -> str:
    return _group(
        "arrival",
        _value("pickID", pick["public_id"]),
        _value("phase", fit["phase"] or ""),
        _value("timeCorrection", fit.get("correction_s") or None),
        _value("azimuth", fit["azimuth_deg"]),
        _value("distance", fit["distance_deg"]),
        _quantity("takeoffAngle", fit.get("takeoff_deg")),
        _value("timeResidual", fit["residual_s"]),
        _value("horizontalSlownessResidual", fit.get("slowness_residual_s_deg")),
        _value("backazimuthResidual", fit.get("backazimuth_residual_deg")),
        _value("timeWeight", weight),
        _value("horizontalSlownessWeight", _direction_weight(pick, fit, "slowness_s_deg", "S")),
        _value("backazimuthWeight", _direction_weight(pick, fit, "backazimuth_deg", "A")),
        public_id=resource_id("arrival", owner, pick["event_id"], pick["pick_index"]),
    )


def _reported_arrivals(picks: list[Row]) -> list[str]:
    """Those of the prime origin, if the bulletin says anything of them. A flagged pick has none, or no weight."""
    fitted = [any(pick[name] is not None for name in (*_FIT, "weight")) for pick in picks]
    if not any(fitted) and not any(pick["resource_id"] for pick in picks):
        return []
    arrivals = []
    for pick, has_fit in zip(picks, fitted, strict=True):
        weight = pick["weight"] if pick["arrival_weight"] is None else pick["arrival_weight"]
        if has_fit or not pick["flagged"]:
            arrivals.append(_arrival(pick, pick, "reported", 0 if pick["flagged"] else weight))
    return arrivals


def _event(event: Event, batch: Batch, losses: Losses, ids: _Ids) -> str:
    name = event.event["event_id"]
    parts = []
    preferred = None
    preferred_magnitude = None
    timed = [pick for pick in event.picks if pick["time"] is not None]
    kept = {row["pick_index"] for row in (*timed, *event.amplitudes)}
    losses["readings without a time or an amplitude are left out"] += len(event.picks) - len(kept - {None})
    for pick in timed:
        pick["public_id"] = ids.take(pick["resource_id"], "pick", name, pick["pick_index"])
    origin_ids: dict[str | None, str] = {}
    reported_arrivals: list[str] = []
    for number, row in enumerate(event.reported):
        if row["latitude"] is None:
            losses["reported origins without coordinates are left out"] += 1
            continue
        public_id = ids.take(row["resource_id"], "origin", name, number, row["origin_id"] or number)
        origin_ids.setdefault(row["origin_id"], public_id)
        if row["prime"]:
            preferred = public_id
            reported_arrivals = _reported_arrivals(timed)
        arrivals = reported_arrivals if row["prime"] else []
        parts.append(_origin(row, public_id, _assessed(row, row["status"]), _author(row), *arrivals))
    amplitudes, contributions = _amplitudes(event, preferred, ids)
    for number, row in enumerate(event.magnitudes):
        public_id = ids.take(row["resource_id"], "magnitude", name, number)
        preferred_magnitude = preferred_magnitude or (public_id if row["preferred"] else None)
        size = _quantity("mag", row["magnitude"], row["error"]), _value("type", row["magnitude_type"], 32)
        source = _value("originID", origin_ids.get(row["origin_id"])), _count("stationCount", row["n_stations"])
        shares = contributions.get(row["resource_id"], [])
        parts.append(_group("magnitude", *size, *source, _author(row), *shares, public_id=public_id))
    parts += [_pick(pick, bool(reported_arrivals), losses) for pick in timed]
    parts += amplitudes
    if event.origin:
        preferred = ids.take(None, "origin", name, batch.method)
        made = (
            _value("methodID", resource_id("method", batch.method)),
            _value("earthModelID", batch.model and resource_id("model", batch.model)),
            _author({"author": f"relocate {__version__}"}),
        )
        fitted = (pick for pick in timed if pick["arrival"].get("phase"))
        arrivals = [_arrival(pick, pick["arrival"], batch.method, pick["arrival"]["weight"]) for pick in fitted]
        parts.append(_origin(event.origin, preferred, *made, "\n", *arrivals, confidence=90))
        for row in event.new_magnitudes:
            public_id = ids.take(None, "magnitude", name, batch.method, row["magnitude_type"])
            preferred_magnitude = public_id if row["preferred"] else preferred_magnitude
            size = _quantity("mag", row["magnitude"], row["error"], 90), _value("type", row["magnitude_type"])
            source = _value("originID", preferred), _count("stationCount", row["n_stations"])
            parts.append(_group("magnitude", *size, *source, made[-1], public_id=public_id))
    own_id = event.event["resource_id"]
    return _group(
        "event",
        _value("preferredOriginID", preferred),
        _value("preferredMagnitudeID", preferred_magnitude),
        _type(event.event["event_type"], losses),
        _group("description", _value("text", event.event["region"])),
        "" if event.origin else _group("comment", _value("text", f"not located: {event.event['status']}")),
        "\n",
        *parts,
        public_id=ids.take(own_id if own_id and name_in(own_id) == name else None, "event", name),
    )


def write(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield '<q:quakeml xmlns="http://quakeml.org/xmlns/bed/1.2" xmlns:q="http://quakeml.org/xmlns/quakeml/1.2">\n'
    yield f'<eventParameters publicID="{resource_id("catalog")}">\n'
    ids = _Ids()
    for batch in batches:
        for event in batch:
            yield _event(event, batch, losses, ids)
    yield "</eventParameters>\n</q:quakeml>\n"
