"""The kernels for a body that moves by wavelengths, on motions that are known. All have 20 frames a second."""

import numpy as np
import pytest

from rangevital.dsp.aliasing import moving_velocity, turns_toward
from rangevital.dsp.fading import fading_depth, phase_step_sum, weight_by_amplitude
from rangevital.dsp.sway import slow_part, subtract_references

TIME_S = np.arange(600) / 20


def wave(hz, size=1.0, start_rad=0.0):
    return size * np.sin(2 * np.pi * hz * TIME_S + start_rad)


def noise(rng, size, *shape):
    return rng.normal(0, size, (*shape, 2)) @ [1, 1j]


def phase_error_rad(iq, true_rad):
    return np.ptp(np.unwrap(np.angle(iq)) - true_rad)


def test_one_reflector_does_not_fade_and_many_fade_as_rayleigh_found(rng):
    """A Rayleigh amplitude has a deviation of sqrt(4 / pi - 1) = 0.523 times its mean."""
    many = np.exp(2j * np.pi * rng.random((5000, 40))).sum(axis=1)
    assert fading_depth(7 * np.exp(1j * wave(0.25, 9))) == pytest.approx(0, abs=1e-9)
    assert fading_depth(many) == pytest.approx(0.523, abs=0.02)
    assert fading_depth(np.zeros(10, dtype=complex)) == 0


def test_the_joined_phase_does_not_slip_where_the_strongest_signal_fades(rng):
    true_rad = wave(0.25, 6)
    through_zero = 3 * np.cos(2 * np.pi * 0.1 * TIME_S)
    gains = np.column_stack([through_zero, np.full(600, 1.5j)])
    signals = gains * np.exp(1j * true_rad)[:, np.newaxis] + noise(rng, 0.02, 600, 2)
    assert phase_error_rad(signals[:, 0], true_rad) > 3
    assert phase_error_rad(phase_step_sum(signals), true_rad) < 0.3


def test_the_joined_phase_follows_a_body_from_one_range_bin_to_another(rng):
    true_rad = wave(0.25, 3) - 10 * TIME_S
    place_bins = np.linspace(0, 4, 600)[:, np.newaxis]
    gains = np.exp(-2 * (np.arange(5) - place_bins) ** 2 + 2j * np.pi * rng.random(5))
    signals = gains * np.exp(1j * true_rad)[:, np.newaxis] + noise(rng, 0.01, 600, 5)
    assert min(phase_error_rad(one, true_rad) for one in signals.T) > 10
    assert phase_error_rad(phase_step_sum(signals), true_rad) < 0.3


def test_weighting_takes_the_noise_out_of_a_fade_and_keeps_the_pulse_elsewhere(rng):
    pulse_rad = wave(1.2, 0.1)
    is_faded = np.abs(TIME_S % 10 - 5) < 0.3
    echo = np.where(is_faded, 0.02, 1) * np.exp(1j * pulse_rad) + noise(rng, 0.005, 600)
    rad = np.unwrap(np.angle(echo))
    weighted = weight_by_amplitude(rad[np.newaxis], echo[np.newaxis], 20.0)[0]
    true_steps = np.diff(pulse_rad)
    assert np.corrcoef(np.diff(rad), true_steps)[0, 1] < 0.5
    assert np.corrcoef(np.diff(weighted), true_steps)[0, 1] > 0.9
    assert np.diff(weighted).std() == pytest.approx(true_steps.std(), rel=0.1)


def test_weighting_leaves_a_steady_echo_as_it_is():
    rad = (wave(0.25, 5) + wave(1.2, 0.1))[np.newaxis]
    np.testing.assert_allclose(weight_by_amplitude(rad, np.exp(1j * rad), 20.0), rad, atol=1e-6)


@pytest.mark.parametrize("lean_hz", [0.02, 0.05, 0.08])
def test_a_lean_30_db_above_the_breathing_is_parted_from_it(lean_hz):
    breathing = wave(0.3)
    rad = (breathing + wave(lean_hz, 32, 1.0) + 2 * TIME_S)[np.newaxis]
    left = (rad - slow_part(rad, 0.12, 20.0))[0]
    assert np.std(left - breathing) < 0.5 * breathing.std()


def test_a_reference_takes_out_even_the_sway_that_is_as_fast_as_breathing():
    breathing = wave(0.3)
    body = wave(0.05, 30) + wave(0.36, 3)
    references = np.array([1.4 * body + 5, 0.5 * body])  # The head moves farther than the chest, and the hips less.
    left = subtract_references(breathing + body, references, 0.12, 20.0)
    assert np.std(left - breathing, axis=1).max() < 0.1


def chirp_doppler(moving, static, velocity_m_s):
    """Return the velocity that a 5 mm radar reads from the phase of the whole echo in two chirps 10 µs apart."""
    rad_per_m_s = 4 * np.pi * 1e-5 / 5e-3
    later = static + moving * np.exp(1j * rad_per_m_s * velocity_m_s)
    return np.angle(later / (static + moving)) / rad_per_m_s


@pytest.mark.parametrize("static", [0.0, 0.5, 2.0])
def test_the_velocity_is_the_bodys_whatever_static_echo_shares_its_bin(static):
    moving = np.exp(4j * np.pi * 0.04 * TIME_S / 5e-3)
    read_m_s = chirp_doppler(moving, static, 0.04)
    read_m_s[100:103] = np.nan
    echoes = (static + moving).reshape(-1, 1, 1)
    found_m_s = moving_velocity(read_m_s[:, np.newaxis], echoes, np.full(echoes.shape, static), 20.0)
    np.testing.assert_allclose(found_m_s, 0.04, rtol=0.02)


def test_a_static_echo_has_no_velocity_however_noisy_its_doppler(rng):
    static = np.ones((600, 1, 1), dtype=complex)
    found_m_s = moving_velocity(rng.normal(0, 1e-3, (600, 1)), static + noise(rng, 0.01, 600, 1, 1), static, 20.0)
    assert np.abs(found_m_s).max() < 0.01


def test_a_rough_velocity_gives_the_exact_turns(rng):
    """The expected step is 2.5 rad off, so that noise alone would often carry a step to the wrong turn."""
    true_steps_rad = 7 + wave(0.1, 8)[1:]
    iq = np.exp(1j * np.append(0, true_steps_rad.cumsum())) + noise(rng, 0.22, 600)
    turns = turns_toward(iq[np.newaxis], true_steps_rad + 2.5, 20.0)[0]
    steps_rad = np.angle(iq[1:] / iq[:-1]) + 2 * np.pi * turns
    assert np.abs(steps_rad - true_steps_rad).max() < 2
