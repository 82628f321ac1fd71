"""The `.cfg` that a live run sends: ours or the user's, checked before the board sees it."""

import math
from importlib import resources
from pathlib import Path
from typing import Literal, NamedTuple

from rangevital.errors import SettingsError
from rangevital.io.text import read_text
from rangevital_drivers.ti.low_power import is_low_power_cfg, parse_low_power_cfg
from rangevital_drivers.ti.settings import Settings, parse_cfg

Firmware = Literal["demo", "lab", "tracking", "low-power"]

FIRMWARE_NAMES = {
    "demo": "out-of-box demo",
    "lab": "vital-signs lab",
    "tracking": "people-tracking firmware",
    "low-power": "xWRL6432 demo",
}
DATA_BAUD = 921_600
LOW_POWER_BAUD = 1_250_000  # of an xWRL6432's one port, after the command baudRate
_LOW_POWER_BYTE_BITS = 12.5  # Its firmware reckons with 10 us for a byte at that speed.
_MOST_CFAR_DB = 15.0  # In a model of the range test on real recordings, 15 dB froze up to 3 % of the frames.
_OURS = resources.files(__package__) / "configs"
_LEAST_PROCESSING_S = 0.002
_SEEN_PROCESSING_S = 0.0085  # in a real capture
_USUAL_POINTS = 20
_DEMO_OUTPUTS = 6  # switches of guiMonitor
_LOW_POWER_OUTPUTS = 11
_LANE_BYTES_S = 600e6 / 8


def firmware_of(words: set[str]) -> Firmware | None:
    """Tell a firmware by the commands that it knows, or that a `.cfg` uses."""
    signs: dict[Firmware, set[str]] = {
        "low-power": {"chirpComnCfg"},  # It comes first, as it knows trackingCfg and guiMonitor too.
        "lab": {"vitalSignsCfg"},
        "tracking": {"trackingCfg", "vitalsign"},
        "demo": {"guiMonitor"},
    }
    return next((firmware for firmware, own in signs.items() if own & words), None)


class CfarTest(NamedTuple):
    """One `cfarCfg` of the demo."""

    window_cells: int
    guard_cells: int
    threshold_db: float  # 0 turns the test off

    @property
    def span_cells(self) -> int:
        """The cells on both sides of the one under test."""
        return 2 * (self.window_cells + self.guard_cells)


class Config(NamedTuple):
    """A `.cfg` as numbered lines without comments, and what they mean."""

    name: str
    lines: list[tuple[int, str]]
    settings: Settings
    is_ours: bool = False

    @property
    def firmware(self) -> Firmware:
        """The one that it is written for."""
        return firmware_of({line.split()[0] for _, line in self.lines}) or "demo"

    @property
    def data_baud(self) -> int:
        """The speed of the data port."""
        if self.firmware == "low-power":
            return int(next(iter(self.numbers("baudRate")), LOW_POWER_BAUD))
        return int(next(iter(self.numbers("configDataPort")), DATA_BAUD))

    @property
    def asks_for_phase(self) -> bool:
        """Whether `guiMonitor` turns on the output that has phase. The lab and the tracker have no such switch."""
        flags = self.numbers("guiMonitor")
        if self.firmware == "low-power":
            return any(flags[7:8])
        return self.firmware != "demo" or any(flags[-3:-2])

    @property
    def doppler_cells(self) -> int:
        """The size of the demo's Doppler FFT."""
        return max(8, 1 << (self.settings.shape.loops - 1).bit_length())

    def cfar_tests(self) -> list[CfarTest]:
        """Return the demo's tests along range and along Doppler. Before SDK 3 they are not in dB, and are left out."""
        lines = [numbers for numbers in self.all_numbers("cfarCfg") if len(numbers) == 9]
        tests = {
            direction: CfarTest(int(window), int(guard), threshold_db)
            for _, direction, _, window, guard, _, _, threshold_db, _ in lines
        }
        return [tests[direction] for direction in sorted(tests)]

    def numbers(self, command: str) -> list[float]:
        """Return the arguments of a command's last line."""
        found = self.all_numbers(command)
        return found[-1] if found else []

    def all_numbers(self, command: str) -> list[list[float]]:
        """Return the arguments of each of a command's lines."""
        found = []
        for line in (line for _, line in self.lines if line.split()[0] == command):
            try:
                numbers = [float(word) for word in line.split()[1:]]
            except ValueError:
                numbers = [math.nan]
            if not all(map(math.isfinite, numbers)):
                raise SettingsError(f"{self.name}: {line!r} needs numbers with decimal points. Correct it.")
            found.append(numbers)
        return found

    def data_bytes(self) -> int:
        """Return the size of a frame on the data port, with a usual number of points. It is 0 if that is unknown."""
        if self.firmware == "low-power":
            return _frame_bytes([2 * self.settings.shape.frame_words])
        if self.firmware != "demo":
            return 0
        cells, shape = self.settings.chip_cells, self.settings.shape
        masks = set(self.settings.transmitters)
        is_aop = self.settings.channel_gains and min(gain.real for gain in self.settings.channel_gains) < 0
        antennas = shape.receivers * len(masks if is_aop else masks - {2} or masks)
        sizes = 8 + 20 * _USUAL_POINTS, 2 * cells, 2 * cells, 4 * cells * antennas, 2 * cells * self.doppler_cells, 60
        flags = self.numbers("guiMonitor")[-6:]
        return _frame_bytes([size for size, flag in zip(sizes, flags, strict=False) if flag])

    @property
    def sending_s(self) -> float:
        """The time that a frame takes on the wire."""
        byte_bits = _LOW_POWER_BYTE_BITS if self.firmware == "low-power" else 10
        return byte_bits * self.data_bytes() / self.data_baud

    @property
    def chirping_s(self) -> float:
        """The time from a frame's first chirp to the end of its last."""
        if self.firmware == "low-power":
            _, _, burst_period_us, bursts, _, _ = self.numbers("frameCfg")
            return 1e-6 * burst_period_us * bursts
        return self.settings.chirp_period_s * self.settings.shape.chirps * self.settings.shape.loops


def _frame_bytes(payload_bytes: list[int]) -> int:
    """A header of 40 bytes, one of 8 for each payload, and padding to a multiple of 32."""
    return -(-(40 + sum(8 + size for size in payload_bytes)) // 32) * 32


def load_config(given: str | Path) -> Config:
    """Return one of ours by its name (isk, aop, lab, iwrl6432, dca1000), or a file."""
    ours = _OURS / f"{Path(given).name}.cfg"
    is_ours = Path(given).name == str(given) and ours.is_file() and not Path(given).is_file()
    text = ours.read_text(encoding="ascii") if is_ours else read_text(Path(given))
    try:
        return read_config(Path(given).name, text)._replace(is_ours=is_ours)
    except SettingsError as error:
        raise SettingsError(f"{given} cannot be used: {error}") from error


def read_config(name: str, text: str) -> Config:
    """Parse the text of a `.cfg`."""
    bare = (" ".join(line.partition("%")[0].partition("#")[0].split()) for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, 1) if line]
    for number, line in lines:
        if not (line.isascii() and line.isprintable() and len(line) < 256):
            raise SettingsError(f"line {number}, {line[:60]!r}, is not up to 255 plain characters. Type it again.")
    return Config(name, lines, parse_low_power_cfg(text) if is_low_power_cfg(text) else parse_cfg(text))


def with_phase_output(config: Config, notes: list[str]) -> Config:
    """Return the config with the output that has phase in place of its own, and a period long enough to send it.

    Files from TI's GUI ask for points and magnitudes, of which neither shows a chest's motion.
    """
    if config.asks_for_phase:
        return config
    flags = [0] * len(config.numbers("guiMonitor"))
    if config.firmware == "low-power":
        flags += [0] * (_LOW_POWER_OUTPUTS - len(flags))
        flags[7] = 1
    else:
        all_subframes = [] if len(flags) == _DEMO_OUTPUTS else [-1]  # SDK 1 has no such argument.
        flags = [*all_subframes, 0, 0, 0, 1, 0, 0]
    line = f"guiMonitor {' '.join(map(str, flags))}"
    config = _with_line(config, line)
    notes.append(f"{config.name} asks for no output with phase, so the board was sent {line!r} instead.")

    if not config.data_baud > 0:
        return config  # `check_config` refuses it.
    needed_ms = math.ceil(1e3 * (config.chirping_s + config.sending_s + _SEEN_PROCESSING_S))
    if needed_ms > 1e3 / config.settings.frame_rate_hz:
        words = next(line for _, line in reversed(config.lines) if line.startswith("frameCfg ")).split()
        words[5] = str(needed_ms)
        config = _with_line(config, " ".join(words))
        notes.append(
            f"To send that in time, the frame period was lengthened to {needed_ms} ms. For more frames a second, use "
            "fewer samples or antennas, or leave --config out."
        )
    return config


def _with_line(config: Config, new: str) -> Config:
    """Put a line in the place of those with its command, or at the end if there are none."""
    command = new.split()[0]
    lines = [(number, new if line.split()[0] == command else line) for number, line in config.lines]
    if all(line != new for _, line in lines):
        lines.append((lines[-1][0] + 1, new))
    settings = read_config(config.name, "\n".join(line for _, line in lines)).settings
    return config._replace(lines=lines, settings=settings)


def check_config(config: Config, notes: list[str], *, for_card: bool) -> None:
    """Refuse what cannot be sent in time or read, and note what may spoil the frames."""
    if for_card:
        _check_lvds(config, notes)
    else:
        _check_serial_output(config, notes)
    _check_time(config, notes)
    if config.settings.frames:
        notes.append(f"{config.name} stops the board after {config.settings.frames} frames. It is then started again.")


def _check_lvds(config: Config, notes: list[str]) -> None:
    settings, shape = config.settings, config.settings.shape
    if config.firmware == "low-power":
        raise SettingsError(f"{config.name} is for an xWRL6432, which needs no capture card. Run `rangevital live ti`.")
    if config.numbers("lvdsStreamCfg")[1:] != [0, 1, 0]:
        raise SettingsError(f"{config.name} sends no bare samples to the card. Give it lvdsStreamCfg -1 0 1 0.")
    if settings.is_interleaved:
        raise SettingsError(f"{config.name} interleaves the receivers. Give it adcbufCfg -1 0 1 1 1.")
    if not shape.q_first:
        notes.append(
            "The demo is reported to ignore a sample swap of 0, which mirrors the ranges. Prefer adcbufCfg -1 0 1 1 1."
        )
    if 2 * shape.loop_words / shape.chirps > settings.chirp_period_s * shape.lanes * _LANE_BYTES_S:
        raise SettingsError(f"A chirp of {config.name} is too large for the LVDS lanes. Lengthen its idle time.")


def _check_serial_output(config: Config, notes: list[str]) -> None:
    thresholds_db = [test.threshold_db for test in config.cfar_tests()] if config.firmware == "demo" else []
    if thresholds_db and not 0 < max(thresholds_db) <= _MOST_CFAR_DB:
        notes.append(
            f"{config.name} sets a CFAR threshold of {max(thresholds_db):g} dB, at which the demo may detect nothing. "
            "It then sends its last map again, and the frame is lost. Set 5 dB in both cfarCfg lines."
        )
    _, is_on, _, last_cell, *_ = [*config.numbers("calibDcRangeSig"), 0, 0, 0, 0]
    if is_on:
        notes.append(
            f"calibDcRangeSig alters the echo up to {last_cell * config.settings.chip_cell_m:.2f} m. Stay beyond "
            "that, or turn it off."
        )
    if any(config.numbers("lowPowerCfg")):
        notes.append(
            f"With the lowPowerCfg of {config.name} the board cannot be stopped. Press its reset button before the "
            "next run, or set lowPowerCfg 0."
        )


def _check_time(config: Config, notes: list[str]) -> None:
    if not config.data_baud > 0:
        raise SettingsError(f"{config.name} sets the data port to {config.data_baud} baud. Leave that line out.")
    period_s = 1 / config.settings.frame_rate_hz
    spare_s = period_s - config.chirping_s - config.sending_s
    budget = (
        f"A frame of {config.name} chirps for {1e3 * config.chirping_s:.1f} ms, and its {config.data_bytes()} bytes "
        f"take {1e3 * config.sending_s:.1f} ms at {config.data_baud} baud, of a period of {1e3 * period_s:.1f} ms."
    )
    if spare_s < _LEAST_PROCESSING_S:
        outcome = "send no frames" if config.firmware == "low-power" else "halt"
        raise SettingsError(
            f"{budget} The firmware would {outcome}. Lengthen the period, or use fewer samples or outputs."
        )
    if spare_s < _SEEN_PROCESSING_S:
        notes.append(f"{budget} That may leave the firmware too little time.")
