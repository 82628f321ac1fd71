"""Frames of 128 chirps over 40 ms at a wavelength of 4.8 mm, in which a plain mean cancels an echo at 60 mm/s."""

import numpy as np
import pytest

import rangevital as rv
from rangevital_drivers import chirp_average, fmcw
from rangevital_drivers.ti import decoder, partial_frames
from rangevital_drivers.ti.settings import parse_cfg

CFG = """channelCfg 1 1 0
adcCfg 2 1
adcbufCfg -1 0 0 1 1
profileCfg 0 60.298125 241.5 6 71 0 0 57.8125 1 64 1000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
frameCfg 0 0 128 0 50 1 0
"""
SETTINGS = parse_cfg(CFG)
TIME_S = (np.arange(128) - 63.5) * 312.5e-6
CELL, CELL_M = 20, 0.8103


def beat(toward_m_s):
    """The beat (chirp, sample) of 1000 counts from a reflector that passes CELL_M in the frame's middle."""
    range_m = CELL_M - toward_m_s * TIME_S[:, np.newaxis]
    return 1000 * np.exp(4j * np.pi * range_m * SETTINGS.sweep_hz / 299_792_458)


def noise(*shape):
    return np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]


def words_of(chirps):
    pairs = (chirps + 5 * noise(*chirps.shape)).reshape(-1, 2)
    return np.concatenate([pairs.real, pairs.imag], axis=1).round().astype("<i2").reshape(1, -1)


def at_rest():
    return fmcw.range_fft(beat(0)[0])[CELL]


@pytest.mark.parametrize("static", [0, 1, 5j])
@pytest.mark.parametrize("toward_m_s", [0, 0.005, -0.02, 0.06, -0.09, 0.2])
def test_a_moving_echo_is_as_if_it_stood_where_it_is_in_the_frames_middle(toward_m_s, static):
    iq = decoder.frame_profiles(words_of(beat(toward_m_s) + np.conj(static) * beat(0)), SETTINGS)
    assert iq[0, 0, CELL] == pytest.approx((1 + static) * at_rest(), abs=15)


def test_a_capture_keeps_the_echo_that_a_plain_mean_cancels(tmp_path):
    words = words_of(beat(0.06))
    assert abs(decoder.range_profiles(words, SETTINGS, average_loops=True)[0, 0, 0, CELL]) < 20
    (tmp_path / "a.cfg").write_text(CFG)
    np.tile(words, 3).tofile(tmp_path / "a.bin")
    iq = rv.open_recording(tmp_path / "a.bin", layout="2-lane-iq").iq.values
    np.testing.assert_allclose(iq[:, 0, CELL], at_rest(), atol=15)


def test_a_frame_that_lost_chirps_keeps_it_too():
    whole = np.ones((128, 1), bool)
    whole[10:40] = False
    iq = partial_frames.salvage(words_of((beat(0.06) + beat(0)) * whole), whole, SETTINGS).iq
    assert iq[0, CELL] == pytest.approx(2 * at_rest(), abs=15)


def test_the_chirps_of_other_radars_keep_it_too():
    sweep = fmcw.Sweep(SETTINGS.start_hz, SETTINGS.bandwidth_hz, chirp_period_s=312.5e-6)
    iq = fmcw.Chirps(sweep, (128, 1, 64), swapped=False).iq(beat(0.06)[np.newaxis, :, np.newaxis])
    assert iq[0, 0, CELL] == pytest.approx(at_rest(), abs=15)


def test_noise_static_echoes_and_a_fans_blade_keep_their_plain_mean():
    profiles = noise(128, 4, 200)
    profiles[..., :50] += 1000 * np.exp(0.01j * noise(128, 1, 50).real)  # with phase noise
    profiles[..., 60] += 100 * np.exp(4j * np.pi * TIME_S[:, np.newaxis] / 4.8e-3)  # at 1 m/s
    np.testing.assert_array_equal(chirp_average.at_middle(profiles, TIME_S, 62.5e9), profiles.mean(axis=0))


def test_only_a_long_frame_is_worth_the_time():
    assert chirp_average.is_long_frame(128, 312.5e-6, 62.5e9)
    assert not chirp_average.is_long_frame(16, 278e-6, 62.5e9)  # our DCA1000 profile
