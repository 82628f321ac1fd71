"""WAV files of a sound card: I and Q in stereo, or one channel with an offset tone."""

import struct
from pathlib import Path

import numpy as np
import xarray as xr

from rangevital.errors import FormatError
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.stream import Stream
from rangevital_drivers.cw.samples import OPTIONS, Encoding, stream_recording

_PARTS = {  # by format and bits
    (1, 8): "<u1",
    (1, 16): "<i2",
    (1, 24): "<i3",
    (1, 32): "<i4",
    (3, 32): "<f4",
    (3, 64): "<f8",
}
_EXTENSIBLE = 0xFFFE
_MOST_CHUNKS = 1000


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    file, notes = Stream.of_files(path), list[str]()
    at, description = 12, b""
    for _ in range(_MOST_CHUNKS):
        name, size = struct.unpack("<4sI", file.read(at, at + 8).tobytes().ljust(8, b"\0"))
        at += 8
        if name == b"data" or at >= file.size:
            break
        description = file.read(at, at + min(size, 40)).tobytes() if name == b"fmt " else description
        at += size + size % 2
    if name != b"data" or len(description) < 16:
        raise FormatError("This WAV file lacks its format or its samples. It is cut or damaged; copy it again.")
    kind, channels, rate_hz, _, _, bits = struct.unpack_from("<HHIIHH", description)
    kind = struct.unpack_from("<H", description, 24)[0] if kind == _EXTENSIBLE and len(description) >= 26 else kind
    if (kind, bits) not in _PARTS or channels not in (1, 2):
        raise FormatError(
            f"It has {channels} channels of {bits} bits in the WAV format {kind}. Save I and Q as stereo PCM or floats."
        )
    after = file.read(at + size + size % 2, at + size + size % 2 + 4).tobytes()
    if at + size > file.size or (at + size + 1 < file.size and not after.replace(b" ", b"").isalnum()):
        notes.append(
            f"Its header states {size} bytes of samples, as if it was interrupted; all {file.size - at} were read."
        )
        size = file.size - at
    encoding = Encoding(_PARTS[kind, bits], is_complex=channels == 2)
    stream = file.rearranged([0, at, size])
    if channels == 2:
        first = encoding.decode(stream.read(0, min(stream.size // encoding.size, 1 << 16) * encoding.size))
        if np.ptp(first.real if len(first) else 0) and np.array_equal(first.real, first.imag):
            encoding = Encoding(encoding.part, is_complex=False, channels=2)
        notes.append(
            "Its left and right channels were taken as I and Q (see --swap-iq)."
            if encoding.is_complex
            else "Its two channels are the same, so they are not I and Q."
        )
    return stream_recording(stream, encoding, options, sample_rate_hz=rate_hz, device="CW radar, WAV", notes=notes)


def _detect(path: Path, head: bytes) -> Match:
    return Match.CERTAIN if head[:4] in (b"RIFF", b"RF64") and head[8:12] == b"WAVE" else Match.NO


READER = Reader((".wav",), _detect, _read, options=OPTIONS)
