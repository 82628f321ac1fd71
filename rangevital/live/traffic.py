"""A log of what went to and from a device, and the tap that plays it back to a driver in the device's place."""

import itertools
import struct
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from enum import Enum
from typing import NamedTuple, TypeVar

from rangevital.errors import FormatError, LinkError
from rangevital.live.clock import now_s
from rangevital.live.tap import Tap

MOST_BYTES = 1 << 28  # of a log, which is held in memory
_EVENT = struct.Struct("<dcBI")  # Unix time, kind, bytes of the channel's name, bytes of the data
_QUOTED_BYTES = 40  # enough to know a command by
Result = TypeVar("Result")


class Kind(Enum):
    """What happened, by its letter in a file."""

    OPERATION = b"O"  # such as opening the port; the data say which
    SENT = b"S"
    RECEIVED = b"R"  # one read, which may be empty
    TIMEOUT = b"T"  # A wait ran out.
    ERROR = b"E"  # The data are its message.
    END = b"Z"  # Only the stop of the device follows.


class Event(NamedTuple):
    """One action on one port."""

    unix_s: float
    kind: Kind
    channel: str
    data: bytes = b""


def pack_events(events: Iterable[Event]) -> Iterator[bytes]:
    """Yield each event as bytes."""
    for unix_s, kind, channel, data in events:
        name = channel.encode(errors="replace")[:255]
        yield _EVENT.pack(unix_s, kind.value, len(name), len(data)) + name + data


def unpack_events(packed: bytes) -> Iterator[Event]:
    """Undo `pack_events`."""
    at = 0
    while at < len(packed):
        try:
            unix_s, letter, name_bytes, data_bytes = _EVENT.unpack_from(packed, at)
            kind = Kind(letter)
        except (struct.error, ValueError) as error:
            raise FormatError(f"Its traffic is damaged at byte {at}. Copy the file again.") from error
        data_at = at + _EVENT.size + name_bytes
        channel = packed[at + _EVENT.size : data_at].decode(errors="replace")
        at = data_at + data_bytes
        yield Event(unix_s, kind, channel, packed[data_at:at])


class Log(Tap):
    """Keeps every action. Once it is full, it takes no more."""

    def __init__(self) -> None:
        self.events: list[Event] = []
        self._bytes = 0

    @property
    def is_full(self) -> bool:
        """Whether later traffic is missing."""
        return self._bytes > MOST_BYTES

    def operate(self, channel: str, what: str, action: Callable[[], object]) -> None:
        """Log it and do it."""
        self._add(Kind.OPERATION, channel, what.encode())
        self._attempt(channel, action)

    def send(self, channel: str, data: bytes, write: Callable[[], object]) -> None:
        """Log it and send it."""
        self._add(Kind.SENT, channel, bytes(data))
        self._attempt(channel, write)

    def receive(self, channel: str, read: Callable[[], bytes]) -> bytes:
        """Read, and log what came."""
        data = self._attempt(channel, read)
        self._add(Kind.RECEIVED, channel, data)
        return data

    def wait(self, channel: str, seconds: float) -> Iterator[None]:
        """Wait, and log it if the time runs out."""
        yield from super().wait(channel, seconds)
        self._add(Kind.TIMEOUT, channel)

    def end(self) -> None:
        """Log that the device is about to be stopped."""
        self._add(Kind.END, "")

    def _attempt(self, channel: str, action: Callable[[], Result]) -> Result:
        try:
            return action()
        except (LinkError, OSError) as error:
            self._add(Kind.ERROR, channel, str(error).encode(errors="replace"))
            raise

    def _add(self, kind: Kind, channel: str, data: bytes = b"") -> None:
        if not self.is_full:
            self.events.append(Event(now_s(), kind, channel, data))
            self._bytes += _EVENT.size + len(data)


class Playback(Tap):
    """Answers each read as the device did, at once and in the same pieces. It calls nothing that it is handed.

    The logged answers only fit the logged commands, so it notes in `mismatch` when a driver sends others.
    """

    def __init__(self, events: list[Event]) -> None:
        self.mismatch = ""
        self._now_s = events[0].unix_s
        self._has_ended = False
        self._answers: dict[str, deque[Event]] = defaultdict(deque)
        self._commands: dict[str, bytearray] = defaultdict(bytearray)  # however they were cut into writes
        self._last_sent: dict[str, bytes] = {}
        for event in itertools.takewhile(lambda event: event.kind != Kind.END, events):
            if event.kind != Kind.SENT:
                self._answers[event.channel].append(event)
            elif not self._is_repeat(event.channel, event.data):
                self._commands[event.channel] += event.data
        self._last_sent.clear()

    def now_s(self) -> float:
        """Return when the last answer had come."""
        return self._now_s

    def operate(self, channel: str, what: str, action: Callable[[], object]) -> None:
        """Fail if it failed then."""
        if self._next_kind(channel) == Kind.OPERATION:
            self._take(channel)
            if self._next_kind(channel) == Kind.ERROR and not self._has_ended:
                self._take(channel)

    def send(self, channel: str, data: bytes, write: Callable[[], object]) -> None:
        """Compare a command with the logged one."""
        if self._has_ended or self.mismatch or self._is_repeat(channel, data):
            return
        commands = self._commands[channel]
        if not commands.startswith(data):
            self.mismatch = f"it sends {data[:_QUOTED_BYTES]!r} where the log has {bytes(commands[:_QUOTED_BYTES])!r}"
            raise EOFError
        del commands[: len(data)]

    def receive(self, channel: str, read: Callable[[], bytes]) -> bytes:
        """Return the next answer. EOFError says that there is none."""
        while self._answers[channel] and not self._has_ended:
            if (event := self._take(channel)).kind == Kind.RECEIVED:
                return event.data
        if self._has_ended:
            raise LinkError("The log has ended.")  # A driver that stops expects its device to have gone.
        raise EOFError

    def wait(self, channel: str, seconds: float) -> Iterator[None]:
        """Yield for as many reads as there were."""
        while self._next_kind(channel) != Kind.TIMEOUT:
            if self._has_ended:
                return
            yield
        self._take(channel)

    def end(self) -> None:
        """Answer no more, as the driver is about to stop the device."""
        self._has_ended = True

    def _is_repeat(self, channel: str, data: bytes) -> bool:
        """How often a poll is repeated depends on the clock. A single byte is a typed character, and no poll."""
        is_repeat = len(data) > 1 and data == self._last_sent.get(channel)
        self._last_sent[channel] = data
        return is_repeat

    def _next_kind(self, channel: str) -> Kind | None:
        answers = self._answers[channel]
        return answers[0].kind if answers else None

    def _take(self, channel: str) -> Event:
        event = self._answers[channel].popleft()
        self._now_s = max(self._now_s, event.unix_s)
        if event.kind == Kind.ERROR:
            raise LinkError(event.data.decode(errors="replace"))
        return event
