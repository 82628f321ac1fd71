"""Simulations as files. Drivers register writers under the entry-point group `rangevital.writers`."""

from collections.abc import Callable, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from rangevital.errors import OutputError, SettingsError
from rangevital.io.atomic import atomic_output, check_outputs
from rangevital.io.netcdf import save
from rangevital.simulation.radars import RADARS
from rangevital.simulation.scene import Simulation

Progress = Callable[[float], None]


@dataclass(frozen=True)
class Writer:
    """One file format: the endings of its data file and side files, and a function that gets a path for each.

    A side file whose "ending" does not start with a point has that whole name.
    """

    endings: tuple[str, ...]
    write: Callable[[Simulation, list[Path], Progress], None]
    radar: str | None = None  # the only one whose own format this is


def write_simulation(simulation: Simulation, path: Path, progress: Progress, *, overwrite: bool) -> list[Path]:
    """Write the format that the ending of `path` names, with its side files and `STEM.truth.csv`: all or none.

    Without an ending, it is the radar's own format.
    """
    known = [entry.load() for entry in sorted(metadata.entry_points(group="rangevital.writers"), key=lambda e: e.name)]
    known.append(Writer((".nc",), lambda made, paths, progress: save(made.recording, paths[0], progress=progress)))
    fitting = [writer for writer in known if writer.radar is None or RADARS[writer.radar] == simulation.radar]
    if not path.suffix and (own := next((writer for writer in fitting if writer.radar), None)):
        path = path.with_name(path.name + own.endings[0])
    writer = next((writer for writer in fitting if path.name.lower().endswith(writer.endings[0])), None)
    if writer is None:
        endings = ", ".join(sorted(writer.endings[0] for writer in fitting))
        raise SettingsError(f"This radar cannot be written as {path.name}. End the name with one of {endings}.")
    if simulation.faults and writer.endings[0] != ".nc":
        # The others are made from the echoes, or have no place for `valid`.
        raise SettingsError(f"{path.name} cannot hold the fault {simulation.faults[0]}. End the name with .nc.")
    stem = path.name[: -len(writer.endings[0])]
    paths = [path, *(path.with_name(stem * end.startswith(".") + end) for end in (*writer.endings[1:], ".truth.csv"))]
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
    rows: list[tuple[float, str]] = []
    for number, truth in enumerate(simulation.people, 1):
        events: dict[str, Iterable[float]] = {
            "breath": truth.breaths_s,
            "beat": truth.beats_s,
            "hold": [first_s for first_s, _ in truth.pauses_s],
        }
        ending = f" {number}" * (number > 1)
        for event, times_s in events.items():
            rows += [(at_s, event + ending) for at_s in times_s if truth.enters_s <= at_s < truth.leaves_s]
    rows.sort()
    path.write_text("time_s,event\n" + "".join(f"{time_s:.4f},{event}\n" for time_s, event in rows), encoding="ascii")
