"""Simulations as files. Drivers register writers under the entry-point group `rangevital.writers`."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np

from rangevital.errors import OutputError, unknown_name
from rangevital.io.atomic import atomic_output, check_outputs
from rangevital.io.netcdf import save
from rangevital.simulation.scene import Simulation

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Writer:
    """One file format: the endings of its data file and side files, and a function that gets a path for each."""

    endings: tuple[str, ...]
    write: Callable[[Simulation, list[Path], Progress], None]


def write_simulation(simulation: Simulation, path: Path, progress: Progress, *, overwrite: bool) -> list[Path]:
    """Write the format that the ending of `path` names, with its side files and `STEM.truth.csv`: all or none."""
    known = [entry.load() for entry in metadata.entry_points(group="rangevital.writers")]
    known.append(Writer((".nc",), lambda made, paths, progress: save(made.recording, paths[0], progress=progress)))
    writers = {writer.endings[0]: writer for writer in known}
    if path.suffix.lower() not in writers:
        raise unknown_name("writer for the ending", path.suffix, writers)
    writer = writers[path.suffix.lower()]
    paths = [path, *(path.with_suffix(ending) for ending in (*writer.endings[1:], ".truth.csv"))]
    check_outputs(paths, [])
    for taken in paths:
        if taken.exists() and not overwrite:
            raise OutputError(
                f"{taken} exists and may be a real recording's. Choose another name, or give --overwrite."
            )
    with ExitStack() as stack:
        *data_paths, truth_path = [stack.enter_context(atomic_output(final)) for final in paths]
        writer.write(simulation, data_paths, progress)
        _write_truth(simulation, truth_path)
    return paths


def _write_truth(simulation: Simulation, path: Path) -> None:
    events = [("breath", simulation.truth.breaths_s), ("beat", simulation.truth.beats_s)]
    if simulation.truth.hold_s and len(simulation.truth.breaths_s):
        events.append(("hold", np.array(simulation.truth.hold_s[:1])))
    rows = sorted((time_s, event) for event, times_s in events for time_s in times_s)
    path.write_text("time_s,event\n" + "".join(f"{time_s:.4f},{event}\n" for time_s, event in rows), encoding="ascii")
