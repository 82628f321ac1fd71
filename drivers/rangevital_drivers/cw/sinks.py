"""The messages of GNU Radio's ZeroMQ and UDP sinks. It knows no sockets."""

import struct
from collections.abc import Sequence
from typing import Any

import numpy as np

from rangevital.errors import FormatError
from rangevital.live.sampled import Chunk
from rangevital_drivers.cw.pmt import read_value

_TAGGED = b"\xf0\x5f\x01"


class ZmqDecoder:
    """With tags, a message says where it lies, and `rx_time` shows what the receiver itself lost."""

    def __init__(self, sample_rate_hz: float | None) -> None:
        self.tags: dict[str, Any] = {"rx_rate": sample_rate_hz} if sample_rate_hz else {}
        self.is_tagged: bool | None = None
        self._next = self._shift = 0
        self._first_time: tuple[int, int, float] | None = None  # sample, seconds, fraction

    def feed(self, message: bytes) -> list[Chunk]:
        """Return the samples of one message."""
        if self.is_tagged is None:
            self.is_tagged = message.startswith(_TAGGED) and message[15:19] == bytes(4)
        first, at, cuts = self._next, 0, [(0, self._shift)]
        try:
            if self.is_tagged:
                (first, count), at = struct.unpack_from("<QQ", message, 3), 19
                for _ in range(count):
                    sample, (key, at) = struct.unpack_from("<Q", message, at)[0], read_value(message, at + 8)
                    value, at = read_value(message, at)
                    at = read_value(message, at)[1]
                    self._take_tag(sample, key, value)
                    cuts += [(sample - first, self._shift)] * (self._shift != cuts[-1][1])
            samples = np.frombuffer(message, "<c8", -1, at)[:, np.newaxis]
        except (IndexError, ValueError, TypeError, struct.error) as error:
            raise FormatError(
                f"A message of {len(message)} bytes is no stream of complex samples ({error}). Use a ZMQ PUB or PUSH "
                "Sink of the type complex, and not a message sink."
            ) from error
        self._next, ends = first + len(samples), [cut for cut, _ in cuts[1:]] + [len(samples)]
        return [
            (first + cut + shift, samples[cut:end]) for (cut, shift), end in zip(cuts, ends, strict=True) if end > cut
        ]

    def _take_tag(self, sample: int, key: Any, value: Any) -> None:
        if key in ("rx_rate", "rx_freq") and 0 < value < 1e12:
            self.tags.setdefault(key, float(value))
        if key == "rx_time":
            seconds, fraction = value
            origin, first_seconds, first_fraction = self._first_time = self._first_time or (sample, seconds, fraction)
            due = origin + (seconds - first_seconds + fraction - first_fraction) * self.tags.get("rx_rate", 0)
            self._shift = max(self._shift, round(due) - sample)


def udp_header_bytes(datagrams: Sequence[bytes]) -> int:
    """Tell the header from the first datagrams, in which nothing names it: a counter rises by small steps."""
    counters = np.array([int.from_bytes(data[:8], "little") for data in datagrams], dtype=object)
    if not (
        all(0 < counter < 1 << 40 for counter in counters) and all(0 < abs(step) < 1000 for step in np.diff(counters))
    ):
        return 0
    return 16 if all(int.from_bytes(data[8:10], "little") == len(data) for data in datagrams) else 8


class UdpDecoder:
    """With a header, a datagram says where it lies. Without one, a sample may be split between two."""

    def __init__(self, header_bytes: int) -> None:
        self._header_bytes, self._next, self._spare = header_bytes, 0, b""

    def feed(self, datagrams: Sequence[bytes]) -> list[Chunk]:
        """Return their samples in order, with those that follow each other joined."""
        if not self._header_bytes:
            data = self._spare + b"".join(datagrams)
            first, self._next, self._spare = self._next, self._next + len(data) // 8, data[len(data) // 8 * 8 :]
            return [(first, np.frombuffer(data, "<c8", len(data) // 8)[:, np.newaxis])] * (len(data) >= 8)
        runs: list[tuple[int, bytearray]] = []
        whole = (data for data in datagrams if len(data) > self._header_bytes and not len(data) % 8)
        for counter, data in sorted((int.from_bytes(data[:8], "little"), data[self._header_bytes :]) for data in whole):
            first = (counter - 1) * len(data) // 8
            if not runs or runs[-1][0] + len(runs[-1][1]) // 8 != first:
                runs.append((first, bytearray()))
            runs[-1][1].extend(data)
        return [(first, np.frombuffer(data, "<c8")[:, np.newaxis]) for first, data in runs]
