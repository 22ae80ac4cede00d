"""The derivatives of rays' times by the values at the nodes of some grids, on which the slowness is trilinear."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from relocate import threads
from relocate.compiled import Array, plain_kernel, scalar
from relocate.earth.chain import RAYS_AT_ONCE, SEGMENTS, clipped

GRID = np.dtype(
    [
        # Along east km, north km and level: where its first node lies; its cells per unit; the farthest place within
        # them; and how far apart neighbouring nodes are in `column_of`, which is 0 if there is only one.
        ("corner", "f4", (3,)),
        ("cells_per_unit", "f4", (3,)),
        ("farthest", "f4", (3,)),
        ("stride", "i4", (3,)),
        # Where its nodes start in `column_of`: for both waves, and for S alone or else -1.
        ("start", "i4"),
        ("s_start", "i4"),
    ]
)
_WORK = np.dtype(
    [
        # By segment: its cell, and its place within that.
        ("cell", "i4", (SEGMENTS,)),
        ("within", "f4", (3, SEGMENTS)),
        # By run of segments in one cell: the cell, and the time that goes to each of its corners.
        ("run_cell", "i4", (SEGMENTS,)),
        ("run_s", "f4", (SEGMENTS, 8)),
        # The nodes that the ray has touched.
        ("touched", "u4", (8 * SEGMENTS + 1,)),
    ]
)
#: By axis and corner of a cell: 1 if it lies at the far side. Its weight is `_NEAR + _SIGN * within`.
_FAR = np.indices((2, 2, 2), np.int32).reshape(3, 8)
_NEAR = (1 - _FAR).astype(np.float32)
_SIGN = (2 * _FAR - 1).astype(np.float32)
#: Room for so many entries of each ray and grid is tried first.
_USUAL_ENTRIES = 48
#: In single precision, so that the arithmetic stays in it.
_ZERO: Any = np.float32(0)
_LEAST_S = np.float32(1e-20)


@scalar
def _sum_by_cell(pieces: Array, grid: Any, work: Any) -> int:
    """Returns the number of runs."""
    cell, within, run_s = work["cell"], work["within"], work["run_s"]
    for segment in range(SEGMENTS):
        cell[segment] = 0
    for axis in range(3):
        corner, per_unit = grid["corner"][axis], grid["cells_per_unit"][axis]
        farthest, stride = grid["farthest"][axis], grid["stride"][axis]
        for segment in range(pieces.shape[1]):
            at = clipped((pieces[axis, segment] - corner) * per_unit, _ZERO, farthest)
            index = np.int32(at)
            within[axis, segment] = at - np.float32(index)
            cell[segment] += index * stride
    run = -1
    last = -1
    for segment in range(pieces.shape[1]):
        same = np.float32(cell[segment] == last)
        run += cell[segment] != last
        last = work["run_cell"][run] = cell[segment]
        x = within[0, segment]
        y = within[1, segment]
        z = within[2, segment]
        time_s = pieces[3, segment]
        for at in range(8):
            share = (_NEAR[0, at] + _SIGN[0, at] * x) * (_NEAR[1, at] + _SIGN[1, at] * y)
            share *= _NEAR[2, at] + _SIGN[2, at] * z
            run_s[np.uint32(run), at] = same * run_s[np.uint32(run), at] + share * time_s
    return run + 1


@scalar
def _sum_by_node(runs: int, grid: Any, work: Any, sums: Array) -> int:
    """Returns the number of nodes touched."""
    east, north, down = grid["stride"][0], grid["stride"][1], grid["stride"][2]
    count = 0
    for run in range(runs):
        for at in range(8):
            node = np.uint32(work["run_cell"][run] + _FAR[0, at] * east + _FAR[1, at] * north + _FAR[2, at] * down)
            work["touched"][np.uint32(count)] = node
            count += sums[node] == 0
            sums[node] += work["run_s"][run, at] + _LEAST_S
    return count


@plain_kernel
def _sum_over_nodes(
    pieces: Array, is_s: Array, grids: Array, column_of: Array, matrix: tuple[Array, Array, Array], scratch: Any
) -> int:
    """Fill the starts, columns and values of a sparse matrix. Returns its entries, or -1 if they do not fit."""
    starts, columns, values = matrix
    work = scratch[0][0]
    sums = scratch[1]
    count = 0
    for ray in range(len(pieces)):
        starts[ray] = count
        if count + 16 * SEGMENTS * len(grids) >= len(values):
            return -1
        for grid in grids:
            touched = _sum_by_node(_sum_by_cell(pieces[ray], grid, work), grid, work, sums)
            for start in (grid["start"], grid["s_start"] if is_s[ray] else np.int32(-1)):
                for number in range(touched if start >= 0 else 0):
                    node = work["touched"][number]
                    column = column_of[np.uint32(start + node)]
                    columns[np.uint32(count)] = column
                    values[np.uint32(count)] = sums[node]
                    count += column >= 0
            for number in range(touched):
                sums[work["touched"][number]] = 0
    starts[len(pieces)] = count
    return count


def by_nodes(pieces: Array, is_s: Array, grids: Array, column_of: Array) -> sparse.csr_array:
    """From `Rays.pieces` and an array of `GRID`. `column_of` holds -1 for a node that is no unknown."""
    column_of = column_of.astype(np.int32)

    def of_some(first: int) -> tuple[Array, Array, Array]:
        own = slice(first, first + RAYS_AT_ONCE)
        rays = len(pieces[own])
        for per_grid in (_USUAL_ENTRIES, 16 * SEGMENTS):
            size = (per_grid * rays + 16 * SEGMENTS + 1) * len(grids)
            starts = np.empty(rays + 1, np.int32)
            columns = np.empty(size, np.int32)
            values = np.empty(size, np.float32)
            scratch = np.zeros(1, _WORK), np.zeros(len(column_of), np.float32)
            count = _sum_over_nodes(
                pieces[own], np.array(is_s[own], bool), grids, column_of, (starts, columns, values), scratch
            )
            if count >= 0:
                break
        return np.diff(starts), columns[:count].copy(), values[:count].copy()  # the next rays reuse the room

    parts = threads.in_order(of_some, range(0, max(len(pieces), 1), RAYS_AT_ONCE))
    counts, columns, values = zip(*parts, strict=True)
    starts = np.concatenate([[0], *counts]).cumsum(dtype=np.int32)
    layout = np.concatenate(values, dtype=float), np.concatenate(columns), starts
    return sparse.csr_array(layout, (len(pieces), column_of.max() + 1))
