"""The point that all traffic with a device passes, so that it can be logged or played back with no change to a driver.

A transport takes the tap that is `current` when it is opened, and hands it each action on the device as a function.
"""

import socket
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from typing import Any

_CONTROL_CHANNEL = "UDP control"


class Tap:
    """The tap of an ordinary run, which only does what it is handed. A `channel` is the name of a port."""

    def operate(self, channel: str, what: str, action: Callable[[], object]) -> None:
        """Do something that carries no bytes, such as opening a port."""
        action()

    def send(self, channel: str, data: bytes, write: Callable[[], object]) -> None:
        """Send `data` by calling `write`."""
        write()

    def receive(self, channel: str, read: Callable[[], bytes]) -> bytes:
        """Return what `read` gives."""
        return read()

    def wait(self, channel: str, seconds: float) -> Iterator[None]:
        """Yield again and again for this long."""
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            yield


UNTAPPED = Tap()
_CURRENT = ContextVar("tap", default=UNTAPPED)


def current() -> Tap:
    """Return the tap of this thread."""
    return _CURRENT.get()


@contextmanager
def tapped(tap: Tap) -> Iterator[None]:
    """Pass the transports that this thread opens inside the block through `tap`."""
    token = _CURRENT.set(tap)
    try:
        yield
    finally:
        _CURRENT.reset(token)


class TappedStack(ExitStack):
    """What a link has opened. A bare UDP socket, such as a capture card's for commands, is tapped as it enters."""

    def enter_context(self, cm: Any) -> Any:
        """Enter a context, and return its value."""
        opened = super().enter_context(cm)
        if isinstance(opened, socket.socket) and opened.type == socket.SOCK_DGRAM and current() is not UNTAPPED:
            return _TappedSocket(opened, current())
        return opened


class _TappedSocket:
    def __init__(self, bare: socket.socket, tap: Tap) -> None:
        self._socket = bare
        self._tap = tap

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    def bind(self, address: tuple[str, int]) -> None:
        self._tap.operate(_CONTROL_CHANNEL, f"listen on {address[0]}:{address[1]}", lambda: self._socket.bind(address))

    def sendto(self, data: bytes, address: tuple[str, int]) -> None:
        self._tap.send(_CONTROL_CHANNEL, data, lambda: self._socket.sendto(data, address))

    def recv(self, most_bytes: int) -> bytes:
        def read() -> bytes:
            with suppress(OSError):
                return self._socket.recv(most_bytes)
            return b""

        if data := self._tap.receive(_CONTROL_CHANNEL, read):
            return data
        raise TimeoutError
