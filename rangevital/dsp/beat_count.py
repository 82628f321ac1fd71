"""Counts heartbeats one by one, without assuming that they are regular. It needs beats that stand clear of noise."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.beat_events import matched_filter, snippets_around, whiten_traces
from rangevital.dsp.jit import kernel
from rangevital.dsp.smooth import smooth
from rangevital.dsp.spline import resample
from rangevital.dsp.summaries import median, quantile
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class BeatCountTuning(Tuning):
    """The template, and the threshold for a beat."""

    search_rate_hz: float = 50.0  # enough to align beats on; their intervals are not used for variability
    refractory_s: float = 0.4  # longer than systole, so that a beat's second wave is not counted
    half_width_s: float = 0.4  # of the template, so that it holds a beat's second wave
    seed_rate_hz: float = 0.5  # The first template is the mean of so many of the highest peaks; any heart is faster.
    seed_smoothing_s: float = 0.03  # sigma, against noise in those peaks
    rounds: int = 2  # of finding the template and the beats in turn
    usual_quantile: float = 0.75  # of the peaks' heights; a slow heart has two noise peaks for each beat
    least_height: float = 0.37  # of the usual; a premature beat fills less, and has 0.5 to 0.8
    height_variation: float = 0.1  # between beats. Without noise, any gap within one kind of peak would look clear.
    closest_beats_s: float = 0.24  # as in fast fibrillation; a peak in the misfit that is nearer is the same beat
    stray_share: float = 0.05  # of the beats, that may be missed or false without moving the rate by its tolerance


TUNING = BeatCountTuning()

FASTEST_COUNTED_HZ = 0.9 / TUNING.refractory_s  # Faster beats may fall within the refractory time.


class BeatCount(NamedTuple):
    """The beats that were found, and how clearly."""

    time_s: Real  # from the first sample
    contrast: float  # the gap between the weakest beats and the strongest other peaks, in deviations of the noise

    @property
    def rate_hz(self) -> float:
        """The mean rate."""
        return (len(self.time_s) - 1) / float(np.ptp(self.time_s))

    @property
    def interval_spread(self) -> float:
        """The deviation of the intervals over their mean."""
        return float(np.diff(self.time_s).std() * self.rate_hz)


def count_beats(traces: Real, frame_rate_hz: float) -> BeatCount | None:
    """Find the beats in `traces` (trace, time), of which the first is a speed and the others are envelopes."""
    count = int((traces.shape[1] - 1) / frame_rate_hz * TUNING.search_rate_hz)
    frames = np.arange(count) / TUNING.search_rate_hz * frame_rate_hz
    whitened = resample(whiten_traces(traces, frame_rate_hz), frames)

    sigma = TUNING.seed_smoothing_s * TUNING.search_rate_hz
    speed = smooth(whitened[0], sigma)
    guides = [speed * np.sign(speed**2 @ speed or 1)]
    if len(whitened) > 1:
        guides.append(smooth(whitened[1:].sum(axis=0), sigma))
    counts = [found for guide in guides if (found := _count_from(whitened, guide))]
    return max(counts, key=lambda found: found.contrast, default=None)


def _count_from(traces: Real, guide: Real) -> BeatCount | None:
    half_width = round(TUNING.half_width_s * TUNING.search_rate_hz)
    peaks = _peaks(guide)
    seeds = round(TUNING.seed_rate_hz * len(guide) / TUNING.search_rate_hz)
    beats = peaks[np.argsort(-guide[peaks])[:seeds]]
    for _ in range(TUNING.rounds):
        if len(beats) < 4:
            return None
        template = snippets_around(traces, beats, half_width).mean(axis=0)
        height = matched_filter(traces, template) / (np.sum(template**2) + 1e-300)
        peaks = _peaks(height)
        if len(peaks) < 4:
            return None
        threshold = TUNING.least_height * quantile(height[peaks], TUNING.usual_quantile)
        is_beat = height[peaks] > threshold
        beats = peaks[is_beat]
    if len(beats) < 4:
        return None

    residual = traces.copy()
    _subtract_beats(residual, template, beats, height[beats])
    misfit = matched_filter(residual, template) / (np.sum(template**2) + 1e-300)
    noise = np.hypot(misfit.std(), TUNING.height_variation * median(height[beats]))
    others = np.sort(np.concatenate([[0], height[peaks[~is_beat]], _hidden_beats(misfit, beats, threshold)]))
    tolerated = max(1, int(TUNING.stray_share * len(beats)))
    strongest_other = max(others[max(0, len(others) - 1 - tolerated)], 0)
    contrast = (quantile(height[beats], TUNING.stray_share) - strongest_other) / (noise + 1e-300)
    return BeatCount(beats / TUNING.search_rate_hz, float(contrast))


@kernel
def _subtract_beats(traces: Real, template: Real, beats: Index, heights: Real) -> None:
    """Take the template, centred on each beat and scaled to its height, out of `traces` in place."""
    for beat in range(len(beats)):
        start = beats[beat] - template.shape[1] // 2
        for row in range(len(traces)):
            for now in range(max(0, start), min(traces.shape[1], start + template.shape[1])):
                traces[row, now] -= heights[beat] * template[row, now - start]


def _hidden_beats(misfit: Real, beats: Index, threshold: float) -> Real:
    """Return the heights of what would be beats, had they not come within the refractory time of another."""
    closest = round(TUNING.closest_beats_s * TUNING.search_rate_hz)
    peaks = signal.find_peaks(misfit, height=threshold, distance=closest)[0]
    is_apart = np.abs(peaks[:, np.newaxis] - beats).min(axis=1, initial=closest) >= closest
    return misfit[peaks[is_apart]]


def _peaks(values: Real) -> Index:
    return signal.find_peaks(values, distance=round(TUNING.refractory_s * TUNING.search_rate_hz))[0]
