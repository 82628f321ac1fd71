"""Sets the engine up for one recording, and refuses settings that cannot work on it."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.tuning import Tuning
from rangevital.errors import DataError, SettingsError
from rangevital.io.lazy import frame_blocks
from rangevital.pipeline.config.settings import SHORTEST_S, Settings
from rangevital.pipeline.context import AntennaRow, Setup
from rangevital.pipeline.engine import Engine, FinishedWindow
from rangevital.pipeline.registry import find_stage
from rangevital.pipeline.tracking.rates import candidate_rates_hz
from rangevital.schema import Vital


@dataclass(frozen=True)
class FrameRateTuning(Tuning):
    """The frame rates that the stages work at."""

    least_working_rate_hz: float = 50.0  # Faster frames are averaged down to 1 to 2 times this; beats need 25 Hz.
    least_frames_per_cycle: float = 2.5  # at the top of a band: Nyquist's 2, and room for the band filter


TUNING = FrameRateTuning()

_MOST_WINDOW_FRAMES = 400_000
_MOST_WINDOW_VALUES = 50_000_000  # 400 MB for each copy of a window


class Job:
    """One recording, set up for the engine.

    If `endless`, the recording only shows what the frames of a live source are like.
    """

    def __init__(self, recording: xr.Dataset, settings: Settings, *, endless: bool = False) -> None:
        schema.validate_recording(recording)
        self.source = recording.attrs.get(schema.SOURCE, "The recording")
        self.cells = _searched_bins(recording)
        if schema.IQ in recording:
            recording = recording.isel({schema.RANGE: self.cells})
        self.ran_first: tuple[str, ...] = ()
        if not endless:
            recording = self._after_whole_recording_stages(recording, settings)
        self.recording = recording
        self.notes: list[str] = recording.attrs.get(schema.NOTES, "").splitlines()

        self._recorded_rate_hz = schema.validate_recording(recording)
        recorded_frames = sys.maxsize if endless else recording.sizes[schema.TIME]
        self.window_s = self._fitted_window_s(settings.window_s, recorded_frames / self._recorded_rate_hz)
        self._decimation = max(1, int(self._recorded_rate_hz / TUNING.least_working_rate_hz + 1e-6))
        self.frames = recorded_frames // self._decimation
        rate_hz = self._recorded_rate_hz / self._decimation

        self.setup = Setup(
            frame_rate_hz=rate_hz,
            range_m=recording[schema.RANGE].values if schema.IQ in recording else np.array([np.nan]),
            rates_hz=self._visible_rates_hz(settings, rate_hz),
            carrier_hz=recording.attrs.get(schema.CARRIER),
            antenna_row=_antenna_row(recording),
        )
        self._check_size(min((self.window_s + 2 * settings.pipeline.reach_s) * rate_hz, recorded_frames))
        self.engine = Engine(
            settings.pipeline,
            self.setup,
            window_frames=min(round(self.window_s * rate_hz), self.frames),
            step_s=settings.analysis_step_s,
            for_interpolation=settings.rows_are_interpolated,
            decimation=self._decimation,
            causal=settings.causal,
        )

    def windows(self) -> Iterator[FinishedWindow]:
        """Read the recording block by block, and yield its windows."""
        name = schema.IQ if schema.IQ in self.recording else schema.MOTION
        wanted = self.recording[[each for each in (name, schema.VALID, schema.VELOCITY) if each in self.recording]]
        for frames in frame_blocks(self.recording):
            block = wanted.isel(time=frames)
            samples, valid = block[name].values, block[schema.VALID].values
            velocity_m_s = block[schema.VELOCITY].values if schema.VELOCITY in block else None
            with self._naming_source():
                yield from self.engine.push(samples, valid, velocity_m_s)
        with self._naming_source():
            yield from self.engine.finish()

    def time_s(self, frames: Index | Real) -> Real:
        """Return the time of the engine's frames, each in the middle of those that it averages."""
        recorded = self._decimation * frames + (self._decimation - 1) / 2
        return float(self.recording[schema.TIME][0]) + recorded / self._recorded_rate_hz

    @contextmanager
    def _naming_source(self) -> Iterator[None]:
        try:
            yield
        except (DataError, SettingsError) as error:
            raise type(error)(f"{self.source}: {error}") from error

    def _after_whole_recording_stages(self, recording: xr.Dataset, settings: Settings) -> xr.Dataset:
        for name, parameters in settings.pipeline.stages:
            stage = find_stage(name)
            if not stage.whole_recording:
                continue
            with self._naming_source():
                changed = stage.function(recording, **parameters)
            if changed is not None:
                recording = changed
                self.ran_first += (name,)
        return recording

    def _fitted_window_s(self, window_s: float, duration_s: float) -> float:
        if duration_s < SHORTEST_S - 1e-6:
            raise DataError(
                f"{self.source} lasts {duration_s:.3g} s, too short to show breathing. Record at least "
                f"{SHORTEST_S:g} s; if it should be longer, check its frame rate and settings."
            )
        if duration_s < window_s - 1e-6:
            self.notes.append(
                f"The recording is shorter than the {window_s:g} s window, so its {duration_s:.1f} s are one."
            )
            return duration_s
        return window_s

    def _visible_rates_hz(self, settings: Settings, frame_rate_hz: float) -> dict[Vital, Real]:
        """Return the candidate rates of each vital that the frame rate can show.

        A band is never cut short: a rate above the cut would fold back into it, and be given with confidence.
        """
        rates_hz = {}
        for vital, (low_bpm, high_bpm) in settings.bands_bpm.items():
            needed_hz = TUNING.least_frames_per_cycle * high_bpm / 60
            if frame_rate_hz >= needed_hz - 1e-9:
                rates_hz[vital] = candidate_rates_hz(low_bpm, high_bpm)
                continue
            reason = (
                f"{frame_rate_hz:.3g} frames a second are too few for {vital} rates up to {high_bpm:g} "
                f"{schema.RATE_UNITS[vital]}. "
                f"Record at {needed_hz:.3g} frames a second or more, or narrow the band with --{vital}-band."
            )
            if vital == "breathing":
                raise DataError(f"{self.source}: {reason}")
            self.notes.append(f"No heart rate is given: {reason}")
        return rates_hz

    def _check_size(self, frames: float) -> None:
        values = self.recording.sizes.get(schema.CHANNEL, 1) * self.recording.sizes.get(schema.RANGE, 1)
        if frames * values > _MOST_WINDOW_VALUES or frames > _MOST_WINDOW_FRAMES:
            raise SettingsError(
                f"{self.source}: a window would hold {frames:.0f} frames of {values} values, over the limits of "
                f"{_MOST_WINDOW_FRAMES} frames and {_MOST_WINDOW_VALUES} values. "
                "Use a shorter --window, or fewer cells."
            )


def _searched_bins(recording: xr.Dataset) -> Index | slice:
    """Return the range bins that do not hold the antennas' leakage."""
    if schema.LEAKAGE not in recording.coords or schema.IQ not in recording or recording[schema.LEAKAGE].all():
        return slice(None)
    return np.flatnonzero(~recording[schema.LEAKAGE].values)


def _antenna_row(recording: xr.Dataset) -> AntennaRow | None:
    """Return the longest row of antennas, if there is one that can tell directions."""
    if schema.ANTENNA_X not in recording.coords:
        return None
    x = recording[schema.ANTENNA_X].values
    y = recording[schema.ANTENNA_Y].values
    rows = [np.flatnonzero((y == height) & np.isfinite(x)) for height in np.unique(y)]
    channels = max(rows, key=lambda row: len(set(x[row])))
    if len(set(x[channels])) < 2:
        return None
    return AntennaRow(channels, x[channels], np.exp(1j * recording[schema.ANTENNA_PHASE].values[channels]))
