"""A room with or without a person, as a recording and its truth."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex, Real
from rangevital.errors import SettingsError, unknown_name
from rangevital.io.lazy import lazy_frames
from rangevital.simulation import body
from rangevital.simulation.radars import RADARS, Echo, Radar, range_profiles

SCENES = ("still", "drift", "sway", "fidget", "hold", "empty")
_NOISE_BLOCK = 256  # frames that share one random stream, so that the noise is the same however it is read
_PHASE_NOISE_RAD = 0.003


@dataclass(frozen=True)
class Truth:
    """What really happened. The arrays over time follow the recording's frames; an empty room's are NaN."""

    breaths_s: Real  # when each breath starts
    beats_s: Real
    hold_s: body.Span | None  # when nobody breathes
    range_m: Real
    breathing_m: Real  # like the next two, toward the radar
    heart_m: Real
    trunk_m: Real

    def mean_bpm(self, vital: schema.Vital, start_s: Real, end_s: Real) -> Real:
        """Return the cycles a minute in each window, counting parts of cycles.

        NaN where the window reaches beyond what was simulated, and for breathing where it overlaps the hold.
        """
        events_s = self.breaths_s if vital == "breathing" else self.beats_s
        if not len(events_s):
            return np.full(np.shape(start_s), np.nan)
        if vital == "breathing" and self.hold_s:
            events_s = np.sort(np.append(events_s, self.hold_s[0]))  # The hold's start ends a breath.
            end_s = np.where((end_s > self.hold_s[0]) & (start_s < self.hold_s[1]), np.nan, end_s)
        cycles = np.arange(len(events_s))
        first, last = (np.interp(edge_s, events_s, cycles, left=np.nan, right=np.nan) for edge_s in (start_s, end_s))
        return 60 * (last - first) / np.subtract(end_s, start_s)


@dataclass(frozen=True)
class Simulation:
    """A recording with its `truth`. The other fields are for writers of raw files."""

    recording: xr.Dataset
    truth: Truth
    radar: Radar
    echoes: list[Echo]
    noise: float  # RMS in one cell, where the chest's echo is 1
    seed: int


def simulate(
    radar: str = "iwr6843",
    scene: str = "sway",
    *,
    duration_s: float = 120.0,
    seed: int = 0,
    breathing_bpm: float | None = None,
    heart_bpm: float | None = None,
    range_m: float | None = None,
    snr_db: float | None = None,
) -> Simulation:
    """Simulate a scene of docs/simulator.md. What is not given is drawn from the seed; frames are made on demand."""
    if radar not in RADARS:
        raise unknown_name("radar", radar, RADARS)
    if scene not in SCENES:
        raise unknown_name("scene", scene, SCENES)
    if not isinstance(seed, Integral) or seed < 0:
        raise SettingsError(f"seed = {seed} cannot start the random numbers. Give a whole number from 0 up.")
    limits = {
        "duration_s": (duration_s, 1, 86_400),
        "breathing_bpm": (breathing_bpm, 3, 90),
        "heart_bpm": (heart_bpm, 25, 260),
        "range_m": (range_m, 0.5, 3.5),
        "snr_db": (snr_db, -40, 100),
    }
    for name, (value, least, most) in limits.items():
        if value is not None and not least <= value <= most:
            raise SettingsError(f"{name} = {value:g} cannot be simulated. Give a value from {least:g} to {most:g}.")
    device = RADARS[radar]
    rng = np.random.default_rng([seed, list(RADARS).index(radar), SCENES.index(scene)])
    time_s = np.arange(round(duration_s * device.frame_rate_hz)) / device.frame_rate_hz
    drawn = rng.uniform([8, 50, 1.0], [28, 120, 2.5])
    truth = _truth(rng, time_s, scene, breathing_bpm or drawn[0], heart_bpm or drawn[1], range_m or drawn[2])
    echoes = _furniture(rng) + ([] if scene == "empty" else _person(rng, truth))
    noise, noise_seed = 10 ** (-(device.snr_db if snr_db is None else snr_db) / 20), int(rng.integers(2**62))

    def read_block(block: int) -> Complex:
        stream = np.random.default_rng([noise_seed, block])
        iq = range_profiles(device, echoes, slice(block * _NOISE_BLOCK, min((block + 1) * _NOISE_BLOCK, len(time_s))))
        iq *= np.exp(1j * stream.normal(0, _PHASE_NOISE_RAD, (len(iq), 1, 1)))
        return iq + noise / 2**0.5 * stream.standard_normal((*iq.shape, 2), np.float32).view(np.complex64)[..., 0]

    def read(start: int, stop: int) -> Complex:
        blocks = [read_block(block) for block in range(start // _NOISE_BLOCK, (stop - 1) // _NOISE_BLOCK + 1)]
        return np.concatenate(blocks)[start % _NOISE_BLOCK :][: stop - start]

    shape = len(time_s), device.channels, 1 if device.range_m is None else len(device.range_m)
    recording = schema.assemble_recording(
        {schema.IQ: lazy_frames(read, shape, np.complex64), schema.VALID: np.ones(len(time_s), dtype=bool)},
        frame_rate_hz=device.frame_rate_hz,
        range_m=device.range_m,
        attrs={
            schema.DEVICE: f"simulated {radar}",
            schema.SOURCE: f"simulated {scene} scene, seed {seed}",
            schema.CARRIER: device.carrier_hz,
            schema.BANDWIDTH: device.bandwidth_hz,
            schema.PHASE_SIGN: "known",
        },
    )
    return Simulation(recording, truth, device, echoes, noise, noise_seed)


def _truth(
    rng: np.random.Generator, time_s: Real, scene: str, breathing_bpm: float, heart_bpm: float, range_m: float
) -> Truth:
    if scene == "empty":
        nothing = np.full(len(time_s), np.nan)
        return Truth(np.empty(0), np.empty(0), (-np.inf, np.inf), nothing, nothing, nothing, nothing)
    hold_s = (0.3 * time_s[-1], 0.7 * time_s[-1]) if scene == "hold" else None
    breathing_m, breaths_s, hold_s = body.breathing(rng, time_s, breathing_bpm, hold_s)
    heart_m, beats_s = body.heartbeat(rng, time_s, heart_bpm, breathing_m)
    trunk_m = body.trunk_motion(rng, time_s, scene)
    return Truth(breaths_s, beats_s, hold_s, range_m - trunk_m, breathing_m, heart_m, trunk_m)


def _person(rng: np.random.Generator, truth: Truth) -> list[Echo]:
    """The chest; the belly, which breathes but hardly beats; and the shoulders, which only follow the trunk."""
    chest_m = truth.range_m - truth.breathing_m - truth.heart_m
    belly_m = truth.range_m + rng.uniform(-0.06, 0.06) - rng.uniform(0.6, 1.4) * truth.breathing_m - 0.2 * truth.heart_m
    shoulders_m = truth.range_m + rng.uniform(0.06, 0.15) - 0.15 * truth.breathing_m
    azimuth_rad = rng.uniform(-0.4, 0.4)
    return [
        Echo(path_m, size * np.exp(2j * np.pi * rng.uniform()), azimuth_rad + rng.normal(0, 0.05))
        for path_m, size in ((chest_m, 1.0), (belly_m, rng.uniform(0.2, 0.5)), (shoulders_m, rng.uniform(0.15, 0.35)))
    ]


def _furniture(rng: np.random.Generator) -> list[Echo]:
    """The antennas' own leakage, and static reflectors of up to three times the chest's echo."""
    places_m, sizes = [0.08, *rng.uniform(0.6, 3.8, 4)], [4.0, *rng.uniform(0.5, 3, 4)]
    return [
        Echo(np.array([place_m]), size * np.exp(2j * np.pi * rng.uniform()), rng.uniform(-1, 1))
        for place_m, size in zip(places_m, sizes, strict=True)
    ]
