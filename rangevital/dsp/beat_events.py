"""The time of each heartbeat, by a matched filter whose template is learnt from the signal itself."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import ifft, rfft
from rangevital.dsp.jit import kernel, summing_kernel
from rangevital.dsp.smooth import smooth
from rangevital.dsp.spline import resample
from rangevital.dsp.summaries import median
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class BeatEventsTuning(Tuning):
    """The whitening, the template and the search for the best sequence of beats."""

    least_beats: int = 4  # that the signal must have room for; the template is their mean
    search_rate_hz: float = 100.0  # Beats are timed on this grid, whatever the frame rate.
    high_pass_hz: float = 0.6  # Below it lies breathing, which is cut out.
    high_pass_ramp_hz: float = 0.3  # above that edge, until the gain is 1; empirical
    spectrum_smoothing_hz: float = 0.7  # sigma of the floor that the spectrum is divided by; empirical
    gain_control_s: float = 0.7  # sigma of the power by which strong stretches are turned down; empirical
    first_guess_smoothing_s: float = 0.025  # sigma, for a trace that stands in for the first match; empirical
    rounds: int = 3  # of finding the template and the beats in turn; empirical
    template_smoothing_s: float = 0.04  # sigma of the template's power, for its Wiener gain; empirical
    least_template_gain: float = 0.05  # for the parts of the template that are mere noise; empirical
    timing_smoothing_s: float = 0.03  # sigma of the template's energy, whose peak times the beat; empirical
    noise_lag_step: int = 7  # samples between the misaligned matches that measure the noise; empirical
    interval_spread: float = 0.06  # standard deviation of the log interval about the expected one; empirical
    match_weight: float = 2.5  # log likelihood for one standard deviation of the match; empirical
    shortest_interval: float = 0.7  # expected periods; bounds the search
    longest_interval: float = 1.4  # expected periods; bounds the search
    end_gap: float = 1.1  # expected periods from each end, within which the outermost beat must lie
    same_period: float = 0.05  # samples; a smaller change of the period is not worth new interval costs


TUNING = BeatEventsTuning()

# Compiled kernels cannot read a dataclass.
_INTERVAL_SPREAD = TUNING.interval_spread
_MATCH_WEIGHT = TUNING.match_weight
_SHORTEST_INTERVAL = TUNING.shortest_interval
_LONGEST_INTERVAL = TUNING.longest_interval
_END_GAP = TUNING.end_gap
_SAME_PERIOD = TUNING.same_period

# The search scores in fixed point, because a maximum of integers can be vectorised.
_SCORE_UNIT = 1 << 16  # one standard deviation of the match
_UNREACHED = -(1 << 60)  # stands for minus infinity


class Beats(NamedTuple):
    """Beat times from the first sample, and how clearly each matches the other beats."""

    time_s: Real
    clarity: Real  # in standard deviations of the noise; a track through mere noise has about 2


class _Fit(NamedTuple):
    beats: Index  # (beat,), in samples of the search
    clarity: Real  # (beat,)
    template: Real  # (trace, time)


@takes_arrays(2)
def find_beats(traces: Real, expected_hz: Real, *, frame_rate_hz: float) -> Beats:
    """Find single heartbeats, given roughly their rate.

    The best sequence of beats and their mean shape are found in turn. Beats are timed by the strongest part of that
    shape.

    Parameters
    ----------
    traces : array, shape (trace, time)
        Signals that show the beats in any way and unit: as speed, or as the envelope of a vibration.
    expected_hz : array, shape (time,)
        The heart rate, to within a tenth.
    frame_rate_hz : float
        Frames per second.

    Returns
    -------
    Beats
        `time_s` (beat,) in seconds from the first sample, and `clarity` (beat,) in standard deviations of the noise.
    """
    slowest_hz = float(np.min(expected_hz))
    require_samples(traces.T, round(TUNING.least_beats * frame_rate_hz / slowest_hz), "Finding beats")
    rate_hz = TUNING.search_rate_hz
    count = int((traces.shape[1] - 1) / frame_rate_hz * rate_hz)
    frames = np.arange(count) / rate_hz * frame_rate_hz
    whitened = resample(whiten_traces(traces, frame_rate_hz), frames)
    period = rate_hz / np.interp(frames, np.arange(len(expected_hz)), expected_hz)
    half_width = int(np.median(period) / 2)

    # There is no template yet, so each trace in turn stands in for the match. The first may point either way.
    fits = []
    for trace in (*whitened, -whitened[0]):
        match = smooth(trace, TUNING.first_guess_smoothing_s * rate_hz)
        first_guess = _viterbi_beats(match / (match.std() + 1e-30), period)
        fits.append(_refine(whitened, first_guess, period, half_width))
    best = max(fits, key=lambda fit: fit.clarity.mean())

    energy = (best.template**2).sum(axis=0)
    energy = ndimage.gaussian_filter1d(energy, TUNING.timing_smoothing_s * rate_hz, mode="wrap")
    beats = best.beats + int(energy.argmax()) - half_width
    inside = (beats >= 0) & (beats < count)
    return Beats(beats[inside] / rate_hz, best.clarity[inside])


def whiten_traces(traces: Real, frame_rate_hz: float) -> Real:
    """Flatten the spectra of (trace, time) above breathing, as a matched filter is the best only in white noise."""
    count = traces.shape[1]
    spectra = rfft(traces - traces.mean(axis=1, keepdims=True))
    frequency_hz = np.fft.rfftfreq(count, 1 / frame_rate_hz)
    log_magnitude = np.log(np.abs(spectra) + 1e-30)
    log_magnitude[:, 0] = log_magnitude[:, 1]  # With the mean removed, this bin holds only rounding.
    floor = np.exp(smooth(log_magnitude, TUNING.spectrum_smoothing_hz / frequency_hz[1]))
    high_pass = np.clip((frequency_hz - TUNING.high_pass_hz) / TUNING.high_pass_ramp_hz, 0, 1)
    whitened = ifft(spectra * (high_pass / floor), n=count).real
    local_power = smooth(whitened**2, TUNING.gain_control_s * frame_rate_hz)
    return whitened / np.sqrt(np.maximum(local_power, median(local_power, keepdims=True)) + 1e-30)


def snippets_around(traces: Real, beats: Index, half_width: int) -> Real:
    """Return the traces around each beat: (beat, trace, time). Beyond their ends lie zeros."""
    snippets = np.zeros((len(beats), len(traces), 2 * half_width + 1))
    _copy_snippets(traces, beats - half_width, snippets)
    return snippets


@kernel
def _copy_snippets(traces: Real, starts: Index, snippets: Real) -> None:
    for beat in range(len(starts)):
        start = starts[beat]
        for trace in range(len(traces)):
            for now in range(max(0, start), min(traces.shape[1], start + snippets.shape[2])):
                # An unsigned index spares numba the test for a negative one.
                snippets[beat, trace, np.uint64(now - start)] = traces[trace, np.uint64(now)]


@summing_kernel
def matched_filter(traces: Real, template: Real) -> Real:
    """Return the traces' summed correlation with the template, which is centred on each sample."""
    match = np.zeros(traces.shape[1])
    half_width = template.shape[1] // 2
    for row in range(len(traces)):
        for tap in range(template.shape[1]):
            shift = tap - half_width
            weight = template[row, tap]
            source = traces[row, max(0, shift) :]
            target = match[max(0, -shift) :]
            for now in range(len(match) - abs(shift)):
                target[now] += weight * source[now]
    return match


def _refine(traces: Real, beats: Index, period: Real, half_width: int) -> _Fit:
    """Learn the template from the beats and the beats from the template, in turn."""
    for _ in range(TUNING.rounds):
        template = _denoised_mean(snippets_around(traces, beats, half_width))
        match = matched_filter(traces, template)
        earlier = beats
        beats = _viterbi_beats(match / (np.std(match) + 1e-30), period)
        if np.array_equal(beats, earlier):
            break
    snippets = snippets_around(traces, beats, half_width)
    return _Fit(beats, _clarity(snippets, template), snippets.mean(axis=0))


def _denoised_mean(snippets: Real) -> Real:
    """Return the mean beat (trace, time), with a Wiener gain against the parts that do not stand above its noise."""
    mean = snippets.mean(axis=0)
    power = smooth(mean**2, TUNING.template_smoothing_s * TUNING.search_rate_hz)
    noise_power = snippets.var(axis=0).mean(axis=1, keepdims=True) / len(snippets)
    gain = 1 - noise_power / (power + 1e-30)
    return mean * np.maximum(gain, TUNING.least_template_gain)


def _clarity(snippets: Real, template: Real) -> Real:
    """Return each beat's match with the other beats, in standard deviations of the noise."""
    # A beat is left out of its own template, or noise would match itself.
    others = (snippets.sum(axis=0) - snippets) / max(len(snippets) - 1, 1)
    undamped = np.maximum(np.abs(snippets.mean(axis=0)) + 1e-30, np.abs(template))
    weights = others * np.abs(template) / undamped
    match = np.sum(snippets * weights, axis=(1, 2))

    # The noise is the match with a neighbouring beat's residual, at many circular lags.
    residual = np.roll(snippets - others, 1, axis=0)
    length = residual.shape[2]
    repeated = np.concatenate([residual, residual], axis=2)  # A slice of this is a circular shift without a copy.
    chance_matches = []
    for lag in range(0, length - 1, TUNING.noise_lag_step):
        shifted = repeated[..., length - lag : 2 * length - lag]
        chance_matches.append(np.einsum("brt,brt->b", shifted, weights))
    return match / (np.std(chance_matches) + 1e-30)


def _viterbi_beats(match: Real, period: Real) -> Index:
    """Return the beats with the most match, less a cost for each interval's distance from the expected `period`.

    The forward pass keeps only scores. Each beat's predecessor is worked out again on the way back, which is faster
    than storing one for every sample.
    """
    count = len(match)
    margin = int(_LONGEST_INTERVAL * period.max()) + 2  # room to look back from the first sample
    score = np.full(margin + count, _UNREACHED, np.int64)
    costs = np.empty(margin, np.int64)
    _score_beats(match, period, costs, score)

    earliest_last = max(0, count - int(_END_GAP * period[-1]))
    path = np.empty(count, np.int64)
    path[0] = earliest_last + score[margin + earliest_last :].argmax()
    beats = _trace_beats(score, period, costs, path)
    return path[:beats][::-1].copy()


@kernel
def _score_beats(match: Real, period: Real, costs: Index, score: Index) -> None:
    """Fill in, after the margin of `score`, the best score of a sequence that ends at each sample."""
    margin = len(score) - len(match)
    costed_period = np.inf
    intervals = 0
    for now in range(len(match)):
        if abs(period[now] - costed_period) > _SAME_PERIOD:
            costed_period = period[now]
            intervals = _fill_interval_costs(costed_period, costs)
        first = margin + now - int(_LONGEST_INTERVAL * costed_period)
        best = _UNREACHED
        if now < _END_GAP * period[now]:  # This may be the first beat.
            best = 0
        for at in range(intervals):
            best = max(best, score[np.uint64(first + at)] - costs[at])
        score[margin + now] = best + int(_SCORE_UNIT * match[now])


@kernel
def _trace_beats(score: Index, period: Real, costs: Index, path: Index) -> int:
    """Continue `path` from the last beat, which it starts with, back to the first. Return the number of beats."""
    margin = len(score) - len(period)
    for beats in range(1, len(path)):
        now = path[beats - 1]
        first = now - int(_LONGEST_INTERVAL * period[now])
        best = _UNREACHED // 2
        if now < _END_GAP * period[now]:  # This may be the first beat.
            best = 0
        path[beats] = -1
        for at in range(_fill_interval_costs(period[now], costs)):
            option = score[margin + first + at] - costs[at]
            if option > best:
                best = option
                path[beats] = first + at
        if path[beats] < 0:
            return beats
    return len(path)


@kernel
def _fill_interval_costs(period: float, costs: Index) -> int:
    """Write the cost of each interval, from the longest down to the shortest, and return their number."""
    longest = int(_LONGEST_INTERVAL * period)
    shortest = max(1, int(_SHORTEST_INTERVAL * period))
    intervals = longest - shortest + 1
    for at in range(intervals):
        interval = longest - at
        log_ratio = 2 * (interval - period) / (interval + period)  # close to log(interval / period), and faster
        deviations = log_ratio / _INTERVAL_SPREAD
        costs[at] = int(_SCORE_UNIT * 0.5 * (deviations * deviations) / _MATCH_WEIGHT)
    return intervals
