"""The records of a miniSEED file, so that a span can be read from its own records alone.

ObsPy joins records whose times agree within half a sample, and counts the samples from the first. Over a long file
that loses the drift of the sampler, which each record's own time has.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from relocate.geodesy import Array

#: Bytes of the fixed header (SEED manual, chapter 8).
_QUALITY = 6
_CODES = slice(8, 20)
_START = slice(20, 28)
_YEARS = (1900, 2100)


@dataclass(frozen=True)
class Records:
    #: By record and byte.
    content: Array
    #: For each channel: its records in order of time, and the whole seconds since 1970 at which they start.
    channels: list[tuple[Array, Array]]

    @classmethod
    def of(cls, file: str, length: int) -> Records | None:
        """None unless the file has only data records of this length."""
        content: Array = np.memmap(file, np.uint8, "r")
        content = content[: len(content) // length * length].reshape(-1, length)
        if not len(content) or not np.isin(content[:, _QUALITY], list(b"DRQM")).all():
            return None
        for order in "><":
            layout = np.dtype([("year", f"{order}u2"), ("day", f"{order}u2"), ("clock", "u1", 4)])
            start = np.array(content[:, _START]).view(layout)[:, 0]
            if ((start["year"] > _YEARS[0]) & (start["year"] < _YEARS[1]) & (start["day"] <= 366)).all():
                years_s = (start["year"].astype(int) - 1970).astype("datetime64[Y]").astype("datetime64[s]").astype(int)
                start_s = years_s + 86400 * (start["day"].astype(int) - 1) + start["clock"] @ [3600, 60, 1, 0]
                codes = np.array(content[:, _CODES]).view("S12")[:, 0]
                ordered = np.lexsort((start_s, codes))
                channels = np.split(ordered, np.flatnonzero(codes[ordered][1:] != codes[ordered][:-1]) + 1)
                return cls(content, [(own, start_s[own]) for own in channels])
        return None

    def around(self, start_s: float, end_s: float) -> bytes:
        """The records that may have a part of this span, with one to spare at each end for time corrections."""
        chosen = []
        for records, starts_s in self.channels:
            first, last = np.searchsorted(starts_s, [start_s - 1, end_s], "right")
            chosen.append(records[max(first - 2, 0) : last + 1])
        return self.content[np.concatenate(chosen)].tobytes()
