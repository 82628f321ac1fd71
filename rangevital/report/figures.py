"""Figures of a result. Each draws into the axes given first, or without them returns a new figure."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from numpy.typing import NDArray
from scipy import signal

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.errors import DataError
from rangevital.evaluation.agreement import Comparison, agreement
from rangevital.io.reasons import count_reasons, window_reasons
from rangevital.report.drawing import COLOURS, COLUMNS, colour_bar, heading, optional_axes, say_empty, time_axis
from rangevital.report.labels import STATE_LABELS, wave_unit
from rangevital.report.selection import (
    WAVEFORMS,
    Span,
    check_vital,
    event_column,
    event_times_s,
    middles_s,
    one_person,
    typical_window,
    whole_span,
    window_span,
)
from rangevital.schema import Reason, State, Vital

_MOST_MARKS = 150  # More would hide the waveform.
_MOST_MARKER_LABELS = 8
_HIGHEST_HZ: dict[Vital, float] = {"breathing": 1.0, "heart": 4.0}
_STATE_COLOURS = {
    State.STILL: "#009e73",
    State.MOVING: "#e69f00",
    State.NO_BREATHING: "#8e5bb5",
    State.NOBODY: "0.85",
    State.NO_DATA: "black",
}
_REASON_SHADES: dict[str, tuple[str, str]] = {  # the legend's word, and a pale colour
    Reason.NOBODY: ("Nobody", "#e4e4e4"),
    Reason.NO_DATA: ("Lost frames", "#b4b4b4"),
    Reason.MOVEMENT: ("Movement", "#fbdfae"),
    Reason.NO_BREATHING: ("Breath held", "#dfcdee"),
    Reason.WEAK: ("Weak signal", "#cfe4f5"),
    Reason.AMBIGUOUS: ("Ambiguous", "#f8cfd6"),
    Reason.OUTSIDE_BAND: ("Outside band", "#f4f0a8"),
    Reason.NOT_VITAL: ("Unlike a chest", "#cdebd3"),
    Reason.ARTEFACT: ("Artefact", "#e2cfc0"),
    Reason.FRAME_RATE: ("Low frame rate", "#bfe8e6"),
    Reason.METHOD: ("Unsuited method", "#c9cdf0"),
}


@optional_axes()
def displacement(axes: Axes, vitals: xr.Dataset, person: int = 1, span_s: Span | None = None) -> None:
    """Draw the displacement toward the radar, before and after motion compensation.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``displacement(vitals)``.
    vitals
        A result of `rangevital.process`.
    person
        A person's number in the result.
    span_s
        The start and the end in seconds. By default, the whole result.
    """
    own = one_person(vitals, person, span_s)
    _draw_wave(axes, own[schema.RAW_DISPLACEMENT], color="0.65", label="Before compensation")
    _draw_wave(axes, own[schema.DISPLACEMENT], color="black", label="After")
    _label_wave(axes, own[schema.DISPLACEMENT])
    heading(axes, "Chest displacement")


@optional_axes()
def waveform(axes: Axes, vitals: xr.Dataset, vital: Vital, person: int = 1, span_s: Span | None = None) -> None:
    """Draw the breathing or the heart waveform. Its breaths or beats are marked, if there are at most 150.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``waveform(vitals, "heart", span_s=(20, 30))``.
    vitals
        A result of `rangevital.process`.
    vital
        "breathing" or "heart".
    person
        A person's number in the result.
    span_s
        The start and the end in seconds. By default, the whole result.
    """
    check_vital(vital)
    own = one_person(vitals, person, span_s)
    wave = own[WAVEFORMS[vital]]
    _draw_wave(axes, wave, color=COLOURS[vital])
    _mark_events(axes, own, vital)
    _label_wave(axes, wave)
    heading(axes, f"{vital.capitalize()} waveform")


@optional_axes(6, 3.5)
def spectrum(axes: Axes, vitals: xr.Dataset, vital: Vital, span_s: Span | None = None, person: int = 1) -> None:
    """Draw a waveform's amplitude spectrum, and the rate of the window that is nearest to the span.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``spectrum(vitals, "breathing")``.
    vitals
        A result of `rangevital.process`.
    vital
        "breathing" or "heart".
    span_s
        The start and the end in seconds. By default, the window of median confidence.
    person
        A person's number in the result.
    """
    check_vital(vital)
    if span_s is None:
        span_s = window_span(typical_window(one_person(vitals, person)))
    own = one_person(vitals, person, span_s)
    wave = own[WAVEFORMS[vital]]
    unit = schema.RATE_UNITS[vital]
    if wave.notnull().any():
        detrended = signal.detrend(np.nan_to_num(wave.values).astype(float))
        frame_rate_hz = 1 / float(np.diff(own[schema.TIME]).mean())
        power = periodogram(detrended, frame_rate_hz=frame_rate_hz, high_hz=_HIGHEST_HZ[vital])
        axes.plot(60 * STEP_HZ * np.arange(len(power)), np.sqrt(2 * power), color=COLOURS[vital])
    else:
        say_empty(axes, "No waveform")
    nearest = np.abs(middles_s(own) - np.mean(span_s)).argmin()
    rate_bpm = own[schema.RATES[vital][0]].values[nearest]
    if np.isfinite(rate_bpm):
        axes.axvline(rate_bpm, color="black", linestyle="--", linewidth=0.8, label=f"Rate given: {rate_bpm:.1f} {unit}")
    axes.set(xlabel=f"Frequency ({unit})", ylabel=f"Amplitude ({wave_unit(wave)})", xmargin=0)
    heading(axes, f"{vital.capitalize()} spectrum")


@optional_axes()
def rates(axes: Axes, vitals: xr.Dataset, vital: Vital, person: int = 1, true_bpm: Real | None = None) -> None:
    """Draw a rate at the middle of each window, coloured by its confidence. Shading says why a rate is withheld.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``rates(vitals, "heart")``.
    vitals
        A result of `rangevital.process`.
    vital
        "breathing" or "heart".
    person
        A person's number in the result.
    true_bpm
        A reference's rate in each window, such as ``comparison.rates_bpm["heart"][1]``.
    """
    check_vital(vital)
    own = one_person(vitals, person)
    rate_bpm, confidence = (own[name].values for name in schema.RATES[vital])
    if true_bpm is not None:
        if np.shape(true_bpm) != rate_bpm.shape:
            raise DataError(
                f"true_bpm has shape {np.shape(true_bpm)}. Give one rate for each of {len(rate_bpm)} windows."
            )
        marker = "_" if len(rate_bpm) == 1 else ""
        axes.plot(middles_s(own), true_bpm, color="#f26b0f", linewidth=1, marker=marker, label="Reference", zorder=3)
    dot_size = 12 if len(rate_bpm) < COLUMNS else 2
    dots = axes.scatter(middles_s(own), rate_bpm, dot_size, confidence, cmap="viridis_r", vmin=0, vmax=1, zorder=2)
    colour_bar(axes, dots, "Confidence")

    low_bpm, high_bpm = axes.get_ylim()
    margin_bpm = schema.TOLERANCE_BPM[vital]  # so that a steady rate looks steady
    axes.set(ylabel=f"Rate ({schema.RATE_UNITS[vital]})", ylim=(max(0, low_bpm - margin_bpm), high_bpm + margin_bpm))
    if np.isnan(rate_bpm).all() and true_bpm is None:
        say_empty(axes, "No rate was given")
    reasons = np.array(window_reasons(own, vital))
    for reason, _ in count_reasons(own, vital):
        label, colour = _REASON_SHADES.get(reason, (reason, "0.9"))
        bars = _window_bars(own, reasons == reason)
        axes.broken_barh(bars, (0, 1), transform=axes.get_xaxis_transform(), facecolor=colour, label=label, zorder=0)
    time_axis(axes, whole_span(own))
    heading(axes, f"{vital.capitalize()} rate")


@optional_axes()
def events(axes: Axes, vitals: xr.Dataset, person: int = 1) -> None:
    """Draw the states, the pauses in breathing, the stretches of good beats and the markers over time.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``events(vitals)``.
    vitals
        A result of `rangevital.process`.
    person
        A person's number in the result.
    """
    own = one_person(vitals, person)
    for state, colour in _STATE_COLOURS.items():
        if bars := _window_bars(own, own[schema.STATE].values == state):
            axes.broken_barh(bars, (-0.4, 0.8), color=colour, linewidth=0.3, label=STATE_LABELS[state].capitalize())

    pauses = zip(event_column(own, "pause", "start_s"), event_column(own, "pause", "length_s"), strict=True)
    axes.broken_barh(list(pauses), (0.6, 0.8), color=_STATE_COLOURS[State.NO_BREATHING], linewidth=0.3)

    beats_s = event_column(own, "beat", "time_s")
    has_interval = (event_column(own, "beat", "good") > 0) & np.isfinite(event_column(own, "beat", "interval_ms"))
    stretches = [(beats_s[first], beats_s[stop - 1] - beats_s[first]) for first, stop in _runs(has_interval)]
    axes.broken_barh(stretches, (1.6, 0.8), color=COLOURS["heart"], linewidth=0.3)

    rows = ["State", "Pauses", "Good beats"]
    if markers := schema.markers(vitals):
        rows.append("Markers")
        axes.vlines([time_s for time_s, _ in markers], 2.6, 3.4, color="black")
    if len(markers) <= _MOST_MARKER_LABELS:  # Their numbers, as the table has them; a label may be in any script.
        for number, (time_s, _) in enumerate(markers, 1):
            axes.text(time_s, 3, f" {number}", va="center", fontsize=8, clip_on=True)
    axes.set_yticks(range(len(rows)), rows)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    time_axis(axes, whole_span(own))
    heading(axes, "State and events")


@optional_axes(6, 4)
def bland_altman(
    axes: Axes,
    comparisons: Comparison | Sequence[Comparison],
    vital: Vital,
    participants: Sequence[object] | None = None,
) -> None:
    """Draw each window's difference from the reference over the mean of both, with the bias and the 95 % limits.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``bland_altman(comparison, "heart")``.
    comparisons
        One result of `rangevital.compare`, or several.
    vital
        "breathing" or "heart".
    participants
        Whom each comparison is of. By default, each is of another person.
    """
    check_vital(vital)
    if isinstance(comparisons, Comparison):
        comparisons = [comparisons]
    if not any(vital in each.rates_bpm for each in comparisons):
        raise DataError(f"The reference has no {vital} rate. Draw the other vital sign, or compare with one that has.")
    names = list(range(len(comparisons)) if participants is None else participants)
    for each, name in zip(comparisons, names, strict=True):
        if vital in each.rates_bpm:
            rate_bpm, true_bpm = each.rates_bpm[vital]
            colour = f"C{names.index(name) % 10}"
            axes.plot((rate_bpm + true_bpm) / 2, rate_bpm - true_bpm, ".", markersize=4, alpha=0.6, color=colour)

    found = agreement(comparisons, names, vital)
    lower, bias, upper = (found[f"{name}_bpm"] for name in ("lower_limit", "bias", "upper_limit"))
    if np.isfinite(lower):
        axes.axhline(bias, color="black", linewidth=0.8, label=f"Bias {bias:z.2f}")
        axes.axhline(lower, color="black", linewidth=0.8, linestyle="--", label=f"Limits {lower:z.2f} to {upper:z.2f}")
        axes.axhline(upper, color="black", linewidth=0.8, linestyle="--")
        axes.autoscale(axis="y")  # `axhline` leaves no margin for a line that falls just inside the frame.
    elif np.isnan(bias):
        say_empty(axes, "No window has both rates")
    unit = schema.RATE_UNITS[vital]
    axes.set(xlabel=f"Mean of radar and reference ({unit})", ylabel=f"Radar − reference ({unit})")
    heading(axes, f"{vital.capitalize()} rate")


def _draw_wave(axes: Axes, wave: xr.DataArray, **style: Any) -> None:
    """Draw a wave, or its envelope where there are many samples to a pixel."""
    time_s = wave[schema.TIME].values
    per_column = len(wave) // COLUMNS
    if per_column < 8:
        axes.plot(time_s, wave.values, linewidth=0.9, **style)
        return
    firsts = np.arange(0, len(wave), per_column)
    lowest = np.fmin.reduceat(wave.values, firsts)
    highest = np.fmax.reduceat(wave.values, firsts)
    axes.fill_between(time_s[firsts], lowest, highest, linewidth=0.3, **style)


def _label_wave(axes: Axes, wave: xr.DataArray) -> None:
    axes.set_ylabel(f"Displacement ({wave_unit(wave)})")
    time_axis(axes, whole_span(wave.to_dataset()))
    if wave.isnull().all():
        say_empty(axes, "No waveform")


def _mark_events(axes: Axes, own: xr.Dataset, vital: Vital) -> None:
    time_s = own[schema.TIME].values
    sure_s, uncertain_s = (each[(each >= time_s[0]) & (each <= time_s[-1])] for each in event_times_s(own, vital))
    if len(sure_s) + len(uncertain_s) > _MOST_MARKS:
        return
    sure_label = "Breath" if vital == "breathing" else "Good beat"
    for marks_s, label, fill in ((sure_s, sure_label, "black"), (uncertain_s, "Uncertain beat", "white")):
        if len(marks_s):
            heights = np.interp(marks_s, time_s, own[WAVEFORMS[vital]].values)
            axes.plot(marks_s, heights, "o", markersize=3.5, color="black", mfc=fill, mew=0.7, label=label, zorder=3)


def _runs(mask: NDArray[np.bool_]) -> NDArray[np.intp]:
    """Return the first index and the one past the last of each run of true values, shape (run, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def _window_bars(own: xr.Dataset, is_chosen: NDArray[np.bool_]) -> list[tuple[float, float]]:
    """Return the start and the length of each run of chosen windows. A moment belongs to the nearest middle."""
    middle_s = middles_s(own)
    first_s, last_s = whole_span(own)
    edges_s = np.concatenate([[first_s], (middle_s[1:] + middle_s[:-1]) / 2, [last_s]])
    return [(edges_s[first], edges_s[stop] - edges_s[first]) for first, stop in _runs(is_chosen)]
