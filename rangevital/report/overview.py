"""One picture of a short recording and its result."""

from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.io.atomic import atomic_output
from rangevital.report import figures


def save_overview(recording: xr.Dataset, vitals: xr.Dataset, true_bpm: dict[schema.Vital, Real], path: Path) -> None:
    """Draw range over time, displacement, both waveforms and both rates."""
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    axes = figure.subplots(3, 2)
    figures.displacement(axes[0, 0], vitals)
    figures.range_time(axes[0, 1], recording, vitals)
    for (wave_axes, rate_axes), vital in zip(axes[1:], schema.RATES, strict=True):
        figures.waveform(wave_axes, vitals, vital)
        figures.rates(rate_axes, vitals, vital, true_bpm=true_bpm[vital])
    save_figure(figure, path)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a PNG file."""
    with atomic_output(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)
