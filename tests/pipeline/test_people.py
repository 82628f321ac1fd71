import numpy as np
import pytest

import rangevital as rv
from rangevital import dsp
from rangevital.evaluation.accuracy import nearest_person
from rangevital.pipeline.stages import beats


def errors(vitals, truth):
    person = nearest_person(vitals, truth)
    return [
        np.abs(person[f"{vital}_bpm"].values - truth.mean_bpm(vital, vitals.start_s.values, vitals.end_s.values))
        for vital in ("breathing", "heart")
    ]


@pytest.mark.parametrize(("radar", "scene"), [("iwr6843", "abreast"), ("x4m03", "two")])
def test_two_people_each_get_their_own_rates_and_place(radar, scene):
    made = rv.simulate(radar, scene, duration_s=50, seed=21)
    vitals = rv.process(made.recording, step_s=5)
    assert vitals.sizes["person"] == 2
    for truth, chest in zip(made.people, made.echoes[5::3], strict=True):
        breathing, heart = errors(vitals, truth)
        assert breathing.max() < 1
        assert heart.max() < 2
        person = nearest_person(vitals, truth)
        np.testing.assert_allclose(person.range_m, truth.range_m[0], atol=0.15)
        if scene == "abreast":
            np.testing.assert_allclose(person.angle_deg, np.degrees(chest.azimuth_rad), atol=2)


def test_a_number_stays_with_its_person_when_the_other_leaves():
    made = rv.simulate("iwr6843", "leaving", duration_s=110, seed=22)
    vitals = rv.process(made.recording, step_s=5)
    leaver, stayer = (nearest_person(vitals, truth) for truth in made.people)
    assert (int(leaver.person), int(stayer.person)) == (1, 2)
    assert errors(vitals, made.people[1])[0].max() < 1
    assert set(leaver.state.values[vitals.start_s > 60]) == {"nobody"}


def test_the_echo_of_a_person_by_way_of_a_wall_is_no_second_one():
    made = rv.simulate("x4m03", "still", duration_s=45, seed=23, range_m=1.2)
    iq = made.recording.iq.values
    moving = iq - iq.mean(axis=0)
    iq = iq + 0.3j * np.roll(moving, 25, axis=-1)
    recording = rv.make_recording(iq, frame_rate_hz=24, range_m=made.recording.range, carrier_hz=7.29e9)
    assert rv.process(recording, step_s=5).sizes["person"] == 1


@pytest.mark.parametrize("name", ["pair.bin", "pair.npz", "pair.nc"])
def test_files_keep_the_antennas(tmp_path, run_cli, name):
    run_cli("simulate", "-o", tmp_path / name, "--scene", "abreast", "--duration", 31, "--seed", 21)
    chests = rv.simulate("iwr6843", "abreast", duration_s=31, seed=21).echoes[5::3]
    with rv.open_recording(tmp_path / name) as recording:
        np.testing.assert_allclose(
            np.sort(rv.process(recording).angle_deg[0]), [np.degrees(chest.azimuth_rad) for chest in chests], atol=2
        )
    with rv.open_recording(tmp_path / name, antennas="0,1,2,3") as mirrored:
        assert mirrored.antenna_x.values.tolist() == [0, 1, 2, 3]
    with rv.open_recording(tmp_path / name, antennas="none") as blind:
        assert rv.process(blind).angle_deg.isnull().all()
    with pytest.raises(rv.SettingsError, match="4 channel"):
        rv.open_recording(tmp_path / name, antennas="0,1")


def room_with(second_echo):
    """Return a person at 1.2 m whose breathing quickens, so that no window is left out, and an echo at 2.4 m."""
    rng = np.random.default_rng(0)
    time_s = np.arange(1500) / 20
    breaths = 2 * np.sin(2 * np.pi * (0.2 * time_s + 0.001 * time_s**2))
    beats_s = np.cumsum(rng.normal(0.85, 0.02, 90))
    pulse = 0.25 * np.exp(-0.5 * ((time_s[:, np.newaxis] - beats_s) / 0.05) ** 2).sum(axis=1)
    chest = np.exp(1j * (breaths + pulse))
    iq = rng.normal(0, 0.01, (1500, 1, 40, 2)) @ [1, 1j]
    iq[:, 0, 12] += chest
    iq[:, 0, 24] += 0.3 * second_echo(chest, rng)
    return rv.make_recording(iq, frame_rate_hz=20, range_m=0.1 * np.arange(40), carrier_hz=24e9)


def heart_searches(recording, monkeypatch, **options):
    """Return how often the heart was sought in a window, and check that only one person is found."""
    first_frames = []
    artefacts = beats._artefacts

    def counting(phase, steps):
        first_frames.append(phase.time.first_frame)
        return artefacts(phase, steps)

    monkeypatch.setattr(beats, "_artefacts", counting)
    assert rv.process(recording, step_s=5, **options).sizes["person"] == 1
    return [first_frames.count(100 * window) for window in range(10)]


def test_a_known_echo_is_analysed_in_every_fourth_window_unless_the_run_is_causal(monkeypatch):
    recording = room_with(lambda chest, rng: chest**2)
    searches = heart_searches(recording, monkeypatch)
    assert searches[:5] == [2, 1, 1, 1, 2]
    assert heart_searches(recording, monkeypatch, causal=True) == [2] * 10


def test_no_pulse_is_sought_in_a_weaker_target_that_does_not_breathe(monkeypatch):
    def flutter(chest, rng):
        return np.exp(1j * dsp.band_pass(rng.normal(0, 3, 1500), 0.1, 2, frame_rate_hz=20))

    assert heart_searches(room_with(flutter), monkeypatch) == [1] * 10
