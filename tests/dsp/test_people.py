import numpy as np
import pytest

from rangevital import dsp


def test_a_lunge_of_three_times_the_aliasing_speed_is_resolved():
    steps = np.pad(3 * np.pi * np.sin(np.linspace(0, np.pi, 80)) ** 2, 100)
    iq = np.exp(1j * np.cumsum(steps))[np.newaxis]
    found = np.angle(iq[0, 1:] / iq[0, :-1]) + 2 * np.pi * dsp.hidden_turns(iq)[0]
    np.testing.assert_allclose(found, steps[1:], atol=1e-9)


def test_an_echo_from_30_degrees_turns_by_a_quarter_from_antenna_to_antenna(rng):
    echoes = rng.normal(size=(200, 1)) * [1, 1j, -1, -1j]
    noisy = echoes + 0.01 * rng.normal(size=(200, 4))
    assert dsp.find_azimuths(noisy, np.arange(4.0))[0][0] == pytest.approx(30, abs=1)
    assert np.abs(dsp.null_toward(np.arange(4.0), np.array([30.0])) @ echoes.T).max() < 0.1


def test_jitter_is_what_all_static_echoes_share(rng):
    static, shared = rng.normal(size=(40, 2)) @ [10, 10j], 0.01j * rng.normal(size=300)
    noise = rng.normal(size=(300, 40, 2)) @ [0.01, 0.01j]
    np.testing.assert_allclose(dsp.common_jitter(np.outer(shared, static) + noise, static), shared, atol=1e-3)
    assert not dsp.common_jitter(noise, static).any()


@pytest.mark.parametrize("held_at_s", [40.0, 42.0], ids=["lungs empty", "lungs full"])
def test_a_pause_under_drift(held_at_s):
    time_s = np.arange(0, 100, 0.05)
    breathed_s = time_s - np.clip(time_s - held_at_s, 0, 20)
    found = dsp.find_pauses(-np.cos(np.pi * breathed_s / 2) + 0.1 * time_s, frame_rate_hz=20)
    np.testing.assert_allclose(found, [[held_at_s, held_at_s + 20]], atol=1)


def test_the_breaths_of_a_raised_cosine():
    found = dsp.find_breaths(2 - 2 * np.cos(np.pi * np.arange(-1, 41, 0.05) / 2), frame_rate_hz=20)
    np.testing.assert_allclose(found.inhale_s, 1 + 4 * np.arange(10), atol=0.15)
    np.testing.assert_allclose(found.exhale_s, 3 + 4 * np.arange(10), atol=0.1)
    np.testing.assert_allclose(found.depth, 4, rtol=0.07)


def test_a_chest_in_a_bare_room_is_no_jitter(rng):
    iq = np.outer(np.exp(0.3j * np.sin(np.arange(300) / 10)), np.sinc(np.arange(-20, 20) / 2.3))
    iq = iq + rng.normal(size=(300, 40, 2)) @ [1e-3, 1e-3j]
    assert not dsp.common_jitter(iq - iq.mean(axis=0), iq.mean(axis=0)).any()
