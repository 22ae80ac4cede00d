"""What every reader of velocity models gives, and how that becomes layers with both speeds."""

from __future__ import annotations

import logging
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate.errors import RelocateError
from relocate.formats.plumbing.fields import Fields
from relocate.formats.plumbing.source import Source
from relocate.geodesy import RADIUS_KM

FASTEST_KM_S = 20
#: A gradient in the last layer goes on for this far, or until Vp reaches the speed below.
_LAST_GRADIENT_KM = 100
_LAST_VP_KM_S = 8.5
#: Water has this Vp, and models give it no more Vs than this.
_WATER_KM_S = (1.3, 1.7)
_FLUID_VS_KM_S = 0.02


class Profile(NamedTuple):
    """One wave's speed at the top of each layer, its increase in km/s for each km down, and the layer's line."""

    top_km: np.ndarray
    speed_km_s: np.ndarray
    gradient_per_s: np.ndarray
    line: np.ndarray

    def at(self, top_km: np.ndarray) -> Profile:
        """The same speeds, on other layers."""
        layer = np.maximum(np.searchsorted(self.top_km, top_km, "right") - 1, 0)
        below_km = top_km - self.top_km[layer]
        gradient = np.where(below_km < 0, 0, self.gradient_per_s[layer])
        return Profile(top_km, self.speed_km_s[layer] + gradient * below_km, gradient, self.line[layer])

    def divided(self, ratio: float) -> Profile:
        return self._replace(speed_km_s=self.speed_km_s / ratio, gradient_per_s=self.gradient_per_s / ratio)


class Model(NamedTuple):
    p: Profile
    #: None if the file gives only one wave.
    s: Profile | None = None


def profile(fields: Fields, speed: str, gradient: str = "", nodes: bool = False) -> Profile:
    """From the fields `top_km`, `speed` and `gradient`. The speed varies linearly between `nodes`."""
    top_km = fields.number("top_km", required=True)
    speed_km_s = fields.number(speed, required=True)
    gradient_per_s = np.nan_to_num(fields.number(gradient))
    is_sea = np.cumsum(speed_km_s != 0) == 0 if speed == "vs_km_s" and speed_km_s.any() else False
    fields.refuse_value((speed_km_s <= 0) & ~np.asarray(is_sea), speed, "is not a positive speed")
    fields.refuse_value(speed_km_s > FASTEST_KM_S, speed, "is too fast for rock: speeds are in km/s")
    fields.refuse_value(np.abs(top_km) > RADIUS_KM, "top_km", "is not inside the Earth: depths are in km")
    thickness_km = np.diff(top_km)
    misplaced = np.append(False, thickness_km < 0 if nodes else thickness_km <= 0)
    fields.refuse(misplaced, lambda row: f"top_km {top_km[row]:g} is not below the top of the layer before it")
    if not len(fields.table()):
        raise RelocateError(f"{fields.source.name}: holds no layers")
    found = Profile(top_km, speed_km_s, gradient_per_s, fields.lines.numbers)
    if not nodes:
        return found
    slope = np.append(np.diff(speed_km_s) / np.where(thickness_km > 0, thickness_km, np.inf), 0)
    return Profile._make(values[np.append(thickness_km > 0, True)] for values in found._replace(gradient_per_s=slope))


def _under_the_sea(source: Source, tops_km: np.ndarray, p: Profile, s: Profile) -> np.ndarray:
    """The tops without those of water. No wave that is located with crosses it, and sensors lie on its floor."""
    is_water = (s.speed_km_s < _FLUID_VS_KM_S) & (p.speed_km_s > _WATER_KM_S[0]) & (p.speed_km_s < _WATER_KM_S[1])
    if count := int(np.argmin(is_water)):
        message = (
            f"the top {tops_km[count] - tops_km[0]:g} km are water. Rock of the next layer reaches up to any sensor"
        )
        source.note(message, logging.INFO)
    return tops_km[count:]


def layers_of(source: Source, p: Profile, s: Profile) -> pd.DataFrame:
    """Both waves on one set of layers, of which the last has no gradient."""
    tops_km = np.union1d(p.top_km, s.top_km)
    tops_km = _under_the_sea(source, tops_km, p.at(tops_km), s.at(tops_km))
    p, s = p.at(tops_km), s.at(tops_km)
    if p.gradient_per_s[-1] or s.gradient_per_s[-1]:
        room_km_s = _LAST_VP_KM_S - p.speed_km_s[-1]
        gradient = p.gradient_per_s[-1]
        reach_km = min(room_km_s / gradient, _LAST_GRADIENT_KM) if min(room_km_s, gradient) > 0 else _LAST_GRADIENT_KM
        tops_km = np.append(tops_km, tops_km[-1] + reach_km)
        p, s = p.at(tops_km), s.at(tops_km)
        p.gradient_per_s[-1] = s.gradient_per_s[-1] = 0
        source.note(f"the gradient of the last layer is followed down to {tops_km[-1]:g} km")
    for down_km in (0, np.append(np.diff(tops_km), 0)):
        vp, vs = (wave.speed_km_s + wave.gradient_per_s * down_km for wave in (p, s))
        for bad, complaint in (
            ((vs == 0) & (down_km == 0), "vs_km_s '0' is not a positive speed, and the layer is no sea"),
            ((vs <= 0) | (vp > FASTEST_KM_S), "the gradient leads to a speed that no rock has"),
            (vs >= vp, f"vs_km_s '{vs[np.argmax(vs >= vp)]:g}' is not below vp_km_s"),
        ):
            if bad.any():
                raise RelocateError(f"{source.name}, line {s.line[bad.argmax()]}: {complaint}")
    columns = {"top_km": tops_km, "vp_km_s": p.speed_km_s, "vs_km_s": s.speed_km_s}
    if p.gradient_per_s.any() or s.gradient_per_s.any():
        columns |= {"vp_gradient_per_s": p.gradient_per_s, "vs_gradient_per_s": s.gradient_per_s}
    return pd.DataFrame(columns)
