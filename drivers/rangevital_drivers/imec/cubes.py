"""Raw FMCW cubes of frames, channels and fast-time samples, in any container or as flat binary."""

import math
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import FormatError, SettingsError
from rangevital.io.containers import Array, kind_of, open_arrays
from rangevital.io.names import choose_by_name
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital.io.text import head_text
from rangevital_drivers.cw.bare import float_layout
from rangevital_drivers.fmcw import check_frame_length, chirp_recording
from rangevital_drivers.generic.axes import Arranged, likeliest_time_axis, parse_axes
from rangevital_drivers.imec.description import Description, describes_a_cube, is_description, read_description

_AXES = ("time", "chirp", "channel", "sample")


def _beside(path: Path) -> Path | None:
    return next((own for own in [path.with_suffix(".toml")] if own != path and describes_a_cube(own)), None)


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    notes: list[str] = []
    if (config := options.config or _beside(path)) is None:
        raise SettingsError("A raw cube needs its description. Give a TOML file with --config, or --config mercurius.")
    if options.config is None:
        notes.append(f"Settings were taken from {config.name}, found beside the data.")
    description = read_description(config)
    with ExitStack() as cleanup:
        if kind_of(Stream.of_files(path).read(0, 1024).tobytes()):
            cube = _choose(open_arrays(path, cleanup, notes), options.variables or description.variable)
            stated = options.axes or description.axes
            axes = parse_axes(stated, cube.shape, (*_AXES, "iq")) if stated else _guess_axes(cube, description, notes)
        else:
            cube, axes = _flat(path, description, options.axes or description.axes, notes)
        chirps = Arranged(cube, axes, _AXES)
        if description.samples not in (None, chirps.shape[-1]):
            raise SettingsError(
                f"Its chirps have {chirps.shape[-1]} samples, not {description.samples}. Check {config}."
            )
        recording = chirp_recording(
            chirps.read,
            chirps.shape,
            description.sweep(chirps.shape[-1]),
            options,
            frame_rate_hz=options.rate_hz(description.frame_rate_hz, notes, f"{config} has no frame_rate_hz"),
            device=description.device,
            limits=_limits(cube, description.adc_bits),
            notes=notes,
            attrs={schema.CONFIG: config.name},
        )
        recording.set_close(cleanup.pop_all().close)
    return recording


def _choose(arrays: dict[str, Array], name: str | None) -> Array:
    if name is not None:
        return arrays[choose_by_name(name.rpartition("=")[2], list(arrays))]
    cubes = [key for key, array in arrays.items() if sum(size > 1 for size in array.shape) >= 2]
    if len(cubes) != 1:
        raise FormatError(
            f"It holds {len(cubes)} arrays that could be a cube ({', '.join(cubes[:9])}). Name one with --variables."
        )
    return arrays[cubes[0]]


def _guess_axes(cube: Array, description: Description, notes: list[str]) -> list[str]:
    """Fast time has the chirp's length, and of the others time is the longest."""
    long = [axis for axis, size in enumerate(cube.shape) if size > 1]
    fast = [axis for axis in long if cube.shape[axis] == description.chirp_samples]
    if len(fast) != 1 and len(long) <= 3 and (time := likeliest_time_axis(cube)) is not None:
        fast = sorted((axis for axis in long if axis != time), key=lambda axis: cube.shape[axis])[-1:]
    others = sorted((axis for axis in long if axis not in fast), key=lambda axis: -cube.shape[axis])
    if len(fast) != 1 or len(others) not in (1, 2):
        raise SettingsError(
            f"The axes of its cube, of shape {cube.shape}, cannot be told apart. Name them with --axes, such as "
            f"{','.join(_AXES)}."
        )
    named = {fast[0]: "sample", **dict(zip(others, ("time", "channel"), strict=False))}
    notes.append(
        f"The axes of shape {cube.shape} were taken as {', '.join(named[axis] for axis in long)} (see --axes)."
    )
    return [named.get(axis, "") for axis in range(len(cube.shape))]


def _flat(path: Path, description: Description, stated: str | None, notes: list[str]) -> tuple[Array, list[str]]:
    if description.dtype is None or description.chirp_samples is None:
        raise SettingsError(
            'A flat binary file does not say what its numbers are. Describe it in a TOML file with dtype = "int16" or '
            'the like and with samples; base = "mercurius" adds the built-in settings.'
        )
    try:
        dtype = np.dtype(description.dtype.lower() if description.dtype.isalnum() else description.dtype)
    except (TypeError, ValueError, SyntaxError):
        dtype = np.dtype(object)
    if dtype.kind not in "iufc":
        raise SettingsError(
            f'dtype = "{description.dtype}" is no type of number. Give one like "int16", ">i2" or "complex64".'
        )
    names = (stated or ",".join(_AXES)).lower().replace(" ", "").split(",")
    sizes = {"chirp": description.chirps, "channel": description.channels, "sample": description.chirp_samples, "iq": 2}
    frame = tuple(sizes.get(name, 1) for name in names[1:])
    axes = parse_axes(",".join(names), (1, *frame), (*_AXES, "iq"))
    unnamed = [name for name in ("chirp", "channel") if sizes[name] > 1 and name not in axes]
    if axes[0] != "time" or unnamed:
        raise SettingsError(
            f"The axes of a flat file must start with time, and name all that it has: {stated} does not."
        )
    stream, count = Stream.of_files(path, skip=description.header_bytes), math.prod(frame)
    if dtype.kind in "iu" and float_layout(stream):
        raise SettingsError(f'Its numbers look like floats, not {dtype}. Write dtype = "float32" or the like.')
    frames, spare = divmod(stream.size, count * dtype.itemsize)
    if spare:
        notes.append(f"The last frame is cut, or the description is wrong: {spare} bytes were left over.")

    def take(key: tuple[slice, ...]) -> np.ndarray:
        start, stop, _ = key[0].indices(frames)
        return stream.items(dtype, start * count, stop * count).reshape(-1, *frame)[:, *key[1:]]

    check_frame_length(take((slice(0, min(frames, 16 + (1 << 22) // count)),)).reshape(-1, count))
    return Array((frames, *frame), dtype, take), axes


def _limits(cube: Array, bits: int | None) -> tuple[float, float] | None:
    if cube.dtype.kind not in "iu":
        return None
    levels = 2 ** (bits or 8 * cube.dtype.itemsize)
    return (0, levels - 1) if cube.dtype.kind == "u" else (1 - levels // 2, levels // 2 - 1)


def _detect(path: Path, head: bytes) -> Match:
    if head_text(head):
        return Match.NO
    return Match.CERTAIN if _beside(path) else Match.NO


def _explain(path: Path, head: bytes) -> str | None:
    return (
        "It describes a raw cube, and holds no samples. Give the cube, and this file with --config."
        if describes_a_cube(path)
        else None
    )


READER = Reader(
    (".npy", ".npz", ".mat", ".h5", ".hdf5", ".bin"),
    _detect,
    _read,
    options=("config", "frame_rate_hz", "variables", "axes", "swap_iq"),
    explain=_explain,
    takes_config=is_description,
)
