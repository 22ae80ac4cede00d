"""The sheets of an Excel workbook as CSV text, row for line, so that they pass the same checks as any table."""

from __future__ import annotations

import csv
import io
import warnings
from collections.abc import Iterator
from datetime import date, datetime, time
from typing import Any

from relocate.errors import RelocateError
from relocate.formats.plumbing.source import Source

#: Beyond what the file's size explains.
_MOST_CELLS = 5_000_000


def sheets(whole: Source) -> list[Source]:
    """The visible sheets that hold anything. A formula gives the value that was saved with it."""
    import openpyxl

    with whole.seekable() as stream, warnings.catch_warnings(action="ignore"):  # they concern styles
        try:
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            texts = {sheet.title: _csv(whole, sheet) for sheet in book.worksheets if sheet.sheet_state == "visible"}
        except RelocateError:
            raise
        except Exception as error:  # openpyxl raises whatever its parsers do
            raise RelocateError(f"{whole.name}: cannot be read as a workbook: {error}") from None
    found = [_source(whole, title, text) for title, text in texts.items() if text.strip(b",\n")]
    if not found:
        raise RelocateError(f"{whole.name}: the workbook is empty")
    return found


def _source(whole: Source, title: str, text: bytes) -> Source:
    spelling = whole.spelling and whole.spelling._replace(encoding=None)
    return Source(
        f"{whole.name}/{title}", lambda: io.BufferedReader(io.BytesIO(text)), len(text), whole.strict, spelling
    )


def _csv(whole: Source, sheet: Any) -> bytes:
    sheet.reset_dimensions()  # some programs state a wrong size
    rows = []
    size = 0
    for row in sheet.iter_rows():
        filled = len(row)
        while filled and row[filled - 1].value is None:  # a cell that has only a style may lie anywhere
            filled -= 1
        rows.append(list(_cells(row[:filled])))
        size += len(row) + 1
        if size > _MOST_CELLS + 20 * whole.stored_bytes:
            raise RelocateError(f"{whole.name}: the sheet {sheet.title} is nearly all empty cells. Save it as CSV")
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    text = io.StringIO()
    whole.limit_size(width * sum(map(bool, rows)))
    is_comment = [bool(row) and row[0].startswith("#") and not any(row[1:]) for row in rows]
    csv.writer(text, lineterminator="\n").writerows(
        ["# " + row[0][1:].replace(",", " ").replace('"', "")]
        if comment
        else row + [""] * (width - len(row) if row else 0)
        for row, comment in zip(rows, is_comment, strict=True)
    )
    return text.getvalue().encode(errors="replace")


def _cells(row: Any) -> Iterator[str]:
    for cell in row:
        value = cell.value
        if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
            value = value.date()
        if isinstance(value, date | time):
            yield value.isoformat()
        elif isinstance(value, float) and value.is_integer():
            yield str(int(value))
        else:
            yield "" if value is None else " ".join(str(value).split())
