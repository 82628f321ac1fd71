"""Unusual people and machines through the whole of `auto`: the right rate, or none and the reason."""

import re

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline.measurements import BreathDetection
from rangevital.pipeline.stages.breaths import breaths
from rangevital.schema import Reason

TIME_S = np.arange(2000) / 50


def wave(bpm, size=2.0):
    return size * np.sin(2 * np.pi * bpm / 60 * TIME_S)


def pulse(intervals_s):
    return 0.25 * np.exp(-0.5 * ((TIME_S[:, np.newaxis] - np.cumsum(intervals_s)) / 0.04) ** 2).sum(axis=1)


def heart(bpm):
    return pulse(60 / bpm * np.random.default_rng(2).normal(1, 0.03, 200))


def recorded(rad, stride=1, **fields):
    """Return a 24 GHz echo, in which one radian is one millimetre."""
    iq = 2 + np.exp(1j * rad) + np.random.default_rng(0).normal(0, 0.01, (2000, 2)) @ [1, 1j]
    return rv.make_recording(iq[::stride], frame_rate_hz=50 / stride, carrier_hz=24e9, **fields)


def processed(recording, **options):
    return rv.process(recording, step_s=5, **options).isel(person=0)


@pytest.mark.parametrize(
    ("vital", "breathing_bpm", "heart_bpm"),
    [("heart", 15, 205), ("heart", 14, 34), ("breathing", 55, 135), ("breathing", 4.6, 70)],
)
def test_a_rate_outside_its_band_is_withheld_and_the_notes_flag_finds_it(vital, breathing_bpm, heart_bpm):
    breath = wave(breathing_bpm) + np.roll(wave(2 * breathing_bpm, 0.6), 20)
    recording = recorded(breath + heart(heart_bpm))
    vitals = processed(recording)
    assert vitals[f"{vital}_bpm"].isnull().all()
    assert (vitals[f"{vital}_reason"] == "outside-band").all()

    band = re.search(rf"--{vital}-band (\d+) (\d+)", vitals.notes).groups()
    widened = processed(recording, **{f"{vital}_band_bpm": tuple(map(float, band))})
    true_bpm = {"breathing": breathing_bpm, "heart": heart_bpm}[vital]
    np.testing.assert_allclose(widened[f"{vital}_bpm"], true_bpm, atol={"breathing": 1, "heart": 3}[vital])


@pytest.mark.parametrize(
    "intervals_s",
    [np.random.default_rng(3).uniform(0.5, 1.15, 60), np.tile([0.53, 1.07], 30)],
    ids=["fibrillation", "bigeminy"],
)
def test_an_irregular_heart_has_its_mean_rate_and_a_table_of_beats_that_agrees(intervals_s):
    def mean_bpm(beats_s, start_s):
        return 60 / np.diff(beats_s[(beats_s > start_s) & (beats_s < start_s + 30)]).mean()

    vitals = processed(recorded(wave(14) + pulse(intervals_s)))
    for beats_s in (np.cumsum(intervals_s), vitals.beat_time_s.values):
        np.testing.assert_allclose(vitals.heart_bpm, [mean_bpm(beats_s, at) for at in vitals.start_s.values], atol=2)


def simulated(radar, scene, seed):
    return rv.simulate(radar, scene, duration_s=40, seed=seed).recording


def thrashing():
    return np.cumsum(np.convolve(np.random.default_rng(4).normal(0, 0.25, 2000), np.hanning(20), "same"))


def with_regular_gaps():
    return recorded(wave(14), valid=np.arange(2000) % 45 > 3)


def with_two_hearts():
    return recorded(wave(14) + heart(67) + pulse(0.645 * np.random.default_rng(5).normal(1, 0.03, 70)))


# The vital that lacks its rate, the recording, and the options. The test of the bands has `outside-band`.
WITHHELD = {
    Reason.NOBODY: ("heart", lambda: recorded(0 * TIME_S), {}),
    Reason.NO_DATA: ("heart", lambda: recorded(wave(14), valid=TIME_S % 10 < 5), {}),
    Reason.MOVEMENT: ("breathing", lambda: recorded(thrashing()), {}),
    Reason.NO_BREATHING: ("breathing", lambda: recorded(heart(70)), {}),
    Reason.WEAK: ("heart", lambda: recorded(wave(14)), {}),
    Reason.AMBIGUOUS: ("heart", with_two_hearts, {"overrides": {"tracking.min_confidence": 0.995}}),
    Reason.NOT_VITAL: ("heart", lambda: simulated("x4m03", "fan", seed=1), {}),
    Reason.ARTEFACT: ("heart", with_regular_gaps, {}),
    Reason.FRAME_RATE: ("heart", lambda: recorded(wave(14, 1) + heart(70), stride=10), {}),
    Reason.METHOD: ("breathing", lambda: recorded(wave(14, 3)), {"overrides": {"dc.method": "none"}}),
}


@pytest.mark.parametrize("reason", [reason for reason in Reason if reason != Reason.OUTSIDE_BAND])
def test_each_reason_is_given_for_its_cause(reason):
    vital, make_recording, options = WITHHELD[reason]
    vitals = processed(make_recording(), **options)
    assert vitals[f"{vital}_bpm"].isnull().all()
    assert reason in vitals[f"{vital}_reason"].values


def test_a_person_beside_a_fan_keeps_their_rates_and_has_no_reasons():
    made = rv.simulate("x4m03", "fan+sitting", duration_s=40, seed=1)
    vitals = processed(made.recording)
    for vital, tolerance_bpm in {"breathing": 2, "heart": 5}.items():
        true_bpm = made.truth.mean_bpm(vital, vitals.start_s.values, vitals.end_s.values)
        np.testing.assert_allclose(vitals[f"{vital}_bpm"], true_bpm, atol=tolerance_bpm)
        assert (vitals[f"{vital}_reason"] == "").all()


def test_breathing_above_the_band_still_shows_a_person(make):
    """Its periodicity is measured at its own rate, or an infant would look like a machine."""
    phase = make.phase(make.wave(52, 0.5) + make.rng.normal(0, 0.01, 600))
    fast = breaths(phase, BreathDetection(is_held=False, fast_hz=52 / 60), make.context())
    unknown = breaths(phase, None, make.context())
    assert fast.periodicity_log_odds.min() > 3
    assert fast.measurements["line_over_speed_floor_db"] > 20 > unknown.measurements["line_over_speed_floor_db"].min()
