"""Generalised least squares with the whole covariance of the error model, written out from its documentation."""

import numpy as np

from relocate.locate.errors import sizes as error_model
from relocate.locate.errors.ellipse import ellipse_columns
from relocate.locate.errors.noise import MAX_MODES
from relocate.locate.event import weigh
from relocate.locate.problem import USED


def shared_covariance(rows):
    distance = rows["distance_km"]
    around = (distance / (distance + 5))[:, None] * np.column_stack([rows["sin_azimuth"], rows["cos_azimuth"]])
    axial = 0.6 * np.log(distance + 10)
    along = np.abs(axial[:, None] - axial)
    apart = np.sqrt(((around[:, None] - around) ** 2).sum(axis=2) + along**2)
    paths = 0.3 * np.exp(-apart / 0.3) + 0.17 * np.exp(-apart / 1.5) + 0.38 * np.exp(-along / 1.1)
    paths += 0.15 * (around @ around.T) * np.exp(-along / 2.2)
    groups = np.ix_(*[error_model.GROUP[rows["phase"]]] * 2)
    size = rows["model_error"] * rows["shared"]
    correlation = error_model.GROUP_CORRELATION[groups] * paths + error_model.COMMON_COVARIANCE[groups]
    offset = error_model.PHASE_OFFSET[rows["phase"]]
    correlation += np.outer(offset, offset) * (rows["phase"][:, None] == rows["phase"])
    return 0.85 * np.outer(size, size) * correlation


def departures(options, rows):
    """For one event's evaluated rows: how far the locator's epicentre, and the axes of its ellipse, are from the exact
    ones under the same robust weights. Both are in semi-major axes."""
    rows = rows[rows["status"] == USED]
    normal = weigh(options, rows, MAX_MODES)[0]
    rows = rows[rows["precision"] > 0]
    design = np.column_stack([rows["gradient"], rows["residual"]])
    covariance = shared_covariance(rows) + np.diag(1 / rows["precision"] - rows["leftover"])
    depth_prior = np.diag([0, 0, 2 / 11**2, 0])
    steps, axes = [], []
    for equations in (normal, design.T @ np.linalg.solve(covariance, design)):
        inverse = np.linalg.inv(equations[:4, :4] + depth_prior)
        ellipse = ellipse_columns(inverse)
        steps.append((inverse @ equations[:4, 4])[:2])
        axes.append(np.array([ellipse["smaj_km"], ellipse["smin_km"]]))
    return np.linalg.norm(steps[0] - steps[1]) / axes[1][0], np.abs(axes[0] - axes[1]).max() / axes[1][0]
