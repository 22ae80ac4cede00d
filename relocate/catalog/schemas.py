"""Arrow schemas of every stored table. `docs/tables.md` explains the columns."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa

from relocate.catalog.version import FORMAT_KEY, FORMAT_VERSION

TEXT = pa.string()
REAL = pa.float64()
COUNT = pa.int32()
FLAG = pa.bool_()
TIME = pa.timestamp("us", tz="UTC")
#: A table, or its columns by name.
Columns: TypeAlias = pd.DataFrame | pa.Table | dict[str, Any]


def schema(**columns: pa.DataType) -> pa.Schema:
    """A schema that records the store's format version."""
    return pa.schema(list(columns.items()), metadata={FORMAT_KEY: str(FORMAT_VERSION)})


def conform(data: Columns, target: pa.Schema) -> pa.Table:
    """`data` with exactly the columns and types of `target`. Absent columns are null, as are NaN values."""
    if isinstance(data, pa.Table):
        given = dict(zip(data.column_names, data.columns, strict=True))
    else:
        wanted = set(target.names)
        given = {name: _as_arrow(values) for name, values in data.items() if name in wanted}
    count = len(next(iter(given.values()))) if isinstance(data, dict) else len(data)
    columns = []
    for field in target:
        column = given.get(field.name)
        if column is None or column.null_count == count:
            column = pa.nulls(count, field.type)
        elif column.type != field.type:
            column = column.cast(field.type, safe=not pa.types.is_timestamp(field.type))
        columns.append(column)
    return pa.Table.from_arrays(columns, schema=target)


def _as_arrow(values: Any) -> pa.Array | pa.ChunkedArray:
    if isinstance(values, pd.Series) and isinstance(values.dtype, np.dtype):
        values = values.to_numpy()  # Arrow spends longer on inspecting a short Series than on converting it
    return pa.array(values, from_pandas=True)


def frame(data: Columns, target: pa.Schema) -> pd.DataFrame:
    """`conform`, as a DataFrame."""
    return conform(data, target).to_pandas(use_threads=False)


def empty(target: pa.Schema) -> pd.DataFrame:
    return target.empty_table().to_pandas()


def reals(*names: str) -> dict[str, pa.DataType]:
    return dict.fromkeys(names, REAL)


HYPOCENTRE = {"time": TIME, **reals("latitude", "longitude", "depth_km")}
ELLIPSE = reals("smaj_km", "smin_km", "strike_deg")

# What was read

#: The `status` of an origin or a pick that its author has withdrawn, and the `event_type` of a deleted event.
REJECTED = "rejected"
DELETED = "not existing"

EVENTS = schema(event_id=TEXT, region=TEXT, event_type=TEXT, file=TEXT, line=COUNT, resource_id=TEXT)

#: The records whose own id, `merged_id`, gave way to that of the same earthquake's first record.
MERGED = schema(event_id=TEXT, merged_id=TEXT, file=TEXT, line=COUNT)

REPORTED_ORIGINS = schema(
    event_id=TEXT,
    origin_id=TEXT,
    author=TEXT,
    prime=FLAG,
    **HYPOCENTRE,
    depth_fixed=FLAG,
    **ELLIPSE,
    **reals("depth_error_km", "time_error_s", "rms_s", "gap_deg", "gt_km"),
    n_used=COUNT,
    n_stations=COUNT,
    comment=TEXT,
    **dict.fromkeys(("status", "mode", "depth_type", "agency", "resource_id", "isf_line"), TEXT),
    confidence_percent=REAL,
    withdrawn=FLAG,
)

MAGNITUDES = schema(
    event_id=TEXT,
    origin_id=TEXT,
    author=TEXT,
    magnitude_type=TEXT,
    magnitude=REAL,
    error=REAL,
    n_stations=COUNT,
    preferred=FLAG,
    agency=TEXT,
    resource_id=TEXT,
)

#: The column of each kind of direction, with that of its error.
DIRECTION_ERRORS = {"backazimuth_deg": "backazimuth_error_deg", "slowness_s_deg": "slowness_error_s_deg"}

PICKS = schema(
    event_id=TEXT,
    pick_index=COUNT,
    station=TEXT,
    phase=TEXT,
    time=TIME,
    **reals("time_error_s", "weight"),
    flagged=FLAG,
    **reals("backazimuth_deg", "backazimuth_error_deg", "slowness_s_deg", "slowness_error_s_deg"),
    **reals("amplitude_nm", "period_s", "snr", "distance_deg", "azimuth_deg", "residual_s"),
    **dict.fromkeys(("network", "location", "channel", "onset", "polarity", "author", "arrival_id", "file"), TEXT),
    line=COUNT,
    **reals("time_lower_s", "time_upper_s", "arrival_weight"),
    **dict.fromkeys(("status", "mode", "phase_hint", "defining", "agency", "resource_id"), TEXT),
    **reals("duration_s", "station_magnitude"),
    station_magnitude_type=TEXT,
)

#: The amplitudes of QuakeML and SeisComP XML, which stand apart from the picks, each as it was written. `weight`
#: is that of its station magnitude in the magnitude `magnitude_id`.
AMPLITUDES = schema(
    **dict.fromkeys(("event_id", "station", "network", "location", "channel", "amplitude_type", "unit"), TEXT),
    **reals("amplitude", "period_s", "station_magnitude"),
    station_magnitude_type=TEXT,
    file=TEXT,
    line=COUNT,
    **dict.fromkeys(("agency", "magnitude_hint", "resource_id", "pick_id", "magnitude_id"), TEXT),
    **reals("weight", "snr"),
)

STATIONS = schema(
    station=TEXT,
    network=TEXT,
    **reals("latitude", "longitude", "elevation_m", "depth_m", "p_delay_s", "s_delay_s"),
    start=TIME,
    end=TIME,
    recovered=FLAG,
    file=TEXT,
    location=TEXT,
    on_grid=FLAG,
)

REJECTS = schema(file=TEXT, line=COUNT, reason=TEXT, text=TEXT)

REFERENCE = schema(event_id=TEXT, **HYPOCENTRE, gt_km=REAL)

# What was computed

#: The upper triangle of the covariance of (east km, north km, depth km, time s), by row and column.
COVARIANCE = {f"cov_{'enzt'[i]}{'enzt'[j]}": (i, j) for i in range(4) for j in range(i, 4)}

ORIGINS = schema(
    event_id=TEXT,
    status=TEXT,
    **HYPOCENTRE,
    **ELLIPSE,
    **reals("depth_error_km", "time_error_s"),
    depth_type=TEXT,
    depth_prior_km=REAL,
    **reals(*COVARIANCE),
    **reals("ellipsoid_major_km", "ellipsoid_middle_km", "ellipsoid_minor_km"),
    **reals("ellipsoid_azimuth_deg", "ellipsoid_plunge_deg"),
    resolution=pa.list_(REAL),
    rms_s=REAL,
    n_picks=COUNT,
    n_used=COUNT,
    n_stations=COUNT,
    **reals("gap_deg", "secondary_gap_deg", "nearest_km"),
    cluster_id=TEXT,
    relocated=FLAG,
    calibration=FLAG,
    **reals("relative_smaj_km", "relative_smin_km", "relative_strike_deg", "relative_depth_error_km"),
    note=TEXT,
    **reals("shift_km", "time_shift_s"),
    flags=TEXT,
)

ARRIVALS = schema(
    event_id=TEXT,
    pick_index=COUNT,
    station=TEXT,
    reported_phase=TEXT,
    phase=TEXT,
    time=TIME,
    **reals("distance_deg", "azimuth_deg", "residual_s", "correction_s", "error_s", "weight"),
    **reals("backazimuth_residual_deg", "slowness_residual_s_deg"),
    used=FLAG,
    reason=TEXT,
    **reals(*DIRECTION_ERRORS.values()),
    **reals("takeoff_deg", "takeoff_azimuth_deg"),
)

DUPLICATES = schema(event_id_1=TEXT, event_id_2=TEXT, **reals("apart_km", "apart_s"), n_shared=COUNT)

#: The `fault` of a station whose clock is wrong by one amount, and of one whose error grows steadily from zero.
CLOCK = "clock"
DRIFT = "clock drift"

STATION_FAULTS = schema(
    station=TEXT,
    fault=TEXT,
    start=TIME,
    end=TIME,
    n_events=COUNT,
    **reals("late_s", "offset_km", "east_km", "north_km"),
    dropped=FLAG,
)

#: How far each station's back azimuths and slownesses can be trusted.
DIRECTIONS = schema(station=TEXT, source=TEXT, kind=TEXT, n_readings=COUNT, verdict=TEXT, error_factor=REAL)

MEMBERSHIP = schema(event_id=TEXT, cluster_id=TEXT, region_id=TEXT, reason=TEXT)

CLUSTERS = schema(
    cluster_id=TEXT,
    status=TEXT,
    n_events=COUNT,
    n_relocated=COUNT,
    **reals("latitude", "longitude", "depth_km", "radius_km"),
    **ELLIPSE,
    master_id=TEXT,
    n_calibration=COUNT,
    warning=TEXT,
)

STATION_TERMS = schema(
    cluster_id=TEXT,
    station=TEXT,
    phase=TEXT,
    **reals("correction_s", "error_s"),
    count=COUNT,
    scatter_s=REAL,
    **reals("station_latitude", "station_longitude"),
    **reals("source_latitude", "source_longitude", "source_depth_km", "source_radius_km"),
    **reals(*COVARIANCE),
)

_SPEEDS = reals("vp_km_s", "vs_km_s", "vp_error_km_s", "vs_error_km_s")

#: The tables of `earth/`.
EARTH = {
    "regions": schema(
        region_id=TEXT,
        learned=TEXT,
        reason=TEXT,
        n_events=COUNT,
        n_inverted=COUNT,
        **reals("latitude", "longitude", "depth_km", "radius_km", "held_out_terms_s", "held_out_1d_s", "held_out_3d_s"),
    ),
    "profile": schema(
        region_id=TEXT, depth_km=REAL, **_SPEEDS, **reals("model_vp_km_s", "model_vs_km_s"), n_rays=COUNT
    ),
    "nodes": schema(region_id=TEXT, **reals("longitude", "latitude", "depth_km"), **_SPEEDS, n_rays=COUNT),
    "layers": schema(region_id=TEXT, **reals("top_km", "vp_km_s", "vs_km_s")),
    "delays": schema(
        region_id=TEXT, station=TEXT, **reals("latitude", "longitude", "elevation_m", "p_delay_s", "s_delay_s")
    ),
    "clocks": STATION_FAULTS.insert(0, pa.field("region_id", TEXT)),
    "state": schema(region_id=TEXT, state=pa.large_binary()),
}

#: `dd/misfit`: the residuals of the measured differences, as a robust standard deviation, and their stated errors.
MISFIT = schema(station=TEXT, phase=TEXT, **reals("separation_km", "residual_s", "error_s"), count=COUNT)

#: The tables of `correlate/`.
CORRELATE = {
    "differences": schema(
        **dict.fromkeys(("event_id_1", "event_id_2", "station", "phase"), TEXT),
        **reals("arrival_time_difference_s", "error_s", "cc", "separation_km"),
    ),
    "windows": schema(
        station=TEXT, phase=TEXT, **reals("low_hz", "high_hz", "window_s", "max_lag_s"), n_measured=COUNT
    ),
    "outcomes": schema(station=TEXT, phase=TEXT, counted=TEXT, outcome=TEXT, count=COUNT),
    "families": schema(family_id=TEXT, n_events=COUNT, event_id=TEXT, **HYPOCENTRE),
}

#: The tables of `magnitudes/`.
NEW_MAGNITUDES = {
    "events": schema(
        event_id=TEXT, magnitude_type=TEXT, **reals("magnitude", "error"), n_stations=COUNT, preferred=FLAG
    ),
    "stations": schema(
        **dict.fromkeys(("event_id", "station", "magnitude_type"), TEXT),
        **reals("magnitude", "correction", "residual", "distance_deg"),
        n_reports=COUNT,
    ),
    "corrections": schema(station=TEXT, magnitude_type=TEXT, correction=REAL, n_events=COUNT),
    "scales": schema(
        magnitude_type=TEXT,
        **reals("scatter", "scatter_corrected", "spreading", "absorption_per_km", "constant"),
        **reals("held_out_standard", "held_out_own"),
    ),
    "conventions": schema(
        **dict.fromkeys(("agency", "amplitude_type", "magnitude_type", "unit", "convention", "basis"), TEXT),
        to_nm=REAL,
        count=COUNT,
    ),
    "unused": schema(reason=TEXT, count=COUNT),
}

CONVERGENCE = schema(cluster_id=TEXT, iteration=COUNT, **reals("rms_s", "step_km", "shift_km"), n_used=COUNT)

CALIBRATION = schema(
    cluster_id=TEXT,
    event_id=TEXT,
    used=FLAG,
    **reals("gt_km", "east_km", "north_km", "down_km", "time_s"),
    **ELLIPSE,
)

#: `JointErrors`. Each part of the table is one region's.
JOINT_ERRORS = schema(event_id=TEXT, region_id=TEXT, **reals(*COVARIANCE), shared=pa.large_list(pa.float32()))

#: The tables of `structure/`.
STRUCTURE = {
    "planes": schema(
        plane_id=TEXT,
        cluster_id=TEXT,
        **reals("strike_deg", "dip_deg", "strike_error_deg", "dip_error_deg"),
        n_events=COUNT,
        **reals("latitude", "longitude", "depth_km", "length_km", "width_km", "thickness_km"),
        note=TEXT,
    ),
    "events": schema(event_id=TEXT, plane_id=TEXT),
    "migration": schema(
        cluster_id=TEXT,
        n_events=COUNT,
        start=TIME,
        end=TIME,
        significant=FLAG,
        **reals("p_value", "speed_km_day", "speed_error_km_day"),
        **reals("azimuth_deg", "azimuth_error_deg", "plunge_deg", "plunge_error_deg"),
        front_significant=FLAG,
        **reals("front_p_value", "diffusivity_m2_s", "diffusivity_error_m2_s"),
        **reals("source_latitude", "source_longitude", "source_depth_km"),
        note=TEXT,
    ),
    "sizes": schema(
        cluster_id=TEXT,
        magnitude_type=TEXT,
        n_events=COUNT,
        n_reported=COUNT,
        completeness=REAL,
        n_complete=COUNT,
        **reals("b_value", "b_error"),
    ),
}
