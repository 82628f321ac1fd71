"""Rows at any step from windows on a grid of their own, and waveforms without seams between those windows."""

import numpy as np
import pytest

import rangevital as rv
from rangevital import schema
from rangevital.pipeline.outputs.rows import RowGrid, interpolate_rows

EVERY_STEP = {"tracking.analyses_per_window": 0}


def recording_of(iq, rate_hz=20.0):
    return rv.make_recording(iq, frame_rate_hz=rate_hz, carrier_hz=24e9)


@pytest.mark.parametrize(
    ("step_s", "duration_s", "rate_hz", "rows"),
    [
        (0.3, 30, 20, 1),
        (0.3, 31.5, 20, 6),
        (0.3, 31.45, 20, 5),
        (0.3, 32, 24, 7),
        (1, 20, 20, 1),
        (1, 37.9, 20, 8),
        (1, 33, 130, 4),
        (7, 36.95, 20, 1),
        (7, 58, 20, 5),
        (45, 74, 20, 1),
        (45, 75, 20, 2),
    ],
)
def test_there_is_a_row_for_each_step_whose_window_fits(chest, step_s, duration_s, rate_hz, rows):
    recording = recording_of(chest(duration_s, rate_hz), rate_hz)
    interpolated = rv.process(recording, step_s=step_s)
    analysed = rv.process(recording, step_s=step_s, overrides=EVERY_STEP)
    np.testing.assert_allclose(interpolated.start_s, step_s * np.arange(rows))
    np.testing.assert_array_equal(interpolated.start_s, analysed.start_s)
    np.testing.assert_array_equal(interpolated.end_s, analysed.end_s)
    np.testing.assert_allclose(interpolated.breathing_bpm, 15, atol=0.3)


def test_the_waveforms_reach_the_last_frame_and_do_not_depend_on_the_step(chest):
    recording = recording_of(chest(47.3))
    first, *others = (rv.process(recording, step_s=step_s) for step_s in (1, 0.3, 7, 45))
    for name in schema.WAVEFORMS:
        assert np.isfinite(first[name]).all()
        for other in others:
            np.testing.assert_array_equal(other[name], first[name])


def rows_between(**columns):
    """Return six rows, from one analysed window to the next."""
    names = "range_m", "angle_deg", "movement_mm_s", "breathing_bpm", "heart_bpm"
    table = {name: np.array(values) for name, values in (dict.fromkeys(names, (1.0, 1.0)) | columns).items()}
    return interpolate_rows(table, RowGrid(np.array([0, 100]), np.arange(0, 101, 20), 600))


def test_rows_between_windows_on_one_line_lie_on_it():
    rows = rows_between(breathing_bpm=[15.0, 16.0], heart_bpm=[70.0, 75.0], range_m=[1.0, 2.0])
    np.testing.assert_allclose(rows["breathing_bpm"], [15, 15.2, 15.4, 15.6, 15.8, 16])
    np.testing.assert_allclose(rows["heart_bpm"], [70, 71, 72, 73, 74, 75])
    np.testing.assert_allclose(rows["range_m"], [1, 1.2, 1.4, 1.6, 1.8, 2])


def test_a_rate_and_its_harmonic_are_not_averaged():
    rows = rows_between(breathing_bpm=[12.0, 24.0], heart_bpm=[120.0, 60.0])
    assert rows["breathing_bpm"].tolist() == [12, 12, 12, 24, 24, 24]
    assert rows["heart_bpm"].tolist() == [120, 120, 120, 60, 60, 60]


def test_a_row_has_a_rate_only_if_the_window_that_gives_its_state_has_one():
    rows = rows_between(breathing_bpm=[15.0, np.nan], state=["still", "moving"])
    np.testing.assert_array_equal(rows["breathing_bpm"], [15] * 3 + [np.nan] * 3)
    assert rows["state"].tolist() == ["still"] * 3 + ["moving"] * 3


def test_the_rows_follow_a_rate_that_rises(rng):
    """It rises by 0.05 breaths/min each second, so a window's mean is the rate at its middle."""
    time_s = np.arange(1400) / 20
    breaths = (14 * time_s + 0.025 * time_s**2) / 60
    iq = 2 + np.exp(2j * np.sin(2 * np.pi * breaths)) + rng.normal(0, 0.01, (1400, 2)) @ [1, 1j]
    vitals = rv.process(recording_of(iq), step_s=1)
    rate_bpm = vitals.breathing_bpm.values[:, 0]
    np.testing.assert_allclose(rate_bpm, 14 + 0.05 * (vitals.start_s + 15), atol=0.2)
    np.testing.assert_allclose(np.diff(rate_bpm), 0.05, atol=0.04)  # a slope, and no staircase


def largest_step_over_usual(recording, *, causal):
    wave = rv.process(recording, causal=causal, step_s=4).breathing_waveform.values[:, 0]
    steps = np.abs(np.diff(wave))
    assert np.isfinite(steps).mean() > 0.5
    return np.nanmax(steps) / np.nanquantile(steps, 0.99)


@pytest.mark.parametrize("causal", [False, True])
def test_the_breathing_of_a_swaying_body_has_no_seams(causal):
    recording = rv.simulate("x4m03", "sway", duration_s=70, seed=1).recording
    assert largest_step_over_usual(recording, causal=causal) < 1.6


@pytest.mark.parametrize("causal", [False, True])
def test_the_breathing_in_a_real_recording_has_no_seams(recordings, causal):
    with rv.open_recording(recordings / "uwb/x4-rf-belt/radar.mat") as recording:
        assert largest_step_over_usual(recording, causal=causal) < 1.6
