"""A room with or without a person, as a recording and its truth."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex, Real
from rangevital.errors import SettingsError, unknown_name
from rangevital.io.lazy import lazy_frames
from rangevital.simulation.faults import FAULTS
from rangevital.simulation.kinds import draw_parts
from rangevital.simulation.plans import plan_room
from rangevital.simulation.radars import RADARS, Echo, Radar, range_profiles
from rangevital.simulation.receiver import PHASE_NOISE_RAD, apply_faults, noisy_profiles
from rangevital.simulation.room import BASIC_SCENES, SCENES, furnish
from rangevital.simulation.staging import Room, stage_room
from rangevital.simulation.truth import Truth

_NOISE_BLOCK = 256  # frames that share one random stream, so that the noise is the same however it is read
_MOST_FAULTY_SAMPLES = 50_000_000  # Faults are applied to the whole recording in memory: 400 MB of it.
_PARTNER_BANDWIDTH_HZ = 500e6  # resolves 0.3 m
_LIMITS = {
    "duration_s": (1, 86_400),
    "breathing_bpm": (3, 90),
    "heart_bpm": (25, 260),
    "range_m": (0.5, 3.5),
    "snr_db": (-40, 100),
}


@dataclass(frozen=True)
class Simulation:
    """A recording with the truth of its `people`. The other fields are for writers of raw files."""

    recording: xr.Dataset
    people: tuple[Truth, ...]  # An empty room has one, without breaths or beats.
    radar: Radar
    echoes: list[Echo]
    noise: float  # RMS in one cell, where the chest's echo is 1
    seed: int
    description: str = ""  # what was drawn for a scene of parts
    faults: tuple[str, ...] = ()  # those that are in the frames only, and not in `echoes`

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

    def velocities_m_s(self, time_s: Real) -> Real:
        """Return the velocity toward the radar (time, echo), from the ranges one frame before and after."""
        period_s = 1 / self.radar.frame_rate_hz
        duration_s = len(self.truth.range_m) * period_s
        within_s = np.round(time_s, 9) % round(duration_s, 9)
        # The jump from the last frame back to the first is no motion, so the difference is one-sided at both ends.
        before_s = np.maximum(within_s - period_s, 0)
        after_s = np.minimum(within_s + period_s, duration_s - period_s)
        approach_m = self.reflectors(before_s)[0] - self.reflectors(after_s)[0]
        return approach_m / (after_s - before_s)[:, np.newaxis]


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
    """Simulate a radar's recording of a room, with the true breaths and beats.

    Parameters
    ----------
    radar : {"iwr6843", "x4m03", "distance2go", "imec", "cw"}
        The radar to imitate.
    scene : str
        A scene of docs/simulator.md, such as ``"still"``, ``"hold"`` or ``"sitting+fan"``.
    duration_s : float
        The recording's length.
    seed : int
        Whatever you do not give is drawn from it, so the same seed gives the same recording.
    breathing_bpm, heart_bpm : float, optional
        The person's rates, in breaths/min and beats/min.
    range_m : float, optional
        The person's distance.
    snr_db : float, optional
        The chest's echo over the noise.

    Returns
    -------
    Simulation
        Its `recording` goes to `process`. Its `truth` has `breaths_s`, `beats_s` and
        ``mean_bpm(vital, start_s, end_s)`` for the first person, and `people` has the truth of each.
    """
    if radar not in RADARS:
        raise unknown_name("radar", radar, RADARS)
    if scene not in SCENES and "+" not in scene:
        raise unknown_name("scene", scene, SCENES)
    check_limits(
        seed, duration_s=duration_s, breathing_bpm=breathing_bpm, heart_bpm=heart_bpm, range_m=range_m, snr_db=snr_db
    )
    device = RADARS[radar]
    is_basic = scene in BASIC_SCENES
    scene_number = BASIC_SCENES.index(scene) if is_basic else zlib.crc32(scene.encode())
    rng = np.random.default_rng([seed, list(RADARS).index(radar), scene_number])
    time_s = np.arange(round(duration_s * device.frame_rate_hz)) / device.frame_rate_hz
    parts = tuple(scene.split("+"))
    if scene == "random":
        _, parts = draw_parts(rng, resolves_range=(device.bandwidth_hz or 0) >= _PARTNER_BANDWIDTH_HZ)
    if is_basic:
        room = Room(*furnish(rng, time_s, scene, breathing_bpm, heart_bpm, range_m), descriptions=[])
    else:
        plan = plan_room(rng, parts)
        first = [person.with_rates(breathing_bpm, heart_bpm) for person in plan.people[:1]]
        plan = replace(plan, people=(*first, *plan.people[1:]), range_m=range_m or plan.range_m)
        room = stage_room(rng, time_s, plan)
    noise = 10 ** (-(device.snr_db if snr_db is None else snr_db) / 20)
    noise_seed = int(rng.integers(2**62))
    read = _frame_reader(_basic_profiles if is_basic else noisy_profiles, device, room, noise, noise_seed)
    shape = len(time_s), *device.frame_shape()
    descriptions = ["+".join(parts), *room.descriptions]
    faults = tuple(part for part in parts if part in FAULTS)
    if faults:
        longest_s = _MOST_FAULTY_SAMPLES // (np.prod(shape[1:]) * device.frame_rate_hz)
        if duration_s > longest_s:
            raise SettingsError(
                f"duration_s = {duration_s:g} is too long for the fault {faults[0]}, which is made in memory. "
                f"Give at most {longest_s:g} for this radar."
            )
        frames, drawn = apply_faults(rng, time_s, read(0, len(time_s)), faults)
        descriptions += drawn
        recording = device.recording(radar, frames.iq, frames.valid)
    else:
        recording = device.recording(radar, lazy_frames(read, shape, np.complex64), np.ones(len(time_s), dtype=bool))
    recording.attrs[schema.SOURCE] = f"simulated {scene} scene, seed {seed}"
    description = "" if is_basic else "; ".join(descriptions)
    return Simulation(recording, room.people, device, room.echoes, noise, noise_seed, description, faults)


def check_limits(seed: int, **values: float | None) -> None:
    """Raise SettingsError for a seed or a named value that cannot be simulated."""
    if not isinstance(seed, Integral) or seed < 0:
        raise SettingsError(f"seed = {seed} cannot start the random numbers. Give a whole number from 0 up.")
    for name, value in values.items():
        least, most = _LIMITS[name]
        if value is not None and not least <= value <= most:
            raise SettingsError(f"{name} = {value:g} cannot be simulated. Give a value from {least:g} to {most:g}.")


def _basic_profiles(rng: np.random.Generator, radar: Radar, echoes: list[Echo], frames: slice, noise: float) -> Complex:
    """Return the noisy frames of a basic scene. Its samples are promised to the last bit, so it takes no short cut."""
    iq = range_profiles(radar, echoes, frames)
    iq *= np.exp(1j * rng.normal(0, PHASE_NOISE_RAD, (len(iq), 1, 1)))
    return iq + noise / 2**0.5 * rng.standard_normal((*iq.shape, 2), np.float32).view(np.complex64)[..., 0]


def _frame_reader(
    profiles: Callable[[np.random.Generator, Radar, list[Echo], slice, float], Complex],
    radar: Radar,
    room: Room,
    noise: float,
    noise_seed: int,
) -> Callable[[int, int], Complex]:
    """Return a function that makes the frames from `start` to `stop`."""
    count = len(room.people[0].time_s)

    def read_block(block: int) -> Complex:
        frames = slice(block * _NOISE_BLOCK, min((block + 1) * _NOISE_BLOCK, count))
        return profiles(np.random.default_rng([noise_seed, block]), radar, room.echoes, frames, noise)

    def read(start: int, stop: int) -> Complex:
        blocks = [read_block(block) for block in range(start // _NOISE_BLOCK, (stop - 1) // _NOISE_BLOCK + 1)]
        return np.concatenate(blocks)[start % _NOISE_BLOCK :][: stop - start]

    return read
