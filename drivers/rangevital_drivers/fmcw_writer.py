"""Simulated echoes as the beat signal of an FMCW radar."""

from collections.abc import Iterator

import numpy as np

from rangevital import schema
from rangevital.dsp.arrays import LIGHT_M_S, Complex, Real
from rangevital.simulation.files import Progress
from rangevital.simulation.scene import Simulation

_BLOCK_FRAMES = 256
_CHEST_COUNTS = 300.0


def beat_counts(
    simulation: Simulation, sweep_hz: Real, progress: Progress, *, chirps: int, full_scale: int, real: bool = False
) -> Iterator[Complex]:
    """Yield blocks of (frame, chirp, channel, sample) in whole ADC counts around 0, for the frequencies sent.

    If only the `real` part is kept, the noise allows for the half of the echo that is lost.
    """
    rng, frames = np.random.default_rng(simulation.seed), simulation.recording.sizes[schema.TIME]
    # The FFT under a Hann window (1.5 bins wide) and the mean over chirps bring this down to the noise of one cell.
    noise = simulation.noise * np.sqrt(len(sweep_hz) * chirps / 1.5 / (4 if real else 2))
    # Like a receiver's gain, this is turned down where the echoes and six deviations of noise would clip.
    gain = min(_CHEST_COUNTS, (full_scale - 1) / (sum(abs(echo.amplitude) for echo in simulation.echoes) + 6 * noise))
    for start in range(0, frames, _BLOCK_FRAMES):
        block = slice(start, min(start + _BLOCK_FRAMES, frames))
        parts = rng.normal(0, noise, (block.stop - start, chirps, simulation.radar.channels, len(sweep_hz), 2))
        beat = parts.view(complex)[..., 0]
        for echo in simulation.echoes:  # The mixer's phase is the sent frequency times the round trip.
            tone = np.exp(4j * np.pi * sweep_hz * echo.at(block) / LIGHT_M_S)
            beat += (echo.steering(simulation.radar.channels, block).conj() * tone[:, np.newaxis])[:, np.newaxis]
        yield np.clip((gain * parts).round(), -full_scale, full_scale).view(complex)[..., 0]
        progress(block.stop / frames)
