"""A virtual IWR6843, with the command line and the data frames of three firmwares."""

import struct
from typing import ClassVar

import numpy as np

from rangevital.dsp.arrays import Complex
from rangevital.errors import SettingsError
from rangevital.live.emulator import SERIAL_FAULTS, Emulator
from rangevital_drivers.fmcw_writer import beat_at
from rangevital_drivers.ti.antennas import BOARDS
from rangevital_drivers.ti.config import Config, read_config
from rangevital_drivers.ti.tlv import MAGIC

_FRONT_END = {"dfeDataOutputMode": 1, "channelCfg": 3, "adcCfg": 2, "profileCfg": 14, "chirpCfg": 8, "frameCfg": 7}
_COMMON = _FRONT_END | {"adcbufCfg": 5, "lowPower": 2}
_DEMO = _COMMON | {
    **{"guiMonitor": 7, "cfarCfg": 9, "cfarFovCfg": 4, "aoaFovCfg": 5, "multiObjBeamForming": 3, "clutterRemoval": 2},
    **{"calibDcRangeSig": 5, "extendedMaxVelocity": 2, "compRangeBiasAndRxChanPhase": 25, "analogMonitor": 2},
    **{"measureRangeBiasAndRxChanPhase": 3, "lvdsStreamCfg": 4},
}
_DEMO_EXTRA = {"CQRxSatMonitor": 5, "CQSigImgMonitor": 3, "calibData": 3, "configDataPort": 2}
_COMMANDS = {  # the number of arguments of those that a start needs, and of the others
    "demo": (_DEMO, _DEMO_EXTRA | {"bpmCfg": 4}),
    "aop": (_DEMO, _DEMO_EXTRA),
    "lab": (_COMMON | {"guiMonitor": 5, "vitalSignsCfg": 9}, {"motionDetection": 4, "calibDcRangeSig": 5}),
    "tracking": (_COMMON | {"trackingCfg": 7, "vitalsign": 2}, {}),
    "unknown": (_FRONT_END, {}),
}
_FIXED = "channelCfg", "adcCfg", "lowPower"


class Board(Emulator):
    """It refuses what the firmware's source refuses, and halts where that does."""

    source, radar, port_names = "ti", "iwr6843", ("port", "data_port")
    known_faults: ClassVar[tuple[str, ...]] = (*SERIAL_FAULTS, "swap")
    firmwares: ClassVar[tuple[str, ...]] = tuple(_COMMANDS)
    config: Config

    def power_on(self) -> None:
        """Forget all settings."""
        self._typed = b"\xf8\x00\x9c" if "junk" in self.faults else b""
        self._lines: list[str] = []
        self._fixed: list[str] | None = None
        self._is_halted = False

    def receive(self, data: bytes) -> None:
        """Echo and answer each whole line."""
        *lines, self._typed = (self._typed + data).replace(b"\r", b"\n").split(b"\n")
        for line in (line.decode("latin-1") for line in lines if not self._is_halted):
            reply, prompt = self._answer(line.split(" ")), "vitalSignsDemo" if self.firmware == "lab" else "mmwDemo"
            self.send("port", f"{line}\r\n{reply}\n\r{f'{prompt}:/>' * (not self._is_halted)}".encode("latin-1"))

    def _answer(self, words: list[str]) -> str:
        command, *arguments = [word for word in words if word] or [""]
        needed, optional = _COMMANDS[self.firmware]
        counts = needed | optional
        if not command or command.startswith("%"):
            return "Skipped" * bool(command)
        if command == "help":
            return "Help: This will display the usage of the CLI commands\n" + "".join(
                f"{name}: ...\n" for name in ("sensorStart", "sensorStop", *counts)
            )
        if command == "version":
            return f"Platform : xWR68xx{'_AOP' * (self.firmware == 'aop')}\nmmWave SDK Version : 03.05.00.04\nDone"
        if command == "sensorStop":
            was_running, self.period_s, self._lines = self.period_s, None, []
            return "Ignored: Sensor is already stopped\n" * (not was_running) + "Done"
        if command not in (*counts, "flushCfg", "sensorStart") and self.firmware != "tracking":
            return f"'{command}' is not recognized as a CLI command"
        if self.period_s:
            return "Ignored: This command is not allowed after sensor has started\nDone"
        if command == "sensorStart":
            return self._start(needed.keys() - {line.split()[0] for line in self._lines}, arguments)
        if len(arguments) != counts.get(command, len(arguments)) or (command == "frameCfg" and "refuse" in self.faults):
            return "Error: Invalid usage of the CLI command\nError -1"
        self._lines = [] if command == "flushCfg" else [*self._lines, " ".join(words)]
        return "Done"

    def _start(self, missing: set[str], arguments: list[str]) -> str:
        if missing or arguments:
            return "Error: Full configuration must be provided before sensor can be started\nError -1"
        try:
            self.config = config = read_config("", "\n".join(self._lines))
        except SettingsError:
            return "Error: mmWave Config failed\nError -1"
        _, _, _, adc_start_us, ramp_us, *_, samples, rate_ksps, _, _, _ = config.numbers("profileCfg")
        is_demo = self.firmware in ("demo", "aop")
        if adc_start_us + 1e3 * samples / rate_ksps > ramp_us or (
            is_demo and (samples < 64 or config.settings.shape.loops % 4)
        ):
            return "Error: mmWave Config failed\nError -1"
        fixed, period_s = [line for line in self._lines if line.startswith(_FIXED)], 1 / config.settings.frame_rate_hz
        is_late = config.chirping_s + 10 * config.data_bytes() / config.data_baud > period_s
        if is_late or fixed != (self._fixed or fixed):
            self._is_halted = True
            return "Exception: ./mss/mss_main.c, line 1."
        is_first, self._fixed = self._fixed is None, fixed
        self.begin(period_s)
        return "Debug: Init Calibration Status = 0x1ffe\n" * is_first + "Done"

    def beat(self, masks: list[int], loops: int) -> Complex:
        """Return (loop, channel, sample) for these transmitters in turn, at the time of the next frame."""
        settings, board = self.config.settings, BOARDS["aop" if self.firmware == "aop" else "isk"]
        receivers = [index for index in range(4) if settings.receiver_mask >> index & 1]
        antenna_x = np.reshape(board.x, (3, 4))[[(mask & -mask).bit_length() - 1 for mask in masks]][:, receivers]
        time_s = np.array([self.time_s])
        return beat_at(
            self.simulation, self.rng, time_s, settings.sweep_hz, antenna_x.ravel(), chirps=loops, full_scale=32767
        )[0]

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send a frame on the data port."""
        if 0 < counter == self.config.settings.frames:
            self.period_s = None
        values = {"lab": self._lab, "tracking": self._tracked}.get(self.firmware, self._map)(counter)
        body = b"".join(struct.pack("<II", kind, len(data)) + data for kind, data in values)
        length, is_lab = -(-(40 + len(body)) // 32) * 32, self.firmware == "lab"
        cycles = round(self.time_s * (600e6 if is_lab else 200e6)) % 2**32
        header = struct.pack(
            "<8I", 0x03050004, length, 0xA1642 if is_lab else 0xA6843, counter, cycles, 99 * is_lab, len(values), 0
        )
        self.send("data_port", (MAGIC + header + body).ljust(length, b"\x0f"), damaged=damaged)

    def _profiles(self, masks: list[int]) -> Complex:
        beat = self.beat(masks, 1)[0]
        return np.fft.fft(beat * np.hanning(beat.shape[1]), self.config.settings.chip_cells).T * 8 / beat.shape[1]

    def _map(self, counter: int) -> list[tuple[int, bytes]]:
        if not self.config.numbers("guiMonitor")[4]:
            return []
        masks = [mask for mask in self.config.settings.transmitters if self.firmware == "aop" or mask != 2]
        cells = self._profiles(masks)
        return [
            (
                8 if self.firmware == "aop" else 4,
                np.stack([cells.imag, cells.real], axis=-1).round().astype("<i2").tobytes(),
            )
        ]

    def _lab(self, counter: int) -> list[tuple[int, bytes]]:
        first, last = (
            int(edge_m / (0.75 * self.config.settings.chip_cell_m))
            for edge_m in self.config.numbers("vitalSignsCfg")[:2]
        )
        cells = self._profiles([1])[first : last + 1, 0]
        results = struct.pack("<12x2H112x", first, first + len(cells) - 1)
        return [(6, results), (2, np.stack([cells.real, cells.imag], axis=-1).round().astype("<i2").tobytes())]

    def _tracked(self, counter: int) -> list[tuple[int, bytes]]:
        truth, start_s = self.simulation.truth, np.array([self.time_s % 500])
        heart, breathing = (
            np.nan_to_num(truth.mean_bpm(vital, start_s, start_s + 30)[0]) for vital in ("heart", "breathing")
        )
        cell = round(np.nan_to_num(truth.range_m[0]) / self.config.settings.chip_cell_m)
        vitals = (1040, struct.pack("<2H3f120x", 0, cell, 0.1 * bool(heart), heart, breathing))
        return [(1021, struct.pack("<I", bool(heart)))] + [vitals] * (counter % 16 == 0)
