import json
from pathlib import Path

import pytest

RESULT = Path(__file__).parents[1] / "data" / "vitals-v1.nc"


def test_info_describes_a_result(run_cli):
    facts = json.loads(run_cli("info", RESULT, "--json").out)
    assert (facts["windows"], facts["still_windows"], facts["nobody_windows"], facts["pipeline"]) == (1, 1, 0, "auto")
    assert (facts["median_breathing_bpm"], facts["median_range_m"]) == (pytest.approx(15, abs=0.5), None)
    assert "note: The recording is shorter" in run_cli("info", RESULT).out


def test_a_result_is_not_converted_as_a_recording(run_cli, tmp_path):
    done = run_cli("convert", RESULT, "-o", tmp_path / "a.nc")
    assert (done.code, list(tmp_path.iterdir())) == (1, [])
    assert "is a result" in done.err
