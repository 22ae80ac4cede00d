"""An ensemble of small inversions, which differ in their events, stations, starting model and roughness.

One minimum of the objective is an accident of its start: fine structure grows around the events wherever they are, and
pins them there. The members' mean is steadier than any of them, and their spread shows what the picks leave open.

They come in mirrored pairs. Each believes the Earth to differ from the user's model, in its speeds and by delays that
mimic a mislocation, and its partner believes the opposite. So the beliefs cancel in the mean, and stay in the spread as
far as the picks do not correct them.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
import scipy

from relocate import threads
from relocate.earth.basis import Basis
from relocate.geodesy import Array
from relocate.locate.hypocentres import cartesian_km, moved_alike
from relocate.locate.problem import DOWN, ORIGIN
from relocate.relative.arrivals import Arrivals
from relocate.relative.joint.priors import BELIEF
from relocate.relative.joint.setup import Setup, worth_of
from relocate.relative.joint.solver import Objective, State, minimise

#: By pair of members: its `Basis.smoothness`.
_SMOOTHNESS = (0.0, 0.5, 1.0, 2.0)
_MEMBERS = 2 * len(_SMOOTHNESS)
#: A member has about so many readings, and at most this share of the events, lest all fit the same noise; but at least
#: so many. It has so many 3-D nodes, this share of the usual station terms, and so many iterations in two rounds.
_READINGS = 1200
_MOST_OF_EVENTS = 0.25
_FEWEST_EVENTS = 24
_NODES = 250
_SIZE = 0.15
_ITERATIONS = (3, 8)
#: The second round starts from this share of the first one's error of the speeds: large mirrored errors do not cancel.
_SECOND_START = 0.5
#: By round: the share of a step that it takes. Whole ones overshoot, and where it ends then hangs on trifles.
_STRIDES = (0.8, 0.7)
#: The members also agree on a node that they hardly resolve, so it keeps this share of its prior's variance.
_LEAST_SPREAD = 0.01
#: A region is compact if its radius is under the first share of its rays, and not at all beyond the second.
_COMPACT = (0.04, 0.12)


@dataclass(frozen=True)
class Ensemble:
    #: By member: the hypocentres of the inverted events, which are NaN for those that it does not have.
    hypocentres: Array
    #: By unknown of the velocities, and member. A node that the members do not have is zero.
    velocities: Array

    @classmethod
    def of(cls, setup: Setup, whole: Objective, state: State, mislocation: Array) -> Ensemble:
        """For the events and the basis of `whole`. The columns of `mislocation` are the errors of their position."""
        basis = whole.unknowns.basis
        assert basis
        arrivals = whole.events.arrivals
        small = basis.kept(whole.events.forward.by_nodes(basis), state.noise.scatter_s**2, _NODES)
        signs = np.kron(scipy.linalg.hadamard(len(_SMOOTHNESS)), [[1], [-1]])
        starts = BELIEF * signs @ small.profile_errors(float(np.median(state.fit.hypocentres[:, DOWN])))
        drawn = _draw_events(setup, arrivals.events)
        members = zip(
            (arrivals.events[own] for own in drawn),
            _draw_stations(arrivals, len(setup.readings.sites)),
            starts,
            signs[:, 1:] * BELIEF @ mislocation.T,
            np.repeat(_SMOOTHNESS, 2),
            strict=True,
        )
        hypocentres = np.full((_MEMBERS, len(arrivals.events), 4), np.nan)
        velocities = np.zeros((whole.unknowns.n_velocities, _MEMBERS))
        kept = np.append(small.column_of[basis.column_of >= 0] >= 0, True)
        for member, found in enumerate(threads.starmap(partial(_invert_member, setup, whole, small), members)):
            hypocentres[member, drawn[member]], velocities[kept, member] = found
        return cls(hypocentres, velocities)

    def mean_hypocentres(self, singles: Array) -> Array:
        """Each single location, moved as the members have moved its neighbours."""
        member, event = np.nonzero(np.isfinite(self.hypocentres[:, :, DOWN]))
        return moved_alike(singles, singles[event], self.hypocentres[member, event])

    def in_mean_earth(self, whole: Objective, state: State) -> State:
        """For an inversion of all the readings: the members' mean is its start and the centre of its prior, which
        starts no wider than their spread. Only in an extended region may the picks then widen it."""
        values = np.pad(self.velocities.mean(axis=1), (0, len(state.values) - len(self.velocities)))
        # Around a compact region, fine structure is fitted to noise and to station delays, and turns its rays alike.
        compactness = _compactness(whole.events.arrivals.rows, state.fit.hypocentres)
        smoothness = np.interp(compactness, [0, 1], [_SMOOTHNESS[1], max(_SMOOTHNESS)])
        state = _started(whole, state, values, state.fit.hypocentres, smoothness)
        prior = replace(state.prior, bounds=state.prior.bounds.copy())
        whole.unknowns.split(prior.bounds).nodes[:, 1] = 1 / compactness if compactness else np.inf
        guess = whole.unknowns.split(prior.guess).nodes
        spread = self.velocities[: len(guess)].var(axis=1, ddof=1) / BELIEF**2
        guess[:] = np.where(spread > 0, spread, guess).clip(_LEAST_SPREAD * guess, guess)
        return replace(state, prior=prior)


def _compactness(rows: Array, hypocentres: Array) -> float:
    """1 for a region so small that its rays to one station all run alike, down to 0 for an extended one."""
    positions_km = cartesian_km(hypocentres)
    radius_km = np.median(np.linalg.norm(positions_km - np.median(positions_km, axis=0), axis=1))
    ray_km = np.hypot(np.median(rows["distance_km"]), np.median(hypocentres[:, DOWN]))
    return float(np.interp(radius_km / ray_km, _COMPACT, [1, 0]))


def _draw_events(setup: Setup, chosen: Array) -> list[Array]:
    """By member, its positions among the chosen events: an arc of a ring of the better recorded ones.

    Their order on the ring is that of the odd seconds since the event before. That is as good as random, and hangs on
    no name, no order and no date. A change of the catalog changes it only nearby.
    """
    origins = setup.region.origins
    most = min(_READINGS / origins.n_used.iloc[chosen].quantile(0.75), _MOST_OF_EVENTS * len(chosen))
    count = min(max(int(most), _FEWEST_EVENTS), len(chosen))
    better = np.argsort(-worth_of(origins)[chosen], kind="stable")
    better = better[: np.clip(2 * len(chosen) // 3, count, _MEMBERS * count)]
    odd_seconds = origins.time.diff().dt.total_seconds().fillna(0).to_numpy()[chosen] % 97
    ring = better[np.argsort(odd_seconds[better], kind="stable")]
    return [np.sort(np.roll(ring, -member * len(ring) // _MEMBERS)[:count]) for member in range(_MEMBERS)]


def _draw_stations(arrivals: Arrivals, sites: int) -> Array:
    """By member and site: its share of its weight. Each member all but leaves out every eighth ring of stations."""
    rows = arrivals.rows
    distance = pd.Series(rows["distance_km"] / rows["scale"]).groupby(rows["station"]).mean().reindex(range(sites))
    ring = np.floor(20 * np.log1p(distance.to_numpy())) % _MEMBERS
    return np.where(ring == np.arange(_MEMBERS)[:, None], 0.02, 1.0)


def _started(objective: Objective, state: State, values: Array, hypocentres: Array, smoothness: float) -> State:
    """At these unknowns and hypocentres, with a prior of the nodes that is centred there."""
    unknowns = objective.unknowns
    assert unknowns.basis
    prior = replace(state.prior, centre=state.prior.centre.copy(), guess=state.prior.guess.copy())
    unknowns.split(prior.centre).nodes[:] = unknowns.split(values).nodes
    unknowns.split(prior.guess).nodes[:] *= unknowns.basis.smoothness(smoothness)
    medium = unknowns.medium(values)
    fit = objective.events.fit(hypocentres, medium, afresh=True)
    late_s = objective.events.arrivals.median_by_event(fit.residual - objective.delay_s)
    fit = objective.events.fit(hypocentres + np.outer(late_s, np.eye(4)[ORIGIN]), medium)
    return replace(state, values=values, medium=medium, fit=fit, prior=prior)


def _invert_member(
    setup: Setup,
    whole: Objective,
    basis: Basis,
    events: Array,
    site_shares: Array,
    nodes: Array,
    shift: Array,
    smoothness: float,
) -> tuple[Array, Array]:
    """Its hypocentres and velocities, from a start at these `nodes` and with all its events off by `shift`."""
    no_ties = whole.ties.among(np.zeros(len(whole.cluster), bool))
    objective, state = setup.objective(events, setup.start[events], no_ties, None, basis, _SIZE)
    paths = objective.unknowns.paths
    objective = replace(objective, delay_s=-paths.gradient[paths.term] @ shift)
    share = site_shares[objective.events.arrivals.rows["station"]]
    state = replace(state, noise=replace(state.noise, share=share))
    hypocentres = objective.events.moved(state.fit.hypocentres, np.tile(shift, (len(events), 1)))
    state = _started(objective, state, np.pad(nodes, (0, len(state.values) - len(nodes))), hypocentres, smoothness)
    first, second = np.minimum(_ITERATIONS, setup.settings.jhd.max_iterations)
    found = minimise(objective, state, first, _STRIDES[0])
    # The second round keeps the places and the clocks. It forgets the Earth, which grew around the first places.
    state = _started(objective, state, _SECOND_START * state.values, found.fit.hypocentres, 0)
    state = replace(state, clocks=found.clocks)
    state = replace(state, noise=state.noise.with_quality(state.residual(objective), np.ones(len(share))))
    found = minimise(objective, state, second, _STRIDES[1])
    return found.fit.hypocentres, found.values[: objective.unknowns.n_velocities]
