"""Carry any text through a QuakeML resource identifier, which allows few characters."""

from __future__ import annotations

import re

OURS = "smi:relocate/"


def resource_id(kind: str, *names: object) -> str:
    escaped = (re.sub(r"[^A-Za-z0-9._~-]", lambda match: f"({ord(match[0]):x})", str(name)) for name in names)
    return "/".join([OURS + kind, *escaped])


def name_in(resource: str) -> str:
    """The id that a data centre means: the value of `evid=` or the like, or else the last part of the path."""
    resource = resource.strip().rstrip("/")
    if resource.startswith(OURS):
        last = resource.rpartition("/")[2]
        return re.sub(r"\(([0-9a-f]{1,4}|1[0-9a-f]{4})\)", lambda match: chr(int(match[1], 16)), last)
    named = re.search(r"(?i)(?:ev|event|orig|origin)_?id=([^&]+)", resource)
    return named[1] if named else re.split(r"[/=#]", resource)[-1]
