"""Windows are left out only where nothing changes, and each row still has the rate of its own window."""

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline.config.settings import make_settings
from rangevital.pipeline.job import Job
from rangevital.pipeline.steadiness import is_settled, is_unchanged

TIME_S = np.arange(2400) / 20


def recording_of(breathing_bpm, depth=2.0):
    """Return two minutes at 24 GHz, with a heart of about 70 beats/min. Both arguments may change over time."""
    rng = np.random.default_rng(0)
    breaths = np.cumsum(np.broadcast_to(breathing_bpm, TIME_S.shape)) / 20 / 60
    beats_s = np.cumsum(rng.normal(6 / 7, 0.02, 150))
    pulse = 0.25 * np.exp(-0.5 * ((TIME_S[:, np.newaxis] - beats_s) / 0.05) ** 2).sum(axis=1)
    iq = 2 + np.exp(1j * (depth * np.sin(2 * np.pi * breaths) + pulse)) + rng.normal(0, 0.01, (2400, 2)) @ [1, 1j]
    return rv.make_recording(iq, frame_rate_hz=20, carrier_hz=24e9)


def analysed_starts_s(recording, **options):
    return [window.frames.start / 20 for window in Job(recording, make_settings(step_s=5, **options)).windows()]


def test_a_steady_person_is_analysed_every_15_s_unless_the_run_is_causal():
    assert analysed_starts_s(recording_of(15)) == list(range(0, 91, 15))
    assert analysed_starts_s(recording_of(15), causal=True) == list(range(0, 91, 5))


@pytest.mark.parametrize("end_s", [35, 40, 42.5])
def test_the_last_window_ends_with_the_last_frame(end_s):
    assert analysed_starts_s(recording_of(15).isel(time=slice(round(20 * end_s))))[-1] == end_s - 30


def test_every_window_that_holds_a_change_of_rate_is_analysed_in_order():
    starts_s = analysed_starts_s(recording_of(np.where(TIME_S < 62, 14, 19)))
    assert starts_s == sorted(set(starts_s))
    assert set(range(35, 61, 5)) <= set(starts_s)
    assert len(starts_s) < 19


def test_a_row_between_left_out_windows_has_the_mean_rate_of_its_own_window():
    breathing_bpm = 15 + 0.6 * np.sin(2 * np.pi * TIME_S / 100)
    vitals = rv.process(recording_of(breathing_bpm))
    own_bpm = [breathing_bpm[20 * start : 20 * (start + 30)].mean() for start in range(91)]
    np.testing.assert_allclose(vitals.breathing_bpm[:, 0], own_bpm, atol=0.15)


def test_a_short_pause_in_steady_breathing_is_not_left_out():
    vitals = rv.process(recording_of(15, depth=np.where((TIME_S > 52) & (TIME_S < 64), 0, 2)))
    np.testing.assert_allclose([vitals.pause_start_s, vitals.pause_length_s], [[52], [12]], atol=2.5)


def person(make, heart_log_odds=10.0, *, breathing_bpm=15, **fields):
    seen = make.observation(make.wave(15), breathing=breathing_bpm, **fields)
    seen.assessment.evidence["heart"] = make.evidence("heart", 70, heart_log_odds)
    return seen


def test_a_window_is_settled_with_a_clear_pulse_or_none_but_not_with_a_faint_one(make):
    assert [is_settled([person(make, log_odds)]) for log_odds in (10, 3, -1)] == [True, False, True]
    assert not is_settled([person(make, held=True)])
    assert is_settled([])


def test_another_rate_place_or_person_is_a_change(make):
    before = [person(make)]
    assert is_unchanged(before, [person(make, breathing_bpm=15.5)])
    assert not is_unchanged(before, [person(make, breathing_bpm=17)])
    assert not is_unchanged(before, [person(make, range_m=1.4)])
    assert not is_unchanged(before, [person(make, -1)])
    assert not is_unchanged(before, [])
