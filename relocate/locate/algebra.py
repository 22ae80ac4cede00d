"""Small dense algebra and spherical steps. At these sizes plain loops beat calls into LAPACK, and compile faster."""

from __future__ import annotations

import math

import numpy as np

from relocate.compiled import Array, inner, lean, scalar
from relocate.geodesy import RADIUS_KM
from relocate.locate.problem import DOWN, Hypocentre

Vector = tuple[float, float, float]


@inner
def products(left: Array, right: Array, triangular: bool) -> Array:
    """`left @ right.T`, where `left` has one row or five. `triangular` says that `right` is zero above its diagonal.

    Ten sums at a time stay in registers.
    """
    result = np.empty((len(left), len(right)))
    for j in range(0, len(right), 2):
        j1 = min(j + 1, len(right) - 1)
        a0 = a1 = a2 = a3 = a4 = b0 = b1 = b2 = b3 = b4 = 0.0
        length = min(j + 8 - j % 8, left.shape[1]) if triangular else left.shape[1]
        if len(left) == 1:
            for k in range(length):
                a0, b0 = a0 + left[0, k] * right[j, k], b0 + left[0, k] * right[j1, k]
        else:
            for k in range(length):
                a, b = right[j, k], right[j1, k]
                l0, l1, l2, l3, l4 = left[0, k], left[1, k], left[2, k], left[3, k], left[4, k]
                a0, a1, a2, a3, a4 = a0 + a * l0, a1 + a * l1, a2 + a * l2, a3 + a * l3, a4 + a * l4
                b0, b1, b2, b3, b4 = b0 + b * l0, b1 + b * l1, b2 + b * l2, b3 + b * l3, b4 + b * l4
            result[1, j] = a1
            result[2, j] = a2
            result[3, j] = a3
            result[4, j] = a4
            result[1, j1] = b1
            result[2, j1] = b2
            result[3, j1] = b3
            result[4, j1] = b4
        result[0, j] = a0
        result[0, j1] = b0
    return result


@lean
def subtract_rows(target: Array, matrix: Array, factors: Array, count: int) -> None:
    """`target -= factors[:count] @ matrix[:count]`, four rows at a time."""
    for i in range(0, count, 4):
        i1, i2, i3 = min(i + 1, count - 1), min(i + 2, count - 1), min(i + 3, count - 1)
        a, b, c, d = factors[i], factors[i1] * (i1 > i), factors[i2] * (i2 > i1), factors[i3] * (i3 > i2)
        for k in range(len(target)):
            target[k] -= a * matrix[i, k] + b * matrix[i1, k] + c * matrix[i2, k] + d * matrix[i3, k]


@inner
def invert_root(matrix: Array) -> bool:
    """Replace the lower triangle of a positive definite `A = L Lᵀ`, which has zeros above it, by `L⁻¹`. False if `A` is
    not positive definite.

    Each row follows from the inverse so far: `l = L⁻¹ a`, and then `(-l L⁻¹, 1) / √(α - l·l)`.
    """
    along = np.zeros((1, len(matrix)))[0]
    for i in range(len(matrix)):
        pivot = matrix[i, i]
        for j in range(0, i, 2):
            j1 = min(j + 1, i - 1)
            first = 0.0
            second = 0.0
            for k in range(j1 + 1):
                first = first + matrix[j, k] * matrix[i, k]
                second = second + matrix[j1, k] * matrix[i, k]
            along[j] = first
            along[j1] = second
        for j in range(i):
            pivot -= along[j] ** 2
        if not pivot > 0:
            return False
        matrix[i, i] = 1 / math.sqrt(pivot)
        for j in range(i):
            along[j] = along[j] * matrix[i, i]
            matrix[i, j] = 0.0
        subtract_rows(matrix[i, :i], matrix, along, i)
    return True


@inner
def copied(normal: Array, factor: float) -> Array:
    """A multiple of some 5×5 normal equations."""
    result = np.zeros((5, 5))
    for i in range(5):
        for j in range(5):
            result[i, j] = factor * normal[i, j]
    return result


@inner
def inverse(normal: Array, hold_depth: bool) -> Array:
    """The inverse of the leading 4×4 block, with zeros for a held depth. NaN unless it is positive definite."""
    root = np.zeros((4, 4))
    result = np.zeros((4, 4))
    for i in range(4):
        for j in range(i + 1):
            held = hold_depth and (i == DOWN or j == DOWN)
            root[i, j] = (1.0 if i == j else 0.0) if held else normal[i, j]
    definite = invert_root(root)
    if hold_depth:
        root[DOWN, DOWN] = 0.0
    for i in range(4):
        for j in range(4):
            for k in range(max(i, j), 4):
                result[i, j] += root[k, i] * root[k, j] if definite else math.nan
    return result


@inner
def solve(normal: Array, depth_step_km: float) -> Array:
    """The step that solves `[A b]`, the first four rows of a 5×5 matrix. The depth's step is given, or NaN if free."""
    held = not math.isnan(depth_step_km)
    covariance = inverse(normal, held)
    step = np.zeros((1, 4))[0]
    for i in range(4):
        for j in range(4):
            step[i] += covariance[i, j] * (normal[j, 4] - (normal[j, DOWN] * depth_step_km if held else 0.0))
    if held:
        step[DOWN] = depth_step_km
    return step


@lean
def quantile(values: Array, count: int, share: float) -> float:
    """A quantile of the first `count` values, which are reordered (Hoare's selection)."""
    wanted = int(share * (count - 1) + 0.25)
    low = 0
    high = count - 1
    while low < high:
        pivot = values[wanted]
        left = low
        right = high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left += 1
                right = right - 1
        if right < wanted:
            low = left
        if wanted < left:
            high = right
    return values[wanted] if count > 0 else 0.0


@scalar
def dot(first: Vector, second: Vector) -> float:
    return first[0] * second[0] + first[1] * second[1] + first[2] * second[2]


@scalar
def axes(latitude: float, longitude: float) -> tuple[Vector, Vector, Vector]:
    """The unit vectors east, north and up."""
    sin_lat = math.sin(latitude)
    cos_lat = math.cos(latitude)
    sin_lon = math.sin(longitude)
    cos_lon = math.cos(longitude)
    return (
        (-sin_lon, cos_lon, 0.0),
        (-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat),
        (cos_lat * cos_lon, cos_lat * sin_lon, sin_lat),
    )


@scalar
def toward(vector: Vector, depth_km: float, time_s: float) -> Hypocentre:
    """The hypocentre beneath a direction from the Earth's centre."""
    x, y, z = vector
    return Hypocentre(math.atan2(z, math.hypot(x, y)), math.atan2(y, x), depth_km, time_s)


@lean
def moved(start: Hypocentre, east_km: float, north_km: float, down_km: float, later_s: float) -> Hypocentre:
    """Steps follow great circles, so poles and the antimeridian are no special places."""
    east, north, up = axes(start.latitude, start.longitude)
    length = math.hypot(east_km, north_km) + 1e-30
    along = math.sin(length / RADIUS_KM) / length
    back = math.cos(length / RADIUS_KM)
    vector = (
        back * up[0] + along * (east_km * east[0] + north_km * north[0]),
        back * up[1] + along * (east_km * east[1] + north_km * north[1]),
        back * up[2] + along * north_km * north[2],
    )
    return toward(vector, start.depth_km + down_km, start.time_s + later_s)


@lean
def offset_km(start: Hypocentre, end: Hypocentre) -> tuple[float, float]:
    """East and north from one epicentre to another."""
    east, north, up = axes(start.latitude, start.longitude)
    target = axes(end.latitude, end.longitude)[2]
    x, y = dot(target, east), dot(target, north)
    sine = math.hypot(x, y) + 1e-30
    scale = RADIUS_KM * math.atan2(sine, dot(target, up)) / sine
    return x * scale, y * scale


@scalar
def read_hypocentre(hypocentres: Array, index: int) -> Hypocentre:
    return Hypocentre(hypocentres[index, 0], hypocentres[index, 1], hypocentres[index, 2], hypocentres[index, 3])
