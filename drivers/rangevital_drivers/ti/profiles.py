"""The range profiles that a TI firmware sends on its data port, as a recording. It knows no files or ports."""

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex, Mask
from rangevital.errors import FormatError
from rangevital.io.frames import clipping_notes, lazy_recording
from rangevital.io.lazy import ReadFrames
from rangevital_drivers.fmcw import LEAKAGE_M
from rangevital_drivers.ti.antennas import antenna_places
from rangevital_drivers.ti.settings import Settings
from rangevital_drivers.ti.tlv import Frame

FROZEN_CAUSE = (
    "The demo refreshes its map only in a frame in which CFAR detects something, so the CFAR threshold is too high. "
    "Set 5 dB in both cfarCfg lines, and let the range of cfarFovCfg start at 0."
)


def profile_cells(frame: Frame, payload_bytes: int, settings: Settings | None, config: str) -> int:
    """Return the range bins in a payload, once it is clear that it fits the settings from the file `config`."""
    if frame.kind == "lab":
        if settings and (last := frame.first_cell + payload_bytes // 4) > settings.chip_cells:
            raise FormatError(f"Its range bins reach {last}, beyond {config}'s FFT. Give its own .cfg with --config.")
        return payload_bytes // 4
    assert settings is not None
    channels, spare = divmod(payload_bytes, 4 * settings.chip_cells)
    if spare or not channels or channels % settings.shape.receivers:
        raise FormatError(
            f"Its maps have {payload_bytes // 4} values, which are not {settings.chip_cells} ranges for each of "
            f"{config}'s {settings.shape.receivers} receivers. Give this capture's own .cfg with --config."
        )
    return settings.chip_cells


def profile_recording(
    read: ReadFrames,
    valid: Mask,
    seen: Complex,
    frame: Frame,
    settings: Settings | None,
    config: str,
    antennas: str | None,
    *,
    frame_rate_hz: float,
    notes: list[str],
) -> xr.Dataset:
    """Make a recording of frames that are like `frame`, and of which some are `seen`."""
    if seen.any() and np.array_equal(np.abs(seen.real), np.abs(seen.imag)):
        raise FormatError(
            "The lab's clutter flag put magnitudes in place of I and Q. Record with guiMonitor 0 0 0 0 1."
        )
    notes = notes + clipping_notes(seen, -32767, 32767)
    attrs: dict[str, object] = {schema.PHASE_SIGN: "known"}
    range_m = places = None
    if settings:
        range_m = settings.chip_cell_m * (frame.first_cell + np.arange(seen.shape[2])) - settings.range_bias_m
        attrs |= {schema.CARRIER: settings.carrier_hz, schema.BANDWIDTH: settings.bandwidth_hz, schema.CONFIG: config}
        if settings.removes_clutter:
            notes.append("clutterRemoval is on, which on an xWR64xx takes the chest out of the map.")
        if frame.kind != "lab":
            places = antenna_places(settings, antennas, notes, map_type=frame.types[-1], channels=seen.shape[1])
    recording = lazy_recording(
        read,
        (len(valid), *seen.shape[1:]),
        frame_rate_hz=frame_rate_hz,
        device="TI mmWave, vital-signs lab" if frame.kind == "lab" else "TI mmWave, out-of-box demo",
        range_m=range_m,
        valid=valid,
        attrs=attrs,
        notes=notes,
    )
    schema.mark_leakage(recording, recording[schema.RANGE].values < LEAKAGE_M)
    if places:
        schema.place_antennas(recording, *places)
    return recording
