"""What stages report about a window. Only `quality` turns these into a state or a confidence."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from rangevital.dsp.arrays import Index, Real
from rangevital.pipeline.context import Place, Setup, TimeAxis
from rangevital.pipeline.products import Product, RangeProfiles, Target

_BODY_DEPTH_M = 0.3  # to each side of the chest, arms and knees included


@dataclass(frozen=True)
class Detection(Product):
    """How much each range bin of the recording moves."""

    label = "a detection"

    snr_over_threshold: Real  # (range,): 1 is just enough for a person
    moving_power: Real  # (range,)
    motionless_bins: tuple[int, ...] = ()  # of people whose echo has stayed, although nothing moves

    def target(self, range_bin: int, setup: Setup, *, first_bin: int = 0) -> Target:
        """Return the person in a range bin, with the best SNR on their body. Bins before `first_bin` are not theirs."""
        reach = setup.bins_in(_BODY_DEPTH_M, least=1)
        body = range(max(first_bin, range_bin - reach), range_bin + reach + 1)
        return Target(
            range_bin,
            Place(float(setup.range_m[range_bin])),
            snr_over_threshold=float(self.snr_over_threshold[body.start : body.stop].max()),
            is_motionless=any(motionless in body for motionless in self.motionless_bins),
        )


def target_in(profiles: RangeProfiles, index: int, detection: Detection | None, setup: Setup) -> Target:
    """Return the person at an index of the profiles' range axis, with their SNR if a detection was made."""
    range_bin = profiles.first_bin + index
    if detection is None:
        return Target(range_bin, Place(float(profiles.range_m[index])))
    return detection.target(range_bin, setup, first_bin=profiles.first_bin)


@dataclass(frozen=True)
class SuddenMovement(Product):
    """Short movements, which a stage has turned down or set aside."""

    label = "sudden movements"

    share: float  # of the frames


@dataclass(frozen=True)
class LongMovement(Product):
    """Movement that fills much of the window."""

    label = "long movements"

    remaining_share: float  # of the frames that it still covers; 0 if the phase was cropped to a calm stretch


@dataclass(frozen=True)
class BreathDetection(Product):
    """Whether the chest moves in the breathing band."""

    label = "a test for breathing"

    is_held: bool  # It does not, although a breath would have shown.
    has_shrunk: bool = False  # The motion is far smaller than this person's breaths were.
    fast_hz: float | None = None  # the rate of breathing that is faster than the band


@dataclass(frozen=True)
class ClockedSteps(Product):
    """Steps in the chest signal that keep a clock's time, and so are the radar's own."""

    label = "the radar's steps"

    time: TimeAxis
    rate_hz: float
    frames: Index  # of `time`, after which a step is due
    are_frames: bool  # The samples between two steps are one measurement, so `rate_hz` is the true frame rate.
    skipped_share: float = 0.0  # of the time, in which no sample was taken


@dataclass(frozen=True)
class MissingQuadrature(Product):
    """I or Q is constant."""

    label = "a test of I and Q"


@dataclass(frozen=True)
class Remarks(Product):
    """What a stage has to say beside its products. A stage that asks for this gets the earlier stages' mismatches."""

    label = "remarks"

    applied: bool = True  # False if the stage's method had nothing to work on, although it returns a product.
    notes: list[str] = field(default_factory=list)  # each to follow "In 3 of 9 windows, "
    mismatches: list[str] = field(default_factory=list)  # how the echo breaks what a method assumes; worded alike
    details: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)

    def show(self, name: str, values: ArrayLike, *dimensions: str) -> None:
        """Offer a by-product to `intermediates`. Complex values are in the unit of the products."""
        self.details[name] = dimensions, np.asarray(values)
