"""Scenes by name, and random trials."""

import numpy as np
import pytest
import xarray as xr

import rangevital as rv
from rangevital.simulation.kinds import KINDS, draw_parts
from rangevital.simulation.plans import PARTS, plan_room
from rangevital.simulation.room import SCENES
from rangevital.simulation.trials import draw_trial

# One sample of each basic scene, as version 0.1.0 made it.
RELEASED = [
    ("still", (8.92813 + 0.89095j)),
    ("drift", (2.01267 - 0.04891j)),
    ("sway", (-5.24003 - 4.46596j)),
    ("fidget", (8.84861 - 0.12782j)),
    ("hold", (3.22239 - 0.63801j)),
    ("empty", (3.74074 - 4.76938j)),
    ("pauses", (-0.19693 - 3.05094j)),
    ("recovery", (6.20716 - 0.10781j)),
    ("restless", (-1.56423 - 1.72993j)),
    ("curtain", (4.6728 + 3.77163j)),
    ("two", (1.80025 + 2.12799j)),
    ("abreast", (-2.53472 + 4.54202j)),
    ("leaving", (-6.39823 + 1.30347j)),
]


@pytest.fixture(scope="module")
def trials():
    return [draw_trial(seed, 30) for seed in range(120)]


def test_every_scene_can_be_made_at_the_shortest_length():
    for scene in SCENES:
        assert np.isfinite(rv.simulate("x4m03", scene, duration_s=1).recording.iq.values).all(), scene


@pytest.mark.parametrize(("scene", "expected"), RELEASED)
def test_the_basic_scenes_keep_their_samples(scene, expected):
    assert rv.simulate("cw", scene, duration_s=100).recording.iq.values[6000, 0, 0] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("scene", "message"), [("sitting+fann", "fann"), ("sitting+standing", "one movement"), ("vacant+infant", "vacant")]
)
def test_parts_that_cannot_be_joined_are_refused(scene, message):
    with pytest.raises(rv.SettingsError, match=message):
        rv.simulate("cw", scene)


def test_a_seed_gives_the_same_trial():
    xr.testing.assert_identical(draw_trial(5, 10).recording, draw_trial(5, 10).recording)
    assert draw_trial(5, 10).description != draw_trial(6, 10).description


def test_random_rooms_use_every_kind_and_part_and_a_fifth_have_nobody():
    rng = np.random.default_rng(0)
    kinds, rooms = zip(*(draw_parts(rng, resolves_range=True) for _ in range(2000)), strict=True)
    assert set(kinds) == set(KINDS)
    assert {part for parts in rooms for part in parts} == set(PARTS)
    assert np.mean([not plan_room(rng, parts).people for parts in rooms]) == pytest.approx(0.2, abs=0.03)


def test_trials_have_traces_single_bins_and_arrays_at_many_frame_rates(trials):
    recordings = [trial.recording for trial in trials]
    traces = [recording for recording in recordings if "motion" in recording]
    assert 3 <= len(traces) <= 20
    assert not any("carrier_hz" in trace.attrs for trace in traces)
    layouts = {(each.sizes["channel"], each.sizes["range"] > 1) for each in recordings if "iq" in each}
    assert layouts == {(1, False), (1, True), (4, True)}
    rates_hz = [recording.attrs["frame_rate_hz"] for recording in recordings]
    assert 10 <= min(rates_hz) < 12 < 90 < max(rates_hz) <= 100


def test_a_person_of_a_trial_has_a_heart_rate_and_is_within_the_recorded_ranges(trials):
    start_s = np.arange(0, 30, 5.0)
    for trial in trials:
        for truth in trial.people:
            present = truth.is_present(start_s, start_s + 5)
            np.testing.assert_array_equal(np.isfinite(truth.mean_bpm("heart", start_s, start_s + 5)), present)
            if trial.recording.sizes.get("range", 1) > 1:
                range_m = truth.mean_range_m(start_s, start_s + 5)[present]
                cells_m = trial.recording.range.values
                assert np.all((range_m > cells_m[0]) & (range_m < cells_m[-1]))


def test_the_noise_has_the_snr_that_is_asked_for():
    iq = rv.simulate("x4m03", "vacant", duration_s=20, snr_db=20).recording.iq.values
    assert np.median(iq.std(axis=0)) == pytest.approx(0.1, rel=0.03)
