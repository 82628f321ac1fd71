"""What else lies in a study's folder, workbooks as manifests, and results of other code."""

import csv
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import rangevital as rv
from rangevital.study import code_digest, task


@pytest.fixture(autouse=True)
def study(tmp_path, chest, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    np.savez("data/rest.npz", iq=chest(31), frame_rate_hz=20)


def summary():
    with Path("out/rangevital-summary.csv").open(newline="", encoding="utf-8") as file:
        return {Path(row["file"]).name: row for row in csv.DictReader(file)}


def test_documents_are_no_recordings_whatever_they_hold(run_cli):
    Path("data/README.md").write_text("time,I,Q\n" + "".join(f"{at / 20},{at % 7},1\n" for at in range(700)))
    Path("data/consent.docx").write_bytes(b"PK\x03\x04 and so on")
    assert run_cli("process", "data", "--out-dir", "out").code == 0
    statuses = {name: row["status"] for name, row in summary().items()}
    assert statuses == {"README.md": "skipped", "consent.docx": "skipped", "rest.npz": "done"}
    assert rv.open_recording("data/README.md", format="csv").sizes["time"] == 700


def test_a_workbook_is_a_manifest_and_no_recording(run_cli):
    book = openpyxl.Workbook()
    book.active.append(["File", "Participant", "Window (s)", "Causal", "Start time", "Time zone", "Remark"])
    book.active.append(["rest.npz", 7, 12.5, True, datetime(2026, 2, 1, 10), "+01:00", "calm, then\nasleep"])
    book.save("data/study.xlsx")
    assert run_cli("process", "--manifest", "data/study.xlsx", "--out-dir", "out", "--step", 10).code == 0
    vitals, row = rv.open_vitals("out/rest.vitals.nc"), summary()["rest.npz"]
    assert (float(vitals.end_s[0]), vitals.start_time) == (12.5, "2026-02-01T09:00:00Z")
    assert '"causal": true' in vitals.parameters
    assert (row["participant"], row["remark"]) == ("7", "calm, then\nasleep")
    assert run_cli("process", "data", "--out-dir", "out").code == 0
    assert summary()["study.xlsx"]["status"] == "skipped"


@pytest.mark.parametrize("change", [(rv, "__version__", "9.0"), (task, "code_digest", lambda: "other")])
def test_results_of_other_code_are_made_again(run_cli, monkeypatch, change):
    def status():
        run_cli("process", "data", "--out-dir", "out", "--resume")
        return summary()["rest.npz"]["status"]

    assert [status(), status()] == ["done", "resumed"]
    monkeypatch.setattr(*change)
    assert status() == "done"


def test_the_digest_covers_the_stages_and_the_readers():
    names = {path.name for package in ("rangevital", "rangevital_drivers") for path in code_digest._sources(package)}
    assert {"run.py", "dca1000.py"} <= names
