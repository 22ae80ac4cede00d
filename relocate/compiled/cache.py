"""The folder of compiled kernels, cleared of damaged files before Numba loads any: it would crash on them."""

from __future__ import annotations

import atexit
import logging
import time
from contextlib import suppress
from functools import cache
from pathlib import Path

from relocate import seals
from relocate.files import cache_folder

log = logging.getLogger(__name__)


@cache
def kernel_folder(name: str) -> Path:
    """Numba writes each file when it first needs it, so a process seals the new ones as it ends."""
    folder = cache_folder() / "kernels" / name
    clear_damage(folder)
    atexit.register(seal_new, folder, time.time_ns())
    return folder


def clear_damage(folder: Path) -> None:
    """An index that another process has just extended looks damaged too. Its kernel is then compiled once more."""
    if changed := seals.changed_files(folder):
        log.warning("%s: %d cached kernel files have changed, and are compiled again", folder, len(changed))
        for path in changed:
            path.unlink(missing_ok=True)
        seals.seal(folder)


def seal_new(folder: Path, since_ns: int) -> None:
    with suppress(OSError):  # the cache may have been deleted, or be read-only
        written = (path for path in seals.contents(folder) if path.suffix in (".nbi", ".nbc"))
        if new := [path for path in written if path.stat().st_mtime_ns >= since_ns]:
            seals.seal(folder, new)
