"""What the services' replies hold, and whether they are whole."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass, field
from xml.etree import ElementTree


@dataclass
class Events:
    """Of a QuakeML document."""

    event_ids: list[str] = field(default_factory=list)
    #: The network and station of each pick.
    stations: set[tuple[str, str]] = field(default_factory=set)

    @classmethod
    def of(cls, content: bytes) -> Events | None:
        """None if it is not a whole one."""
        found = cls()
        name = ""
        try:
            for _, element in ElementTree.iterparse(io.BytesIO(content)):
                name = element.tag.rpartition("}")[2]
                if name == "pick":
                    for stream in element.iterfind("{*}waveformID"):
                        found.stations.add((stream.get("networkCode", ""), stream.get("stationCode", "")))
                elif name == "event":
                    found.event_ids.append(_event_id(element.get("publicID", "")))
                    element.clear()
        except ElementTree.ParseError:
            return None
        return found if name == "quakeml" else None


def _event_id(public_id: str) -> str:
    named = re.search(r"(?i)\bev(?:ent)?_?id=([^&;]+)", public_id)
    return named[1] if named else public_id.rpartition("/")[2]


def is_quakeml(content: bytes) -> bool:
    return Events.of(content) is not None


def station_codes(content: bytes) -> set[str] | None:
    """Those of a StationXML document, or None if it is not a whole one."""
    try:
        root = ElementTree.fromstring(content)
    except ElementTree.ParseError:
        return None
    if not root.tag.endswith("FDSNStationXML"):
        return None
    return {station.get("code", "") for station in root.iterfind("{*}Network/{*}Station")}


def is_stationxml(content: bytes) -> bool:
    """The service's text would be shorter, but nothing shows where it has been cut off."""
    return station_codes(content) is not None
