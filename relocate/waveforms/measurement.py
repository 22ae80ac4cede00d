"""Measure the differential times of one wave at one station."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from relocate.config import Correlate
from relocate.geodesy import Array
from relocate.waveforms.consistency import closure, polarities
from relocate.waveforms.correlation import correlate
from relocate.waveforms.defects import fault_of, mended
from relocate.waveforms.sensors import by_preference, differ_in_response, with_sensors
from relocate.waveforms.windows import LEAD, Lengths, band_of, between, filtered_at, has_signal

MEASURED = "measured"
MENDED = "mended windows"
NOT_RECORDED = "not recorded"
NO_WAVEFORM = "no usable waveform"
NO_SIGNAL = "no pick and no signal"
UNLIKE = "a low coefficient"
RIVAL = "a rival peak"
OPEN = "its triples do not close"
OPPOSITE = "it fits better reversed"
REVERSED = "reversed polarity"
OTHER_RESPONSE = "across a change of instrument"
#: A rival peak must stay under this share of the highest, and triples must close better than this.
_RIVAL_SHARE = 0.85
_LEAST_CLOSURE = 0.3
#: Windows are resampled to so many samples in the shortest period, and need so many of their own.
_SAMPLES_PER_PERIOD = 5
_FEWEST_SAMPLES = 8
#: A channel that is sampled slower than this share of the station's usual rate holds other waves.
_SLOWEST_SHARE = 0.15
#: However alike two waveforms are, interpolation errs by this share of a sample.
_LEAST_ERROR = 0.005
#: A channel's polarity is judged from about so many pairs for each event, but from this many at least.
_VOTES_BY_EVENT = 3
_FEWEST_VOTES = 1000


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
    found.counts[MENDED, "a spike"] += sum(spikes > 0 for _, spikes in repaired)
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
    recorded = np.isin(pairs, snippets.event).all(axis=1)
    found.counts["pairs", NO_WAVEFORM] += int((left & recorded).sum())
    found.counts["pairs", NOT_RECORDED] += int((~recorded).sum())
    return found


def _usable(found: Measurements, snippets: pd.DataFrame, lengths: Lengths) -> pd.DataFrame:
    """For each event and component, the fastest channel without a fault."""
    faults = np.array([fault_of(samples) for samples in between(snippets, *lengths.used_s)])
    faults = np.where(snippets.rate_hz * lengths.window_s < _FEWEST_SAMPLES, "too few samples", faults)
    found.counts.update(("windows", str(fault)) for fault in faults if fault)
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
    event, events = pd.factorize(snippets.event, True)
    component, components = pd.factorize(snippets.component)
    pairs = np.searchsorted(events, pairs)
    band_hz = band_of(snippets[snippets.picked] if snippets.picked.any() else snippets, lengths, settings)
    rate_hz = _SAMPLES_PER_PERIOD * band_hz[1]
    if not snippets.picked.all():
        signal = has_signal(snippets[~snippets.picked], band_hz, lengths, rate_hz).reindex(events, fill_value=True)
        both = signal.to_numpy(bool)[pairs].all(axis=1)
        found.counts["pairs", NO_SIGNAL] += int((~both).sum())
        if not len(pairs := pairs[both]):
            return
    size = max(int(lengths.window_s * rate_hz), 2)
    reach = max(int(lengths.lag_s * rate_hz), 2)
    times_s = (np.arange(size + 2 * reach) - reach) / rate_hz - LEAD * lengths.window_s
    windows = np.zeros((len(events), len(components), len(times_s)), np.float32)
    windows[event, component] = filtered_at(snippets, band_hz, times_s)
    signs = _polarities(windows, reach, pairs, settings.min_cc)
    windows *= signs[:, :, None]

    peaks = correlate(windows, reach, pairs)
    cc, lag, rival, frequency = (values[:, 0].astype(float) for values in peaks)
    arrival_s = snippets.groupby("event").arrival_s.first().to_numpy()
    difference_s = arrival_s[pairs[:, 0]] - arrival_s[pairs[:, 1]] - lag / rate_hz

    faults = [cc < settings.min_cc, rival > _RIVAL_SHARE * cc, peaks.cc[:, 1] > cc]
    outcome = np.select(faults, [UNLIKE, RIVAL, OPPOSITE], MEASURED).astype(object)
    if len(kept := np.flatnonzero(outcome == MEASURED)):
        period_s = 2 * np.pi / np.median(frequency[kept]) / rate_hz
        outcome[kept[closure(pairs[kept], -lag[kept] / rate_hz, period_s, len(events)) < _LEAST_CLOSURE]] = OPEN
    kept = np.flatnonzero(outcome == MEASURED)
    pairs = pairs[kept]
    other_response = differ_in_response(snippets, pairs)
    found.counts.update(("pairs", name) for name in outcome)
    found.counts["measured pairs", REVERSED] += int((signs[pairs[:, 0]] != signs[pairs[:, 1]]).any(axis=1).sum())
    found.counts["measured pairs", OTHER_RESPONSE] += int(other_response.sum())

    independent = _independent_samples(windows[:, :, reach : reach + size], band_hz, rate_hz)[pairs].min(axis=1)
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


def _polarities(windows: Array, reach: int, pairs: Array, min_cc: float) -> Array:
    """By event and component."""
    count = max(_VOTES_BY_EVENT * len(windows), _FEWEST_VOTES)
    pairs = pairs[np.random.default_rng(0).permutation(len(pairs))[:count]]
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
