"""Writes a simulation as a cube of real ADC counts with the Mercurius's settings, and its description."""

from pathlib import Path

import numpy as np

from rangevital import schema
from rangevital.simulation.files import Progress, Writer
from rangevital.simulation.scene import Simulation
from rangevital_drivers.fmcw_writer import beat_counts
from rangevital_drivers.imec.description import read_description


def _write(simulation: Simulation, paths: list[Path], progress: Progress) -> None:
    mercurius = read_description(Path("mercurius"))
    samples = mercurius.chirp_samples
    assert samples is not None
    paths[1].write_text('# A simulated cube.\nbase = "mercurius"\naxes = ["time", "sample"]\n', encoding="ascii")
    sweep_hz = mercurius.start_hz + mercurius.bandwidth_hz * np.arange(samples) / samples
    with paths[0].open("wb") as file:
        shape = simulation.recording.sizes[schema.TIME], samples
        np.lib.format.write_array_header_1_0(file, {"descr": "<i2", "fortran_order": False, "shape": shape})
        for beat in beat_counts(simulation, sweep_hz, progress, chirps=1, full_scale=32767, real=True):
            file.write(beat.real.astype("<i2").tobytes())


WRITER = Writer((".npy", ".toml"), _write, radar="imec")
