"""Read XML as a stream of elements, within limits, resolving no entities."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, NoReturn
from xml.parsers import expat

import numpy as np
import pyarrow as pa

from relocate.errors import RelocateError
from relocate.formats.plumbing.fields import Fields, trimmed
from relocate.formats.plumbing.lines import Lines
from relocate.formats.plumbing.source import MAX_LINE_BYTES, Source

MAX_NESTING = 100


class Tag(NamedTuple):
    """The start of an element, with its attributes, or its end, with its text. Names have no namespace prefix."""

    name: str
    line: int
    attributes: dict[str, str] | None
    text: str = ""


def tags(source: Source) -> Iterator[Tag]:
    """A file that is cut off gives what it has, and a rejected last line."""
    parser = expat.ParserCreate()
    depth = 0
    unparsed = 0
    found: list[Tag] = []
    text: list[str] = []

    def refuse(reason: str) -> NoReturn:
        raise RelocateError(f"{source.name}, line {parser.CurrentLineNumber}: {reason}")

    def note(tag: str, attributes: dict[str, str] | None = None) -> None:
        nonlocal depth, unparsed
        depth = depth + (-1 if attributes is None else 1)
        unparsed = 0
        if depth > MAX_NESTING:
            refuse(f"elements are nested deeper than the limit of {MAX_NESTING}")
        found.append(Tag(tag.rpartition(":")[2], parser.CurrentLineNumber, attributes, "".join(text)))
        text.clear()

    parser.StartElementHandler = parser.EndElementHandler = note
    parser.CharacterDataHandler = text.append
    parser.StartDoctypeDeclHandler = lambda *_: refuse("has a DOCTYPE, and no entities are resolved")
    begun = False
    for piece in source.texts():
        unparsed += len(piece)
        if unparsed > MAX_LINE_BYTES:
            refuse(f"a tag or text is longer than the limit of {MAX_LINE_BYTES} bytes")
        if not begun:  # the ISC puts blank lines before the declaration, where XML allows none
            blank = len(piece) - len(piece.lstrip())
            declared = piece.startswith("<?xml", blank) and (end := piece.find("?>")) > 0
            begun = blank < len(piece)
            piece = piece[:blank] + piece[end + 2 :] if declared else piece
        try:
            parser.Parse(piece)
        except expat.ExpatError as error:
            refuse(f"is not well-formed XML: {expat.ErrorString(error.code)}")
        yield from found
        found.clear()
    try:
        parser.Parse("", True)
    except expat.ExpatError:
        source.reject(parser.CurrentLineNumber, "the XML ends early: the file is cut off", "")


def fields_of(source: Source, rows: Sequence[dict[str, Any]], names: Sequence[str], shown: int) -> Fields:
    """Rows of text, each with its `line`. A rejected row is shown by its first `shown` fields."""
    labels = [".".join(row.get(name) or "" for name in names[:shown]) for row in rows]
    lines = Lines(np.array([row["line"] for row in rows], np.int64), pa.array(labels, pa.string()))
    return Fields(
        source, lines, {name: trimmed(pa.array([row.get(name) for row in rows], pa.string())) for name in names}
    )
