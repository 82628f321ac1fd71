"""A stream of bare I/Q samples as a recording, whichever file said what they are."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Samples
from rangevital.errors import FormatError
from rangevital.io.baseband import cw_recording
from rangevital.io.frames import clipping_notes, survey
from rangevital.io.reader import ReadOptions
from rangevital.io.stream import Stream

OPTIONS = ("frame_rate_hz", "tone_hz", "swap_iq")


class Encoding(NamedTuple):
    """How a sample is stored."""

    part: str  # NumPy's name for one number, or "<i3" for 24 bits
    is_complex: bool = True
    channels: int = 1

    @classmethod
    def of_sigmf(cls, name: object, channels: int = 1) -> "Encoding":
        """Read a SigMF type such as `ci16_le`."""
        match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(_le|_be)?", str(name).strip().lower())
        if not match:
            raise FormatError(f"{str(name)[:40]!r} is no SigMF type of sample. Write one like cf32_le or ci16_le.")
        return cls(
            f"{'>' if match[3] == '_be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}", match[1] == "c", channels
        )

    @property
    def size(self) -> int:
        """The bytes of one sample of all channels."""
        return int(self.part[2:]) * (1 + self.is_complex) * self.channels

    def decode(self, data: np.ndarray) -> Samples:
        """Return (time, channel). The full scale of integers becomes 1."""
        if self.part == "<i3":
            parts = np.pad(data.reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").ravel() / np.float32(2**31)
        elif self.part[1] == "f":
            parts = data.view(self.part)
        else:
            parts = data.view(self.part) / np.float32(2 ** (8 * int(self.part[2:]) - 1)) - (self.part[1] == "u")
        parts = parts.astype(np.float32, copy=False)
        return (parts.view(np.complex64) if self.is_complex else parts).reshape(-1, self.channels)


def stream_recording(
    stream: Stream,
    encoding: Encoding,
    options: ReadOptions,
    *,
    sample_rate_hz: float | None,
    device: str,
    notes: list[str],
    carrier_hz: float | None = None,
    start_time: str | None = None,
) -> xr.Dataset:
    """Find the offset tone, and mix down and decimate on demand. The stream's gaps are lost frames."""
    rate_hz = options.rate_hz(sample_rate_hz, notes, "It holds no sample rate")
    count, spare = divmod(stream.size, encoding.size)
    if not count:
        raise FormatError("It holds no whole sample. The capture probably never started; record it again.")
    if spare:
        notes.append(f"The last sample is cut; its {spare} bytes were left out.")

    def read(start: int, stop: int) -> Samples:
        samples = encoding.decode(stream.read(start * encoding.size, stop * encoding.size))
        return 1j * samples.conj() if options.swap_iq and encoding.is_complex else samples

    if options.swap_iq:
        notes.append("I and Q were swapped on request.")
    seen = survey(read, count, 8 * encoding.channels)
    step = 0 if encoding.part[1] == "f" else 2.0 ** (1 - min(8 * int(encoding.part[2:]), 24))
    if max(np.abs(seen.real).max(), np.abs(seen.imag).max()) <= 1:  # Floats beyond 1 have no known limit.
        notes += clipping_notes(seen, step - 1, 1 - step)
    if carrier_hz is not None and not 1e8 <= carrier_hz <= 1e12:
        notes.append(f"Its frequency of {carrier_hz:g} Hz is no radar's carrier, and was not used.")
        carrier_hz = None
    return cw_recording(
        read,
        (count, encoding.channels),
        sample_rate_hz=rate_hz,
        tone_hz=options.tone_hz,
        device=device,
        attrs={schema.CARRIER: carrier_hz, schema.START_TIME: start_time},
        notes=notes,
        lost=lambda samples: stream.lost(samples * encoding.size),
    )
