"""Weights for errors that are correlated and have heavy tails, at a cost linear in the number of readings.

Readings with nearly the same path are gathered in a bounded number of cells. A reading's error is its own part, with
precision `w`, plus `loading` times its cell's error, and the cells' errors have the covariance `C`. With cell
masses `d = Σ w loading²` and means `m = Σ w loading r / d`, the generalised least-squares misfit is exactly

    Σ w (r - loading m)²  +  mᵀ (C + 1/d)⁻¹ m

so only a matrix of cells by cells is ever factorised.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from relocate.compiled import Array, inner, scalar
from relocate.locate.algebra import invert_root, quantile
from relocate.locate.error_model import (
    COMMON_COVARIANCE,
    GROUP,
    GROUP_CORRELATION,
    UNSHARED,
    path_coordinates,
    path_correlation,
)
from relocate.locate.problem import BISQUARE, OUTLIER, STUDENT, TIME, TOO_FAR, USED, Options

_MIN_CELLS, _MAX_CELLS = 48, 200
#: What a cell leaves of its rows' model errors is still alike among them: it averages out over this many at most.
_INDEPENDENT_IN_CELL = 3
#: Residuals beyond this many errors are rejected. An unnamed reading must fit better to be taken for a phase.
REJECT, REJECT_UNNAMED = 5.0, 2.5


class Noise(NamedTuple):
    #: `L⁻¹`, where `L Lᵀ = C + 1/d`.
    root: Array
    mass: Array


@scalar
def _correlation(points: Array, first: int, second: int) -> float:
    return path_correlation(
        (points[first, 0], points[first, 1], points[first, 2]),
        (points[second, 0], points[second, 1], points[second, 2]),
    )


@inner
def assign_cells(rows: Array) -> Array:
    """Set each row's `cell` and `loading`, and return the lower triangle of the cells' covariance `C`.

    The row that lies farthest from all cells so far founds the next, so the cells cover the paths evenly.
    """
    limit = min(max(len(rows) // 5, _MIN_CELLS), _MAX_CELLS)
    points, cells = np.zeros((len(rows), 5)), np.zeros((2, limit), np.int64)
    leaders, members = cells[0], cells[1]
    gap, group = 3, 4  # columns of `points`: the squared distance to the row's cell, and its group of phases
    farthest = -1
    for index in range(len(rows)):
        row = rows[index]
        row["cell"], row["loading"], row["crowding"] = -1, 0.0, 0.0
        if row["kind"] == TIME and row["phase"] >= 0 and row["model_error"] > 0:
            place = path_coordinates(row["distance_km"], row["sin_azimuth"], row["cos_azimuth"])
            points[index, 0], points[index, 1], points[index, 2] = place
            points[index, gap], points[index, group] = math.inf, GROUP[row["phase"]]
            farthest = index if farthest < 0 else farthest

    count = 0
    while farthest >= 0 and count < limit:
        leader, widest, farthest = farthest, 0.0, -1
        leaders[count] = leader
        x, y, z, own = points[leader, 0], points[leader, 1], points[leader, 2], points[leader, group]
        for index in range(len(rows)):
            if points[index, group] == own:
                squared = (points[index, 0] - x) ** 2 + (points[index, 1] - y) ** 2 + (points[index, 2] - z) ** 2
                if squared < points[index, gap]:
                    points[index, gap], rows[index]["cell"] = squared, count
            if points[index, gap] > widest:
                widest, farthest = points[index, gap], index
        count += 1

    for index in range(len(rows)):
        if rows[index]["cell"] >= 0:
            members[rows[index]["cell"]] += 1
    for index in range(len(rows)):
        row = rows[index]
        if row["cell"] >= 0:
            leader = leaders[row["cell"]]
            variance = (1 - UNSHARED) * row["model_error"] ** 2
            shared = variance * min(_correlation(points, index, leader) / _correlation(points, leader, leader), 1.0)
            row["loading"] = math.sqrt(shared)
            row["crowding"] = (variance - shared) * max(members[row["cell"]] / _INDEPENDENT_IN_CELL - 1, 0.0)
    correlation = np.zeros((count, count))
    for i in range(count):
        for j in range(i + 1):
            groups = int(points[leaders[i], group]), int(points[leaders[j], group])
            along_paths = GROUP_CORRELATION[groups] * _correlation(points, leaders[i], leaders[j])
            correlation[i, j] = along_paths + COMMON_COVARIANCE[groups]
    return correlation


@inner
def factorise(rows: Array, correlation: Array) -> Noise:
    count = len(correlation)
    root, mass = np.zeros((count, count)), np.zeros((1, count))[0]
    for index in range(len(rows)):
        if rows[index]["cell"] >= 0:
            mass[rows[index]["cell"]] += rows[index]["precision"] * rows[index]["loading"] ** 2
    for i in range(count):
        mass[i] = max(mass[i], 1e-9)
        for j in range(i + 1):
            root[i, j] = correlation[i, j]
        root[i, i] += 1 / mass[i]
    invert_root(root)
    return Noise(root, mass)


@scalar
def _column(row: Any, column: int) -> float:
    return row["gradient"][column] if column < 4 else row["residual"]


@inner
def cell_means(rows: Array, noise: Noise) -> tuple[Array, Array]:
    """`m` and `L⁻¹ m`, for the four columns of derivatives and for the residuals."""
    count = len(noise.mass)
    means, whitened = np.zeros((count, 5)), np.zeros((count, 5))
    for index in range(len(rows)):
        row = rows[index]
        if row["cell"] >= 0 and row["precision"] > 0:
            share = row["precision"] * row["loading"] / noise.mass[row["cell"]]
            for column in range(5):
                means[row["cell"], column] += share * _column(row, column)
    for i in range(count):
        for j in range(i + 1):
            for column in range(5):
                whitened[i, column] += noise.root[i, j] * means[j, column]
    return means, whitened


@inner
def normal_equations(rows: Array, noise: Noise) -> Array:
    """`[G r]ᵀ Q [G r]` for derivatives `G`, residuals `r` and the inverse `Q` of their covariance."""
    means, whitened = cell_means(rows, noise)
    normal = np.zeros((5, 5))
    for index in range(len(rows)):
        row = rows[index]
        if row["precision"] > 0:
            for i in range(5):
                for j in range(i + 1):
                    normal[i, j] += row["precision"] * _column(row, i) * _column(row, j)
    for i in range(5):
        for j in range(i + 1):
            for cell in range(len(means)):
                normal[i, j] += (
                    whitened[cell, i] * whitened[cell, j] - noise.mass[cell] * means[cell, i] * means[cell, j]
                )
            normal[j, i] = normal[i, j]
    return normal


@inner
def shared_errors(rows: Array, noise: Noise) -> Array:
    """The estimate of each cell's error from the residuals, and the variance of that estimate."""
    means, whitened = cell_means(rows, noise)
    estimates = np.zeros((len(means), 2))
    for cell in range(len(means)):
        pull = diagonal = 0.0
        for i in range(cell, len(means)):
            pull += noise.root[i, cell] * whitened[i, 4]
            diagonal += noise.root[i, cell] ** 2
        mass = noise.mass[cell]
        estimates[cell, 0], estimates[cell, 1] = means[cell, 4] - pull / mass, max(1 - diagonal / mass, 0.0) / mass
    return estimates


@scalar
def robust_weight(weighting: int, surprise: float, limit: float) -> float:
    """The weight of a residual of `surprise` errors."""
    if weighting == STUDENT:
        return min(5 / (4 + surprise**2), 1.0) if surprise < limit else 0.0
    if weighting == BISQUARE:
        return max(1 - (surprise / limit) ** 2, 0.0) ** 2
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
    work, count = np.zeros((3, len(rows))), 0
    variances, surprises, sample = work[0], work[1], work[2]
    for index in range(len(rows)):
        row = rows[index]
        if row["status"] == USED:
            variance, miss = row["reading_error"] ** 2.0 + row["model_error"] ** 2.0, row["residual"]
            if row["cell"] >= 0 and len(estimates):
                loading, uncertain = row["loading"] * 1.0, estimates[row["cell"], 1]
                others = max(1 - row["precision"] * loading**2 * uncertain, 1e-6)
                variance = max(variance - loading**2, row["reading_error"] ** 2.0) + loading**2 * min(
                    uncertain / others, 1.0
                )
                miss = (miss - loading * estimates[row["cell"], 0]) / others
            variances[index], surprises[index] = variance, abs(miss) / math.sqrt(variance)
            if not row["unnamed"]:
                sample[count], count = surprises[index], count + 1

    # Old bulletins are noisier than assumed, and good networks quieter: outliers are judged against the event's own
    # scatter, drawn toward the assumed one when readings are few.
    spare = max(count - 4, 0)
    scatter = 1.4826 * quantile(sample, count, 0.5) * math.sqrt(count / max(spare, 1))
    scale = max(math.sqrt((4 + spare * scatter**2) / (4 + spare)), 0.7)
    for index in range(len(rows)):
        row = rows[index]
        row["robust"] = row["precision"] = 0.0
        if row["status"] == USED:
            limit = REJECT_UNNAMED if row["unnamed"] else REJECT
            by_distance = distance_weight(options, row["distance_km"])
            weight = by_distance * robust_weight(options.weighting, surprises[index] / scale, limit)
            if weight > 0:
                own = row["reading_error"] ** 2.0 + max(row["model_error"] ** 2.0 - row["loading"] ** 2.0, 0.0)
                noisier = max(scale, 1.0) ** 2 if row["cell"] >= 0 else 1.0
                row["robust"], row["precision"] = (
                    weight,
                    1 / (own + row["crowding"] + (noisier / weight - 1) * variances[index]),
                )
            else:
                row["status"] = OUTLIER if by_distance > 0 else TOO_FAR
