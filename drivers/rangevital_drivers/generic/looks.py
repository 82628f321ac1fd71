"""What unnamed numbers look like. These tests refuse a reading, or choose one to suggest."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from rangevital.dsp.arrays import Real

LOOK_ROWS = 1 << 17
_MOST_IMBALANCE = 10.0  # between the swings of I and Q; a short arc makes one of them small
_LEAST_FAST_SAMPLES, _LEAST_RF_SAMPLES = 32, 64
_LEAST_CYCLES = 4  # Anything slower in a whole trace is drift.


def _finite_rows(values: NDArray[Any]) -> NDArray[Any]:
    rows = values[np.isfinite(values).all(axis=1)].astype(np.result_type(values.dtype, np.float64))
    return rows / (np.abs(rows).max(initial=0) or 1)  # so that no square overflows


def imbalance(first: NDArray[Any], second: NDArray[Any]) -> float:
    """Return how many times the larger swing of two real traces is the smaller."""
    pair = _finite_rows(np.column_stack([first.ravel(), second.ravel()]))
    if not len(pair):
        return np.inf
    smaller, larger = np.sort(np.ptp(np.percentile(pair, [2, 98], axis=0), axis=0))
    return float(larger / smaller) if smaller else np.inf


def is_iq_pair(first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Tell whether two real traces can be I and Q: they swing alike, and share their spectrum or lie on an arc."""
    if imbalance(first, second) > _MOST_IMBALANCE:
        return False
    pair = _finite_rows(np.column_stack([first.ravel(), second.ravel()]))
    pair -= pair.mean(axis=0)
    power = np.abs(np.fft.rfft(pair, axis=0)) ** 2
    octaves = np.add.reduceat(power, 2 ** np.arange(int(np.log2(len(power) - 1)) + 1))
    shared = np.sqrt(np.prod(octaves / octaves.sum(axis=0), axis=1)).sum()

    # A pure rhythm can put its odd harmonics into I and its even ones into Q, but then the points lie on a circle.
    squares = (pair**2).sum(axis=1)
    centre = np.linalg.lstsq(np.column_stack([2 * pair, np.ones(len(pair))]), squares)[0][:2]
    off_circle = np.linalg.norm(pair - centre, axis=1).std() / np.sqrt(squares.mean())
    return bool(shared > 0.7 or off_circle < 0.15)


def rhythm_share(trace: NDArray[Any]) -> float:
    """Return the share of a trace's power that lies in its strongest half octave, drift aside."""
    values = _finite_rows(trace.reshape(-1, 1))[:, 0]
    if len(values) < 8 * _LEAST_CYCLES or len(np.unique(values)) < 16:  # Flags and bin numbers are no motion.
        return 0.0
    below = np.cumsum(np.abs(np.fft.rfft(signal.detrend(values))) ** 2)
    low = np.arange(_LEAST_CYCLES, len(below) // 3)
    return float((below[np.round(1.4 * low).astype(int)] - below[low - 1]).max() / (below[-1] or 1))


def _spread(power: Real) -> float:
    """The share of the places that the power fills: 1 if it is even, and 1/n if it is all in one of n."""
    return float(power.sum() ** 2 / (len(power) * (power**2).sum())) if power.max() > 1e-20 else 0.0


def is_range_profile(frames: NDArray[Any]) -> bool:
    """Tell whether rows (frame, fast time) have their echoes in a few places, and a broad spectrum."""
    rows = _finite_rows(frames[:2048])
    if not len(rows) or rows.shape[1] < _LEAST_FAST_SAMPLES:
        return False
    in_samples, in_spectrum = _spreads(rows)
    return in_samples < 0.25 * in_spectrum


def _spreads(rows: NDArray[Any]) -> tuple[float, float]:
    """How evenly the power fills fast time, and how evenly its spectrum."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    return _spread(np.mean(np.abs(centred) ** 2, axis=0)), _spread(np.mean(np.abs(np.fft.fft(centred)) ** 2, axis=0))


def is_beat_signal(frames: NDArray[Any]) -> bool:
    """Tell whether rows (frame, fast time) are raw FMCW samples.

    An echo fills all the samples of a chirp and few bins of its spectrum. Among range bins it is the other way round.
    """
    rows = _finite_rows(frames[:2048])
    if not len(rows) or rows.shape[1] < _LEAST_FAST_SAMPLES:
        return False
    moving = rows - rows.mean(axis=0)
    if 0 < _spread(np.mean(np.abs(moving) ** 2, axis=0)) < 0.2:
        return False
    in_samples, in_spectrum = _spreads(rows)
    if in_samples > 0.7 and in_spectrum < 0.4 * in_samples:  # A cluttered room has a broader spectrum.
        return True
    spreads = (in_samples, in_spectrum), _spreads(moving)
    return any(samples > 0.4 and spectrum < 0.25 * samples for samples, spectrum in spreads)


def rf_cycles_per_sample(frames: Real) -> float | None:
    """Return the middle of the one band that real rows (frame, fast time) fill, as a pulse's RF does, or None."""
    rows = _finite_rows(frames[:2048])
    if not len(rows) or rows.shape[1] < _LEAST_RF_SAMPLES:
        return None
    # The direct pulse often lies at the very start, so the window tapers only the ends.
    tapered = (rows - rows.mean(axis=1, keepdims=True)) * signal.windows.tukey(rows.shape[1], 0.1)
    power = np.mean(np.abs(np.fft.rfft(tapered)) ** 2, axis=0)
    cycles = np.fft.rfftfreq(rows.shape[1])
    peak = cycles[np.argmax(power)]
    in_band = power * (np.abs(cycles - peak) < min(0.5 * peak, 0.12))
    if peak * rows.shape[1] < 8 or not in_band.sum() > 0.7 * power.sum():
        return None
    return float(in_band @ cycles / in_band.sum())


def paired_axes(frames: Real) -> str | None:
    """Return the axes of real rows that hold I and Q of several bins, in pairs or as two halves, or None."""
    rows = _finite_rows(frames)
    if len(rows) < 4 or rows.shape[1] % 2 or rows.shape[1] < 4 or rows.min() >= 0:  # Magnitudes have one sign.
        return None
    swing = rows.std(axis=0)
    half = rows.shape[1] // 2
    i, q, axes = slice(0, None, 2), slice(1, None, 2), "time,range,iq"
    if np.abs(swing[:half] - swing[half:]).sum() < np.abs(swing[i] - swing[q]).sum():
        i, q, axes = slice(half), slice(half, None), "time,iq,range"
    liveliest = np.argmax(swing[i] + swing[q])
    return axes if is_iq_pair(rows[:, i][:, liveliest], rows[:, q][:, liveliest]) else None
