"""The dashboard's waveforms, spectra and range profile, against echoes that are written out by hand."""

import numpy as np
import pytest

import rangevital as rv
from rangevital.io.record import Frames
from rangevital.io.table import COLUMNS
from rangevital.live.view import View

RANGE_M = 0.1 * np.arange(40)
TIME_S = np.arange(400) / 20
BANDS_BPM = {"breathing": (6, 40), "heart": (40, 180)}


def echo(breathing_bpm, heart_bpm):
    """A chest that moves by 2 mm with each breath and 0.1 mm with each beat, at a wavelength of 5 mm."""
    motion_mm = 2 * np.sin(2 * np.pi * breathing_bpm / 60 * TIME_S) + 0.1 * np.sin(2 * np.pi * heart_bpm / 60 * TIME_S)
    return np.exp(4j * np.pi * motion_mm / 5)


def view_of(ranges_m):
    """Two chests at 1.0 and 1.2 m and a wall at 3 m, with people reported at `ranges_m`."""
    iq = np.random.default_rng(0).normal(0, 1e-3, (400, 1, 40)).astype(np.complex64)
    iq[:, 0, 10] += echo(12, 54)
    iq[:, 0, 12] += 0.1 * echo(21, 96)
    iq[:, 0, 30] += 10
    view = View(rv.make_recording(iq, frame_rate_hz=20, carrier_hz=60e9, range_m=RANGE_M), BANDS_BPM)
    view.add_frames(Frames(0, TIME_S, np.ones(400, bool), iq))
    for person, range_m in enumerate(ranges_m, 1):
        view.add_rows([dict.fromkeys(COLUMNS) | {"end_s": 20, "person": person, "range_m": range_m}])
    return view


@pytest.mark.parametrize(("person", "breathing_bpm", "heart_bpm"), [(1, 12, 54), (2, 21, 96)])
def test_the_spectra_are_the_chosen_persons_even_beside_a_stronger_echo(person, breathing_bpm, heart_bpm):
    chest = view_of([1.0, 1.2]).snapshot(person)["chest"]
    assert (chest["person"], chest["unit"]) == (person, "mm")
    for vital, rate_bpm, amplitude_mm in (("breathing", breathing_bpm, 2), ("heart", heart_bpm, 0.1)):
        spectrum = chest["spectra"][vital]
        peak = np.argmax(spectrum["amplitude"])
        assert spectrum["rate_bpm"][peak] == pytest.approx(rate_bpm, abs=0.5)
        assert spectrum["amplitude"][peak] == pytest.approx(amplitude_mm, rel=0.05)


def test_people_at_one_range_are_called_mixed():
    assert view_of([1.0, 1.05]).chest(1)["mixed_with"] == [2]
    assert view_of([1.0, 2.0]).chest(1)["mixed_with"] == []


def test_an_absent_person_gives_way_to_the_first_and_nobody_to_the_strongest_motion():
    assert [view_of([1.0, 1.2]).shown_person(chosen) for chosen in (None, 2, 7)] == [1, 2, 1]
    empty = view_of([])
    assert empty.shown_person(2) is None
    assert empty.chest(None)["range_m"] == 1.0


def test_the_range_profile_tells_a_wall_from_a_chest():
    profile = view_of([]).snapshot(None)["profile"]
    assert [profile["echo_db"][at] for at in (30, 10, 12)] == pytest.approx([0, -20, -40], abs=0.1)
    assert profile["range_m"][np.argmax(profile["moving_db"])] == 1.0
    assert profile["moving_db"][30] < -70
