"""What the stages of one window read and write."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rangevital.dsp.arrays import Complex, Mask, Real, Samples
from rangevital.schema import Vital


class Setup(NamedTuple):
    """What all windows of a recording share."""

    frame_rate_hz: float  # after decimation
    range_m: Real  # NaN where unknown
    rates_hz: dict[Vital, Real]  # the candidate rates; a vital that the frame rate cannot show is absent
    carrier_hz: float | None = None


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


class Surroundings(NamedTuple):
    """A window's frames as recorded, with as many before and after as the pipeline may see. Lost ones are zero."""

    frames: Samples
    valid: Mask
    first_frame: int  # in the recording
    own: slice  # the window


@dataclass
class Window:
    """One window on its way through a pipeline. A demodulated recording starts with `phase` and has no `cube`."""

    setup: Setup
    valid: Mask
    surroundings: Surroundings
    memory: dict[str, Any]  # what stages keep from one window to the next
    scale: float = 1.0  # that the recording's samples were divided by
    cube: Complex | None = None  # (time, channel, range)
    cell: int = 0  # of the person, in `cube`
    first_cell: int = 0  # of `cube`, in the recording
    aligned: bool = False
    static: Complex | None = None  # (channel, range): what clutter removal took, while it still fits `cube`
    views: Complex | None = None  # (view, time): echoes of the chest, the best first
    project: Callable[[Any], Complex] | None = None  # from any frames to `views`, but for a constant; if there is a way
    true_angle: bool = False
    bent: bool = False  # The echo was rebuilt from an uncalibrated phase, so no circle gives true radians.
    removed_rad: Real | float = 0.0  # body motion that was taken from the first of `views`
    phase: Real | None = None  # (view, time)
    raw_phase: Real | None = None  # (time,)
    burst_share: float = 0.0
    bands: dict[Vital, Complex] = field(default_factory=dict)  # analytic signals, or parts of the echo
    evidence: dict[Vital, Evidence] = field(default_factory=dict)
    misfit: bool = False  # The echo breaks what a stage assumes, so no rate deserves trust.
    nobody: bool = False
    no_breathing: bool = False
    ran: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # where a method had to give way, to follow "In 3 of 9 windows, "
    details: dict[str, tuple[tuple[str, ...], ArrayLike]] = field(default_factory=dict)

    @property
    def rate_hz(self) -> float:
        """The frame rate."""
        return self.setup.frame_rate_hz

    def doubt(self, note: str) -> None:
        """Say that a method ran on an echo that it is not made for."""
        self.misfit = True
        self.notes.append(f"{note}, so the confidence is low.")

    def show(self, name: str, values: ArrayLike, *dimensions: str) -> None:
        """Offer a by-product of the running stage to `intermediates`. Complex values are in the unit of `views`."""
        self.details[name] = dimensions, values

    def band_hz(self, vital: Vital) -> tuple[float, float]:
        """Return the corners of a vital's band filter. They lie outside its rates; the heart's take in harmonics."""
        rates_hz = self.setup.rates_hz[vital]
        return 0.8 * rates_hz[0], min((2 if vital == "heart" else 1.2) * rates_hz[-1], 0.48 * self.rate_hz)

    def cells_within(self, distance_m: float, *, least: int) -> slice:
        """Return the cells of `cube` around the person: `least` to each side, or more to cover `distance_m`."""
        spacing_m = abs(np.diff(self.setup.range_m[:2]).sum())
        reach = max(least, round(distance_m / spacing_m)) if spacing_m > 0 else 3 * least
        return slice(max(0, self.cell - reach), self.cell + reach + 1)

    def take_views(self, project: Callable[[Any], Complex], cube: Complex) -> None:
        """Make the views from `cube` by a fixed sum of its cells. After alignment, that sum fits no other frames."""
        self.views, self.project = project(cube), None if self.aligned else project

    def replace_views(self, views: ArrayLike) -> None:
        """Put in views that are no longer a fixed sum of the recording's cells."""
        self.views, self.project = np.asarray(views), None

    def views_of(self, frames: Samples) -> Complex:
        """Return other frames of the recording as they would appear in `views`. It needs `project`."""
        assert self.project is not None
        assert self.views is not None
        valid = self.surroundings.valid[self.surroundings.own]
        own = self.project(self.surroundings.frames[self.surroundings.own][valid]) / self.scale
        return self.project(frames) / self.scale + (self.views[:, valid] - own).mean(axis=1, keepdims=True)
