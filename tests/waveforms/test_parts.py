"""The correlator's parts, each against a closed form or a hand-worked case."""

import numpy as np
import pandas as pd
import pytest
from synthetic import layers, network

from relocate.config import Correlate
from relocate.waveforms import synthetic
from relocate.waveforms.bands import bands_of, has_signal
from relocate.waveforms.consistency import closure, polarities
from relocate.waveforms.correlation import correlate
from relocate.waveforms.defects import fault_of, mended
from relocate.waveforms.errors import ErrorLaw
from relocate.waveforms.families import families_of
from relocate.waveforms.sensors import by_preference, with_sensors
from relocate.waveforms.windows import Lengths, between, cut_windows, filtered_at


@pytest.mark.parametrize(
    ("wave", "s_minus_p_s", "given", "wanted"),
    [
        ("P", 0.1, {}, (0.07, 0.03)),
        ("S", 0.1, {}, (0.105, 0.045)),
        ("P", 10, {}, (2, 1)),
        ("S", 10, {}, (3, 1.5)),
        ("P", 400, {}, (12, 3)),
        ("S", 1, {"window_s": 4, "max_lag_s": 2}, (4, 2)),
        ("P", 1, {"window_s": 4, "max_lag_s": 2}, (0.4 / 0.85, 0.5)),
    ],
)
def test_the_lengths_of_windows(wave, s_minus_p_s, given, wanted):
    assert list(map(float, Lengths.of(wave, float(s_minus_p_s), Correlate(**given)))) == pytest.approx(wanted)


def test_what_is_used_and_read_around_an_arrival():
    assert [*Lengths(2, 1).used_s, *Lengths(2, 1).read_s] == pytest.approx([-1.3, 2.7, -4.3, 3.7])


def snippets_of(*motions, rate_hz=100.0):
    """Each from 20 s before its arrival to 20 s after."""
    times_s = np.arange(-20, 20, 1 / rate_hz)
    rows = [{"event": event, "samples": motion(times_s)} for event, motion in enumerate(motions)]
    return pd.DataFrame(rows).assign(start_s=980.0, arrival_s=1000.0, rate_hz=rate_hz, component="Z")


def test_the_samples_between_two_times():
    ramp = snippets_of(lambda times_s: times_s, rate_hz=4.0)
    assert between(ramp, -0.6, 0.3)[0].tolist() == [-0.75, -0.5, -0.25, 0, 0.25]
    assert [np.isnan(between(ramp, first, first + 1)[0]).all() for first in (-20.1, -20, 18.75, 19)] == [1, 0, 0, 1]


@pytest.mark.parametrize("rate_hz", [40.0, 100.0])
@pytest.mark.parametrize(("hertz", "response"), [(4, 1), (8, -0.5 - 0.5j), (2, -0.5 + 0.5j)])
def test_the_filter_is_butterworths_of_three_poles(rate_hz, hertz, response):
    """It passes the band's geometric middle unchanged, and turns its corners by 135° at half the power."""
    tone = snippets_of(lambda times_s: 1000 + np.cos(2 * np.pi * hertz * times_s), rate_hz=rate_hz)
    times_s = np.linspace(-5, 5, 333)
    wanted = (response * np.exp(2j * np.pi * hertz * times_s)).real
    assert filtered_at(tone, (2, 8), times_s)[0] == pytest.approx(wanted, abs=0.01)


def test_a_window_starts_before_its_arrival_and_has_room_for_the_lags():
    found = cut_windows(snippets_of(lambda times_s: np.sin(2 * np.pi * 4 * times_s)), (2, 8), Lengths(4, 1))
    assert (found.motion.shape, found.reach, found.rate_hz) == ((1, 1, 240), 40, 40)
    assert found.motion[0, 0] == pytest.approx(np.sin(2 * np.pi * 4 * (np.arange(240) / 40 - 1.6)), abs=0.02)


def wavelet(late):
    """A Gaussian pulse on a carrier of 0.6 radians a sample, whose autocorrelation is `exp(-t² / 400) cos(0.6 t)`."""
    at = np.arange(200) - 100 - late
    return np.exp(-(at**2) / 200) * np.cos(0.6 * at)


def test_the_peaks_of_a_known_autocorrelation():
    windows = np.array([[wavelet(0), wavelet(5)], [7 * wavelet(3.3), 0 * wavelet(0)], [0 * wavelet(0), -wavelet(3)]])
    peaks = correlate(windows, 30, np.array([[0, 1], [1, 0], [0, 2], [1, 2]]))
    assert peaks.lag[[0, 1, 2], [0, 0, 1]] == pytest.approx([3.3, -3.3, -2], abs=0.01)
    assert peaks.cc == pytest.approx(np.array([[1, 0.935], [1, 0.935], [0.935, 1], [0, 0]]), abs=0.003)
    assert [peaks.rival[0, 0], peaks.frequency[0, 0]] == pytest.approx([0.76, 0.604], abs=0.01)


@pytest.mark.parametrize("late", [-9, 9])
def test_a_better_fit_beyond_the_lags_is_a_rival(late):
    peaks = correlate(np.array([[wavelet(0)], [wavelet(late)]]), 8, np.array([[0, 1]]))
    assert peaks.rival[0, 0] == pytest.approx(np.cos(0.6), abs=0.01)


def test_a_peak_is_that_of_the_cosine_through_its_samples():
    """A tone of 1.2 radians a sample, of which the second is 0.4 samples late."""
    windows = np.cos(1.2 * (np.arange(2006) - np.array([0, 0.4])[:, None, None]))
    peaks = correlate(windows, 3, np.array([[0, 1]]))
    assert [peaks.cc[0, 0], peaks.lag[0, 0], peaks.frequency[0, 0]] == pytest.approx([1, 0.4, 1.2], abs=0.002)


def test_a_weak_component_counts_and_a_missing_one_does_not():
    windows = np.array([[wavelet(0), 0.2 * wavelet(0)], [wavelet(0), -0.2 * wavelet(0)], [wavelet(0), 0 * wavelet(0)]])
    peaks = correlate(windows, 30, np.array([[0, 1], [0, 2], [2, 0]]))
    assert peaks.cc[:, 0] == pytest.approx([0.96 / 1.04, 1, 1], abs=0.001)


SWELL = np.sin(0.37 * np.arange(200.0))


@pytest.mark.parametrize(
    ("samples", "fault"),
    [
        (SWELL, ""),
        (SWELL + 50, ""),
        (np.rint(100 * SWELL), ""),
        (SWELL[:0], "a gap"),
        (np.append(SWELL, np.nan), "a gap"),
        (0 * SWELL + 3, "a dead channel"),
        (50 + SWELL.clip(-0.9, 0.9), "a clipped channel"),
        (np.append(SWELL, [-2, 2, 2, 2, 2]), "a clipped channel"),
        (np.append(SWELL, [-2, 2, 2, 2]), ""),
    ],
)
def test_faults_of_a_record(samples, fault):
    assert fault_of(samples) == fault


@pytest.mark.parametrize("length", [1, 2, 3])
def test_a_spike_is_bridged_by_a_straight_line(length):
    ramp = np.arange(100.0)
    spiked = ramp.copy()
    spiked[[*range(1, 1 + length), *range(50, 50 + length), *range(99 - length, 99)]] += 10
    samples, spikes = mended(spiked)
    assert (samples.tolist(), spikes) == (ramp.tolist(), 3)


@pytest.mark.parametrize(
    "change", [{50: 3}, {50: 10, 60: 8}, dict.fromkeys(range(50, 100), 10), dict.fromkeys(range(50, 54), 10)]
)
def test_what_is_too_small_too_long_or_not_alone_is_no_spike(change):
    samples = np.arange(100.0)
    samples[list(change)] += list(change.values())
    assert np.array_equal(mended(samples)[0], samples)


@pytest.mark.parametrize(("rest", "spikes"), [(9, 1), (13, 0)])
def test_a_spike_comes_back_to_where_it_left(rest, spikes):
    """Within a third of its smaller flank."""
    samples = np.append(np.zeros(50), [40, *[rest] * 50]) + 0.01 * SWELL[:101]
    assert mended(samples)[1] == spikes


@pytest.mark.parametrize(
    ("value", "length", "lost"), [(0, 9, True), (5.5, 9, True), (5.5, 3, False), (6, 9, False), (4, 9, False)]
)
def test_a_long_run_of_one_value_is_a_dropout_unless_it_is_the_extreme(value, length, lost):
    samples = (5 + SWELL).clip(4, 6)
    samples[40 : 40 + length] = value
    assert np.flatnonzero(np.isnan(mended(samples)[0])).tolist() == list(range(40, 40 + length)) * lost


def tones(*hertz, noise=0.01, seed=0):
    random = np.random.default_rng(seed)
    return lambda times_s: (
        random.normal(0, noise, len(times_s)) + (times_s > 0) * sum(np.sin(2 * np.pi * own * times_s) for own in hertz)
    )


def test_the_band_holds_the_signal_and_keeps_within_what_can_be_sampled():
    def bands(*hertz, **given):
        return np.array(bands_of(snippets_of(*[tones(*hertz)] * 9), Lengths(4, 1), Correlate(**given)))

    assert bands(3, 20) == pytest.approx(np.array([[3, 20]] * len(bands(3, 20))), abs=0.6)
    assert bands(2, 30)[0] == pytest.approx([40 / 3, 40])
    assert bands(2, 30)[-1] == pytest.approx([2, 30], abs=0.8)
    assert bands(5, band_hz=(1, 10)).tolist() == [[1, 10]]
    assert bands(5, band_hz=(30, 60)).tolist() == [[20, 40]]


@pytest.mark.parametrize("late", [0, 3], ids=["whole records", "some start late"])
def test_the_band_avoids_a_hum_that_was_there_before(late):
    def motion(times_s):
        return tones(4, 12)(times_s) + 5 * np.sin(2 * np.pi * 30 * times_s)

    snippets = snippets_of(*[motion] * 2, *[lambda times_s: np.where(times_s > -2, motion(times_s), np.nan)] * late)
    assert bands_of(snippets, Lengths(4, 1), Correlate())[0] == pytest.approx((4, 12), abs=0.7)


def test_every_event_counts_alike_for_the_band_whatever_its_size():
    snippets = snippets_of(tones(4, 12), lambda times_s: 1e4 * tones(12, 30)(times_s))
    assert bands_of(snippets, Lengths(4, 1), Correlate())[0] == pytest.approx((4, 30), abs=0.7)


def test_the_band_has_no_period_too_long_for_the_window():
    assert bands_of(snippets_of(tones(0.2, noise=0)), Lengths(4, 1), Correlate())[-1][0] == pytest.approx(
        1.5 / 4, abs=0.07
    )


def test_without_any_signal_the_band_lies_where_the_noise_is_least():
    random = np.random.default_rng(0)

    def hum(times_s):
        noise = np.fft.rfft(random.normal(size=len(times_s)))
        noise[5 * 40 : 20 * 40] *= 0.01
        return np.fft.irfft(noise)

    ((low_hz, high_hz),) = bands_of(snippets_of(*[hum] * 100), Lengths(4, 1), Correlate())
    assert 5 < low_hz < 7 and 15 < high_hz < 21


@pytest.mark.parametrize(
    ("start_s", "gain", "wanted"), [(0, 1.6, True), (0, 1.3, False), (2.5, 2.5, True), (4.5, 9, False), (-9, 9, False)]
)
def test_a_signal_has_twice_the_power_of_what_precedes_the_window(start_s, gain, wanted):
    louder = snippets_of(lambda times_s: 30 * np.sin(2 * np.pi * 4.3 * times_s) * np.where(times_s > start_s, gain, 1))
    assert has_signal(louder, (2, 8), Lengths(4, 1)).tolist() == [wanted]


@pytest.mark.parametrize(("power", "wanted"), [(3.6, True), (2.6, False)])
def test_a_burst_is_averaged_over_half_a_window(power, wanted):
    def motion(times_s):
        return np.sin(2 * np.pi * 4.3 * times_s) * np.where(np.abs(times_s - 1) < 0.5, np.sqrt(power), 1)

    assert has_signal(snippets_of(motion), (2, 8), Lengths(4, 1)).tolist() == [wanted]


def test_a_record_that_starts_late_has_no_silence_before_it():
    late = snippets_of(lambda times_s: np.where(times_s > -3, np.sin(2 * np.pi * 4.3 * times_s), np.nan))
    assert has_signal(late, (2, 8), Lengths(4, 1)).tolist() == [False]


@pytest.mark.parametrize(
    ("turned", "found"), [(range(7, 12), True), (range(4), True), (range(16, 20), True), (range(7, 10), False)]
)
def test_a_reversal_needs_four_events_among_twenty(turned, found):
    pairs, true = np.column_stack(np.triu_indices(20, 1)), np.where(np.isin(range(20), turned), -1, 1)
    signs = polarities(pairs, 0.2 * true[pairs].prod(axis=1), 20)
    assert (signs * signs[13]).tolist() == (true.tolist() if found else [1] * 20)


def test_a_triple_closes_by_the_cosine_of_its_sum():
    found = closure(np.array([[0, 1], [1, 2], [0, 2], [2, 3]]), np.array([0.3, 0.5, 0.7, 9]), 0.3, 4)
    assert found == pytest.approx([0.5, 0.5, 0.5, np.nan], nan_ok=True)


def test_errors_grow_with_separation():
    assert ErrorLaw(2, 0.002, 0.006).error_s(0.0015, 2, np.array([False, True])) == pytest.approx(
        [0.005, 0.01237], abs=1e-5
    )
    assert ErrorLaw().error_s(0.003, np.array([0, 1e3, 1e3]), np.array([0, 0, 1])) == pytest.approx(
        [0.003, 0.02 / 5.8e-3, 0.02 / 3.35e-3], rel=0.02
    )


def test_a_chain_of_alike_pairs_is_a_family():
    pairs = [("a", "b", 0.96, 3), ("b", "c", 0.95, 3), ("c", "d", 0.94, 3), ("d", "e", 0.99, 2), ("e", "f", 0.99, 4)]
    rows = [(first, second, cc, station) for first, second, cc, count in pairs for station in range(count)]
    differences = pd.DataFrame(rows, columns=["event_id_1", "event_id_2", "cc", "station"])
    found = families_of(differences, pd.DataFrame({"event_id": list("abcdef"), "time": [5, 1, 3, 0, 2, 4]}))
    assert found[["event_id", "family_id", "n_events"]].values.tolist() == [
        *([event, "fb", 3] for event in "bca"),
        *([event, "fe", 2] for event in "ef"),
    ]


def test_seismometers_and_the_longest_running_come_first():
    sensors = {
        ("HNZ", ""): range(6),
        ("EHZ", ""): range(2),
        ("HHZ", ""): range(1, 4),
        ("BHZ", "10"): [3],
        ("BHZ", "20"): [5],
    }
    rows = [(channel, location, event) for (channel, location), events in sensors.items() for event in events]
    found = by_preference(with_sensors(pd.DataFrame(rows, columns=["channel", "location", "event"])))
    assert [" ".join(own.channel + own.location) for own in found] == [
        *("HHZ HHZ HHZ", "EHZ EHZ", "BHZ10", "BHZ20", " ".join(["HNZ"] * 6)),
        "EHZ HHZ HHZ HHZ BHZ20",
    ]


def test_synthetic_records_have_p_on_the_vertical_and_s_on_the_horizontals():
    """The station lies 40 km away and 30 km above."""
    truth = pd.DataFrame({"latitude": [0.0] * 2, "longitude": 0.0, "depth_km": [29.0, 29.01]})
    stations, model = network(0, 0, [40 * 6371 / 6378.137], [90], 1000), layers([0], [5.0], 2)
    assert synthetic.arrival_times_s(truth, stations, model)[0, 0] == pytest.approx([10, 20], abs=0.003)
    _, _, start_s, motion = next(synthetic.records(truth, stations, model, 0))
    times_s = start_s + np.arange(motion.shape[1]) / 100
    assert 3 < start_s < 4 and times_s[-1] == pytest.approx(27, abs=0.02)
    quiet, p, late, s = (motion[:, (times_s > at) & (times_s < at + 1)].std(axis=1) for at in (8.99, 10, 14, 20))
    assert [*quiet, *late] == pytest.approx([400] * 6, rel=0.2)
    assert [*p, *s] == pytest.approx([3000, 1250, 1250, 2100, 6000, 6000], rel=0.4)
