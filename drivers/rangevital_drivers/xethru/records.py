"""The X4's records, in a data file or in the packets of a serial capture."""

import re
import struct
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Index, Samples
from rangevital.errors import FormatError
from rangevital.io.frames import Timeline, survey, whole_records
from rangevital.io.reader import ReadOptions
from rangevital.io.stream import Stream
from rangevital_drivers.xethru.frames import BANDS_HZ, MOST_RF_CELLS, rf_carrier_hz, x4_recording

BASEBAND_HEADER = struct.Struct("<II4f")  # counter, cells, cell length, rate along the frame, carrier, first range
_MOST_BASEBAND_FLOATS = 2 * 192


class Layout(NamedTuple):
    """What all records of a recording share."""

    kind: Literal["datafloat", "baseband"]
    floats: int
    header: bytes  # of one record

    @property
    def size(self) -> int:
        """The bytes of a record."""
        return len(self.header) + 4 * self.floats

    @property
    def counter_at(self) -> int:
        """Where a record has its counter."""
        return 4 if self.kind == "datafloat" else 0

    @property
    def pattern(self) -> bytes:
        """A regular expression for the header, with any counter."""
        return re.escape(self.header[: self.counter_at]) + b"...." + re.escape(self.header[self.counter_at + 4 :])


def layout_at(data: bytes, at: int = 0) -> Layout | None:
    """Return the layout of the record that begins at this byte, if its header is a possible one."""
    if len(data) >= at + BASEBAND_HEADER.size:
        _, cells, cell_m, _, carrier_hz, first_m = BASEBAND_HEADER.unpack_from(data, at)
        if 0 < cells <= MOST_RF_CELLS and 0.005 < cell_m < 0.5 and 1e9 < carrier_hz < 2e10 and -2 < first_m < 100:
            return Layout("baseband", 2 * cells, data[at : at + BASEBAND_HEADER.size])
        content, _, floats = struct.unpack_from("<III", data, at)
        if content == 0 and 8 <= floats <= MOST_RF_CELLS:
            return Layout("datafloat", floats, data[at : at + 12])
    return None


def find_layout(data: bytes) -> Layout | None:
    """Return the layout of a data file's first bytes, which may begin inside a record: two headers must agree."""
    for start in (match.start() - 4 for match in re.finditer(rb"(?=.[\0-\6]\0\0)(?!\0\0)", data, re.DOTALL)):
        for at in (at for at in (start, start - 4) if at >= 0):
            if (layout := layout_at(data, at)) and (after := layout_at(data, at + layout.size)):
                counters = (struct.unpack_from("<I", each.header, layout.counter_at)[0] for each in (after, layout))
                if after.pattern == layout.pattern and next(counters) != next(counters):
                    return layout
    first = layout_at(data)
    return first if first and (first.kind == "baseband" or first.size == len(data)) else None


def find_records(stream: Stream, layout: Layout) -> tuple[Index, Index, int]:
    """Return the offsets and counters of a data file's whole records, and the number of bytes outside them."""
    starts = stream.find(layout.pattern, len(layout.header))
    counters = stream.numbers(starts + layout.counter_at, "<u4")
    whole = whole_records(starts, counters, layout.size, stream.size) if len(starts) else np.zeros(0, dtype=bool)
    return starts[whole], counters[whole], stream.size - int(whole.sum()) * layout.size


def to_recording(
    stream: Stream,
    offsets: Index,
    timeline: Timeline,
    layout: Layout,
    options: ReadOptions,
    *,
    frame_rate_hz: float,
    first_m: float | None,
    start_time: str | None,
    notes: list[str],
) -> xr.Dataset:
    """Decode records on demand. Their values tell RF from baseband, and I and Q from power and phase."""
    read_floats = timeline.reading(
        lambda records: stream.records(offsets[records] + len(layout.header), 4 * layout.floats).view("<f4")
    )
    seen, half = survey(read_floats, timeline.count, layout.size, timeline.valid), layout.floats // 2
    rf_hz = rf_carrier_hz(seen) if layout.kind == "datafloat" else None
    if layout.kind == "datafloat" and not rf_hz and (layout.floats % 2 or layout.floats > _MOST_BASEBAND_FLOATS):
        if options.carrier_hz is None:
            raise FormatError(
                f"Its frames of {layout.floats} values can only be RF, but their spectrum shows neither band. "
                f"Give --carrier {BANDS_HZ[0]:g} or {BANDS_HZ[1]:g}."
            )
        rf_hz = options.carrier_hz
    rf_hz = (options.carrier_hz or rf_hz) if rf_hz else None
    is_polar = bool(np.mean(seen[:, :half] >= 0) > 0.999 and 1 < np.quantile(np.abs(seen[:, half:]), 0.99) < 3.1416)

    def read(start: int, stop: int) -> Samples:
        floats = read_floats(start, stop)
        if rf_hz:
            return floats
        first, second = floats[:, :half], floats[:, half:]
        return np.sqrt(first) * np.exp(1j * second) if is_polar else first + 1j * second

    attrs: dict[str, object] = {schema.START_TIME: start_time}
    cell: dict[str, float] = {}
    if layout.kind == "baseband":
        _, _, cell["cell_m"], _, carrier_hz, first_m = BASEBAND_HEADER.unpack(layout.header)
        attrs[schema.CARRIER] = float(f"{carrier_hz:.6g}")
    elif not rf_hz:
        notes.append(
            "Its frames were read as down-converted I and Q."
            + " Give --carrier for millimetres." * (not options.carrier_hz)
        )
    if is_polar and not rf_hz:
        notes.append("Its values are power and phase, and were turned into I and Q.")
    shape = timeline.count, layout.floats if rf_hz else half
    return x4_recording(
        read,
        shape,
        rf_hz=rf_hz,
        frame_rate_hz=frame_rate_hz,
        first_m=first_m,
        notes=notes,
        valid=timeline.valid,
        attrs=attrs,
        **cell,
    )
