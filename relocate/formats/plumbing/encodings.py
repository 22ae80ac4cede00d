"""Tell the encoding of bytes, and split them into lines of text."""

from __future__ import annotations

import codecs
import re
import unicodedata
from contextlib import suppress

import pyarrow as pa
import pyarrow.compute as pc

from relocate.formats.plumbing.lines import matches

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


def wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, low, high in (("utf-16-le", start[0::2], start[1::2]), ("utf-16-be", start[1::2], start[0::2])):
        if high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    return None


def declared_encoding(start: bytes) -> str | None:
    """Unicode is left to be recognised from the bytes: a file that was saved again often misstates it."""
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start):
        with suppress(LookupError):
            "".encode(name := codecs.lookup(declared[1].decode()).name)  # refuses codecs that are not for text
            return None if name.startswith("utf") else name
    return None


def first_not_utf8(data: bytes) -> int | None:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return data.count(b"\n", 0, error.start) + 1
    return None


def decode(line: bytes | bytearray) -> str:
    """UTF-8, with any other byte from the Western code page of Windows, which extends Latin-1."""
    return line.decode(errors="surrogateescape").translate(STRAY_BYTES)


def split_lines(data: bytes) -> pa.Array:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a").removesuffix(b"\n").replace(codecs.BOM_UTF8, b"")
    lines = pc.split_pattern(pa.array([data], pa.binary()), b"\n").flatten()
    if data.isascii():
        return lines.view(pa.string())
    try:
        text = lines.cast(pa.string())
    except pa.ArrowInvalid:
        text = pa.array([decode(line) for line in lines.to_pylist()], pa.string())
    if (accented := matches(text, r"\p{Mn}")).any():
        composed = [unicodedata.normalize("NFC", line) for line in text.filter(accented).to_pylist()]
        text = pc.replace_with_mask(text, pa.array(accented), pa.array(composed, pa.string()))
    return pc.replace_substring_regex(text, "[\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]", " ")
