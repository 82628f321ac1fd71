"""Raw ADC captures of the DCA1000 card, with the settings that the radar was started with."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex, Index, Mask, Real
from rangevital.dsp.fft import fft
from rangevital.errors import FormatError, SettingsError, unknown_name
from rangevital.io.frames import clipping_notes, survey
from rangevital.io.lazy import lazy_frames
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital.io.text import head_text
from rangevital_drivers import fmcw
from rangevital_drivers.ti import decoder, fit, framing, packets, partial_frames, side_files
from rangevital_drivers.ti.antennas import antenna_places
from rangevital_drivers.ti.settings import Settings, Shape

_CHECKED_FRAMES, _CHECKED_WORDS = 16, (1 << 21, 1 << 23)  # at least and at most
_CHIRP_HEADER = bytes.fromhex("dc0ada0cdc0ada0c")


class _Block(NamedTuple):
    """Some frames in a row."""

    span: tuple[int, int]
    words: decoder.Words  # (frame, word)
    valid: Mask
    partial: dict[int, Mask]  # the whole chirps (loop, chirp) of each row that lost packets but can be used


@dataclass
class _Capture:
    """A capture whose settings have been checked against it. Each method reads the frames from `start` to `stop`."""

    stream: Stream
    config: Path
    settings: Settings
    has_gap: Mask  # of each frame, by the packets' byte counts or the card's log
    gaps: Index  # rows of start and stop in bytes, by rising start
    notes: list[str]
    _last: _Block | None = None  # The samples and their validity are asked for in turn.

    @property
    def frames(self) -> int:
        return len(self.has_gap)

    def words(self, start: int, stop: int) -> decoder.Words:
        size = self.settings.shape.frame_words
        return _signed(self.stream.items("<i2", start * size, stop * size)).reshape(-1, size)

    def iq(self, start: int, stop: int) -> Complex:
        block = self._block(start, stop)
        iq = decoder.frame_profiles(block.words, self.settings)
        for row, whole in block.partial.items():
            iq[row] = partial_frames.salvage(block.words[row], whole, self.settings).iq
        return iq

    def loops(self, start: int, stop: int) -> Complex:
        return decoder.range_profiles(self._block(start, stop).words, self.settings, average_loops=False)

    def velocity(self, start: int, stop: int) -> Real:
        block = self._block(start, stop)
        velocity_m_s = fmcw.velocity_m_s(self.loops(start, stop), decoder.velocity_span_m_s(self.settings))
        for row, whole in block.partial.items():
            velocity_m_s[row] = partial_frames.salvage(block.words[row], whole, self.settings).velocity_m_s
        return velocity_m_s

    def valid(self, start: int, stop: int) -> Mask:
        return self._block(start, stop).valid

    def chirps_outside_gaps(self, frames: Index) -> Iterator[Mask]:
        """Yield for each of the rising `frames` which of its chirps (loop, chirp) no known gap touches."""
        shape = self.settings.shape
        frame_bytes = 2 * shape.frame_words
        for first_byte in frames * frame_bytes:
            first_gap = np.searchsorted(self._gaps_reach, first_byte, "right")
            stop_gap = np.searchsorted(self.gaps[:, 0], first_byte + frame_bytes)
            yield partial_frames.chirps_outside(self.gaps[first_gap:stop_gap] - first_byte, shape)

    @cached_property
    def _gaps_reach(self) -> Index:
        """The farthest stop so far, which rises even where gaps overlap."""
        return np.maximum.accumulate(self.gaps[:, 1])

    def _block(self, start: int, stop: int) -> _Block:
        if (last := self._last) and last.span == (start, stop):
            return last
        words = self.words(start, stop)
        valid = decoder.is_whole(words) & ~self.has_gap[start:stop]
        damaged = np.flatnonzero(~valid)
        partial = {}
        for row, outside_gaps in zip(damaged.tolist(), self.chirps_outside_gaps(start + damaged), strict=True):
            whole = outside_gaps & partial_frames.chirps_without_zero_fill(words[row], self.settings.shape)
            if partial_frames.can_salvage(whole, self.settings):
                partial[row] = whole
                valid[row] = True
        self._last = block = _Block((start, stop), words, valid, partial)
        return block


def frame_range_doppler(
    path: str | Path, frame: int, *, config: str | Path | None = None, layout: str | None = None
) -> xr.DataArray:
    """Return one frame's power over velocity (toward the radar) and range, summed over channels."""
    capture = _open(Path(path), ReadOptions(Path(config) if config else None, layout=layout))
    if not 0 <= frame < capture.frames:
        raise SettingsError(f"{path} has no frame {frame}. Choose one from 0 to {capture.frames - 1}.")
    power = (np.abs(fft(capture.loops(frame, frame + 1)[0].T)) ** 2).sum(axis=1).T
    velocity_m_s = np.fft.fftfreq(len(power)) * decoder.velocity_span_m_s(capture.settings)
    return xr.DataArray(power, [(schema.VELOCITY, velocity_m_s), (schema.RANGE, capture.settings.range_m)]).sortby(
        schema.VELOCITY
    )


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    capture = _open(path, options)
    settings, frames, notes = capture.settings, capture.frames, capture.notes
    channels, frame_bytes = len(settings.chirp_groups) * settings.shape.receivers, 2 * settings.shape.frame_words
    iq_bytes = frame_bytes
    if decoder.has_long_frames(settings):
        iq_bytes *= 4  # Every loop is transformed, as for the velocity.
    variables = {
        schema.IQ: lazy_frames(capture.iq, (frames, channels, settings.cells), "c8", source_frame_bytes=iq_bytes),
        schema.VALID: lazy_frames(capture.valid, (frames,), bool, source_frame_bytes=frame_bytes),
    }
    if settings.shape.loops > 1:
        shape = frames, settings.cells
        variables[schema.VELOCITY] = lazy_frames(capture.velocity, shape, "f4", source_frame_bytes=4 * frame_bytes)
    full_scale = 2 ** (settings.shape.bits - 1) - 1
    seen = survey(capture.words, frames, frame_bytes)
    notes += _loss_notes(capture, seen)
    spare_bits = 16 - settings.shape.bits
    notes += clipping_notes((seen << spare_bits) >> spare_bits, -full_scale, full_scale)
    frame_rate_hz = options.rate_hz(settings.frame_rate_hz, notes)
    return raw_recording(variables, settings, capture.config.name, options.antennas, frame_rate_hz, notes)


def _loss_notes(capture: _Capture, seen: decoder.Words) -> list[str]:
    """Count the partial and the lost frames. Zeros that no log lists are only counted among the frames `seen`."""
    settings = capture.settings
    among = f"{capture.frames} frames"
    damaged = capture.chirps_outside_gaps(np.flatnonzero(capture.has_gap))
    if not capture.has_gap.any():
        damaged = (
            partial_frames.chirps_without_zero_fill(words, settings.shape) for words in seen[~decoder.is_whole(seen)]
        )
        if len(seen) < capture.frames:
            among = f"the {len(seen)} frames looked at"
    is_partial = [partial_frames.can_salvage(whole, settings) for whole in damaged]
    notes = []
    if partial := is_partial.count(True):
        notes.append(f"{partial} of {among} are partial: they lost packets, and their whole chirps are used.")
    if lost := is_partial.count(False):
        notes.append(f"{lost} of {among} lost bytes, and cannot be used. The others keep their times.")
    return notes


def raw_recording(
    variables: dict[str, Any], settings: Settings, config: str, antennas: str | None, rate_hz: float, notes: list[str]
) -> xr.Dataset:
    """Label the variables of a capture."""
    attrs = {
        schema.DEVICE: "TI mmWave with DCA1000",
        schema.CARRIER: settings.carrier_hz,
        schema.BANDWIDTH: settings.bandwidth_hz,
        schema.PHASE_SIGN: "known",
        schema.CONFIG: config,
    }
    places = antenna_places(settings, antennas, notes)
    recording = schema.assemble_recording(
        variables, frame_rate_hz=rate_hz, range_m=settings.range_m, attrs=attrs, notes=notes
    )
    schema.mark_leakage(recording, settings.range_m < fmcw.LEAKAGE_M)
    if places:
        schema.place_antennas(recording, *places)
    return recording


def _signed(words: decoder.Words) -> decoder.Words:
    """Undo the card's MSBToggle, which moves the words from around 0 to around 0x8000. A lost packet stays zeros."""
    some = words[:: max(1, len(words) // 1024) | 1].astype(np.int32)
    if np.median(np.abs(some[some != 0]) if some.any() else 0) < 28_000:
        return words
    return np.where(words, words ^ np.int16(-32768), words)


def _start(stream: Stream, shape: Shape) -> decoder.Words:
    return _signed(stream.items("<i2", 0, int(np.clip(_CHECKED_FRAMES * shape.frame_words, *_CHECKED_WORDS))))


def _open(path: Path, options: ReadOptions) -> _Capture:
    notes: list[str] = []
    stream, sent_before, bytes_per_s = packets.open_stream(path, notes)
    need = "Raw ADC samples need the radar's .cfg, or mmWave Studio's log, XML or JSON"
    config = side_files.find_settings(path, options.config, notes, need)
    settings, hints = side_files.read_settings(config), side_files.card_hints(path)
    if settings.has_chirp_headers or _CHIRP_HEADER in stream.read(0, 4096).tobytes():
        raise SettingsError(
            f"With {config}, lvdsStreamCfg puts a header before each chirp. Record with -1 0 1 0 there."
        )
    if settings.is_interleaved and hints.lanes != 4 and not options.layout:
        raise SettingsError(
            f"With {config}, adcbufCfg interleaves the receivers. Record with -1 0 1 1 1 there, or give --layout."
        )
    shape = replace(settings.shape, lanes=hints.lanes or settings.shape.lanes, reordered=hints.reordered)
    if sent_before and (skip := -sent_before % (2 * shape.frame_words)):
        stream = stream.rearranged([0, skip, stream.size])
        notes.append(f"It starts in the middle of a frame; its first {skip} bytes were left out.")
    shape = _layout(stream, shape, options, config, notes, may_be_shifted=sent_before is None)
    if sent_before is None and stream.size % (2 * shape.frame_words):
        stream = framing.realign(stream, shape, notes)
    settings = replace(settings, shape=shape)
    frames, spare_bytes = divmod(stream.size, 2 * shape.frame_words)
    if not frames or frames > settings.frames > 0:
        raise FormatError(
            f"It holds {frames} whole frames of {2 * shape.frame_words} bytes, but {config} asks for "
            f"{settings.frames or 'at least 1'}. Either it was cut short, or this .cfg or log is another's."
        )
    _check_samples(_start(stream, shape), settings, options, notes)
    timed_hz = (bytes_per_s or 0) / (2 * shape.frame_words)
    if timed_hz and options.frame_rate_hz is None and not np.isclose(timed_hz, settings.frame_rate_hz, rtol=0.1):
        raise FormatError(
            f"Its packets' times show {timed_hz:.3g} frames a second, but {config} says {settings.frame_rate_hz:.3g}. "
            "Give the capture's own .cfg, or the true rate with --frame-rate."
        )
    logged_losses = hints.losses if sent_before is None else ()
    has_gap = stream.lost(2 * shape.frame_words, logged_losses)
    gaps = np.asfortranarray(np.unique(stream.gaps(logged_losses), axis=0))  # sorted; its columns are searched
    if spare_bytes:
        notes.append(f"The last frame is cut; its {spare_bytes} bytes were left out.")
    if frames < settings.frames:
        notes.append(f"It holds {frames} of the {settings.frames} frames that {config.name} asks for.")
    return _Capture(stream, config, settings, has_gap, gaps, notes)


def _layout(
    stream: Stream, shape: Shape, options: ReadOptions, config: Path, notes: list[str], *, may_be_shifted: bool
) -> Shape:
    """Return the shape in the layout that the user states, or that the samples plainly have."""
    if options.layout is not None:
        if options.layout not in fit.LAYOUTS:
            raise unknown_name("layout", options.layout, fit.LAYOUTS)
        shape = fit.with_layout(shape, options.layout)
        notes.append(f"The layout {options.layout} was given.")
    if options.swap_iq:
        shape = replace(shape, q_first=not shape.q_first)
        notes.append("I and Q were swapped on request.")
    # A start in the middle of a group of words looks like another layout, and is left to `framing`.
    in_step = not may_be_shifted or stream.size % (4 * shape.lanes) == 0 or not framing.starts_late(stream, shape)
    if options.layout is None and in_step:
        clearer = fit.clearer_layout(_start(stream, shape), shape)
        if clearer and options.swap_iq is None:
            found = fit.with_layout(shape, clearer)
            cause = (
                "a mirrored spectrum, as of swapped I and Q"
                if found == replace(shape, q_first=not shape.q_first)
                else "ghosts"
            )
            notes.append(
                f"The samples are in the layout {clearer}, not the one that {config.name} implies, which gives {cause} "
                "(see --layout)."
            )
            shape = found
        elif clearer:
            notes.append(f"The samples look like the layout {clearer}, but I and Q were taken as requested.")
    is_paired = shape.lanes == 2 and (shape.is_complex or shape.reordered)
    if (
        (shape.lanes == 2 and shape.receivers == 3)
        or (is_paired and shape.samples % 2)
        or (shape.reordered and not shape.is_complex and shape.samples % 4)
    ):
        raise SettingsError(
            f"{shape.lanes} lanes cannot carry {shape.receivers} receivers of {shape.samples} samples, as {config} "
            "asks. Check it, or give --layout 4-lane-iq."
        )
    return shape


def _check_samples(words: decoder.Words, settings: Settings, options: ReadOptions, notes: list[str]) -> None:
    try:
        fit.check_periods(words, settings)
        fit.check_spectrum(words, settings.shape)
        if settings.shape.loops == 1:  # Else the halves of a frame are alike anyway.
            size = settings.shape.frame_words
            fmcw.check_frame_length(words[: len(words) // size * size].reshape(-1, size), longer=False)
    except FormatError as doubt:  # A fan or a walker can mislead these checks, so the user has the last word.
        if options.layout is None:
            raise FormatError(f"{doubt} To read it as it is, state its --layout.") from doubt
        notes.append(f"It was read in the stated layout despite this: {doubt}")
    if fit.has_far_ghosts(words, settings.shape):
        notes.append(
            "The far half of the ranges is no weaker than the near half. Unless strong echoes lie there, the .cfg or "
            "the --layout is not this capture's."
        )


def _detect(path: Path, head: bytes) -> Match:
    """Bare samples have no signature. Unlike text or packed data, their words keep well inside the 16 bits."""
    if packets.is_pcap(head) or packets.has_packet_headers(head):
        return Match.CERTAIN
    words = _signed(np.frombuffer(head[: len(head) // 2 * 2], "<i2"))
    is_small = len(words) and np.mean(np.abs(words.astype(np.int32)) < 8192) > 0.6 and not head_text(head)
    return Match.POSSIBLE if is_small or (path.suffix.lower() == ".bin" and not head_text(head)) else Match.NO


READER = Reader(
    (".bin", ".pcap", ".pcapng"),
    _detect,
    _read,
    options=("config", "frame_rate_hz", "layout", "swap_iq", "antennas"),
    explain=side_files.explain,
    takes_config=side_files.is_settings,
    is_later_part=packets.is_later_part,
)
