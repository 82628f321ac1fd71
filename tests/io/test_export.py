import json
import shutil
import subprocess

import edfio
import mne
import numpy as np
import pytest
import scipy.io
import wfdb

import rangevital as rv

LABEL = "=1+1 <b>呼吸\x14\x00\n</b>"


@pytest.fixture(scope="module")
def made():
    made = rv.simulate("iwr6843", "hold", duration_s=90.35, seed=1)
    made.recording.valid[1500:1540] = False
    made.recording.attrs |= {
        "start_time": "2026-03-04T10:00:00.25Z",
        "markers": json.dumps([[12.5, LABEL]]),
        "source": LABEL,
    }
    return made


@pytest.fixture(scope="module")
def vitals(made):
    return rv.process(made.recording, step_s=5)


def test_mne_opens_the_edf(vitals, tmp_path):
    raw = mne.io.read_raw_edf(rv.export(vitals, tmp_path / "a.edf")[0], preload=True, verbose="error")
    assert (raw.info["sfreq"], f"{raw.info['meas_date']:%F %T}") == (20, "2026-03-04 10:00:00")
    assert edfio.read_edf(tmp_path / "a.edf").get_signal("Resp chest").physical_dimension == "mm"
    wave, rate = raw.get_data(["Resp chest", "Misc HR"])[:, : vitals.sizes["time"]]
    np.testing.assert_allclose(wave, vitals.breathing_waveform[:, 0].fillna(0), atol=1e-3)
    assert rate[20 * 20] == pytest.approx(vitals.heart_bpm.values[1, 0], abs=0.01)
    notes = raw.annotations.to_data_frame(time_format=None).groupby("description")
    np.testing.assert_allclose(notes.get_group("gap").iloc[0, :2].tolist(), [75, 2], atol=1e-3)
    np.testing.assert_allclose(notes.get_group("pause").duration, vitals.pause_length_s, atol=1e-3)
    np.testing.assert_allclose(notes.get_group("inhale").onset, vitals.breath_inhale_s, atol=1e-3)
    assert len(notes.get_group("beat")) == vitals.beat_good.sum()
    assert notes.get_group("=1+1 <b>呼吸   </b>").onset.tolist() == [12.5]


def test_wfdb_opens_the_record(vitals, tmp_path):
    rv.export(vitals, tmp_path / "a.hea")
    record, notes = wfdb.rdrecord(str(tmp_path / "a")), wfdb.rdann(str(tmp_path / "a"), "atr")
    at = record.sig_name.index("Pulse wave")
    assert (record.fs, record.units[at], str(record.base_datetime)) == (20, "mm", "2026-03-04 10:00:00.250000")
    np.testing.assert_allclose(record.p_signal[:, at], vitals.heart_waveform[:, 0], atol=1e-4)
    beats_s = notes.sample[np.array(notes.symbol) == "N"] / notes.fs
    np.testing.assert_allclose(beats_s, vitals.beat_time_s[vitals.beat_good > 0], atol=1e-3)
    assert "gap (2.00 s)" in notes.aux_note


def test_matlab_and_ncdump_read_the_result(vitals, tmp_path):
    stored = scipy.io.loadmat(rv.export(vitals, tmp_path / "a.mat")[0], simplify_cells=True)
    np.testing.assert_array_equal(stored["heart_bpm"], vitals.heart_bpm[:, 0])
    assert (stored["state"][0], stored["units"]["displacement"], stored["attributes"]["pipeline"]) == (
        "still",
        "mm",
        "auto",
    )
    if not shutil.which("ncdump"):
        pytest.skip("ncdump is not installed")
    for dataset, line in (
        (vitals.assign_attrs(source="a"), "beat_time_s ="),
        (rv.simulate("cw", duration_s=2).recording, "q ="),
    ):
        rv.save(dataset, tmp_path / "a.nc")
        assert line in subprocess.run(["ncdump", tmp_path / "a.nc"], capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("ending", [".edf", ".hea", ".mat", ".csv", ".html"])
def test_old_empty_and_crowded_results_export_but_never_over_a_strangers_file(run_cli, tmp_path, request, ending):
    shutil.copy(request.config.rootpath / "tests/data/vitals-v1.nc", tmp_path / "old.nc")
    for scene in ("empty", "two"):
        rv.save(rv.process(rv.simulate("imec", scene, duration_s=31).recording), tmp_path / f"{scene}.nc")
    for name in ("old", "empty", "two"):
        done = run_cli(
            "report" if ending == ".html" else "export", tmp_path / f"{name}.nc", "-o", tmp_path / f"a{ending}"
        )
        assert done.code == 0, done.err
    (tmp_path / f"ecg{ending}").write_text("another sensor's")
    assert ending == ".html" or "exists" in run_cli("export", tmp_path / "two.nc", "-o", tmp_path / f"ecg{ending}").err


def test_rows_have_utc_only_if_the_recording_has(run_cli, tmp_path, chest):
    np.savez(tmp_path / "a.npz", iq=chest(), frame_rate_hz=20)
    for start, cell in ((["--start-time", "2026-03-04 11:00+01:00"], "2026-03-04T10:00:10.000Z"), ([], "")):
        run_cli("process", tmp_path / "a.npz", "--step", 10, "--out-dir", tmp_path, *start)
        assert (tmp_path / "a.csv").read_text().splitlines()[2].split(",")[12] == cell
    assert "time zone" in run_cli("info", tmp_path / "a.npz", "--start-time", "2026-03-04 11:00").err


@pytest.mark.slow
def test_the_report_in_chromium(page, made, vitals, tmp_path):
    np.savez(tmp_path / "r.npz", beats=made.truth.beats_s, breaths=made.truth.breaths_s)
    marked = vitals.assign_attrs(
        source=(label := "<img src=x onerror=boom()>"), markers=json.dumps([[1, label]]), notes=label
    )
    rv.write_report(marked, tmp_path / "a.html", made.recording, rv.compare(vitals, tmp_path / "r.npz"))
    asked = []
    page.on("request", lambda request: asked.append(request.url[:5]))
    page.goto((tmp_path / "a.html").as_uri())
    assert page.locator("h1").inner_text() == label
    assert all(page.locator("img").evaluate_all("all => all.map(image => image.naturalWidth)"))
    assert set(asked) <= {"file:", "data:"}
    for text in (
        "Agreement with the reference",
        "Pauses in breathing",
        "Lost frames\t40",
        "sigma: 1.5 s",
        "doi:10.3390",
    ):
        assert text in page.locator("body").inner_text()
