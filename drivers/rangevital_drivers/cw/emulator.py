"""A virtual GNU Radio flowgraph on loopback: 20 kS/s with the echo on a tone at 2 kHz, to a ZeroMQ or a UDP sink."""

import socket
import struct
from typing import Any

import numpy as np

from rangevital.dsp.arrays import LIGHT_M_S
from rangevital.errors import require
from rangevital.live.emulator import Emulator

_SAMPLE_RATE_HZ, _TONE_HZ = 20_000.0, 2000.0
_SAMPLES, _DATAGRAMS = 183, 4  # in 1472 bytes with a sequence number; that are made at once


class Flowgraph(Emulator):
    """Its "firmware" is the kind of sink."""

    source, radar, port_names = "gnuradio", "cw", ()
    known_faults = "mute", "drop", "restart", "stall"
    firmwares = "zmq-pub", "zmq-push", "udp"

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        if self.firmware == "udp":
            self._outlet = self.opened.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            with socket.socket(type=socket.SOCK_DGRAM) as probe:
                probe.bind(("127.0.0.1", 0))
                self._port = probe.getsockname()[1]
        else:
            zmq = require("zmq", "gnuradio")
            context = zmq.Context()
            self.opened.callback(context.destroy, 0)
            self._sink = context.socket(zmq.PUB if self.firmware == "zmq-pub" else zmq.PUSH)
            self.opened.callback(self._sink.close, 0)
            self._port = self._sink.bind_to_random_port("tcp://127.0.0.1")
        address = f"{'udp' if self.firmware == 'udp' else 'tcp'}://127.0.0.1:{self._port}"
        self.options = {
            "port": address,
            "frame_rate_hz": _SAMPLE_RATE_HZ,
            "carrier_hz": self.simulation.radar.carrier_hz,
        }

    def power_on(self) -> None:
        """Run from the start, whether or not anybody listens."""
        self.begin(_SAMPLES * _DATAGRAMS / _SAMPLE_RATE_HZ)

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send the next samples."""
        first, count = (counter - 1) * _SAMPLES * _DATAGRAMS, _SAMPLES * _DATAGRAMS
        range_m, amplitude, _ = self.simulation.reflectors(self.time_s + np.arange(count) / _SAMPLE_RATE_HZ)
        echo = np.sum(amplitude * np.exp(-4j * np.pi * self.simulation.radar.carrier_hz * range_m / LIGHT_M_S), axis=1)
        noise = self.simulation.noise * np.sqrt(_SAMPLE_RATE_HZ / self.simulation.radar.frame_rate_hz / 2)
        stream = 1 + echo * np.exp(2j * np.pi * _TONE_HZ / _SAMPLE_RATE_HZ * (first + np.arange(count)))
        samples = (stream + self.rng.normal(0, noise, (count, 2)) @ [1, 1j]).astype("<c8")
        if self.firmware == "udp":
            for at, part in list(enumerate(np.split(samples, _DATAGRAMS), first // _SAMPLES + 1))[damaged:]:
                self._outlet.sendto(struct.pack("<Q", at) + part.tobytes(), ("127.0.0.1", self._port))
        elif not damaged and self._sink.poll(0, require("zmq", "gnuradio").POLLOUT):
            self._sink.send(b"\xf0\x5f\x01" + struct.pack("<QQ", first, 0) + samples.tobytes())
