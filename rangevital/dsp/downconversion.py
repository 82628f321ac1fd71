"""Finding an offset tone and mixing it down: Gouveia et al. (2018), Eqs. (1) to (4)."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Complex, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft
from rangevital.dsp.tuning import Tuning
from rangevital.errors import SettingsError


@dataclass(frozen=True)
class DownconversionTuning(Tuning):
    """What counts as an offset tone, and the filter that mixes it down."""

    least_samples: int = 16  # to search for a tone in
    lowest_tone_hz: float = 20.0  # A body moves below this.
    least_snr: float = 100.0  # a tone's power over the spectrum's median; empirical
    least_image_ratio: float = 10.0  # a tone's power over its mirror's; mains hum on I and Q lies on both sides of 0 Hz
    coarse_step_hz: float = 100.0  # A tone is likely to have been set to a multiple of this, ...
    fine_step_hz: float = 1.0  # ... or of this, ...
    sample_rate_divisor: int = 1024  # ... or of the sample rate over this.
    coarse_tolerance_hz: float = 0.5  # for rounding to the coarse step; empirical
    fine_tolerance_hz: float = 0.02  # for rounding to the other two; empirical
    filter_reach: int = 4  # output frames to each side that `mix_down` draws on
    cutoff: float = 0.99  # of the new Nyquist frequency; at a factor of 1, a filter's cutoff must stay below it
    kaiser_beta: float = 7.0  # about 70 dB of attenuation in the stop band


TUNING = DownconversionTuning()


FILTER_REACH = TUNING.filter_reach


@takes_arrays(1)
def find_tone_hz(samples: Samples, *, sample_rate_hz: float) -> float:
    """Find the offset tone of a continuous-wave radar.

    The tone is the strongest line beyond 20 Hz, if it outweighs all that moves around 0 Hz. A steady leak at 0 Hz does
    not count. The person's motion biases the line, and an error turns the static echo, so a round value nearby is
    preferred: a multiple of 100 Hz within 0.5 Hz, or of 1 Hz or a 1024th of the sample rate within 0.02 Hz.

    Parameters
    ----------
    samples : real or complex array, shape (time,)
        The receiver's samples, in any unit.
    sample_rate_hz : float
        Samples per second.

    Returns
    -------
    float
        The tone in hertz, which can be negative for complex samples. 0 if they are at baseband already.
    """
    require_samples(samples, TUNING.least_samples, "The search for a tone")
    tapered = (samples - samples.mean()) * signal.windows.hann(len(samples), sym=False).astype(np.float32)
    power = np.abs(fft(tapered)).astype(np.float64) ** 2
    frequency_hz = np.fft.fftfreq(len(power), 1 / sample_rate_hz)
    is_baseband = np.abs(frequency_hz) < TUNING.lowest_tone_hz
    is_searched = ~is_baseband
    if not np.iscomplexobj(samples):
        is_searched &= frequency_hz > 0
    if not is_searched.any():
        return 0.0
    peak = int(np.argmax(np.where(is_searched, power, 0)))

    median_power = np.median(power)
    baseband_noise = np.count_nonzero(is_baseband) * median_power / np.log(2)  # from the median of noise to its mean
    baseband_motion = power[is_baseband].sum() - baseband_noise
    if power[peak] <= max(TUNING.least_snr * median_power, baseband_motion):
        return 0.0
    if np.iscomplexobj(samples) and power[peak] < TUNING.least_image_ratio * power[-peak]:
        return 0.0

    # Under a Hann taper, the magnitudes of three bins give a tone's place between them.
    below, at, above = np.sqrt(power.take([peak - 1, peak, peak + 1], mode="wrap"))
    offset_bins = 2 * (above - below) / (below + 2 * at + above)
    tone_hz = frequency_hz[peak] + offset_bins * sample_rate_hz / len(power)
    return _nearby_round_hz(float(tone_hz), sample_rate_hz)


def _nearby_round_hz(tone_hz: float, sample_rate_hz: float) -> float:
    grids = (
        (TUNING.coarse_step_hz, TUNING.coarse_tolerance_hz),
        (sample_rate_hz / TUNING.sample_rate_divisor, TUNING.fine_tolerance_hz),
        (TUNING.fine_step_hz, TUNING.fine_tolerance_hz),
    )
    for step_hz, tolerance_hz in grids:
        round_hz = step_hz * round(tone_hz / step_hz)
        if abs(tone_hz - round_hz) <= tolerance_hz:
            return round_hz
    return tone_hz


@takes_arrays(1)
def mix_down(samples: Samples, *, sample_rate_hz: float, tone_hz: float, factor: int, first: int = 0) -> Complex:
    """Shift a tone to 0 Hz, low-pass and decimate, without delay.

    Parameters
    ----------
    samples : real or complex array, shape (time,)
        The receiver's samples, in any unit.
    sample_rate_hz : float
        Samples per second.
    tone_hz : float
        The frequency to shift to 0 Hz, as from `find_tone_hz`.
    factor : int
        Samples for each output frame. The filter passes a quarter of the new rate to each side.
    first : int
        The number of the first sample, so that the blocks of a long recording keep one phase.

    Returns
    -------
    complex ndarray, shape (time // factor,)
        Baseband frames. The four at each end repeat the nearest one that the filter covers in full.
    """
    if factor < 1 or not abs(tone_hz) <= sample_rate_hz / 2:
        raise SettingsError(
            f"A tone of {tone_hz:g} Hz cannot be mixed down by a factor of {factor} from {sample_rate_hz:g} samples a "
            "second. The tone must lie within half the sample rate, and the factor be 1 or more."
        )
    taps = 2 * FILTER_REACH
    require_samples(samples, taps * factor, "Mixing down")
    cycles_per_sample = tone_hz / sample_rate_hz
    # With the tone folded into a polyphase filter, the work at the high rate is one matrix product.
    weights = _mixing_filter(cycles_per_sample, factor).astype(np.result_type(samples.dtype, np.complex64))
    blocks = samples[: len(samples) // factor * factor].reshape(-1, factor)
    partial_sums = blocks @ weights
    frames = len(blocks) - taps + 1
    filtered = sum(partial_sums[tap : tap + frames, tap] for tap in range(taps))
    tone_cycles = cycles_per_sample * (first + factor * np.arange(frames))
    mixed = filtered * np.exp(-2j * np.pi * (tone_cycles % 1))
    return np.pad(mixed, (FILTER_REACH, FILTER_REACH - 1), mode="edge")


@lru_cache(maxsize=4)
def _mixing_filter(cycles_per_sample: float, factor: int) -> Complex:
    """Return a low-pass filter that is shifted to the tone, in polyphase form: (factor, tap)."""
    count = 2 * FILTER_REACH * factor
    low_pass = signal.firwin(count - 1, TUNING.cutoff / factor, window=("kaiser", TUNING.kaiser_beta))
    low_pass = np.append(0, low_pass)  # This puts the middle tap on the first sample of a block.
    shifted = low_pass * np.exp(-2j * np.pi * cycles_per_sample * np.arange(count))
    return shifted.reshape(-1, factor).T
