"""A virtual Distance2Go and Distance2GoL. docs/formats/infineon.md names the firmware source that they follow."""

import math
import struct
import time
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from rangevital.live.emulator import Emulator
from rangevital_drivers.fmcw_writer import beat_at
from rangevital_drivers.infineon import comlib
from rangevital_drivers.infineon.settings import BLOCKS

_LOWER_KHZ = 24_025_000
_BANDWIDTH_KHZ = 200_000
_UP_CHIRP_S = 1.5e-3
_CHIRP_US = 3200  # A real Distance2Go needs 153.8 ms for 48 chirps.
_SAMPLE_COUNTS = 32, 64, 128, 256
_MOST_FRAME_SAMPLES = 4096
_MOST_REQUEST_BYTES = 512
_JUNK = b"\x00\xdb\x5b\xff\x5a\x07\x80\x7f"  # Like the end of a frame, it holds what looks like a long message's start.

# Statuses of endpoint 0
_BAD_START = 2
_NO_ENDPOINT = 3
_NO_PAYLOAD = 5
_TOO_LONG = 6
_BAD_END = 7

# Statuses of the radar's endpoints
_OK = 0
_BUSY = 2
_NO_FRAME = 4
_BAD_PERIOD = 5
_BAD_FORMAT = 8
_OUT_OF_RANGE = 0x0C
_UNKNOWN = 0xFFFF


class _Board(Emulator):
    """The protocol layer, as in Protocol.c: one request at a time, and deaf after a garbled one."""

    source, radar = "distance2go", "distance2go"
    description: ClassVar[bytes]
    endpoints: ClassVar[dict[str, tuple[bytes, ...]]]  # for each firmware
    has_timeout: ClassVar[bool]  # Silence ends its deafness.

    def power_on(self) -> None:
        """Take the settings that the board is delivered with."""
        self.samples = 32
        self.chirps = 10
        self._unread = bytearray()
        self._is_deaf = False
        self._last_byte_s = -math.inf
        self._junk = _JUNK * ("junk" in self.faults)

    def receive(self, data: bytes) -> None:
        """Answer the requests in turn."""
        if self.has_timeout and time.monotonic() > self._last_byte_s + comlib.DEAF_S:
            self._is_deaf = False
        if data:
            self._last_byte_s = time.monotonic()
        self._unread += data
        while len(self._unread) >= 4 and not self._is_deaf:
            _, endpoint, size = struct.unpack_from("<BBH", self._unread)
            if fault := self._framing_fault():
                self._is_deaf = True
                self._send_status(0, fault)
                break
            if len(self._unread) < size + 6:
                break
            status = self._carry_out(endpoint, bytes(self._unread[4 : size + 4]))
            if status is None:
                break
            del self._unread[: size + 6]
            self._send_status(endpoint, status)
        if self._is_deaf:
            self._unread.clear()

    def _framing_fault(self) -> int:
        mark, endpoint, size = struct.unpack_from("<BBH", self._unread)
        if mark != 0x5A:
            return _BAD_START
        if endpoint > len(self.endpoints[self.firmware]):
            return _NO_ENDPOINT
        if not size:
            return _NO_PAYLOAD
        if size > _MOST_REQUEST_BYTES:
            return _TOO_LONG
        if not comlib.END.startswith(self._unread[size + 4 : size + 6]):
            return _BAD_END
        return _OK

    def _carry_out(self, endpoint: int, payload: bytes) -> int | None:
        names = self.endpoints[self.firmware]
        if endpoint:
            return self.answer(names[endpoint - 1], payload)
        if payload == b"\x00":
            self.reply(b"", bytes([0, len(names)]) + b"".join(name[::-1] + b"\x01\x00" for name in names))
            self.on_listing()
            return _OK
        if payload == b"\x01":
            return self.reply(b"", struct.pack("<B3H", 1, 1, 0, 0) + self.description + b"\0")
        return _UNKNOWN

    def answer(self, name: bytes, payload: bytes) -> int | None:
        """Carry out a request to the endpoint of this name. Return its status, or None while it must wait."""
        raise NotImplementedError

    def on_listing(self) -> None:
        """Do what the firmware does when a host asks for its endpoints."""

    def reply(self, name: bytes, payload: bytes, *, damaged: bool = False) -> int:
        """Send a payload from the endpoint of this name, and return the status of success."""
        endpoint = (b"", *self.endpoints[self.firmware]).index(name)
        self.send("port", self._junk + comlib.data_message(endpoint, payload), damaged=damaged)
        self._junk = b""
        return _OK

    def _send_status(self, endpoint: int, status: int) -> None:
        self.send("port", struct.pack("<BBH", 0x5B, endpoint, status))

    def acquire(self, chirps: int, samples: int, gains: list[float]) -> NDArray[np.int_]:
        """Return the ADC counts (chirp, channel, I or Q, sample) at `time_s`, with a channel for each gain."""
        sweep_hz = 1e3 * (_LOWER_KHZ + _BANDWIDTH_KHZ * np.arange(samples) / samples)
        time_s = np.array([self.time_s])
        beat = beat_at(self.simulation, self.rng, time_s, sweep_hz, np.zeros(1), chirps=chirps, full_scale=1990)[0]
        beat = beat * np.array(gains)[:, np.newaxis]
        return np.stack([beat.real, beat.imag], axis=-2).round().astype(int) + 2048

    def frame(self, code: int, counter: int, counts: NDArray[np.int_]) -> bytes:
        """Return the payload of a frame, with two counts in three bytes."""
        chirps, channels, _, samples = counts.shape
        first, second = counts.reshape(-1, 2).T
        packed = np.transpose([first & 255, first >> 8 | (second & 15) << 4, second >> 4]).astype(np.uint8)
        header = comlib.FRAME_HEADER.pack(code, counter, chirps, channels, samples, 2**channels - 1, BLOCKS, 12, 0)
        return header + packed.tobytes()


class Distance2Go(_Board):
    """It holds one frame, and sends it only when asked. It behaves as the Position2Go's firmware does."""

    wraps_at = 1 << 16
    description = b"Distance2Go, emulated"
    endpoints: ClassVar = {"fmcw": (b"RADX", b"RBAS", b"RFMC"), "doppler": (b"RDPL",)}
    firmwares = tuple(endpoints)
    has_timeout = True

    def power_on(self) -> None:
        """The firmware switches its trigger on at boot."""
        super().power_on()
        self._is_triggered = True
        self._applied = self.chirps, self.samples  # the format that the ADC works with
        self._held = b""
        self._is_held_damaged = False

    def answer(self, name: bytes, payload: bytes) -> int | None:
        """Carry out a request."""
        match name, payload[:1], len(payload):
            case b"RBAS", b"\x01", 2:
                return self._send_frame(may_wait=bool(payload[1]))
            case b"RBAS", b"\x02", 5:
                return self._set_trigger(*struct.unpack_from("<I", payload, 1))
            case b"RBAS", b"\x34", 1:
                return self.reply(name, struct.pack("<BI", 0x35, round(1e9 * _UP_CHIRP_S)))
            case b"RBAS", b"\x36", 1:
                return self.reply(name, struct.pack("<BI", 0x37, self.chirps * _CHIRP_US))
            case b"RBAS", b"\x40", 1:
                return self.reply(name, struct.pack("<BIIBB", 0x41, self.samples, self.chirps, 1, 2))
            case b"RBAS", b"\x41", 11:
                status = self._set_format(*struct.unpack_from("<IIBB", payload, 1))
                for unasked in ((name, b"\x40"), (name, b"\x34"), (name, b"\x36"), (b"RADX", b"\x00")):
                    self.answer(*unasked)
                return status
            case b"RADX", b"\x00", 1:
                return self.reply(name, struct.pack("<BIBB", 1, round(self.samples / _UP_CHIRP_S), 12, 0))
            case b"RFMC", b"\x00", 1:
                return self.reply(name, struct.pack("<BIIBB", 1, _LOWER_KHZ, _LOWER_KHZ + _BANDWIDTH_KHZ, 0, 7))
        return _UNKNOWN

    def _send_frame(self, *, may_wait: bool) -> int | None:
        if not self.period_s:  # Without the trigger, the request fires a frame.
            self.emit(0, damaged=False)
        if not self._held:
            return None if may_wait else _NO_FRAME
        self.reply(b"RBAS", self._held, damaged=self._is_held_damaged)
        self._held = b""
        return self.reply(b"RBAS", struct.pack("<BBi", 0x31, 0, 40_000))  # The chip's temperature follows unasked.

    def _set_trigger(self, period_us: int) -> int:
        self.period_s = None
        self._is_triggered = False
        self._held = b""
        if not period_us:
            return _OK
        if period_us < self.chirps * _CHIRP_US or "refuse" in self.faults:
            return _BAD_PERIOD
        self._is_triggered = True
        self.begin(period_us / 1e6)
        return _OK

    def _set_format(self, samples: int, chirps: int, mask: int, signal_part: int) -> int:
        if self._is_triggered:
            return _BUSY
        fits = samples in _SAMPLE_COUNTS and 0 < chirps * samples <= _MOST_FRAME_SAMPLES
        if not fits or (mask, signal_part) != (1, 2):
            return _BAD_FORMAT
        self.samples = samples
        self.chirps = chirps
        return _OK

    def is_ready(self) -> bool:
        """Tell whether the last frame has been fetched."""
        return not self._held

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Hold a frame. A new format reaches its header at once, but the ADC only after one more frame."""
        counts = self.acquire(*self._applied, [1.0])
        self._applied = self.chirps, self.samples
        self._held = self.frame(0, counter, np.resize(counts, (self.chirps, 1, 2, self.samples)))
        self._is_held_damaged = damaged


class Distance2GoL(_Board):
    """It pushes frames, with the one receiver at two gains."""

    description = b"Distance2GoL, emulated"
    endpoints: ClassVar = {
        "fmcw": (b"TJBA", b"TJSF", b"DEVS"),
        "doppler": (b"RDPL",),
        "no-shield": (b"TJBA", b"DEVS"),
    }
    firmwares = tuple(endpoints)
    has_timeout = False  # Its protocol layer is given no clock.

    def power_on(self) -> None:
        """Take the settings that the board is delivered with."""
        super().power_on()
        self._period_us = 100_000
        self._is_busy = False

    def on_listing(self) -> None:
        """Stop the frames that an earlier host asked for."""
        self.period_s = None

    def answer(self, name: bytes, payload: bytes) -> int | None:
        """Carry out a request."""
        match name, payload[:1], len(payload):
            case b"TJSF", b"\x50", 1:
                fields = 0x51, 10, 0.5, self._period_us / 1e6, self.samples, 100, 100, self.chirps, 0, 0
                return self.reply(name, comlib.GOL_SETTINGS.pack(*fields) + struct.pack("<fB", 0.005, 0))
            case b"TJSF", b"\x54", size if size >= comlib.GOL_SETTINGS.size:
                return self._take_settings(payload)
            case b"TJSF", b"\x57", 1:
                shield = 0x63, _LOWER_KHZ, _BANDWIDTH_KHZ // 1000, 3, 0, 1, 2, 0, 0, 0, _UP_CHIRP_S
                return self.reply(name, struct.pack("<BII7Bf", *shield))
            case b"TJSF", b"\x59", 5:
                self.period_s = None
                if any(payload[1:]):
                    self.begin(self._period_us / 1e6)
                return _OK
        return _UNKNOWN

    def _take_settings(self, payload: bytes) -> int | None:
        """A period that is too short is raised, not refused. The settings come back unasked."""
        _, _, _, period_s, samples, _, _, chirps, _, _ = comlib.GOL_SETTINGS.unpack_from(payload)
        if samples not in _SAMPLE_COUNTS or "refuse" in self.faults:
            return _OUT_OF_RANGE
        self.samples = samples
        self.chirps = min(max(chirps, 1), 16)
        shortest_us = 20_000
        if self.chirps > 1:
            shortest_us = max(50_000, 14_600 + 5800 * self.chirps)  # as at 64 samples
        self._period_us = max(int(1e6 * period_s), shortest_us)
        return self.answer(b"TJSF", b"\x50")

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send a frame. One that ends while the firmware still works on the last is never sent."""
        if self._is_busy:
            self._is_busy = False
            return
        self._is_busy = self._period_us / 1e6 < comlib.GOL_BUSY_S
        counts = self.acquire(self.chirps, self.samples, [1.0, 0.07])
        self.reply(b"TJSF", self.frame(0x6A, counter, counts), damaged=damaged)
