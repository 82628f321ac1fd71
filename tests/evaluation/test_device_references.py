"""References as devices export them. The person breathes 15 times a minute, and has a pulse of 72."""

import contextlib
import json
import random
import shlex
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rangevital as rv
from rangevital.evaluation.reference import read_reference
from rangevital.io.references import ReferenceOptions

LOCAL, UNIX_S = datetime(2026, 3, 4, 14, 30), 1772631000  # one moment, in Berlin
INTERVALS_S = np.round(60 / 72 + 0.03 * np.sin(1.3 * np.arange(60)), 3)
BEATS_S = np.cumsum(INTERVALS_S)
TIME_S = np.arange(0, 50, 0.01)
ECG = np.exp(-(((TIME_S[:, None] - BEATS_S) / 0.015) ** 2)).sum(axis=1).round(4)
BELT = np.sin(np.pi * TIME_S / 2).round(4)


def table(header, *columns, delimiter=","):
    return "\n".join([header, *(delimiter.join(map(str, row)) for row in zip(*columns, strict=False))]) + "\n"


def stamps(spelling, times_s=range(50), start=LOCAL):
    return [(start + timedelta(seconds=float(time_s))).strftime(spelling) for time_s in times_s]


def biopac(unit="", unit_s=1.0, delimiter="\t", count="5000"):
    header = "a.acq\nRecording on: 2026-03-04 14:30:00.000\n10 msec/sample\n2 channels\n"
    header += "ECG (.5 - 35 Hz, notch)\nmV\nRSP100C\nVolts\n"
    times = [[f"{time_s / unit_s:g}" for time_s in TIME_S]] if unit else []
    header += delimiter.join([unit] * bool(unit) + ["CH1", "CH2", "\n"]) + delimiter * bool(unit)
    return table(header + f"{count}{delimiter}" * 2, *times, ECG, BELT, [""] * 5000, delimiter=delimiter)


def opensignals(kept=slice(None)):
    device = {"sensor": ["ECGBIT", "PZT"], "column": ["nSeq", "I1", "A1", "A2"], "sampling rate": 100}
    device |= {"date": "2026-3-4", "time": "14:30:0.0"}
    header = f"# OpenSignals Text File Format\n# {json.dumps({'20:16:04:12:01:40': device})}\n# EndOfHeader"
    columns = np.arange(5000) % 16, 0 * ECG, 512 + 300 * ECG, 512 + 200 * BELT
    return table(header, *(column.astype(int)[kept] for column in columns), delimiter="\t")


POLAR_SUMMARY = "Name,Sport,Date,Start time,Duration,\nA B,OTHER,04-03-2026,14:30:00,00:00:50,\n"
PEAKS, HEART, BOTH, ZONE = (250 * BEATS_S).round().astype(int), {"heart": 72}, {"heart": 72, "breathing": 15}, "+01:00"
MILLISECONDS, RATES = (1000 * INTERVALS_S).round().astype(int), [72] * 50
ISO = "%Y-%m-%dT%H:%M:%S.%f"
# name: text, the right rates, and the values that must be suggested for a recording with a start time
FILES = {
    "HR.csv": (table(f"{UNIX_S}.000000\n1.000000", ["80.00"] * 50), {"heart": 80}, []),
    "HR_dated.csv": (table("2026-03-04 13:30:00\n1.0", ["80,00"] * 50), {"heart": 80}, []),
    "BVP.csv": (table(f"{UNIX_S}.00\n64.000000", np.cos(1.2 * np.pi * np.arange(3200) / 64) ** 8), HEART, []),
    "IBI.csv": (table(f"{UNIX_S}.000000, IBI", BEATS_S, INTERVALS_S), HEART, []),
    "IBI_gaps.csv": (table(f"{UNIX_S}.0, IBI", *np.delete([BEATS_S, INTERVALS_S], [9, 20, 21, 40], 1)), HEART, []),
    "biopac.txt": (biopac(), BOTH, []),
    "biopac_min.txt": (biopac("min", 60), BOTH, []),
    "biopac_ms.csv": (biopac("milliSec", 1e-3, ",", "5000 samples"), BOTH, []),
    "opensignals.txt": (opensignals(), BOTH, []),
    "opensignals_lossy.txt": (opensignals(np.arange(5000) % 10 != 9), BOTH, []),
    "flow.csv": (
        table(POLAR_SUMMARY + "Sample rate,Time,HR (bpm),Pace", [1] + [""] * 49, stamps("00:00:%S"), RATES, [""] * 50),
        HEART,
        [],
    ),
    "RR.txt": (
        table("Phone timestamp;RR-interval [ms]", stamps(ISO, BEATS_S), MILLISECONDS, delimiter=";"),
        HEART,
        [ZONE],
    ),
    "ECG.txt": (
        table(
            "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]",
            *(stamps(ISO, TIME_S), 599616050941733632 + 10**7 * np.arange(5000), 10 * np.arange(5000), ECG),
            delimiter=";",
        ),
        HEART,
        [],
    ),
    "bare_rr.txt": ("\n".join(map(str, MILLISECONDS)), HEART, ["intervals=column 1"]),
    "rr_seconds.csv": (table("RR (sec)", INTERVALS_S), HEART, []),
    "rr_sparse.csv": (table("fs=10\nn,RR", range(500), np.bincount(PEAKS // 25, MILLISECONDS)), HEART, []),
    "rr_held.csv": (table("time,RR", range(50), [833] * 50), HEART, []),
    "rr_breaths.csv": (table("time,RR", range(50), [15] * 50), {"breathing": 15}, ["breathing-rate=RR"]),
    "peaks_250Hz.csv": (table("ECG_R_Peaks", PEAKS), HEART, ["250"]),
    "peaks.csv": (table("ECG_P_Peaks,ECG_R_Peaks", PEAKS - 40, PEAKS), HEART, ["250"]),
    "two_leads.csv": (table("Peaks V1,R Peaks", PEAKS - 2, PEAKS), HEART, ["beats=R Peaks", "250"]),
    "info.csv": (table("RSP_Peaks,sampling_rate", range(250, 12500, 1000), [250] * 13), {"breathing": 15}, []),
    "stated.csv": (table("# Sampling rate: 100 Hz\nECG,Resp", ECG, BELT), BOTH, []),
    "units.csv": (table("milliSec,ECG", 10 * np.arange(5000), ECG), HEART, []),
    "ring.csv": (table("Time,Pulse Rate,PR Reminder", stamps("%H:%M:%S %b %d %Y"), RATES, [0] * 50), HEART, [ZONE]),
    "ring_pc.csv": (table("Time,Pulse Rate(bpm)", stamps('"%I:%M:%S%p %b %d, %Y"'), RATES), HEART, [ZONE]),
    "oximeter.csv": (table("Date,Time,PR(bpm)", stamps("%m/%d/%Y,%I:%M:%S %p"), RATES), HEART, ["mdy", ZONE]),
    "clock.csv": (table("Time,SpO2,Pulse", stamps("%H:%M:%S"), [97] * 50, RATES), HEART, ["heart-rate=Pulse", ZONE]),
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder, time_s = tmp_path_factory.mktemp("results"), np.arange(0, 50, 0.05)
    vitals = rv.process(rv.make_recording(np.exp(2j * np.sin(np.pi * time_s / 2)), frame_rate_hz=20), step_s=10)
    rv.save(vitals, folder / "no-start.vitals.nc")
    rv.save(vitals.assign_attrs(start_time="2026-03-04T13:30:00Z"), folder / "with-start.vitals.nc")
    return folder


@pytest.fixture
def evaluate(run_cli, tmp_path, monkeypatch):
    """Run `evaluate`, and then the command that it suggests. Return the true rates, the added values and the notes."""
    monkeypatch.setattr("rangevital.study.tables.write_agreement", lambda done, _: kept.extend(done) or [])  # no plot
    kept = []

    def run(result, reference):
        first = ["evaluate", str(result), "--out-dir", str(tmp_path), "--reference", str(reference)]
        done, added = run_cli(*first), []
        if done.code:
            second = shlex.split(done.err.splitlines()[-1].replace("\\", "\\\\"))
            assert second[: len(first) + 1] == ["rangevital", *first], done.err
            done, added = run_cli(*second[1:]), second[len(first) + 2 :: 2]
        assert done.code == 0, done.err
        return {vital: true for vital, (_, true) in kept[-1][1].comparison.rates_bpm.items()}, added, done.err

    return run


@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_its_rates_by_the_suggested_command(tmp_path, results, evaluate, name):
    text, right_bpm, suggested = FILES[name]
    (tmp_path / name).write_text(text)
    rates_bpm, added, told = evaluate(results / "with-start.vitals.nc", tmp_path / name)
    assert (rates_bpm.keys(), added) == (right_bpm.keys(), suggested)
    for vital, right in right_bpm.items():
        np.testing.assert_allclose(rates_bpm[vital], right, atol=0.3)
    if name.startswith(("HR", "BVP", "IBI", "biopac", "opensignals", "flow", "ECG", "ring", "oximeter", "clock")):
        assert "time stamps: offset 0.000 s" in told.replace("-0.000", "0.000")


SHARED = {
    "e4_HR.csv": {"heart": 80},
    **dict.fromkeys(
        ["e4_IBI.csv", "polar_RR.txt", "neurokit_rpeaks_250hz.csv", "ref.xlsx", "beats_first_na.csv"], HEART
    ),
    **dict.fromkeys(["biopac_min.txt", "biopac_notime.txt", "opensignals.txt"], BOTH),
    **{name: {"heart": 72.5} for name in ("polar_flow.csv", "o2ring.csv", "oximeter_pr.csv")},
}


@pytest.fixture
def collected(recordings):
    folder = recordings.parent / "references"
    if not folder.is_dir():
        pytest.skip("there is no folder of references beside the recordings")
    return folder


@pytest.mark.parametrize("result", ["with-start", "no-start"])
@pytest.mark.parametrize("name", SHARED)
def test_the_collected_references_give_their_rates(collected, evaluate, name, result):
    rates_bpm, _, _ = evaluate(collected / f"{result}.vitals.nc", collected / name)
    assert rates_bpm.keys() == SHARED[name].keys()
    tolerance_bpm = 0.45 if name == "beats_first_na.csv" else 0.25  # Its beats come at 72.3 on average.
    for vital, right in SHARED[name].items():
        covered = 2 if name in ("biopac_min.txt", "opensignals.txt") else 7  # Those two last 40 s.
        np.testing.assert_allclose(rates_bpm[vital][:covered], right, atol=tolerance_bpm)


def test_a_bad_first_row_of_the_collected_recording_is_not_its_header(collected):
    with rv.open_recording(collected / "iq_first_row_text.csv") as recording:
        assert int(recording["valid"].sum()) == 239


def read(path, text, encoding="utf-8", **options):
    path.write_text(text, encoding)
    return read_reference(path, ReferenceOptions(**options))


def test_dates_that_play_no_part_are_mentioned(tmp_path, results, evaluate):
    (tmp_path / "a.txt").write_text(FILES["RR.txt"][0])
    _, added, told = evaluate(results / "no-start.vitals.nc", tmp_path / "a.txt")
    assert not added
    assert "in a.txt were ignored, as the recording has no start time" in told


def test_report_suggests_its_whole_command_too(tmp_path, results, run_cli):
    (tmp_path / "a b.csv").write_text(FILES["ring.csv"][0])
    given = ["report", str(results / "with-start.vitals.nc"), "--reference", str(tmp_path / "a b.csv")]
    assert shlex.split(run_cli(*given).err.splitlines()[-1].replace("\\", "\\\\")) == [
        "rangevital",
        *given,
        "--time-zone",
        ZONE,
    ]


@pytest.mark.parametrize(("start", "offset_s"), [("2026-03-04T23:00:05Z", -15), ("2026-03-04T22:59:45Z", 5)])
def test_clock_times_take_the_recordings_date_across_midnight(tmp_path, results, start, offset_s):
    (tmp_path / "a.csv").write_text(table("Time,HR", stamps("%X", start=datetime(2000, 1, 1, 23, 59, 50)), RATES))
    vitals = rv.open_vitals(results / "no-start.vitals.nc").assign_attrs(start_time=start)
    assert rv.compare(vitals, tmp_path / "a.csv", time_zone="Europe/Berlin").alignment.offset_s == offset_s


def test_a_header_from_another_day_is_not_fitted_to_the_recording(tmp_path, results):
    (tmp_path / "a.txt").write_text(biopac().replace("03-04", "03-06"))
    with pytest.raises(rv.SettingsError, match="in none does it start near the recording"):
        rv.compare(rv.open_vitals(results / "with-start.vitals.nc"), tmp_path / "a.txt")


@pytest.mark.parametrize("late_s", [0 * BEATS_S, np.ceil(BEATS_S) - BEATS_S, -INTERVALS_S])
def test_intervals_keep_their_spacing_however_they_are_stamped(tmp_path, late_s):
    beats_s = read(tmp_path / "a.csv", table("time,IBI", BEATS_S + late_s, MILLISECONDS)).tracks["heart"].time_s
    np.testing.assert_allclose(np.diff(beats_s), INTERVALS_S, atol=1e-6)
    assert beats_s[0] == pytest.approx(0, abs=0.15)


@pytest.mark.parametrize("channels", [None, "ecg=CH1", "ecg=2"])
def test_biopac_with_decimal_commas_gives_every_beat(tmp_path, channels):
    text = biopac("min", 60).replace(".", ",").replace(":00,000", ":00.000")
    np.testing.assert_allclose(
        read(tmp_path / "a.txt", text, "utf-16", channels=channels).tracks["heart"].time_s, BEATS_S[:-1], atol=0.02
    )


def test_a_workbook_with_dates_is_a_reference(tmp_path, results, evaluate):
    book = openpyxl.Workbook()
    for row in [("Time", "HR"), *zip(pd.date_range(LOCAL, periods=50, freq="s"), RATES, strict=True)]:
        book.active.append(row)
    book.save(tmp_path / "a.xlsx")
    rates_bpm, added, _ = evaluate(results / "with-start.vitals.nc", tmp_path / "a.xlsx")
    assert (rates_bpm["heart"].round(6).tolist(), added) == ([72] * 3, [ZONE])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table(f"{UNIX_S}.0\n4.0", [33.1] * 200), "Empatica file with 4 samples a second"),
        (biopac().replace("2 channels", "3 channels"), "should label BIOPAC's 3 channels"),
        (opensignals().replace('"I1", ', ""), "lists 3 columns, and its rows have 4"),
    ],
    ids=["temperature", "biopac", "opensignals"],
)
def test_headers_that_do_not_fit_are_refused(tmp_path, text, message):
    with pytest.raises(rv.FormatError, match=message):
        read(tmp_path / "a.txt", text)


def test_damaged_files_are_read_or_refused(tmp_path, results):
    draw, vitals = random.Random(0), rv.open_vitals(results / "with-start.vitals.nc")
    pieces = [*'\n\t,;:"{[-.0', "", "9" * 17, "1e999", "nan", "null", "²", "\n\n"]
    for _ in range(150):
        text = draw.choice(list(FILES.values()))[0][: draw.choice([60, 400, 2500, 2500])]
        for _ in range(draw.randint(1, 4)):
            at = draw.randrange(min(len(text), draw.choice([80, 300, 2500])) + 1)
            text = text[:at] + draw.choice(pieces) + text[at + draw.choice([0, 1, 5]) :]
        (tmp_path / "a.txt").write_text(text, "utf-8")
        with contextlib.suppress(rv.RangevitalError):
            rv.compare(vitals, tmp_path / "a.txt")
