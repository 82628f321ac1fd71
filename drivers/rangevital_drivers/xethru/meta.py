"""`xethru_recording_meta.dat`, the only place where a recording has times, and the optional `.par` file."""

import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rangevital.dsp.arrays import Index, Real
from rangevital.errors import FormatError
from rangevital.io.text import read_text, setting

MAGIC = bytes.fromhex("d3c2b1a0")
NAME = "xethru_recording_meta.dat"
HEADER = struct.Struct("<4sIQBIQQI8sI32xI")  # magic, version, start in ms, …, length of the label
ENTRY = np.dtype(
    [("kind", "u1"), ("type", "<u4"), ("size", "<u4"), ("file", "<u4"), ("at", "<u8"), ("total", "<u8"), ("ms", "<u4")]
)
WRITTEN, CLOSED, FOOTER = 1, 2, 3
_LARGEST_BYTES = 1 << 30  # a day at 300 frames a second


class Meta(NamedTuple):
    """When a recording began, its data files in order, and an entry for each record written."""

    start_s: float
    files: list[str]  # in lower case; none if the recorder crashed
    entries: NDArray[Any]

    def times_s(self, file: int, offsets: Index) -> Real:
        """Return when the records at these offsets of a file were written, or NaN."""
        own = np.sort(self.entries[self.entries["file"] == file], order="at")
        if not len(own):
            return np.full(len(offsets), np.nan)
        found = own[np.minimum(np.searchsorted(own["at"], offsets.astype(np.uint64)), len(own) - 1)]
        return np.where(found["at"] == offsets, found["ms"] / 1000, np.nan)


def read_meta(path: Path) -> Meta:
    """Read a meta file, as far as it is whole."""
    data = path.read_bytes() if path.stat().st_size <= _LARGEST_BYTES else b""
    if len(data) < HEADER.size or not data.startswith(MAGIC):
        raise FormatError(f"{path.name} is no XeThru meta file, or is over 1 GB. Remove it, and give --frame-rate.")
    _, _, start_ms, *_, label_bytes = HEADER.unpack_from(data)
    body = data[HEADER.size + label_bytes + 4 :]
    entries = np.frombuffer(body, ENTRY, len(body) // ENTRY.itemsize)
    count = int(np.argmin(np.append(np.isin(entries["kind"], (WRITTEN, CLOSED)), False)))
    footer, at, files = body[count * ENTRY.itemsize :], 5, []
    while footer[:1] == bytes([FOOTER]) and at + 4 < len(footer):
        size = struct.unpack_from("<I", footer, at)[0]
        files.append(
            re.split(r"[\\/]", footer[at + 4 : at + 4 + size].rstrip(b"\0").decode(errors="replace"))[-1].lower()
        )
        at += 4 + size
    return Meta(start_ms / 1000, files, entries[:count][entries["kind"][:count] == WRITTEN])


def fit_clock(frames: Index, times_s: Real, notes: list[str]) -> tuple[float, float] | None:
    """Return the frame rate, and the time of frame 0, from the host's times. None if they show none.

    The host's clock jitters, and may jump, so the line is fitted to its longest stretch without that.
    """
    frames, times_s = frames[np.isfinite(times_s)], times_s[np.isfinite(times_s)]
    if len(frames) < 3:
        return None
    lag = min(16, len(frames) // 3)
    delay_s = times_s - frames * np.median((times_s[lag:] - times_s[:-lag]) / (frames[lag:] - frames[:-lag]))
    # A record can be written late, but the next ones catch up. A jump stays.
    jumps = np.flatnonzero((np.diff(delay_s) < -1) | (np.diff(np.minimum.accumulate(delay_s[::-1])[::-1]) > 0.5))
    if len(jumps):
        notes.append(
            f"The host's times jump after frame {frames[jumps[0]]}. If the radar paused there, later times are off."
        )
    run = max(np.split(np.arange(len(frames)), 1 + np.union1d(jumps, np.flatnonzero(np.diff(times_s) < -0.2))), key=len)
    if len(run) < 3 or not np.ptp(times_s[run]):
        return None
    for _ in range(2):  # The second fit leaves out the records that a busy host wrote late.
        period_s, zero_s = np.polyfit(frames[run], times_s[run], 1)
        off_s = np.abs(times_s[run] - zero_s - period_s * frames[run])
        run = run[off_s <= max(5 * np.median(off_s), 0.005)]
    return (float(1 / period_s), float(times_s[0] - period_s * frames[0])) if period_s > 0 else None


def first_range_m(folder: Path) -> float | None:
    """Return where the frames start, if a `.par` file in the folder says so."""
    for path in (entry for entry in sorted(folder.iterdir()) if entry.name.lower() == "xethru_xep_recording.par"):
        if start := re.search(r"^\s*DetectionZoneStart\s*=\s*(\S*)", read_text(path), re.IGNORECASE | re.MULTILINE):
            return setting(start[1].strip('"'), f"DetectionZoneStart in {path.name}", -1, 100)
    return None
