"""At which frequencies, and in which windows, a station's signal stands above its noise."""

from __future__ import annotations

import numpy as np
import pandas as pd
import scipy

from relocate.config import Correlate
from relocate.geodesy import Array
from relocate.waveforms.windows import LEAD, Lengths, between, filtered_at

#: A frequency counts if the signal has this many times the noise's power. The band holds this part of that signal.
_ABOVE_NOISE = 3.0
_POWER_SHARES = (0.02, 0.9)
_HIGHEST_SHARE = 0.4
_LEAST_CYCLES = 1.5
_LEAST_WIDTH = 3.0


def bands_of(snippets: pd.DataFrame, lengths: Lengths, settings: Correlate) -> list[tuple[float, float]]:
    """Bands where the signal stands above what precedes it, within what the slowest snippet can hold.

    The first has the power of the signal's slope, which times it best. The last has that of the signal itself, which
    stays alike over longer separations.
    """
    highest_hz = _HIGHEST_SHARE * snippets.rate_hz.min()
    rate_hz = snippets.rate_hz.mode().iloc[0]
    if settings.band_hz:
        return [(min(settings.band_hz[0], highest_hz / 2), min(settings.band_hz[1], highest_hz))]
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
    bands = []
    powers = [clear * signal / hertz.clip(min=lowest_hz) ** exponent for exponent in (0, 1, 2)]
    # Where the typical event does not stand out, the larger ones have their best chance at the quietest frequencies.
    for power in powers if clear.any() else [possible * hertz**2 / (noise + 1e-30)]:
        total = np.cumsum(power)
        low_hz, high_hz = hertz[np.searchsorted(total, total[-1] * np.array(_POWER_SHARES))].clip(lowest_hz, highest_hz)
        high_hz = min(max(high_hz, _LEAST_WIDTH * low_hz), highest_hz)
        bands.append((float(min(low_hz, high_hz / _LEAST_WIDTH)), float(high_hz)))
    return list(dict.fromkeys(bands))


def _typical(spectra: Array) -> Array:
    """The median of those that are there. A record may start too late to have noise."""
    whole = np.isfinite(spectra).all(axis=1)
    return np.asarray(np.median(spectra[whole], axis=0) if whole.any() else np.zeros(spectra.shape[1]))


def has_signal(snippets: pd.DataFrame, band_hz: tuple[float, float], lengths: Lengths) -> pd.Series:
    """By event: whether some window within the lags has twice the power of what was recorded before them."""
    rate_hz = 2 * band_hz[1]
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
    return pd.Series(means.max(axis=1) > 2, ratios.index)
