import csv

import numpy as np
import pytest

import rangevital as rv
from rangevital.evaluation.beats import BeatCounts, count_beats


def apart_s(found_s, true_s):
    return np.abs(np.subtract.outer(found_s, true_s)).min(axis=1)


@pytest.mark.parametrize("radar", ["x4m03", "iwr6843"])
def test_pauses_are_found_and_stay_flat_and_breaths_are_on_time(radar):
    made = rv.simulate(radar, "pauses", duration_s=240, seed=20)
    vitals = rv.process(made.recording, step_s=5)
    found_s = np.transpose([vitals.pause_start_s, vitals.pause_start_s + vitals.pause_length_s])
    np.testing.assert_allclose(found_s, made.truth.pauses_s, atol=3)
    for first_s, last_s in made.truth.pauses_s:
        held = vitals.breathing_waveform.sel(time=slice(first_s + 3, last_s - 3))
        assert np.ptp(held.values) < 0.2 * np.median(vitals.breath_depth)
    assert np.mean(apart_s(vitals.breath_exhale_s.values, made.truth.peaks_s) < 0.3) > 0.95
    assert np.mean(apart_s(vitals.breath_inhale_s.values, made.truth.breaths_s) < 0.3) > 0.95
    assert vitals.sizes["breath"] >= np.sum((made.truth.peaks_s > 5) & (made.truth.peaks_s < 235))


def test_depth_and_variability_are_those_of_the_simulated_chest():
    made = rv.simulate("iwr6843", "still", duration_s=100, seed=20, heart_bpm=70)
    vitals = rv.process(made.recording, step_s=5)
    true_mm = 1000 * np.interp(vitals.breath_exhale_s, made.recording.time, made.truth.breathing_m)
    assert vitals.breath_depth.units == "mm"
    np.testing.assert_allclose(vitals.breath_depth, true_mm, rtol=0.2)
    beats_s = made.truth.beats_s
    true_ms = 1000 * np.diff(beats_s[(beats_s > vitals.hrv_start_s.item()) & (beats_s < vitals.hrv_end_s.item())])
    assert vitals.hrv_sdnn_ms.item() == pytest.approx(true_ms.std(), abs=4)
    assert vitals.hrv_rmssd_ms.item() == pytest.approx(np.sqrt(np.mean(np.diff(true_ms) ** 2)), abs=6)


def test_beats_in_noise_are_not_good_and_give_no_variability():
    vitals = rv.process(rv.simulate("cw", "still", duration_s=70, seed=20, snr_db=12).recording, step_s=5)
    assert vitals.breathing_bpm.notnull().all()
    assert not vitals.beat_good.any()
    assert vitals.sizes["hrv"] == 0


def test_events_reach_the_tables_and_the_file(tmp_path, run_cli):
    run_cli("simulate", "-o", tmp_path / "a.nc", "--scene", "hold", "--duration", 80)
    assert run_cli("process", tmp_path / "a.nc", "--step", 5, "--out-dir", tmp_path).code == 0
    vitals = rv.open_vitals(tmp_path / "a.vitals.nc")
    for ending, name in {"breaths": "breath_depth", "pauses": "pause_length_s", "beats": "beat_time_s"}.items():
        with (tmp_path / f"a.{ending}.csv").open() as file:
            column = [float(row[name.partition("_")[2]]) for row in csv.DictReader(file)]
        assert column
        np.testing.assert_allclose(column, vitals[name], atol=1e-3)
    (tmp_path / "a.beats.csv").write_text("r_peak_s\n1.0\n")
    assert "not a rangevital table" in run_cli("process", tmp_path / "a.nc", "--out-dir", tmp_path).err


def test_beat_agreement_counts_by_hand():
    true_s = np.cumsum(np.random.default_rng(0).uniform(0.7, 1.0, 60))
    found_s = np.delete(true_s, 10) * 1.001 + 0.3
    found_s[30] += 0.2
    counts = count_beats(found_s, np.arange(59) < 50, true_s)
    assert counts[:4] == (49, 50, 51, 46)
    assert counts.interval_error_ms < 1


def trace_cases(folder):
    for path in sorted((folder / "heart/trace-ecg").glob("*.npz")):
        with np.load(path) as data:
            yield rv.make_recording(data["motion"], frame_rate_hz=80), data["beats_s"]


def bgt60_cases(folder):
    for path in sorted((folder / "heart/bgt60-ecg").glob("*.npy")):
        beats_s = np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1)[:, 0]
        yield rv.make_recording(np.load(path), frame_rate_hz=36, carrier_hz=60.75e9), beats_s


@pytest.mark.parametrize(("cases", "least_share"), [(trace_cases, 0.4), (bgt60_cases, 0.3)])
@pytest.mark.slow
def test_good_beats_agree_with_the_ecg(recordings, cases, least_share):
    counts, recorded_s = [], 0
    for recording, true_s in cases(recordings):
        vitals = rv.process(recording, step_s=5)
        counts.append(count_beats(vitals.beat_time_s.values, vitals.beat_good.values > 0, true_s))
        recorded_s += float(recording.time[-1])
    total = BeatCounts(*np.sum(counts, axis=0))
    print(f"F1 {total.f1:.1f} %, {total.interval_error_ms:.1f} ms, {100 * total.good_s / recorded_s:.1f} % good")
    assert total.f1 >= 95
    assert total.interval_error_ms <= 25
    assert total.good_s >= least_share * recorded_s
