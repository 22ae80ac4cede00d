"""One located event in depth: its misfit in space, and how it moves with the choice of data."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from relocate import geodesy
from relocate.catalog.phases import DEPTH_PHASES, DIRECT_P, INDEX
from relocate.config import Settings
from relocate.evaluate.network import attenuation
from relocate.geodesy import Array
from relocate.locate import guesses
from relocate.locate.errors import depth_prior
from relocate.locate.errors.noise import MAX_MODES
from relocate.locate.event import depth_limits_km, linearise, weigh
from relocate.locate.hypocentres import hypocentres_of, stepped, vectors_of
from relocate.locate.locator import locate
from relocate.locate.problem import ORIGIN, USED, Problem, no_corrections, options_of
from relocate.locate.readings import Readings, prepare
from relocate.locate.solvers.subnetworks import named_rows
from relocate.locate.solvers.triangulation import Lines, azimuth_lines, cross_lines, groups_of
from relocate.locate.verdicts import with_verdicts
from relocate.robust import CAUCHY, STUDENT_INFLATION, student_cost
from relocate.traveltime.model import EarthModel

#: The searches over thousands of hypocentres use at most this many picks, spread evenly over distance.
MOST_PICKS = 150
_NODES = 41
_LEVELS = 25
#: A Wadati line needs this many pairs, and a 90% error of Vp/Vs no larger than this.
WADATI_PAIRS = 3
WADATI_ERROR = 0.15
#: However well a few S–P times line up, they are not taken to be better than this.
_LEAST_SCATTER_S = 0.02


def _slope_error(x: Array, y: Array) -> float:
    """The 90% error of the slope of the least-squares line."""
    if len(x) < WADATI_PAIRS or not np.ptp(x):
        return np.inf
    freedom = len(x) - 2
    y = y - y.mean()
    x = x - x.mean()
    scatter = np.linalg.norm(y - x * (x @ y) / (x @ x)) / np.sqrt(freedom)
    return float(stdtrit(freedom, 0.95) * max(float(scatter), _LEAST_SCATTER_S) / np.linalg.norm(x))


def has_station_terms(origin: pd.Series) -> bool:
    """Whether an origin is a joint method's, or lies in a learned Earth. Only the others have a resolution matrix."""
    return origin.resolution is None or np.ndim(origin.resolution) == 0


class Volume(NamedTuple):
    """By depth, north and east: the misfit (chi-square, at the best origin time), and the probability of each cell."""

    east_km: Array
    north_km: Array
    depth_km: Array
    misfit: Array
    probability: Array


@dataclass(frozen=True)
class LocatedEvent:
    """`picks` and `arrivals` are in the same order."""

    origin: pd.Series
    picks: pd.DataFrame
    arrivals: pd.DataFrame
    stations: pd.DataFrame
    model: EarthModel
    settings: Settings

    @classmethod
    def of(
        cls,
        origin: pd.Series,
        picks: pd.DataFrame,
        arrivals: pd.DataFrame,
        stations: pd.DataFrame,
        model: EarthModel,
        settings: Settings,
    ) -> LocatedEvent:
        """As the origin's method saw it. With station terms, each pick has the noise that was estimated for it, and no
        model error beside."""
        if origin.depth_type == "fixed":
            settings = settings.changed({"depth.fixed_km": origin.depth_km})
        if has_station_terms(origin):
            picks = picks.assign(time_error_s=arrivals.error_s.to_numpy() * np.sqrt(STUDENT_INFLATION), weight=np.nan)
            settings = settings.changed({"errors.model_scale": 0})
        return cls(origin, picks, arrivals, stations, model, settings)

    def picking_errors_s(self, picks: pd.DataFrame) -> Array:
        """The stated or assumed reading error of some of the `used` picks."""
        readings = self._evaluated(picks)[1]
        return np.append(readings.rows["reading_error"], 0)[readings.pick_row].astype(float)

    @cached_property
    def used(self) -> pd.DataFrame:
        """The used picks, nearest first, under their identified names and with their corrections applied."""
        keep = self.arrivals.used.to_numpy()
        picks = with_verdicts(self.picks, self.arrivals)[keep]
        arrivals = self.arrivals[keep]
        times = picks.time - pd.to_timedelta(arrivals.correction_s.to_numpy(), unit="s").as_unit("us")
        picks = picks.assign(phase=arrivals.phase.array, time=times, distance_deg=arrivals.distance_deg.to_numpy())
        return picks.sort_values(["distance_deg", "time", "station"]).reset_index(drop=True)

    @cached_property
    def sample(self) -> pd.DataFrame:
        return self.used.iloc[np.unique(np.linspace(0, len(self.used) - 1, MOST_PICKS).round().astype(int))]

    def relocated(self, picks: pd.DataFrame, **changes: Any) -> pd.DataFrame:
        """The origins of the events in `picks`, with offsets from ours: `east_km`, `north_km`, `down_km`, `time_s`."""
        origin = self.origin
        start = {name: origin[name] for name in ("latitude", "longitude", "depth_km")}
        prior = {} if pd.isna(origin.depth_prior_km) else {"depth.prior_km": origin.depth_prior_km}
        starts = pd.DataFrame({"event_id": picks.event_id.unique(), **start})
        found = locate(starts, picks, self.stations, self.model, self.settings.changed(prior | changes)).origins
        east, north = geodesy.offset_km(origin.latitude, origin.longitude, found.latitude, found.longitude)
        later = (found.time - origin.time).dt.total_seconds()
        return found.assign(east_km=east, north_km=north, down_km=found.depth_km - origin.depth_km, time_s=later)

    def _evaluated(self, picks: pd.DataFrame) -> tuple[Problem, Readings, Array]:
        readings = prepare(pd.Index([self.origin.event_id], dtype="str"), picks, self.stations, self.settings.data)
        problem = Problem(self.model, options_of(self.settings), no_corrections())
        hypocentre = hypocentres_of(pd.DataFrame([self.origin]), readings.epochs)
        linearise(problem, readings.rows, readings.offsets, hypocentre, True)
        readings.rows["robust"] = 1
        return problem, readings, hypocentre[0]

    def variants(self) -> pd.DataFrame:
        """The location from some of the phases, and from the networks that smaller magnitudes would leave."""
        used = self.used
        bits = 1 << used.phase.map(INDEX).to_numpy(int)
        choices = {"P alone": bits & DIRECT_P != 0, "P and depth phases": bits & (DIRECT_P | DEPTH_PHASES) != 0}
        choices["all phases"] = np.ones(len(used), bool)
        loss = attenuation(np.hypot(used.distance_deg * geodesy.KM_PER_DEGREE, self.origin.depth_km))
        choices |= {f"magnitude −{step:g}": loss <= loss.max() - step for step in (0.5, 1, 1.5, 2, 3)}
        picks = pd.concat(used[np.asarray(keep)].assign(event_id=name) for name, keep in choices.items())
        table = self.relocated(picks, solver="geiger").merge(picks.groupby("event_id").distance_deg.max().reset_index())
        return table.rename(columns={"event_id": "data", "distance_deg": "farthest_deg"})

    def wadati(self) -> tuple[pd.DataFrame, float, float]:
        """P travel time and S–P by station, and the origin time (from ours) and Vp/Vs of their line.

        Both are NaN unless the pairs constrain the line.
        """
        used = self.used.assign(seconds=(self.used.time - self.origin.time).dt.total_seconds())
        # Only like branches pair: Pn with Sg would give no ratio of speeds.
        used = used[used.phase.str.fullmatch("[PS][gbn]")].assign(branch=used.phase.str[1:])
        p_s, s_s = (used[used.phase.str[0] == wave].groupby(["station", "branch"]).seconds.min() for wave in "PS")
        pairs = pd.DataFrame({"p_s": p_s, "s_minus_p_s": s_s - p_s}).dropna().reset_index()
        if _slope_error(pairs.p_s.to_numpy(), pairs.s_minus_p_s.to_numpy()) > WADATI_ERROR:
            return pairs, np.nan, np.nan
        origin, ratio = guesses.wadati(
            np.zeros(len(pairs), int), pairs.p_s.to_numpy(), (pairs.p_s + pairs.s_minus_p_s).to_numpy(), 1
        )
        return pairs, float(origin[0]), float(ratio[0])

    def lines(self, method: str) -> tuple[Lines, Array | None]:
        """The azimuth lines of `j0` or `yzx`, and where they cross, in km east and north of the epicentre."""
        _, readings, hypocentre = self._evaluated(self.used)
        groups = groups_of(method, readings.rows, hypocentre, named_rows(readings, self.settings.search.subnetworks))
        lines = azimuth_lines(method, readings.rows, hypocentre, groups)
        epicentre = vectors_of(hypocentre)
        crossed = cross_lines(lines, epicentre)
        return lines, None if crossed is None else geodesy.project(epicentre, crossed[0])

    def volume(self) -> Volume:
        """The misfit on a grid, and the density of Tarantola and Valette: `exp(-misfit / 2)` times the depth's prior.

        The misfit is the locator's, with model errors and their correlations, and the weights of the solution.
        """
        problem, readings, hypocentre = self._evaluated(self.sample)
        rows = readings.rows
        origin = self.origin
        _, modes, scale = weigh(problem.options, rows, MAX_MODES)
        used = (rows["status"] == USED) & (rows["precision"] > 0)
        weighted = modes[:, used] * rows["precision"][used]
        shared = weighted.T @ np.linalg.solve(np.eye(len(modes)) + weighted @ modes[:, used].T, weighted)
        precision = np.diag(rows["precision"][used]) - shared
        top_km = depth_limits_km(problem, rows, readings.offsets)[0]
        by_time = rows["gradient"][used, ORIGIN, None]
        timing = precision @ by_time

        axis = np.linspace(-2, 2, _NODES) * origin.smaj_km
        reach = np.linspace(-2.5, 2.5, _LEVELS) * origin.depth_error_km
        bounds = (
            max(origin.depth_km + reach[0], top_km[0]),
            min(origin.depth_km + reach[-1], self.model.max_depth_km),
        )
        depths = np.linspace(*bounds, _LEVELS) if origin.depth_error_km > 0 else np.array([origin.depth_km])
        north, east = (grid.ravel() for grid in np.meshgrid(axis, axis, indexing="ij"))
        nodes = stepped(np.tile(hypocentre, (len(east), 1)), np.column_stack([east, north, 0 * east, 0 * east]))
        copies = np.tile(rows, len(nodes))
        offsets = np.arange(len(nodes) + 1) * len(rows)
        misfit = []
        for depth in depths:
            nodes[:, 2] = depth
            linearise(problem, copies, offsets, nodes, False)
            residuals = copies["residual"].reshape(len(nodes), -1).T[used]
            residuals = residuals - by_time * (timing.T @ residuals) / (timing.T @ by_time)
            misfit.append((residuals * (precision @ residuals)).sum(axis=0).reshape(_NODES, _NODES) / scale)
        centre = origin.depth_km if pd.isna(origin.depth_prior_km) else origin.depth_prior_km
        width = depth_prior.width_km(problem.options.prior_width_km, centre)
        cost = np.array(misfit) + student_cost(((depths - centre) / width) ** 2, CAUCHY)[:, None, None]
        density = np.exp((cost.min() - cost) / 2)
        return Volume(axis, axis, depths, np.array(misfit), density / density.sum())
