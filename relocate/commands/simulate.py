"""Write a synthetic bulletin, its stations and its truth to a folder."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack
from itertools import groupby
from pathlib import Path

import pandas as pd

from relocate.errors import RelocateError
from relocate.files import atomic
from relocate.formats.write.isf import DATA_TYPE, ORIGIN_HEADER, PHASE_HEADER
from relocate.simulate import Scenario, Synthetic, simulate
from relocate.traveltime.model import EarthModel
from relocate.waveforms import synthetic

_FILES = ("bulletin.isf", "stations.csv", "truth.csv")


def write_synthetic(folder: Path, scenario: Scenario, model: EarthModel, waveforms: bool = False) -> None:
    for name in (*_FILES, "waveforms") if waveforms else _FILES:
        if (folder / name).exists():
            raise RelocateError(f"{folder / name}: already exists. Choose another folder")
    networks = []
    truths = []
    with ExitStack() as stack:
        bulletin, stations, truth = (stack.enter_context(atomic(folder / name)) for name in _FILES)
        with bulletin.open("w", encoding="ascii") as file:
            file.write(f"{DATA_TYPE}\nSynthetic bulletin from relocate simulate, seed {scenario.seed}\n")
            for batch in simulate(scenario, model):
                file.writelines(_events(batch))
                networks.append(batch.stations[["station", "latitude", "longitude", "elevation_m"]])
                truths.append(batch.truth)
                if waveforms:
                    _write_waveforms(folder / "waveforms", batch, model, scenario.seed)
            file.write("STOP\n")
        pd.concat(networks).drop_duplicates().to_csv(stations, index=False)
        pd.concat(truths).to_csv(truth, index=False, float_format="%.5f", date_format="%Y-%m-%dT%H:%M:%S.%fZ")


def _write_waveforms(folder: Path, batch: Synthetic, model: EarthModel, seed: int) -> None:
    """A file for each event."""
    import obspy

    folder.mkdir(exist_ok=True)
    for event, records in groupby(
        synthetic.records(batch.truth, batch.stations, model, seed), lambda record: record[0]
    ):
        origin = batch.truth.iloc[event]
        stream = obspy.Stream()
        for _, station, start_s, samples in records:
            header = {"station": batch.stations.station.iloc[station], "sampling_rate": synthetic.RATE_HZ}
            header["starttime"] = obspy.UTCDateTime(origin.time.timestamp() + start_s)
            for component, own in zip(synthetic.COMPONENTS, samples, strict=True):
                stream.append(obspy.Trace(own, header | {"channel": f"HH{component}"}))
        stream.write(folder / f"{origin.event_id}.mseed", "MSEED", reclen=512)


def _events(batch: Synthetic) -> Iterator[str]:
    picks = batch.picks
    clock = pd.Series(picks.time.to_numpy("datetime64[ms]").astype(str)).str[11:]
    readings = (
        (picks.station.str.ljust(19) + picks.phase.str.ljust(9) + clock + "\n").groupby(picks.event_id).agg("".join)
    )
    for origin in batch.origins.itertuples():
        when = f"{origin.time:%Y/%m/%d %H:%M:%S.%f}"[:22]
        where = f"{origin.latitude:8.4f} {origin.longitude:9.4f}{'':17}{origin.depth_km:5.1f}f"
        yield f"Event {origin.event_id:>8} Synthetic fault\n{ORIGIN_HEADER}\n"
        yield f"{when:36}{where:82}{origin.author} {origin.event_id:>8}\n\n"
        yield f"{PHASE_HEADER}\n{readings.get(origin.event_id, '')}\n"
