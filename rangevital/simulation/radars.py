"""The simulated radars, and what each makes of a set of echoes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import LIGHT_M_S, Complex, Mask, Real

_PULSE_REACH = 4.0  # resolution cells, beyond which an echo is 97 dB down


@dataclass(frozen=True)
class Radar:
    """A radar's settings. Continuous wave has no bandwidth and no cells."""

    carrier_hz: float
    bandwidth_hz: float | None
    frame_rate_hz: float
    cell_m: float | None
    snr_db: float  # of the chest's echo, in one frame and channel
    channels: int = 1  # in a row, half a wavelength apart, each to the left of the one before, as on an IWR6843ISK
    span_m: tuple[float, float] = (0, 4)  # the first cell, and where the cells end

    @property
    def range_m(self) -> Real | None:
        """The cells."""
        return None if self.cell_m is None else np.arange(*self.span_m, self.cell_m)

    def frame_shape(self) -> tuple[int, int]:
        """Return the number of channels and of cells."""
        return self.channels, 1 if self.range_m is None else len(self.range_m)

    def recording(self, name: str, iq: Any, valid: Mask) -> xr.Dataset:
        """Label this radar's frames (time, channel, range), in memory or lazy."""
        recording = schema.assemble_recording(
            {schema.IQ: iq, schema.VALID: valid},
            frame_rate_hz=self.frame_rate_hz,
            range_m=self.range_m,
            attrs={
                schema.DEVICE: f"simulated {name}",
                schema.CARRIER: self.carrier_hz,
                schema.BANDWIDTH: self.bandwidth_hz,
                schema.PHASE_SIGN: "known",
            },
        )
        if self.channels > 1:
            schema.place_antennas(recording, -np.arange(self.channels))
        return recording


# Carriers, bandwidths and frame rates are from Table 1 of Yoon et al. (2024) and of Mercuri et al. (2022).
RADARS = {
    "x4m03": Radar(7.29e9, 1.5e9, 24.0, 0.05144, 34),
    "distance2go": Radar(24e9, 200e6, 50.0, 0.3747, 28),
    "iwr6843": Radar(62.495e9, 3.7e9, 20.0, 0.0405, 24, channels=4),
    "imec": Radar(7.675e9, 750e6, 325.52, 0.1999, 25),
    "cw": Radar(5.8e9, None, 100.0, None, 32),
}


class Echo(NamedTuple):
    """One reflector."""

    range_m: Real  # (frame,), or (1,) if it never moves
    amplitude: complex  # The chest's has size 1.
    azimuth_rad: float
    visible: Real | None = None  # (frame,): the share of the amplitude that is left in each frame

    def at(self, frames: slice) -> Real:
        """Return the range in these frames, as a column."""
        return (self.range_m if len(self.range_m) == 1 else self.range_m[frames])[:, np.newaxis]

    def steering(self, channels: int, frames: slice) -> Complex:
        """Return the amplitude as (frame, channel, 1)."""
        size = self.amplitude * (np.ones(1) if self.visible is None else self.visible[frames])
        return np.outer(size, np.exp(-1j * np.pi * np.sin(self.azimuth_rad) * np.arange(channels)))[..., np.newaxis]


def range_profiles(radar: Radar, echoes: list[Echo], frames: slice) -> Complex:
    """Return (time, channel, range) without noise: Yoon et al. (2024), Eq. (11), with a Gaussian pulse."""
    cells_m = radar.range_m
    iq = np.zeros((frames.stop - frames.start, radar.channels, 1 if cells_m is None else len(cells_m)), np.complex64)
    for echo in echoes:
        profile = np.exp(-4j * np.pi * radar.carrier_hz * echo.at(frames) / LIGHT_M_S)
        if cells_m is not None and radar.bandwidth_hz:
            # Its half-power width is 1.4 resolution cells, that of an FFT under a Hann window.
            profile = profile * np.exp(-0.7 * ((cells_m - echo.at(frames)) * 2 * radar.bandwidth_hz / LIGHT_M_S) ** 2)
        iq += profile[:, np.newaxis].astype(np.complex64) * echo.steering(radar.channels, frames).astype(np.complex64)
    return iq


def local_range_profiles(radar: Radar, echoes: list[Echo], frames: slice) -> Complex:
    """Return what `range_profiles` does, faster: in single precision, and each echo only in the cells near it."""
    cells_m = radar.range_m
    # Time is the last axis here, so that the cells near an echo are one block of memory.
    iq = np.zeros((*radar.frame_shape(), frames.stop - frames.start), np.complex64)
    static = np.zeros((*radar.frame_shape(), 1), np.complex64)
    for echo in echoes:
        range_m = echo.at(frames)[:, 0]
        turns = 2 * radar.carrier_hz * range_m / LIGHT_M_S
        phase_rad = (-2 * np.pi * (turns - np.floor(turns))).astype(np.float32)  # Whole turns would cost precision.
        profile = (np.cos(phase_rad) + 1j * np.sin(phase_rad))[np.newaxis]
        if echo.visible is not None:
            profile = profile * echo.visible[frames].astype(np.float32)
        near = slice(None)
        if cells_m is not None and radar.bandwidth_hz:
            resolution_m = LIGHT_M_S / (2 * radar.bandwidth_hz)
            reach_m = _PULSE_REACH * resolution_m
            near = slice(*np.searchsorted(cells_m, [range_m.min() - reach_m, range_m.max() + reach_m]))
            offset = ((cells_m[near, np.newaxis] - range_m) / resolution_m).astype(np.float32)
            # The cap keeps far cells from subnormal numbers, which are slow.
            profile = profile * np.exp(-0.7 * np.minimum(offset**2, 40))
        total = static if profile.shape[1] == 1 else iq
        for channel in range(radar.channels):
            steering = echo.amplitude * np.exp(-1j * np.pi * np.sin(echo.azimuth_rad) * channel)
            total[channel, near] += np.complex64(steering) * profile
    iq += static
    return np.ascontiguousarray(iq.transpose(2, 0, 1))


def complex_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Return white circular Gaussian noise of RMS 1, in single precision."""
    return np.float32(0.5**0.5) * rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]
