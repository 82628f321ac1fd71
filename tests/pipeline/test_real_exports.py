"""Real files that mislead a plain analysis, against the results that their SOURCE.md gives."""

import numpy as np
import pytest

import rangevital as rv


@pytest.fixture
def processed(recordings, run_cli, tmp_path):
    def run(name, *flags):
        done = run_cli("process", recordings / name, "--out-dir", tmp_path, "--step", 5, *flags)
        assert done.code == 0, done.err
        (path,) = tmp_path.glob("*.vitals.nc")
        return rv.open_vitals(path).isel(person=0)

    return run


def test_the_steps_of_bunched_chirps_are_no_heart(processed):
    vitals = processed("exports/staircase.csv", "--columns", "motion=2")
    assert vitals.breathing_bpm.median() == pytest.approx(18.1, abs=2)
    assert vitals.heart_bpm.isnull().all()
    assert vitals.beat_time_s.size == 0


def test_an_amplifiers_start_up_makes_no_pause(processed):
    vitals = processed("exports/ltr11.csv", "--frame-rate", 2000)
    assert vitals.breathing_bpm.median() == pytest.approx(21, abs=2)
    assert vitals.heart_bpm.median() == pytest.approx(75.6, abs=5)
    assert vitals.pause_start_s.size == 0
    assert (vitals.state != "no-breathing").all()


def test_later_silence_does_not_take_away_a_breathing_rate(processed):
    vitals = processed("exports/then-silence.mat", "--variables", "motion=rec_vital")
    np.testing.assert_allclose(vitals.breathing_bpm[:2], 19, atol=2)


def test_a_deep_breather_who_fills_the_doppler_spectrum_is_there_and_breathes(processed):
    vitals = processed("ti/iwrl6432-uart/stream.bin")
    np.testing.assert_allclose(vitals.breathing_bpm, 7.9, atol=2)
    assert vitals.state.isin(["still", "moving"]).all()
    assert vitals.pause_start_s.size == 0
