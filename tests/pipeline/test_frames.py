"""Cutting a stream into windows. Each frame holds its own number."""

import numpy as np
import pytest

from rangevital.pipeline.frames import WindowCutter, bridge_gaps, is_constant


def cutter(**changes):
    usual = {"window_frames": 10, "step_frames": 5, "decimation": 1, "frames_back": 0, "frames_ahead": 0}
    return WindowCutter(**usual | changes)


def pushed(into, samples, block=1000):
    blocks = np.split(samples, range(block, len(samples), block))
    return [window for part in blocks for window in into.push(part, np.ones(len(part), dtype=bool))]


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_a_step_of_no_whole_number_of_frames_does_not_drift(block):
    windows = pushed(cutter(step_frames=10 / 3), np.arange(30.0), block)
    assert [window.in_window().tolist() for window in windows] == [
        list(range(first, first + 10)) for first in (0, 3, 7, 10, 13, 17, 20)
    ]


def test_a_step_longer_than_the_window_skips_frames():
    assert [window.in_window()[0] for window in pushed(cutter(step_frames=25), np.arange(60.0), 4)] == [0, 25, 50]


def test_a_window_waits_for_the_frames_ahead_and_sees_no_more_than_its_reach():
    looking = cutter(frames_back=3, frames_ahead=4)
    early = pushed(looking, np.arange(21.0))
    assert [(window.first_frame, *window.samples[[0, -1]]) for window in early] == [(0, 0, 13), (2, 2, 18)]
    assert [window.in_window()[0] for window in looking.finish()] == [10]


@pytest.mark.parametrize("block", [2, 1000])
def test_decimation_averages_only_the_frames_that_are_numbers(block):
    samples = np.arange(12.0)
    samples[[3, 6, 7, 8]] = np.nan
    (window,) = pushed(cutter(window_frames=4, decimation=3), samples, block)
    assert window.samples.tolist() == [1, 4.5, 0, 10]
    assert window.valid.tolist() == [True, True, False, True]


def test_a_gap_is_bridged_by_a_straight_line_in_a_copy():
    samples = np.array([0, 3, 0, 0, 9.0])
    np.testing.assert_allclose(bridge_gaps(samples, samples > 0), [3, 3, 5, 7, 9])
    assert samples[2] == 0


def test_lost_frames_do_not_make_a_constant_signal_move():
    samples = np.array([5, 0, 5.0])
    assert is_constant(samples, samples > 0)
    assert not is_constant(samples, samples >= 0)
