"""One self-contained HTML page for a recording. It has no script, and every text in it is escaped."""

import base64
import io
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from rangevital import schema
from rangevital.errors import OutputError
from rangevital.evaluation.agreement import Comparison
from rangevital.io.atomic import atomic_output
from rangevital.io.reasons import reason_text, withheld_stretches
from rangevital.io.table import plain_cell
from rangevital.report import figures
from rangevital.report.summary import describe_recording, summarise_vitals

_MOST_ROWS, _LONGEST_EXCERPT_S = 40, 40.0
_PAPERS = {  # by the stages and the methods of `dc` that are theirs
    "locate align pca doppler mocom1 mocom2 mepa music music-peak": (
        "S. Yoon et al., Enhanced Vital Parameter Estimation Using Short-Range Radars with Advanced Motion "
        "Compensation and Super-Resolution Techniques, 2024, doi:10.20944/preprints202409.0385.v1"
    ),
    "dc low-pass": (
        "M. Mercuri et al., Analysis of Signal Processing Methods to Reject the DC Offset Contribution of Static "
        "Reflectors in FMCW Radar-Based Vital Signs Monitoring, Sensors 22, 9697, 2022, doi:10.3390/s22249697"
    ),
    "dynamic-dc rotate dynamic oc auto": (
        "C. Gouveia et al., Dynamic Digital Signal Processing Algorithm for Vital Signs Extraction in Continuous-Wave "
        "Radars, Remote Sensing 13, 4079, 2021, doi:10.3390/rs13204079"
    ),
    "mix-down ellipse arc auto": (
        "C. Gouveia et al., Motion Detection Method for Clutter Rejection in the Bio-Radar Signal Processing, 2018"
    ),
    "chord dacm": "Q. Lv et al., Time-Domain Doppler Biomotion Detections Immune to Unavoidable DC Offsets, 2021",
}
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { max-width: 1100px; margin: 2rem auto; padding: 0 1rem; font: 15px/1.45 system-ui, sans-serif; color: #1c2430; }
h1, td, li { overflow-wrap: anywhere; } h2 { margin-top: 2.2rem; border-bottom: 1px solid #d5dae1; }
img { width: 100%; } table { margin: .8rem 0; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .15rem 1.2rem .15rem 0; text-align: left; vertical-align: top; }
th { color: #55606f; font-weight: 600; }
pre { padding: .8rem; background: #f3f5f8; white-space: pre-wrap; }
"""


def check_page(path: Path) -> None:
    """Refuse to replace a page that is no report of ours."""
    with suppress(OSError), path.open("rb") as file:
        if (head := file.read(1024)) and _POLICY.encode() not in head:
            raise OutputError(f"{path} exists and is not a rangevital report. Move it, or choose another output.")


def write_report(
    vitals: xr.Dataset,
    path: str | os.PathLike[str],
    recording: xr.Dataset | None = None,
    comparison: Comparison | None = None,
) -> None:
    """Write the page for a result.

    With its `recording` it also shows the echo, and with a `comparison` the agreement.
    """
    schema.validate_vitals(vitals)
    check_page(Path(path))
    title = escape(str(vitals.attrs.get(schema.SOURCE, "Recording")))
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">'
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>"
        f"<p>By rangevital {escape(str(vitals.attrs.get(schema.VERSION)))}: a research tool, not a medical device.</p>"
    )
    with atomic_output(Path(path)) as temporary:
        temporary.write_text("\n".join([head, *_sections(vitals, recording, comparison)]), "utf-8", "backslashreplace")


def _sections(vitals: xr.Dataset, recording: xr.Dataset | None, comparison: Comparison | None) -> Iterator[str]:
    yield "<h2>Summary</h2><pre>" + escape("\n".join(summarise_vitals(vitals))) + "</pre>"
    echo = recording if recording is not None and schema.IQ in recording else None
    if echo is None:
        yield f"<p>No echo is shown: the recording {'was not given' if recording is None else 'is demodulated'}.</p>"
    else:
        figure, axes = _figure(1)
        figures.range_time(axes[0, 0], echo, vitals)
        yield _image(figure, "Range over time")
    people = vitals[schema.PERSON].values.tolist()
    for person in people:
        yield f"<h2>Person {person}</h2>" if len(people) > 1 else "<h2>Rates and waveforms</h2>"
        yield from _person(vitals, person, echo, comparison if comparison and comparison.person == person else None)
    if marks := schema.markers(vitals):
        yield "<h2>Markers</h2>" + _table(("time (s)", "label"), marks)
    if comparison:
        figure, axes = _figure(1, len(comparison.rates_bpm), height=3.6)
        for each, vital in zip(axes[0], comparison.rates_bpm, strict=True):
            figures.bland_altman(each, [comparison], vital)
        found = [comparison.figures(vital) for vital in comparison.rates_bpm]
        yield "<h2>Agreement with the reference</h2>" + _list([f"It was {comparison.alignment}.", *comparison.notes])
        yield _table(
            ("", *comparison.rates_bpm), ([name, *(each[name] for each in found)] for name in list(found[0])[1:])
        )
        yield _image(figure, "Bland-Altman plots")
    facts = describe_recording(recording, lambda share: None) if recording is not None else {}
    facts["windows_without_data"] = int((vitals[schema.STATE] == schema.State.NO_DATA).all(schema.PERSON).sum())
    yield "<h2>Recording and data loss</h2>" + _table((), (item for item in facts.items() if item[0] != schema.NOTES))
    parameters = json.loads(vitals.attrs.get(schema.PARAMETERS, "{}"))
    stages = parameters.pop("stage", [])
    settings = [
        ("pipeline", vitals.attrs.get(schema.PIPELINE)),
        *((name, json.dumps(value)) for name, value in parameters.items()),
    ]
    settings += [
        (f"stage {stage['name']}", ", ".join(f"{key} = {json.dumps(value)}" for key, value in list(stage.items())[1:]))
        for stage in stages
    ]
    used = {stage.get(key) for stage in stages for key in ("name", "method")}
    yield "<h2>Settings</h2>" + _table((), settings, most=len(settings))
    yield "<h2>Papers to cite</h2>" + _list(paper for own, paper in _PAPERS.items() if used & set(own.split()))


def _person(vitals: xr.Dataset, person: int, echo: xr.Dataset | None, comparison: Comparison | None) -> Iterator[str]:
    own, (figure, axes) = vitals.sel({schema.PERSON: person}), _figure(4, height=2.3)
    for each, vital in zip(axes[:2, 0], schema.RATES, strict=True):
        figures.rates(
            each, vitals, vital, person, comparison.rates_bpm.get(vital, (None, None))[1] if comparison else None
        )
    figures.displacement(axes[2, 0], vitals, person)
    figures.events(axes[3, 0], vitals, person)
    yield _image(figure, "Rates, displacement and events")
    yield from _withheld_rates(own)
    clarity = np.nansum([own[confidence] for _, confidence in schema.RATES.values()], axis=0)
    if (present := np.flatnonzero(~np.isin(own[schema.STATE], [schema.State.NOBODY, schema.State.NO_DATA]))).size:
        usual = own.isel({schema.WINDOW: present[np.argsort(clarity[present], kind="stable")[len(present) // 2]]})
        span_s = (
            float(usual[schema.START]),
            min(float(usual[schema.END]), float(usual[schema.START]) + _LONGEST_EXCERPT_S),
        )
        figure, axes = _figure(2, 2, ratios=[2, 1])
        for (wave_axes, spectrum_axes), vital in zip(axes, schema.RATES, strict=True):
            figures.waveform(wave_axes, vitals, vital, person, span_s)
            figures.spectrum(spectrum_axes, vitals, vital, span_s, person)
        yield f"<p>A window of median confidence, from {span_s[0]:g} to {span_s[1]:g} s:</p>" + _image(
            figure, "Waveforms and spectra"
        )
        if echo is not None:
            figure, axes = _figure(1, 2, height=3.4, ratios=[2, 1])
            figures.range_doppler(axes[0, 0], echo, span_s)
            figures.iq_plane(axes[0, 1], echo, span_s, float(usual[schema.RANGE_M]))
            yield _image(figure, "Range-Doppler map and I/Q plane")
    for kind, title in (("pause", "Pauses in breathing"), ("hrv", "Heart rate variability, over the good stretches")):
        if kind in own.dims and (kept := own[f"{kind}_person"].values == person).any():
            columns = (own[f"{kind}_{name}"].values[kept] for name in schema.EVENTS[kind])
            yield f"<h3>{title}</h3>" + _table(schema.EVENTS[kind], zip(*columns, strict=True))


def _withheld_rates(person: xr.Dataset) -> Iterator[str]:
    rows = [
        (vital, stretch.start_s, stretch.end_s, stretch.windows, stretch.reason, reason_text(stretch.reason))
        for vital in schema.RATES
        for stretch in withheld_stretches(person, vital)
    ]
    if rows:
        yield "<h3>Withheld rates</h3>" + _table(("rate", "from (s)", "to (s)", "windows", "reason", "meaning"), rows)


def _figure(rows: int, columns: int = 1, height: float = 2.6, ratios: list[int] | None = None) -> tuple[Figure, Any]:
    figure = Figure(figsize=(11, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, width_ratios=ratios)


def _image(figure: Figure, description: str) -> str:
    figure.savefig(data := io.BytesIO(), format="png", dpi=100)
    return f'<img alt="{description}" src="data:image/png;base64,{base64.b64encode(data.getvalue()).decode()}">'


def _list(lines: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>"


def _table(header: Iterable[str], rows: Iterable[Iterable[Any]], most: int = _MOST_ROWS) -> str:
    def line(tag: str, cells: Iterable[Any]) -> str:
        texts = (
            "–" if cell is None else f"{cell:.8g}" if isinstance(cell, float) else str(cell)
            for cell in map(plain_cell, cells)
        )
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    lines = [line("td", row) for row in rows]
    rest = f"<details><summary>{len(lines) - most} more</summary><table>{''.join(lines[most:])}</table></details>"
    return f"<table>{line('th', header)}{''.join(lines[:most])}</table>" + rest * (len(lines) > most)
