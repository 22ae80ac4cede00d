"""Station codes for programs that allow only a few characters, with no two sites under one code."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

import pandas as pd

from relocate.formats.write.batch import Losses, Row
from relocate.formats.write.tables import csv_text


class Site(NamedTuple):
    station: str
    network: str
    latitude: float
    longitude: float
    #: Of the sensor.
    elevation_m: float


class Sites:
    """The sites of the readings that were written. Each keeps its picks' code if that fits and is still free."""

    def __init__(self, width: int, losses: Losses) -> None:
        self.width = width
        self.losses = losses
        self.codes: dict[Site, str] = {}
        self.n_readings: Counter[Site] = Counter()
        self.renamed = False
        self._taken: set[str] = set()

    def code(self, pick: Row) -> str:
        row = pick["site"]
        sensor_m = (row["elevation_m"] or 0) - (row["depth_m"] or 0)
        site = Site(row["station"], row["network"] or "", row["latitude"], row["longitude"], sensor_m)
        if site not in self.codes:
            code = next(code for code in self._choices(pick["station"], site) if self._is_free(code))
            self.codes[site] = code
            self._taken.add(code)
            if code != pick["station"]:
                self.renamed = True
                self.losses[
                    "stations have a new code, as theirs is too long or is shared: see the .codes.csv file"
                ] += 1
        self.n_readings[site] += 1
        return self.codes[site]

    def _is_free(self, code: str) -> bool:
        return code not in self._taken and re.fullmatch(rf"[A-Za-z0-9][!-~]{{0,{self.width - 1}}}", code) is not None

    def _choices(self, written: str, site: Site) -> Iterator[str]:
        parts = re.findall("[A-Za-z0-9]+", written) or ["S"]
        code = parts[1] if len(parts) > 1 and len(parts[0]) <= 2 else parts[0]
        yield from (written, site.network + "".join(parts), "".join(parts[parts.index(code) :]), code)
        for number in count(1):
            yield f"{code[: max(self.width - len(str(number)), 0)]}{number}"

    def table(self) -> str:
        """A CSV of the codes beside the stations' own names."""
        rows = pd.DataFrame(list(self.codes), columns=Site._fields)
        return csv_text(rows.assign(code=list(self.codes.values()))[["code", *Site._fields]])
