"""States and confidences from hand-made measurements."""

import json

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline import quality
from rangevital.pipeline.context import Place, TimeAxis
from rangevital.pipeline.measurements import BreathDetection, LongMovement, Remarks, SuddenMovement
from rangevital.pipeline.products import BreathingEvidence, ChestPhase, HeartEvidence, Products, Target
from rangevital.pipeline.tracking.rates import TrackedRates

BESIDE_A_FAN = {"exact_repetition_nearby": 0.5, "second_axis_score_nearby": 14, "lines_between_nearby": 0.15}
BREATH = np.sin(np.arange(600) / 10)


def assess(make, *measurements):
    phase = ChestPhase(TimeAxis(0, 20, np.ones(600, bool)), BREATH[np.newaxis], BREATH)
    evidence = (kind(np.ones(3), np.ones(3), 0.9) for kind in (BreathingEvidence, HeartEvidence))
    return quality.assess(Products().plus(phase, *evidence, *measurements), make.context())


def track(rate_bpm, **changes):
    """Return one clear window of an estimator that the confidence model was not fitted for."""
    clear = {"max_confidence": 0.99, "log_odds": 10, "probability": 1, "mean_log_odds": 6, "mean_periodicity": 4}
    measurements = {name: np.array([value], dtype=float) for name, value in (clear | changes).items()}
    return TrackedRates(np.array([rate_bpm], dtype=float), measurements)


def judge(breathing, heart):
    return quality.judge(np.array(["still"]), [{}], {"breathing": breathing, "heart": heart}, min_confidence=0.3)


@pytest.mark.parametrize(
    ("measurement", "state", "vitals"),
    [
        (SuddenMovement(0.01), "still", {"breathing", "heart"}),
        (SuddenMovement(0.1), "moving", {"breathing", "heart"}),
        (LongMovement(0), "moving", {"breathing", "heart"}),
        (LongMovement(0.4), "moving", {"heart"}),
        (LongMovement(0.8), "moving", set()),
        (BreathDetection(is_held=True), "no-breathing", {"heart"}),
        (ChestPhase(TimeAxis(0, 20, np.ones(600, bool)), BREATH[None], 5 * BREATH), "moving", {"breathing", "heart"}),
    ],
)
def test_each_measurement_gives_its_state_and_hides_its_vitals(make, measurement, state, vitals):
    assessment = assess(make, measurement)
    assert (assessment.state, set(assessment.evidence)) == (state, vitals)


def test_a_mismatch_and_a_faint_detection_cap_the_confidence_but_a_held_breath_may_be_faint(make):
    faint = Target(0, Place(), snr_over_threshold=2)
    assert assess(make, Remarks(mismatches=["the echo is wrong"])).evidence["heart"].max_confidence < 0.3
    assert assess(make, faint).evidence["heart"].max_confidence == pytest.approx(0.75 * 0.9)
    assert assess(make, faint, BreathDetection(is_held=True)).evidence["heart"].max_confidence == 0.9


@pytest.mark.parametrize("weakness", [{"probability": 0.2}, {"mean_log_odds": -1}, {"log_odds": -5}])
def test_a_track_needs_its_probability_the_windows_nearby_and_its_own_window(weakness):
    assert judge(track(15), track(70)).rate_bpm["heart"] == 70
    assert np.isnan(judge(track(15), track(70, **weakness)).rate_bpm["heart"])


def test_a_heart_rate_at_a_breathing_harmonic_is_trusted_less():
    hearts = (track(bpm, is_modelled=1, probability=0.7) for bpm in (60, 70))
    at_harmonic, between = (judge(track(20), heart).confidence["heart"] for heart in hearts)
    assert at_harmonic < 0.95 * between


@pytest.mark.parametrize(
    ("breathing", "heart", "is_person"), [(-1, 3, True), (3, -1, True), (-1, -1, False), (-1, np.nan, False)]
)
def test_either_rhythm_shows_a_person_and_an_abstention_is_no_yes(breathing, heart, is_person):
    verdicts = judge(track(15, mean_periodicity=breathing), track(70, mean_periodicity=heart))
    assert np.isfinite(verdicts.rate_bpm["breathing"]) == is_person
    assert verdicts.state == ("still" if is_person else "moving")


def test_a_curtain_does_not_breathe_when_the_heart_is_taken_from_fft(tmp_path):
    names = ["locate", "pca", "dc", "unwrap", "mocom1", "mocom2", "pause", "bands", "fft", "breaths"]
    (tmp_path / "p.toml").write_text("".join(f'[[stage]]\nname = "{name}"\n' for name in names))
    curtain = rv.simulate("x4m03", "curtain", duration_s=90, seed=20).recording
    vitals = rv.process(curtain, pipeline=tmp_path / "p.toml", step_s=5)
    assert vitals.breathing_confidence.notnull().any()
    assert vitals.breathing_bpm.isnull().all()


def test_a_printout_of_auto_gives_what_auto_gives_and_the_tuning_is_recorded(run_cli, tmp_path, chest):
    (tmp_path / "mine.toml").write_text(run_cli("pipelines", "auto").out)
    recording = rv.make_recording(chest(30), frame_rate_hz=20)
    printed = rv.process(recording, pipeline=tmp_path / "mine.toml")
    assert printed.assign_attrs(pipeline="auto").identical(rv.process(recording))
    assert json.loads(printed.tuning)["Quality"]["least_valid_share"] == quality.TUNING.least_valid_share


@pytest.mark.parametrize(
    ("vital", "doubt", "lesser_doubt"),
    [
        ("heart", {"mean_periodicity": 0, "music_log_odds_nearby": -2}, {"music_log_odds_nearby": -1.7}),
        ("heart", {"outside_margin": 4, "outside_margin_nearby": 4}, {"outside_margin": 2}),
        ("heart", BESIDE_A_FAN, {"lines_between_nearby": 0.05}),
        ("breathing", {"depth_mm": 0.6, "mean_periodicity": -0.1}, {"depth_mm": 0.9}),
        ("breathing", {"periodicity": -0.6, "lean_mm": 0, "travel_ratio": 2.5}, {"travel_ratio": 1.5}),
    ],
    ids=["no-line", "line-outside-the-band", "machine", "faint-sway", "lost-in-movement"],
)
def test_a_rule_overrules_the_model(vital, doubt, lesser_doubt):
    def confidence(measurements):
        tracks = {"breathing": track(15, is_modelled=1), "heart": track(70, is_modelled=1)}
        tracks[vital] = track(tracks[vital].rate_bpm[0], is_modelled=1, **measurements)
        return quality.confidence(tracks, vital)[0]

    assert confidence(doubt) < 0.45 * confidence(doubt | lesser_doubt)


@pytest.mark.parametrize(("vital", "least"), [("breathing", -0.5), ("heart", -1.0)])
def test_a_pulse_at_the_level_of_noise_and_breaths_that_do_not_repeat_are_no_person(vital, least):
    def confidence(breathing_periodicity, heart_periodicity):
        breathing = track(15, is_modelled=1, mean_periodicity=breathing_periodicity)
        heart = track(70, is_modelled=1, mean_periodicity=heart_periodicity)
        return quality.confidence({"breathing": breathing, "heart": heart}, vital)[0]

    assert confidence(least - 0.01, 0.49) < 0.45 * confidence(least - 0.01, 0.51)
    assert confidence(least - 0.01, 0.49) < 0.45 * confidence(least + 0.01, 0.49)
