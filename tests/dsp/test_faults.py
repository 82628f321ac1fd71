"""The kernels that find a radar's own faults, each beside a true motion that it must leave alone."""

import numpy as np
import pytest

from rangevital.dsp import glitches
from rangevital.dsp.common_motion import common_gain, remove_common_gain
from rangevital.dsp.phase import bridge_short_gaps, unwrap_phase

RANGE_M = 0.1 * np.arange(40)


def noise(rng, size, *shape):
    return rng.normal(0, size, (*shape, 2)) @ [1, 1j]


def breathing(frame_rate_hz, size=1.0):
    """Return 30 s at 15 breaths/min."""
    return size * np.sin(np.pi / 2 * np.arange(30 * frame_rate_hz) / frame_rate_hz)


def test_interference_raises_all_range_bins_briefly_and_a_body_only_some_or_for_longer(rng):
    iq = noise(rng, 0.01, 600, 32)
    iq[[100, 300, 301]] *= 10
    iq[200, 10:15] *= 100
    iq[400:450] *= 10
    assert np.flatnonzero(glitches.spoilt_frames(iq, 20)).tolist() == [100, 300, 301]
    assert not glitches.spoilt_frames(iq[:, :4], 20).any()  # One body can fill so few bins.


def test_a_spike_returns_at_once_and_a_step_does_not(rng):
    trace = breathing(50) + rng.normal(0, 0.002, 1500)
    trace[300] += 1
    trace[900:] += 1
    assert np.flatnonzero(glitches.spikes(trace[:, np.newaxis], 50)).tolist() == [300]
    assert not glitches.spikes(trace[:, np.newaxis], 20).any()  # A beat can fit within one such frame.


def test_a_start_up_swing_is_cut_off_but_a_drift_is_not():
    time_s = np.arange(600) / 20
    swing = 30 * np.exp(-time_s / 0.2)
    frames = glitches.start_up_frames((breathing(20) + swing)[:, np.newaxis], 20)
    assert swing[frames] < 0.1
    assert time_s[frames] < 3
    assert glitches.start_up_frames((breathing(20) + time_s)[:, np.newaxis], 20) == 0


def test_a_frame_is_a_repeat_only_if_all_its_values_are():
    assert glitches.repeated_frames(np.array([[1, 2], [1, 2], [1, 3]])).tolist() == [False, True, False]


def stepping(rng, frame_rate_hz, frames, sizes):
    jumps = np.zeros(30 * frame_rate_hz)
    jumps[frames + 1] = sizes
    return breathing(frame_rate_hz) + np.cumsum(jumps) + rng.normal(0, 0.003, len(jumps))


@pytest.mark.parametrize(("frame_rate_hz", "sizes"), [(20, [0.3, -0.3]), (100, [0.3])])
def test_steps_once_a_second_are_a_clock(rng, frame_rate_hz, sizes):
    frames = np.arange(7, 29 * frame_rate_hz, frame_rate_hz)
    trace = stepping(rng, frame_rate_hz, frames, np.resize(sizes, len(frames)))
    clock = glitches.clocked_steps(trace, frame_rate_hz)
    assert clock.rate_hz == pytest.approx(1, abs=0.001)
    assert set(frames) <= set(clock.frames)


def test_steps_at_random_times_are_no_clock(rng):
    frames = np.cumsum(rng.integers(60, 130, 25))
    assert glitches.clocked_steps(stepping(rng, 100, frames, 0.3), 100) is None


def test_a_sharp_and_regular_heart_in_slow_frames_is_no_clock(rng):
    """Each beat rises within one frame, and relaxes slowly."""
    since_beat_s = np.arange(600) % 17 / 20
    trace = breathing(20) + 0.3 * np.exp(-since_beat_s / 0.3) + rng.normal(0, 0.003, 600)
    assert glitches.clocked_steps(trace, 20) is None
    assert glitches.clocked_steps(trace, 50) is not None  # No heart rises within 20 ms.


def room(rng, echoes):
    iq = noise(rng, 1e-3, 600, 40)
    for range_bin, echo in echoes.items():
        iq[:, range_bin] += echo
    return iq


def test_the_gain_that_the_walls_share_is_taken_out_of_the_chest(rng):
    gain = np.repeat(rng.uniform(0.8, 1.2, 30) * np.exp(1j * rng.uniform(-0.4, 0.4, 30)), 20)
    iq = room(rng, {10: gain * np.exp(1j * breathing(20)), 20: 3j * gain, 33: 2 * gain})
    chest = remove_common_gain(iq[:, np.newaxis], common_gain(iq, RANGE_M))[:, 0, 10]
    assert np.std(np.angle(chest) - breathing(20)) < 0.005
    assert np.abs(chest).std() < 0.005


def test_a_person_and_their_multipath_echo_are_no_common_motion_while_a_wall_rests(rng):
    chest = np.exp(1j * breathing(20))
    assert common_gain(room(rng, {10: chest, 22: 0.4j * chest, 33: 2}), RANGE_M) is None


def test_two_parts_of_one_body_are_no_common_motion(rng):
    chest = np.exp(1j * breathing(20))
    assert common_gain(room(rng, {10: chest, 13: 0.7 * chest}), RANGE_M) is None


def test_shaking_is_taken_out_of_the_walls_and_not_put_into_the_leakage(rng):
    shaking = np.exp(1.5j * np.sin(0.4 * np.arange(600)))
    iq = room(rng, {1: 5, 20: 3 * shaking, 33: 2j * shaking})
    corrected = remove_common_gain(iq[:, np.newaxis], common_gain(iq, RANGE_M))
    assert corrected[:, 0, [1, 20, 33]].std(axis=0).max() < 0.01


def test_without_a_wall_the_leakage_shows_the_radars_steps(rng):
    gain = np.repeat(np.exp(1j * rng.uniform(-0.3, 0.3, 30)), 20)
    found = common_gain(room(rng, {1: 5 * gain, 15: gain * np.exp(1j * breathing(20, 2))}), RANGE_M)
    assert np.angle(found / gain).std() < 0.005


@pytest.mark.parametrize(("lost_frames", "lost_rad"), [(6, 0), (20, 21 * 1.5)])
def test_the_phase_runs_on_through_a_short_gap_with_its_whole_turns_but_not_through_a_long_one(lost_frames, lost_rad):
    rad = 1.5 * np.arange(200.0)[np.newaxis]
    valid = np.ones(200, dtype=bool)
    valid[100 : 100 + lost_frames] = False
    iq = np.exp(1j * rad)
    bridged = bridge_short_gaps(unwrap_phase(iq, valid=valid), iq, valid, frame_rate_hz=20)
    assert rad[0, -1] - bridged[0, -1] == pytest.approx(lost_rad, abs=1e-6)
