"""Where a region lies as a whole.

Station terms can mimic any common shift of the events, and one inversion underrates that. Without learned velocities, a
region therefore stays at its single locations. With them it lies between the mean of the ensemble's members, which keep
some of the start's bias, and the fit of all the readings, which drifts with its fine structure. The epicentre leaves
the members only in the last step, and never by more than their spread. A bulletin may know better than either.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from relocate.config import Settings
from relocate.geodesy import Array
from relocate.lengths import length
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.hypocentres import hypocentres_of, offsets_between
from relocate.locate.problem import DOWN, EAST, ORIGIN
from relocate.relative.joint.priors import BELIEF
from relocate.relative.linear import SIGNIFICANT

#: Whatever errors it states, a bulletin's model may put all its events this far off: east, north and down.
_DATUM_KM = (0.2, 0.2, 0.4)
#: Only a local network resolves depths this well, and only its position can hold a region.
_WELL_RESOLVED_KM = 1.0
#: The position's error is made of so much of the fit's error of the epicentre, across and down; of the members'
#: spread east, north and down; and of the fit's way from them.
_FORMAL_SHARE = (1.55, 2.6)
_SPREAD_SHARE = np.array([0.3, 0.3, 1.15])
_WAY_SHARE = 0.5
#: A region's depth lies this share of the way from the members to the fit, which trifles move more.
_DEPTH_SHARE = 0.5


def widening(one_sided: Array | float) -> Array:
    """By axis: the factor on the errors that an event inherits, for its rays' `one_sidedness`."""
    return np.asarray(np.sqrt(1 + 3 * np.multiply.outer(one_sided, np.arange(4) < DOWN) ** 4))


def single_mislocation(bias: Array, covariances: Array) -> Array:
    """Three columns of east, north, down and time: the errors that a region's single locations share.

    They are the `bias` of one event that all the stations record, or less if some event's own covariance is.
    A poor model harms depths most, so those take the better events' errors, which have grown with their misfit.
    """
    variances = np.einsum("eii->ei", covariances)
    across = min(np.nanmin(variances[:, :DOWN].sum(axis=1)) / np.trace(bias[:DOWN, :DOWN]), 1)
    down = np.nanquantile(variances[:, DOWN], 0.25) / bias[DOWN, DOWN]
    return np.asarray(np.sqrt([across, across, down, down])[:, None] * np.linalg.cholesky(bias)[:, :ORIGIN])


class Bulletin(NamedTuple):
    """A bulletin's origins, and by axis the error of their common position, which is infinite if they do not count."""

    hypocentres: Array
    error_km: Array
    #: Whether the region is held there, whatever the picks say.
    held: bool

    @classmethod
    def of(cls, reported: pd.DataFrame, epochs: Array, settings: Settings, scale: float) -> Bulletin:
        """`reported` has a row for each event. The error is what it typically states, since all may share that."""
        wanted = settings.jhd.reported_position
        placed = reported[["latitude", "longitude", "depth_km"]].notna().all(axis=1)
        down = placed & (reported.depth_error_km > 0) & ~reported.depth_fixed.eq(True)
        # Many formats have no ellipse. An epicentre is then taken to be known as well as its depth.
        smaj_km = reported.smaj_km.fillna(reported.depth_error_km[down])
        across = placed & (smaj_km > 0)
        down &= settings.depth.fixed_km is None and settings.depth.prior_km is None
        across_km = smaj_km[across].median() / np.sqrt(CHI_SQUARE_90[2])
        down_km = reported.depth_error_km[down].median()
        held = bool(wanted and down.mean() > 0.5 and down_km < _WELL_RESOLVED_KM)
        stated = np.column_stack([across] * 2 + [down] * 2)
        error_km = np.nan_to_num([across_km, across_km, down_km / np.sqrt(CHI_SQUARE_90[1])])
        error_km = np.hypot(error_km, np.multiply(scale, _DATUM_KM))
        found = cls(np.where(stated, hypocentres_of(reported, epochs), np.nan), error_km, held)
        return found.without((stated[:, :ORIGIN].mean(axis=0) <= 0.5) | (wanted is False))

    def without(self, axes: Array | bool) -> Bulletin:
        return self._replace(error_km=np.where(axes, np.inf, self.error_km))


def _median_offset_km(hypocentres: Array, others: Array) -> Array:
    """East, north and down. NaN does not count."""
    axes = offsets_between(hypocentres, others).T[:ORIGIN]
    return np.array([np.median(known) if len(known := own[~np.isnan(own)]) else 0.0 for own in axes])


@dataclass(frozen=True)
class Anchor:
    """What holds a region's position while it is inverted."""

    #: By member of the ensemble, where it puts the events that it has; or the single locations alone.
    hypocentres: Array
    #: By axis and column: the errors of the single locations' position.
    mislocation_km: Array
    reported: Bulletin
    one_sided: float = 0.0

    def _members_km(self, hypocentres: Array) -> Array:
        return np.array([_median_offset_km(hypocentres, member) for member in self.hypocentres])

    def target(self, hypocentres: Array, free_km: Array, formal_km2: Array) -> tuple[Array, Array]:
        """The shift east, north and down that takes the events to the anchor; and its errors, by axis and column.

        The fit alone would shift them by `free_km`, NaN where it has no say, with `formal_km2` for its epicentre.
        """
        reported = self.reported
        members_km = self._members_km(hypocentres)
        shift_km = members_km.mean(axis=0)
        errors_km = self.mislocation_km.copy()
        if len(members_km) > 1:
            # The beliefs are mirrored, so their mean is known and costs no degree of freedom.
            spread = members_km.var(axis=0) / BELIEF**2
            spread[:DOWN] = spread[:DOWN].mean()  # the members are too few to give the ellipse a shape
            # From where a bulletin holds the events, one step of the fit understates how far they would go.
            further_km = (free_km - shift_km) * (not reported.held)
            # Until the fit has its say, its way is taken to be as long as the spread.
            way_km = np.nan_to_num(np.hypot(*further_km[:DOWN]), nan=np.sqrt(spread[EAST])) + 1e-12
            across = _FORMAL_SHARE[0] ** 2 * formal_km2 + (_WAY_SHARE * way_km) ** 2 * np.eye(DOWN)
            covariance = scipy.linalg.block_diag(across, _FORMAL_SHARE[1] ** 2 * np.trace(formal_km2) / 2)
            errors_km = np.linalg.cholesky(covariance + np.diag(_SPREAD_SHARE**2 * spread + 1e-20))
            share = min(np.sqrt(spread[EAST]) / way_km, 1 - self.one_sided**2)
            shift_km += np.array([share, share, _DEPTH_SHARE]) * np.nan_to_num(further_km)
        apart_km = _median_offset_km(hypocentres, reported.hypocentres) - shift_km
        for axis in np.flatnonzero(np.isfinite(reported.error_km)):
            own_km = float(np.linalg.norm(errors_km[axis]) * widening(self.one_sided)[axis])
            if reported.held:
                move_km = apart_km[axis]
                error_km = np.hypot(reported.error_km[axis], move_km / np.sqrt(CHI_SQUARE_90[1]))
            else:
                move_km, error_km = weighed(own_km, apart_km[axis], reported.error_km[axis])
            shift_km[axis] += move_km
            errors_km[axis] *= error_km / own_km
        return shift_km, errors_km

    def dispute(self, hypocentres: Array) -> list[str]:
        """A warning if the picks alone put the region far from where the bulletin has it."""
        reported = self.reported
        apart_km = self._members_km(hypocentres).mean(axis=0) - _median_offset_km(hypocentres, reported.hypocentres)
        if ((apart_km / reported.error_km) ** 2).max() < SIGNIFICANT**2:
            return []
        ways = []
        if np.isfinite(reported.error_km[EAST]):
            ways.append(f"{length(np.hypot(*apart_km[:DOWN]))} away")
        if np.isfinite(reported.error_km[DOWN]):
            ways.append(f"{length(abs(apart_km[DOWN]))} {'deeper' if apart_km[DOWN] > 0 else 'shallower'}")
        if reported.held:
            return [f"held at the bulletin's position; the picks alone put it {' and '.join(ways)}"]
        return [
            f"the picks alone put it {' and '.join(ways)} than the bulletin does. The result weighs both by their "
            "errors. Set jhd.reported_position=true if the bulletin's position is the better one, or else false"
        ]


def weighed(picks_km: float, apart_km: float, bulletin_km: float) -> tuple[float, float]:
    """The move from the picks' position toward a bulletin's that lies so far apart, and the error of the result.

    The other two are their standard errors. As far as they agree they are averaged, so a precise bulletin prevails over
    picks that the members cannot settle. One that they contradict by a `SIGNIFICANT` distance is likely wrong.
    """
    both = picks_km**2 + bulletin_km**2
    right = scipy.special.expit((SIGNIFICANT**2 - apart_km**2 / both) / 2)
    share = picks_km**2 / both
    variance = picks_km**2 * (1 - right * share) + right * (1 - right) * (share * apart_km) ** 2
    return float(right * share * apart_km), float(np.sqrt(variance))
