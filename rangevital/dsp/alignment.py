"""Range alignment by minimum entropy: Yoon et al. (2024), section 3.2.1."""

from dataclasses import dataclass

import numpy as np
from scipy import interpolate, ndimage

from rangevital.dsp.arrays import Complex, Index, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft, ifft
from rangevital.dsp.jit import kernel
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class EntropyAlignmentTuning(Tuning):
    """The resolution of the alignment, in range and in time."""

    steps_per_bin: int = 8  # shifts tried within one range bin; empirical
    profile_s: float = 1.0  # of frames make one magnitude profile; empirical
    spare_bins: int = 2  # of zeros beyond the largest shift, so that the FFT does not wrap an echo around


TUNING = EntropyAlignmentTuning()

# Compiled kernels cannot read a dataclass.
_STEPS_PER_BIN = TUNING.steps_per_bin


@takes_arrays(3)
def entropy_shifts(
    moving: Complex, *, frame_rate_hz: float, smooth_s: float = 1.5, reach_cells: int = 2, printed: bool = False
) -> Real:
    """Track the target in range by minimum entropy: Eqs. (26) and (27).

    Each second's magnitude profile is shifted, by eighths of a range bin, to minimise the entropy of its sum with the
    profiles that are already aligned.

    Parameters
    ----------
    moving : complex array, shape (time, channel, range)
        Range profiles without static clutter, on which the entropy would lock.
    frame_rate_hz : float
        Frames per second.
    smooth_s : float
        Profiles are averaged over this time, because a breathing chest's echo passes through its own mean and so
        vanishes from single frames.
    reach_cells : int
        The largest change of the shift from one second to the next, in range bins.
    printed : bool
        Follow the paper: shift every frame by any whole number of bins to match the mean of the frames before it. The
        first frame then stays in place.

    Returns
    -------
    ndarray, shape (time,)
        How many range bins the target lies beyond its place in the middle frame.
    """
    require_samples(moving, 2, "Range alignment")
    count, _, bins = moving.shape
    if bins < 3:
        return np.zeros(count)
    if printed:
        return _whole_bin_shifts(np.linalg.norm(moving, axis=1).astype(np.float64))

    starts = np.arange(0, count, max(1, round(TUNING.profile_s * frame_rate_hz)))
    lengths = np.diff(starts, append=count)
    frame_power = (moving.real**2 + moving.imag**2).sum(axis=1)
    power = np.add.reduceat(frame_power, starts) / lengths[:, np.newaxis]
    sigma = smooth_s / TUNING.profile_s
    profiles = np.sqrt(ndimage.gaussian_filter1d(power, sigma, axis=0))

    fine_bins = np.arange((bins - 1) * _STEPS_PER_BIN + 1) / _STEPS_PER_BIN
    fine_profiles = interpolate.CubicSpline(np.arange(bins), profiles, axis=1)(fine_bins)
    fine_profiles = np.ascontiguousarray(np.maximum(fine_profiles, 1e-30))
    shifts = _fine_shifts(fine_profiles, reach_cells * _STEPS_PER_BIN) / _STEPS_PER_BIN

    # Each jump of the shift would be a jump of the phase, so the track is smoothed like the profiles.
    shifts = ndimage.gaussian_filter1d(shifts, sigma, mode="nearest")
    return np.interp(np.arange(count), starts + (lengths - 1) / 2, shifts)


def _fine_shifts(profiles: Real, reach: int) -> Real:
    """Align oversampled profiles (time, range) from the middle outward, and return their shifts in samples."""
    middle = len(profiles) // 2
    onward = _shifts_from_first(profiles[middle:], reach)
    backward = _shifts_from_first(profiles[middle::-1].copy(), reach)
    return np.concatenate([backward[:0:-1], onward])


def _shifts_from_first(profiles: Real, reach: int) -> Real:
    """Align each profile with the sum of those before it, within `reach` of the last shift."""
    compared = np.arange(0, profiles.shape[1], _STEPS_PER_BIN // 2)  # two points in each range bin
    aligned_sum = profiles[0, compared] / profiles[0, compared].sum()
    shifts = np.zeros(len(profiles))
    _follow_profiles(profiles, np.log(profiles), compared, reach, aligned_sum, shifts)
    return shifts


@kernel
def _follow_profiles(profiles: Real, logs: Real, compared: Index, reach: int, aligned_sum: Real, shifts: Real) -> None:
    """Fill in the shifts of least entropy, and add each aligned profile, scaled to a sum of 1, to `aligned_sum`."""
    count, width = profiles.shape
    shifted = np.empty(len(compared))
    shift = 0
    for row in range(1, count):
        least_cost = np.inf
        best_shift = shift
        best_total = 1.0
        for trial in range(shift - reach, shift + reach + 1):
            total = 0.0
            weighted_logs = 0.0
            for at in range(len(compared)):
                # Wrapping keeps each profile's own entropy, so pushing an echo over the edge gains nothing.
                source = (compared[at] + trial) % width
                shifted[at] = profiles[row, source]
                total += shifted[at]
                weighted_logs += shifted[at] * logs[row, source]
            joint_entropy = 0.0
            for at in range(len(compared)):
                mean = (aligned_sum[at] / row + shifted[at] / total) / 2
                joint_entropy -= mean * np.log(mean)
            # The profile's own entropy is subtracted, so that only the match counts.
            own_entropy = np.log(total) - weighted_logs / total
            tie_break = 1e-9 * abs(trial - shift)
            cost = joint_entropy + (tie_break - 0.5 * own_entropy)
            if cost < least_cost:
                least_cost = cost
                best_shift = trial
                best_total = total
        shift = best_shift
        shifts[row] = shift
        for at in range(len(compared)):
            aligned_sum[at] += profiles[row, (compared[at] + shift) % width] / best_total


@kernel
def _whole_bin_shifts(profiles: Real) -> Real:
    """Align each profile (time, range) with the mean of those before it, and return the shifts in range bins."""
    count, bins = profiles.shape
    shifts = np.zeros(count)
    aligned_sum = profiles[0].copy()
    for row in range(1, count):
        reference = aligned_sum / row
        least_cost = np.inf
        for trial in range(-(bins // 2), bins - bins // 2):
            joint = reference + np.roll(profiles[row], -trial) + 1e-300
            joint /= joint.sum()
            tie_break = 1e-12 * abs(trial)
            cost = -(joint * np.log(joint)).sum() + tie_break
            if cost < least_cost:
                least_cost = cost
                shifts[row] = trial
        aligned_sum += np.roll(profiles[row], -int(shifts[row]))
    return shifts


@takes_arrays(3)
def shift_profiles(iq: Complex, shifts_cells: Real) -> Complex:
    """Move each range profile toward the radar by its shift, keeping the echo's phase.

    A range FFT whose window is not centred leaves a phase ramp across the bins. That ramp is measured and taken out
    before interpolating, or a shift by a fraction of a bin would add a phase of its own.

    Parameters
    ----------
    iq : complex array, shape (time, channel, range)
        Range profiles.
    shifts_cells : array, shape (time,)
        Shifts in range bins, as from `entropy_shifts`. They need not be whole.

    Returns
    -------
    complex ndarray, shape (time, channel, range)
        The shifted profiles, with zeros moved in at the edge.
    """
    bins = iq.shape[-1]
    rad_per_bin = np.angle(np.vdot(iq[..., :-1], iq[..., 1:]))
    ramp = np.exp(1j * rad_per_bin * np.arange(bins)).astype(iq.dtype)
    padded_bins = bins + int(np.ceil(np.abs(shifts_cells).max())) + TUNING.spare_bins
    advance = np.exp(2j * np.pi * np.outer(shifts_cells, np.fft.fftfreq(padded_bins))).astype(iq.dtype)
    spectrum = fft(iq / ramp, n=padded_bins)
    return ifft(spectrum * advance[:, np.newaxis])[..., :bins] * ramp
