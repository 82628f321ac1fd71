"""The source `ti-dca1000`: raw samples from the capture card, with the board run from its command port."""

import socket
import struct
import time
from contextlib import closing, suppress

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import LinkError
from rangevital.io.frames import clipping_notes
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.live.udp import Receiver, split_address
from rangevital_drivers import fmcw
from rangevital_drivers.ti import card, decoder, partial_frames
from rangevital_drivers.ti.config import check_config, load_config
from rangevital_drivers.ti.dca1000 import raw_recording
from rangevital_drivers.ti.ports import board_ports, open_console

_CARD, _CONTROL_PORT, _HOST_NUMBER = "192.168.33.180", 4096, "30"  # as the card is delivered
_TRIES, _REPLY_S, _FIRST_FRAMES_S = 4, 0.5, 3.0
_PACKET_S = 12e-6  # on gigabit Ethernet, without the delay
_FAULTS = {
    0: "no samples reach it from the board",
    6: "its mode is wrong",
    7: "its memory is full",
    9: "its LVDS buffer is full",
}
_OVERFLOWS = 7, 9


class CardLink(Link):
    """The card records before the sensor starts, so that byte 0 is the first frame's."""

    takes = "port", "data_port", "config", "card", "antennas"
    is_exact = True

    def __init__(self, options: LinkOptions) -> None:
        super().__init__(options)
        self._config = load_config(options.config or "dca1000")
        check_config(self._config, self.notes, for_card=True)
        self._card = split_address(options.card or _CARD, _CONTROL_PORT, "--card")
        host = "127.0.0.1" if self._card[0].startswith("127.") else f"{self._card[0].rpartition('.')[0]}.{_HOST_NUMBER}"
        data = str(options.data_port or self._card[1] + 2)
        self._host, self._data_port = split_address(data if ":" in data else f"{host}:{data}", 4098, "--data-port")

    def start(self) -> xr.Dataset:
        """Configure the board and the card, and wait for the first frames."""
        settings, opened = self._config.settings, self.opened
        self._control = opened.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        try:
            self._control.bind((self._host, self._card[1]))
        except OSError as error:
            raise LinkError(
                f"UDP {self._host}:{self._card[1]} cannot be listened on ({error.strerror}). Give the network adapter "
                "that address with the mask 255.255.255.0, and close mmWave Studio."
            ) from error
        self._ask(card.PING)
        opened.callback(self._stop_card)
        console = open_console([self.options.port] if self.options.port else board_ports(None, None), opened)
        console.identify(self._config.firmware)
        self.firmware = console.name
        self.profile = self._config.name
        console.configure(self._config, self.notes)
        packets = -(-2 * settings.shape.frame_words // card.PAYLOAD_BYTES)
        delay_s = np.clip(0.5 / settings.frame_rate_hz / packets - _PACKET_S, 5e-6, 25e-6)
        self._ask(card.RESET)
        self._ask(
            card.CONFIGURE, bytes([1, 1 if settings.shape.lanes == 4 else 2, 1, 2, settings.shape.bits // 2 - 5, 30])
        )
        self._ask(card.PING)
        self._ask(card.PACKETS, struct.pack("<3H", 1470, round(delay_s / 8e-9), 0))
        self._receiver = opened.enter_context(closing(Receiver(self._host, self._data_port)))
        self._assembler = card.Assembler(2 * settings.shape.frame_words)
        self._waiting, self._clipping = list[Arrival](), list[str]()
        self._partial_count = self._frame_count = 0
        opened.callback(self._note_partial_frames)
        self._ask(card.RECORD)
        console.start(self._config)
        self.notes.append(f"The board runs the {console.name}, with {self._config.name}.")
        # The card holds back a partly filled packet, so the end of a frame comes with the start of the next.
        is_held = 2 * settings.shape.frame_words % card.PAYLOAD_BYTES
        self.delay_s = (
            1 / settings.frame_rate_hz - self._config.chirping_s / 2 if is_held else self._config.chirping_s / 2
        )
        self._waiting = self._first_frames()
        self.notes += self._clipping
        channels = len(settings.chirp_groups) * settings.shape.receivers
        variables = {schema.IQ: np.zeros((2, channels, settings.cells), np.complex64), schema.VALID: np.zeros(2, bool)}
        variables |= {schema.VELOCITY: np.zeros((2, settings.cells), np.float32)} if settings.shape.loops > 1 else {}
        return raw_recording(variables, settings, self._config.name, self.options.board, settings.frame_rate_hz, [])

    def _first_frames(self) -> list[Arrival]:
        until_s = time.monotonic() + _FIRST_FRAMES_S + 2 / self._config.settings.frame_rate_hz
        while time.monotonic() < until_s:
            if arrivals := self._arrivals():
                return arrivals
        reply = self._reply(card.STATUS, 0.05)
        faults = [text for bit, text in _FAULTS.items() if (reply or 0) >> bit & 1]
        raise LinkError(
            f"The card answers, but {'; '.join([f'sends no frames to UDP port {self._data_port}', *faults])}. "
            "Check the ribbon cable to the board, the card's switches, and that the firewall lets that port in."
        )

    def read(self) -> list[Arrival]:
        """Return the frames that are finished. A card that has lost samples no longer counts them right."""
        self._control.setblocking(False)
        with suppress(OSError):
            command, status = card.parse_reply(self._control.recv(64)) or (None, 0)
            for bit in (bit for bit in _OVERFLOWS if command == card.STATUS and status >> bit & 1):
                raise LinkError(f"The DCA1000 says that {_FAULTS[bit]}. Use fewer samples, chirps or frames.")
        return self._arrivals()

    def _arrivals(self) -> list[Arrival]:
        waiting, self._waiting = self._waiting, []
        return waiting + [self._arrival(frame) for frame in self._assembler.feed(*self._receiver.read())]

    def _arrival(self, frame: card.RawFrame) -> Arrival:
        settings = self._config.settings
        self._frame_count = frame.number + 1
        words = frame.data.view("<i2")[np.newaxis]
        if frame.gaps:
            whole = partial_frames.chirps_outside(np.array(frame.gaps), settings.shape)
            if not partial_frames.can_salvage(whole, settings):
                return Arrival(frame.number, None)
            iq, velocity_m_s = partial_frames.salvage(words, whole, settings)
            if not self._partial_count:
                self.notes.append("Packets are being lost. A frame's whole chirps are still used.")
            self._partial_count += 1
        else:
            loops = decoder.range_profiles(words, settings, average_loops=False)
            iq = decoder.average_of_loops(loops, settings)[0]
            velocity_m_s = fmcw.velocity_m_s(loops, decoder.velocity_span_m_s(settings))[0]
        full_scale = 2 ** (settings.shape.bits - 1) - 1
        spare_bits = 16 - settings.shape.bits
        counts = (words << spare_bits) >> spare_bits if spare_bits else words  # The shifts extend the sign.
        clipped_share = np.count_nonzero((counts >= full_scale) | (counts <= -full_scale)) / counts.size
        if not frame.number:
            self._clipping = clipping_notes(counts, -full_scale, full_scale)
        return Arrival(frame.number, iq, velocity_m_s, clipped_share=float(clipped_share))

    def _note_partial_frames(self) -> None:
        if self._partial_count:
            self.notes.append(
                f"{self._partial_count} of {self._frame_count} frames were partial: they lost packets, and their whole "
                "chirps were used."
            )

    def _ask(self, command: int, payload: bytes = b"", tries: int = _TRIES) -> None:
        address = ":".join(map(str, self._card))
        for _ in range(tries):
            with suppress(OSError):
                self._control.sendto(card.request(command, payload), self._card)
            if (status := self._reply(command, _REPLY_S)) == 0:
                return
            if status:
                raise LinkError(f"The DCA1000 at {address} refused the command {command:#04x}. Power it off and on.")
        raise LinkError(
            f"The DCA1000 at {address} does not answer. Check its power and Ethernet cable, that switch SW2.5 selects "
            f"software configuration, and that the firewall lets UDP port {self._card[1]} in."
        )

    def _reply(self, command: int, wait_s: float) -> int | None:
        """The card sends from another port, and may send a status at any time, so replies are matched by their code."""
        until_s = time.monotonic() + wait_s
        while (left_s := until_s - time.monotonic()) > 0:
            self._control.settimeout(left_s)
            with suppress(OSError):
                if (reply := card.parse_reply(self._control.recv(64))) and reply[0] == command:
                    return reply[1]
        return None

    def _stop_card(self) -> None:
        with suppress(LinkError):
            self._ask(card.STOP, tries=1)
