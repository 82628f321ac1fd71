"""The xWRL6432's own `.cfg`, and the ADC samples that its demo sends as TLV 316. It knows no files or ports."""

import re

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rangevital import schema
from rangevital.dsp.arrays import Complex, Mask
from rangevital.errors import FormatError, SettingsError
from rangevital.io.frames import clipping_notes
from rangevital.io.lazy import ReadFrames
from rangevital.io.stream import Bytes
from rangevital_drivers.fmcw import Chirps, Sweep
from rangevital_drivers.ti.settings import Commands, Settings, read_commands, settings_from

# The commands that shape the samples, and how many arguments each may have.
_ARGUMENTS: dict[str, tuple[int, ...]] = {
    "channelCfg": (3,),
    "chirpComnCfg": (7,),
    "chirpTimingCfg": (5,),
    "frameCfg": (6,),
}
_ADC_CLOCK_KHZ = 100e3  # The first argument of chirpComnCfg divides it.
_DIVIDERS = range(8, 101)
_SELECTS_16_BITS = 5  # as the second argument of chirpComnCfg; the others select 12 of them


def is_low_power_cfg(text: str) -> bool:
    """Tell whether a `.cfg` is written for an xWRL6432 or its kin."""
    return bool(re.search(r"^\s*chirpComnCfg\b", text, re.IGNORECASE | re.MULTILINE))


def parse_low_power_cfg(text: str) -> Settings:
    """Return the settings of what the serial port carries: one real chirp for each transmitter."""
    commands = read_commands(text, _ARGUMENTS)
    for name in _ARGUMENTS:
        if name not in commands:
            raise SettingsError(f"it has no {name} line. Give the whole .cfg that the board was started with.")
    receiver_mask, transmitter_mask, _ = commands["channelCfg"][-1]
    divider, bits_code, _, samples, _, ramp_us, _ = commands["chirpComnCfg"][-1]
    idle_us, skipped_samples, _, slope_mhz_us, start_ghz = commands["chirpTimingCfg"][-1]
    *_, period_ms, frames = commands["frameCfg"][-1]
    if transmitter_mask not in (1, 2, 3) or receiver_mask not in range(1, 8):
        raise SettingsError(
            f"channelCfg has the masks {receiver_mask:g} and {transmitter_mask:g}, but an xWRL6432 has three receivers "
            "and two transmitters. Give channelCfg 7 3 0."
        )
    if divider not in _DIVIDERS or slope_mhz_us <= 0:
        raise SettingsError(
            f"chirpComnCfg divides the clock by {divider:g}, and chirpTimingCfg has a slope of {slope_mhz_us:g} "
            "MHz/us. Give a divider from 8 to 100, and a rising chirp."
        )
    rate_ksps = _ADC_CLOCK_KHZ / divider
    adc_start_us = 1e3 * skipped_samples / rate_ksps
    masks = [mask for mask in (1, 2) if int(transmitter_mask) & mask]
    # The same chirps, in the commands of the older parts.
    translated: Commands = {
        "channelCfg": [[receiver_mask]],
        "adcCfg": [[2 if bits_code == _SELECTS_16_BITS else 0, 0]],
        "profileCfg": [[0, start_ghz, idle_us, adc_start_us, ramp_us, 0, 0, slope_mhz_us, 0, samples, rate_ksps]],
        "chirpCfg": [[index, index, 0, 0, 0, 0, 0, mask] for index, mask in enumerate(masks)],
        "frameCfg": [[0, len(masks) - 1, 1, frames, period_ms]],
        "compRangeBiasAndRxChanPhase": commands.get("compRangeBiasAndRxChanPhase", [[0]]),
    }
    return settings_from(translated)


class AdcDecoder:
    """Turns payloads of TLV 316 into range bins. The channels are the receivers of each chirp in turn."""

    def __init__(self, payload_bytes: int, settings: Settings, config: str) -> None:
        shape = settings.shape
        if payload_bytes != 2 * shape.frame_words:
            raise FormatError(
                f"Its frames have {payload_bytes // 2} samples, but {config} gives {shape.chirps} chirps of "
                f"{shape.samples} on {shape.receivers} receivers. Give this capture's own .cfg with --config."
            )
        sweep = Sweep(settings.start_hz, settings.bandwidth_hz, range_offset_m=settings.range_bias_m)
        self._chirps = Chirps(sweep, (1, shape.chirps * shape.receivers, shape.samples), swapped=False)
        self._config = config
        self.full_scale = 2 ** (shape.bits - 1) - 1

    def samples(self, payloads: Bytes) -> NDArray[np.float32]:
        """Turn payloads (frame, byte) into ADC counts (frame, 1, channel, sample)."""
        return payloads.view("<i2").astype(np.float32).reshape(len(payloads), *self._chirps.shape)

    def range_cells(self, samples: NDArray[np.float32]) -> Complex:
        """Return (frame, channel, range)."""
        return self._chirps.iq(samples)

    def recording(
        self,
        read_samples: ReadFrames,
        valid: Mask,
        seen: NDArray[np.float32],
        antennas: str | None,
        *,
        frame_rate_hz: float,
        notes: list[str],
    ) -> xr.Dataset:
        """Make a recording of the `samples` that are read, and of which some are `seen`."""
        if antennas not in (None, "none"):
            raise SettingsError(
                f"--antennas {antennas} is no layout of an xWRL6432. Leave it out, or give each channel's place."
            )
        return self._chirps.recording(
            read_samples,
            len(valid),
            {schema.CONFIG: self._config},
            frame_rate_hz=frame_rate_hz,
            device="TI xWRL6432",
            valid=valid,
            notes=notes + clipping_notes(seen, -self.full_scale, self.full_scale),
        )
