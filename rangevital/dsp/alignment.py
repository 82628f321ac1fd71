"""Range alignment by minimum entropy: Yoon et al. (2024), section 3.2.1."""

import numpy as np
from scipy import interpolate, ndimage

from rangevital.dsp.arrays import Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.fft import fft, ifft
from rangevital.dsp.jit import kernel

_STEPS_PER_CELL = 8
_PROFILE_S = 1.0


@takes_arrays(3)
def entropy_shifts(
    moving: Complex, *, frame_rate_hz: float, smooth_s: float = 1.5, reach_cells: int = 2, printed: bool = False
) -> Real:
    """Return how many cells the target lies beyond its place in the middle frame, for each frame.

    `moving` is (time, channel, range), with static clutter removed: otherwise the entropy locks on the clutter.
    Each second's magnitude profile is shifted, by eighths of a cell and at most `reach_cells` beyond the one before,
    to minimise the entropy of its sum with those already aligned, Eqs. (26) and (27). Profiles are averaged over
    `smooth_s`, because a breathing chest's echo passes through its own mean and so vanishes from single frames.

    As `printed`, every frame is shifted by any whole number of cells to match the mean of the frames before it, and
    the first frame stays in place.
    """
    require_samples(moving, 2, "Range alignment")
    count, _, cells = moving.shape
    if cells < 3:
        return np.zeros(count)
    if printed:
        return _least_entropy_cells(np.linalg.norm(moving, axis=1).astype(np.float64))
    edges = np.arange(0, count, max(1, round(_PROFILE_S * frame_rate_hz)))
    sizes = np.diff(edges, append=count)
    power = np.add.reduceat((moving.real**2 + moving.imag**2).sum(axis=1), edges) / sizes[:, np.newaxis]
    profiles = np.sqrt(ndimage.gaussian_filter1d(power, smooth_s / _PROFILE_S, axis=0))
    fine_cells = np.arange((cells - 1) * _STEPS_PER_CELL + 1) / _STEPS_PER_CELL
    fine = np.maximum(interpolate.CubicSpline(np.arange(cells), profiles, axis=1)(fine_cells), 1e-30)
    shifts = _least_entropy_steps(np.ascontiguousarray(fine), reach_cells * _STEPS_PER_CELL) / _STEPS_PER_CELL
    # Each jump of the shift would be a jump of the phase, so the track is smoothed like the profiles.
    shifts = ndimage.gaussian_filter1d(shifts, smooth_s / _PROFILE_S, mode="nearest")
    return np.interp(np.arange(count), edges + (sizes - 1) / 2, shifts)


@kernel
def _least_entropy_steps(fine: Real, reach: int) -> Real:
    count, width = fine.shape
    places = np.arange(0, width, _STEPS_PER_CELL // 2)
    middle = count // 2
    steps, profile = np.zeros(count), np.empty(len(places))
    for direction in (1, -1):
        aligned = fine[middle][places] / fine[middle][places].sum()
        step = 0
        for row in range(middle + direction, count if direction > 0 else -1, direction):
            reference = aligned / aligned.sum()
            least, best, logs = np.inf, step, np.log(fine[row])
            for trial in range(step - reach, step + reach + 1):
                # Wrapping keeps each profile's own entropy, so pushing an echo over the edge gains nothing.
                total = own = entropy = 0.0
                for at in range(len(places)):
                    profile[at] = fine[row, (places[at] + trial) % width]
                    total, own = total + profile[at], own + profile[at] * logs[(places[at] + trial) % width]
                for at in range(len(places)):
                    mean = (reference[at] + profile[at] / total) / 2
                    entropy -= mean * np.log(mean)
                entropy += 0.5 * (own / total - np.log(total)) + 1e-9 * abs(trial - step)
                if entropy < least:
                    least, best = entropy, trial
            step = best
            steps[row] = step
            best_profile = fine[row][(places + step) % width]
            aligned = aligned + best_profile / best_profile.sum()
    return steps


@kernel
def _least_entropy_cells(profiles: Real) -> Real:
    count, cells = profiles.shape
    shifts, total = np.zeros(count), profiles[0].copy()
    for row in range(1, count):
        least, reference = np.inf, total / row
        for trial in range(-(cells // 2), cells - cells // 2):
            both = reference + np.roll(profiles[row], -trial) + 1e-300
            both /= both.sum()
            entropy = -(both * np.log(both)).sum() + 1e-12 * abs(trial)
            if entropy < least:
                least, shifts[row] = entropy, trial
        total += np.roll(profiles[row], -int(shifts[row]))
    return shifts


@takes_arrays(3)
def shift_profiles(iq: Complex, shifts_cells: Real) -> Complex:
    """Move each frame of `iq` (time, channel, range) toward the radar by its shift, keeping the echo's phase.

    An FFT whose window is not centred turns the phase from cell to cell. That turn is measured and taken out
    before interpolating, or a shift by a fraction of a cell would add a phase of its own.
    """
    cells = iq.shape[-1]
    turn_rad = np.angle(np.vdot(iq[..., :-1], iq[..., 1:]))
    ramp = np.exp(1j * turn_rad * np.arange(cells)).astype(iq.dtype)
    padded = cells + int(np.ceil(np.abs(shifts_cells).max())) + 2
    delay = np.exp(2j * np.pi * np.outer(shifts_cells, np.fft.fftfreq(padded))).astype(iq.dtype)
    return ifft(fft(iq / ramp, n=padded) * delay[:, np.newaxis])[..., :cells] * ramp
