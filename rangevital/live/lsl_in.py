"""Lab Streaming Layer streams that come in: I/Q as the source `lsl`, and markers and references for the record."""

import threading
from collections.abc import Iterable
from typing import Any

import numpy as np

from rangevital.dsp.arrays import Real
from rangevital.errors import LinkError, SettingsError, require
from rangevital.io.record import SideStream
from rangevital.live.clock import now_s
from rangevital.live.sampled import Chunk, SampledLink
from rangevital.live.source import Source

_RESOLVE_S, _JITTER_S = 5.0, 0.1


def lsl_behind_s() -> float:
    """Return what turns a time on this computer's LSL clock into a Unix time."""
    pylsl = require("pylsl", "lsl")
    readings = [(now_s(), pylsl.local_clock(), now_s()) for _ in range(3)]
    before, lsl_s, after = min(readings, key=lambda reading: reading[2] - reading[0])
    return (before + after) / 2 - lsl_s


class Inlet:
    """One stream, by its name, with its times brought to this computer's clock."""

    def __init__(self, name: str) -> None:
        self._pylsl, self.name = require("pylsl", "lsl"), name
        quoted = f'"{name}"' if "'" in name else f"'{name}'"
        found = [] if '"' in name and "'" in name else self._pylsl.resolve_bypred(f"name={quoted}", 1, _RESOLVE_S)
        if not found:
            others = ", ".join(repr(info.name()) for info in self._pylsl.resolve_streams(0.5)) or "none"
            raise LinkError(f"No LSL stream is named {name!r}; there are: {others}. Start its program first.")
        self._inlet = self._pylsl.StreamInlet(found[0], processing_flags=self._pylsl.proc_clocksync)
        try:
            self.info = self._inlet.info(_RESOLVE_S)
            self._inlet.open_stream(_RESOLVE_S)
            self._inlet.time_correction(_RESOLVE_S)
        except RuntimeError as error:
            raise LinkError(f"The LSL stream {name!r} is seen, but does not answer. Check the firewall.") from error
        self.is_text = self.info.channel_format() == self._pylsl.cf_string
        channel, self.labels = self.info.desc().child("channels").child("channel"), list[str]()
        for number in range(1, self.info.channel_count() + 1):
            self.labels.append(channel.child_value("label") or str(number))
            channel = channel.next_sibling()

    def pull(self, wait_s: float) -> tuple[list[Any], Real]:
        """Return the samples that have come, and their Unix times."""
        try:
            samples, times_s = self._inlet.pull_chunk(wait_s, 1 << 14)
        except RuntimeError as error:
            raise LinkError(f"The LSL stream {self.name!r} has ended.") from error
        return samples, np.array(times_s) + lsl_behind_s()

    def close(self) -> None:
        """Stop listening."""
        self._inlet.close_stream()


class LslLink(SampledLink):
    """Channels are I and Q in turn. Samples are counted, and a jump of their times is a gap."""

    takes = "port", "frame_rate_hz", "carrier_hz", "tone_hz"
    device = "CW radar through LSL"

    def connect(self) -> str:
        """Find the stream."""
        if not self.options.port:
            raise SettingsError("Name the stream, as in: rangevital live lsl NAME")
        self._inlet = Inlet(self.options.port)
        self.opened.callback(self._inlet.close)
        if self._inlet.is_text or len(self._inlet.labels) % 2:
            raise SettingsError(
                f"The stream {self.options.port!r} has the channels {self._inlet.labels}. It needs I and Q."
            )
        self.sample_rate_hz = self.options.frame_rate_hz or self._inlet.info.nominal_srate()
        self._last: tuple[int, float] | None = None  # sample, Unix time
        return f"The LSL stream {self.options.port!r} sends no samples. Start the acquisition in its program."

    def chunks(self) -> list[Chunk]:
        """Return the samples that have come."""
        values, unix_s = self._inlet.pull(0.02)
        if not values:
            return []
        rate_hz, samples = self.sample_rate_hz or 1, np.array(values, np.float32).view(np.complex64)
        last, last_s = self._last or (-1, unix_s[0])
        steps = np.diff(unix_s, prepend=last_s) * rate_hz
        numbers = last + np.cumsum(np.where(steps > max(3, _JITTER_S * rate_hz), steps.round(), 1).astype(int))
        self._last, cuts = (int(numbers[-1]), float(unix_s[-1])), 1 + np.flatnonzero(np.diff(numbers) > 1)
        return list(zip(numbers[[0, *cuts]].tolist(), np.split(samples, cuts), strict=True))

    def sample_time_s(self, sample: int) -> float | None:
        """Return the time by the sender's stamps."""
        return self._last and self._last[1] + (sample - self._last[0]) / (self.sample_rate_hz or 1)


class SideRecorder:
    """Saves other streams into a source's record: text as markers, and numbers as they are."""

    def __init__(self, names: Iterable[str]) -> None:
        self._inlets, self._ending = [Inlet(name) for name in names], threading.Event()
        self._thread: threading.Thread | None = None

    def start(self, source: Source) -> None:
        """Begin."""
        self._thread = threading.Thread(target=self._run, args=(source,), daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Save what is left, and end."""
        self._ending.set()
        if self._thread:
            self._thread.join()
        for inlet in self._inlets:
            inlet.close()

    def _run(self, source: Source) -> None:
        inlets, is_over = [*self._inlets], False
        while not is_over:
            is_over = self._ending.wait(0.2)
            for inlet in [*inlets]:
                try:
                    values, unix_s = inlet.pull(0)
                except LinkError as error:
                    inlets.remove(inlet)
                    source.note(str(error))
                    continue
                if inlet.is_text or not inlet.info.nominal_srate():
                    for sample, at_s in zip(values, unix_s.tolist(), strict=True):
                        source.mark(" ".join(map(str, sample)), at_s)
                elif values:
                    source.add_stream(SideStream(inlet.name, inlet.labels, unix_s, np.array(values, float)))
