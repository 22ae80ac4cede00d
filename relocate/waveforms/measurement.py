"""Measure the differential times of one wave at one station."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from relocate.config import Correlate
from relocate.geodesy import Array
from relocate.waveforms import outcomes
from relocate.waveforms.bands import bands_of, has_signal
from relocate.waveforms.consistency import closure, polarities
from relocate.waveforms.correlation import Peaks, correlate
from relocate.waveforms.defects import fault_of, mended
from relocate.waveforms.sensors import by_preference, differ_in_response, with_sensors
from relocate.waveforms.windows import Lengths, between, cut_windows

#: A rival peak must stay under this share of the highest, and triples must close better than this.
_RIVAL_SHARE = 0.85
_LEAST_CLOSURE = 0.3
#: A window needs so many samples of its own.
_FEWEST_SAMPLES = 8
#: A channel that is sampled slower than this share of the station's usual rate holds other waves.
_SLOWEST_SHARE = 0.15
#: However alike two waveforms are, interpolation errs by this share of a sample.
_LEAST_ERROR = 0.005
#: Bands are tried on so many pairs. A channel's polarity is judged from as many, or from these for each event.
_FEWEST_PAIRS = 150
_VOTES_BY_EVENT = 3


@dataclass
class Measurements:
    #: Rows of `first`, `second`, `arrival_time_difference_s`, `error_s` and `cc`.
    differences: list[pd.DataFrame] = field(default_factory=list)
    #: The windows and bands that were used.
    choices: list[dict[str, object]] = field(default_factory=list)
    #: By what is counted, `pairs` or `windows`, and by its outcome.
    counts: Counter[tuple[str, str]] = field(default_factory=Counter)


def measure(
    wave: str, arrivals: pd.DataFrame, snippets: pd.DataFrame, pairs: Array, settings: Correlate
) -> Measurements:
    """`arrivals` has `arrival_s`, `s_minus_p_s` and `picked` by event number, which is in order of time.

    `snippets` has a row for each `event` and channel. A pair is measured on the best sensor that serves both events.
    """
    found = Measurements()
    snippets = snippets[snippets.rate_hz >= _SLOWEST_SHARE * snippets.rate_hz.quantile(0.75)]
    repaired = [mended(samples) for samples in snippets.samples]
    found.counts[outcomes.MENDED_WINDOWS, outcomes.SPIKE] += sum(spikes > 0 for _, spikes in repaired)
    snippets = with_sensors(snippets).assign(
        samples=pd.Series([samples for samples, _ in repaired], snippets.index, object),
        arrival_s=snippets.event.map(arrivals.arrival_s),
        picked=snippets.event.map(arrivals.picked),
    )
    s_minus_p_s = arrivals.s_minus_p_s.reindex(pairs.ravel()).to_numpy(float).reshape(-1, 2).min(axis=1)
    left = np.ones(len(pairs), bool)
    for own in by_preference(snippets):
        recorded = np.flatnonzero(left & np.isin(pairs, own.event).all(axis=1))
        octave = np.floor(np.log2(s_minus_p_s[recorded] / s_minus_p_s[recorded].min(initial=np.inf)))
        for number in np.unique(octave):
            chosen = recorded[octave == number]
            lengths = Lengths(*map(float, Lengths.of(wave, s_minus_p_s[chosen].min(), settings)))
            usable = _usable(found, own[own.event.isin(pairs[chosen].ravel())], lengths)
            if len(chosen := chosen[_share_a_component(usable, pairs[chosen])]):
                _measure_alike(found, usable, pairs[chosen], lengths, settings)
                left[chosen] = False
    absent = ~np.isin(pairs, snippets.event).all(axis=1)
    found.counts[outcomes.PAIRS, outcomes.NO_WAVEFORM] += int((left & ~absent).sum())
    found.counts[outcomes.PAIRS, outcomes.NOT_RECORDED] += int(absent.sum())
    return found


def _usable(found: Measurements, snippets: pd.DataFrame, lengths: Lengths) -> pd.DataFrame:
    """For each event and component, the fastest channel without a fault."""
    faults = np.array([fault_of(samples) for samples in between(snippets, *lengths.used_s)])
    faults = np.where(snippets.rate_hz * lengths.window_s < _FEWEST_SAMPLES, outcomes.TOO_SLOW, faults)
    found.counts.update((outcomes.WINDOWS, str(fault)) for fault in faults if fault)
    snippets = snippets[faults == ""].sort_values("rate_hz", kind="stable")
    return snippets.drop_duplicates(["event", "component"], keep="last")


def _share_a_component(snippets: pd.DataFrame, pairs: Array) -> Array:
    shared = np.zeros(len(pairs), bool)
    for _, events in snippets.groupby("component").event:
        shared |= np.isin(pairs, events).all(axis=1)
    return shared


def _measure_alike(
    found: Measurements, snippets: pd.DataFrame, pairs: Array, lengths: Lengths, settings: Correlate
) -> None:
    """Pairs whose events lie about as far from the station."""
    bands = bands_of(snippets[snippets.picked] if snippets.picked.any() else snippets, lengths, settings)
    band_hz = _best_band(snippets, pairs, bands, lengths, settings.min_cc)
    if not snippets.picked.all():
        signal = has_signal(snippets[~snippets.picked], band_hz, lengths)
        both = ~np.isin(pairs, signal.index[~signal]).any(axis=1)
        found.counts[outcomes.PAIRS, outcomes.NO_SIGNAL] += int((~both).sum())
        if not len(pairs := pairs[both]):
            return
        snippets = snippets[snippets.event.isin(pairs.ravel())]
    events, windows, reach, rate_hz = cut_windows(snippets, band_hz, lengths)
    pairs = np.searchsorted(events, pairs)
    signs = _polarities(windows, reach, pairs, settings.min_cc)
    windows *= signs[:, :, None]

    peaks = correlate(windows, reach, pairs)
    cc, lag, _, frequency = (values[:, 0].astype(float) for values in peaks)
    arrival_s = snippets.groupby("event").arrival_s.first().to_numpy()
    difference_s = arrival_s[pairs[:, 0]] - arrival_s[pairs[:, 1]] - lag / rate_hz

    outcome = _judged(peaks, settings.min_cc)
    if len(kept := np.flatnonzero(outcome == outcomes.MEASURED)):
        period_s = 2 * np.pi / np.median(frequency[kept]) / rate_hz
        outcome[kept[closure(pairs[kept], -lag[kept] / rate_hz, period_s, len(events)) < _LEAST_CLOSURE]] = (
            outcomes.OPEN
        )
    kept = np.flatnonzero(outcome == outcomes.MEASURED)
    pairs = pairs[kept]
    other_response = differ_in_response(snippets, pairs)
    found.counts.update((outcomes.PAIRS, name) for name in outcome)
    found.counts[outcomes.MEASURED_PAIRS, outcomes.REVERSED] += int(
        (signs[pairs[:, 0]] != signs[pairs[:, 1]]).any(axis=1).sum()
    )
    found.counts[outcomes.MEASURED_PAIRS, outcomes.OTHER_RESPONSE] += int(other_response.sum())

    independent = _independent_samples(windows[:, :, reach:-reach], band_hz, rate_hz)[pairs].min(axis=1)
    # Two unknown responses may differ in phase by a quarter of a cycle, beyond which one looks reversed.
    error = np.hypot(np.sqrt((cc[kept] ** -2 - 1) / independent), other_response * np.pi / 2) / frequency[kept]
    columns = {
        "first": events[pairs[:, 0]],
        "second": events[pairs[:, 1]],
        "arrival_time_difference_s": difference_s[kept],
        "error_s": np.hypot(error, _LEAST_ERROR) / rate_hz,
        "cc": cc[kept],
    }
    found.differences.append(pd.DataFrame(columns))
    choice = {"low_hz": band_hz[0], "high_hz": band_hz[1], "window_s": lengths.window_s, "max_lag_s": lengths.lag_s}
    found.choices.append(choice | {"n_measured": len(kept)})


def _judged(peaks: Peaks, min_cc: float) -> Array:
    cc, opposite = peaks.cc.T
    faults = [cc < min_cc, peaks.rival[:, 0] > _RIVAL_SHARE * cc, opposite > cc]
    return np.select(faults, [outcomes.UNLIKE, outcomes.RIVAL, outcomes.OPPOSITE], outcomes.MEASURED).astype(object)


def _best_band(
    snippets: pd.DataFrame, pairs: Array, bands: list[tuple[float, float]], lengths: Lengths, min_cc: float
) -> tuple[float, float]:
    """The first of those that measure the most of some pairs."""
    if len(bands) == 1:
        return bands[0]
    trial = _some(pairs, _FEWEST_PAIRS)
    snippets = snippets[snippets.event.isin(trial.ravel())]
    yields = []
    for band_hz in bands:
        events, windows, reach, _ = cut_windows(snippets, band_hz, lengths)
        yields.append(
            np.sum(_judged(correlate(windows, reach, np.searchsorted(events, trial)), min_cc) == outcomes.MEASURED)
        )
    return bands[int(np.argmax(yields))]


def _some(pairs: Array, count: int) -> Array:
    return pairs[np.random.default_rng(0).permutation(len(pairs))[:count]]


def _polarities(windows: Array, reach: int, pairs: Array, min_cc: float) -> Array:
    """By event and component."""
    pairs = _some(pairs, max(_VOTES_BY_EVENT * len(windows), _FEWEST_PAIRS))
    signs = np.ones(windows.shape[:2], np.float32)
    for component in range(windows.shape[1]):
        same, opposite = correlate(windows[:, [component]], reach, pairs).cc.T.astype(float)
        alike = np.maximum(same, opposite) >= min_cc
        signs[:, component] = polarities(pairs[alike], (same - opposite)[alike], len(windows))
    return signs


def _independent_samples(windows: Array, band_hz: tuple[float, float], rate_hz: float) -> Array:
    """By event: twice the bandwidth, times the duration over which its energy is spread."""
    squares = (windows / (np.abs(windows).max(axis=(1, 2), keepdims=True) + 1e-30)).astype(float) ** 2
    duration_s = 3 * squares.sum(axis=(1, 2)) ** 2 / ((squares**2).sum(axis=(1, 2)) + 1e-30) / rate_hz
    return np.asarray(np.maximum(2 * (band_hz[1] - band_hz[0]) * duration_s, 1))
