"""The source `x4m03`: RF frames from an X4M03, X4M200 or X4M300, whose layout and sign are known from real bytes."""

import struct
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital.errors import LinkError, SettingsError, unknown_name
from rangevital.io.text import count, read_toml, setting
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.live.serial_port import Port, find_ports
from rangevital_drivers.xethru import xep
from rangevital_drivers.xethru.frames import BANDS_HZ, RF_CELL_M, down_convert, x4_recording

_DEFAULTS = {"start_m": 0.3, "end_m": 5.0, "iterations": 16, "pulses_per_step": 0, "dac_min": 949, "dac_max": 1100}
_FRAME_RATE_HZ, _OFFSET_M, _REPLY_S = 24.0, 0.18, 1.5
_PINGS = 10
_ERRORS = {1: "not recognised", 2: "bad checksum", 3: "busy", 0x21: "failed"}


class X4Link(Link):
    """A module in manual mode."""

    takes = "port", "config", "frame_rate_hz", "carrier_hz"

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._rate_hz, self._carrier_hz = options.frame_rate_hz or _FRAME_RATE_HZ, options.carrier_hz or BANDS_HZ[0]
        if self._carrier_hz not in BANDS_HZ:
            raise SettingsError(f"An X4 has no carrier of {self._carrier_hz:g} Hz. Give 7.29e9 or 8.748e9.")
        given = read_toml(Path(options.config)) if options.config else {}
        for key in given.keys() - _DEFAULTS.keys():
            raise unknown_name(f"setting in {options.config} called", key, _DEFAULTS)
        values, where = _DEFAULTS | given, f"in {options.config}"
        start_m = setting(values["start_m"], f"start_m {where}", -0.4, 9)
        self._area_m = start_m, setting(values["end_m"], f"end_m {where}", start_m + 0.3, start_m + 9.6)
        limits = {"dac_min": (0, 2047), "dac_max": (1, 2047), "iterations": (1, 255), "pulses_per_step": (0, 65535)}
        self._sweep = {key: count(values[key], f"{key} {where}", *limit) for key, limit in limits.items()}
        if self._sweep["iterations"] % 4:
            raise SettingsError(f"iterations {where} is {self._sweep['iterations']}. The X4 needs a multiple of 4.")
        steps = self._sweep["iterations"] * (self._sweep["dac_max"] - self._sweep["dac_min"] + 1)
        most = int(0.95 * xep.PULSE_RATE_HZ / max(steps, 1) / self._rate_hz)
        self._sweep["pulses_per_step"] = self._sweep["pulses_per_step"] or max(1, min(int(0.9 * most), 65535))
        if steps <= 0 or self._sweep["pulses_per_step"] > most:
            raise SettingsError(
                f"A sweep with {self._sweep} does not fit {self._rate_hz:g} frames a second. Lower one."
            )
        self.delay_s = steps * self._sweep["pulses_per_step"] / xep.PULSE_RATE_HZ / 2

    def start(self) -> xr.Dataset:
        """Set the module up, read back what it made of that, and wait for its first frames."""
        self._port = self.opened.enter_context(closing(Port(self.options.port or find_ports("x4m03", 1)[0], 115_200)))
        self._splitter, self._frames = xep.Splitter(), list[bytes]()
        self._port.drain()
        self._await_readiness()
        for payload in (xep.setting("frame_rate", 0), xep.STOP_PROFILE, xep.MANUAL_MODE):  # An X4M03 may know none.
            self._exchange(payload, xep.ACK, 0.5)
        self._port.drain()  # An acknowledgement names no command, so a late one would pass for the next.
        self._command("initialise", xep.INITIALISE)
        values = {
            "down_conversion": 0,
            **self._sweep,
            "band": 3 + BANDS_HZ.index(self._carrier_hz),
            "area_offset": _OFFSET_M,
        }
        for name, value in values.items():
            self._command(name, xep.setting(name, value))
        self._command("area", xep.setting("area", *self._area_m))
        first_m, last_m = self._read_back("area")
        self._frames.clear()
        self.opened.callback(self._stop_stream)
        self._command("frame_rate", xep.setting("frame_rate", self._rate_hz))
        (rate_hz,) = self._read_back("frame_rate")
        for data in self._port.read_for(_REPLY_S + 3 / self._rate_hz):
            self._take(data)
            if len(self._frames) >= 2:
                break
        else:
            raise LinkError(
                f"The module on {self._port.name} answers, but sends no frames. Use its USB port, not a UART."
            )
        self._frame_bytes = len(self._frames[-1])
        cells = (self._frame_bytes - 14) // 4
        if abs(cells - (last_m - first_m) / RF_CELL_M) > 16:
            self.notes.append(f"Frames of {cells} cells do not span the area that was read back. Ranges may be off.")
        return x4_recording(
            lambda start, stop: np.ones((stop - start, cells)),
            (2, cells),
            rf_hz=self._carrier_hz,
            frame_rate_hz=rate_hz if 0.5 < rate_hz / self._rate_hz < 2 else self._rate_hz,
            first_m=first_m,
            notes=[],
        ).assign_attrs(notes="")

    def _await_readiness(self) -> None:
        for _ in range(_PINGS):
            pong = self._exchange(xep.PING, xep.PONG) or self._exchange(xep.PING, xep.PONG)
            if not pong:
                raise LinkError(f"No XeThru module answers on {self._port.name}. Check the port, and plug it in again.")
            if pong not in (xep.NOT_READY, xep.SAFE_MODE):
                return
            time.sleep(0.5)
        state = "in safe mode" if pong == xep.SAFE_MODE else "not ready"
        raise LinkError(f"The module on {self._port.name} is {state}. Plug it in again, or flash its firmware anew.")

    def read(self) -> list[Arrival]:
        """Return the whole frames that have come."""
        self._take(b"" if self._frames else self._port.read())
        frames, self._frames = [each for each in self._frames if len(each) == self._frame_bytes], []
        return [
            Arrival(
                struct.unpack_from("<I", each, 6)[0],
                down_convert(np.frombuffer(each, "<f4", -1, 14)[np.newaxis], self._carrier_hz),
            )
            for each in frames
        ]

    def _take(self, data: bytes) -> list[bytes]:
        """Keep the frames among these bytes, and return the other payloads."""
        payloads = self._splitter.feed(data)
        self._frames += [
            each for each in payloads if each.startswith(xep.FRAME) and len(each) % 4 == 2 and len(each) > 14
        ]
        return [each for each in payloads if not each.startswith(xep.FRAME)]

    def _exchange(self, payload: bytes, wanted: bytes, wait_s: float = _REPLY_S) -> bytes:
        """Return the answer, an error, or nothing. A module may be sending other things at any time."""
        self._port.write(xep.packet(payload))
        payloads = (each for data in self._port.read_for(wait_s) for each in self._take(data))
        return next((each for each in payloads if each.startswith((wanted, xep.ERROR))), b"")

    def _command(self, name: str, payload: bytes, wanted: bytes = xep.ACK) -> bytes:
        if (answer := self._exchange(payload, wanted)).startswith(wanted):
            return answer
        code = int.from_bytes(answer[1:5], "little")
        said = f"refused it ({_ERRORS.get(code, f'error {code}')})" if answer else "did not answer"
        raise LinkError(
            f"For {name} ({payload.hex(' ')}), the module on {self._port.name} {said}. It needs XEP firmware 3."
        )

    def _read_back(self, name: str) -> tuple[float, ...]:
        number, layout = xep.PARAMETERS[name]
        answer = self._command(name, xep.GET + struct.pack("<I", number), xep.REPLY + struct.pack("<BI", 0x12, number))
        return struct.unpack_from(layout, answer.ljust(22, b"\0"), 14)

    def _stop_stream(self) -> None:
        with suppress(LinkError):
            self._exchange(xep.setting("frame_rate", 0), xep.ACK, 0.5)
