"""Simulated echoes as the beat signal of an FMCW radar."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from rangevital import schema
from rangevital.dsp.angles import steering
from rangevital.dsp.arrays import LIGHT_M_S, Complex, Real
from rangevital.simulation.files import Progress
from rangevital.simulation.scene import Simulation

_BLOCK_FRAMES = 256
_CHEST_COUNTS = 300.0


def beat_at(
    simulation: Simulation,
    rng: np.random.Generator,
    time_s: Real,
    sweep_hz: Real,
    antenna_x: Real,
    *,
    chirps: int,
    full_scale: int,
    real: bool = False,
    chirp_period_s: float = 0.0,
    channel_delay_s: Real | float = 0.0,
) -> Complex:
    """Return (frame, chirp, channel, sample) in whole ADC counts around 0, for the frequencies sent.

    A channel's chirps are `chirp_period_s` apart, around `time_s`. Where transmitters take turns, each channel is
    later by its `channel_delay_s`. Every echo keeps its velocity through the frame.

    If only the `real` part is kept, the noise allows for the half of the echo that is lost.
    """
    # The FFT under a Hann window (1.5 bins wide) and the mean over chirps bring this down to the noise of one cell.
    noise = simulation.noise * np.sqrt(len(sweep_hz) * chirps / 1.5 / (4 if real else 2))
    # Like a receiver's gain, this is turned down where the echoes and six deviations of noise would clip.
    gain = min(_CHEST_COUNTS, (full_scale - 1) / (sum(abs(echo.amplitude) for echo in simulation.echoes) + 6 * noise))
    parts = rng.normal(0, noise, (len(time_s), chirps, len(antenna_x), len(sweep_hz), 2))
    range_m, amplitude, azimuth_rad = simulation.reflectors(time_s)
    tones = np.exp(4j * np.pi * sweep_hz * range_m[..., np.newaxis] / LIGHT_M_S)  # frequency times round trip
    gains = (amplitude[:, np.newaxis] * steering(antenna_x, np.degrees(azimuth_rad))).conj()
    from_middle_s = chirp_period_s * (np.arange(chirps) - (chirps - 1) / 2)
    delay_s = from_middle_s[:, np.newaxis] + channel_delay_s  # (chirp, channel)
    # Within a frame a body crosses a small part of a range bin, so only the carrier's phase needs to follow it.
    doppler_hz = 2 * simulation.velocities_m_s(time_s) * sweep_hz.mean() / LIGHT_M_S
    doppler = np.exp(-2j * np.pi * np.einsum("fe,ca->fcae", doppler_hz, delay_s))
    parts.view(complex)[..., 0] += (gains[:, np.newaxis] * doppler) @ tones[:, np.newaxis]
    return np.clip((gain * parts).round(), -full_scale, full_scale).view(complex)[..., 0]


def beat_counts(simulation: Simulation, sweep_hz: Real, progress: Progress, **sampling: Any) -> Iterator[Complex]:
    """Yield `beat_at` for all the simulation's frames and channels, in blocks."""
    rng, time_s = np.random.default_rng(simulation.seed), simulation.recording[schema.TIME].values
    antenna_x = -np.arange(simulation.radar.channels, dtype=float)
    for start in range(0, len(time_s), _BLOCK_FRAMES):
        yield beat_at(simulation, rng, time_s[start : start + _BLOCK_FRAMES], sweep_hz, antenna_x, **sampling)
        progress(min(1, (start + _BLOCK_FRAMES) / len(time_s)))
