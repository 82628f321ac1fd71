import numpy as np
import pytest

import rangevital as rv


def first_person(made, **options):
    return rv.process(made.recording, **{"step_s": 5} | options).isel(person=0)


def error(person, made, vital):
    return np.abs(
        person[f"{vital}_bpm"].values - made.truth.mean_bpm(vital, person.start_s.values, person.end_s.values)
    )


def test_each_of_the_five_states():
    held = first_person(rv.simulate("iwr6843", "hold", duration_s=110, seed=20))
    assert (held.state[0], held.state[8]) == ("still", "no-breathing")
    assert np.isnan(held.breathing_bpm[8])
    assert np.isfinite(held.heart_bpm[8])
    assert first_person(rv.simulate("x4m03", "drift", duration_s=31, seed=20)).state[0] == "moving"
    empty = rv.simulate("x4m03", "empty", duration_s=65, seed=20)
    empty.recording.valid[900:] = False
    assert first_person(empty).state.values[[0, -1]].tolist() == ["nobody", "no-data"]


@pytest.mark.parametrize("radar", ["x4m03", "iwr6843", "cw"])
def test_a_fluttering_curtain_has_no_rates(radar):
    person = first_person(rv.simulate(radar, "curtain", duration_s=90, seed=20))
    assert (person.state != "nobody").any()
    assert person.breathing_bpm.isnull().all()
    assert person.heart_bpm.isnull().all()


def test_the_movement_level_is_the_trunks_speed():
    made = rv.simulate("iwr6843", "drift", duration_s=31, seed=20)
    true_mm_s = 1000 * 20 * np.sqrt(np.mean(np.diff(made.truth.trunk_m[:600]) ** 2))
    assert first_person(made).movement_mm_s[0] == pytest.approx(true_mm_s, rel=0.2)
    assert first_person(rv.simulate("iwr6843", "still", duration_s=31, seed=20)).movement_mm_s[0] < 0.5


@pytest.mark.parametrize("radar", ["x4m03", "iwr6843"])
def test_large_movements_give_no_wrong_rate_and_rates_return_after_them(radar):
    made = rv.simulate(radar, "restless", seed=20)
    person = first_person(made)
    calm = np.all([(person.start_s > last) | (person.end_s < first) for first, last in made.truth.moves_s], axis=0)
    for vital, limit in (("breathing", 2), ("heart", 5)):
        assert not np.any(error(person, made, vital) > limit)
        assert np.all(error(person, made, vital)[calm] <= limit)


@pytest.mark.parametrize(("breathing_bpm", "heart_bpm"), [(6, 42), (38, 175), (6, 175), (38, 50), (20, 60), (30, 120)])
@pytest.mark.parametrize("radar", ["x4m03", "iwr6843"])
def test_the_ends_of_both_bands_and_hearts_at_a_multiple_of_breathing(radar, breathing_bpm, heart_bpm):
    made = rv.simulate(radar, "still", duration_s=60, seed=20, breathing_bpm=breathing_bpm, heart_bpm=heart_bpm)
    person = first_person(made, step_s=10)
    assert error(person, made, "breathing").max() < 2
    assert error(person, made, "heart").max() < 5


@pytest.mark.parametrize("causal", [False, True])
def test_the_heart_is_followed_down_after_exercise(causal):
    made = rv.simulate("iwr6843", "recovery", seed=20)
    person = first_person(made, causal=causal)
    assert person.heart_bpm[0] - person.heart_bpm[-1] > 35
    assert np.nanmax(error(person, made, "heart")) < 5
    assert person.heart_bpm.notnull().mean() > 0.9


@pytest.mark.parametrize("depth_rad", [0.1, 1.0, 5.0])
def test_breathing_without_any_noise_has_no_trusted_pulse(depth_rad):
    recording = rv.make_recording(np.exp(1j * depth_rad * np.sin(np.arange(1200) / 10)), frame_rate_hz=20)
    assert rv.process(recording, step_s=5).heart_confidence.max() < 0.6
