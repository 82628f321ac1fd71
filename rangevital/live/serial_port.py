"""Serial ports: finding a board's, and opening them with errors that say what to do."""

import errno
import os
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial
from serial.tools import list_ports

from rangevital.errors import LinkError

BOARDS = {  # USB vendor and product: source, description
    (0x10C4, 0xEA70): ("ti", "TI mmWave board (CP2105)"),
    (0x0451, 0xBEF3): ("ti", "TI mmWave board (XDS110)"),
    (0x03EB, 0x2404): ("x4m03", "Novelda XeThru module"),
    (0x058B, 0x0058): ("distance2go", "Infineon 24 GHz board"),
}
_WAIT_S = 0.05


def all_ports() -> list[Any]:
    """Return pyserial's description of each port. Those of one board come in the order of its interfaces."""
    return sorted(list_ports.comports(), key=lambda port: (port.serial_number or "", port.location or "", port))


def find_ports(source: str, count: int, given: str | None = None) -> list[str]:
    """Return the `count` ports of the one board for this source, or of the board that has the port `given`."""
    ports = [port for port in all_ports() if BOARDS.get((port.vid, port.pid), ("",))[0] == source]
    if given:
        own = [port.serial_number for port in ports if os.path.realpath(port.device) == os.path.realpath(given)]
        ports = [port for port in ports if port.serial_number in own]
    if len(ports) != count:
        seen = ", ".join(port.device for port in ports) or "none"
        raise LinkError(
            f"The source {source} needs {'one serial port' if count == 1 else 'two serial ports'}, and found "
            f"{seen}. Check the cable and `rangevital devices`, or give --port{' and --data-port' * (count > 1)}."
        )
    return [port.device for port in ports]


def permission_advice(name: str) -> str:
    """Say how to get at a port that the system refuses."""
    if os.name == "nt":
        return "Another program has it open. Close TI's visualizer, Infineon's GUI or the terminal that uses it."
    group = "dialout"
    with suppress(OSError, KeyError, NotImplementedError):
        group = Path(name).group()
    return f"You may not use it. Run `sudo usermod -aG {group} $USER`, then log out and in again."


class Port:
    """An open port, of which every failure is a LinkError."""

    def __init__(self, name: str, baud: int) -> None:
        self.name = name
        try:
            self._serial = serial.Serial(name, baud, timeout=_WAIT_S, write_timeout=1, exclusive=True)
        except (OSError, ValueError) as error:
            code, advice = getattr(error, "errno", None), "Check the cable, and the name with `rangevital devices`."
            if code in (errno.EBUSY, errno.EAGAIN):
                advice = "It is busy: close the other program that uses it. On Linux that may be ModemManager."
            elif code == errno.EACCES or "PermissionError" in str(error):
                advice = permission_advice(name)
            raise LinkError(
                f"The port {name} cannot be opened ({os.strerror(code) if code else error}). {advice}"
            ) from error
        if hasattr(self._serial, "set_buffer_size"):  # Windows keeps only 4 kB by itself.
            self._serial.set_buffer_size(rx_size=1 << 20)

    def read(self) -> bytes:
        """Return what has come, after waiting a moment for the first byte."""
        try:
            return self._serial.read(self._serial.in_waiting or 1)
        except OSError as error:
            raise self._gone(error) from error

    def read_for(self, seconds: float) -> Iterator[bytes]:
        """Yield `read` again and again for this long."""
        until_s = time.monotonic() + seconds
        while time.monotonic() < until_s:
            yield self.read()

    def write(self, data: bytes) -> None:
        """Send bytes."""
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._gone(error) from error

    def drain(self) -> None:
        """Throw away what has come, until the port is quiet or a moment has passed."""
        all(self.read_for(0.3))

    def close(self) -> None:
        """Let go of the port."""
        with suppress(OSError):
            self._serial.close()

    def _gone(self, error: OSError) -> LinkError:
        return LinkError(f"The port {self.name} stopped working ({error}). Was the board unplugged?")
