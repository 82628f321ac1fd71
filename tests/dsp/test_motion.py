"""Doppler removal, unwrapping, MOCOM and bursts."""

import numpy as np
import pytest

from rangevital import dsp

TIME_S = np.arange(1200) / 20
BREATH = np.sin(2 * np.pi * 0.25 * TIME_S)


@pytest.mark.parametrize("estimator", ["peak", "mean"])
def test_doppler_removal_stops_a_steady_turn(estimator):
    iq = np.exp(2j * np.pi * 1.5 * TIME_S + 0.3j * BREATH)
    shift_hz = dsp.body_doppler_hz(iq, frame_rate_hz=20, estimator=estimator)
    np.testing.assert_allclose(np.angle(dsp.remove_doppler(iq, shift_hz, frame_rate_hz=20)), 0.3 * BREATH, atol=0.03)


def test_a_deep_breath_misleads_the_peak_but_not_the_mean():
    iq = np.exp(8j * BREATH)
    assert abs(dsp.body_doppler_hz(iq, frame_rate_hz=20)) > 1
    assert abs(dsp.body_doppler_hz(iq, frame_rate_hz=20, estimator="mean")) < 0.01


def test_unwrapping_restores_many_turns_and_holds_across_a_gap():
    np.testing.assert_allclose(dsp.unwrap_phase(np.exp(20j * BREATH)), 20 * BREATH, atol=1e-9)
    held = dsp.unwrap_phase(np.exp(1j * np.arange(6)), valid=np.array([1, 1, 0, 0, 1, 1], bool))
    np.testing.assert_allclose(held, [0, 1, 1, 1, 1, 2])


def test_the_fade_guard_ignores_a_turn_around_the_centre():
    iq = np.concatenate([np.ones(20), 0.01 * np.exp(1j * np.arange(1, 7)), np.ones(20)])
    assert dsp.unwrap_phase(iq)[-1] == pytest.approx(2 * np.pi)
    assert abs(dsp.unwrap_phase(iq, fade_guard=True)[-1]) < 0.1


@pytest.mark.parametrize(("tone_hz", "gain"), [(0.2, 0.32), (0.3, 0.58), (0.5, 0.91)])
def test_mocom1_is_the_high_pass_of_its_gaussian(tone_hz, gain):
    kept = dsp.mocom_gaussian(np.sin(2 * np.pi * tone_hz * TIME_S), frame_rate_hz=20, sigma_s=0.7)
    assert np.ptp(kept[200:-200]) / 2 == pytest.approx(gain, abs=0.01)


def test_mocom1_removes_velocity_and_acceleration_up_to_the_ends():
    np.testing.assert_allclose(dsp.mocom_gaussian(40 * TIME_S - TIME_S**2, frame_rate_hz=20), 0, atol=1e-8)


def test_mocom2_flattens_a_wandering_baseline_and_leaves_a_flat_one():
    wander = 0.5 * np.sin(2 * np.pi * TIME_S / 45)
    assert np.std(dsp.mocom_envelope(BREATH + wander, frame_rate_hz=20) - BREATH) < 0.25 * wander.std()
    np.testing.assert_allclose(dsp.mocom_envelope(BREATH, frame_rate_hz=20), BREATH, atol=1e-9)


def test_a_sudden_shift_is_turned_down_and_breaths_are_not():
    damped, gain = dsp.damp_bursts(BREATH + 50 * np.clip(TIME_S - 30, 0, 1), frame_rate_hz=20)
    assert np.ptp(damped) < 4
    assert gain[:500].min() == 1
