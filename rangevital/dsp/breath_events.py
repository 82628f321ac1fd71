"""Single breaths, and pauses in breathing, from the chest's displacement toward the radar."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from rangevital.dsp.arrays import Real
from rangevital.dsp.checks import require_samples, takes_arrays

PAUSE_S = 10.0
_USUAL_S = 150.0  # to each side. The usual depth must outlast a pause of twice this.
_FLAT, _SHALLOWEST = 0.3, 0.25  # of the usual depth
_EDGE = 0.1  # of a breath's depth: where it starts and ends


class Breaths(NamedTuple):
    """Times from the first sample, and depths in the unit of the displacement."""

    inhale_s: Real  # when breathing in starts
    exhale_s: Real  # when the chest is fullest
    end_s: Real  # when breathing out has ended
    depth: Real


@takes_arrays(1)
def find_breaths(displacement: Real, *, frame_rate_hz: float, breath_s: float = 4.0) -> Breaths:
    """Find the breaths, each about `breath_s` long, in a displacement (time,) that rises as the chest fills.

    A rise under a quarter of the usual depth is no breath. A breath that is cut by either end is left out.
    """
    require_samples(displacement, 4, "Finding breaths")
    wave = ndimage.gaussian_filter1d(displacement, 0.05 * breath_s * frame_rate_hz, mode="nearest")
    length = round(breath_s * frame_rate_hz)
    wave = wave - _baseline(wave, length)
    usual = _usual(_swing(wave, 1.2 * length), frame_rate_hz)
    peaks = signal.find_peaks(wave, prominence=_SHALLOWEST * usual, distance=max(1, length // 3))[0]
    rows = []
    for before, peak, after in zip([0, *peaks[:-1]], peaks, [*peaks[1:], len(wave) - 1], strict=False):
        rise, fall = (
            wave[max(before, peak - 2 * length) : peak + 1][::-1],
            wave[peak : min(after, peak + 2 * length) + 1],
        )
        start, end = peak - _foot(rise), peak + _foot(fall)
        if start > 0 and end < len(wave) - 1:
            rows.append((start, peak, end, wave[peak] - (rise.min() + fall.min()) / 2))
    start, peak, end, depth = np.reshape(rows, (-1, 4)).T
    return Breaths(start / frame_rate_hz, peak / frame_rate_hz, end / frame_rate_hz, depth)


def _foot(flank: Real) -> float:
    """Return where a flank that falls from its first sample ends, from where it passes a half and a tenth of its way.

    The lowest sample would not do: it lies anywhere in the rest between two breaths. A raised cosine has the same feet.
    """
    flank = np.minimum.accumulate(flank)
    half, edge = np.interp([0.5, 1 - _EDGE], (flank[0] - flank) / (np.ptp(flank) + 1e-300), np.arange(len(flank)))
    return float(min(edge + 0.7 * (edge - half), flank.argmin()))


@takes_arrays(1)
def find_pauses(displacement: Real, *, frame_rate_hz: float) -> Real:
    """Return the first and last second, (pause, 2), of each stretch of 10 s or more in which the chest lies flat.

    Flat is a swing, beyond steady drift, of under 30 % of the usual depth in the minutes around. The lungs may be
    full or empty.
    """
    require_samples(displacement, 4, "Finding pauses")
    stride = max(1, int(frame_rate_hz / 5))
    # This much smoothing leaves little of the heart, and a third of even the fastest breathing.
    wave = ndimage.gaussian_filter1d(displacement, 0.3 * frame_rate_hz, mode="nearest")[::stride]
    rate_hz, length = frame_rate_hz / stride, round(0.9 * PAUSE_S * frame_rate_hz / stride)
    if len(wave) <= length:
        return np.empty((0, 2))
    stretches, ramp = np.lib.stride_tricks.sliding_window_view(wave, length), np.linspace(-1, 1, length)
    swing = np.ptp(stretches - np.outer(stretches @ ramp / (ramp @ ramp), ramp), axis=1)
    usual, pauses = _usual(swing, rate_hz), []
    for (flat,) in ndimage.find_objects(ndimage.label(swing < _FLAT * usual)[0]):
        # The outermost stretches reach into the breaths beside the pause. Its ends are where the swing starts to grow.
        least = np.quantile(swing[flat], 0.25)
        inner = flat.start + np.flatnonzero(swing[flat] <= 1.5 * least + 0.5 * _EDGE * usual[flat])
        pauses.append((inner[0], inner[-1] + length - 1))
    merged: list[list[float]] = []
    for first, last in pauses:
        if merged and first <= merged[-1][1] - length / 2:
            merged[-1][1] = last
        else:
            merged.append([first, last])
    spans_s = np.reshape(merged, (-1, 2)) / rate_hz
    return spans_s[np.ptp(spans_s, axis=1) >= PAUSE_S - 0.5]


def _baseline(wave: Real, length: int) -> Real:
    """Follow the trunk: the wave's mean over three breaths, less the part that breathing itself adds to that."""
    slow = ndimage.gaussian_filter1d(wave, length, mode="nearest")
    return slow + ndimage.gaussian_filter1d(ndimage.minimum_filter1d(wave - slow, round(1.5 * length)), length / 2)


def _swing(wave: Real, length: float) -> Real:
    return ndimage.maximum_filter1d(wave, round(length)) - ndimage.minimum_filter1d(wave, round(length))


def _usual(swing: Real, rate_hz: float) -> Real:
    """Return the upper quartile of the swing in the minutes around each sample, which pauses do not lower."""
    stride, reach = max(1, round(10 * rate_hz)), round(_USUAL_S * rate_hz)
    knots = np.arange(0, len(swing) + stride, stride)
    quartiles = [np.quantile(swing[max(0, knot - reach) : knot + reach], 0.75) for knot in knots]
    return np.interp(np.arange(len(swing)), knots, quartiles)
