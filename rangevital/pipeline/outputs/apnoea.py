"""Whether a flat stretch of the chest's displacement is a pause in breathing. Not seeing a breath is not enough."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.smooth import smooth
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import TimeAxis


@dataclass(frozen=True)
class ApnoeaTuning(Tuning):
    """What must lie beside a pause. Depths are from peak to peak, and lengths are in breaths."""

    sample_rate_hz: float = 5.0  # at which each window's motion is kept
    smoothing_s: float = 0.3  # sigma; leaves little of the heart, and a third of even the fastest breathing
    least_part_breaths: float = 1.2  # of breathing, and of the pause, that a window must hold to compare them
    flat_depth: float = 0.35  # of the breaths in the same window
    beside_breaths: float = 1.5  # that are looked at to each side for a movement
    usual_breaths: float = 8.0  # before the pause, which give the usual depth
    movement_depth: float = 4.0  # times the usual depth; a sigh has 2 to 3, and getting up far more
    plain_breath_mm: float = 1.5  # A chest that moves more is not at rest, however small that is beside a movement.
    held_share: float = 0.5  # of a pause that lies in windows with a held breath, for the person to be known there


TUNING = ApnoeaTuning()


class WindowMotion(NamedTuple):
    """One window's slow motion in its own scale. Joining windows can change the scale, and so fake a pause."""

    first_frame: int
    stride: int
    values: Real

    @classmethod
    def of(cls, raw: Real, time: TimeAxis) -> "WindowMotion":
        """Keep what is needed of a window's raw motion."""
        stride = max(1, int(time.frame_rate_hz / TUNING.sample_rate_hz))
        slow = smooth(raw - raw[0], TUNING.smoothing_s * time.frame_rate_hz, "edge")
        return cls(time.first_frame, stride, slow[::stride].astype(np.float32))

    def between(self, first_frame: float, stop_frame: float) -> Real:
        """Return its values from one frame of the recording to another."""
        first, stop = (max(0, round((frame - self.first_frame) / self.stride)) for frame in (first_frame, stop_frame))
        return self.values[first:stop]


class Stretch(NamedTuple):
    """A part of one person's raw displacement that has no gap, and what their windows say of it."""

    first_frame: int  # in the recording
    wave: Real
    is_held: Mask  # for each frame, whether it lies in a window whose state is `no-breathing`
    breath_frames: float  # of a usual breath
    is_latest: bool  # It reaches the end of the recording.
    mm_per_unit: float = np.nan  # of `wave`, if known


def is_apnoea(flat: slice, stretch: Stretch, windows: Sequence[WindowMotion]) -> bool:
    """Tell whether the breaths really stopped in a part of a stretch, and the person was still there.

    A window with a held breath shows that they were. Otherwise the flat part must begin at the end of a breath, and
    not with a movement, as when somebody leaves. Breathing must then come back, unless the recording ends first.
    """
    is_known_there = stretch.is_held[flat].mean() >= TUNING.held_share
    depth_shares = _depth_shares(flat, stretch, windows)
    if not depth_shares:
        return bool(is_known_there)
    if np.median(depth_shares) > TUNING.flat_depth:
        return False
    if is_known_there:
        return True
    if usual_depth(stretch.wave[flat], round(stretch.breath_frames)) * stretch.mm_per_unit > TUNING.plain_breath_mm:
        return False

    wave = stretch.wave
    reach = round(TUNING.beside_breaths * stretch.breath_frames)
    if flat.start < reach:
        return False
    earlier = wave[max(0, flat.start - round(TUNING.usual_breaths * stretch.breath_frames)) : flat.start]
    breath_depth = usual_depth(earlier, round(stretch.breath_frames))
    if np.ptp(wave[flat.start - reach : flat.start]) > TUNING.movement_depth * breath_depth:
        return False
    after = wave[flat.stop : flat.stop + reach]
    if len(after) < stretch.breath_frames:
        return stretch.is_latest
    return bool(np.ptp(after) > TUNING.flat_depth * breath_depth)


def _depth_shares(flat: slice, stretch: Stretch, windows: Sequence[WindowMotion]) -> list[float]:
    """Return the depth in the flat part over that beside it, for each window that holds enough of both."""
    first_frame = stretch.first_frame + flat.start
    stop_frame = stretch.first_frame + flat.stop
    shares = []
    for window in windows:
        breath = max(3, round(stretch.breath_frames / window.stride))
        inside = window.between(first_frame, stop_frame)
        if len(inside) < TUNING.least_part_breaths * breath:
            continue
        before = window.between(window.first_frame, first_frame)
        after = window.values[len(before) + len(inside) :]
        beside = [part for part in (before, after) if len(part) >= TUNING.least_part_breaths * breath]
        if beside:
            shallower = min(usual_depth(part, breath) for part in beside)
            shares.append(usual_depth(inside, breath) / (shallower + 1e-30))
    return shares


def usual_depth(wave: Real, length: int) -> float:
    """Return the median peak-to-peak value, without drift, of the stretches of one breath."""
    length = max(2, min(length, len(wave)))
    stretches = np.lib.stride_tricks.sliding_window_view(wave, length)[:: max(1, length // 4)]
    drift = np.outer(stretches[:, -1] - stretches[:, 0], np.linspace(0, 1, length))
    return float(np.median(np.ptp(stretches - drift, axis=1)))
