"""All the amplitudes and durations of some events in one table, whether they stood with their picks or apart."""

from __future__ import annotations

import pandas as pd
import pyarrow as pa

from relocate.catalog import schemas

#: `schemas.AMPLITUDES`, with the pick that each was read at, if any.
GATHERED = schemas.AMPLITUDES.append(pa.field("pick_index", schemas.COUNT))
#: The units of length that amplitudes come in.
NM_PER_UNIT = {"nm": 1.0, "um": 1e3, "mm": 1e6, "m": 1e9}
#: QuakeML's type for the duration of a coda.
DURATION = "END"


def gathered(picks: pd.DataFrame, apart: pd.DataFrame) -> pd.DataFrame:
    """From rows of `catalog/picks` and `catalog/amplitudes`. An XML file's picks only repeat what the latter has."""
    repeats = picks.resource_id.notna() & picks.event_id.isin(apart.event_id)
    own = picks[~repeats].assign(agency=picks.agency.fillna(picks.author), resource_id=None, weight=None)
    read = own[own.amplitude_nm.notna()]
    timed = own[own.duration_s.notna()]
    of_duration = timed.amplitude_nm.isna()
    durations = timed.assign(
        amplitude=timed.duration_s,
        unit="s",
        amplitude_type=DURATION,
        period_s=None,
        station_magnitude=timed.station_magnitude.where(of_duration),
        station_magnitude_type=timed.station_magnitude_type.where(of_duration),
    )
    named = picks[repeats].drop_duplicates(["event_id", "resource_id"])
    links = named[["event_id", "resource_id", "pick_index"]].rename(columns={"resource_id": "pick_id"})
    parts = (
        read.assign(amplitude=read.amplitude_nm, unit="nm", amplitude_type=read.phase),
        durations,
        apart.assign(unit=apart.unit.replace("µm", "um")).merge(links, "left"),
    )
    return pa.concat_tables(schemas.conform(part, GATHERED) for part in parts).to_pandas()
