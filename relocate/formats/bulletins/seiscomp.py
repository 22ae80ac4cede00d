"""SeisComP's XML of events. It follows QuakeML, with lengths in km and with picks and origins beside events."""

from __future__ import annotations

import re
from collections.abc import Iterator

from relocate.formats.bulletins import event_xml
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.source import Source

_DIALECT = event_xml.Dialect(
    {
        "origin": event_xml.ellipse_under("uncertainty"),
        "magnitude": {"magnitude/value": "magnitude", "magnitude/uncertainty": "error"},
        "arrival": {
            "weight": "arrival_weight",
            "timeUsed": "time_used",
            "backazimuthUsed": "backazimuth_used",
            "horizontalSlownessUsed": "slowness_used",
        },
        "amplitude": {"amplitude/value": "amplitude"},
    },
    lengths_per_km=1,
    displacement_units=("m",),
)


def recognise(source: Source) -> bool:
    return re.search(r"(?s)<(\w{1,20}:)?seiscomp\b.*<(\w{1,20}:)?EventParameters\b", "\n".join(source.head)) is not None


def read(source: Source) -> Iterator[Chunk]:
    return event_xml.read(source, _DIALECT)
