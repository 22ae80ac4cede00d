"""Read settings as users write them: in a file, or as `KEY=VALUE` on the command line."""

from __future__ import annotations

import json
import logging
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from relocate.errors import RelocateError


def _decoded(path: Path, encoding: str | None) -> str:
    """By its byte-order mark, or as UTF-8, or else in the encoding that is given or that the file itself sets."""
    data = path.read_bytes()
    with suppress(UnicodeDecodeError):
        return data.decode(json.detect_encoding(data))
    own = re.search(rb"""\bencoding["']?\s*:\s*["']?(?!null\b)([\w-]+)""", data)
    if not (encoding := encoding or (own[1].decode() if own else None)):
        logging.getLogger(__name__).warning("%s: is not UTF-8, and is read as Windows-1252: set ingest.encoding", path)
    return data.decode(encoding or "cp1252")


def read_config(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """The settings in a YAML or JSON file, not yet validated."""
    try:
        values = yaml.load(_decoded(path, encoding), getattr(yaml, "CSafeLoader", yaml.SafeLoader)) or {}
    except (OSError, LookupError, ValueError, yaml.YAMLError) as error:
        raise RelocateError(f"{path}: cannot read the settings: {error}") from None
    if not isinstance(values, dict):
        raise RelocateError(f"{path}: the settings must be a mapping of `key: value`")
    return values


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Read `KEY=VALUE` texts. Values stay text for the settings to convert; `null` and `[a, b]` are as in YAML."""
    values: dict[str, Any] = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise RelocateError(f"--set {assignment}: expected KEY=VALUE")
        if text.startswith("[") and text.endswith("]"):
            values[key] = [item.strip() for item in text[1:-1].split(",") if item.strip()]
        else:
            values[key] = None if text in ("", "null") else text
    return values
