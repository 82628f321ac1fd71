"""Single breaths, and pauses in breathing, from the chest's displacement toward the radar."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from rangevital.dsp.arrays import Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import quantile
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class BreathEventsTuning(Tuning):
    """What counts as a breath and as a pause. Lengths in breaths are multiples of `breath_s`."""

    smoothing_breaths: float = 0.05  # sigma, against noise; empirical
    trough_span_breaths: float = 1.5  # long enough to hold a trough, on which the baseline rests
    swing_span_breaths: float = 1.2  # long enough to hold a peak and a trough
    shallowest_breath: float = 0.25  # of the usual depth; empirical
    most_peaks_per_breath: int = 3  # sets the least distance between two peaks; empirical
    longest_flank_breaths: int = 2  # searched for the start and the end of a breath; empirical
    foot_level: float = 0.1  # of a breath's depth; the last level that a flank is timed at
    foot_extension: float = 0.7  # of the time from half depth to that level; a raised cosine ends there
    usual_reach_s: float = 150.0  # to each side; the usual depth must outlast a pause of twice this
    usual_step_s: float = 10.0  # between estimates of the usual depth, which changes slowly
    usual_quantile: float = 0.75  # of the swing; pauses do not lower the upper quartile
    pause_s: float = 10.0  # the shortest pause, as in the definition of an apnoea
    pause_tolerance_s: float = 0.5  # by which a measured pause may fall short; empirical
    pause_search_hz: float = 5.0  # The smoothed wave needs no more samples.
    pause_smoothing_s: float = 0.3  # sigma; leaves little of the heart, and a third of even the fastest breathing
    flat_span: float = 0.9  # of `pause_s`, so that a stretch fits inside the shortest pause
    flat_swing: float = 0.3  # of the usual depth; a stretch that swings less is flat; empirical
    rest_quantile: float = 0.25  # of the swing within a pause, taken as its level at rest; empirical
    rest_factor: float = 1.5  # times that level, and ...
    rest_margin: float = 0.05  # ... this share of the usual depth more, is where a pause ends; both empirical


TUNING = BreathEventsTuning()

PAUSE_S = TUNING.pause_s


class Breaths(NamedTuple):
    """Times from the first sample, and depths in the unit of the displacement."""

    inhale_s: Real  # when breathing in starts
    exhale_s: Real  # when the chest is fullest
    end_s: Real  # when breathing out has ended
    depth: Real


@takes_arrays(1)
def find_breaths(displacement: Real, *, frame_rate_hz: float, breath_s: float = 4.0) -> Breaths:
    """Find single breaths.

    A rise under a quarter of the usual depth is no breath. A breath that is cut by either end is left out.

    Parameters
    ----------
    displacement : array, shape (time,)
        Chest motion in any unit, rising as the chest fills.
    frame_rate_hz : float
        Frames per second.
    breath_s : float
        Roughly the length of one breath.

    Returns
    -------
    Breaths
        `inhale_s`, `exhale_s` and `end_s` in seconds from the first sample, and `depth` in the unit of
        `displacement`. Each has the shape (breath,).
    """
    require_samples(displacement, 4, "Finding breaths")
    length = round(breath_s * frame_rate_hz)
    wave = smooth(displacement, TUNING.smoothing_breaths * breath_s * frame_rate_hz, "edge")
    wave = wave - _baseline(wave, length)
    usual_depth = _usual_depth(_swing(wave, round(TUNING.swing_span_breaths * length)), frame_rate_hz)
    peaks, _ = signal.find_peaks(
        wave,
        prominence=TUNING.shallowest_breath * usual_depth,
        distance=max(1, length // TUNING.most_peaks_per_breath),
    )

    last = len(wave) - 1
    longest_flank = TUNING.longest_flank_breaths * length
    rows = []
    for before, peak, after in zip([0, *peaks[:-1]], peaks, [*peaks[1:], last], strict=False):
        rise = wave[max(before, peak - longest_flank) : peak + 1]
        fall = wave[peak : min(after, peak + longest_flank) + 1]
        start = peak - _flank_length(rise[::-1])
        end = peak + _flank_length(fall)
        if start > 0 and end < last:
            depth = wave[peak] - (rise.min() + fall.min()) / 2
            rows.append((start, peak, end, depth))
    starts, tops, ends, depths = np.reshape(rows, (-1, 4)).T
    return Breaths(starts / frame_rate_hz, tops / frame_rate_hz, ends / frame_rate_hz, depths)


def _flank_length(flank: Real) -> float:
    """Return the samples that a flank takes to fall from its first sample to its foot.

    The lowest sample would not do as the foot: it lies anywhere in the rest between two breaths. So the foot is
    extrapolated from where the flank passes a half and a tenth of its depth.
    """
    flank = np.minimum.accumulate(flank)
    fallen_share = (flank[0] - flank) / (np.ptp(flank) + 1e-300)
    halfway, near_foot = np.interp([0.5, 1 - TUNING.foot_level], fallen_share, np.arange(len(flank)))
    foot = near_foot + TUNING.foot_extension * (near_foot - halfway)
    return float(min(foot, flank.argmin()))


@takes_arrays(1)
def find_pauses(displacement: Real, *, frame_rate_hz: float) -> Real:
    """Find each stretch of 10 s or more in which the chest lies flat.

    Flat is a swing, beyond steady drift, of under 30 % of the usual depth in the minutes around. The lungs may be
    full or empty.

    Parameters
    ----------
    displacement : array, shape (time,)
        Chest motion in any unit.
    frame_rate_hz : float
        Frames per second.

    Returns
    -------
    ndarray, shape (pause, 2)
        The start and end of each pause, in seconds from the first sample.
    """
    require_samples(displacement, 4, "Finding pauses")
    stride = max(1, int(frame_rate_hz / TUNING.pause_search_hz))
    sample_rate_hz = frame_rate_hz / stride
    wave = smooth(displacement, TUNING.pause_smoothing_s * frame_rate_hz, "edge")[::stride]
    length = round(TUNING.flat_span * PAUSE_S * frame_rate_hz / stride)
    if len(wave) <= length:
        return np.empty((0, 2))

    swing = _detrended_swing(wave, length)
    usual_depth = _usual_depth(swing, sample_rate_hz)
    labels, _ = ndimage.label(swing < TUNING.flat_swing * usual_depth)
    pauses: list[list[float]] = []
    for (flat,) in ndimage.find_objects(labels):
        # The outermost stretches reach into the breaths beside the pause. Its ends are where the swing starts to grow.
        rest_swing = quantile(swing[flat], TUNING.rest_quantile)
        limit = TUNING.rest_factor * rest_swing + TUNING.rest_margin * usual_depth[flat]
        at_rest = flat.start + np.flatnonzero(swing[flat] <= limit)
        first = at_rest[0]
        last = at_rest[-1] + length - 1
        if pauses and first <= pauses[-1][1] - length / 2:  # Two that overlap by half a stretch are one.
            pauses[-1][1] = last
        else:
            pauses.append([first, last])
    spans_s = np.reshape(pauses, (-1, 2)) / sample_rate_hz
    return spans_s[np.ptp(spans_s, axis=1) >= PAUSE_S - TUNING.pause_tolerance_s]


def _baseline(wave: Real, length: int) -> Real:
    """Follow the trunk: the wave's mean over three breaths, less the part that breathing itself adds to that."""
    local_mean = smooth(wave, length, "edge")
    troughs = ndimage.minimum_filter1d(wave - local_mean, round(TUNING.trough_span_breaths * length))
    return local_mean + smooth(troughs, length / 2)


def _swing(wave: Real, length: int) -> Real:
    """Return the peak-to-peak value of the `length` samples around each sample."""
    return ndimage.maximum_filter1d(wave, length) - ndimage.minimum_filter1d(wave, length)


def _detrended_swing(wave: Real, length: int) -> Real:
    """Return the peak-to-peak value, without linear drift, of the `length` samples from each sample on."""
    ramp = np.linspace(-1, 1, length)
    slopes = np.correlate(wave, ramp) / (ramp @ ramp)
    highest = np.full(len(slopes), -np.inf)
    lowest = np.full(len(slopes), np.inf)
    for place in range(length):  # A matrix of all the stretches of a night would take a hundred megabytes.
        level = wave[place : place + len(slopes)] - slopes * ramp[place]
        highest = np.maximum(highest, level)
        lowest = np.minimum(lowest, level)
    return highest - lowest


def _usual_depth(swing: Real, sample_rate_hz: float) -> Real:
    """Return the upper quartile of the swing in the minutes around each sample."""
    stride = max(1, round(TUNING.usual_step_s * sample_rate_hz))
    reach = round(TUNING.usual_reach_s * sample_rate_hz)
    knots = np.arange(0, len(swing) + stride, stride)
    depths = [quantile(swing[max(0, knot - reach) : knot + reach], TUNING.usual_quantile) for knot in knots]
    return np.interp(np.arange(len(swing)), knots, depths)
