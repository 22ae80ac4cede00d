"""The texts that a path holds: the file itself, or the members of an archive."""

from __future__ import annotations

import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from relocate.errors import RelocateError
from relocate.formats.plumbing import workbook
from relocate.formats.plumbing.source import Source, Spelling, refusing_damage


def sources(
    path: Path, strict: bool = False, spelling: Spelling | None = None, wanted: Callable[[Source], bool] | None = None
) -> Iterator[Source]:
    """The file itself, each visible member of a zip or tar archive, or the `wanted` sheets of a workbook.

    Read each before asking for the next.
    """
    name = _printable(str(path))
    with refusing_damage(name):
        whole = Source(name, lambda: path.open("rb"), path.stat().st_size, strict, spelling)
    if _is_workbook(whole):
        yield from _sheets(whole, wanted)
        return
    if whole.start.startswith((b"PK\3\4", b"PK\5\6")):
        members = _zip_members(whole)
    elif whole.start[257:262] == b"ustar":
        members = _tar_members(whole)
    else:
        yield whole
        return
    member = None
    for member, opener, size in members:
        source = Source(f"{name}/{_printable(member)}", opener, size, strict, spelling)
        yield from _sheets(source, wanted) if _is_workbook(source) else [source]
    if member is None:
        raise RelocateError(f"{name}: the archive holds no files")


def _is_workbook(source: Source) -> bool:
    if not source.start.startswith(b"PK\3\4"):
        return False
    with source.seekable() as stream, zipfile.ZipFile(stream) as archive:
        source.limit_size(sum(member.file_size for member in archive.infolist()))
        return "xl/workbook.xml" in archive.namelist()


def _sheets(whole: Source, wanted: Callable[[Source], bool] | None) -> list[Source]:
    """If no sheet is wanted, the first is given, so that its reader can say what is wrong with it."""
    sheets = workbook.sheets(whole)
    chosen = list(filter(wanted, sheets)) or sheets[:1]
    if others := [sheet.name.rpartition("/")[2] for sheet in sheets if sheet not in chosen]:
        chosen[0].note(f"passed over these other sheets: {', '.join(others)}")
    return chosen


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
            raise RelocateError(f"{whole.name}: is a spreadsheet or a document. Save the table as CSV or .xlsx")
        files = [member for member in archive.infolist() if not member.is_dir() and not _is_hidden(member.filename)]
        whole.limit_size(sum(member.file_size for member in files))
        for member in sorted(files, key=lambda member: member.filename):
            yield member.filename, partial(archive.open, member), member.compress_size
