"""The arithmetic of the confidence, on models that can be worked out by hand."""

import numpy as np
import pytest

from rangevital.pipeline import confidence_model
from rangevital.pipeline.confidence_model import Curve, Model, chance_of_a_right_rate, model_lines
from rangevital.schema import Reason


def rising(reason=Reason.WEAK):
    return Curve(np.array([0.0, 4.0]), np.array([-4.0, 0.0]), unknown=-1.5, reason=reason)


def test_a_curve_is_straight_between_its_knots_and_level_beyond_them():
    np.testing.assert_allclose(rising().at(np.array([-9, 1, 9, np.nan])), [-4, -3, 0, -1.5])


def test_log_odds_add():
    model = Model(3 + np.log(3), {"a": rising(), "b": rising()})
    assert model.chance({"a": np.array([3.0]), "b": np.array([2.0])}) == pytest.approx(0.75)


def test_the_reason_is_the_one_whose_measurements_take_away_most_together():
    model = Model(0, {"a": rising(), "b": rising(), "c": rising(Reason.MOVEMENT)})
    measurements = {"a": np.array([2.0, 4.0]), "b": np.array([2.0, 2.0]), "c": np.array([1.0, 1.0])}
    assert model.main_doubt(measurements).tolist() == ["weak", "movement"]


def test_either_sign_shows_a_person_and_the_rate_must_be_right_too():
    odds = {"shown_by_breaths": 1, "shown_by_pulse": 3, "heart": 4}
    models = {part: Model(np.log(value), {}) for part, value in odds.items()}
    assert chance_of_a_right_rate(models, {}, "heart") == pytest.approx((1 - 1 / 2 * 1 / 4) * 4 / 5)


def test_a_model_is_read_as_it_was_written(monkeypatch):
    model = Model(1.25, {"a": rising(Reason.ARTEFACT)})
    monkeypatch.setattr(confidence_model, "model_text", lambda: "\n".join(model_lines("heart", model, {"a": "Why."})))
    np.testing.assert_equal(confidence_model.shipped_models.__wrapped__(), {"heart": model})
