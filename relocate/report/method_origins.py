"""The part of the page on one event that shows what every method made of it."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from relocate.report.catalog_charts import NAMES
from relocate.report.chart import COLOURS, PALETTE
from relocate.report.maps import Map
from relocate.report.page import Section, Table

_COLUMNS = [
    *("status", "time", "latitude", "longitude", "depth_km", "depth_type"),
    *("smaj_km", "smin_km", "strike_deg", "depth_error_km", "rms_s", "n_used", "flags", "note"),
]


def section(origins: pd.DataFrame) -> Section:
    """`origins` has one row of `ORIGINS` for each `method`, the bulletin among them."""
    table = pd.concat([origins.method.map(NAMES), origins[_COLUMNS]], axis=1)
    kept_single = ~origins.method.isin(["input", "single"]) & ~origins.relocated.eq(True)
    table.loc[kept_single & origins.latitude.notna(), "status"] = "not relocated"
    placed = origins[~kept_single].dropna(subset="latitude")
    charts = []
    if len(placed):
        around = Map.around(placed.latitude, placed.longitude)
        frame = Map(around.centre, around.half_width_km + 2 * placed.smaj_km.fillna(0).max())
        series = []
        for method, own in placed.groupby("method", sort=False):
            colour = COLOURS.get(str(method), PALETTE[-1])
            series.append(replace(frame.ellipses(own, colour), label="", colour=colour, size=5))
            series.append(frame.points(NAMES[str(method)], own, colour, size=9, names=[NAMES[str(method)]]))
        charts.append(frame.chart("Epicentre by method", series, "With the absolute 90% ellipses."))
    return Section("Every method", [], [Table("Origins", table, folded=False)], charts)
