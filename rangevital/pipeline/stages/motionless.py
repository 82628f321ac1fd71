"""Whether somebody who no longer shows any motion is still there, as in a held breath below 10 GHz.

The echo of a chest that has stopped lies on the I/Q arc that it drew before. That of an empty place lies at the
arc's centre.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex, Real, Samples
from rangevital.dsp.summaries import variance
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Context, Place, Setup
from rangevital.pipeline.registry import Memory


@dataclass(frozen=True)
class MotionlessTuning(Tuning):
    """How an arc is learnt, and how long it vouches for a person."""

    chest_reach_m: float = 0.1  # to each side of a place: the depth of a chest
    clear_snr_over_threshold: float = 10.0  # A fainter arc is mostly noise.
    average_s: float = 0.2  # against noise, and short against a breath
    least_second_half: float = 0.5  # of the arc's size in the first half; one who still moves then has not left
    least_new_arc: float = 0.3  # of the known arc's size; a pulse alone draws no arc
    on_arc_distance: float = 0.5  # of the arc's RMS size; its centre is farther from every point
    longest_s: float = 180.0  # for which the echo's place alone is believed; few hold their breath longer


TUNING = MotionlessTuning()


class _Arc(NamedTuple):
    place: Place
    bins: slice
    points: Complex  # (point, channel and bin), in the recording's unit
    first_frame: int  # of the window in which it was drawn


class ArcHistory(Memory):
    """The latest arc of each known person."""

    def __init__(self) -> None:
        self._arcs: list[_Arc] = []

    def motionless_bins(self, snr_over_threshold: Real, context: Context) -> list[int]:
        """Return the range bin of each known person whose motion has vanished, and whose echo has not."""
        if context.recorded.samples.ndim != 3:
            return []
        kept = []
        motionless = []
        for place in context.known_places:
            bins = bins_at(place, context)
            arc = self._arc_near(place, context)
            best_snr = snr_over_threshold[bins].max()
            if best_snr > TUNING.clear_snr_over_threshold:
                arc = _newest_arc(arc, place, bins, context)
            elif best_snr < 1 and arc and _rests_on(arc, context):
                motionless.append((bins.start + bins.stop - 1) // 2)
            if arc:
                kept.append(arc)
        self._arcs = kept
        return motionless

    def _arc_near(self, place: Place, setup: Setup) -> _Arc | None:
        reach_m = 3 * max(TUNING.chest_reach_m, setup.bin_m)
        return next((arc for arc in self._arcs if arc.place.distance_m(place) < reach_m), None)


def bins_at(place: Place, setup: Setup) -> slice:
    """Return the recording's range bins around a place: all of them, if the ranges are unknown."""
    is_far = np.abs(setup.range_m - place.range_m) > max(TUNING.chest_reach_m, setup.bin_m)
    near = np.flatnonzero(~is_far)
    return slice(near[0], near[-1] + 1)


def _newest_arc(known: _Arc | None, place: Place, bins: slice, context: Context) -> _Arc | None:
    """Return the arc of this window's first half if the person breathed throughout, and else the known one."""
    points = _averaged(_valid_frames(bins, context), context.frame_rate_hz)
    first, second = np.array_split(points, 2)
    least_size = TUNING.least_new_arc * _size(known.points) if known else 0.0
    if _size(first) > least_size and _size(second) > TUNING.least_second_half * _size(first):
        return _Arc(place, bins, first, context.time.first_frame)
    return known


def _rests_on(arc: _Arc, context: Context) -> bool:
    age_s = (context.time.first_frame - arc.first_frame) / context.frame_rate_hz
    if age_s >= TUNING.longest_s:
        return False
    echo = _valid_frames(arc.bins, context).mean(axis=0).ravel()
    distance = np.linalg.norm(arc.points - echo, axis=1).min()
    return bool(distance < TUNING.on_arc_distance * _size(arc.points))


def _valid_frames(bins: slice, context: Context) -> Samples:
    return context.recorded.in_window()[..., bins][context.time.valid]


def _averaged(frames: Samples, frame_rate_hz: float) -> Complex:
    """Average the frames in short groups, unless that pulls a fast echo toward its centre."""
    length = max(1, round(TUNING.average_s * frame_rate_hz))
    count = len(frames) // length
    groups = frames[: count * length].reshape(count, length, -1).astype(complex)
    means = groups.mean(axis=1)
    if _size(means) > 0.9 * _size(groups[:, 0]):
        return means
    return groups[:, 0]


def _size(points: Complex) -> float:
    """Return the RMS distance of the points from their mean."""
    return float(np.sqrt(variance(points.T).sum()))
