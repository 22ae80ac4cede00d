"""What is in a record and is not the ground's motion: gaps, dropouts, spikes and clipping."""

from __future__ import annotations

import numpy as np

from relocate.compiled import Array, kernel, scalar
from relocate.waveforms.outcomes import CLIPPED, DEAD, GAP

#: So many samples at a trace's extreme show clipping, if they outnumber those just below it.
_AT_EXTREME = 5
#: A run of equal samples is a dropout if the record's other samples make it less likely than this.
_BY_CHANCE = 1e-4
#: A spike has at most so many samples. It rises and falls by so many times the largest step of the samples around it.
_SPIKE_SAMPLES = 3
_SPIKE_STEPS = 3.0
_AROUND = 12


def fault_of(samples: Array) -> str:
    """Why these samples cannot be correlated, or an empty text."""
    if not len(samples) or np.isnan(samples).any():
        return GAP
    low = samples.min()
    high = samples.max()
    if low == high:
        return DEAD
    at_extreme = np.count_nonzero(samples == low) + np.count_nonzero(samples == high)
    near_extreme = np.count_nonzero(np.abs(samples - (low + high) / 2) > 0.4 * (high - low)) - at_extreme
    return CLIPPED if at_extreme >= max(_AT_EXTREME, near_extreme / 2) else ""


def mended(samples: Array) -> tuple[Array, int]:
    """With NaN for dropouts and a straight line through spikes; and the number of those."""
    samples = np.array(samples, np.float32)
    _blank_dropouts(samples)
    return samples, _bridge_spikes(samples)


def _blank_dropouts(samples: Array) -> None:
    """Recorders fill lost samples with zeros or with the last value. A run at the extreme is left to show clipping."""
    repeats = samples[1:] == samples[:-1]
    if repeats.all() or not repeats.any():
        return
    starts, ends = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2).T
    # Each run counts once, so that a long dropout does not make itself look likely. A quiet record has many.
    repeating = np.sqrt(len(starts) / (len(starts) + np.count_nonzero(~repeats)))
    unlikely = len(samples) * repeating ** (ends - starts) < _BY_CHANCE
    for start, end in zip(starts[unlikely], ends[unlikely], strict=True):
        if samples[start] == 0 or np.nanmin(samples) < samples[start] < np.nanmax(samples):
            samples[start : end + 1] = np.nan


@kernel
def _bridge_spikes(samples: Array) -> int:
    """A spike that stays level for longer is a short dropout from a large offset."""
    spikes = 0
    for before in range(len(samples) - 2):
        level = before + 1
        while level < len(samples) - 1 and samples[level + 1] == samples[level] != samples[before]:
            level += 1
        for after in range(level + 1, min(level + _SPIKE_SAMPLES + 1, len(samples))):
            if _stands_out(samples, before, after):
                slope = (samples[after] - samples[before]) / (after - before)
                short = after - before - 1 <= _SPIKE_SAMPLES
                for at in range(before + 1, after):
                    samples[at] = samples[before] + slope * (at - before) if short else np.nan
                spikes += short
    return spikes


@scalar
def _stands_out(samples: Array, before: int, after: int) -> bool:
    """Whether the record jumps away after one sample and back before the other, by far more than it moves nearby."""
    rise = samples[before + 1] - samples[before]
    fall = samples[after - 1] - samples[after]
    limit = min(abs(rise), abs(fall)) / _SPIKE_STEPS
    if not abs(samples[after] - samples[before]) < limit * min(after - before, _SPIKE_SAMPLES + 1) / 2:
        return False
    for at in range(max(before - _AROUND, 0), min(after + _AROUND, len(samples) - 1)):
        if not before <= at < after and abs(samples[at + 1] - samples[at]) >= limit:
            return False
    return True
