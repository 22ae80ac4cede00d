"""Notice damage to a folder of cached files, by a list of their checksums that is kept among them."""

from __future__ import annotations

import json
from collections.abc import Iterable
from pathlib import Path

from relocate.files import atomic, checksum

SEAL = "_checksums.json"


def seal(folder: Path, files: Iterable[Path] | None = None) -> None:
    """Record the checksums of all files under the folder, or add those of some."""
    recorded = {} if files is None else _recorded(folder) or {}
    for path in contents(folder) if files is None else files:
        recorded[path.relative_to(folder).as_posix()] = checksum(path)
    with atomic(folder / SEAL) as draft:
        draft.write_text(json.dumps(recorded))


def contents(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("[!.]*") if path.name != SEAL and path.is_file()]


def is_intact(folder: Path) -> bool:
    """Whether the folder is sealed, and every file is as it was then."""
    recorded = _recorded(folder)
    return recorded is not None and all(matches(folder / name, wanted) for name, wanted in recorded.items())


def changed_files(folder: Path) -> list[Path]:
    """Of a folder that grows, the files that differ from their record. If the record is damaged, all of them."""
    if (recorded := _recorded(folder)) is None:
        return contents(folder) if (folder / SEAL).exists() else []
    return [path for name, wanted in recorded.items() if (path := folder / name).exists() and not matches(path, wanted)]


def matches(path: Path, wanted: str) -> bool:
    try:
        return checksum(path) == wanted
    except OSError:
        return False


def _recorded(folder: Path) -> dict[str, str] | None:
    try:
        return dict(json.loads((folder / SEAL).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
