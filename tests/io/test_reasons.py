"""Why a rate is withheld reaches every place where a user looks."""

import csv
import json
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import rangevital as rv
from rangevital import schema
from rangevital.cli.live_display import describe_row
from rangevital.io.table import table_rows
from rangevital.live.dashboard import Dashboard
from rangevital.live.session import Session
from rangevital.pipeline.config.settings import make_settings
from rangevital.report.summary import summarise_vitals
from rangevital_drivers.ti import tracking

ROOT = Path(__file__).parents[2]
HEART_REASONS = ["", "weak", "weak", "movement", "nobody"]


@pytest.fixture
def vitals():
    """The stored result of one window, repeated five times and given reasons."""
    old = rv.open_vitals(ROOT / "tests/data/vitals-v1.nc").isel(window=[0] * 5)
    vitals = old.assign_coords(start_s=("window", np.arange(5.0)), end_s=("window", 8 + np.arange(5.0)))
    columns = {
        "state": ["still", "still", "still", "moving", "nobody"],
        "breathing_bpm": [15, 15, 15, np.nan, np.nan],
        "heart_bpm": [72, np.nan, np.nan, np.nan, np.nan],
        "breathing_reason": ["", "", "", "movement", "nobody"],
        "heart_reason": HEART_REASONS,
    }
    for name, values in columns.items():
        vitals[name] = ("window", "person"), np.array(values)[:, np.newaxis], old.get(name, old.state).attrs
    return vitals


def read_rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_reasons_survive_storage_and_follow_the_released_columns(vitals, tmp_path):
    rv.save(vitals, tmp_path / "a.nc")
    stored = rv.open_vitals(tmp_path / "a.nc")
    rv.export(stored, tmp_path / "a.csv")
    rv.export(stored, tmp_path / "a.mat")

    rows = read_rows(tmp_path / "a.csv")
    assert list(rows[0])[12:15] == ["start_utc", "breathing_reason", "heart_reason"]
    assert [row["heart_reason"] for row in rows] == HEART_REASONS
    assert ["".join(cell) for cell in scipy.io.loadmat(tmp_path / "a.mat")["heart_reason"].ravel()] == HEART_REASONS
    assert [row["heart_reason"] for row in table_rows(stored)] == [None, *HEART_REASONS[1:]]


def test_the_summary_and_the_terminal_give_reasons_in_words(vitals):
    lines = summarise_vitals(vitals)
    heart = next(at for at, line in enumerate(lines) if line.startswith("heart"))
    assert lines[heart + 1 : heart + 3] == [
        "  withheld in 2 windows: no rhythm stood clear of the noise",
        "  withheld in 1 window: body movement hid it",
    ]
    given, weak, _, moving, _ = map(describe_row, table_rows(vitals))
    assert "no " not in given
    assert weak.endswith("no heart rate: no rhythm stood clear of the noise")
    assert moving.endswith("no rates: body movement hid it")


def test_a_result_without_reasons_gets_none(vitals):
    old = vitals.drop_vars(schema.REASONS.values())
    assert {row["heart_reason"] for row in table_rows(old)} == {None}
    assert "withheld" not in " ".join(summarise_vitals(old))


@pytest.mark.parametrize(
    ("has_track", "deviation", "heart_bpm", "reasons"),
    [
        (True, 0.1, 70, ("", "")),
        (True, 0.1, 0, ("", "weak")),
        (True, 0.01, 70, ("no-breathing", "")),
        (False, 0.1, 70, ("nobody", "nobody")),
    ],
)
def test_the_people_trackers_rows_have_reasons(monkeypatch, has_track, deviation, heart_bpm, reasons):
    report = struct.pack("<HH3f", 0, 20, deviation, heart_bpm, 15).ljust(136, b"\0")
    monkeypatch.setattr(tracking, "whole_values", lambda frame: [(1010, b"track" * has_track), (1040, report)])
    (row,) = tracking.tracked_rows(b"", 0.05)
    assert (row["breathing_reason"], row["heart_reason"]) == reasons
    assert list(np.isnan([row["breathing_bpm"], row["heart_bpm"]])) == [bool(reason) for reason in reasons]


def test_the_manual_lists_every_reason():
    manual = (ROOT / "docs/data-model.md").read_text(encoding="utf-8")
    assert [each for each in schema.Reason if f"| `{each}` | {schema.REASON_TEXTS[each]} |" not in manual] == []


@pytest.mark.slow
def test_the_report_lists_the_stretches_without_a_rate(vitals, tmp_path):
    rv.write_report(vitals, tmp_path / "a.html")
    cells = "Heart", "1 s", "10 s", 2, "no rhythm stood clear of the noise"
    assert "".join(f"<td>{cell}</td>" for cell in cells) in (tmp_path / "a.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_study_and_a_live_run_say_why_lost_frames_have_no_rate(run_cli, tmp_path, chest):
    recording = rv.make_recording(chest(90), frame_rate_hz=20, carrier_hz=24e9, valid=np.arange(1800) < 1200)
    for name in ("a.nc", "b.nc"):
        rv.save(recording, tmp_path / name)
    (tmp_path / "beats.csv").write_text("beats\n" + "\n".join(map(str, np.arange(0, 90, 60 / 72))))
    out = "--step", 30, "--out-dir", tmp_path / "out"

    run_cli("process", tmp_path / "a.nc", tmp_path / "b.nc", *out)
    run_cli("evaluate", tmp_path / "a.nc", "--reference", tmp_path / "beats.csv", "--sync", "start", *out)
    live = run_cli("live", "replay", tmp_path / "a.nc", "--speed", 0, "--jsonl", "--step", 30)

    assert list(read_rows(tmp_path / "out/rangevital-summary.csv")[0].items())[-1] == ("heart_reason", "no-data")
    assert [row["reason"] for row in read_rows(tmp_path / "out/agreement.windows.csv")] == ["", "", "no-data"]
    assert [json.loads(line)["breathing_reason"] for line in live.out.splitlines()] == [None, None, "no-data"]


@pytest.mark.slow
def test_the_dashboard_says_why_a_rate_is_withheld(page, vitals, chest, tmp_path):
    from playwright.sync_api import expect

    rv.save(rv.make_recording(chest(9), frame_rate_hz=20), tmp_path / "a.nc")
    with rv.open_source("replay", port=str(tmp_path / "a.nc"), speed=0) as source:
        session = Session(source, make_settings(causal=True))
        list(session.steps())
        session.view.add_rows([list(table_rows(vitals))[1]])
        state = session.state()
    state["health"]["age_s"] = 0
    with closing(Dashboard("127.0.0.1:0")) as server:
        server.state = lambda: state
        page.goto(server.url)
        expect(page.locator(".heart .dim")).to_contain_text("no heart rate: no rhythm stood clear of the noise")
        expect(page.locator(".breathing .dim")).to_contain_text("confidence")
