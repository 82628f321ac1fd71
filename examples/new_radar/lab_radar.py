"""Adds a made-up radar to rangevital from a package of its own.

    pip install ./examples/new_radar
    python -m lab_radar              # writes example.lab
    rangevital process example.lab

A `.lab` file is the letters LAB1, the frame rate as a float, and then frames of 16 complex range bins.
"""

import struct
from pathlib import Path

import numpy as np

import rangevital as rv
from rangevital.plugins import Match, Reader, lazy_recording

HEADER = struct.Struct("<4sf")
CELLS, CELL_M, CARRIER_HZ = 16, 0.15, 24e9


def detect(path, head):
    return Match.CERTAIN if head.startswith(b"LAB1") else Match.NO


def read(path, options):
    frames, spare = divmod(path.stat().st_size - HEADER.size, 8 * CELLS)
    if frames < 1:
        raise rv.FormatError("It ends before its first frame. Record it again.")  # The file's name is put in front.
    with path.open("rb") as file:
        _, stored_hz = HEADER.unpack(file.read(HEADER.size))
    notes = [f"The last frame is cut; its {spare} bytes were left out."] if spare else []

    def read_frames(start, stop):
        return np.fromfile(path, "<c8", (stop - start) * CELLS, offset=HEADER.size + 8 * CELLS * start)

    return lazy_recording(
        read_frames,
        (frames, 1, CELLS),
        frame_rate_hz=options.rate_hz(stored_hz, notes),
        device="our laboratory's radar",
        range_m=CELL_M * np.arange(CELLS),
        attrs={"carrier_hz": CARRIER_HZ, "phase_sign": "known"},  # known: moving away lowers the phase
        notes=notes,
    )


READER = Reader(endings=(".lab",), detect=detect, read=read, options=("frame_rate_hz",))


def write_example(path):
    """Someone at 1.2 m who breathes at 15 breaths/min."""
    iq = np.random.default_rng(0).normal(0, 0.01, (800, CELLS, 2)) @ [1, 1j]
    iq[:, 8] += np.exp(2j * np.sin(2 * np.pi * 0.25 * np.arange(800) / 20))
    path.write_bytes(HEADER.pack(b"LAB1", 20) + iq.astype("<c8").tobytes())


if __name__ == "__main__":
    write_example(Path("example.lab"))
