"""Recognise a bulletin or a station list by its content. A new format needs a module and a row in `FORMATS`."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

from relocate.errors import RelocateError
from relocate.formats.bulletins import (
    comcat,
    css,
    event_lists,
    gse,
    hypo71,
    hypo71_summary,
    hypodd,
    hypoinverse,
    isc_csv,
    isf,
    mnf,
    nonlinloc,
    nordic,
    pal,
    quakeml,
    seiscomp,
    table,
    velest,
)
from relocate.formats.misplaced import what_it_is
from relocate.formats.plumbing import delimited
from relocate.formats.plumbing.chunk import Chunk
from relocate.formats.plumbing.source import Source
from relocate.formats.stations import associators, fdsn, mloc, registry, seisan, stationxml
from relocate.formats.stations import hypodd as hypodd_stations
from relocate.formats.stations import hypoinverse as hypoinverse_stations
from relocate.formats.stations import nonlinloc as nonlinloc_stations
from relocate.formats.stations import seiscomp as seiscomp_stations
from relocate.formats.stations import table as station_table
from relocate.formats.stations import velest as velest_stations


class Format(NamedTuple):
    name: str
    recognise: Callable[[Source], bool]
    read: Callable[[Source], Iterator[Chunk]]
    holds_events: bool = True
    #: Whether its azimuths can be relied on to point from the event to the station.
    places_stations: bool = True
    #: Whether one file may give the same id to different events that are only seconds apart.
    ids_repeat: bool = False
    #: False for a file that only serves the reading of another.
    holds_rows: bool = True


_TABLES = (
    Format("picks", table.recognise_picks, table.read_picks),
    Format("origins", table.recognise_origins, table.read_origins),
    Format("stations", station_table.recognise, station_table.read, holds_events=False),
)
_PARQUET = tuple(format._replace(name=f"Parquet {format.name}") for format in _TABLES)
_STATION_CARDS = Format("SEISAN stations", seisan.recognise, seisan.read, holds_events=False)
#: The first that recognises a text reads it, so formats with a clear signature come first.
FORMATS = (
    Format("QuakeML", quakeml.recognise, quakeml.read),
    Format("StationXML", stationxml.recognise, stationxml.read, holds_events=False),
    Format("SeisComP XML", seiscomp.recognise, seiscomp.read),
    Format("SeisComP inventory", seiscomp_stations.recognise, seiscomp_stations.read, holds_events=False),
    Format("MNF", mnf.recognise, mnf.read),
    Format("CSS3.0 origins", css.ORIGIN.recognise, css.read_origins),
    Format("CSS3.0 arrivals", css.ARRIVAL.recognise, css.read_arrivals),
    *(Format("CSS3.0 links", own.recognise, css.read_links, holds_rows=False) for own in (css.ASSOC, css.EVENT)),
    Format("CSS3.0 sites", css.SITE.recognise, css.read_sites, holds_events=False),
    Format("PAL phases", pal.recognise, pal.read, ids_repeat=True),
    Format("ISC arrivals", isc_csv.recognise, isc_csv.read),
    Format("GSE2.0", gse.recognise, gse.read, places_stations=False),
    Format("ISF/IMS1.0", isf.recognise, isf.read),
    Format("Nordic", nordic.recognise, nordic.read, ids_repeat=True),
    Format("NonLinLoc", nonlinloc.recognise, nonlinloc.read),
    Format("hypoDD phases", hypodd.recognise, hypodd.read),
    Format("HYPO71 summaries", hypo71_summary.recognise, hypo71_summary.read, ids_repeat=True),
    Format("VELEST phases", velest.recognise, velest.read, ids_repeat=True),
    Format("Hypoinverse Y2000 archive", hypoinverse.Y2000.recognise, hypoinverse.Y2000.read, ids_repeat=True),
    Format("Hypoinverse archive", hypoinverse.OLD.recognise, hypoinverse.OLD.read, ids_repeat=True),
    Format("HYPO71 phases", hypo71.recognise, hypo71.read, ids_repeat=True),
    *(Format(layout.name, layout.recognise, layout.read) for layout in event_lists.LAYOUTS),
    Format("NonLinLoc stations", nonlinloc_stations.recognise, nonlinloc_stations.read, holds_events=False),
    Format("ComCat phases", comcat.recognise, comcat.read),
    Format("FDSN text", fdsn.recognise_text, fdsn.read_text, holds_events=False),
    *(format._replace(name=f"CSV {format.name}") for format in _TABLES),
    *(Format(layout.name, layout.recognise, layout.read, holds_events=False) for layout in associators.LAYOUTS),
    Format("ISC station registry", registry.recognise, registry.read, holds_events=False),
    Format("mloc stations", mloc.recognise, mloc.read, holds_events=False),
    Format("VELEST stations", velest_stations.recognise, velest_stations.read, holds_events=False),
    *(
        Format("Hypoinverse stations", layout.recognise, layout.read, holds_events=False)
        for layout in (hypoinverse_stations.NEW, hypoinverse_stations.OLD)
    ),
    _STATION_CARDS,
    Format("hypoDD stations", hypodd_stations.recognise, hypodd_stations.read, holds_events=False),
)


def _first(source: Source, stations_only: bool) -> Format | None:
    found = next((format for format in (_PARQUET if source.is_parquet else FORMATS) if format.recognise(source)), None)
    is_deck = stations_only and found is not None and found.read is hypo71.read and seisan.recognise(source)
    return _STATION_CARDS if is_deck else found


def is_known(source: Source, stations_only: bool = False) -> bool:
    found = _first(source, stations_only)
    return found is not None and not (stations_only and found.holds_events)


def detect(source: Source, stations_only: bool = False) -> Format:
    """The format of `source`. Raises, with the likeliest cause, if there is none."""
    found = _first(source, stations_only)
    if found and not (stations_only and found.holds_events):
        return found
    wanted = "station list" if stations_only else "bulletin"
    cause = f"it holds {found.name}" if found else _cause(source, stations_only)
    raise RelocateError(f"{source.name}: is not a {wanted}: {cause}")


def _cause(source: Source, stations_only: bool) -> str:
    if kind := what_it_is(source):
        return f"it {kind}"
    tables: dict[str, tuple[str, ...]] = {"picks": table.PICKS, "origins": table.ORIGINS} if not stations_only else {}
    tables |= {"stations": station_table.STATIONS}
    options = [(name, *delimited.nearest_header(source, columns)) for name, columns in tables.items()]
    name, header, missing = max(options, key=lambda option: len(tables[option[0]]) - 1.5 * len(option[2]))
    needs = f"has no column {', '.join(missing)}. A table of {name} needs {', '.join(tables[name])}"
    needs += "; ingest.columns gives other names"
    if source.is_parquet:
        return f"it {needs}" if missing else "it mixes the columns of picks, origins and stations"
    if header and missing and len(tables[name]) - len(missing) >= 2:
        return f"the header in line {header.line} {needs}"
    known = ", ".join(dict.fromkeys(format.name for format in FORMATS if format.holds_events != stations_only))
    first = next((line.strip() for line in source.head if line.strip()), "")
    return f"it starts with {first[:60]!r} and is in none of the known formats ({known})"
