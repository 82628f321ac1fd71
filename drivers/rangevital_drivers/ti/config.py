"""The `.cfg` that a live run sends: ours or the user's, checked before the board sees it."""

from importlib import resources
from pathlib import Path
from typing import Literal, NamedTuple

from rangevital.errors import SettingsError
from rangevital.io.text import read_text
from rangevital_drivers.ti.settings import Settings, parse_cfg

Firmware = Literal["demo", "lab", "tracking"]

FIRMWARE_NAMES = {"demo": "out-of-box demo", "lab": "vital-signs lab", "tracking": "people-tracking firmware"}
DATA_BAUD = 921_600
_OURS = resources.files(__package__) / "configs"
_LEAST_PROCESSING_S, _SEEN_PROCESSING_S = 0.002, 0.0085
_USUAL_POINTS = 20
_LANE_BYTES_S = 600e6 / 8


def firmware_of(words: set[str]) -> Firmware | None:
    """Tell a firmware by the commands that it knows, or that a `.cfg` uses."""
    signs: dict[Firmware, set[str]] = {
        "lab": {"vitalSignsCfg"},
        "tracking": {"trackingCfg", "vitalsign"},
        "demo": {"guiMonitor"},
    }
    return next((firmware for firmware, own in signs.items() if own & words), None)


class Config(NamedTuple):
    """A `.cfg` as numbered lines without comments, and what they mean."""

    name: str
    lines: list[tuple[int, str]]
    settings: Settings

    @property
    def firmware(self) -> Firmware:
        """The one that it is written for."""
        return firmware_of({line.split()[0] for _, line in self.lines}) or "demo"

    @property
    def data_baud(self) -> int:
        """The speed of the data port."""
        return int(next(iter(self.numbers("configDataPort")), DATA_BAUD))

    def numbers(self, command: str) -> list[float]:
        """Return the arguments of a command's last line."""
        found = [line for _, line in self.lines if line.split()[0] == command]
        try:
            return [float(word) for word in found[-1].split()[1:]] if found else []
        except ValueError as error:
            raise SettingsError(f"{self.name}: {found[-1]!r} needs numbers with decimal points. Correct it.") from error

    def data_bytes(self) -> int:
        """Return the size of a frame on the data port, with a usual number of points. For other firmware it is 0."""
        if self.firmware != "demo":
            return 0
        cells, shape = self.settings.chip_cells, self.settings.shape
        masks = set(self.settings.transmitters)
        is_aop = self.settings.channel_gains and min(gain.real for gain in self.settings.channel_gains) < 0
        antennas = shape.receivers * len(masks if is_aop else masks - {2} or masks)
        doppler = max(8, 1 << (shape.loops - 1).bit_length())
        sizes = 8 + 20 * _USUAL_POINTS, 2 * cells, 2 * cells, 4 * cells * antennas, 2 * cells * doppler, 60
        flags = self.numbers("guiMonitor")[-6:]
        return -(-(40 + sum(8 + size for size, flag in zip(sizes, flags, strict=False) if flag)) // 32) * 32

    @property
    def chirping_s(self) -> float:
        """The time from a frame's first chirp to the end of its last."""
        return self.settings.chirp_period_s * self.settings.shape.chirps * self.settings.shape.loops


def load_config(given: str | Path) -> Config:
    """Return one of ours by its name (isk, aop, lab, dca1000), or a file."""
    ours = _OURS / f"{Path(given).name}.cfg"
    is_ours = Path(given).name == str(given) and ours.is_file() and not Path(given).is_file()
    text = ours.read_text(encoding="ascii") if is_ours else read_text(Path(given))
    try:
        return read_config(Path(given).name, text)
    except SettingsError as error:
        raise SettingsError(f"{given} cannot be used: {error}") from error


def read_config(name: str, text: str) -> Config:
    """Parse the text of a `.cfg`."""
    bare = (" ".join(line.partition("%")[0].partition("#")[0].split()) for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(bare, 1) if line]
    for number, line in lines:
        if not (line.isascii() and line.isprintable() and len(line) < 256):
            raise SettingsError(f"line {number}, {line[:60]!r}, is not up to 255 plain characters. Type it again.")
    return Config(name, lines, parse_cfg(text))


def check_config(config: Config, notes: list[str], *, for_card: bool) -> None:
    """Refuse what would give no phase, or would halt the firmware because a frame cannot be sent in time."""
    settings, shape = config.settings, config.settings.shape
    if for_card:
        if config.numbers("lvdsStreamCfg")[1:] != [0, 1, 0]:
            raise SettingsError(f"{config.name} sends no bare samples to the card. Give it lvdsStreamCfg -1 0 1 0.")
        if settings.is_interleaved:
            raise SettingsError(f"{config.name} interleaves the receivers. Give it adcbufCfg -1 0 1 1 1.")
        if not shape.q_first:
            notes.append(
                "The demo is reported to ignore a sample swap of 0, which mirrors the ranges. Prefer "
                "adcbufCfg -1 0 1 1 1."
            )
        if 2 * shape.loop_words / shape.chirps > settings.chirp_period_s * shape.lanes * _LANE_BYTES_S:
            raise SettingsError(f"A chirp of {config.name} is too large for the LVDS lanes. Lengthen its idle time.")
    elif config.firmware == "demo" and not any(config.numbers("guiMonitor")[-3:-2]):
        raise SettingsError(
            f"{config.name} asks for no complex map, so there would be no phase. Give it guiMonitor -1 0 0 0 1 0 0, or "
            "leave --config out."
        )
    if not config.data_baud > 0:
        raise SettingsError(f"{config.name} sets the data port to {config.data_baud} baud. Give {DATA_BAUD}.")
    sending_s = 10 * config.data_bytes() / config.data_baud
    spare_s = 1 / settings.frame_rate_hz - config.chirping_s - sending_s
    budget = (
        f"A frame of {config.name} chirps for {1e3 * config.chirping_s:.1f} ms, and its {config.data_bytes()} bytes "
        f"take {1e3 * sending_s:.1f} ms at {config.data_baud} baud, of a period of "
        f"{1e3 / settings.frame_rate_hz:.1f} ms."
    )
    if spare_s < _LEAST_PROCESSING_S:
        raise SettingsError(f"{budget} The firmware would halt. Lengthen the period, or use fewer samples or outputs.")
    if spare_s < _SEEN_PROCESSING_S:
        notes.append(f"{budget} That may leave the firmware too little time.")
    _, is_on, _, last_cell, *_ = [*config.numbers("calibDcRangeSig"), 0, 0, 0, 0]
    if is_on and not for_card:
        notes.append(
            f"calibDcRangeSig alters the echo up to {last_cell * settings.chip_cell_m:.2f} m. Stay beyond "
            "that, or turn it off."
        )
    if settings.frames:
        notes.append(f"{config.name} stops the board after {settings.frames} frames. It is then started again.")
