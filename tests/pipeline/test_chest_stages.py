"""The rules of the stages from the chest's echo to the evidence, each on a signal that needs it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, signal

from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.stages.bands import bands
from rangevital.pipeline.stages.beats import beats
from rangevital.pipeline.stages.breaths import breaths
from rangevital.pipeline.stages.chord import chord
from rangevital.pipeline.stages.ellipse import LatestMovement, ellipse
from rangevital.pipeline.stages.movement import bursts, calm
from rangevital.pipeline.stages.music import music
from rangevital.pipeline.stages.offset import dc
from rangevital.pipeline.stages.offset_checks import check_centre_clear
from rangevital.pipeline.stages.pause import EarlierBreaths, pause
from rangevital.pipeline.stages.phase import doppler, unalias, unwrap
from rangevital.pipeline.stages.spectral_peak import fft


def calibrated(make, iq, target=None, context=None, **parameters):
    return dc(make.echo(iq), target, context or make.context(), LatestMovement(), **parameters)


def method_of(remarks):
    return remarks.details["method"][1].item()


def test_dc_fits_a_circle_to_a_faint_echo_only_if_a_ring_shows_once_the_noise_is_filtered(make):
    ring = 3 + np.exp(1j * make.wave(15, 3))
    noisy = ring + make.noise(0.27)
    barely = make.target(snr_over_threshold=2)
    arc = 3 + np.exp(1j * make.wave(15, 0.8)) + make.noise(0.27)
    assert method_of(calibrated(make, arc, barely)[1]) == "linear"
    filtered, remarks = calibrated(make, noisy, barely)
    assert method_of(remarks) != "linear"
    assert np.abs(filtered.iq[0]).std() < 0.7 * np.abs(noisy - 3).std()
    assert method_of(calibrated(make, noisy, make.target(snr_over_threshold=50))[1]) != "linear"
    assert calibrated(make, ring + make.noise(0.01), barely)[0].true_angle


def test_dc_adds_both_axes_of_a_blurred_cloud_as_signals_that_need_no_centre(make):
    chest, belly = make.wave(15), make.wave(22, 0.75)
    cloud = 3 + np.exp(0.8j) * (chest + 1j * belly) * np.abs(make.wave(3.7)) + make.noise(0.05)
    echo, _ = calibrated(make, cloud)
    assert (len(echo.iq), echo.undistorted) == (3, 1)
    assert abs(np.corrcoef(np.angle(echo.iq[1]), chest)[0, 1]) > 0.8
    assert abs(np.corrcoef(np.angle(echo.iq[2]), belly)[0, 1]) > 0.7


def test_dc_corrects_the_imbalance_of_a_single_bin_from_a_full_ellipse(make):
    rad = make.wave(15, 4)
    iq = 3 + np.cos(rad) + 1.4j * np.sin(rad) + make.noise(0.003)
    echo, _ = calibrated(make, iq, context=make.context(iq.reshape(-1, 1, 1)))
    assert np.std(unwrap(echo).rad[0] - rad) < 0.02
    assert method_of(calibrated(make, iq)[1]) != "ellipse"  # Among several bins, the amplitude changes with range.


@pytest.mark.parametrize(
    ("method", "offset", "swing_rad", "words"),
    [
        ("oc", 3, 3, "short arcs"),
        ("oc", 3, 0.5, ""),
        ("none", 3, 3, "origin"),
        ("none", 0.3, 3, ""),
        ("none", 3, 0.5, ""),
    ],
)
def test_dc_says_when_the_arc_does_not_suit_its_method(make, method, offset, swing_rad, words):
    _, remarks = calibrated(make, offset + np.exp(1j * make.wave(15, swing_rad)) + make.noise(0.005), method=method)
    assert any(words in mismatch for mismatch in remarks.mismatches) == bool(words)


def test_dc_doubts_a_centre_among_the_samples_but_not_that_of_a_thick_ring(make):
    assert "inside the cloud" in calibrated(make, 3 + make.wave(15) + make.noise(0.1), method="ac")[1].mismatches[0]
    remarks = Remarks()
    check_centre_clear(np.exp(1j * make.time_s) + make.noise(0.35), remarks)
    assert remarks.mismatches == []


def test_dc_says_when_a_straight_line_fixes_no_centre(make):
    assert "linearly" in calibrated(make, 3 + 0j + make.wave(15), method="algebraic")[1].notes[0]


def test_ellipse_can_suspend_the_frames_of_a_movement(make):
    iq = 3 + np.exp(1j * (make.wave(15, 0.3) + np.interp(make.time_s, [14, 16], [0, 14]))) + make.noise(0.003)
    echo, _, _ = ellipse(make.echo(iq), make.context(), LatestMovement(), suspend=True)
    assert echo.time.valid[[20, 300, 580]].tolist() == [True, False, True]


def test_chord_doubts_an_echo_without_a_direction(make):
    assert chord(make.echo(make.noise(1)), make.context())[1].mismatches
    assert not chord(make.echo(np.exp(1j * make.wave(15))), make.context())[1].mismatches


def test_doppler_takes_a_steady_speed_out_of_the_phase_but_not_of_the_raw_phase(make):
    phase = unwrap(doppler(make.echo(np.exp(1j * (5 * make.time_s + make.wave(16)))), make.context())[0])
    assert np.ptp(phase.rad) < 10
    assert np.ptp(phase.raw_rad) == pytest.approx(150, abs=1)


def test_unalias_restores_a_swing_that_is_too_fast_for_the_frames(make):
    steps_rad = 4.5 * np.exp(-0.5 * ((make.time_s - 15) / 0.7) ** 2)
    rad = np.cumsum(steps_rad)
    aliased = unwrap(make.echo(np.exp(1j * rad)))
    assert np.abs(aliased.rad[0] - rad).max() > 6
    restored = unalias(aliased, None, None, make.context())
    np.testing.assert_allclose([restored.rad[0], restored.raw_rad], [rad, rad], atol=0.01)

    with_gap = replace(aliased, time=replace(aliased.time, valid=steps_rad < 2))
    assert unalias(with_gap, None, None, make.context()) is None  # Interpolated frames show no speed.


def test_unalias_takes_a_steady_aliased_speed_from_the_travel_in_range(make):
    toward_mm = 5.5 * np.arange(600)
    aliased = unwrap(make.echo(np.exp(4j * np.pi * toward_mm / 12.491)))
    restored = unalias(aliased, None, make.target(track_bins=np.linspace(0, -31, 600)), make.context())
    assert restored.raw_rad[-1] * 12.491 / (4 * np.pi) == pytest.approx(toward_mm[-1], abs=1)
    assert (
        unalias(make.phase(make.wave(15)), None, make.target(track_bins=np.linspace(0, -1, 600)), make.context())
        is None
    )


def thrashing(make, speed_mm_s):
    """Return an irregular motion with this RMS speed."""
    speed = ndimage.gaussian_filter1d(make.rng.normal(size=600), 3)
    return np.cumsum(speed / speed.std() * speed_mm_s / 20)


def test_calm_hides_a_fast_irregular_window_but_not_hard_breathing_or_slow_sway(make):
    assert calm(make.phase(thrashing(make, 30)), make.context())[1].remaining_share == 1
    assert calm(make.phase(make.wave(30, 10)), make.context()) is None
    assert calm(make.phase(thrashing(make, 6)), make.context()) is None


def test_calm_does_not_take_the_noise_of_fast_frames_for_speed(make):
    context = make.context(rate_hz=100.0)
    assert calm(make.phase(make.rng.normal(0, 0.3, 3000) + np.linspace(0, 10, 3000)), context) is None


def test_calm_keeps_the_calm_stretch_if_it_is_long_enough(make):
    def after(moving):
        return calm(make.phase(make.wave(15) + moving * make.wave(50, 8)), make.context())

    phase, movement = after(make.time_s > 18)
    assert (phase.time.first_frame, movement.remaining_share) == (0, 0)
    assert 14 < phase.time.duration_s <= 18
    phase, movement = after((make.time_s > 9.5) & (make.time_s < 21.5))
    assert phase.time.duration_s == 30
    assert 0.4 <= movement.remaining_share < 0.7


def test_calm_does_not_take_breathing_beside_a_held_breath_for_movement(make):
    rad = make.wave(16, 4) * (make.time_s > 15) + make.wave(70, 0.03)
    assert calm(make.phase(rad), make.context()) is None


def test_bursts_turns_a_jerk_down_and_reports_it(make):
    phase, movement = bursts(make.phase(make.wave(15) + np.interp(make.time_s, [14, 15], [0, 40])), make.context())
    assert np.ptp(phase.rad) < 10
    assert 0.02 < movement.share < 0.2


def paused(make, rad, *, target=None, earlier=(), true_angle=True):
    phase = make.phase(rad, true_angle=true_angle)
    breath, remarks = pause(phase, target, Remarks(mismatches=list(earlier)), make.context(), EarlierBreaths())
    return breath.is_held, " ".join(remarks.mismatches)


def test_a_pulse_alone_is_a_pause_unless_something_is_in_doubt(make):
    pulse = make.wave(70, 0.1)
    assert paused(make, pulse) == (True, "")
    assert paused(make, pulse + make.wave(15, 0.5)) == (False, "")
    assert paused(make, pulse + make.wave(5.5, 0.3)) == (True, "")  # The trunk wanders.
    assert paused(make, pulse, earlier=["a doubt"]) == (False, "")
    assert paused(make, make.rng.normal(0, 1.5, 600)) == (False, "")  # a slipping phase
    assert paused(make, make.wave(15), target=make.target(is_motionless=True)) == (True, "")


@pytest.mark.parametrize(("band_bpm", "bpm"), [((20, 40), 12), ((6, 15), 30)])
def test_a_narrow_band_makes_no_pause(make, band_bpm, bpm):
    make.rates_hz["breathing"] = np.geomspace(*band_bpm) / 60
    assert paused(make, make.wave(bpm, 0.4) + make.wave(70, 0.05)) == (False, "")


@pytest.mark.parametrize(
    ("size", "true_angle", "words"),
    [(1.0, True, ""), (5e-4, True, "less than any"), (1e-7, False, "rounding")],
)
def test_a_rhythm_that_no_heart_makes_is_no_pause(make, size, true_angle, words):
    is_held, doubts = paused(make, make.wave(60, size), true_angle=true_angle)
    assert not is_held
    assert words in doubts


def test_pause_judges_no_size_without_a_true_angle(make):
    assert paused(make, make.wave(60, 5e-4) + make.wave(120, 3e-4), true_angle=False) == (True, "")


def test_breaths_gives_no_evidence_for_sway_below_the_band(make):
    assert breaths(make.phase(make.wave(5)), None, make.context()).log_odds[:5].max() < 0
    assert breaths(make.phase(make.wave(6.2)), None, make.context()).log_odds[:5].max() > 5


def test_breaths_lets_one_clear_signal_outweigh_muddled_ones(make):
    evidence = breaths(make.phase([*(thrashing(make, 5) for _ in range(5)), make.wave(15)]), None, make.context())
    assert 60 * evidence.best_hz == pytest.approx(15, abs=0.3)
    assert evidence.log_odds.max() > 0.8 * breaths(make.phase(make.wave(15)), None, make.context()).log_odds.max()


def test_breaths_counts_a_changing_rate(make):
    """Twenty seconds at 14 and ten at 18."""
    cycles = np.cumsum(np.where(make.time_s < 20, 14, 18)) / 1200
    evidence = breaths(make.phase(np.sin(2 * np.pi * cycles)), None, make.context())
    assert 60 * evidence.best_hz == pytest.approx(15.3, abs=0.4)


def test_breaths_repeat_and_flutter_does_not(make):
    for rad, repeats in [(make.wave(15), True), (thrashing(make, 5), False)]:
        evidence = breaths(make.phase(rad), None, make.context())
        assert (evidence.periodicity_log_odds[evidence.log_odds.argmax()] > 2) == repeats


def test_beats_finds_no_pulse_in_the_rounding_of_noiseless_breathing(make):
    for bpm in (12, 15, 20):
        phase = make.phase(make.wave(bpm).astype(np.float32).astype(float))
        evidence, _, _ = beats(phase, make.evidence("breathing", bpm), None, None, make.context())
        assert evidence.log_odds.max() < 3


def test_beats_finds_a_pulse_that_shows_only_as_vibration(make):
    time_s = np.arange(1800) / 60
    vibration = np.cos(np.pi * 1.2 * time_s) ** 20 * make.rng.normal(0, 0.03, 1800)
    phase = make.phase(vibration + make.rng.normal(0, 0.005, 1800))
    phase = replace(phase, time=make.time(1800, rate_hz=60.0))
    evidence, _, _ = beats(phase, None, None, None, make.context(rate_hz=60.0))
    assert 60 * evidence.best_hz == pytest.approx(72, abs=1.5)
    assert evidence.log_odds.max() > 4


def test_fft_does_not_take_the_ringing_of_its_filter_for_breathing(make):
    def log_odds(rad):
        return fft(bands(make.phase(rad), make.context()), make.context())[0].log_odds.max()

    assert log_odds(make.wave(15)) > 5
    assert log_odds(1.0 * (make.time_s > 15)) < 0


def test_fft_judges_a_pulse_without_the_breathing_that_dwarfs_it(make):
    phase = make.phase(make.wave(15, 3) + make.wave(72, 0.05))
    assert fft(bands(phase, make.context()), make.context())[1].log_odds.max() > 3


def test_music_takes_neither_half_the_breathing_rate_nor_its_harmonic_for_the_pulse(make):
    rad = make.wave(17) + make.wave(68, 0.05) + make.wave(95, 0.02) + make.rng.normal(0, 1e-4, 600)
    breathing, heart, _ = music(bands(make.phase(rad), make.context()), make.context())
    assert np.interp(8.5 / 60, make.rates_hz["breathing"], breathing.log_odds) < 0
    assert 60 * heart.best_hz == pytest.approx(95, abs=1.5)


def test_beats_gives_less_to_a_harmonic_of_the_known_breathing(make):
    phase = make.phase(make.wave(18) + make.wave(54, 0.1) + make.rng.normal(0, 0.01, 600))
    known, unknown = (
        beats(phase, seen, None, None, make.context())[0] for seen in (make.evidence("breathing", 18), None)
    )
    at_harmonic = np.searchsorted(make.rates_hz["heart"], 54 / 60)
    assert known.log_odds[at_harmonic] < unknown.log_odds[at_harmonic] - 1


def test_beats_trusts_the_first_signal_more_than_any_other(make):
    pulse, *others = make.rng.normal(0, 0.02, (6, 600))
    pulse += make.wave(72, 0.03)
    first, last = (
        beats(make.phase(rad), None, None, None, make.context())[0] for rad in ([pulse, *others], [*others, pulse])
    )
    assert first.log_odds.max() > last.log_odds.max() + 0.5


def test_calm_takes_no_noise_within_one_turn_for_a_fast_body(make):
    assert calm(make.phase(make.rng.normal(0, 0.7, 600)), make.context(carrier_hz=5.8e9)) is None


def test_calm_leaves_a_short_movement_to_bursts(make):
    assert calm(make.phase(make.wave(15) + (make.time_s > 27.6) * make.wave(50, 8)), make.context()) is None


def test_beats_takes_no_pulse_from_the_bend_where_flutter_sinks_into_the_noise(make):
    low_pass = signal.butter(8, 2.5, fs=20, output="sos")
    flutters = signal.sosfiltfilt(low_pass, make.rng.normal(0, 0.3, (12, 600))) + make.rng.normal(0, 0.003, (12, 600))
    found = [beats(make.phase(rad), None, None, None, make.context())[0] for rad in flutters]
    assert np.median([evidence.log_odds for evidence in found]) < -2.7  # White noise has about -3.
    assert np.mean([evidence.periodicity_log_odds.max() - evidence.log_odds.max() for evidence in found]) < 0


def test_music_counts_its_missing_harmonics_against_half_the_heart_rate(make):
    """A sharp beat has its second harmonic as high as its first, which half the rate explains too."""
    rad = make.wave(17) + make.wave(100, 0.04) + make.wave(200, 0.01) + make.rng.normal(0, 1e-4, 600)
    _, heart, _ = music(bands(make.phase(rad), make.context()), make.context())
    assert 60 * heart.best_hz == pytest.approx(100, abs=1.5)
    assert np.interp(50 / 60, make.rates_hz["heart"], heart.log_odds) < 3
