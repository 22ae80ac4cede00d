"""The model that a learned Earth started from. Its folder keeps a copy, so that it can be moved and used by itself."""

from __future__ import annotations

import json
from pathlib import Path

from relocate.config import Settings
from relocate.errors import RelocateError

DESCRIPTION = "model.json"


def starting_model(folder: Path) -> Settings:
    """Settings that name the model under the Earth in this folder."""
    try:
        stored = json.loads((folder / DESCRIPTION).read_text(encoding="utf-8"))
        files = {key: folder / Path(name).name for key, name in stored["files"].items()}
        return Settings().changed(stored["settings"] | {key: str(path) for key, path in files.items()})
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise RelocateError(f"--model {folder}: is not the `earth` folder of a run, or is damaged ({error})") from None
