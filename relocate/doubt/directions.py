"""Judge back azimuths and slownesses against the locations that arrival times alone give, over the whole catalog.

The directions of one station from one source are accurate to some multiple of their assumed error, or are noise, or
are reversed. Their misses say which. A station with few of them takes after the others of its source.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from relocate import geodesy
from relocate.catalog import flags, schemas
from relocate.config import Errors
from relocate.errors import EXAMPLES_SHOWN
from relocate.geodesy import Array
from relocate.locate.errors.ellipse import CHI_SQUARE_90
from relocate.locate.problem import MIN_STATIONS

RELIABLE = "reliable"
NOISE = "noise"
REVERSED = "reversed"
#: The columns that `judge_directions` reads.
PICK_COLUMNS = [
    *("event_id", "station", "agency", "author", "defining"),
    *("backazimuth_deg", "backazimuth_error_deg", "slowness_s_deg", "slowness_error_s_deg"),
]
ARRIVAL_COLUMNS = ["distance_deg", "backazimuth_residual_deg", "slowness_residual_s_deg"]
ORIGIN_COLUMNS = ["event_id", "smaj_km"]


class Kind(NamedTuple):
    name: str
    value: str
    error: str
    residual: str
    #: Its letter in the picks' `defining`, and the place of that.
    letter: str
    place: int
    #: The range over which a random value is spread, and how far the value turns when the source moves by its distance.
    span: float
    turn: float


BACK_AZIMUTH = Kind(
    "back azimuth", "backazimuth_deg", "backazimuth_error_deg", "backazimuth_residual_deg", "A", 1, 360.0, 57.3
)
SLOWNESS = Kind("slowness", "slowness_s_deg", "slowness_error_s_deg", "slowness_residual_s_deg", "S", 2, 40.0, 20.0)
KINDS = BACK_AZIMUTH, SLOWNESS

#: Each hypothesis: the multiple of the assumed error, whether the values are reversed, and its odds before any is seen.
_FACTORS = np.array([0.5, 1.0, 2.0, 4.0, 8.0, np.inf, 1.0])
_IS_REVERSED = np.array([False, False, False, False, False, False, True])
_FIRST_ODDS = np.array([0.2, 0.5, 0.1, 0.05, 0.03, 0.06, 0.06])
#: Directions that miss by more than this share of their span, and more than was assumed, are noise. What little they
#: tell is outweighed by the bias that they share.
_ROUGHEST = 0.1
#: Even a good station gives a random value now and then.
_RANDOM_SHARE = 0.1
_ROUNDS = 20
_KEY = ["station", "source", "kind"]


def _sources(picks: pd.DataFrame) -> pd.Series:
    return picks.agency.fillna(picks.author).astype("str").fillna("")


def _assumed_errors(picks: pd.DataFrame, kind: Kind, errors: Errors) -> pd.Series:
    return picks[kind.error].where(picks[kind.error] > 0, getattr(errors, kind.value))


def judge_directions(tables: Iterable[tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]], errors: Errors) -> pd.DataFrame:
    """`schemas.DIRECTIONS`, from each partition's picks, and its arrivals and origins from times alone."""
    parts = [_evidence(*own, kind, errors) for own in tables for kind in KINDS]
    if not any(len(part) for part in parts):
        return schemas.empty(schemas.DIRECTIONS)
    evidence = pd.concat(parts).groupby(_KEY).sum()
    logs = evidence[list(range(len(_FACTORS)))].to_numpy()
    likelihood = np.exp(logs - logs.max(axis=1, keepdims=True))
    source = evidence.groupby(_KEY[1:]).ngroup().to_numpy()
    odds = _FIRST_ODDS
    seen = evidence.n_readings.to_numpy()[:, None] > 0
    for _ in range(_ROUNDS):
        posterior = likelihood * odds
        posterior /= posterior.sum(axis=1, keepdims=True)
        # A station's odds are what the other stations of its source show.
        odds = pd.DataFrame(seen * posterior).groupby(source).transform("sum").to_numpy() - seen * posterior
        odds = odds.clip(min=0) + _FIRST_ODDS
    largest_factor = np.maximum(_ROUGHEST * evidence.n_given / evidence.share_of_span, 1).to_numpy()
    reliable = posterior * (~_IS_REVERSED & (largest_factor[:, None] >= _FACTORS))
    verdict = np.select(
        [reliable.sum(axis=1) > 0.5, posterior[:, _IS_REVERSED].sum(axis=1) > 0.5], [RELIABLE, REVERSED], NOISE
    )
    factor = np.where(verdict == RELIABLE, _FACTORS[np.argmax(reliable, axis=1)], np.nan)
    return schemas.frame(evidence.reset_index().assign(verdict=verdict, error_factor=factor), schemas.DIRECTIONS)


def _evidence(
    picks: pd.DataFrame, arrivals: pd.DataFrame, origins: pd.DataFrame, kind: Kind, errors: Errors
) -> pd.DataFrame:
    """By station and source: the logarithm of each hypothesis's likelihood, how many readings were judged and given,
    and the sum of their assumed errors as shares of the span."""
    given = picks[kind.value].notna().to_numpy()
    picks = picks[given]
    arrivals = arrivals[given]
    origins = origins.set_index("event_id").loc[picks.event_id]
    distance_km = arrivals.distance_deg.to_numpy() * geodesy.KM_PER_DEGREE
    error_km = origins.smaj_km.to_numpy() / np.sqrt(CHI_SQUARE_90[2])
    miss = arrivals[kind.residual].abs().to_numpy()
    # An event judges only the stations that lie well outside its error.
    judged = np.isfinite(miss) & (2 * error_km < distance_km)

    assumed = _assumed_errors(picks, kind, errors)
    misses = np.where(_IS_REVERSED, 180 - miss[:, None], miss[:, None])
    own = np.outer(assumed, _FACTORS)
    scale = np.hypot(own, (kind.turn * error_km / distance_km.clip(min=1e-6))[:, None])
    student = np.where(np.isinf(scale), 1 / kind.span, 0.375 / scale * (1 + (misses / scale) ** 2 / 4) ** -2.5)
    logs = np.log((1 - _RANDOM_SHARE) * student + _RANDOM_SHARE / kind.span)
    logs = np.where(judged[:, None], logs, 0.0)
    if kind is SLOWNESS:
        logs[:, _IS_REVERSED] = -np.inf
    table = pd.DataFrame(logs, picks.index).assign(
        station=picks.station,
        source=_sources(picks),
        kind=kind.name,
        n_readings=judged,
        n_given=1,
        share_of_span=assumed / kind.span,
    )
    return table.groupby(_KEY, as_index=False).sum()


def direction_warnings(judged: pd.DataFrame) -> list[str]:
    warnings = []
    for (source, kind, verdict), rows in judged[judged.verdict != RELIABLE].groupby([*_KEY[1:], "verdict"]):
        names = ", ".join(rows.nlargest(EXAMPLES_SHOWN, "n_readings").station)
        if len(rows) > EXAMPLES_SHOWN:
            names += f" and {len(rows) - EXAMPLES_SHOWN} more stations"
        whose = f"the {'back azimuths' if kind == BACK_AZIMUTH.name else 'slownesses'} at {names}"
        if source:
            whose += f", as {source} reports them,"
        if verdict == REVERSED:
            finding = "point away from the events: they seem to be azimuths from the event to the station"
        else:
            finding = "disagree with the arrival times"
        warnings.append(f"{whose} {finding}. They were left out: see problems/directions.csv")
    return warnings


def marked_unused(picks: pd.DataFrame, kind: Kind) -> Array:
    """Whether the bulletin says that it did not use each pick's direction. An origin that used nothing says nothing."""
    marks = picks.defining.astype("str")
    speaks = marks.str.contains("[TAS]").groupby(picks.event_id.to_numpy()).transform("any")
    unknown = marks.isna() | marks.str.slice(kind.place, kind.place + 1).eq("?")
    return np.asarray(speaks & ~unknown & ~marks.str.contains(kind.letter))


def need_directions(origins: pd.DataFrame) -> pd.Series:
    """The ids of the events that their times alone do not locate."""
    undecided = (origins.n_stations < MIN_STATIONS) | flags.has_flag(origins["flags"], flags.AMBIGUOUS)
    return origins.event_id[undecided]


def direction_errors(
    picks: pd.DataFrame, judged: pd.DataFrame, needy: pd.Series, errors: Errors
) -> dict[str, pd.Series]:
    """The columns of the directions' errors, which are infinite for those that are not to be used.

    The `needy` events use what the bulletin did not, and even a bad back azimuth, with the error of a random one.
    """
    columns = {kind.error: pd.Series(np.inf, picks.index) for kind in KINDS}
    is_needy = picks.event_id.isin(needy).to_numpy()
    for kind in (kind for kind in KINDS if picks[kind.value].count()):
        keys = pd.DataFrame({"station": picks.station, "source": _sources(picks), "kind": kind.name})
        factor = keys.merge(judged, "left", _KEY).error_factor.to_numpy()
        error = _assumed_errors(picks, kind, errors) * factor
        if kind is BACK_AZIMUTH:
            error = error.mask(is_needy & error.isna(), kind.span / np.sqrt(12))
        usable = picks[kind.value].notna() & (is_needy | ~marked_unused(picks, kind))
        columns[kind.error] = error.where(usable).fillna(np.inf)
    return columns
