"""What `process` and `evaluate` make of a reference, and the commands that refusals suggest."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rangevital as rv
from rangevital.evaluation.agreement import Comparison
from rangevital.evaluation.beats import count_beats
from rangevital.evaluation.reference import read_reference
from rangevital.io.references import ReferenceOptions
from rangevital.report import page

TIME_S = np.arange(4000) / 100
BEATS_S = np.arange(0.5, 39, 0.8)


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def flags(times_s):
    return np.isin(np.arange(len(TIME_S)), np.round(100 * times_s)).astype(int)


def test_the_report_of_process_gets_the_belt_on_the_radars_clock(run_cli, chest, monkeypatch):
    np.savez("a.npz", iq=chest(), frame_rate_hz=20, carrier_hz=24e9)
    pd.DataFrame({"time": TIME_S, "belt": np.sin(np.pi * TIME_S / 2)}).to_csv("belt.csv", index=False)
    drawn = {}
    monkeypatch.setattr(page, "add_person", lambda *arguments: drawn.update(arguments[-1]))
    done = run_cli("process", "a.npz", "--step", 10, "--report", "--reference", "belt.csv", "--offset", 1.5)
    assert done.code == 0, done.err
    belt = drawn["breathing"]
    first_breath = belt.time_s < 5
    assert belt.time_s[np.nanargmax(belt.values[first_breath])] == pytest.approx(1 + 1.5, abs=0.1)


@pytest.mark.parametrize("name", ["ECG_T_Peaks", "ECG_T_Onsets", "T7", "SCR_RiseTime", "Skin T"])
@pytest.mark.parametrize("timing", [{"sampling_rate": 100}, {"Time (s)": TIME_S}], ids=["rate", "times"])
def test_a_signal_that_is_named_like_time_is_not_the_clock(name, timing):
    table = pd.DataFrame({name: flags(BEATS_S + 0.25), "ECG_R_Peaks": flags(BEATS_S), **timing})
    table.to_csv("a.csv", index=False)
    for source in ("a.csv", table):
        assert read_reference(source, ReferenceOptions()).tracks["heart"].time_s == pytest.approx(BEATS_S)


def test_the_indices_of_t_waves_are_not_the_clock():
    peaks = {"ECG_T_Peaks": np.round(100 * BEATS_S) + 25, "ECG_R_Peaks": np.round(100 * BEATS_S), "sampling_rate": 100}
    assert read_reference(peaks, ReferenceOptions()).tracks["heart"].time_s == pytest.approx(BEATS_S)


def test_evaluate_rounds_once(run_cli):
    vitals = rv.open_vitals(Path(__file__).parents[1] / "data/vitals-v1.nc")
    vitals["heart_bpm"] = vitals.heart_bpm.fillna(0) * 0 + 59.8851  # A bias of -0.1149 is -0.115 in three places.
    rv.save(vitals, "a.vitals.nc")
    np.savetxt("ecg.csv", np.arange(0, 200.0) + 0.5, header="beat times")
    printed = run_cli("evaluate", "a.vitals.nc", "--reference", "ecg.csv").out
    assert "-0.11 beats/min" in next(line for line in printed.splitlines() if line.startswith("Bias"))


@pytest.mark.parametrize(("good_count", "f1_percent"), [(1, np.nan), (19, np.nan), (20, 100)])
def test_a_few_good_beats_have_no_f1_score(good_count, f1_percent):
    beats = count_beats(BEATS_S, np.arange(len(BEATS_S)) < good_count, BEATS_S)
    rates_bpm = {"heart": (np.full(1, 75.0), np.full(1, 75.0))}
    figures = Comparison(1, np.zeros(1), np.full(1, 40.0), rates_bpm, beats, None, []).figures("heart")
    assert figures["beat_f1_percent"] == pytest.approx(f1_percent, nan_ok=True)
    assert figures["good_beats_percent"] == pytest.approx(2 * (good_count - 1))


def test_beats_after_the_last_window_do_not_add_to_the_share_of_good_time():
    made = rv.simulate("iwr6843", "still", duration_s=38, seed=1)
    comparison = rv.compare(rv.process(made.recording, step_s=10), {"beats": made.truth.beats_s})
    assert 90 < comparison.figures("heart")["good_beats_percent"] <= 100


def test_simulate_gives_each_rate_its_unit(run_cli):
    printed = run_cli("simulate", "-o", "a.npz", "--radar", "cw", "--duration", 20).out
    assert "breaths/min\n" in printed
    assert "beats/min\n" in printed


def test_a_suggested_process_command_keeps_the_other_flags(run_cli, chest):
    echo = chest()
    table = {"time": np.arange(len(echo)) / 20, "i1": echo.real, "q1": echo.imag, "i2": echo.real, "q2": echo.imag}
    Path("in").mkdir()
    pd.DataFrame(table).to_csv("in/a b.csv", index=False)
    given = "--window", 20, "--step", 10, "--heart-band", 50, 100, "--out-dir", "my results", "--flip-phase"
    refused = run_cli("process", "in/a b.csv", *given)
    suggested = shlex.split(refused.err.splitlines()[-1].replace("\\", "\\\\"))
    assert refused.code == 1
    assert "--flip-phase" in suggested
    assert run_cli(*suggested[1:]).code == 0
    assert pd.read_csv("my results/a b.csv").end_s.tolist() == [20, 30, 40]
