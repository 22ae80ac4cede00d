"""The 3-D Earths that `--model` names: a user's own, or those that an earlier run learned."""

from __future__ import annotations

import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa

from relocate.catalog.store import Store, read_part
from relocate.config import Settings
from relocate.earth.volume import field_of
from relocate.errors import RelocateError
from relocate.formats.layers import TAUP_SUFFIXES
from relocate.formats.models.volume import is_volume, read_volume
from relocate.formats.plumbing.source import Spelling
from relocate.locate.hypocentres import positions_km
from relocate.relative.joint.earth import Earth
from relocate.stored.packing import unpack


def given_earths(settings: Settings) -> list[Earth]:
    """Empty for a model that varies only with depth."""
    path = Path(settings.model)
    spelling = Spelling.of(settings, True)
    if not path.is_absolute() or path.suffix in TAUP_SUFFIXES:
        return []
    if not path.is_dir():
        if not is_volume(path, spelling):
            return []
        return [Earth(given=field_of(read_volume(path, spelling, settings.traveltime)))]
    try:
        parts = Store(path).parts("state")
        return [unpack(state) for part in parts for state in read_part(part)["state"].to_pylist()]
    except (pa.ArrowException, zipfile.BadZipFile, ValueError, KeyError) as error:
        raise RelocateError(f"--model {path}: its table `state` is damaged ({error})") from None


def serving(earths: list[Earth], origins: pd.DataFrame) -> Earth | None:
    """The Earth that is nearest to most of these events, if it serves them."""
    positions = positions_km(origins)
    remoteness = [float(pd.Series(earth.remoteness(positions)).median()) for earth in earths]
    return earths[remoteness.index(min(remoteness))] if earths and min(remoteness) < 1 else None
