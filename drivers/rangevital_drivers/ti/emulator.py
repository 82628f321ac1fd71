"""A virtual xWR6843 board, with the command line and the data frames of each firmware in `emulator_builds`."""

import struct
from typing import ClassVar

import numpy as np

from rangevital.dsp.arrays import Complex
from rangevital.errors import SettingsError
from rangevital.live.emulator import SERIAL_FAULTS, Emulator
from rangevital_drivers.fmcw_writer import beat_at
from rangevital_drivers.ti.antennas import BOARDS
from rangevital_drivers.ti.config import Config, read_config
from rangevital_drivers.ti.emulator_builds import BUILDS, USAGE_ERROR, argument_error, can_run, is_complete
from rangevital_drivers.ti.emulator_frames import Tlv, cfar_detects, int16_pairs, pack_frame

_FIXED_BY_FIRST_START = "channelCfg", "adcCfg", "lowPower"
_SDK_VERSION = 0x03050004
_DEMO_CLOCK_HZ = 200e6
_LAB_CLOCK_HZ = 600e6
_LAB_CELL_SHARE = 0.75  # The lab turns metres into bins with the slope step of 77 GHz parts.
_FRAMES_PER_VITALS = 16  # of the people tracker
_NOISE_VITALS = 0.05, 66.0, 12.0  # breathing deviation, heart and breathing rate that it makes of an empty room


class Board(Emulator):
    """It refuses what the firmware's source refuses, and halts where that does."""

    source = "ti"
    radar = "iwr6843"
    port_names = "port", "data_port"
    known_faults: ClassVar[tuple[str, ...]] = (*SERIAL_FAULTS, "swap")
    firmwares: ClassVar[tuple[str, ...]] = tuple(BUILDS)
    config: Config

    def power_on(self) -> None:
        """Forget all settings, as the reset button does."""
        self._build = BUILDS[self.firmware]
        self._typed = b"\xf8\x00\x9c" if "junk" in self.faults else b""
        self._lines: list[str] = []
        self._fixed: list[str] | None = None
        self._last_map = b""
        self._is_halted = False

    def receive(self, data: bytes) -> None:
        """Echo and answer each whole line."""
        *lines, self._typed = (self._typed + data).replace(b"\r", b"\n").split(b"\n")
        for line in (line.decode("latin-1") for line in lines if not self._is_halted):
            reply = self._answer(line)
            prompt = "" if self._is_halted else "mmwDemo:/>"
            self.send("port", f"{line}\r\n{reply}\n\r{prompt}".encode("latin-1"))

    def _answer(self, line: str) -> str:
        command, *arguments = [word for word in line.split(" ") if word] or [""]
        known = ["sensorStart", "sensorStop", "flushCfg", *self._build.needed, *self._build.optional]
        if not command:
            return ""
        if command.startswith("%"):
            return "Skipped"
        if command == "help":
            return "Help: This will display the usage of the CLI commands\n" + ": ...\n".join([*known, ""])
        if command == "version":
            return f"Platform : {self._build.platform}\nmmWave SDK Version : 03.05.00.04\nDone"
        if command == "sensorStop":
            return self._stop()
        if command not in known and self.firmware != "tracking":  # The tracker's many other commands are taken as is.
            return f"'{command}' is not recognized as a CLI command"
        if self.period_s:
            return "Ignored: This command is not allowed after sensor has started\nDone"
        if command == "sensorStart":
            return self._start(arguments)
        if command == "frameCfg" and "refuse" in self.faults:
            return f"{USAGE_ERROR}\nError -1"
        if error := argument_error(self._build, command, arguments):
            return f"{error}\nError -1"
        self._lines = [] if command == "flushCfg" else [*self._lines, line]
        return "Done"

    def _stop(self) -> str:
        reply = "Done" if self.period_s else "Ignored: Sensor is already stopped\nDone"
        self.period_s = None
        self._lines = []
        return reply

    def _start(self, arguments: list[str]) -> str:
        if arguments or not is_complete(self._build, self._lines):
            return "Error: Full configuration must be provided before sensor can be started\nError -1"
        try:
            self.config = config = read_config("", "\n".join(self._lines))
            is_sound = can_run(self._build, config)
        except SettingsError:
            is_sound = False
        if not is_sound:
            return "Error: mmWave Config failed\nError -1"
        period_s = 1 / config.settings.frame_rate_hz
        fixed = [line for line in self._lines if line.startswith(_FIXED_BY_FIRST_START)]
        is_first = self._fixed is None
        may_restart = fixed == self._fixed and not self._build.starts_once
        if config.chirping_s + config.sending_s > period_s or not (is_first or may_restart):
            self._is_halted = True
            return "Exception: ./mss/mss_main.c, line 1."
        self._fixed = fixed
        self.begin(period_s)
        return "Debug: Init Calibration Status = 0x1ffe\nDone" if is_first else "Done"

    def beat(self, masks: list[int], loops: int) -> Complex:
        """Return (loop, channel, sample) for these transmitters in turn, at the time of the next frame."""
        board = BOARDS[self._build.antennas]
        antennas = self._antennas(masks)
        time_s = np.array([self.time_s])
        settings = self.config.settings
        antenna_x = np.array(board.x)[antennas]
        turn = np.repeat(np.arange(len(masks)), len(antennas) // len(masks))  # of each channel's transmitter
        beat = beat_at(
            self.simulation,
            self.rng,
            time_s,
            settings.sweep_hz,
            antenna_x,
            chirps=loops,
            full_scale=32767,
            chirp_period_s=len(masks) * settings.chirp_period_s,
            channel_delay_s=(turn - turn.mean()) * settings.chirp_period_s,
        )[0]
        return beat * np.array(board.sign)[antennas, np.newaxis]

    def _antennas(self, masks: list[int]) -> list[int]:
        """Return each channel's index among the 12 virtual antennas. A mask counts as its lowest transmitter."""
        receivers = [index for index in range(4) if self.config.settings.receiver_mask >> index & 1]
        transmitters = [(mask & -mask).bit_length() - 1 for mask in masks]
        return [4 * transmitter + receiver for transmitter in transmitters for receiver in receivers]

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send a frame on the data port."""
        if 0 < counter == self.config.settings.frames:
            self.period_s = None
        if self.firmware == "lab":
            cycles = round(self.time_s * _LAB_CLOCK_HZ)
            frame = pack_frame(
                self._lab(), version=_SDK_VERSION, platform=0xA1642, number=counter, cycles=cycles, points=99
            )
        else:
            tlvs = self._tracked(counter) if self.firmware == "tracking" else self._map()
            cycles = round(self.time_s * _DEMO_CLOCK_HZ)
            frame = pack_frame(tlvs, version=_SDK_VERSION, platform=0xA6843, number=counter, cycles=cycles)
        self.send("data_port", frame, damaged=damaged)

    def _profiles(self, masks: list[int]) -> Complex:
        beat = self.beat(masks, 1)[0]
        return np.fft.fft(beat * np.hanning(beat.shape[1]), self.config.settings.chip_cells).T * 8 / beat.shape[1]

    def _map(self) -> list[Tlv]:
        """The angle stage makes the map, and is skipped in a frame without a detection. The old map is then sent."""
        map_type, settings = self._build.map_type, self.config.settings
        if map_type is None or not self.config.asks_for_phase:
            return []
        masks = [mask for mask in settings.transmitters if map_type == 8 or mask != 2]
        cells = self._profiles(masks) * np.array(settings.channel_gains)[self._antennas(masks)]
        fresh = int16_pairs(cells.imag, cells.real)
        if cfar_detects(cells, self.config):
            self._last_map = fresh
        return [(map_type, self._last_map[: len(fresh)].ljust(len(fresh), b"\0"))]

    def _lab(self) -> list[Tlv]:
        cell_m = _LAB_CELL_SHARE * self.config.settings.chip_cell_m
        first, last = (int(edge_m / cell_m) for edge_m in self.config.numbers("vitalSignsCfg")[:2])
        cells = self._profiles([1])[first : last + 1, 0]
        results = struct.pack("<12x2H112x", first, first + len(cells) - 1)
        return [(6, results), (2, int16_pairs(cells.real, cells.imag))]

    def _tracked(self, counter: int) -> list[Tlv]:
        """It sends vitals whether or not anyone is there. Only the track list tells."""
        truth = self.simulation.truth
        is_occupied = bool(np.isfinite(truth.range_m[0]))
        tlvs = [(1021, struct.pack("<I", is_occupied))]
        cell, vitals = 0, _NOISE_VITALS
        if is_occupied:
            tlvs.append((1010, struct.pack("<I3f96x", 0, 0, truth.range_m[0], 0)))
            start_s = np.array([self.time_s % 500])
            heart_bpm = np.nan_to_num(truth.mean_bpm("heart", start_s, start_s + 30)[0])
            breathing_bpm = np.nan_to_num(truth.mean_bpm("breathing", start_s, start_s + 30)[0])
            cell = round(truth.range_m[0] / self.config.settings.chip_cell_m)
            vitals = 0.1, heart_bpm, breathing_bpm
        if counter % _FRAMES_PER_VITALS == 0:
            tlvs.append((1040, struct.pack("<2H3f120x", 0, cell, *vitals)))
        return tlvs
