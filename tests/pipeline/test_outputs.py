"""The rules that join windows into waveforms, and waveforms into events."""

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline.outputs.breaths import BreathingTrack, breathing_events
from rangevital.pipeline.outputs.events import HeartTrack, beat_events, counted_bpm, variability
from rangevital.pipeline.outputs.waveforms import Stitcher, choose_unit, hold_baseline, join

TIME_S = np.arange(1200) / 20
CHEST_RAD = np.sin(2 * np.pi * 0.23 * TIME_S)


def window(make, first_frame, gain=1.0, **fields):
    """Return 30 s of the chest's motion, which knows nothing of the level before it."""
    rad = CHEST_RAD[first_frame : first_frame + 600]
    return make.observation(gain * (rad - rad[0]), first_frame=first_frame, **fields)


def stitch(make, windows, causal=False):
    stitcher = Stitcher(make.context(), causal=causal)
    for seen in windows:
        stitcher.add(seen)
    return stitcher.pieces


def raw_rad(pieces, frames=800):
    return join(pieces, slice(0, frames), "rad", None)[0][0]


@pytest.mark.parametrize("short_first", [False, True])
@pytest.mark.parametrize("gain", [0.2, -0.2])
def test_a_short_arc_takes_its_sign_and_scale_from_a_long_one(make, short_first, gain):
    """The echo travels as far in both windows, so a fifth of the angle comes with five times the radius."""
    short = {"gain": gain, "true_angle": False, "radius": 5.0}
    first, second = (short, {}) if short_first else ({}, short)
    pieces = stitch(make, [window(make, 0, **first), window(make, 200, **second)])
    np.testing.assert_allclose(raw_rad(pieces), CHEST_RAD[:800], atol=1e-4)


def test_the_small_loop_of_a_pulse_is_not_blown_up_in_a_held_breath(make):
    pieces = stitch(make, [window(make, 0), window(make, 200, radius=0.05, held=True)])
    assert np.ptp(raw_rad(pieces)[600:]) == pytest.approx(0.1, abs=0.01)


def test_an_echo_that_circles_keeps_its_radians_on_a_blurred_ring(make):
    pieces = stitch(make, [window(make, 0, 3), window(make, 200, 3, true_angle=False, radius=0.7)])
    np.testing.assert_allclose(raw_rad(pieces), 3 * CHEST_RAD[:800], atol=1e-4)


def test_a_scale_does_not_cross_a_gap_and_a_unit_needs_most_frames(make):
    pieces = stitch(make, [window(make, 0), window(make, 600, true_angle=False)])
    assert np.isnan(raw_rad(pieces, 1200)[600:]).all()
    assert choose_unit(pieces, 24e9) == "1"
    assert (choose_unit(pieces[:1], 24e9), choose_unit(pieces[:1], None)) == ("mm", "rad")


@pytest.mark.parametrize(("causal", "seam"), [(False, 400), (True, 600)])
def test_windows_meet_in_the_middle_of_their_overlap_unless_causal(make, causal, seam):
    first, second = stitch(make, [window(make, 0), window(make, 200)], causal)
    assert first.stop_frame == second.first_frame == seam


def test_lost_frames_stay_missing_in_the_waveform(make):
    seen = window(make, 0)
    seen.time.valid[100:103] = False
    assert np.flatnonzero(np.isnan(raw_rad(stitch(make, [seen]), 600))).tolist() == [100, 101, 102]


def test_a_held_breath_stays_level_and_keeps_its_pulse():
    pulse = 0.05 * np.sin(2 * np.pi * 1.2 * TIME_S)
    sagging = 2 * np.clip((np.abs(TIME_S - 30) - 4) / 5, 0, 1)
    waves = np.array([2 + pulse, sagging + pulse, sagging, pulse])
    hold_baseline(waves, TIME_S, {"start_s": np.array([20.0]), "length_s": np.array([20.0])}, 20)
    np.testing.assert_allclose(waves[1], 2 + pulse, atol=0.02)
    np.testing.assert_allclose(waves[2], 2, atol=0.02)


def breath_times_s(raw, rate_bpm=13.8):
    track = BreathingTrack(0, np.broadcast_to(rate_bpm, 1200), np.zeros(1200, bool), windows=[])
    return breathing_events(np.array([raw, raw]), TIME_S, track, 20)[0]


@pytest.mark.parametrize(("gap_s", "is_bridged"), [(0.5, True), (3, False)])
def test_a_breath_spans_a_short_gap_but_no_long_one(gap_s, is_bridged):
    found = breath_times_s(np.where(np.abs(TIME_S - 31) < gap_s / 2, np.nan, CHEST_RAD))
    assert len(found["depth"]) > 8
    assert np.any((found["inhale_s"] < 31) & (found["end_s"] > 31)) == is_bridged


def test_breaths_are_given_only_under_a_rate_and_in_a_stretch_of_ten_seconds():
    assert 25 < breath_times_s(CHEST_RAD, np.where(TIME_S < 30, 13.8, np.nan))["exhale_s"].max() < 30
    assert len(breath_times_s(CHEST_RAD, np.nan)["depth"]) == 0
    assert len(breath_times_s(np.where(np.abs(TIME_S - 29.4) < 4.5, CHEST_RAD, np.nan))["depth"]) == 0


def test_beats_are_evenly_spaced_across_blocks_and_good_only_if_clear_and_trusted(make):
    time_s = np.arange(2600) / 20
    noise = make.rng.normal(0, 0.05, (1, 2600))
    pulse = np.gradient(np.cos(np.pi * 1.1 * time_s) ** 8) + 0.2 * noise

    def found(traces, confidence):
        track = HeartTrack(np.full(2600, 66.0), np.full(2600, confidence), np.zeros(2600, bool))
        return beat_events(traces, time_s, track, 20)

    beats = found(pulse, 0.9)
    np.testing.assert_allclose(beats["interval_ms"][2:-1], 909, atol=25)
    assert beats["good"].mean() > 0.9
    assert found(pulse, 0.35)["good"].mean() == 0
    assert found(noise, 0.9)["good"].mean() < 0.1


def beats_every_second(count, clarity=5.0):
    time_s = np.arange(count) + 0.01 * (np.arange(count) % 2)
    interval_ms = 1000 * np.diff(time_s, prepend=np.nan)
    return {"time_s": time_s, "interval_ms": interval_ms, "clarity": np.full(count, clarity), "good": np.ones(count)}


def test_variability_takes_unbroken_stretches_of_half_a_minute_to_five():
    beats = beats_every_second(422)
    beats["good"][20] = 0
    found = variability(beats)
    np.testing.assert_allclose([found["start_s"], found["end_s"]], [[21, 221], [221, 421]], atol=0.1)
    np.testing.assert_allclose(found["rmssd_ms"], 20)


def test_beats_are_counted_only_if_they_are_clear_and_fill_the_window():
    assert counted_bpm(beats_every_second(30), 0, 30) == pytest.approx(60, abs=0.1)
    assert np.isnan(counted_bpm(beats_every_second(20), 0, 30))
    assert np.isnan(counted_bpm(beats_every_second(30, clarity=2), 0, 30))


def test_the_speed_in_which_beats_are_sought_is_mirrored_with_its_waveform(make):
    pieces = stitch(make, [window(make, 0, -1, true_angle=False), window(make, 200)])
    speed = join(pieces, slice(0, 800), "rad", None)[1][0]
    assert np.corrcoef(speed, np.gradient(CHEST_RAD[:800]))[0, 1] > 0.95


def processed(make, rad, **options):
    iq = 2 + np.exp(1j * rad) + make.noise(0.003, len(rad))
    return rv.process(rv.make_recording(iq, frame_rate_hz=20, carrier_hz=24e9), **options).isel(person=0)


def pulse_rad(cycles):
    return 0.2 * np.cos(np.pi * cycles) ** 8


def test_a_breath_that_is_held_in_stays_high_in_the_result(make):
    breathing_s = TIME_S - np.clip(TIME_S - 21, 0, 20)
    vitals = processed(make, 2 * np.sin(2 * np.pi * breathing_s / 4) + pulse_rad(1.2 * TIME_S), step_s=10)
    assert vitals.displacement.sel(time=slice(28, 34)).mean() > 0.4


@pytest.mark.parametrize("causal", [False, True])
def test_a_heart_rate_that_steps_within_a_window_is_the_mean_of_its_beats(make, causal):
    cycles = np.cumsum(np.where(make.time_s < 20, 70, 79)) / 1200
    vitals = processed(make, make.wave(15, 2) + pulse_rad(cycles), causal=causal)
    assert vitals.heart_bpm.item() == pytest.approx(73, abs=0.7)


def test_breathing_at_any_rate_is_no_movement_of_the_body(make):
    assert processed(make, make.wave(22, 2)).movement_mm_s.item() < 0.1


def test_a_later_long_arc_gives_a_scale_to_earlier_rows_unless_causal(make):
    rad = np.where(TIME_S < 35, 0.05, 2) * CHEST_RAD
    assert np.isfinite(processed(make, rad, step_s=15).movement_mm_s[0])
    assert np.isnan(processed(make, rad, step_s=15, causal=True).movement_mm_s[0])


def test_a_later_window_fills_in_the_frames_that_a_movement_cut_from_the_first(make):
    wave = np.sin(np.arange(700) / 10)
    stitcher = Stitcher(make.context(), causal=False)
    stitcher.add(make.observation(wave[300:600], first_frame=300))
    stitcher.add(make.observation(wave[100:700], first_frame=100))
    raw = join(stitcher.pieces, slice(0, 700), "rad", None)[0][0]
    np.testing.assert_allclose(raw[100:], wave[100:] - wave[100], atol=1e-6)
