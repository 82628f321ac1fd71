"""What all FMCW drivers share: from chirps to range bins."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import signal

from rangevital import schema
from rangevital.dsp.arrays import LIGHT_M_S, Complex, Mask, Real, Samples
from rangevital.dsp.fft import fft, rfft
from rangevital.dsp.jit import summing_kernel
from rangevital.errors import FormatError, SettingsError
from rangevital.io.frames import clipping_notes, lazy_recording, survey
from rangevital.io.lazy import ReadFrames
from rangevital.io.reader import ReadOptions
from rangevital_drivers import chirp_average

LEAKAGE_M = 0.1
_WIDEST_CELL_M = 0.2  # Coarser cells are interpolated, up to four times, so that a person lies near the middle of one.
_MIRRORED = 4.0  # times more power at negative frequencies


@dataclass(frozen=True)
class Sweep:
    """The part of a chirp that is sampled."""

    start_hz: float
    bandwidth_hz: float
    chirp_period_s: float | None = None  # within a frame
    range_offset_m: float = 0.0  # what the radar reads for a target at its antennas
    max_range_m: float = np.inf

    def __post_init__(self) -> None:
        if not (1e8 <= self.start_hz <= 5e11 and 1e6 <= self.bandwidth_hz <= self.start_hz):
            raise SettingsError(
                f"A sweep of {self.bandwidth_hz:g} Hz from {self.start_hz:g} Hz is no radar's. Check the units."
            )

    @property
    def carrier_hz(self) -> float:
        """The middle of the sweep, which is what turns a range bin's phase."""
        return self.start_hz + self.bandwidth_hz / 2


@lru_cache(maxsize=4)
def hann_weights(count: int) -> Real:
    """Return a Hann window whose sum is 1."""
    return (signal.windows.hann(count, sym=False) * 2 / count).astype(np.float32)


def range_fft(samples: Samples, padding: int = 1, cells: int | None = None) -> Complex:
    """Return the range bins of chirps along the last axis, under a Hann window, in the samples' unit.

    The beat signal's phase rises with range. It is conjugated, so that moving away lowers the phase, and referred to
    the middle of the sweep, so that the cells of one echo are in phase. Asking for only the first `cells` saves time.
    """
    count = samples.shape[-1]
    bins = count * padding
    cells = bins if cells is None else min(cells, bins)
    needs_one_side = np.isrealobj(samples) and cells <= bins // 2
    transform: Callable[[Any, int], Complex] = rfft if needs_one_side else fft
    spectra = transform(samples * hann_weights(count), bins)
    profiles = spectra[..., :cells].conj()
    profiles *= np.exp(-1j * np.pi * np.arange(cells) / padding).astype(np.complex64)
    return profiles


def velocity_m_s(profiles: Complex, span_m_s: float) -> Real:
    """Return the velocity toward the radar, (frame, range), from the mean turn in (frame, chirp, channel, range).

    `span_m_s` turns the phase once between chirps.
    """
    return np.angle(_turns(profiles)) / (2 * np.pi) * span_m_s


@summing_kernel
def _turns(profiles: Complex) -> Complex:
    frames, chirps, channels, cells = profiles.shape
    total = np.zeros((frames, cells), profiles.dtype)
    for frame, chirp, channel in np.ndindex(frames, chirps - 1, channels):
        earlier, later = profiles[frame, chirp, channel], profiles[frame, chirp + 1, channel]
        for cell in range(cells):
            total[frame, cell] += later[cell] * earlier[cell].conjugate()
    return total


def check_frame_length(frames: NDArray[Any], *, longer: bool = True) -> None:
    """Raise FormatError if bare numbers (frame, value) show frames of another length, which would scale every rate.

    A room is most like itself one frame later. So halves that follow each other like frames object, and with `longer`
    so do frames that are most alike several places apart, although a steady mover can make them so.
    """
    rows = frames[:256, :].astype(np.complex64)

    def change(later: Complex, earlier: Complex) -> float:
        return float(np.median(np.mean(np.abs(later[:, :4096] - earlier[:, :4096]) ** 2, axis=1)))

    changes = [change(rows[lag:], rows[:-lag]) for lag in range(1, min(17, len(rows) // 2))]
    factor = next((f"{lag} times" for lag, each in enumerate(changes, 1) if longer and each < 0.25 * changes[0]), None)
    if len(rows) >= 16 and not rows.shape[1] % 2:
        first, second = np.split(rows, 2, axis=1)
        within, across = change(second, first), change(first[1:], second[:-1])
        factor = factor or ("half" if 0.5 * across < within < min(2 * across, 0.5 * changes[0]) else None)
    if factor:
        raise FormatError(
            f"Its numbers show frames {factor} as long as its settings say. Check the channels, chirps and samples in "
            "its .cfg or description."
        )


@dataclass(frozen=True)
class Chirps:
    """Turns real or complex up-chirps (frame, chirp, channel, sample) into range bins."""

    sweep: Sweep
    shape: tuple[int, ...]  # of one frame
    swapped: bool

    @classmethod
    def like(cls, seen: Samples, sweep: Sweep, swap_iq: bool | None, notes: list[str]) -> "Chirps":
        """Decide from some frames whether I and Q are exchanged."""
        return cls(sweep, seen.shape[1:], np.iscomplexobj(seen) and _swap(seen, swap_iq, notes))

    @cached_property
    def _padding(self) -> int:
        return int(np.clip(2 ** np.ceil(np.log2(LIGHT_M_S / (2 * self.sweep.bandwidth_hz) / _WIDEST_CELL_M)), 1, 4))

    @cached_property
    def range_m(self) -> Real:
        """The cells that are kept."""
        cell_m = LIGHT_M_S / (2 * self.sweep.bandwidth_hz) / self._padding
        range_m = cell_m * np.arange(self.shape[-1] * self._padding // 2) - self.sweep.range_offset_m
        return range_m[: max(1, np.sum(range_m <= self.sweep.max_range_m))]

    def iq(self, beat: Samples) -> Complex:
        """Return (frame, channel, range)."""
        chirps = self.shape[0]
        period_s = self.sweep.chirp_period_s
        if not period_s or not chirp_average.is_long_frame(chirps, period_s, self.sweep.carrier_hz):
            return self._profiles(beat.mean(axis=1))
        return chirp_average.frames_at_middle(self._profiles(beat), period_s, self.sweep.carrier_hz)

    @property
    def has_velocity(self) -> bool:
        """Whether a frame has several chirps, at known times."""
        return self.shape[0] > 1 and bool(self.sweep.chirp_period_s)

    def velocity(self, beat: Samples) -> Real:
        """Return (frame, range), if `has_velocity`."""
        span_m_s = LIGHT_M_S / self.sweep.carrier_hz / (2 * (self.sweep.chirp_period_s or np.nan))
        return velocity_m_s(self._profiles(beat), span_m_s)

    def _profiles(self, beat: Samples) -> Complex:
        beat = 1j * beat.conj() if self.swapped else beat
        return range_fft(beat - beat.mean(axis=-1, keepdims=True), self._padding, len(self.range_m))

    def recording(
        self, read: ReadFrames, frames: int, attrs: Mapping[str, Any] | None = None, **known: Any
    ) -> xr.Dataset:
        """Make a recording from the chirps that `read` gives. The `known` keywords are those of `lazy_recording`."""
        radio = {schema.CARRIER: self.sweep.carrier_hz, schema.BANDWIDTH: self.sweep.bandwidth_hz}
        recording = lazy_recording(
            lambda start, stop: self.iq(read(start, stop)),
            (frames, self.shape[1], len(self.range_m)),
            range_m=self.range_m,
            attrs={**radio, schema.PHASE_SIGN: "known", **(attrs or {})},
            source_frame_bytes=8 * math.prod(self.shape) * self._padding,
            velocity=(lambda start, stop: self.velocity(read(start, stop))) if self.has_velocity else None,
            **known,
        )
        schema.mark_leakage(recording, self.range_m < LEAKAGE_M)
        return recording


def chirp_recording(
    read_chirps: ReadFrames,
    shape: tuple[int, ...],
    sweep: Sweep,
    options: ReadOptions,
    *,
    frame_rate_hz: float,
    device: str,
    limits: tuple[float, float] | None,
    notes: list[str],
    valid: Mask | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Make a recording from a file's up-chirps (frame, chirp, channel, sample), read within `limits`."""
    if shape[-1] < 8 or 0 in shape:
        raise SettingsError(
            f"It holds {shape[0]} whole frames, with chirps of {shape[-1]} samples. Check its settings."
        )
    seen = survey(read_chirps, shape[0], 8 * math.prod(shape[1:]), valid)
    notes = notes + (clipping_notes(seen, *limits) if limits else [])
    chirps = Chirps.like(seen, sweep, options.swap_iq, notes)
    return chirps.recording(
        read_chirps, shape[0], attrs, frame_rate_hz=frame_rate_hz, device=device, valid=valid, notes=notes
    )


def _swap(chirps: Samples, wanted: bool | None, notes: list[str]) -> bool:
    """Decide whether I and Q are exchanged. Targets lie at positive frequencies; exchanged, they are mirrored."""
    beat = chirps[np.isfinite(chirps).all(axis=(1, 2, 3))].mean(axis=1)
    power = np.abs(range_fft(beat - beat.mean(axis=-1, keepdims=True))).astype(float) ** 2
    half = beat.shape[-1] // 2
    spectra = [power.sum(axis=(0, 1))]
    if len(beat) >= 8:  # The ramp's own leak lies on both sides and can drown the room, but it does not move.
        spectra.insert(0, range_fft(beat - beat.mean(axis=-1, keepdims=True)).var(axis=0).sum(axis=0))
    ratios = [spectrum[half + 1 :].sum() / (spectrum[1:half].sum() + 1e-30) for spectrum in spectra]
    mirrored = next((ratio > 1 for ratio in ratios if not 1 / _MIRRORED < ratio < _MIRRORED), False)
    if wanted:
        notes.append("I and Q were swapped on request.")
    elif mirrored and wanted is None:
        notes.append("The spectrum is mirrored, as by swapped I and Q, so they were swapped back (see --no-swap-iq).")
    elif mirrored:
        notes.append("The spectrum is mirrored, as by swapped I and Q, but they were left as they are on request.")
    return bool(mirrored if wanted is None else wanted)
