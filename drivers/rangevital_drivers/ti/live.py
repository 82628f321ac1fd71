"""The source `ti`: a board's serial ports, with no capture card."""

import re
from collections import Counter
from contextlib import closing

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import FormatError, LinkError, SettingsError
from rangevital.io.stream import Bytes
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.live.serial_port import Port
from rangevital_drivers.ti.antennas import AOP_OR_ODS
from rangevital_drivers.ti.config import Config, check_config, load_config, with_phase_output
from rangevital_drivers.ti.console import Console, reset_advice
from rangevital_drivers.ti.low_power import AdcDecoder
from rangevital_drivers.ti.ports import board_ports, open_console
from rangevital_drivers.ti.profiles import FROZEN_CAUSE, profile_cells, profile_recording
from rangevital_drivers.ti.tlv import Frame, Splitter, range_cells
from rangevital_drivers.ti.tracking import tracked_rows

_FIRST_FRAMES_S = 3.0
_PLATFORM_OF_77_GHZ = re.compile(r"xWRL?1\d", re.IGNORECASE)  # xWR14xx, 16xx, 18xx and XWRL1432
_FROZEN_NOTE = f"Maps repeat byte for byte, and those frames are lost. {FROZEN_CAUSE}"


def _shape(frame: Frame, data: bytes) -> tuple[str, int, int, int]:
    return frame.kind, frame.first_cell, frame.payload_bytes, frame.length - len(data)


class SerialLink(Link):
    """The firmware's range profiles or ADC samples, or the rates of the one that has neither."""

    takes = "port", "data_port", "config", "antennas"

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._given = None
        if options.config is not None:
            self._given = with_phase_output(load_config(options.config), self.notes)
            check_config(self._given, self.notes, for_card=False)

    def start(self) -> xr.Dataset:
        """Find the ports, identify and configure the firmware, and wait for its first frames."""
        names = board_ports(self.options.port, self.options.data_port)
        console = open_console(names, self.opened)
        if console.port.name != names[0]:
            self._note(f"The ports were swapped: commands go to {console.port.name}.")
        firmware = console.identify(self._given.firmware if self._given else "demo")
        self.firmware = console.name
        self._config = config = self._given or load_config(self._own_profile(console))
        self.profile = config.name
        self._data = console.port if firmware == "low-power" else self._open_data_port(names, console)
        console.configure(config, self.notes)
        self._data.drain()
        console.start(config)
        self._note(f"The board runs the {console.name}, with {config.name}.")
        if firmware in ("lab", "tracking"):
            self._note("This firmware starts only once. Before the next run, press the board's reset button.")
        self.has_phase = firmware != "tracking"
        self.delay_s = config.chirping_s / 2 + config.sending_s
        self._splitter = Splitter()
        self._waiting = self._first_frames()
        return self._layout(config)

    def _note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def _own_profile(self, console: Console) -> str:
        if console.firmware == "tracking":
            raise SettingsError("The board runs the people-tracking firmware. Give its own .cfg with --config.")
        if _PLATFORM_OF_77_GHZ.match(console.platform):
            raise SettingsError(
                f"The board is an {console.platform}, for 77 GHz, and rangevital's own profiles are for 60 GHz. Give "
                "its own .cfg with --config."
            )
        if console.firmware == "low-power":
            return "iwrl6432"
        if console.firmware == "lab":
            return "lab"
        return "aop" if "AOP" in console.platform.upper() or self.options.board in ("aop", "ods") else "isk"

    def _open_data_port(self, names: list[str], console: Console) -> Port:
        others = [name for name in names if name != console.port.name]
        if not others:
            raise LinkError(
                f"The {console.name} on {console.port.name} sends its frames on a second serial port, which was not "
                "found. Name it with --data-port; `rangevital devices` lists the ports."
            )
        return self.opened.enter_context(closing(Port(others[0], self._config.data_baud)))

    def _first_frames(self) -> list[tuple[Frame, bytes]]:
        """Wait for three frames of one shape. The very first may be a leftover of another."""
        frames: list[tuple[Frame, bytes]] = []
        received_bytes = 0
        for data in self._data.read_for(_FIRST_FRAMES_S + 4 / self._config.settings.frame_rate_hz):
            frames += self._splitter.feed(data)
            received_bytes += len(data)
            # Only the lab's frames are of use when each is cut alike, as TI's GUI saves them.
            usable = (each for each in frames if each[0].kind == "lab" or each[0].length == len(each[1]))
            for self._shape, count in Counter(_shape(*each) for each in usable).most_common(1):
                if count >= 3:
                    return frames
        seen = f"{received_bytes} bytes but no whole frames" if received_bytes else "nothing"
        raise LinkError(f"The board started, but its data port {self._data.name} sent {seen}. {self._silence_advice()}")

    def _silence_advice(self) -> str:
        firmware = self._config.firmware
        if firmware == "low-power":
            return f"{reset_advice(firmware)} With a --config, also leave more time: turn other outputs off."
        wiring = "Check --data-port, the USB cable, and that the power supply is strong enough."
        return wiring if firmware == "demo" else f"{reset_advice(firmware)} {wiring}"

    def _layout(self, config: Config) -> xr.Dataset:
        rate_hz = config.settings.frame_rate_hz
        if not self.has_phase:
            note = "This firmware sends no phase. The rates are its own, unchecked, and are labelled ti-firmware."
            return schema.make_recording(
                np.zeros(2), frame_rate_hz=rate_hz, device="TI mmWave, people tracking", notes=[note]
            )
        alike = [each for each in self._waiting if _shape(*each) == self._shape]
        frame, data = alike[0]
        self._payload_bytes = min(frame.payload_bytes, (len(data) - frame.payload_offset) // 4 * 4)
        if not frame.kind or self._payload_bytes < 4:
            raise FormatError(
                f"The board sends the TLVs {frame.types}, of which none has phase. Flash the out-of-box demo or the "
                "vital-signs lab, and leave --config out."
            )
        payloads = np.concatenate([self._payload(*each) for each in alike])
        valid = np.ones(len(payloads), bool)
        antennas = self.options.board
        if frame.kind == "adc":
            self._adc = AdcDecoder(self._payload_bytes, config.settings, config.name)
            samples = self._adc.samples(payloads)
            return self._adc.recording(
                lambda start, stop: samples[start:stop], valid, samples, antennas, frame_rate_hz=rate_hz, notes=[]
            )
        self._cells = profile_cells(frame, self._payload_bytes, config.settings, config.name)
        self._last_map = bytes(self._payload_bytes)  # Until the first detection, the firmware's buffer is empty.
        if self._given is None and config.name == "aop" and self.options.antennas is None:
            antennas = "none"  # The ODS board's firmware calls its platform an AOP too.
            self._note(AOP_OR_ODS)
        seen = range_cells(payloads, frame.kind, self._cells)
        return profile_recording(
            lambda start, stop: seen[start:stop],
            valid,
            seen,
            frame,
            config.settings,
            config.name,
            antennas,
            frame_rate_hz=rate_hz,
            notes=[],
        )

    def read(self) -> list[Arrival]:
        """Return the whole frames that have come."""
        frames = self._waiting or self._splitter.feed(self._data.read())
        self._waiting = []
        return [self._arrival(*each) for each in frames if _shape(*each) == self._shape]

    def _payload(self, frame: Frame, data: bytes) -> Bytes:
        return np.frombuffer(data, np.uint8, self._payload_bytes, frame.payload_offset)[np.newaxis]

    def _arrival(self, frame: Frame, data: bytes) -> Arrival:
        if not self.has_phase:
            return Arrival(frame.number, None, rows=tracked_rows(data, self._config.settings.chip_cell_m))
        payload = self._payload(frame, data)
        if frame.kind == "adc":
            samples = self._adc.samples(payload)
            clipped_share = float(np.mean(np.abs(samples) >= self._adc.full_scale))
            return Arrival(frame.number, self._adc.range_cells(samples)[0], clipped_share=clipped_share)
        if frame.kind == "map" and payload.tobytes() == self._last_map:
            self._note(_FROZEN_NOTE)
            return Arrival(frame.number, None, is_frozen=True)
        self._last_map = payload.tobytes()
        return Arrival(frame.number, range_cells(payload, frame.kind, self._cells)[0])
