"""Weights for errors that are correlated and have heavy tails, at a cost linear in the number of readings.

The model errors that an event's readings share are a sum of independent modes: their covariance is `Fᵀ F`, where `F`
has a row for each mode and a column for each reading. The rest of a reading's error is its own, with precision `w`.
With `L Lᵀ = I + F W Fᵀ` and `Y = L⁻¹ F`, the generalised least-squares misfit of residuals `r` is

    rᵀ W r - |Y W r|²

so only a matrix of modes by modes is ever factorised.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from relocate import robust
from relocate.compiled import Array, inner, scalar
from relocate.locate.algebra import invert_root, products, quantile, subtract_rows
from relocate.locate.errors.sizes import (
    COMMON_COVARIANCE,
    GROUP,
    GROUP_CORRELATION,
    PHASE_OFFSET,
    UNSHARED,
    path_coordinates,
    path_correlation,
)
from relocate.locate.problem import BISQUARE, OUTLIER, STUDENT, TIME, TOO_FAR, UNCORRECTED, USED, Options

#: An event gets this many modes times the root of its usable readings, and more until they leave no reading more
#: than this share of its own variance. That keeps it within a tenth of its semi-major axis of the exact solution.
_MODES = 7.0
_LEFT_SHARE = 0.7
#: No mode is founded on less than this share, which is well above the rounding of single precision.
_NEGLIGIBLE_SHARE = 1e-5
#: The most modes that an event gets, and the most while it is still on its way.
MAX_MODES = 600
ROUGH_MODES = 24
#: Residuals beyond this many errors are rejected. An unnamed reading must fit better to be taken for a phase.
REJECT = 5.0
REJECT_UNNAMED = 2.5
_GROUPS = len(GROUP_CORRELATION)
#: Products with a triangular matrix take this many of its rows at once, and skip the zeros beyond them.
_BLOCK = 48

_student_weight = scalar(robust.student_weight)
_bisquare_weight = scalar(robust.bisquare_weight)


class Noise(NamedTuple):
    #: `F`, by mode and row.
    modes: Array
    #: `L⁻¹`.
    root: Array


@inner
def independent_noise() -> Noise:
    return Noise(np.zeros((0, 0)), np.zeros((0, 0)))


@scalar
def own_variance(row: Any) -> float:
    """The variance of the part of a row's error that no mode carries."""
    share = UNSHARED if row["shared"] else 1.0
    return row["reading_error"] ** 2.0 + share * row["model_error"] ** 2.0 + row["leftover"]


@inner
def shared_modes(rows: Array, limit: int) -> Array:
    """`F`, by pivoted Cholesky factorisation of the model errors' covariance. Sets `shared` and `leftover`.

    Each mode is founded on the reading whose shared error the earlier modes describe worst, compared with its own
    error. That choice rests on the paths alone, and every reading takes part in every mode, so neither the order nor
    the names of the stations matter. What the modes leave is counted as the reading's own error.
    """
    count = len(rows)
    work = np.zeros((7, count))
    x, y, z, fading, size, left, urgency = work[0], work[1], work[2], work[3], work[4], work[5], work[6]
    along_paths = np.zeros((_GROUPS, count))
    common = np.zeros((_GROUPS, count))
    usable = 0
    for index in range(count):
        row = rows[index]
        row["shared"] = row["kind"] == TIME and row["phase"] >= 0 and row["model_error"] > 0
        row["leftover"] = 0.0
        usable += row["status"] != UNCORRECTED
        point = path_coordinates(row["distance_km"] / row["scale"], row["sin_azimuth"], row["cos_azimuth"])
        x[index], y[index], z[index], fading[index] = point
        if row["shared"]:
            size[index] = math.sqrt(1 - UNSHARED) * row["model_error"]
            left[index] = size[index] ** 2 * (path_correlation(point, point) + COMMON_COVARIANCE[0, 0])
            left[index] += (size[index] * PHASE_OFFSET[row["phase"]]) ** 2
            urgency[index] = 1 / own_variance(row) if row["status"] == USED else 0.0
            for group in range(_GROUPS):
                along_paths[group, index] = size[index] * GROUP_CORRELATION[group, GROUP[row["phase"]]]
                common[group, index] = size[index] * COMMON_COVARIANCE[group, GROUP[row["phase"]]]

    # Reading the earlier modes takes most of the time, so a copy of them is kept in single precision.
    modes = np.empty((min(limit, count), count))
    found = 0
    copies = np.empty(modes.shape, np.float32)
    explained = np.empty((2, count), np.float32)
    while found < len(modes):
        pivot = -1
        worst = _NEGLIGIBLE_SHARE
        for index in range(count):
            if left[index] * urgency[index] > worst:
                pivot = index
                worst = left[index] * urgency[index]
        if pivot < 0 or (worst < _LEFT_SHARE and found >= _MODES * math.sqrt(usable)):
            break
        mode = modes[found]
        point = (x[pivot], y[pivot], z[pivot], fading[pivot])
        group = GROUP[rows[pivot]["phase"]]
        for index in range(count):
            mode[index] = path_correlation((x[index], y[index], z[index], fading[index]), point)
        for index in range(count):
            explained[0, index] = 0.0
        for earlier in range(found):
            explained[1, earlier] = copies[earlier, pivot]
        subtract_rows(explained[0], copies, explained[1], found)
        own_size = size[pivot]
        scale = 1 / math.sqrt(left[pivot])
        for index in range(count):
            whole = own_size * (along_paths[group, index] * mode[index] + common[group, index])
            mode[index] = scale * (whole + explained[0, index])
        phase = rows[pivot]["phase"]
        if PHASE_OFFSET[phase] > 0:
            for index in range(count):
                if rows[index]["phase"] == phase:
                    mode[index] += scale * own_size * size[index] * PHASE_OFFSET[phase] ** 2
        for index in range(count):
            copies[found, index] = mode[index]
            left[index] -= mode[index] ** 2
        left[pivot] = 0.0
        found += 1
    for index in range(count):
        rows[index]["leftover"] = max(left[index], 0.0)
    return modes[:found]


@inner
def factorise(rows: Array, modes: Array) -> Noise:
    """From the `shared_modes` and the rows' present precisions."""
    count = len(modes)
    precision = np.zeros((1, len(rows)))[0]
    root = np.zeros((count, count))
    weighted = np.empty((min(count, _BLOCK), len(rows)))
    for index in range(len(rows)):
        precision[index] = rows[index]["precision"]
    for first in range(0, count, _BLOCK):
        end = min(first + _BLOCK, count)
        for mode in range(first, end):
            for index in range(len(rows)):
                weighted[mode - first, index] = modes[mode, index] * precision[index]
        block = np.dot(weighted[: end - first], modes[:end].T)
        for i in range(first, end):
            for j in range(i + 1):
                root[i, j] = block[i - first, j]
            root[i, i] += 1
    invert_root(root)
    return Noise(modes, root)


@scalar
def _column(row: Any, column: int) -> float:
    return row["gradient"][column] if column < 4 else row["residual"]


@inner
def weighted_columns(rows: Array) -> Array:
    """`W [G r]` for derivatives `G` and residuals `r`, by column and row."""
    weighted = np.zeros((5, len(rows)))
    for index in range(len(rows)):
        if rows[index]["precision"] > 0:
            for column in range(5):
                weighted[column, index] = rows[index]["precision"] * _column(rows[index], column)
    return weighted


@inner
def _projected(weighted: Array, noise: Noise) -> Array:
    """`Y` times some weighted columns, by column and mode."""
    return products(products(weighted, noise.modes, False), noise.root, True)


@inner
def amplitudes_of(weighted: Array, noise: Noise) -> Array:
    """The best estimate of each mode's amplitude from each weighted column, with its sign reversed."""
    projected = _projected(weighted, noise)
    amplitudes = np.zeros(projected.shape)
    for column in range(len(weighted)):
        subtract_rows(amplitudes[column], noise.root, projected[column], len(noise.modes))
    return amplitudes


@inner
def shared_residuals(rows: Array, noise: Noise) -> Array:
    """The best estimate of each row's shared error."""
    shared = np.zeros((1, len(rows)))[0]
    subtract_rows(shared, noise.modes, amplitudes_of(weighted_columns(rows)[4:], noise)[0], len(noise.modes))
    return shared


@inner
def normal_equations(rows: Array, noise: Noise) -> Array:
    """`[G r]ᵀ Q [G r]`, where `Q` is the inverse of the residuals' covariance."""
    normal = np.zeros((5, 5))
    for index in range(len(rows)):
        row = rows[index]
        if row["precision"] > 0:
            for i in range(5):
                for j in range(i + 1):
                    normal[i, j] += row["precision"] * _column(row, i) * _column(row, j)
    projected = _projected(weighted_columns(rows), noise) if len(noise.modes) else np.zeros((5, 0))
    for i in range(5):
        for j in range(i + 1):
            total = normal[i, j]
            for mode in range(projected.shape[1]):
                total -= projected[i, mode] * projected[j, mode]
            normal[i, j] = normal[j, i] = total
    return normal


@inner
def shared_errors(rows: Array, noise: Noise) -> Array:
    """The estimate of each row's shared error from the residuals, and the variance of that estimate.

    The variances only judge outliers, so they are computed in single precision, at twice the speed.
    """
    count = len(noise.modes)
    errors = shared_residuals(rows, noise)
    estimates = np.zeros((2, len(rows)))
    modes = np.empty((count, len(rows)), np.float32)
    for index in range(len(rows)):
        estimates[0, index] = errors[index]
    for first in range(0, count, _BLOCK):
        end = min(first + _BLOCK, count)
        root = np.empty((end - first, end), np.float32)
        for i in range(len(root)):
            for j in range(end):
                root[i, j] = noise.root[first + i, j]
            for index in range(len(rows)):
                modes[first + i, index] = noise.modes[first + i, index]
        block = np.dot(root, modes[:end])
        for i in range(len(block)):
            for index in range(len(rows)):
                estimates[1, index] += block[i, index] * block[i, index]
    return estimates


@scalar
def robust_weight(weighting: int, surprise: float, limit: float) -> float:
    """The weight of a residual of `surprise` errors. It falls to zero without a jump, so that no solution has one."""
    if weighting == STUDENT:
        return min(_student_weight(surprise**2, robust.FREEDOM), 1.0) * min(max(5 * (1 - surprise / limit), 0.0), 1.0)
    if weighting == BISQUARE:
        return _bisquare_weight(surprise**2, limit)
    return 1.0


@scalar
def distance_weight(options: Options, distance_km: float) -> float:
    """NMSOP eq. 24."""
    if distance_km <= options.near_km:
        return 1.0
    return max((options.far_km - distance_km) / (options.far_km - options.near_km), 0.0)


@inner
def reweight(options: Options, rows: Array, estimates: Array) -> None:
    """Set `robust` and `precision` from how far each residual lies from what the other rows predict for it.

    A delay that a whole subnetwork shares is thus no outlier, while one pick that departs from its neighbours is.
    `estimates` comes from `shared_errors` under the present precisions; if it is empty, nothing is predicted.
    """
    work = np.zeros((3, len(rows)))
    count = 0
    variances, surprises, sample = work[0], work[1], work[2]
    for index in range(len(rows)):
        row = rows[index]
        if row["status"] == USED:
            variance = row["reading_error"] ** 2.0 + row["model_error"] ** 2.0
            miss = row["residual"]
            if row["shared"] and len(estimates):
                others = max(1 - row["precision"] * estimates[1, index], 1e-6)
                variance = min(own_variance(row) + estimates[1, index] / others, variance)
                miss = (miss - estimates[0, index]) / others
            variances[index] = variance
            surprises[index] = abs(miss) / math.sqrt(variance)
            if not row["unnamed"]:
                sample[count] = surprises[index]
                count += 1

    # Old bulletins are noisier than assumed, and good networks quieter: outliers are judged against the event's own
    # scatter, drawn toward the assumed one when readings are few.
    spare = max(count - 4, 0)
    scatter = robust.MEDIAN_TO_DEVIATION * quantile(sample, count, 0.5) * math.sqrt(count / max(spare, 1))
    scale = max(math.sqrt((4 + spare * scatter**2) / (4 + spare)), 0.7)
    for index in range(len(rows)):
        row = rows[index]
        row["robust"] = row["precision"] = 0.0
        if row["status"] == USED:
            limit = REJECT_UNNAMED if row["unnamed"] else REJECT
            by_distance = distance_weight(options, row["distance_km"])
            weight = by_distance * robust_weight(options.weighting, surprises[index] / scale, limit)
            if weight > 0:
                noisier = max(scale, 1.0) ** 2 if row["shared"] else 1.0
                row["robust"] = weight
                row["precision"] = 1 / (own_variance(row) + (noisier / weight - 1) * variances[index])
            else:
                row["status"] = OUTLIER if by_distance > 0 else TOO_FAR
