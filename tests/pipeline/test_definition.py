import json

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline.config.definition import load_pipeline


def toml(*stages):
    return "".join(f'[[stage]]\nname = "{name}"\n{extra}\n' for name, _, extra in (s.partition(" ") for s in stages))


def test_a_users_pipeline_runs_and_every_parameter_is_recorded(tmp_path, chest):
    (tmp_path / "mine.toml").write_text(toml("strongest-cell", 'dc method = "algebraic"', "unwrap", "bands", "fft"))
    vitals = rv.process(rv.make_recording(chest(30), frame_rate_hz=20), pipeline=tmp_path / "mine.toml")
    np.testing.assert_allclose([vitals.breathing_bpm.item(), vitals.heart_bpm.item()], [15, 72], atol=0.5)
    stages = json.loads(vitals.parameters)["stage"]
    assert (stages[1], stages[3]) == (
        {"name": "dc", "method": "algebraic"},
        {"name": "bands", "order": 4, "signals": 1},
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (toml("locat"), "Did you mean 'locate'"),
        (toml("locate", "pca", "mocom1"), "needs a phase.*'unwrap'"),
        (toml("locate", "pca", "unwrap"), "needs breathing evidence"),
        (toml("locate min_presense = 3"), "Did you mean 'min_presence'"),
        (toml("locate", "pca components = 1.5"), "whole number"),
        (toml("locate", "pca reach_m = -1"), "above 0"),
        (toml("locate", "pca", 'dc method = "best"'), "one of auto"),
        (toml("locate", "pca", "unwrap", "dc", "bands", "fft"), "'dc'.*no effect"),
        (toml("locate", "mix-down"), "Put it first"),
        (toml("locate", "pca", "unwrap", "rebuild", "dc", "bands", "fft"), "'bands'.*'unwrap' or 'dacm' between"),
        (toml("locate", "pca", "unwrap", "echo-bands", "fft"), "needs a rebuilt echo"),
        ('heart_band_bpm = "40 180"\n' + toml("locate", "pca", "unwrap", "bands", "fft"), r"like heart_band_bpm = \["),
        ("stage = 3", r"\[\[stage\]\]"),
        ("[[stage", "not valid TOML"),
    ],
)
def test_a_pipeline_that_cannot_work_is_refused(tmp_path, text, message):
    (tmp_path / "mine.toml").write_text(text)
    with pytest.raises(rv.SettingsError, match=rf"mine\.toml.*{message}"):
        load_pipeline(tmp_path / "mine.toml")
