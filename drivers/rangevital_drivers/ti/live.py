"""The source `ti`: a board's two serial ports, with no capture card."""

import math
from collections import Counter
from contextlib import ExitStack, closing

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import FormatError, LinkError, SettingsError
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.live.serial_port import Port, find_ports
from rangevital_drivers.ti.config import FIRMWARE_NAMES, Config, check_config, load_config
from rangevital_drivers.ti.console import Console, silent_board
from rangevital_drivers.ti.profiles import profile_cells, profile_recording
from rangevital_drivers.ti.tlv import Frame, Splitter, range_cells, tracked_vitals

_FIRST_FRAMES_S = 3.0
_HELD_BREATH = 0.02  # of the firmware's breathing deviation, as in TI's own display


def _shape(frame: Frame, data: bytes) -> tuple[str, int, int, int]:
    return frame.kind, frame.first_cell, frame.payload_bytes, frame.length - len(data)


class SerialLink(Link):
    """The firmware's own range profiles, or the rates of the one that has none."""

    takes = "port", "data_port", "config", "antennas"

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._given = None if options.config is None else load_config(options.config)
        if self._given:
            check_config(self._given, self.notes, for_card=False)

    def start(self) -> xr.Dataset:
        """Find the ports, identify and configure the firmware, and wait for its first frames."""
        console, data_name = self._open_console()
        firmware = console.identify(self._given.firmware if self._given else "demo")
        if firmware == "tracking" and not self._given:
            raise SettingsError("The board runs the people-tracking firmware. Give its own .cfg with --config.")
        is_aop = "aop" in f"{console.version} {self.options.antennas}".lower()
        self._config = self._given or load_config("lab" if firmware == "lab" else "aop" if is_aop else "isk")
        self._data = self.opened.enter_context(closing(Port(data_name, self._config.data_baud)))
        console.configure(self._config)
        self._data.drain()
        console.start()
        self.notes.append(
            f"The board runs the {FIRMWARE_NAMES[firmware]} ({console.version}), with {self._config.name}."
        )
        self.has_phase, self._splitter = firmware != "tracking", Splitter()
        self.delay_s = self._config.chirping_s / 2 + 10 * self._config.data_bytes() / self._config.data_baud
        self._waiting = self._first_frames()
        return self._layout(self._config)

    def _open_console(self) -> tuple[Console, str]:
        port, data_port = self.options.port, self.options.data_port
        if not (port and data_port):
            pair = find_ports("ti", 2, port or data_port)
            port = port or next(name for name in pair if name != data_port)
            data_port = data_port or next(name for name in pair if name != port)
        for command, data in ((port, data_port), (data_port, port)):
            with ExitStack() as trial:
                if (console := trial.enter_context(closing(Console(command)))).answers():
                    self.opened.push(trial.pop_all())
                    self.notes += [f"The ports were swapped: commands go to {command}."] * (command != port)
                    return console, data
        raise silent_board(port, data_port)

    def _first_frames(self) -> list[tuple[Frame, bytes]]:
        """Wait for three frames of one shape. The very first may be a leftover of another."""
        frames, received = list[tuple[Frame, bytes]](), 0
        for data in self._data.read_for(_FIRST_FRAMES_S + 4 / self._config.settings.frame_rate_hz):
            frames, received = frames + self._splitter.feed(data), received + len(data)
            # Only the lab's frames are of use when each is cut alike, as TI's GUI saves them.
            usable = (each for each in frames if each[0].kind == "lab" or each[0].length == len(each[1]))
            for self._shape, count in Counter(_shape(*each) for each in usable).most_common(1):
                if count >= 3:
                    return frames
        seen = f"{received} bytes but no whole frames" if received else "nothing"
        raise LinkError(
            f"The board started, but its data port {self._data.name} sent {seen}. Check --data-port, the USB cable, "
            "and that the power supply is strong enough."
        )

    def _layout(self, config: Config) -> xr.Dataset:
        rate_hz = config.settings.frame_rate_hz
        if not self.has_phase:
            note = "This firmware sends no phase. The rates are its own, unchecked, and are labelled ti-firmware."
            return schema.make_recording(
                np.zeros(2), frame_rate_hz=rate_hz, device="TI mmWave, people tracking", notes=[note]
            )
        frame, data = next(each for each in self._waiting if _shape(*each) == self._shape)
        self._payload_bytes = min(frame.payload_bytes, (len(data) - frame.payload_offset) // 4 * 4)
        if not frame.kind or self._payload_bytes < 4:
            raise FormatError(
                f"The board sends the TLVs {frame.types}, of which none has phase. Flash the out-of-box demo or the "
                "vital-signs lab, and leave --config out."
            )
        self._cells = profile_cells(frame, self._payload_bytes, config.settings, config.name)
        seen = np.array([each.samples for each in self._arrivals(self._waiting)])
        return profile_recording(
            lambda start, stop: seen[start:stop],
            np.ones(len(seen), bool),
            seen,
            frame,
            config.settings,
            config.name,
            self.options.board,
            frame_rate_hz=rate_hz,
            notes=[],
        )

    def read(self) -> list[Arrival]:
        """Return the whole frames that have come."""
        frames, self._waiting = self._waiting or self._splitter.feed(self._data.read()), []
        return self._arrivals(frames)

    def _arrivals(self, frames: list[tuple[Frame, bytes]]) -> list[Arrival]:
        arrivals = []
        for frame, data in (each for each in frames if _shape(*each) == self._shape):
            if self.has_phase:
                payload = np.frombuffer(data, np.uint8, self._payload_bytes, frame.payload_offset)
                arrivals.append(Arrival(frame.number, range_cells(payload[np.newaxis], frame.kind, self._cells)[0]))
            else:
                arrivals.append(Arrival(frame.number, None, rows=[self._row(*each) for each in tracked_vitals(data)]))
        return arrivals

    def _row(
        self, track: int, cell: int, deviation: float, heart_bpm: float, breathing_bpm: float
    ) -> dict[str, object]:
        states = schema.State
        state = (
            states.NOBODY if not deviation > 0 else states.NO_BREATHING if deviation < _HELD_BREATH else states.STILL
        )
        return {
            schema.PERSON: track + 1,
            schema.RANGE_M: cell * self._config.settings.chip_cell_m,
            schema.BREATHING_RATE: breathing_bpm if 0 < breathing_bpm < 300 and state == states.STILL else math.nan,
            schema.HEART_RATE: heart_bpm if 0 < heart_bpm < 300 else math.nan,
            schema.STATE: state.value,
            schema.STAGES: "ti-firmware",
        }
