"""The kernels that count beats, and that tell a chest from a machine, from noise and from an empty place."""

import numpy as np
import pytest

from rangevital.dsp.beat_count import count_beats
from rangevital.dsp.breathing_rate import speed_repetition
from rangevital.dsp.detection import quiet_noise_power
from rangevital.dsp.heart_rate import vibration_envelopes
from rangevital.dsp.machines import exact_repetition, fast_share, overtone_db
from rangevital.dsp.movement import find_absence
from rangevital.dsp.offset import wiener_filter

TIME_S = np.arange(1500) / 50
BREATHING = np.sin(np.pi / 2 * TIME_S)


def noise(rng, size):
    return rng.normal(0, size, (1500, 2)) @ [1, 1j]


def pulses(beats_s, width_s=0.04):
    return np.exp(-0.5 * ((TIME_S[:, np.newaxis] - beats_s) / width_s) ** 2).sum(axis=1)


def counted(rng, trace):
    return count_beats(np.gradient(trace + rng.normal(0, 0.02, 1500))[np.newaxis], 50)


@pytest.mark.parametrize("sign", [1, -1])
def test_irregular_beats_are_counted_one_by_one(rng, sign):
    beats_s = np.cumsum(rng.uniform(0.5, 1.15, 60))
    beats_s = beats_s[beats_s < 29.7]
    count = counted(rng, sign * pulses(beats_s))
    np.testing.assert_allclose(np.diff(count.time_s), np.diff(beats_s), atol=0.04)
    assert count.rate_hz == pytest.approx(1 / np.diff(beats_s).mean(), rel=0.005)
    assert count.contrast > 3


def test_a_beats_second_wave_is_not_counted(rng):
    beats_s = np.arange(0.5, 29.6, 1.0)
    assert counted(rng, pulses(beats_s) + 0.6 * pulses(beats_s + 0.3)).rate_hz == pytest.approx(1, abs=0.01)


def test_the_peaks_of_noise_have_no_contrast(rng):
    assert max(counted(rng, 0).contrast for _ in range(5)) < 1.5


def test_a_machine_repeats_exactly_and_a_sinus_rhythm_does_not(rng):
    assert exact_repetition(pulses(0.8 * np.arange(40)), 50) > 0.9
    assert exact_repetition(pulses(np.cumsum(rng.normal(0.8, 0.04, 40))), 50) < 0.4


def test_the_fast_share_is_of_the_moving_power_alone():
    iq = 10 + np.exp(2j * np.pi * 0.3 * TIME_S) + 2 * np.exp(-2j * np.pi * 9 * TIME_S)
    assert fast_share(iq, 50) == pytest.approx(4 / 5)


@pytest.mark.parametrize(("rests_at", "is_absent"), [(0, True), (1j, False)])
def test_an_echo_that_rests_at_the_centre_of_its_ring_has_gone_and_one_on_the_ring_has_not(rng, rests_at, is_absent):
    iq = 3 + np.where(TIME_S < 15, np.exp(9j * TIME_S), rests_at) + noise(rng, 0.01)
    found = find_absence(iq, frame_rate_hz=50)
    assert not found[TIME_S < 15].any()
    assert (found[TIME_S > 17] == is_absent).all()


def test_the_wiener_filter_keeps_a_ring_and_its_offset_and_halves_the_noise(rng):
    ring = 3 + np.exp(3j * BREATHING)
    noisy = ring + noise(rng, 0.5)
    assert np.linalg.norm(wiener_filter(noisy[np.newaxis], 50)[0] - ring) < 0.5 * np.linalg.norm(noisy - ring)


def test_the_noise_is_measured_beside_a_movement(rng):
    iq = noise(rng, 0.1) + (TIME_S < 6) * noise(rng, 10)
    assert quiet_noise_power(iq) == pytest.approx(0.02, rel=0.4)


def test_the_speed_repeats_with_the_whole_breath_and_not_with_its_harmonic_or_in_sway(rng):
    """The second harmonic has 1.4 times the fundamental's speed, so half a breath correlates by a third."""
    breath = np.sin(2 * np.pi * TIME_S / 10) + 0.7 * np.sin(2 * np.pi * TIME_S / 5)
    lags_s, repetition = speed_repetition(breath + 0.2 * TIME_S, 50)
    np.testing.assert_allclose(np.interp([5, 10], lags_s, repetition), [1 / 3, 1], atol=0.12)
    assert speed_repetition(np.cumsum(rng.normal(size=1500)), 50)[1][lags_s > 1.5].max() < 0.5


def test_a_pulse_has_overtones_and_a_hum_has_none(rng):
    """A Gaussian of 40 ms at 1.2 Hz has, in its speed, harmonics of 1.75 and 2.09 times the fundamental."""
    rates_hz = np.array([1.2, 3.0])
    beating = pulses(np.arange(0.3, 30, 1 / 1.2))
    assert overtone_db(beating, rates_hz, 50)[0] == pytest.approx(10 * np.log10(1.75**2 + 2.09**2), abs=0.3)
    assert overtone_db(np.sin(2.4 * np.pi * TIME_S) + rng.normal(0, 0.01, 1500), rates_hz, 50)[0] < -30


def test_phase_slips_in_a_trace_do_not_drown_the_valves_vibration(rng):
    vibration = pulses(np.arange(0.3, 30, 0.8)) * np.sin(2 * np.pi * 15 * TIME_S)
    trace = 0.05 * vibration + rng.normal(0, 0.01, 1500)
    slips = 2 * np.pi * np.cumsum(rng.random(1500) < 0.015)
    clean, slipping = (vibration_envelopes(each[np.newaxis], 50)[1] for each in (trace, trace + slips))
    assert np.corrcoef(clean, slipping)[0, 1] > 0.7
