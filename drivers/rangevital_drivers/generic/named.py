"""From named arrays or columns to a recording."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.errors import DataError, FormatError, SettingsError
from rangevital.io.baseband import cw_recording
from rangevital.io.containers import Array
from rangevital.io.dates import clock_seconds, unit_of_time_s, utc_text
from rangevital.io.frames import Timeline, clipping_notes, lazy_recording, survey
from rangevital.io.lazy import ReadFrames
from rangevital.io.names import words
from rangevital.io.reader import ReadOptions
from rangevital.io.resample import EvenGrid
from rangevital_drivers.generic import roles as naming
from rangevital_drivers.generic.axes import Arranged, likeliest_time_axis, parse_axes
from rangevital_drivers.xethru.frames import DECIMATION, RF_CELL_M, rf_carrier_hz, x4_recording

OPTIONS = ("frame_rate_hz", "variables", "axes", "tone_hz")
_AXES = ("time", "chirp", "channel", "range")
_FRAME_RATES = ("frame rate hz", "frame rate", "framerate", "actual fps", "fps")
_SAMPLE_RATES = (  # of one cell
    "fs radar",
    "fs",
    "sample rate",
    "sample rate hz",
    "samplerate",
    "sampling rate",
    "fs hz",
)
_CARRIERS = ("carrier hz", "carrier", "fc", "center frequency", "centre frequency")
_METRES = {"cm": 0.01, "mm": 0.001}


def named_recording(
    arrays: Mapping[str, Array], options: ReadOptions, notes: list[str], *, device: str, is_table: bool = False
) -> xr.Dataset:
    """Choose the samples, their axes and their times, and make the recording. Every guess leaves a note."""
    flag = "--columns" if is_table else "--variables"
    roles = naming.stated_roles(options.variables, list(arrays), is_table) if options.variables else {}
    if not roles.keys() - {"time", "range"}:
        roles |= naming.guess_samples({n: a for n, a in arrays.items() if n not in roles.values()}, flag, notes)
    stored = _samples(arrays, roles, notes)
    is_ours = roles.get("iq") == "iq" or roles.get("motion") == "motion"  # as docs/formats/arrays.md says to save them
    others = {name: array for name, array in arrays.items() if name not in roles.values()}
    if is_table:
        naming.refuse_long_table(others)
    time = roles.get("time") or naming.guess_time(others, stored.shape, first_column=is_table)
    range_name = roles.get("range") or naming.guess_range(others, stored.shape)
    lengths = {
        axis: max(arrays[name].shape, default=1) for axis, name in (("time", time), ("range", range_name)) if name
    }
    axes = _axes(
        stored, options.axes, {} if is_ours else lengths, notes, time_first=is_ours and stored.shape[:1] != (1,)
    )
    arranged = Arranged(stored, axes, _AXES)
    frames, _, channels, cells = arranged.shape

    def read_stored(start: int, stop: int) -> NDArray[Any]:
        values = arranged.read(start, stop)
        return values[:, 0] if values.shape[1] == 1 else values.mean(axis=1)

    if 0 in arranged.shape:
        raise DataError(f"Its samples have the shape {stored.shape}, and so are no recording. Save some frames.")
    seen = survey(read_stored, frames, arranged.frame_bytes)
    if stored.dtype.kind in "iu" and stored.dtype.itemsize <= 2:
        notes += clipping_notes(seen, np.iinfo(stored.dtype).min, np.iinfo(stored.dtype).max)
    rate_names = _FRAME_RATES + _SAMPLE_RATES * (cells == 1)
    timing = _Timing(arrays, time, _number(arrays, rate_names), frames, options, notes)
    read, frames = timing.evened(read_stored), timing.frames
    if time is None and (counter := naming.guess_counter(others, frames)):
        timeline = Timeline(others[counter].read().ravel(), notes)
        read = timeline.reading(lambda rows: read_stored(rows[0], rows[-1] + 1)[rows - rows[0]], np.nan)
        frames = timeline.count
    carrier_hz = _number(arrays, _CARRIERS)
    attrs = {
        schema.CARRIER: carrier_hz if schema.CARRIER in arrays or (carrier_hz or 0) >= 1e8 else None,
        schema.BANDWIDTH: _number(arrays, ("bandwidth hz",)),
        schema.START_TIME: timing.start_time,
    }
    range_m = _ranges_m(arrays, range_name, cells)
    if not arranged.is_complex and channels * cells > 1:
        if channels > 1 or (rf_hz := rf_carrier_hz(seen[:, 0])) is None:
            raise FormatError(
                f"Its samples of shape {stored.shape} are real, and not the RF of an X4. Save complex I + jQ; or "
                "name an axis of I and Q with --axes; or, for raw FMCW chirps, describe them with --config."
            )
        has_steps = (
            range_m is not None and cells == len(range_m) and np.isclose(np.diff(range_m).mean(), RF_CELL_M, rtol=0.02)
        )
        return x4_recording(
            lambda start, stop: read(start, stop)[:, 0],
            (frames, cells),
            rf_hz=options.carrier_hz or rf_hz,
            frame_rate_hz=timing.rate_hz,
            first_m=float(range_m[0]) if has_steps and range_m is not None else _number(arrays, ("frame start",)),
            cell_m=DECIMATION * RF_CELL_M,
            notes=notes,
            attrs=attrs,
        )
    if not arranged.is_complex and "motion" not in roles and options.tone_hz is None and is_ours:
        raise FormatError(f"'iq' has type {stored.dtype}. Save complex samples as 'iq', a real trace as 'motion'.")
    if "motion" in roles and arranged.is_complex:
        raise FormatError(f"{roles['motion']!r} is complex. Save complex samples as 'iq', a real trace as 'motion'.")
    if cells == 1 and (options.tone_hz is not None or (arranged.is_complex and not is_ours)):
        stated_hz = _number(arrays, ("fo", "tone hz")) if options.tone_hz is None else options.tone_hz
        return cw_recording(
            lambda start, stop: read(start, stop)[..., 0],
            (frames, channels),
            sample_rate_hz=timing.rate_hz,
            tone_hz=stated_hz,
            device=device,
            attrs=attrs,
            notes=notes,
        )
    if not arranged.is_complex and not is_ours:
        notes.append("Its samples are real, and were taken as a demodulated trace of the chest.")
    recording = lazy_recording(
        read,
        (frames, channels, cells) if arranged.is_complex else (frames,),
        frame_rate_hz=timing.rate_hz,
        device=device,
        range_m=range_m,
        attrs=attrs,
        notes=notes,
        source_frame_bytes=arranged.frame_bytes,
    )
    if arranged.is_complex and schema.ANTENNA_X in arrays:
        places = [arrays[name] for name in (schema.ANTENNA_X, schema.ANTENNA_Y) if name in arrays]
        if any(math.prod(place.shape) != channels or place.dtype.kind not in "fiu" for place in places):
            raise FormatError(f"Its antennas' places are not {channels} real numbers. Save one for each channel.")
        schema.place_antennas(recording, *(place.read().ravel() for place in places))
    return recording


def _samples(arrays: Mapping[str, Array], roles: naming.Roles, notes: list[str]) -> Array:
    group = next(group for group in naming.SAMPLE_ROLES if group[0] in roles)
    parts = [arrays[roles[role]] for role in group]
    for role, part in zip(group, parts, strict=True):
        if part.dtype.kind not in ("fiuc" if len(parts) == 1 else "fiu"):
            raise FormatError(
                f"{roles[role]!r} holds {part.dtype}, not numbers of this role. Save a plain numeric array."
            )
    if len(parts) == 1:
        return parts[0]
    first, second = parts
    if first.shape != second.shape:
        raise FormatError(
            f"{' and '.join(roles[role] for role in group)} have the shapes {first.shape} and {second.shape}. "
            "Name a pair."
        )
    if group == ("i", "q"):
        return Array(first.shape, np.dtype("c8"), lambda key: first.take(key) + 1j * second.take(key))
    some, said = second.take((slice(0, 4096),) * len(second.shape)).ravel(), set(words(roles["phase"]))
    wraps = np.nanmax(np.abs(some), initial=0) <= 360 and np.any(np.abs(np.diff(some)) > 180)
    in_degrees = "°" in roles["phase"] or bool({"deg", "degree", "degrees"} & said) or (wraps and "rad" not in said)
    notes.append(
        f"The phase was taken as {'degrees' if in_degrees else 'radians'}; deg or rad in its name settles that."
    )
    to_rad = np.pi / 180 if in_degrees else 1.0
    return Array(first.shape, np.dtype("c8"), lambda key: first.take(key) * np.exp(1j * to_rad * second.take(key)))


def _axes(
    stored: Array, stated: str | None, lengths: dict[str, int], notes: list[str], *, time_first: bool
) -> list[str]:
    if stated is not None:
        return parse_axes(stated, stored.shape, (*_AXES, "iq"))
    shape = stored.shape
    if not shape:
        raise DataError("Its samples are a single number, and so are no recording. Name the right variable.")
    free = list(range(len(shape))) if time_first else [axis for axis, size in enumerate(shape) if size != 1] or [0]
    named = (
        {free.pop(): "iq"} if stored.dtype.kind != "c" and len(free) > 1 + time_first and shape[free[-1]] == 2 else {}
    )
    for name, length in lengths.items():  # A vector of times or ranges tells its axis, unless two have its length.
        if len(fitting := [axis for axis in free if shape[axis] == length]) == 1:
            named[free.pop(free.index(fitting[0]))] = name
    if "time" not in named.values():
        time = 0 if time_first else free[0] if len(free) == 1 else likeliest_time_axis(stored)
        if time is not None and time in free:
            named[free.pop(free.index(time))] = "time"
    rest = [name for name in ("channel", "range") if name not in named.values()]
    if len(free) > len(rest) or "time" not in named.values():
        raise SettingsError(
            f"The axes of its samples, of shape {shape}, cannot be told apart. Name them with --axes, such as "
            "range,time or time,chirp,channel,range."
        )
    named |= zip(
        free if time_first else sorted(free, key=shape.__getitem__), rest[len(rest) - len(free) :], strict=True
    )
    if "iq" in named.values() or (len(named) > 1 and not time_first and len(lengths) < len(named)):
        notes.append(
            f"The axes of shape {shape} were taken as {', '.join(named[axis] for axis in sorted(named))} (see --axes)."
        )
    return [named.get(axis, "") for axis in range(len(shape))]


class _Timing:
    """The frame rate: as given, from time stamps, or as a stored number. Uneven stamps are resampled."""

    def __init__(
        self,
        arrays: Mapping[str, Array],
        time: str | None,
        stored_hz: float | None,
        frames: int,
        options: ReadOptions,
        notes: list[str],
    ) -> None:
        self.frames = frames
        self.start_time: str | None = None
        self._grid: EvenGrid | None = None
        if time is not None:
            if math.prod(arrays[time].shape) != frames or arrays[time].dtype.kind not in "fiu":
                raise FormatError(
                    f"{time} has shape {arrays[time].shape}, but there are {frames} frames. Put time on the first axis."
                )
            stamps_s, origin = clock_seconds(arrays[time].read().ravel().astype(float), unit_of_time_s(words(time)))
            self.start_time = utc_text(stamps_s[0]) if origin == "utc" else None
            if options.frame_rate_hz is not None:
                notes.append(
                    f"The frame rate given, {options.frame_rate_hz:g} a second, replaces the file's own timing."
                )
                stored_hz = None
            elif time == "time_s" or np.any(np.diff(stamps_s) != 1):  # Steps of 1 count rows.
                timed_hz = self._fit(time, stamps_s, notes)
                if stored_hz and time != "time_s" and not np.isclose(timed_hz, stored_hz, rtol=0.05):
                    raise SettingsError(
                        f"Its times, {time!r}, show {timed_hz:.4g} frames a second, but it also states "
                        f"{stored_hz:.4g}. Give the true rate with --frame-rate."
                    )
                stored_hz = timed_hz
        self.rate_hz = options.rate_hz(stored_hz, notes, "It holds neither times nor a frame rate")

    def _fit(self, name: str, stamps_s: Real, notes: list[str]) -> float:
        line_s = np.linspace(stamps_s[0], stamps_s[-1], len(stamps_s))
        written_s = np.diff(np.unique(stamps_s[np.isfinite(stamps_s)])).min(initial=np.inf)
        is_rounded = (np.diff(stamps_s) == 0).mean() > 0.1 if len(stamps_s) > 1 else False
        grid = EvenGrid(line_s if is_rounded and np.abs(stamps_s - line_s).max() <= written_s else stamps_s)
        if grid.frame_rate_hz < 1.5 and name != "time_s":
            raise SettingsError(
                f"Its times, {name!r}, step by {1 / grid.frame_rate_hz:g}, so they are not in seconds. Put the unit "
                "in that name, as in time_ms, or give --frame-rate."
            )
        if grid.shows_arrival:
            notes.append("Its times jitter as times of arrival do, so the frames were taken as evenly spaced.")
        if not grid.is_even:
            self._grid, self.frames = grid, grid.frames
            lost = np.sum(~grid.covered(0, grid.frames))
            notes.append(
                f"Uneven time stamps were resampled to {grid.frame_rate_hz:.5g} a second; {lost} frames are gaps."
            )
        return grid.frame_rate_hz

    def evened(self, read: ReadFrames) -> ReadFrames:
        """Return a function that reads frames on the even grid."""
        return partial(self._grid.resample, read) if self._grid else read


def _ranges_m(arrays: Mapping[str, Array], name: str | None, cells: int) -> Real | None:
    if name is not None:
        if arrays[name].dtype.kind not in "fiuc" or math.prod(arrays[name].shape) > 1 << 20:
            raise FormatError(f"{name!r} holds no ranges. Save them as numbers in metres.")
        return arrays[name].read().real.ravel() * next((_METRES[word] for word in words(name) if word in _METRES), 1.0)
    first_m, cell_m = _number(arrays, ("frame start",)), _number(arrays, ("bin length",))
    return None if first_m is None or cell_m is None else first_m + cell_m * np.arange(cells)


def _number(arrays: Mapping[str, Array], names: tuple[str, ...]) -> float | None:
    """Return the single number stored under the first of these names that has one."""
    for wanted in names:
        found = {
            name: array
            for name, array in arrays.items()
            if " ".join(words(name.rpartition(".")[2])) == wanted and array.dtype.kind in "fiuc"
        }
        for name, array in found.items():
            if math.prod(array.shape) != 1 and name.endswith("_hz"):
                raise FormatError(f"{name!r} has shape {array.shape}. Save it as one number.")
        values = {float(array.read().real.item()) for array in found.values() if math.prod(array.shape) == 1}
        if len(values) == 1 and not math.isnan(value := values.pop()):
            return value
    return None
