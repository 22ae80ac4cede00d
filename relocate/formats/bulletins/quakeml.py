"""QuakeML 1.2, read as a stream, one event at a time; also its real-time form, whose events refer to their parts."""

from __future__ import annotations

import re
from collections.abc import Iterator

from relocate.formats.bulletins import event_xml
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.source import Source

_DIALECT = event_xml.Dialect(
    {
        "origin": event_xml.ellipse_under("originUncertainty"),
        "magnitude": {"mag/value": "magnitude", "mag/uncertainty": "error"},
        "arrival": {
            "timeWeight": "arrival_weight",
            "backazimuthWeight": "backazimuth_used",
            "horizontalSlownessWeight": "slowness_used",
        },
        "amplitude": {"genericAmplitude/value": "amplitude"},
    },
    lengths_per_km=1000,
    displacement_units=("m", None),
)


def recognise(source: Source) -> bool:
    return any(re.search(r"<(\w{1,20}:)?quakeml\b", line) for line in source.head[:200])


def read(source: Source) -> Iterator[Chunk]:
    return event_xml.read(source, _DIALECT)
