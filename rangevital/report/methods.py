"""A methods paragraph, the papers to cite and the table of settings, all made from what a result has stored."""

import json
from collections import Counter
from collections.abc import Mapping
from typing import Any

import xarray as xr

from rangevital import schema
from rangevital.evaluation.agreement import Comparison
from rangevital.report.labels import listed, tolerance_text

Stage = Mapping[str, Any]  # its "name", and its parameters

_PAPERS = {
    "Yoon et al., 2024": (
        "S. Yoon et al., Enhanced Vital Parameter Estimation Using Short-Range Radars with Advanced Motion "
        "Compensation and Super-Resolution Techniques, 2024, doi:10.20944/preprints202409.0385.v1"
    ),
    "Mercuri et al., 2022": (
        "M. Mercuri et al., Analysis of Signal Processing Methods to Reject the DC Offset Contribution of Static "
        "Reflectors in FMCW Radar-Based Vital Signs Monitoring, Sensors 22, 9697, 2022, doi:10.3390/s22249697"
    ),
    "Gouveia et al., 2021": (
        "C. Gouveia et al., Dynamic Digital Signal Processing Algorithm for Vital Signs Extraction in Continuous-Wave "
        "Radars, Remote Sensing 13, 4079, 2021, doi:10.3390/rs13204079"
    ),
    "Gouveia et al., 2018": (
        "C. Gouveia et al., Motion Detection Method for Clutter Rejection in the Bio-Radar Signal Processing, 2018"
    ),
    "Lv et al., 2021": "Q. Lv et al., Time-Domain Doppler Biomotion Detections Immune to Unavoidable DC Offsets, 2021",
}
_YOON, _MERCURI, _GOUVEIA_2021, _GOUVEIA_2018, _LV = _PAPERS

# What each stage does; its main parameters, which are left out if a result lacks them; and its source.
_STEPS: dict[str, tuple[str, str, str]] = {
    "mix-down": ("mixing down from the offset tone", "", _GOUVEIA_2018),
    "repair": ("replacement of corrupted frames", "", ""),
    "common-phase": ("removal of the phase and gain changes common to all static echoes", "", ""),
    "clutter": ("static clutter removal", "", ""),
    "jitter": ("removal of the radar's jitter", "", ""),
    "locate": ("detection of the person by their motion", "threshold {min_presence:g} times the noise floor", _YOON),
    "people": ("separation of people by range and direction", "", ""),
    "strongest-cell": ("selection of the range bin of highest variance", "", ""),
    "align": ("range alignment by minimum entropy", "within {reach_m:g} m", _YOON),
    "pca": ("principal component analysis of the range bins at the chest", "within {reach_m:g} m", _YOON),
    "add-cells": ("addition of the strongest range bins as further signals", "{cells} bins", ""),
    "low-pass": ("low-pass filtering of the echo", "cut-off {cutoff_hz:g} Hz", _MERCURI),
    "dc": ("DC offset calibration", "", ""),
    "dynamic-dc": ("tracking of the DC offset", "{fit}, smoothed over up to {smooth_s:g} s", _GOUVEIA_2021),
    "rotate": ("rotation of the I/Q arc", "", _GOUVEIA_2021),
    "final-offset": ("shifting of the arc away from the origin", "", _GOUVEIA_2021),
    "ellipse": ("DC offset calibration by an ellipse fit", "", _GOUVEIA_2018),
    "chord": ("demodulation by chord approximation", "", _LV),
    "doppler": ("removal of the body's Doppler shift", "", _YOON),
    "unwrap": ("phase extraction and unwrapping", "", ""),
    "dacm": ("phase extraction by differentiation and cross-multiplication", "", _LV),
    "unalias": ("restoration of phase turns missed between frames", "", ""),
    "steps": ("detection of periodic sampling artefacts", "", ""),
    "sway": ("removal of leaning and swaying", "", ""),
    "calm": ("restriction to the longest stretch without movement", "", ""),
    "bursts": ("attenuation of sudden movements", "", ""),
    "mocom1": ("motion compensation by subtracting the Gaussian-smoothed phase", "σ = {sigma_s:g} s", _YOON),
    "mocom2": ("subtraction of the mean envelope", "iteration limit {iterations}", _YOON),
    "pause": ("detection of held breaths", "", ""),
    "rebuild": ("reconstruction of the complex echo from the compensated phase", "", _YOON),
    "bands": ("band-pass filtering of the phase", "", ""),
    "echo-bands": ("band-pass filtering of the complex echo", "", _YOON),
    "mepa": ("spectral focusing by phase adjustment", "MEPA", _YOON),
    "music": ("rate estimation from the harmonic families of MUSIC's spectral lines", "", _YOON),
    "music-peak": ("rate estimation from the highest peak of the MUSIC spectrum", "", _YOON),
    "fft": ("rate estimation from the highest peak of the Hann periodogram", "", ""),
    "breaths": ("estimation of the breathing rate by counting the cycles near the leading spectral peak", "", ""),
    "beats": ("estimation of the heart rate from the harmonics of the heartbeat", "", ""),
}
# These differ from their paper, unless their parameter `printed` is on.
_ADAPTED = {"locate", "align", "pca", "doppler", "mocom1", "mocom2", "mepa", "music"}
_FITS: dict[str, tuple[str, list[str]]] = {  # the methods of DC calibration, and their sources
    "auto": ("a fit chosen by the shape of the I/Q arc", [_MERCURI, _GOUVEIA_2018, _GOUVEIA_2021]),
    "ac": ("subtraction of the mean", [_MERCURI]),
    "linear": ("linear demodulation", [_MERCURI]),
    "algebraic": ("an algebraic circle fit", [_MERCURI]),
    "taubin": ("Taubin's circle fit", [_MERCURI]),
    "kasa": ("Kåsa's circle fit", [_MERCURI]),
    "geometric": ("a geometric circle fit", [_MERCURI]),
    "levenberg-marquardt": ("a Levenberg-Marquardt circle fit", [_MERCURI]),
    "oc": ("the Optimized Cost fit", [_GOUVEIA_2021]),
    "dynamic": ("the Optimized Cost fit, followed over time", [_GOUVEIA_2021]),
    "arc": ("an ellipse fit to the arc", [_GOUVEIA_2018]),
    "ellipse": ("an ellipse fit to the latest movement", [_GOUVEIA_2018]),
    "chord": ("chord approximation", [_LV]),
}
_UNIT_ENDINGS = {"_m_s": "m/s", "_s": "s", "_m": "m", "_mm": "mm", "_hz": "Hz", "_rad": "rad", "_deg": "degrees"}
_ABBREVIATIONS = {"min": "minimum", "max": "maximum", "printed": "as printed in the paper", "cells": "range bins"}
_TRACKING_NAMES = {"enabled": "tracking_across_windows", "count_beats": "heart_rate_from_counted_beats"}
_ALIGNMENTS = {
    "assuming a common start": "by assuming that both began together",
    "the offset given": "by a stated offset",
    "time stamps": "by the time stamps of both",
    "markers": "by shared markers",
    "breathing": "by cross-correlating the two breathing signals",
    "beats, including their delay": "by cross-correlating the beats, which also removes their physiological delay",
}


def methods_paragraph(vitals: xr.Dataset, comparison: Comparison | None = None) -> str:
    """Describe how a result was made, in sentences that an author can adapt. Stages that never ran are left out."""
    settings = _settings(vitals)
    sentences = [_radar_sentence(vitals.attrs), _software_sentence(vitals, settings)]
    runs = _windows_run(vitals)
    steps = [_step_text(stage) for stage in settings.get("stage", []) if runs[stage["name"]] and not _is_off(stage)]
    if steps:
        sentences.append(
            f"The processing steps, each applied where the signal called for it, were: {'; '.join(steps)}."
        )
    if bands := [_band_text(settings, vital) for vital in schema.RATES if f"{vital}_band_bpm" in settings]:
        sentences.append(f"Rates were sought from {' and from '.join(bands)}.")
    if "tracking" in settings:
        sentences += _tracking_sentences(settings, vitals.sizes[schema.WINDOW])
    if comparison:
        sentences.append(
            f"{alignment_sentence(comparison)} The reference's mean rate in each window was compared with the radar's "
            "by the mean absolute error, and by the Bland-Altman bias and 95 % limits of agreement (bias ± 1.96 "
            "standard deviations)."
        )
    return " ".join(sentence for sentence in sentences if sentence)


def cited_papers(paragraph: str) -> list[str]:
    """Return the full reference of each paper that a paragraph cites."""
    return [reference for citation, reference in _PAPERS.items() if citation in paragraph]


def _is_calibrated(vitals: xr.Dataset) -> bool:
    """Tell whether the confidence is a calibrated chance: it is fitted for the default estimators only."""
    names = {stage["name"] for stage in _settings(vitals).get("stage", [])}
    return {"breaths", "beats"} <= names and schema.HEART_REASON in vitals  # The fitted model came with the reasons.


def checks_presence(vitals: xr.Dataset) -> bool:
    """Tell whether the pipeline could have found the room empty."""
    stages = _settings(vitals).get("stage", [])
    return any(stage["name"] == "locate" and stage.get("min_presence") != 0 for stage in stages)


def confidence_sentence(vitals: xr.Dataset) -> str:
    """Say what the confidence means for this result."""
    if not _is_calibrated(vitals):
        return "The confidence is a score from 0 to 1 for the clarity of a rate, and is not a calibrated probability."
    tolerances = " or ".join(tolerance_text(vital) for vital in schema.RATES)
    return f"The confidence is the estimated probability that a rate lies within {tolerances} of the true one."


def alignment_sentence(comparison: Comparison) -> str:
    """Say how the reference was put on the radar's clock."""
    alignment = comparison.alignment
    how = _ALIGNMENTS.get(alignment.method, f"by {alignment.method}")
    figures = str(alignment).partition(": ")[2].replace("+-", "±")
    sentence = f"The reference was aligned with the radar {how} ({figures})."
    if abs(alignment.drift_ppm) < 2 * alignment.drift_error_ppm:
        sentence += " The drift was within twice its error, and was not corrected."
    return sentence


def setting_rows(vitals: xr.Dataset) -> list[tuple[str, str]]:
    """Return the settings of the whole run, with labels and units."""
    settings = _settings(vitals)
    rows = [("Pipeline", str(vitals.attrs.get(schema.PIPELINE, "unknown")))]
    for name, value in settings.items():
        if name.endswith("_band_bpm"):
            vital = name.removesuffix("_band_bpm")
            rows.append((f"{vital.capitalize()} band", _band_text(settings, vital)))
        elif name == "tracking":
            rows += [_setting_row(_TRACKING_NAMES.get(key, key), each) for key, each in value.items()]
        elif name != "stage":
            rows.append(_setting_row(name, value))
    return rows


def stage_rows(vitals: xr.Dataset) -> list[tuple[str, str, str]]:
    """Return what each stage does, its parameters in words, and the number of windows in which it ran."""
    runs = _windows_run(vitals)
    rows = []
    for stage in _settings(vitals).get("stage", []):
        parameters = {name: value for name, value in stage.items() if name != "name"}
        action = _action(stage)
        step = f"{action[0].upper()}{action[1:]} ({stage['name']})"
        rows.append((step, _value_text(parameters), str(runs[stage["name"]])))
    return rows


def _settings(vitals: xr.Dataset) -> dict[str, Any]:
    return json.loads(vitals.attrs.get(schema.PARAMETERS, "{}"))


def _windows_run(vitals: xr.Dataset) -> Counter[str]:
    """Count the windows in which each stage ran for anybody."""
    return Counter(name for window in vitals[schema.STAGES].values for name in set(" ".join(window).split()))


def _radar_sentence(attrs: Mapping[str, Any]) -> str:
    facts = []
    if attrs.get(schema.DEVICE) not in (None, "array", "unknown"):
        facts.append(str(attrs[schema.DEVICE]))
    if schema.CARRIER in attrs:
        facts.append(f"carrier frequency {attrs[schema.CARRIER] / 1e9:.4g} GHz")
    if schema.BANDWIDTH in attrs:
        facts.append(f"bandwidth {attrs[schema.BANDWIDTH] / 1e9:.3g} GHz")
    if schema.FRAME_RATE in attrs:
        facts.append(f"{attrs[schema.FRAME_RATE]:.5g} frames/s")
    return f"Chest motion was recorded by radar ({'; '.join(facts)})." if facts else ""


def _software_sentence(vitals: xr.Dataset, settings: Mapping[str, Any]) -> str:
    window_s = round(float(vitals[schema.END][0] - vitals[schema.START][0]), 2)  # A short recording shortens it.
    if vitals.sizes[schema.WINDOW] == 1:
        windows = f"one window of {window_s:g} s"
    else:
        step_s = round(float(vitals[schema.START][1] - vitals[schema.START][0]), 3)
        windows = f"windows of {window_s:g} s that began every {step_s:g} s"
    causal = ", using no data from after a window's end" if settings.get("causal") else ""
    return (
        f"Breathing and heart rates were estimated with rangevital {vitals.attrs.get(schema.VERSION, '')} "
        f"(pipeline “{vitals.attrs.get(schema.PIPELINE, 'unknown')}”) in {windows}{causal}."
    )


def _is_off(stage: Stage) -> bool:
    """Tell whether a stage's parameters make it do nothing."""
    return (stage["name"], stage.get("method")) == ("dc", "none") or stage.get("min_power_ratio") == 0


def _action(stage: Stage) -> str:
    """Say what a stage does."""
    if stage["name"] == "dc" and stage.get("method") in _FITS:
        return f"DC offset calibration by {_FITS[stage['method']][0]}"
    if stage["name"] in _STEPS:
        return _STEPS[stage["name"]][0]
    return "a step from another package"


def _step_text(stage: Stage) -> str:
    """Say what a stage does, with its main parameters and its sources in brackets."""
    if stage["name"] not in _STEPS:
        return f"{_action(stage)} (“{stage['name']}”)"
    _, details, paper = _STEPS[stage["name"]]
    values = dict(stage)
    if stage.get("fit") in _FITS:
        values["fit"] = _FITS[stage["fit"]][0]
    try:
        remarks = [details.format_map(values)]
    except KeyError:
        remarks = []
    if stage["name"] == "dc" and stage.get("method") in _FITS:
        remarks += _FITS[stage["method"]][1]
    elif paper and stage.get("printed"):
        remarks.append(f"as printed in {paper}")
    elif stage["name"] in _ADAPTED:
        remarks.append(f"adapted from {paper}")
    else:
        remarks.append(paper)
    brackets = "; ".join(remark for remark in remarks if remark)
    return f"{_action(stage)} ({brackets})" if brackets else _action(stage)


def _tracking_sentences(settings: Mapping[str, Any], windows: int) -> list[str]:
    tracking = settings["tracking"]
    sentences = []
    if tracking.get("enabled"):
        sentences.append("The rates were tracked across windows with a hidden Markov model.")
    else:
        sentences.append("Each window's rate was taken on its own, without tracking.")
    if tracking.get("analyses_per_window") and not settings.get("causal") and windows > 1:
        interval_s = settings["window_s"] / tracking["analyses_per_window"]
        sentences.append(f"The steps were run every {interval_s:.3g} s, and the rates in between were interpolated.")
    if tracking.get("count_beats"):
        sentences.append("Where single beats were clear, their count gave the heart rate.")
    if tracking.get("min_confidence"):
        sentences.append(f"Rates with a confidence below {tracking['min_confidence']:g} (of 1) were withheld.")
    return sentences


def _band_text(settings: Mapping[str, Any], vital: Any) -> str:
    low_bpm, high_bpm = settings[f"{vital}_band_bpm"]
    return f"{low_bpm:g} to {high_bpm:g} {schema.RATE_UNITS[vital]}"


def _setting_row(name: str, value: Any) -> tuple[str, str]:
    label, text = _parameter(name, value)
    return label.capitalize(), text


def _parameter(name: str, value: Any) -> tuple[str, str]:
    """Return a parameter's name in words, and its value with the unit that the name ends in."""
    ending = next((ending for ending in _UNIT_ENDINGS if name.endswith(ending)), "")
    label = " ".join(_ABBREVIATIONS.get(word, word) for word in name.removesuffix(ending).split("_"))
    return label, f"{_value_text(value)} {_UNIT_ENDINGS.get(ending, '')}".strip()


def _value_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.10g}"
    if isinstance(value, list):
        return listed([_value_text(each) for each in value])
    if isinstance(value, dict):
        return "; ".join(": ".join(_parameter(name, each)) for name, each in value.items())
    return str(value)
