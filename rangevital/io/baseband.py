"""A continuous-wave stream as a lazy recording, mixed down from its offset tone and decimated where it needs that."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy import ndimage

from rangevital.dsp.arrays import Mask, Samples
from rangevital.dsp.downconversion import FILTER_REACH, find_tone_hz, mix_down
from rangevital.errors import DataError, SettingsError
from rangevital.io.frames import lazy_recording
from rangevital.io.lazy import ReadFrames

Lost = Callable[[int], Mask]  # which whole runs of this many samples hold a lost one

_BASEBAND_RATE_HZ = 100.0
_LEAST_TONE_RATE_HZ, _MOST_KEPT_RATE_HZ = 200.0, 5000.0
_SEARCH_S, _SEARCH_SAMPLES = 10.0, 1 << 22


def search_tone_hz(read: ReadFrames, count: int, sample_rate_hz: float) -> float:
    """Return the offset tone in the first seconds of the first channel, or 0 if there is none."""
    if sample_rate_hz < _LEAST_TONE_RATE_HZ or count < 16:
        return 0.0
    samples = _finite(read(0, min(count, round(_SEARCH_S * sample_rate_hz), _SEARCH_SAMPLES)))[:, 0]
    samples = _finite(samples / np.abs(samples).max()) if samples.any() else samples
    return find_tone_hz(samples, sample_rate_hz=sample_rate_hz)


def decimation(sample_rate_hz: float, tone_hz: float) -> int | None:
    """Return how many samples make one frame, or None if they can stay as they are."""
    if not tone_hz and sample_rate_hz <= _MOST_KEPT_RATE_HZ:
        return None
    # A low tone needs a lower rate, or what lay at 0 Hz would pass the filter.
    return max(1, round(sample_rate_hz / min(_BASEBAND_RATE_HZ, max(abs(tone_hz), 20.0) if tone_hz else np.inf)))


def cw_recording(
    read: ReadFrames,
    shape: tuple[int, int],
    *,
    sample_rate_hz: float,
    tone_hz: float | None,
    device: str,
    attrs: Mapping[str, Any],
    notes: list[str],
    lost: Lost | None = None,
) -> xr.Dataset:
    """Wrap samples (time, channel). A `tone_hz` of None is searched for; real samples need one.

    With a tone, or above 5000 samples a second, they are brought down to about 100 frames a second, on demand.
    """
    count, channels = shape
    found_hz = search_tone_hz(read, count, sample_rate_hz) if tone_hz is None else tone_hz
    if not found_hz and count and not np.iscomplexobj(read(0, 1)):
        raise SettingsError(
            "Its samples are real and show no offset tone, so they hold no I and Q. Name a tone with --tone, or save "
            "both channels of the radar."
        )
    if abs(found_hz) > sample_rate_hz / 2:
        raise SettingsError(
            f"A tone of {found_hz:g} Hz is beyond half of {sample_rate_hz:g} samples a second. Check both."
        )
    factor, read_frames = 1, read
    if mixing := decimation(sample_rate_hz, found_hz):
        factor = mixing
        if count // factor < 2 * FILTER_REACH:
            raise DataError(f"{count} samples at {sample_rate_hz:g} a second are too few. Check the rate.")
        read_frames = mixing_reader(read, count // factor, factor, sample_rate_hz, found_hz)
        origin = f"a tone at {found_hz:.8g} Hz{' (found; --tone overrides it)' * (tone_hz is None)}"
        notes = [
            *notes,
            f"{f'Mixed down from {origin}' if found_hz else 'It has no offset tone, and was filtered'}, and decimated "
            f"from {sample_rate_hz:g} to {sample_rate_hz / factor:g} samples a second.",
        ]
    reach = 1 if read_frames is read else 2 * FILTER_REACH + 1  # The filter spreads a loss.
    return lazy_recording(
        read_frames,
        (count // factor, channels, 1),
        frame_rate_hz=sample_rate_hz / factor,
        device=device,
        valid=~ndimage.maximum_filter1d(lost(factor), reach) if lost and count else None,
        attrs=attrs,
        notes=notes,
        source_frame_bytes=8 * factor * channels,
    )


def mixing_reader(read: ReadFrames, frames: int, factor: int, sample_rate_hz: float, tone_hz: float) -> ReadFrames:
    """Turn a reader of samples (time, channel) into one of frames. Those near a lost sample are NaN."""

    def read_frames(start: int, stop: int) -> Samples:
        first = max(0, min(start - FILTER_REACH, frames - 2 * FILTER_REACH))
        samples = read(first * factor, min(frames, max(stop + FILTER_REACH, 2 * FILTER_REACH)) * factor)
        groups = samples.reshape(-1, factor * samples.shape[1])
        spoilt = ~np.isfinite(groups).all(axis=1) | ~groups.any(axis=1)
        settings: dict[str, Any] = {"sample_rate_hz": sample_rate_hz, "tone_hz": tone_hz, "factor": factor}
        columns = (_finite(samples) if spoilt.any() else samples).T
        mixed = np.transpose([mix_down(column, first=first * factor, **settings) for column in columns])
        mixed[ndimage.maximum_filter1d(spoilt, 2 * FILTER_REACH + 1)] = np.nan
        return mixed[start - first : stop - first]

    return read_frames


def _finite(samples: Samples) -> Samples:
    return np.where(np.isfinite(samples), samples, 0)
