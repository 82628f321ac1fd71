"""The source `replay`: any recording, at its own speed or faster."""

import math
import time

import xarray as xr

from rangevital import schema
from rangevital.errors import SettingsError
from rangevital.io.lazy import frame_blocks
from rangevital.io.registry import open_recording
from rangevital.live.clock import now_s
from rangevital.live.link import Arrival, Link


class Replay(Link):
    """A file loses nothing by waiting, so no frame is dropped. A speed of 0 is as fast as the consumer."""

    is_exact = can_wait = True
    takes = "port", "config", "frame_rate_hz", "carrier_hz", "tone_hz", "antennas", "speed", "reading"

    def start(self) -> xr.Dataset:
        """Open the file."""
        options, self._speed = self.options, 1.0 if self.options.speed is None else self.options.speed
        if options.port is None:
            raise SettingsError("Name the recording, as in: rangevital live replay FILE")
        if not 0 <= self._speed < math.inf:
            raise SettingsError(f"--speed {self._speed:g} cannot work. Give 1 for real time, more, or 0 for no limit.")
        given = {
            name: getattr(options, name) for name in ("config", "frame_rate_hz", "carrier_hz", "tone_hz", "antennas")
        }
        self._recording = self.opened.enter_context(open_recording(options.port, **given, **(options.reading or {})))
        self._rate_hz, self._blocks = schema.validate_recording(self._recording), frame_blocks(self._recording)
        self._waiting: list[Arrival] = []
        self._first_s = math.nan
        return self._recording

    def read(self) -> list[Arrival]:
        """Return the frames that are due."""
        self._waiting = self._waiting or self._load()
        if math.isnan(self._first_s):
            self._first_s = now_s()
        period_s, count = 1 / (self._rate_hz * (self._speed or 1)), len(self._waiting)
        if self._speed:
            due_s = self._first_s + self._waiting[0].counter * period_s
            time.sleep(min(max(due_s - now_s(), 0), 0.1))
            count = max(0, math.floor((now_s() - due_s) / period_s) + 1)
        count = min(count, math.ceil(self._rate_hz))
        due, self._waiting = self._waiting[:count], self._waiting[count:]
        return [arrival._replace(unix_s=self._first_s + arrival.counter * period_s) for arrival in due]

    def _load(self) -> list[Arrival]:
        if (block := next(self._blocks, None)) is None:
            raise EOFError
        loaded = {name: self._recording.variables[name][block].values for name in self._recording.data_vars}
        samples, velocity = loaded.get(schema.IQ, loaded.get(schema.MOTION)), loaded.get(schema.VELOCITY)
        assert samples is not None
        return [
            Arrival(block.start + at, samples[at] if is_valid else None, None if velocity is None else velocity[at])
            for at, is_valid in enumerate(loaded[schema.VALID])
        ]
