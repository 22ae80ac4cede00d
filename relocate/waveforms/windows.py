"""How long a window is, and the samples around each arrival, on a common time step."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy

from relocate.config import Correlate
from relocate.geodesy import Array

#: The share of a window that lies before the arrival.
LEAD = 0.15
#: A P window, shifted by the largest lag, ends at this share of the S-P time at the latest.
_BEFORE_S = 0.9
#: Windows are resampled to so many samples in the shortest period.
_SAMPLES_PER_PERIOD = 5
_POLES = 3
_LANCZOS = 6
#: However far the station, a longer window adds only unlike coda, and picks are off by no more than this lag.
_LONGEST_WINDOW_S = 12.0
_LONGEST_LAG_S = 3.0


class Lengths(NamedTuple):
    window_s: Any
    lag_s: Any

    @classmethod
    def of(cls, wave: str, s_minus_p_s: Any, settings: Correlate) -> Lengths:
        """The S-P time sets the scale, from a mine to a regional network."""
        window_s = np.minimum(0.7 * s_minus_p_s, 1 + 0.1 * s_minus_p_s) * (1.5 if wave == "S" else 1)
        window_s = np.minimum(window_s, _LONGEST_WINDOW_S)
        window_s = window_s if settings.window_s is None else np.full_like(window_s, settings.window_s)
        lag_s = np.minimum(0.3 * s_minus_p_s * (1.5 if wave == "S" else 1), window_s / 2)
        lag_s = np.minimum(lag_s, _LONGEST_LAG_S)
        lag_s = lag_s if settings.max_lag_s is None else np.full_like(lag_s, settings.max_lag_s)
        if wave == "P":
            lag_s = np.minimum(lag_s, s_minus_p_s / 2)
            window_s = np.minimum(window_s, (_BEFORE_S * s_minus_p_s - lag_s) / (1 - LEAD))
        return cls(window_s, lag_s)

    @property
    def used_s(self) -> tuple[Any, Any]:
        """The span that is correlated, from the arrival."""
        return -LEAD * self.window_s - self.lag_s, (1 - LEAD) * self.window_s + self.lag_s

    @property
    def read_s(self) -> tuple[Any, Any]:
        """With noise before it, and room for the filter and for a somewhat different arrival."""
        return self.used_s[0] - 1.5 * self.window_s, self.used_s[1] + 0.5 * self.window_s


def between(snippets: pd.DataFrame, first_s: float, last_s: float) -> list[Array]:
    """The samples of each snippet between these times from its `arrival_s`. NaN where it has none."""
    first = np.floor((snippets.arrival_s + first_s - snippets.start_s) * snippets.rate_hz).astype(int)
    count = np.ceil((last_s - first_s) * snippets.rate_hz).astype(int) + 1
    return [
        samples[start : start + size] if 0 <= start <= len(samples) - size else np.full(size, np.nan)
        for samples, start, size in zip(snippets.samples, first, count, strict=True)
    ]


class Windows(NamedTuple):
    events: Array
    #: By event, component and sample. Zero for a component that is missing.
    motion: Array
    #: The largest lag, in samples, which each window has to spare at both ends.
    reach: int
    rate_hz: float


def cut_windows(snippets: pd.DataFrame, band_hz: tuple[float, float], lengths: Lengths) -> Windows:
    event, events = pd.factorize(snippets.event.to_numpy(), True)
    component, components = pd.factorize(snippets.component)
    rate_hz = _SAMPLES_PER_PERIOD * band_hz[1]
    size = max(int(lengths.window_s * rate_hz), 2)
    reach = max(int(lengths.lag_s * rate_hz), 2)
    times_s = (np.arange(size + 2 * reach) - reach) / rate_hz - LEAD * lengths.window_s
    motion = np.zeros((len(events), len(components), len(times_s)), np.float32)
    motion[event, component] = filtered_at(snippets, band_hz, times_s)
    return Windows(events, motion, reach, rate_hz)


def filtered_at(snippets: pd.DataFrame, band_hz: tuple[float, float], times_s: Array) -> Array:
    """By snippet and time from its arrival: its motion through one causal analogue filter, whatever its rate."""
    found = np.zeros((len(snippets), len(times_s)), np.float32)
    zeros, poles, gain = scipy.signal.butter(_POLES, np.array(band_hz) / band_hz[1], "bandpass", True, "zpk")
    for rate_hz, rows in snippets.groupby("rate_hz").indices.items():
        own = snippets.iloc[rows]
        span_s = times_s[-1] - times_s[0]
        first = np.floor((own.arrival_s - own.start_s + times_s[0] - span_s / 2) * rate_hz).to_numpy(int)
        size = int(1.5 * span_s * rate_hz) + 2 * _LANCZOS + 2
        samples = np.array([_padded(piece, start, size) for piece, start in zip(own.samples, first, strict=True)])
        length = scipy.fft.next_fast_len(3 * size, real=True)
        response = scipy.signal.freqs_zpk(zeros, poles, gain, scipy.fft.rfftfreq(length, 1 / rate_hz) / band_hz[1])[1]
        samples = scipy.fft.irfft(scipy.fft.rfft(samples, length) * response.astype(np.complex64), length)
        place = ((own.arrival_s - own.start_s).to_numpy()[:, None] + times_s) * rate_hz - first[:, None]
        before = np.floor(place).astype(int)
        for tap in range(1 - _LANCZOS, _LANCZOS + 1):
            apart = (place - before - tap).astype(np.float32)
            weight = np.sinc(apart) * np.sinc(apart / _LANCZOS)
            found[rows] += weight * np.take_along_axis(samples, before + tap, axis=1)
    return found


def _padded(samples: Array, first: int, size: int) -> Array:
    """From a level of zero, so that the filter does not ring at the start."""
    known = np.flatnonzero(np.isfinite(samples))
    values = np.interp(np.arange(first, first + size), known, samples[known])
    return np.asarray(values - values[0], np.float32)
