import csv
import json
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rangevital as rv


@pytest.fixture
def person(tmp_path, chest):
    path = tmp_path / "[red] 呼吸 v1.2.npz"
    np.savez(path, iq=chest(), time_s=np.arange(800) / 20)
    return path


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def test_process_writes_the_table_and_the_result(run_cli, person, tmp_path):
    done = run_cli("process", person, "--window", 20, "--step", 10, "--out-dir", tmp_path / "out")
    assert done.code == 0, done.out + done.err
    rows = read_rows(tmp_path / "out" / "[red] 呼吸 v1.2.csv")
    assert person.name in done.out
    assert [(float(row["start_s"]), row["person"], row["range_m"]) for row in rows] == [
        (s, "1", "") for s in (0, 10, 20)
    ]
    assert [float(row["heart_bpm"]) for row in rows] == pytest.approx([72] * 3, abs=1)
    assert rv.open_vitals(tmp_path / "out" / "[red] 呼吸 v1.2.vitals.nc").source == person.name


def test_a_window_with_nobody_is_one_row_without_rates(run_cli, tmp_path):
    assert run_cli("simulate", "-o", tmp_path / "a.nc", "--scene", "empty", "--duration", 30).code == 0
    assert run_cli("process", tmp_path / "a.nc", "--out-dir", tmp_path).code == 0
    (row,) = read_rows(tmp_path / "a.csv")
    assert (row["state"], row["person"], row["breathing_bpm"], row["heart_confidence"]) == ("nobody", "", "", "")


@pytest.mark.parametrize(
    ("content", "message"), [(b"", "is empty"), (b"plain words " * 9, "no format"), (None, "cannot be read")]
)
def test_one_bad_file_gets_one_message_and_stops_no_other(run_cli, person, tmp_path, content, message):
    if content is not None:
        (tmp_path / "bad.dat").write_bytes(content)
    done = run_cli("process", tmp_path / "bad.dat", person, "--step", 10, "--out-dir", tmp_path / "out")
    (line,) = done.err.splitlines()
    assert done.code == 1
    assert "bad.dat" in line
    assert message in line
    assert [row["status"] for row in read_rows(tmp_path / "out/rangevital-summary.csv")] == ["failed", "done"]
    assert not list((tmp_path / "out").glob("bad*"))


def test_outputs_that_cannot_be_are_refused_before_any_work(run_cli, person, tmp_path):
    disguised = tmp_path / "samples.csv"
    disguised.write_bytes(person.read_bytes())
    for arguments, message in (
        (["process", tmp_path / "a" / "x.npz", tmp_path / "b" / "X.bin", "--out-dir", tmp_path], "same stem"),
        (["process", person, "--out-dir", person / "under-a-file"], "cannot be written"),
        (["process", disguised, "--out-dir", tmp_path], "is an input"),
        (["process", person, "--pipeline", "mocom", "--out-dir", tmp_path], "mocom-music"),
        (["convert", person, "-o", person], "end in .nc"),
    ):
        done = run_cli(*arguments)
        assert (done.code, message in done.err) == (1, True), done.err
    assert disguised.read_bytes() == person.read_bytes()
    assert len(list(tmp_path.iterdir())) == 2


def test_a_second_run_replaces_its_own_table_but_not_a_reference_of_that_name(run_cli, person, tmp_path):
    arguments = "process", person, "--step", 10, "--out-dir", tmp_path
    assert [run_cli(*arguments).code for _ in range(2)] == [0, 0]
    person.with_suffix(".csv").write_text("t_s\n0.8\n")
    assert "not a rangevital table" in run_cli(*arguments).err
    assert person.with_suffix(".csv").read_text() == "t_s\n0.8\n"


def test_info_reads_what_convert_wrote(run_cli, person, tmp_path):
    assert run_cli("convert", person, "-o", tmp_path / "a.nc", "--carrier", "24e9").code == 0
    facts = json.loads(run_cli("info", tmp_path / "a.nc", "--json").out)
    assert (facts["duration_s"], facts["carrier_hz"], facts["first_range_m"], facts["lost_frames"]) == (
        40,
        24e9,
        None,
        0,
    )
    assert "unknown" in run_cli("info", person).out
    assert "is an input" in run_cli("convert", tmp_path / "a.nc", "-o", tmp_path / "a.nc").err


def test_the_demo_finds_its_person(run_cli, tmp_path):
    done = run_cli("demo", "--out-dir", tmp_path)
    table = np.array([line.split()[4:] for line in done.out.splitlines() if " s  " in line], dtype=float)
    assert table.shape == (7, 6)
    np.testing.assert_allclose(table[:, 0], table[:, 1], atol=1)
    np.testing.assert_allclose(table[:, 3], table[:, 4], atol=3)
    assert (tmp_path / "rangevital-demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_line_loads_without_numerical_libraries():
    code = "import sys, rangevital.cli.main; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    "path", sorted((Path(__file__).parents[2] / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_the_examples_print_the_rate_that_they_made(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path))
    assert "15 breaths/min" in capsys.readouterr().out
