"""The unknowns of a learned Earth: values at the nodes of nested grids, which add up to the anomaly of slowness.

There is one value throughout, profiles of ever more intervals, and 3-D grids of ever smaller cells. Each applies to
both waves, and the coarser ones have a twin for S alone. Independent priors on such grids allow structure at every
scale, and need no weight for smoothing. Only nodes that rays pass are unknowns.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from relocate.compiled import Array
from relocate.earth.derivatives import GRID, by_nodes
from relocate.earth.field import LEVELS, Field

#: First guesses at the standard deviation of the logarithm of slowness: throughout, on a profile and on a 3-D grid.
#: The part that S has alone is this much smaller, and the shallowest quarter of the levels varies this much more.
_UNIFORM = 0.05
_PROFILE = 0.03
_GRID = 0.02
_S_ALONE = 0.7
_SHALLOW = 2.0
_MOST_CELLS = 128
#: A grid's cells are about this many times as wide as they are high, at the depth of the events.
_FLATNESS = 2.0
#: A node is an unknown only if its rays could tell its first guess from zero by this much, in variance.
_LEAST_SIGNAL = 1.0


@dataclass(frozen=True)
class Basis:
    #: The Earth with all unknowns at zero.
    start: Field
    #: By grid: its cells across and its intervals of depth, of which 0 means a single node; and 1 if it is for S alone.
    grids: Array
    #: By node of one grid after the other: the number of its unknown, or -1.
    column_of: Array

    @classmethod
    def of(cls, start: Field, finest_km: float | None = None, depth_km: float = 0.0) -> Basis:
        """With every node an unknown. 3-D grids have cells down to `finest_km`; without it there are none."""
        box = start.box
        grids = [(0, intervals, 0) for intervals in (0, 2, 4, 8, 16)]
        grids += [(0, intervals, 1) for intervals in (0, 4, 16)]
        level_km = float(np.diff(box.depth_km(box.level(np.array(depth_km)) + np.array([-0.5, 0.5])))[0])
        cells = 2
        while finest_km and cells <= _MOST_CELLS and (cell_km := 2 * box.half_width_km / cells) >= finest_km:
            intervals = int(np.clip(2 ** np.round(np.log2(_FLATNESS * LEVELS * level_km / cell_km)), 2, LEVELS // 2))
            grids.append((cells, intervals, 0))
            if cell_km >= 2 * finest_km and cells < _MOST_CELLS:
                grids.append((cells, intervals, 1))
            cells *= 2
        table = np.array(grids)
        return cls(start, table, np.arange(((table[:, 0] + 1) ** 2 * (table[:, 1] + 1)).sum()))

    @cached_property
    def _shapes(self) -> Array:
        return self.grids[:, [0, 0, 1]] + 1

    @cached_property
    def _starts(self) -> Array:
        return np.append(0, np.cumsum(self._shapes.prod(axis=1)))

    @cached_property
    def _in_use(self) -> Array:
        """By grid: whether it, or one that is as fine, has unknowns."""
        has_unknowns = np.maximum.reduceat(self.column_of, self._starts[:-1]) >= 0
        return np.asarray(self.grids[:, 0] <= self.grids[has_unknowns, 0].max())

    def _describe(self) -> tuple[Array, Array]:
        """By unknown: its grid, and whether it is shallow."""
        node = np.flatnonzero(self.column_of >= 0)
        grid = np.searchsorted(self._starts, node, "right") - 1
        intervals = self.grids[grid, 1]
        return grid, 4 * ((node - self._starts[grid]) % (intervals + 1)) <= intervals - (intervals == 0)

    @property
    def group(self) -> Array:
        """By unknown: a number for those that share a prior variance."""
        grid, shallow = self._describe()
        return 2 * grid + shallow

    @property
    def cells(self) -> Array:
        """By unknown: its grid's cells across. A profile has none."""
        return np.asarray(self.grids[self._describe()[0], 0])

    @property
    def lateral(self) -> Array:
        """By unknown: whether it is a node of a 3-D grid."""
        return self.cells > 0

    @property
    def is_3d(self) -> bool:
        return bool(self.grids[:, 0].any())

    @property
    def first_variance(self) -> Array:
        """By group."""
        cells, intervals, s_alone = self.grids.T
        size = np.where(cells > 0, _GRID, np.where(intervals > 0, _PROFILE, _UNIFORM)) * np.where(s_alone, _S_ALONE, 1)
        return np.outer(size, [1, _SHALLOW]).ravel() ** 2

    def kept(self, by_node: sparse.csr_array, noise: Array, most: int) -> Basis:
        """With at most so many 3-D nodes: those that rays with this `derivative` and noise variance resolve best."""
        squares = sparse.csr_array((by_node.data**2, by_node.indices, by_node.indptr), by_node.shape)
        signal = squares.T @ (1 / noise) * self.first_variance[self.group]
        lateral = self.lateral
        least = max(_LEAST_SIGNAL, np.sort(signal[lateral])[::-1][most : most + 1].sum())
        keep = ~lateral | (signal > least)
        return replace(self, column_of=np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)[self.column_of])

    def smoothness(self, power: float) -> Array:
        """By unknown: a factor on its variance, so its size goes as this power of its grid's spacing in depth."""
        return np.asarray((2 / self.grids[self._describe()[0], 1].clip(min=2)) ** (2 * power))

    def roughness(self, values: Array) -> tuple[float, Array]:
        """The sum of the 3-D nodes' squares, in first guesses; and by unknown, the variance that goes with one of it.

        That falls with a grid's cells across, since a contrast is broad.
        """
        first = self.first_variance[self.group]
        return float((values**2 / first) @ self.lateral), first * self.lateral / self.cells.clip(min=1)

    def profile_errors(self, depth_km: float) -> Array:
        """Four ways in which the starting profile may be wrong, as rows of the unknowns, each by its first guess:
        throughout, near the surface, about this depth, and in S alone."""
        quarter = int(np.clip(np.rint(4 * self.start.box.level(np.array(depth_km)) / LEVELS), 1, 4))
        ways = np.zeros((4, len(self.group)))
        for way, (intervals, s_alone, node) in zip(
            ways, [(0, 0, 0), (4, 0, 0), (4, 0, quarter), (0, 1, 0)], strict=True
        ):
            grid = self.grids.tolist().index([0, intervals, s_alone])
            way[self.column_of[self._starts[grid] + node]] = 1
        return np.asarray(ways * np.sqrt(self.first_variance[self.group]))

    def derivative(self, is_s: Array, pieces: Array) -> sparse.csr_array:
        """Of the rays' times by the unknowns."""
        cells, intervals, s_alone = self.grids.T
        half_width_km = self.start.box.half_width_km
        divisions = self.grids[:, [0, 0, 1]]
        strides = np.column_stack([(cells + 1) * (intervals + 1), intervals + 1, np.ones(len(cells))])
        grids = np.zeros(len(cells), GRID)
        grids["corner"] = -half_width_km, -half_width_km, 0
        grids["cells_per_unit"] = divisions / [2 * half_width_km, 2 * half_width_km, LEVELS]
        grids["farthest"] = divisions * (1 - 1e-6)
        grids["stride"] = np.where(divisions > 0, strides, 0)
        grids["start"] = self._starts[:-1]
        grids["s_start"] = -1
        for twin in np.flatnonzero(s_alone):
            grids["s_start"][(divisions == divisions[twin]).all(axis=1)] = grids["start"][twin]
        return by_nodes(pieces, is_s, grids[(s_alone == 0) & self._in_use], self.column_of)

    def at_points(self, is_s: Array, east_km: Array, north_km: Array, depth_km: Array) -> sparse.csr_array:
        """The anomaly at some points by the unknowns: the derivative of a ray that spends one second there."""
        pieces = np.column_stack([east_km, north_km, self.start.box.level(depth_km), np.ones(len(is_s))])
        return self.derivative(is_s, np.ascontiguousarray(pieces[:, :, None], np.float32))

    def field(self, values: Array) -> Field:
        """The Earth with these values of the unknowns."""
        by_grid = np.split(np.append(values, 0)[self.column_of], self._starts[1:-1])
        anomaly = np.zeros((2, 2, 2, LEVELS + 1))
        for part, (cells, intervals, s_alone) in zip(by_grid, self.grids[self._in_use].tolist(), strict=False):
            if cells >= anomaly.shape[1]:  # each grid refines the last
                hats = _hats(anomaly.shape[1], cells + 1).T
                anomaly = (hats @ (hats @ anomaly).reshape(2, hats.shape[1], -1)).reshape(2, cells + 1, cells + 1, -1)
            levels = part.reshape(-1, intervals + 1) @ _hats(intervals + 1, LEVELS + 1)
            anomaly[s_alone:] += levels.reshape(cells + 1, cells + 1, -1)
        return replace(self.start, anomaly=anomaly)


@cache
def _hats(coarse: int, fine: int) -> Array:
    """Linear interpolation from evenly spaced nodes to more of them."""
    return np.maximum(1 - np.abs(np.arange(coarse)[:, None] - np.linspace(0, coarse - 1, fine)), 0)


@dataclass(frozen=True)
class Velocities:
    """An Earth that is being learned, or has been."""

    basis: Basis
    values: Array
    #: By group of the basis.
    variance: Array
    #: Samples of the errors of the values, in columns, once those are known.
    errors: Array | None = None

    @cached_property
    def field(self) -> Field:
        return self.basis.field(self.values)

    def variances(self, is_s: Array, points_km: Array, means: sparse.csr_array) -> Array:
        """Those of the anomaly at points east, north and down, and then of some weighted `means` over them.

        A node that no ray passes keeps all of its prior's.
        """
        everything = replace(self.basis, column_of=np.arange(len(self.basis.column_of)))
        unseen = self.basis.column_of < 0
        by_node = everything.at_points(is_s, *points_km)
        by_node = sparse.vstack([by_node, means @ by_node], "csr")
        of_unseen = by_node**2 @ (self.variance[everything.group] * unseen)
        return np.asarray(((by_node[:, ~unseen] @ self.errors) ** 2).sum(axis=1) + of_unseen)
