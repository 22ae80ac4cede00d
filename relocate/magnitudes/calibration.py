"""Station corrections, and a region's own attenuation for ML. Neither changes the scale's mean level."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import lsqr

from relocate.geodesy import Array
from relocate.magnitudes.scales import USUAL_SCATTER, Attenuation
from relocate.robust import FREEDOM, deviation, student_weight

#: A station needs so many events with other stations for a correction.
FEWEST_EVENTS = 5
_ROUNDS = 4
_FOLDS = 5
#: No magnitude is read better than this, which also bounds the weights of exact data.
_LEAST_SCATTER = 0.02


def scatter_of(residuals: pd.Series | Array) -> float:
    """A robust standard deviation."""
    finite = np.asarray(residuals)[np.isfinite(residuals)]
    return deviation(finite) if len(finite) else np.nan


def _solve(rows: pd.DataFrame, shapes: Array) -> tuple[pd.Series, Array]:
    """Fit `magnitude + correction + shapes @ factors` to one value for each event, with Student-t weights.

    The corrections have a prior about zero, whose size the data give.
    """
    event = pd.factorize(rows.event_id)[0]
    station, names = pd.factorize(rows.station)
    count = len(rows)
    values = rows.magnitude.to_numpy()
    sizes = np.bincount(event)
    by_station = sparse.csr_array((np.ones(count), (np.arange(count), station)))
    by_event = sparse.csr_array((-np.ones(count), (np.arange(count), event)))
    design = sparse.hstack([by_station, sparse.csr_array(shapes), by_event], "csr")
    residual = values - pd.Series(values).groupby(event).transform("median").to_numpy()
    in_company = np.bincount(station, sizes[event] > 1)
    known = in_company >= FEWEST_EVENTS
    spread = USUAL_SCATTER
    for _ in range(_ROUNDS):
        scatter = np.fmax(scatter_of(residual[sizes[event] > 2]), _LEAST_SCATTER)
        root = np.sqrt(student_weight((residual / scatter) ** 2, FREEDOM)) / scatter
        prior = np.where(known, 1 / np.fmax(spread, _LEAST_SCATTER), 1 / _LEAST_SCATTER**2)
        matrix = sparse.vstack([design * root[:, None], sparse.diags_array(prior, shape=(len(names), design.shape[1]))])
        norms = np.sqrt((matrix**2).sum(axis=0)) + 1e-12
        found = lsqr(matrix / norms, np.append(-values * root, np.zeros(len(names))), atol=1e-8, btol=1e-8)[0] / norms
        residual = values + design @ found
        # A correction that is drawn toward zero has lost this much of its square.
        lost = 1 / (np.bincount(station, root**2) + prior**2)
        spread = np.sqrt(np.mean((found[: len(names)] ** 2 + lost)[known])) if known.any() else spread
    corrections = np.where(known, found[: len(names)], 0)
    if known.any():  # the mean event keeps its magnitude
        corrections[known] -= np.average(corrections[known], weights=np.bincount(station, 1 / sizes[event])[known])
    return pd.Series(corrections, names)[known], found[len(names) : len(names) + shapes.shape[1]]


def corrections_of(rows: pd.DataFrame) -> pd.Series:
    """What to add to each station's magnitudes. `rows` have `event_id`, `station` and `magnitude`."""
    return _solve(rows, np.zeros((len(rows), 0)))[0]


def attenuation_of(rows: pd.DataFrame, given: Attenuation) -> Attenuation:
    """`rows` also have `hypocentral_km`, and their magnitudes are by the `given` law."""
    shapes = np.column_stack([np.log10(rows.hypocentral_km), rows.hypocentral_km])
    change = _solve(rows, shapes - shapes.mean(axis=0))[1]
    return Attenuation(*np.add(given, [*change, -shapes.mean(axis=0) @ change]).tolist())


def with_attenuation(rows: pd.DataFrame, given: Attenuation, law: Attenuation) -> pd.DataFrame:
    return rows.assign(magnitude=rows.magnitude + law.at(rows.hypocentral_km) - given.at(rows.hypocentral_km))


def _misses(rows: pd.DataFrame, others: pd.DataFrame) -> pd.Series:
    return rows.magnitude - rows.event_id.map(others.groupby("event_id").magnitude.median()).astype(float)


def _folds(names: pd.Series) -> Array:
    return np.asarray(pd.factorize(names, sort=True)[0] % _FOLDS)


def scatter_with_corrections(rows: pd.DataFrame) -> tuple[float, float]:
    """Without corrections and with them: how far a held-out station's magnitude lies from the median of its event's
    others. The corrections come from other events."""
    corrected = rows.copy()
    of_event = _folds(rows.event_id)
    of_station = _folds(rows.station)
    for fold in range(_FOLDS if of_event.max() else 0):
        corrections = corrections_of(rows[of_event != fold])
        corrected.loc[of_event == fold, "magnitude"] += rows.station[of_event == fold].map(corrections).fillna(0)
    plain, better = (
        scatter_of(pd.concat(_misses(own[of_station == fold], own[of_station != fold]) for fold in range(_FOLDS)))
        for own in (rows, corrected)
    )
    return plain, better


def scatter_with_attenuation(rows: pd.DataFrame, given: Attenuation) -> tuple[float, float]:
    """With the given law and with the region's own: the same, at stations that had no part in finding it."""
    of_station = _folds(rows.station)
    standard = []
    own = []
    for fold in range(_FOLDS):
        held, others = rows[of_station == fold], rows[of_station != fold]
        law = attenuation_of(others, given)
        standard.append(_misses(held, others))
        own.append(_misses(with_attenuation(held, given, law), with_attenuation(others, given, law)))
    return scatter_of(pd.concat(standard)), scatter_of(pd.concat(own))
