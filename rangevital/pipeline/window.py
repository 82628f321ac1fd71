"""What the stages of one window read and write."""

import cmath
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Index, Mask, Real, Samples
from rangevital.dsp.clutter import Liveliness
from rangevital.schema import Vital

_FAINT = 10.0  # times the presence that finds a person


class AntennaRow(NamedTuple):
    """The channels whose antennas lie side by side."""

    channels: Index
    x: Real  # in half wavelengths
    phasors: Complex  # that each channel adds


class Place(NamedTuple):
    """Where somebody is. NaN is unknown."""

    range_m: float
    angle_deg: float

    def distance_m(self, other: "Place") -> float:
        """Return the distance in the plane, as far as it is known."""
        apart_rad = math.radians(self.angle_deg - other.angle_deg)
        distance_m = abs(cmath.rect(self.range_m, 0 if math.isnan(apart_rad) else apart_rad) - other.range_m)
        return 0.0 if math.isnan(distance_m) else float(distance_m)


class Setup(NamedTuple):
    """What all windows of a recording share."""

    frame_rate_hz: float  # after decimation
    range_m: Real  # NaN where unknown
    rates_hz: dict[Vital, Real]  # the candidate rates; a vital that the frame rate cannot show is absent
    carrier_hz: float | None = None
    row: AntennaRow | None = None


class Evidence(NamedTuple):
    """What a window says of each candidate rate of one vital."""

    log_odds: Real  # for the candidate against mere noise, by this window alone
    rate_hz: Real  # the best estimate if the candidate is right
    surest: float  # the most confidence that the estimator earns: a clean, lasting line can still be the wrong one
    life: Real | None = None  # how far each rate's rhythm stands above that of flutter; None if that is not asked


class Trace(NamedTuple):
    """The chest's motion in the first view of it, before and after compensation."""

    raw: Real
    compensated: Real
    true_angle: bool  # whether these are radians of the carrier, or only proportional to them
    uncut: Real  # `raw` over the whole window
    radius: float  # the way that the echo goes for each of these radians, in the recording's unit
    vibration: Real | None  # (band, time): the size of the vibration that comes with each beat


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
    known: tuple[Place, ...] = ()  # where people were in the window before
    scale: float = 1.0  # that the recording's samples were divided by
    cube: Complex | None = None  # (time, channel, range)
    cell: int = 0  # of the person, in `cube`
    first_cell: int = 0  # of `cube`, in the recording
    reshaped: bool = False  # `cube` no longer holds the recording's cells as they are.
    liveliness: Liveliness | None = None  # of the recording's cells; a presence of 1 is just enough for a person
    resting: list[int] = field(default_factory=list)  # the recording's cells of people who show no motion at all
    angle_deg: float = np.nan
    others: list["Window"] = field(default_factory=list)  # further people, for whom the later stages run too
    travel_m: float = np.nan  # toward the radar, by the range cells
    static: Complex | None = None  # (channel, range): what clutter removal took, while it still fits `cube`
    views: Complex | None = None  # (view, time): echoes of the chest, the best first
    # The other views are bent, and show only the breaths' rate.
    chest_views: slice = field(default_factory=lambda: slice(None))
    project: Callable[[Any], Complex] | None = None  # from any frames to `views`, but for a constant; if there is a way
    true_angle: bool = False
    bent: bool = False  # The echo was rebuilt from an uncalibrated phase, so no circle gives true radians.
    removed_rad: Real | float = 0.0  # body motion that was taken from the first of `views`
    phase: Real | None = None  # (view, time)
    raw_phase: Real | None = None  # (time,)
    burst_share: float = 0.0
    vibration: Real | None = None
    uncut_phase: Real | None = None  # `raw_phase` of the whole window, if that was cut to a calm stretch
    hidden: bool = False  # Movement hides the vitals.
    uncountable: bool = False  # It hides too many breaths, though the heart may show.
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

    @property
    def frames(self) -> slice:
        """Its frames in the recording."""
        first = self.surroundings.first_frame + self.surroundings.own.start
        return slice(first, first + len(self.valid))

    @property
    def cell_m(self) -> float:
        """The range from one cell to the next; NaN or 0 if there is none."""
        range_m = self.setup.range_m
        return abs(float(range_m[1] - range_m[0])) if len(range_m) > 1 else 0.0

    @property
    def place(self) -> Place:
        """Where its person is."""
        return Place(float(self.setup.range_m[self.first_cell + self.cell]), self.angle_deg)

    @property
    def presence(self) -> float:
        """How far the person's motion stands above the noise; 1 is just enough to be found."""
        return np.inf if self.liveliness is None else float(self.liveliness.presence[self._around].max())

    @property
    def is_faint(self) -> bool:
        """Whether the person's motion hardly stands above the noise."""
        if self.views is None or self.presence >= _FAINT:
            return False
        # A shift that aliases fills the whole spectrum and passes for noise there, but not in the quietest moments.
        noise = np.quantile(np.abs(np.diff(self.views[0], 2)) ** 2, 0.2) / (6 * 0.223)  # that quantile of white noise
        return bool(self.views[0].var() < _FAINT * noise)

    @property
    def is_resting(self) -> bool:
        """Whether the person shows no motion at all."""
        return any(self._around.start <= cell < self._around.stop for cell in self.resting)

    @property
    def _around(self) -> slice:
        near = self.cells_within(0.3, least=1)
        return slice(self.first_cell + near.start, self.first_cell + near.stop)

    def fork(self) -> "Window":
        """Return a copy for another person."""
        return replace(self, others=[], bands={}, evidence={}, details={}, ran=[*self.ran], notes=[*self.notes])

    def cut(self, kept: slice) -> None:
        """Keep only these frames of the phase and the views."""
        assert self.phase is not None
        assert self.raw_phase is not None
        first = self.surroundings.own.start
        self.surroundings = self.surroundings._replace(own=slice(first + kept.start, first + kept.stop))
        self.uncut_phase, self.raw_phase = self.raw_phase, self.raw_phase[kept]
        self.valid, self.phase, self.cube, self.project = self.valid[kept], self.phase[:, kept], None, None
        self.views = None if self.views is None else self.views[:, kept]

    def azimuths(self, echoes: Complex) -> tuple[Real, Real]:
        """Return the directions in `echoes` (time, channel, range), and their power as shares of the first's."""
        if (row := self.setup.row) is None:
            return np.empty(0), np.empty(0)
        snapshots = echoes[:, row.channels].swapaxes(1, 2).reshape(-1, len(row.x)) / row.phasors
        azimuths_deg, power = dsp.find_azimuths(snapshots, row.x)
        return azimuths_deg, power / power[:1]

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
        reach = max(least, round(distance_m / self.cell_m)) if self.cell_m > 0 else 3 * least
        return slice(max(0, self.cell - reach), self.cell + reach + 1)

    def take_views(self, views: Complex, project: Callable[[Any], Complex]) -> None:
        """Put in views that `project` makes by a fixed sum of the cells.

        After alignment, that sum fits no other frames.
        """
        self.views, self.project = views, None if self.reshaped else project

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
