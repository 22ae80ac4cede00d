"""Cached machine code, which many processes may read and write at once.

Numba's own cache keeps an index beside numbered files. Processes that start together overwrite each other's, and Numba
crashes on a damaged one. Here each entry is one file, which is named by its key, starts with its own checksum and is
written atomically.
"""

from __future__ import annotations

import hashlib
import logging
import pickle
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from relocate.files import atomic, digest

log = logging.getLogger(__name__)


class KernelCache(FunctionCache):
    def load_overload(self, signature: object, context: object) -> Any:
        """Numba would first import all that it needs to compile, which takes longer than locating an event."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)


@dataclass(frozen=True)
class KernelFiles:
    """One kernel's, in the place of Numba's `IndexDataCacheFile`. A key names the arguments and the processor."""

    folder: Path
    name: str

    def _path(self, key: object) -> Path:
        return self.folder / f"{self.name}-{digest(repr(key), numba.__version__, sys.implementation.cache_tag)}.kernel"

    def save(self, key: object, compiled: object) -> None:
        content = dumps(compiled)
        with atomic(self._path(key)) as draft:
            draft.write_bytes(_checksum(content) + b"\n" + content)

    def load(self, key: object) -> Any:
        """None if the kernel has to be compiled."""
        path = self._path(key)
        try:
            recorded, _, content = path.read_bytes().partition(b"\n")
        except OSError:
            return None
        if recorded != _checksum(content):
            log.warning("%s: this cached kernel is damaged, and is compiled again", path)
            return None
        return pickle.loads(content)


def _checksum(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
