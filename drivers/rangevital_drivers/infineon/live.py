"""The source `distance2go`: a Distance2Go or Position2Go, which is asked for each frame, or a Distance2GoL."""

import struct
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, suppress

import numpy as np
import xarray as xr

from rangevital.dsp.arrays import Samples
from rangevital.errors import LinkError
from rangevital.io.frames import clipping_notes
from rangevital.live.link import Arrival, Link
from rangevital.live.serial_port import Port, find_ports
from rangevital_drivers.fmcw import Chirps, Sweep
from rangevital_drivers.infineon import comlib
from rangevital_drivers.infineon.settings import span_notes

_FRAME_RATE_HZ, _SAMPLES = 50.0, 64  # with one chirp a frame, for the even rate is that of the frames
_REPLY_S, _FIRST_FRAMES = 1.5, 10
_GET_FRAME, _ALL_FRAMES = b"\x01\x01", 2**31 - 1


class Distance2GoLink(Link):
    """Endpoints are looked up by their names."""

    takes = "port", "frame_rate_hz"
    wraps_at = 1 << 16
    _chirps: Chirps | None = None  # It is kept over reconnections, so that I and Q never change places.

    def start(self) -> xr.Dataset:
        """Set the frames up, start them and wait for the first."""
        self._port = self.opened.enter_context(
            closing(Port(self.options.port or find_ports("distance2go", 1)[0], 115_200))
        )
        self._splitter, self._asked_s = comlib.Splitter(), 0.0
        self._unread: deque[comlib.Message] = deque()  # that came together with an answer
        self._port.drain()
        listing = self._ask(0, b"\x00", "list its endpoints", reply=b"\x00")
        names = {listing[at : at + 4][::-1]: number for number, at in enumerate(range(2, len(listing) - 5, 6), 1)}
        self._is_pushed, period_s = b"TJSF" in names, 1 / (self.options.frame_rate_hz or _FRAME_RATE_HZ)
        if not self._is_pushed and not {b"RBAS", b"RFMC"} <= names.keys():
            raise LinkError(f"The firmware on {self._port.name} has no FMCW radar. Flash Infineon's FMCW firmware.")
        self._endpoint = names[b"TJSF" if self._is_pushed else b"RBAS"]
        self._halt = b"\x59" + bytes(4) if self._is_pushed else b"\x02" + bytes(4)
        self._ask(self._endpoint, self._halt, "stop")
        self.opened.callback(self._stop_frames)
        sweep, used_s = self._start_pushed(period_s) if self._is_pushed else self._start_polled(period_s, names)
        if used_s > 1.001 * period_s:
            self.notes.append(f"The board gives only {1 / used_s:.3g} frames a second.")
        self._period_s, self._waiting = used_s, list[tuple[int, Samples]]()
        until_s = time.monotonic() + _REPLY_S + 2 * _FIRST_FRAMES * used_s
        while len(self._waiting) < _FIRST_FRAMES:
            self._waiting += self._frames()
            if time.monotonic() > until_s:
                raise LinkError(f"The board on {self._port.name} answers, but sends no frames. Plug it in again.")
        seen = np.array([beat for _, beat in self._waiting if beat.shape == self._waiting[-1][1].shape])
        self._splitter.longest_bytes = 64 + 4 * seen[0].size
        self._chirps = self._chirps or Chirps.like(seen, sweep, None, self.notes)
        device = f"Infineon Distance2Go{'L' * self._is_pushed}"
        notes = clipping_notes(seen, 49, 4046)
        return self._chirps.recording(
            lambda start, stop: seen[start:stop], len(seen), frame_rate_hz=1 / used_s, device=device, notes=notes
        )

    def _start_polled(self, period_s: float, names: dict[bytes, int]) -> tuple[Sweep, float]:
        sweep_endpoint = names[b"RFMC"]
        mask = self._ask(self._endpoint, b"\x40", "give its frame format", reply=b"\x41", least=11)[9]
        try:
            self._ask(self._endpoint, struct.pack("<BIIBB", 0x41, _SAMPLES, 1, mask, 2), "take one chirp a frame")
        except LinkError as error:
            self.notes.append(f"It keeps its own frame format. {error}")
        with suppress(LinkError, KeyError):  # The answers only serve a note.
            samples, chirp_ns, sample_rate_hz = (
                struct.unpack_from("<I", self._ask(endpoint, request, "give its timing", reply, least=5), 1)[0]
                for endpoint, request, reply in (
                    (self._endpoint, b"\x40", b"\x41"),
                    (self._endpoint, b"\x34", b"\x35"),
                    (names[b"RADX"], b"\x00", b"\x01"),
                )
            )
            self.notes += span_notes(samples, sample_rate_hz, chirp_ns / 1e9)
        shortest = self._ask(self._endpoint, b"\x36", "give its shortest period", reply=b"\x37", least=5)
        band = self._ask(sweep_endpoint, b"\x00", "give its sweep", reply=b"\x01", least=11)
        lower_khz, upper_khz, direction = struct.unpack_from("<IIB", band, 1)
        if direction:
            self._ask(sweep_endpoint, band[:9] + b"\x00" + band[10:11], "chirp upward")
        period_us = max(round(1e6 * period_s), struct.unpack_from("<I", shortest, 1)[0])
        self._ask(self._endpoint, struct.pack("<BI", 2, period_us), f"trigger every {period_us} us")
        return Sweep(1e3 * lower_khz, 1e3 * (upper_khz - lower_khz)), period_us / 1e6

    def _start_pushed(self, period_s: float) -> tuple[Sweep, float]:
        start_khz, bandwidth_mhz = struct.unpack_from(
            "<II", self._ask(self._endpoint, b"\x57", "describe itself", b"\x63", 9), 1
        )
        layout = comlib.GOL_SETTINGS
        block = self._ask(self._endpoint, b"\x50", "give its settings", b"\x51", layout.size)
        fields = list(layout.unpack_from(block))
        fields[0], fields[3], fields[4], fields[7] = 0x54, min(max(period_s, 0.02), 0.2), _SAMPLES, 1
        self._ask(self._endpoint, layout.pack(*fields) + block[layout.size :], "take its settings")
        used_s = layout.unpack_from(self._ask(self._endpoint, b"\x50", "give its settings", b"\x51", layout.size))[3]
        self._ask(self._endpoint, struct.pack("<BI", 0x59, _ALL_FRAMES), "send frames")
        return Sweep(1e3 * start_khz, 1e6 * bandwidth_mhz), float(f"{used_s:.6g}")

    def read(self) -> list[Arrival]:
        """Return the whole frames that have come."""
        assert self._chirps is not None
        frames, self._waiting = self._waiting or self._frames(), []
        return [
            Arrival(number % self.wraps_at, self._chirps.iq(beat[np.newaxis])[0])
            for number, beat in frames
            if beat.shape == self._chirps.shape
        ]

    def _frames(self) -> list[tuple[int, Samples]]:
        """The board holds one frame, so the next is asked for as soon as an answer ends, or seems lost."""
        messages = [*self._unread, *self._splitter.feed(self._port.read())]
        self._unread.clear()
        is_overdue = time.monotonic() > self._asked_s + 0.1 + 2 * self._period_s
        if not self._is_pushed and (is_overdue or any(message.status is not None for message in messages)):
            self._port.write(comlib.data_message(self._endpoint, _GET_FRAME))
            self._asked_s = time.monotonic()
        code = b"\x6a" if self._is_pushed else b"\x00"
        payloads = (each.payload for each in messages if each.endpoint == self._endpoint and each.payload[:1] == code)
        return [frame for payload in payloads if (frame := comlib.parse_frame(payload))]

    def _ask(self, endpoint: int, payload: bytes, what: str, reply: bytes = b"", least: int = 0) -> bytes:
        """Return the answer that starts with `reply`. Others may come before it."""
        self._port.write(comlib.data_message(endpoint, payload))
        answer = b""
        for message in self._replies():
            if message.status:
                reason = comlib.REFUSALS.get(message.status, f"status {message.status:#06x}")
                raise LinkError(
                    f"The board on {self._port.name} refused to {what} ({reason}). Check --frame-rate and its firmware."
                )
            if message.endpoint == endpoint and message.status == 0 and len(answer) >= max(least, len(reply)):
                return answer
            answer = message.payload if message.endpoint == endpoint and message.payload.startswith(reply) else answer
        raise LinkError(
            f"No Infineon board on {self._port.name} answers when asked to {what}. Use the USB socket of the radar, "
            "not of the debugger. After a garbled request it is deaf for 10 s."
        )

    def _replies(self) -> Iterator[comlib.Message]:
        self._unread.clear()
        for data in self._port.read_for(_REPLY_S):
            self._unread.extend(self._splitter.feed(data))
            while self._unread:
                yield self._unread.popleft()

    def _stop_frames(self) -> None:
        with suppress(LinkError):
            self._port.write(comlib.data_message(self._endpoint, self._halt))
            self._port.drain()
