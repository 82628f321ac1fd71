"""Requests to an Infineon board over its serial port, and their answers."""

import struct
from collections import deque
from collections.abc import Iterator

from rangevital.errors import LinkError
from rangevital.live.serial_port import Port
from rangevital_drivers.infineon import comlib

REPLY_S = 1.5
_FRAMING_FAULTS = range(2, 8)  # With these statuses of endpoint 0, the board turns deaf.


class Connection:
    """Each request is answered by any number of messages, and then by one status."""

    def __init__(self, port: Port) -> None:
        self.port = port
        self.splitter = comlib.Splitter()
        self._unread: deque[comlib.Message] = deque()  # that came together with an answer

    def endpoints(self) -> dict[bytes, int]:
        """Return the number of each endpoint by its name."""
        self.port.drain()
        # A board that was left streaming is joined in mid-frame, where samples can look like a long message's start.
        longest_bytes = self.splitter.longest_bytes
        self.splitter.longest_bytes = comlib.LONGEST_LISTING_BYTES
        listing = self.ask(0, b"\x00", "list its endpoints", reply=b"\x00")
        self.splitter.longest_bytes = longest_bytes
        return comlib.endpoint_numbers(listing)

    def firmware(self) -> str:
        """Return the firmware's description, which old ones lack, and its version."""
        answer = self.ask(0, b"\x01", "name its firmware", reply=b"\x01", least=7)
        description = answer[7:].partition(b"\0")[0].decode("ascii", "replace")
        major, minor, build = struct.unpack_from("<3H", answer, 1)
        return f"{description or 'Infineon firmware'} {major}.{minor}.{build}"

    def send(self, endpoint: int, payload: bytes) -> None:
        """Make a request, and do not wait for its answer."""
        self.port.write(comlib.data_message(endpoint, payload))

    def messages(self, data: bytes) -> list[comlib.Message]:
        """Return the messages that came after the last answer, and those that these bytes complete."""
        messages = [*self._unread, *self.splitter.feed(data)]
        self._unread.clear()
        return messages

    def ask(self, endpoint: int, payload: bytes, what: str, reply: bytes = b"", least: int = 0) -> bytes:
        """Return the answer that starts with `reply` and has at least `least` bytes. Others may come before it."""
        self.send(endpoint, payload)
        answer = b""
        for message in self._replies():
            if message.endpoint == 0 and message.status in _FRAMING_FAULTS:
                break
            if message.endpoint != endpoint:
                continue
            if message.status:
                reason = comlib.REFUSALS.get(message.status, f"status {message.status:#06x}")
                raise LinkError(
                    f"The board on {self.port.name} refused to {what} ({reason}). Check --frame-rate and its firmware."
                )
            if message.status == 0 and len(answer) >= max(least, len(reply)):
                return answer
            if message.payload.startswith(reply):
                answer = message.payload
        raise self.no_answer(what)

    def no_answer(self, what: str) -> LinkError:
        """Return the error for a board that is silent."""
        return LinkError(
            f"No Infineon board on {self.port.name} answers when asked to {what}. Use the USB socket of the radar, "
            "not of the debugger. Stray bytes, such as ModemManager's, make a board deaf. A Distance2GoL stays deaf "
            f"until you unplug it and plug it in again; the others listen again after {comlib.DEAF_S:g} s of silence."
        )

    def _replies(self) -> Iterator[comlib.Message]:
        self._unread.clear()
        for data in self.port.read_for(REPLY_S):
            self._unread.extend(self.splitter.feed(data))
            while self._unread:
                yield self._unread.popleft()
