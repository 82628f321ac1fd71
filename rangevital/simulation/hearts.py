"""Heartbeats of any rate, rhythm and shape, as the skin shows them. Metres, positive toward the radar."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.random import Generator

from rangevital.dsp.arrays import Index, Real
from rangevital.simulation import draws
from rangevital.simulation.body import smooth_noise

Rhythm = Literal["sinus", "premature", "bigeminy", "trigeminy", "fibrillation", "paced"]
_PULSE_S = (-0.4, 1.0)  # A pulse has died away outside these times from its beat.


@dataclass(frozen=True)
class Heart:
    """How one heart beats. The pulse's times are those at 60 beats/min; they shorten at higher rates."""

    rate_bpm: float
    height_m: float  # from the lowest to the highest point of a pulse; 0 if the skin shows none
    rhythm: Rhythm = "sinus"
    sinus_arrhythmia: float = 0.05  # how much faster it beats at full lungs than at empty ones, as a share
    is_sharp: bool = True  # a quick push with valve vibration, or else a Gaussian
    width_s: float = 0.04  # the push's time constant, or the Gaussian's sigma
    valve_share: float = 0.08
    valve_hz: float = 14.0
    second_wave_share: float = 0.0  # of either sign
    second_wave_s: float = 0.33

    def __str__(self) -> str:
        shape = "sharp" if self.is_sharp else "smooth"
        return f"{self.rhythm} heart of {self.rate_bpm:.0f}/min and {1000 * self.height_m:.2f} mm, {shape}"


def draw_heart(rng: Generator) -> Heart:
    """Draw an adult's ordinary heart."""
    is_sharp = draws.chance(rng, 0.5)
    return Heart(
        rate_bpm=rng.triangular(45, 66, 135),
        height_m=float(np.exp(rng.triangular(np.log(0.03e-3), np.log(0.3e-3), np.log(0.5e-3)))),
        sinus_arrhythmia=draws.log_uniform(rng, 0.02, 0.14),
        is_sharp=is_sharp,
        width_s=rng.uniform(0.02, 0.055) if is_sharp else rng.uniform(0.04, 0.1),
        valve_share=rng.uniform(0.02, 0.2),
        valve_hz=rng.uniform(10, 30),
        second_wave_share=rng.uniform(-0.6, 0.6) * draws.chance(rng, 0.7),
        second_wave_s=rng.uniform(0.25, 0.42),
    )


def beat(rng: Generator, time_s: Real, heart: Heart, breathing_m: Real) -> tuple[Real, Real]:
    """Return the skin's travel and the times of all beats, early ones included."""
    period_s = 60 / heart.rate_bpm
    beats_s = _beat_times_s(rng, time_s, heart, breathing_m)
    strengths = rng.normal(1, rng.uniform(0.04, 0.15), len(beats_s))
    if heart.rhythm == "fibrillation":  # A longer interval fills the ventricle more.
        strengths[1:] *= np.clip(np.diff(beats_s) / period_s, 0.4, 1.4)
    # An early beat takes the place of a sinus beat, so a compensatory pause follows and the count is unchanged.
    early = _early_beats(rng, len(beats_s), heart.rhythm)
    coupling = rng.uniform(0.55, 0.78)
    beats_s[early] = beats_s[early - 1] + coupling * (beats_s[early] - beats_s[early - 1])
    strengths[early] *= rng.uniform(0.5, 1.2)

    age_s, pulse = _pulse(heart)
    frames_in_pulse = int(np.ptp(age_s) * draws.frame_rate_hz(time_s)) + 2
    frames = np.searchsorted(time_s, beats_s + age_s[0])[:, np.newaxis] + np.arange(frames_in_pulse)
    ages_s = time_s[np.minimum(frames, len(time_s) - 1)] - beats_s[:, np.newaxis]
    pulses = strengths[:, np.newaxis] * np.interp(ages_s, age_s, pulse, left=0, right=0)
    travel = np.bincount(frames.ravel(), pulses.ravel(), len(time_s))[: len(time_s)]
    # The chest wall passes the pulse on differently as the lungs fill.
    coupling_gain = 1 + rng.uniform(-0.3, 0.3) * _fullness(breathing_m)
    return heart.height_m * travel * coupling_gain, beats_s


def _fullness(breathing_m: Real) -> Real:
    """Return how full the lungs are: 0 on average, and 1 more after an ordinary inhale than before it."""
    depth_m = max(float(np.quantile(breathing_m, 0.95)), 0.5 * float(breathing_m.max()), 1e-9)
    return np.clip((breathing_m - breathing_m.mean()) / depth_m, -1, 1)


def _beat_times_s(rng: Generator, time_s: Real, heart: Heart, breathing_m: Real) -> Real:
    period_s = 60 / heart.rate_bpm
    pace = np.ones(len(time_s))
    jitter = 0.0
    if heart.rhythm == "fibrillation":
        jitter = rng.uniform(0.15, 0.28)
    elif heart.rhythm != "paced":
        jitter = rng.uniform(0.004, 0.025)
        pace += heart.sinus_arrhythmia * _fullness(breathing_m)
        pace += rng.uniform(0.005, 0.04) * smooth_noise(rng, time_s, rng.uniform(5, 20))
    frame_rate_hz = draws.frame_rate_hz(time_s)
    beats_s = [-period_s * rng.uniform(2, 3)]
    while beats_s[-1] < time_s[-1] + 2 * period_s:
        midway = min(max(int((beats_s[-1] + period_s / 2) * frame_rate_hz), 0), len(pace) - 1)
        beats_s.append(beats_s[-1] + period_s / pace[midway] * rng.lognormal(-(jitter**2) / 2, jitter))
    return np.array(beats_s)


def _early_beats(rng: Generator, count: int, rhythm: Rhythm) -> Index:
    """Return the numbers of the beats that come early. No two are neighbours."""
    if rhythm == "bigeminy":
        return np.arange(1, count, 2)
    if rhythm == "trigeminy":
        return np.arange(2, count, 3)
    if rhythm == "premature":
        numbers = np.cumsum(1 + rng.geometric(rng.uniform(0.06, 0.3), count))
        return numbers[numbers < count]
    return np.empty(0, np.intp)


def _pulse(heart: Heart) -> tuple[Real, Real]:
    """Return times from the beat, and one pulse of height 1 at those times."""
    age_s = np.arange(*_PULSE_S, 0.002)
    if heart.is_sharp:
        age = np.maximum(age_s, 0) / heart.width_s
        pulse = (age / 3) ** 3 * np.exp(3 - age)
        pulse += heart.valve_share * np.sin(2 * np.pi * heart.valve_hz * age_s) * age * np.exp(1 - age)
    else:
        pulse = np.exp(-0.5 * (age_s / heart.width_s) ** 2)
    second_wave = np.exp(-0.5 * ((age_s - age_s[pulse.argmax()] - heart.second_wave_s) / (1.2 * heart.width_s)) ** 2)
    pulse += heart.second_wave_share * second_wave
    shortening = min(1.0, (60 / heart.rate_bpm) ** 0.5)  # Systole follows the root of the period (Bazett).
    return age_s * shortening, pulse / np.ptp(pulse)
