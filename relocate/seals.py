"""Notice damage to a folder of cached files, by a list of their checksums that is kept among them."""

from __future__ import annotations

import json
from pathlib import Path

from relocate.files import atomic, checksum

SEAL = "_checksums.json"


def seal(folder: Path) -> None:
    """Record the checksums of all files under the folder."""
    files = (path for path in folder.rglob("[!.]*") if path.name != SEAL and path.is_file())
    recorded = {path.relative_to(folder).as_posix(): checksum(path) for path in files}
    with atomic(folder / SEAL) as draft:
        draft.write_text(json.dumps(recorded))


def is_intact(folder: Path) -> bool:
    """Whether the folder is sealed, and every file is as it was then."""
    recorded = _recorded(folder)
    return recorded is not None and all(matches(folder / name, wanted) for name, wanted in recorded.items())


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
