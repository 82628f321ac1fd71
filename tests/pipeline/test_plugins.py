"""Stages from outside: from a notebook, and from a package's entry point."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import Literal

import numpy as np
import pytest
from scipy import signal

import rangevital as rv
from rangevital.dsp.evidence import peak_log_odds
from rangevital.pipeline import registry
from rangevital.pipeline.config.definition import load_pipeline
from rangevital.plugins import BreathingEvidence, ChestIQ, ChestPhase, Context, HeartEvidence, stage

EXAMPLE = Path(__file__).parents[2] / "examples/new_stage"


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    registry.find_stage("beats")
    monkeypatch.setattr(registry, "_STAGES", dict(registry._STAGES))


@pytest.fixture
def recording(chest):
    return rv.make_recording(chest(30), frame_rate_hz=20, carrier_hz=24e9)


def test_a_function_from_a_notebook_takes_a_stages_place_with_its_parameters(recording):
    for _ in range(2):  # The cell is run twice.

        @stage("plain")
        def plain(
            phase: "ChestPhase", context: Context, *, taper: Literal["hann", "boxcar"] = "hann", pad=4
        ) -> BreathingEvidence | None:
            spectrum = signal.periodogram(phase.rad[0], context.frame_rate_hz, taper, nfft=pad * phase.rad.shape[1])
            return BreathingEvidence.from_spectrum(*spectrum, context)

    vitals = rv.process(recording, overrides={"plain.pad": 8, "breaths.name": "plain"})
    assert vitals.breathing_bpm.item() == pytest.approx(15, abs=0.3)
    assert {"name": "plain", "taper": "hann", "pad": 8} in json.loads(vitals.parameters)["stage"]


def test_an_installed_package_adds_an_estimator_to_the_commands(tmp_path):
    project = tomllib.loads((EXAMPLE / "pyproject.toml").read_text())["project"]
    ((name, target),) = project["entry-points"]["rangevital.stages"].items()
    shutil.copy(EXAMPLE / "envelope_heart.py", tmp_path)
    (info := tmp_path / "envelope_heart-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: envelope-heart\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(f"[rangevital.stages]\n{name} = {target}\nbroken = missing:stage\n")
    made = rv.simulate("x4m03", "still", duration_s=30, heart_bpm=70)
    rv.save(made.recording, tmp_path / "a.nc")

    def run(*arguments):
        environment = os.environ | {"PYTHONPATH": str(tmp_path)}
        command = [sys.executable, "-m", "rangevital", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert run("process", "a.nc", "--set", "beats.name=envelope-heart").returncode == 0
    vitals = rv.open_vitals(tmp_path / "a.vitals.nc")
    assert vitals.stages.item().endswith("envelope-heart")
    assert vitals.heart_bpm.item() == pytest.approx(made.truth.mean_bpm("heart", 0, 30), abs=2)
    assert json.loads(vitals.outside_stages) == {name: "envelope_heart.envelope_heart (envelope-heart 1.0)"}
    assert "cutoff_hz = 3.0: a number from 1 to 20" in run("pipelines").stdout
    assert "'broken' could not be loaded from missing:stage" in run("pipelines", "--set", "beats.name=broken").stderr


def test_a_stage_that_changes_its_input_in_place_spoils_no_other(recording):
    @stage("careless")
    def careless(phase: ChestPhase) -> HeartEvidence | None:
        phase.rad[:] = 0

    vitals = rv.process(recording, overrides={"mocom2.name": "careless"})
    assert vitals.breathing_bpm.item() == pytest.approx(15, abs=0.5)
    assert "careless did not apply: it returned None" in vitals.notes


def test_the_rates_of_an_estimator_from_outside_are_not_replaced_by_the_count_of_beats(recording):
    @stage("biased")
    def biased(context: Context) -> HeartEvidence:
        rates_hz = context.rates_hz["heart"]
        return HeartEvidence(10 - np.abs(60 * rates_hz - 75), rates_hz, 0.9)

    assert rv.process(recording, overrides={"beats.name": "biased"}).heart_bpm.item() == pytest.approx(75, abs=0.3)


def test_a_stage_on_the_echo_is_refused_once_the_phase_is_taken():
    @stage("conjugate")
    def conjugate(echo: ChestIQ) -> ChestIQ:
        return echo.with_iq(echo.iq.conj())

    load_pipeline("auto", {"doppler.name": "conjugate"})
    with pytest.raises(rv.SettingsError, match="'conjugate' has no effect after 'unwrap'"):
        load_pipeline("auto", {"mocom2.name": "conjugate"})


def untyped(phase) -> ChestPhase: ...
def silent(phase: ChestPhase): ...
def wordy(phase: ChestPhase, *, mode: str = "a") -> ChestPhase: ...


@pytest.mark.parametrize(
    ("name", "function", "message"),
    [
        ("a", untyped, "does not say what its argument 'phase' is"),
        ("a", silent, "does not say what it returns"),
        ("a", wordy, "cannot set the parameter 'mode'"),
        ("beats", wordy, "is taken"),
        ("my.stage", wordy, "cannot name a stage"),
    ],
)
def test_a_function_that_cannot_be_a_stage_is_refused_at_once(name, function, message):
    with pytest.raises(rv.SettingsError, match=message):
        stage(name)(function)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda rates: 72.0, "returned a float"),
        (lambda rates: HeartEvidence(rates[1:], rates, 0.9), "log_odds as a ndarray of shape"),
        (lambda rates: HeartEvidence(np.nan * rates, rates, 0.9), "NaN or infinity in log_odds"),
        (lambda rates: HeartEvidence(1j * rates, rates, 0.9), "log_odds of type complex"),
        (lambda rates: HeartEvidence(rates, 60 * rates, 0.9), "outside the band"),
        (lambda rates: HeartEvidence(rates, rates, 90), "max_confidence = 90"),
    ],
)
def test_evidence_that_would_be_misread_is_refused(recording, make, message):
    @stage("faulty")
    def faulty(context: Context) -> HeartEvidence:
        return make(context.rates_hz["heart"])

    with pytest.raises(rv.DataError, match=f"'faulty'.*{message}"):
        rv.process(recording, overrides={"beats.name": "faulty"})


@pytest.mark.parametrize(("low_hz", "high_hz"), [(0.1, 0.67), (0.67, 3)])
def test_the_best_peak_of_white_noise_has_log_odds_of_about_zero(rng, low_hz, high_hz):
    frequency_hz, powers = signal.periodogram(rng.normal(size=(200, 600)), 20, window="hann", nfft=4800)
    rates_hz = np.geomspace(low_hz, high_hz, 220)
    best = [peak_log_odds(frequency_hz, power, rates_hz, duration_s=30).max() for power in powers]
    assert abs(np.median(best)) < 0.5
    assert max(best) < 6


def test_a_line_narrower_than_the_candidates_spacing_is_kept_and_decibels_are_refused():
    frequency_hz = np.linspace(0.5, 3.5, 30_001)
    power = np.where(np.arange(30_001) == 7031, 1000.0, 1.0)
    rates_hz = np.geomspace(0.67, 3, 220)
    log_odds = peak_log_odds(frequency_hz, power, rates_hz, duration_s=30)
    assert log_odds.max() > 6
    assert rates_hz[log_odds.argmax()] == pytest.approx(1.2031, rel=0.004)
    with pytest.raises(rv.DataError, match="not decibels"):
        peak_log_odds(frequency_hz, power - 2, rates_hz, duration_s=30)
    with pytest.raises(rv.DataError, match="in hertz"):
        peak_log_odds(60 * frequency_hz, power, rates_hz, duration_s=30)
