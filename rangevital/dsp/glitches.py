"""Faults of the radar or its transport that show in single frames: interference, spikes, start-up and steps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from rangevital.dsp.arrays import Index, Mask, Real, Samples
from rangevital.dsp.fft import rfft
from rangevital.dsp.summaries import median, quantile
from rangevital.dsp.tuning import Tuning


@dataclass(frozen=True)
class GlitchTuning(Tuning):
    """How a fault is told from the chest's own motion."""

    least_bins: int = 8  # With fewer, a body can fill most of them.
    most_bins: int = 48  # that are looked at; more would only cost time
    longest_burst_s: float = 0.6  # of interference; a body that stirs raises its side lobes for longer
    burst_deviations: float = 6.0  # of the log level; noise alone all but never reaches this
    burst_power_ratio: float = 2.0  # over the frames around; a weaker burst does no harm
    least_spike_rate_hz: float = 25.0  # frames a second; in slower frames, a sharp heartbeat is a spike too
    spike_ratio: float = 5.0  # of its amplitude over the motion around it
    longest_start_up_s: float = 3.0  # An amplifier's coupling capacitors have settled by then.
    start_up_ratio: float = 1.5  # of the first sample's excursion over the largest later one
    jump_deviations: float = 6.0  # of a one-frame step over the usual step
    jump_ratio: float = 3.0  # of a one-frame step over those two frames away; a heartbeat's edge is wider
    least_deviation: float = 0.035  # of the RMS step; without noise, every turn of a smooth wave would be a jump
    least_step_rate_hz: float = 40.0  # frames a second; no heartbeat rises within one frame of these
    least_other_way: float = 0.2  # of the steps, in slower frames
    least_jumps: int = 8  # to tell a clock from chance
    slowest_clock_hz: float = 0.3  # Rarer steps have no line near any heart rate that outweighs a pulse.
    least_frames_per_step: float = 5.0  # With fewer, random steps would fit the clock too.
    clock_tolerance_frames: float = 1.2  # A sinus rhythm drifts by far more within a window.
    clock_chance: float = 1e-8  # that random steps keep time as well; thousands of clocks are tried in each window
    clocked_share: float = 0.5  # of the steps that must keep the clock's time; the others may be sharp heartbeats
    least_speed_correlation: float = 0.7  # of the steps' sizes with the speed around them, if time was skipped


TUNING = GlitchTuning()

_MAD_PER_DEVIATION = 0.6745  # of a normal distribution


class Clock(NamedTuple):
    """Steps that come at an exact rate."""

    rate_hz: float
    frames: Index  # after which a step is due


def spoilt_frames(iq: Samples, frame_rate_hz: float) -> Mask:
    """Tell which frames of `iq` (time, range) are raised in most range bins at once, as by another radar's chirp."""
    if iq.shape[1] < TUNING.least_bins:
        return np.zeros(len(iq), dtype=bool)
    iq = iq[:, :: 1 + (iq.shape[1] - 1) // TUNING.most_bins]
    moving = iq - iq.mean(axis=0)
    power = moving.real**2 + moving.imag**2
    usual_power = median(np.ascontiguousarray(power[:: 1 + len(power) // 100].T))
    level = np.log(median(power / (usual_power + 1e-30)) + 1e-30)

    span = 2 * round(TUNING.longest_burst_s * frame_rate_hz) + 1
    excess = level - ndimage.median_filter(level, span, mode="mirror")
    deviation = median(np.abs(excess)) / _MAD_PER_DEVIATION
    return excess > max(TUNING.burst_deviations * deviation, np.log(TUNING.burst_power_ratio))


def spikes(samples: Samples, frame_rate_hz: float) -> Mask:
    """Tell which single frames of `samples` (time, signal) leap away from neighbours that agree with each other."""
    found = np.zeros(len(samples), dtype=bool)
    if frame_rate_hz < TUNING.least_spike_rate_hz:
        return found
    two_before, before, own, after, two_after = (samples[shift : len(samples) - 4 + shift] for shift in range(5))
    leap = _distance(own, (before + after) / 2)
    around = np.maximum.reduce([_distance(before, after), _distance(before, two_before), _distance(after, two_after)])
    found[2:-2] = leap > TUNING.spike_ratio * np.maximum(around, quantile(around, 0.75))
    return found


def _distance(one: Samples, other: Samples) -> Real:
    return np.linalg.norm(one - other, axis=1)


def start_up_frames(samples: Samples, frame_rate_hz: float) -> int:
    """Return how many first frames of `samples` (time, signal) swing far wider than any later one."""
    settled = min(round(TUNING.longest_start_up_s * frame_rate_hz), len(samples) // 4)
    excursion = _distance(samples, samples[settled:].mean(axis=0))
    # A drifting trace starts far from its mean too, but is still far from it after the first seconds.
    largest_later = excursion[settled:].max()
    if excursion[: max(2, settled // 10)].max() <= TUNING.start_up_ratio * largest_later:
        return 0
    last_outside = int(np.flatnonzero(excursion[:settled] > largest_later)[-1])
    return min(2 * (last_outside + 1), settled)  # The tail of the decay hides among the later motion.


def repeated_frames(samples: Samples) -> Mask:
    """Tell which frames of `samples` (time, signal) equal the one before exactly."""
    is_repeat = np.append(False, samples[1:, 0] == samples[:-1, 0])
    suspects = np.flatnonzero(is_repeat)
    is_repeat[suspects] = (samples[suspects] == samples[suspects - 1]).all(axis=1)
    return is_repeat


def clocked_steps(trace: Real, frame_rate_hz: float) -> Clock | None:
    """Find one-frame steps in `trace` (time,) that keep exact time, as a radar's own calibration or framing does."""
    jumps, is_upward = _jumps(trace)
    if len(jumps) < TUNING.least_jumps:
        return None
    impulses = np.zeros(len(trace))
    impulses[jumps] = 1
    padded = 16 * len(trace)
    locking = np.abs(rfft(impulses, n=padded)) / len(jumps)
    cycles_per_frame = np.arange(len(locking)) / padded
    is_possible = cycles_per_frame * frame_rate_hz >= TUNING.slowest_clock_hz
    is_possible &= cycles_per_frame <= 1 / TUNING.least_frames_per_step
    locking *= is_possible
    if locking.max() < TUNING.clocked_share:
        return None

    # Every harmonic of the clock locks as well, so the lowest line is taken.
    first = int(np.argmax(locking > 0.9 * locking.max()))
    line = first + int(locking[first : first + 16].argmax())
    period = padded / line
    offset = np.angle(np.exp(2j * np.pi * jumps / period).sum()) / (2 * np.pi) * period
    ticks = np.round((jumps - offset) / period)
    is_near = np.abs(jumps - offset - ticks * period) < period / 4
    if len(set(ticks[is_near])) < TUNING.least_jumps:
        return None
    period, offset = np.polyfit(ticks[is_near], jumps[is_near], 1)
    is_on_time = np.abs(jumps - offset - ticks * period) <= TUNING.clock_tolerance_frames
    by_chance = special.bdtrc(is_on_time.sum() - 1, len(jumps), 2 * TUNING.clock_tolerance_frames / period)
    if is_on_time.mean() < TUNING.clocked_share or not by_chance < TUNING.clock_chance:
        return None
    # In slow frames a sharp and regular heartbeat steps too, but always the same way.
    goes_both_ways = TUNING.least_other_way <= is_upward[is_on_time].mean() <= 1 - TUNING.least_other_way
    if frame_rate_hz < TUNING.least_step_rate_hz and not goes_both_ways:
        return None
    due = np.round(np.arange(offset % period, len(trace) - 1.5, period)).astype(np.intp)
    return Clock(frame_rate_hz / period, due)


def skipped_share(trace: Real, clock: Clock, frame_rate_hz: float) -> float:
    """Return the share of the time that is missing at the clock's steps, as between bursts of samples.

    The chest moves on while no sample is taken, so such a step is its speed times the time that was skipped.
    """
    steps = np.diff(trace)
    period = frame_rate_hz / clock.rate_hz
    speed = ndimage.median_filter(steps, max(5, round(period) | 1), mode="mirror")
    excess = ndimage.convolve1d(steps - speed, np.ones(3))[clock.frames]  # A step may be a frame off its time.
    speed = speed[clock.frames]
    if excess @ speed < TUNING.least_speed_correlation * np.linalg.norm(excess) * np.linalg.norm(speed):
        return 0.0
    skipped_frames = excess @ speed / (speed @ speed + 1e-300)
    return float(skipped_frames / (skipped_frames + period))


def _jumps(trace: Real) -> tuple[Index, Mask]:
    """Return the frames after which the trace steps at once, and whether it steps up.

    Averaging frames can spread a step over two.
    """
    steps = np.diff(trace)
    excess = steps - ndimage.median_filter(steps, 5, mode="mirror")
    size = np.abs(excess)
    deviation = max(quantile(size, 0.6) / _MAD_PER_DEVIATION, TUNING.least_deviation * steps.std())
    padded = np.pad(size, 2)
    is_peak = (size >= padded[1:-3]) & (size > padded[3:-1])
    is_narrow = size > TUNING.jump_ratio * np.maximum(padded[:-4], padded[4:])
    jumps = np.flatnonzero(is_peak & is_narrow & (size > TUNING.jump_deviations * deviation))
    return jumps, excess[jumps] > 0
