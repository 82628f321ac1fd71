import json
import struct
from datetime import UTC, datetime, timedelta

import edfio
import numpy as np
import pytest
import scipy.io
import wfdb

import rangevital as rv
from rangevital.evaluation.reference import read_reference
from rangevital.io.references import ReferenceOptions

START = datetime(2026, 3, 4, 22, 59, 40, tzinfo=UTC)  # An hour east, midnight comes 20 s later.
TIME_S = np.arange(0, 50, 0.004)
BEATS_S = np.cumsum(np.random.default_rng(0).uniform(0.78, 0.88, 58))
SINCE_S = TIME_S[:, None] - BEATS_S
ECG = np.sum(np.exp(-((SINCE_S / 0.015) ** 2)) + 0.3 * np.exp(-(((SINCE_S - 0.25) / 0.06) ** 2)), axis=1)
BELT = -np.cos(np.pi * TIME_S / 2)


def xdf(path):
    def chunk(tag, data):
        return b"\x04" + struct.pack("<IH", len(data) + 2, tag) + data

    def header(number, name, count, rate_hz, kind, more=""):
        fields = f"<name>{name}</name><type>x</type><channel_count>{count}</channel_count><nominal_srate>{rate_hz}"
        xml = f"<info>{fields}</nominal_srate><channel_format>{kind}</channel_format><desc>{more}</desc></info>"
        return chunk(2, struct.pack("<I", number) + xml.encode()) + chunk(4, struct.pack("<Idd", number, 500, 0))

    labels = "<channels><channel><label>ECG</label></channel><channel><label>Resp</label></channel></channels>"
    samples = b"".join(struct.pack("<Bd2f", 8, 500 + row[0], *row[1:]) for row in zip(TIME_S, ECG, BELT, strict=True))
    data = chunk(1, b"<info><version>1.0</version></info>") + header(1, "amp", 2, 250, "float32", labels)
    data += header(2, "stim", 1, 0, "string") + chunk(3, struct.pack("<IBI", 1, 4, len(ECG)) + samples)
    path.write_bytes(b"XDF:" + data + chunk(3, struct.pack("<IBBBdBB", 2, 1, 1, 8, 507, 1, 2) + b"go"))


def edf(path):
    signals = [edfio.EdfSignal(ECG, 250, label="EKG II"), edfio.EdfSignal(BELT[::10], 25, label="Thorax")]
    when = {"recording": edfio.Recording(startdate=START.date()), "starttime": START.time()}
    edfio.Edf(signals, annotations=[edfio.EdfAnnotation(7, None, "go")], **when).write(path)


WRITERS = {
    "a.xdf": xdf,
    "a.edf": edf,
    "a.bdf": lambda path: edfio.Bdf(
        [edfio.BdfSignal(ECG, 250, label="ECG"), edfio.BdfSignal(BELT, 250, label="Resp")]
    ).write(path),
    "a.npz": lambda path: np.savez(path, ecg=ECG, resp=BELT, time_ms=1000 * TIME_S),
    "a.mat": lambda path: scipy.io.savemat(path, {"tfm_ecg": ECG, "fs_ecg": 250, "belt": BELT[::5], "fs_belt": 50}),
    "a.csv": lambda path: np.savetxt(path, np.c_[TIME_S, ECG, BELT], "%.4f", ",", header="Time (s),ECG,Belt"),
    "a.hea": lambda path: wfdb.wrsamp(
        "a", 250, ["mV", "N"], ["MLII", "RESP"], np.c_[ECG, BELT], fmt=["16"] * 2, write_dir=str(path.parent)
    ),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_beats_and_the_breaths(tmp_path, name):
    WRITERS[name](tmp_path / name)
    read = read_reference(tmp_path / name, ReferenceOptions())
    np.testing.assert_allclose(read.tracks["heart"].time_s, BEATS_S, atol=0.02)
    np.testing.assert_allclose(read.tracks["breathing"].time_s % 4, 2, atol=0.1)
    assert read.markers == [(7, "go")] * (name in ("a.xdf", "a.edf"))
    data = (tmp_path / name).read_bytes()
    (tmp_path / name).write_bytes(data[:25])
    with pytest.raises(rv.RangevitalError, match=name):
        read_reference(tmp_path / name, ReferenceOptions())


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pulse_with_a_notch_has_one_beat_for_each(tmp_path, sign):
    age = np.clip(SINCE_S, 0, None) / 0.08
    pulse = np.sum(age**2 * np.exp(-age) + 0.15 * np.exp(-(((SINCE_S - 0.45) / 0.07) ** 2)), axis=1)
    np.savez(tmp_path / "a.npz", ppg=sign * pulse[::4] + BELT[::4] / 4)
    found_s = read_reference(tmp_path / "a.npz", ReferenceOptions(sample_rate_hz=62.5)).tracks["heart"].time_s
    np.testing.assert_allclose(found_s, BEATS_S + 0.05, atol=0.03)


@pytest.fixture
def vitals(chest):
    return rv.process(
        rv.make_recording(chest(), frame_rate_hz=20).assign_attrs(start_time="2026-03-04T22:59:35Z"), step_s=5
    )


def rate_table(path, spelling, delimiter=",", encoding="utf-8"):
    moments = (START + timedelta(hours=1, seconds=second) for second in range(60))
    rows = (f"{moment.strftime(spelling)}{delimiter}{'72,5' if delimiter == ';' else '72.5'}" for moment in moments)
    header = delimiter.join(["Date"] * (delimiter in spelling) + ["Time", "Heart rate (bpm)"])
    path.write_text("\r\n".join(["Übung 1", "", header, *rows]), encoding)
    return path


@pytest.mark.parametrize(
    ("spelling", "delimiter", "encoding", "options"),
    [
        ("%Y-%m-%dT%H:%M:%S+01:00", ",", "utf-8", {}),
        ("%d.%m.%Y %H:%M:%S,000", ";", "cp1252", {"time_zone": "Europe/Berlin"}),
        ("%d.%m.%y;%H:%M:%S", ";", "utf-16", {"time_zone": "+01:00"}),
        ("%m/%d/%Y %I:%M:%S %p", ",", "utf-8-sig", {"time_zone": "+1", "date_order": "mdy"}),
        ("%d %b %Y %H:%M:%S CET", "\t", "utf-8", {"time_zone": "Europe/Paris"}),
    ],
)
def test_a_spreadsheets_spellings_give_the_same_alignment(tmp_path, vitals, spelling, delimiter, encoding, options):
    found = rv.compare(vitals, rate_table(tmp_path / "a.csv", spelling, delimiter, encoding), **options)
    assert (found.alignment.method, found.alignment.offset_s) == ("time stamps", pytest.approx(5))
    np.testing.assert_allclose(found.rates_bpm["heart"][1], 72.5)


@pytest.mark.parametrize(
    ("spelling", "options", "message"),
    [
        ("%d/%m/%Y %H:%M:%S", {"time_zone": "UTC"}, "04/03/2026 is ambiguous.*--date-order"),
        ("%Y-%m-%d %H:%M:%S", {}, "no time zone.*--time-zone"),
        ("%Y-%m-%d %H:%M:%S CST", {}, "'CST' is ambiguous"),
        ("2026-10-25 02:%M:%S", {"time_zone": "Europe/Berlin"}, "clocks changed"),
        ("%Y-%m-%d %H:%M:%S", {"time_zone": "UTC"}, "does not overlap the recording"),
    ],
)
def test_doubtful_times_are_refused_by_name(tmp_path, vitals, spelling, options, message):
    with pytest.raises(rv.RangevitalError, match=f"a.csv.*{message}"):
        rv.compare(vitals, rate_table(tmp_path / "a.csv", spelling), **options)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"ecg": ECG}, "--sample-rate"),
        ({"a": ECG, "fs": 250}, "telling name"),
        ({"ecg1": ECG, "ecg2": ECG, "fs": 250}, "several signals"),
        ({"beats": 1000 * BEATS_S}, "no person has"),
        ({"ecg": 0 * ECG, "fs": 250}, "no person has"),
    ],
)
def test_unclear_signals_are_refused(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(rv.RangevitalError, match=message):
        read_reference(tmp_path / "a.npz", ReferenceOptions())


def test_evaluate_sets_pipelines_side_by_side_and_counts_windows_without_a_rate(tmp_path, run_cli):
    for name, scene in (("a", "sway"), ("b", "hold")):
        run_cli("simulate", "-o", tmp_path / f"data/{name}.nc", "--radar", "x4m03", "--scene", scene, "--duration", 80)
    pipelines = "--pipeline", "auto", "--pipeline", "fft"
    common = "--reference", "{folder}/{stem}.truth.csv", "--step", 10, "--out-dir", tmp_path, "--json"
    done = run_cli("evaluate", tmp_path / "data", *pipelines, *common)
    assert done.code == 0, done.err
    pooled = {(row["pipeline"], row["vital"]): row for row in json.loads(done.out) if row["file"] == "all"}
    assert pooled["auto", "heart"]["mae_bpm"] < 0.5 < pooled["fft", "heart"]["mae_bpm"]
    assert [pooled["auto", "heart"][name] for name in ("files", "participants", "windows")] == [2, 2, 12]
    assert pooled["auto", "breathing"]["without_reference"] > 0
    assert len((tmp_path / "agreement.windows.csv").read_text().splitlines()) == 1 + 12 * 4
    run_cli("simulate", "-o", tmp_path / "empty.nc", "--radar", "x4m03", "--scene", "empty", "--duration", 60)
    done = run_cli("evaluate", tmp_path / "empty.nc", *common, "--reference", tmp_path / "data/a.truth.csv")
    assert [json.loads(done.out)[1][name] for name in ("without_rate", "coverage_percent", "mae_bpm")] == [4, 0, None]


@pytest.mark.slow
def test_the_raw_ecg_gives_the_error_that_its_published_beats_do(recordings, run_cli, tmp_path):
    def error(channels):
        options = "--frame-rate", 80, "--step", 5, "--reference", "{file}", "--sample-rate", 80, "--out-dir", tmp_path
        done = run_cli("evaluate", recordings / "heart/trace-ecg", *options, "--channels", channels, "--json")
        return json.loads(done.out)[0]["mae_bpm"]

    assert error("ecg=ecg") == pytest.approx(error("beats=beats_s"), abs=0.1)


def table(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return read_reference(path, ReferenceOptions())


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("Beat,Time (s)", list(enumerate(BEATS_S, 1))),
        ("beat_number,time_s,RR_ms", [(at, time_s, 830) for at, time_s in enumerate(BEATS_S)]),
        ("time,beats", list(zip(TIME_S, np.sum(SINCE_S >= 0, axis=1), strict=True))),
        (
            "time,beat",
            [
                (time_s, 1 if (np.abs(since) < 0.002).any() else "")
                for time_s, since in zip(TIME_S, SINCE_S, strict=True)
            ],
        ),
        (
            "time,beat",
            [
                (time_s, int(((since >= 0) & (since < 0.1)).any()))
                for time_s, since in zip(TIME_S, SINCE_S, strict=True)
            ],
        ),
        ("beats,height", [("n/a", 1), *((time_s, 1.5) for time_s in BEATS_S)]),
    ],
)
def test_counts_and_flags_of_beats_give_their_times(tmp_path, header, rows):
    np.testing.assert_allclose(table(tmp_path / "a.csv", header, rows).tracks["heart"].time_s, BEATS_S, atol=0.004)


@pytest.mark.parametrize("blank", [[""], [], ["#N/A"]])
def test_columns_that_are_mostly_empty_are_read(tmp_path, blank):
    rows = [[time_s, *([4 * at] if at < 12 else blank)] for at, time_s in enumerate(BEATS_S)]
    assert table(tmp_path / "a.csv", "beats,breaths", rows).tracks["breathing"].time_s.tolist() == list(range(0, 48, 4))
    rows = [[second, 72, *([15] if second % 5 == 0 else blank)] for second in range(50)]
    assert table(tmp_path / "a.csv", "time,HR,BR", rows).tracks["breathing"].rate_bpm.tolist() == [15] * 10


@pytest.mark.parametrize("label", ["1", "start"])
def test_a_lone_marker_among_empty_cells_is_read(tmp_path, label):
    rows = [(second, 72, label * (second == 7)) for second in range(50)]
    assert table(tmp_path / "a.csv", "time,HR,marker", rows).markers == [(7, label)]


@pytest.mark.parametrize(
    "names",
    ["Heart rate (beats/min),Breathing rate (1/min)", "HR/min,Resp (breaths/min)", "beats per minute,breaths_per_min"],
)
def test_a_minute_in_a_rates_name_is_no_unit_of_time_and_999_is_no_rate(tmp_path, names):
    read = table(tmp_path / "a.csv", f"time (min),{names}", [(at / 60, 999 if at == 9 else 72, 15) for at in range(50)])
    assert (read.tracks["heart"].rate_bpm.tolist(), read.tracks["breathing"].rate_bpm.tolist()) == (
        [72] * 49,
        [15] * 50,
    )
    assert read.tracks["heart"].time_s[-1] == pytest.approx(49)


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("beat", [[at] for at in range(50)], "counts the beats, without times"),
        ("time,peak", [(time_s, 9 * np.sin(time_s)) for time_s in BEATS_S], "does not rise"),
        ("time,HR", [(46000.5 + at / 86400, 72) for at in range(50)], "count days"),
        ("time,SpO2,Pulse", [(at, 98, 72) for at in range(50)], "--channels heart-rate=Pulse"),
        ("time,HR", [(at, "" if 0 < at % 15 < 9 else 72) for at in range(61)], "gaps or pauses in every window"),
    ],
)
def test_tables_that_would_be_misread_are_refused(tmp_path, vitals, header, rows, message):
    with pytest.raises(rv.RangevitalError, match=message):  # noqa: PT012
        table(tmp_path / "a.csv", header, rows)
        rv.compare(vitals, tmp_path / "a.csv")
