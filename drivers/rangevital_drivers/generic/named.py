"""From named arrays or columns to a recording."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.errors import DataError, FormatError, NotRadarError, SettingsError
from rangevital.io import adjust
from rangevital.io.advice import UNKNOWN_HZ, DoubtError, read_or_advise
from rangevital.io.baseband import cw_recording
from rangevital.io.containers import Array
from rangevital.io.frames import Timeline, clipping_notes, lazy_recording, survey
from rangevital.io.names import words
from rangevital.io.reader import ReadOptions
from rangevital_drivers.generic import adc, columns, fast_time, looks
from rangevital_drivers.generic import roles as naming
from rangevital_drivers.generic.axes import Arranged, likeliest_axes, likeliest_time_axis, parse_axes, split_pairs
from rangevital_drivers.generic.pulse import pulse_recording
from rangevital_drivers.generic.timing import Timing
from rangevital_drivers.imec.description import Description, is_description
from rangevital_drivers.xethru.frames import DECIMATION, RF_CELL_M, x4_recording

OPTIONS = ("frame_rate_hz", "variables", "axes", "tone_hz", "config", "swap_iq")
_AXES = ("time", "chirp", "channel", "range")
_FAST_AXES = ("range", "sample", "bin")  # "bin" is "range", and is believed whatever the values look like.
_MOST_NAMED_COLUMNS = 8  # In a wider table, one pair of I and Q is likely one of many.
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
    arrays: Mapping[str, Array],
    options: ReadOptions,
    notes: list[str],
    *,
    path: Path | None,
    device: str,
    is_table: bool = False,
    places: Mapping[int, str] | None = None,
    doubt: Callable[[ReadOptions], None] | None = None,
) -> xr.Dataset:
    """Choose the samples, their axes and their times, and make the recording.

    Every guess leaves a note, and a doubt ends in the likeliest command. `places` has a table's columns by their
    numbers in the file. `doubt` raises the reader's own doubts about the options.
    """

    def read(tried: ReadOptions) -> xr.Dataset:
        if doubt:
            doubt(tried)
        if places and tried.variables:
            tried = replace(tried, variables=columns.by_place(tried.variables, places))
        recording = _recording(dict(arrays), tried, list(notes), path, device, is_table)
        if tried.swap_iq and "swapped on request" not in recording.attrs[schema.NOTES]:
            note = adjust.swap_iq(recording)  # Raw samples were swapped before their FFT.
            recording.attrs[schema.NOTES] = "\n".join([*recording.attrs[schema.NOTES].splitlines(), note])
        return recording

    return read_or_advise(read, options, path, partial(columns.listing, arrays))


def _roles(arrays: dict[str, Array], options: ReadOptions, notes: list[str], is_table: bool) -> naming.Roles:
    """Return the roles as stated or guessed. A table's signals are one matrix if its axes or chirps are described."""
    roles = naming.stated_roles(options.variables, arrays, is_table) if options.variables else {}
    if roles.keys() - {"time", "range"}:
        return roles
    free = {name: array for name, array in arrays.items() if name not in roles.values()}
    signals = [name for name, array in free.items() if is_table and len(array.shape) == 1]
    if signals and (time := naming.guess_time(free, free[signals[0]].shape, first_column="time" not in roles)):
        signals.remove(time)
    while len(signals) > 1 and naming.is_rising(free[signals[0]]):  # a count of the rows
        del signals[0]
    span = {"iq": f"{signals[0]}:{signals[-1]}"} if len(signals) > 1 else {}
    if span and (options.config or "," in (options.axes or "")):
        arrays[span["iq"]] = columns.stacked([free[name] for name in signals])
        return roles | span
    if options.config:
        cubes = [name for name, array in free.items() if sum(size > 1 for size in array.shape) > 1]
        if len(cubes) == 1:
            return roles | {"iq": cubes[0]}
        free = {name: free[name] for name in cubes} or free
    try:
        return roles | naming.guess_samples(free, roles, "--columns" if is_table else "--variables", notes)
    except DoubtError as doubt:
        if not span:
            raise
        values = columns.stacked([free[name] for name in signals]).read(slice(0, fast_time.LOOK_FRAMES))
        axes = fast_time.matrix_axes(values)
        names_a_pair = "q=" in doubt.likeliest.get("variables", "")
        if isinstance(doubt.error, NotRadarError):
            is_matrix = len(signals) > _MOST_NAMED_COLUMNS or not names_a_pair
        else:  # Its names show several sets of samples, and must not be contradicted.
            is_matrix = names_a_pair and (np.iscomplexobj(values) or "iq" in (axes or ""))
        if axes and is_matrix:
            problem = f"Its {len(signals)} columns look like {fast_time.MEANINGS[axes]}. If so, say it with --axes."
            raise DoubtError(type(doubt.error)(problem), axes=axes) from None
        raise


def _recording(
    arrays: dict[str, Array], options: ReadOptions, notes: list[str], path: Path | None, device: str, is_table: bool
) -> xr.Dataset:
    description = adc.read_config(options.config) if options.config else None
    is_ti = options.config is not None and not is_description(options.config)
    if description and is_ti and not adc.may_apply(description, arrays, options.axes, is_table=is_table):
        notes.append("The option --config was not used: it describes raw ADC samples, and no axis holds those.")
        options, description, path = replace(options, config=None), None, None
    if description:
        variables, axes_text = options.variables or description.variable, options.axes or description.axes
        options = replace(options, variables=variables, axes=axes_text)
    given = options, list(notes)
    roles = _roles(arrays, options, notes, is_table)
    stored = _samples(arrays, roles, notes)
    if options.axes:
        stored = split_pairs(stored, options.axes)
    is_ours = roles.get("iq") == "iq" or roles.get("motion") == "motion"  # as docs/formats/arrays.md says to save them
    others = {name: array for name, array in arrays.items() if name not in roles.values()}
    if is_table:
        naming.refuse_long_table(others)

    def with_own_config() -> xr.Dataset | None:
        """Read it anew as raw samples, if settings with chirps of a fitting length lie beside it."""
        if description or not (config := adc.own_config(path)):
            return None
        if adc.read_config(config).chirp_samples not in (None, *stored.shape):
            return None
        found = [*given[1], f"Settings were taken from {config.name}, found beside the data."]
        return _recording(arrays, replace(given[0], config=config), found, path, device, is_table)

    time = roles.get("time") or naming.guess_time(others, stored.shape, first_column=is_table)
    range_name = roles.get("range") or naming.guess_range(others, stored.shape)
    lengths = {
        axis: max(arrays[name].shape, default=1) for axis, name in (("time", time), ("range", range_name)) if name
    }
    if time is None and (counted := [size for size in stored.shape if naming.guess_counter(others, size)]):
        lengths["time"] = counted[0]
    try:
        if description and not options.axes:
            axes = _chirp_axes(stored, description, notes)
        else:
            time_first = (is_ours and stored.shape[:1] != (1,)) or (is_table and stored.shape[-1] != 2)
            axes = _axes(
                stored, roles.get("iq", ""), options.axes, {} if is_ours else lengths, notes, time_first=time_first
            )
    except DoubtError as doubt:
        if (likeliest := doubt.likeliest.get("axes")) and not description:
            axes = parse_axes(likeliest, stored.shape, (*_AXES, "iq"))
            if fast_time.holds_chirps(Arranged(stored, axes, _AXES), roles.get("iq", "")):
                if recording := with_own_config():
                    return recording
                raise fast_time.chirps_doubt(axes) from None
        raise
    fast_axis = next((name for name in axes if name in _FAST_AXES), None)
    if "sample" in axes and (recording := with_own_config()):
        return recording
    axes = ["range" if name in _FAST_AXES else name for name in axes]
    arranged = Arranged(stored, axes, _AXES)
    frames, _, channels, cells = arranged.shape

    def read_stored(start: int, stop: int) -> NDArray[Any]:
        values = arranged.read(start, stop)
        return values[:, 0] if values.shape[1] == 1 else values.mean(axis=1)

    if 0 in arranged.shape:
        raise DataError(f"Its samples have the shape {stored.shape}, and so are no recording. Save some frames.")
    is_adc = fast_axis == "sample"
    if is_adc and is_ti and not options.axes and fast_time.holds_range_bins(arranged):
        problem = "Its values look like range bins already. Name that axis range, or sample if they are raw samples."
        raise DoubtError(SettingsError(problem), axes=",".join(name for name in axes if name))
    if fast_axis == "range" and range_name is None and fast_time.holds_chirps(arranged, roles.get("iq", "")):
        if not options.axes and (recording := with_own_config()):
            return recording
        raise fast_time.chirps_doubt(axes, has_config=is_ti or bool(description))
    if description and options.config:
        if not is_adc:
            raise SettingsError(f"{options.config} describes raw ADC samples, so one of the axes must be sample.")
        adc.check_chirps(arranged.shape, description, options.config)
    seen = survey(read_stored, frames, arranged.frame_bytes)
    is_rf = not is_adc and not arranged.is_complex and channels * cells > 1
    rf_hz, rf_cycles = None, None
    if is_rf:
        rf_hz, rf_cycles = fast_time.rf_band(seen, stored, axes, roles, is_stated=bool(options.axes), is_table=is_table)
    if not is_adc and stored.dtype.kind in "iu" and stored.dtype.itemsize <= 2:
        notes += clipping_notes(seen, np.iinfo(stored.dtype).min, np.iinfo(stored.dtype).max)
    rate_names = _FRAME_RATES + _SAMPLE_RATES * (cells == 1)
    stored_hz = (description and description.frame_rate_hz) or _number(arrays, rate_names)
    try:
        timing = Timing(arrays, time, stored_hz, frames, options, notes)
    except (SettingsError, DataError) as error:
        if options.frame_rate_hz is not None:
            raise
        unstated = SettingsError(f"{options.config} has no frame_rate_hz. Give the frames a second with --frame-rate.")
        raise DoubtError(unstated if description and not time else error, frame_rate_hz=UNKNOWN_HZ) from None
    read_frames = arranged.read if is_adc else read_stored
    read, frames = timing.evened(read_frames), timing.frames
    if time is None and (counter := naming.guess_counter(others, frames)):
        timeline = Timeline(others[counter].read().ravel(), notes)
        read = timeline.reading(lambda rows: read_frames(rows[0], rows[-1] + 1)[rows - rows[0]], np.nan)
        frames = timeline.count
    if is_adc:
        shape = frames, *arranged.shape[1:]
        recording = adc.adc_recording(read, shape, stored, description, options, timing.rate_hz, notes)
        if timing.start_time:
            recording.attrs[schema.START_TIME] = timing.start_time
        return recording
    carrier_hz = _number(arrays, _CARRIERS)
    attrs = {
        schema.CARRIER: carrier_hz if schema.CARRIER in arrays or (carrier_hz or 0) >= 1e8 else None,
        schema.BANDWIDTH: _number(arrays, ("bandwidth hz",)),
        schema.START_TIME: timing.start_time,
    }
    range_m = _ranges_m(arrays, range_name, cells)
    if rf_cycles and not rf_hz:
        shape = frames, channels, cells
        rate_hz = timing.rate_hz
        return pulse_recording(read, shape, rf_cycles, frame_rate_hz=rate_hz, range_m=range_m, attrs=attrs, notes=notes)
    if rf_hz:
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
    if "motion" in roles and arranged.is_complex and "iq" not in axes:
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
    stored: Array, name: str, stated: str | None, lengths: dict[str, int], notes: list[str], *, time_first: bool
) -> list[str]:
    if stated is not None:
        axes = parse_axes(stated, stored.shape, (*_AXES, "sample", "bin", "iq"))
        if sum(axis in _FAST_AXES for axis in axes) > 1:
            raise SettingsError(f"The axes {stated} name fast time twice. Give one of range and sample.")
        return axes
    shape = stored.shape
    if not shape:
        raise DataError("Its samples are a single number, and so are no recording. Name the right variable.")
    free = list(range(len(shape))) if time_first else [axis for axis, size in enumerate(shape) if size != 1] or [0]
    named = (
        {free.pop(): "iq"} if stored.dtype.kind != "c" and len(free) > 1 + time_first and shape[free[-1]] == 2 else {}
    )
    for role, length in lengths.items():  # A vector of times or ranges tells its axis, unless two have its length.
        if len(fitting := [axis for axis in free if shape[axis] == length]) == 1:
            named[free.pop(free.index(fitting[0]))] = role
    if "time" not in named.values():
        time = 0 if time_first else free[0] if len(free) == 1 else likeliest_time_axis(stored)
        if time is not None and time in free:
            named[free.pop(free.index(time))] = "time"
    rest = [name for name in ("channel", "range") if name not in named.values()]
    if len(free) > len(rest) or "time" not in named.values():
        raise _axes_doubt(stored)
    if "iq" in named.values() and len(named) == 2 and not free and not _is_pair(stored, named):
        raise fast_time.column_doubt(stored, name, "Its two columns are no I and Q: they do not move together.")
    named |= zip(
        free if time_first else sorted(free, key=shape.__getitem__), rest[len(rest) - len(free) :], strict=True
    )
    if "iq" in named.values() or (len(named) > 1 and not time_first and len(lengths) < len(named)):
        notes.append(
            f"The axes of shape {shape} were taken as {', '.join(named[axis] for axis in sorted(named))} (see --axes)."
        )
    return [named.get(axis, "") for axis in range(len(shape))]


def _is_pair(stored: Array, named: dict[int, str]) -> bool:
    axis = next(axis for axis, name in named.items() if name == "iq")
    values = stored.take(tuple(slice(0, looks.LOOK_ROWS) for _ in stored.shape))
    return looks.is_iq_pair(values.take(0, axis), values.take(1, axis))


def _axes_doubt(stored: Array, samples: int | None = None) -> DoubtError:
    error = SettingsError(
        f"The axes of its samples, of shape {stored.shape}, cannot be told apart. Name them with --axes, from time, "
        "chirp, channel and iq, and range for range bins or RF, or sample for raw ADC samples."
    )
    likeliest = likeliest_axes(stored, samples)
    return DoubtError(error, axes=likeliest) if likeliest else DoubtError(error)


def _chirp_axes(cube: Array, description: Description, notes: list[str]) -> list[str]:
    """Fast time has the chirp's length, and of the others time is the longest."""
    samples = description.chirp_samples
    long = [axis for axis, size in enumerate(cube.shape) if size > 1]
    fast = [axis for axis in long if cube.shape[axis] == samples]
    if not fast and len(long) == 2 and cube.dtype.kind != "c" and cube.shape[-1] == 2 * (description.samples or 0):
        problem = f"Its rows are twice as long as a chirp of {samples} samples, as with I and Q. Say so with --axes."
        raise DoubtError(SettingsError(problem), axes="time,sample,iq")
    if len(fast) != 1 and len(long) <= 3 and (time := likeliest_time_axis(cube)) is not None:
        fast = sorted((axis for axis in long if axis != time), key=lambda axis: cube.shape[axis])[-1:]
    others = sorted((axis for axis in long if axis not in fast), key=lambda axis: -cube.shape[axis])
    if len(fast) != 1 or len(others) not in (1, 2):
        raise _axes_doubt(cube, samples or 1)
    named = {fast[0]: "sample", **dict(zip(others, ("time", "channel"), strict=False))}
    notes.append(
        f"The axes of shape {cube.shape} were taken as {', '.join(named[axis] for axis in long)} (see --axes)."
    )
    return [named.get(axis, "") for axis in range(len(cube.shape))]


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
