"""Figures of a recording and its result. `span_s` is a stretch of time, and `person` a number from the result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle
from scipy import ndimage, signal

from rangevital import dsp, schema
from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.errors import DataError
from rangevital.evaluation.agreement import Comparison, agreement
from rangevital.io.lazy import frame_blocks
from rangevital.schema import State, Vital

Span = tuple[float, float]

COLOURS: dict[Vital, str] = {"breathing": "tab:blue", "heart": "tab:red"}
_WAVES: dict[Vital, str] = {"breathing": schema.BREATHING_WAVEFORM, "heart": schema.HEART_WAVEFORM}
_STATES = {
    State.STILL: "tab:green",
    State.MOVING: "tab:orange",
    State.NO_BREATHING: "tab:purple",
    State.NOBODY: "0.85",
    State.NO_DATA: "black",
}
_COLUMNS, _DEPTH_DB = 1500, 35


def _one(vitals: xr.Dataset, person: int, span_s: Span | None = None) -> xr.Dataset:
    return vitals.sel({schema.PERSON: person, schema.TIME: slice(*span_s or [None])})


def _middles_s(vitals: xr.Dataset) -> Real:
    return (vitals[schema.START].values + vitals[schema.END].values) / 2


def _unit(wave: xr.DataArray) -> str:
    return "arbitrary unit" if wave.units == "1" else str(wave.units)


def _line(axes: Axes, wave: xr.DataArray, **style: Any) -> None:
    """Draw a wave, or its envelope where there are several samples to a pixel."""
    time_s, values, every = wave[schema.TIME].values, wave.values, len(wave) // _COLUMNS
    if every < 8:
        axes.plot(time_s, values, linewidth=0.9, **style)
    else:
        firsts = np.arange(0, len(values), every)
        axes.fill_between(
            time_s[firsts], np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts), linewidth=0.3, **style
        )
    axes.set(xlabel="time (s)", ylabel=_unit(wave), xlim=(time_s[0], time_s[-1]))


def _legend(axes: Axes) -> None:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 0.99), ncols=6, frameon=False, fontsize="small", borderpad=0)


def _ranges(recording: xr.Dataset) -> tuple[Real, str]:
    if schema.IQ not in recording:
        raise DataError("The recording is a demodulated trace, and has no echo to draw.")
    range_m = recording[schema.RANGE].values
    return (
        (range_m, "range (m)") if np.isfinite(range_m).all() else (np.arange(len(range_m), dtype=float), "range cell")
    )


def _heat(axes: Axes, x: Real, y: Real, power: Real) -> None:
    level_db = 10 * np.log10(power / (np.nanmax(power, initial=0) + 1e-300) + 1e-9)
    half = np.ptp(y) / (len(y) - 1) / 2 if len(y) > 1 else 0.5
    extent = x[0], x[-1], y[0] - half, y[-1] + half
    image = axes.imshow(level_db.T, "magma", vmin=-_DEPTH_DB, vmax=0, aspect="auto", origin="lower", extent=extent)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.008, 0, 0.012, 1)), label="dB")


def range_time(axes: Axes, recording: xr.Dataset, vitals: xr.Dataset | None = None) -> None:
    """Draw the power of what moves over range and time, with the people that `vitals` found.

    It reads block by block.
    """
    (ranges, label), time_s = _ranges(recording), recording[schema.TIME].values
    lag, every = max(1, round(schema.validate_recording(recording) / 2)), -(-len(time_s) // _COLUMNS)
    total, count = np.zeros((-(-len(time_s) // every), len(ranges))), np.zeros(-(-len(time_s) // every))
    for block in frame_blocks(recording):
        first = max(0, block.start - lag)
        iq, valid = (recording[name].variable[first : block.stop].values for name in (schema.IQ, schema.VALID))
        both = np.flatnonzero(valid[lag:] & valid[:-lag])[:: max(1, min(every // 16, lag))]
        np.add.at(
            total, (first + lag + both) // every, np.sum(np.abs(iq[both + lag] - iq[both]).astype(float) ** 2, axis=1)
        )
        np.add.at(count, (first + lag + both) // every, 1)
    _heat(axes, time_s, ranges, total / np.where(count, count, np.nan)[:, np.newaxis])
    for at, person in enumerate(() if vitals is None else vitals[schema.PERSON].values):
        if vitals is not None and vitals[schema.RANGE_M][:, at].notnull().any():
            colour = ("cyan", "lime", "yellow", "deepskyblue")[at % 4]
            axes.plot(
                _middles_s(vitals),
                vitals[schema.RANGE_M][:, at],
                ".",
                color=colour,
                markersize=2,
                label=f"person {person}",
            )
    axes.set(xlabel="time (s)", ylabel=label)
    axes.set_title("Moving echo", loc="left")
    _legend(axes)


def _cube(recording: xr.Dataset, span_s: Span) -> Complex:
    _ranges(recording)
    part = recording[[schema.IQ, schema.VALID]].sel({schema.TIME: slice(*span_s)})
    iq, valid = part[schema.IQ].values, part[schema.VALID].values
    if valid.sum() < 8:
        raise DataError(
            f"The recording has hardly a valid frame from {span_s[0]:g} to {span_s[1]:g} s. Choose another span."
        )
    iq = iq[np.maximum.accumulate(np.where(valid, np.arange(len(valid)), valid.argmax()))]
    return (iq / (np.abs(iq).max() or 1)).astype(np.complex64)


def range_doppler(axes: Axes, recording: xr.Dataset, span_s: Span) -> None:
    """Draw the spectrum of each cell across the frames. Positive is toward the radar."""
    doppler_hz, power = dsp.range_doppler_map(
        _cube(recording, span_s), frame_rate_hz=schema.validate_recording(recording)
    )
    near, (ranges, label) = np.abs(doppler_hz) <= 10, _ranges(recording)
    _heat(axes, doppler_hz[near], ranges, power[near].astype(float))
    axes.set(xlabel="Doppler (Hz)", ylabel=label)
    axes.set_title("Range-Doppler map", loc="left")


def iq_plane(axes: Axes, recording: xr.Dataset, span_s: Span, range_m: float = np.nan) -> None:
    """Draw the first principal component within 0.2 m of `range_m`, or of all cells, with the fit of `dc`'s `auto`."""
    cube, rate_hz = _cube(recording, span_s), schema.validate_recording(recording)
    apart_m = np.abs(recording[schema.RANGE].values - range_m)
    near = np.flatnonzero(~(apart_m > max(0.2, np.nan_to_num(apart_m).min())))
    near = near[np.argsort(-cube[..., near].var(axis=0).sum(axis=0))[:12]]
    echo = dsp.principal_components(cube[..., near].reshape(len(cube), -1), frame_rate_hz=rate_hz)[0]
    fit = dsp.calibrate_offset(echo, frame_rate_hz=rate_hz)
    axes.plot(echo.real, echo.imag, ".", markersize=2, color="0.35")
    if fit.method == "linear":
        ends = echo.mean() + np.array([-2, 2]) * np.sqrt(np.mean((echo - echo.mean()) ** 2))
        axes.plot(ends.real, ends.imag, color="tab:orange")
    else:
        centre = complex(echo[0] - fit.iq[0])
        axes.plot(centre.real, centre.imag, "+", color="tab:orange")
        axes.add_patch(
            Circle((centre.real, centre.imag), float(np.abs(fit.iq).mean()), fill=False, color="tab:orange", zorder=3)
        )
    axes.set(xlabel="I", ylabel="Q")
    axes.set_aspect("equal", "datalim")
    axes.set_title(f"I/Q plane, {fit.method} fit", loc="left")


def displacement(axes: Axes, vitals: xr.Dataset, person: int = 1, span_s: Span | None = None) -> None:
    """Draw the displacement toward the radar, before and after compensation."""
    own = _one(vitals, person, span_s)
    _line(axes, own[schema.RAW_DISPLACEMENT], color="0.65", label="before compensation")
    _line(axes, own[schema.DISPLACEMENT], color="black", label="after")
    axes.set_title("Displacement", loc="left")
    _legend(axes)


def waveform(axes: Axes, vitals: xr.Dataset, vital: Vital, person: int = 1, span_s: Span | None = None) -> None:
    """Draw the breathing or the heart waveform."""
    _line(axes, _one(vitals, person, span_s)[_WAVES[vital]], color=COLOURS[vital])
    axes.set_title(f"{vital.capitalize()} waveform", loc="left")


def spectrum(axes: Axes, vitals: xr.Dataset, vital: Vital, span_s: Span, person: int = 1) -> None:
    """Draw a waveform's spectrum, and the rate of the window that is nearest to the span."""
    own = _one(vitals, person, span_s)
    wave, rate_hz = np.nan_to_num(own[_WAVES[vital]].values).astype(float), 1 / float(np.diff(own[schema.TIME]).mean())
    power = periodogram(signal.detrend(wave), frame_rate_hz=rate_hz, high_hz=1 if vital == "breathing" else 4)
    axes.plot(60 * STEP_HZ * np.arange(len(power)), np.sqrt(2 * power), color=COLOURS[vital])
    rate_bpm = own[schema.RATES[vital][0]].values[np.abs(_middles_s(own) - np.mean(span_s)).argmin()]
    if np.isfinite(rate_bpm):
        axes.axvline(rate_bpm, color="black", linestyle="--", linewidth=0.8, label=f"rate given, {rate_bpm:.1f}")
    axes.set(xlabel="a minute", ylabel=_unit(own[_WAVES[vital]]), xmargin=0)
    axes.set_title(f"{vital.capitalize()} spectrum", loc="left")
    _legend(axes)


def rates(axes: Axes, vitals: xr.Dataset, vital: Vital, person: int = 1, true_bpm: Real | None = None) -> None:
    """Draw a rate at the middle of each window, coloured by its confidence, beside `true_bpm` if that is given."""
    own, (rate, confidence) = _one(vitals, person), schema.RATES[vital]
    if true_bpm is not None:
        axes.plot(_middles_s(own), true_bpm, color="black", linewidth=0.8, label="reference", zorder=3)
    dots = axes.scatter(
        _middles_s(own), own[rate], 9 if own[rate].size < 2000 else 2, own[confidence], cmap="viridis_r", vmin=0, vmax=1
    )
    axes.figure.colorbar(dots, cax=axes.inset_axes((1.008, 0, 0.012, 1)), label="confidence")
    (low, high), margin = axes.get_ylim(), schema.TOLERANCE_BPM[vital]
    axes.set(
        xlabel="time (s)",
        ylabel="a minute",
        xlim=own[schema.TIME].values[[0, -1]],
        ylim=(max(0, low - margin), high + margin),
    )
    axes.set_title(f"{vital.capitalize()} rate{'' if own[rate].notnull().any() else ': none was given'}", loc="left")
    _legend(axes)


def events(axes: Axes, vitals: xr.Dataset, person: int = 1) -> None:
    """Draw the states, the pauses in breathing, the stretches of good beats and the markers over time."""
    own, time_s = _one(vitals, person), vitals[schema.TIME].values
    middle_s = _middles_s(own)
    edges_s = np.concatenate([time_s[:1], (middle_s[1:] + middle_s[:-1]) / 2, time_s[-1:]])

    def runs(mask: Any) -> list[slice]:
        return [run for (run,) in ndimage.find_objects(ndimage.label(mask)[0])] if len(mask) else []

    for state, colour in _STATES.items():
        if bars := [
            (edges_s[run.start], edges_s[run.stop] - edges_s[run.start])
            for run in runs(own[schema.STATE].values == state)
        ]:
            axes.broken_barh(bars, (2.6, 0.8), color=colour, linewidth=0.3, label=state.value)
    if "beat" in own.dims:
        pauses, beats = (own.isel({kind: own[f"{kind}_person"].values == person}) for kind in ("pause", "beat"))
        axes.broken_barh(
            list(zip(pauses["pause_start_s"].values, pauses["pause_length_s"].values, strict=True)),
            (1.6, 0.8),
            color="tab:purple",
        )
        beats_s = beats["beat_time_s"].values
        good = runs((beats["beat_good"].values > 0) & beats["beat_interval_ms"].notnull().values)
        axes.broken_barh(
            [(beats_s[run.start], np.ptp(beats_s[run])) for run in good], (0.6, 0.8), color=COLOURS["heart"]
        )
    axes.vlines([at_s for at_s, _ in schema.markers(vitals)], -0.4, 0.4, color="black")
    axes.set_yticks(range(4), ["markers", "good beats", "pauses", "state"])
    axes.set(xlabel="time (s)", xlim=time_s[[0, -1]], ylim=(-0.6, 3.6))
    axes.set_title("Events", loc="left")
    _legend(axes)


def bland_altman(
    axes: Axes, comparisons: Sequence[Comparison], vital: Vital, participants: Sequence[object] | None = None
) -> None:
    """Draw each window's difference over its mean, with the bias and the limits.

    Each recording is its own participant unless they are named.
    """
    who = list(range(len(comparisons)) if participants is None else participants)
    for each, participant in zip(comparisons, who, strict=True):
        if vital in each.rates_bpm:
            rate_bpm, true_bpm = each.rates_bpm[vital]
            axes.plot(
                (rate_bpm + true_bpm) / 2,
                rate_bpm - true_bpm,
                ".",
                markersize=4,
                alpha=0.6,
                color=f"C{who.index(participant) % 10}",
            )
    figures = agreement(comparisons, who, vital)
    lower, bias, upper = (figures[f"{name}_bpm"] for name in ("lower_limit", "bias", "upper_limit"))
    if np.isfinite(lower):
        axes.axhline(bias, color="black", linewidth=0.8, label=f"bias {bias:.2f}")
        axes.axhline(lower, color="black", linewidth=0.8, linestyle="--", label=f"limits {lower:.2f} to {upper:.2f}")
        axes.axhline(upper, color="black", linewidth=0.8, linestyle="--")
    axes.set(xlabel="mean of radar and reference (a minute)", ylabel="radar − reference")
    axes.set_title(vital.capitalize(), loc="left")
    _legend(axes)
