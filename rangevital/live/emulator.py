"""Virtual boards with a simulated person. Drivers register them under `rangevital.emulators`."""

import os
import select
import sys
import tempfile
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np

from rangevital.errors import SettingsError, unknown_name
from rangevital.simulation.scene import simulate

FAULTS = {
    "junk": "stray bytes on the line before the first command",
    "refuse": "one of the settings is refused",
    "swap": "the two ports change places",
    "silent": "it answers nothing",
    "mute": "it answers, but sends no frames",
    "silent-card": "the capture card answers nothing",
    "drop": "every 50th frame loses bytes or a packet",
    "split": "bytes come in pieces of any size",
    "reorder": "packets overtake each other",
    "overflow": "after 100 frames the capture card reports a full buffer",
    "stale": "a leftover frame comes first",
    "wrap": "the counter wraps after 100 frames",
    "restart": "the counter starts anew after 5 s",
    "stall": "after 5 s it hangs for 3 s",
    "unplug": "after 5 s it is unplugged for 1.5 s",
}
SERIAL_FAULTS = "junk", "refuse", "silent", "mute", "drop", "split", "stale", "wrap", "restart", "stall", "unplug"
_FAULT_AT_S, _STALL_S, _UNPLUGGED_S = 5.0, 3.0, 1.5
_LOOP_S = 600.0  # after which the person's motion repeats
_BACKLOG_BYTES = 1 << 16


def emulate(device: str, **options: Any) -> "Emulator":
    """Make a virtual board with a simulated person. It runs inside a `with` block.

    Parameters
    ----------
    device : str
        An emulator of docs/live.md, such as ``"ti"`` or ``"x4m03"``. Those with a serial port need Linux or macOS.
    **options
        `scene`, `faults`, `firmware`, `speed` (1 is real time), and the keywords of `simulate` for the person.

    Returns
    -------
    Emulator
        Connect to it with ``open_source(board.source, **board.options)``.
    """
    known = {entry.name: entry for entry in metadata.entry_points(group="rangevital.emulators")}
    if device not in known:
        raise unknown_name("device to emulate", device, known)
    return known[device].load()(**options)


class VirtualPort:
    """A pseudo-terminal under a name that outlasts unplugging."""

    def __init__(self, path: Path) -> None:
        if os.name != "posix":
            raise SettingsError("Virtual serial ports need Linux or macOS. Here, try `rangevital demo --live`.")
        import tty

        self._path, self.outgoing = path, bytearray()
        self._own, self._other = os.openpty()
        tty.setraw(self._other)
        os.set_blocking(self._own, False)
        path.symlink_to(os.ttyname(self._other))

    def fileno(self) -> int:
        """Let `select` watch it."""
        return self._own

    def is_at_115200_baud(self) -> bool | None:
        """Tell whether the host has set that speed. None where a pseudo-terminal cannot take every speed."""
        if sys.platform != "linux":
            return None
        import termios

        return termios.tcgetattr(self._other)[5] == termios.B115200

    def exchange(self, most: int) -> bytes:
        """Send at most so many bytes of `outgoing`, and return what has come."""
        with suppress(BlockingIOError):
            del self.outgoing[: os.write(self._own, self.outgoing[:most])]
        with suppress(BlockingIOError):
            return os.read(self._own, 4096)
        return b""

    def close(self) -> None:
        """Unplug it."""
        self._path.unlink()
        os.close(self._own)
        os.close(self._other)


class Emulator:
    """Runs on a thread of its own. `source` and `options` are what `open_source` needs to talk to it.

    At a `speed` above 1 it waits for the host rather than lose data. `person` has the keywords of `simulate`.
    """

    source: ClassVar[str]
    radar: ClassVar[str]
    port_names: ClassVar[tuple[str, ...]] = ("port",)
    known_faults: ClassVar[tuple[str, ...]] = SERIAL_FAULTS
    firmwares: ClassVar[tuple[str, ...]] = ("stock",)
    wraps_at: ClassVar[int] = 1 << 32

    def __init__(
        self,
        *,
        scene: str = "still",
        faults: Iterable[str] = (),
        firmware: str | None = None,
        speed: float = 1.0,
        **person: Any,
    ) -> None:
        self.faults, self.firmware, self.speed = set(faults), firmware or self.firmwares[0], speed
        for fault in self.faults - set(self.known_faults):
            raise unknown_name("fault of this device called", fault, self.known_faults)
        if self.firmware not in self.firmwares:
            raise unknown_name("firmware of this device called", self.firmware, self.firmwares)
        if not 0 < speed <= 1000:
            raise SettingsError(f"--speed {speed:g} cannot work. Give 1 for real time, or up to 1000.")
        self.simulation = simulate(self.radar, scene, duration_s=_LOOP_S, **person)
        self.rng = np.random.default_rng(self.simulation.seed)
        self.options: dict[str, Any] = {}
        self.ports: dict[str, VirtualPort] = {}
        self.period_s: float | None = None  # while it makes frames
        self._due_s = 0.0  # of the next frame, by this computer's clock
        self.time_s = 0.0  # of the person, at the next frame
        self.opened, self._ending = ExitStack(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._folder = Path(self.opened.enter_context(tempfile.TemporaryDirectory(prefix="rangevital-")))
        self.options |= {name: str(self._folder / name) for name in self.port_names}
        if "swap" in self.faults:
            self.options |= {"port": self.options["data_port"], "data_port": self.options["port"]}
        self._plug_in()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._ending.set()
        self._thread.join()
        self._unplug()
        self.opened.close()

    def power_on(self) -> None:
        """Take the state of a board that has just been plugged in."""

    def receive(self, data: bytes) -> None:
        """Take bytes from the first port. It is called every few milliseconds, also with none."""

    def emit(self, counter: int, *, damaged: bool) -> None:
        """Send the frame at `time_s`."""

    def is_ready(self) -> bool:
        """Tell whether the host has kept up."""
        return all(len(port.outgoing) < _BACKLOG_BYTES for port in self.ports.values())

    def begin(self, period_s: float) -> None:
        """Start making frames. In real time, the person has gone on since the last."""
        self.time_s += time.perf_counter() - self._due_s if self.time_s and self.speed == 1 else 0
        self.period_s, self._due_s, self._counter = period_s, time.perf_counter(), 1
        if "wrap" in self.faults:
            self._counter = self.wraps_at - 100
        self._has_stale = "stale" in self.faults

    def send(self, port: str, data: bytes, *, damaged: bool = False) -> None:
        """Queue bytes. Like a real line, it loses what nobody reads."""
        if damaged:
            at = int(self.rng.integers(len(data) - 1))
            data = data[:at] + data[at + 1 + int(self.rng.integers(min(40, len(data) - at - 1))) :]
        if len(self.ports[port].outgoing) < 2 * _BACKLOG_BYTES:
            self.ports[port].outgoing += data

    def _plug_in(self) -> None:
        self.ports = {name: VirtualPort(self._folder / name) for name in self.port_names}
        self.period_s = None
        self.power_on()

    def _unplug(self) -> None:
        while self.ports:
            self.ports.popitem()[1].close()

    def _run(self) -> None:
        while not self._ending.is_set():
            most = int(self.rng.integers(1, 200)) if "split" in self.faults else _BACKLOG_BYTES
            received = [port.exchange(most) for port in self.ports.values()]
            if "silent" not in self.faults:
                self.receive(b"".join(received[:1]))
            wait_s = 0.005
            is_able = "mute" not in self.faults and (self.speed == 1 or self.is_ready())
            if self.period_s and is_able and (wait_s := min(self._due_s - time.perf_counter(), wait_s)) <= 0:
                self._next_frame(self.period_s)
            if ports := list(self.ports.values()):
                select.select(ports, [port for port in ports if port.outgoing], [], max(wait_s, 0))
            else:
                time.sleep(max(wait_s, 0))

    def _next_frame(self, period_s: float) -> None:
        counter, self._has_stale = (21453, False) if self._has_stale else (self._counter % self.wraps_at, False)
        self.emit(counter, damaged="drop" in self.faults and counter % 50 == 0)
        self._counter += counter == self._counter % self.wraps_at
        self.time_s, self._due_s = self.time_s + period_s, self._due_s + period_s / self.speed
        for fault in self.faults & {"restart", "stall", "unplug"} if self.time_s > _FAULT_AT_S else ():
            self.faults.remove(fault)
            absent_s = {"stall": _STALL_S, "unplug": _UNPLUGGED_S}.get(fault, 0)
            if fault == "unplug":
                self._unplug()
            self._ending.wait(absent_s)
            self.time_s, self._due_s = self.time_s + absent_s, time.perf_counter()
            self._counter = 1 if fault == "restart" else self._counter + round(absent_s / period_s)
            if fault == "unplug":
                self._plug_in()
