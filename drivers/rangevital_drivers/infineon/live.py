"""The source `distance2go`: a Distance2Go or Position2Go, which is asked for each frame, or a Distance2GoL."""

import math
import struct
import time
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
from rangevital_drivers.infineon.connection import REPLY_S, Connection
from rangevital_drivers.infineon.settings import span_notes

_FRAME_RATE_HZ = 50.0
_GOL_FRAME_RATE_HZ = 40.0  # This leaves a Distance2GoL time for its own detector, which cannot be switched off.
_GOL_LONGEST_PERIOD_S = 0.2
_SAMPLES = 64  # with one chirp a frame, for the even rate is that of the frames
_FIRST_FRAMES = 10  # They show whether I and Q are exchanged.
_LEAST_COUNT = 49  # Counts within about 1 % of the 12-bit ADC's limits are clipped.
_MOST_COUNT = 4046
_GET_FRAME = b"\x01\x01"
_ALL_FRAMES = 2**31 - 1
_TRIES_BEFORE_SILENCE = 2  # One unanswered request may only mean that the board is booting.
_SILENCE_MARGIN_S = 0.5


class Distance2GoLink(Link):
    """Endpoints are looked up by their names."""

    takes = "port", "frame_rate_hz"
    wraps_at = 1 << 16

    # These are kept over reconnections.
    _chirps: Chirps | None = None  # so that I and Q never change places
    _unanswered = 0
    _silent_until_s = -math.inf

    def start(self) -> xr.Dataset:
        """Set the frames up, start them and wait for the first."""
        port = self.opened.enter_context(closing(Port(self.options.port or find_ports("distance2go", 1)[0], 115_200)))
        self._board = Connection(port)
        names = self._radar_endpoints()
        with suppress(LinkError):
            self.firmware = self._board.firmware()
        self._is_pushed = b"TJSF" in names
        self._endpoint = names[b"TJSF" if self._is_pushed else b"RBAS"]
        self._halt = b"\x59" + bytes(4) if self._is_pushed else b"\x02" + bytes(4)
        self._ask(self._halt, "stop")
        self.opened.callback(self._stop_frames)

        default_hz = _GOL_FRAME_RATE_HZ if self._is_pushed else _FRAME_RATE_HZ
        asked_s = 1 / (self.options.frame_rate_hz or default_hz)
        sweep, self._period_s = self._start_pushed(asked_s) if self._is_pushed else self._start_polled(asked_s, names)
        if not math.isclose(self._period_s, asked_s, rel_tol=0.001):
            self.notes.append(f"The board gives {1 / self._period_s:.3g} frames a second, not {1 / asked_s:.3g}.")

        seen = self._first_frames()
        self.profile = f"{seen.shape[1]} x {seen.shape[-1]} samples a frame"
        self._board.splitter.longest_bytes = 64 + 4 * seen[0].size
        self._chirps = self._chirps or Chirps.like(seen, sweep, None, self.notes)
        return self._chirps.recording(
            lambda start, stop: seen[start:stop],
            len(seen),
            frame_rate_hz=1 / self._period_s,
            device="Infineon Distance2GoL" if self._is_pushed else "Infineon Distance2Go",
            notes=clipping_notes(seen, _LEAST_COUNT, _MOST_COUNT),
        )

    def _radar_endpoints(self) -> dict[bytes, int]:
        """Every byte restarts a deaf board's time-out, so attempts to reconnect must leave it a long silence."""
        if time.monotonic() < self._silent_until_s:
            raise self._board.no_answer("list its endpoints")
        try:
            names = self._board.endpoints()
        except LinkError:
            self._unanswered += 1
            if self._unanswered >= _TRIES_BEFORE_SILENCE:
                self._silent_until_s = time.monotonic() + comlib.DEAF_S + _SILENCE_MARGIN_S
            raise
        self._unanswered = 0
        if names.keys() == {b"TJBA", b"DEVS"}:  # The firmware lists only these if its radar did not open.
            raise LinkError(
                f"The base board on {self._board.port.name} finds no radar shield that its firmware supports. Unplug "
                "it, seat the Distance2GoL shield, and plug it in again."
            )
        if b"TJSF" not in names and not {b"RBAS", b"RFMC"} <= names.keys():
            raise LinkError(
                f"The firmware on {self._board.port.name} has no FMCW radar. Flash Infineon's FMCW firmware."
            )
        return names

    def _start_polled(self, period_s: float, names: dict[bytes, int]) -> tuple[Sweep, float]:
        mask = self._ask(b"\x40", "give its frame format", reply=b"\x41", least=11)[9]
        try:
            self._ask(struct.pack("<BIIBB", 0x41, _SAMPLES, 1, mask, 2), "take one chirp a frame")
        except LinkError as error:
            self.notes.append(f"It keeps its own frame format. {error}")
        band = self._board.ask(names[b"RFMC"], b"\x00", "give its sweep", reply=b"\x01", least=11)
        lower_khz, upper_khz, direction = struct.unpack_from("<IIB", band, 1)
        if direction:
            self._board.ask(names[b"RFMC"], band[:9] + b"\x00" + band[10:11], "chirp upward")
        # New settings reach the hardware only after the next frame, which has old samples under a new header.
        with suppress(LinkError):
            self._ask(_GET_FRAME, "take a frame")
        with suppress(LinkError, KeyError):  # The answers only serve a note.
            samples = self._number(self._endpoint, b"\x40", "give its frame format", reply=b"\x41")
            chirp_ns = self._number(self._endpoint, b"\x34", "give its chirp time", reply=b"\x35")
            sample_rate_hz = self._number(names[b"RADX"], b"\x00", "give its sample rate", reply=b"\x01")
            self.notes += span_notes(samples, sample_rate_hz, chirp_ns / 1e9)
        shortest_us = self._number(self._endpoint, b"\x36", "give its shortest period", reply=b"\x37")
        period_us = max(round(1e6 * period_s), shortest_us)
        self._ask(struct.pack("<BI", 2, period_us), f"trigger every {period_us} us")
        return Sweep(1e3 * lower_khz, 1e3 * (upper_khz - lower_khz)), period_us / 1e6

    def _start_pushed(self, period_s: float) -> tuple[Sweep, float]:
        shield = self._ask(b"\x57", "describe itself", reply=b"\x63", least=9)
        start_khz, bandwidth_mhz = struct.unpack_from("<II", shield, 1)
        layout = comlib.GOL_SETTINGS
        block = self._ask(b"\x50", "give its settings", reply=b"\x51", least=layout.size)
        _, farthest_m, nearest_m, _, _, hold, activation, _, continuous, low_gain = layout.unpack_from(block)
        period_s = min(period_s, _GOL_LONGEST_PERIOD_S)
        changed = layout.pack(
            0x54, farthest_m, nearest_m, period_s, _SAMPLES, hold, activation, 1, continuous, low_gain
        )
        self._ask(changed + block[layout.size :], "take its settings")
        block = self._ask(b"\x50", "give its settings", reply=b"\x51", least=layout.size)
        used_s = round(layout.unpack_from(block)[3], 6)  # It counts microseconds, and raises too short a period.
        if used_s < comlib.GOL_BUSY_S:
            self.notes.append(
                f"At {1 / used_s:.3g} frames a second, the board's own detector may cost every second frame. "
                f"If frames are lost, give --frame-rate {_GOL_FRAME_RATE_HZ:g}."
            )
        self._ask(struct.pack("<BI", 0x59, _ALL_FRAMES), "send frames")
        return Sweep(1e3 * start_khz, 1e6 * bandwidth_mhz), used_s

    def _first_frames(self) -> Samples:
        """Return the first frames as (frame, chirp, channel, sample), and keep them for `read`."""
        self._asked_s = -math.inf
        self._last_beat: Samples = np.empty(0, np.complex64)
        self._waiting = self._frames(b"")
        for data in self._board.port.read_for(REPLY_S + 2 * _FIRST_FRAMES * self._period_s):
            self._waiting += self._frames(data)
            if len(self._waiting) >= _FIRST_FRAMES:
                shape = self._waiting[-1][1].shape
                return np.array([beat for _, beat in self._waiting if beat.shape == shape])
        raise LinkError(f"The board on {self._board.port.name} answers, but sends no frames. Plug it in again.")

    def read(self) -> list[Arrival]:
        """Return the whole frames that have come."""
        chirps = self._chirps
        assert chirps is not None
        frames = self._waiting or self._frames(self._board.port.read())
        self._waiting = []
        return [self._arrival(number, beat, chirps) for number, beat in frames if beat.shape == chirps.shape]

    def _arrival(self, number: int, beat: Samples, chirps: Chirps) -> Arrival:
        counter = number % self.wraps_at
        is_frozen = np.array_equal(beat, self._last_beat)
        self._last_beat = beat
        if is_frozen:
            return Arrival(counter, None, is_frozen=True)
        counts = np.stack([beat.real, beat.imag]) if np.iscomplexobj(beat) else beat
        is_clipped = (counts <= _LEAST_COUNT) | (counts >= _MOST_COUNT)
        return Arrival(counter, chirps.iq(beat[np.newaxis])[0], clipped_share=float(is_clipped.mean()))

    def _frames(self, data: bytes) -> list[tuple[int, Samples]]:
        """The board holds one frame, so the next is asked for as soon as an answer ends, or seems lost."""
        messages = self._board.messages(data)
        is_overdue = time.monotonic() > self._asked_s + 0.1 + 2 * self._period_s
        if not self._is_pushed and (is_overdue or any(message.status is not None for message in messages)):
            self._board.send(self._endpoint, _GET_FRAME)
            self._asked_s = time.monotonic()
        code = b"\x6a" if self._is_pushed else b"\x00"
        payloads = (each.payload for each in messages if each.endpoint == self._endpoint and each.payload[:1] == code)
        return [frame for payload in payloads if (frame := comlib.parse_frame(payload))]

    def _ask(self, payload: bytes, what: str, reply: bytes = b"", least: int = 0) -> bytes:
        return self._board.ask(self._endpoint, payload, what, reply, least)

    def _number(self, endpoint: int, payload: bytes, what: str, reply: bytes) -> int:
        """Return the u32 with which the answer begins."""
        return int.from_bytes(self._board.ask(endpoint, payload, what, reply, least=5)[1:5], "little")

    def _stop_frames(self) -> None:
        with suppress(LinkError):
            self._board.send(self._endpoint, self._halt)
            self._board.port.drain()
