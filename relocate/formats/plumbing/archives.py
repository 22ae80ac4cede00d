"""The texts that a path holds: the file itself, or the members of an archive."""

from __future__ import annotations

import tarfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from relocate.errors import RelocateError
from relocate.formats.plumbing.source import Source, Spelling, refusing_damage


def sources(path: Path, strict: bool = False, spelling: Spelling | None = None) -> Iterator[Source]:
    """The file itself, or each visible member of a zip or tar archive. Read each before asking for the next."""
    name = _printable(str(path))
    with refusing_damage(name):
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
