"""The X4's frames, as RF samples or at baseband, and the recording that they make. It knows no files or ports."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

from rangevital import schema
from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.dsp.fft import rfft
from rangevital.io.frames import lazy_recording, survey
from rangevital.io.lazy import ReadFrames

RF_RATE_HZ, DECIMATION = 23.328e9, 8
RF_CELL_M = 3e8 / (2 * RF_RATE_HZ)  # Novelda's figure, with its rounded speed of light
BANDS_HZ = (7.29e9, 8.748e9)
MOST_RF_CELLS = 1536

_LEAKAGE_M = 0.4  # The direct path peaks at 0.21 m on the module's axis, and covers eight cells.
_LEAKAGE_CELLS = 4  # to each side of its peak


def rf_carrier_hz(frames: Real) -> float | None:
    """Return the band whose RF samples the rows (frame, cell) are, or None if their spectrum is not that of RF."""
    rows = frames[np.isfinite(frames).all(axis=1)].astype(float)
    if not len(rows) or rows.shape[1] < 16:
        return None
    power = np.abs(rfft((rows - rows.mean(axis=1, keepdims=True)) * np.hanning(rows.shape[1]))) ** 2
    share = np.median(power / (power.sum(axis=1, keepdims=True) + 1e-300), axis=0)
    frequency_hz = np.fft.rfftfreq(rows.shape[1], 1 / RF_RATE_HZ)
    in_band = share * ((frequency_hz > 5.5e9) & (frequency_hz < 10.3e9))
    if not in_band.sum() > 0.7 * share.sum():
        return None
    # The echo's own peak wanders by 0.2 GHz, so it only chooses between the two bands.
    return min(BANDS_HZ, key=lambda band_hz: abs(band_hz - in_band @ frequency_hz / in_band.sum()))


def down_convert(frames: Real, carrier_hz: float) -> Complex:
    """Mix RF rows (frame, cell) to baseband, low-pass without delay and keep every eighth cell, as the chip does."""
    return frames.astype(np.float32) @ _converter(frames.shape[-1], carrier_hz)


@lru_cache(maxsize=4)
def _converter(cells: int, carrier_hz: float) -> Complex:
    low_pass = 2 * signal.firwin(4 * DECIMATION + 1, 1 / DECIMATION)
    apart = np.arange(cells)[:, np.newaxis] - np.arange(0, cells, DECIMATION) + 2 * DECIMATION
    weights = np.where((apart >= 0) & (apart < len(low_pass)), low_pass[apart % len(low_pass)], 0)
    return (weights * np.exp(-2j * np.pi * carrier_hz / RF_RATE_HZ * np.arange(cells))[:, np.newaxis]).astype("c8")


def x4_recording(
    read: ReadFrames,
    shape: tuple[int, int],
    *,
    rf_hz: float | None,
    frame_rate_hz: float,
    first_m: float | None,
    notes: list[str],
    cell_m: float = DECIMATION * RF_CELL_M,
    valid: Mask | None = None,
    attrs: Mapping[str, Any] | None = None,
) -> xr.Dataset:
    """Make a recording from complex rows (frame, cell), or from real ones of the band `rf_hz`."""
    frames, cells = shape[0], -(-shape[1] // DECIMATION) if rf_hz else shape[1]
    attrs = dict(attrs or {})
    if rf_hz:
        attrs |= {schema.CARRIER: rf_hz, schema.PHASE_SIGN: "known"}
        notes = [
            *notes,
            f"Its spectrum shows an X4's RF samples in the {rf_hz / 1e9:g} GHz band; they were mixed down.",
        ]
    if first_m is None:
        notes = [*notes, "The range of its first cell is not stored, so the ranges are unknown."]

    def read_baseband(start: int, stop: int) -> Complex:
        return down_convert(read(start, stop), rf_hz) if rf_hz else read(start, stop)

    recording = lazy_recording(
        read_baseband,
        (frames, 1, cells),
        frame_rate_hz=frame_rate_hz,
        device="Novelda XeThru X4",
        range_m=None if first_m is None else first_m + cell_m * np.arange(cells),
        valid=valid,
        attrs=attrs,
        notes=notes,
        source_frame_bytes=8 * shape[1],
    )
    if first_m is None:
        schema.mark_leakage(recording, _direct_path(survey(read_baseband, frames, 8 * shape[1], valid)[3:]))
    else:
        schema.mark_leakage(recording, recording[schema.RANGE].values < _LEAKAGE_M)
    return recording


def _direct_path(iq: Complex) -> Mask:
    """Without ranges, it is the strongest echo of all, if that is steady and among the first cells."""
    cells = np.arange(iq.shape[1])
    if len(iq) < 4:
        return cells < 0
    size = np.median(np.abs(iq), axis=0)
    peak = int(np.argmax(size))
    is_steady = np.median(np.abs(iq[:, peak] - iq[len(iq) // 2, peak])) < 0.15 * size[peak]
    is_direct = peak < 4 * _LEAKAGE_CELLS and is_steady and size[peak] > 5 * np.median(size)
    return (cells <= peak + _LEAKAGE_CELLS) & is_direct
