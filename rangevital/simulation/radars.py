"""The simulated radars, and what each makes of a set of echoes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import LIGHT_M_S, Complex, Real


@dataclass(frozen=True)
class Radar:
    """A radar's settings. Continuous wave has no bandwidth and no cells."""

    carrier_hz: float
    bandwidth_hz: float | None
    frame_rate_hz: float
    cell_m: float | None
    snr_db: float  # of the chest's echo, in one frame and channel
    channels: int = 1  # in a row, half a wavelength apart, each to the left of the one before, as on an IWR6843ISK

    @property
    def range_m(self) -> Real | None:
        """The cells, out to 4 m."""
        return None if self.cell_m is None else np.arange(0, 4, self.cell_m)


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
    visible: Real | None = None  # (frame,): the share of the amplitude that is left, of one who walks out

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
