"""One synthetic event, written in each bulletin format, so that a fault can be put to all readers alike."""

from typing import NamedTuple

import pandas as pd
from formats.samples import ORIGIN_HEADER, PHASE_HEADER, isf_origin, isf_pick, placed


class When(NamedTuple):
    """As a bulletin writes it, which need not be a proper time."""

    year: int
    month: int
    day: int
    hour: int
    minute: int
    second: str

    def date(self, mark="/"):
        return f"{self.year}{mark}{self.month:02}{mark}{self.day:02}"

    @property
    def clock(self):
        return f"{self.hour:02}:{self.minute:02}:{self.second}"

    @property
    def spaced(self):
        return f"{self.year} {self.month:2} {self.day:2} {self.hour:2} {self.minute:2} {self.second}"

    @property
    def time(self):
        day = pd.Timestamp(self.year, self.month, self.day, tz="UTC")
        return day + pd.Timedelta(hours=self.hour, minutes=self.minute) + pd.Timedelta(f"{self.second}s")


class Event(NamedTuple):
    event_id: str = "0042"
    origin: When = When(2001, 2, 3, 4, 5, "06.5")
    longitude: float = 20.25
    picks: tuple = (
        ("AAA", "P", When(2001, 2, 3, 4, 5, "16.5")),
        ("BBB", "S", When(2001, 2, 3, 4, 5, "26.5")),
    )


def _isf(event):
    yield from (f"Event {event.event_id} Île", ORIGIN_HEADER)
    yield isf_origin(f"{event.origin.date()} {event.origin.clock}", longitude=f"{event.longitude:.4f}")
    yield from ("", PHASE_HEADER, *(isf_pick(code, phase, when.clock) for code, phase, when in event.picks), "")


def _gse(event):
    yield from (f"EVENT {event.event_id}", "   Date       Time       Latitude Longitude    Depth", "")
    place = (26, " 10.5000", 35, f"{event.longitude:9.4f}", 48, " 33.0 f", 72, "mb 3.6", 83, "ML 4.0")
    yield placed(1, f"{event.origin.date()} {event.origin.clock}", *place, 105, "AAA", 120, "77")
    yield from (
        placed(7, "0.53", 14, "+-  0.00", 28, "93.6   83.7   27", 105, "m i ke"),
        "",
        "ÎLE",
        "Sta    Dist   EvAz",
    )
    for code, phase, when in event.picks:
        yield placed(1, code, 8, "10.56 150.3", 22, "E", 24, phase, 32, f"{when.date()} {when.clock}", 56, "0.2 163.7")
    yield ""


def _isc_csv(event):
    origin = f"ISC ,{event.origin.date('-')},{event.origin.clock}, 10.5000,{event.longitude}, 33.0, ISC,mb , 3.5"
    for code, phase, when in event.picks:
        reading = f"{when.date('-')},{when.clock}, -1.3,True, ,"
        yield f"{event.event_id}, ,{code} , 11.25, 359.5, 58.0,???, 0.85,333.3,,{phase} ,{reading},{origin}"


def _hypocentre(event):
    place = (36, "10.5000", 44, f"{event.longitude:9.4f}", 71, "33.0", 90, "CH02", 95, "AAA")
    return placed(1, "H", 5, event.origin.spaced, 29, "0.00", *place)


def _mnf(event):
    yield from ("E   Île", f"I   AGENCY    {event.event_id}", _hypocentre(event))
    yield from (placed(1, "P", 5, code, 24, phase, 33, when.spaced) for code, phase, when in event.picks)
    yield "STOP"


def _mnf_14(event):
    yield from (f"E   {event.event_id}", _hypocentre(event))
    for code, phase, when in event.picks:
        yield placed(1, "P +", 5, code, 12, "XX", 23, "1.25 271", 32, phase, 41, when.spaced, 69, "-0.20", 76, "0.35")
    yield "STOP"


def _nordic_head(event):
    when = event.origin
    start = f"{when.year} {when.month:2}{when.day:2} {when.hour:02}{when.minute:02} {when.second} L"
    yield placed(2, start, 25, "10.500", 31, f"{event.longitude:8.3f}", 40, "33.0F AAA", 57, "1.2LAAA", 80, "1")
    yield placed(2, "GAP=120", 17, "0.00", 80, "E")
    yield placed(2, "LOCALITY: Île", 80, "3")
    yield placed(2, "ACTION:NEW", 58, f"ID:{event.event_id}", 80, "I")


def _nordic(event):
    yield from _nordic_head(event)
    yield placed(2, "STAT SP IPHASW D HRMM SECON", 80, "7")
    for code, phase, when in event.picks:
        yield placed(2, code, 7, "SZ I", 11, phase, 19, f"{when.hour:2}{when.minute:2}{when.second:>6}", 80, " ")
    yield ""


def _nordic_new(event):
    yield from _nordic_head(event)
    yield placed(2, "STAT COM NTLO IPHASE   W HHMM SS.SSS", 80, "7")
    for code, phase, when in event.picks:
        yield placed(
            2, code, 7, "HHZ XX00 I", 17, phase, 27, f"{when.hour:02}{when.minute:02} {when.second:>6}", 80, " "
        )
    yield ""


def _hypodd(event):
    yield f"# {event.origin.spaced} 10.5 {event.longitude} 33.0 2.1 0.0 0.0 0.0 {event.event_id}"
    for code, phase, when in event.picks:
        yield f"{code} {(when.time - event.origin.time).total_seconds()} 1.0 {phase}"


def _observations(event):
    for code, phase, when in event.picks:
        yield f"{code} ? HHZ i {phase} ? {when.date('')} {when.hour:02}{when.minute:02} {when.second} GAU 0.0 -1 -1 -1"


def _nonlinloc(event):
    yield from (f"PUBLIC_ID smi:local/{event.event_id}", *_observations(event), "")


def _nonlinloc_result(event):
    yield from ('NLLOC "./loc/run" "LOCATED" "Location completed."', f"PUBLIC_ID {event.event_id}")
    yield f"GEOGRAPHIC  OT {event.origin.spaced}  Lat 10.5 Long {event.longitude} Depth 33"
    yield from ("QUALITY  Pmax 1 RMS 0.04 Nphs 2 Gap 156", "TRANSFORM  SIMPLE LatOrig 10 LongOrig 20 RotCW 0")
    yield from ("QML_OriginUncertainty  horUnc -1  minHorUnc 1  maxHorUnc 2  azMaxHorUnc 70", "PHASE ID Ins Cmp On Pha")
    yield from (f"{line} > 1.0 -0.25 1.0 0 0 0 55.5975 109.5 359.0 -1.0 0 0.0" for line in _observations(event))
    yield from ("END_PHASE", "END_NLLOC", "")


def _csv(event):
    yield from (f"{event.event_id},{code},{when.date('-')}T{when.clock},{phase}" for code, phase, when in event.picks)


_ISC_HEADER = (
    "EVENTID ,REPORTER ,STA ,LAT ,LON ,ELEV ,CHN,DIST ,BAZ ,ISCPHASE,REPPHASE,DATE ,TIME ,RES ,TDEF,AMPLITUDE,PER ,"
    "AUTHOR ,DATE ,TIME ,LAT ,LON ,DEPTH,AUTHOR ,TYPE ,MAG"
)
#: The lines before the events, the writer of each, and the lines after them.
WRITERS = {
    "isf": (["DATA_TYPE BULLETIN IMS1.0:short"], _isf, ["STOP"]),
    "gse": (["BEGIN GSE2.0", "DATA_TYPE BULLETIN GSE2.0", "A title"], _gse, ["STOP"]),
    "isc csv": (["<html><pre>", "DATA_TYPE ARRIVAL:ASSOCIATED CSV", _ISC_HEADER], _isc_csv, ["STOP", "</pre>Bye"]),
    "mnf": (["F   MNF v1.3.3"], _mnf, ["EOF"]),
    "mnf 1.4": (
        ["F   1.4.2", "L   0.0 5.8 3.4", "C AAA   FDSN  XX          11.2500  359.5000      58"],
        _mnf_14,
        ["EOF"],
    ),
    "nordic": ([], _nordic, []),
    "nordic new": ([], _nordic_new, []),
    "hypodd": ([], _hypodd, []),
    "nonlinloc": ([], _nonlinloc, []),
    "nonlinloc result": ([], _nonlinloc_result, []),
    "csv": (["event_id,station,time,phase"], _csv, []),
}
WITH_ORIGINS = [name for name in WRITERS if name not in ("nonlinloc", "csv")]


def bulletin(name, *events):
    head, write, tail = WRITERS[name]
    return "\n".join([*head, *(line for event in events or [Event()] for line in write(event)), *tail, ""])
