"""The stages that repair or mark the radar's own faults, and what they tell the user."""

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline.products import ChestPhase
from rangevital.pipeline.stages.conditioning import common_phase, repair, steps


def room(make):
    """Return a person in range bin 10, and two walls."""
    samples = make.noise(1e-3, 600, 1, 30)
    samples[:, 0, 10] += np.exp(1j * make.wave(15))
    samples[:, 0, [18, 27]] += [3, 2j]
    return samples


def run(make, stage, samples, **fields):
    context = make.context(samples, **fields)
    return stage(make.profiles(context), context)


def test_sound_frames_are_left_alone(make):
    assert run(make, repair, room(make)) is None
    assert run(make, common_phase, room(make)) is None
    assert steps(make.phase(make.wave(15)), make.context(room(make))) is None


@pytest.mark.parametrize("fault", ["spoilt", "repeated"])
def test_bad_frames_are_marked_bridged_and_noted(make, fault):
    sound = room(make)
    samples = sound.copy()
    samples[[90, 333]] = make.noise(1, 2, 1, 30) if fault == "spoilt" else sound[[89, 332]]
    profiles, _, remarks = run(make, repair, samples)
    assert np.flatnonzero(~profiles.time.valid).tolist() == [90, 333]
    np.testing.assert_allclose(profiles.iq, sound, atol=0.01)
    assert [fault in note for note in remarks.notes] == [True]


def test_only_a_recordings_first_frames_can_be_a_start_up(make):
    samples = (np.exp(1j * make.wave(15)) + 30 * np.exp(-make.time_s / 0.3)).reshape(-1, 1, 1)
    profiles, _, remarks = run(make, repair, samples)
    assert profiles.time.valid[[0, 20, 60]].tolist() == [False, False, True]
    assert "start-up" in remarks.notes[0]
    assert run(make, repair, samples, first_frame=100) is None


@pytest.mark.parametrize(("name", "live_axis"), [("Q", 1), ("I", 1j)])
def test_a_constant_channel_is_named(make, name, live_axis):
    _, missing, remarks = run(make, repair, (2 + 1j + live_axis * make.wave(15)).reshape(-1, 1, 1))
    assert missing is not None
    assert remarks.notes[0].startswith(f"{name} was constant")


def test_the_radars_phase_steps_are_removed_and_noted(make):
    sound = room(make)
    profiles, remarks = run(make, common_phase, sound * np.exp(0.3j * np.sign(make.wave(31)))[:, None, None])
    assert np.angle(profiles.iq[:, 0, 10] / sound[:, 0, 10]).std() < 0.005
    assert "static echoes" in remarks.notes[0]


def test_held_samples_show_the_true_frame_rate(make):
    rad = np.repeat(make.wave(13)[::4], 4)
    samples = np.repeat(room(make)[::4], 4, axis=0)
    assert run(make, repair, samples) is None  # So many repeats are no losses.
    _, found, remarks = steps(make.phase(rad), make.context(samples))
    assert (found.rate_hz, found.are_frames) == (pytest.approx(5), True)
    assert "5 times a second" in remarks.notes[0]


def test_a_spike_in_a_demodulated_trace_is_repaired(make):
    sound = make.wave(7) + make.rng.normal(0, 0.002, 600)
    trace = sound + 5 * (np.arange(600) == 200)
    context = make.context(trace.reshape(-1, 1, 1), rate_hz=50.0)
    phase, _, _ = steps(ChestPhase(context.time, trace[np.newaxis], trace), context)
    np.testing.assert_allclose(phase.raw_rad, sound, atol=0.02)


@pytest.mark.parametrize("fault", ["phase-steps", "gain-steps", "interference", "gaps", "shaking"])
def test_a_fault_in_an_empty_room_has_no_rates(fault):
    vitals = rv.process(rv.simulate("x4m03", f"vacant+{fault}", duration_s=40, seed=1).recording, step_s=10)
    assert vitals.heart_bpm.isnull().all()
    assert vitals.breathing_bpm.isnull().all()


def test_bunched_samples_show_how_much_time_they_skip_and_get_no_heart_rate(make):
    """Each 25 samples are taken in 40 % of their half second."""
    number = np.arange(2000)
    taken_s = (number - 0.6 * (number % 25)) / 50
    rad = 2 * np.sin(2 * np.pi * 0.23 * taken_s) + 0.2 * np.cos(np.pi * 1.2 * taken_s) ** 8
    iq = 2 + np.exp(1j * rad) + make.noise(0.003, 2000)
    context = make.context(iq[:1500].reshape(-1, 1, 1), rate_hz=50.0)
    _, found, _ = steps(ChestPhase(context.time, rad[np.newaxis, :1500], rad[:1500]), context)
    assert found.skipped_share == pytest.approx(0.6, abs=0.08)

    vitals = rv.process(rv.make_recording(iq, frame_rate_hz=50, carrier_hz=24e9), step_s=5)
    assert (vitals.heart_reason == "artefact").all()
    np.testing.assert_allclose(vitals.breathing_bpm, 13.8, atol=0.5)


def test_a_radars_own_phase_steps_skip_no_time(make):
    rad = make.wave(14, 2) + np.repeat(make.rng.normal(0, 1.5, 30), 20)
    _, found, _ = steps(make.phase(rad), make.context(room(make)))
    assert (found.rate_hz, found.skipped_share) == (pytest.approx(1, abs=0.01), 0)
