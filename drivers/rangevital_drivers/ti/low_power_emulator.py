"""A virtual IWRL6432 with TI's presence demo, which takes commands and sends frames on one port."""

import numpy as np

from rangevital.errors import SettingsError
from rangevital.live.emulator import Emulator
from rangevital_drivers.fmcw_writer import beat_at
from rangevital_drivers.ti.config import read_config
from rangevital_drivers.ti.emulator_builds import USAGE_ERROR
from rangevital_drivers.ti.emulator_frames import pack_frame

_ARGUMENTS = {  # how many each command takes
    "sensorStart": (4,),
    "sensorStop": (1,),
    "sensorWarmRst": (0, 1),
    "channelCfg": (3,),
    "chirpComnCfg": (7,),
    "chirpTimingCfg": (5,),
    "frameCfg": (6,),
    "guiMonitor": (11, 12),
    "sigProcChainCfg": (8, 9),
    "cfarCfg": (12, 13),
    "aoaFovCfg": (4,),
    "rangeSelCfg": (2,),
    "clutterRemoval": (1,),
    "antGeometryCfg": (12, 13, 14),
    "compRangeBiasAndRxChanPhase": (13,),
    "adcDataSource": (2,),
    "adcLogging": (1, 5),
    "lowPowerCfg": (1,),
    "factoryCalibCfg": (5,),
    "mpdBoundaryBox": (7,),
    "sensorPosition": (5,),
    "majorStateCfg": (8,),
    "minorStateCfg": (8,),
    "clusterCfg": (3,),
    "trackingCfg": (7, 8),
    "baudRate": (1,),
}
_PROMPT = "mmwDemo:/>"
_BOOT_BAUD = "115200"
_BOOT_BYTE_S = 95e-6  # The firmware's own reckoning of a byte's time, at the speed with which it boots
_FAST_BYTE_S = 10e-6  # and at 1250000 baud.
_ANTENNA_X = np.array([[0, -1, -2], [-1, -2, -3]])  # (transmitter, receiver), in half wavelengths
_FULL_SCALE = 2047


class LowPowerBoard(Emulator):
    """It keeps its baud rate until it is reset, starts once, and hears nothing while it runs in low-power mode."""

    source = "ti"
    radar = "iwr6843"

    def power_on(self) -> None:
        """Forget all settings, as the reset button does."""
        self.period_s = None
        self._typed = b"\xf8\x00\x9c" if "junk" in self.faults else b""
        self._lines: list[str] = []
        self._is_fast = False
        self._is_deaf = False
        self._has_run = False

    def receive(self, data: bytes) -> None:
        """Echo each character, and answer each whole line."""
        if self._is_deaf or not self._is_understood():
            return
        self._say(data)
        *lines, self._typed = (self._typed + data).replace(b"\r", b"\n").split(b"\n")
        for line in lines:
            reply = self._answer(line.decode("latin-1"))
            self._say(f"\n{reply}\r\n\n{_PROMPT}".encode("latin-1"))

    def _is_understood(self) -> bool:
        """Tell whether the host's port is at the board's speed, as far as this system shows that."""
        return self.ports["port"].is_at_115200_baud() != self._is_fast

    def _say(self, data: bytes, *, damaged: bool = False) -> None:
        garbled = b"\xf8" * (len(data) // 10)
        if self._is_understood():
            self.send("port", data, damaged=damaged)
        else:
            self.send("port", garbled)

    def _answer(self, line: str) -> str:
        command, *arguments = line.split() or [""]
        if not command:
            return ""
        if command == "help":
            return "Help: This will display the usage of the CLI commands\n" + ": ...\n".join([*_ARGUMENTS, "Done"])
        if command == "version":
            return "Platform : XWRL6432\r\nmmWave SDK Version : 05.05.03.00\r\nPresence_Demo\r\nDone"
        if command not in _ARGUMENTS:
            return f"'{command}' is not recognized as a CLI command"
        if len(arguments) not in _ARGUMENTS[command] or (command == "frameCfg" and "refuse" in self.faults):
            return f"{USAGE_ERROR}\nError -1"
        if command == "sensorStart":
            return self._start()
        if command == "sensorWarmRst":
            self.power_on()
            return "xWRL6432 MMW Demo 05.05.03.00"
        if command == "sensorStop":
            self.period_s = None
        elif command == "baudRate":
            self._is_fast = arguments != [_BOOT_BAUD]
        else:
            self._lines.append(line)
        return "Done"

    def _start(self) -> str:
        try:
            self.config = read_config("", "\n".join(self._lines))
            self._is_deaf = any(self.config.numbers("lowPowerCfg"))
        except SettingsError:
            return "Error: mmWave Config failed\r\nError -1"
        if not self._has_run:  # Users report that a second start is accepted, but gives no frames.
            self.begin(1 / self.config.settings.frame_rate_hz)
        self._has_run = True
        return "Done"

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send the ADC samples of one chirp for each transmitter, if the line has the time."""
        settings = self.config.settings
        if 0 < counter == settings.frames:
            self.period_s = None
        if not self.config.asks_for_phase:
            return
        antenna_x = _ANTENNA_X[: settings.shape.chirps, : settings.shape.receivers].ravel()
        time_s = np.array([self.time_s])
        beat = beat_at(
            self.simulation, self.rng, time_s, settings.sweep_hz, antenna_x, chirps=1, full_scale=_FULL_SCALE, real=True
        )
        samples = beat.real.astype("<i2").tobytes()
        frame = pack_frame([(316, samples)], version=0x05050300, platform=0xA6432, number=counter)
        byte_s = _FAST_BYTE_S if self._is_fast else _BOOT_BYTE_S
        if self.config.chirping_s + len(frame) * byte_s < 1 / settings.frame_rate_hz:
            self._say(frame, damaged=damaged)
        else:
            self._say(b"\r\n Warning: Frame Time is not enough to transfer all the configured TLVs!!! \r\n")
