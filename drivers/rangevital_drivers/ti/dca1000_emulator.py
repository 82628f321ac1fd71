"""A virtual DCA1000 on loopback, behind a virtual IWR6843."""

import socket
import struct
from contextlib import suppress
from typing import Any

import numpy as np

from rangevital_drivers.ti import card
from rangevital_drivers.ti.emulator import Board

_CARD, _HOST = "127.0.0.2", "127.0.0.1"
_PAYLOADS = {card.RESET: 0, card.CONFIGURE: 6, card.RECORD: 0, card.STOP: 0, card.PING: 0, card.PACKETS: 6, 0x0E: 0}


class BoardWithCard(Board):
    """Like the real card, it sends from another port than it listens on, and holds back a partly filled packet."""

    source, firmwares = "ti-dca1000", ("demo",)
    known_faults = "junk", "refuse", "silent", "mute", "silent-card", "drop", "reorder", "stall", "unplug", "overflow"

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self._inlet, self._outlet = (self.opened.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        for own in (self._inlet, self._outlet):
            own.bind((_CARD, 0))
        self._inlet.setblocking(False)
        self._control_port = self._inlet.getsockname()[1]
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind((_HOST, 0))
            self._data_port = probe.getsockname()[1]
        self._is_configured = self._is_recording = False

    def power_on(self) -> None:
        """Forget all settings."""
        super().power_on()
        self.options |= {"card": f"{_CARD}:{self._control_port}", "data_port": str(self._data_port)}

    def receive(self, data: bytes) -> None:
        """Answer the command port and the card's."""
        super().receive(data)
        with suppress(BlockingIOError):
            request = self._inlet.recv(512)
            if (
                "silent-card" not in self.faults
                and len(request) >= 8
                and request[:2] + request[-2:] == card.HEAD + card.TAIL
            ):
                command, size = struct.unpack_from("<HH", request, 2)
                is_sound = size == len(request) - 8 == _PAYLOADS.get(command)
                self._reply(command, 0 if is_sound and self._obey(command, request[6:-2]) else 1)

    def _obey(self, command: int, payload: bytes) -> bool:
        if command in (card.CONFIGURE, card.RESET):
            self._is_configured = payload[:5] == bytes([1, 2, 1, 2, 3])  # raw, two lanes, capture, Ethernet, 16 bits
        if command == card.STOP and self._is_recording:
            self._reply(card.STATUS, 0x100)
        if command in (card.RECORD, card.STOP, card.RESET):
            self._is_recording, self._held, self._sent = command == card.RECORD and self._is_configured, b"", 0
        return command != card.RECORD or self._is_configured

    def _reply(self, command: int, status: int) -> None:
        self._outlet.sendto(card.HEAD + struct.pack("<HH", command, status) + card.TAIL, (_HOST, self._control_port))

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send the packets that this frame fills."""
        if not self._is_recording or not any(self.config.numbers("lvdsStreamCfg")[2:3]):
            return
        if "overflow" in self.faults and counter == 100:
            self.faults.remove("overflow")
            self._reply(card.STATUS, 1 << 9)
        shape = self.config.settings.shape
        pairs = self.beat(list(self.config.settings.transmitters), shape.loops).reshape(-1, 2)
        parts = [pairs.imag, pairs.real] if shape.q_first else [pairs.real, pairs.imag]
        data, size = self._held + np.concatenate(parts, axis=1).astype("<i2").tobytes(), card.PAYLOAD_BYTES
        order, self._held = np.arange(len(data) // size), data[len(data) // size * size :]
        if "reorder" in self.faults:
            order = np.argsort(order + self.rng.uniform(0, 5, len(order)))
        for at in np.delete(order, [len(order) // 2] * damaged).tolist():
            header = struct.pack("<IQ", self._sent + at + 1, (self._sent + at) * size)[: card.PACKET_HEADER_BYTES]
            self._outlet.sendto(header + data[at * size : (at + 1) * size], (_HOST, self._data_port))
        self._sent += len(order)
