"""Bare I/Q samples, as GNU Radio's File Sink and UHD's `rx_samples_to_file` write them."""

import struct
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital.errors import unknown_name
from rangevital.io.containers import kind_of
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital.io.text import head_text
from rangevital_drivers.cw.samples import OPTIONS, Encoding, stream_recording
from rangevital_drivers.ti.side_files import settings_beside

_LAYOUTS = {"fc32": "cf32_le", "fc64": "cf64_le", "sc16": "ci16_le", "sc8": "ci8", "f32": "rf32_le", "s16": "ri16_le"}
_INTEGER_ENDINGS = (".sc16", ".cs16", ".ci16")
_DATAGRAM_BYTES = 1472


def float_layout(stream: Stream) -> str | None:
    """Tell floats by their sizes. Integers read as floats are tiny or huge, and so is half of each double."""
    data = stream.read(0, 1 << 16)
    data = data[: len(data) // 8 * 8]
    for layout, dtype in (("fc32", "<f4"), ("fc64", "<f8")):
        size = np.abs(data.view(dtype))
        # Doubles that were once floats or integers have an empty lower half.
        is_widened = (
            layout == "fc32"
            and len(data) >= 64
            and not (data.view("<u4")[::2] & 0xFFFFFF).any()
            and len(np.unique(size[1::2])) > 4
        )
        if size.any() and not is_widened and np.mean((size[size != 0] > 1e-12) & (size[size != 0] < 1e9)) > 0.97:
            return layout
    return None


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    layout, notes = options.layout or float_layout(Stream.of_files(path)) or "sc16", []
    if layout not in _LAYOUTS:
        raise unknown_name("layout", layout, _LAYOUTS)
    if options.layout is None:
        notes.append(f"Its bytes were read as I and Q of the type {layout} (see --layout). Lost samples leave no mark.")
    encoding = Encoding.of_sigmf(_LAYOUTS[layout])
    return stream_recording(
        Stream.of_files(path), encoding, options, sample_rate_hz=None, device="CW radar", notes=notes
    )


def _detect(path: Path, head: bytes) -> Match:
    if head_text(head) or kind_of(head):
        return Match.NO
    if float_layout(Stream.of_files(path)) or path.suffix.lower() in _INTEGER_ENDINGS or "usrp" in path.name.lower():
        return Match.LIKELY
    # Integers may as well be a TI radar's, and are surely so beside its settings.
    words = np.frombuffer(head[: len(head) // 2 * 2], "<i2").astype(np.int32)
    is_small = len(words) >= 64 and np.mean(np.abs(words) < 8192) > 0.6
    return Match.POSSIBLE if is_small and path.suffix.lower() != ".bin" and not settings_beside(path) else Match.NO


def _explain(path: Path, head: bytes) -> str | None:
    instead = "Its headers lie among the samples. Record with a File Sink or a File Meta Sink."
    if head.startswith(b"\xf0\x5f\x01"):
        return f"It is a ZeroMQ message of GNU Radio with tags. {instead}"
    counters = [struct.unpack_from("<Q", head, at)[0] for at in (0, _DATAGRAM_BYTES) if at + 8 <= len(head)]
    if len(head) >= _DATAGRAM_BYTES and 0 < counters[0] < 1 << 20 and counters[-1] == counters[0] + len(counters) - 1:
        return f"It holds numbered UDP datagrams of GNU Radio. {instead}"
    return None


READER = Reader(
    (".cf32", ".fc32", ".cfile", ".iq", *_INTEGER_ENDINGS), _detect, _read, (*OPTIONS, "layout"), explain=_explain
)
