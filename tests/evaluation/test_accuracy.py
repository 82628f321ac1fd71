import numpy as np
import pytest

from rangevital.evaluation.accuracy import tally_scene
from rangevital.evaluation.scores import score_rates
from rangevital.pipeline.config.settings import make_settings


def test_silence_is_a_miss_and_a_guess_is_wrong():
    score = score_rates(np.array([61, 70, np.nan, 60, 99]), np.array([60, 60, 60, 60, np.nan]), tolerance_bpm=5)
    assert score == pytest.approx((50, 100 / 3, 11 / 3))


def test_the_chain_beats_the_plain_recipe_under_drift_and_in_an_empty_room():
    def figures(pipeline, scene):
        return tally_scene(scene, ["x4m03", "cw"], range(1), make_settings(step_s=30, pipeline=pipeline)).figures()

    assert figures("mocom-music", "drift")[0] == 100 > figures("fft", "drift")[0]
    assert (figures("mocom-music", "empty")[-2], figures("fft", "empty")[-2]) == (0, 100)
