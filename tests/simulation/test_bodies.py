"""Bodies, hearts and breaths of the scenes that are joined from parts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import rangevital as rv
from rangevital.simulation import anatomy, movement
from rangevital.simulation.hearts import Heart, beat
from rangevital.simulation.lungs import Lungs, breathe
from rangevital.simulation.radars import RADARS, local_range_profiles, range_profiles

TIME_S = np.arange(12_000) / 100
STILL = np.zeros(len(TIME_S))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def truth_of(scene, seed=0, **options):
    return rv.simulate("x4m03", scene, seed=seed, **options).truth


@pytest.mark.parametrize("rate_bpm", [30, 75, 230])
@pytest.mark.parametrize("is_sharp", [True, False])
def test_the_skin_shows_one_pulse_of_the_given_height_for_each_beat(rng, rate_bpm, is_sharp):
    heart_m, beats_s = beat(rng, TIME_S, Heart(rate_bpm, 0.3e-3, is_sharp=is_sharp), STILL)
    peaks, _ = signal.find_peaks(heart_m, prominence=0.1e-3)
    assert len(peaks) == pytest.approx(np.sum((beats_s > 0) & (beats_s < 120)), abs=1)
    assert len(peaks) == pytest.approx(2 * rate_bpm, rel=0.04)
    assert np.median(heart_m[peaks]) == pytest.approx(0.3e-3, rel=0.1)


def test_a_smooth_pulse_has_its_sigma_and_a_second_wave_its_sign(rng):
    heart = Heart(40, 1.0, "paced", is_sharp=False, width_s=0.1)
    heart_m, _ = beat(rng, TIME_S, heart, STILL)
    widths = signal.peak_widths(heart_m, signal.find_peaks(heart_m, height=0.3)[0])[0]
    assert np.median(widths) / 100 == pytest.approx(0.2355, rel=0.03)
    assert beat(rng, TIME_S, replace(heart, second_wave_share=-0.5), STILL)[0].min() < -0.2


@pytest.mark.parametrize(("rhythm", "cycle"), [("bigeminy", 2), ("trigeminy", 3)])
def test_every_second_or_third_beat_is_early_and_the_count_stays(rng, rhythm, cycle):
    intervals_s = np.diff(beat(rng, TIME_S, Heart(60, 1.0, rhythm), STILL)[1])
    assert set(np.diff(np.flatnonzero(intervals_s < 0.85))) == {cycle}
    assert intervals_s.mean() == pytest.approx(1, abs=0.03)


def test_a_premature_beat_is_followed_by_a_compensatory_pause(rng):
    intervals_s = np.diff(beat(rng, TIME_S, Heart(60, 1.0, "premature"), STILL)[1])
    early = np.flatnonzero(intervals_s[:-1] < 0.85)
    assert len(early) > 3
    np.testing.assert_allclose(intervals_s[early] + intervals_s[early + 1], 2, rtol=0.1)


def test_fibrillation_is_irregular_without_a_pattern_and_a_paced_heart_is_even():
    intervals_s = np.diff(truth_of("fibrillation", duration_s=300).beats_s)
    assert 0.13 < intervals_s.std() / intervals_s.mean() < 0.33
    assert abs(np.corrcoef(intervals_s[1:], intervals_s[:-1])[0, 1]) < 0.2
    assert np.diff(truth_of("paced").beats_s).std() < 1e-9


def test_in_sinus_arrhythmia_the_heart_quickens_as_the_lungs_fill():
    truth = truth_of("sinus-arrhythmia")
    intervals_s = np.diff(truth.beats_s)
    breathing_m = np.interp(truth.beats_s[:-1] + intervals_s / 2, truth.time_s, truth.breathing_m)
    assert np.corrcoef(intervals_s, breathing_m)[0, 1] < -0.7
    assert intervals_s.max() > 1.2 * intervals_s.min()


def test_a_hidden_pulse_keeps_its_true_rate():
    truth = truth_of("hidden-pulse", heart_bpm=70)
    assert not truth.heart_m.any()
    assert truth.mean_bpm("heart", 0, 120) == pytest.approx(70, rel=0.05)


@pytest.mark.parametrize("rate_bpm", [3.5, 15, 70])
def test_the_chest_shows_each_breath_at_the_given_depth(rng, rate_bpm):
    breaths = breathe(rng, TIME_S, Lungs(rate_bpm, 5e-3, variability=0.03, full_share=0.2))
    peaks, _ = signal.find_peaks(breaths.travel_m, prominence=2e-3)
    assert len(peaks) == pytest.approx(2 * rate_bpm, abs=1, rel=0.03)
    assert np.interp(breaths.peaks_s[2:-3], TIME_S, breaths.travel_m).mean() == pytest.approx(5e-3, rel=0.1)
    assert np.mean((np.diff(breaths.travel_m) == 0) & (breaths.travel_m[1:] > 0)) == pytest.approx(0.2, abs=0.04)


@pytest.mark.parametrize("scene", ["apnoea", "breath-held", "cheyne-stokes"])
def test_the_chest_rests_in_a_pause_which_has_a_heart_rate_only(scene):
    truth = truth_of(scene, duration_s=200)
    first_s, last_s = next(pause for pause in truth.pauses_s if pause[1] > 10)
    first_s = max(first_s, 0)
    assert scene != "breath-held" or first_s == 0
    assert not truth.breathing_m[(truth.time_s > first_s) & (truth.time_s < last_s)].any()
    assert np.isnan(truth.mean_bpm("breathing", first_s, last_s))
    assert np.isfinite(
        [truth.mean_bpm("heart", first_s, last_s), truth.mean_bpm("breathing", last_s, last_s + 9)]
    ).all()


def test_cheyne_stokes_breaths_swell_and_fade(rng):
    time_s = np.arange(3000) / 10
    breaths = breathe(rng, time_s, Lungs(20, 5e-3, "cheyne-stokes"))
    between = (breaths.peaks_s > breaths.pauses_s[1][1]) & (breaths.peaks_s < breaths.pauses_s[2][0])
    depths_m = np.interp(breaths.peaks_s[between], time_s, breaths.travel_m)
    assert max(depths_m[0], depths_m[-1]) < 0.55 * depths_m.max()


@pytest.mark.parametrize("seed", range(3))
def test_partners_are_close_and_one_of_them_pauses(seed):
    first, second = rv.simulate("x4m03", "partner", seed=seed).people
    assert 0.345 < abs(first.mean_range_m(0, 120) - second.mean_range_m(0, 120)) < 0.605
    assert bool(first.pauses_s) != bool(second.pauses_s)


def test_standing_sway_has_its_speed_and_a_power_that_falls_with_the_square_of_frequency():
    truth = truth_of("standing", duration_s=900)
    assert 1e-3 <= np.std(np.diff(truth.trunk_m) * 24) <= 3.1e-3
    frequency_hz, power = signal.welch(truth.trunk_m, 24, nperseg=1024)
    band = (frequency_hz > 0.07) & (frequency_hz < 0.2)  # Inertia steepens it from 0.3 Hz at the earliest.
    assert np.polyfit(np.log(frequency_hz[band]), np.log(power[band]), 1)[0] == pytest.approx(-2, abs=0.3)


@pytest.mark.parametrize(("scene", "top_speed_m_s", "least_m"), [("leaning", 0.06, 0.01), ("receding", 0.012, 0.1)])
def test_a_moving_body_travels_far_within_its_top_speed(scene, top_speed_m_s, least_m):
    for seed in range(5):
        trunk_m = truth_of(scene, seed).trunk_m
        assert np.abs(trunk_m[24:] - trunk_m[:-24]).max() < 1.05 * top_speed_m_s
        assert np.ptp(trunk_m) > least_m


def test_a_lean_moves_the_head_most_and_the_hips_least_and_neither_breathes(rng):
    wave_m = 0.01 * np.sin(TIME_S)
    pose = anatomy.Pose(2.0, 0.0)

    def travel_m(lean_m, breathing_m):
        echoes = anatomy.body_echoes(rng, TIME_S, pose, movement.Movement("", lean_m), breathing_m, STILL)
        return {part.name: np.ptp(echo.range_m) for part, echo in zip(anatomy.PARTS, echoes, strict=True)}

    leaning, breathing = travel_m(wave_m, STILL), travel_m(STILL, wave_m)
    assert (leaning["sternum"], breathing["sternum"]) == pytest.approx((0.02, 0.02), rel=1e-3)
    assert leaning["head"] > 0.03 > 0.005 > leaning["hip"]
    assert max(breathing["head"], breathing["hip"]) < 0.002


def test_twice_the_range_gives_a_quarter_of_the_amplitude(rng):
    away = movement.Movement("", STILL, shift_m=-TIME_S / TIME_S[-1])
    sternum = anatomy.body_echoes(rng, TIME_S, anatomy.Pose(1.0, 0.0), away, STILL, STILL)[0]
    assert abs(sternum.amplitude) * sternum.visible[[0, -1]] == pytest.approx([1, 0.25])


def test_the_echoes_of_a_leaning_body_fade_by_more_than_20_db(rng):
    echoes = anatomy.body_echoes(rng, TIME_S, anatomy.Pose(1.5, 0.0), movement.leaning(rng, TIME_S), STILL, STILL)
    size = np.abs(local_range_profiles(replace(RADARS["cw"], carrier_hz=60e9), echoes, slice(0, len(TIME_S))))
    assert size.min() < 0.1 * size.max()


@pytest.mark.parametrize("radar", ["iwr6843", "x4m03", "cw"])
def test_the_fast_profiles_equal_the_plain_ones(radar):
    made = rv.simulate(radar, "receding+passer+fan", duration_s=8)
    frames = slice(20, 150)
    plain = range_profiles(made.radar, made.echoes, frames)
    np.testing.assert_allclose(local_range_profiles(made.radar, made.echoes, frames), plain, atol=2e-4)


@pytest.mark.parametrize("scene", ["departing", "entering"])
def test_one_who_is_absent_has_no_echo_no_rate_and_no_range(scene):
    made = rv.simulate("cw", scene, range_m=1.5, snr_db=60)
    start_s = np.arange(0, 120, 5.0)
    present, absent = made.truth.is_present(start_s, start_s + 5), made.truth.is_absent(start_s, start_s + 5)
    assert (present[0], absent[-1]) == (scene == "departing",) * 2
    assert 1 <= np.sum(~present & ~absent) <= 2
    change = np.abs(made.recording.iq.values).reshape(len(start_s), -1).std(axis=1)
    assert change[absent].max() < 0.002 < change[present].min()
    np.testing.assert_array_equal(np.isfinite(made.truth.mean_bpm("heart", start_s, start_s + 5)), present)
    range_m = made.truth.mean_range_m(start_s, start_s + 5)
    assert np.isnan(range_m[absent]).all()
    np.testing.assert_allclose(range_m[present], 1.5, atol=0.005)
