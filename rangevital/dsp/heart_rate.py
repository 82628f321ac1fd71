"""Evidence for each heart rate, from the harmonics of the beat and from the valves' vibration that comes with it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage, signal

from rangevital.dsp.arrays import Complex, Index, Mask, Real, Samples
from rangevital.dsp.bands import band_pass
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.comb import tooth_scores
from rangevital.dsp.fft import fft, ifft, padded_length
from rangevital.dsp.phase import accumulate
from rangevital.dsp.smooth import gaussian, smooth
from rangevital.dsp.spectrum import STEP_HZ, periodogram, whiten
from rangevital.dsp.summaries import quantile
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class HeartRateTuning(Tuning):
    """The harmonic comb, the removal of breathing, and the envelope of the vibration."""

    # The spectrum
    top_hz: float = 10.0  # Beat-to-beat variation smears the harmonics above this.
    bottom_share: float = 0.8  # of the lowest candidate rate, where the whitened spectrum starts; empirical

    # The harmonics of the speed
    high_pass_hz: float = 1.3  # against breathing; empirical
    highest_high_pass: float = 0.25  # of the frame rate, so that slow radars keep a band
    high_pass_order: int = 2  # empirical
    gain_control_s: float = 0.35  # sigma of the power by which strong stretches are turned down; empirical
    gain_control_quantile: float = 0.2  # of that power; weaker stretches are not turned up; empirical
    whitening_hz: float = 0.3  # width of the fit of the floor; empirical
    harmonic_decay: float = 0.8  # weight of each tooth against the one before; empirical
    noise_iqr: float = 0.55  # a little under the interquartile range of one trace's log SNR in noise
    lower_part_divisor: int = 6  # That range is measured apart in the lowest sixth of the spectrum; empirical.
    max_averaging_gain: float = 1.5  # credited for the mean of several traces; empirical

    # Lines that may belong to breathing, or to another octave
    breathing_discounts: tuple[float, ...] = (0.56, 0.56, 0.35, 0.18)  # of a line at its multiples 1 to 4; empirical
    discount_width: float = 0.06  # sigma, as a share of the multiple's frequency; empirical
    known_line_ratio: float = 5.0  # over the mean power of known events; random ones reach it in 1 % of the bins
    curvature_share: float = 0.1  # of a pulse's power that the bend of the I/Q arc can put on the second axis
    masking_harmonics: int = 5  # of breathing, whose removal can take the heart's fundamental along
    masking_width: float = 0.05  # sigma, as a share of the harmonic's frequency; empirical
    even_to_odd: float = 2.0  # Even harmonics above this times the odd ones belong to twice the rate; empirical.
    even_penalty: float = 0.75  # of that surplus; empirical
    subharmonic_allowance: float = 1.0  # score that lines between the teeth may have without penalty; empirical
    between_width_hz: float = 0.035  # sigma of a line between the teeth, which is that of a tooth at 2 Hz
    least_teeth_score: float = 0.3  # that such lines are compared with; about the deviation of noise

    # The shape of a breath, which is subtracted
    shortest_template_s: float = 15.0  # In less, its terms can take any shape, and take the pulse too.
    breath_harmonics: int = 8  # at most; empirical
    breath_top_hz: float = 3.0  # for the highest of them; empirical
    breath_bandwidth: float = 0.45  # sigma of the filter around breathing, as a share of its rate; empirical
    max_breath_bandwidth_hz: float = 0.14  # Around fast breathing, a wider band would take in a slow heart.
    fit_high_pass_hz: float = 0.5  # The fit must be good in the heart's band, not at the far larger fundamental.
    fit_cutoff: float = 1e-6  # of the largest singular value; terms that are nearly alike are fitted as one

    # The valves' vibration
    vibration_edges_hz: tuple[float, ...] = (4.0, 10.0, 35.0)  # of two adjoining bands, clear of breathing
    vibration_order: int = 3  # of their filters; empirical
    least_frame_rate_hz: float = 15.0  # to look for the vibration at all; empirical
    frames_per_cycle: float = 2.5  # at a band's lower edge, so that some of it lies below the Nyquist frequency
    doppler_smoothing_s: float = 0.15  # sigma; follows breathing, but not the vibration
    slip_s: float = 0.15  # of the median that a phase slip stands out from; a slip lasts under half of this
    slip_quantile: float = 0.8  # of the speed's deviations from it, which the bursts of vibration set
    slip_ratio: float = 3.0  # times that deviation; a larger one is a slip
    burst_s: float = 0.03  # sigma over which the power is averaged, as a valve rings for about a tenth of a second
    envelope_gain_control_s: float = 0.7  # sigma of the power that the envelope is relative to; empirical
    max_envelope: float = 2.0  # times the RMS around it; a phase slip is far larger, and a few would drown the rhythm
    envelope_whitening_hz: float = 0.6  # width of the fit of the floor; empirical
    envelope_decay: float = 0.7  # weight of each tooth against the one before; empirical


TUNING = HeartRateTuning()

_GOMPERTZ = 0.5963  # the mean of log(1 + x) for exponentially distributed x
_BETWEEN_TEETH = (1 / 2, 3 / 2, 5 / 2), (2 / 3, 4 / 3, 5 / 3, 7 / 3), (3 / 4, 5 / 4, 3 / 2, 7 / 4)  # times the rate


@takes_arrays()
def beat_harmonics(phase: Real, rates_hz: Real, *, frame_rate_hz: float, breathing_hz: float | None = None) -> Real:
    """Score each candidate heart rate by a comb over its harmonics.

    The fundamental is often weaker than a harmonic of breathing, but a beat is sharp and a breath is not, so the
    beat's own harmonics stand clear.

    Parameters
    ----------
    phase : array, shape (trace, time)
        Chest motion in any unit.
    rates_hz : array, shape (rate,)
        The candidates, rising.
    frame_rate_hz : float
        Frames per second.
    breathing_hz : float, optional
        The breathing rate. What repeats with each breath is subtracted, and lines at its first multiples count less.

    Returns
    -------
    ndarray, shape (rate,)
        Scores without a unit. Noise scores about 0.
    """
    phase = without_breaths(phase, breathing_hz, frame_rate_hz)
    log_snr = speed_log_snr(levelled_speed(phase, frame_rate_hz), float(rates_hz[0]), breathing_hz, frame_rate_hz)
    return harmonic_score(log_snr, rates_hz, breathing_hz)


def speed_log_snr(speed: Real, lowest_hz: float, breathing_hz: float | None, frame_rate_hz: float) -> Real:
    """Return the mean whitened spectrum of a `levelled_speed`, on the grid of `periodogram`. Noise has about 0."""
    low_hz = TUNING.bottom_share * lowest_hz
    power = periodogram(speed, frame_rate_hz=frame_rate_hz, high_hz=TUNING.top_hz)
    snr = whiten(power, low_hz=low_hz, width_hz=TUNING.whitening_hz)
    log_snr = _log_snr(snr.mean(axis=0))
    log_snr *= _averaging_gain(log_snr, low_hz)
    if breathing_hz:
        return _discount_breathing(log_snr, breathing_hz)
    return log_snr


def harmonic_score(log_snr: Real, rates_hz: Real, breathing_hz: float | None) -> Real:
    """Return the comb's score (rate,) in a `speed_log_snr`, less the signs that the rate is an octave off."""
    teeth = tooth_scores(log_snr, rates_hz, TUNING.harmonic_decay)
    odd = teeth[0::2].sum(axis=0)
    even = teeth[1::2].sum(axis=0)

    # Even harmonics far above the odd ones belong to twice the rate, unless breathing has masked the fundamental.
    even_surplus = np.maximum(even - TUNING.even_to_odd * np.maximum(odd, 0), 0)
    too_slow = TUNING.even_penalty * _unmasked_share(rates_hz, breathing_hz) * even_surplus
    # Clear lines between the teeth are the odd harmonics of half the rate.
    between_teeth = np.interp(rates_hz / 2, rates_hz, odd, left=0)
    too_fast = np.maximum(between_teeth - TUNING.subharmonic_allowance, 0)
    return odd + even - too_slow - too_fast


def lines_between_teeth(log_snr: Real, rates_hz: Real) -> Real:
    """Return the lines between each rate's first harmonics, as a share of those on them: (rate,).

    A regular heart leaves nothing there. Lines at halves, thirds or quarters of the rate belong to a slower rhythm:
    a slow heart, or a pattern of early beats.
    """
    frequency_hz = STEP_HZ * np.arange(len(log_snr))
    smoothed = smooth(log_snr, TUNING.between_width_hz / STEP_HZ)

    def score(multiples: tuple[float, ...]) -> Real:
        lines = np.interp(np.outer(multiples, rates_hz), frequency_hz, smoothed, right=0)
        return lines.sum(axis=0) / np.sqrt(len(multiples))

    between = np.max([score(multiples) for multiples in _BETWEEN_TEETH], axis=0)
    return between / np.maximum(score((1, 2, 3, 4)), TUNING.least_teeth_score)


def levelled_speed(phase: Real, frame_rate_hz: float) -> Real:
    """Return the speed above breathing, with its strong stretches turned down. In it, a phase slip is one spike."""
    edge_hz = min(TUNING.high_pass_hz, TUNING.highest_high_pass * frame_rate_hz)
    speed = band_pass(np.diff(phase), edge_hz, np.inf, frame_rate_hz=frame_rate_hz, order=TUNING.high_pass_order)
    local_power = smooth(speed**2, TUNING.gain_control_s * frame_rate_hz)
    floor = quantile(local_power, TUNING.gain_control_quantile, keepdims=True)
    return speed / np.sqrt(np.maximum(local_power, floor) + 1e-300)


def _averaging_gain(log_snr: Real, low_hz: float) -> float:
    """Return how much less noisy the mean of the traces is than one. That depends on how independent they are."""
    parts = np.split(log_snr[round(low_hz / STEP_HZ) :], [len(log_snr) // TUNING.lower_part_divisor])
    widest_iqr = max(quantile(part, 0.75) - quantile(part, 0.25) for part in parts)
    return float(np.clip(TUNING.noise_iqr / (widest_iqr + 1e-30), 1, TUNING.max_averaging_gain))


def _discount_breathing(log_snr: Real, breathing_hz: float) -> Real:
    """Lower the lines at the first multiples of the breathing rate."""
    multiple = STEP_HZ * np.arange(len(log_snr)) / breathing_hz
    for harmonic, discount in enumerate(TUNING.breathing_discounts, start=1):
        nearness = gaussian(multiple / harmonic - 1, TUNING.discount_width)
        log_snr = log_snr - discount * np.maximum(log_snr, 0) * nearness
    return log_snr


def _unmasked_share(rates_hz: Real, breathing_hz: float | None) -> Real:
    """Return 0 for a rate on a harmonic of breathing, rising to 1 for one that is clear of them all."""
    if not breathing_hz:
        return np.ones(len(rates_hz))
    harmonics_hz = breathing_hz * np.arange(1, TUNING.masking_harmonics + 1)
    ratio = rates_hz[:, np.newaxis] / harmonics_hz
    nearness = gaussian(ratio - 1, TUNING.masking_width)
    return 1 - nearness.max(axis=1)


@takes_arrays()
def beat_bursts(traces: Samples, rates_hz: Real, *, frame_rate_hz: float) -> Real:
    """Score each candidate heart rate by the rhythm of the valves' vibration, at 4 to 35 Hz.

    The envelope of the vibration needs no clean phase, so this holds where the phase slips. It has nothing to do with
    the bursts of movement of `damp_bursts`.

    Parameters
    ----------
    traces : real or complex array, shape (trace, time)
        Chest motion, or I/Q samples without their DC offset, in any unit.
    rates_hz : array, shape (rate,)
        The candidates, rising.
    frame_rate_hz : float
        Frames per second.

    Returns
    -------
    ndarray, shape (rate,)
        Scores without a unit. Noise scores about 0, and a frame rate too low to show the vibration exactly 0.
    """
    return vibration_rhythm(vibration_envelopes(traces, frame_rate_hz), rates_hz, frame_rate_hz)


def vibration_envelopes(traces: Samples, frame_rate_hz: float) -> Real:
    """Return the vibration's envelope, relative to the seconds around, in each band that is seen: (band, time)."""
    if np.iscomplexobj(traces):
        # The Doppler shift of breathing moves the vibration's band, so it is removed first.
        rotations = traces[..., 1:] * traces[..., :-1].conj()
        slow_steps_rad = np.angle(smooth(rotations, TUNING.doppler_smoothing_s * frame_rate_hz))
        traces = traces * np.exp(-1j * accumulate(slow_steps_rad))
    speed = np.diff(traces, prepend=traces[..., :1])
    if not np.iscomplexobj(speed):
        speed = _without_slips(speed.real, frame_rate_hz)
    envelopes = []
    for low_hz, high_hz in pairwise(TUNING.vibration_edges_hz):
        if frame_rate_hz <= max(TUNING.least_frame_rate_hz, TUNING.frames_per_cycle * low_hz):
            continue
        vibration = band_pass(speed, low_hz, high_hz, frame_rate_hz=frame_rate_hz, order=TUNING.vibration_order)
        if not np.iscomplexobj(vibration):
            vibration = signal.hilbert(vibration)
        power = smooth(np.abs(vibration) ** 2, TUNING.burst_s * frame_rate_hz)
        local_power = smooth(power, TUNING.envelope_gain_control_s * frame_rate_hz)
        envelopes.append(np.sqrt(power / (local_power + 1e-300)).mean(axis=0))
    return np.reshape(envelopes, (len(envelopes), traces.shape[-1]))


def _without_slips(speed: Real, frame_rate_hz: float) -> Real:
    """Limit the spikes in the speed of a demodulated trace. Each phase slip would count as a burst of vibration."""
    frames = int(TUNING.slip_s * frame_rate_hz) | 1
    slow = ndimage.median_filter(speed, frames, axes=[-1])
    limit = TUNING.slip_ratio * quantile(np.abs(speed - slow), TUNING.slip_quantile, keepdims=True)
    return slow + np.clip(speed - slow, -limit, limit)


def vibration_rhythm(envelopes: Real, rates_hz: Real, frame_rate_hz: float) -> Real:
    """Return the score (rate,) of each candidate heart rate in `vibration_envelopes`."""
    if not len(envelopes):
        return np.zeros(len(rates_hz))
    log_snr = envelope_log_snr(envelopes, float(rates_hz[0]), frame_rate_hz)
    return tooth_scores(log_snr, rates_hz, TUNING.envelope_decay).sum(axis=0)


def envelope_log_snr(envelopes: Real, lowest_hz: float, frame_rate_hz: float) -> Real:
    """Return the whitened spectrum of `vibration_envelopes`, on the grid of `periodogram`. Noise has about 0."""
    envelope = np.minimum(envelopes, TUNING.max_envelope).sum(axis=0)
    power = periodogram(envelope - envelope.mean(), frame_rate_hz=frame_rate_hz, high_hz=TUNING.top_hz)
    return _log_snr(whiten(power, low_hz=TUNING.bottom_share * lowest_hz, width_hz=TUNING.envelope_whitening_hz))


def second_axis_log_snr(iq: Complex, lowest_hz: float, frame_rate_hz: float) -> Real:
    """Return the whitened spectrum of the echo (time,) across the I/Q direction in which it changes fastest.

    A pulse moves the echo along one line, or along one that turns with each breath and so smears its harmonics.
    A machine's blades move it in two dimensions, and leave sharp lines here too.
    """
    acceleration = np.diff(iq, 2)
    turned = acceleration * np.exp(-0.5j * np.angle(np.sum(acceleration**2)))
    along, across = periodogram(
        np.array([turned.real, turned.imag]), frame_rate_hz=frame_rate_hz, high_hz=TUNING.top_hz
    )
    snr = whiten(across, low_hz=TUNING.bottom_share * lowest_hz, width_hz=TUNING.envelope_whitening_hz)
    is_curvature = across < TUNING.curvature_share * along
    return np.where(is_curvature, np.minimum(_log_snr(snr), 0), _log_snr(snr))


def known_lines(events: Index, count: int, frame_rate_hz: float) -> Mask:
    """Tell which bins of a `periodogram` hold the rhythm of known events, such as gaps, in `count` frames."""
    impulses = np.zeros(count)
    impulses[events] = 1
    power = periodogram(impulses - impulses.mean(), frame_rate_hz=frame_rate_hz, high_hz=TUNING.top_hz)
    is_line = power > TUNING.known_line_ratio * power.mean()
    main_lobe_bins = round(frame_rate_hz / count / STEP_HZ)
    return ndimage.maximum_filter1d(is_line, main_lobe_bins | 1)


def without_breaths(phase: Real, breathing_hz: float | None, frame_rate_hz: float) -> Real:
    """Subtract from each trace a shape that follows the first trace's breaths in time and depth.

    The harmonics of uneven breaths wander, so no notch would catch them.
    """
    if not breathing_hz or phase.shape[-1] <= TUNING.shortest_template_s * frame_rate_hz:
        return phase
    terms = _breath_terms(phase[0], breathing_hz, frame_rate_hz)
    speeds = np.diff(np.concatenate([terms, phase]))
    speeds = band_pass(
        speeds, TUNING.fit_high_pass_hz, np.inf, frame_rate_hz=frame_rate_hz, order=TUNING.high_pass_order
    )
    products = speeds @ speeds[: len(terms)].T
    gram = products[: len(terms)]
    correlations = products[len(terms) :]
    weights = correlations @ np.linalg.pinv(gram, TUNING.fit_cutoff, hermitian=True)
    return phase - weights @ terms


def _breath_terms(trace: Real, breathing_hz: float, frame_rate_hz: float) -> Real:
    """Return the regressors (term, time): harmonics of the breathing's own phase, scaled by its depth."""
    count = len(trace)
    frequency_hz = np.fft.fftfreq(padded_length(count), 1 / frame_rate_hz)
    width_hz = min(TUNING.breath_bandwidth * breathing_hz, TUNING.max_breath_bandwidth_hz)
    band = gaussian(frequency_hz - breathing_hz, width_hz)
    band[frequency_hz <= 0] = 0
    analytic = ifft(fft(trace - trace.mean(), n=len(band)) * band)[:count]

    amplitude = np.abs(analytic)
    depth = amplitude / (amplitude.mean() + 1e-300)
    phasor = analytic / (amplitude + 1e-300)
    harmonic_count = max(1, min(TUNING.breath_harmonics, int(TUNING.breath_top_hz / breathing_hz)))
    harmonics = np.cumprod(np.tile(phasor, (harmonic_count, 1)), axis=0) * depth
    terms = np.concatenate([harmonics.real, harmonics.imag])
    # The second set lets the shape of a breath change with its depth.
    return np.concatenate([terms, terms * (depth - 1)])


def _log_snr(snr: Real) -> Real:
    """Return log(1 + SNR), less its mean in noise. The bins that `whiten` has set to 1 give 0.

    The logarithm keeps one strong line from outvoting a family. Empty teeth then count against a halved rate.
    """
    return np.where(snr == 1, 0, np.log1p(snr) - _GOMPERTZ)
