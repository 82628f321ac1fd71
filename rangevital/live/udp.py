"""A UDP port whose datagrams are taken by a process of their own, and handed over in batches."""

import mmap
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np

from rangevital.dsp.arrays import Index
from rangevital.errors import LinkError, SettingsError
from rangevital.io.stream import Bytes
from rangevital.live import tap, udp_worker
from rangevital.live.udp_worker import RING_BYTES, SIZES_AT, SLOT_BYTES, SLOTS, SLOTS_AT

_POLL_S, _BATCH = 0.005, 4096
_CHANNEL = "UDP data"


def split_address(text: str, port: int, flag: str) -> tuple[str, int]:
    """Return the host and the port of HOST or HOST:PORT."""
    host, colon, number = text.partition(":")
    if not host or (colon and not (number.isascii() and number.isdigit() and int(number) < 1 << 16)):
        raise SettingsError(f"{flag} {text} is no address. Give HOST or HOST:PORT, such as 127.0.0.1:{port}.")
    return host, int(number or port)


class Receiver:
    """The ring holds 32768 datagrams. If it is not read in time, the oldest are lost."""

    def __init__(self, host: str, port: int) -> None:
        self._address, self._taken = f"{host}:{port}", 0
        self._tap = tap.current()
        self._tap.operate(_CHANNEL, f"listen on {self._address}", lambda: self._open(host, port))

    def read(self) -> tuple[Bytes, Index]:
        """Return the new datagrams as rows, and their sizes. If there are none, wait a moment first."""
        if self._tap is tap.UNTAPPED:  # At a gigabit a second, an ordinary run has no time for the copies.
            return self._read()
        return _unpack(self._tap.receive(_CHANNEL, lambda: _pack(*self._read())))

    def close(self) -> None:
        """End the process."""
        self._tap.operate(_CHANNEL, "close", self._close)

    def _open(self, host: str, port: int) -> None:
        with tempfile.NamedTemporaryFile(dir="/dev/shm" if _has_room("/dev/shm") else None, delete=False) as file:
            file.truncate(RING_BYTES)
            self._path, self._memory = Path(file.name), mmap.mmap(file.fileno(), RING_BYTES)
        command = [sys.executable, "-I", "-S", udp_worker.__file__, file.name, host, str(port)]
        self._worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)
        assert self._worker.stdout is not None
        answer = self._worker.stdout.readline().strip()
        with suppress(OSError):  # Windows keeps the name until both have let go.
            self._path.unlink()
        if answer != "ready":
            self._close()
            raise LinkError(
                f"UDP {self._address} cannot be listened on ({answer}). It must be an address of this computer, and a "
                "port that no other program uses."
            )

    def _read(self) -> tuple[Bytes, Index]:
        if self._total() == self._taken:
            if self._worker.poll() is not None:
                raise LinkError(f"The process that listens on UDP {self._address} has ended.")
            time.sleep(_POLL_S)
        first = max(self._taken, self._total() - SLOTS + _BATCH)
        self._taken = min(self._total(), first + _BATCH, (first // SLOTS + 1) * SLOTS)
        count, slot = self._taken - first, first % SLOTS
        rows = np.frombuffer(self._memory, np.uint8, count * SLOT_BYTES, SLOTS_AT + slot * SLOT_BYTES).copy()
        sizes = np.frombuffer(self._memory, np.uint32, count, SIZES_AT + 4 * slot).astype(np.intp)
        whole = slice(max(0, self._total() + 1 - SLOTS - first), None)  # not overwritten while they were copied
        return rows.reshape(count, SLOT_BYTES)[whole], sizes[whole]

    def _close(self) -> None:
        self._worker.communicate()
        self._memory.close()
        with suppress(OSError):
            self._path.unlink()

    def _total(self) -> int:
        return int.from_bytes(self._memory[:SIZES_AT], sys.byteorder)


def _pack(rows: Bytes, sizes: Index) -> bytes:
    """Join datagrams, each after its size as a little-endian u16."""
    pairs = zip(rows, sizes.tolist(), strict=True)
    return b"".join(size.to_bytes(2, "little") + row[:size].tobytes() for row, size in pairs)


def _unpack(data: bytes) -> tuple[Bytes, Index]:
    datagrams = []
    at = 0
    while at < len(data):
        end = at + 2 + int.from_bytes(data[at : at + 2], "little")
        datagrams.append(data[at + 2 : end][:SLOT_BYTES])
        at = end
    padded = bytearray().join(datagram.ljust(SLOT_BYTES, b"\0") for datagram in datagrams)
    sizes = np.array([len(datagram) for datagram in datagrams], np.intp)
    return np.frombuffer(padded, np.uint8).reshape(-1, SLOT_BYTES), sizes


def _has_room(folder: str) -> bool:
    try:
        return shutil.disk_usage(folder).free > 4 * RING_BYTES
    except OSError:
        return False
