"""What a file format must provide, and what it is told. `rangevital.plugins` offers these to other packages."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rangevital.errors import SettingsError


class Match(IntEnum):
    """How well a file fits a reader. The best match reads it; on a tie the user is asked."""

    NO = 0
    POSSIBLE = 1  # Nothing speaks against it, as for bare samples.
    LIKELY = 2  # A general container, or bare samples with their side files.
    CERTAIN = 3  # It has the signature of one device's format.


@dataclass(frozen=True)
class ReadOptions:
    """What the user said about a file; None where nothing was said. docs/formats.md describes each."""

    config: Path | None = None
    frame_rate_hz: float | None = None
    layout: str | None = None
    carrier_hz: float | None = None
    variables: str | None = None
    axes: str | None = None
    tone_hz: float | None = None
    swap_iq: bool | None = None
    antennas: str | None = None  # a board's name; places that are given as numbers never reach a reader

    def rate_hz(self, stored_hz: float | None, notes: list[str], missing: str = "It holds no frame rate") -> float:
        """Return the frame rate given, or else the file's. With neither, the error starts with `missing`."""
        if self.frame_rate_hz is None:
            if stored_hz is None:
                raise SettingsError(f"{missing}. Give the frames or samples a second with --frame-rate.")
            if not 1e-3 <= stored_hz <= 1e10:
                raise SettingsError(f"It states {stored_hz:g} frames a second, which cannot be. Give --frame-rate.")
            return float(stored_hz)
        if stored_hz is not None and not np.isclose(stored_hz, self.frame_rate_hz):
            notes.append(f"The frame rate given, {self.frame_rate_hz:g} a second, replaces the file's {stored_hz:g}.")
        return self.frame_rate_hz


@dataclass(frozen=True)
class Reader:
    """One file format. `detect` and `explain` get the path and its first 4096 bytes, which for a folder are none."""

    endings: tuple[str, ...]  # that a result's name leaves out
    detect: Callable[[Path, bytes], Match]
    read: Callable[[Path, ReadOptions], xr.Dataset]
    options: tuple[str, ...] = ()  # the fields of `ReadOptions` that it uses
    explain: Callable[[Path, bytes], str | None] | None = None  # says what a file of its family without samples is
    takes_config: Callable[[Path], bool] | None = None  # whether --config is of its kind, which settles the format
    reads_folders: bool = False
    is_later_part: Callable[[Path], bool] | None = None  # whether another file's recording takes this one in
    read_arrays: Callable[[Mapping[str, Any], ReadOptions], xr.Dataset] | None = None  # for `make_recording`
