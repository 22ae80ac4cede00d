"""The first motions of P, as SKHASH's polarity file. Its take-off angles count from straight up."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import pandas as pd

from relocate.formats.write.batch import Batch, Losses, Row, first_motion
from relocate.formats.write.tables import guarded
from relocate.geodesy import KM_PER_DEGREE

_COLUMNS = ["event_id", "station", "network", "location", "channel", "p_polarity", "takeoff", "azimuth"]
_COLUMNS += ["takeoff_uncertainty", "azimuth_uncertainty"]
_NO_CODE = "--"
#: SKHASH gives an emergent onset half the weight.
_EMERGENT = 0.5


def write(batches: Iterable[Batch], losses: Losses) -> Iterator[str]:
    yield ",".join(_COLUMNS) + "\n"
    for batch in batches:
        rows = []
        for event in batch:
            read = [pick for pick in event.first_arrivals() if pick["arrival"]["phase"][0] == "P"]
            signed = [pick for pick in read if first_motion(pick) and pick["arrival"]["takeoff_deg"] is not None]
            losses["first P readings have no polarity or no ray, and are left out"] += len(read) - len(signed)
            for pick in signed if event.origin else ():
                weight = _EMERGENT if (pick["onset"] or "").lower() in ("e", "q") else 1
                codes = [None if pick[name] in ("", _NO_CODE) else pick[name] for name in _COLUMNS[:5]]
                rows.append([*codes, weight * first_motion(pick), *_angles(pick["arrival"], event.origin)])
        table = guarded(pd.DataFrame(rows, columns=_COLUMNS))
        yield table.to_csv(index=False, header=False, na_rep=_NO_CODE, float_format="%.2f", lineterminator="\n")


def _angles(arrival: Row, origin: Row | None) -> tuple[float, float, float, float]:
    """The standard errors are the angles under which the station sees the location's."""
    assert origin
    across_km = math.sqrt((origin["cov_ee"] + origin["cov_nn"]) / 2)
    down_km = math.sqrt(origin["cov_zz"])
    distance_km = arrival["distance_deg"] * KM_PER_DEGREE
    azimuth = arrival["azimuth_deg"] if arrival["takeoff_azimuth_deg"] is None else arrival["takeoff_azimuth_deg"]
    in_dip = math.atan2(math.hypot(across_km, down_km), math.hypot(distance_km, origin["depth_km"]))
    return 180 - arrival["takeoff_deg"], azimuth, math.degrees(in_dip), math.degrees(math.atan2(across_km, distance_km))
