"""Stages that turn a window's phase into evidence for each candidate rate.

Evidence is a log likelihood, which is about 0 at the best peak of mere noise. The lines that map a score to it were
fitted on the data that docs/accuracy.md describes.
"""

from typing import Annotated, Literal

import numpy as np
from scipy import ndimage, signal

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Real, millimetres_per_radian
from rangevital.dsp.pulse import burst_rhythm, vibration_sizes
from rangevital.dsp.spectrum import STEP_HZ, periodogram
from rangevital.dsp.summaries import median, variance
from rangevital.pipeline.config.parameters import Between, ZeroOrMore
from rangevital.pipeline.registry import stage
from rangevital.pipeline.window import Evidence, Window
from rangevital.schema import Vital

_TOO_SLOW = "the frame rate is too low for the heart band"
_SAME_LINE = 0.08  # Rates closer than this share are one oscillation.
_DRIFT_BELOW_HZ = 0.25  # A trunk at rest still wanders, the more the slower.
_FLUTTER_REPETITION = 0.33  # that flutter often has in half a minute
_CALM_RAD = 0.8  # RMS. A heartbeat alone stays under this even at 60 GHz; more is movement or a slipping phase.
_NOISE_BEST, _NEARBY_RATES = 3.1, 61  # of the heart's score; candidates, which span a fifth to each side
_ROUNDING_RAD, _LEAST_UM, _QUIETEST = 1e-6, 1.0, 3e-4
_BREATHING_HZ = 0.1, 40 / 60
_LARGEST_BEAT_MM = 0.5  # RMS
_SUREST_PEAK: dict[Vital, float] = {"breathing": 0.99, "heart": 0.6}  # The heart's highest peak is often a harmonic.

GridStep = Annotated[float, Between(1e-4, 0.05)]


@stage("pause", needs=("a phase",), idle=_TOO_SLOW)
def pause(window: Window, *, min_power_ratio: ZeroOrMore = 3.0) -> bool:
    """Call the breath held where the breathing band's peak is under `min_power_ratio` times the heart band's.

    The phase must also be calm, and no earlier stage in doubt.
    """
    assert window.phase is not None
    if window.views is not None and np.diff(window.phase[0], 2).std() < _ROUNDING_RAD:
        window.doubt("the phase held nothing but rounding")
    if window.true_angle and 1e3 * window.phase[0].std() * millimetres_per_radian(window.setup.carrier_hz) < _LEAST_UM:
        window.doubt("the echo moved by less than any heartbeat")
    rates_hz = window.setup.rates_hz
    if "heart" not in rates_hz:
        return False
    phase = window.phase[window.chest_views]
    power = periodogram(phase, frame_rate_hz=window.rate_hz, high_hz=rates_hz["heart"][-1], taper=0.5)
    power *= np.minimum(STEP_HZ * np.arange(power.shape[1]) / _DRIFT_BELOW_HZ, 1) ** 2
    # A narrow band must not turn the breathing outside it into a pause.
    low_hz, high_hz = min(rates_hz["breathing"][0], _BREATHING_HZ[0]), max(rates_hz["breathing"][-1], _BREATHING_HZ[1])
    first, last = round(low_hz / STEP_HZ), round(high_hz / STEP_HZ)
    ratio = power[:, first : last + 1].max(axis=1) / (power[:, round(1.2 * last) :].max(axis=1, initial=0) + 1e-300)
    if window.true_angle and window.setup.carrier_hz and power[0].argmax() > 1.05 * last:
        fast_mm = np.sqrt(power[0].max()) * millimetres_per_radian(window.setup.carrier_hz)
        if fast_mm > _LARGEST_BEAT_MM:
            window.doubt("a rhythm above the breathing band was too large for a heartbeat (see --breathing-band)")
    is_calm = window.views is None or median(np.sqrt(variance(phase))) < _CALM_RAD
    window.show("power_ratio", ratio, "view")
    window.no_breathing = window.is_resting or bool(median(ratio) < min_power_ratio and is_calm and not window.misfit)
    return True


@stage("fft", needs=("bands",), gives=("breathing evidence", "heart evidence"))
def fft(window: Window) -> bool:
    """Take the highest peak of each band's Hann periodogram."""
    for vital, wave in window.bands.items():
        rates_hz = window.setup.rates_hz[vital]
        share = _line_share(window, wave.real, rates_hz)
        window.show(f"{vital}_spectrum", share, f"{vital}_bpm")
        if share.any():
            log_odds = 10 * (share - share.max() + _peak_share(window, wave.real, rates_hz[share.argmax()], vital)) - 3
            window.evidence[vital] = Evidence(log_odds, rates_hz, _SUREST_PEAK[vital])
    return True


def _line_share(window: Window, wave: Real, rates_hz: Real) -> Real:
    """Return the share of the wave's power that a tone at each rate would explain."""
    power = periodogram(wave, frame_rate_hz=window.rate_hz, high_hz=1.3 * rates_hz[-1], taper=1)
    line_bins = 1.5 * window.rate_hz / len(wave) / STEP_HZ  # that one tone covers under a Hann window
    return np.interp(rates_hz, STEP_HZ * np.arange(len(power)), power) * line_bins / (power.sum() + 1e-300)


def _peak_share(window: Window, wave: Real, peak_hz: float, vital: Vital) -> float:
    """Judge a peak by its share of the band's wave, and of the unfiltered speed.

    A step or a drift makes the band filter ring at its edge, but has no line in the speed.
    """
    assert window.phase is not None
    low_hz, high_hz = window.band_hz(vital)
    speed = np.diff(window.phase[0])
    power = periodogram(speed - speed.mean(), frame_rate_hz=window.rate_hz, high_hz=high_hz, taper=1)
    frequency_hz = STEP_HZ * np.arange(len(power))
    line = np.interp(peak_hz, frequency_hz, power) * 1.5 * window.rate_hz / len(speed) / STEP_HZ
    of_speed = line / (power[frequency_hz >= (low_hz if vital == "heart" else 0)].sum() + 1e-300)
    return float(min(_line_share(window, wave, np.array([peak_hz, high_hz / 1.2]))[0], 2 * of_speed))


@stage("music-peak", needs=("bands",), gives=("breathing evidence", "heart evidence"))
def music_peak(
    window: Window,
    *,
    of: Literal["angle", "signal"] = "angle",
    order: Annotated[int, Between(1, 30)] = 2,
    subarray_share: Annotated[float, Between(0.2, 0.8)] = 0.6,
    zero_padding: bool = True,
    breathing_step_hz: GridStep = 0.0033,
    heart_step_hz: GridStep = 0.005,
) -> bool:
    """Take the highest peak of the MUSIC spectrum `of` each band's angle or complex signal, at the full frame rate."""
    assert window.phase is not None
    for vital, wave in window.bands.items():
        rates_hz, step_hz = window.setup.rates_hz[vital], breathing_step_hz if vital == "breathing" else heart_step_hz
        samples = np.angle(wave) if of == "angle" else wave
        samples = np.pad(samples - samples.mean(), (0, len(wave) * zero_padding))
        length = max(2, round(subarray_share * len(samples)))
        grid_hz = np.arange(rates_hz[0] - step_hz, rates_hz[-1] + 1.5 * step_hz, step_hz)
        spectrum = dsp.music_spectrum(samples, grid_hz, frame_rate_hz=window.rate_hz, order=order, length=length)
        window.show(f"{vital}_grid_hz", grid_hz, f"{vital}_grid_hz")
        window.show(f"{vital}_spectrum", spectrum, f"{vital}_grid_hz")
        peaks = signal.find_peaks(spectrum)[0]
        if not len(peaks):
            continue
        peak_hz = grid_hz[peaks[spectrum[peaks].argmax()]]
        # MEPA and MUSIC make a sharp peak of noise too, so it is judged by its share in the phase before them.
        unfocused = dsp.band_pass(window.phase[0], *window.band_hz(vital), frame_rate_hz=window.rate_hz)
        share = _peak_share(window, unfocused.real, peak_hz, vital)
        log_odds = 10 * share - 3 - np.minimum(0.5 * (np.log(rates_hz / peak_hz) / 0.02) ** 2, 12)
        window.evidence[vital] = Evidence(log_odds, np.full(len(rates_hz), peak_hz), _SUREST_PEAK[vital])
    return True


@stage("music", needs=("bands",), gives=("breathing evidence", "heart evidence"))
def music(window: Window, *, breathing_order: int = 4, heart_order: int = 20) -> bool:
    """Find each band's lines with MUSIC, and group them into harmonic families."""
    rates_hz, wave = window.setup.rates_hz["breathing"], window.bands["breathing"]
    lines_hz, power = _lines(window, "breathing", wave, breathing_order)
    # As in `breaths`, power is weighted by frequency, or sway would take the larger share.
    speed = np.diff(wave) * window.rate_hz / (2 * np.pi)
    share = power * lines_hz / (np.sqrt(np.mean(np.abs(wave) ** 2) * np.mean(np.abs(speed) ** 2)) + 1e-300)
    first, second = (_near_lines(multiple * rates_hz, lines_hz, 0.04) * share for multiple in (1, 2))
    family = first.sum(axis=1) + np.minimum(second.sum(axis=1), 0.5 * first.sum(axis=1))
    centre_hz = (first @ lines_hz + 1e-6 * rates_hz) / (first.sum(axis=1) + 1e-6)
    window.evidence["breathing"] = Evidence(12 * family - 3.8, centre_hz, 0.99)
    if "heart" in window.bands:
        log_odds = _heart_by_lines(window, window.bands["heart"], centre_hz[family.argmax()], heart_order)
        window.evidence["heart"] = Evidence(log_odds, window.setup.rates_hz["heart"], 0.85)
    return True


def _heart_by_lines(window: Window, wave: Complex, breathing_hz: float, order: int) -> Real:
    # In the acceleration, the beat's harmonics are of one size, and those of breathing are small.
    lines_hz, power = _lines(window, "heart", np.diff(wave, 2)[5:-5], order)
    multiple = lines_hz / breathing_hz
    leaked = (multiple < 4.5) & (np.abs(multiple - multiple.round()) < 0.06 * multiple)
    size = np.sqrt(power * np.where(leaked, 0.3, 1) / (power.sum() + 1e-300))
    rates_hz, score = window.setup.rates_hz["heart"], np.zeros(1)
    for harmonic in range(1, 7):
        found = np.max(_near_lines(harmonic * rates_hz, lines_hz, 0.025) * size, axis=1, initial=0)
        # A harmonic that should be in the band and is not counts against the rate: that rejects half of it.
        score = score + 0.8 ** (harmonic - 1) * (found - 0.05 * (harmonic * rates_hz < window.band_hz("heart")[1]))
    return 8 * score - 3.3


def _lines(window: Window, vital: Vital, wave: Complex, order: int) -> tuple[Real, Real]:
    low_hz, high_hz = 0.95 * window.setup.rates_hz[vital][0], window.band_hz(vital)[1]
    order = min(order, max(1, int(len(wave) / window.rate_hz * high_hz / 2)))  # A short window holds few lines.
    lines_hz, power = dsp.music_lines(wave, low_hz, high_hz, frame_rate_hz=window.rate_hz, order=order)
    window.show(f"{vital}_line_hz", lines_hz, f"{vital}_line")
    window.show(f"{vital}_line_power", power, f"{vital}_line")
    return lines_hz, power


@stage("breaths", needs=("a phase",), gives=("breathing evidence",))
def breaths(window: Window) -> bool:
    """Join the breathing spectra of all views, and count the cycles of the leading peaks."""
    assert window.phase is not None
    rates_hz = window.setup.rates_hz["breathing"]
    shares = dsp.breathing_share(window.phase, rates_hz, frame_rate_hz=window.rate_hz)
    weight = shares.max(axis=1) ** 4 + 1e-300  # A view with one clear line outweighs several muddled ones.
    share = weight @ shares / weight.sum()
    counted_hz = rates_hz.copy()
    peaks = np.flatnonzero((share >= np.roll(share, 1)) & (share > np.roll(share, -1)))
    for peak in peaks[np.argsort(share[peaks])[-2:]]:
        view = window.phase[shares[:, peak].argmax()]
        counted_hz[np.abs(np.log(rates_hz / rates_hz[peak])) < _SAME_LINE] = dsp.counted_rate_hz(
            view, rates_hz[peak], frame_rate_hz=window.rate_hz
        )
    share[counted_hz < 0.95 * rates_hz[0]] = 0  # Sway from below the band.
    repetition = dsp.breathing_repetition(window.phase, rates_hz, frame_rate_hz=window.rate_hz)
    repetition = ndimage.maximum_filter1d(repetition, round(1.5 * _SAME_LINE / np.log(rates_hz[1] / rates_hz[0])) + 1)
    flutter = _FLUTTER_REPETITION * (30 * window.rate_hz / len(window.valid)) ** 0.25
    window.evidence["breathing"] = Evidence(20 * share - 2, counted_hz, 0.99, 6 * (repetition - flutter))
    return True


@stage("beats", needs=("a phase",), gives=("heart evidence",), idle=_TOO_SLOW)
def beats(window: Window, *, burst_weight: ZeroOrMore = 1.5) -> bool:
    """Score each heart rate by the beat's harmonics in all views, and by its bursts of vibration."""
    assert window.phase is not None
    rates_hz = window.setup.rates_hz.get("heart")
    if rates_hz is None:
        return False
    # The first view is the best one: it counts for as much as half of the others together.
    own = window.phase[window.chest_views]
    # No radar is this quiet. In samples without noise, the traces of rounding and of the stages would pass for a pulse.
    hiss = _QUIETEST * own.std() * np.random.default_rng(window.frames.start).standard_normal(own.shape[1])
    own = own + hiss
    phase = own[[0] * (len(own) // 3) + list(range(len(own)))]
    breathing = None if window.no_breathing else window.evidence.get("breathing")
    breathing_hz = float(breathing.rate_hz[breathing.log_odds.argmax()]) if breathing else None
    score = dsp.beat_harmonics(phase, rates_hz, frame_rate_hz=window.rate_hz, breathing_hz=breathing_hz)
    score -= max(float(median(score)), 0)  # What raises every rate is a bend in the noise floor.
    window.vibration = vibration_sizes(
        own if window.views is None else window.views[window.chest_views] * (1 + 1j * hiss), window.rate_hz
    )
    bursts = np.maximum(burst_rhythm(window.vibration, rates_hz, window.rate_hz), 0)
    # Many chests show no vibration. A weak rhythm in it is then noise, and its absence says nothing.
    score += burst_weight * bursts**2 / (bursts + 4)
    length_share = len(window.valid) / window.rate_hz / 30
    log_odds = 1.3 * score * length_share**0.35 - _NOISE_BEST  # Short noise scores higher.
    # Where flutter sinks into the noise, the spectrum has a hump. Unlike a pulse, that raises the rates nearby too.
    life = log_odds + 0.5 - np.maximum(ndimage.median_filter(log_odds, _NEARBY_RATES, mode="nearest") + _NOISE_BEST, 0)
    window.evidence["heart"] = Evidence(log_odds, rates_hz, 0.98 - 0.1 / (1 + max(log_odds.max(), 0) / 4), life)
    return True


def _near_lines(rates_hz: Real, lines_hz: Real, spread: float) -> Real:
    return np.exp(-0.5 * (np.log(rates_hz[:, np.newaxis] / lines_hz) / spread) ** 2)
