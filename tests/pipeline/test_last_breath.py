"""`since_breath_s` against the simulator's own breaths and pauses."""

import csv

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline.outputs.last_breath import BreathClock, since_breath_s

causal_or_not = pytest.mark.parametrize("causal", [False, True], ids=["whole", "causal"])


def run(scene, seed, *, causal, duration_s=100):
    """Return the truth, each window's end and its time since the last breath."""
    made = rv.simulate("x4m03", scene, duration_s=duration_s, seed=seed)
    vitals = rv.process(made.recording, causal=causal, step_s=3)
    return made.truth, vitals.end_s.values, vitals.since_breath_s.values[:, 0]


def longest_breath_s(truth):
    return np.diff(truth.breaths_s).max()


@causal_or_not
@pytest.mark.parametrize(("scene", "seed"), [("hold", 1), ("apnoea+sitting", 2)])
def test_the_time_runs_from_the_start_of_a_pause_until_breathing_is_back(scene, seed, causal):
    truth, end_s, since_s = run(scene, seed, causal=causal)
    assert truth.pauses_s
    for first_s, last_s in truth.pauses_s:
        is_paused = (end_s > first_s + 3) & (end_s < last_s)
        assert is_paused.sum() >= 3
        np.testing.assert_allclose(since_s[is_paused], end_s[is_paused] - first_s, atol=3)
    back_s = truth.pauses_s[0][1]
    assert since_s[(end_s > back_s + 12) & (end_s < back_s + 30)].max() < 8


@causal_or_not
def test_the_time_is_unknown_if_the_breath_was_held_before_the_recording_began(causal):
    truth, end_s, since_s = run("breath-held+sitting", 1, causal=causal)
    assert truth.pauses_s[0][0] < 0
    assert np.isnan(since_s[end_s < truth.pauses_s[0][1]]).all()


@causal_or_not
def test_in_calm_breathing_the_time_stays_under_two_breaths(causal):
    truth, _, since_s = run("still", 0, causal=causal, duration_s=60)
    breath_s = np.diff(truth.breaths_s).mean()
    assert 0 <= since_s.min() < breath_s / 2 < since_s.max() < 2 * breath_s


@causal_or_not
def test_an_empty_room_has_no_last_breath(causal):
    assert np.isnan(run("empty", 0, causal=causal, duration_s=40)[2]).all()


@causal_or_not
@pytest.mark.parametrize(("scene", "seed"), [("fidgeting", 2), ("leaning", 2)])
def test_a_person_who_breathes_and_moves_is_never_long_without_a_breath(scene, seed, causal):
    truth, _, since_s = run(scene, seed, causal=causal)
    assert np.nanmax(since_s) < 2 * longest_breath_s(truth)


def test_the_end_of_a_rhythmic_lean_is_no_pause():
    truth, _, since_s = run("leaning", 0, causal=False)
    assert np.nanmax(since_s) < 2 * longest_breath_s(truth)


def test_no_breath_is_claimed_before_the_first_one():
    truth, end_s, since_s = run("breath-held+sitting", 2, causal=False)
    assert not (since_s[end_s < truth.pauses_s[0][1]] < 10).any()


def test_breaths_that_are_missing_from_the_table_count_only_in_a_pause():
    breaths = {"end_s": np.array([4.0, 8.0, 34.0])}
    end_s = np.array([2.0, 7.0, 15.0, 25.0, 32.0, 35.0])
    breath_s = np.full(6, 4.0)
    no_pause = {"start_s": np.empty(0), "length_s": np.empty(0)}
    pause = {"start_s": np.array([8.0]), "length_s": np.array([22.0])}
    np.testing.assert_array_equal(since_breath_s(breaths, no_pause, end_s, breath_s), [np.nan, 3, 7, np.nan, np.nan, 1])
    np.testing.assert_array_equal(since_breath_s(breaths, pause, end_s, breath_s), [np.nan, 3, 7, 17, 24, 1])


TIME_S = np.arange(1100) / 20
STOPPING_MM = 2 - 2 * np.cos(2 * np.pi * np.minimum(TIME_S, 40) / 4)  # The last breath ends 15 s before the end.


def test_the_clock_counts_on_only_while_the_chest_lies_flat():
    bending_mm = -2 * np.maximum(TIME_S - 40, 0) ** 2  # It hides any breath.
    assert BreathClock(20).read(STOPPING_MM, 55, 15, is_held=False) == pytest.approx(15, abs=1)
    assert np.isnan(BreathClock(20).read(STOPPING_MM + bending_mm, 55, 15, is_held=False))


def test_the_clock_remembers_a_last_breath_that_has_left_the_window():
    clock = BreathClock(20)
    clock.read(STOPPING_MM, 55, 15, is_held=False)
    assert clock.read(np.zeros(1200), 130, np.nan, is_held=True) == pytest.approx(90, abs=1)


def test_the_time_is_the_last_column_of_the_table(tmp_path):
    made = rv.simulate("x4m03", "hold", duration_s=100, seed=1)
    rv.export(rv.process(made.recording, step_s=10), tmp_path / "vitals.csv")
    header, *rows = csv.reader((tmp_path / "vitals.csv").read_text().splitlines())
    at_60_s = next(row for row in rows if float(row[header.index("end_s")]) == 60)
    assert header[-1] == "since_breath_s"
    assert float(at_60_s[-1]) == pytest.approx(60 - made.truth.pauses_s[0][0], abs=3)


def test_a_ripple_in_a_pause_is_no_breath():
    ripple_mm = 0.5 * np.sin(2 * np.pi * TIME_S / 4) * (TIME_S > 40)
    assert BreathClock(20).read(STOPPING_MM + ripple_mm, 55, 15, is_held=False) == pytest.approx(15, abs=3)


def test_a_cycle_in_a_window_without_a_rate_is_not_taken_for_a_breath():
    clock = BreathClock(20)
    assert clock.read(STOPPING_MM[:700], 35, 15, is_held=False) == pytest.approx(3, abs=0.5)
    assert np.isnan(clock.read(STOPPING_MM[:780], 39, np.nan, is_held=False))
