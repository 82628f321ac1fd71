"""A virtual X4M03. It follows Novelda's XEP 3 source: x4driver.c, task_radar.c and the command callbacks."""

import math
import struct
from typing import Any

import numpy as np

from rangevital.dsp.arrays import LIGHT_M_S
from rangevital.live.emulator import Emulator
from rangevital_drivers.xethru import xep
from rangevital_drivers.xethru.frames import BANDS_HZ, MOST_RF_CELLS, RF_CELL_M

_NAMES = {number: (name, layout) for name, (number, layout) in xep.PARAMETERS.items()}
_IDENTITY = {xep.FIRMWARE_NAME: b"XEP", xep.FIRMWARE_VERSION: b"3.0.0-emulated"}
_READY = xep.PONG + struct.pack("<I", 0xAAEEAEEA)
_NOT_RECOGNISED = 1
_DRIVER_FAILED = 1  # The X4 driver numbers its errors apart from the protocol's.
_AREA_OUT_OF_SCOPE = 17
_INVALID_BAND = 20
_FAST_CLOCK = 17.049 / 17  # The true frame rate is a little above the one asked for.
_MOST_MEASURED_HZ = 34  # Up to here the firmware has a table of the true frame rates.
_WAIT_STEP_CELLS = 96  # The receiver's delay moves the sampled window in such steps.
_MOST_ZERO_FRAMES = 100  # in a row, after which the firmware stops the radar
_CHEST_LEVEL = 1e-3
_PULSE_M = 0.12


def _error(code: int) -> bytes:
    return xep.ERROR + struct.pack("<I", code)


class Module(Emulator):
    """It sends only RF frames, and runs no profile."""

    source, radar = "x4m03", "x4m03"

    def power_on(self) -> None:
        """Initialise the radar, as the firmware does by itself."""
        self._splitter = xep.Splitter()
        self._is_booting = "junk" in self.faults
        self._junk = b"\x00\x7d\x13\x7c\x7c" * ("junk" in self.faults)
        self._initialise()

    def _initialise(self) -> None:
        self.period_s = None
        self.is_receiver_dead = False  # Set it to get frames of zeros.
        self._zero_frames = 0
        self._values: dict[str, Any] = {
            "band": (3,),
            "dac_min": (0,),
            "dac_max": (2047,),
            "area_offset": (0.18,),
            "frame_rate": (0.0,),
        }
        self._set_area(0.0, MOST_RF_CELLS * RF_CELL_M)

    def receive(self, data: bytes) -> None:
        """Answer each packet."""
        for payload in self._splitter.feed(data):
            self.send("port", self._junk + xep.packet(self._answer(payload)))
            self._junk = b""

    def _answer(self, payload: bytes) -> bytes:
        if payload == xep.PING:
            pong = xep.NOT_READY if self._is_booting else _READY
            self._is_booting = False
            return pong
        if payload == xep.INITIALISE:
            self._initialise()
            return xep.ACK
        if payload[:2] == xep.IDENTIFY and (text := _IDENTITY.get(payload[2:])):
            return xep.TEXT_REPLY + struct.pack("<II", payload[2], len(text)) + text + b"\x01"
        name, layout = _NAMES.get(int.from_bytes(payload[2:6], "little"), ("", ""))
        if payload[:2] == xep.GET and layout.endswith("f"):
            values = self._values[name]
            return xep.REPLY + b"\x12" + payload[2:6] + struct.pack(f"<II{layout[1:]}B", 0, len(values), *values, 4)
        if payload[:2] == xep.SET and name and len(payload) == 6 + struct.calcsize(layout):
            return self._set(name, struct.unpack(layout, payload[6:]))
        return _error(_NOT_RECOGNISED)

    def _set(self, name: str, values: tuple[Any, ...]) -> bytes:
        """The firmware checks very little: it acknowledges any sweep, and bends the area and the rate to fit."""
        if name == "band" and (values[0] not in (3, 4) or "refuse" in self.faults):
            return _error(_INVALID_BAND)
        if name in ("dac_min", "dac_max") and values[0] > 2047:
            return _error(_DRIVER_FAILED)
        if name == "down_conversion" and values[0]:  # A real module can do that, but this one cannot.
            return _error(_DRIVER_FAILED)
        if name == "area" and values[0] > values[1]:
            return _error(_AREA_OUT_OF_SCOPE)
        self._values[name] = values
        if name == "area":
            self._set_area(*values)
        elif name == "area_offset":
            self._set_area(*self._asked_area_m)
        elif name == "frame_rate":
            self._set_frame_rate(values[0])
        return xep.ACK

    def _set_area(self, start_m: float, end_m: float) -> None:
        """Round outward to whole cells, and cut off what the sampled window does not hold."""
        self._asked_area_m = start_m, end_m
        (offset_m,) = self._values["area_offset"]
        first = math.floor((start_m - offset_m) / RF_CELL_M)
        first = max(first, -_WAIT_STEP_CELLS)
        window_start = first - first % _WAIT_STEP_CELLS
        last = math.ceil((end_m - offset_m) / RF_CELL_M)
        last = min(last, window_start + MOST_RF_CELLS - 1)
        self._values["area"] = offset_m + first * RF_CELL_M, offset_m + last * RF_CELL_M

    def _set_frame_rate(self, asked_hz: float) -> None:
        """The chip's timer takes a whole number. Above its table, the firmware reports what it was asked for."""
        self.period_s = None
        if asked_hz <= 0:
            return
        whole_hz = max(1, int(asked_hz))
        if whole_hz <= _MOST_MEASURED_HZ:
            self._values["frame_rate"] = (whole_hz * _FAST_CLOCK,)
        self.begin(1 / (whole_hz * _FAST_CLOCK))

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send a frame as a packet without escapes."""
        first_m, last_m = self._values["area"]
        range_m, amplitude, _ = self.simulation.reflectors(np.array([self.time_s]))
        late_m = first_m + RF_CELL_M * np.arange(round((last_m - first_m) / RF_CELL_M)) - range_m.T
        carrier_hz = BANDS_HZ[self._values["band"][0] - 3]
        pulses = np.exp(4j * np.pi * carrier_hz * late_m / LIGHT_M_S - (late_m / _PULSE_M) ** 2)
        samples = _CHEST_LEVEL * self.rng.normal((amplitude @ pulses)[0].real, 1.5 * self.simulation.noise)
        full_scale = xep.full_scale(*self._values["dac_min"], *self._values["dac_max"])
        samples = samples.clip(-full_scale, full_scale)
        if self.is_receiver_dead:
            samples[:] = 0
            self._zero_frames += 1
        if self._zero_frames >= _MOST_ZERO_FRAMES:
            self._set("frame_rate", (0.0,))
        payload = xep.FRAME + struct.pack("<3I", 0, counter, len(samples)) + samples.astype("<f4").tobytes()
        self.send("port", xep.BARE + struct.pack("<IB", len(payload), 0) + payload, damaged=damaged)
