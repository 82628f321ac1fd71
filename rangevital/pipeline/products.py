"""The values that pass from stage to stage. They are frozen, and each carries its own time and range axes.

RangeProfiles → Target → ChestIQ → ChestPhase → BreathingEvidence and HeartEvidence
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from rangevital.dsp.arrays import Complex, Mask, Real, Samples
from rangevital.dsp.detection import median_doppler_hz
from rangevital.dsp.evidence import peak_log_odds
from rangevital.dsp.offset import is_round
from rangevital.pipeline.context import Context, Place, TimeAxis
from rangevital.schema import Vital

Kind = TypeVar("Kind", bound="Product")


@dataclass(frozen=True)
class Product:
    """Anything that a stage takes or returns. A later product replaces an earlier one of its type."""

    label: ClassVar[str]  # how a message names it


@dataclass(frozen=True)
class RangeProfiles(Product):
    """The frames of one window. A demodulated recording has none.

    Attributes
    ----------
    iq : ndarray, shape (time, channel, range)
        Complex samples in an arbitrary unit. Lost frames are interpolated.
    range_m : ndarray, shape (range,)
        The range of each bin, or NaN.
    """

    label = "range profiles"

    time: TimeAxis
    iq: Complex
    range_m: Real
    first_bin: int = 0  # in the recording
    static: Complex | None = None  # (channel, range): what clutter removal took, while it still fits `iq`
    as_recorded: bool = True  # False once bins were shifted or mixed, so that they no longer match other frames.

    def with_iq(self, iq: ArrayLike) -> Self:
        """Return the profiles with other samples of the same shape."""
        return replace(self, iq=np.asarray(iq, dtype=np.complex64), as_recorded=False)

    def around(self, range_bin: int, reach: int) -> slice:
        """Return the part of its range axis within `reach` bins of a bin of the recording."""
        centre = range_bin - self.first_bin
        return slice(max(0, centre - reach), centre + reach + 1)

    def crop_range(self, kept: slice) -> Self:
        """Return a part of its range axis."""
        static = self.static
        if static is not None:
            static = static[..., kept]
        first_bin = self.first_bin + kept.start
        return replace(self, iq=self.iq[..., kept], range_m=self.range_m[kept], first_bin=first_bin, static=static)


@dataclass(frozen=True)
class Target(Product):
    """Where the person is."""

    label = "a person"

    range_bin: int  # of the recording
    place: Place
    snr_over_threshold: float = np.inf  # of the person's motion: 1 is just enough to be detected
    is_motionless: bool = False  # Nothing moves there, but the person's echo has stayed.
    track_bins: Real | None = None  # (time,), of the whole window: how far beyond `range_bin` the person is
    is_newcomer: bool = False  # a weaker target where nobody was, which is a person only if it breathes

    def at_angle(self, angle_deg: float) -> Self:
        """Return the target with this azimuth."""
        return replace(self, place=Place(self.place.range_m, angle_deg))


class BinWeights(NamedTuple):
    """The fixed sum over channels and range bins that makes the chest signals."""

    bins: slice  # of the recording
    weights: Complex  # (channel and bin, signal)

    def apply(self, frames: Samples) -> Complex:
        """Return the chest signals (signal, time) in frames (time, channel, range)."""
        return (frames[..., self.bins].reshape(len(frames), -1) @ self.weights).T


@dataclass(frozen=True)
class ChestIQ(Product):
    """The echo of one person's chest.

    Attributes
    ----------
    iq : ndarray, shape (signal, time)
        One or more complex signals from different parts of the body, the best first. After the stage `dc` they are
        centred, so that their angle follows the chest.
    """

    label = "an echo"

    time: TimeAxis
    iq: Complex
    uncalibrated: Complex | None = None  # (time,): the first signal as it came from the range bins
    behind: Complex | None = None  # (signal, time): centred echoes of the body's parts behind the chest
    bin_weights: BinWeights | None = None  # if these still make `iq` from the recorded frames, but for a constant
    undistorted: int | None = None  # Only so many signals keep the chest's waveform; the rest show only its rhythm.
    true_angle: bool = False  # whether the angle is in radians of the carrier, or only proportional to them
    phase_distorted: bool = False  # It was rebuilt from an uncalibrated phase, so no circle gives true radians.
    removed_rad: Real | float = 0.0  # body motion that was taken from the first signal

    def with_iq(self, iq: ArrayLike) -> Self:
        """Return the echo with other samples of the same length."""
        return replace(self, iq=np.asarray(iq), bin_weights=None)

    def crop(self, kept: slice) -> Self:
        """Return a part of its time axis."""
        removed_rad = np.broadcast_to(self.removed_rad, len(self.time))[kept]
        uncalibrated = None if self.uncalibrated is None else self.uncalibrated[kept]
        behind = None if self.behind is None else self.behind[:, kept]
        cropped = replace(self.with_iq(self.iq[:, kept]), uncalibrated=uncalibrated, behind=behind)
        return replace(cropped, time=self.time.crop(kept), removed_rad=removed_rad)


@dataclass(frozen=True, kw_only=True)
class RebuiltIQ(ChestIQ):
    """An echo that was put together from its amplitude and its compensated phase."""

    label = "a rebuilt echo"

    compensated_rad: Real  # (time,), of the first signal


@dataclass(frozen=True)
class ChestPhase(Product):
    """The motion of one person's chest.

    Attributes
    ----------
    rad : ndarray, shape (signal, time)
        The unwrapped phase of each chest signal, the best first; it rises toward the radar. It is in radians where
        the I/Q arc fixes a circle, and otherwise proportional to the displacement. It can be shorter than the window,
        if the stage `calm` has cut a movement out.
    """

    label = "a phase"

    time: TimeAxis
    rad: Real
    raw_rad: Real  # (time,): the first signal before any motion compensation
    echo: ChestIQ | None = None  # that it was taken from; None in a demodulated recording
    uncropped_raw_rad: Real | None = None  # `raw_rad` of the whole window, if this is only a part of it
    sway_free: Real | None = None  # (signal, time): further signals for breathing, which the body's motion spares
    lean_mm: float = 0.0  # from peak to peak, of a lean that was taken out

    @property
    def undistorted_rad(self) -> Real:
        """The signals that keep the chest's waveform."""
        if self.echo is None:
            return self.rad
        return self.rad[: self.echo.undistorted]

    def mm_per_unit(self, context: Context) -> float:
        """Return the millimetres in one unit of `rad`, or NaN if it has no scale."""
        if self.echo is None or not self.echo.true_angle:
            return np.nan
        return context.mm_per_rad

    def apparent_mm_per_unit(self, context: Context) -> float:
        """Return `mm_per_unit`, or for a short arc the scale that it has if all of its static echo is what moves."""
        echo = self.echo
        if echo is None or echo.true_angle or echo.uncalibrated is None:
            return self.mm_per_unit(context)
        radius = abs(echo.uncalibrated.mean())
        if radius < echo.uncalibrated.std():
            return np.nan  # The static echo was removed, or the arc is not short.
        return float(np.abs(echo.iq[0]).mean() / radius) * context.mm_per_rad

    def doppler_speed_mm_s(self, context: Context) -> float:
        """Return the echo's usual speed by its Doppler spectrum, which needs no clean phase; NaN if it is unknown."""
        if self.echo is None or self.echo.uncalibrated is None:
            return np.nan
        if not is_round(self.echo.uncalibrated):
            return 0.0  # The spectrum of a short arc shows how often it moves, and not how fast.
        return 2 * np.pi * median_doppler_hz(self.echo.uncalibrated, context.frame_rate_hz) * context.mm_per_rad

    def with_rad(self, rad: ArrayLike) -> Self:
        """Return the phase with other samples of the same length."""
        return replace(self, rad=np.asarray(rad))

    def crop(self, kept: slice) -> "ChestPhase":
        """Return a part of its time axis."""
        echo = self.echo
        if echo is not None:
            echo = echo.crop(kept)
        uncropped = self.raw_rad if self.uncropped_raw_rad is None else self.uncropped_raw_rad
        sway_free = None if self.sway_free is None else self.sway_free[:, kept]
        time = self.time.crop(kept)
        return ChestPhase(time, self.rad[:, kept], self.raw_rad[kept], echo, uncropped, sway_free, self.lean_mm)


@dataclass(frozen=True)
class BandSignals(Product):
    """The first chest signal, and any further ones, split into a breathing and a heart band."""

    label = "bands"

    time: TimeAxis
    signals: dict[Vital, Complex]  # (time,): analytic signals, or parts of the rebuilt echo
    unfiltered_rad: Real  # (time,): the phase that they were taken from
    further: dict[Vital, Complex] = field(default_factory=dict)  # (signal, time): the same of other chest signals

    def all_signals(self, vital: Vital) -> Complex:
        """Return one band of every chest signal, (signal, time), the best first."""
        return np.vstack([self.signals[vital], *self.further.get(vital, ())])


@dataclass(frozen=True)
class Vibration(Product):
    """The amplitude of the vibration that the heart's valves cause with each beat."""

    label = "the valves' vibration"

    time: TimeAxis
    envelope: Real  # (band, time), relative to the seconds around
    is_artefact: Mask  # (time,): where a gap or a step of the radar's own could pass for a beat


@dataclass(frozen=True)
class RateEvidence(Product):
    """What one window says of each candidate rate of one vital sign.

    Attributes
    ----------
    log_odds : ndarray, shape (rate,)
        For each of `Context.rates_hz`, the natural log odds of that rate against noise. The best peak of pure noise
        has about 0, and a clear rhythm 6 or more.
    rate_hz : ndarray, shape (rate,)
        The estimate if that candidate is right. The candidates themselves will do.
    max_confidence : float
        How often the estimator is right when its peak is clear, from 0 to 1. A clear peak can be a harmonic.
    """

    label = "evidence"
    vital: ClassVar[Vital]
    peak_confidence: ClassVar[float]  # the `max_confidence` of the highest peak of a plain spectrum

    log_odds: Real
    rate_hz: Real
    max_confidence: float
    # (rate,): how much more each rate's rhythm repeats than a curtain's flutter. None abstains.
    periodicity_log_odds: Real | None = None
    # For the confidence model, by name: one value, or one for each rate. An estimator without any is not modelled.
    measurements: Mapping[str, Real | float] = field(default_factory=dict)
    outside_hz: float = np.nan  # the likeliest rate outside the band

    @property
    def best_hz(self) -> float:
        """The estimate at the best candidate."""
        return float(self.rate_hz[self.log_odds.argmax()])

    @classmethod
    def from_spectrum(
        cls, frequency_hz: ArrayLike, power: ArrayLike, context: Context, *, max_confidence: float | None = None
    ) -> Self | None:
        """Make evidence from a power spectrum whose noise is about level across the band.

        Parameters
        ----------
        frequency_hz : array_like, shape (frequency,)
            Rising frequencies that cover the band.
        power : array_like, shape (frequency,)
            Power in any unit, not in decibels.
        context : Context
            The stage's context.
        max_confidence : float, optional
            By default 0.99 for breathing, and 0.6 for the heart, whose highest peak is often a harmonic.

        Returns
        -------
        BreathingEvidence, HeartEvidence or None
            None if the frame rate is too low for this band.
        """
        rates_hz = context.rates_hz.get(cls.vital)
        if rates_hz is None:
            return None
        if max_confidence is None:
            max_confidence = cls.peak_confidence
        log_odds = peak_log_odds(frequency_hz, power, rates_hz, duration_s=context.time.duration_s)
        return cls(log_odds, rates_hz, max_confidence)


@dataclass(frozen=True)
class BreathingEvidence(RateEvidence):
    """The `RateEvidence` for breathing."""

    label = "breathing evidence"
    vital = "breathing"
    peak_confidence = 0.99


@dataclass(frozen=True)
class HeartEvidence(RateEvidence):
    """The `RateEvidence` for the heart."""

    label = "heart evidence"
    vital = "heart"
    peak_confidence = 0.6  # The highest peak is often a harmonic, of the heart or of the breathing.


EVIDENCE: dict[Vital, type[BreathingEvidence | HeartEvidence]] = {
    "breathing": BreathingEvidence,
    "heart": HeartEvidence,
}


class Products:
    """The latest product of each type for one person in one window. Adding to it gives a new collection."""

    def __init__(self, by_type: dict[type, Product] | None = None) -> None:
        self._by_type = by_type or {}

    def get(self, kind: type[Kind]) -> Kind | None:
        """Return the latest product of this type, if there is one."""
        return cast(Kind | None, self._by_type.get(kind))

    def plus(self, *products: Product) -> "Products":
        """Return the collection with these products in place of earlier ones of their types."""
        by_type = dict(self._by_type)
        for product in products:
            by_type |= dict.fromkeys(type(product).__mro__, product)
        return Products(by_type)
