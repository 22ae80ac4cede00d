"""Coastlines at 1:50 million from Natural Earth (public domain), to a hundredth of a degree.

`python -m relocate.report.coastlines land-50m.json` writes the file again from the TopoJSON of the npm package
`world-atlas`.
"""

from __future__ import annotations

import json
import sys
from functools import cache
from pathlib import Path

import numpy as np

from relocate.geodesy import Array

_FILE = Path(__file__).with_name("assets") / "coastlines.npz"
_BREAK = 32767


@cache
def load() -> Array:
    """Longitude and latitude, with a row of NaN after each line."""
    hundredths = np.cumsum(np.load(_FILE)["steps"], axis=0, dtype=np.int16)
    return np.where(hundredths == _BREAK, np.nan, hundredths / 100)


def _convert(topology: Path) -> None:
    content = json.loads(topology.read_text())
    scale, shift = content["transform"]["scale"], content["transform"]["translate"]
    lines = [np.round(100 * (np.cumsum(arc, axis=0) * scale + shift)) for arc in content["arcs"]]
    points = np.concatenate([part for line in lines for part in (line, [[_BREAK, _BREAK]])]).astype(np.int16)
    points[points[:, 1] < -8600] = _BREAK  # the edge that closes Antarctica is no coast
    np.savez_compressed(_FILE, steps=np.diff(points, axis=0, prepend=np.zeros((1, 2), np.int16)))


if __name__ == "__main__":
    _convert(Path(sys.argv[1]))
