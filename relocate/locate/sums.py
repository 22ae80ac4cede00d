"""Sums over each event's readings."""

from __future__ import annotations

import math

import numpy as np

from relocate.compiled import Array, floats, plain_kernel


def sum_by(event: Array, values: Array, count: int) -> Array:
    """Sums of `values` along their first axis, for each event."""
    sums = np.zeros((count, math.prod(values.shape[1:])))
    _add_rows(event.astype(np.int64), floats(values).reshape(len(values), sums.shape[1]), sums)
    return sums.reshape(count, *values.shape[1:])


@plain_kernel
def _add_rows(event: Array, values: Array, sums: Array) -> None:
    for row in range(len(event)):
        for column in range(values.shape[1]):
            sums[event[row], column] += values[row, column]


def block_normals(event: Array, gradient: Array, weight: Array, count: int) -> Array:
    """`Σ w g gᵀ` over each event's readings."""
    blocks = np.zeros((count, 4, 4))
    _add_normals(event.astype(np.int64), floats(gradient), floats(weight), blocks)
    return blocks


@plain_kernel
def _add_normals(event: Array, gradient: Array, weight: Array, blocks: Array) -> None:
    for row in range(len(event)):
        for i in range(4):
            for j in range(4):
                blocks[event[row], i, j] += weight[row] * (gradient[row, i] * gradient[row, j])
