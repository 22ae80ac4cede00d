"""Gather each event of QuakeML or SeisComP XML with its parts, whether it holds them or refers to them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from relocate.formats.bulletins import event_rows
from relocate.formats.bulletins.event_rows import PATHS, Parts, Row
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.source import Source
from relocate.formats.plumbing.xml_stream import tags

_BATCH_ROWS = 20_000
_PARENTS = {
    "event": (None,),
    "arrival": ("origin",),
    **dict.fromkeys(("magnitude", "stationMagnitude"), (None, "event", "origin")),
    "stationMagnitudeContribution": ("magnitude",),
    **dict.fromkeys(("origin", "pick", "amplitude"), (None, "event")),
}
_REFERENCES = ("originReference", "magnitudeReference")
_CODES = {"stationCode": "station", "networkCode": "network", "locationCode": "location", "channelCode": "channel"}


class Dialect(NamedTuple):
    #: What it adds to `PATHS`.
    paths: dict[str, dict[str, str]]
    lengths_per_km: float
    #: The units of amplitudes that are metres of ground motion.
    displacement_units: tuple[str | None, ...]


def ellipse_under(element: str) -> dict[str, str]:
    names = {"maxHorizontalUncertainty": "major", "minHorizontalUncertainty": "minor", "confidenceLevel": "confidence"}
    return {
        f"{element}/{tag}": name for tag, name in (names | {"azimuthMaxHorizontalUncertainty": "strike_deg"}).items()
    }


def read(source: Source, dialect: Dialect) -> Iterator[Chunk]:
    rows: Parts = defaultdict(list)
    last_line = 0
    for event, parts in _events(source, {kind: PATHS[kind] | dialect.paths.get(kind, {}) for kind in PATHS}):
        # Events are known by their line, and a file may have them all on one.
        last_line = event["line"] = max(event["line"], last_line + 1)
        event_rows.join(event, parts, dialect.displacement_units)
        rows["event"].append(event)
        for kind in ("origin", "magnitude", "pick", "amplitude"):
            rows[kind] += [row | {"event_line": last_line} for row in parts[kind]]
        if sum(map(len, rows.values())) >= _BATCH_ROWS:
            yield event_rows.chunk(source, rows, dialect.lengths_per_km)
            rows.clear()
    yield event_rows.chunk(source, rows, dialect.lengths_per_km)


def _events(source: Source, paths: dict[str, dict[str, str]]) -> Iterator[tuple[Row, Parts]]:
    """Each event, with the rows of its elements by kind. An event that is cut off keeps its whole elements."""
    open_: list[tuple[str, Row, list[str]]] = []
    parts: Parts = defaultdict(list)
    loose: Parts = defaultdict(list)
    n_whole = 0
    for tag in tags(source):
        kind, row, path = open_[-1] if open_ else (None, {}, [])
        if tag.attributes is None:
            if path:
                if name := paths[str(kind)].get("/".join(path)):
                    row.setdefault(name, tag.text.strip() or None)
                elif tag.name in _REFERENCES:
                    row.setdefault("references", []).append(tag.text.strip())
                path.pop()
            elif kind == "event":
                open_.pop()
                if not parts and ("references" in row or row.get("preferred")):
                    loose["event"].append(row)
                else:
                    n_whole += 1
                    yield row, parts
                parts = defaultdict(list)
            elif kind:
                (parts if open_[0][0] == "event" else loose)[kind].append(open_.pop()[1])
        elif kind in _PARENTS.get(tag.name, ()) and not path:
            own = {"id": tag.attributes.get("publicID", ""), "line": tag.line, "parent": row.get("id")}
            open_.append((tag.name, own, []))
        elif kind:
            path.append(tag.name)
            if path == ["waveformID"]:
                row |= {name: tag.attributes.get(attribute) for attribute, name in _CODES.items()}
    if open_ and open_[0][0] == "event":
        yield open_[0][1], parts
    yield from _referring_events(source, loose, has_events=bool(n_whole or loose["event"]))


def _referring_events(source: Source, loose: Parts, has_events: bool) -> Iterator[tuple[Row, Parts]]:
    """In a file without any event, as a locator writes it, each origin is one."""
    events = loose["event"]
    if not has_events and loose["origin"]:
        events = [{"id": row["id"], "line": row["line"], "preferred": row["id"]} for row in loose["origin"]]
        source.note("its origins belong to no event, so each is taken as an event of its own")
    origins, magnitudes, picks = (_by(loose[kind], "id") for kind in ("origin", "magnitude", "pick"))
    arrivals = _by(loose["arrival"], "parent")
    amplitudes = _by(loose["amplitude"], "pick")
    sizes = _by([row | {"origin_id": row.get("origin_id") or row["parent"]} for row in loose["magnitude"]], "origin_id")
    of_amplitude = _by(loose["stationMagnitude"], "of")
    contributions = _by(loose["stationMagnitudeContribution"], "parent")
    taken: set[str] = set()
    for event in events:
        named = dict.fromkeys([*event.get("references", ()), event.get("preferred"), event.get("preferred_magnitude")])
        parts: Parts = defaultdict(list, origin=[dict(row) for name in named for row in origins[name][:1]])
        found = (row for name in named for row in (*sizes[name], *magnitudes[name]) if name)
        parts["magnitude"] = [dict(rows[0]) for rows in _by(list(found), "id").values()]
        parts["arrival"] = [row for origin in parts["origin"] for row in arrivals[origin["id"]]]
        parts["pick"] = [dict(row) for name in _by(parts["arrival"], "pick") for row in picks[name][:1]]
        parts["amplitude"] = [row for pick in parts["pick"] for row in amplitudes[pick["id"]]]
        parts["stationMagnitude"] = [row for own in parts["amplitude"] for row in of_amplitude[own["id"]]]
        parts["stationMagnitudeContribution"] = [row for own in parts["magnitude"] for row in contributions[own["id"]]]
        if parts["arrival"] and not parts["pick"]:
            source.note("has arrivals whose picks are not in the file. Export the events with their picks")
        taken.update(row["id"] for row in (*parts["origin"], *parts["pick"]))
        yield event, parts
    for kind in ("origin", "pick"):
        if left := sum(row["id"] not in taken for row in loose[kind]):
            source.note(f"{left:,} {kind}s are unassociated with any event, and are left out")


def _by(rows: list[Row], name: str) -> dict[str | None, list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[row.get(name)].append(row)
    return groups
