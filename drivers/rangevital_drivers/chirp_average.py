"""The average over a frame's chirps, without the loss that a plain mean gives a moving echo.

A plain mean scales an echo of Doppler f by sinc(f T), where T is the time that the chirps span. At 62 GHz and 60 mm/s
that costs 0.2 dB over 4.4 ms. Over 40 ms it cancels the echo, and at a higher speed it reverses its sign.
"""

import math
from functools import lru_cache

import numpy as np

from rangevital.dsp.arrays import LIGHT_M_S, Complex, Index, Real
from rangevital.dsp.jit import kernel

_LEANING_M_S = 0.1  # A frame is long if the plain mean loses over 1 dB at this speed.
_ONE_DB_TURNS = 0.26  # of the phase over the frame
_FASTEST_M_S = 0.25  # What is faster, such as a fan's blade, is better left weakened.
_FEWEST_CHIRPS = 8  # Fewer can hardly tell a Doppler line from noise.
_FALSE_ALARM = 1e-3  # the chance that noise in one channel passes for a moving echo; less in several
_STEPS_PER_BIN = 4  # of the search for the Doppler


def is_long_frame(chirps: int, chirp_period_s: float, carrier_hz: float) -> bool:
    """Tell whether a channel's chirps span so long that `at_middle` is worth its time."""
    turns = _doppler_hz(_LEANING_M_S, carrier_hz) * chirps * chirp_period_s
    return chirps >= _FEWEST_CHIRPS and turns > _ONE_DB_TURNS


def frames_at_middle(profiles: Complex, chirp_period_s: float, carrier_hz: float) -> Complex:
    """Return `at_middle` for each frame of evenly spaced chirps (frame, chirp, channel, range)."""
    chirps = profiles.shape[1]
    time_s = chirp_period_s * (np.arange(chirps) - (chirps - 1) / 2)
    return _at_middles(profiles, time_s, carrier_hz)


def at_middle(profiles: Complex, time_s: Real, carrier_hz: float) -> Complex:
    """Average a frame's chirps so that a moving echo keeps its size, and has the phase of the frame's middle.

    Each cell is fitted by least squares as a static echo plus one of constant Doppler, which all channels share. The
    result is the plain mean plus what that lost of the moving echo, so the static echo is not turned or scaled.
    A cell without a clear Doppler line keeps its plain mean.

    Parameters
    ----------
    profiles
        Range profiles (chirp, channel, range).
    time_s
        The chirps' rising times from the frame's middle. Chirps may be missing.
    carrier_hz
        The middle of the sweep.

    Returns
    -------
    The frame (channel, range).
    """
    return _at_middles(profiles[np.newaxis], time_s, carrier_hz)[0]


def _at_middles(profiles: Complex, time_s: Real, carrier_hz: float) -> Complex:
    """Do what `at_middle` does for each frame of (frame, chirp, channel, range)."""
    if len(time_s) < _FEWEST_CHIRPS:
        return profiles.mean(axis=1)
    profiles = np.ascontiguousarray(profiles)
    tried_hz, tones = _search_grid(tuple(time_s), carrier_hz)
    mean, total_energy, line_energy = _energies(profiles, tones)

    # In noise, one line's share of the energy exceeds x with the chance (1 - x)^(chirps - 2), and there are at most
    # as many lines as chirps. This is the limit for one channel, for phase noise is the same in all of them.
    noise_share = 1 - (_FALSE_ALARM / len(time_s)) ** (1 / (len(time_s) - 2))
    frames, cells = np.nonzero(line_energy.max(axis=1) > noise_share * (total_energy + 1e-30))
    doppler_hz = _peak_hz(line_energy[frames, :, cells], tried_hz)
    found = np.isfinite(doppler_hz)
    _restore_moving_echoes(profiles, time_s, frames[found], cells[found], doppler_hz[found], mean)
    return mean


@lru_cache(maxsize=8)
def _search_grid(time_s: tuple[float, ...], carrier_hz: float) -> tuple[Real, Real]:
    """Return the Doppler frequencies to try, and the tones of the positive ones: all cosines, then all sines.

    The tones (tone, chirp) are without their mean, and a cosine and its sine together have unit energy.
    """
    step_hz = 1 / (_STEPS_PER_BIN * np.ptp(time_s))
    nyquist_hz = 0.5 / np.diff(time_s).min()
    steps = int(min(_doppler_hz(_FASTEST_M_S, carrier_hz), nyquist_hz) / step_hz) + 2
    tried_hz = step_hz * (np.arange(-steps, steps) + 0.5)  # not 0 Hz, of which nothing is left without its mean
    tones = np.exp(2j * np.pi * np.outer(tried_hz[steps:], time_s))
    tones -= tones.mean(axis=1, keepdims=True)
    tones /= np.linalg.norm(tones, axis=1, keepdims=True)
    return tried_hz, np.concatenate([tones.real, tones.imag]).astype(np.float32)


def _energies(profiles: Complex, tones: Real) -> tuple[Complex, Real, Real]:
    """Return the plain mean, the energy of the rest (frame, range), and that of its lines (frame, Doppler, range).

    I and Q are taken as real values side by side, as real tones give a Doppler and its negative for the work of one.
    One frame is done at a time, so that it stays in the processor's cache.
    """
    frames, chirps, channels, cells = profiles.shape
    real = profiles.real.dtype
    values = profiles.view(real).reshape(frames, chirps, channels * 2 * cells)
    mean = np.zeros((frames, values.shape[2]), real)
    energy = np.zeros_like(mean)
    line_energy = np.zeros((frames, len(tones), cells), real)
    changing = np.empty(values.shape[1:], real)
    matched = np.empty((len(tones), values.shape[2]), real)
    for frame in range(frames):
        _remove_mean(values[frame], mean[frame], changing, energy[frame])
        np.matmul(tones, changing, out=matched)
        _add_line_energy(matched.view(profiles.dtype), line_energy[frame])
    value_energy = energy.reshape(frames, channels, 2 * cells).sum(axis=1)
    total_energy = value_energy[:, 0::2] + value_energy[:, 1::2]
    return mean.view(profiles.dtype).reshape(frames, channels, cells), total_energy, line_energy


@kernel
def _remove_mean(values: Real, mean: Real, changing: Real, energy: Real) -> None:
    """Part (chirp, value) into its mean and the rest, and sum the rest's energy. `mean` and `energy` start at zero."""
    chirps, count = values.shape
    for chirp in range(chirps):
        for at in range(count):
            mean[at] += values[chirp, at]
    for at in range(count):
        mean[at] /= chirps
    for chirp in range(chirps):
        for at in range(count):
            change = values[chirp, at] - mean[at]
            changing[chirp, at] = change
            energy[at] += change * change


@kernel
def _add_line_energy(matched: Complex, energy: Real) -> None:
    """Sum over the channels the energy (Doppler, range), from each tone's match (tone, channel and range)."""
    steps = len(matched) // 2
    cells = energy.shape[1]
    for step in range(steps):
        positive = energy[steps + step]
        negative = energy[steps - 1 - step]
        for first in range(0, matched.shape[1], cells):
            with_cos = matched[step, first:]
            with_sin = matched[steps + step, first:]
            for cell in range(cells):
                cos = with_cos[cell]
                sin = with_sin[cell]
                # |cos ∓ j sin|², for a positive and a negative Doppler
                shared = cos.real * cos.real + cos.imag * cos.imag + sin.real * sin.real + sin.imag * sin.imag
                cross = cos.real * sin.imag - cos.imag * sin.real
                positive[cell] += shared + (cross + cross)
                negative[cell] += shared - (cross + cross)


def _peak_hz(energy: Real, tried_hz: Real) -> Real:
    """Return the Doppler at the peak of each row of (cell, Doppler). It is NaN for a peak at the end of the search."""
    best = energy.argmax(axis=1)
    inner = np.clip(best, 1, len(tried_hz) - 2)
    below, peak, above = np.take_along_axis(energy, inner[:, np.newaxis] + [-1, 0, 1], axis=1).T
    vertex_steps = 0.5 * (above - below) / np.maximum(2 * peak - below - above, np.abs(above - below) + 1e-30)
    doppler_hz = tried_hz[inner] + (tried_hz[1] - tried_hz[0]) * vertex_steps
    doppler_hz[best != inner] = np.nan  # That belongs to something faster.
    return doppler_hz


@kernel
def _restore_moving_echoes(
    profiles: Complex, time_s: Real, frames: Index, cells: Index, doppler_hz: Real, mean: Complex
) -> None:
    """Add to the mean of each listed frame and cell what it lost of an echo with that Doppler."""
    chirps = len(time_s)
    tone = np.empty(chirps, np.complex128)  # 1 at the frame's middle
    for at in range(len(frames)):
        frame = frames[at]
        cell = cells[at]
        mean_gain = 0j  # what the plain mean keeps of the echo
        for chirp in range(chirps):
            phase_rad = 2 * np.pi * doppler_hz[at] * time_s[chirp]
            tone[chirp] = complex(math.cos(phase_rad), math.sin(phase_rad))
            mean_gain += tone[chirp] * (1 / chirps)
        tone_energy = 1e-30
        for chirp in range(chirps):
            change = tone[chirp] - mean_gain
            tone_energy += change.real * change.real + change.imag * change.imag
        for channel in range(profiles.shape[2]):
            plain = mean[frame, channel, cell]
            match = 0j
            for chirp in range(chirps):
                match += tone[chirp].conjugate() * (profiles[frame, chirp, channel, cell] - plain)
            mean[frame, channel, cell] += match * (1 / tone_energy) * (1 - mean_gain)


def _doppler_hz(speed_m_s: float, carrier_hz: float) -> float:
    return 2 * speed_m_s * carrier_hz / LIGHT_M_S
