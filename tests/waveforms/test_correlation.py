"""Differential times from waveforms: known shifts and faulty channels."""

import numpy as np
import pandas as pd
import pytest

from relocate.config import Correlate
from relocate.waveforms.consistency import closure, polarities
from relocate.waveforms.correlation import Peaks
from relocate.waveforms.defects import mended
from relocate.waveforms.measurement import _judged, measure
from relocate.waveforms.windows import Lengths

EVENTS = 12
PAIRS = np.column_stack(np.triu_indices(EVENTS, 1))


def snippets_of(scale=1.0, noise=0.3, spoil=lambda event, samples: samples, events=EVENTS):
    """One wavelet at two rates that start between samples, every 100 s. `scale` multiplies every time."""
    random = np.random.default_rng(1)
    hertz, tones = random.uniform(3, 14, 30), random.normal(size=(3, 30, 2)) @ [1, 1j]
    rows = []
    for event in range(events):
        rate_hz = 100 if event % 2 else 50
        times_s = np.arange(-5 - random.uniform(), 5, 1 / rate_hz)
        since_s = times_s.clip(min=0)
        motion = (
            (tones @ np.exp(2j * np.pi * hertz[:, None] * since_s)).real * np.exp(-2 * since_s) * np.tanh(20 * since_s)
        )
        for channel, samples in zip(("HHZ", "HHN", "HHE"), motion + random.normal(0, noise, motion.shape), strict=True):
            times = {"start_s": scale * (100 * event + times_s[0]), "rate_hz": rate_hz / scale}
            rows.append({"event": event, "location": "", "channel": channel, "samples": spoil(event, samples), **times})
    return pd.DataFrame(rows)


def measured(snippets, scale=1.0, picked=True):
    """From poor picks: the differences with their misses, and the counts."""
    count = snippets.event.max() + 1
    arrival_s = scale * (100.0 * np.arange(count) + np.random.default_rng(2).normal(0, 0.05, count))
    arrivals = pd.DataFrame({"arrival_s": arrival_s, "s_minus_p_s": 2 * scale, "picked": picked})
    pairs = np.column_stack(np.triu_indices(count, 1))
    found = measure("P", arrivals, snippets, pairs, Correlate())
    assert sum(number for (counted, _), number in found.counts.items() if counted == "pairs") == len(pairs)
    table = pd.concat(found.differences)
    miss_s = table.arrival_time_difference_s - 100 * scale * (table["first"] - table.second)
    return table.assign(miss_s=miss_s), found.counts


def recorded(scale=1.0, **options):
    return measured(snippets_of(scale, **options), scale)


def changed(snippets, chosen, change):
    samples = [change(own) if is_chosen else own for own, is_chosen in zip(snippets.samples, chosen, strict=True)]
    return snippets.assign(samples=samples)


@pytest.mark.parametrize("scale", [0.002, 1, 3])
def test_shifts_are_found_to_a_fraction_of_a_sample_at_any_scale(scale):
    table, _ = recorded(scale)
    assert len(table) == len(PAIRS)
    assert table.miss_s.abs().max() < 0.001 * scale


@pytest.mark.parametrize("noise", [0.5, 2])
def test_the_stated_error_is_true(noise):
    table, _ = recorded(noise=noise)
    assert 0.4 < (table.miss_s / table.error_s).std() < 1.6


def test_faulty_channels_are_counted_and_a_reversed_one_is_turned():
    def spoil(event, samples):
        faults = {0: 0 * samples, 1: samples.clip(-1, 1), 2: np.where(np.arange(len(samples)) % 40, samples, np.nan)}
        return faults.get(event, -samples if event > 7 else samples)

    table, counts = recorded(spoil=spoil)
    assert [counts["windows", name] for name in ("a dead channel", "a clipped channel", "a gap")] == [3, 3, 3]
    assert (len(table), counts["measured pairs", "reversed polarity"], counts["pairs", "no usable waveform"]) == (
        36,
        20,
        30,
    )
    assert table.miss_s.abs().max() < 0.001


def test_a_vertical_that_is_reversed_for_a_while_keeps_its_times():
    snippets = snippets_of(events=30)
    table, counts = measured(
        changed(snippets, snippets.event.between(9, 22) & (snippets.channel == "HHZ"), np.negative)
    )
    assert (len(table), counts["measured pairs", "reversed polarity"]) == (435, 14 * 16)
    assert table.cc.min() > 0.9


def test_single_events_that_look_reversed_are_neither_turned_nor_measured_half_a_cycle_off():
    table, counts = recorded(spoil=lambda event, samples: -samples if event in (3, 8) else samples)
    assert (len(table), counts["measured pairs", "reversed polarity"]) == (45 + 1, 0)
    assert table.miss_s.abs().max() < 0.001


def test_two_reversed_periods_are_found_among_pairs_that_look_reversed_by_chance():
    random = np.random.default_rng(0)
    pairs = np.unique(np.sort(random.integers(0, 400, (1500, 2))), axis=0)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    true = np.repeat([1, -1, 1, -1, 1], [50, 30, 120, 150, 50])
    by_chance = random.choice([1, -1], 400, p=[0.93, 0.07])
    found = polarities(pairs, 0.3 * (true * by_chance)[pairs].prod(axis=1), 400)
    assert np.mean(found * found[0] == true) > 0.98
    assert np.ptp(polarities(pairs, 0.3 * by_chance[pairs].prod(axis=1), 400)) == 0


def with_a_second_sensor(first, **codes):
    """It joins halfway, and is 30 ms late."""
    second = first[first.event >= EVENTS // 2]
    return second.assign(start_s=second.start_s + 0.03, **{name: make(second) for name, make in codes.items()})


SHORT_PERIOD = {"channel": lambda own: "E" + own.channel.str[1:]}
ELSEWHERE = {"location": lambda own: "10"}


@pytest.mark.parametrize("codes", [SHORT_PERIOD, ELSEWHERE], ids=["geophone", "borehole"])
def test_sensors_side_by_side_are_never_mixed_and_the_next_serves_where_one_clips(codes):
    first = snippets_of()
    second = with_a_second_sensor(first, **codes)
    table, _ = measured(pd.concat([changed(first, first.event == 11, lambda own: own.clip(-1, 1)), second]))
    assert table.miss_s[table.error_s < 0.005].abs().max() < 0.001
    assert (table.error_s < 0.005).sum() == 55 + 5


def test_a_change_of_instrument_shows_in_the_error():
    first = snippets_of()
    table, counts = measured(pd.concat([first[first.event < 6], with_a_second_sensor(first, **SHORT_PERIOD)]))
    assert (len(table), counts["measured pairs", "across a change of instrument"]) == (66, 36)
    assert (table.miss_s.abs() < 0.001 + 1.65 * table.error_s).all()
    assert (table.error_s < 0.001).sum() == 30
    quarter_periods_s = table.error_s[table.error_s > 0.001]
    assert quarter_periods_s.between(1 / 14 / 4, 1 / 6 / 4).all()


def test_pairs_without_a_record_are_counted_apart_from_those_with_a_slow_one():
    snippets = snippets_of()
    snippets.loc[snippets.event == 1, "rate_hz"] = 10
    table, counts = measured(snippets[snippets.event != 0])
    assert (len(table), counts["pairs", "not recorded"], counts["pairs", "no usable waveform"]) == (45, 21, 0)
    assert counts["mended windows", "a spike"] == 0


def test_windows_with_spikes_are_counted():
    def spoil(event, samples):
        samples[[30, 90]] += 500 * (event == 3)
        return samples

    assert recorded(spoil=spoil)[1]["mended windows", "a spike"] == 3


def test_pairs_at_unlike_distances_get_windows_of_their_own():
    """A pair has the S-P time of its nearer event, and a group spans an octave of those."""
    arrivals = pd.DataFrame({"arrival_s": 100.0 * np.arange(EVENTS), "picked": True})
    arrivals["s_minus_p_s"] = np.repeat([1, 1.9, 2.5], 4)
    choices = pd.DataFrame(measure("P", arrivals, snippets_of(), PAIRS, Correlate()).choices)
    assert choices[["window_s", "max_lag_s", "n_measured"]].to_numpy() == pytest.approx(
        np.array([[0.7, 0.3, 60], [1.25, 0.625, 6]])
    )


@pytest.mark.parametrize(
    ("cc", "opposite", "rival", "outcome"),
    [
        (0.8, 0.7, 0.67, "measured"),
        (0.69, 0.5, 0.1, "a low coefficient"),
        (0.8, 0.7, 0.69, "a rival peak"),
        (0.8, 0.81, 0.1, "it fits better reversed"),
    ],
)
def test_how_a_peak_is_judged(cc, opposite, rival, outcome):
    peaks = Peaks(np.array([[cc, opposite]]), None, np.array([[rival, 0]]), None)
    assert _judged(peaks, 0.7).tolist() == [outcome]


def test_a_new_location_code_loses_nothing():
    snippets = snippets_of()
    table, _ = measured(snippets.assign(location=np.where(snippets.event < 6, "", "01")))
    assert (table.error_s < 0.001).sum() == 66


@pytest.mark.parametrize(("lost", "kept"), [(1, 66), (3, 66), (5, 36), (40, 36)])
def test_zeros_on_an_offset_are_bridged_or_left_out(lost, kept):
    def spoil(event, samples):
        samples = np.rint(10 * samples) + 20_000
        if event in (1, 5, 7):
            at = int(np.argmax(np.abs(samples - 20_000))) + 20
            samples[at : at + lost] = 0
        return samples

    table, _ = recorded(spoil=spoil)
    assert len(table) == kept
    assert table.miss_s.abs().max() < 0.002


def test_a_quiet_record_of_few_counts_has_no_dropouts_and_no_spikes():
    samples = np.rint(np.random.default_rng(0).normal(0, 1, 3000))
    assert np.array_equal(mended(samples)[0], samples)


def test_the_band_keeps_clear_of_the_microseism():
    def swell(event, samples):
        return samples + 300 * np.sin(event + 2 * np.pi * 0.2 * np.linspace(0, 10.5, len(samples)))

    table, _ = recorded(spoil=swell)
    assert len(table) == 66
    assert table.miss_s.abs().max() < 0.002


def test_a_window_without_a_pick_needs_signal():
    def hum(samples):
        return np.sin(2 * np.pi * np.linspace(0, 60, len(samples)))

    snippets = snippets_of()
    table, counts = measured(changed(snippets, snippets.event > 7, hum), picked=np.arange(EVENTS) < 4)
    assert (len(table), counts["pairs", "no pick and no signal"]) == (28, 38)


def test_a_skipped_cycle_does_not_close():
    times_s = np.random.default_rng(0).normal(size=EVENTS)
    difference_s = times_s[PAIRS[:, 0]] - times_s[PAIRS[:, 1]] + 0.1 * (np.arange(len(PAIRS)) == 7)
    assert np.flatnonzero(closure(PAIRS, difference_s, 0.1, EVENTS) < 0.3).tolist() == [7]


@pytest.mark.parametrize("settings", [Correlate(), Correlate(window_s=10, max_lag_s=5)])
def test_a_p_window_never_reaches_the_s_wave(settings):
    s_minus_p_s = np.geomspace(1e-3, 100, 20)
    assert (Lengths.of("P", s_minus_p_s, settings).used_s[1] < s_minus_p_s).all()
