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
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path, PurePosixPath
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from relocate.errors import RelocateError

log = logging.getLogger(__name__)

BLOCK_BYTES = 4 * 2**20
MAX_LINE_BYTES = 2**20
#: Bulletins shrink 5 to 30 times. Beyond `FREE_BYTES`, a file may unpack to this many times its size.
MAX_EXPANSION = 200
FREE_BYTES = 256 * 2**20

_HEAD_BYTES = 2**17
_STEP_BYTES = 2**16
_MAX_LAYERS = 3
_REJECT_CHARACTERS = 500
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ\0": lzma.open}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_UNREADABLE = (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError, RuntimeError)


class Reject(NamedTuple):
    file: str
    line: int
    reason: str
    text: str

    def __str__(self) -> str:
        return f"{self.file}, line {self.line}: {self.reason}"


class Spelling(NamedTuple):
    """What a file cannot say of itself, from the settings `ingest.encoding` and `ingest.date_order`."""

    encoding: str | None = None
    date_order: str | None = None


@dataclass(frozen=True)
class Lines:
    """Lines without their ends, and their numbers in the file, counted from 1."""

    numbers: np.ndarray
    text: pa.Array

    def __len__(self) -> int:
        return len(self.numbers)

    def __getitem__(self, rows: slice | np.ndarray | list[int]) -> Lines:
        if isinstance(rows, slice):
            return Lines(self.numbers[rows], self.text[rows])
        positions = np.arange(len(self))[rows]
        return Lines(self.numbers[positions], self.text.take(positions))

    def __add__(self, other: Lines) -> Lines:
        return Lines(np.concatenate([self.numbers, other.numbers]), pa.concat_arrays([self.text, other.text]))

    def matching(self, pattern: str, *, min_length: int = 0) -> np.ndarray:
        """`min_length`, that of the shortest possible match, spares the search where all lines are shorter."""
        if min_length and (pc.max(pc.binary_length(self.text)).as_py() or 0) < min_length:
            return np.zeros(len(self), bool)
        return matches(self.text, pattern)


def mask(flags: pa.Array) -> np.ndarray:
    """Arrow booleans for NumPy, with null as false."""
    return flags.fill_null(False).to_numpy(zero_copy_only=False)


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    if text.null_count == len(text):
        return np.zeros(len(text), bool)
    return mask(pc.match_substring_regex(text, pattern))


@dataclass
class Source:
    """One text, which is a file or a member of an archive, and the record of what was wrong with it.

    A `strict` source raises at its first bad line. Any other collects them in `rejects`. `spelling` is None for a
    file to which the settings do not apply.
    """

    name: str
    opener: Callable[[], IO[bytes]]
    stored_bytes: int
    strict: bool = False
    spelling: Spelling | None = None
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

    def limit_size(self, unpacked_bytes: int) -> None:
        if unpacked_bytes > max(FREE_BYTES, MAX_EXPANSION * self.stored_bytes):
            raise RelocateError(f"{self.name}: unpacks to over {MAX_EXPANSION} times its size. Unpack it first")

    @cached_property
    def start(self) -> bytes:
        """The first unpacked bytes."""
        with self._unpacked() as stream, suppress(EOFError):
            return bytes(stream.read(512))
        return b""

    @property
    def is_parquet(self) -> bool:
        return self.start.startswith(b"PAR1\x15")

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """The unpacked bytes, for a format that is not read from start to end."""
        with self._unpacked() as stream, ExitStack() as stack:
            if not isinstance(stream, io.BufferedReader):
                packed, stream = stream, stack.enter_context(tempfile.TemporaryFile())
                try:
                    stream.writelines(self._bounded(packed))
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
            raise RelocateError(f"{self.name}: holds binary data, not text")
        if not start.strip():
            raise RelocateError(f"{self.name}: the file is empty")
        return _split(start).to_pylist()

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
            self.reject(self.n_lines, "the compressed data end early: the file is cut off", _decode(pending[end:]))
            return
        if pending:
            self.ends_mid_line = pending[-1] not in b"\r\n"
            yield self._numbered(bytes(pending))

    def texts(self) -> Iterator[str]:
        """The text in pieces, for XML, whose lines may be of any length. It stops where compressed data are cut off."""
        decoder = codecs.getincrementaldecoder("utf-8-sig")("surrogateescape")
        self.n_lines, text = 0, ""
        with suppress(EOFError):
            for piece in self._pieces():
                text = decoder.decode(piece)
                self.n_lines += text.count("\n")
                yield text if text.isascii() else text.translate(_STRAY_BYTES)
        self.n_lines += not text.endswith("\n")

    def _numbered(self, data: bytes) -> Lines:
        text = _split(data)
        if not self.guessed_encoding and not data.isascii() and (line := _first_not_utf8(data)):
            self.guessed_encoding = True
            guess = f"line {self.n_lines + line} is not UTF-8, and is read as Windows-1252 or Latin-1"
            if self.spelling:
                self.note(f"{guess}. For another code page, set ingest.encoding")
            else:
                log.warning("%s: %s. If that is wrong, save it as UTF-8", self.name, guess)
        self.n_lines += len(text)
        return Lines(np.arange(self.n_lines - len(text), self.n_lines) + 1, text)

    @contextmanager
    def _unpacked(self) -> Iterator[Any]:
        with _refusing_damage(self.name), ExitStack() as stack:
            stream: Any = stack.enter_context(self.opener())
            for _ in range(_MAX_LAYERS):
                with suppress(EOFError):  # it is raised again when the stream is read
                    start = stream.peek(8)
                    for magic, unpack in _COMPRESSIONS.items():
                        if start.startswith(magic):
                            stream = stack.enter_context(unpack(stream))
            yield stream

    def _bounded(self, stream: Any) -> Iterator[bytes]:
        total = 0
        while piece := stream.read1(_STEP_BYTES):
            total += len(piece)
            self.limit_size(total)
            yield piece

    def _pieces(self) -> Iterator[bytes]:
        """The unpacked bytes, as UTF-8 if a byte-order mark, the settings or an XML declaration name their encoding."""
        with self._unpacked() as stream:
            start = stream.peek(64)[:64]
            stated = self.spelling.encoding if self.spelling and not start.startswith(codecs.BOM_UTF8) else None
            wide = _wide_encoding(start)
            if not (encoding := wide or stated or _declared_encoding(stream.peek(256)[:256])):
                yield from self._bounded(stream)
                return
            decoder, line = codecs.getincrementaldecoder(encoding)("replace" if wide else "strict"), 1
            for piece in self._bounded(stream):
                try:
                    yield decoder.decode(piece).encode(errors="replace")
                except UnicodeError as error:
                    line += piece[: getattr(error, "start", 0)].count(b"\n")
                    source = "ingest.encoding" if stated else "its XML declaration"
                    raise RelocateError(f"{self.name}, line {line}: is not {encoding}, as {source} says") from None
                line += piece.count(b"\n")


@contextmanager
def _refusing_damage(name: str) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as error:
        raise RelocateError(f"{name}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    for encoding, low, high in (("utf-16-le", start[0::2], start[1::2]), ("utf-16-be", start[1::2], start[0::2])):
        if high.count(0) > 0.8 * len(high) and 0 not in low:
            return encoding
    return None


def _declared_encoding(start: bytes) -> str | None:
    """Unicode is left to be recognised from the bytes: a file that was saved again often misstates it."""
    if declared := re.match(rb"""\s*<\?xml[^>]*encoding=["']([\w.-]+)""", start):
        with suppress(LookupError):
            "".encode(name := codecs.lookup(declared[1].decode()).name)  # refuses codecs that are not for text
            return None if name.startswith("utf") else name
    return None


def _first_not_utf8(data: bytes) -> int | None:
    try:
        data.decode()
    except UnicodeDecodeError as error:
        return data.count(b"\n", 0, error.start) + 1
    return None


def _decode(line: bytes | bytearray) -> str:
    """UTF-8, with any other byte from the Western code page of Windows, which extends Latin-1."""
    return line.decode(errors="surrogateescape").translate(_STRAY_BYTES)


def _split(data: bytes) -> pa.Array:
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    data = data.removesuffix(b"\x1a").removesuffix(b"\n").replace(codecs.BOM_UTF8, b"")
    lines = pc.split_pattern(pa.array([data], pa.binary()), b"\n").flatten()
    if data.isascii():
        return lines.view(pa.string())
    try:
        text = lines.cast(pa.string())
    except pa.ArrowInvalid:
        text = pa.array([_decode(line) for line in lines.to_pylist()], pa.string())
    if (accented := matches(text, r"\p{Mn}")).any():
        composed = [unicodedata.normalize("NFC", line) for line in text.filter(accented).to_pylist()]
        text = pc.replace_with_mask(text, pa.array(accented), pa.array(composed, pa.string()))
    return pc.replace_substring_regex(text, "[\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}]", " ")


def sources(path: Path, strict: bool = False, spelling: Spelling | None = None) -> Iterator[Source]:
    """The file itself, or each visible member of a zip or tar archive. Read each before asking for the next."""
    name = _printable(str(path))
    with _refusing_damage(name):
        whole = Source(name, lambda: path.open("rb"), path.stat().st_size, strict, spelling)
    if whole.start.startswith((b"PK\3\4", b"PK\5\6")):
        members = _zip_members(whole)
    elif whole.start[257:262] == b"ustar":
        members = _tar_members(whole)
    else:
        yield whole
        return
    member = None
    for member, opener, size in members:
        yield Source(f"{name}/{_printable(member)}", opener, size, strict, spelling)
    if member is None:
        raise RelocateError(f"{name}: the archive holds no files")


def _printable(name: str) -> str:
    return name.encode(errors="backslashreplace").decode()


def _is_hidden(name: str) -> bool:
    return any(part.startswith((".", "__MACOSX")) for part in PurePosixPath(name).parts)


def _tar_members(whole: Source) -> Iterator[tuple[str, Callable[[], Any], int]]:
    with whole.seekable() as stream, tarfile.open(fileobj=stream, mode="r:") as archive:
        files = [member for member in archive if member.isfile() and not _is_hidden(member.name)]
        whole.limit_size(sum(member.size for member in files))
        for member in sorted(files, key=lambda member: member.name):
            yield member.name.removeprefix("./"), partial(archive.extractfile, member), member.size


def _zip_members(whole: Source) -> Iterator[tuple[str, Callable[[], Any], int]]:
    with whole.seekable() as stream, zipfile.ZipFile(stream) as archive:
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise RelocateError(f"{whole.name}: is a spreadsheet or a document. Save the table as CSV")
        files = [member for member in archive.infolist() if not member.is_dir() and not _is_hidden(member.filename)]
        whole.limit_size(sum(member.file_size for member in files))
        for member in sorted(files, key=lambda member: member.filename):
            yield member.filename, partial(archive.open, member), member.compress_size


def whole_events(blocks: Iterable[Lines], start_pattern: str) -> Iterator[Lines]:
    """The same lines, cut only before lines that match `start_pattern`, so that no event is split."""
    held: Lines | None = None
    for block in blocks:
        if held is None:
            held = block
            continue
        starts = np.flatnonzero(block.matching(start_pattern))
        if len(starts):
            yield held + block[: starts[0]]
            held = block[starts[0] :]
        else:
            held += block
    if held is not None:
        yield held
