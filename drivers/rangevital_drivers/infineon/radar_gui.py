"""Recordings of Infineon's Radar GUI: Distance2Go, Distance2GoL, Position2Go and Sense2GoL Pulse."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Samples
from rangevital.errors import FormatError, SettingsError
from rangevital.io.frames import Timeline, clipping_notes, lazy_recording, survey
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital.io.text import SAMPLES_BYTES, head_text, peek, read_text
from rangevital_drivers.fmcw import Sweep, chirp_recording
from rangevital_drivers.infineon import containers
from rangevital_drivers.infineon.containers import StoredFrames
from rangevital_drivers.infineon.settings import REAL, Settings, span_notes, xml_settings

_LOOK_BYTES = 1 << 18  # two of the longest records
_FULL_SCALE = 4095
_RAIL = 0.012  # The amplifiers clip about this far inside the converter's range.
_INSTEAD = "so it has no phase. Record raw data (.raw.bin, .raw or .tdd) in the Radar GUI."


def _is_settings(path: Path) -> bool:
    return bool(re.search(r"<Device[\s>].*<(Acquisition|FrameFormat)", peek(path), re.IGNORECASE | re.DOTALL))


def _xml(path: Path, given: Path | None, notes: list[str], *, needed: bool) -> Settings | None:
    if given is None:
        beside = [
            entry for entry in sorted(path.parent.iterdir()) if entry.suffix.lower() == ".xml" and _is_settings(entry)
        ]
        own = [entry for entry in beside if path.name.lower().startswith(entry.stem.lower() + ".")]
        found = own or (beside if needed else [])
        if len(found) != 1 and needed:
            seen = (
                f"several lie beside it ({', '.join(entry.name for entry in found)})"
                if found
                else "none lies beside it"
            )
            raise SettingsError(
                f"It needs the .xml that the Radar GUI saved with it, and {seen}. Name it with --config."
            )
        if len(found) != 1:
            return None
        given = found[0]
        notes.append(f"Settings were taken from {given.name}, found beside the data.")
    return xml_settings(given)


def _open(path: Path, options: ReadOptions, notes: list[str]) -> tuple[Settings, StoredFrames]:
    stream = Stream.of_files(path)
    head = stream.read(0, _LOOK_BYTES).tobytes()
    text = read_text(path, SAMPLES_BYTES) if head_text(head[:4096]) else ""
    if head.startswith(b"IFRB") or _is_raw_text(text):
        if text:
            settings = containers.text_header(text)
            frames = containers.text_frames(text, settings.shape)
        else:
            settings, first = containers.binary_header(stream)
            frames = containers.binary_frames(stream, first, settings.shape)
        if (more := _xml(path, options.config, notes, needed=False)) is None:
            notes.append("It has no .xml beside it, so its header's settings were used, without a range offset.")
            return settings, frames
        return replace(settings, board=more.board, range_offset_m=more.range_offset_m), frames
    found = None if text else containers.trailer_shape(head)
    if not text and found is None:
        raise FormatError("It has neither the header of a .raw.bin nor the trailers of a .raw. Check the file.")
    stated = _xml(path, options.config, notes, needed=True)
    assert stated is not None
    if found:
        shape, trailer = found
        if (shape.chirps, shape.samples) != (stated.shape.chirps, stated.shape.samples):
            raise FormatError(
                f"Its frames have {shape.chirps} chirps of {shape.samples} samples, but the .xml says "
                f"{stated.shape.chirps} of {stated.shape.samples}. Give the recording's own with --config."
            )
        return replace(stated, shape=shape), containers.trailed_frames(stream, shape, trailer)
    notes.append("It has no frame counter, so frames that the GUI skipped cannot be seen.")
    if not re.search(r"\[|[,;].*[,;]", text[:4096]):
        return stated, containers.bare_frames(text, stated.shape)
    frames, shape = containers.bracket_frames(text, stated.shape)
    return replace(stated, shape=shape), frames


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    notes: list[str] = []
    settings, frames = _open(path, options, notes)
    shape = settings.shape
    notes += [frames.damage] if frames.damage else []
    timeline = Timeline(frames.counters, notes, wraps_at=1 << 16)
    frame_rate_hz = options.rate_hz(1 / settings.frame_period_s if settings.frame_period_s else None, notes)
    if settings.chirp_direction > 1 and not settings.is_doppler:
        raise FormatError("Its chirps go up and down in turn, which is not read. Record with up-chirps.")
    backward = -1 if settings.chirp_direction == 1 else 1  # A down-chirp read backward is an up-chirp.
    read = timeline.reading(lambda records: shape.unpack(frames.values(records))[..., ::backward])
    seen = survey(read, timeline.count, 8 * shape.values, timeline.valid)
    largest = np.nanmax(np.abs(seen.real), initial=0)
    full_scale = 1 if largest <= 1 else _FULL_SCALE
    limits = (_RAIL * full_scale, (1 - _RAIL) * full_scale) if seen.real.min() >= 0 and largest <= _FULL_SCALE else None
    device = f"Infineon {settings.board}"
    if settings.is_doppler:
        if shape.data_format == REAL:
            raise FormatError("It is a Doppler recording of I or Q alone, so it has no phase. Record both.")

        def read_means(start: int, stop: int) -> Samples:
            means = read(start, stop).mean(axis=(1, 3)) - full_scale * (0.5 + 0.5j)
            return 1j * means.conj() if options.swap_iq else means

        notes += clipping_notes(seen, *limits) if limits else []
        notes.append(
            "It is Doppler, not FMCW: each frame was averaged. The board's high-pass filter weakens breathing."
        )
        return lazy_recording(
            read_means,
            (timeline.count, shape.channels, 1),
            frame_rate_hz=frame_rate_hz,
            device=device,
            valid=timeline.valid,
            attrs={schema.CARRIER: settings.start_hz},
            notes=notes,
            source_frame_bytes=8 * shape.values,
        )
    notes += span_notes(shape.samples, settings.sample_rate_hz, settings.chirp_s)
    return chirp_recording(
        read,
        (timeline.count, shape.chirps, shape.channels, shape.samples),
        Sweep(settings.start_hz, settings.bandwidth_hz, settings.chirp_period_s, settings.range_offset_m),
        options,
        frame_rate_hz=frame_rate_hz,
        device=device,
        limits=limits,
        notes=notes,
        valid=timeline.valid,
    )


def _is_raw_text(text: str) -> bool:
    return bool(re.search(r"^\s*IFRT\s*$", text[:1024], re.IGNORECASE | re.MULTILINE))


def _detect(path: Path, head: bytes) -> Match:
    if text := head_text(head):
        if _is_raw_text(text) or path.suffix.lower() == ".tdd":
            return Match.CERTAIN
        return Match.POSSIBLE if re.fullmatch(r"[\d\s.,eE+-]+", text) else Match.NO
    is_raw = head.startswith(b"IFRB") or containers.trailer_shape(Stream.of_files(path).read(0, _LOOK_BYTES).tobytes())
    return Match.CERTAIN if is_raw else Match.NO


def _explain(path: Path, head: bytes) -> str | None:
    text, ending = head_text(head), path.suffix.lower()
    if ending == ".fdd" or re.match(r"\s*Antenna \d\s*\[", text):
        return f"It is an Infineon .fdd file of range spectrum magnitudes, {_INSTEAD}"
    if text.lstrip().startswith("IFAT") or ending in (".tjsfadvanceddata", ".tjsfdata", ".tjpudata", ".tgd"):
        return f"It holds the detections of an Infineon board, {_INSTEAD}"
    if (
        path.name.lower().endswith(".raw.bin")
        and not head.startswith(b"IFRB")
        and not text
        and np.mean(np.isin(list(head), (0x3E, 0x3F))) > 0.2
    ):
        return "It looks like an Infineon .raw.bin that lost its header (IFRB). Copy it again, from its first byte."
    if text and _is_settings(path):
        return (
            "It holds the settings of Infineon's Radar GUI, and no samples. Give the .raw.bin, .raw or .tdd beside it."
        )
    return None


READER = Reader(
    (".raw.bin", ".raw.txt", ".raw", ".tdd"),
    _detect,
    _read,
    options=("config", "frame_rate_hz", "swap_iq"),
    explain=_explain,
    takes_config=_is_settings,
)
