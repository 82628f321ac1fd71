"""Raw FMCW cubes of frames, channels and fast-time samples, in any container or as flat binary."""

import math
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital.errors import SettingsError
from rangevital.io.advice import command
from rangevital.io.containers import Array, kind_of
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.spreadsheet import is_workbook
from rangevital.io.stream import Stream
from rangevital.io.text import head_text
from rangevital_drivers.cw.bare import float_layout
from rangevital_drivers.fmcw import check_frame_length
from rangevital_drivers.generic.adc import read_config
from rangevital_drivers.generic.arrays import read_container
from rangevital_drivers.generic.axes import parse_axes
from rangevital_drivers.generic.named import named_recording
from rangevital_drivers.generic.tables import read_text_table
from rangevital_drivers.imec.description import Description, describes_a_cube, is_description

_AXES = ("time", "chirp", "channel", "sample")


def _beside(path: Path) -> Path | None:
    return next((own for own in [path.with_suffix(".toml")] if own != path and describes_a_cube(own)), None)


def _named_alike(path: Path) -> Path | None:
    """Return a description such as `run-settings.toml` for `run.bin`, which is offered but not used unasked."""
    if path.with_suffix(".cfg").exists():
        return None
    for entry in sorted(path.parent.glob("*.toml")):
        rest = entry.stem.removeprefix(path.stem)
        if rest != entry.stem and rest[:1] in ("-", "_", ".", " ") and rest[1:2].isalpha() and describes_a_cube(entry):
            return entry
    return None


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    notes: list[str] = []
    if (config := options.config or _beside(path)) is None:
        problem = "A raw cube needs its description. Give a TOML file with --config, or --config mercurius."
        if alike := _named_alike(path):
            problem += f"\nThe likeliest command:\n{command(path, asdict(replace(options, config=alike)))}"
        raise SettingsError(problem)
    if options.config is None:
        notes.append(f"Settings were taken from {config.name}, found beside the data.")
    options = replace(options, config=config)
    head = Stream.of_files(path).read(0, 4096).tobytes()
    if is_workbook(path) or (head_text(head) and path.suffix.lower() != ".bin"):
        return read_text_table(path, options, notes)
    if kind_of(head):
        return read_container(path, options, notes)
    description = read_config(config)
    cube, axes = _flat(path, description, options.axes or description.axes, notes)
    name = options.variables or description.variable or "samples"
    options = replace(options, axes=",".join(axes))
    return named_recording({name.rpartition("=")[2]: cube}, options, notes, path=path, device=description.device)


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


def _detect(path: Path, head: bytes) -> Match:
    if head_text(head):
        return Match.NO
    if _beside(path):
        return Match.CERTAIN
    return Match.LIKELY if not kind_of(head) and _named_alike(path) else Match.NO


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
