"""The result in plain sentences: who was there, their rates, and why rates are missing where they are."""

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.evaluation.agreement import Comparison
from rangevital.io.reasons import count_reasons, reason_text, withheld_stretches
from rangevital.report.labels import STATE_LABELS, count_of, duration_text, listed, percent_text, time_text
from rangevital.report.methods import checks_presence
from rangevital.report.selection import event_column, is_present
from rangevital.schema import State, Vital

_MOST_STRETCHES = 3  # in one sentence
_LOW_CONFIDENCE = 0.5


def _duration_s(vitals: xr.Dataset) -> float:
    """Return the time that a result covers."""
    time_s = vitals[schema.TIME].values
    return float(np.ptp(time_s) + np.diff(time_s).mean())


def people_found(vitals: xr.Dataset) -> list[int]:
    """Return the numbers of those who were detected at all. The result of an empty room has a person too."""
    return [
        number
        for number in vitals[schema.PERSON].values.tolist()
        if is_present(vitals.sel({schema.PERSON: number})).any()
    ]


def opening(vitals: xr.Dataset) -> str:
    """Say how long the recording is, and how many people are in it."""
    window_s = float(vitals[schema.END][0] - vitals[schema.START][0])
    windows = vitals.sizes[schema.WINDOW]
    extent = (
        f"The result covers {duration_text(_duration_s(vitals))}, reported in {count_of(windows, 'window')} "
        f"of {round(window_s, 1):g} s."
    )
    people = len(people_found(vitals))
    if people and not checks_presence(vitals):
        return f"{extent} This pipeline does not check that somebody is there, and gives rates for an empty room too."
    if people:
        return f"{'One person was' if people == 1 else f'{people} people were'} detected. {extent}"
    lost = int((vitals[schema.STATE] == State.NO_DATA).all(schema.PERSON).sum())
    if lost == windows:
        return f"No rates are given, because every window lacks usable frames. {extent} Check the file and the link."
    loss = f" Usable frames were lacking in {count_of(lost, 'window')}." if lost else ""
    return (
        f"Nobody was detected, so no rates are given. {extent}{loss} If somebody was there, aim the radar at their "
        "chest or move it nearer."
    )


def rate_sentence(own: xr.Dataset, vital: Vital) -> str:
    """Give one person's median rate, its spread, its coverage and its confidence."""
    rate_bpm, confidence = (own[name].values for name in schema.RATES[vital])
    is_given = np.isfinite(rate_bpm)
    count = int(is_given.sum())
    if not count:
        return f"No {vital} rate could be given."
    lower, median, upper = np.percentile(rate_bpm[is_given], [25, 50, 75])
    spread = f" (interquartile range {lower:.1f} to {upper:.1f})" if count > 3 else ""
    usual_confidence = float(np.median(confidence[is_given]))
    warning = " That is low, so these rates may well be wrong." if usual_confidence < _LOW_CONFIDENCE else ""
    return (
        f"The median {vital} rate was {median:.1f} {schema.RATE_UNITS[vital]}{spread}. A rate was given in {count} of "
        f"{count_of(len(rate_bpm), 'window')} ({percent_text(count, len(rate_bpm))} coverage), with a median "
        f"confidence of {usual_confidence:.2f}.{warning}"
    )


def missing_sentences(own: xr.Dataset, vital: Vital) -> list[str]:
    """Say for each reason how many rates were withheld, and when."""
    if schema.REASONS[vital] not in own:
        missing = int(own[schema.RATES[vital][0]].isnull().sum())
        if not missing:
            return []
        return [f"It is missing in {count_of(missing, 'window')}. Process the recording again to learn why."]
    stretches = withheld_stretches(own, vital)
    sentences = []
    for reason, count in count_reasons(own, vital):
        alike = [stretch for stretch in stretches if stretch.reason == reason]
        longest = sorted(sorted(alike, key=lambda stretch: -stretch.windows)[:_MOST_STRETCHES])
        times = listed([f"{time_text(each.start_s, own)} to {time_text(each.end_s, own)}" for each in longest])
        if len(alike) > len(longest):
            times = f"the longest of {len(alike)} stretches: {times}"
        sentences.append(f"It was withheld in {count_of(count, 'window')} because {reason_text(reason)} ({times}).")
    return sentences


def agreement_sentence(comparison: Comparison, vital: Vital) -> str:
    """Say how far a rate was from the reference's."""
    found = comparison.figures(vital)
    if np.isnan(found["mae_bpm"]):
        return "No window has a rate from both the radar and the reference."
    compared = found["windows"] - found["without_reference"] - found["without_rate"]
    doubt = ", assuming that both began together" if comparison.alignment.method.startswith("assuming") else ""
    return (
        f"The mean absolute error against the reference was {found['mae_bpm']:.2f} {schema.RATE_UNITS[vital]} "
        f"over {count_of(compared, 'window')}{doubt}."
    )


def person_sentences(own: xr.Dataset) -> str:
    """Say where a person was, in which states, and which events were found."""
    states = own[schema.STATE].values
    shares = [
        f"“{label}” in {percent_text(int(np.sum(states == state)), len(states))}"
        for state, label in STATE_LABELS.items()
        if state in states
    ]
    sentences = [f"The state was {listed(shares)} of the windows."]
    if place := place_text(own):
        sentences.insert(0, f"The person was at {place}.")
    if "beat" in own.dims:
        sentences.append(f"The analysis found {events_text(own)}.")
    return " ".join(sentences)


def place_text(own: xr.Dataset) -> str:
    """Return a person's median range and direction, as far as they are known."""
    parts = []
    if own[schema.RANGE_M].notnull().any():
        parts.append(f"a range of {float(own[schema.RANGE_M].median()):.2f} m")
    if own[schema.ANGLE].notnull().any():
        parts.append(f"an azimuth of {float(own[schema.ANGLE].median()):z.0f} degrees")
    return listed(parts)


def events_text(own: xr.Dataset) -> str:
    """Count a person's breaths, pauses and beats."""
    breaths = len(event_column(own, "breath", "end_s"))
    pauses = len(event_column(own, "pause", "start_s"))
    good = event_column(own, "beat", "good")
    beats = count_of(len(good), "beat")
    if len(good):
        beats += f" ({int(good.sum()) or 'none'} good enough for intervals)"
    return listed([count_of(breaths, "breath"), f"{count_of(pauses, 'pause')} in breathing", beats])
