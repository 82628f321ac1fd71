"""How well rates agree with true ones."""

from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Real


class Score(NamedTuple):
    """Shares are in per cent. A figure without windows to stand on is NaN."""

    hit: float  # of all windows with a true rate; no rate is a miss
    wrong: float  # of the rates given
    mean_error_bpm: float  # absolute, of the rates given


def score_rates(rate_bpm: Real, true_bpm: Real, *, tolerance_bpm: float) -> Score:
    """Score the windows that have a true rate. NaN in `rate_bpm` is a rate not given."""
    error = np.abs(rate_bpm - true_bpm)[np.isfinite(true_bpm)]
    given = error[np.isfinite(error)]
    return Score(
        100 * mean_or_nan(error <= tolerance_bpm), 100 * mean_or_nan(given > tolerance_bpm), mean_or_nan(given)
    )


def mean_or_nan(values: np.ndarray) -> float:
    """Return the mean, or NaN for no values."""
    return float(values.mean()) if len(values) else np.nan
