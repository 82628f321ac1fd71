"""Gathers the finished windows of a run, for all its people."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.pipeline.config.settings import Settings
from rangevital.pipeline.context import Setup
from rangevital.pipeline.engine import FinishedWindow
from rangevital.pipeline.outputs.person import Person
from rangevital.pipeline.outputs.rows import RowGrid
from rangevital.pipeline.outputs.waveforms import choose_unit
from rangevital.pipeline.products import ChestPhase
from rangevital.pipeline.registry import find_stage
from rangevital.schema import State


class Results:
    """Takes finished windows in order. `ran_first` are the stages that ran on the whole recording."""

    def __init__(self, setup: Setup, settings: Settings, ran_first: tuple[str, ...] = ()) -> None:
        self._setup = setup
        self._settings = settings
        self._ran_first = ran_first
        self.people = [Person(1, setup, settings)]
        self._absence: list[State] = []  # in each window, of one who is not there
        self._frames: list[slice] = []
        self._notes: list[tuple[str, ...]] = []
        self._ran = set(ran_first)
        self._saw_anybody = False

    def grid(self) -> RowGrid:
        """Return where the windows so far start, and where the rows do."""
        analysed = np.array([frames.start for frames in self._frames])
        window_frames = self._frames[0].stop - self._frames[0].start
        if not self._settings.rows_are_interpolated:
            return RowGrid(analysed, analysed, window_frames)
        step_frames = self._settings.step_s * self._setup.frame_rate_hz
        wanted = np.round(step_frames * np.arange(analysed[-1] // step_frames + 2)).astype(int)
        return RowGrid(analysed, wanted[wanted <= analysed[-1]], window_frames)

    def add(self, window: FinishedWindow) -> None:
        """Take the next window."""
        while len(self.people) < max(window.people, default=1):
            self.people.append(Person(len(self.people) + 1, self._setup, self._settings))
            self.people[-1].was_absent(self._absence)
        for person in self.people:
            person.add(window, self._ran_first)
        self._absence.append(window.state)
        self._frames.append(window.frames)
        self._notes.append(window.notes)
        self._ran.update(window.ran, *(seen.ran for seen in window.people.values()))
        self._saw_anybody |= bool(window.people)

    def latest(self, kept_frames: int) -> dict[int, dict[str, Any]]:
        """Return each person's `schema.ROW` values of the last window, and keep only so many frames of waveforms."""
        for each_window in self._absence, self._frames, self._notes:
            each_window.clear()
        return {person.number: person.latest(kept_frames) for person in self.people}

    def dataset(self, start_s: Real, end_s: Real, unix_s: Real, time_s: Real, attrs: Mapping[str, Any]) -> xr.Dataset:
        """Return the vitals, given the times of the windows and of the engine's frames."""
        unit = choose_unit([piece for each in self.people for piece in each.stitcher.pieces], self._setup.carrier_hz)
        grid = self.grid()
        tables, waveforms, events = zip(*(person.result(time_s, unit, grid) for person in self.people), strict=True)
        notes = [*attrs[schema.NOTES].splitlines(), *self._outside_band_notes(tables, grid)]
        return schema.make_vitals(
            start_s=start_s,
            end_s=end_s,
            unix_s=unix_s,
            windows={name: np.stack([table[name] for table in tables], axis=1) for name in schema.ROW},
            time_s=time_s,
            waveforms={name: np.stack([waves[name] for waves in waveforms], axis=1) for name in schema.WAVEFORMS},
            waveform_unit=unit,
            events=events,
            attrs={**attrs, schema.NOTES: "\n".join(notes)},
        )

    def _outside_band_notes(self, tables: Sequence[Mapping[str, Any]], grid: RowGrid) -> Iterator[str]:
        for vital, (low_bpm, high_bpm) in self._settings.bands_bpm.items():
            each_person = zip(self.people, tables, strict=True)
            rates_bpm = np.concatenate([person.outside_bpm(vital, table, grid) for person, table in each_person])
            rates_bpm = rates_bpm[np.isfinite(rates_bpm)]
            if not len(rates_bpm):
                continue
            rate_bpm = float(np.median(rates_bpm))
            wider = (
                f"{min(low_bpm, max(2, math.floor(0.75 * rate_bpm))):g} {max(high_bpm, math.ceil(1.25 * rate_bpm)):g}"
            )
            yield (
                f"In {len(rates_bpm)} of {len(grid.wanted)} windows, the {vital} rate seemed to lie outside the band, "
                f"near {rate_bpm:.3g} {schema.RATE_UNITS[vital]}. To look there, give --{vital}-band {wider}."
            )

    def notes(self, *, is_complex: bool) -> Iterator[str]:
        """Say what the windows lacked, and why stages that were asked for never ran."""
        rows = self.grid().nearest
        without_data = sum(self._absence[row] == State.NO_DATA for row in rows)
        if without_data:
            yield f"{without_data} of {len(rows)} windows have no data: their frames are lost, NaN or constant."
        for note, count in Counter(note for row in rows for note in dict.fromkeys(self._notes[row])).items():
            yield f"In {count} of {len(rows)} windows, {note}"
        for reason, names in self._idle_stages(is_complex).items():
            yield f"{', '.join(names)} did not apply: {reason}."

    def _idle_stages(self, is_complex: bool) -> dict[str, list[str]]:
        """Return the stages that never ran, by the reason."""
        by_reason = defaultdict(list)
        for name in dict.fromkeys(name for name, _ in self._settings.pipeline.stages):
            stage = find_stage(name)
            # In an empty room, the stages after `locate` are not even tried.
            if name in self._ran or not (self._saw_anybody or stage.whole_recording):
                continue
            if not stage.is_built_in:
                by_reason["it returned None in every window, or the recording lacks what it needs"].append(name)
            elif not self._settings.pipeline.note_idle_stages:
                continue
            elif is_complex or (ChestPhase in stage.needs and stage.idle):
                by_reason[stage.idle].append(name)
            else:
                by_reason["the recording is demodulated already"].append(name)
        return by_reason
