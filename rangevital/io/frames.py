"""From a driver's decoded records to a lazy recording: frames at their true times, and what a look at some shows."""

import math
from collections.abc import Callable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from rangevital import schema
from rangevital.dsp.arrays import Index, Mask, Real
from rangevital.errors import FormatError
from rangevital.io.lazy import ReadFrames, lazy_frames

_RESTART_GAP = 20  # frames put where a counter starts anew, so that no phase is carried across
_LONGEST_GAP = 20_000  # frames; a larger jump is a counter that started anew
_SURVEY_BYTES, _SURVEY_PLACES = 16 << 20, 16
_WILD = 10.0  # times the size of the frames after it


def lazy_recording(
    read: ReadFrames,
    shape: tuple[int, ...],
    *,
    frame_rate_hz: float,
    device: str,
    range_m: ArrayLike | None = None,
    valid: Mask | None = None,
    attrs: Mapping[str, Any] | None = None,
    notes: list[str] | None = None,
    source_frame_bytes: int = 0,
    velocity: ReadFrames | None = None,
) -> xr.Dataset:
    """Make a recording whose frames are read when they are needed.

    Parameters
    ----------
    read : callable
        ``read(start, stop)`` returns the frames from `start` up to `stop`.
    shape : tuple of int
        (time, channel, range) for complex echoes, or (time,) for a real trace.
    frame_rate_hz, device, range_m, notes
        As for `rangevital.make_recording`.
    valid : bool array, shape (time,), optional
        False for lost frames. Nor is a frame valid that is not finite, an echo of zeros, or a first frame that is far
        larger than the next ones.
    attrs : mapping, optional
        The recording's attributes, as docs/data-model.md lists them.
    source_frame_bytes : int
        The size of a frame in the file, if it is larger there than here.
    velocity : callable, optional
        Like `read`, for the velocity toward the radar in m/s, of shape (time, range).

    Returns
    -------
    xarray.Dataset
        A recording.
    """
    if 0 in shape:
        raise FormatError("It holds no whole frame. The capture was cut short, or its settings are another's.")
    name, dtype = (schema.MOTION, np.dtype("f8")) if len(shape) == 1 else (schema.IQ, np.dtype("c8"))
    notes, frame_bytes = list(notes or ()), max(source_frame_bytes, math.prod(shape[1:]) * dtype.itemsize)

    @lru_cache(maxsize=1)  # The samples and their validity are asked for in turn.
    def read_frames(start: int, stop: int) -> NDArray[Any]:
        with np.errstate(all="ignore"):
            return np.asarray(read(start, stop)).reshape(stop - start, *shape[1:]).astype(dtype, copy=False)

    wild = _wild_start(read_frames(0, min(shape[0], 12))) if math.prod(shape[1:]) >= 4 else 0
    if wild:
        notes.append(f"The first {'frame is' if wild == 1 else f'{wild} frames are'} corrupt, and not used.")

    def read_valid(start: int, stop: int) -> Mask:
        frames = read_frames(start, stop)
        whole = schema.finite_frames(frames) & (np.arange(start, stop) >= wild)
        if name == schema.IQ:  # Recorders put zeros in place of what they lost.
            whole &= frames.any(axis=(1, 2))
        return whole if valid is None else whole & valid[start:stop]

    variables = {
        name: lazy_frames(read_frames, shape, dtype, source_frame_bytes=frame_bytes),
        schema.VALID: lazy_frames(read_valid, shape[:1], bool, source_frame_bytes=frame_bytes),
    }
    if velocity:
        variables[schema.VELOCITY] = lazy_frames(velocity, shape[::2], "f4", source_frame_bytes=4 * frame_bytes)
    attrs = {schema.DEVICE: device, schema.PHASE_SIGN: "assumed", **(attrs or {})}
    return schema.assemble_recording(variables, frame_rate_hz=frame_rate_hz, range_m=range_m, attrs=attrs, notes=notes)


def _wild_start(frames: NDArray[Any]) -> int:
    """Count the first frames, up to three, that a receiver gave before it had settled."""
    size = np.abs(frames).reshape(len(frames), -1).max(axis=1).astype(float)
    later = size[3:][np.isfinite(size[3:]) & (size[3:] > 0)]
    is_wild = size[:3] > _WILD * (later.max() if len(later) else np.inf)
    return int(np.flatnonzero(is_wild).max(initial=-1)) + 1


class Timeline:
    """Puts records at the frames that their counter gives. A lost frame keeps its place, and reads as zeros."""

    def __init__(self, counters: ArrayLike, notes: list[str], *, wraps_at: int | None = None) -> None:
        counter = np.asarray(counters, dtype=np.int64)
        if not len(counter):
            raise FormatError("It holds no whole frame. The capture was cut short, or is damaged; record it again.")
        if len(counter) > 1 and not np.ptp(counter):
            notes.append("Its frame counter never moves, so lost frames cannot be seen.")
            counter = np.arange(len(counter))

        def steps(earlier: Index, later: Index) -> Index:
            step = later - earlier
            return np.where((step < 0) & (step + wraps_at < 256), step + wraps_at, step) if wraps_at else step

        def follows(step: Index) -> Mask:
            return (step > 0) & (step <= _LONGEST_GAP)

        # A garbled or stale counter lies outside the order that its neighbours keep.
        linked = follows(steps(counter[:-1], counter[1:]))
        stray = np.zeros(len(counter), dtype=bool)
        if len(counter) > 2:
            bridged = follows(steps(counter[:-2], counter[2:]))
            stray[1:-1] = bridged & ~(linked[:-1] & linked[1:])
            # Of two suspects in a row, the one between the closer neighbours is at fault.
            span = np.r_[np.inf, np.where(stray[1:-1], steps(counter[:-2], counter[2:]), np.inf), np.inf]
            stray[1:-1] &= (span[1:-1] < span[:-2]) & (span[1:-1] <= span[2:])
            stray[0], stray[-1] = not (linked[0] or stray[1]), not (linked[-1] or stray[-2])
        self.records = np.flatnonzero(~stray)
        step = steps(counter[self.records[:-1]], counter[self.records[1:]])
        restarts = (step < 0) | (step > _LONGEST_GAP)
        self.frames = np.append(0, np.cumsum(np.where(restarts, _RESTART_GAP + 1, step)))
        kept = np.append(True, step != 0)
        self.records, self.frames = self.records[kept], self.frames[kept]
        self.count = int(self.frames[-1]) + 1
        if self.count > 100 * len(self.records) + _LONGEST_GAP:
            raise FormatError(f"Its {len(counter)} frames count up to {self.count}. It is damaged; record it again.")
        if lost := self.count - len(self.records) - _RESTART_GAP * int(restarts.sum()):
            notes.append(f"{lost} of {self.count} frames are lost or damaged. The others keep their times.")
        if dropped := len(counter) - len(self.records):
            notes.append(f"Frames with a stale, repeated or garbled counter were left out: {dropped}.")
        if restarts.any():
            notes.append(
                f"The frame counter starts anew after frame {self.frames[np.flatnonzero(restarts[kept[1:]])[0]]}. The "
                f"pause there is of unknown length, and stands as {_RESTART_GAP} lost frames; later times may be off."
            )

    @property
    def valid(self) -> Mask:
        """Which frames have a record."""
        return np.isin(np.arange(self.count), self.frames, kind="table")

    def reading(self, decode: Callable[[Index], NDArray[Any]], lost: float = 0) -> ReadFrames:
        """Turn a function from record numbers to their frames into one that reads a span, `lost` where none is."""

        def read(start: int, stop: int) -> NDArray[Any]:
            inside = slice(*np.searchsorted(self.frames, [start, stop]))
            decoded = decode(self.records[inside] if inside.stop > inside.start else self.records[:1])
            frames = np.full((stop - start, *decoded.shape[1:]), lost, dtype=decoded.dtype)
            frames[self.frames[inside] - start] = decoded[: inside.stop - inside.start]
            return frames

        return read


def whole_records(starts: Index, counters: Index, size: int, end: int) -> Mask:
    """Tell which records of `size` bytes, found by their signature, lost no bytes before the next or the `end`.

    A longer stretch may be a cut record with the tail of another. It is whole if only junk can follow it.
    """
    room = np.diff(starts, append=end)
    return (room >= size) & ((room % size == 0) | np.append(np.diff(counters.astype(np.int64)) == 1, True))


def survey(read: ReadFrames, count: int, frame_bytes: int, valid: Mask | None = None) -> NDArray[Any]:
    """Return a few megabytes of valid frames in runs spread over a recording: all of a small one."""
    run = max(1, _SURVEY_BYTES // _SURVEY_PLACES // max(frame_bytes, 1))
    spans = [(0, count)]
    if count > run * _SURVEY_PLACES:
        spans = [(start, start + run) for start in np.linspace(0, count - run, _SURVEY_PLACES).astype(int).tolist()]
    return np.concatenate([read(*span)[slice(None) if valid is None else valid[slice(*span)]] for span in spans])


def clipping_notes(samples: NDArray[Any], least: float, most: float) -> list[str]:
    """Report the share of the samples that have a part at the converter's limits."""
    parts = (samples.real, samples.imag) if np.iscomplexobj(samples) else (samples,)
    clipped = np.logical_or.reduce([(part <= least) | (part >= most) for part in parts])
    if not clipped.any():
        return []
    return [
        f"{100 * clipped.mean():.2g} % of the samples looked at are clipped, which bends the phase. Lower the gain."
    ]


def counters_by_arrival(arrival_s: Real, period_s: float) -> Index:
    """Number frames by their times.

    A frame can arrive late but never early, so only a delay that all later frames share is a loss.
    """
    delay = (arrival_s - arrival_s[0]) / period_s - np.arange(len(arrival_s))
    steps = np.diff(np.minimum.accumulate(delay[::-1])[::-1])
    steps[-3:] = 0  # Too few frames follow these to tell.
    return np.append(0, np.cumsum(1 + np.where(steps > 0.7, np.minimum(steps, 1e9).round(), 0))).astype(np.intp)
