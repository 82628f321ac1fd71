"""A harmonic comb on the grid of `periodogram`: what a spectrum holds at each harmonic of each candidate rate."""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Index, Real
from rangevital.dsp.jit import summing_kernel
from rangevital.dsp.smooth import gaussian
from rangevital.dsp.spectrum import STEP_HZ
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class CombTuning(Tuning):
    """The teeth, which are Gaussians of equal energy."""

    harmonics: int = 8  # teeth of the comb; empirical
    tooth_width_hz: float = 0.015  # sigma of a tooth at low frequencies; empirical
    tooth_widening: float = 0.015  # of a tooth's frequency, as the rate varies within a window
    tooth_reach: float = 4.0  # sigmas to each side; beyond them lies less than a ten-thousandth of a tooth


TUNING = CombTuning()


class _Teeth(NamedTuple):
    """One tooth for each harmonic and rate, in that order. Only the bins within its reach are kept."""

    first_bins: Index
    bounds: Index  # of each tooth in `heights`
    heights: Real
    energies: Real  # (harmonic, rate); less where a tooth reaches beyond the spectrum


def tooth_scores(log_snr: Real, rates_hz: Real, decay: float) -> Real:
    """Return what each harmonic adds to each rate's score: (harmonic, rate). Each weighs `decay` times the last.

    Each rate's comb has unit norm, so that noise scores alike at all of them.
    """
    rates = np.asarray(rates_hz, np.float64).tobytes()
    teeth = _teeth(rates, len(log_snr))
    sums = _sum_under_teeth(log_snr.astype(np.float32), teeth.first_bins, teeth.bounds, teeth.heights)
    return _weights(rates, len(log_snr), decay) * sums.reshape(TUNING.harmonics, -1)


@summing_kernel
def _sum_under_teeth(spectrum: Real, first_bins: Index, bounds: Index, heights: Real) -> Real:
    sums = np.empty(len(first_bins))
    for tooth in range(len(first_bins)):
        # Unsigned indices spare numba the test for a negative one.
        first_bin = np.uint64(first_bins[tooth])
        first_height = np.uint64(bounds[tooth])
        total = np.float32(0)
        for at in range(np.uint64(bounds[tooth + 1] - bounds[tooth])):
            total += heights[first_height + at] * spectrum[first_bin + at]
        sums[tooth] = total
    return sums


@lru_cache(maxsize=16)
def _weights(rates: bytes, bins: int, decay: float) -> Real:
    """Return the weight (harmonic, rate) of each tooth."""
    weights = decay ** np.arange(TUNING.harmonics)
    norms = np.sqrt(weights**2 @ _teeth(rates, bins).energies)  # One rate's teeth lie too far apart to overlap.
    return weights[:, np.newaxis] / np.where(norms > 0, norms, np.inf)


@lru_cache(maxsize=8)
def _teeth(rates: bytes, bins: int) -> _Teeth:
    """Return the teeth for a spectrum of so many bins. The rates come as bytes, as an array cannot be a cache's key."""
    lines_hz = np.outer(np.arange(1, TUNING.harmonics + 1), np.frombuffer(rates)).ravel()
    widths_hz = np.hypot(TUNING.tooth_width_hz, TUNING.tooth_widening * lines_hz)
    reach_hz = TUNING.tooth_reach * widths_hz
    first_bins = np.floor((lines_hz - reach_hz) / STEP_HZ).clip(0, bins).astype(np.intp)
    stop_bins = np.ceil((lines_hz + reach_hz) / STEP_HZ + 1).clip(0, bins).astype(np.intp)
    bounds = np.append(0, np.cumsum(stop_bins - first_bins))

    tooth = np.repeat(np.arange(len(lines_hz)), stop_bins - first_bins)  # of each height
    frequency_hz = STEP_HZ * (first_bins[tooth] + np.arange(len(tooth)) - bounds[tooth])
    heights = gaussian(frequency_hz - lines_hz[tooth], widths_hz[tooth]) / np.sqrt(widths_hz[tooth])
    energies = np.bincount(tooth, heights**2, len(lines_hz)).astype(np.float64).reshape(TUNING.harmonics, -1)
    return _Teeth(first_bins, bounds, heights.astype(np.float32), energies)
