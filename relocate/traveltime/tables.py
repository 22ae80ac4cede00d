"""Build spherical travel-time tables from TauP's ray branches.

TauP samples each phase once per source depth, as distance, time and ray parameter. Between two samples the time is
the cubic that honours both slownesses; a table holds the earliest such time, for each IASPEI branch apart.
"""

from __future__ import annotations

import tempfile
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relocate.catalog.phases import INDEX, PHASES
from relocate.errors import RelocateError
from relocate.geodesy import KM_PER_DEGREE, RADIUS_KM, Array
from relocate.traveltime.gradients import gradients_of
from relocate.traveltime.regions import MANTLE_KM_S, region_tops

MAX_DEPTH_KM = 700.0
#: Rays that stay above the transition zone are Pn or Sn, and those that enter it P or S.
_TRANSITION_KM = 410.0
#: A local mantle grades into the global one down to about here.
_BLEND_KM = 120.0
#: Sources are sampled this far off a discontinuity, once on each side.
_OFF_KM = 1e-4

#: The TauP phases that make up each table. Lg and pwP are derived, not tabulated.
TAUP_NAMES = {
    **dict.fromkeys(("Pg", "Pb", "Pn", "P"), ("p", "P", "Pn")),
    **dict.fromkeys(("Sg", "Sb", "Sn", "S"), ("s", "S", "Sn")),
    **{name: (name,) for name in ("pP", "sP", "sS", "PcP", "ScP", "ScS", "PP", "SS", "PKiKP")},
    **{"Pdif": ("Pdiff",), "Sdif": ("Sdiff",), "SKSac": ("SKS",)},
    **{"PKPab": ("PKP",), "PKPbc": ("PKP",), "PKPdf": ("PKIKP",)},
}


class Tables(NamedTuple):
    depths_km: Array
    distances_km: Array
    #: By phase, depth and distance: time, and its derivatives by distance and depth. Continued past a branch's ends.
    times: Array
    #: By phase and depth: the first and last distance at which the phase exists. NaN where it never does.
    ranges_km: Array
    #: P and S speeds at the surface.
    surface_km_s: Array


def load_tau_model(model: str, crust: pd.DataFrame | None = None) -> Any:
    """A TauP model by name or from a `.npz`, `.nd` or `.tvel` file, with its crust replaced if one is given."""
    from obspy.taup.tau_model import TauModel

    try:
        tau = _from_velocities(Path(model)) if Path(model).suffix in (".nd", ".tvel") else TauModel.from_file(model)
    except FileNotFoundError:
        raise RelocateError(f"--model {model}: neither a file nor a model that TauP knows, such as ak135") from None
    except Exception as error:  # TauP's parsers raise whatever NumPy does
        raise RelocateError(f"{model}: TauP cannot read this model ({error})") from error
    if abs(tau.radius_of_planet - RADIUS_KM) > 1:
        raise RelocateError(f"{model}: the model must reach the Earth's centre, at {RADIUS_KM:g} km")
    return tau if crust is None else _with_crust(tau, crust)


def _from_velocities(path: Path) -> Any:
    from obspy.taup.taup_create import TauPCreate

    builder = TauPCreate(path, None)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        return builder.create_tau_model(builder.load_velocity_model())


def _with_crust(tau: Any, crust: pd.DataFrame) -> Any:
    """The last layer of `crust` is mantle, and grades into the global model."""
    tops = np.maximum(crust.top_km.to_numpy(), 0)
    speeds = crust[["vp_km_s", "vs_km_s"]].to_numpy()
    tops[0] = 0
    gradients = gradients_of(crust)
    moho = region_tops(tops, speeds[:, 0])[1]
    if not 0 < moho < np.inf:
        raise RelocateError(f"traveltime.crust: needs a crust over a mantle layer of {MANTLE_KM_S} km/s or more")
    lines = []
    for top, bottom, layer in zip(tops, [*tops[1:], None], range(len(crust)), strict=True):
        if top != bottom:
            if top == moho:
                lines.append("mantle")
            for depth in (top, bottom) if bottom is not None else (top,):
                vp, vs = speeds[layer] + gradients[layer] * max(depth - crust.top_km.iloc[layer], 0)
                lines.append(f"{depth} {vp:.6f} {vs:.6f} {2.7 if top < moho else 3.3}")
    labels = {tau.cmb_depth: "outer-core", tau.iocb_depth: "inner-core"}
    for layer in tau.s_mod.v_mod.layers:
        if layer["top_depth"] >= max(_BLEND_KM, tops[-1] + 10):
            lines += [labels[layer["top_depth"]]] if layer["top_depth"] in labels else []
            for side in ("top", "bot"):
                values = (layer[f"{side}_{name}"] for name in ("depth", "p_velocity", "s_velocity", "density"))
                if (line := " ".join(map(str, values))) != lines[-1]:
                    lines.append(line)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "model.nd"
        path.write_text("\n".join(lines) + "\n")
        return _from_velocities(path)


def _graded(*steps: tuple[float, float]) -> Array:
    """Nodes from zero, in runs of (spacing, up to)."""
    starts = [0, *(end for _, end in steps)]
    runs = [np.arange(start, end - step / 2, step) for start, (step, end) in zip(starts, steps, strict=False)]
    return np.concatenate([*runs, [starts[-1]]])


def _depth_nodes(discontinuities: Array) -> tuple[Array, Array]:
    """The depths of the table, with each discontinuity twice, and the depths at which to sample them."""
    jumps = discontinuities[(discontinuities > 0) & (discontinuities < MAX_DEPTH_KM)]
    plain = _graded((0.25, 1), (0.5, 3), (1, 12), (2, 50), (5, 300), (10, MAX_DEPTH_KM))
    plain = plain[np.abs(plain[:, None] - jumps).min(axis=1, initial=1) > 0.01]
    sampled = np.sort(np.concatenate([np.maximum(plain, _OFF_KM), jumps - _OFF_KM, jumps + _OFF_KM]))
    return np.sort(np.concatenate([plain, jumps, jumps])), sampled


class _Boundaries:
    """Where the four direct branches (Pg, Pb, Pn, P) part, as depths and as ray parameters."""

    def __init__(self, layers: Array) -> None:
        tops = layers["top_depth"]
        self.layers = layers
        transition = tops[np.argmin(np.abs(tops - _TRANSITION_KM))]
        self.depths_km = np.array([*region_tops(tops, layers["top_p_velocity"]), transition])

    def critical(self, wave: str) -> Array:
        """A ray passes a boundary if its parameter, in s/km, is below `r / v` all the way down to it."""
        speed = self.layers[f"top_{wave}_velocity"]
        slowness = (1 - self.layers["top_depth"] / RADIUS_KM) / np.maximum(speed, 1e-9)
        return np.array([slowness[self.layers["top_depth"] <= depth].min() for depth in self.depths_km])


def _segments(name: str, rays: dict[str, Any], boundaries: _Boundaries, depth_km: float) -> Array:
    """Pairs of neighbouring rays of one IASPEI phase: (pair, end, [distance, time, slowness, +1 if upgoing])."""
    found = []
    for taup_name in TAUP_NAMES[name]:
        phase = rays[taup_name]
        if len(phase.dist) < 2:
            continue
        upgoing = taup_name[0].islower()
        sign = np.full(len(phase.dist), 1.0 if upgoing else -1.0)
        samples = np.column_stack([phase.dist * RADIUS_KM, phase.time, phase.ray_param / RADIUS_KM, sign])
        pairs = np.stack([samples[:-1], samples[1:]], axis=1)
        # Equal ray parameters bracket a shadow zone, unless they are the two ends of a head or diffracted wave.
        keep = (pairs[:, 0, 0] != pairs[:, 1, 0]) & ((pairs[:, 0, 2] != pairs[:, 1, 2]) | (len(pairs) == 1))
        if len(TAUP_NAMES[name]) > 1:
            region = np.full(len(pairs), np.searchsorted(boundaries.depths_km, depth_km))
            if not upgoing:
                slowness = pairs[:, :, 2].mean(axis=1, keepdims=True) * (1 - 1e-9)
                region = np.maximum(region, (slowness < boundaries.critical(name[0].lower())).sum(axis=1))
            keep &= region == INDEX[name] - INDEX[name[0] + "g"]
        elif taup_name == "PKP":
            keep &= (np.arange(len(pairs)) < np.argmin(phase.dist)) == (name == "PKPab")
        found.append(pairs[keep])
    return np.concatenate(found) if found else np.empty((0, 2, 4))


def _earliest(pairs: Array, distances_km: Array) -> tuple[Array, Array, Array]:
    """Time, slowness and direction at each distance. Gaps and both ends continue the nearest ray's slowness."""
    pairs = np.where((pairs[:, 0, 0] < pairs[:, 1, 0])[:, None, None], pairs, pairs[:, ::-1])
    first = np.searchsorted(distances_km, pairs[:, 0, 0])
    last = np.searchsorted(distances_km, pairs[:, 1, 0], "right")
    pair = np.repeat(np.arange(len(pairs)), last - first)
    column = np.arange(len(pair)) - np.repeat(np.cumsum(last - first) - last, last - first)
    start, start_time, start_slope, sign = pairs[pair, 0].T
    end, end_time, end_slope, _ = pairs[pair, 1].T
    at = distances_km[column] - start
    mean_slope = (end_time - start_time) / (end - start)
    share = at / (end - start)
    second = 3 * mean_slope - 2 * start_slope - end_slope
    third = start_slope + end_slope - 2 * mean_slope
    time = start_time + at * (start_slope + share * (second + share * third))
    slope = start_slope + share * (2 * second + 3 * share * third)
    slope = np.clip(slope, np.minimum(start_slope, end_slope), np.maximum(start_slope, end_slope))

    ends = pairs.reshape(-1, 4)
    ends = ends[np.lexsort((-ends[:, 1], ends[:, 0]))]
    behind = np.searchsorted(ends[:, 0], distances_km, "right") - 1
    nearest = ends[np.maximum(behind, np.searchsorted(ends[:, 0], ends[0, 0], "right") - 1)]
    result = np.stack([nearest[:, 1] + nearest[:, 2] * (distances_km - nearest[:, 0]), nearest[:, 2], nearest[:, 3]])
    order = np.lexsort((time, column))
    order = order[np.diff(column[order], prepend=-1) > 0]
    result[:, column[order]] = time[order], slope[order], sign[order]
    return result[0], result[1], result[2]


def build_tables(tau: Any) -> Tables:
    from obspy.taup.seismic_phase import SeismicPhase

    velocities = tau.s_mod.v_mod
    boundaries = _Boundaries(velocities.layers)
    depths, sampled = _depth_nodes(np.union1d(velocities.get_discontinuity_depths(), boundaries.depths_km))
    degrees = _graded((0.001, 0.01), (0.005, 0.1), (0.01, 1), (0.025, 3), (0.1, 32), (0.25, 60), (0.5, 180))
    distances = degrees * KM_PER_DEGREE
    times = np.full((len(PHASES), len(depths), len(distances), 3), np.nan, dtype=np.float32)
    ranges = np.full((len(PHASES), len(depths), 2), np.nan)
    taup_names = {name for names in TAUP_NAMES.values() for name in names}

    for level, depth in enumerate(sampled):
        corrected = tau.depth_correct(depth)
        rays = {name: SeismicPhase(name, corrected) for name in taup_names}
        speeds = {wave: velocities.evaluate_below(depth, wave).item() for wave in "ps"}
        for name in TAUP_NAMES:
            if len(pairs := _segments(name, rays, boundaries, depth)):
                time, slowness, sign = _earliest(pairs, distances)
                horizontal = slowness / (1 - depth / RADIUS_KM)
                vertical = np.sqrt(np.maximum(speeds[name[0].lower()] ** -2 - horizontal**2, 0))
                times[INDEX[name], level] = np.column_stack([time, slowness, sign * vertical])
                ranges[INDEX[name], level] = pairs[:, :, 0].min(), pairs[:, :, 0].max()

    # One branch hands over to the next with no gap, even where TauP has a shadow zone under a low-velocity layer.
    for wave in "PS":
        mantle, deep, diffracted = (INDEX[wave + suffix] for suffix in ("n", "", "dif"))
        for earlier, later in ((mantle, deep), (deep, diffracted)):
            ranges[earlier, :, 1] = np.maximum(ranges[earlier, :, 1], np.nan_to_num(ranges[later, :, 0]))
    surface = np.array([velocities.evaluate_below(0.0, wave).item() for wave in "ps"])
    return Tables(depths, distances, times, ranges, surface)
