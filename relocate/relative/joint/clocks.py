"""Find the stations whose clocks step or drift, from their residuals in order of time."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from relocate.catalog import schemas
from relocate.catalog.stations import SITE_MARK
from relocate.geodesy import Array
from relocate.locate.periods import FEWEST_EVENTS, Fault, find_fault
from relocate.relative.arrivals import FIRST_P, FIRST_S, Arrivals


@dataclass(frozen=True)
class Clocks:
    #: By row: when it was read, in s since 1970; its event; whether it is an S; and the error of its clock.
    seconds: Array
    event: Array
    is_s: Array
    late_s: Array
    #: By site: its rows of first arrivals in order of time, if they are enough to judge; and its fault.
    series: dict[int, Array]
    faults: dict[int, Fault]

    @classmethod
    def of(cls, arrivals: Arrivals, epochs: Array) -> Clocks:
        seconds = (epochs - np.datetime64(0, "s"))[arrivals.event] / np.timedelta64(1, "s") + arrivals.rows["observed"]
        first = np.flatnonzero(np.isin(arrivals.kind, (FIRST_P, FIRST_S)))
        first = first[np.argsort(seconds[first], kind="stable")]
        by_site = pd.Series(first).groupby(arrivals.rows["station"][first]).indices
        series = {int(site): first[at] for site, at in by_site.items() if len(at) >= 2 * FEWEST_EVENTS}
        return cls(seconds, arrivals.event, arrivals.kind == FIRST_S, np.zeros(len(seconds)), series, {})

    def refitted(self, held_out_s: Array) -> Clocks:
        """From each row's residual as the other rows of its event predict it, with the present clocks applied.

        One new fault is taken at a time, the strongest, since the events pass some of it on to other stations.
        """
        found = {}
        for site, rows in self.series.items():
            late_s = held_out_s[rows] + self.late_s[rows]
            if fault := find_fault(self.seconds[rows], self.event[rows], self.is_s[rows], late_s):
                found[site] = fault
        new = sorted(set(found) - set(self.faults), key=lambda site: found[site].strength)
        faults = {site: fault for site, fault in found.items() if site not in new[:-1]}
        late_s = np.zeros(len(self.seconds))
        for site, fault in faults.items():
            late_s[self.series[site]] = fault.late_s * fault.shape(self.seconds[self.series[site]])
        return replace(self, late_s=late_s, faults=faults)

    def table(self, sites: pd.Index) -> pd.DataFrame:
        """`schemas.STATION_FAULTS`."""
        faults = pd.DataFrame(self.faults.values(), columns=Fault._fields)
        times = {end: pd.to_datetime(faults[f"{end}_s"].astype(float), unit="s", utc=True) for end in ("start", "end")}
        codes = [site.partition(SITE_MARK)[0] for site in sites[list(self.faults)]]
        table = faults.assign(station=codes, fault=faults.kind, dropped=False, **times)
        return schemas.frame(table, schemas.STATION_FAULTS)
