"""The results of the manual methods of NMSOP 2, 3.1 and 6.2, as tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.locate.guesses import METHODS, Constructions
from relocate.locate.readings import Readings

_PLANE_WAVE = METHODS.index("plane wave")


def estimates(readings: Readings, made: Constructions) -> pd.DataFrame:
    """A row for each event and each method that its readings allow. The first station alone is no estimate."""
    event, method = np.nonzero(np.isfinite(made.epicentres).all(axis=2) & (np.arange(len(METHODS)) > 0))
    latitude, longitude = geodesy.coordinates(made.epicentres[event, method])
    east, north = np.where((method == _PLANE_WAVE)[:, None], made.slowness_s_km[event], np.nan).T
    return pd.DataFrame(
        {
            "event_id": readings.event_ids[event],
            "method": np.array(METHODS)[method],
            "latitude": latitude,
            "longitude": longitude,
            "backazimuth_deg": np.degrees(np.arctan2(-east, -north)) % 360,
            "slowness_s_deg": np.hypot(east, north) * geodesy.KM_PER_DEGREE,
        }
    )
