"""One short run of a link, from its start to its stop, with all that a check wants to know of it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.errors import LinkError, RangevitalError, SettingsError
from rangevital.io.record import Frames
from rangevital.live.acquisition import blank_frames, silence_limit_s
from rangevital.live.clock import Clock, Counter, now_s
from rangevital.live.link import Arrival, Link, LinkOptions
from rangevital.live.source import make_layout

_MOST_BYTES = 1 << 28  # of frames, which are all held in memory
_FRAME_OVERHEAD_BYTES = 512  # of Python's objects for one frame


@dataclass
class Observation:
    """What was seen. A failure is part of it, and is not raised."""

    source: str
    firmware: str = ""
    profile: str = ""
    notes: list[str] = field(default_factory=list)
    failure: str = ""  # why the device did not start, or stopped
    is_settings_failure: bool = False
    has_phase: bool = True
    is_file: bool = False  # A file shows neither when its frames came nor why some are missing.
    layout: xr.Dataset | None = None  # once it has started
    arrivals: dict[int, Arrival] = field(default_factory=dict)  # by frame number
    arrival_s: dict[int, float] = field(default_factory=dict)  # Unix times, by frame number

    def frames(self) -> Frames:
        """Return all frames in one block. Lost and frozen ones are not valid."""
        assert self.layout is not None
        clock = Clock(schema.validate_recording(self.layout))
        for number, at_s in self.arrival_s.items():
            clock.add(number, at_s)
        frames = blank_frames(self.layout, 0, clock.stamp(0, max(self.arrivals) + 1))
        for number, arrival in self.arrivals.items():
            if arrival.samples is not None and np.isfinite(arrival.samples).all():
                frames.valid[number] = True
                frames.samples[number] = arrival.samples
                if frames.velocity_m_s is not None:
                    frames.velocity_m_s[number] = arrival.velocity_m_s
        return frames


def observe(
    source: str,
    driver: type[Link],
    options: LinkOptions,
    duration_s: float,
    *,
    min_range_m: float | None = None,
    clock_s: Callable[[], float] = now_s,
    before_stop: Callable[[], None] = lambda: None,
) -> Observation:
    """Start a device, listen for `duration_s` or until Ctrl-C, and stop it. It is never started a second time."""
    seen = Observation(source)
    link = None
    try:
        link = driver(options)
        seen.layout = make_layout(source, link.start(), link, False, min_range_m)
        _listen(link, seen, duration_s, clock_s)
    except RangevitalError as error:
        seen.failure = str(error)
        seen.is_settings_failure = isinstance(error, SettingsError)
    except (EOFError, KeyboardInterrupt):
        if not seen.arrivals:
            seen.failure = "It ended before a frame had come. Run it again, and let it finish."
    except Exception as error:  # noqa: BLE001  (A driver's own fault is what a bug report is for.)
        seen.failure = f"The driver failed with {error!r}. That is a fault of rangevital; please report it."
    finally:
        before_stop()
        if link:
            link.stop()
    if link:
        layout_notes = [] if seen.layout is None else seen.layout.attrs[schema.NOTES].splitlines()
        seen.notes = list(dict.fromkeys([*link.notes, *layout_notes, *seen.notes]))
        seen.firmware = link.firmware
        seen.profile = link.profile
        seen.has_phase = link.has_phase
        seen.is_file = link.can_wait
    return seen


def _listen(link: Link, seen: Observation, duration_s: float, clock_s: Callable[[], float]) -> None:
    assert seen.layout is not None
    rate_hz = schema.validate_recording(seen.layout)
    counter = Counter(Clock(rate_hz), link.wraps_at, is_exact=link.is_exact)
    frame_bytes = blank_frames(seen.layout, 0, np.zeros(1)).samples.nbytes + _FRAME_OVERHEAD_BYTES
    last_frame_s = at_s = clock_s()
    until_s = math.inf if link.can_wait else at_s + duration_s
    while counter.next_frame < duration_s * rate_hz and at_s < until_s:
        arrivals = link.read()
        at_s = clock_s()
        restarts = counter.restarts
        for number, arrival in (placed for each in arrivals for placed in counter.place(each, at_s)):
            if seen.arrivals and number * frame_bytes > _MOST_BYTES:
                seen.notes.append(f"It ended early, as frame {number} is beyond what a check can hold.")
                return
            seen.arrivals[number] = arrival
            seen.arrival_s[number] = at_s - link.delay_s
            last_frame_s = at_s
        if counter.restarts > restarts:
            seen.notes.append(f"At {counter.next_frame / rate_hz:.1f} s the counter started anew, as after a reset.")
        if at_s - last_frame_s > silence_limit_s(rate_hz) and not link.can_wait:
            raise LinkError(
                f"No whole frame came for {at_s - last_frame_s:.0f} s. Check the power supply and the cable, and reset "
                "the device."
            )
    if not seen.arrivals:
        raise LinkError(f"No whole frame came in {duration_s:g} s. Give a longer --duration.")
