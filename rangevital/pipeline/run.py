"""`process`: a whole recording through the engine, block by block."""

import json
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import rangevital
from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.errors import DataError, SettingsError
from rangevital.io.lazy import frame_blocks
from rangevital.pipeline.definition import Pipeline, load_pipeline
from rangevital.pipeline.engine import Engine, Finished
from rangevital.pipeline.rates import candidate_rates_hz, choose_rates
from rangevital.pipeline.waveforms import Stitcher
from rangevital.pipeline.window import Setup
from rangevital.schema import Vital

SHORTEST_S = 10.0
_LEAST_WORKING_RATE_HZ = 50.0  # Faster frames are averaged down to between this and twice it; beats need 25 Hz.
_LEAST_FRAMES_PER_CYCLE = 2.5


@dataclass(frozen=True)
class Settings:
    """Everything that `process` is told. Making one refuses what cannot work on any recording."""

    pipeline: Pipeline
    window_s: float
    step_s: float
    causal: bool
    bands_bpm: dict[Vital, tuple[float, float]]

    def __post_init__(self) -> None:
        if not SHORTEST_S <= self.window_s < math.inf:
            raise SettingsError(
                f"A window of {self.window_s:g} s cannot hold a slow breath. Use {SHORTEST_S:g} s or more."
            )
        if not 0.05 <= self.step_s < math.inf:
            raise SettingsError(f"A step of {self.step_s:g} s cannot work. Use 0.05 s or more, such as 1.")
        for vital, (low, high) in self.bands_bpm.items():
            if not (2 <= low <= high / 1.2 and high <= 480):
                raise SettingsError(
                    f"The {vital} band from {low:g} to {high:g} a minute cannot work. Give the lower edge first, "
                    "the upper at least a fifth above it, and both from 2 to 480 a minute (not in Hz)."
                )


def process(
    recording: xr.Dataset,
    *,
    window_s: float | None = None,
    step_s: float = 1.0,
    pipeline: str | os.PathLike[str] = "auto",
    causal: bool = False,
    breathing_band_bpm: tuple[float, float] | None = None,
    heart_band_bpm: tuple[float, float] | None = None,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Return breathing and heart rates over time, with confidences and waveforms, as docs/data-model.md describes.

    Windows of `window_s` (30 by default) start every `step_s`. `pipeline` is a built-in name or a TOML file. With
    `causal`, no rate depends on later frames. The bands default to 6 to 40 breaths and 40 to 180 beats a minute.
    `progress` is called with the share of the recording that is done.
    """
    settings = make_settings(window_s, step_s, pipeline, causal, breathing_band_bpm, heart_band_bpm)
    return process_with(recording, settings, progress)


def make_settings(
    window_s: float | None = None,
    step_s: float = 1.0,
    pipeline: str | os.PathLike[str] = "auto",
    causal: bool = False,
    breathing_band_bpm: tuple[float, float] | None = None,
    heart_band_bpm: tuple[float, float] | None = None,
) -> Settings:
    """Fill in the defaults of `process`, and check its arguments."""
    bands_bpm: dict[Vital, tuple[float, float]] = {
        "breathing": breathing_band_bpm or (6.0, 40.0),
        "heart": heart_band_bpm or (40.0, 180.0),
    }
    return Settings(load_pipeline(pipeline), 30.0 if window_s is None else window_s, step_s, causal, bands_bpm)


def process_with(recording: xr.Dataset, settings: Settings, progress: Callable[[float], None] | None) -> xr.Dataset:
    """Do the work of `process`."""
    frame_rate_hz = schema.validate_recording(recording)
    source, frames = recording.attrs.get(schema.SOURCE, "The recording"), recording.sizes[schema.TIME]
    notes = recording.attrs.get(schema.NOTES, "").splitlines()
    window_s = _fit_window(source, settings.window_s, frames / frame_rate_hz, notes)
    decimation = max(1, int(frame_rate_hz / _LEAST_WORKING_RATE_HZ + 1e-6))
    rate_hz = frame_rate_hz / decimation
    range_m = recording[schema.RANGE].values if schema.IQ in recording else np.array([np.nan])
    setup = Setup(rate_hz, range_m, _visible_rates(source, settings, rate_hz, notes))
    window_frames = min(round(window_s * rate_hz), frames // decimation)
    engine = Engine(
        settings.pipeline, setup, window_frames=window_frames, step_s=settings.step_s, decimation=decimation
    )
    stitcher = Stitcher(
        setup, frames // decimation, step_frames=round(settings.step_s * rate_hz), causal=settings.causal
    )
    windows: list[Finished] = []
    for block in frame_blocks(recording):
        part = recording[[schema.IQ if schema.IQ in recording else schema.MOTION, schema.VALID]].isel(time=block)
        samples, valid = (part[name].values for name in part.data_vars)
        for window in engine.push(samples, valid):
            stitcher.add(window)
            windows.append(window._replace(trace=None, valid=valid[:0].copy()))
            if progress:
                progress((window.first_frame + window_frames) * decimation / frames)
    if blank := sum(window.state == schema.State.NO_DATA for window in windows):
        notes.append(f"{blank} of {len(windows)} windows have no data: their frames are lost, NaN or constant.")

    waveforms, unit = stitcher.result(recording.attrs.get(schema.CARRIER))
    first_s = float(recording[schema.TIME][0])
    start_s = first_s + settings.step_s * np.arange(len(windows))
    return schema.make_vitals(
        start_s=start_s,
        end_s=start_s + window_s,
        windows={name: np.asarray(column)[:, np.newaxis] for name, column in _table(windows, setup, settings).items()},
        time_s=first_s + (decimation * np.arange(frames // decimation) + (decimation - 1) / 2) / frame_rate_hz,
        waveforms={name: wave[:, np.newaxis] for name, wave in waveforms.items()},
        waveform_unit=unit,
        attrs={**recording.attrs, schema.NOTES: "\n".join(notes), **_provenance(settings)},
    )


def _fit_window(source: str, window_s: float, duration_s: float, notes: list[str]) -> float:
    if duration_s < SHORTEST_S - 1e-6:
        raise DataError(
            f"{source} lasts {duration_s:.3g} s, too short to show breathing. Record at least {SHORTEST_S:g} s; "
            "if it should be longer, check its frame rate and settings."
        )
    if duration_s < window_s - 1e-6:
        notes.append(f"The recording is shorter than the {window_s:g} s window, so its {duration_s:.1f} s are one.")
        return duration_s
    return window_s


def _visible_rates(source: str, settings: Settings, frame_rate_hz: float, notes: list[str]) -> dict[Vital, Real]:
    """Return the candidate rates of each vital that the frame rate can show.

    A band is never cut short: a rate above the cut would fold back into it, and be given with confidence.
    """
    rates_hz = {}
    for vital, (low_bpm, high_bpm) in settings.bands_bpm.items():
        needed_hz = _LEAST_FRAMES_PER_CYCLE * high_bpm / 60
        if frame_rate_hz >= needed_hz - 1e-9:
            rates_hz[vital] = candidate_rates_hz(low_bpm, high_bpm)
            continue
        reason = (
            f"{frame_rate_hz:.3g} frames a second are too few for {vital} rates up to {high_bpm:g} a minute. Record at "
            f"{needed_hz:.3g} frames a second or more, or narrow the band with --{vital}-band."
        )
        if vital == "breathing":
            raise DataError(f"{source}: {reason}")
        notes.append(f"No heart rate is given: {reason}")
    return rates_hz


def _table(windows: list[Finished], setup: Setup, settings: Settings) -> dict[str, Any]:
    blank = np.full(len(windows), np.nan)
    table: dict[str, Any] = {
        schema.RANGE_M: [window.range_m for window in windows],
        schema.ANGLE: blank,
        schema.STATE: [window.state.value for window in windows],
        schema.STAGES: [" ".join(window.ran) for window in windows],
    }
    for vital, (rate, confidence) in schema.RATES.items():
        table[rate] = table[confidence] = blank
        if vital in setup.rates_hz:
            table[rate], table[confidence] = choose_rates(
                [window.evidence.get(vital) for window in windows],
                setup.rates_hz[vital],
                vital,
                settings.pipeline.tracking,
                window_s=settings.window_s,
                step_s=settings.step_s,
                causal=settings.causal,
            )
    return table


def _provenance(settings: Settings) -> dict[str, str]:
    parameters = {
        "window_s": float(settings.window_s),
        "step_s": float(settings.step_s),
        "causal": bool(settings.causal),
        **{f"{vital}_band_bpm": [float(edge) for edge in band] for vital, band in settings.bands_bpm.items()},
        **settings.pipeline.describe(),
    }
    return {
        schema.PIPELINE: settings.pipeline.name,
        schema.PARAMETERS: json.dumps(parameters),
        schema.VERSION: rangevital.__version__,
    }
