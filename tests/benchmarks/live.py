"""Latency, memory and packet rate of live runs. It needs Linux."""

import socket
import struct
import subprocess
import sys
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import xarray as xr

import rangevital as rv
from rangevital.live.clock import now_s
from rangevital.live.session import Session
from rangevital.live.udp import Receiver
from rangevital.pipeline.config.settings import make_settings
from rangevital_drivers.ti.card import Assembler

SENDER = """
import socket, struct, sys, time
port, rate, seconds = map(int, sys.argv[1:])
outlet, payload, start_s = socket.socket(type=socket.SOCK_DGRAM), bytes(1456), time.perf_counter()
outlet.connect(("127.0.0.1", port))
sent = 0
while (past_s := time.perf_counter() - start_s) < seconds:
    for sent in range(sent + 1, sent + 1 + 45 * (sent < rate * past_s)):
        outlet.send(struct.pack("<IQ", sent, (sent - 1) * 1456)[:10] + payload)
print(sent)
"""


def latency(duration_s=90):
    """From the moment at which the emulator has written a window's last frame, to each of its rows."""
    for scene in ("sway", "two", "abreast"):  # one person, two at different ranges, and two side by side
        time_rows(scene, duration_s)


def time_rows(scene, duration_s):
    rv.process(rv.simulate("iwr6843", scene, duration_s=35).recording, causal=True)  # Compiling is not counted.
    with rv.emulate("ti", scene=scene) as board:
        sent_s, emit = {}, board.emit
        board.emit = lambda counter, **fault: (emit(counter, **fault), sent_s.update({counter: now_s()}))
        with rv.open_source("ti", **board.options, duration_s=duration_s) as source:
            rows = [(now_s(), row["end_s"]) for row in source.vitals(step_s=0.25)]
        antennas = board.config.settings.shape.chirps * board.config.settings.shape.receivers
    late_ms = [1000 * (came_s - sent_s[round(20 * end_s)]) for came_s, end_s in rows]
    people = len(rows) / len({end_s for _, end_s in rows})
    median_ms, high_ms, longest_ms = np.quantile(late_ms, [0.5, 0.99, 1])
    print(
        f"row after its last frame, `{scene}` ({people:.1f} people a window, {antennas} antennas): "
        f"median {median_ms:.0f} ms, 99th percentile {high_ms:.0f} ms, longest {longest_ms:.0f} ms; "
        f"within 100 ms: {'met' if high_ms <= 100 else 'missed'}",
        flush=True,
    )


def memory():
    with tempfile.TemporaryDirectory() as folder:
        made = rv.simulate("iwr6843", "sway", duration_s=600, range_m=1.2).recording.isel(range=slice(16, 48))
        rv.save(
            xr.concat([made.load()] * 48, "time").assign_coords(time=np.arange(48 * 12_000) / 20),
            path := Path(folder) / "a.nc",
        )
        with rv.open_source("replay", port=str(path), speed=0, record=Path(folder) / "a.rvrec") as source:
            resident_mb = {}
            for rows in Session(source, make_settings(step_s=20, causal=True)).steps():
                for row in rows:
                    resident_mb[-(-row["end_s"] // 3600)] = (
                        int(Path("/proc/self/statm").read_text().split()[1]) * 4096 // 10**6
                    )
    print(f"resident MB after each of eight hours: {list(resident_mb.values())}")


def packets():
    def free_port():
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            return probe.getsockname()[1]

    def send(port, rate):
        return subprocess.Popen([sys.executable, "-c", SENDER, str(port), str(rate), "2"], stdout=subprocess.PIPE)

    def bare(rate):
        with socket.socket(type=socket.SOCK_DGRAM) as inlet:
            inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 26)
            inlet.bind(("127.0.0.1", 0))
            inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, struct.pack("ll", 0, 500_000))
            sender, count, slot = send(inlet.getsockname()[1], rate), 0, bytearray(1536)
            with suppress(BlockingIOError):
                while inlet.recv_into(slot):
                    count += 1
        return count, int(sender.communicate()[0])

    def ours(rate):
        with closing(Receiver("127.0.0.1", port := free_port())) as receiver:
            sender, assembler, whole, last_s = send(port, rate), Assembler(45 * 1456), 0, time.monotonic()
            while time.monotonic() < last_s + 0.5:
                for frame in assembler.feed(*receiver.read()):
                    whole, last_s = whole + (not frame.gaps), time.monotonic()
        return 45 * whole, int(sender.communicate()[0])

    def climb(receive):
        """Raise the rate until packets are lost twice running, or the sender can go no faster."""
        rate, best = 40_000, 0
        while True:
            got, sent = next((pair for pair in (receive(rate) for _ in range(2)) if pair[0] == pair[1]), (0, 1))
            best = max(best, got / 2)
            if got < sent or sent < 1.8 * rate:
                return best
            rate = round(1.25 * rate)

    # The sender shares the cores, and one climb can end early at a busy moment. Both sides get three, in turns.
    climbs = [[climb(receive) for receive in (bare, ours)] for _ in range(3)]
    print(f"each climb, bare and ours: {np.round(climbs).astype(int).tolist()}")
    held = np.max(climbs, axis=0)
    print(
        f"packets a second without loss: bare loop {held[0]:.0f}, whole frames {held[1]:.0f} ({held[1] / held[0]:.0%})"
    )


if __name__ == "__main__":
    for job in sys.argv[1:] or ("latency", "memory", "packets"):
        globals()[job]()
