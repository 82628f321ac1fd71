"""Raw FMCW samples in any array or table, with a TI settings file, our TOML, or no settings at all."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import SettingsError
from rangevital.io.containers import Array
from rangevital.io.frames import lazy_recording, survey
from rangevital.io.lazy import ReadFrames
from rangevital.io.reader import ReadOptions
from rangevital.io.text import peek
from rangevital_drivers.fmcw import Chirps, Sweep, chirp_recording
from rangevital_drivers.imec.description import Description, describes_a_cube, is_description, read_description
from rangevital_drivers.ti.low_power import is_low_power_cfg
from rangevital_drivers.ti.settings import Settings
from rangevital_drivers.ti.side_files import read_low_power_settings, read_settings

_FINE_SWEEP = Sweep(60e9, 4e9)  # stands in for an unknown one: its bins are not interpolated
_LEAKAGE_BINS = 2


def read_config(config: Path) -> Description:
    """Return what our TOML, a TI `.cfg` or one of mmWave Studio's files says of the chirps."""
    if is_description(config):
        return read_description(config)
    settings = _ti_settings(config)
    return Description(
        settings.start_hz,
        settings.bandwidth_hz,
        settings.frame_rate_hz,
        range_offset_m=settings.range_bias_m,
        device="TI mmWave",
        samples=settings.shape.samples,
        channels=settings.shape.receivers,
        chirps=settings.shape.loops * settings.shape.chirps,
    )


def _ti_settings(config: Path) -> Settings:
    return read_low_power_settings(config) if is_low_power_cfg(peek(config)) else read_settings(config)


def own_config(path: Path | None) -> Path | None:
    """Return the settings that lie beside a file under its own stem."""
    if path is None:
        return None
    if describes_a_cube(toml := path.with_suffix(".toml")):
        return toml
    return cfg if (cfg := path.with_suffix(".cfg")).is_file() else None


def may_apply(description: Description, arrays: Mapping[str, Array], axes: str | None, *, is_table: bool) -> bool:
    """Tell whether TI's settings can be those of a file. A study's --config also reaches files that need none."""
    if axes:
        return "sample" in axes.lower()
    samples = description.samples or 0
    if is_table:
        return len(arrays) >= samples
    return any(len(array.shape) > 1 and {samples, 2 * samples} & set(array.shape) for array in arrays.values())


def check_chirps(shape: tuple[int, ...], description: Description, config: Path) -> None:
    """Raise SettingsError unless (frame, chirp, channel, sample) fits the settings."""
    _, chirps, channels, samples = shape
    if description.samples not in (None, samples):
        raise SettingsError(f"Its chirps have {samples} samples, not {description.samples}. Check {config}.")
    if is_description(config):
        return
    # The chirps of several transmitters differ in phase, and their mean could cancel the echo.
    transmitters = len(_ti_settings(config).chirp_groups)
    if transmitters > 1 and chirps == description.chirps and channels <= description.channels:
        raise SettingsError(
            f"With {config}, {transmitters} transmitters take turns among its {chirps} chirps, which cannot be "
            "averaged. Save each transmitter's receivers as channels of their own."
        )


def adc_recording(
    read: ReadFrames,
    shape: tuple[int, ...],
    stored: Array,
    description: Description | None,
    options: ReadOptions,
    frame_rate_hz: float,
    notes: list[str],
) -> xr.Dataset:
    """Make range bins of (frame, chirp, channel, sample). Without a `description` their ranges are unknown."""
    if description is not None and options.config is not None:
        return chirp_recording(
            read,
            shape,
            description.sweep(shape[-1]),
            options,
            frame_rate_hz=frame_rate_hz,
            device=description.device,
            limits=_limits(stored, description.adc_bits),
            notes=notes,
            attrs={schema.CONFIG: options.config.name},
        )
    if shape[-1] < 8:
        raise SettingsError(f"Its chirps have {shape[-1]} samples, which is too few. Check the order of its axes.")
    frame_bytes = 8 * math.prod(shape[1:])
    chirps = Chirps.like(survey(read, shape[0], frame_bytes), _FINE_SWEEP, options.swap_iq, notes)
    bins = len(chirps.range_m)
    recording = lazy_recording(
        lambda start, stop: chirps.iq(read(start, stop)),
        (shape[0], shape[2], bins),
        frame_rate_hz=frame_rate_hz,
        device="raw FMCW cube",
        notes=[*notes, "Its samples were turned into range bins. Their ranges are unknown without --config."],
        source_frame_bytes=frame_bytes,
    )
    schema.mark_leakage(recording, np.arange(bins) < _LEAKAGE_BINS)
    return recording


def _limits(cube: Array, bits: int | None) -> tuple[float, float] | None:
    if cube.dtype.kind not in "iu":
        return None
    levels = 2 ** (bits or 8 * cube.dtype.itemsize)
    return (0, levels - 1) if cube.dtype.kind == "u" else (1 - levels // 2, levels // 2 - 1)
