"""Finds the reader for a file. Readers register under the entry-point group `rangevital.readers`."""

import os
import warnings
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import FormatError, NotRadarError, RangevitalError, SettingsError, flag_of, unknown_name
from rangevital.io import adjust
from rangevital.io.atomic import is_out_of_room, out_of_room
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.text import head_text

_HEAD_BYTES = 4096
# Prose and code may hold a table of numbers, and an office document is a ZIP archive, as a .npz is.
_DOCUMENT_ENDINGS = (".md", ".markdown", ".rmd", ".qmd", ".rst", ".tex", ".rtf", ".docx", ".pptx", ".odt", ".odp")
_SCRIPT_ENDINGS = (".py", ".ipynb", ".m", ".mlx", ".r", ".sh", ".lua")
Answer = TypeVar("Answer")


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
    """Return a file's name without its format's ending, or a folder's name."""
    if path.is_dir():
        return path.resolve().name
    endings = [ending for reader in readers().values() for ending in reader.endings]
    ending = max((ending for ending in endings if path.name.lower().endswith(ending)), key=len, default=path.suffix)
    return path.name[: len(path.name) - len(ending)] or path.name


def is_folder_recording(folder: Path) -> bool:
    """Tell whether a folder is one recording, and not a collection of them."""
    return any(reader.reads_folders and _ask(name, reader.detect, folder, b"") for name, reader in readers().items())


def is_later_part(path: Path) -> bool:
    """Tell whether a file is read as a part of another file's recording."""
    return any(_ask(name, reader.is_later_part, path) for name, reader in readers().items())


def open_recording(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    config: str | os.PathLike[str] | None = None,
    frame_rate_hz: float | None = None,
    carrier_hz: float | None = None,
    layout: str | None = None,
    flip_phase: bool = False,
    variables: str | None = None,
    axes: str | None = None,
    tone_hz: float | None = None,
    swap_iq: bool | None = None,
    min_range_m: float | None = None,
    antennas: str | None = None,
    start_time: str | None = None,
) -> xr.Dataset:
    """Open a radar's file or folder. Its frames are read when they are needed.

    docs/formats.md says which options each format takes.

    Parameters
    ----------
    path : str or path
        What the radar's software saved.
    format : str, optional
        The format's name, such as ``"ti-dca1000"``. By default it is told from the content.
    config : str or path, optional
        The radar's settings file. By default it is sought beside the data.
    frame_rate_hz, carrier_hz : float, optional
        The frame rate and the centre frequency, in place of the file's own.
    layout : str, optional
        The order or type of samples that have no header.
    flip_phase : bool
        Reverse the direction of motion.
    variables : str, optional
        The arrays or columns to read, as in ``"i=CH3,q=CH4"``.
    axes : str, optional
        Their axes, as in ``"range,time"``.
    tone_hz : float, optional
        A CW radar's offset tone, or 0 for none.
    swap_iq : bool, optional
        Whether to exchange I and Q. By default, a mirrored FMCW spectrum is swapped back.
    min_range_m : float, optional
        Where the search for people begins. By default it begins beyond the antennas' leakage.
    antennas : str, optional
        For angles: ``"isk"``, ``"aop"``, ``"ods"``, ``"none"``, or each channel's place in half wavelengths.
    start_time : str, optional
        The time of the first frame, with its zone, as in ``"2026-12-31T14:30:00+01:00"``.

    Returns
    -------
    xarray.Dataset
        A recording for `process`, with the complex echo `iq` over (time, channel, range), or a demodulated trace
        `motion`. Its attribute `notes` says what was assumed or lost. Close it, or use `with`, to free the file.
    """
    path = Path(path)
    head = _head(path)
    board = antennas.lower() if antennas and antennas.isalpha() else None
    config = None if config is None else Path(config)
    options = ReadOptions(config, frame_rate_hz, layout, carrier_hz, variables, axes, tone_hz, swap_iq, board)
    try:
        with ExitStack() as on_failure, np.errstate(all="ignore"):  # Damaged bytes make any kind of number.
            _check(options, min_range_m)
            name = _choose(path, head, format, options)
            reader = readers()[name]
            # Windows cannot move or delete a file that was left open.
            recording = on_failure.enter_context(reader.read(path, options))
            notes = recording.attrs.get(schema.NOTES, "").splitlines() + _unused(name, options)
            if carrier_hz is not None:
                if not np.isclose(stored_hz := recording.attrs.get(schema.CARRIER, carrier_hz), carrier_hz):
                    notes.append(f"The carrier given, {carrier_hz:g} Hz, replaces the file's {stored_hz:g} Hz.")
                recording.attrs[schema.CARRIER] = float(carrier_hz)
            schema.validate_recording(recording)
            if swap_iq and "swap_iq" not in reader.options:
                notes.append(adjust.swap_iq(recording))
            if flip_phase:
                notes.append(adjust.flip_phase(recording))
            if min_range_m is not None:
                notes.append(adjust.search_from(recording, min_range_m))
            if antennas and not (board and "antennas" in reader.options):
                notes.append(adjust.set_antennas(recording, antennas))
            if start_time is not None:
                notes.append(adjust.set_start(recording, start_time))
            recording.attrs |= {schema.SOURCE: path.name or path.resolve().name, schema.FORMAT: name}
            recording.attrs[schema.NOTES] = "\n".join(notes)
            on_failure.pop_all()
    except RangevitalError as error:
        raise type(error)(f"{path}: {error}") from error
    except OSError as error:
        if is_out_of_room(error):
            raise out_of_room(f"A temporary copy of {path}", error) from error
        raise FormatError(f"{path} cannot be read: {error}. It may be damaged; copy it again.") from error
    return recording


def _check(options: ReadOptions, min_range_m: float | None) -> None:
    if options.frame_rate_hz is not None and not 1e-3 <= options.frame_rate_hz <= 1e10:
        raise SettingsError(f"A frame rate of {options.frame_rate_hz:g} cannot be. Give the frames a second, above 0.")
    for flag, value in (("--tone", options.tone_hz), ("--min-range", min_range_m), ("--carrier", options.carrier_hz)):
        if value is not None and not np.isfinite(value):
            raise SettingsError(f"{flag} {value} is no number. Give one, in hertz or metres.")


def _unused(name: str, options: ReadOptions) -> list[str]:
    used = (*readers()[name].options, "carrier_hz", "swap_iq", "antennas")  # The last three work on any recording.
    given = [option.name for option in fields(options) if getattr(options, option.name) is not None]
    return [
        f"The option {flag_of(key)} was not used: the format {name} has no need of it."
        for key in given
        if key not in used
    ]


def _head(path: Path) -> bytes:
    try:
        if path.is_dir():
            return b""
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError as error:
        raise FormatError(f"{path} cannot be read: {error.strerror}. Check the path.") from error
    if not head:
        raise FormatError(f"{path} is empty (0 bytes). The capture probably never started; record it again.")
    return head


def _choose(path: Path, head: bytes, named: str | None, options: ReadOptions) -> str:
    """Return the reader's name. A file that is plainly something else is refused, even if a format was `named`."""
    if named is not None and named not in readers():
        raise unknown_name("format", named, readers())
    if named is None and head and path.suffix.lower() in (*_DOCUMENT_ENDINGS, *_SCRIPT_ENDINGS):
        raise NotRadarError(
            f"Its ending {path.suffix} is that of a document or a script. If it does hold samples, give --format."
        )
    fitting = {name: reader for name, reader in readers().items() if head or reader.reads_folders}
    matches = {name: _ask(name, reader.detect, path, head) or Match.NO for name, reader in fitting.items()}
    level = max(matches.values(), default=Match.NO)
    best = [name for name, match in matches.items() if match == level > Match.NO]
    if not head and (not best or (named and named not in fitting)):
        raise FormatError("It is a folder, and not one that a radar's tool saves. Name the recording's file in it.")
    if named is not None and matches[named] >= Match.LIKELY and _signed([named]):
        return named  # Whatever else its bytes resemble, it is that container.
    if level < Match.CERTAIN and head:
        for name, reader in fitting.items():
            if not (named and matches[named] >= Match.LIKELY) and (text := _ask(name, reader.explain, path, head)):
                raise NotRadarError(text)
    if named is not None:
        if level == Match.CERTAIN > matches[named] or (level == Match.LIKELY and not matches[named] and _signed(best)):
            raise FormatError(f"Its format is {best[0]}, not {named}. Leave --format out.")
        return named
    if level < Match.CERTAIN and options.config is not None:
        owners = [name for name, reader in fitting.items() if _ask(name, reader.takes_config, options.config)]
        # A container is never bare samples, so only a reader that opens containers may claim it.
        least = Match.POSSIBLE if head_text(head) else Match.LIKELY
        best = [name for name in owners if matches[name] >= least or not _signed(best) or _signed([name])] or best
    if len(best) == 1:
        return best[0]
    problem = "could be of several formats" if best else "is in no format that rangevital knows"
    raise (FormatError if best else NotRadarError)(
        f"It {problem}. If it is one of {', '.join(sorted(best or matches))}, name it with --format."
    )


def _signed(names: list[str]) -> bool:
    """Tell whether a match is by a container's signature, and not by the look of bare samples."""
    return any("variables" in readers()[name].options for name in names)


def _ask(name: str, question: Callable[..., Answer] | None, path: Path, *more: Any) -> Answer | None:
    try:
        return question(path, *more) if question else None
    except (RangevitalError, OSError):
        return None  # Whoever reads the file will say what is wrong with it.
    except Exception as error:  # noqa: BLE001  (as when loading it)
        warnings.warn(f"The reader {name!r} failed to look at {path}: {error!r}", stacklevel=4)
        return None
