"""A list of events: a table with a column `event_id`, or one id on each line."""

from __future__ import annotations

from pathlib import Path

from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.archives import sources
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Spelling


def read_event_ids(path: Path, spelling: Spelling | None = None) -> list[str]:
    ids: list[str] = []
    for source in sources(path, True, spelling):
        if delimited.find_header(source, ("event_id",)):
            blocks = list(delimited.rows(source, ("event_id",), own_columns=False))
        else:
            blocks = [Fields.words(source, own[own.matching(r"^\s*[^#\s]")], ("event_id",)) for own in source.blocks()]
        for fields in blocks:
            fields.refuse(fields.given("surplus"), "expected one id on a line, or a header with the column event_id")
            ids += fields.table(event_id=fields.text("event_id", required=True))["event_id"].to_pylist()
    return [name for name in ids if name != "event_id"]
