"""A log of traffic as text for a maintainer: commands and answers, and the start and size of each stream."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from rangevital.live.traffic import Event, Kind

_ARROWS = {Kind.SENT: ">", Kind.RECEIVED: "<", Kind.OPERATION: "*", Kind.TIMEOUT: "*", Kind.ERROR: "!"}
_TEXT = re.compile(rb"([\t\n\r -~]{12,}|\A[\t\n\r -~]+\Z)")  # Shorter runs are common in binary data.
_SHOWN_BYTES = 1 << 14  # of one answer, which holds the longest list of commands
_HEX_BYTES = 96  # of binary data, which holds a short answer or a frame's header
_SHOWN_POLLS = 3  # of the same command in a row


@dataclass
class _Turn:
    """What one side said on one channel, until the other spoke."""

    unix_s: float
    kind: Kind
    channel: str
    data: bytearray


def dialogue_lines(events: list[Event]) -> Iterator[str]:
    """Yield the lines, which hold only printable ASCII."""
    yield "Seconds since the start, port, and: > sent, < received, * done by the host, ! failed."
    last_command: dict[str, bytearray] = {}
    repeats: dict[str, int] = {}
    for turn in _turns(events):
        start = f"{turn.unix_s - events[0].unix_s:8.3f}  {escaped(turn.channel)}  {_ARROWS[turn.kind]}"
        if turn.kind == Kind.SENT:
            is_repeat = turn.data == last_command.get(turn.channel)
            repeats[turn.channel] = repeats[turn.channel] + 1 if is_repeat else 0
            last_command[turn.channel] = turn.data
            if repeats[turn.channel] == _SHOWN_POLLS:
                yield f"{start} (the same again; further repeats and their answers are left out)"
        if turn.kind in (Kind.SENT, Kind.RECEIVED):
            if repeats.get(turn.channel, 0) < _SHOWN_POLLS:
                yield from (f"{start} {line}".rstrip() for line in _describe(bytes(turn.data)))
        else:
            yield f"{start} {escaped(turn.data.decode(errors='replace')) or 'the wait ran out'}"


def _turns(events: list[Event]) -> list[_Turn]:
    turns = []
    latest: dict[str, _Turn] = {}
    for unix_s, kind, channel, data in events:
        if kind == Kind.END or (kind == Kind.RECEIVED and not data):
            continue
        turn = latest.get(channel)
        # A command that is typed one character at a time is still one command.
        if turn and turn.kind == kind and (kind == Kind.RECEIVED or (kind == Kind.SENT and len(data) == 1)):
            turn.data += data
        else:
            latest[channel] = _Turn(unix_s, kind, channel, bytearray(data))
            turns.append(latest[channel])
    return turns


def _describe(data: bytes) -> Iterator[str]:
    if not data.strip(b"\r\n"):
        yield "(an empty line)"
    for index, part in enumerate(_TEXT.split(data[:_SHOWN_BYTES])):
        if index % 2:
            yield from (escaped(line) for line in part.decode().splitlines() if line.strip())
        elif len(part) > _HEX_BYTES:
            yield f"[{part[:_HEX_BYTES].hex(' ')} ...]"
        elif part:
            yield f"[{part.hex(' ')}]"
    if len(data) > _HEX_BYTES and not _TEXT.fullmatch(data):
        yield f"({len(data)} bytes in all)"


def escaped(text: str) -> str:
    """Spell out all but printable ASCII, so that a device's text is safe to show in a terminal."""
    return "".join(char if char.isascii() and char.isprintable() else ascii(char)[1:-1] for char in text.expandtabs())
