"""Random 3-D Earths for simulations, timed by fast marching. Nothing here is shared with the inversion or its rays."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import skfmm
from scipy import ndimage

from relocate.geodesy import Array

#: The wavefront starts this many cells from a station.
_START_CELLS = 1.6
#: The random field has this Hurst exponent (von Kármán), and structures this many times wider than they are high.
_HURST = 0.3
_FLATNESS = 2.0
#: A basin is this much slower at its middle, this share of the box wide and this deep. Across a fault, velocities
#: differ by this much. Each is drawn between zero and twice these.
_BASIN = 0.15
_BASIN_SHARE = 0.15
_BASIN_KM = 2.0
_CONTRAST = 0.04
#: S varies as P does, and by this share of that on its own.
_S_ALONE = 0.6


class Grid(NamedTuple):
    """Nodes east, north and down, in km."""

    corner_km: Array
    spacing_km: Array
    shape: tuple[int, ...]

    @classmethod
    def around(cls, low_km: Array, high_km: Array, shape: tuple[int, ...]) -> Grid:
        return cls(low_km, (high_km - low_km) / (np.array(shape) - 1), shape)

    @property
    def nodes_km(self) -> Array:
        return self.corner_km + np.moveaxis(np.indices(self.shape), 0, -1) * self.spacing_km

    def read(self, values: Array, points_km: Array) -> Array:
        return np.asarray(
            ndimage.map_coordinates(values, ((points_km - self.corner_km) / self.spacing_km).T, order=1, mode="nearest")
        )


def mean_slowness(grid: Grid, velocities: Array, station_km: Array) -> Array:
    """For each of some Earths and each node: the first arrival's time from the station, over the straight distance.

    That distance is marched too, in a uniform Earth, which cancels most of the marching's error.
    """
    radius = _START_CELLS * grid.spacing_km.max()
    front = np.linalg.norm(grid.nodes_km - station_km, axis=-1) - radius
    nodes = grid.nodes_km.reshape(-1, 3)
    outside = front > 0
    uniform = skfmm.travel_time(front, np.ones(grid.shape), grid.spacing_km) + radius
    results = []
    for velocity in velocities:
        # Near the station, rays are straight.
        near = np.flatnonzero(front.ravel() < radius)
        straight = np.mean(
            [grid.read(1 / velocity, station_km + share * (nodes[near] - station_km)) for share in (0.17, 0.5, 0.83)],
            axis=0,
        )
        start = np.ones(grid.shape).ravel()
        start[near] = straight * straight.size / straight.sum()
        # The wave starts from the surface that straight rays reach at one time.
        timed = np.where(front < radius, (front + radius) * start.reshape(grid.shape) - radius, front)
        times = skfmm.travel_time(timed, np.ascontiguousarray(velocity), grid.spacing_km) + radius * straight.mean()
        slowness = np.where(outside, times / uniform, 0).ravel()
        inside = (timed.ravel()[near] <= 0) | ~outside.ravel()[near]
        slowness[near[inside]] = straight[inside]
        results.append(slowness.reshape(grid.shape))
    return np.array(results)


def _random_field(grid: Grid, length_km: float, generator: np.random.Generator) -> Array:
    """Of unit variance, with structure at every scale below `length_km`."""
    padded = tuple(2 * size for size in grid.shape)
    axes = [np.fft.fftfreq(size, step) for size, step in zip(padded, grid.spacing_km * [1, 1, _FLATNESS], strict=True)]
    axes[2] = np.abs(axes[2][: padded[2] // 2 + 1])
    squared = sum((2 * np.pi * length_km * axis) ** 2 for axis in np.meshgrid(*axes, indexing="ij", sparse=True))
    spectrum = np.fft.rfftn(generator.standard_normal(padded)) * (1 + squared) ** (-(_HURST + 1.5) / 2)
    field = np.fft.irfftn(spectrum, padded, (0, 1, 2))
    return np.asarray(field[: grid.shape[0], : grid.shape[1], : grid.shape[2]] / field.std())


def random_anomalies(
    grid: Grid, size: float, length_km: float, strike_deg: float, generator: np.random.Generator
) -> Array:
    """The logarithms of the P and S velocities over a model's: a random field of standard deviation `size`, a basin,
    and a contrast across a vertical fault through the origin."""
    east, north, down = np.moveaxis(grid.nodes_km, -1, 0)
    width_km = np.ptp(east)
    depth, width, contrast = generator.uniform(0, 2, 3)
    middle = generator.uniform(0.25, 0.75, 2) * width_km + grid.corner_km[:2]
    basin = np.exp(
        -((east - middle[0]) ** 2 + (north - middle[1]) ** 2) / (_BASIN_SHARE * (0.5 + width / 2) * width_km) ** 2
    )
    basin *= depth * _BASIN * np.exp(-np.maximum(down, 0) / _BASIN_KM)
    across = east * np.cos(np.radians(strike_deg)) - north * np.sin(np.radians(strike_deg))
    p_wave = size * _random_field(grid, length_km, generator) - basin + contrast * _CONTRAST / 2 * np.tanh(across)
    return np.array([p_wave, p_wave - basin / 2 + _S_ALONE * size * _random_field(grid, length_km, generator)])
