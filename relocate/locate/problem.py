"""The data that the compiled locator works on.

An event is a slice of an array of `ROW`s, one for each observation. Times are seconds from the event's own epoch.
Hypocentral derivatives, steps and covariances are ordered east km, north km, depth km, time s.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from relocate.catalog.phases import PHASES
from relocate.compiled import Array
from relocate.config import Depth, Settings
from relocate.traveltime.model import EarthModel

EAST, NORTH, DOWN, ORIGIN = range(4)
DEFAULT_DEPTH_KM = 10.0
#: The speed of P in the crust, for rough conversions of times to distances.
CRUSTAL_KM_S = 6.0
#: So many readings fix a hypocentre, and so many stations an epicentre.
MIN_READINGS = 4
MIN_STATIONS = 3
#: Jordan and Sverdrup's K: how many data the stated errors are worth, against the misfit.
PRIOR_DATA = 8.0

# What a row measures. A difference is timed from its partner row; a slowness belongs to its partner's phase.
TIME, DIFFERENCE, BACKAZIMUTH, SLOWNESS = range(4)

# Whether a row is used.
USED, OUTLIER, NO_PHASE, DUPLICATE, TOO_FAR, UNCORRECTED, HELD_BACK = range(7)

ROW = np.dtype(
    [
        # Given
        ("x", "f8"),  # the station's unit vector
        ("y", "f8"),
        ("z", "f8"),
        ("observed", "f8"),
        ("elevation_km", "f4"),
        ("p_delay_s", "f4"),
        ("s_delay_s", "f4"),
        ("stated_error", "f4"),  # NaN if the reading states none
        ("scale", "f4"),  # of its event's network: see `scale.py`
        ("level_km", "f4"),  # the depth in that network which stands for sea level
        ("ground_km", "f4"),  # the depth of the ground at its event's epicentre, if `on_known_ground`
        ("on_known_ground", "?"),
        ("trust", "f4"),  # divides the reading error
        ("station", "i4"),  # rows of one station are adjacent
        ("partner", "i4"),  # how many rows back
        ("priority", "i4"),  # the rows with the lowest make a fair sample of the event
        ("candidates", "i4"),
        ("named", "i1"),
        ("kind", "i1"),
        ("unnamed", "?"),
        ("held_back", "?"),  # it gets a residual, and never any weight
        # Identified
        ("phase", "i1"),
        ("status", "i1"),
        ("first", "?"),  # whether the phase is the first P or the first S to arrive
        ("active", "i4"),  # the prediction is the earliest of these phases
        ("correction", "f8"),
        ("reading_error", "f4"),
        ("model_error", "f4"),
        # Weighted
        ("shared", "?"),  # whether the model error is correlated with the other rows'
        ("leftover", "f4"),  # the variance of that shared error which the modes of `noise` leave out
        ("robust", "f4"),  # from 0 to 1
        ("precision", "f8"),  # one over the variance that the row shares with no other
        # Predicted
        ("distance_km", "f8"),
        ("sin_azimuth", "f8"),
        ("cos_azimuth", "f8"),
        ("column", "i4"),  # of the spherical tables, where the distance last lay
        ("on_sphere", "?"),  # whether the distance is measured at the surface of a spherical model
        ("earth_s", "f4"),  # what a learned Earth adds to the model's travel time
        ("residual", "f8"),  # observed minus predicted
        ("gradient", "f8", (4,)),  # of the prediction
        ("dx", "f4"),
        ("dxx", "f4"),
        ("dxz", "f4"),
        ("dzz", "f4"),
    ],
    align=True,
)


class Hypocentre(NamedTuple):
    """Geocentric latitude and longitude in radians, depth in km, and time in s from the event's epoch."""

    latitude: float
    longitude: float
    depth_km: float
    time_s: float


STUDENT, BISQUARE, UNWEIGHTED = range(3)


class Options(NamedTuple):
    """The settings that kernels read."""

    p_pick_s: float
    s_pick_s: float
    backazimuth_deg: float
    slowness_s_deg: float
    model_scale: float
    weighting: int
    near_km: float
    far_km: float
    #: NaN for the ground, as the nearest stations show it.
    min_depth_km: float
    hold_depth: bool
    #: The centre of the depth's prior for an event whose reported depth is wrong. NaN if none rests on the bulletin.
    usual_depth_km: float
    prior_width_km: float
    #: As `PRIOR_DATA`.
    prior_data: float
    second_order: bool


def usual_depth_km(depth: Depth) -> float:
    if depth.fixed_km is not None or depth.prior_km is not None:
        return np.nan
    return DEFAULT_DEPTH_KM if depth.min_km is None else max(DEFAULT_DEPTH_KM, float(depth.min_km))


def options_of(settings: Settings) -> Options:
    errors = settings.errors
    depth = settings.depth
    return Options(
        p_pick_s=float(errors.p_pick_s),
        s_pick_s=float(errors.s_pick_s),
        backazimuth_deg=float(errors.backazimuth_deg),
        slowness_s_deg=float(errors.slowness_s_deg),
        model_scale=float(errors.model_scale),
        weighting={"student": STUDENT, "bisquare": BISQUARE, "none": UNWEIGHTED}[errors.weighting],
        near_km=np.inf if errors.near_km is None else float(errors.near_km),
        far_km=np.inf if errors.far_km is None else float(errors.far_km),
        min_depth_km=np.nan if depth.min_km is None else float(depth.min_km),
        hold_depth=depth.fixed_km is not None,
        usual_depth_km=usual_depth_km(depth),
        prior_width_km=float(depth.prior_width_km),
        prior_data={"jordan-sverdrup": PRIOR_DATA, "chi-square": 1e9, "flinn": 0.0}[settings.uncertainty.scaling],
        second_order=settings.solver == "newton",
    )


class Corrections(NamedTuple):
    """Station corrections for one source region."""

    #: By station and phase: the correction, and the error of a reading once corrected. NaN where there is none.
    table: Array
    #: Where the corrections hold exactly: latitude, longitude and depth, as in `Hypocentre`. NaN for everywhere.
    source: tuple[float, float, float] = (np.nan, np.nan, np.nan)
    #: Whether readings without a correction are left out.
    exclusive: bool = False


def no_corrections(stations: int = 0) -> Corrections:
    return Corrections(np.full((stations, len(PHASES), 2), np.nan))


class Problem(NamedTuple):
    """What all the events of one call share."""

    model: EarthModel
    options: Options
    corrections: Corrections
