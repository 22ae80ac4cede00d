"""Small invented bulletins, and a way to read a file without the store."""

from types import SimpleNamespace

import pandas as pd

from relocate.catalog.spill import combined
from relocate.formats.detect import detect
from relocate.formats.plumbing.archives import sources

ORIGIN_HEADER = "   Date       Time        Err   RMS Latitude Longitude  Smaj  Smin  Az Depth   Err Ndef Nsta Gap"
PHASE_HEADER = "Sta     Dist  EvAz Phase        Time      TRes  Azim AzRes   Slow   SRes Def   SNR       Amp   Per"


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def placed(*fields):
    """A line with each text starting at its column, counted from 1."""
    line = ""
    for column, text in zip(fields[::2], fields[1::2], strict=True):
        line = line.ljust(column - 1) + text
    return line


def isf_origin(time, latitude="10.5000", longitude="20.2500", author="AAA"):
    position = (37, f"{latitude:>8}", 46, f"{longitude:>9}")
    return placed(1, time, 26, "0.00", *position, 57, "12.5", 73, "33.0f", 116, "ke", 119, author, 129, "00000077")


def isf_pick(station, phase, time):
    measured = (48, "123.4", 61, "13.70", 74, "___", 88, "456.7", 100, "mci", 115, "00001234")
    return placed(1, station, 9, "1.25", 14, "271.0", 20, phase, 29, time, *measured)


def isf_event(event_id, origin_time, *picks):
    return [f"Event {event_id} Somewhere", ORIGIN_HEADER, isf_origin(origin_time), "", PHASE_HEADER, *picks, ""]


def isf(*events):
    return "\n".join(["DATA_TYPE BULLETIN IMS1.0:short", *(line for event in events for line in event), "STOP", ""])


ISF = "\n".join(
    [
        "A data centre",
        "Event types: all",
        "DATA_TYPE BULLETIN IMS1.0:short",
        "Test bulletin",
        "Event 0042 Île Imaginaire",
        ORIGIN_HEADER,
        isf_origin("1969/12/31 23:59:50.25", longitude="350.0000"),
        " (#PRIME)",
        " (GT5 by assumption)",
        isf_origin("1969/12/31 23:59:52", "", "", "BBB"),
        "",
        "Year Volume Page1 Page2 Journal",
        "1971      1     2     3 Some Journal",
        "",
        "Magnitude  Err Nsta Author      OrigID",
        "mb     4.5 0.2   12 AAA       00000077",
        "",
        PHASE_HEADER,
        isf_pick("NAN", "Pn", "23:59:58.123"),
        isf_pick("5053", "", "23:59:60.0"),
        isf_pick("STOP", "Sn", "00:00:20"),
        isf_pick("TRUE", "S", "24:00:30.5"),
        isf_pick("AMP", "LR", ""),
        "",
        "EVENT 43 Nowhere",
        ORIGIN_HEADER,
        isf_origin("1980/05/06 07:08:09.10"),
        isf_origin("1980/05/06 07:08:10.10", author="LAST"),
        "",
        "STOP",
        "Thank you for your visit",
        "",
    ]
)

MNF = "\n".join(
    [
        "F   MNF v1.3.3",
        "E   Somewhere",
        "I   AGENCY    0007",
        placed(1, "H", 5, "2001/02/03 04 05  5.00", 36, "11.0000", 45, "-21.0000", 95, "OTHER"),
        placed(1, "H =", 5, "2001/02/03 04 05  6.78", 36, "10.5000", 45, "-20.2500", 71, "12.5", 95, "BEST"),
        "# a comment",
        "M   4.1  mb    BEST",
        placed(1, "P", 5, "LONGST", 14, "0.28 207", 24, "Pg", 33, "2001  2  3  4  5  9.417", 103, "AGENCY"),
        placed(1, "P x", 5, "NA", 14, "1.28  17", 24, "Sn", 33, "2001  2  3  4  5 60.0"),
        "STOP",
        "EOF",
        "",
    ]
)

PHA = """\
# 1999 12 31 23 59 58.50 37.25 -121.5 6.3 2.1 0.1 0.2 0.04 0016
NCAAA 1.730 -0.500 P
NCBBB 3.000 0.000 S
"""

PICKS = """\
event_id,station,phase,time,time_error_s
007,NA,P,2020-02-13T03:04:05.25Z,0.5
007,0123,Sé,2020-02-13T03:04:06Z,0
"""


def read(path, spelling=None, threads=1):
    """The tables of a file as DataFrames, with its `rejects` and `notes`."""
    found = {name: [] for name in ("events", "origins", "magnitudes", "picks", "stations", "amplitudes")}
    rejects, notes = [], []
    for source in sources(path, spelling=spelling):
        source.threads = threads
        for chunk in detect(source).read(source):
            for name, table in vars(chunk).items():
                found[name] += [] if table is None else [table]
        rejects += sorted(source.rejects)
        notes += [message for _, message in source.notes]
    tables = {name: combined(tables).to_pandas() for name, tables in found.items() if tables}
    return SimpleNamespace(**tables, rejects=rejects, notes=notes)


def write(folder, content, name="file"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
