"""Finding an offset tone and mixing it down: Gouveia et al. (2018), Eqs. (1) to (4)."""

from functools import lru_cache

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Complex, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft
from rangevital.errors import SettingsError

FILTER_REACH = 4  # output frames to each side that `mix_down` draws on
_LOWEST_TONE_HZ = 20.0  # A body moves below this.
_ABOVE_FLOOR, _ONE_SIDED = 100.0, 10.0


@takes_arrays(1)
def find_tone_hz(samples: Samples, *, sample_rate_hz: float) -> float:
    """Return the offset tone of a continuous-wave radar's samples (time,), or 0 if they are at baseband already.

    The tone is the strongest line beyond 20 Hz, if it outweighs all that moves around 0 Hz. A steady leak at 0 Hz does
    not count. The person's motion biases the line, and an error turns the static echo, so a round value nearby is
    preferred: a multiple of 100 Hz within 0.5 Hz, or of 1 Hz or a 1024th of the sample rate within 0.02 Hz.
    """
    require_samples(samples, 16, "The search for a tone")
    tapered = (samples - samples.mean()) * signal.windows.hann(len(samples), sym=False).astype(np.float32)
    power = np.abs(fft(tapered)).astype(np.float64) ** 2
    frequency_hz = np.fft.fftfreq(len(power), 1 / sample_rate_hz)
    beyond = (np.abs(frequency_hz) if np.iscomplexobj(samples) else frequency_hz) >= _LOWEST_TONE_HZ
    peak = int(np.argmax(power * beyond))
    floor, slow = np.median(power), power[np.abs(frequency_hz) < _LOWEST_TONE_HZ]
    if not beyond.any() or power[peak] <= max(_ABOVE_FLOOR * floor, slow.sum() - len(slow) * floor / np.log(2)):
        return 0.0
    if np.iscomplexobj(samples) and power[peak] < _ONE_SIDED * power[-peak]:
        return 0.0  # Mains hum on I and Q lies on both sides of 0 Hz.
    below, at, above = np.sqrt(power.take([peak - 1, peak, peak + 1], mode="wrap"))
    tone_hz = frequency_hz[peak] + 2 * (above - below) / (below + 2 * at + above) * sample_rate_hz / len(power)
    for step_hz, tolerance_hz in ((100.0, 0.5), (sample_rate_hz / 1024, 0.02), (1.0, 0.02)):
        if abs(tone_hz - (round_hz := step_hz * round(tone_hz / step_hz))) <= tolerance_hz:
            return round_hz
    return float(tone_hz)


@takes_arrays(1)
def mix_down(samples: Samples, *, sample_rate_hz: float, tone_hz: float, factor: int, first: int = 0) -> Complex:
    """Shift `tone_hz` to 0 Hz, low-pass and keep every `factor`th of the samples (time,), without delay.

    The filter passes a quarter of the new rate to each side. The four frames at each end repeat the nearest whole one.
    `first` is the number of the first sample, so that the blocks of a long recording keep one phase.
    """
    if factor < 1 or not abs(tone_hz) <= sample_rate_hz / 2:
        raise SettingsError(
            f"A tone of {tone_hz:g} Hz cannot be mixed down by a factor of {factor} from {sample_rate_hz:g} samples a "
            "second. The tone must lie within half the sample rate, and the factor be 1 or more."
        )
    taps = 2 * FILTER_REACH
    require_samples(samples, taps * factor, "Mixing down")
    turns = tone_hz / sample_rate_hz
    # With the tone folded into the filter, the work at the high rate is one matrix product.
    weights = _mixing_filter(turns, factor).astype(np.result_type(samples.dtype, np.complex64))
    parts = samples[: len(samples) // factor * factor].reshape(-1, factor) @ weights
    whole = len(parts) - taps + 1
    mixed = sum(parts[tap : tap + whole, tap] for tap in range(taps))
    mixed = mixed * np.exp(-2j * np.pi * (turns * (first + factor * np.arange(whole)) % 1))
    return np.pad(mixed, (FILTER_REACH, FILTER_REACH - 1), mode="edge")


@lru_cache(maxsize=4)
def _mixing_filter(turns: float, factor: int) -> Complex:
    count = 2 * FILTER_REACH * factor
    low_pass = np.append(0, signal.firwin(count - 1, 0.99 / factor, window=("kaiser", 7.0)))
    return (low_pass * np.exp(-2j * np.pi * turns * np.arange(count))).reshape(-1, factor).T
