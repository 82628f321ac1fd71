"""From a plain power spectrum to the scale of evidence that the rate tracker takes."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rangevital.dsp.arrays import Real
from rangevital.dsp.tuning import Tuning
from rangevital.errors import DataError


@dataclass(frozen=True)
class EvidenceTuning(Tuning):
    """The scale of the log odds."""

    log_odds_per_neper: float = 3.0  # A peak at 7.4 times the best of noise then has 6, which counts as clear.
    least_log_odds: float = -6.0  # A null in one window's spectrum must not end a track.
    least_noise: float = 1e-9  # of the highest power, so that a noiseless line has finite odds
    least_independent_bins: float = 2.0  # that noise is credited with, however short the signal
    edge_tolerance: float = 0.01  # share of a band's edge by which the spectrum may fall short of it


TUNING = EvidenceTuning()


def peak_log_odds(frequency_hz: ArrayLike, power: ArrayLike, rates_hz: Real, *, duration_s: float) -> Real:
    """Compare a spectrum at each candidate rate with the highest peak that noise would reach in the band.

    Parameters
    ----------
    frequency_hz : array_like, shape (frequency,)
        Rising frequencies that cover the candidates.
    power : array_like, shape (frequency,)
        Power in any unit. Its median in the band is taken as the noise.
    rates_hz : ndarray, shape (rate,)
        The candidates, rising.
    duration_s : float
        The length of the signal, which sets how many independent chances noise has.

    Returns
    -------
    ndarray, shape (rate,)
        Log odds against noise: about 0 at the best peak of white noise.
    """
    frequencies_hz = np.asarray(frequency_hz, dtype=float)
    powers = np.asarray(power, dtype=float)
    _check_spectrum(frequencies_hz, powers, rates_hz)
    at_rates = np.interp(rates_hz, frequencies_hz, powers)
    even_grid_hz = np.linspace(rates_hz[0], rates_hz[-1], len(rates_hz))
    noise = np.median(np.interp(even_grid_hz, frequencies_hz, powers)) / np.log(2)  # the mean of exponential noise

    # A line that is narrower than the candidates' spacing must not fall between two of them.
    inside = (frequencies_hz >= rates_hz[0]) & (frequencies_hz <= rates_hz[-1])
    nearest = np.interp(frequencies_hz[inside], rates_hz, np.arange(len(rates_hz))).round().astype(int)
    np.maximum.at(at_rates, nearest, powers[inside])

    independent_bins = max(TUNING.least_independent_bins, (rates_hz[-1] - rates_hz[0]) * duration_s)
    best_noise = max(noise, TUNING.least_noise * at_rates.max(), 1e-300) * (np.log(independent_bins) + np.euler_gamma)
    log_odds = TUNING.log_odds_per_neper * np.log(at_rates / best_noise + 1e-300)
    return np.maximum(log_odds, TUNING.least_log_odds)


def _check_spectrum(frequency_hz: Real, power: Real, rates_hz: Real) -> None:
    if frequency_hz.ndim != 1 or frequency_hz.shape != power.shape or len(power) < 2:
        raise DataError(
            f"A spectrum of shape {power.shape} does not fit frequencies of shape {frequency_hz.shape}. "
            "Give one power for each frequency; average several signals' spectra first."
        )
    if not (np.isfinite(power).all() and power.min() >= 0):
        raise DataError("The spectrum holds negative values, NaN or infinity. Give power, not decibels.")
    is_rising = bool(np.all(np.diff(frequency_hz) > 0))
    covers_bottom = frequency_hz[0] <= (1 + TUNING.edge_tolerance) * rates_hz[0]
    covers_top = frequency_hz[-1] >= (1 - TUNING.edge_tolerance) * rates_hz[-1]
    if not (is_rising and covers_bottom and covers_top):
        raise DataError(
            f"The spectrum's frequencies run from {frequency_hz[0]:g} to {frequency_hz[-1]:g}. They must rise and "
            f"cover the band from {rates_hz[0]:.3g} to {rates_hz[-1]:.3g}, in hertz."
        )
