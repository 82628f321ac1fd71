"""What a stage may know besides its products: the radar, the window, and where people were."""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rangevital.dsp.arrays import Complex, Index, Mask, Real, Samples, millimetres_per_radian
from rangevital.schema import Vital


class AntennaRow(NamedTuple):
    """The channels whose antennas lie side by side."""

    channels: Index
    x: Real  # in half wavelengths
    phasors: Complex  # the phase that each channel adds


class Place(NamedTuple):
    """Where somebody is. NaN is unknown."""

    range_m: float = math.nan
    angle_deg: float = math.nan

    def distance_m(self, other: "Place") -> float:
        """Return the distance in the plane. An unknown range or angle counts as equal to the other's."""
        if math.isnan(self.range_m - other.range_m):
            return 0.0
        apart_rad = math.radians(self.angle_deg - other.angle_deg)
        if math.isnan(apart_rad):
            apart_rad = 0.0
        return float(abs(cmath.rect(self.range_m, apart_rad) - other.range_m))


@dataclass(frozen=True)
class TimeAxis:
    """The frames that a product covers."""

    first_frame: int  # counted from the start of the recording, after decimation
    frame_rate_hz: float
    valid: Mask  # False where a frame was lost, and its samples are interpolated.

    def __len__(self) -> int:
        return len(self.valid)

    @property
    def frames(self) -> slice:
        """Its frames in the recording."""
        return slice(self.first_frame, self.first_frame + len(self))

    @property
    def duration_s(self) -> float:
        """Its length."""
        return len(self) / self.frame_rate_hz

    def crop(self, kept: slice) -> "TimeAxis":
        """Return a part, whose frames are counted from the first of this axis."""
        return TimeAxis(self.first_frame + kept.start, self.frame_rate_hz, self.valid[kept])

    def overlap(self, other: "TimeAxis") -> slice:
        """Return the part of this axis that the other covers too."""
        start = max(0, other.first_frame - self.first_frame)
        stop = min(len(self), other.frames.stop - self.first_frame)
        return slice(start, max(start, stop))


class RecordedFrames(NamedTuple):
    """A window's frames as recorded, with as many before and after it as the pipeline may see. Lost ones are zero."""

    samples: Samples  # (time, channel, range), or (time,) for a demodulated trace
    valid: Mask
    first_frame: int  # in the recording
    window: slice  # of `samples`
    velocity_m_s: Real | None = None  # (time, range), of the window alone: from the Doppler across each frame's chirps

    def in_window(self) -> Samples:
        """Return the window's own frames."""
        return self.samples[self.window]


@dataclass(frozen=True)
class Setup:
    """What all windows of a recording share."""

    frame_rate_hz: float  # after decimation
    range_m: Real  # of each range bin; NaN where unknown
    rates_hz: Mapping[Vital, Real]  # The candidate rates. A vital that the frame rate cannot show is absent.
    carrier_hz: float | None
    antenna_row: AntennaRow | None

    @property
    def bin_m(self) -> float:
        """The range from one bin to the next; NaN or 0 if there is none."""
        if len(self.range_m) < 2:
            return 0.0
        return abs(float(self.range_m[1] - self.range_m[0]))

    @property
    def mm_per_rad(self) -> float:
        """How far the chest moves for one radian of the echo; NaN without a carrier."""
        return millimetres_per_radian(self.carrier_hz)

    def band_hz(self, vital: Vital) -> tuple[float, float]:
        """Return the corners of a vital's band filter, which lie outside its candidate rates."""
        rates_hz = self.rates_hz[vital]
        high_hz = 1.2 * rates_hz[-1]
        if vital == "heart":
            high_hz = 2 * rates_hz[-1]  # A beat is sharp, so its second harmonic matters.
        return 0.8 * rates_hz[0], min(high_hz, 0.48 * self.frame_rate_hz)

    def bins_in(self, distance_m: float, *, least: int) -> int:
        """Return how many range bins cover a distance, but at `least` so many. Unknown ranges get three times that."""
        if self.bin_m > 0:
            return max(least, round(distance_m / self.bin_m))
        return 3 * least


@dataclass(frozen=True)
class Context(Setup):
    """The radar and the window that a stage is working on.

    Attributes
    ----------
    frame_rate_hz : float
        Frames a second. Recordings of 100 or more are averaged down to between 50 and 100.
    carrier_hz : float or None
        The carrier frequency, if it is known.
    rates_hz : mapping of "breathing" and "heart" to ndarray, shape (rate,)
        The candidate rates, which span each band. "heart" is absent if the frame rate is too low for it.
    """

    time: TimeAxis  # of the whole window
    recorded: RecordedFrames
    scale: float  # The recording's samples were divided by this, so that their powers fit in single precision.
    known_places: tuple[Place, ...]  # where people were in the window before
    known_echoes: tuple[Place, ...] = ()  # of multipath, which need not be analysed again yet
