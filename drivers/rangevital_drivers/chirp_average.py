"""The average over a frame's chirps, without the loss that a plain mean gives a moving echo.

A plain mean scales an echo of Doppler f by sinc(f T), where T is the time that the chirps span. At 62 GHz and 60 mm/s
that costs 0.2 dB over 4.4 ms. Over 40 ms it cancels the echo, and at a higher speed it reverses its sign.
"""

import numpy as np

from rangevital.dsp.arrays import LIGHT_M_S, Complex, Real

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
    frames, chirps, channels, cells = profiles.shape
    time_s = chirp_period_s * (np.arange(chirps) - (chirps - 1) / 2)
    iq = np.empty((frames, channels, cells), profiles.dtype)
    for frame in range(frames):
        iq[frame] = at_middle(profiles[frame], time_s, carrier_hz)
    return iq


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
    mean = profiles.mean(axis=0)
    if len(time_s) < _FEWEST_CHIRPS:
        return mean
    changing = profiles - mean
    doppler_hz, share = _strongest_line(changing, time_s, carrier_hz)
    # In noise, one line's share of the energy exceeds x with the chance (1 - x)^(chirps - 2), and there are at most
    # as many lines as chirps. This is the limit for one channel, for phase noise is the same in all of them.
    noise_share = 1 - (_FALSE_ALARM / len(time_s)) ** (1 / (len(time_s) - 2))
    moving = np.flatnonzero(share > noise_share)
    tones = np.exp(2j * np.pi * np.outer(time_s, doppler_hz[moving]))  # (chirp, cell); 1 at the frame's middle
    mean_gain = tones.mean(axis=0)  # what the plain mean keeps of each
    tone_energy = np.sum(np.abs(tones - mean_gain) ** 2, axis=0)
    amplitude = np.einsum("cr,car->ar", tones.conj(), changing[..., moving]) / (tone_energy + 1e-30)
    mean[:, moving] += amplitude * (1 - mean_gain)
    return mean


def _strongest_line(changing: Complex, time_s: Real, carrier_hz: float) -> tuple[Real, Real]:
    """Return the Doppler in Hz that best explains each cell's mean-free chirps, and its share of their energy."""
    step_hz = 1 / (_STEPS_PER_BIN * np.ptp(time_s))
    nyquist_hz = 0.5 / np.diff(time_s).min()
    steps = int(min(_doppler_hz(_FASTEST_M_S, carrier_hz), nyquist_hz) / step_hz) + 2
    tried_hz = step_hz * (np.arange(-steps, steps) + 0.5)  # not 0 Hz, of which nothing is left without its mean
    tones = np.exp(2j * np.pi * np.outer(tried_hz, time_s))
    tones -= tones.mean(axis=1, keepdims=True)
    tones /= np.linalg.norm(tones, axis=1, keepdims=True)
    matched = np.tensordot(tones.conj().astype(np.complex64), changing, axes=1)
    energy = np.sum(np.abs(matched) ** 2, axis=1)  # (Doppler, range)

    best = energy.argmax(axis=0)
    inner = np.clip(best, 1, len(tried_hz) - 2)
    below, peak, above = np.take_along_axis(energy, inner + np.array([[-1], [0], [1]]), axis=0)
    vertex_steps = 0.5 * (above - below) / np.maximum(2 * peak - below - above, np.abs(above - below) + 1e-30)
    share = peak / (np.sum(np.abs(changing) ** 2, axis=(0, 1)) + 1e-30)
    share[best != inner] = 0  # A peak at the end of the search belongs to something faster.
    return tried_hz[inner] + step_hz * vertex_steps, share


def _doppler_hz(speed_m_s: float, carrier_hz: float) -> float:
    return 2 * speed_m_s * carrier_hz / LIGHT_M_S
