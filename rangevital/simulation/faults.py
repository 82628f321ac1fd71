"""What a faulty radar does to its frames. Each fault changes them in place, and returns what it drew."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from scipy import signal

from rangevital.dsp.arrays import Complex, Index, Mask, Real
from rangevital.simulation import draws
from rangevital.simulation.body import smooth_noise
from rangevital.simulation.radars import complex_noise


@dataclass
class Frames:
    """A whole recording in memory."""

    time_s: Real
    iq: Complex  # (time, channel, range), where the chest's echo is 1
    valid: Mask

    def scale(self, gain: Real | Complex) -> None:
        """Multiply all echoes of each frame by its gain."""
        self.iq *= gain.astype(np.complex64)[:, np.newaxis, np.newaxis]


def phase_steps(rng: Generator, frames: Frames) -> str:
    """The phase of all echoes jumps, as when the synthesiser calibrates itself."""
    size_rad = draws.log_uniform(rng, 0.03, 1.0)
    levels, timing = _step_levels(rng, frames.time_s)
    frames.scale(np.exp(1j * size_rad * levels))
    return f"phase steps of {size_rad:.2f} rad {timing}"


def gain_steps(rng: Generator, frames: Frames) -> str:
    """The size of all echoes jumps, as under automatic gain control."""
    size_db = draws.log_uniform(rng, 0.2, 3)
    levels, timing = _step_levels(rng, frames.time_s)
    frames.scale(10 ** (size_db * levels / 20))
    return f"gain steps of {size_db:.1f} dB {timing}"


def sawtooth(rng: Generator, frames: Frames) -> str:
    """The phase of all echoes drifts, and is set back again and again."""
    size_rad = draws.log_uniform(rng, 0.03, 1.0)
    resets_s, interval_s, timing = _fault_times_s(rng, frames.time_s)
    resets_s = np.append(min(resets_s[0] - interval_s, 0), resets_s)
    age_s = frames.time_s - resets_s[np.searchsorted(resets_s, frames.time_s, side="right") - 1]
    frames.scale(np.exp(1j * draws.sign(rng) * size_rad * age_s / interval_s))
    return f"phase sawtooth of {size_rad:.2f} rad {timing}"


def interference(rng: Generator, frames: Frames) -> str:
    """Another transmitter spoils single frames or short bursts in all range bins. They stay marked as valid."""
    spoilt, timing = _fault_frames(rng, frames.time_s, longest_s=0.3)
    level = draws.log_uniform(rng, 0.3, 10)
    frames.iq[spoilt] += level * complex_noise(rng, frames.iq[spoilt].shape)
    return f"interference of {level:.1f} times the chest's echo {timing}"


def gaps(rng: Generator, frames: Frames) -> str:
    """Frames are lost. They hold zeros and are not valid."""
    lost, timing = _fault_frames(rng, frames.time_s, longest_s=3.0)
    frames.iq[lost] = 0
    frames.valid[lost] = False
    return f"gaps {timing}"


def held_samples(rng: Generator, frames: Frames) -> str:
    """The last frame is repeated while the host is busy."""
    held, timing = _fault_frames(rng, frames.time_s, longest_s=1.0)
    source = np.arange(len(frames.time_s))
    source[held] = 0
    frames.iq = frames.iq[np.maximum.accumulate(source)]
    return f"held samples {timing}"


def bunched_samples(rng: Generator, frames: Frames) -> str:
    """Samples are taken in bursts with a dead time between them, and stored as if they were evenly spaced."""
    burst = max(3, round(draws.log_uniform(rng, 0.3, 1.5) * draws.frame_rate_hz(frames.time_s)))
    duty = rng.uniform(0.15, 0.8)
    number = np.arange(len(frames.time_s))
    taken_at = number - (1 - duty) * (number % burst)
    before = taken_at.astype(int)
    after = np.minimum(before + 1, number[-1])
    share = (taken_at - before).astype(np.float32)[:, np.newaxis, np.newaxis]
    frames.iq = (1 - share) * frames.iq[before] + share * frames.iq[after]
    return f"samples bunched by {burst} into {duty:.0%} of the time"


def start_up(rng: Generator, frames: Frames) -> str:
    """An amplifier's offset and the oscillator's phase settle after the radar is switched on."""
    time_constant_s = draws.log_uniform(rng, 0.3, 5)
    level = draws.log_uniform(rng, 2, 40)
    decay = np.exp(-frames.time_s / time_constant_s)
    mean_profile = frames.iq.mean(axis=0)
    offset = level * draws.phasor(rng) * mean_profile / np.abs(mean_profile).max()
    frames.scale(np.exp(1j * rng.normal(0, 1) * decay))
    frames.iq += decay.astype(np.float32)[:, np.newaxis, np.newaxis] * offset
    return f"start-up transient of {level:.0f} times the chest's echo and {time_constant_s:.1f} s"


def dead_channel(rng: Generator, frames: Frames) -> str:
    """I or Q is constant, as with a broken wire."""
    if draws.chance(rng, 0.5):
        frames.iq = (rng.normal() + 1j * frames.iq.imag).astype(np.complex64)
        return "constant I"
    frames.iq = (frames.iq.real + 1j * rng.normal()).astype(np.complex64)
    return "constant Q"


def imbalance(rng: Generator, frames: Frames) -> str:
    """Q has another gain than I and is not at right angles to it, so a circle becomes an ellipse."""
    gain = rng.uniform(1.1, 1.6) ** draws.sign(rng)
    skew_deg = draws.sign(rng) * rng.uniform(5, 30)
    quadrature = gain * (frames.iq * np.exp(1j * np.radians(skew_deg))).imag
    frames.iq = (frames.iq.real + 1j * quadrature).astype(np.complex64)
    return f"I/Q imbalance of {gain:.2f} and {skew_deg:.0f} degrees"


def ac_coupling(rng: Generator, frames: Frames) -> str:
    """A capacitor removes the offset of I and Q, and with it a part of slow motion."""
    corner_hz = draws.log_uniform(rng, 0.03, 0.7)
    numerator, denominator = signal.butter(1, corner_hz, "highpass", fs=draws.frame_rate_hz(frames.time_s))
    frames.iq = signal.lfilter(numerator, denominator, frames.iq - frames.iq[0], axis=0).astype(np.complex64)
    return f"AC coupling at {corner_hz:.2f} Hz"


def clipping(rng: Generator, frames: Frames) -> str:
    """I and Q reach the converter's limits in the range bin that changes most."""
    share = rng.uniform(0.05, 0.4)
    busiest = frames.iq[:, 0, frames.iq[:, 0].var(axis=0).argmax()]
    limit = float(np.quantile(np.maximum(np.abs(busiest.real), np.abs(busiest.imag)), 1 - share))
    frames.iq = np.clip(frames.iq.real, -limit, limit) + 1j * np.clip(frames.iq.imag, -limit, limit)
    return f"clipping of {share:.0%} of the samples"


def clutter_drift(rng: Generator, frames: Frames) -> str:
    """The static echoes change slowly, each in its own way, as the radar warms up."""
    share = draws.log_uniform(rng, 0.02, 0.4)
    knot_s = rng.uniform(8, 40)
    mean_profile = frames.iq.mean(axis=0)
    for _ in range(2):
        turn_rad = 2 * np.pi * (rng.uniform() + rng.normal(0, 0.05) * np.arange(mean_profile.shape[-1]))
        drift = share * smooth_noise(rng, frames.time_s, knot_s).astype(np.float32)
        frames.iq += drift[:, np.newaxis, np.newaxis] * (mean_profile * np.exp(1j * turn_rad)).astype(np.complex64)
    return f"clutter that drifts by {share:.0%}"


def _fault_times_s(rng: Generator, time_s: Real) -> tuple[Real, float, str]:
    """Draw when a fault strikes, its mean interval, and words for both. Most periodic ones have a heart's rate."""
    is_periodic = draws.chance(rng, 0.6)
    is_like_a_heart = is_periodic and draws.chance(rng, 0.7)
    interval_s = draws.log_uniform(rng, 0.35, 1.5) if is_like_a_heart else draws.log_uniform(rng, 1, 12)
    timing = f"every {interval_s:.2f} s" if is_periodic else f"at random, about {interval_s:.1f} s apart"
    return draws.event_times_s(rng, time_s, interval_s, is_periodic=is_periodic), interval_s, timing


def _fault_frames(rng: Generator, time_s: Real, longest_s: float) -> tuple[Index, str]:
    """Draw the frames that a fault strikes: one at a time, or runs of up to a third of the interval."""
    starts_s, interval_s, timing = _fault_times_s(rng, time_s)
    run = 1
    if draws.chance(rng, 0.65):
        run = max(1, round(rng.uniform(0.2, 1) * min(longest_s, interval_s / 3) * draws.frame_rate_hz(time_s)))
    struck = np.unique(np.searchsorted(time_s, starts_s)[:, np.newaxis] + np.arange(run))
    return struck[struck < len(time_s)], f"for {run} frames {timing}"


def _step_levels(rng: Generator, time_s: Real) -> tuple[Real, str]:
    """Draw a level for each frame that steps by about 1: to a new value each time, or up and back down."""
    steps_s, interval_s, timing = _fault_times_s(rng, time_s)
    steps_so_far = np.searchsorted(steps_s, time_s)
    if draws.chance(rng, 0.5):
        return rng.normal(0, 0.7, len(steps_s) + 1)[steps_so_far], timing
    returns_so_far = np.searchsorted(steps_s + rng.uniform(0.2, 0.5) * interval_s, time_s)
    return (steps_so_far > returns_so_far).astype(float), timing


# In the order in which a signal meets them, which is the order in which they are applied.
FAULTS: dict[str, Callable[[Generator, Frames], str]] = {
    "clutter-drift": clutter_drift,
    "phase-steps": phase_steps,
    "sawtooth": sawtooth,
    "gain-steps": gain_steps,
    "interference": interference,
    "ac-coupling": ac_coupling,
    "start-up": start_up,
    "imbalance": imbalance,
    "clipping": clipping,
    "dead-channel": dead_channel,
    "bunched-samples": bunched_samples,
    "held-samples": held_samples,
    "gaps": gaps,
}
