"""Turn a file into numbered lines, whatever its compression, encoding and line ends, a bounded block at a time."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import logging
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

from relocate.catalog.grid import Grid
from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.formats.plumbing.encodings import (
    STRAY_BYTES,
    declared_encoding,
    decode,
    first_not_utf8,
    split_lines,
    wide_encoding,
)
from relocate.formats.plumbing.lines import IDLE, Lines

log = logging.getLogger(__name__)

BLOCK_BYTES = 4 * 2**20
MAX_LINE_BYTES = 2**20
#: Of what must be in memory at once: one event, or a file of a small format.
MAX_HELD_LINES = 2_000_000
#: Bulletins shrink 5 to 30 times. Beyond `FREE_BYTES`, a file may unpack to this many times its size.
MAX_EXPANSION = 200
FREE_BYTES = 256 * 2**20

_HEAD_BYTES = 2**17
_STEP_BYTES = 2**16
_MAX_LAYERS = 3
_UNPLACED = Grid()
_REJECT_CHARACTERS = 500
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_UNREADABLE = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)


class Reject(NamedTuple):
    file: str
    line: int
    reason: str
    text: str

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.reason}"


class Spelling(NamedTuple):
    """What a file cannot say of itself, from the settings `ingest.encoding`, `date_order`, `columns` and the grid."""

    encoding: str | None = None
    date_order: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    #: Whether the file's warnings were already given, when it was checked at the start of the run.
    quiet: bool = False
    grid: Grid = _UNPLACED

    @classmethod
    def of(cls, settings: Settings, quiet: bool = True) -> Spelling:
        name = settings.ingest.encoding
        try:
            b"\0\0\0\0".decode(name or "utf-8", "replace")
        except (LookupError, ValueError):
            raise RelocateError(f"ingest.encoding: {name!r} is not a text encoding such as utf-8 or cp1251") from None
        columns = tuple(settings.ingest.columns.items())
        return cls(
            name and codecs.lookup(name).name, settings.ingest.date_order, columns, quiet, Grid.of(settings.ingest)
        )


@dataclass
class Source:
    """One text, which is a file or a member of an archive, and the record of what was wrong with it.

    A `strict` source raises at its first bad line, and logs its notes. Any other collects them in `rejects` and
    `notes`. `spelling` is None for a file to which the settings do not apply.
    """

    name: str
    opener: Callable[[], IO[bytes]]
    stored_bytes: int
    strict: bool = False
    spelling: Spelling | None = None
    #: How many blocks may be converted at once.
    threads: int = 1
    n_lines: int = 0
    ends_mid_line: bool = False
    guessed_encoding: bool = False
    rejects: list[Reject] = field(default_factory=list)
    notes: list[tuple[int, str]] = field(default_factory=list)

    def reject(self, line: int, reason: str, text: str) -> None:
        reject = Reject(self.name, int(line), reason, text.rstrip()[:_REJECT_CHARACTERS])
        if self.strict:
            raise RelocateError(str(reject))
        self.rejects.append(reject)

    def reject_all(self, lines: Lines, reason: str) -> None:
        for number, text in zip(lines.numbers, lines.text.to_pylist(), strict=True):
            self.reject(number, reason, text)

    def note(self, message: str, level: int = logging.WARNING) -> None:
        if (note := (level, f"{self.name}: {message}")) not in self.notes:
            self.notes.append(note)
            if self.strict and not (self.spelling and self.spelling.quiet):
                log.log(level, "%s", note[1])

    def take_over(self, copy: Source) -> None:
        """Add the rejects and notes of a copy."""
        self.rejects += copy.rejects
        self.notes += [note for note in copy.notes if note not in self.notes]

    def limit_size(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > max(FREE_BYTES, MAX_EXPANSION * self.stored_bytes):
            raise RelocateError(f"{self.name}: unpacks to over {MAX_EXPANSION} times its size. Unpack it first")

    @cached_property
    def start(self) -> bytes:
        """The first unpacked bytes."""
        with self._unpacked() as (stream, _), suppress(EOFError):
            return bytes(stream.read(512))
        return b""

    @property
    def is_parquet(self) -> bool:
        return self.start.startswith(b"PAR1\x15")

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes, for a format that is not read from start to end."""
        with self._unpacked() as (stream, stored), ExitStack() as stack:
            if not isinstance(stream, io.BufferedReader):
                packed = stream
                stream = stack.enter_context(tempfile.TemporaryFile())
                try:
                    stream.writelines(self._bounded(packed, stored))
                except EOFError:
                    raise RelocateError(f"{self.name}: the compressed data end early") from None
            stream.seek(0)
            yield stream

    @cached_property
    def head(self) -> list[str]:
        """The first lines, by which the format is recognised."""
        start = b""
        try:
            for piece in self._pieces():
                start += piece
                if len(start) >= _HEAD_BYTES:
                    break
        except EOFError:
            if not start:
                raise RelocateError(f"{self.name}: the compressed data end early") from None
        if start.count(b"\0") > len(start) / 20 or start.startswith((b"PK\3\4", b"PAR1", b"%PDF")):
            raise RelocateError(f"{self.name}: holds binary data, not text{_binary_kind(start)}")
        if not start.strip():
            raise RelocateError(f"{self.name}: the file is empty")
        return split_lines(start).to_pylist()

    def first_data_lines(self) -> list[str]:
        """Those of the first hundred lines that are neither blank nor comments."""
        return [line for line in self.head[:100] if not re.match(IDLE, line)]

    def mostly_matches(self, pattern: str) -> bool:
        """Whether at least half of the first data lines match, and at least one."""
        lines = self.first_data_lines()
        return sum(bool(re.match(pattern, line)) for line in lines) >= max(1, len(lines) / 2)

    def blocks(self) -> Iterator[Lines]:
        """Every line, in blocks of about `BLOCK_BYTES`."""
        self.n_lines = 0
        pending = bytearray()
        try:
            for piece in self._pieces():
                pending += piece
                # A final carriage return may be half of a line end.
                end = max(pending.rfind(b"\n"), pending.rfind(b"\r", -MAX_LINE_BYTES, -1)) + 1
                if len(pending) - end > MAX_LINE_BYTES:
                    line = self.n_lines + len(pending[:end].splitlines()) + 1
                    raise RelocateError(f"{self.name}, line {line}: longer than the limit of {MAX_LINE_BYTES} bytes")
                if end >= BLOCK_BYTES:
                    yield self._numbered(bytes(pending[:end]))
                    del pending[:end]
        except EOFError:
            end = pending.rfind(b"\n") + 1
            if end:
                yield self._numbered(bytes(pending[:end]))
            self.n_lines += 1
            self.reject(self.n_lines, "the compressed data end early: the file is cut off", decode(pending[end:]))
            return
        if pending:
            self.ends_mid_line = pending[-1] not in b"\r\n"
            yield self._numbered(bytes(pending))

    def lines(self) -> Lines:
        """Every line at once, for a format whose files are small."""
        whole = Lines(np.empty(0, int), pa.array([], pa.string()))
        for block in self.blocks():
            whole = self.joined(whole, block, "the file")
        return whole

    def joined(self, held: Lines, block: Lines, what: str) -> Lines:
        if len(held) and len(block) and len(block) + len(held) > MAX_HELD_LINES:
            raise RelocateError(f"{self.name}, line {block.numbers[0]}: {what} has over {MAX_HELD_LINES:,} lines")
        return held + block

    def texts(self) -> Iterator[str]:
        """The text in pieces, for XML, whose lines may be of any length. It stops where compressed data are cut off."""
        decoder = codecs.getincrementaldecoder("utf-8-sig")("surrogateescape")
        self.n_lines = 0
        text = ""
        with suppress(EOFError):
            for piece in self._pieces():
                text = decoder.decode(piece)
                self.n_lines += text.count("\n")
                yield text if text.isascii() else text.translate(STRAY_BYTES)
        self.n_lines += not text.endswith("\n")

    def _numbered(self, data: bytes) -> Lines:
        text = split_lines(data)
        if not self.guessed_encoding and not data.isascii() and (line := first_not_utf8(data)):
            self.guessed_encoding = True
            guess = f"line {self.n_lines + line} is not UTF-8, and is read as Windows-1252 or Latin-1"
            if self.spelling:
                self.note(f"{guess}. For another code page, set ingest.encoding")
            else:
                log.warning("%s: %s. If that is wrong, save it as UTF-8", self.name, guess)
        self.n_lines += len(text)
        return Lines(np.arange(self.n_lines - len(text), self.n_lines) + 1, text)

    @contextmanager
    def _unpacked(self) -> Iterator[tuple[Any, IO[bytes]]]:
        """The unpacked stream, and the stored one under it."""
        with refusing_damage(self.name), ExitStack() as stack:
            stored = stack.enter_context(self.opener())
            stream: Any = stored
            for _ in range(_MAX_LAYERS):
                with suppress(EOFError):  # it is raised again when the stream is read
                    start = stream.peek(8)
                    for magic, unpack in _COMPRESSIONS.items():
                        if start.startswith(magic):
                            stream = stack.enter_context(unpack(stream))
            yield stream, stored

    def _bounded(self, stream: Any, stored: IO[bytes]) -> Iterator[bytes]:
        """A file that starts to swell beyond the limit is measured to its end at once, before more of it is parsed."""
        total = 0
        measured = stream is stored
        while piece := stream.read1(_STEP_BYTES):
            total += len(piece)
            self.limit_size(total)
            if not measured and total > max(BLOCK_BYTES / 2, MAX_EXPANSION * stored.tell()):
                self._measure()
                measured = True
            yield piece

    def _measure(self) -> None:
        total = 0
        with self._unpacked() as (stream, _), suppress(EOFError):
            while piece := stream.read(BLOCK_BYTES):
                total += len(piece)
                self.limit_size(total)

    def _pieces(self) -> Iterator[bytes]:
        """The unpacked bytes, as UTF-8 if a byte-order mark, the settings or an XML declaration name their encoding."""
        with self._unpacked() as (stream, stored):
            start = stream.peek(64)[:64]
            stated = self.spelling.encoding if self.spelling and not start.startswith(codecs.BOM_UTF8) else None
            wide = wide_encoding(start)
            if not (encoding := wide or stated or declared_encoding(stream.peek(256)[:256])):
                yield from self._bounded(stream, stored)
                return
            decoder = codecs.getincrementaldecoder(encoding)("replace" if wide else "strict")
            line = 1
            for piece in self._bounded(stream, stored):
                try:
                    yield decoder.decode(piece).encode(errors="replace")
                except UnicodeError as error:
                    line += piece[: getattr(error, "start", 0)].count(b"\n")
                    source = "ingest.encoding" if stated else "its XML declaration"
                    raise RelocateError(f"{self.name}, line {line}: is not {encoding}, as {source} says") from None
                line += piece.count(b"\n")


def _binary_kind(start: bytes) -> str:
    kinds = {
        rb"\xd0\xcf\x11\xe0": "an old Excel or Word file. Save the table as .xlsx or CSV",
        rb"[\d ]{6}[DRQM][ \0]|MS\x03": "miniSEED, which holds waveforms and no picks",
        rb"\x89HDF": "HDF5. Save the table as Parquet or CSV",
        rb"%PDF": "a PDF document",
    }
    return next((f": it is {kind}" for magic, kind in kinds.items() if re.match(magic, start)), "")


@contextmanager
def refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        raise RelocateError(f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None
