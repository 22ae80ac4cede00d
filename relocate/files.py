"""Atomic writes, digests and the user's cache folder."""

from __future__ import annotations

import hashlib
import json
import os
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path

from relocate.errors import RelocateError

PACKAGE = Path(__file__).parent
#: Two changes of a file within this time may get the same time stamp.
_CLOCK_STEP_S = 2
_FAMILIES = (
    (".origin", ".assoc", ".arrival", ".event", ".site"),
    (".P.mod.hdr", ".P.mod.buf", ".S.mod.hdr", ".S.mod.buf"),
    (".hdr", ".buf"),
)


def cache_folder() -> Path:
    """Where travel-time tables and compiled kernels are kept: `$RELOCATE_CACHE`, or the user's cache folder.

    If the user's cannot be written, a private folder among the temporary files takes its place.
    """
    from platformdirs import user_cache_path

    if chosen := os.environ.get("RELOCATE_CACHE"):
        if not can_write(folder := Path(chosen).absolute()):  # Numba would keep its kernels elsewhere, unchecked
            raise RelocateError(f"RELOCATE_CACHE={chosen}: is no folder that can be written. Name another, or unset it")
        return folder
    return usual if can_write(usual := user_cache_path("relocate")) else _temporary_cache()


def can_write(folder: Path) -> bool:
    """Whether files can be made in the folder, or else the folder itself."""
    nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))  # noqa: PTH110 (never raises)
    return nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


def _temporary_cache() -> Path:
    """Kernels are loaded as code, so nobody else may be able to write there."""
    user = os.getuid() if hasattr(os, "getuid") else 0
    folder = Path(tempfile.gettempdir()) / f"relocate-cache-{user}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if os.name == "posix" and (status.st_uid != user or status.st_mode & 0o022):
        raise RelocateError(f"your cache folder cannot be written, and {folder} is not private. Set RELOCATE_CACHE")
    return folder


def shipped(name: str) -> Path:
    """A top-level file of the project, which a wheel carries inside the package."""
    inside = PACKAGE / "_shipped" / name
    return inside if inside.exists() else PACKAGE.parent / name


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def atomic(target: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a path at which to write a file or a folder. It becomes `target` only if the block succeeds.

    `scratch`, by default the target's own folder, must be on the target's file system.
    """
    scratch = scratch or target.parent
    for folder in (scratch, target.parent):
        folder.mkdir(parents=True, exist_ok=True)
    draft = scratch / f".{uuid.uuid4().hex}{target.suffix}"
    replaced = draft.with_name(draft.name + ".old")
    try:
        yield draft
        if draft.is_dir() and target.is_dir():
            target.rename(replaced)
        draft.replace(target)
    finally:
        remove(draft)
        remove(replaced)


def link_or_copy(source: str | Path, target: str | Path) -> None:
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)


def digest(*parts: object) -> str:
    """A short name for a JSON-like value."""
    return hashlib.sha256(json.dumps(parts, sort_keys=True, default=str).encode()).hexdigest()[:20]


def checksum(path: Path) -> str:
    """The SHA-256 of a file's bytes. A process reads an unchanged file once.

    A change shows in the time of the file's status, which no program can set back.
    """
    status = path.stat()
    state = status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
    settled = os.name == "posix" and time.time() - status.st_ctime > _CLOCK_STEP_S
    return (_checksum if settled else _checksum.__wrapped__)(path, state)


@lru_cache(maxsize=2**17)
def _checksum(path: Path, state: tuple[int, ...]) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def file_state(path: Path) -> str:
    """Changes with a file. It stands in for the checksum of waveforms, which are too large to read for one."""
    status = path.stat()
    return f"{status.st_size}-{status.st_mtime_ns}"


@cache
def source_digest(*names: str) -> str:
    """A digest of the named modules and subpackages, so that what other code cached is never taken for current."""
    paths = [path for name in names for path in (PACKAGE / f"{name}.py", *sorted((PACKAGE / name).rglob("*.py")))]
    return digest([checksum(path) for path in paths if path.is_file()])


def companions(path: Path) -> list[Path]:
    """The files that lie beside this one and are read with it: a CSS3.0 database's tables, or NonLinLoc's grids."""
    for family in _FAMILIES:
        if ending := next((ending for ending in family if path.name.endswith(ending)), None):
            others = (path.with_name(path.name.removesuffix(ending) + other) for other in family if other != ending)
            return [other for other in others if other.is_file()]
    return []


def expand(paths: Iterable[Path], exclude: Path | None = None) -> list[Path]:
    """The files named, and those under the folders named, once each. Hidden files and `exclude` are passed over."""
    found: list[Path] = []
    for path in paths:
        if path.is_dir():
            inside = [
                file
                for file in sorted(path.rglob("*"))
                if file.is_file()
                and not any(part.startswith(".") for part in file.relative_to(path).parts)
                and not (exclude and exclude.is_relative_to(path) and file.is_relative_to(exclude))
            ]
            if not inside:
                raise RelocateError(f"{path}: the folder holds no files")
            found += inside
        elif path.exists():
            found.append(path)
        else:
            raise RelocateError(f"{path}: no such file or folder")
    return list(dict.fromkeys(found))
