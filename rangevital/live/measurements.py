"""What a check measures of a radar, as functions on arrays. They know no links, limits or verdicts."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy import stats

from rangevital.dsp.arrays import Complex, Index, Mask, Real, Samples

_RATE_SEGMENTS = 8  # Each gives its earliest arrival; a median of their slopes survives two stalled ones.
_NOISE_ORDER = 4  # of the difference that takes a chest's motion out and leaves white noise
_DRIFT_DEGREE = 2  # of the polynomial that stands for a static echo's thermal drift
_LEAST_DIFFERENCES = 20  # Fewer give no usable variance.
_STEADY_AMPLITUDE = 0.05  # relative jitter, which is an SNR of 23 dB; the phase of a weaker echo shows only noise
_STATIC_ECHOES = 5  # the strongest, whose median ignores a reflection that went by way of the person


class MovingEcho(NamedTuple):
    """The range bin with the most motion."""

    cell: int
    snr_db: float  # of its moving part, in one frame and channel


def true_frame_rate_hz(frame_numbers: Index, arrival_s: Real) -> float:
    """Return the frames a second by the host's clock, or NaN from too few frames.

    A frame can arrive late but never early, so the line runs along the earliest arrivals.
    """
    if len(frame_numbers) < 2 * _RATE_SEGMENTS:
        return math.nan
    elapsed_s = arrival_s - arrival_s[0]
    segments = np.array_split(np.arange(len(frame_numbers)), _RATE_SEGMENTS)
    period_s = elapsed_s[-1] / (frame_numbers[-1] - frame_numbers[0])
    for _ in range(3):  # Which arrivals are the earliest depends on the period.
        delay_s = elapsed_s - period_s * frame_numbers
        earliest = [segment[delay_s[segment].argmin()] for segment in segments]
        period_s = stats.theilslopes(elapsed_s[earliest], frame_numbers[earliest]).slope
    return 1 / float(period_s) if period_s > 0 else math.nan


def repeated_frames(iq: Samples, valid: Mask) -> Mask:
    """Tell which frames of `iq` (time, channel, range) equal the one before exactly, which noise rules out."""
    is_same = (iq[1:] == iq[:-1]).all(axis=(1, 2))
    return np.append(False, is_same & valid[1:] & valid[:-1])


def strongest_moving_echo(iq: Complex, valid: Mask, searched: Mask) -> MovingEcho | None:
    """Return the `searched` cell of `iq` (time, channel, range) whose echo varies most beyond its noise.

    Cells whose motion is above their own noise come first, so that a strong but jittery static echo does not win.
    With too few valid frames in a row, it is None.
    """
    differences = _differences(iq, valid, _NOISE_ORDER)
    if len(differences) < _LEAST_DIFFERENCES:
        return None
    noise_gain = math.comb(2 * _NOISE_ORDER, _NOISE_ORDER)
    # The power of complex noise is exponential, with a median of ln 2 times its mean. A median ignores heartbeats.
    noise_power = np.median(np.abs(differences) ** 2, axis=0).mean(axis=0) / (noise_gain * math.log(2))
    varying_power = np.mean(np.abs(_without_drift(iq, valid)) ** 2, axis=(0, 1))
    moving_power = np.maximum(varying_power - noise_power, 0)
    candidates = searched & (moving_power > noise_power)
    if not candidates.any():
        candidates = searched
    cell = int(np.where(candidates, moving_power, -1).argmax())
    tiny = np.finfo(float).tiny
    snr_db = 10 * (math.log10(moving_power[cell] + tiny) - math.log10(noise_power[cell] + tiny))
    return MovingEcho(cell, snr_db if moving_power[cell] else -math.inf)


def static_phase_noise_rad(iq: Complex, valid: Mask, static: Mask) -> float:
    """Return the RMS phase jitter from frame to frame of the strongest steady echoes in the `static` range bins.

    `iq` is (time, channel, range). Receiver noise moves phase and relative amplitude alike, so the amplitude's share
    is taken off, and what is left is the radar's own. Without an echo of steady amplitude, it is NaN.
    """
    echoes = iq[:, :, static].reshape(len(iq), iq.shape[1] * static.sum())
    in_a_row = valid[1:] & valid[:-1]
    if in_a_row.sum() < _LEAST_DIFFERENCES:
        return math.nan
    later = echoes[1:][in_a_row]
    earlier = echoes[:-1][in_a_row]
    amplitude = np.abs(later).mean(axis=0)
    # The difference of two frames has twice the variance of one.
    amplitude_variance = np.mean((np.abs(later) - np.abs(earlier)) ** 2, axis=0) / 2
    steady = np.flatnonzero(amplitude_variance < (_STEADY_AMPLITUDE * amplitude) ** 2)
    if not len(steady):
        return math.nan
    chosen = steady[np.argsort(amplitude[steady])[-_STATIC_ECHOES:]]
    phase_variance = np.mean(np.angle(later[:, chosen] * earlier[:, chosen].conj()) ** 2, axis=0) / 2
    excess_variance = phase_variance - amplitude_variance[chosen] / amplitude[chosen] ** 2
    return math.sqrt(max(np.median(excess_variance), 0))


def _differences(iq: Complex, valid: Mask, order: int) -> Complex:
    """Return the differences of this order over time that touch no lost frame."""
    touches_loss = np.isnan(np.diff(np.where(valid, 0, np.nan), order))
    return np.diff(iq, order, axis=0)[~touches_loss]


def _without_drift(iq: Complex, valid: Mask) -> Complex:
    """Return the valid frames, less each cell's slow trend."""
    trends = polynomial.polyvander(np.linspace(-1, 1, len(iq))[valid], _DRIFT_DEGREE)
    basis = np.linalg.qr(trends).Q
    frames = iq[valid]
    return frames - np.tensordot(basis, np.tensordot(basis.T, frames, 1), 1)
