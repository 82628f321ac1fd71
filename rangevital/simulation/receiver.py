"""What a radar records of a staged room: its echoes with noise, and then its faults."""

from collections.abc import Collection

import numpy as np
from numpy.random import Generator

from rangevital.dsp.arrays import Complex, Real
from rangevital.simulation.faults import FAULTS, Frames
from rangevital.simulation.radars import Echo, Radar, complex_noise, local_range_profiles

PHASE_NOISE_RAD = 0.003  # RMS, common to all echoes of a frame


def noisy_profiles(rng: Generator, radar: Radar, echoes: list[Echo], frames: slice, noise: float) -> Complex:
    """Return (time, channel, range) with phase noise, and with white noise of this RMS."""
    iq = local_range_profiles(radar, echoes, frames)
    iq *= np.exp(1j * rng.normal(0, PHASE_NOISE_RAD, (len(iq), 1, 1))).astype(np.complex64)
    iq += np.float32(noise) * complex_noise(rng, iq.shape)
    return iq


def apply_faults(rng: Generator, time_s: Real, iq: Complex, parts: Collection[str]) -> tuple[Frames, list[str]]:
    """Apply the faults among `parts`, which may overwrite `iq`. Return the frames and what was drawn."""
    frames = Frames(time_s, iq, np.ones(len(time_s), dtype=bool))
    descriptions = [fault(rng, frames) for name, fault in FAULTS.items() if name in parts]
    return frames, descriptions
