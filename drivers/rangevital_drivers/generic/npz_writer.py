"""Writes a simulation as the arrays that `npz` reads."""

import zipfile
from pathlib import Path

import numpy as np

from rangevital import schema
from rangevital.io.lazy import frame_blocks
from rangevital.simulation.files import Progress, Writer
from rangevital.simulation.scene import Simulation


def _write(simulation: Simulation, paths: list[Path], progress: Progress) -> None:
    recording, iq = simulation.recording, simulation.recording[schema.IQ]
    small = {
        "time_s": recording[schema.TIME].values,
        schema.RANGE_M: simulation.radar.range_m,
        schema.CARRIER: simulation.radar.carrier_hz,
        schema.BANDWIDTH: simulation.radar.bandwidth_hz,
        schema.ANTENNA_X: recording.coords.get(schema.ANTENNA_X),
    }
    with zipfile.ZipFile(paths[0], "w") as archive:
        for key, value in small.items():
            if value is not None:
                with archive.open(f"{key}.npy", "w") as member:
                    np.save(member, value)
        with archive.open(f"{schema.IQ}.npy", "w", force_zip64=True) as member:  # by blocks, which savez cannot do
            np.lib.format.write_array_header_1_0(member, {"descr": "<c8", "fortran_order": False, "shape": iq.shape})
            for block in frame_blocks(recording):
                member.write(iq[block].values.astype("<c8").tobytes())
                progress(block.stop / len(iq))


WRITER = Writer((".npz",), _write)
