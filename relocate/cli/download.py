"""The command that fetches a bulletin."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from relocate.config import ExportSelection
from relocate.errors import RelocateError

app = typer.Typer()


@app.command()
def download(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to fill, which is the input of a run.")],
    start: Annotated[str, typer.Option(metavar="DATE", help="From this date or time on, in UTC.")],
    end: Annotated[str, typer.Option(metavar="DATE", help="Up to this one.")],
    box: Annotated[str | None, typer.Option(metavar="W,E,S,N", help="The region, in degrees.")] = None,
    circle: Annotated[str | None, typer.Option(metavar="LAT,LON,KM", help="Or a circle.")] = None,
    min_magnitude: Annotated[float | None, typer.Option(metavar="M", help="The least magnitude.")] = None,
    service: Annotated[str, typer.Option(metavar="NAME|URL", help="An FDSN service, such as ISC or INGV.")] = "ISC",
    station_service: Annotated[
        str | None, typer.Option(metavar="NAME|URL", help="Where to ask for the stations, if elsewhere.")
    ] = None,
    pause: Annotated[float, typer.Option(metavar="S", min=0, help="How long to wait before each request.")] = 1.0,
) -> None:
    """Fetch events with their arrivals, and their stations. A later call adds only what is new."""
    from relocate.download.folder import Download
    from relocate.download.service import Service
    from relocate.geodesy import KM_PER_DEGREE
    from relocate.running.runner import printing

    chosen = ExportSelection.of({"start": start, "end": end, "box": box, "circle": circle})
    if chosen.box and chosen.circle:
        raise RelocateError("give --box or --circle, not both")
    limits = {} if min_magnitude is None else {"minmagnitude": min_magnitude}
    if chosen.box:
        west, east = (value if abs(value) <= 180 else (value + 180) % 360 - 180 for value in chosen.box[:2])
        if chosen.box[1] - chosen.box[0] >= 360:
            west, east = -180.0, 180.0
        limits |= {
            "minlongitude": west,
            "maxlongitude": east,
            "minlatitude": chosen.box[2],
            "maxlatitude": chosen.box[3],
        }
    if chosen.circle:
        latitude, longitude, radius_km = chosen.circle
        limits |= {"latitude": latitude, "longitude": longitude, "maxradius": round(radius_km / KM_PER_DEGREE, 5)}
    assert chosen.start and chosen.end
    of_stations = Service.of("station", station_service or service, pause)
    with printing("download"):
        folder = Download(out, Service.of("event", service, pause), limits)
        n_events = folder.events(chosen.start, chosen.end)
        n_stations = folder.stations(of_stations)
    print(f"Fetched {n_events} new events into {out}, and sought {n_stations} new stations")
