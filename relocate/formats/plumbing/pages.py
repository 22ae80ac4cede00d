"""Bulletins inside a web page, as a browser saves a search result."""

from __future__ import annotations

import html
import re
from collections.abc import Iterator

import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing.lines import Lines
from relocate.formats.plumbing.source import Source

_TAG = r"</?[A-Za-z!][^<>]*>"


def head(source: Source) -> list[str]:
    """`source.head`, without tags if it is a page."""
    return [re.sub(_TAG, "", line) for line in source.head] if _is_page(source) else source.head


def blocks(source: Source) -> Iterator[Lines]:
    """`source.blocks`, as plain text if it is a page."""
    return map(_untagged, source.blocks()) if _is_page(source) else source.blocks()


def _is_page(source: Source) -> bool:
    return re.search(r"<(pre|html)[\s>]", "\n".join(source.head), re.IGNORECASE) is not None


def _untagged(lines: Lines) -> Lines:
    text = pc.replace_substring_regex(lines.text, _TAG, "").to_pylist()
    return Lines(lines.numbers, pa.array([html.unescape(line).replace("\xa0", " ") for line in text], pa.string()))
