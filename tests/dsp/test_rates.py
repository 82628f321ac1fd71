"""The band split, MEPA, MUSIC, the breath and beat estimators, and tracking."""

import numpy as np
import pytest
import spectrum

from rangevital import DataError, dsp
from rangevital.dsp.spectrum import STEP_HZ, periodogram, whiten

TIME_S = np.arange(600) / 20
HEART_HZ = np.geomspace(40, 180, 220) / 60


def tone(hz):
    return np.exp(2j * np.pi * hz * TIME_S)


def noise(rng, size):
    return rng.normal(0, size, (600, 2)) @ [1, 1j]


def test_the_band_split_separates_tones_without_delay():
    breath, beat = tone(0.25).real, 0.1 * tone(1.4).real
    for wanted, band in ((breath, (0, 0.7)), (beat, (0.7, 3)), (beat, (0.7, np.inf))):
        kept = dsp.band_pass(breath + beat, *band, frame_rate_hz=20)
        np.testing.assert_allclose(kept[100:-100], wanted[100:-100], atol=0.005)


@pytest.mark.parametrize("count", [600, 6000])
def test_a_periodogram_peaks_at_its_tone_in_short_and_long_windows(count):
    power = periodogram(2 * np.sin(2 * np.pi * 0.5 * np.arange(count) / 20), frame_rate_hz=20, high_hz=3)
    assert power.argmax() * STEP_HZ == pytest.approx(0.5)


def test_whitened_red_noise_has_mean_one_at_both_ends(rng):
    power = periodogram(np.cumsum(rng.normal(size=(300, 600)), axis=1), frame_rate_hz=20, high_hz=10, taper=1)
    ratio = whiten(power, low_hz=0.5, width_hz=0.3).mean(axis=0)
    assert ratio[60:180].mean() == pytest.approx(1, abs=0.15)
    assert ratio[-300:].mean() == pytest.approx(1, abs=0.15)


def test_mepa_focuses_a_smeared_tone_and_keeps_its_rate():
    smeared = tone(1.0) * np.exp(1.2j * np.sin(2 * np.pi * TIME_S / TIME_S[-1]))
    np.testing.assert_allclose(dsp.mepa(smeared), tone(1.0), atol=0.1)


def test_mepa_makes_no_line_out_of_noise(rng):
    power = np.abs(np.fft.fft(dsp.mepa(noise(rng, 1)))) ** 2
    assert power.max() / power.sum() < 0.03


def test_music_agrees_with_the_spectrum_package(rng):
    samples = (tone(2.0) + 0.7 * tone(3.1) + noise(rng, 0.1))[:100]
    theirs = np.asarray(spectrum.pmusic(samples, 20, NSIG=2, NFFT=2000, sampling=20).psd)
    ours = dsp.music_spectrum(samples, np.arange(2000) / 100, frame_rate_hz=20, order=2, length=20)
    for band in (slice(150, 250), slice(260, 360)):
        assert abs(ours[band].argmax() - theirs[band].argmax()) <= 1


def test_music_separates_tones_closer_than_the_fft_can_and_ranks_them_by_power(rng):
    samples = tone(0.25) + 0.7 * tone(0.275) + noise(rng, 0.002)  # The window resolves 0.033 Hz.
    lines_hz, power = dsp.music_lines(samples, 0.1, 0.7, frame_rate_hz=20, order=2)
    np.testing.assert_allclose(lines_hz, [0.25, 0.275], atol=0.002)
    np.testing.assert_allclose(power, [1, 0.49], rtol=0.1)


def test_music_refuses_too_few_samples_and_finds_nothing_in_zeros():
    with pytest.raises(DataError, match="at least"):
        dsp.music_spectrum(tone(1)[:8], np.ones(1), frame_rate_hz=20, order=4, length=10)
    assert not len(dsp.music_lines(np.zeros(600, complex), 0.1, 1, frame_rate_hz=20, order=4)[0])


def test_breathing_is_not_taken_for_its_second_harmonic():
    rates_hz = np.geomspace(0.1, 0.67, 200)
    share = dsp.breathing_share((tone(0.15) + 0.75 * tone(0.3)).real[None], rates_hz, frame_rate_hz=20)
    assert rates_hz[share.argmax()] == pytest.approx(0.15, abs=0.01)


def test_counting_gives_the_mean_rate_when_the_deep_breaths_are_the_slow_ones():
    cycles = 0.27 * TIME_S + 0.001 * TIME_S**2  # nine in 30 s
    wave = (2 - TIME_S / 25) * np.sin(2 * np.pi * cycles)
    assert dsp.counted_rate_hz(wave, 0.28, frame_rate_hz=20) == pytest.approx(0.3, abs=0.006)


@pytest.mark.parametrize("bpm", [45, 72, 110, 170])
def test_beats_are_found_under_a_stronger_harmonic_of_breathing(rng, bpm):
    beats = np.exp(-0.5 * (((TIME_S * bpm / 60) % 1 - 0.5) * 60 / bpm / 0.06) ** 2)
    phase = (20 * tone(0.31) + 2 * tone(0.93)).real + beats + rng.normal(0, 0.05, 600)
    score = dsp.beat_harmonics(phase[None], HEART_HZ, frame_rate_hz=20, breathing_hz=0.31)
    assert 60 * HEART_HZ[score.argmax()] == pytest.approx(bpm, abs=1)


def test_bursts_of_random_vibration_give_the_heart_rate(rng):
    iq = np.exp(6j * tone(0.25).real) + noise(rng, 0.05) * (0.2 + (TIME_S * 1.3 % 1 < 0.2))
    assert 60 * HEART_HZ[dsp.beat_bursts(iq[None], HEART_HZ, frame_rate_hz=20).argmax()] == pytest.approx(78, abs=1)


def test_a_few_phase_slips_do_not_drown_the_rhythm_of_the_bursts(rng):
    time_s, found = np.arange(30 * 40) / 40, 0
    for rate_bpm in rng.uniform(50, 130, 40):
        since_s = time_s % (60 / rate_bpm)
        motion = 0.01 * rng.normal(size=len(time_s)) + 0.025 * np.sin(90 * since_s) * (since_s < 0.15)
        motion += np.pi * (time_s > rng.uniform(0, 30, (6, 1))).sum(axis=0)
        found += abs(60 * HEART_HZ[dsp.beat_bursts(motion[None], HEART_HZ, frame_rate_hz=40).argmax()] - rate_bpm) < 3
    assert found >= 26


def peaks(places, height=6):
    return height * np.exp(-0.5 * ((np.arange(220) - np.array(places)[:, None]) / 2) ** 2)


def test_the_track_passes_over_one_odd_window_but_follows_a_lasting_change():
    places = [50] * 5 + [150] + [50] * 5 + [120] * 8
    chance = dsp.track_rate(peaks(places), HEART_HZ, step_s=5, wander=0.014)
    np.testing.assert_allclose(chance.sum(axis=1), 1)
    np.testing.assert_allclose(chance.argmax(axis=1), [50] * 11 + [120] * 8, atol=1)


def test_a_causal_track_ignores_later_windows():
    tracks = [dsp.track_rate(peaks([50, 50, last]), HEART_HZ, step_s=5, wander=0.014, causal=True) for last in (50, 99)]
    np.testing.assert_array_equal(tracks[0][:2], tracks[1][:2])
