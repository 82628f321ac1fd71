"""The time of each heartbeat, from a template of the beat that is learnt from the signal itself."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import ifft, rfft
from rangevital.dsp.jit import kernel, summing_kernel

_RATE_HZ = 100.0  # of the search
_INTERVAL_SPREAD = 0.06  # of the log interval about the expected one
_WEIGHT = 2.5  # of a deviation of match, in log likelihood
_ROUNDS = 3
_POINTS, _UNREACHED, _SAME_PERIOD = 1 << 16, -(1 << 60), 0.05  # for one deviation of match; points; samples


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


@kernel
def _snippets(white: Real, beats: Index, reach: int) -> Real:
    """Return the traces around each beat: (beat, trace, time)."""
    snippets = np.zeros((len(beats), len(white), 2 * reach + 1))
    for at, beat in enumerate(beats):
        first, stop = max(0, beat - reach), min(white.shape[1], beat + reach + 1)
        snippets[at, :, first - beat + reach : stop - beat + reach] = white[:, first:stop]
    return snippets


@summing_kernel
def _match(white: Real, template: Real) -> Real:
    """Return the traces' summed correlation with the template, which is centred on each sample."""
    match, reach = np.zeros(white.shape[1]), template.shape[1] // 2
    for row in range(len(white)):
        for at in range(template.shape[1]):
            shift, weight = at - reach, template[row, at]
            source, target = white[row, max(0, shift) :], match[max(0, -shift) :]
            for now in range(len(match) - abs(shift)):
                target[now] += weight * source[now]
    return match


def _refine(white: Real, beats: Index, period: Real, reach: int) -> tuple[Index, Real, Real]:
    for _ in range(_ROUNDS):
        snippets = _snippets(white, beats, reach)
        template = snippets.mean(axis=0)
        # Parts of the shape that do not stand above its own noise are left out.
        power = ndimage.gaussian_filter1d(template**2, 0.04 * _RATE_HZ)
        template = template * np.maximum(
            1 - snippets.var(axis=0).mean(axis=1, keepdims=True) / len(beats) / (power + 1e-30), 0.05
        )
        match = _match(white, template)
        match = match / (np.std(match) + 1e-30)
        beats = _best_path(match, period)
    snippets = _snippets(white, beats, reach)
    others = (snippets.sum(axis=0) - snippets) / max(len(beats) - 1, 1)
    weights = others * np.abs(template) / (np.abs(snippets.mean(axis=0)) + 1e-30).clip(np.abs(template))
    rest = np.roll(snippets - others, 1, axis=0)
    twice, length = np.concatenate([rest, rest], axis=2), rest.shape[2]  # A slice of it is `rest`, turned by a lag.
    noise = np.std(
        [np.einsum("brt,brt->b", twice[..., length - lag :][..., :length], weights) for lag in range(0, 2 * reach, 7)]
    )
    return beats, np.sum(snippets * weights, axis=(1, 2)) / (noise + 1e-30), snippets.mean(axis=0)


@kernel
def _best_path(match: Real, period: Real) -> Index:
    """Return the beats with the most match, less a price for each interval's distance from the expected one.

    Whole numbers let the search for each maximum use vector instructions. Where it lay is asked only along the path.
    """
    count, longest = len(match), int(1.4 * period.max()) + 2
    total = np.full(longest + count, _UNREACHED)  # with room before the first sample
    prices, priced = _prices(period[0]), period[0]
    for now in range(count):
        if abs(period[now] - priced) > _SAME_PERIOD:
            prices, priced = _prices(period[now]), period[now]
        first = longest + now - int(1.4 * priced)
        earlier = total[first : first + len(prices)]
        best = 0 if now < 1.1 * period[now] else _UNREACHED
        for at in range(len(prices)):
            best = max(best, earlier[at] - prices[at])
        total[longest + now] = best + int(_POINTS * match[now])
    last = max(0, count - int(1.1 * period[-1]))
    path = [last + int(np.argmax(total[longest + last :]))]
    while True:
        now, prices = path[-1], _prices(period[path[-1]])
        first = now - int(1.4 * period[now])
        values = total[longest + first : longest + first + len(prices)] - prices
        if values.max() <= (0 if now < 1.1 * period[now] else _UNREACHED // 2):
            return np.array(path[::-1])
        path.append(first + int(values.argmax()))


@kernel
def _prices(period: float) -> Index:
    """Return the price of each interval, from 1.4 down to 0.7 periods."""
    back = np.arange(int(1.4 * period), max(1, int(0.7 * period)) - 1, -1)
    ratio = 2 * (back - period) / (back + period)  # nearly its logarithm
    return (_POINTS * 0.5 * (ratio / _INTERVAL_SPREAD) ** 2 / _WEIGHT).astype(np.int64)
