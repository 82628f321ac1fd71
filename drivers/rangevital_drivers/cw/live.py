"""The source `gnuradio`: complex samples from a ZeroMQ PUB or PUSH sink, or from a UDP sink."""

from contextlib import closing

from rangevital.errors import LinkError, SettingsError, require
from rangevital.live.sampled import Chunk, SampledLink
from rangevital.live.udp import Receiver, split_address
from rangevital.live.udp_worker import SLOT_BYTES
from rangevital_drivers.cw.sinks import UdpDecoder, ZmqDecoder, udp_header_bytes

_ADDRESS = "tcp://127.0.0.1:5555"
_BLIND = "Its messages have no counter, so a loss cannot be seen. {}"
_TELLING_DATAGRAMS = 4


class GnuRadioLink(SampledLink):
    """The kind of sink, its tags and its headers are told from what comes."""

    takes = "port", "frame_rate_hz", "carrier_hz", "tone_hz"
    device = "CW radar through GNU Radio"

    def connect(self) -> str:
        """Connect to a ZeroMQ sink, or listen for a UDP one."""
        address = self.options.port or _ADDRESS
        scheme, _, place = address.partition("://")
        self._receiver: Receiver | None = None
        if scheme == "udp":
            self._receiver = self.opened.enter_context(closing(Receiver(*split_address(place, 2000, "--port"))))
            self._udp: UdpDecoder | None = None
            self._early: list[bytes] = []
        elif scheme in ("tcp", "ipc"):
            self._connect_zmq(address)
        else:
            raise SettingsError(f"{address} is no sink's address. Give one like {_ADDRESS} or udp://127.0.0.1:2000.")
        return f"No samples come from {address}. Start the flowgraph, and check that its sink has this address."

    def _connect_zmq(self, address: str) -> None:
        zmq = require("zmq", "gnuradio")
        context, self._poller = zmq.Context(), zmq.Poller()
        self.opened.callback(context.destroy, 0)
        self._zmq = ZmqDecoder(self.options.frame_rate_hz)
        self._sinks: dict[object, str] = {}  # the kind of sink that each socket can hear
        for kind, sink in ((zmq.SUB, "PUB"), (zmq.PULL, "PUSH")):  # The one that does not fit is turned away.
            inlet = context.socket(kind)
            if kind == zmq.SUB:
                inlet.subscribe(b"")
            try:
                inlet.connect(address)
            except zmq.ZMQError as error:
                raise SettingsError(f"{address} cannot be connected to ({error}). Give one like {_ADDRESS}.") from error
            self._sinks[inlet] = sink
            self._poller.register(inlet, zmq.POLLIN)
            self.opened.callback(inlet.close, 0)

    def chunks(self) -> list[Chunk]:
        """Return the samples that have come."""
        if self._receiver:
            return self._datagram_chunks(self._receiver)
        chunks, was_tagged = [], self._zmq.is_tagged
        for inlet, _ in self._poller.poll(50):
            self.firmware = f"GNU Radio, ZeroMQ {self._sinks[inlet]} sink"
            for _ in range(1000):
                chunks += self._zmq.feed(inlet.recv_multipart()[-1])
                if not inlet.poll(0):
                    break
        if was_tagged is None and self._zmq.is_tagged is False:
            self.notes.append(_BLIND.format("Set Pass Tags to Yes in the sink."))
        self.sample_rate_hz, self.carrier_hz = (self._zmq.tags.get(key) for key in ("rx_rate", "rx_freq"))
        return chunks

    def _datagram_chunks(self, receiver: Receiver) -> list[Chunk]:
        rows, sizes = receiver.read()
        if (sizes >= SLOT_BYTES).any():
            raise LinkError(f"The sink's datagrams have over {SLOT_BYTES - 1} bytes. Set its payload size to 1472.")
        datagrams = [row[:size].tobytes() for row, size in zip(rows, sizes, strict=True) if size]
        if self._udp is None:
            datagrams = self._early = self._early + datagrams
            if len(datagrams) < _TELLING_DATAGRAMS:
                return []
            self._udp = UdpDecoder(header_bytes := udp_header_bytes(datagrams[:_TELLING_DATAGRAMS]))
            self.firmware = "GNU Radio, UDP sink"
            self.notes += [_BLIND.format("Give the sink a sequence number as its header.")] * (not header_bytes)
        return self._udp.feed(datagrams)
