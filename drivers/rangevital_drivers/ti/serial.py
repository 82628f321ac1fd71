"""Captures of a TI board's data port. The demo's TLV 4 and 8, the lab's TLV 2 and the xWRL6432's 316 have phase."""

import struct
from collections import Counter
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital.dsp.arrays import Complex, Index, Mask
from rangevital.errors import FormatError, SettingsError
from rangevital.io.containers import kind_of
from rangevital.io.frames import Timeline, survey
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital_drivers.ti import side_files
from rangevital_drivers.ti.low_power import AdcDecoder
from rangevital_drivers.ti.profiles import FROZEN_CAUSE, profile_cells, profile_recording
from rangevital_drivers.ti.settings import Settings
from rangevital_drivers.ti.tlv import LONGEST_FRAME_BYTES, MAGIC, Frame, parse_frame, range_cells

_CLOCKS_HZ = (200e6, 600e6)  # of the cycle counter in the demo and in the lab
_NEEDS_CFG = "A serial capture needs the .cfg that the board ran"
_COMPARED_BYTES = 8 << 20  # of maps at a time


def _frames(stream: Stream) -> list[tuple[int, int, Frame]]:
    """Return each frame's offset, the bytes up to the next magic word, and its header."""
    starts = stream.find(MAGIC, len(MAGIC)).tolist()
    found, chunk_start, chunk = [], 0, memoryview(b"")
    for start, end in zip(starts, [*starts[1:], stream.size], strict=True):
        stop = min(end, start + LONGEST_FRAME_BYTES)
        if stop > chunk_start + len(chunk):
            chunk_start, chunk = start, stream.read(start, max(stop, start + (8 << 20))).data
        if frame := parse_frame(chunk[start - chunk_start : stop - chunk_start]):
            found.append((start, end - start, frame))
    return found


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    stream, notes = Stream.of_files(path), list[str]()
    found = _frames(stream)
    kinds = Counter((frame.kind, frame.first_cell, frame.payload_bytes) for *_, frame in found if frame.kind)
    if not kinds:
        raise FormatError(_without_phase(found))
    (kind, first_cell, payload_bytes), _ = kinds.most_common(1)[0]
    kept, payload_bytes = _whole_frames(found, (kind, first_cell, payload_bytes), notes)
    offsets = np.array([start + frame.payload_offset for start, frame in kept])
    timeline = Timeline([frame.number for _, frame in kept], notes)
    if kind == "adc":
        return _adc_recording(path, options, stream, offsets, payload_bytes, timeline, notes)
    settings, config = _settings(path, options, notes, needed=kind != "lab" or options.frame_rate_hz is None)
    first = kept[0][1]
    cells = profile_cells(first, payload_bytes, settings, config)
    valid = timeline.valid
    if kind == "map" and (is_frozen := _repeats(stream, offsets[timeline.records], payload_bytes)).any():
        valid[timeline.frames[is_frozen]] = False
        notes.append(f"{is_frozen.sum()} of {timeline.count} maps repeat byte for byte, and are lost. {FROZEN_CAUSE}")

    def decode(records: Index) -> Complex:
        return range_cells(stream.records(offsets[records], payload_bytes), kind, cells)

    read = timeline.reading(decode)
    seen = survey(read, timeline.count, 2 * payload_bytes, valid)
    frame_rate_hz = options.rate_hz(settings.frame_rate_hz if settings else None, notes)
    notes += _clock_notes([frame for _, frame in kept], frame_rate_hz)
    if settings and kind == "lab" and not _fits_window(settings, first_cell):
        notes.append(
            f"The vitalSignsCfg of {config} does not give its first bin, {first_cell}, so it may be another's."
        )
        if options.config is None:
            notes.append("The ranges and the carrier are left unknown. Name that file with --config to use them.")
            settings = None
    return profile_recording(
        read, valid, seen, first, settings, config, options.antennas, frame_rate_hz=frame_rate_hz, notes=notes
    )


def _adc_recording(
    path: Path,
    options: ReadOptions,
    stream: Stream,
    offsets: Index,
    payload_bytes: int,
    timeline: Timeline,
    notes: list[str],
) -> xr.Dataset:
    config = side_files.find_settings(path, options.config, notes, _NEEDS_CFG)
    settings = side_files.read_low_power_settings(config)
    decoder = AdcDecoder(payload_bytes, settings, config.name)
    read = timeline.reading(lambda records: decoder.samples(stream.records(offsets[records], payload_bytes)))
    seen = survey(read, timeline.count, 2 * payload_bytes, timeline.valid)
    frame_rate_hz = options.rate_hz(settings.frame_rate_hz, notes)
    return decoder.recording(read, timeline.valid, seen, options.antennas, frame_rate_hz=frame_rate_hz, notes=notes)


def _repeats(stream: Stream, offsets: Index, payload_bytes: int) -> Mask:
    """Tell which payloads equal the one before, byte for byte. Noise never does that."""
    repeats = np.zeros(len(offsets), bool)
    count = max(1, _COMPARED_BYTES // payload_bytes)
    for first in range(1, len(offsets), count):
        payloads = stream.records(offsets[first - 1 : first + count], payload_bytes)
        repeats[first : first + count] = (payloads[1:] == payloads[:-1]).all(axis=1)
    return repeats


def _whole_frames(
    found: list[tuple[int, int, Frame]], wanted: tuple[str, int, int], notes: list[str]
) -> tuple[list[tuple[int, Frame]], int]:
    """Return the frames that lost no bytes, and how much of the payload they have."""
    payload_bytes = wanted[2]
    following = [frame.number for *_, frame in found[1:]] + [None]
    alike = [(*entry, after) for entry, after in zip(found, following, strict=True) if entry[2][1:4] == wanted]
    usual, times = Counter(room - frame.length for _, room, frame, _ in alike).most_common(1)[0]
    # TI's GUI saves a size that it works out itself, which can cut the end off every frame.
    cut = usual if usual < 0 and times > max(2, len(alike) / 2) else 0
    kept = [
        (start, frame)
        for start, room, frame, after in alike
        if (extra := room - frame.length - cut) >= 0
        and (extra < 32 or not extra % (frame.length + cut) or after in (None, frame.number + 1))
    ]
    if not kept:
        raise FormatError(f"None of its {len(alike)} frames is whole. Bytes were lost on the port; record it again.")
    room = min(frame.length + cut - frame.payload_offset for _, frame in kept)
    if room < payload_bytes:
        if wanted[0] != "lab" or room < 4:
            raise FormatError(f"Every frame lacks its last {-cut} bytes. Save the port's bytes with another tool.")
        notes.append(
            f"Every frame is cut by {-cut} bytes, as TI's GUI does: {room // 4} of {payload_bytes // 4} bins remain."
        )
        payload_bytes = room // 4 * 4
    if found[0][0]:
        notes.append(f"It starts in the middle of a frame; its first {found[0][0]} bytes were left out.")
    if damaged := len(found) - len(kept):
        notes.append(f"Frames that lost bytes, or have other settings, were left out: {damaged}.")
    return kept, payload_bytes


def _settings(path: Path, options: ReadOptions, notes: list[str], *, needed: bool) -> tuple[Settings | None, str]:
    if not needed and options.config is None and len(side_files.settings_beside(path)) != 1:
        notes.append("Without --config, the ranges and the carrier are unknown.")
        return None, ""
    config = side_files.find_settings(path, options.config, notes, _NEEDS_CFG)
    settings = side_files.read_settings(config)
    if not settings.shape.is_complex:
        raise SettingsError(f"{config} asks for real samples, which neither firmware takes. Give the capture's own.")
    return settings, config.name


def _fits_window(settings: Settings, first_cell: int) -> bool:
    """The lab turns metres into bins with the slope step of 77 GHz parts, which on 60 GHz ones is a third too large."""
    cell_m = settings.chip_cell_m * (0.75 if settings.start_hz < 70e9 else 1)
    return settings.lab_start_m is None or abs(settings.lab_start_m / cell_m - first_cell) < 1.5


def _clock_notes(frames: list[Frame], frame_rate_hz: float) -> list[str]:
    """The cycle counter is an independent clock. A wrong frame period would scale every rate."""
    numbers, cycles = np.array([(frame.number, frame.cycles) for frame in frames]).T
    steps = (np.diff(cycles) % 2**32)[np.diff(numbers) == 1]
    if len(steps) < 10 or not (usual := np.median(steps)) or np.median(np.abs(steps - usual)) > 0.02 * usual:
        return []
    rates_hz = [clock_hz / usual for clock_hz in _CLOCKS_HZ]
    if any(np.isclose(rate_hz, frame_rate_hz, rtol=0.03) for rate_hz in rates_hz):
        return []
    return [
        f"The board's own clock suggests {rates_hz[frames[0].kind == 'lab']:.3g} frames a second, not "
        f"{frame_rate_hz:.3g}. If the .cfg is another capture's, every rate is wrong by that factor."
    ]


def _without_phase(found: list[tuple[int, int, Frame]]) -> str:
    if not found:
        return "It has no whole frame header of a TI board's data port. Record at 921600 baud, and longer."
    if sum(any(1000 <= kind < 1100 for kind in frame.types) for *_, frame in found) > len(found) / 4:
        return (
            f"It holds {len(found)} frames of TI's people-tracking firmware: tracks and rates, but no phase. Record "
            "the out-of-box demo with guiMonitor -1 0 0 0 1 0 0, the vital-signs lab, or raw samples with a DCA1000."
        )
    if any(300 < kind < 400 for *_, frame in found for kind in frame.types):
        return (
            f"It holds {len(found)} frames of an xWRL6432, but no phase. Record with guiMonitor 0 0 0 0 0 0 0 1 0 0 0, "
            "which sends ADC samples (TLV 316)."
        )
    damaged = sum(room < frame.length for _, room, frame in found)
    return (
        f"It holds {len(found)} frames ({damaged} of them cut) of TI's out-of-box demo with point clouds and "
        "magnitudes, but no phase. Record with guiMonitor -1 0 0 0 1 0 0, which sends the complex map (TLV 4 or 8), or "
        "raw samples with a DCA1000."
    )


def _detect(path: Path, head: bytes) -> Match:
    if kind_of(head):  # A script's parsed frames keep their headers, but not their TLVs.
        return Match.NO
    if MAGIC not in head:  # The rest of a long frame may come first.
        head = Stream.of_files(path).read(0, 1 << 16).tobytes()
    at = head.find(MAGIC)
    is_header = at >= 0 and len(head) >= at + 20 and struct.unpack_from("<I", head, at + 12)[0] < LONGEST_FRAME_BYTES
    return Match.CERTAIN if is_header else Match.NO


READER = Reader((".bin", ".dat"), _detect, _read, options=("config", "frame_rate_hz", "antennas"))
