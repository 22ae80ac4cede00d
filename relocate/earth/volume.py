"""A user's own 3-D model, and what it adds to the travel times of its mean layers."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from relocate import geodesy
from relocate.config import Settings
from relocate.earth.field import LEVELS, Box, Field
from relocate.earth.forward import Forward, Medium
from relocate.geodesy import Array
from relocate.locate.event import linearise
from relocate.locate.hypocentres import hypocentres_of
from relocate.locate.problem import Problem, no_corrections, options_of
from relocate.locate.readings import prepare
from relocate.locate.results import LOCATED, Locations, takeoff_columns
from relocate.locate.trials import UNKNOWN_S
from relocate.locate.verdicts import with_verdicts
from relocate.traveltime.model import EarthModel

_MOST_CELLS = 160
#: The box is this much wider than the model, whose edges go on outward, so that nearby stations lie within it.
_MARGIN = 1.5


def field_of(nodes: pd.DataFrame) -> Field:
    """From `longitude`, `latitude`, `depth_km`, `vp_km_s` and `vs_km_s`, with any nodes at each of a set of depths."""
    vectors = geodesy.unit_vectors(nodes.latitude, nodes.longitude)
    depths = np.unique(nodes.depth_km)
    centre = geodesy.centre(vectors)
    scale = geodesy.EQUATORIAL_RADIUS_KM * (1 - geodesy.FLATTENING * centre[2] ** 2) / geodesy.RADIUS_KM
    places = scale * geodesy.project(centre, vectors)
    distinct = np.unique(places.round(6), axis=0)
    spacing_km = np.median(scipy.spatial.KDTree(distinct).query(distinct, 2)[0][:, 1])
    half_km = _MARGIN * np.abs(places).max()
    latitude, longitude = map(float, geodesy.coordinates(centre))
    box = Box(latitude, longitude, half_km, depths[0], depths[-1], max(np.ptp(depths) / 4, np.diff(depths)[0]), scale)
    axis = np.linspace(-half_km, half_km, int(min(4 * half_km / spacing_km, _MOST_CELLS)) + 1)
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)

    logs = np.log(nodes[["vp_km_s", "vs_km_s"]].to_numpy())
    levels = [np.flatnonzero(nodes.depth_km.to_numpy() == depth) for depth in depths]
    if all(np.array_equal(places[own], places[levels[0]]) for own in levels):  # one triangulation serves them all
        slices = np.moveaxis(_resampled(places[levels[0]], logs[np.transpose(levels)], points), 2, 0)
    else:
        slices = np.array([_resampled(places[own], logs[own], points) for own in levels])
    mean = nodes.groupby("depth_km")[["vp_km_s", "vs_km_s"]].mean().to_numpy()
    profile = np.array([1 / np.interp(box.profile_km, depths, wave) for wave in mean.T])
    between = np.array([np.interp(box.depth_km(np.arange(LEVELS + 1)), depths, unit) for unit in np.eye(len(depths))])
    return Field(box, profile, np.einsum("dxyw,dl->wxyl", np.log(mean)[:, None, None] - slices, between, optimize=True))


def _resampled(places: Array, values: Array, points: Array) -> Array:
    """Linear between the places, and as at the nearest of them outside."""
    nearest = scipy.interpolate.NearestNDInterpolator(places, values)(points)
    try:
        linear = scipy.interpolate.LinearNDInterpolator(places, values)(points)
    except (scipy.spatial.QhullError, ValueError):  # too few places, or all in a line
        return np.asarray(nearest)
    return np.where(np.isnan(linear), nearest, linear)


def in_volume(
    found: Locations, picks: pd.DataFrame, stations: pd.DataFrame, model: EarthModel, field: Field, settings: Settings
) -> pd.DataFrame:
    """For each pick that is traced from where its event was `found`: the `delay_s` that a 3-D model adds to its mean
    layers, and the angles at which its ray leaves."""
    problem = Problem(model, options_of(settings), no_corrections())
    data = settings.data.model_copy(update={"differences": False})
    readings = prepare(pd.Index(found.origins.event_id), with_verdicts(picks, found.arrivals), stations, data)
    rows = readings.rows
    hypocentres = np.nan_to_num(hypocentres_of(found.origins, readings.epochs))
    # With predictions in so much doubt, every reading that may be a first arrival is one.
    linearise(problem, rows, readings.offsets, hypocentres, True, UNKNOWN_S)
    rows["first"] &= (found.origins.status == LOCATED).to_numpy()[readings.row_event]
    Forward(problem, rows, readings.offsets, field.box, rows["reading_error"]).evaluate(hypocentres, Medium(field))
    delay_s = np.append(rows["earth_s"], 0)[readings.pick_row].astype(float)
    traced = np.flatnonzero(delay_s)
    angles = takeoff_columns(rows, readings.pick_row[traced], np.zeros(len(traced)))
    return pd.DataFrame({"delay_s": delay_s[traced], **angles}, picks.index[traced])
