import csv

import pytest


def test_the_summary_and_the_truth_table_have_the_rates_asked_for(run_cli, tmp_path):
    options = "--radar", "cw", "--duration", 300, "--breathing", 12, "--heart", 80
    result = run_cli("simulate", "-o", tmp_path / "a.npz", *options)
    assert result.code == 0
    printed_bpm = [float(line.split()[3]) for line in result.out.splitlines() if line.startswith("  true")]
    assert printed_bpm == pytest.approx([12, 80], rel=0.06)
    rows = csv.DictReader((tmp_path / "a.truth.csv").read_text().splitlines())
    events = [row["event"] for row in rows if 0 <= float(row["time_s"]) < 300]
    assert [events.count("breath") / 5, events.count("beat") / 5] == pytest.approx(printed_bpm, abs=0.3)


@pytest.mark.parametrize(("scene", "holds"), [("still", 0), ("hold", 1), ("empty", 0)])
def test_only_a_held_breath_is_listed_as_a_hold(run_cli, tmp_path, scene, holds):
    assert run_cli("simulate", "-o", tmp_path / "a.npz", "--radar", "cw", "--scene", scene).code == 0
    assert (tmp_path / "a.truth.csv").read_text().count(",hold") == holds


def test_a_side_file_is_replaced_only_on_request(run_cli, tmp_path):
    config, command = tmp_path / "a.cfg", ("simulate", "-o", tmp_path / "a.bin", "--duration", 1)
    config.write_text("% mine")
    refused = run_cli(*command)
    assert refused.code != 0
    assert "--overwrite" in refused.err
    assert (list(tmp_path.iterdir()), config.read_text()) == ([config], "% mine")
    assert run_cli(*command, "--overwrite").code == 0
    assert "profileCfg" in config.read_text()


@pytest.mark.parametrize(
    ("name", "options", "remedy"),
    [
        ("a.mat", [], ".npz"),
        ("a.bin", ["--radar", "cw"], ".npz"),
        ("a.npz", ["--scene", "swey"], "'sway'"),
        ("a.npz", ["--heart", 1.2], "25 to 260"),
    ],
)
def test_bad_options_give_the_remedy_and_leave_no_file(run_cli, tmp_path, name, options, remedy):
    result = run_cli("simulate", "-o", tmp_path / name, *options)
    assert result.code != 0
    assert remedy in result.err
    assert not list(tmp_path.iterdir())
