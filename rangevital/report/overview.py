"""One picture of a short recording and its result."""

from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rangevital import dsp, schema
from rangevital.dsp.arrays import Real
from rangevital.io.atomic import atomic_output

_COLOURS = {"breathing": "tab:blue", "heart": "tab:red"}


def save_overview(recording: xr.Dataset, vitals: xr.Dataset, true_bpm: dict[schema.Vital, Real], path: Path) -> None:
    """Draw range over time, displacement, both waveforms and both rates. The recording is loaded whole."""
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    axes = figure.subplots(3, 2, sharex=True)
    person = vitals.isel({schema.PERSON: 0})
    time_s, unit = person[schema.TIME], person[schema.DISPLACEMENT].units
    middle_s = (person[schema.START].values + person[schema.END].values) / 2
    _draw_range(axes[0, 0], recording, middle_s, person[schema.RANGE_M].values)
    axes[0, 1].plot(time_s, person[schema.RAW_DISPLACEMENT], color="0.6", label="before compensation")
    axes[0, 1].plot(time_s, person[schema.DISPLACEMENT], color="black", linewidth=1, label="after")
    axes[0, 1].set(title="Displacement toward the radar", ylabel=unit, ymargin=0.25)
    axes[0, 1].legend(loc="upper right", ncols=2)
    waves = schema.BREATHING_WAVEFORM, schema.HEART_WAVEFORM
    for (wave_axes, rate_axes), wave, (vital, (rate, _)) in zip(axes[1:], waves, schema.RATES.items(), strict=True):
        wave_axes.plot(time_s, person[wave], color=_COLOURS[vital], linewidth=0.8)
        wave_axes.set(title=f"{vital.capitalize()} waveform", ylabel=unit)
        rate_axes.plot(middle_s, true_bpm[vital], color="black", linewidth=1, label="true")
        rate_axes.plot(middle_s, person[rate], ".", color=_COLOURS[vital], label="estimated")
        rate_axes.set(title=f"{vital.capitalize()} rate, at the middle of each window", ylabel="a minute")
        rate_axes.margins(y=1)
        rate_axes.legend(loc="upper right", ncols=2)
    for bottom in axes[-1]:
        bottom.set(xlabel="time (s)", xlim=(time_s[0], time_s[-1]))
    with atomic_output(path) as temporary:
        figure.savefig(temporary, format="png", dpi=100)


def _draw_range(axes: Axes, recording: xr.Dataset, middle_s: Real, found_m: Real) -> None:
    power = np.sum(np.abs(dsp.remove_static_clutter(recording[schema.IQ].values)) ** 2, axis=1)
    level_db = 10 * np.log10(power / power.max() + 1e-6)
    mesh = axes.pcolormesh(recording[schema.TIME], recording[schema.RANGE], level_db.T, vmin=-30, cmap="magma")
    axes.figure.colorbar(mesh, ax=axes, label="dB", pad=0.01)
    axes.plot(middle_s[::5], found_m[::5], "+", color="cyan", label="person found")
    axes.set(title="Moving echo over range", ylabel="m", ylim=(0, 3))
    axes.legend(loc="upper right", ncols=2)
