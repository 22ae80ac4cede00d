"""CSV for spreadsheets, and GeoJSON for maps."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator

import pandas as pd

from relocate.catalog.schemas import COVARIANCE
from relocate.formats.write.batch import Batch, Losses


def guarded(table: pd.DataFrame) -> pd.DataFrame:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    texts = table.select_dtypes("str")
    return table.assign(**{name: texts[name].str.replace(r"^([=+\-@\t\r])", r"'\1", regex=True) for name in texts})


def csv_text(table: pd.DataFrame, *, header: bool = True, digits: int = 9) -> str:
    return str(
        guarded(table).to_csv(
            index=False,
            header=header,
            date_format="%Y-%m-%dT%H:%M:%S.%fZ",
            float_format=f"%.{digits}g",
            lineterminator="\n",
        )
    )


def write_csv(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    for number, batch in enumerate(batches):
        sizes = pd.DataFrame([event.magnitude or {} for event in batch], columns=["magnitude", "magnitude_type"])
        table = batch.origins.drop(columns="resolution").assign(
            magnitude=sizes.magnitude.to_numpy(float),
            magnitude_type=sizes.magnitude_type.astype("str").array,
            region=batch.events.region.array,
        )
        yield csv_text(table, header=number == 0)


def write_geojson(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    """Points of longitude and latitude. An event that was not located is a feature without geometry."""
    yield '{"type": "FeatureCollection", "features": ['
    separator = "\n"
    hidden = {"resolution", "latitude", "longitude", *COVARIANCE}
    for batch in batches:
        for event in batch:
            origin = event.origin or {name: event.event[name] for name in ("event_id", "status")}
            point = (
                {"type": "Point", "coordinates": [origin["longitude"], origin["latitude"]]} if event.origin else None
            )
            properties = {name: value for name, value in origin.items() if name not in hidden}
            properties |= {"magnitude": (event.magnitude or {}).get("magnitude"), "region": event.event["region"]}
            feature = {"type": "Feature", "id": origin["event_id"], "geometry": point, "properties": properties}
            yield separator + json.dumps(feature, default=lambda time: f"{time:%Y-%m-%dT%H:%M:%S.%f}Z", allow_nan=False)
            separator = ",\n"
    yield "\n]}\n"
