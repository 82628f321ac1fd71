"""The breathing-rate estimator of `auto`."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from rangevital import dsp
from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.breathing_rate import depth_variation, speed_repetition
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.dsp.summaries import median
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Context, TimeAxis
from rangevital.pipeline.measurements import BreathDetection
from rangevital.pipeline.products import BreathingEvidence, ChestPhase
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class BreathsStageTuning(Tuning):
    """The lines from score to log odds were fitted on the data of docs/accuracy.md."""

    clarity_exponent: float = 4.0  # A signal with one clear line outweighs several muddled ones.
    counted_peaks: int = 2  # The tracker seldom picks a lower one.
    line_width: float = 0.08  # as a share of the rate; closer rates are one oscillation
    sway_below_band: float = 0.95  # of the band's lower edge; a count below it is sway that leaks in
    harmonic_periodicity: float = 2.0  # log odds; a peak that repeats better than this is the whole breath
    lean_leak_hz: tuple[float, float] = (0.15, 0.22)  # from where a lean still leaks through to where it does not
    whole_repetition: float = 0.7  # that a slower rhythm needs to be the whole breath; sway seldom reaches it
    whole_margin: float = 0.5  # by which it must repeat better than the spectrum's peak
    log_odds_per_share: float = 20.0  # Clear breathing has a share of 0.5 or more.
    noise_log_odds: float = 2.0  # is subtracted, so that the best peak of noise has about 0
    max_confidence: float = 0.99  # Clear breathing is seldom a harmonic.
    flutter_repetition: float = 0.33  # correlation from cycle to cycle that a curtain often has in `flutter_s`
    flutter_s: float = 30.0  # In a shorter window, chance gives more.
    log_odds_per_repetition: float = 6.0  # Steady breathing then has 3 to 4.


TUNING = BreathsStageTuning()


@register("breaths")
def breaths(phase: ChestPhase, breath: BreathDetection | None, context: Context) -> BreathingEvidence:
    """Join the breathing spectra of all chest signals, and count the cycles of the leading peaks."""
    rates_hz = context.rates_hz["breathing"]
    signals = phase.rad if phase.sway_free is None else np.vstack([phase.rad, phase.sway_free])
    shares = dsp.breathing_share(signals, rates_hz, frame_rate_hz=context.frame_rate_hz)
    weight = shares.max(axis=1) ** TUNING.clarity_exponent + 1e-300
    share = weight @ shares / weight.sum()

    counted_hz = rates_hz.copy()
    peaks = np.flatnonzero((share >= np.roll(share, 1)) & (share > np.roll(share, -1)))
    for peak in peaks[np.argsort(share[peaks])[-TUNING.counted_peaks :]]:
        clearest = signals[shares[:, peak].argmax()]
        counted_hz[_same_line(rates_hz, rates_hz[peak])] = dsp.counted_rate_hz(
            clearest, rates_hz[peak], frame_rate_hz=context.frame_rate_hz
        )
    share[counted_hz < TUNING.sway_below_band * rates_hz[0]] = 0
    log_odds = TUNING.log_odds_per_share * share - TUNING.noise_log_odds

    lags_s, repetition = speed_repetition(phase.rad[0] if phase.lean_mm else phase.raw_rad, context.frame_rate_hz)
    # Sway that has been cut off below the band rings at the cut, and so seems to repeat.
    periodicity = _periodicity_log_odds(signals if phase.lean_mm else phase.rad, phase.time, rates_hz)
    whole_hz = None
    if periodicity[log_odds.argmax()] < TUNING.harmonic_periodicity:
        twice_in_window = lags_s <= phase.time.duration_s / 2
        whole_hz = _whole_breath_hz(lags_s[twice_in_window], repetition[twice_in_window], rates_hz[log_odds.argmax()])
    outside_hz = np.nan
    if whole_hz is not None and whole_hz < rates_hz[0]:
        outside_hz = whole_hz
    elif whole_hz is not None:
        line = _same_line(rates_hz, whole_hz)
        best = log_odds.max()
        log_odds = np.minimum(log_odds, best / 2)
        log_odds[line] = best
        counted_hz[line] = whole_hz

    near_hz = rates_hz[log_odds.argmax()]
    at_period = _widened(np.interp(1 / rates_hz, lags_s, repetition, right=0), rates_hz)
    signal_peaks_hz = rates_hz[shares.argmax(axis=1)]
    speed_mm_s = phase.doppler_speed_mm_s(context)
    measurements = {
        "speed_repetition": at_period,
        "slower_repetition": _best_at_longer_lags(lags_s, repetition, rates_hz) - at_period,
        "line_over_speed_floor_db": _line_over_speed_floor_db(phase, rates_hz),
        "depth_variation": depth_variation(phase.rad[0], near_hz, context.frame_rate_hz),
        "agreeing_signals": np.mean([_same_line(rates_hz, peak_hz) for peak_hz in signal_peaks_hz], axis=0),
        "doppler_depth_mm": (not phase.lean_mm) * np.sqrt(8) * speed_mm_s / (2 * np.pi * rates_hz),
        "angle_depth_mm": float(np.sqrt(8) * phase.rad[0].std() * context.mm_per_rad) if phase.echo else np.nan,
        "lean_mm": phase.lean_mm,
        "lean_leak": bool(phase.lean_mm) * np.interp(rates_hz, TUNING.lean_leak_hz, [1.0, 0.0]),
        "depth_mm": float(np.sqrt(8) * phase.rad[0].std() * phase.apparent_mm_per_unit(context)),
    }
    if breath is not None and breath.fast_hz:
        # No rate will be given, but these still say whether a person breathes here, whose heart may be believed.
        around_hz = breath.fast_hz * rates_hz[-3:] / rates_hz[-2]
        periodicity = np.full(len(rates_hz), _periodicity_log_odds(phase.rad, phase.time, around_hz).max())
        measurements["line_over_speed_floor_db"] = _line_over_speed_floor_db(phase, around_hz).max()
        measurements["depth_variation"] = depth_variation(phase.rad[0], breath.fast_hz, context.frame_rate_hz)
    return BreathingEvidence(log_odds, counted_hz, TUNING.max_confidence, periodicity, measurements, outside_hz)


def _same_line(rates_hz: Real, line_hz: float) -> Mask:
    return np.abs(np.log(rates_hz / line_hz)) < TUNING.line_width


def _widened(values: Real, rates_hz: Real) -> Real:
    """Give each candidate the best value on its line."""
    candidates_on_a_line = round(1.5 * TUNING.line_width / np.log(rates_hz[1] / rates_hz[0])) + 1
    return ndimage.maximum_filter1d(values, candidates_on_a_line)


def _whole_breath_hz(lags_s: Real, repetition: Real, peak_hz: float) -> float | None:
    """Return the rate of the whole breath, if the spectrum's peak is only one of its harmonics."""
    at_peak = repetition[np.abs(lags_s * peak_hz - 1) < 2 * TUNING.line_width].max(initial=0)
    peaks = signal.find_peaks(repetition, height=max(TUNING.whole_repetition, at_peak + TUNING.whole_margin))[0]
    peaks = peaks[lags_s[peaks] * peak_hz > 1.5]
    return 1 / float(lags_s[peaks[0]]) if len(peaks) else None


def _best_at_longer_lags(lags_s: Real, repetition: Real, rates_hz: Real) -> Real:
    """Return the best repetition at one and a half of each rate's periods or more."""
    from_each_lag_on = np.maximum.accumulate(repetition[::-1])[::-1]
    return np.interp(1.5 / rates_hz, lags_s, from_each_lag_on, right=0)


def _line_over_speed_floor_db(phase: ChestPhase, rates_hz: Real) -> Real:
    """Compare the speed's spectrum with its floor above the band. That of a random walk is flat."""
    speed = np.diff(phase.rad[0])
    power = periodogram(speed, frame_rate_hz=phase.time.frame_rate_hz, high_hz=3 * rates_hz[-1])
    frequency_hz = STEP_HZ * np.arange(len(power))
    floor = median(power[frequency_hz >= min(rates_hz[-1], 0.7 * frequency_hz[-1])])
    line = _widened(np.interp(rates_hz, frequency_hz, power), rates_hz)
    return 10 * np.log10((line + 1e-300) / (floor + 1e-300))


def _periodicity_log_odds(signals: Real, time: TimeAxis, rates_hz: Real) -> Real:
    """Return how much better the motion repeats at each rate than a curtain's flutter would."""
    repetition = dsp.breathing_repetition(signals, rates_hz, frame_rate_hz=time.frame_rate_hz)
    repetition = _widened(repetition, rates_hz)
    by_chance = TUNING.flutter_repetition * (TUNING.flutter_s / time.duration_s) ** 0.25
    return TUNING.log_odds_per_repetition * (repetition - by_chance)
