"""The model that a learned Earth started from. Its folder keeps a copy, so that it can be moved and used by itself."""

from __future__ import annotations

import json
from pathlib import Path

from relocate.config import Settings
from relocate.errors import RelocateError
from relocate.files import checksum, digest

DESCRIPTION = "model.json"


def _seal(folder: Path, values: object, files: dict[str, str]) -> str:
    return digest(json.dumps(values), {key: checksum(folder / Path(name).name) for key, name in files.items()})


def description(folder: Path, values: dict[str, object], files: dict[str, str]) -> str:
    """The text of `DESCRIPTION`: the model's settings, its files in the folder, and a checksum of both."""
    return json.dumps({"settings": values, "files": files, "checksum": _seal(folder, values, files)})


def starting_model(folder: Path) -> Settings:
    """Settings that name the model under the Earth in this folder."""
    try:
        stored = json.loads((folder / DESCRIPTION).read_text(encoding="utf-8"))
        # Format version 2 has no checksum.
        if stored.get("checksum") not in (None, _seal(folder, stored["settings"], stored["files"])):
            raise ValueError(
                f"{' or '.join([DESCRIPTION, *stored['files'].values()])} has changed since it was written"
            )
        files = {key: folder / Path(name).name for key, name in stored["files"].items()}
        return Settings().changed(stored["settings"] | {key: str(path) for key, path in files.items()})
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise RelocateError(f"--model {folder}: is not the `earth` folder of a run, or is damaged ({error})") from None
