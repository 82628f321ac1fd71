"""The source `x4m03`: RF frames from an X4M03, X4M200 or X4M300, whose layout and sign are known from real bytes."""

import struct
import time
from contextlib import closing, suppress

import numpy as np
import xarray as xr

from rangevital.errors import LinkError
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.live.serial_port import Port, find_ports
from rangevital_drivers.xethru import xep
from rangevital_drivers.xethru.frames import BANDS_HZ, RF_CELL_M, down_convert, x4_recording
from rangevital_drivers.xethru.profile import load_profile

_OFFSET_M = 0.18  # Novelda's zero of the range axis for these modules
_REPLY_S = 1.5
_OPTIONAL_REPLY_S = 0.5  # for a command that a firmware may not know
_PINGS = 10
_CLIPPED_MARGIN = xep.DAC_STEP / 2  # Noise keeps the mean of many pulses a little short of full scale.

# The protocol and the X4 driver (x4driver.h) share the low numbers.
_ERRORS = {
    1: "not recognised, or the X4 chip does not answer",
    2: "bad checksum, or not supported",
    3: "busy",
    16: "the area is too long",
    17: "the area is out of reach",
    20: "no such band",
    0x21: "failed",
}
_CHIP_FAULTS = {
    4: "its registers do not answer",
    5: "its oscillator does not lock",
    6: "its supply does not come up",
    7: "its program does not load",
    27: "its common PLL does not lock",
    28: "its transmitter's PLL does not lock",
    29: "its receiver's PLL does not lock",
}


class X4Link(Link):
    """A module in manual mode."""

    takes = "port", "config", "frame_rate_hz", "carrier_hz"

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._profile = load_profile(options, self.notes)
        self.profile = self._profile.name
        self.delay_s = self._profile.sweep_s / 2

    def start(self) -> xr.Dataset:
        """Set the module up, read back what it made of that, and wait for its first frames."""
        self._port = self.opened.enter_context(closing(Port(self.options.port or find_ports("x4m03", 1)[0], 115_200)))
        self._splitter = xep.Splitter()
        self._frames: list[bytes] = []
        self._last_samples = b""
        self._port.drain()
        self._await_readiness()
        for payload in (xep.setting("frame_rate", 0), xep.STOP_PROFILE, xep.MANUAL_MODE):  # XEP has no modes.
            self._exchange(payload, xep.ACK, _OPTIONAL_REPLY_S)
        self.firmware = f"{self._identity(xep.FIRMWARE_NAME)} {self._identity(xep.FIRMWARE_VERSION)}".strip()
        self._port.drain()  # An acknowledgement names no command, so a late one would pass for the next.
        first_m, last_m = self._configure()
        rate_hz = self._start_stream()
        self._frame_bytes = len(self._frames[-1])
        cells = (self._frame_bytes - 14) // 4
        if abs(cells - (last_m - first_m) / RF_CELL_M) > 16:
            self.notes.append(f"Frames of {cells} cells do not span the area that was read back. Ranges may be off.")
        return x4_recording(
            lambda start, stop: np.ones((stop - start, cells)),
            (2, cells),
            rf_hz=self._profile.carrier_hz,
            frame_rate_hz=rate_hz,
            first_m=first_m,
            notes=[],
        ).assign_attrs(notes="")

    def _configure(self) -> tuple[float, float]:
        """Return the area that the module took. Initialising resets the chip, so no run needs a reset by hand."""
        profile = self._profile
        self._command("initialise", xep.INITIALISE)
        values = {
            "down_conversion": 0,
            "dac_min": profile.dac_min,
            "dac_max": profile.dac_max,
            "iterations": profile.iterations,
            "pulses_per_step": profile.pulses_per_step,
            "band": 3 + BANDS_HZ.index(profile.carrier_hz),
            "area_offset": _OFFSET_M,
        }
        for name, value in values.items():
            self._command(name, xep.setting(name, value))
        self._command("area", xep.setting("area", profile.start_m, profile.end_m))
        first_m, last_m = self._read_back("area")
        if last_m < profile.end_m - RF_CELL_M:  # The firmware cuts it off without an error.
            self.notes.append(f"The module's area ends at {last_m:.2f} m, not {profile.end_m:g} m.")
        return first_m, last_m

    def _start_stream(self) -> float:
        """Return the true frame rate, once two frames have come."""
        asked_hz = self._profile.frame_rate_hz
        self._frames.clear()
        self.opened.callback(self._stop_stream)
        self._command("frame_rate", xep.setting("frame_rate", asked_hz))
        (rate_hz,) = self._read_back("frame_rate")
        for data in self._port.read_for(_REPLY_S + 3 / asked_hz):
            self._take(data)
            if len(self._frames) >= 2:
                return rate_hz if 0.5 < rate_hz / asked_hz < 2 else asked_hz
        raise LinkError(f"The module on {self._port.name} answers, but sends no frames. Use its USB port, not a UART.")

    def _identity(self, item: bytes) -> str:
        answer = self._exchange(xep.IDENTIFY + item, xep.TEXT_REPLY + item, _OPTIONAL_REPLY_S)
        return xep.reply_text(answer) if answer.startswith(xep.TEXT_REPLY) else ""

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
        return [self._arrival(each) for each in frames]

    def _arrival(self, payload: bytes) -> Arrival:
        (counter,) = struct.unpack_from("<I", payload, 6)
        is_frozen = payload[14:] == self._last_samples
        self._last_samples = payload[14:]
        samples = np.frombuffer(payload, "<f4", -1, 14)
        is_flat = samples.min() == samples.max()  # A failed receiver gives zeros, until task_radar.c stops it.
        if is_frozen or is_flat:
            return Arrival(counter, None, is_frozen=is_frozen)
        limit = xep.full_scale(self._profile.dac_min, self._profile.dac_max) - _CLIPPED_MARGIN
        return Arrival(
            counter,
            down_convert(samples[np.newaxis], self._profile.carrier_hz),
            clipped_share=float(np.mean(np.abs(samples) >= limit)),
        )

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
        if code in _CHIP_FAULTS:
            raise LinkError(
                f"The X4 chip on {self._port.name} failed at {name}: {_CHIP_FAULTS[code]}. Unplug the module, check "
                "that its boards are seated, and plug it into a port with enough power."
            )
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
            self._exchange(xep.setting("frame_rate", 0), xep.ACK, _OPTIONAL_REPLY_S)
