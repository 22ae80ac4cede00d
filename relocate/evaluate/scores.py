"""How far locations lie from reference events, and how often their ellipses hold them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import schemas

MISLOCATIONS = schemas.schema(
    method=schemas.TEXT,
    event_id=schemas.TEXT,
    status=schemas.TEXT,
    **schemas.reals("east_km", "north_km", "down_km", "time_s", "epicentre_km", "smaj_km"),
    inside=schemas.FLAG,
)


def mislocations(origins: pd.DataFrame, reference: pd.DataFrame) -> pd.DataFrame:
    """Location minus reference, for each reference event. Both tables have the catalog's event ids."""
    both = reference.merge(origins, "left", "event_id", suffixes=("_true", ""))
    east, north = geodesy.offset_km(both.latitude_true, both.longitude_true, both.latitude, both.longitude)
    strike = np.radians(both.strike_deg)
    along, across = east * np.sin(strike) + north * np.cos(strike), east * np.cos(strike) - north * np.sin(strike)
    return both[["event_id", "status", "smaj_km"]].assign(
        east_km=east,
        north_km=north,
        down_km=both.depth_km - both.depth_km_true,
        time_s=(both.time - both.time_true).dt.total_seconds(),
        epicentre_km=np.hypot(east, north),
        inside=(along / both.smaj_km) ** 2 + (across / both.smin_km) ** 2 <= 1,
    )


def summarise(errors: pd.DataFrame, origins: pd.DataFrame) -> dict[str, float]:
    """One method's row of the summary. A reference event that was not located counts as infinitely far off."""
    distance = errors.epicentre_km.fillna(np.inf)
    return {
        "n_events": errors.epicentre_km.count(),
        "median_km": distance.median(),
        "p90_km": distance.quantile(0.9, "higher"),
        "coverage": errors.inside.mean(),
        "median_smaj_km": origins.smaj_km.median(),
        "n_input": len(origins),
        "n_located": origins.latitude.count(),
        "n_relocated": origins.relocated.sum(),
    }
