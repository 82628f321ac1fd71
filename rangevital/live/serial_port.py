"""Serial ports: finding a board's, and opening them with errors that say what to do."""

import errno
import os
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import serial
from serial.tools import list_ports

from rangevital.errors import LinkError
from rangevital.live import tap

BOARDS = {  # USB vendor and product: source, description
    (0x10C4, 0xEA70): ("ti", "TI mmWave board (CP2105)"),
    (0x0451, 0xBEF3): ("ti", "TI mmWave board (XDS110)"),
    (0x03EB, 0x2404): ("x4m03", "Novelda XeThru module"),
    (0x058B, 0x0058): ("distance2go", "Infineon 24 GHz board"),
}
_WAIT_S = 0.05
_STANDARD_BAUD = 9600  # Every system's termios has it.
_PSEUDO_TERMINAL = re.compile(r"/dev/(pts/|ttys)\d+")  # on Linux, on macOS
_WINDOWS_PORT = re.compile(r"(?:\\\\\.\\)?(COM\d+)", re.IGNORECASE)  # COM12, or \\.\COM12
_BAUD_ADVICE = "Its driver may not offer {baud} baud. Install the driver from the maker of the board's USB bridge."


def all_ports() -> list[Any]:
    """Return pyserial's description of each port, once. Those of one board come in the order of its interfaces."""
    return _without_twins(_listed_ports())


def find_ports(source: str, count: int, given: str | None = None) -> list[str]:
    """Return the `count` ports of the one board for this source, or of the board that has the port `given`.

    The port that was given is always among them, spelled as it was given.
    """
    found = tap.current().receive("port search", lambda: "\n".join(_board_ports(source, given)).encode())
    names = found.decode(errors="replace").splitlines()
    if given and count == 1:
        return [given]
    if len(names) != count:
        raise LinkError(
            f"The source {source} needs {'one serial port' if count == 1 else 'two serial ports'}, and found "
            f"{', '.join(names) or 'none'}. Check the cable and `rangevital devices`, or give "
            f"--port{' and --data-port' * (count > 1)}."
        )
    return names


def _listed_ports() -> list[Any]:
    return sorted(set(list_ports.comports()), key=lambda port: (port.serial_number or "", port.location or "", port))


def _board_ports(source: str, given: str | None) -> list[str]:
    ports = [port for port in _listed_ports() if BOARDS.get((port.vid, port.pid), ("",))[0] == source]
    if not given:
        return [port.device for port in _without_twins(ports)]
    own = next((port for port in ports if _canonical(port.device) == _canonical(given)), None)
    if own is None:
        return [given]
    siblings = [port for port in ports if _board(port) == _board(own) and _driver(port) == _driver(own)]
    return [given if port is own else port.device for port in siblings]


def _without_twins(ports: list[Any]) -> list[Any]:
    """Keep one driver's ports of each board: the driver that lists the most, and of equals the most preferred."""
    kept = []
    for port in ports:
        listed = Counter(_driver(other) for other in ports if _board(other) == _board(port))
        best = max(sorted(listed), key=listed.__getitem__)
        if port.vid is None or _driver(port) == best:
            kept.append(port)
    return kept


def _board(port: Any) -> tuple[object, ...]:
    """Return what the ports of one USB device share. After a colon, a location names the interface."""
    return port.vid, port.pid, port.serial_number or (port.location or "").partition(":")[0]


def _driver(port: Any) -> tuple[bool, bool]:
    """Tell apart the ways in which macOS lists one port. The smaller value is preferred.

    A tty. device is the dial-in twin of a cu. device. Where Apple's driver and Silicon Labs' both claim a CP210x,
    it is Apple's port that is reported not to work.
    """
    return port.device.startswith("/dev/tty."), "SLAB_USBtoUART" not in port.device


def _canonical(name: str) -> str:
    """Return one spelling for all the names of a port."""
    if windows_port := _WINDOWS_PORT.fullmatch(name):
        return windows_port[1].upper()
    return os.path.realpath(name).replace("/dev/tty.", "/dev/cu.")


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
        self._tap = tap.current()
        self._tap.operate(name, f"open at {baud} baud", lambda: self._open(baud))

    def set_baud(self, baud: int) -> None:
        """Change the speed, and keep the port open."""
        self._tap.operate(self.name, f"change to {baud} baud", lambda: self._set_baud(baud))

    def read(self) -> bytes:
        """Return what has come, after waiting a moment for the first byte."""
        return self._tap.receive(self.name, self._read)

    def read_for(self, seconds: float) -> Iterator[bytes]:
        """Yield `read` again and again for this long."""
        for _ in self._tap.wait(self.name, seconds):
            yield self.read()

    def write(self, data: bytes) -> None:
        """Send bytes."""
        self._tap.send(self.name, data, lambda: self._write(data))

    def drain(self) -> None:
        """Throw away what has come, until the port is quiet or a moment has passed."""
        all(self.read_for(0.3))

    def close(self) -> None:
        """Let go of the port."""
        with suppress(OSError):
            self._tap.operate(self.name, "close", lambda: self._serial.close())

    def _open(self, baud: int) -> None:
        try:
            self._serial = serial.Serial(self.name, baud, timeout=_WAIT_S, write_timeout=1, exclusive=True)
        except (OSError, ValueError) as error:
            if self._is_pseudo_terminal and baud != _STANDARD_BAUD:
                self._open(_STANDARD_BAUD)
                return
            code, advice = getattr(error, "errno", None), "Check the cable, and the name with `rangevital devices`."
            if code in (errno.EBUSY, errno.EAGAIN):
                advice = "It is busy: close the other program that uses it. On Linux that may be ModemManager."
            elif code == errno.EACCES or "PermissionError" in str(error):
                advice = permission_advice(self.name)
            elif code in (errno.ENOTTY, errno.EINVAL) or isinstance(error, ValueError):
                advice = _BAUD_ADVICE.format(baud=baud)
            raise LinkError(
                f"The port {self.name} cannot be opened ({os.strerror(code) if code else error}). {advice}"
            ) from error
        if hasattr(self._serial, "set_buffer_size"):  # Windows keeps only 4 kB by itself.
            self._serial.set_buffer_size(rx_size=1 << 20)

    def _set_baud(self, baud: int) -> None:
        try:
            self._serial.baudrate = baud
        except (OSError, ValueError) as error:
            if self._is_pseudo_terminal:
                return
            advice = _BAUD_ADVICE.format(baud=baud)
            raise LinkError(f"The port {self.name} cannot change its speed ({error}). {advice}") from error

    @property
    def _is_pseudo_terminal(self) -> bool:
        """Whether the speed means nothing. On macOS, such a port refuses any speed that is not a standard one."""
        return bool(_PSEUDO_TERMINAL.fullmatch(os.path.realpath(self.name)))

    def _read(self) -> bytes:
        try:
            return self._serial.read(self._serial.in_waiting or 1)
        except OSError as error:
            raise self._gone(error) from error

    def _write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except OSError as error:
            raise self._gone(error) from error

    def _gone(self, error: OSError) -> LinkError:
        return LinkError(f"The port {self.name} stopped working ({error}). Was the board unplugged?")
