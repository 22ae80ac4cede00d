"""P and S velocities in a box of the Earth, and the first arrivals through them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy

from relocate import geodesy, threads
from relocate.catalog.phases import DIRECT_P, DIRECT_S
from relocate.compiled import Array, floats
from relocate.earth.bending import Rays, trace_rays
from relocate.earth.chain import RAYS_AT_ONCE, Lattice, profile_table
from relocate.earth.starts import HeadWaves, head_waves
from relocate.traveltime.model import EarthModel
from relocate.traveltime.predict import travel_times

#: The intervals of depth on which a field is given.
LEVELS = 32
_PROFILE_STEPS = 1200
_TURNS = 2 * LEVELS + 1
#: A model's layers stand for a gradient, and are smoothed over this share of their depth. A step in velocity of more
#: than this share, below this depth, is taken for a real boundary, and is smoothed less.
_SMOOTHING = 0.2
_SHARP_SHARE = 0.1
_SHARP_BELOW_KM = 12.0
_SHARP_SMOOTHING = 0.02


@dataclass(frozen=True)
class Box:
    """A square map about a centre, true in distance and azimuth from there, and a range of depths."""

    latitude: float
    longitude: float
    half_width_km: float
    top_km: float
    bottom_km: float
    #: Levels of depth are about equally thick down to this far below the top, and then thicken in proportion.
    stretch_km: float
    #: What turns distances on the mean sphere into those of the model.
    scale: float = 1.0

    @cached_property
    def centre(self) -> Array:
        return geodesy.unit_vectors(self.latitude, self.longitude)

    def project(self, vectors: Array) -> Array:
        return self.scale * geodesy.project(self.centre, vectors)

    def coordinates(self, offsets_km: Array) -> tuple[Array, Array]:
        return geodesy.coordinates(geodesy.unproject(self.centre, offsets_km / self.scale))

    def true_axes(self, vectors: Array) -> Array:
        """True east and north at some positions, on the map. Its north is true only on the centre's meridian."""
        return np.asarray(np.stack(geodesy.tangents(vectors), axis=1) @ np.transpose(geodesy.tangents(self.centre)))

    def holds(self, vectors: Array) -> Array:
        return np.asarray((np.abs(self.project(vectors)) <= self.half_width_km).all(axis=-1))

    def level(self, depth_km: Array) -> Array:
        span = np.log1p((self.bottom_km - self.top_km) / self.stretch_km)
        return (
            LEVELS * np.log1p((np.clip(depth_km, self.top_km, self.bottom_km) - self.top_km) / self.stretch_km) / span
        )

    def depth_km(self, level: Array) -> Array:
        span = np.log1p((self.bottom_km - self.top_km) / self.stretch_km)
        return self.top_km + self.stretch_km * np.expm1(level / LEVELS * span)

    @cached_property
    def profile_km(self) -> Array:
        """The depths at which a profile is given."""
        return np.linspace(self.top_km, self.bottom_km, _PROFILE_STEPS + 1)

    @cached_property
    def profile_levels(self) -> Array:
        return self.level(self.profile_km)


def model_slowness(model: EarthModel, depths_km: Array) -> Array:
    """A model's own P and S slownesses at some depths, which are those of a ray that leaves straight up."""
    waves = np.array([[DIRECT_P], [DIRECT_S]])
    below = np.maximum(depths_km, 1e-3) if not model.flat else depths_km
    rays = travel_times(model, waves, 0.0, below, elevation_m=1e4 * model.flat)
    return np.abs(rays.dz.to_numpy()).reshape(2, -1)


def smooth_profile(model: EarthModel, box: Box) -> Array:
    """The slowness of P and S at `box.profile_km`, with the model's layers turned into gradients."""
    depths = box.profile_km
    slowness = model_slowness(model, depths)
    steps = np.diff(slowness, axis=1)
    at = np.flatnonzero(np.abs(steps).max(axis=0) > 1e-9)
    middle = (depths[at] + depths[at + 1]) / 2
    sharp = (np.abs(steps[0, at]) > _SHARP_SHARE * slowness[0, at]) & (middle > _SHARP_BELOW_KM)
    width = np.maximum(np.where(sharp, _SHARP_SMOOTHING, _SMOOTHING) * np.abs(middle), depths[1] - depths[0])
    beyond = (depths - middle[:, None]) / width[:, None]
    profile = (
        slowness[:, :1]
        + steps[:, at] @ (1 + np.where(sharp[:, None], np.sin(beyond.clip(-1, 1) * np.pi / 2), np.tanh(beyond))) / 2
    )
    return np.asarray(profile if model.flat else profile * (1 - depths / geodesy.RADIUS_KM))


@dataclass(frozen=True)
class Field:
    """The slowness of each wave is `profile × exp(anomaly)`."""

    box: Box
    #: By wave and depth of `box.profile_km`. In a spherical Earth it is scaled by the radius, so that the map is flat.
    profile: Array
    #: By wave, and by node east, north and down. The nodes span the box, with `LEVELS` intervals of depth.
    anomaly: Array
    spherical: bool = False

    @cached_property
    def _means(self) -> Array:
        """By wave and level. The field's mean joins the profile, which is integrated exactly and has the head waves."""
        stride = self.anomaly.shape[1] // 8 + 1
        return np.asarray(np.median(self.anomaly[:, ::stride, ::stride], axis=(1, 2)))

    @cached_property
    def _mean_profiles(self) -> Array:
        at_depths = [np.interp(self.box.profile_levels, np.arange(LEVELS + 1), mean) for mean in self._means]
        return np.asarray(self.profile * np.exp(at_depths))

    @cached_property
    def _lattices(self) -> list[Lattice]:
        """By wave."""
        box = self.box
        step_km = float(box.profile_km[1] - box.profile_km[0])
        return [
            Lattice(
                top_km=float(box.top_km),
                step_km=step_km,
                profile=floats(profile_table(profile, box.profile_levels, step_km)),
                field=(anomaly - mean).astype(np.float32).ravel(),
                across=len(anomaly),
                down=LEVELS + 1,
                corner_km=-float(box.half_width_km),
                spacing_km=2 * box.half_width_km / (len(anomaly) - 1),
            )
            for profile, anomaly, mean in zip(self._mean_profiles, self.anomaly, self._means, strict=True)
        ]

    @cached_property
    def _head_waves(self) -> list[HeadWaves]:
        turns_km = self.box.depth_km(np.linspace(0, LEVELS, _TURNS))
        return [head_waves(turns_km, np.interp(turns_km, self.box.profile_km, own)) for own in self._mean_profiles]

    def rays(self, is_s: Array, sources: Array, depths_km: Array, stations: Array, heights_km: Array) -> Rays:
        """Between sources and stations that are given as unit vectors."""
        rays = Rays.untraced(len(is_s))
        self.trace(np.arange(len(is_s)), is_s, self.ends(sources, depths_km, stations, heights_km), rays)
        rays.gradient[:, :2] = np.einsum("nij,nj->ni", self.box.true_axes(sources), rays.gradient[:, :2])
        return rays

    def ends(self, sources: Array, depths_km: Array, stations: Array, heights_km: Array) -> Array:
        """The same on the box's map, as `trace` takes them."""
        return floats(np.column_stack([self.box.project(sources), depths_km, self.box.project(stations), -heights_km]))

    def trace(
        self,
        chosen: Array,
        is_s: Array,
        ends: Array,
        rays: Rays,
        tolerance_s: Array | None = None,
        *,
        afresh: bool = True,
    ) -> None:
        """As `bending.trace_rays`, on the box's own map."""
        tolerance_s = np.zeros(len(ends)) if tolerance_s is None else tolerance_s
        parts = []
        for wave, (lattice, waves) in enumerate(zip(self._lattices, self._head_waves, strict=True)):
            own = chosen[is_s[chosen] == wave]
            parts += [(lattice, waves, own[at : at + RAYS_AT_ONCE]) for at in range(0, len(own), RAYS_AT_ONCE)]
        threads.starmap(partial(trace_rays, ends=ends, tolerance_s=tolerance_s, afresh=afresh, rays=rays), parts)

    def velocities(self, east_km: Array, north_km: Array, depth_km: Array) -> Array:
        """Vp and Vs in km/s, along a new first axis, at points of the box."""
        box = self.box
        east_km, north_km, depth_km = np.broadcast_arrays(east_km, north_km, depth_km)
        nodes_per_km = (self.anomaly.shape[1] - 1) / (2 * box.half_width_km)
        places = [(along_km + box.half_width_km) * nodes_per_km for along_km in (east_km, north_km)]
        points = np.reshape([*places, box.level(depth_km)], (3, -1))
        anomaly = [scipy.ndimage.map_coordinates(wave, points, order=1, mode="nearest") for wave in self.anomaly]
        profile = np.stack([np.interp(depth_km, box.profile_km, wave) for wave in self.profile])
        slowness = profile * np.exp(anomaly).reshape(profile.shape)
        return np.asarray((1 - self.spherical * depth_km / geodesy.RADIUS_KM) / slowness)
