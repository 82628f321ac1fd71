"""Evidence for each heart rate, from the harmonics of the beat and from the burst of vibration that comes with it."""

from functools import lru_cache

import numpy as np
from scipy import signal, sparse

from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.bands import band_pass
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.fft import fft, ifft
from rangevital.dsp.phase import accumulate
from rangevital.dsp.smooth import smooth
from rangevital.dsp.spectrum import STEP_HZ, periodogram, whiten
from rangevital.dsp.summaries import quantile

_HARMONICS = 8
_TOP_HZ = 10.0  # Beat-to-beat variation smears the harmonics above this.
_SHORTEST_TEMPLATE_S = 15.0  # In less, its terms can take any shape, and take the pulse too.
_BREATH_TERMS, _BREATH_TOP_HZ = 8, 3.0
_VIBRATION_HZ = (4.0, 10.0), (10.0, 35.0)  # the valves' vibration, clear of breathing
_LARGEST_BURST = 2.0  # times the RMS around it. A phase slip is far larger, and a few would drown the rhythm.
_BREATHING_HARMONICS = {1: 0.56, 2: 0.56, 3: 0.35, 4: 0.18}  # how far a line there is put down to breathing
_NOISE_MEAN = 0.5963  # of log(1 + x) for exponential x: Gompertz's constant
_NOISE_SPREAD = 0.55  # a little under its interquartile range


@takes_arrays()
def beat_harmonics(phase: Real, rates_hz: Real, *, frame_rate_hz: float, breathing_hz: float | None = None) -> Real:
    """Score each of `rates_hz` by its harmonics in the traces `phase` (trace, time). Noise scores about 0.

    The fundamental is often weaker than a harmonic of breathing, but a beat is sharp and a breath is not, so the
    beat's own harmonics stand clear. Speed is used, so that a phase slip is one spike, and loud stretches are levelled.
    What repeats with each breath near `breathing_hz` is subtracted, and lines at its first multiples count less.
    """
    if breathing_hz and phase.shape[-1] > _SHORTEST_TEMPLATE_S * frame_rate_hz:
        phase = _without_breaths(phase, breathing_hz, frame_rate_hz)
    low_hz = 0.8 * float(rates_hz[0])
    speed = band_pass(np.diff(phase), min(1.3, frame_rate_hz / 4), np.inf, frame_rate_hz=frame_rate_hz, order=2)
    loudness = smooth(speed**2, 0.35 * frame_rate_hz)
    speed = speed / np.sqrt(np.maximum(loudness, quantile(loudness, 0.2, keepdims=True)) + 1e-300)
    power = whiten(periodogram(speed, frame_rate_hz=frame_rate_hz, high_hz=_TOP_HZ), low_hz=low_hz, width_hz=0.3)
    excess = _excess(power.mean(axis=0))
    # The mean of several views is less noisy than one, by as much as they are independent.
    parts = np.split(excess[round(low_hz / STEP_HZ) :], [len(excess) // 6])
    excess *= np.clip(
        _NOISE_SPREAD / (max(quantile(part, 0.75) - quantile(part, 0.25) for part in parts) + 1e-30), 1, 1.5
    )
    if breathing_hz:
        multiple = STEP_HZ * np.arange(len(excess)) / breathing_hz
        for harmonic, doubt in _BREATHING_HARMONICS.items():
            excess -= doubt * np.maximum(excess, 0) * np.exp(-0.5 * ((multiple / harmonic - 1) / 0.06) ** 2)
    odd, even = (_comb(tuple(rates_hz), len(excess), decay=0.8) @ excess).reshape(2, -1)
    multiples = rates_hz[:, np.newaxis] / ((breathing_hz or np.inf) * np.arange(1, 6))
    in_sight = 1 - np.exp(-0.5 * ((multiples - 1) / 0.05) ** 2).max(axis=1)  # or breathing has taken the fundamental
    # Even harmonics far above the odd ones belong to twice the rate; clear lines between them, to half of it.
    halved = 0.75 * in_sight * np.maximum(even - 2 * np.maximum(odd, 0), 0)
    return odd + even - halved - np.maximum(np.interp(rates_hz / 2, rates_hz, odd, left=0) - 1, 0)


@takes_arrays()
def beat_bursts(traces: Samples, rates_hz: Real, *, frame_rate_hz: float) -> Real:
    """Score each of `rates_hz` by the rhythm of the vibration in `traces` (trace, time). Noise scores about 0.

    `traces` are centred I/Q samples or real motion. The size of the vibration needs no clean phase, so this holds
    where the phase slips. Frame rates too low to show the vibration score 0.
    """
    return vibration_rhythm(vibration_envelopes(traces, frame_rate_hz), rates_hz, frame_rate_hz)


def vibration_envelopes(traces: Samples, frame_rate_hz: float) -> Real:
    """Return the size of the vibration, relative to the seconds around, in each band that is seen: (band, time)."""
    if np.iscomplexobj(traces):
        # Breathing spins the echo and so moves the vibration's band: stop the spin first.
        turn = smooth(traces[..., 1:] * traces[..., :-1].conj(), 0.15 * frame_rate_hz)
        traces = traces * np.exp(-1j * accumulate(np.angle(turn)))
    speed, sizes = np.diff(traces, prepend=traces[..., :1]), []
    for low_hz, high_hz in _VIBRATION_HZ:
        if frame_rate_hz > max(15, 2.5 * low_hz):
            wave = band_pass(speed, low_hz, high_hz, frame_rate_hz=frame_rate_hz, order=3)
            energy = np.abs(wave if np.iscomplexobj(wave) else signal.hilbert(wave)) ** 2
            sizes.append(np.sqrt(energy / (smooth(energy, 0.7 * frame_rate_hz) + 1e-300)).mean(axis=0))
    return np.reshape(sizes, (len(sizes), traces.shape[-1]))


def vibration_rhythm(sizes: Real, rates_hz: Real, frame_rate_hz: float) -> Real:
    """Return the scores of `beat_bursts` from `vibration_envelopes`."""
    if not len(sizes):
        return np.zeros(len(rates_hz))
    size = np.minimum(sizes, _LARGEST_BURST).sum(axis=0)
    power = periodogram(size - size.mean(), frame_rate_hz=frame_rate_hz, high_hz=_TOP_HZ)
    excess = _excess(whiten(power, low_hz=0.8 * float(rates_hz[0]), width_hz=0.6))
    return (_comb(tuple(rates_hz), len(excess), decay=0.7) @ excess).reshape(2, -1).sum(axis=0)


def _without_breaths(phase: Real, breathing_hz: float, frame_rate_hz: float) -> Real:
    """Subtract from each trace a shape that follows the first trace's breaths in time and depth.

    The harmonics of uneven breaths wander, so no notch would catch them.
    """
    count = phase.shape[-1]
    frequency_hz = np.fft.fftfreq(2 * count, 1 / frame_rate_hz)
    width_hz = min(0.45 * breathing_hz, 0.14)  # Around fast breathing, a wider band would take in a slow heart.
    band = np.exp(-0.5 * ((frequency_hz - breathing_hz) / width_hz) ** 2) * (frequency_hz > 0)
    breath = ifft(fft(phase[0] - phase[0].mean(), n=2 * count) * band)[:count]
    depth = np.abs(breath) / (np.abs(breath).mean() + 1e-300)
    harmonics = max(1, min(_BREATH_TERMS, int(_BREATH_TOP_HZ / breathing_hz)))
    turning = np.cumprod(np.tile(breath / (np.abs(breath) + 1e-300), (harmonics, 1)), axis=0) * depth
    shapes = np.concatenate([turning.real, turning.imag])
    shapes = np.concatenate([shapes, shapes * (depth - 1)])
    # The fit is to the heart's band, where it must be good, and not to the far larger fundamental.
    fast = band_pass(np.diff(np.concatenate([shapes, phase])), 0.5, np.inf, frame_rate_hz=frame_rate_hz, order=2)
    products = fast @ fast[: len(shapes)].T
    return phase - products[len(shapes) :] @ np.linalg.pinv(products[: len(shapes)], 1e-6, hermitian=True) @ shapes


def _excess(ratio: Real) -> Real:
    """The logarithm keeps one strong line from outvoting a family; empty teeth then count against a halved rate."""
    return np.where(ratio == 1, 0, np.log1p(ratio) - _NOISE_MEAN)


@lru_cache(maxsize=8)
def _comb(rates_hz: tuple[float, ...], bins: int, decay: float) -> sparse.csr_array:
    """Return the odd and the even teeth of unit-norm templates (rate, bin), one below the other.

    Teeth widen with frequency, as the rate varies within a window.
    """
    comb = np.zeros((2, len(rates_hz), bins))
    for index in range(_HARMONICS):
        line_hz = (index + 1) * np.array(rates_hz)[:, np.newaxis]
        width_hz = np.hypot(0.015, 0.015 * line_hz)
        tooth = np.exp(-0.5 * ((STEP_HZ * np.arange(bins) - line_hz) / width_hz) ** 2)
        comb[index % 2] += decay**index / np.sqrt(width_hz) * tooth
    comb /= np.linalg.norm(comb.sum(axis=0), axis=1, keepdims=True)
    return sparse.csr_array(np.where(comb > 1e-5, comb, 0).reshape(-1, bins))
