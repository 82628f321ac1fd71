"""`process`: a whole recording through the engine, block by block."""

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

import rangevital
from rangevital import schema
from rangevital.dsp.arrays import Index, Real
from rangevital.errors import DataError, SettingsError
from rangevital.io.lazy import frame_blocks
from rangevital.pipeline.config.settings import SHORTEST_S, Settings, make_settings
from rangevital.pipeline.engine import Engine, Finished
from rangevital.pipeline.outputs.results import Results
from rangevital.pipeline.registry import STAGES
from rangevital.pipeline.tracking.rates import candidate_rates_hz
from rangevital.pipeline.window import AntennaRow, Setup
from rangevital.schema import Vital

_LEAST_WORKING_RATE_HZ = 50.0  # Faster frames are averaged down to between this and twice it; beats need 25 Hz.
_LEAST_FRAMES_PER_CYCLE = 2.5
_MOST_WINDOW_FRAMES, _MOST_WINDOW_VALUES = 400_000, 50_000_000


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


class Job:
    """One recording, set up for the engine. Making one refuses settings that cannot work on it.

    If `endless`, the recording only shows what the frames of a live source are like.
    """

    def __init__(self, recording: xr.Dataset, settings: Settings, *, endless: bool = False) -> None:
        schema.validate_recording(recording)
        self.cells: Index | slice = slice(None)  # that are searched
        self.source = recording.attrs.get(schema.SOURCE, "The recording")
        if schema.LEAKAGE in recording.coords and schema.IQ in recording and not recording[schema.LEAKAGE].all():
            self.cells = np.flatnonzero(~recording[schema.LEAKAGE].values)
            recording = recording.isel({schema.RANGE: self.cells})
        self.ran_first: tuple[str, ...] = ()
        for name, values in () if endless else settings.pipeline.stages:
            with self._naming_source():
                if STAGES[name].whole_recording and (changed := STAGES[name].run(recording, **values)) is not None:
                    recording, self.ran_first = changed, (*self.ran_first, name)
        self.recording, self._frame_rate_hz = recording, schema.validate_recording(recording)
        self.notes: list[str] = recording.attrs.get(schema.NOTES, "").splitlines()
        recorded = sys.maxsize if endless else recording.sizes[schema.TIME]
        self.window_s = _fit_window(self.source, settings.window_s, recorded / self._frame_rate_hz, self.notes)
        self._decimation = max(1, int(self._frame_rate_hz / _LEAST_WORKING_RATE_HZ + 1e-6))
        rate_hz, self.frames = self._frame_rate_hz / self._decimation, recorded // self._decimation
        range_m = recording[schema.RANGE].values if schema.IQ in recording else np.array([np.nan])
        rates_hz = _visible_rates(self.source, settings, rate_hz, self.notes)
        self.setup = Setup(rate_hz, range_m, rates_hz, recording.attrs.get(schema.CARRIER), _antenna_row(recording))
        _check_size(self.source, recording, (self.window_s + 2 * settings.pipeline.reach_s) * rate_hz, endless)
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

    def time_s(self, frames: Index | Real) -> Real:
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
    results = Results(job.setup, settings, job.ran_first)
    for window in job.windows():
        results.add(window)
        if progress:
            progress(window.frames.stop / job.frames)
    notes = [*job.notes, *results.notes(is_complex=schema.IQ in recording)]
    start_s = float(recording[schema.TIME][0]) + settings.step_s * np.arange(results.count)
    attrs = {**recording.attrs, schema.NOTES: "\n".join(notes), **provenance(settings)}
    unix_s = schema.unix_times_s(recording, start_s)
    return results.dataset(start_s, start_s + job.window_s, unix_s, job.time_s(np.arange(job.frames)), attrs)


def _check_size(source: str, recording: xr.Dataset, frames: float, endless: bool) -> None:
    values = recording.sizes.get(schema.CHANNEL, 1) * recording.sizes.get(schema.RANGE, 1)
    frames = frames if endless else min(frames, recording.sizes[schema.TIME])
    if frames * values > _MOST_WINDOW_VALUES or frames > _MOST_WINDOW_FRAMES:
        raise SettingsError(
            f"{source}: a window would hold {frames:.0f} frames of {values} values, over the limits of "
            f"{_MOST_WINDOW_FRAMES} frames and {_MOST_WINDOW_VALUES} values. Use a shorter --window, or fewer cells."
        )


def _antenna_row(recording: xr.Dataset) -> AntennaRow | None:
    """Return the longest row of antennas, if there is one that can tell directions."""
    if schema.ANTENNA_X not in recording.coords:
        return None
    x, y, phase_rad = (recording[name].values for name in (schema.ANTENNA_X, schema.ANTENNA_Y, schema.ANTENNA_PHASE))
    rows = [np.flatnonzero((y == height) & np.isfinite(x)) for height in np.unique(y)]
    channels = max(rows, key=lambda row: len(set(x[row])))
    return AntennaRow(channels, x[channels], np.exp(1j * phase_rad[channels])) if len(set(x[channels])) > 1 else None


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


def provenance(settings: Settings) -> dict[str, str]:
    """Return the attributes from which a run can be repeated."""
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
