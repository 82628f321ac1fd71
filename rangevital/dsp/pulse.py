"""Evidence for each heart rate, from the harmonics of the beat and from the burst of vibration that comes with it."""

from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from rangevital.dsp.arrays import Real, Samples
from rangevital.dsp.bands import band_pass
from rangevital.dsp.checks import takes_arrays
from rangevital.dsp.phase import accumulate
from rangevital.dsp.spectrum import STEP_HZ, periodogram, whiten

_HARMONICS = 8
_TOP_HZ = 10.0  # Beat-to-beat variation smears the harmonics above this.
_VIBRATION_HZ = (5.0, 25.0)  # the valves' vibration, clear of breathing
_BREATHING_HARMONICS = {1: 0.8, 2: 0.8, 3: 0.5, 4: 0.25}  # how far a line there is put down to breathing
_NOISE_MEAN = 0.5963  # of log(1 + x) for exponential x: Gompertz's constant


@takes_arrays()
def beat_harmonics(phase: Real, rates_hz: Real, *, frame_rate_hz: float, breathing_hz: float | None = None) -> Real:
    """Score each of `rates_hz` by its harmonics in the traces `phase` (trace, time). Noise scores about 0.

    The fundamental is often weaker than a harmonic of breathing, but a beat is sharp and a breath is not, so the
    beat's own harmonics stand clear. Speed is used, so that a phase slip is one spike, and loud stretches are levelled.
    Lines at the first multiples of `breathing_hz` count less.
    """
    speed = np.diff(phase)
    low_hz = 0.8 * float(rates_hz[0])
    loudness = band_pass(speed, min(1.5, frame_rate_hz / 4), np.inf, frame_rate_hz=frame_rate_hz, order=2) ** 2
    loudness = ndimage.gaussian_filter1d(loudness, 0.5 * frame_rate_hz)
    level = np.sqrt(np.maximum(loudness, np.median(loudness, axis=-1, keepdims=True)) + 1e-300)
    speed = band_pass(speed, 0.9 * low_hz, np.inf, frame_rate_hz=frame_rate_hz, order=2) / level
    power = whiten(periodogram(speed, frame_rate_hz=frame_rate_hz, high_hz=_TOP_HZ), low_hz=low_hz, width_hz=0.3)
    excess = _excess(power.mean(axis=0))
    if breathing_hz:
        multiple = STEP_HZ * np.arange(len(excess)) / breathing_hz
        for harmonic, doubt in _BREATHING_HARMONICS.items():
            excess -= doubt * np.maximum(excess, 0) * np.exp(-0.5 * ((multiple / harmonic - 1) / 0.06) ** 2)
    return _comb(tuple(rates_hz), len(excess), fundamental=0.8, decay=0.8) @ excess


@takes_arrays()
def beat_bursts(traces: Samples, rates_hz: Real, *, frame_rate_hz: float) -> Real:
    """Score each of `rates_hz` by the rhythm of the vibration in `traces` (trace, time). Noise scores about 0.

    `traces` are centred I/Q samples or real motion. The size of the vibration needs no clean phase, so this holds
    where the phase slips. Frame rates too low to show the vibration score 0.
    """
    low_hz, high_hz = _VIBRATION_HZ
    if frame_rate_hz < 3 * low_hz:
        return np.zeros(len(rates_hz))
    if np.iscomplexobj(traces):
        # Breathing spins the echo and so moves the vibration's band: stop the spin first.
        turn = ndimage.gaussian_filter1d(traces[..., 1:] * traces[..., :-1].conj(), 0.15 * frame_rate_hz)
        traces = traces * np.exp(-1j * accumulate(np.angle(turn)))
    vibration = band_pass(np.diff(traces), low_hz, high_hz, frame_rate_hz=frame_rate_hz, order=3)
    energy = np.abs(vibration if np.iscomplexobj(vibration) else signal.hilbert(vibration)) ** 2
    size = np.sqrt(energy / (ndimage.gaussian_filter1d(energy, 0.7 * frame_rate_hz) + 1e-300)).mean(axis=0)
    power = periodogram(size - size.mean(), frame_rate_hz=frame_rate_hz, high_hz=_TOP_HZ)
    excess = _excess(whiten(power, low_hz=0.8 * float(rates_hz[0]), width_hz=0.6))
    return _comb(tuple(rates_hz), len(excess), fundamental=1, decay=0.7) @ excess


def _excess(ratio: Real) -> Real:
    """The logarithm keeps one strong line from outvoting a family; empty teeth then count against a halved rate."""
    return np.where(ratio == 1, 0, np.log1p(ratio) - _NOISE_MEAN)


@lru_cache(maxsize=8)
def _comb(rates_hz: tuple[float, ...], bins: int, fundamental: float, decay: float) -> Real:
    """Return unit-norm templates (rate, bin). Teeth widen with frequency, as the rate varies within a window."""
    comb = np.zeros((len(rates_hz), bins))
    for harmonic in range(1, _HARMONICS + 1):
        line_hz = harmonic * np.array(rates_hz)[:, np.newaxis]
        width_hz = np.hypot(0.015, 0.015 * line_hz)
        height = fundamental if harmonic == 1 else decay ** (harmonic - 1)
        comb += height / np.sqrt(width_hz) * np.exp(-0.5 * ((STEP_HZ * np.arange(bins) - line_hz) / width_hz) ** 2)
    return comb / np.linalg.norm(comb, axis=1, keepdims=True)
