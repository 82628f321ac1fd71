"""A virtual X4M03."""

import struct
from typing import Any

import numpy as np

from rangevital.dsp.arrays import LIGHT_M_S
from rangevital.live.emulator import Emulator
from rangevital_drivers.xethru import xep
from rangevital_drivers.xethru.frames import BANDS_HZ, DECIMATION, MOST_RF_CELLS, RF_CELL_M

_NAMES = {number: (name, layout) for name, (number, layout) in xep.PARAMETERS.items()}
_LIMITS = {
    "band": (3, 4),
    "iterations": (1, 255),
    "pulses_per_step": (1, 65535),
    "dac_min": (0, 2047),
    "dac_max": (0, 2047),
}
_UNKNOWN, _FAILED = xep.ERROR + struct.pack("<I", 1), xep.ERROR + struct.pack("<I", 0x21)
_FAST_CLOCK = 17.049 / 17  # The true frame rate is a little above the one asked for.
_CHEST, _PULSE_M = 1e-3, 0.12


class Module(Emulator):
    """It sends only RF frames, and runs no profile."""

    source, radar = "x4m03", "x4m03"

    def power_on(self) -> None:
        """Forget all settings."""
        self._splitter, self._is_initialised, self._was_pinged = xep.Splitter(), False, False
        self._values: dict[str, Any] = {"band": (3,), "area_offset": (0.0,), "area": (0.0, 5.0), "frame_rate": (0.0,)}
        self._junk = b"\x00\x7d\x13\x7c\x7c" * ("junk" in self.faults)

    def receive(self, data: bytes) -> None:
        """Answer each packet."""
        for payload in self._splitter.feed(data):
            self.send("port", self._junk + xep.packet(self._answer(payload)))
            self._junk = b""

    def _answer(self, payload: bytes) -> bytes:
        if payload == xep.PING:
            is_first, self._was_pinged = not self._was_pinged, True
            return xep.NOT_READY if is_first and "junk" in self.faults else xep.PONG + struct.pack("<I", 0xAAEEAEEA)
        if payload == xep.INITIALISE:
            self._is_initialised = True
            return xep.ACK
        name, layout = _NAMES.get(int.from_bytes(payload[2:6], "little"), ("", ""))
        if not name or payload[:2] not in (xep.SET, xep.GET):
            return _UNKNOWN
        if payload[:2] == xep.GET and layout.endswith("f"):
            values = self._values[name]
            return xep.REPLY + b"\x12" + payload[2:6] + struct.pack(f"<II{layout[1:]}B", 0, len(values), *values, 4)
        if (
            not self._is_initialised
            or len(payload) != 6 + struct.calcsize(layout)
            or (name == "band" and "refuse" in self.faults)
        ):
            return _FAILED
        values, (least, most) = struct.unpack(layout, payload[6:]), _LIMITS.get(name, (-1, 2000))
        if not all(least <= value <= most for value in values) or (name == "down_conversion" and values[0]):
            return _FAILED
        if name == "area":
            offset_m, step_m = self._values["area_offset"][0], DECIMATION * RF_CELL_M
            steps = (np.array(values) - offset_m) / step_m
            values = tuple(offset_m + step_m * np.array([np.floor(steps[0]), np.ceil(steps[1])]))
            if not 0 < values[1] - values[0] <= MOST_RF_CELLS * RF_CELL_M:
                return _FAILED
        if name == "frame_rate":
            values, self.period_s = (values[0] * _FAST_CLOCK,), None
            if values[0] > 0:
                self.begin(1 / values[0])
        self._values[name] = values
        return xep.ACK

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send a frame as a packet without escapes."""
        first_m, last_m = self._values["area"]
        range_m, amplitude, _ = self.simulation.reflectors(np.array([self.time_s]))
        late_m = first_m + RF_CELL_M * np.arange(round((last_m - first_m) / RF_CELL_M)) - range_m.T
        pulses = np.exp(
            4j * np.pi * BANDS_HZ[self._values["band"][0] - 3] * late_m / LIGHT_M_S - (late_m / _PULSE_M) ** 2
        )
        samples = _CHEST * self.rng.normal((amplitude @ pulses)[0].real, 1.5 * self.simulation.noise)
        payload = xep.FRAME + struct.pack("<3I", 0, counter, len(samples)) + samples.astype("<f4").tobytes()
        self.send("port", xep.BARE + struct.pack("<IB", len(payload), 0) + payload, damaged=damaged)
