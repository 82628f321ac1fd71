"""What sources of continuous-wave samples share: the search for a tone, mixing down, and gaps."""

import sys
import time
from abc import abstractmethod

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex
from rangevital.dsp.downconversion import FILTER_REACH
from rangevital.errors import LinkError, SettingsError
from rangevital.io.baseband import decimation, mixing_reader, search_tone_hz
from rangevital.live.link import Arrival, Link

Chunk = tuple[int, Complex]  # the number of its first sample, and (time, channel)

_SEARCH_S, _SILENT_S, _LONGEST_GAP_S = 2.0, 4.0, 1.0


class SampledLink(Link):
    """A driver gives `connect` and `chunks`, and sets `sample_rate_hz` and `carrier_hz` where its stream tells them."""

    device = "CW radar"
    sample_rate_hz: float | None = None
    carrier_hz: float | None = None
    _tone_hz: float | None = None  # It is kept over reconnections.

    @abstractmethod
    def connect(self) -> str:
        """Open the stream. Return what to say if it stays silent."""

    @abstractmethod
    def chunks(self) -> list[Chunk]:
        """Return what has come, after waiting at most a tenth of a second."""

    def sample_time_s(self, sample: int) -> float | None:
        """Return when a recent sample was taken, if the sender says so."""
        return None

    def start(self) -> xr.Dataset:
        """Connect, and listen long enough to find the tone."""
        if_silent, until_s = self.connect(), time.monotonic() + _SILENT_S
        while not (chunks := self.chunks()):
            if time.monotonic() > until_s:
                raise LinkError(if_silent)
        if not (rate_hz := self.options.frame_rate_hz or self.sample_rate_hz):
            raise SettingsError(
                "The stream does not tell its sample rate. Give the samples a second with --frame-rate."
            )
        self._rate_hz, self._tone_hz = rate_hz, self._tone_hz if self.options.tone_hz is None else self.options.tone_hz
        until_s += _SEARCH_S
        while self._tone_hz is None and sum(len(part) for _, part in chunks) < _SEARCH_S * rate_hz:
            chunks += self.chunks()
            if time.monotonic() > until_s:
                raise LinkError(f"Far fewer than {rate_hz:g} samples a second come. Check --frame-rate and the sender.")
        if self._tone_hz is None:
            self._factor, self._first, self._samples = 1, chunks[0][0], chunks[0][1][:0]
            for chunk in chunks:
                self._append(*chunk)
            self._tone_hz = search_tone_hz(lambda start, stop: self._samples[start:stop], len(self._samples), rate_hz)
            self.notes += [f"A tone was found at {self._tone_hz:.8g} Hz; --tone overrides it."] * bool(self._tone_hz)
        if not abs(self._tone_hz) <= rate_hz / 2:
            raise SettingsError(
                f"A tone of {self._tone_hz:g} Hz is beyond half of {rate_hz:g} samples a second. Check both."
            )
        self._mixing = decimation(rate_hz, self._tone_hz)
        self._factor, self._reach = self._mixing or 1, FILTER_REACH if self._mixing else 0
        self._first, self._samples, self._waiting = 0, chunks[0][1][:0], chunks
        self.delay_s = self._reach * self._factor / rate_hz
        return schema.make_recording(
            np.zeros((2, self._samples.shape[1], 1), np.complex64),
            frame_rate_hz=rate_hz / self._factor,
            device=self.device,
            carrier_hz=self.options.carrier_hz or self.carrier_hz,
        )

    def read(self) -> list[Arrival]:
        """Return the frames whose samples have all come."""
        chunks, self._waiting = self._waiting or self.chunks(), []
        for chunk in chunks:
            self._append(*chunk)
        factor, held, first = self._factor, self._samples, self._first
        start, stop = first // factor + self._reach, (first + len(held)) // factor - self._reach
        if stop <= start:
            return []
        frames = held
        if self._mixing:
            read = mixing_reader(
                lambda low, high: held[low - first : high - first],
                sys.maxsize,
                factor,
                self._rate_hz,
                self._tone_hz or 0,
            )
            frames = read(start, stop)
        self._first, self._samples = first + (stop - start) * factor, held[(stop - start) * factor :]
        return [
            Arrival(number % self.wraps_at, frame[:, np.newaxis], unix_s=self.sample_time_s(number * factor))
            for number, frame in enumerate(frames, start)
        ]

    def _append(self, first: int, samples: Complex) -> None:
        """Keep the samples in a row that starts at a whole frame, with NaN for a gap. A long gap starts a new row."""
        missing = first - self._first - len(self._samples)
        if not len(self._samples) or abs(missing) > _LONGEST_GAP_S * self._rate_hz:
            missing = first % -self._factor
            self._first, self._samples = first - missing, samples[:0]
        gap = np.full((max(missing, 0), samples.shape[1]), np.nan, np.complex64)
        self._samples = np.concatenate([self._samples, gap, samples[max(-missing, 0) :]])
