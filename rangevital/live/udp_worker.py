"""A process that does nothing but copy UDP datagrams into a ring in shared memory. It is run as a script.

In a thread, each datagram would wait for the interpreter's lock while windows are processed.
"""

import mmap
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

SLOTS, SLOT_BYTES = 1 << 15, 1536
SIZES_AT, SLOTS_AT = 8, 8 + 4 * SLOTS  # after the count of datagrams; after their sizes
_SO_RCVBUFFORCE = 33
_WANTED_BUFFER_BYTES = 1 << 26  # half a second of gigabit Ethernet
_LEAST_BUFFER_BYTES = 1 << 16  # A system's own default is no smaller.
RING_BYTES = SLOTS_AT + SLOTS * SLOT_BYTES


def _end_with_parent() -> None:
    sys.stdin.read()
    os._exit(0)


def enlarge_buffer(inlet: socket.socket) -> None:
    """Take the largest receive buffer that the system gives. Linux caps a size that is too large; macOS refuses it."""
    size = _WANTED_BUFFER_BYTES
    while size >= _LEAST_BUFFER_BYTES:
        try:
            inlet.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, size)
            break
        except OSError:
            size //= 2
    if sys.platform == "linux":
        with suppress(OSError):  # Only root may go beyond net.core.rmem_max.
            inlet.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, _WANTED_BUFFER_BYTES)


def _receive(path: str, host: str, port: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with Path(path).open("r+b") as file:
        ring = memoryview(mmap.mmap(file.fileno(), RING_BYTES))
    total, sizes = ring[:SIZES_AT].cast("Q"), ring[SIZES_AT:SLOTS_AT].cast("I")
    slots = [ring[at : at + SLOT_BYTES] for at in range(SLOTS_AT, RING_BYTES, SLOT_BYTES)]
    for slot in slots:
        slot[0] = 0  # Touch each page now, and not with the first burst.
    inlet = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    enlarge_buffer(inlet)
    try:
        inlet.bind((host, int(port)))
    except (OSError, OverflowError) as error:
        print(error, flush=True)
        return
    print("ready", flush=True)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    receive, count = inlet.recv_into, 0
    while True:
        for at, slot in enumerate(slots):
            try:
                sizes[at] = receive(slot)
            except OSError:  # Windows refuses a datagram that is too long, where others cut it.
                sizes[at] = SLOT_BYTES
            total[0] = count = count + 1


if __name__ == "__main__":
    _receive(*sys.argv[1:])
