"""Gouveia et al. (2018): the offset tone, the ellipse and the movement detector."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rangevital import DataError, SettingsError, dsp

TIME_S = np.arange(3000) / 100
BREATH_RAD = 0.5 * np.sin(2 * np.pi * 0.3 * TIME_S)


def receiver(angle_rad, gain=1.1, phase_rad=0.1, noise=0.0, rng=None):
    iq = 2 - 1j + np.cos(angle_rad) + 1j * gain * np.sin(angle_rad + phase_rad)
    return iq + (rng.normal(0, noise, (len(iq), 2)) @ [1, 1j] if noise else 0)


@given(gain=st.floats(0.6, 1.6), phase_rad=st.floats(-0.6, 0.6))
def test_the_imbalance_is_found_and_undone(gain, phase_rad):
    angle_rad = np.linspace(0, 5, 200)
    ellipse = dsp.fit_ellipse(receiver(angle_rad, gain, phase_rad))
    np.testing.assert_allclose(ellipse, (2 - 1j, 1, gain, phase_rad), atol=1e-6)
    corrected = dsp.correct_imbalance(receiver(angle_rad, gain, phase_rad), ellipse)
    np.testing.assert_allclose(corrected, np.exp(1j * angle_rad), atol=1e-6)


def test_the_full_ellipses_centre_scatters_less_than_the_arcs(rng):
    def scatter(angle_rad):
        return np.nanstd([dsp.fit_ellipse(receiver(angle_rad + k, noise=0.02, rng=rng)).centre for k in range(20)])

    assert scatter(np.linspace(0, 12, 300)) < scatter(BREATH_RAD[:1500]) / 10


def test_the_detector_marks_a_movement_and_nothing_else(rng):
    moving = dsp.detect_movement(
        receiver(BREATH_RAD + np.interp(TIME_S, [12, 14], [0, 12]), noise=0.02, rng=rng), frame_rate_hz=100
    )
    assert moving[1200:1400].all()
    assert not moving[(TIME_S < 8) | (TIME_S > 18)].any()
    waving_arm = (np.abs(TIME_S - 13) < 2) * signal.lfilter([0.2], [1, -0.9], rng.normal(size=(3000, 2)) @ [1, 1j])
    loops = np.exp(2j * np.pi * 0.3 * TIME_S)  # Two reflectors that breathe out of step.
    for iq in (receiver(BREATH_RAD), receiver(BREATH_RAD) + waving_arm, waving_arm, loops, np.zeros(3000, complex)):
        assert not dsp.detect_movement(iq, frame_rate_hz=100).any()


def test_too_few_points_fix_no_ellipse():
    assert np.isnan(dsp.fit_ellipse(np.tile([1, 1j, -1, -1j], 5)).radius)
    with pytest.raises(DataError, match="at least 6"):
        dsp.fit_ellipse(np.array([1, 1j, -1]))


def stream(tone_hz, rng, leak=5.0):
    time_s = np.arange(100_000) / 10_000
    echo = 2 + np.exp(1j * np.sin(2 * np.pi * 0.3 * time_s))
    return echo, leak + echo * np.exp(2j * np.pi * tone_hz * time_s) + rng.normal(0, 0.01, (100_000, 2)) @ [1, 1j]


@pytest.mark.parametrize("tone_hz", [1000, -2500, 156.25, 777, 0])
def test_the_tone_is_found_beside_a_stronger_leak_and_mixed_down_without_delay(rng, tone_hz):
    echo, samples = stream(tone_hz, rng, leak=5 * bool(tone_hz))
    assert dsp.find_tone_hz(samples, sample_rate_hz=10_000) == tone_hz
    mixed = dsp.mix_down(samples, sample_rate_hz=10_000, tone_hz=tone_hz, factor=100)
    np.testing.assert_allclose(mixed[4:-4], echo[::100][4:-4], atol=0.006)


def test_hum_on_a_baseband_echo_is_no_tone(rng):
    hum = 0.05 * np.sin(2 * np.pi * 50 * np.arange(100_000) / 10_000)
    assert dsp.find_tone_hz(stream(0, rng)[1] + hum, sample_rate_hz=10_000) == 0
    assert dsp.find_tone_hz(np.zeros(100, complex), sample_rate_hz=10_000) == 0


def test_blocks_keep_one_phase_and_a_tone_beyond_nyquist_is_refused(rng):
    samples, settings = stream(777, rng)[1], {"sample_rate_hz": 10_000, "tone_hz": 777, "factor": 100}
    part = dsp.mix_down(samples[12_300:20_000], first=12_300, **settings)
    np.testing.assert_allclose(part[4:-4], dsp.mix_down(samples, **settings)[127:196], atol=1e-9)
    with pytest.raises(SettingsError, match="half the sample rate"):
        dsp.mix_down(samples, **settings | {"tone_hz": 6000})
