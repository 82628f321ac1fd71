"""What a live driver must provide, and what it is told. Drivers register under `rangevital.sources`."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

from rangevital.dsp.arrays import Real, Samples
from rangevital.live.tap import TappedStack


@dataclass(frozen=True)
class LinkOptions:
    """What the user said about a source; None where nothing was said. docs/live.md describes each."""

    port: str | None = None
    data_port: str | None = None
    config: str | Path | None = None
    card: str | None = None
    frame_rate_hz: float | None = None
    carrier_hz: float | None = None
    tone_hz: float | None = None
    antennas: str | None = None
    speed: float | None = None
    reading: dict[str, Any] | None = None  # further keywords of `open_recording`, for a replay

    @property
    def board(self) -> str | None:
        """`antennas`, if it names a board. Places that are given as numbers are no driver's business."""
        return self.antennas.lower() if self.antennas and self.antennas.isalpha() else None


class Arrival(NamedTuple):
    """One frame, as the device numbered it."""

    counter: int
    samples: Samples | None  # (channel, range), or None for a frame that is known to be damaged
    velocity_m_s: Real | None = None
    unix_s: float | None = None  # if the sender knows when it was taken
    rows: Sequence[dict[str, Any]] = ()  # rates that the firmware worked out itself
    is_frozen: bool = False  # It repeats the frame before byte for byte, so `samples` is None.
    clipped_share: float | None = None  # of its ADC samples at full scale; None if the device sends no raw samples


class Link(ABC):
    """One connection to a device. It is started and stopped again for each reconnection, and used by one thread."""

    takes: tuple[str, ...] = ()  # the fields of `LinkOptions` that it uses; others are refused
    wraps_at: int = 1 << 32  # of the device's counter
    delay_s: float = 0.0  # the least time from taking a frame to having it
    is_exact: bool = False  # Its counter starts at 0 with the first frame, and is never garbled.
    can_wait: bool = False  # It loses nothing if it is not read for a while.
    has_phase: bool = True
    firmware: str = ""  # once started: what the device runs, with its version
    profile: str = ""  # once started: the name of the settings that the device was given

    def __init__(self, options: LinkOptions) -> None:
        self.options = options
        self.notes: list[str] = []
        self.opened: ExitStack = TappedStack()  # what `start` has opened or started, with the way to undo it

    @abstractmethod
    def start(self) -> xr.Dataset:
        """Open, configure and start the device. Return a recording of at least two frames like those to come."""

    @abstractmethod
    def read(self) -> list[Arrival]:
        """Return the frames that have come, after waiting at most a tenth of a second. EOFError ends the run."""

    def stop(self) -> None:
        """Stop the device and let go of it, however far `start` came and whether or not it still answers."""
        self.opened.close()
