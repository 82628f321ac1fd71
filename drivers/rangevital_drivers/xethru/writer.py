"""Writes a simulation as an X4M03's baseband I/Q file, with the meta file that holds its times."""

import struct
from pathlib import Path

import numpy as np

from rangevital import schema
from rangevital.io.lazy import frame_blocks
from rangevital.simulation.files import Progress, Writer
from rangevital.simulation.scene import Simulation
from rangevital_drivers.xethru import meta
from rangevital_drivers.xethru.frames import DECIMATION, RF_RATE_HZ
from rangevital_drivers.xethru.records import BASEBAND_HEADER

_BASEBAND_IQ, _VERSION, _LABEL = 0x2, 13, b"simulated\0"
_CHEST = 1e-3  # the size of real echoes


def _write(simulation: Simulation, paths: list[Path], progress: Progress) -> None:
    recording, radar = simulation.recording, simulation.radar
    frames, _, cells = recording[schema.IQ].shape
    with paths[0].open("wb") as file:
        for block in frame_blocks(recording):
            for number, iq in enumerate(_CHEST * recording[schema.IQ][block, 0].values, block.start + 1):
                file.write(
                    BASEBAND_HEADER.pack(number, cells, radar.cell_m, RF_RATE_HZ / DECIMATION, radar.carrier_hz, 0)
                )
                file.write(np.concatenate([iq.real, iq.imag]).astype("<f4").tobytes())
            progress(block.stop / frames)
    size = BASEBAND_HEADER.size + 8 * cells
    entries = np.zeros(frames, meta.ENTRY)
    entries["kind"], entries["type"], entries["size"] = meta.WRITTEN, _BASEBAND_IQ, size
    entries["at"], entries["total"] = size * np.arange(frames), size * np.arange(1, frames + 1)
    entries["ms"] = np.round(1000 * recording[schema.TIME].values)
    # A simulation has no date, and the data file gets its name only when it is whole, so the footer lists none.
    fields = 0, 1, int(entries["ms"][-1]), size * frames, 0, _BASEBAND_IQ, b"\xff" * 8, size, len(_LABEL)
    header = meta.HEADER.pack(meta.MAGIC, _VERSION, *fields) + _LABEL + bytes(4)
    paths[1].write_bytes(header + entries.tobytes() + struct.pack("<BI", meta.FOOTER, 0))


WRITER = Writer((".dat", meta.NAME), _write, radar="x4m03")
