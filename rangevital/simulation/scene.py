"""A room with or without a person, as a recording and its truth."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex, Real
from rangevital.errors import SettingsError, unknown_name
from rangevital.io.lazy import lazy_frames
from rangevital.simulation.radars import RADARS, Echo, Radar, range_profiles
from rangevital.simulation.room import SCENES, Truth, furnish

_NOISE_BLOCK = 256  # frames that share one random stream, so that the noise is the same however it is read
_PHASE_NOISE_RAD = 0.003


@dataclass(frozen=True)
class Simulation:
    """A recording with the truth of its `people`. The other fields are for writers of raw files."""

    recording: xr.Dataset
    people: tuple[Truth, ...]  # An empty room has one, without breaths or beats.
    radar: Radar
    echoes: list[Echo]
    noise: float  # RMS in one cell, where the chest's echo is 1
    seed: int

    @property
    def truth(self) -> Truth:
        """The first of `people`."""
        return self.people[0]

    def reflectors(self, time_s: Real) -> tuple[Real, Complex, Real]:
        """Return range and amplitude (time, echo) at any times, and each echo's azimuth. After its end it repeats."""
        count = len(self.truth.range_m)
        frame, share = np.divmod(np.round(time_s * self.radar.frame_rate_hz, 6), 1)
        before, after = ((frame.astype(int) + ahead) % count for ahead in (0, 1))

        def at(values: Real) -> Real:
            return (1 - share) * values[before % len(values)] + share * values[after % len(values)]

        sizes = [echo.amplitude * at(np.ones(1) if echo.visible is None else echo.visible) for echo in self.echoes]
        azimuth_rad = np.array([echo.azimuth_rad for echo in self.echoes])
        return np.transpose([at(echo.range_m) for echo in self.echoes]), np.transpose(sizes), azimuth_rad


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
    people, echoes = furnish(rng, time_s, scene, breathing_bpm, heart_bpm, range_m)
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
    if device.channels > 1:
        schema.place_antennas(recording, -np.arange(device.channels))
    return Simulation(recording, people, device, echoes, noise, noise_seed)
