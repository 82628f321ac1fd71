"""The times of beats from the intervals between them, as chest straps and wristbands report them."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from rangevital.dsp.arrays import Real

_SLIP_S = 0.3  # by which the stamps may leave the summed intervals before beats count as lost
_LOOK_BEATS = 9  # among which one stamp is taken to have come promptly
_EXACT_S = 0.005


def are_sampled(intervals_s: Real, stamps_s: Real) -> bool:
    """Tell whether the rows repeat the latest interval at a fixed rate, and so are not one for each beat."""
    steps_s = np.diff(stamps_s)
    is_even = np.ptp(steps_s) < _EXACT_S < np.median(np.abs(steps_s - intervals_s[1:]))
    return bool(is_even or intervals_s[1:].sum() > 1.2 * steps_s.sum())


def beats_of(intervals_s: Real, stamps_s: Real | None) -> tuple[Real, NDArray[np.bool_]]:
    """Return the beats' times, and for each step between two whether it is one of the intervals.

    Devices leave out beats that they are unsure of, and a phone stamps an interval late, when it arrives. So the
    intervals give the spacing, and the stamps only place each unbroken run of them. Without stamps the first beat
    is at 0, and an interval that is NaN takes the usual time.
    """
    is_stated = np.isfinite(intervals_s)
    summed_s = np.cumsum(np.where(is_stated, intervals_s, np.nanmedian(intervals_s)))
    if stamps_s is None:
        return np.append(0.0, summed_s), is_stated

    steps_s = np.diff(stamps_s)
    misfit_to_next_s = np.median(np.abs(steps_s - intervals_s[:-1]))
    misfit_to_last_s = np.median(np.abs(steps_s - intervals_s[1:]))
    if misfit_to_next_s < min(_EXACT_S, misfit_to_last_s / 2):  # Each stamp is of the beat that opens its interval.
        stamps_s = stamps_s + intervals_s
    lags_s = ndimage.minimum_filter1d(stamps_s - summed_s, _LOOK_BEATS, mode="nearest", origin=-(_LOOK_BEATS // 2))
    if min(misfit_to_last_s, misfit_to_next_s) > _EXACT_S:  # Among the last few stamps, none may be prompt.
        lags_s[-_LOOK_BEATS:] = lags_s[-_LOOK_BEATS:][0]

    beats_s: list[float] = []
    is_interval: list[bool] = []
    run_lag_s = np.inf
    for interval_s, end_s, lag_s in zip(intervals_s, summed_s, lags_s, strict=True):
        if abs(lag_s - run_lag_s) > _SLIP_S:
            run_lag_s = lag_s
            opening_s = end_s + lag_s - interval_s
            if not beats_s or opening_s > beats_s[-1]:  # Else the intervals have run ahead of the stamps.
                beats_s.append(opening_s)
                is_interval.append(False)
        if end_s + run_lag_s > beats_s[-1]:
            beats_s.append(end_s + run_lag_s)
            is_interval.append(abs(beats_s[-1] - beats_s[-2] - interval_s) < _EXACT_S)
    return np.array(beats_s), np.array(is_interval[1:], bool)
