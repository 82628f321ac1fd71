"""Lv et al. (2021): chord approximation and DACM."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

from rangevital import DataError, SettingsError, dsp

TIME_S = np.arange(900) / 90
BEAT_RAD = 4 * np.pi * 1e-3 / 0.0125 * np.sin(2 * np.pi * 1.3 * TIME_S)


def at_3_db(rng, chord_deg):
    return np.exp(1j * (np.radians(chord_deg - 90) + BEAT_RAD)) + rng.normal(0, 0.5, (900, 2)) @ [1, 1j]


def finds_the_beat(wave):
    frequency_hz, power = signal.periodogram(wave, 90, "hann", detrend="linear")
    return frequency_hz[5 + power[5:31].argmax()] == pytest.approx(1.3)


def test_chord_finds_the_beat_at_3_db_where_dacm_fails(rng):
    trials = [at_3_db(rng, 30 * (trial % 4)) for trial in range(100)]
    segment_s = 2 / 3 * dsp.chord_segment_s(carrier_hz=24e9, speed_m_s=5.2e-3)[1]
    assert sum(finds_the_beat(dsp.chord_demodulation(iq, frame_rate_hz=90, segment_s=segment_s)) for iq in trials) >= 95
    assert sum(finds_the_beat(ndimage.uniform_filter1d(dsp.dacm(iq), 20)) for iq in trials) <= 20


@pytest.mark.parametrize("chord_deg", [0, 30, 60, 90])
def test_pca_finds_a_line_that_least_squares_lays_flat(rng, chord_deg):
    iq = np.concatenate([at_3_db(rng, chord_deg) for _ in range(10)])
    assert abs(np.degrees(dsp.line_angle_rad(iq))) == pytest.approx(chord_deg, abs=3)
    angle_rad = dsp.line_angle_rad(iq, line="least-squares")
    assert angle_rad == pytest.approx(np.arctan(np.polyfit(iq.real, iq.imag, 1)[0]))
    assert abs(np.degrees(angle_rad)) < 0.7 * chord_deg + 2


@given(scale=st.floats(-6, 6), turn=st.floats(0, 7), offset=st.complex_numbers(max_magnitude=100))
def test_chord_gives_the_arcs_length_wherever_the_circle_lies(scale, turn, offset):
    angle_rad = 0.3 * BEAT_RAD + 3 * TIME_S  # nearly five turns
    iq = 10**scale * (np.exp(1j * (turn + angle_rad)) + offset)
    motion = dsp.chord_demodulation(iq, frame_rate_hz=90, segment_s=0.3, smooth_s=0)
    np.testing.assert_allclose(motion / 10**scale, angle_rad, atol=0.01)


def test_the_printed_slope_loses_the_sign_round_a_circle():
    motion = dsp.chord_demodulation(np.exp(2j * np.pi * TIME_S / 5), frame_rate_hz=90, segment_s=0.1, printed=True)
    assert abs(motion[-1]) < 0.5  # of 4 π


def test_the_segment_and_the_error_are_the_papers():
    # 12.5 mm × 90 Hz over 48 and 4 times 5 mm/s; and the paper's "0.1 % at 70 Hz" for 10 mm/s.
    np.testing.assert_allclose(90 * np.array(dsp.chord_segment_s(carrier_hz=24e9, speed_m_s=5e-3)), [4.69, 56.25], 2e-3)
    step_rad = 4 * np.pi * 0.01 / 70 / 0.012491
    error = dsp.chord_error(0.01, carrier_hz=24e9, frame_rate_hz=70)
    assert error == pytest.approx(1 - abs(np.exp(1j * step_rad) - 1) / step_rad, rel=1e-3)
    assert 0.0008 < error < 0.001


@given(scale=st.floats(-6, 6), turn=st.floats(0, 7))
def test_dacm_follows_many_turns_at_any_scale_and_rotation(scale, turn):
    np.testing.assert_allclose(dsp.dacm(10**scale * np.exp(1j * (turn + 2 * TIME_S))), 2 * TIME_S, atol=0.002)


def test_nothing_gives_no_motion_and_too_little_an_error():
    assert not dsp.chord_demodulation(np.full(90, 1j), frame_rate_hz=90, segment_s=0.3).any()
    assert not dsp.dacm(np.zeros(90, complex)).any()
    with pytest.raises(DataError, match="at least 3"):
        dsp.chord_demodulation(np.array([1, 1j]), frame_rate_hz=90, segment_s=0.3)
    with pytest.raises(SettingsError, match="Did you mean 'least-squares'"):
        dsp.line_angle_rad(np.array([1, 1j]), line="least_squares")
