"""Two ways to a minimum, and one to the spread about it, that need only the values of a function.

The function is twice a negative logarithm of a density, and takes many points at once. The columns of `axes` span the
region about zero in which a search begins. Every search may leave that region.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from relocate.compiled import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.problem import DOWN, ORIGIN

Cost = Callable[[Array], Array]

_SIDE = 5
_MOST_GRIDS = 60
#: The best nodes of a grid shape the next, by dimensions; and this share of its old shape stays.
_BEST_NODES = {2: 5, 3: 14}
_MEMORY = 0.08
_WALKERS = 24
_MOST_STEPS = 150
_COOLING = 0.9
#: The strides of the walkers, as multiples of the distance between two others.
_STRIDES = np.array([0.3, 0.6, 1.0, 2.0])
_POINTS = 768
_MOST_CLOUDS = 15
_TAIL_FREEDOM = 3
#: A cloud's shape is learned from at least this many points' worth of weight, and is final with the second number.
_FEWEST_POINTS = 40
_ENOUGH_POINTS = 220


class Minimum(NamedTuple):
    offset: Array
    cost: float
    #: The region that the search had narrowed down to.
    axes: Array


@cache
def lattice(dimensions: int) -> Array:
    """The nodes of a grid from -1 to 1, the nearest to its middle first."""
    nodes = np.array(list(itertools.product(np.linspace(-1, 1, _SIDE), repeat=dimensions)))
    return nodes[np.argsort((nodes**2).sum(axis=1), kind="stable")]


def on_grids(cost: Cost, axes: Array, tolerance: float) -> Minimum:
    """Each grid is centred on the best node of the last, and takes the shape of its best nodes.

    So the grids lengthen along a slope or a valley, and shrink around a minimum.
    """
    nodes = lattice(len(axes))
    centre = np.zeros(len(axes))
    for _ in range(_MOST_GRIDS):
        costs = cost(centre + nodes @ axes.T)
        best = np.argsort(costs, kind="stable")[: _BEST_NODES[len(axes)]]
        centre = centre + axes @ nodes[best[0]]
        if not costs[best[-1]] > costs[best[0]] + tolerance:
            break
        shape = nodes[best].T @ nodes[best] / len(best) / nodes.var()
        axes = axes @ np.linalg.cholesky((1 - _MEMORY) * shape + _MEMORY * np.eye(len(axes)))
    return Minimum(centre, float(costs[best[0]]), axes)


def by_annealing(cost: Cost, axes: Array, tolerance: float, random: np.random.Generator) -> Minimum:
    """Metropolis walkers from random points, under a falling temperature (Billings et al.).

    A walker strides along the line between two others, which suits the strides to the valley that they are in. At
    each step the worst few restart from the best, lest they freeze in a side valley.
    """
    walkers = random.uniform(-1, 1, (_WALKERS, len(axes))) @ axes.T
    walkers[0] = 0
    costs = cost(walkers)
    temperature = np.inf
    few = _WALKERS // 6
    for _ in range(_MOST_STEPS):
        order = np.argsort(costs, kind="stable")
        walkers = walkers[order]
        costs = costs[order]
        if not costs[-few - 1] > costs[0] + tolerance:
            break
        temperature = min(_COOLING * temperature, (costs[_WALKERS // 2] - costs[0]) / 4)
        first = random.permutation(_WALKERS)
        second = random.permutation(_WALKERS)
        strides = random.choice(_STRIDES, (_WALKERS, 1)) * (walkers[first] - walkers[second])
        walkers[-few:] = walkers[:few]
        costs[-few:] = costs[:few]
        trial_costs = cost(walkers + strides)
        allowance = temperature * random.exponential(2, _WALKERS)
        allowance[0] = 0  # the best point is never given up
        accepted = trial_costs < costs + allowance
        walkers[accepted] = (walkers + strides)[accepted]
        costs[accepted] = trial_costs[accepted]
    best = np.argmin(costs)
    return Minimum(walkers[best], float(costs[best]), 2 * _root(np.cov(walkers.T)))


def _root(covariance: Array) -> Array:
    variances, directions = np.linalg.eigh(covariance)
    return directions * np.sqrt(variances.clip(min=1e-10 * variances[-1] + 1e-14))


@cache
def _even_cloud(dimensions: int) -> tuple[Array, Array]:
    """Evenly spread points of a Student-t distribution, in opposite pairs, and the logarithm of its density."""
    from scipy import special

    # Multiples of the roots of primes fill a cube evenly.
    shares = np.arange(1, _POINTS // 2 + 1)[:, None] * np.sqrt([2, 3, 5, 7])[: dimensions + 1] % 1
    points = special.ndtri(shares[:, 1:]) * np.sqrt(_TAIL_FREEDOM / special.chdtri(_TAIL_FREEDOM, shares[:, :1]))
    points = np.concatenate([points, -points])
    return points, -(_TAIL_FREEDOM + dimensions) / 2 * np.log1p((points**2).sum(axis=1) / _TAIL_FREEDOM)


def weighted_cloud(cost: Cost, axes: Array) -> tuple[Array, Array]:
    """Points about zero, and weights with which they stand for the density: adaptive importance sampling."""
    unit, log_density = _even_cloud(len(axes))
    suited = False
    for _ in range(_MOST_CLOUDS):
        points = unit @ axes.T
        logarithms = -cost(points) / 2 - log_density
        weights = np.exp(logarithms - logarithms.max())
        weights /= weights.sum()
        if suited and 1 / (weights @ weights) > _ENOUGH_POINTS:
            break
        flatter = weights
        suited = 1 / (weights @ weights) > _FEWEST_POINTS
        for power in 0.5 ** np.arange(1, 40):
            if 1 / (flatter @ flatter) > _FEWEST_POINTS:
                break
            flatter = np.exp(power * (logarithms - logarithms.max()))
            flatter /= flatter.sum()
        axes = _root((points.T * flatter) @ points)
    return points, weights


def covariance_of_cloud(offsets: Array, weights: Array) -> Array:
    """The second moments of weighted hypocentres, scaled so that the 90% ellipse and intervals hold that share."""

    def ninetieth(values: Array) -> float:
        order = np.argsort(values)
        return float(np.interp(0.9, np.cumsum(weights[order]) - weights[order] / 2, values[order]))

    moments = (offsets.T * weights) @ offsets
    plan = ninetieth(((offsets[:, :2] @ np.linalg.pinv(moments[:2, :2])) * offsets[:, :2]).sum(axis=1))
    others = [ninetieth(offsets[:, axis] ** 2) / (moments[axis, axis] + 1e-300) for axis in (DOWN, ORIGIN)]
    factors = np.sqrt([plan / CHI_SQUARE_90[2]] * 2 + [share / CHI_SQUARE_90[1] for share in others])
    return moments * np.outer(factors, factors)
