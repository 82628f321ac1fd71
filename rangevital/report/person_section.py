"""One person's part of the report: their figures and tables, each with a caption that says how to read it."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import DataError
from rangevital.evaluation.agreement import Comparison
from rangevital.io.reasons import reason_text, withheld_stretches
from rangevital.report import echo_figures, figures
from rangevital.report.document import Document, panel, wide_figure
from rangevital.report.drawing import heading
from rangevital.report.labels import time_text
from rangevital.report.methods import confidence_sentence
from rangevital.report.reference_traces import ReferenceTrace, draw_over
from rangevital.report.selection import EXCERPT_S, event_column, one_person, typical_window, window_span
from rangevital.report.viewer import packed_lanes
from rangevital.schema import Vital

_LONGEST_SPECTRUM_S = 60.0
_UNIT_SENTENCES = {
    "mm": "",
    "rad": " The carrier frequency is unknown, so displacement is in radians of phase.",
    "1": " The data fix no scale, so displacement is in arbitrary units (a.u.).",
}


def add_person(
    page: Document,
    vitals: xr.Dataset,
    person: int,
    echo: xr.Dataset | None,
    comparison: Comparison | None,
    traces: Mapping[Vital, ReferenceTrace],
) -> None:
    """Add all that is shown of one person. The `comparison` and the `traces` are of the reference that they wore."""
    own = one_person(vitals, person)
    window = typical_window(own)
    _add_rates(page, vitals, person, comparison)
    _add_waveforms(page, vitals, person, window, traces)
    page.viewer(
        packed_lanes(own, comparison, traces),
        "The whole recording, to zoom into",
        "Drag across a stretch to enlarge it, or use the buttons. Each lane rescales to what is shown. Breaths, beats "
        "and any reference signal appear once there is room for them, drawn as in the figure above. Purple shading is "
        "a pause in breathing, and a green line is a marker. Large swings of the displacement are body movements.",
    )
    _add_spectra(page, vitals, person, window)
    if echo is not None:
        _add_echo(page, echo, window)
    _add_withheld(page, own)
    _add_pauses(page, own)
    _add_variability(page, own)


def _add_rates(page: Document, vitals: xr.Dataset, person: int, comparison: Comparison | None) -> None:
    figure = wide_figure(6.8)
    *rate_axes, event_axes = figure.subplots(3, height_ratios=[3, 3, 2])
    true_bpm = {vital: pair[1] for vital, pair in comparison.rates_bpm.items()} if comparison else {}
    for axes, vital in zip(rate_axes, schema.RATES, strict=True):
        figures.rates(axes, vitals, vital, person, true_bpm.get(vital))
    figures.events(event_axes, vitals, person)
    reference = " The orange line is the reference's rate in the same windows." if comparison else ""
    page.figure(
        figure,
        "Rates over time",
        "Each dot is the mean rate in one window, drawn at the window's middle. Darker dots have a higher confidence. "
        f"{confidence_sentence(vitals)}{reference} Where a rate is withheld, the shading names the reason. The "
        "bottom panel shows the person's state, the pauses in breathing, and where single beats were clear enough "
        "to give intervals.",
    )


def _add_waveforms(
    page: Document, vitals: xr.Dataset, person: int, window: xr.Dataset, traces: Mapping[Vital, ReferenceTrace]
) -> None:
    figure = wide_figure(4.8)
    for axes, vital in zip(figure.subplots(2), schema.RATES, strict=True):
        figures.waveform(axes, vitals, vital, person, window_span(window, EXCERPT_S[vital]))
        if vital in traces:
            draw_over(axes, traces[vital], vital)
            heading(axes, axes.get_title("left"))

    caption = "These stretches are from the window of median confidence, so they are typical and not the best."
    if len(event_column(window, "pause", "start_s")):
        caption += " Windows with a pause in breathing were passed over where possible."
    unit = vitals[schema.BREATHING_WAVEFORM].units
    if unit != "1" and vitals.attrs.get(schema.PHASE_SIGN) == "known":
        caption += " Up is toward the radar, as in breathing in."
    else:
        caption += " Up is taken to be toward the radar, but this recording does not settle the direction."
    caption += _UNIT_SENTENCES.get(unit, "")
    if "beat" in vitals.dims:
        caption += " Dots mark the end of each breath in, and each heartbeat. An open dot is an uncertain beat."
    if traces:
        caption += " The reference is grey, on the radar's clock. If both are aligned, they keep in step."
    if "breathing" in traces and len(traces["breathing"].values):
        caption += " A belt that mirrors the radar has the opposite sign, or is half a breath out of step."
    if "heart" in traces:
        caption += " The radar times a beat by the chest's motion, so a steady delay after an ECG's R peak is normal."
    page.figure(figure, "Waveforms", caption)


def _add_spectra(page: Document, vitals: xr.Dataset, person: int, window: xr.Dataset) -> None:
    span_s = window_span(window, _LONGEST_SPECTRUM_S)
    panels = [panel(3.0) for _ in schema.RATES]
    for each, vital in zip(panels, schema.RATES, strict=True):
        figures.spectrum(each.subplots(), vitals, vital, span_s, person)
    page.panels(
        panels,
        f"Spectra from {time_text(span_s[0], vitals)} to {time_text(span_s[1], vitals)}",
        "A steady rhythm makes a peak at its rate, and further peaks at multiples of it. The dashed line is the rate "
        "given for this window. It need not be at the highest peak, since harmonics of the breathing or of the "
        "heartbeat can be stronger than the heart rate's own peak.",
    )


def _add_echo(page: Document, echo: xr.Dataset, window: xr.Dataset) -> None:
    span_s = window_span(window, _LONGEST_SPECTRUM_S)
    doppler, plane = panel(3.4), panel(3.4)
    try:
        echo_figures.range_doppler(doppler.subplots(), echo, span_s)
        echo_figures.iq_plane(plane.subplots(), echo, span_s, float(window[schema.RANGE_M]))
    except DataError as error:
        page.paragraph(f"The echo of this window is not shown. {error}")
        return
    page.panels(
        [doppler, plane],
        "The echo in the same window",
        "In the range-Doppler map, a person is a bright band around 0 Hz at their range, and faster motion widens it. "
        "In the I/Q plane, each dot is one frame of the chest's echo. A clean arc or ring means that the phase follows "
        "the chest, and a shapeless cloud means noise or body movement. The orange fit is the default DC calibration, "
        "made for this figure.",
    )


def _add_withheld(page: Document, own: xr.Dataset) -> None:
    stretches = [(stretch, vital) for vital in schema.RATES for stretch in withheld_stretches(own, vital)]
    rows = [
        (
            vital.capitalize(),
            time_text(stretch.start_s, own),
            time_text(stretch.end_s, own),
            str(stretch.windows),
            reason_text(stretch.reason),
        )
        for stretch, vital in sorted(stretches)
    ]
    page.table(
        ("Rate", "From", "To", "Windows", "Reason"),
        rows,
        "Withheld rates",
        "A stretch runs from the start of its first window to the end of its last, so stretches can overlap.",
    )


def _add_pauses(page: Document, own: xr.Dataset) -> None:
    pauses = zip(event_column(own, "pause", "start_s"), event_column(own, "pause", "length_s"), strict=True)
    page.table(
        ("Start", "Length (s)"),
        [(time_text(start_s, own), f"{length_s:.1f}") for start_s, length_s in pauses],
        "Pauses in breathing",
        "A pause is about 10 s or more with under 30 % of the usual depth of breathing.",
    )


def _add_variability(page: Document, own: xr.Dataset) -> None:
    columns = np.column_stack([event_column(own, "hrv", name) for name in schema.EVENTS["hrv"]])
    rows = [
        (time_text(start_s, own), time_text(end_s, own), f"{count:.0f}", *(f"{each:.1f}" for each in figures_ms))
        for start_s, end_s, count, *figures_ms in columns
    ]
    page.table(
        ("From", "To", "Intervals", "Mean (ms)", "SDNN (ms)", "RMSSD (ms)"),
        rows,
        "Heart rate variability",
        "Each row is an unbroken stretch of good beats. SDNN is the standard deviation of the intervals, and RMSSD the "
        "root mean square of their successive differences. The radar's timing error adds to both.",
    )
