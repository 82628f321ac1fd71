"""Clutter, the range-Doppler map, alignment and PCA."""

import numpy as np
import pytest

from rangevital import dsp

TIME_S = np.arange(600) / 20
CELLS = np.arange(40)
BREATH = np.exp(2j * np.sin(2 * np.pi * 0.25 * TIME_S))


def blob(centre):
    return np.exp(-0.5 * ((CELLS - np.reshape(centre, (-1, 1))) / 1.2) ** 2)


def noise(rng, size=0.01):
    return rng.normal(0, size, (600, 1, 40, 2)) @ [1, 1j]


def test_clutter_removal_leaves_only_what_moves():
    turning = np.exp(2j * np.pi * TIME_S)
    np.testing.assert_allclose(dsp.remove_static_clutter(5 + 3j + turning), turning, atol=1e-9)


def test_an_approaching_target_has_positive_doppler_in_its_own_cell():
    iq = (blob(12) * np.exp(2j * np.pi * 1.5 * TIME_S)[:, None] + 9 * blob(30))[:, None]
    doppler_hz, power = dsp.range_doppler_map(iq, frame_rate_hz=20)
    row, cell = np.unravel_index(power.argmax(), power.shape)
    assert (doppler_hz[row], cell) == (pytest.approx(1.5), 12)


def test_the_person_is_found_beside_stronger_drifting_clutter(rng):
    room = (20 * blob(30) * (1 + 0.002 * TIME_S[:, None]))[:, None] + noise(rng)
    _, empty_ratio = dsp.find_person(*dsp.range_doppler_map(room, frame_rate_hz=20))
    cell, ratio = dsp.find_person(
        *dsp.range_doppler_map(room + (blob(12) * BREATH[:, None])[:, None], frame_rate_hz=20)
    )
    assert cell == 12
    assert empty_ratio < 30
    assert ratio > 1e4


def test_alignment_follows_eleven_cells_of_travel_past_strong_clutter(rng):
    place = 14 + 11 * TIME_S / 30
    echo = blob(place) * (BREATH * np.exp(-7j * TIME_S))[:, None]
    moving = dsp.remove_static_clutter((echo + 5 * blob(18))[:, None] + noise(rng))
    shifts = dsp.entropy_shifts(moving, frame_rate_hz=20)
    np.testing.assert_allclose(shifts[60:-60], (place - place[300])[60:-60], atol=0.4)


@pytest.mark.parametrize("turn_rad", [0, np.pi, 1.0])
def test_a_fractional_shift_adds_no_phase(turn_rad):
    shifts, ramp = np.linspace(-3, 3, 600), np.exp(1j * turn_rad * CELLS)
    aligned = dsp.shift_profiles((blob(20 + shifts) * BREATH[:, None] * ramp)[:, None], shifts)
    np.testing.assert_allclose(aligned[:, 0, 20] / ramp[20], BREATH, atol=0.01)


def test_the_first_vital_component_is_the_chest_with_less_noise_than_any_cell(rng):
    cells = blob(20) * BREATH[:, None] + 30 * blob(30) + noise(rng, 0.1)[:, 0]

    def likeness(view):
        return abs(np.corrcoef(view, BREATH)[0, 1])

    assert likeness(dsp.principal_components(cells, frame_rate_hz=20)[0]) > likeness(cells[:, 20]) > 0.98
    assert likeness(dsp.principal_components(cells, frame_rate_hz=20, vital=False)[0]) < 0.5
