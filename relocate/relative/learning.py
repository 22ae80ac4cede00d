"""Let a region's readings teach as much of the Earth as they can: station terms, a 1-D model or a 3-D one."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relocate import geodesy
from relocate.compiled import in_python
from relocate.earth.basis import Basis, Velocities
from relocate.earth.field import LEVELS, Box, Field, smooth_profile
from relocate.earth.forward import Forward, is_traced
from relocate.geodesy import Array
from relocate.locate.guesses import station_vectors
from relocate.locate.problem import DOWN, EAST, NORTH
from relocate.locate.results import vectors_of
from relocate.relative.cluster import cartesian_km
from relocate.relative.inversion import converge, settle
from relocate.relative.linear import FREEDOM
from relocate.relative.step import Backbone, State, first_state
from relocate.traveltime.predict import sphere_radius_km

TERMS, PROFILE, VOLUME, GIVEN = "terms", "1d", "3d", "given"
#: Rays are traced out to this distance, where a flat map still serves, and only if this share of the readings, and
#: this many beyond the events' own unknowns, are first arrivals within it.
_FARTHEST_KM, _LEAST_SHARE, _FEWEST_SPARE = 400.0, 0.4, 60
#: A few far stations do not widen the box, and with it the cells, beyond twice the reach of most readings or events.
_MOST_READINGS, _MOST_EVENTS, _WIDER = 0.75, 0.95, 2.0
#: The box reaches below the events, and to where rays turn at this share of its half-width, but not below this.
_TURNING_SHARE, _DEEPEST_TURN_KM = 0.4, 70.0
#: The finest cells are at least this share of the typical ray's length.
_FINEST_SHARE = 0.12
#: There is a 3-D unknown for every few readings, up to a limit.
_READINGS_PER_NODE, _MOST_NODES = 4, 1200
#: The length of the mean direction to the stations, beyond which they lie to one side. Half a circle gives 0.64.
_ONE_SIDED = 0.5
#: Each simpler Earth gets this many iterations before the next is tried.
_TRIAL_ITERATIONS = 4
#: The gain, in standard errors, for which an Earth is kept; and without which the 3-D trial is given up halfway.
_SIGNIFICANT, _PROMISING = 2.5, 1.5


class Learning(NamedTuple):
    """The Earth that was chosen, and the state of the inversion with each that was tried."""

    chosen: str
    states: dict[str, State]
    #: By Earth: the typical residual of a reading that is held out, in s.
    held_out_s: dict[str, float]
    #: Why no more was learned. Empty if all was that the settings allow.
    reason: str


def _start(backbone: Backbone, hypocentres: Array) -> Field | None:
    """The user's model, smoothed, in a box around the events and their stations. None if too few rays stay in one."""
    rows, model, sources = backbone.arrivals.rows, backbone.problem.model, vectors_of(hypocentres)
    near = rows[rows["first"] & (rows["distance_km"] < _FARTHEST_KM)]
    if len(near) < max(_LEAST_SHARE * len(rows), 4 * len(hypocentres) + _FEWEST_SPARE):
        return None
    centre = geodesy.centre(sources)
    reach = np.abs(geodesy.project(centre, station_vectors(near))).max(axis=1)
    most = max(
        np.quantile(reach, _MOST_READINGS),
        np.quantile(np.abs(geodesy.project(centre, sources)).max(axis=1), _MOST_EVENTS),
    )
    half_width = 1.05 * max(reach[reach <= _WIDER * most].max(), most)
    top = -max(float(near["elevation_km"].max()), 0.0) - 0.1
    typical, deepest = np.quantile(hypocentres[:, DOWN] - top, [0.5, 0.99]).clip(min=1)
    bottom = top + max(1.5 * deepest + 5, min(_TURNING_SHARE * half_width, _DEEPEST_TURN_KM))
    radius = float(in_python(sphere_radius_km)(model, centre[2]))
    latitude, longitude = map(float, geodesy.coordinates(centre))
    box = Box(
        latitude,
        longitude,
        half_width,
        top,
        min(bottom, model.max_depth_km),
        max(typical / 2, 2.0),
        radius / geodesy.RADIUS_KM,
    )
    return Field(box, smooth_profile(model, box), np.zeros((2, 2, 2, LEVELS + 1)), not model.flat)


def _finest_km(backbone: Backbone, hypocentres: Array, field: Field) -> float:
    rows = backbone.arrivals.rows
    height_km = np.median(hypocentres[:, DOWN]) - field.box.top_km
    return float(_FINEST_SHARE * np.hypot(np.median(rows["distance_km"][is_traced(field, rows)]), height_km))


def _fits_in_a_cell(backbone: Backbone, hypocentres: Array, field: Field) -> bool:
    """Such a region has one ray to each station, in effect. Those tell neither the velocity within it, which sets its
    shape, nor a mild lateral change of velocity from a shift of its epicentre."""
    positions = cartesian_km(hypocentres)
    size_km = 2 * np.median(np.linalg.norm(positions - np.median(positions, axis=0), axis=1))
    return bool(size_km < _finest_km(backbone, hypocentres, field))


def _profile(backbone: Backbone, state: State, start: Field) -> State:
    """A state with station terms alone, made ready to learn a 1-D Earth."""
    rows = backbone.arrivals.rows
    prior = state.prior.for_velocities(is_traced(start, rows[backbone.terms.first_rows]))
    return replace(state.undamped(), velocities=Velocities.of(Basis.of(start)), prior=prior, anchored_axes=())


def _volume(backbone: Backbone, state: State) -> Velocities:
    """The 1-D Earth of a state, with the 3-D nodes that its rays can resolve."""
    assert state.velocities
    arrivals, start = backbone.arrivals, state.velocities.basis.start
    field, depth_km = state.velocities.field, float(np.median(state.hypocentres[:, DOWN]))
    basis = Basis.of(start, _finest_km(backbone, state.hypocentres, field), depth_km)
    by_node = Forward(backbone.problem, field).evaluate(arrivals.rows, arrivals.offsets, state.hypocentres, basis)
    most = min(is_traced(field, arrivals.rows).sum() // _READINGS_PER_NODE, _MOST_NODES)
    return Velocities.of(basis.kept(by_node, state.weights.variance(arrivals), most), state.velocities)


def _gain(backbone: Backbone, old: State, new: State) -> float:
    """How much better `new` predicts held-out readings: the mean logarithm of their density, in its standard errors.

    Both are judged on one scale, so that neither gains by its own idea of the noise.
    """
    noises = [(state.weights.scatter_s * state.weights.quality[backbone.arrivals.event]) ** 2 for state in (old, new)]
    scale = np.minimum(*noises) + np.minimum(old.held_out.variance, new.held_out.variance)
    before, after = (np.log1p(state.held_out.residual**2 / (FREEDOM * scale)) for state in (old, new))
    return float((before - after).sum() / (np.sqrt(len(before)) * (before - after).std() + 1e-12))


def _best(backbone: Backbone, states: dict[str, State]) -> str:
    """Velocities must predict held-out readings significantly better than station terms alone do.

    Smooth terms can stand in for 3-D structure in those predictions, though not in the locations. So a 3-D model
    replaces a 1-D one unless it predicts significantly worse.
    """
    worthy = [name for name in states if name != TERMS and _gain(backbone, states[TERMS], states[name]) > _SIGNIFICANT]
    if len(worthy) == 2 and _gain(backbone, states[PROFILE], states[VOLUME]) < -_SIGNIFICANT:
        return PROFILE
    return worthy[-1] if worthy else TERMS


def _finished(backbone: Backbone, state: State, trial: int) -> State:
    """Velocities never come quite to rest, since some rays keep changing their paths. So they get one more trial's
    iterations, and then the events settle in them."""
    limit = backbone.settings.jhd.max_iterations
    if not state.converged:
        left = limit - len(state.history)
        state = converge(backbone, state, min(left, trial) if state.velocities else left)
    if state.velocities:
        state = converge(backbone, state.undamped(), max(limit - len(state.history), 1), settle)
    return state


def learn(backbone: Backbone, hypocentres: Array) -> Learning:
    """Try ever richer Earths, each from the last, and go on with the best."""
    allowed, limit = TERMS if backbone.field else backbone.settings.jhd.earth, backbone.settings.jhd.max_iterations
    start = None if allowed == TERMS else _start(backbone, hypocentres)
    trial = max(min(_TRIAL_ITERATIONS, limit // 3), 1)
    states = {TERMS: converge(backbone, first_state(backbone, hypocentres), trial)}
    chosen, reason = TERMS, "too few of the readings are first arrivals at local distances"
    small = bool(start and _fits_in_a_cell(backbone, states[TERMS].hypocentres, start))
    if small and states[TERMS].held_axes == [EAST, NORTH, DOWN]:
        reason = "the bulletin holds the region's position, and it is too small to resolve the velocities within it"
    elif start:
        states[PROFILE] = converge(backbone, _profile(backbone, states[TERMS], start), trial)
        if allowed == VOLUME:
            state = replace(states[PROFILE], velocities=_volume(backbone, states[PROFILE]), shifts_km=())
            states[VOLUME] = converge(backbone, state.undamped(), (trial + 1) // 2)
            if max(_gain(backbone, states[TERMS], states[name]) for name in (PROFILE, VOLUME)) > _PROMISING:
                states[VOLUME] = converge(backbone, states[VOLUME], trial // 2)
        chosen = _best(backbone, states)
        # Where stations lie to one side, a better profile alone moves the epicentre. Elsewhere it takes lateral change.
        rows = backbone.arrivals.rows
        if chosen != TERMS and small and np.hypot(rows["sin_azimuth"].mean(), rows["cos_azimuth"].mean()) < _ONE_SIDED:
            states[chosen] = replace(states[chosen], anchored_axes=(EAST, NORTH), converged=False)
        reason = f"{'a 3-D model predicts' if chosen == PROFILE else 'learned velocities predict'} the picks no better"
    states[chosen] = _finished(backbone, states[chosen], trial)
    typical = {name: float(np.median(np.abs(state.held_out.residual))) for name, state in states.items()}
    return Learning(chosen, states, typical, reason * (chosen != allowed))
