"""`process`: a whole recording through the engine, block by block."""

import json
import math
import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

import rangevital
from rangevital import schema
from rangevital.dsp.arrays import Index, Real
from rangevital.errors import DataError, SettingsError
from rangevital.io.lazy import frame_blocks
from rangevital.pipeline.definition import Pipeline, load_pipeline
from rangevital.pipeline.engine import Engine, Finished
from rangevital.pipeline.rates import candidate_rates_hz, choose_rates
from rangevital.pipeline.stage import STAGES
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
    overrides: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Return breathing and heart rates over time, with confidences and waveforms, as docs/data-model.md describes.

    Windows of `window_s` start every `step_s`. `pipeline` is a built-in name or a TOML file, and `overrides` changes
    its values, as in `{"dc.method": "oc"}`. With `causal`, no rate depends on later frames. The window and the bands
    default to the pipeline's: for `auto`, 30 s, 6 to 40 breaths and 40 to 180 beats a minute.
    `progress` is called with the share of the recording that is done.
    """
    settings = make_settings(window_s, step_s, pipeline, causal, breathing_band_bpm, heart_band_bpm, overrides)
    return process_with(recording, settings, progress)


def make_settings(
    window_s: float | None = None,
    step_s: float = 1.0,
    pipeline: str | os.PathLike[str] = "auto",
    causal: bool = False,
    breathing_band_bpm: tuple[float, float] | None = None,
    heart_band_bpm: tuple[float, float] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Settings:
    """Fill in the pipeline's defaults for `process`, and check its arguments."""
    loaded = load_pipeline(pipeline, overrides)
    bands_bpm: dict[Vital, tuple[float, float]] = {
        "breathing": breathing_band_bpm or loaded.bands_bpm["breathing"],
        "heart": heart_band_bpm or loaded.bands_bpm["heart"],
    }
    return Settings(loaded, loaded.window_s if window_s is None else window_s, step_s, causal, bands_bpm)


class Job:
    """One recording, set up for the engine. Making one refuses settings that cannot work on it."""

    def __init__(self, recording: xr.Dataset, settings: Settings) -> None:
        schema.validate_recording(recording)
        self.source = recording.attrs.get(schema.SOURCE, "The recording")
        if schema.LEAKAGE in recording.coords and schema.IQ in recording and not recording[schema.LEAKAGE].all():
            recording = recording.isel({schema.RANGE: np.flatnonzero(~recording[schema.LEAKAGE].values)})
        self.ran_first: tuple[str, ...] = ()
        for name, values in settings.pipeline.stages:
            with self._naming_source():
                if STAGES[name].whole_recording and (changed := STAGES[name].run(recording, **values)) is not None:
                    recording, self.ran_first = changed, (*self.ran_first, name)
        self.recording, self._frame_rate_hz = recording, schema.validate_recording(recording)
        self.notes: list[str] = recording.attrs.get(schema.NOTES, "").splitlines()
        recorded = recording.sizes[schema.TIME]
        self.window_s = _fit_window(self.source, settings.window_s, recorded / self._frame_rate_hz, self.notes)
        self._decimation = max(1, int(self._frame_rate_hz / _LEAST_WORKING_RATE_HZ + 1e-6))
        rate_hz, self.frames = self._frame_rate_hz / self._decimation, recorded // self._decimation
        range_m = recording[schema.RANGE].values if schema.IQ in recording else np.array([np.nan])
        rates_hz = _visible_rates(self.source, settings, rate_hz, self.notes)
        self.setup = Setup(rate_hz, range_m, rates_hz, recording.attrs.get(schema.CARRIER))
        self.engine = Engine(
            settings.pipeline,
            self.setup,
            window_frames=min(round(self.window_s * rate_hz), self.frames),
            step_s=settings.step_s,
            decimation=self._decimation,
            causal=settings.causal,
        )

    def windows(self) -> Iterator[Finished]:
        """Read the recording block by block, and yield its windows."""
        wanted = self.recording[[schema.IQ if schema.IQ in self.recording else schema.MOTION, schema.VALID]]
        for block in frame_blocks(self.recording):
            samples, valid = (variable.values for variable in wanted.isel(time=block).data_vars.values())
            with self._naming_source():
                yield from self.engine.push(samples, valid)
        with self._naming_source():
            yield from self.engine.finish()

    def time_s(self, frames: Index) -> Real:
        """Return the time of the engine's frames, each in the middle of those that it averages."""
        recorded = self._decimation * frames + (self._decimation - 1) / 2
        return float(self.recording[schema.TIME][0]) + recorded / self._frame_rate_hz

    @contextmanager
    def _naming_source(self) -> Iterator[None]:
        try:
            yield
        except (DataError, SettingsError) as error:
            raise type(error)(f"{self.source}: {error}") from error


def process_with(recording: xr.Dataset, settings: Settings, progress: Callable[[float], None] | None) -> xr.Dataset:
    """Do the work of `process`."""
    job = Job(recording, settings)
    setup = job.setup
    stitcher = Stitcher(
        setup, job.frames, step_frames=round(settings.step_s * setup.frame_rate_hz), causal=settings.causal
    )
    windows: list[Finished] = []
    for window in job.windows():
        stitcher.add(window)
        windows.append(window._replace(trace=None, valid=window.valid[:0].copy(), ran=job.ran_first + window.ran))
        if progress:
            progress((window.first_frame + len(window.valid)) / job.frames)
    notes = [*job.notes, *_window_notes(windows), *_idle_notes(windows, settings.pipeline, schema.IQ in recording)]
    waveforms, unit = stitcher.result(setup.carrier_hz)
    start_s = float(recording[schema.TIME][0]) + settings.step_s * np.arange(len(windows))
    return schema.make_vitals(
        start_s=start_s,
        end_s=start_s + job.window_s,
        windows={name: np.asarray(column)[:, np.newaxis] for name, column in _table(windows, setup, settings).items()},
        time_s=job.time_s(np.arange(job.frames)),
        waveforms={name: wave[:, np.newaxis] for name, wave in waveforms.items()},
        waveform_unit=unit,
        attrs={**recording.attrs, schema.NOTES: "\n".join(notes), **_provenance(settings)},
    )


def _window_notes(windows: list[Finished]) -> Iterator[str]:
    if blank := sum(window.state == schema.State.NO_DATA for window in windows):
        yield f"{blank} of {len(windows)} windows have no data: their frames are lost, NaN or constant."
    for note, count in Counter(note for window in windows for note in dict.fromkeys(window.notes)).items():
        yield f"In {count} of {len(windows)} windows, {note}"


def _idle_notes(windows: list[Finished], pipeline: Pipeline, is_complex: bool) -> Iterator[str]:
    """Say why stages that were asked for never ran. `auto` picks its own, so it has nothing to explain."""
    whole = [window for window in windows if window.state not in (schema.State.NO_DATA, schema.State.NOBODY)]
    ran, idle = {name for window in windows for name in window.ran}, defaultdict(list)
    reached = [
        name for name, _ in pipeline.stages if pipeline.name != "auto" and (whole or STAGES[name].whole_recording)
    ]
    for name in dict.fromkeys(name for name in reached if name not in ran):
        took_phase = "a phase" in STAGES[name].needs and STAGES[name].idle
        idle[STAGES[name].idle if is_complex or took_phase else "the recording is demodulated already"].append(name)
    for reason, names in idle.items():
        yield f"{', '.join(names)} did not apply: {reason}."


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
