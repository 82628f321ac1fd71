"""Turns a reader's doubts about a file into one message that ends with a command, ready to paste."""

import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import xarray as xr

from rangevital.errors import RangevitalError, flag_of
from rangevital.io.missing_option import COMMAND, OWN_OUT_DIR
from rangevital.io.reader import ReadOptions
from rangevital.io.shell import for_shell

UNKNOWN_HZ = "HZ"  # stands for a frame rate, which is never guessed
_MOST_DOUBTS = 5
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".lvm", ".xlsx")


class DoubtError(Exception):
    """An `error` that options would settle. `likeliest` has their likeliest values, by the fields of `ReadOptions`."""

    def __init__(self, error: RangevitalError, **likeliest: Any) -> None:
        super().__init__(str(error))
        self.error = error
        self.likeliest = likeliest


def read_or_advise(
    read: Callable[[ReadOptions], xr.Dataset], options: ReadOptions, path: Path | None, contents: Callable[[], str]
) -> xr.Dataset:
    """Return the recording, or raise one error with all doubts, the file's `contents` and the likeliest command.

    Each likeliest value is tried before it is offered. That finds the next doubt, and keeps back what cannot help.
    """
    try:
        return read(options)
    except DoubtError as raised:
        first = raised
    doubt, problems = first, [str(first)]
    changes: dict[str, Any] = {}
    while doubt.likeliest and len(problems) <= _MOST_DOUBTS:
        changes |= doubt.likeliest
        try:
            if changes.get("frame_rate_hz") != UNKNOWN_HZ:
                read(replace(options, **changes))
        except DoubtError as further:
            doubt = further
            if str(further) in problems:
                break
            problems.append(str(further))
        except RangevitalError as error:
            problems.append(f"With {flags(changes)} it would still be refused: {error}")
            break
        else:
            raise _advised(first.error, [*problems, contents(), _offer(path, options, changes)]) from None
    raise _advised(first.error, [*problems, contents()]) from None


def _advised(error: RangevitalError, lines: list[str]) -> RangevitalError:
    return type(error)("\n".join(line for line in lines if line))


def _offer(path: Path | None, options: ReadOptions, changes: Mapping[str, Any]) -> str:
    if path is None:
        return "The likeliest keywords: " + ", ".join(f"{name}={value!r}" for name, value in changes.items())
    lead = "The likeliest command"
    if UNKNOWN_HZ in changes.values():
        lead += f", with your frames a second in place of {UNKNOWN_HZ}"
    return f"{lead}:\n{command(path, {**asdict(options), **changes})}"


def command(path: Path, keywords: Mapping[str, Any]) -> str:
    """Return the line that processes a file with these keywords of `open_recording`."""
    if path.suffix.lower() == ".csv" and path.resolve().parent == Path.cwd().resolve():
        keywords = {**keywords, "out_dir": OWN_OUT_DIR}
    if path.suffix.lower() in _TABLE_ENDINGS:
        keywords = {"columns" if keyword == "variables" else keyword: value for keyword, value in keywords.items()}
    name = f".{os.sep}{path}" if str(path).startswith("-") else str(path)
    return f"{COMMAND}{for_shell(name)} {flags(keywords)}".rstrip()


def flags(keywords: Mapping[str, Any]) -> str:
    """Spell keywords of `open_recording` as flags. Those that are None are left out."""
    spelt = []
    for keyword, value in keywords.items():
        if value is True:
            spelt.append(flag_of(keyword))
        elif value is False:
            spelt.append(flag_of(f"no_{keyword}"))
        elif value is not None:
            spelt.append(f"{flag_of(keyword)} {for_shell(f'{value:.12g}' if isinstance(value, float) else str(value))}")
    return " ".join(spelt)
