"""The measurements of a check, against values that were put in."""

import numpy as np
import pytest

from rangevital.live import measurements

RATE_HZ, FRAMES, CELLS = 20, 240, 16
TIME_S = np.arange(FRAMES) / RATE_HZ
EVERY_CELL = np.ones(CELLS, bool)


def noise(rng, power):
    return rng.normal(0, np.sqrt(power / 2), (FRAMES, 4, CELLS, 2)) @ [1, 1j]


def with_losses(iq):
    valid = np.arange(FRAMES) % 25 != 7
    return iq * valid[:, None, None], valid


@pytest.mark.parametrize("true_hz", [19.0, 20.0, 20.3])
def test_the_frame_rate_is_found_through_latency_losses_and_a_stall(rng, true_hz):
    numbers = np.delete(np.arange(FRAMES), np.s_[30:45])
    arrival_s = 1.8e9 + numbers / true_hz + rng.exponential(0.008, len(numbers))
    arrival_s[:10] = arrival_s[10]  # They waited while the driver started.
    arrival_s[180:215] = arrival_s[215]
    assert measurements.true_frame_rate_hz(numbers, arrival_s) == pytest.approx(true_hz, rel=1e-3)


def test_frames_that_all_came_at_once_have_no_rate():
    assert np.isnan(measurements.true_frame_rate_hz(np.arange(40), np.ones(40)))


@pytest.mark.parametrize("jitter_deg", [0, 2, 15])
def test_phase_noise_is_the_injected_jitter_without_the_receivers_noise(rng, jitter_deg):
    iq = noise(rng, 10**-3)  # By itself, it moves the phase of these echoes by 1.3 degrees.
    iq[:, :, [3, 9]] += np.exp(1j * (3.1 + np.radians(rng.normal(0, jitter_deg, (FRAMES, 1, 1)))))
    found_rad = measurements.static_phase_noise_rad(*with_losses(iq), EVERY_CELL)
    assert np.degrees(found_rad) == pytest.approx(jitter_deg, rel=0.15, abs=0 if jitter_deg else 0.5)


def test_noise_alone_has_no_phase_noise(rng):
    assert np.isnan(measurements.static_phase_noise_rad(*with_losses(noise(rng, 1)), EVERY_CELL))


@pytest.mark.parametrize("snr_db", [6, 20, 35])
def test_the_chest_is_found_at_its_snr_beside_a_stronger_drifting_wall(rng, snr_db):
    iq = noise(rng, 10 ** (-snr_db / 10))
    # A swing of 2.405 rad, the first zero of J0, leaves no static part: all of the echo's power moves.
    iq[:, :, 5] += np.exp(2.405j * np.sin(2 * np.pi * TIME_S / 3))[:, None]
    iq[:, :, 11] += 100 * np.exp(0.01j * TIME_S)[:, None]
    echo = measurements.strongest_moving_echo(*with_losses(iq), EVERY_CELL)
    assert echo.cell == 5
    assert echo.snr_db == pytest.approx(snr_db, abs=1)


def test_a_jittery_wall_is_no_moving_echo(rng):
    iq = noise(rng, 1)
    iq[:, :, 11] += 100 * np.exp(1j * rng.normal(0, 0.1, (FRAMES, 1)))
    iq[:, :, 5] += 3 * np.exp(2.405j * np.sin(2 * np.pi * TIME_S / 3))[:, None]
    assert measurements.strongest_moving_echo(*with_losses(iq), EVERY_CELL).cell == 5


def test_only_a_repeat_of_a_valid_frame_is_frozen(rng):
    iq, valid = noise(rng, 1), np.ones(FRAMES, bool)
    iq[11:13] = iq[10]
    iq[50:53], valid[50:53] = 0, False
    assert np.flatnonzero(measurements.repeated_frames(iq, valid)).tolist() == [11, 12]
