import dataclasses
import json

import pytest

import rangevital as rv
from rangevital.pipeline.config.definition import load_pipeline, preset_names
from rangevital.pipeline.registry import all_stages


def test_the_list_has_every_preset_stage_and_parameter(run_cli):
    lines = [line.strip() for line in run_cli("pipelines").out.splitlines()]
    assert {*preset_names(), *(stage.name for stage in all_stages()), "tracking"} <= set(lines)
    assert "candidates = 200: a whole number from 3 to 10000" in lines


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])  # PowerShell's > writes the second.
@pytest.mark.parametrize("preset", preset_names())
def test_a_printed_preset_loads_as_that_preset(run_cli, tmp_path, preset, encoding):
    (tmp_path / "mine.toml").write_text(run_cli("pipelines", preset).out, encoding=encoding)
    loaded, original = load_pipeline(tmp_path / "mine.toml"), load_pipeline(preset)
    assert dataclasses.replace(loaded, name=preset, summary=original.summary) == original


def test_set_changes_one_value_and_is_recorded(run_cli, tmp_path, chest):
    rv.save(rv.make_recording(chest(30), frame_rate_hz=20), tmp_path / "a.nc")
    changes = ["mocom1.sigma_s=.7", "dc.method=kasa", "unwrap.2.fade_guard=True", "tracking.min_confidence = 0"]
    flags = [word for change in changes for word in ("--set", change)]
    assert (
        run_cli("process", tmp_path / "a.nc", "--out-dir", tmp_path, "--pipeline", "calibrate-late", *flags).code == 0
    )
    used = json.loads(rv.open_vitals(tmp_path / "a.vitals.nc").parameters)
    original = load_pipeline("calibrate-late").describe()["stage"]
    changed = [(new["name"], dict(new.items() - old.items())) for new, old in zip(used["stage"], original, strict=True)]
    assert [pair for pair in changed if pair[1]] == [
        ("mocom1", {"sigma_s": 0.7}),
        ("dc", {"method": "kasa"}),
        ("unwrap", {"fade_guard": True}),
    ]
    assert used["tracking"]["min_confidence"] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("yoon2023", "Did you mean 'yoon2024'"),
        ("auto --set mocom.sigma_s=1", "Did you mean 'mocom"),
        ("auto --set mocom1.sigma=1", "Did you mean 'sigma_s'"),
        ("auto --set dc.method=Geometric", "Did you mean 'geometric'"),
        ("auto --set mocom1.sigma_s=0,7", "Give a number from"),
        ("auto --set mocom1.sigma_s=nan", "Give a number from"),
        ("auto --set mocom1.sigma_s", "has no value"),
        ("auto --set window_s=20", "names no stage"),
        ("calibrate-late --set unwrap.fade_guard=true", "Did you mean 'unwrap."),
        ("gouveia2021 --set dynamic-dc.candidates=1000000000", "from 3 to 10000"),
    ],
)
def test_a_misspelt_name_or_a_bad_value_is_explained(run_cli, arguments, message):
    result = run_cli("pipelines", *arguments.split())
    assert (result.code, result.out) == (1, "")
    assert message in result.err
