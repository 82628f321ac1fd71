"""One picture of a result."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.io.atomic import atomic_output
from rangevital.report import echo_figures, figures
from rangevital.report.drawing import filled, new_figure
from rangevital.report.selection import EXCERPT_S, one_person, typical_window, window_span
from rangevital.schema import Vital

_SIZE_IN = 12.0, 8.0


def overview(
    vitals: xr.Dataset,
    person: int = 1,
    *,
    recording: xr.Dataset | None = None,
    true_bpm: Mapping[Vital, Real] | None = None,
) -> Figure:
    """Draw a result at a glance.

    On the left are both rates and the state over the whole time. On the right are both waveforms in the window of
    median confidence, with their breaths and beats, and the displacement over the whole time.

    Parameters
    ----------
    vitals
        A result of `rangevital.process`.
    person
        A person's number in the result.
    recording
        The result's recording. Its echo is then drawn in place of the state.
    true_bpm
        A reference's rate in each window, under "breathing" or "heart" or both.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it. In a script, call its ``savefig``, or ``matplotlib.pyplot.show``.
    """
    return filled(new_figure(*_SIZE_IN), lambda figure: _draw(figure, vitals, person, recording, true_bpm or {}))


def save_overview(recording: xr.Dataset, vitals: xr.Dataset, true_bpm: Mapping[Vital, Real], path: Path) -> None:
    """Write the overview of the first person as a PNG file."""
    figure = Figure(figsize=_SIZE_IN, layout="constrained")
    _draw(figure, vitals, 1, recording, true_bpm)
    save_figure(figure, path)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG file."""
    with atomic_output(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)


def _draw(
    figure: Figure, vitals: xr.Dataset, person: int, recording: xr.Dataset | None, true_bpm: Mapping[Vital, Real]
) -> None:
    window = typical_window(one_person(vitals, person))
    axes = figure.subplots(3, 2)
    for row, vital in enumerate(schema.RATES):
        figures.rates(axes[row, 0], vitals, vital, person, true_bpm.get(vital))
        figures.waveform(axes[row, 1], vitals, vital, person, window_span(window, EXCERPT_S[vital]))
    if recording is not None and schema.IQ in recording:
        echo_figures.range_time(axes[2, 0], recording, vitals)
    else:
        figures.events(axes[2, 0], vitals, person)
    figures.displacement(axes[2, 1], vitals, person)
    if vitals.sizes[schema.PERSON] > 1:
        figure.suptitle(f"Person {person} of {vitals.sizes[schema.PERSON]}")
