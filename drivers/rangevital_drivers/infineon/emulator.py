"""A virtual Distance2Go and Distance2GoL."""

import struct
from typing import ClassVar

import numpy as np

from rangevital.live.emulator import Emulator
from rangevital_drivers.fmcw_writer import beat_at
from rangevital_drivers.infineon import comlib
from rangevital_drivers.infineon.settings import BLOCKS

_LOWER_KHZ, _BANDWIDTH_KHZ = 24_025_000, 200_000
_OK, _BUSY, _NO_ENDPOINT, _BAD_PERIOD, _BAD_FORMAT, _UNKNOWN = 0, 2, 3, 5, 8, 0xFFFF
_CHIRP_US = 3200

Answer = tuple[bytes, int | None]  # a payload or nothing, and the status, or None if that must wait


class _Board(Emulator):
    source, radar, wraps_at = "distance2go", "distance2go", 1 << 16
    firmwares = "fmcw", "doppler"
    endpoints: ClassVar[tuple[bytes, ...]]

    def power_on(self) -> None:
        """Take the settings that the board is delivered with."""
        self._splitter, self.samples, self.chirps = comlib.Splitter(), 32, 10
        self._junk = b"\x00\xdb\x5b\xff" * ("junk" in self.faults)

    def receive(self, data: bytes) -> None:
        """Answer each request."""
        names = (b"", *self.endpoints) if self.firmware == "fmcw" else (b"", b"RDPL")
        for endpoint, payload, _ in self._splitter.feed(data):
            if endpoint >= len(names):
                self.reply(0, (b"", _NO_ENDPOINT))
            elif endpoint:
                self.reply(endpoint, self.answer(names[endpoint], payload))
            else:
                listing = bytes([0, len(names) - 1]) + b"".join(name[::-1] + b"\x01\x00" for name in names[1:])
                self.reply(0, (listing, _OK) if payload == b"\x00" else (b"", _UNKNOWN))

    def answer(self, name: bytes, payload: bytes) -> Answer:
        """Carry out a request to the endpoint of this name."""
        raise NotImplementedError

    def reply(self, endpoint: int, answer: Answer, *, damaged: bool = False) -> None:
        """Send an answer."""
        payload, status = answer
        data = comlib.data_message(endpoint, payload) if payload else b""
        self.send(
            "port",
            self._junk + data + (b"" if status is None else struct.pack("<BBH", 0x5B, endpoint, status)),
            damaged=damaged,
        )
        self._junk = b""

    def frame(self, code: int, counter: int, gains: list[float]) -> bytes:
        """Return the payload of the frame at `time_s`, with a channel for each gain."""
        sweep_hz = 1e3 * (_LOWER_KHZ + _BANDWIDTH_KHZ * np.arange(self.samples) / self.samples)
        beat = beat_at(
            self.simulation,
            self.rng,
            np.array([self.time_s]),
            sweep_hz,
            np.zeros(1),
            chirps=self.chirps,
            full_scale=1990,
        )[0]
        beat = beat * np.array(gains)[:, np.newaxis]
        first, second = (np.stack([beat.real, beat.imag], axis=-2).round().astype(int) + 2048).reshape(-1, 2).T
        packed = np.transpose([first & 255, first >> 8 | (second & 15) << 4, second >> 4]).astype(np.uint8)
        header = comlib.FRAME_HEADER.pack(
            code, counter, self.chirps, len(gains), self.samples, 2 ** len(gains) - 1, BLOCKS, 12, 0
        )
        return header + packed.tobytes()


class Distance2Go(_Board):
    """It holds one frame, and sends it only when asked."""

    endpoints = b"RADX", b"RBAS", b"RFMC"
    _held, _is_asked = b"", False

    def answer(self, name: bytes, payload: bytes) -> Answer:
        """Carry out a request."""
        match name, payload[:1], len(payload):
            case b"RBAS", b"\x01", 2 if self.period_s:
                held, self._held, self._is_asked = self._held, b"", not self._held
                return held, _OK if held else None
            case b"RBAS", b"\x02", 5:
                self.period_s, self._held, self._is_asked = None, b"", False
                if period_us := struct.unpack_from("<I", payload, 1)[0]:
                    if period_us < self.chirps * _CHIRP_US or "refuse" in self.faults:
                        return b"", _BAD_PERIOD
                    self.begin(period_us / 1e6)
                return b"", _OK
            case b"RBAS", b"\x36", 1:
                return struct.pack("<BI", 0x37, self.chirps * _CHIRP_US), _OK
            case b"RBAS", b"\x40", 1:
                return struct.pack("<BIIBB", 0x41, self.samples, self.chirps, 1, 2), _OK
            case b"RBAS", b"\x41", 11:
                samples, chirps, mask, part = struct.unpack_from("<IIBB", payload, 1)
                if (
                    self.period_s
                    or samples not in (32, 64, 128, 256)
                    or not 0 < chirps * samples <= 4096
                    or (mask, part) != (1, 2)
                ):
                    return b"", _BUSY if self.period_s else _BAD_FORMAT
                self.samples, self.chirps = samples, chirps
                return struct.pack("<BI", 0x35, 1_500_000), _OK  # a message that was not asked for
            case b"RBAS", b"\x34", 1:
                return struct.pack("<BI", 0x35, 1_500_000), _OK
            case b"RADX", b"\x00", 1:
                return struct.pack("<BIBB", 1, round(self.samples / 1.5e-3), 12, 0), _OK
            case b"RFMC", b"\x00", 1:
                return struct.pack("<BIIBB", 1, _LOWER_KHZ, _LOWER_KHZ + _BANDWIDTH_KHZ, 0, 7), _OK
        return b"", _UNKNOWN

    def is_ready(self) -> bool:
        """Tell whether the last frame has been fetched."""
        return not self._held

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Hold a frame, or send it if it is waited for."""
        self._held = self.frame(0, counter, [1.0])
        if self._is_asked or damaged:
            self.reply(1 + self.endpoints.index(b"RBAS"), (self._held, _OK), damaged=damaged)
            self._held, self._is_asked = b"", False


class Distance2GoL(_Board):
    """It pushes frames, with the one receiver at two gains."""

    endpoints = b"TJBA", b"TJSF"
    _period_s = 0.1

    def answer(self, name: bytes, payload: bytes) -> Answer:
        """Carry out a request."""
        match name, payload[:1], len(payload):
            case b"TJSF", b"\x50", 1:
                fields = 0x51, 10, 0.5, self._period_s, self.samples, 100, 100, self.chirps, 1, 0
                return comlib.GOL_SETTINGS.pack(*fields) + struct.pack("<fB", 0.005, 0), _OK
            case b"TJSF", b"\x54", 26 | 31:
                _, _, _, period_s, samples, _, _, chirps, _, _ = comlib.GOL_SETTINGS.unpack_from(payload)
                if not 0.0141 + 0.0058 * chirps <= period_s <= 0.2001 or "refuse" in self.faults:
                    return b"", _BAD_PERIOD
                self._period_s, self.samples, self.chirps = period_s, samples, chirps
                return b"", _OK
            case b"TJSF", b"\x57", 1:
                return struct.pack(
                    "<BII7Bf", 0x63, _LOWER_KHZ, _BANDWIDTH_KHZ // 1000, 1, 0, 1, 1, 0, 0, 0, 0.0015
                ), _OK
            case b"TJSF", b"\x59", 5:
                self.period_s = None
                if any(payload[1:]):
                    self.begin(self._period_s)
                return b"", _OK
        return b"", _UNKNOWN

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send a frame."""
        self.reply(1 + self.endpoints.index(b"TJSF"), (self.frame(0x6A, counter, [1.0, 0.07]), None), damaged=damaged)
