"""Raw ADC files of the DCA1000 capture card, with the `.cfg` that the radar was started with."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.dsp.fft import fft
from rangevital.errors import FormatError, SettingsError, unknown_name
from rangevital.io.lazy import lazy_frames
from rangevital.io.registry import Match, Reader, ReadOptions
from rangevital.io.text import read_text
from rangevital_drivers.ti import decoder, fit
from rangevital_drivers.ti.settings import Settings, parse_cfg

_CHECKED_WORDS = 1 << 23
_PACKET_HEADER = bytes.fromhex("01000000 b0050000 000000000000")
_SERIAL_MAGIC = bytes.fromhex("0201040306050807")


@dataclass(frozen=True)
class _Capture:
    """A file whose settings have been checked against it. Each method reads the frames from `start` to `stop`."""

    path: Path
    config: Path
    settings: Settings
    frames: int
    notes: list[str]

    def words(self, start: int, stop: int) -> decoder.Words:
        size = self.settings.shape.frame_words
        try:
            words = np.fromfile(self.path, "<i2", (stop - start) * size, offset=2 * start * size)
        except OSError as error:
            raise FormatError(f"{self.path} can no longer be read: {error.strerror}. Open it again.") from error
        if len(words) < (stop - start) * size:
            raise FormatError(f"{self.path} has become shorter since it was opened. Open it again.")
        return words

    def iq(self, start: int, stop: int) -> Complex:
        return decoder.range_profiles(self.words(start, stop), self.settings, average_loops=True)[:, 0]

    def loops(self, start: int, stop: int) -> Complex:
        return decoder.range_profiles(self.words(start, stop), self.settings, average_loops=False)

    def velocity(self, start: int, stop: int) -> Real:
        return decoder.velocity_m_s(self.loops(start, stop), self.settings)

    def valid(self, start: int, stop: int) -> Mask:
        return decoder.is_whole(self.words(start, stop).reshape(stop - start, -1))

    @property
    def range_m(self) -> Real:
        return self.settings.cell_m * np.arange(self.settings.cells)


def frame_range_doppler(
    path: str | Path, frame: int, *, config: str | Path | None = None, layout: str | None = None
) -> xr.DataArray:
    """Return one frame's power over velocity (toward the radar) and range, summed over channels."""
    capture = _open(Path(path), ReadOptions(Path(config) if config else None, layout=layout))
    if not 0 <= frame < capture.frames:
        raise SettingsError(f"{path} has no frame {frame}. Choose one from 0 to {capture.frames - 1}.")
    power = (np.abs(fft(capture.loops(frame, frame + 1)[0].T)) ** 2).sum(axis=1).T
    velocity_m_s = np.fft.fftfreq(len(power)) * decoder.velocity_span_m_s(capture.settings)
    return xr.DataArray(power, [(schema.VELOCITY, velocity_m_s), (schema.RANGE, capture.range_m)]).sortby(
        schema.VELOCITY
    )


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    capture = _open(path, options)
    settings, frames, notes = capture.settings, capture.frames, capture.notes
    channels, frame_bytes = len(settings.chirp_groups) * settings.shape.receivers, 2 * settings.shape.frame_words
    variables = {
        schema.IQ: lazy_frames(capture.iq, (frames, channels, settings.cells), "c8", source_frame_bytes=frame_bytes),
        schema.VALID: lazy_frames(capture.valid, (frames,), bool, source_frame_bytes=frame_bytes),
    }
    if settings.shape.loops > 1:
        shape = frames, settings.cells
        variables[schema.VELOCITY] = lazy_frames(capture.velocity, shape, "f4", source_frame_bytes=4 * frame_bytes)
    if options.frame_rate_hz is not None:
        notes.append(
            f"The frame rate given, {options.frame_rate_hz:g}, replaces frameCfg's {settings.frame_rate_hz:g}."
        )
    attrs = {
        schema.DEVICE: "TI mmWave with DCA1000",
        schema.CARRIER: settings.carrier_hz,
        schema.BANDWIDTH: settings.bandwidth_hz,
        schema.PHASE_SIGN: "known",
        schema.CONFIG: capture.config.name,
    }
    frame_rate_hz = options.frame_rate_hz or settings.frame_rate_hz
    return schema.assemble_recording(
        variables, frame_rate_hz=frame_rate_hz, range_m=capture.range_m, attrs=attrs, notes=notes
    )


def _open(path: Path, options: ReadOptions) -> _Capture:
    words = np.fromfile(path, "<i2", _CHECKED_WORDS)
    _refuse_other_captures(words[:2048].tobytes())
    config = options.config or _find_config(path)
    notes = [] if options.config else [f"Settings were taken from {config.name}, found beside the data."]
    try:
        settings = parse_cfg(read_text(config))
    except SettingsError as error:
        raise SettingsError(f"{config} cannot be used: {error}") from error
    if layout := options.layout:
        notes.append(f"The layout {layout} was given.")
    elif layout := fit.clearer_layout(words, settings.shape):
        notes.append(f"The samples are in the layout {layout}, not the one that {config.name} implies (see --layout).")
    if layout is not None:
        if layout not in fit.LAYOUTS:
            raise unknown_name("layout", layout, fit.LAYOUTS)
        settings = replace(settings, shape=fit.with_layout(settings.shape, layout))
    shape = settings.shape
    if shape.lanes == 2 and (shape.receivers == 3 or (shape.is_complex and shape.samples % 2)):
        raise SettingsError(
            f"Two lanes cannot carry {shape.receivers} receivers of {shape.samples} samples, as {config} asks. "
            "Check it, or give --layout 4-lane-iq."
        )
    frames, spare_bytes = divmod(path.stat().st_size, 2 * shape.frame_words)
    if not frames or frames > settings.frames > 0:
        raise FormatError(
            f"It holds {frames} whole frames of {2 * shape.frame_words} bytes, but {config} asks for "
            f"{settings.frames or 'at least 1'}. Check that this is the capture's own .cfg."
        )
    try:
        fit.check_periods(words, settings)
        fit.check_spectrum(words, shape)
    except FormatError as doubt:  # A fan or a walker can mislead these checks, so the user has the last word.
        if options.layout is None:
            raise FormatError(f"{doubt} To read it as it is, state its --layout.") from doubt
        notes.append(f"It was read in the stated layout despite this: {doubt}")
    if fit.has_far_ghosts(words, shape):
        notes.append(
            "The far half of the ranges is no weaker than the near half. Unless strong echoes lie there, the .cfg or "
            "the --layout is not this capture's."
        )
    if spare_bytes:
        notes.append(f"The last frame is cut; its {spare_bytes} bytes were left out.")
    if frames < settings.frames:
        notes.append(f"It holds {frames} of the {settings.frames} frames that {config.name} asks for.")
    return _Capture(path.absolute(), config, settings, frames, notes)


def _refuse_other_captures(head: bytes) -> None:
    if head.startswith(_PACKET_HEADER):
        raise FormatError("It still has the card's packet headers. Run TI's packet reorder tool on it first.")
    if len(head) > 1 and np.median(np.abs(np.frombuffer(head, "<i2").astype(np.int32))) > 28000:
        raise FormatError("Its words lie around 0x8000, not around 0. Record with MSBToggle 0 in the card's .json.")
    if _SERIAL_MAGIC in head:
        raise FormatError("It is a capture of the serial port, not raw ADC samples. Record with a DCA1000.")


def _find_config(path: Path) -> Path:
    beside = sorted(entry for entry in path.parent.iterdir() if entry.suffix.lower() == ".cfg")
    found = [entry for entry in beside if entry.stem == path.stem] or beside
    if len(found) != 1:
        seen = f"several lie beside it ({', '.join(entry.name for entry in found)})" if found else "none lies beside it"
        raise SettingsError(f"Raw ADC samples need the radar's .cfg, and {seen}. Name it with --config.")
    return found[0]


def _detect(path: Path, head: bytes) -> Match:
    """Bare samples have no signature. Unlike text or packed data, their words keep well inside the 16 bits."""
    words = np.frombuffer(head[: len(head) // 2 * 2], "<i2")
    signed = head.startswith((b"MATLAB", b"\x93NUMPY", b"RIFF"))
    is_small = len(words) and np.mean(np.abs(words.astype(np.int32)) < 8192) > 0.6
    return Match.POSSIBLE if not signed and (is_small or path.suffix.lower() == ".bin") else Match.NO


READER = Reader((".bin",), _detect, _read, options=("config", "frame_rate_hz", "layout"))
