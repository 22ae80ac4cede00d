"""A region's hypocentres and their errors in one frame: km east, north and down."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.geodesy import Array
from relocate.locate.errors.joint import JointErrors


class Cloud(NamedTuple):
    #: The unit vector of the frame's origin.
    centre: Array
    positions_km: Array
    #: The covariances of the errors that blur the cloud. Those that shift, turn or stretch a cluster do not.
    blur: Array
    #: `JointErrors.shared`.
    shared: Array

    @classmethod
    def of(cls, origins: pd.DataFrame, errors: JointErrors) -> Cloud:
        vectors = geodesy.unit_vectors(origins.latitude, origins.longitude)
        centre = geodesy.centre(vectors)
        positions_km = np.column_stack([geodesy.project(centre, vectors), origins.depth_km])
        # An event's errors count from its own north, which near a pole is not the frame's.
        turn = np.tile(np.eye(3), (len(vectors), 1, 1))
        turn[:, :2, :2] = np.einsum("ia,jea->eij", geodesy.tangents(centre), geodesy.tangents(vectors))
        own = turn @ errors.own[:, :3, :3] @ turn.transpose(0, 2, 1)
        shared = turn @ errors.shared[:, :3]

        blur = own.copy()
        for events in origins.groupby("cluster_id").indices.values():
            uneven = _beyond_linear(shared[events], positions_km[events], weights_of(own[events]))
            blur[events] += uneven @ uneven.transpose(0, 2, 1)
        # A master event has no error of its own, and must not outweigh all the others.
        least = 1e-3 * np.median(np.einsum("eii->e", blur)) + 1e-18
        return cls(centre, positions_km, blur + least * np.eye(3), shared)

    def among(self, events: Array) -> Cloud:
        return Cloud(self.centre, self.positions_km[events], self.blur[events], self.shared[events])

    def place(self, position_km: Array) -> dict[str, float]:
        latitude, longitude = geodesy.coordinates(geodesy.unproject(self.centre, position_km[:2]))
        return {"latitude": float(latitude), "longitude": float(longitude), "depth_km": float(position_km[2])}

    def azimuth_deg(self, position_km: Array, direction: Array) -> float:
        """From the north of that position."""
        start, end = (geodesy.unproject(self.centre, (position_km + step * direction)[:2]) for step in (0, 1))
        return float(np.degrees(np.arctan2(*geodesy.project(start, end))) % 360)


def _beyond_linear(moves: Array, positions_km: Array, weights: Array) -> Array:
    """What is left of each column of moves after the linear function of position that fits it best."""
    root = np.sqrt(weights)[:, None]
    design = np.column_stack([np.ones(len(moves)), positions_km - positions_km.mean(axis=0)])
    linear = design @ (np.linalg.pinv(root * design) @ (root * moves.reshape(len(moves), -1)))
    return np.asarray(moves - linear.reshape(moves.shape))


def weights_of(covariances: Array) -> Array:
    """About one for all the well located events, and falling as the inverse variance for the poor ones."""
    variances = np.einsum("eii->e", covariances)
    usual = np.median(variances) + 1e-18
    return np.asarray(2 * usual / (usual + variances))


def variances_along(covariances: Array, axes: Array) -> Array:
    """By event and axis. The axes are the columns of a matrix, or of each of a stack of them."""
    products = axes[..., :, None, :] * axes[..., None, :, :]
    return np.asarray(covariances.reshape(-1, 9) @ products.reshape(*axes.shape[:-2], 9, -1))
