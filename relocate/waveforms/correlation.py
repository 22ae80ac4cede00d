"""Cross-correlate many pairs of windows at once, by FFTs in single precision."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy

from relocate.compiled import Array, kernel

_PAIRS_AT_ONCE = 512


class Peaks(NamedTuple):
    """By pair, and then for the same polarity and the opposite one."""

    cc: Array
    #: In samples: how much later the second window's waveform comes.
    lag: Array
    #: The next highest peak; and the frequency of the peak's shape, in radians for each sample.
    rival: Array
    frequency: Array


def correlate(windows: Array, reach: int, pairs: Array) -> Peaks:
    """`windows` are by event, component and sample, and zero for a component that is missing.

    The first event's window, less `reach` samples at each end, slides along the second's. The components that both
    have are summed, and each lag is normalised by its own energy.
    """
    size = windows.shape[2] - 2 * reach
    windows = (windows / (np.abs(windows).max(axis=(1, 2), keepdims=True) + 1e-30)).astype(np.float32)
    length = scipy.fft.next_fast_len(windows.shape[2], real=True)
    templates = np.conj(scipy.fft.rfft(windows[:, :, reach : reach + size], length))
    spectra = scipy.fft.rfft(windows, length)
    running = np.pad(np.cumsum(windows.astype(float) ** 2, axis=2), ((0, 0), (0, 0), (1, 0)))
    energies = (running[:, :, size:] - running[:, :, :-size]).astype(np.float32)
    peaks = np.zeros((len(Peaks._fields), len(pairs), 2), np.float32)
    pairs = np.ascontiguousarray(pairs, np.int64)
    products = np.empty((_PAIRS_AT_ONCE, spectra.shape[2]), np.complex64)
    for start in range(0, len(pairs), _PAIRS_AT_ONCE):
        own = pairs[start : start + _PAIRS_AT_ONCE]
        _multiply(templates, spectra, own, products)
        _find_peaks(scipy.fft.irfft(products[: len(own)], length), energies, own, start, peaks)
    return Peaks(*peaks)


@kernel
def _multiply(templates: Array, spectra: Array, pairs: Array, products: Array) -> None:
    for pair in range(len(pairs)):
        product = products[pair]
        for at in range(len(product)):
            product[at] = 0
        for component in range(spectra.shape[1]):
            first = templates[pairs[pair, 0], component]
            second = spectra[pairs[pair, 1], component]
            for at in range(len(product)):
                product[at] += first[at] * second[at]


@kernel
def _find_peaks(sums: Array, energies: Array, pairs: Array, start: int, peaks: Array) -> None:
    """A cosine through the three highest samples places a peak between them. One at the end of the lags is none."""
    lags = energies.shape[2]
    reach = lags // 2
    curve = np.empty(lags, np.float32)
    for pair in range(len(pairs)):
        first = energies[pairs[pair, 0]]
        second = energies[pairs[pair, 1]]
        own = np.float32(0)
        for at in range(lags):
            curve[at] = 1e-12
        for component in range(len(first)):
            if first[component, reach] > 0 and second[component, reach] > 0:
                own += first[component, reach]
                for at in range(lags):
                    curve[at] += second[component, at]
        if own == 0:
            continue
        for at in range(lags):
            curve[at] = sums[pair, at] / np.sqrt(own * curve[at])
        for side in range(2):
            sign = 1 - 2 * side
            best = 0
            highest = 0.0
            rival = 0.0
            for at in range(1, lags - 1):
                value = sign * curve[at]
                if value > rival and value >= sign * curve[at - 1] and value > sign * curve[at + 1]:
                    if value > highest:
                        rival = highest
                        highest = value
                        best = at
                    else:
                        rival = value
            if best:
                left = sign * curve[best - 1]
                right = sign * curve[best + 1]
                frequency = np.arccos(min(max((left + right) / (2 * highest), -0.99), 1 - 1e-9))
                phase = np.arctan((right - left) / (2 * highest * np.sin(frequency)))
                peaks[0, start + pair, side] = min(highest / np.cos(phase), 1.0)
                peaks[1, start + pair, side] = best - reach + phase / frequency
                peaks[2, start + pair, side] = max(rival, sign * curve[0], sign * curve[lags - 1])
                peaks[3, start + pair, side] = frequency
