"""A pause needs a person who is still there, and a signal in which a breath would have shown."""

import numpy as np
import pytest

from rangevital.pipeline.context import TimeAxis
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.outputs.apnoea import Stretch, WindowMotion, is_apnoea
from rangevital.pipeline.outputs.breaths import BreathingTrack, breathing_events
from rangevital.pipeline.stages.pause import EarlierBreaths, pause

TIME_S = np.arange(1800) / 20
BREATHS = np.sin(np.pi / 2 * TIME_S)
FLAT = slice(800, 1120)  # from 40 to 56 s


def detect(make, rad, history=None, range_bin=10):
    history = history or EarlierBreaths()
    return pause(make.phase(rad), make.target(range_bin), Remarks(), make.context(), history)[0]


@pytest.mark.parametrize(("breathed_in_bin", "is_held"), [(None, False), (10, True), (15, False)])
def test_noise_is_a_held_breath_only_where_deeper_breaths_were_seen(make, breathed_in_bin, is_held):
    history = EarlierBreaths()
    if breathed_in_bin:
        assert not detect(make, make.wave(15), history, breathed_in_bin).is_held
    assert detect(make, make.rng.normal(0, 0.02, 600), history).is_held == is_held


def test_an_infants_breathing_is_too_large_for_a_pulse(make):
    found = detect(make, make.wave(55, 0.6))
    assert not found.is_held
    assert 60 * found.fast_hz == pytest.approx(55, abs=1)
    assert detect(make, make.wave(55, 0.1)).is_held


def windows_of(wave):
    return [WindowMotion.of(wave[at : at + 600], TimeAxis(at, 20, np.ones(600, bool))) for at in range(0, 1201, 100)]


def stopping(until_s=56):
    return np.where((TIME_S >= 40) & (until_s > TIME_S), 0, BREATHS)


def judged(wave, *, seen=None, flat=FLAT, is_held=False):
    stretch = Stretch(0, wave, np.full(1800, is_held), breath_frames=80, is_latest=True)
    return is_apnoea(flat, stretch, windows_of(wave if seen is None else seen))


def test_breaths_that_stop_and_come_back_are_a_pause():
    assert judged(stopping())


def test_a_flat_part_that_no_window_saw_is_a_fault_of_the_scale():
    assert not judged(stopping(), seen=BREATHS)


def test_stillness_after_a_large_movement_is_a_pause_only_if_the_person_is_known_to_be_there():
    wave = stopping() + np.interp(TIME_S, [37, 39], [0, 30])
    assert not judged(wave)
    assert judged(wave, is_held=True)


def test_breathing_must_come_back_unless_the_recording_ends():
    assert not judged(stopping(90))
    assert judged(stopping(90), flat=slice(800, 1800))


def events(raw, compensated):
    track = BreathingTrack(0, np.full(1800, 15.0), np.zeros(1800, bool), windows_of(raw))
    return breathing_events(np.array([raw, compensated]), TIME_S, track, 20)


def test_a_pause_has_its_time_and_no_breaths():
    breaths, pauses = events(stopping(), stopping())
    np.testing.assert_allclose([pauses["start_s"], pauses["length_s"]], [[40], [16]], atol=2.5)
    assert not np.any((breaths["exhale_s"] > 42) & (breaths["exhale_s"] < 55))


def test_the_breaths_agree_with_the_rate_where_sway_hides_them_in_the_raw_displacement():
    breaths, _ = events(BREATHS + 8 * np.sin(2 * np.pi * TIME_S / 7), BREATHS)
    assert len(breaths["exhale_s"]) >= 20
    np.testing.assert_allclose(np.diff(breaths["exhale_s"]), 4, atol=0.3)
