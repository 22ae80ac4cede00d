"""The names that a table's columns go by, and the units that those names may state."""

from __future__ import annotations

import math
import re
from functools import cache, lru_cache

from relocate.geodesy import KM_PER_DEGREE

#: Each column's names without a unit, best first. Case and punctuation do not count.
ALIASES = {
    "event_id": "eventid evid event eventno eventnumber eventname eventindex eventidx id idx",
    "station": "station sta stn stationcode stacode stationid stationname code id",
    "phase": "phase pha phasename phasetype phasehint iphase type",
    "time": "arrivaltime picktime phasetime timepick time origintime datetime timestamp isotime eventtime utc",
    "date": "date origindate arrivaldate",
    "year": "year yr",
    "month": "month mo mon",
    "day": "day dy",
    "hour": "hour hr",
    "minute": "minute min mi",
    "second": "second seconds sec",
    "latitude": "latitude lat",
    "longitude": "longitude lon long lng",
    **dict.fromkeys(("x_m", "y_m", "z_m"), ""),
    "depth_km": "depth dep",
    "depth_m": "burial localdepth sensordepth depth",
    "elevation_m": "elevation elev altitude alt height",
    "time_error_s": "timeerror timeuncertainty pickerror pickuncertainty uncertainty error",
    "time_lower_s": "timelower loweruncertainty",
    "time_upper_s": "timeupper upperuncertainty",
    "backazimuth_deg": "backazimuth baz",
    "backazimuth_error_deg": "backazimutherror bazerror",
    "slowness_s_deg": "slowness slow",
    "slowness_error_s_deg": "slownesserror",
    "amplitude_nm": "",
    "period_s": "period",
    "network": "network net networkcode",
    "location": "location loc locationcode",
    "channel": "channel cha chan channelcode",
    "start": "start starttime startdate ondate",
    "end": "end endtime enddate offdate",
    "p_delay_s": "pdelay",
    "s_delay_s": "sdelay",
    "magnitude": "magnitude mag",
    "magnitude_type": "magnitudetype magtype",
    "event_type": "eventtype type",
    "author": "author agency",
    "weight": "weight wt timeweight",
    "weight_code": "weightcode qualitycode weightclass qualityclass",
    "score": "score phasescore prob probability",
    "status": "status evaluationstatus",
    "used": "used timeused",
    "gt_km": "gt gtlevel",
    "top_km": "top topdepth depthtop layertop depth",
    "vp_km_s": "vp pvelocity velocityp",
    "vs_km_s": "vs svelocity velocitys",
    "vp_gradient_per_s": "vpgradient vpgrad gradientvp gradvp dvpdz",
    "vs_gradient_per_s": "vsgradient vsgrad gradientvs gradvs dvsdz",
    "vp_vs": "vpvs vpvsratio ratio",
    "cluster_id": "clusterid cluster cid",
    "correction_s": "correction",
    "error_s": "error uncertainty",
    "event_id_1": "eventid1 event1 evid1 id1",
    "event_id_2": "eventid2 event2 evid2 id2",
    "travel_time_difference_s": "traveltimedifference",
    "arrival_time_difference_s": "arrivaltimedifference",
}
#: Names that say too little unless a unit follows.
_ONLY_WITH_UNIT = {"depth_km": "z", "top_km": "z", "amplitude_nm": "amplitude amp", "noise_nm_s": "noise"}
_ONLY_WITH_UNIT |= {"x_m": "x easting east utmx", "y_m": "y northing north utmy", "z_m": "z"}


def _spelled(*units: tuple[str, float]) -> dict[str, float]:
    return {spelling: size for spellings, size in units for spelling in spellings.split()}


_METRES = _spelled(
    ("m meter meters metre metres", 1),
    ("km kilometer kilometers kilometre kilometres", 1e3),
    ("ft foot feet", 0.3048),
    ("usft ftus", 1200 / 3937),
    ("yd yard yards", 0.9144),
    ("mile miles", 1609.344),
    ("cm", 1e-2),
    ("mm", 1e-3),
    ("um μm µm micron microns", 1e-6),
    ("nm", 1e-9),
)
_SECONDS = _spelled(("s sec secs second seconds", 1), ("ms msec millisecond milliseconds", 1e-3), ("us μs µs", 1e-6))
_DEGREES = _spelled(("deg degree degrees dd decimaldegrees", 1), ("rad radian radians", math.degrees(1)))
_METRES_PER_SECOND = {
    length + per: size for length, size in _METRES.items() for per in ("s", "sec", "s1", "ps", "pers", "persecond")
}
_SECONDS_PER_DEGREE = _spelled(
    ("sdeg secdeg sperdeg sdegree", 1), ("skm seckm sperkm", KM_PER_DEGREE), ("sm", 1000 * KM_PER_DEGREE)
)
#: By the end of one of our names: the units that the quantity may have, and the size of ours among them.
_UNITS: dict[str, tuple[dict[str, float], float]] = {
    "_km_s": (_METRES_PER_SECOND, 1e3),
    "_nm_s": (_METRES_PER_SECOND, 1e-9),
    "_per_s": (_spelled(("pers 1s s1 kmskm msm", 1), ("mskm", 1e-3)), 1),
    "_s_deg": (_SECONDS_PER_DEGREE, 1),
    "_km": (_METRES, 1e3),
    "_nm": (_METRES, 1e-9),
    "_m": (_METRES, 1),
    "_s": (_SECONDS, 1),
    "_deg": (_DEGREES, 1),
    # A bare `s` is left out, as `lats` is a plural.
    "latitude": (_DEGREES | _spelled(("n north degn degreesnorth", 1), ("south degs degreessouth", -1)), 1),
    "longitude": (_DEGREES | _spelled(("e east dege degreeseast", 1), ("w west degw degreeswest", -1)), 1),
    "time": ({"utc": 1, "gmt": 1}, 1),
}
#: What may follow the unit of a height or a depth without changing its meaning.
_DATUMS = {"elevation_m": ("asl", "amsl", "msl"), "depth_km": ("bsl",), "top_km": ("bsl",)}

UNIT_NAMES = frozenset(unit for units, _ in _UNITS.values() for unit in units)


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


@cache
def spellings(name: str) -> dict[str, float | None]:
    """Every plain spelling of a column, best first, with the factor to our unit: None where it states no unit."""
    ending = next((ending for ending in _UNITS if name.endswith(ending)), "")
    units, ours = _UNITS.get(ending, ({}, 1))
    bare = ALIASES.get(name, plain(name.removesuffix(ending) if ending.startswith("_") else name)).split()
    found: dict[str, float | None] = {plain(name): 1.0} if ending.startswith("_") else {}
    for stem in (*bare, *_ONLY_WITH_UNIT.get(name, "").split()):
        if stem in bare:
            found.setdefault(stem, None)
        for unit, size in units.items():
            for datum in ("", *_DATUMS.get(name, ())):
                found.setdefault(stem + unit + datum, size / ours)
                found.setdefault(f"{stem}in{unit}{datum}", size / ours)
    return found
