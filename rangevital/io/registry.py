"""Finds the reader for a file. Readers register under the entry-point group `rangevital.readers`."""

import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, fields
from enum import IntEnum
from functools import cache
from importlib import metadata
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import FormatError, RangevitalError, SettingsError, unknown_name
from rangevital.io.lazy import lazy_frames

_HEAD_BYTES = 4096


class Match(IntEnum):
    """How well a file fits a reader."""

    NO = 0
    POSSIBLE = 1  # Nothing speaks against it, as for bare samples.
    CERTAIN = 2  # It has the format's signature.


@dataclass(frozen=True)
class ReadOptions:
    """What the user said about a file."""

    config: Path | None = None
    frame_rate_hz: float | None = None
    layout: str | None = None


@dataclass(frozen=True)
class Reader:
    """One file format. `detect` gets the path and its first bytes; `options` names the `ReadOptions` it can use."""

    endings: tuple[str, ...]
    detect: Callable[[Path, bytes], Match]
    read: Callable[[Path, ReadOptions], xr.Dataset]
    options: tuple[str, ...] = ()


@cache
def readers() -> dict[str, Reader]:
    """Return the installed readers by name."""
    found = {}
    for entry in metadata.entry_points(group="rangevital.readers"):
        try:
            if not isinstance(reader := entry.load(), Reader):
                raise TypeError(f"{entry.value} is no Reader")
            found[entry.name] = reader
        except Exception as error:  # noqa: BLE001  (another package's fault must not close every file)
            warnings.warn(f"The reader {entry.name!r} could not be loaded: {error!r}", stacklevel=2)
    return found


def output_stem(path: Path) -> str:
    """Return a file's name without its format's ending."""
    endings = [ending for reader in readers().values() for ending in reader.endings]
    ending = max((ending for ending in endings if path.name.lower().endswith(ending)), key=len, default=path.suffix)
    return path.name[: len(path.name) - len(ending)] or path.name


def open_recording(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    config: str | os.PathLike[str] | None = None,
    frame_rate_hz: float | None = None,
    carrier_hz: float | None = None,
    layout: str | None = None,
    flip_phase: bool = False,
) -> xr.Dataset:
    """Open a radar file lazily, as the recording of docs/data-model.md.

    The format is told from the content unless `format` names it. `config` is the radar's settings file, and `layout`
    the order of its samples. `frame_rate_hz` and `carrier_hz` take the place of the file's own values, and
    `flip_phase` reverses the direction of motion.
    """
    path = Path(path)
    head = _head(path)
    name = format or _detect(path, head)
    if name not in readers():
        raise unknown_name("format", name, readers())
    reader, options = readers()[name], ReadOptions(None if config is None else Path(config), frame_rate_hz, layout)
    if frame_rate_hz is not None and not 0 < frame_rate_hz < np.inf:
        raise SettingsError(f"{path}: a frame rate of {frame_rate_hz:g} cannot be. Give the frames a second, above 0.")
    try:
        with ExitStack() as on_failure:  # Windows cannot move or delete a file that was left open.
            recording = on_failure.enter_context(reader.read(path, options))
            notes = recording.attrs.get(schema.NOTES, "").splitlines()
            for option in fields(options):
                if getattr(options, option.name) is not None and option.name not in reader.options:
                    notes.append(f"The option {option.name} was not used: the format {name} has no need of it.")
            if carrier_hz is not None:
                if not np.isclose(stored_hz := recording.attrs.get(schema.CARRIER, carrier_hz), carrier_hz):
                    notes.append(f"The carrier given, {carrier_hz:g} Hz, replaces the file's {stored_hz:g} Hz.")
                recording.attrs[schema.CARRIER] = float(carrier_hz)
            if flip_phase:
                _flip_phase(recording)
                notes.append("The direction of motion was reversed on request.")
            recording.attrs |= {schema.SOURCE: path.name, schema.FORMAT: name, schema.NOTES: "\n".join(notes)}
            schema.validate_recording(recording)
            on_failure.pop_all()
    except RangevitalError as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error}. It may be damaged; copy it again.") from error
    return recording


def _head(path: Path) -> bytes:
    if path.is_dir():
        raise FormatError(f"{path} is a folder. Name the recording's file in it.")
    try:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if not head:
        raise FormatError(f"{path} is empty (0 bytes). The capture probably never started; record it again.")
    return head


def _detect(path: Path, head: bytes) -> str:
    matches = dict.fromkeys(readers(), Match.NO)
    for name, reader in readers().items():
        try:
            matches[name] = reader.detect(path, head)
        except Exception as error:  # noqa: BLE001  (as when loading it)
            warnings.warn(f"The reader {name!r} failed to look at {path}: {error!r}", stacklevel=3)
    best = [name for name, match in matches.items() if match == max(matches.values()) > Match.NO]
    if len(best) == 1:
        return best[0]
    problem = "could be of several formats" if best else "is in no format that rangevital knows"
    raise FormatError(f"{path} {problem}. If it is one of {', '.join(sorted(best or matches))}, name it with --format.")


def _flip_phase(recording: xr.Dataset) -> None:
    for name, flip in {schema.IQ: np.conj, schema.MOTION: np.negative, schema.VELOCITY: np.negative}.items():
        if name in recording:
            old = recording[name].variable

            def read(start: int, stop: int, old: xr.Variable = old, flip: np.ufunc = flip) -> np.ndarray:
                return flip(old[start:stop].values)

            recording[name] = xr.Variable(old.dims, lazy_frames(read, old.shape, old.dtype), old.attrs)
