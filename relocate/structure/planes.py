"""Fit one plane to events that each have their own error, and say how well it is known."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.robust import FREEDOM, MEDIAN_TO_DEVIATION, student_weight
from relocate.structure.cloud import Cloud, variances_along, weights_of

#: Beyond their errors, a plane's events spread this many times as far in every direction along it as across it.
_FLATNESS = 2.5
#: An event is off a plane, or past its edge, beyond so many standard deviations.
_REACH = 3.0
_MOST_BEND_DEG = 30.0
_STEPS = 6
_DIRECTIONS = 24
#: A plane that dips less may be only the layer in which earthquakes occur.
LEVEL_DEG = 10.0
_LEVEL = "nearly level: it may be only the layer in which earthquakes occur"


class Plane(NamedTuple):
    centre_km: Array
    #: The columns point across the plane, and then along it.
    axes: Array
    #: The variances of the true hypocentres along those.
    variances: Array
    #: Of the events that it was fitted to.
    weights: Array

    @classmethod
    def of(cls, positions_km: Array, blur: Array) -> Plane:
        """Minimise a Student-t cost of `d² / (nᵀ C n + t²)`, for distances `d`, errors `C` and a thickness `t`.

        Its derivative by the normal `n` takes the errors' share out of the scatter, which would turn the plane.
        """
        squares = ((positions_km - np.median(positions_km, axis=0)) ** 2).sum(axis=1)
        weights = weights_of(blur) / (1 + (squares / (2 * np.median(squares) + 1e-18)) ** 2)
        surprise = np.zeros(positions_km.shape)
        for _ in range(_STEPS):
            weights = weights / weights.sum()
            centre_km = weights @ positions_km
            offsets = positions_km - centre_km
            axes = np.linalg.eigh((weights * offsets.T) @ offsets - np.tensordot(weights * surprise[:, 0], blur, 1))[1]
            squares = (offsets @ axes) ** 2
            errors = variances_along(blur, axes)
            across = np.median(MEDIAN_TO_DEVIATION**2 * squares[:, 0] - errors[:, 0])
            variances = np.append(across, weights @ (squares - errors)[:, 1:]).clip(min=0)
            surprise = squares / (variances + errors)
            leverage = np.maximum(surprise[:, 1:].sum(axis=1) / _REACH**2, 1)
            weights = student_weight(surprise[:, 0], FREEDOM) / (variances[0] + errors[:, 0]) / leverage**2
        return cls(centre_km, axes, variances, weights)

    def is_flat(self, positions_km: Array, blur: Array) -> bool:
        """The width is that of the narrowest strip with half the events, so a line, or three clumps, has none."""
        along = (positions_km - self.centre_km) @ self.axes[:, 1:]
        count = len(along)
        first = np.linspace(0, count - 1, _DIRECTIONS).astype(int)
        chords = along[first] - along[(first + count // 2) % count]
        angles = np.append(np.arctan2(chords[:, 0], -chords[:, 1]), np.linspace(0, np.pi, _DIRECTIONS))
        directions = np.array([np.cos(angles), np.sin(angles)])
        ordered = np.sort(along @ directions, axis=0)
        widths = MEDIAN_TO_DEVIATION * (ordered[count // 2 :] - ordered[: count - count // 2]).min(axis=0) / 2
        errors = np.median(variances_along(blur, np.column_stack([self.axes[:, 0], self.axes[:, 1:] @ directions])), 0)
        return bool((widths**2 - errors[1:]).min() > _FLATNESS**2 * (self.variances[0] + errors[0]))

    def continues(self, other: Plane) -> bool:
        """Whether the two are near and alike enough to be tried as one."""
        reach_km = _REACH * (np.sqrt(self.variances.max()) + np.sqrt(other.variances.max()))
        is_alike = abs(self.axes[:, 0] @ other.axes[:, 0]) > np.cos(np.radians(_MOST_BEND_DEG))
        return bool(is_alike and np.linalg.norm(self.centre_km - other.centre_km) < reach_km)

    def evidence(self, positions_km: Array, blur: Array, width_km: float) -> Array:
        """By event, the log of how much likelier its distance from the plane is than in a cloud of this width.

        It is zero for an event that is not on the plane.
        """
        scores, deviations = self._scores(positions_km, blur)
        gain = np.log(width_km / (np.sqrt(2 * np.pi) * deviations[:, 0])) - scores[:, 0] ** 2 / 2
        return np.where((np.abs(scores) < _REACH).all(axis=1), gain.clip(min=0), 0)

    def stands_out(self, positions_km: Array, blur: Array) -> bool:
        """Whether it holds clearly more events than an equal slab on either side does, unlike a slice of a cloud."""
        scores = self._scores(positions_km, blur)[0]
        across = scores[(np.abs(scores[:, 1:]) < 2).all(axis=1), 0]
        below, within, above = np.histogram(across, [-6, -2, 2, 6])[0]
        beside = max(below, above)
        return bool(within - beside > max(_REACH * np.sqrt(within + beside), beside))

    def _scores(self, positions_km: Array, blur: Array) -> tuple[Array, Array]:
        """By event and axis: the offset from the centre in standard deviations, and that deviation."""
        deviations = np.sqrt(self.variances + variances_along(blur, self.axes))
        return (positions_km - self.centre_km) @ self.axes / deviations, deviations


def _directions(strike_deg: float, dip_deg: float) -> Array:
    """Along strike, and down the dip, which is to its right."""
    strike = np.radians(strike_deg)
    dip = np.radians(dip_deg)
    right = np.array([np.cos(strike), -np.sin(strike)])
    return np.array([[np.sin(strike), np.cos(strike), 0], [*(np.cos(dip) * right), np.sin(dip)]])


def describe(cloud: Cloud) -> dict[str, object]:
    """The columns of `structure/planes`, for the plane of these events."""
    plane = Plane.of(cloud.positions_km, cloud.blur)
    upward = -np.copysign(1, plane.axes[2, 0]) * plane.axes[:, 0]  # it leans the way that the plane dips
    dip_deg = float(np.degrees(np.arccos(min(-upward[2], 1))))
    directions = _directions(np.degrees(np.arctan2(upward[0], upward[1])) - 90, dip_deg)
    along = (cloud.positions_km - plane.centre_km) @ directions.T
    errors = variances_along(cloud.blur, np.column_stack([upward, directions.T]))

    # How the plane's slopes follow the events' moves across it.
    design = np.column_stack([np.ones(len(along)), along])
    slopes = np.linalg.solve((plane.weights * design.T) @ design, plane.weights * design.T)[1:]
    of_each = slopes**2 @ (plane.variances[0] + errors[:, 0])
    of_all = ((slopes @ (upward @ cloud.shared)) ** 2).sum(axis=1)
    turn_deg, tilt_deg = np.degrees(np.sqrt(CHI_SQUARE_90[1] * (of_each + of_all)))

    low, high = np.quantile(along, [0.05, 0.95], axis=0)
    true_share = np.sqrt((1 - np.median(errors[:, 1:], axis=0) / along.var(axis=0)).clip(min=0))
    length_km, width_km = true_share * (high - low) / 0.9
    centre_km = plane.centre_km + (low + high) / 2 @ directions
    return {
        "strike_deg": cloud.azimuth_deg(centre_km, directions[0]),
        "dip_deg": dip_deg,
        "strike_error_deg": min(turn_deg / max(np.sin(np.radians(dip_deg)), 1e-9), 180),
        "dip_error_deg": tilt_deg,
        "n_events": len(along),
        **cloud.place(centre_km),
        "length_km": length_km,
        "width_km": width_km,
        "thickness_km": 2 * np.sqrt(CHI_SQUARE_90[1] * plane.variances[0]),
        "note": _LEVEL if dip_deg < LEVEL_DEG else None,
    }


def outline(plane: pd.Series) -> pd.DataFrame:
    """The corners of a row of `structure/planes`: along its top in the direction of strike, and around to the start."""
    shares = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]]) / 2
    east, north, down = (shares * [plane.length_km, plane.width_km] @ _directions(plane.strike_deg, plane.dip_deg)).T
    latitude, longitude = geodesy.displaced(plane.latitude, plane.longitude, east, north)
    return pd.DataFrame({"latitude": latitude, "longitude": longitude, "depth_km": plane.depth_km + down})
