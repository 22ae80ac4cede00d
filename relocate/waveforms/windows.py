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
_POLES = 3
_LANCZOS = 6
#: A frequency counts if the signal has this many times the noise's power. The band holds this part of that signal.
_ABOVE_NOISE = 3.0
_POWER_SHARES = (0.02, 0.9)
_HIGHEST_SHARE = 0.4
_LEAST_CYCLES = 1.5
_LEAST_WIDTH = 3.0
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


def band_of(snippets: pd.DataFrame, lengths: Lengths, settings: Correlate) -> tuple[float, float]:
    """Where the snippets' signal stands above what precedes it, within what the slowest of them can hold."""
    highest_hz = _HIGHEST_SHARE * snippets.rate_hz.min()
    rate_hz = snippets.rate_hz.mode().iloc[0]
    if settings.band_hz:
        return min(settings.band_hz[0], highest_hz / 2), min(settings.band_hz[1], highest_hz)
    alike = snippets[snippets.rate_hz == rate_hz][:300]
    lead_s = LEAD * lengths.window_s
    starts_s = -lead_s, -lead_s - lengths.lag_s - lengths.window_s
    powers = []
    for start_s in starts_s:
        cut = between(alike, start_s, start_s + lengths.window_s)
        # Differences flatten the spectrum. The microseism would otherwise leak over the whole of it.
        steps = np.diff([own[: min(map(len, cut))] for own in cut])
        hertz, power = scipy.signal.periodogram(steps, rate_hz, ("tukey", 0.25), 4 * steps.shape[1])
        powers.append(power)
    sizes = powers[0].sum(axis=1, keepdims=True) + 1e-30
    signal, noise = (_typical(power / sizes) for power in powers)
    lowest_hz = min(_LEAST_CYCLES / lengths.window_s, highest_hz / _LEAST_WIDTH)
    possible = (hertz >= lowest_hz) & (hertz <= highest_hz)
    clear = possible & (signal > _ABOVE_NOISE * noise)
    total = np.cumsum(signal * (clear if clear.any() else possible))
    low_hz, high_hz = np.clip(hertz[np.searchsorted(total, total[-1] * np.array(_POWER_SHARES))], lowest_hz, highest_hz)
    high_hz = min(max(high_hz, _LEAST_WIDTH * low_hz), highest_hz)
    return float(min(low_hz, high_hz / _LEAST_WIDTH)), float(high_hz)


def _typical(spectra: Array) -> Array:
    """The median of those that are there. A record may start too late to have noise."""
    whole = np.isfinite(spectra).all(axis=1)
    return np.asarray(np.median(spectra[whole], axis=0) if whole.any() else np.zeros(spectra.shape[1]))


def has_signal(snippets: pd.DataFrame, band_hz: tuple[float, float], lengths: Lengths, rate_hz: float) -> pd.Series:
    """By event: whether some window within the lags has more power than what precedes them, as far as it is recorded."""
    first_s, last_s = lengths.used_s
    times_s = np.arange(first_s - lengths.window_s, last_s, 1 / rate_hz)
    power = filtered_at(snippets, band_hz, times_s).astype(float) ** 2
    missing = np.array([np.argmax(np.isfinite(samples)) for samples in snippets.samples])
    begins_s = (snippets.start_s + missing / snippets.rate_hz - snippets.arrival_s).to_numpy()
    before = (times_s >= begins_s[:, None]) & (times_s < first_s + lengths.lag_s / 2)
    noise = (power * before).sum(axis=1) / before.sum(axis=1).clip(min=1)
    ratios = pd.DataFrame(power / (noise[:, None] + 1e-30)).groupby(snippets.event.to_numpy()).mean()
    size = max(int(lengths.window_s * rate_hz / 2), 1)
    means = scipy.ndimage.uniform_filter1d(ratios.to_numpy()[:, times_s >= first_s], size, axis=1)
    return pd.Series(means.max(axis=1) > _ABOVE_NOISE, ratios.index)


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
