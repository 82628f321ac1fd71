"""The settings of a live X4. Its firmware acknowledges a sweep that cannot work, so they are checked here."""

from dataclasses import dataclass
from pathlib import Path

from rangevital.errors import SettingsError, unknown_name
from rangevital.io.text import count, read_toml, setting
from rangevital.live.link import LinkOptions
from rangevital_drivers.xethru.frames import BANDS_HZ
from rangevital_drivers.xethru.xep import PULSE_RATE_HZ

_DEFAULTS = {"start_m": 0.3, "end_m": 5.0, "iterations": 16, "pulses_per_step": 0, "dac_min": 949, "dac_max": 1100}
_FRAME_RATE_HZ = 24
_MOST_DUTY = 0.95  # of a frame's period may go to the sweep, by Novelda's user guide
_DEFAULT_FILL = 0.9  # of that is used, unless the user gives the pulses
_MOST_PULSES = 65535


@dataclass(frozen=True)
class Profile:
    """What the module is told."""

    name: str
    frame_rate_hz: int
    carrier_hz: float
    start_m: float
    end_m: float
    dac_min: int
    dac_max: int
    iterations: int
    pulses_per_step: int

    @property
    def sweep_s(self) -> float:
        """The time that one frame takes."""
        return self.iterations * (self.dac_max - self.dac_min + 1) * self.pulses_per_step / PULSE_RATE_HZ


def load_profile(options: LinkOptions, notes: list[str]) -> Profile:
    """Return the defaults, changed by the options and their TOML file."""
    carrier_hz = options.carrier_hz or BANDS_HZ[0]
    if carrier_hz not in BANDS_HZ:
        raise SettingsError(f"An X4 has no carrier of {carrier_hz:g} Hz. Give 7.29e9 or 8.748e9.")
    frame_rate_hz = _whole_rate_hz(options.frame_rate_hz or _FRAME_RATE_HZ, notes)

    given = read_toml(Path(options.config)) if options.config else {}
    for key in given.keys() - _DEFAULTS.keys():
        raise unknown_name(f"setting in {options.config} called", key, _DEFAULTS)
    values = _DEFAULTS | given
    where = f"in {options.config}"
    start_m = setting(values["start_m"], f"start_m {where}", -0.4, 9)
    end_m = setting(values["end_m"], f"end_m {where}", start_m + 0.3, start_m + 9.6)
    dac_min = count(values["dac_min"], f"dac_min {where}", 0, 2047)
    dac_max = count(values["dac_max"], f"dac_max {where}", max(dac_min, 1), 2047)
    iterations = count(values["iterations"], f"iterations {where}", 1, 255)
    if iterations % 4:
        raise SettingsError(f"iterations {where} is {iterations}. The X4 needs a multiple of 4.")

    dac_steps = dac_max - dac_min + 1
    most_pulses = int(_MOST_DUTY * PULSE_RATE_HZ / (iterations * dac_steps) / frame_rate_hz)
    pulses = count(values["pulses_per_step"], f"pulses_per_step {where}", 0, _MOST_PULSES)
    if not pulses:
        pulses = max(1, min(int(_DEFAULT_FILL * most_pulses), _MOST_PULSES))
    if pulses > most_pulses:
        raise SettingsError(
            f"A sweep of {iterations} iterations, {dac_steps} DAC steps and {pulses} pulses per step does not fit "
            f"{frame_rate_hz} frames a second. Lower one."
        )
    name = Path(options.config).name if options.config else "default"
    return Profile(name, frame_rate_hz, carrier_hz, start_m, end_m, dac_min, dac_max, iterations, pulses)


def _whole_rate_hz(asked_hz: float, notes: list[str]) -> int:
    """x4driver_set_fps drops the fraction, yet from 35 frames a second on it reads the fraction back."""
    whole_hz = max(1, int(setting(asked_hz, "--frame-rate")))
    if whole_hz != asked_hz:
        notes.append(f"An X4 takes only whole frame rates, so it runs at {whole_hz}, not {asked_hz:g}.")
    return whole_hz
