"""The report of one recording: which sections it has, and in which order."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from rangevital import schema
from rangevital.errors import OutputError, SettingsError
from rangevital.evaluation.agreement import Comparison, compare
from rangevital.io.atomic import atomic_output
from rangevital.io.references import ReferenceOptions
from rangevital.report import echo_figures, figures, findings, methods
from rangevital.report.document import POLICY, Document, panel, wide_figure
from rangevital.report.labels import agreement_table, fact_rows, time_text
from rangevital.report.person_section import add_person
from rangevital.report.reference_traces import ReferenceTrace, read_traces
from rangevital.report.selection import one_person
from rangevital.report.summary import describe_recording
from rangevital.schema import Vital

_READING_KEYWORDS = "channels", "sample_rate_hz", "time_zone", "date_order"
_STORED_FACTS = (
    schema.SOURCE,
    schema.FORMAT,
    schema.DEVICE,
    schema.FRAME_RATE,
    schema.CARRIER,
    schema.BANDWIDTH,
    schema.PHASE_SIGN,
    schema.START_TIME,
)


def check_page(path: Path) -> None:
    """Refuse to replace a page that is no report of ours."""
    with suppress(OSError), path.open("rb") as file:
        if (head := file.read(1024)) and POLICY.encode() not in head:
            raise OutputError(f"{path} exists and is not a rangevital report. Move it, or choose another output.")


def write_report(
    vitals: xr.Dataset,
    path: str | os.PathLike[str],
    recording: xr.Dataset | None = None,
    comparison: Comparison | None = None,
    *,
    reference: Any = None,
    **comparing: Any,
) -> None:
    """Write a result as one HTML page that works offline, with figures, tables and a methods paragraph.

    Parameters
    ----------
    vitals
        A result of `process`.
    path
        The page to write. An earlier report is replaced, and any other file is not.
    recording
        The result's recording, to show the echo and the lost frames too.
    comparison
        A result of `compare`, to show the agreement of the rates.
    reference
        What `compare` takes. Its belt, ECG or beats are drawn over the radar's waveforms. It is compared here, unless
        that `comparison` is given.
    **comparing
        The keywords of `compare` for the reference, such as ``sync="signals"``.
    """
    schema.validate_vitals(vitals)
    check_page(Path(path))
    traces: dict[Vital, ReferenceTrace] = {}
    if reference is not None:
        comparison = comparison or compare(vitals, reference, **comparing)
        options = ReferenceOptions(**{name: comparing.get(name) for name in _READING_KEYWORDS})
        traces = read_traces(reference, options, comparison.alignment, float(vitals[schema.END][-1]))
    elif comparing:
        raise SettingsError(f"{next(iter(comparing))}= is about a reference. Give reference=, or leave it out.")
    html = _page(vitals, recording, comparison, traces).html()
    with atomic_output(Path(path)) as temporary:
        temporary.write_text(html, "utf-8", "backslashreplace")


def _page(
    vitals: xr.Dataset, recording: xr.Dataset | None, comparison: Comparison | None, traces: dict[Vital, ReferenceTrace]
) -> Document:
    page = Document(
        str(vitals.attrs.get(schema.SOURCE, "Recording")),
        f"Breathing and heart rates from radar, by rangevital {vitals.attrs.get(schema.VERSION)}. "
        "It is a research tool, not a medical device.",
    )
    echo = recording if recording is not None and schema.IQ in recording else None
    people = findings.people_found(vitals)
    _add_result(page, vitals, people, comparison)
    for person in people:
        page.heading(f"Rates and waveforms of person {person}" if len(people) > 1 else "Rates and waveforms")
        if comparison and comparison.person == person:
            add_person(page, vitals, person, echo, comparison, traces)
        else:
            add_person(page, vitals, person, echo, None, {})
    if comparison:
        _add_agreement(page, comparison)
    _add_recording(page, vitals, recording, echo)
    _add_methods(page, vitals, comparison)
    return page


def _add_result(page: Document, vitals: xr.Dataset, people: list[int], comparison: Comparison | None) -> None:
    page.heading("Result")
    page.paragraph(findings.opening(vitals))
    for person in people:
        own = one_person(vitals, person)
        if len(people) > 1:
            page.heading(f"Person {person}", level=3)
        for vital in schema.RATES:
            text = findings.rate_sentence(own, vital)
            if comparison and comparison.person == person and vital in comparison.rates_bpm:
                text += f" {findings.agreement_sentence(comparison, vital)}"
            page.paragraph(text, lead=f"{vital.capitalize()}.")
            page.bullets(findings.missing_sentences(own, vital))
        page.paragraph(findings.person_sentences(own))
    if notes := vitals.attrs.get(schema.NOTES, "").splitlines():
        page.heading("What was assumed, repaired or left out", level=3)
        page.bullets(notes)


def _add_agreement(page: Document, comparison: Comparison) -> None:
    page.heading("Agreement with the reference")
    page.paragraph(methods.alignment_sentence(comparison))
    page.bullets(comparison.notes)
    columns = [{"vital": vital} | comparison.figures(vital) | {"participants": None} for vital in comparison.rates_bpm]
    header, *rows = agreement_table(columns)
    page.table(
        header,
        rows,
        "Agreement",
        "Coverage and the windows within tolerance are shares of the windows that have a reference rate. The errors "
        "are those of the rates that were given.",
    )
    panels = [panel(3.6) for _ in comparison.rates_bpm]
    for each, vital in zip(panels, comparison.rates_bpm, strict=True):
        figures.bland_altman(each.subplots(), comparison, vital)
    page.panels(
        panels,
        "Bland-Altman plot",
        "Each dot is one window, and dots above zero are where the radar read higher than the reference. The solid "
        "line is the mean difference (bias), and the dashed lines are the 95 % limits of agreement. Overlapping "
        "windows are not independent, and these limits describe this recording only.",
    )


def _add_recording(page: Document, vitals: xr.Dataset, recording: xr.Dataset | None, echo: xr.Dataset | None) -> None:
    page.heading("Recording")
    if echo is not None:
        figure = wide_figure(3.0)
        echo_figures.range_time(figure.subplots(), echo, vitals)
        page.figure(
            figure,
            "Moving echo over range and time",
            "Brighter means more motion, relative to the strongest in this picture. Walls and furniture do not show. "
            "A breathing person is a striped band, and a coloured line is the range at which one was found. Without "
            "a person, the picture shows only noise and drift.",
        )
    elif recording is None:
        page.paragraph("The echo is not shown, because this report was made from the result without its recording.")
    else:
        page.paragraph("The recording is a demodulated trace, and so has no echo to show.")

    if recording is None:
        facts = {name: vitals.attrs.get(name) for name in _STORED_FACTS}
    else:
        facts = describe_recording(recording, lambda share: None)
        del facts[schema.NOTES]
    facts["no_data_windows"] = int((vitals[schema.STATE] == schema.State.NO_DATA).all(schema.PERSON).sum())
    page.table((), fact_rows(facts), "The recording and its data loss")
    markers = [
        (str(number), time_text(time_s, vitals), label)
        for number, (time_s, label) in enumerate(schema.markers(vitals), 1)
    ]
    page.table(("Number", "Time", "Label"), markers, "Markers")


def _add_methods(page: Document, vitals: xr.Dataset, comparison: Comparison | None) -> None:
    page.heading("Settings")
    page.table((), methods.setting_rows(vitals), "Settings of the run")
    page.table(
        ("Step (name of the stage)", "Parameters", "Windows"),
        methods.stage_rows(vitals),
        "Stages of the pipeline, in order",
        "The last column counts the windows in which a stage was applied. A stage that a signal does not need is "
        "skipped.",
    )
    page.heading("Methods")
    paragraph = methods.methods_paragraph(vitals, comparison)
    page.paragraph(paragraph)
    if papers := methods.cited_papers(paragraph):
        page.heading("References", level=3)
        page.bullets(papers)
