"""The time of each heartbeat, from a template of the beat that is learnt from the signal itself."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import ifft, rfft
from rangevital.dsp.jit import kernel

_RATE_HZ = 100.0  # of the search
_INTERVAL_SPREAD = 0.06  # of the log interval about the expected one
_WEIGHT = 2.5  # of a deviation of match, in log likelihood
_ROUNDS = 3


class Beats(NamedTuple):
    """Beat times from the first sample, and how clearly each matches the other beats."""

    time_s: Real
    clarity: Real  # in deviations of the noise; a track through mere noise has about 2


@takes_arrays(2)
def find_beats(traces: Real, expected_hz: Real, *, frame_rate_hz: float) -> Beats:
    """Find the beats in `traces` (trace, time), which show them in any way: as speed, or as the size of a vibration.

    `expected_hz` (time,) is the rate to within a tenth. The best path of beats and their mean shape are found in
    turn. Beats are timed by the strongest part of that shape.
    """
    require_samples(traces.T, round(4 * frame_rate_hz / float(np.min(expected_hz))), "Finding beats")
    count = int((traces.shape[1] - 1) / frame_rate_hz * _RATE_HZ)
    white = _resample(np.array([_whiten(trace, frame_rate_hz) for trace in traces]), frame_rate_hz, count)
    period = _RATE_HZ / np.interp(np.arange(count) / _RATE_HZ * frame_rate_hz, np.arange(len(expected_hz)), expected_hz)
    reach = int(np.median(period) / 2)
    starts = [ndimage.gaussian_filter1d(start, 0.025 * _RATE_HZ) for start in (*white, -white[0])]
    tries = [_refine(white, _best_path(start / (start.std() + 1e-30), period), period, reach) for start in starts]
    beats, clarity, template = max(tries, key=lambda found: found[1].mean())
    energy = ndimage.gaussian_filter1d((template**2).sum(axis=0), 0.03 * _RATE_HZ, mode="wrap")
    beats = beats + int(energy.argmax()) - reach
    inside = (beats >= 0) & (beats < count)
    return Beats(beats[inside] / _RATE_HZ, clarity[inside])


def _whiten(trace: Real, frame_rate_hz: float) -> Real:
    """Flatten the spectrum from 0.6 Hz up, so that matching a template is the best test for it."""
    spectrum = rfft(trace - trace.mean())
    frequency_hz = np.fft.rfftfreq(len(trace), 1 / frame_rate_hz)
    level = np.exp(ndimage.gaussian_filter1d(np.log(np.abs(spectrum) + 1e-30), 0.7 / frequency_hz[1]))
    white = ifft(spectrum / level * np.clip(frequency_hz / 0.3 - 2, 0, 1), n=len(trace)).real
    loudness = ndimage.gaussian_filter1d(white**2, 0.7 * frame_rate_hz)
    return white / np.sqrt(np.maximum(loudness, np.median(loudness)) + 1e-30)


def _resample(traces: Real, frame_rate_hz: float, count: int) -> Real:
    places = np.arange(count) / _RATE_HZ * frame_rate_hz
    return np.array([ndimage.map_coordinates(trace, [places], order=3, mode="nearest") for trace in traces])


def _snippets(white: Real, beats: Index, reach: int) -> Real:
    padded = np.pad(white, ((0, 0), (reach, reach)))
    return padded[:, beats[:, np.newaxis] + np.arange(2 * reach + 1)].swapaxes(0, 1)


def _refine(white: Real, beats: Index, period: Real, reach: int) -> tuple[Index, Real, Real]:
    for _ in range(_ROUNDS):
        snippets = _snippets(white, beats, reach)
        template = snippets.mean(axis=0)
        # Parts of the shape that do not stand above its own noise are left out.
        power = ndimage.gaussian_filter1d(template**2, 0.04 * _RATE_HZ)
        template = template * np.maximum(
            1 - snippets.var(axis=0).mean(axis=1, keepdims=True) / len(beats) / (power + 1e-30), 0.05
        )
        match = sum(signal.correlate(trace, shape, "same") for trace, shape in zip(white, template, strict=True))
        match = match / (np.std(match) + 1e-30)
        beats = _best_path(match, period)
    snippets = _snippets(white, beats, reach)
    others = (snippets.sum(axis=0) - snippets) / max(len(beats) - 1, 1)
    weights = others * np.abs(template) / (np.abs(snippets.mean(axis=0)) + 1e-30).clip(np.abs(template))
    rest = np.roll(snippets - others, 1, axis=0)
    noise = np.std([np.sum(np.roll(rest, lag, axis=2) * weights, axis=(1, 2)) for lag in range(0, 2 * reach, 7)])
    return beats, np.sum(snippets * weights, axis=(1, 2)) / (noise + 1e-30), snippets.mean(axis=0)


@kernel
def _best_path(match: Real, period: Real) -> Index:
    """Return the beats with the most match, less a price for each interval's distance from the expected one."""
    count = len(match)
    total, before = np.zeros(count), np.full(count, -1)
    for now in range(count):
        best = 0.0 if now < 1.1 * period[now] else -np.inf
        for back in range(int(0.7 * period[now]), min(now, int(1.4 * period[now])) + 1):
            ratio = 2 * (back - period[now]) / (back + period[now])  # nearly its logarithm
            value = total[now - back] - 0.5 * (ratio / _INTERVAL_SPREAD) ** 2 / _WEIGHT
            if value > best:
                best, before[now] = value, now - back
        total[now] = best + match[now]
    last = max(0, count - int(1.1 * period[-1]))
    path = [last + int(np.argmax(total[last:]))]
    while before[path[-1]] >= 0:
        path.append(before[path[-1]])
    return np.array(path[::-1])
