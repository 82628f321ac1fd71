"""Machines and radar faults do what their names say."""

import numpy as np
import pytest
from scipy import signal

import rangevital as rv
from rangevital.simulation import machines
from rangevital.simulation.faults import FAULTS, Frames
from rangevital.simulation.files import write_simulation

TIME_S = np.arange(3000) / 50
CIRCLE = np.exp(2j * np.pi * 0.9 * TIME_S)
# One moving echo and two static ones.
CLEAN = np.stack([CIRCLE, np.full(3000, 2j), np.full(3000, -0.5)], axis=-1)[:, np.newaxis].astype(np.complex64)
each_seed = pytest.mark.parametrize("seed", range(4))


def spoil(fault, seed):
    frames = Frames(TIME_S, CLEAN.copy(), np.ones(len(TIME_S), dtype=bool))
    FAULTS[fault](np.random.default_rng(seed), frames)
    assert frames.iq.dtype == np.complex64
    assert frames.valid.all() == (fault != "gaps")
    return frames.iq[:, 0], frames.valid


def power_of(machine, seed):
    """Return the first echo's share of power at each frequency, largest first."""
    range_m = machine(np.random.default_rng(seed), TIME_S, 1.5).echoes[0].range_m
    power = signal.periodogram(range_m, window="hann")[1]
    return np.sort(power)[::-1] / power.sum()


@each_seed
def test_a_hum_is_one_line_a_motor_has_more_and_a_seat_is_a_band(seed):
    assert power_of(machines.hum, seed)[:4].sum() > 0.99
    assert power_of(machines.motor, seed)[:4].sum() < 0.99
    assert power_of(machines.seat, seed)[:4].sum() < 0.7


@each_seed
def test_a_fans_blades_glint_and_move_by_centimetres_around_a_hub_that_hardly_does(seed):
    hub, *blades = machines.fan(np.random.default_rng(seed), TIME_S, 1.5).echoes
    assert 0.05e-3 < np.ptp(hub.range_m) <= 2e-3
    assert min(np.ptp(blade.range_m) for blade in blades) > 0.019
    assert max(np.median(blade.visible) for blade in blades) < 0.25


@pytest.mark.parametrize("machine", machines.MACHINES)
def test_a_machine_moves_alone_unless_a_person_is_named(machine):
    alone = rv.simulate("cw", machine, duration_s=20, snr_db=100)
    assert alone.truth.is_absent(0, 20)
    assert np.abs(alone.recording.iq.values).std() > 1e-4
    assert rv.simulate("cw", f"sitting+{machine}", duration_s=20).truth.is_present(0, 20)


def test_a_shaking_radar_moves_all_furniture_alike_but_not_its_own_leakage():
    leakage, *furniture = rv.simulate("x4m03", "vacant+shaking").echoes
    assert np.ptp(leakage.range_m) == 0
    assert np.corrcoef([echo.range_m for echo in furniture]).min() > 0.999
    assert 0.01e-3 < furniture[0].range_m.std() < 0.6e-3


@each_seed
@pytest.mark.parametrize("fault", ["phase-steps", "sawtooth", "gain-steps"])
def test_steps_are_sudden_and_common_to_all_echoes(fault, seed):
    change = np.log(spoil(fault, seed)[0] / CLEAN[:, 0])
    np.testing.assert_allclose(change, change[:, [0, 0, 0]], atol=1e-5)
    changed, kept = (change.real, change.imag) if fault == "gain-steps" else (change.imag, change.real)
    assert np.abs(kept).max() < 1e-5
    steps = np.abs(np.diff(changed[:, 0]))
    assert steps.max() > 0.02 + 10 * np.median(steps)


@each_seed
def test_interference_spoils_all_bins_of_some_frames(seed):
    spoilt = spoil("interference", seed)[0] != CLEAN[:, 0]
    np.testing.assert_array_equal(spoilt.all(axis=1), spoilt.any(axis=1))
    assert 0 < spoilt.mean() < 0.4


@each_seed
def test_gaps_are_empty_and_held_samples_repeat(seed):
    iq, valid = spoil("gaps", seed)
    np.testing.assert_array_equal(iq, CLEAN[:, 0] * valid[:, np.newaxis])
    moving = spoil("held-samples", seed)[0][:, 0]
    held = np.flatnonzero(moving != CLEAN[:, 0, 0])
    assert 0 < len(held) < 1200
    np.testing.assert_array_equal(moving[held], moving[held - 1])


@each_seed
def test_bunched_samples_make_an_even_motion_a_staircase(seed):
    moving = spoil("bunched-samples", seed)[0][:, 0]
    steps = np.abs(np.diff(moving)) / abs(CIRCLE[1] - CIRCLE[0])
    assert np.median(steps) < 0.81
    assert steps.max() > 3


@each_seed
def test_a_start_up_transient_is_larger_than_the_chest_and_dies_away(seed):
    error = np.abs(spoil("start-up", seed)[0] - CLEAN[:, 0]).max(axis=1)
    assert error[0] > 1
    assert error[-1] < 1e-3


@each_seed
def test_baseband_faults_bend_the_circle(seed):
    dead = spoil("dead-channel", seed)[0][:, 0]
    assert sorted([np.ptp(dead.real), np.ptp(dead.imag)]) == pytest.approx([0, 2], abs=1e-3)
    ellipse = spoil("imbalance", seed)[0][:, 0]
    assert 1.1 < np.abs(ellipse).max() / np.abs(ellipse).min() < 2.3
    clipped = spoil("clipping", seed)[0][:, 0]
    assert np.mean(np.abs(clipped.real) == clipped.real.max()) > 0.02
    coupled = spoil("ac-coupling", seed)[0][-500:]
    assert np.abs(coupled[:, 1:]).max() < 1e-3
    assert 0.75 < np.abs(coupled[:, 0]).mean() < 1


@each_seed
def test_clutter_drifts_slowly(seed):
    static = spoil("clutter-drift", seed)[0][:, 1]
    assert static.std() > 0.005
    assert np.abs(np.diff(static)).max() < 0.02 * static.std()


def test_a_fault_is_written_only_to_a_format_that_can_hold_it(tmp_path):
    made = rv.simulate("x4m03", "gaps", duration_s=10)
    with pytest.raises(rv.SettingsError, match=r"End the name with \.nc"):
        write_simulation(made, tmp_path / "a.npz", lambda share: None, overwrite=False)
    path = write_simulation(made, tmp_path / "a.nc", lambda share: None, overwrite=False)[0]
    with rv.open_recording(path) as recording:
        assert not recording.valid.all()


def test_a_faulty_recording_too_long_for_memory_is_refused():
    with pytest.raises(rv.SettingsError, match="at most 6313"):
        rv.simulate("iwr6843", "vacant+gaps", duration_s=7000)
