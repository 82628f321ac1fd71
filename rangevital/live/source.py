"""`open_source`: a live radar as something to iterate over."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import fields
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import OutputError, RangevitalError, SettingsError, flag_of, unknown_name
from rangevital.io import adjust, record
from rangevital.io.record import Frames, SideStream
from rangevital.io.table import Row, window_rows
from rangevital.live.acquisition import Acquisition, blank_frames, block_frames
from rangevital.live.buffer import Buffer
from rangevital.live.clock import now_s
from rangevital.live.link import Link, LinkOptions
from rangevital.live.monitor import Monitor
from rangevital.live.recorder import Recorder
from rangevital.live.records import Records
from rangevital.pipeline.config.settings import make_settings

_BUFFER_S, _BUFFER_BLOCKS = 60.0, 256
_MOST_NOTES = 1000
_MOST_MARKS = 20  # that are kept for a display; a record has all
_NO_FRAMES = "This firmware sends no frames to record. Save its rates with --jsonl."


class Health(NamedTuple):
    """How a source is doing. The counts are frames since its start."""

    frames: int
    lost: int  # on the way from the device
    dropped: int  # because the consumer was too slow; the record still has them
    unrecorded: int  # because the disk was too slow
    reconnections: int
    frame_rate_hz: float  # by the host's clock
    age_s: float  # of the last frame
    problem: str  # or nothing
    frozen: int = 0  # repeats of the frame before, which are as useless as lost ones


def open_source(
    name: str,
    *,
    record: str | os.PathLike[str] | None = None,
    duration_s: float | None = None,
    buffer_s: float = _BUFFER_S,
    flip_phase: bool = False,
    min_range_m: float | None = None,
    on_note: Callable[[str], None] = lambda note: None,
    **options: Any,
) -> "Source":
    """Start a live radar. Use it in a `with` block, which stops the device at its end.

    Parameters
    ----------
    name : str
        A source of docs/live.md, such as ``"ti"``, ``"x4m03"`` or ``"replay"``.
    record : str or path, optional
        A new file to which every frame is saved.
    duration_s : float, optional
        Stop after this time.
    buffer_s : float
        How far your code may fall behind. Beyond that its oldest frames are dropped, and counted.
    flip_phase, min_range_m
        As for `open_recording`.
    on_note : callable, optional
        Is called with the driver's warnings about the settings before they are sent, and its notes if the start fails.
    **options
        Those that the source takes, of `port`, `data_port`, `config`, `card`, `frame_rate_hz`, `carrier_hz`, `tone_hz`,
        `antennas` and `speed`.

    Returns
    -------
    Source
        Iterate over its ``vitals()`` for rates, or over its ``frames()`` for the echoes.
    """
    check_positive({"--duration": duration_s, "buffer_s": buffer_s})
    link = link_class(name, options)(LinkOptions(**options))
    early_notes = list(link.notes)
    for note in early_notes:
        on_note(note)
    try:
        return Source(name, link, record, duration_s, buffer_s, flip_phase, min_range_m)
    except RangevitalError:
        for note in link.notes[len(early_notes) :]:
            on_note(note)
        raise


def check_positive(values: Mapping[str, float | None]) -> None:
    """Refuse a value that is given, but is no number above 0."""
    for key, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise SettingsError(f"{key} {value:g} cannot work. Give a number above 0.")


def link_class(name: str, options: Mapping[str, Any]) -> type[Link]:
    """Return the driver of a source, once it is clear that it takes these options."""
    known = {entry.name: entry for entry in metadata.entry_points(group="rangevital.sources")}
    if name not in known:
        raise unknown_name("source", name, known)
    for key in options.keys() - (names := [option.name for option in fields(LinkOptions)]):
        raise unknown_name("option of a source", key, names)
    check_positive({"--frame-rate": options.get("frame_rate_hz")})
    link = known[name].load()
    for key in (key for key, value in options.items() if value is not None and key not in link.takes):
        flag = flag_of(next(iter(options[key])) if key == "reading" else key)
        raise SettingsError(f"The source {name} has no use for {flag}. Leave it out.")
    return link


class Source:
    """A running device. `layout` is a recording without valid frames that shows their shape, ranges and attributes."""

    def __init__(
        self,
        name: str,
        link: Link,
        path: str | os.PathLike[str] | None,
        duration_s: float | None,
        buffer_s: float,
        flip_phase: bool,
        min_range_m: float | None,
    ) -> None:
        self._link = link
        recorder = None if path is None else Recorder(Path(path))
        try:
            example = link.start()
            self.layout = make_layout(name, example, link, flip_phase, min_range_m)
            if recorder and not link.has_phase:
                raise SettingsError(_NO_FRAMES)
        except BaseException:
            link.stop()
            if recorder:
                recorder.close()
            raise
        self.notes: list[str] = self.layout.attrs[schema.NOTES].splitlines()
        self._rate_hz = schema.validate_recording(self.layout)
        room = round(min(buffer_s * self._rate_hz, _BUFFER_BLOCKS * block_frames(self.layout)))
        self._buffer: Buffer[Frames | Row] = Buffer(room)
        self._next_frame, self._is_flipped, self._markers = 0, flip_phase, deque(schema.markers(example))
        self._records = Records(self.layout, recorder)
        self._recent_marks = deque[tuple[float, str]](maxlen=_MOST_MARKS)
        self._start_unix_s = now_s()  # of the run, as the newest frame's time implies it
        frames = math.inf if duration_s is None else max(1, round(duration_s * self._rate_hz))
        self._acquisition = Acquisition(link, self.layout, frames, self._deliver, self.note)
        self._acquisition.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stop the device and finish the record. Raise OutputError if that is not whole."""
        self._acquisition.ending.set()
        self._buffer.close()
        self._acquisition.join()
        self._records.close()

    @property
    def has_phase(self) -> bool:
        """Whether there are frames, and not only a firmware's own rates."""
        return self._link.has_phase

    @property
    def is_recording(self) -> bool:
        """Whether frames and marks are being saved."""
        return self._records.active is not None

    @property
    def current_record(self) -> tuple[Path, float] | None:
        """The file that is being recorded and its length in seconds, or None."""
        recorder = self._records.active
        return (recorder.path, recorder.frames / self._rate_hz) if recorder else None

    @property
    def recent_marks(self) -> list[tuple[float, str]]:
        """The last markers, each as seconds from the start of the run and a label."""
        return list(self._recent_marks)

    @property
    def health(self) -> Health:
        """The link's figures now."""
        run = self._acquisition
        problem = run.outage or self._records.problem or run.wrong_rate
        counts = run.delivered, run.lost, self._buffer.dropped, self._records.unrecorded, run.reconnections
        return Health(*counts, 1 / run.clock.period_s, now_s() - run.last_frame_s, problem, run.frozen)

    def start_record(self, folder: str | os.PathLike[str] = ".") -> Path:
        """Save the frames from now on to a new file.

        Parameters
        ----------
        folder
            Where the file goes. Its name is made from the time in UTC, and no file is ever replaced.

        Returns
        -------
        Path
            The new file.
        """
        if not self.has_phase:
            raise SettingsError(_NO_FRAMES)
        path = self._records.start(Path(folder), self._time_s).path
        self.notes.append(f"Started the record {path}")
        return path

    def stop_record(self) -> None:
        """Finish the record while the radar goes on. Raise OutputError if it is not whole, or holds no frame."""
        recorder = self._records.stop()
        if recorder.failure:
            raise OutputError(recorder.failure)
        if not recorder.has_frames:
            raise OutputError("No frame came while it was recording, so no file was kept.")
        self.notes.append(f"Saved {recorder.frames / self._rate_hz:.1f} s to {recorder.path}")

    def mark(self, label: str, unix_s: float | None = None) -> None:
        """Note an event in the record, now or at a given time."""
        if unix_s is None:
            self._mark(str(label), now_s(), self._time_s)
        else:
            self._mark(str(label), unix_s, unix_s - self._start_unix_s)

    def add_stream(self, samples: SideStream) -> None:
        """Save samples of another sensor beside the radar's."""
        self._records.add_entry(record.stream_entry(samples))

    def frames(self) -> Iterator[Frames]:
        """Yield every frame from the first on, in blocks, with the lost and the dropped ones not `valid`."""
        if not self.has_phase:
            raise SettingsError("This firmware sends rates, but no frames. Iterate over vitals().")
        return (item for item in self.items() if isinstance(item, Frames))

    def vitals(
        self,
        *,
        window_s: float | None = None,
        step_s: float = 1.0,
        pipeline: str | os.PathLike[str] = "auto",
        breathing_band_bpm: tuple[float, float] | None = None,
        heart_band_bpm: tuple[float, float] | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> Iterator[Row]:
        """Yield the rows of the table as dictionaries, as `process` would give them with `causal`."""
        settings = make_settings(window_s, step_s, pipeline, True, breathing_band_bpm, heart_band_bpm, overrides)
        monitor = Monitor(self.layout, settings) if self.has_phase else None
        for item in self.items():
            if isinstance(item, Frames) and monitor:
                yield from (row for rows in monitor.push(item) for row in rows)
            elif isinstance(item, dict):
                yield item

    def items(self) -> Iterator[Frames | Row | None]:
        """Yield `frames`, or else a firmware's own rows, and None whenever nothing has come for a tenth of a second."""
        while True:
            if not self._acquisition.is_alive():
                self._buffer.close()
            try:
                item = self._buffer.take(0.1)
            except EOFError:
                break
            while isinstance(item, Frames) and (missing := item.first - self._next_frame):
                before = np.arange(-missing, 0)[: block_frames(self.layout)]
                self._next_frame += len(before)
                yield blank_frames(self.layout, item.first - missing, item.unix_s[0] + before / self._rate_hz)
            self._next_frame += len(item.valid) if isinstance(item, Frames) else 0
            yield item
        if self._acquisition.failure:
            raise self._acquisition.failure.pop()

    @property
    def _time_s(self) -> float:
        return self._acquisition.delivered / self._rate_hz

    def _mark(self, label: str, unix_s: float, run_time_s: float) -> None:
        self._recent_marks.append((run_time_s, label))
        self._records.add_entry(record.mark_entry(unix_s, label))

    def _deliver(self, item: Frames | Row) -> None:
        if isinstance(item, Frames):
            item = _flipped(item) if self._is_flipped else item
            while self._markers and (ahead := self._markers[0][0] * self._rate_hz - item.first) < len(item.valid):
                at_s = np.interp(ahead, np.arange(len(item.unix_s)), item.unix_s)  # A replay keeps its markers.
                run_time_s, label = self._markers.popleft()
                self._mark(label, float(at_s), run_time_s)
            self._start_unix_s = float(item.unix_s[0]) - item.first / self._rate_hz
            self._records.add_frames(item, wait=self._link.can_wait)
            self._buffer.put(item, len(item.valid), wait=self._link.can_wait)
        else:
            end_s = item[schema.END]
            self._buffer.put(window_rows(end_s, end_s, item[schema.UNIX_TIME], {item[schema.PERSON]: item})[0])

    def note(self, text: str) -> None:
        """Add a line to `notes` and to the record."""
        is_kept = len(self.notes) < _MOST_NOTES
        if is_kept:
            self.notes.append(text)
        self._records.add_note(text, repeat=is_kept)


def _flipped(frames: Frames) -> Frames:
    return frames._replace(
        samples=frames.samples.conj() if np.iscomplexobj(frames.samples) else -frames.samples,
        velocity_m_s=None if frames.velocity_m_s is None else -frames.velocity_m_s,
    )


def make_layout(name: str, example: xr.Dataset, link: Link, flip_phase: bool, min_range_m: float | None) -> xr.Dataset:
    """Return a recording without valid frames that is like the link's `example`, with the user's corrections."""
    layout = example.isel({schema.TIME: slice(2)}).load().drop_vars(schema.UNIX_TIME, errors="ignore")
    layout.coords[schema.TIME] = layout[schema.TIME] - layout[schema.TIME][0]
    layout[schema.VALID] = layout[schema.VALID] & False
    notes = [*link.notes, *layout.attrs[schema.NOTES].splitlines()]
    if link.options.antennas and not link.options.board:
        notes.append(adjust.set_antennas(layout, link.options.antennas))
    if flip_phase:
        notes.append(adjust.flip_phase(layout))
    if min_range_m is not None:
        notes.append(adjust.search_from(layout, min_range_m))
    stale = schema.START_TIME, schema.MARKERS, schema.FORMAT
    layout.attrs = {key: value for key, value in layout.attrs.items() if key not in stale}
    layout.attrs |= {schema.SOURCE: f"live {name}", schema.NOTES: "\n".join(dict.fromkeys(notes))}
    schema.validate_recording(layout)
    return layout
