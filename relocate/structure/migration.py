"""Whether a cluster's activity moves steadily, or spreads from its start behind a front `r² = 4π D t`.

Events come in bursts, and those of one burst say the same thing many times. So the sequence is cut into equal periods,
and it is the periods that are fitted, resampled and shuffled.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.structure.cloud import Cloud

#: Fewer periods have too few orders for any one of them to be significant.
_FEWEST_PERIODS = 8
_SHUFFLES = 1999
_RESAMPLINGS = 200
#: A catalog has many clusters, and few should seem to migrate by chance.
SIGNIFICANCE = 0.002
#: The share of the events that lie behind the front.
_BEHIND = 0.9
M2_S_PER_KM2_DAY = 1e6 / 86_400
_TOO_BRIEF = f"its events fall into fewer than {_FEWEST_PERIODS} separate periods"


class _Periods(NamedTuple):
    """Those that have events, which are in order of time."""

    of_event: Array
    starts: Array

    @classmethod
    def of(cls, days: Array) -> _Periods:
        """Their length suits the bulk of the sequence, however long before or after it a stray event comes."""
        first, last = np.quantile(days, [0.05, 0.95])
        length = (last - first) / (2 * np.sqrt(len(days))) + 1e-12
        _, starts, of_event = np.unique(np.floor((days - days[0]) / length), True, True)
        return cls(of_event, starts)

    def medians(self, values: Array) -> Array:
        return np.array([np.median(own, axis=0) for own in np.split(values, self.starts[1:])])

    def means(self, values: Array) -> Array:
        return np.asarray((np.add.reduceat(values, self.starts).T / np.bincount(self.of_event)).T)


def migration(cloud: Cloud, days: Array, generator: np.random.Generator) -> dict[str, object]:
    """The columns of `structure/migration`. The events are in order of time, and `days` count from the first."""
    periods = _Periods.of(days)
    if len(periods.starts) < _FEWEST_PERIODS:
        return {"significant": False, "front_significant": False, "note": _TOO_BRIEF}
    return _steady(cloud, days, periods, generator) | _front(cloud, days, periods, generator)


def _shuffled(times: Array, generator: np.random.Generator) -> Array:
    """The times from their mean: first as they are, and then in other orders."""
    times = times - times.mean()
    return np.vstack([times, generator.permuted(np.tile(times, (_SHUFFLES, 1)), axis=1)])


def _chance(times: Array, values: Array) -> float:
    """How often `_shuffled` times explain as much of the values, by period and axis, as the true ones do.

    A shift from one place to another is no migration, so they must also explain more than any one jump would.
    """
    values = values - values.mean(axis=0)
    explained = ((times @ values) ** 2).sum(axis=1) / (times[0] @ times[0])
    before = np.arange(1, len(values))
    by_jumps = (values.cumsum(axis=0)[:-1] ** 2).sum(axis=1) / (before * (1 - before / len(values)))
    return float(np.mean(explained >= explained[0] * (1 - 1e-9))) if explained[0] > by_jumps.max(initial=0) else 1.0


def _steady(cloud: Cloud, days: Array, periods: _Periods, generator: np.random.Generator) -> dict[str, object]:
    times = _shuffled(periods.medians(days), generator)
    places = periods.medians(cloud.positions_km)
    places -= places.mean(axis=0)
    patterns, sizes, _ = np.linalg.svd(places, full_matrices=False)
    chance = _chance(times, patterns[:, sizes > 1e-9 * sizes[0]])

    slope = times[0] / (times[0] @ times[0])
    velocity = slope @ places
    freedom = len(places) - 2
    misses = places - np.outer(times[0], velocity)
    of_scatter = scipy.special.stdtrit(freedom, 0.95) ** 2 * (slope @ slope) * misses.T @ misses / freedom
    shared = np.tensordot(slope, periods.means(cloud.shared), 1)
    speed = float(np.linalg.norm(velocity))
    azimuth = np.arctan2(velocity[0], velocity[1])
    plunge = np.arctan2(velocity[2], np.hypot(velocity[0], velocity[1]))
    level = np.array([np.sin(azimuth), np.cos(azimuth), 0])
    down = np.array([0, 0, 1])
    ahead = np.cos(plunge) * level + np.sin(plunge) * down
    ways = np.array([ahead, np.cross(level, down), np.cos(plunge) * down - np.sin(plunge) * level])
    speed_error, sideways, steeper = np.sqrt(
        np.diag(ways @ (of_scatter + CHI_SQUARE_90[1] * shared @ shared.T) @ ways.T)
    )
    return {
        "significant": chance <= SIGNIFICANCE and speed > speed_error,
        "p_value": chance,
        "speed_km_day": speed,
        "speed_error_km_day": speed_error,
        "azimuth_deg": cloud.azimuth_deg(np.median(cloud.positions_km, axis=0), level),
        "azimuth_error_deg": _angle_error_deg(sideways, speed * np.cos(plunge)),
        "plunge_deg": np.degrees(plunge),
        "plunge_error_deg": _angle_error_deg(steeper, speed),
    }


def _angle_error_deg(error: float, size: float) -> float:
    return float(np.degrees(np.arcsin(error / size))) if error < size else 180.0


def _front(cloud: Cloud, days: Array, periods: _Periods, generator: np.random.Generator) -> dict[str, object]:
    """The first events give the source. They are near it by that choice, so their periods are not judged."""
    count = int(np.ceil(np.sqrt(len(days)) / 2))
    source_km = np.median(cloud.positions_km[:count], axis=0)
    later = periods.of_event > periods.of_event[count - 1]
    if not later.any():
        return {"front_significant": False}
    first = np.argmax(later)
    periods = _Periods(
        periods.of_event[later] - periods.of_event[first], periods.starts[periods.starts >= first] - first
    )
    offsets = cloud.positions_km[later] - source_km
    squares = (offsets**2).sum(axis=1) - np.einsum("eii->e", cloud.blur[later])
    times = _shuffled(np.sqrt(periods.medians(days[later])), generator)
    distances = periods.medians(np.sign(squares) * np.sqrt(np.abs(squares)))
    chance = _chance(times, distances[:, None]) if times[0] @ distances > 0 else 1.0

    needed = M2_S_PER_KM2_DAY * squares.clip(min=0) / (4 * np.pi * days[later])
    order = np.argsort(needed)
    draws = generator.multinomial(
        len(periods.starts), np.full(len(periods.starts), 1 / len(periods.starts)), _RESAMPLINGS
    )
    behind = draws[:, periods.of_event[order]].cumsum(axis=1)
    resampled = needed[order][np.argmax(behind >= _BEHIND * behind[:, -1:], axis=1)]
    diffusivity = float(np.quantile(needed, _BEHIND))
    moves = cloud.shared[later] - cloud.shared[:count].mean(axis=0)
    stretch = np.tensordot(offsets, moves, 2) / ((offsets**2).sum() + 1e-18)
    error = np.sqrt(CHI_SQUARE_90[1] * (resampled.var() + (2 * diffusivity) ** 2 * stretch @ stretch))
    return {
        "front_significant": chance <= SIGNIFICANCE and diffusivity > error,
        "front_p_value": chance,
        "diffusivity_m2_s": diffusivity,
        "diffusivity_error_m2_s": error,
        **{f"source_{name}": value for name, value in cloud.place(source_km).items()},
    }
