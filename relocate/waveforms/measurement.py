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
from relocate.waveforms.windows import LEAD, Lengths, band_of, between, fault_of, filtered_at

MEASURED = "measured"
NO_WAVEFORM = "no usable waveform"
UNLIKE = "a low coefficient"
RIVAL = "a rival peak"
OPEN = "its triples do not close"
REVERSED = "reversed polarity"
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
    """`arrivals` has `arrival_s` and `s_minus_p_s` by event number, and `snippets` a row for each `event` and channel.

    A pair is measured on the first of the station's sensors that recorded both events.
    """
    found = Measurements()
    snippets = snippets[snippets.rate_hz >= _SLOWEST_SHARE * snippets.rate_hz.quantile(0.75)]
    snippets = snippets.assign(arrival_s=snippets.event.map(arrivals.arrival_s), component=snippets.channel.str[-1:])
    sensors = snippets.groupby([snippets.location, snippets.channel.str[1:2]])
    for _, own in sorted(sensors, key=lambda item: (item[0][1] not in ("H", "L", "P"), -len(item[1]))):
        own = own.sort_values("rate_hz", kind="stable").drop_duplicates(["event", "component"], keep="last")
        recorded = np.isin(pairs, own.event).all(axis=1)
        s_minus_p_s = arrivals.s_minus_p_s.reindex(pairs[recorded].ravel()).to_numpy(float).reshape(-1, 2).min(axis=1)
        octave = np.floor(np.log2(s_minus_p_s / s_minus_p_s.min(initial=np.inf)))
        for number in np.unique(octave):
            lengths = Lengths(*map(float, Lengths.of(wave, s_minus_p_s[octave == number].min(), settings)))
            chosen = pairs[recorded][octave == number]
            _measure_alike(found, own[own.event.isin(chosen.ravel())], chosen, lengths, settings)
        pairs = pairs[~recorded]
    found.counts["pairs", NO_WAVEFORM] += len(pairs)
    return found


def _measure_alike(
    found: Measurements, snippets: pd.DataFrame, pairs: Array, lengths: Lengths, settings: Correlate
) -> None:
    """Pairs of one sensor, whose events lie about as far from it."""
    faults = np.array([fault_of(samples) for samples in between(snippets, *lengths.used_s)])
    faults = np.where(snippets.rate_hz * lengths.window_s < _FEWEST_SAMPLES, "too few samples", faults)
    found.counts.update(("windows", str(fault)) for fault in faults if fault)
    snippets = snippets[faults == ""]
    recorded = np.isin(pairs, snippets.event).all(axis=1)
    found.counts["pairs", NO_WAVEFORM] += int((~recorded).sum())
    if not recorded.any():
        return
    event, events = pd.factorize(snippets.event, True)
    component, components = pd.factorize(snippets.component)
    pairs = np.searchsorted(events, pairs[recorded])
    band_hz = band_of(snippets, lengths, settings)
    rate_hz = _SAMPLES_PER_PERIOD * band_hz[1]
    size = max(int(lengths.window_s * rate_hz), 2)
    reach = max(int(lengths.lag_s * rate_hz), 2)
    times_s = (np.arange(size + 2 * reach) - reach) / rate_hz - LEAD * lengths.window_s
    windows = np.zeros((len(events), len(components), len(times_s)), np.float32)
    windows[event, component] = filtered_at(snippets, band_hz, times_s)

    peaks = correlate(windows, reach, pairs)
    signs = polarities(pairs, (peaks.cc[:, 0] - peaks.cc[:, 1]) * peaks.cc.max(axis=1) ** 4, len(events))
    side = (signs[pairs[:, 0]] != signs[pairs[:, 1]]).astype(int)
    cc, lag, rival, frequency = (values[np.arange(len(pairs)), side].astype(float) for values in peaks)
    arrival_s = snippets.groupby("event").arrival_s.first().to_numpy()
    difference_s = arrival_s[pairs[:, 0]] - arrival_s[pairs[:, 1]] - lag / rate_hz

    outcome = np.select([cc < settings.min_cc, rival > _RIVAL_SHARE * cc], [UNLIKE, RIVAL], MEASURED).astype(object)
    if len(kept := np.flatnonzero(outcome == MEASURED)):
        period_s = 2 * np.pi / np.median(frequency[kept]) / rate_hz
        outcome[kept[closure(pairs[kept], -lag[kept] / rate_hz, period_s, len(events)) < _LEAST_CLOSURE]] = OPEN
    kept = np.flatnonzero(outcome == MEASURED)
    found.counts.update(("pairs", name) for name in outcome)
    found.counts["measured pairs", REVERSED] += int(side[kept].sum())

    independent = _independent_samples(windows[:, :, reach : reach + size], band_hz, rate_hz)[pairs[kept]].min(axis=1)
    error = np.sqrt((cc[kept] ** -2 - 1) / independent) / frequency[kept]
    columns = {
        "first": events[pairs[kept, 0]],
        "second": events[pairs[kept, 1]],
        "arrival_time_difference_s": difference_s[kept],
        "error_s": np.hypot(error, _LEAST_ERROR) / rate_hz,
        "cc": cc[kept],
    }
    found.differences.append(pd.DataFrame(columns))
    choice = {"low_hz": band_hz[0], "high_hz": band_hz[1], "window_s": lengths.window_s, "max_lag_s": lengths.lag_s}
    found.choices.append(choice | {"n_measured": len(kept)})


def _independent_samples(windows: Array, band_hz: tuple[float, float], rate_hz: float) -> Array:
    """By event: twice the bandwidth, times the duration over which its energy is spread."""
    squares = (windows / (np.abs(windows).max(axis=(1, 2), keepdims=True) + 1e-30)).astype(float) ** 2
    duration_s = 3 * squares.sum(axis=(1, 2)) ** 2 / ((squares**2).sum(axis=(1, 2)) + 1e-30) / rate_hz
    return np.asarray(np.maximum(2 * (band_hz[1] - band_hz[0]) * duration_s, 1))
