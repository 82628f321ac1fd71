"""What the stages of one window read and write."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.schema import Vital


class Setup(NamedTuple):
    """What all windows of a recording share."""

    frame_rate_hz: float  # after decimation
    range_m: Real  # NaN where unknown
    rates_hz: dict[Vital, Real]  # the candidate rates; a vital that the frame rate cannot show is absent


class Evidence(NamedTuple):
    """What a window says of each candidate rate of one vital."""

    log_odds: Real  # for the candidate against mere noise, by this window alone
    rate_hz: Real  # the best estimate if the candidate is right
    surest: float  # the most confidence that the estimator earns: a clean, lasting line can still be the wrong one


class Trace(NamedTuple):
    """The chest's motion in the first view of it, before and after compensation."""

    raw: Real
    compensated: Real
    true_angle: bool  # whether these are radians of the carrier, or only proportional to them


@dataclass
class Window:
    """One window on its way through a pipeline. A demodulated recording starts with `phase` and has no `cube`."""

    setup: Setup
    valid: Mask
    cube: Complex | None = None  # (time, channel, range)
    cell: int = 0  # of the person, in `cube`
    first_cell: int = 0  # of `cube`, in the recording
    static: Complex | None = None  # (channel, range): what clutter removal took, while it still fits `cube`
    views: Complex | None = None  # (view, time): echoes of the chest, the best first
    true_angle: bool = False
    doppler_hz: float = 0.0  # taken from `views`
    phase: Real | None = None  # (view, time)
    raw_phase: Real | None = None  # (time,)
    burst_share: float = 0.0
    bands: dict[Vital, Complex] = field(default_factory=dict)  # analytic signals
    evidence: dict[Vital, Evidence] = field(default_factory=dict)
    nobody: bool = False
    no_breathing: bool = False
    ran: list[str] = field(default_factory=list)

    @property
    def rate_hz(self) -> float:
        """The frame rate."""
        return self.setup.frame_rate_hz

    def band_hz(self, vital: Vital) -> tuple[float, float]:
        """Return the corners of a vital's band filter. They lie outside its rates; the heart's take in harmonics."""
        rates_hz = self.setup.rates_hz[vital]
        return 0.8 * rates_hz[0], min((2 if vital == "heart" else 1.2) * rates_hz[-1], 0.48 * self.rate_hz)

    def cells_within(self, distance_m: float, *, least: int) -> slice:
        """Return the cells of `cube` around the person: `least` to each side, or more to cover `distance_m`."""
        spacing_m = abs(np.diff(self.setup.range_m[:2]).sum())
        reach = max(least, round(distance_m / spacing_m)) if spacing_m > 0 else 3 * least
        return slice(max(0, self.cell - reach), self.cell + reach + 1)
