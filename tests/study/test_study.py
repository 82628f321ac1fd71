import csv
import json
import multiprocessing
import os
import shutil
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import rangevital as rv
from rangevital.study.inputs import expand


@pytest.fixture
def study(tmp_path, chest, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("p1", "p2", "=p3"):
        (tmp_path / "data" / name).mkdir(parents=True)
        np.savez(tmp_path / "data" / name / "rest.npz", iq=chest(32), frame_rate_hz=20)
    (tmp_path / "data/p1/rest.csv").write_text("t_s,ecg\n0,1\n1,2\n2,1\n")
    (tmp_path / "data/notes.md").write_text("Plain words.")
    (tmp_path / "data/p2/cut.npz").write_bytes(b"PK\x03\x04 cut short")
    return tmp_path


def summary(folder="out"):
    with (Path(folder) / "rangevital-summary.csv").open(newline="", encoding="utf-8") as file:
        return {row["file"]: row for row in csv.DictReader(file)}


def statuses():
    return [row["status"] for row in summary().values()]


def test_a_folder_lists_every_file_and_resumes_only_what_is_unchanged(study, run_cli):
    command = "process", "data", "--out-dir", "out", "--resume"
    assert run_cli(*command).code == 1
    assert statuses() == ["done", "skipped", "skipped", "done", "failed", "done"]
    assert "no whole .npz" in summary()["data/p2/cut.npz"]["reason"]
    assert float(summary()["data/p2/rest.npz"]["median_heart_bpm"]) == pytest.approx(72, abs=1)
    os.utime("data/p1/rest.npz", (1e9, 1e9))
    (study / "out/p2/rest.beats.csv").unlink()
    run_cli(*command)
    assert [statuses()[at] for at in (0, 3, 5)] == ["resumed", "done", "done"]
    (study / "data/p1/profile.cfg").write_text("% may be its settings")
    run_cli(*command)
    assert statuses().count("resumed") == 2
    for more, resumed in (
        ([], 3),
        (["--set", "mocom1.sigma_s=1"], 0),
        (["--set", "mocom1.sigma_s=1", "--carrier", 6e9], 0),
    ):
        run_cli(*command, *more)
        assert statuses().count("resumed") == resumed


def test_patterns_are_expanded_and_parts_and_our_own_outputs_are_no_recordings(study, run_cli):
    assert run_cli("process", "data/*/rest.np?", "--out-dir", "data/out").code == 0
    assert "matches no recording" in run_cli("process", "data/*.bin").err
    for name in ("a_Raw_0.bin", "a_Raw_1.bin"):
        (study / "data/out" / name).write_bytes(bytes(8))
    assert [each.name for each in expand([Path("data/out")])] == ["a_Raw_0"]


@pytest.mark.parametrize(("delimiter", "encoding"), [(",", "utf-8"), (";", "cp1252"), ("\t", "utf-16")])
def test_a_manifest_gives_each_file_its_options(study, run_cli, delimiter, encoding):
    rows = [
        ["Übersicht"],
        [],
        ["File", "Name", "Window (s)", "Heart band", "Start time", "Time zone", "Status", "Causal"],
        [
            "p1\\rest.npz",
            "",
            "12,5" if delimiter == ";" else "12.5",
            "50-120",
            "24.12.2026 10:00",
            "+01:00",
            "=A1",
            "no",
        ],
        ["p2/rest.npz", "Müller", "", "", "", "", "b", "yes"],
        ["p9/rest.npz"],
    ]
    with (study / "data/m.csv").open("w", newline="", encoding=encoding) as file:
        csv.writer(file, delimiter=delimiter).writerows(rows)
    run_cli("process", "--manifest", "data/m.csv", "--out-dir", "out", "--step", 10)
    assert statuses() == ["done", "done", "failed"]
    assert summary()["data/p1/rest.npz"]["manifest_status"] == "'=A1"
    first, second = rv.open_vitals("out/p1/rest.vitals.nc"), rv.open_vitals("out/Müller.vitals.nc")
    assert (float(first.end_s[0]), first.start_time, float(second.end_s[0])) == (12.5, "2026-12-24T09:00:00Z", 30)
    assert '"heart_band_bpm": [50.0, 120.0]' in first.parameters
    assert '"causal": true' in second.parameters


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("file,frame_rat\na,20", "Did you mean 'frame_rate'"),
        ("file,window\na,long", "line 2, window is 'long'"),
        ("file,window\na,12,5", "line 2 has cells without a column"),
        ("file,start_time\na,01/02/2026 10:00Z", "ambiguous"),
        ("file,name\na,../b", "leads out"),
        ("path\na", "column named file"),
    ],
)
def test_a_bad_manifest_is_refused_before_any_work(study, run_cli, text, message):
    (study / "m.csv").write_text(text)
    done = run_cli("process", "--manifest", "m.csv", "--out-dir", "out")
    assert (done.code, "m.csv" in done.err, message in done.err) == (1, True, True), done.err


def test_namesakes_are_two_participants_and_a_result_beside_its_recording_is_not(tmp_path, chest, run_cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, duration_s in (("p1", 31), ("p2", 32)):
        rv.save(rv.make_recording(chest(duration_s), frame_rate_hz=20), f"{name}/rest.nc")
        np.savetxt(f"{name}/rest.truth.csv", np.arange(0.3, 32, 60 / 72), header="beats")
    assert run_cli("process", ".", "--step", 5).code == 0
    for given in (["."], ["p1", "p2"]):
        done = run_cli("evaluate", *given, "--reference", "{folder}/{stem}.truth.csv", "--step", 5, "--json")
        assert [json.loads(done.out)[0][name] for name in ("files", "participants", "windows")] == [2, 2, 2]
        assert done.err.count("counted once") == 2
    notes = [
        run_cli("process", name, "--out-dir", "out").out.count("different recording") for name in ("p1", "p1", "p2")
    ]
    assert notes == [0, 0, 1]
    assert "--report" in run_cli("process", "p1", "--reference", "p1/rest.truth.csv").err
    Path("notes.html").write_text("mine")
    assert "not a rangevital report" in run_cli("report", "p1/rest.vitals.nc", "-o", "notes.html").err
    assert "another length" in run_cli("report", "p1/rest.vitals.nc", "--recording", "p2/rest.nc").err


def when_a_table_is_written(folder, action):
    def watch():
        while not any(folder.rglob("*.csv")):
            time.sleep(0.01)
        action()

    (thread := threading.Thread(target=watch, daemon=True)).start()
    return thread


@pytest.mark.slow
@pytest.mark.isolated
def test_one_process_two_and_a_cluster_give_the_same_tables_though_workers_die(tmp_path, run_cli, chest, monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.chdir(tmp_path)
    if public := os.environ.get("RANGEVITAL_RECORDINGS"):
        shutil.copytree(Path(public) / "heart/ti-lab-people", "data")
    else:
        Path("data").mkdir()
        for number in range(124):
            np.savez(f"data/{number}.npz", iq=chest(30 + number / 20))

    def tables(name, *options):
        done = run_cli("process", "data", "--frame-rate", 20, "--step", 5, "--out-dir", name, *options)
        assert (done.code, "124 of 124 files" in done.out) == (0, True), done.err
        return {path.name: path.read_bytes() for path in (tmp_path / name).glob("*.csv")}

    alone = tables("one")
    killer = when_a_table_is_written(tmp_path / "two", lambda: multiprocessing.active_children()[0].kill())
    assert tables("two", "--jobs", 2) == alone
    assert not killer.is_alive()
    settings = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2, "threads_per_worker": 1}
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        when_a_table_is_written(tmp_path / "cluster", lambda: os.kill(victim, signal.SIGKILL))
        assert tables("cluster", "--scheduler", cluster.scheduler_address) == alone
        assert victim not in client.run(os.getpid).values()
