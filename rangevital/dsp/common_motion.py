"""The phase and gain that all static echoes share. They come from the radar itself, or from its shaking."""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from rangevital.dsp.arrays import Complex, Index, Real
from rangevital.dsp.summaries import median, quantile, variance
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class CommonMotionTuning(Tuning):
    """When echoes count as sharing one motion."""

    most_echoes: int = 10  # the strongest; weaker ones add only noise
    body_m: float = 0.5  # Echoes closer together than this may be parts of one body.
    near_field_m: float = 0.25  # An echo this near is the antennas' leakage, which does not move when the radar does.
    residual_share: float = 0.3  # of their own motion that may be left between two echoes that share it
    strong_share: float = 0.02  # of the strongest far echo's power; a weaker one that rests may be a spur
    side_lobe_share: float = 0.003  # of an echo's power; what is weaker and moves with it may be its side lobe
    resting_share: float = 0.1  # of the common motion; an echo with less has not taken part in it
    least_power: float = 1e-5  # relative to the echo: 3 mrad RMS, a tenth of a weak pulse at 6 GHz
    shaking_rad: float = 0.5  # RMS. From here on, the echoes also move measurably in range.


TUNING = CommonMotionTuning()


def common_gain(iq: Complex, range_m: Real) -> Complex | None:
    """Return the complex gain (time,) that the static echoes in `iq` (time, range) share, or None if they share none.

    A person and their multipath echo share a motion too. But if the radar itself is the cause, no far echo can rest.
    """
    power = np.mean(iq.real**2 + iq.imag**2, axis=0)
    bins = _strongest_echoes(power)
    if len(bins) < 2:
        return None
    echoes = (iq[:, bins] / np.sqrt(power[bins])).astype(np.complex128)
    own_motion = variance(echoes.T)  # as a share of each echo's power
    residual = 1 - np.abs(echoes.conj().T @ echoes / len(echoes)) ** 2
    agree = residual < TUNING.residual_share * np.minimum.outer(own_motion, own_motion)
    agree |= np.eye(len(bins), dtype=bool)

    group = np.flatnonzero(agree[np.argmax(agree.sum(axis=1) + power[bins] / (2 * power.max()))])
    group = group[power[bins[group]] > TUNING.side_lobe_share * power[bins[group]].max()]
    if np.ptp(range_m[bins[group]]) < TUNING.body_m:
        return _leakage_gain(echoes, range_m[bins])
    common_motion = median(own_motion[group])
    is_far = range_m[bins] > TUNING.near_field_m
    is_strong = power[bins] > TUNING.strong_share * power[bins][is_far].max()
    rests = own_motion < TUNING.resting_share * common_motion
    has_leakage = np.any(~is_far[group] & is_strong[group])
    if common_motion < TUNING.least_power or (np.any(rests & is_far & is_strong) and not has_leakage):
        return None

    # The first principal component weighs each echo by its power, and so by its SNR.
    members = iq[:, bins[group]].astype(np.complex128)
    gain = members @ np.linalg.eigh(members.conj().T @ members)[1][:, -1]
    gain = gain / np.sqrt(np.mean(np.abs(gain) ** 2))
    if np.abs(gain).min() < 0.1:
        return None  # Static echoes do not fade, and a gain near zero cannot be divided by.
    return gain * np.exp(-1j * np.angle(gain.mean()))


def _leakage_gain(echoes: Complex, range_m: Real) -> Complex | None:
    """Return the leakage's own gain, if no wall helps but dividing by it makes the strongest far echo smoother."""
    near = np.flatnonzero(range_m <= TUNING.near_field_m)
    far = np.flatnonzero(range_m > TUNING.near_field_m + TUNING.body_m)
    if not (len(near) and len(far)) or np.abs(echoes[:, near[0]]).min() < 0.1:
        return None
    leakage = echoes[:, near[0]]
    target = echoes[:, far[0]]
    roughness_before = variance(np.diff(np.angle(target[1:] * target[:-1].conj())))
    corrected = target / leakage
    roughness_after = variance(np.diff(np.angle(corrected[1:] * corrected[:-1].conj())))
    own_roughness = variance(np.diff(np.angle(leakage[1:] * leakage[:-1].conj())))
    if variance(leakage) < TUNING.least_power or roughness_before - roughness_after < 0.5 * own_roughness:
        return None
    return leakage * np.exp(-1j * np.angle(leakage.mean()))


def _strongest_echoes(power: Real) -> Index:
    """Return the peaks of a range profile that stand clear of its floor, the strongest first."""
    peaks = signal.find_peaks(np.pad(power, 1), height=min(10 * quantile(power, 0.1), 0.01 * power.max()))[0] - 1
    peaks = peaks[power[peaks] > 0]
    return peaks[np.argsort(-power[peaks])[: TUNING.most_echoes]]


def remove_common_gain(iq: Complex, gain: Complex) -> Complex:
    """Divide `iq` (time, channel, range) by a `common_gain`, but leave the range bins that never had it."""
    corrected = iq * (1 / gain).astype(iq.dtype)[:, np.newaxis, np.newaxis]
    motion_before = variance(iq[:, 0].T)
    motion_after = variance(corrected[:, 0].T)
    shift_rad = np.unwrap(np.angle(gain))
    if shift_rad.std() < TUNING.shaking_rad:
        return corrected

    never_had_it = motion_before < TUNING.resting_share * motion_after
    corrected[..., never_had_it] = iq[..., never_had_it]
    # The walls also slide along the range axis, which makes the flanks of their echoes swell and fade.
    is_static = motion_after < TUNING.residual_share * motion_before
    shift_rad = shift_rad - shift_rad.mean()
    powers = np.linalg.qr(np.vander(shift_rad, 3, increasing=True))[0][:, 1:]
    walls = corrected[..., is_static]
    corrected[..., is_static] = walls - np.tensordot(powers, np.tensordot(powers.T, walls, 1), 1)
    return corrected
