"""The fit of the confidence model, and the command that writes its data file."""

import numpy as np
import pytest
from scipy.special import expit

from rangevital.evaluation.calibration.__main__ import left_out_confidence, main
from rangevital.evaluation.calibration.examples import Examples
from rangevital.evaluation.calibration.fit import Table, fit_alternatives
from rangevital.evaluation.calibration.terms import TERMS, Term
from rangevital.pipeline import confidence_model
from rangevital.schema import Reason

KNOTS = (0, 1, 2, 3)


def fitted(monkeypatch, rng, log_odds):
    monkeypatch.setitem(TERMS, "known", {"snr": Term("", KNOTS, 3, 1, Reason.WEAK)})
    snr = rng.uniform(-1, 4, 20_000)
    is_true = rng.random(len(snr)) < expit(np.interp(snr, KNOTS, log_odds))
    return fit_alternatives(Table({"snr": snr}, is_true, np.ones(len(snr))), ["known"])["known"]


def test_the_fit_recovers_a_known_curve(monkeypatch, rng):
    model = fitted(monkeypatch, rng, [-2, 0.5, 0.5, 2])
    assert model.intercept == pytest.approx(2, abs=0.15)
    np.testing.assert_allclose(model.curves["snr"].log_odds, [-4, -1.5, -1.5, 0], atol=0.2)


def test_a_curve_keeps_its_direction_whatever_the_examples_say(monkeypatch, rng):
    np.testing.assert_allclose(fitted(monkeypatch, rng, [2, 1, 0, -1]).curves["snr"].log_odds, 0, atol=1e-6)


def test_a_group_is_judged_by_a_model_that_never_saw_it():
    def group(name, is_right):
        everywhere = np.ones(400, dtype=bool)
        return Examples("heart", name, name, False, {}, everywhere & is_right, everywhere, np.full(400, 70.0))

    of_right, of_wrong = left_out_confidence([group("right", True), group("wrong", False)], folds=2)
    assert of_right.max() < 0.1
    assert of_wrong.min() > 0.9


def test_the_shipped_file_has_the_terms_that_are_fitted():
    models = confidence_model.shipped_models()
    shipped = {(part, name): tuple(curve.knots) for part in models for name, curve in models[part].curves.items()}
    assert shipped == {(part, name): term.knots for part in TERMS for name, term in TERMS[part].items()}


@pytest.mark.slow
def test_a_small_run_writes_the_same_loadable_file_twice(monkeypatch, tmp_path, capsys):
    monkeypatch.delenv("RANGEVITAL_RECORDINGS", raising=False)
    for name in "ab":
        main(["--trials", "10", "--folds", "2", "--output", str(tmp_path / name)])
    assert (tmp_path / "a").read_text() == (tmp_path / "b").read_text()
    assert "| simulated | heart |" in capsys.readouterr().out
    monkeypatch.setattr(confidence_model, "model_text", (tmp_path / "a").read_text)
    models = confidence_model.shipped_models.__wrapped__()
    assert models.keys() == TERMS.keys()
    assert any(curve.log_odds.any() for curve in models["heart"].curves.values())
