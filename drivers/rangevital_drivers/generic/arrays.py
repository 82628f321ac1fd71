"""Radar samples that someone saved as `.npz`, `.npy`, MATLAB or HDF5 arrays."""

import math
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from rangevital import schema
from rangevital.errors import SettingsError
from rangevital.io.containers import Array, kind_of, open_arrays
from rangevital.io.dates import utc_text
from rangevital.io.names import words
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.spreadsheet import is_workbook
from rangevital_drivers.generic.columns import column, is_matrix, upright
from rangevital_drivers.generic.named import OPTIONS, named_recording

_MOST_COLUMNS = 8  # A real matrix this narrow is a table, not range bins.
_EMRAD_COLUMNS = ("I", "Q", "sync in", "sync out")


def read_container(path: Path, options: ReadOptions, notes: Sequence[str] = ()) -> xr.Dataset:
    """Read any of the four containers."""
    notes = list(notes)
    with ExitStack() as cleanup:
        arrays = open_arrays(path, cleanup, notes)
        if "Radar/rad1" in arrays and "Radar/start" in arrays:
            recording = _emrad(path, arrays, options, notes)
        else:
            recording = _read_arrays(arrays, options, path, notes)
        recording.set_close(cleanup.pop_all().close)
    return recording


def _read_arrays(
    arrays: Mapping[str, Array], options: ReadOptions, path: Path | None = None, notes: Sequence[str] = ()
) -> xr.Dataset:
    """A narrow real matrix that is alone and not described otherwise, is a table."""
    large = {name: array for name, array in arrays.items() if math.prod(array.shape) > 1}
    if len(large) == 1 and not (options.axes or options.config):
        [(name, array)] = large.items()
        wanted = [entry.rpartition("=")[2] for entry in (options.variables or "").split(",")]
        is_named = name == "iq" or any("[" in each or words(each) == words(name) for each in wanted)
        if not is_named and array.dtype.kind in "fiu" and is_matrix(array) and min(array.shape) <= _MOST_COLUMNS:
            table = upright(array)
            columns = _columns(table, [f"column {number + 1}" for number in range(table.shape[1])])
            columns |= {own: number for own, number in arrays.items() if own != name}
            return named_recording(columns, options, list(notes), path=path, device="array", is_table=True)
    return named_recording(arrays, options, list(notes), path=path, device="array")


def _columns(table: Array, names: list[str]) -> dict[str, Array]:
    return {name: column(table, number) for number, name in enumerate(names)}


def _emrad(path: Path, arrays: dict[str, Array], options: ReadOptions, notes: list[str]) -> xr.Dataset:
    """Erlangen's EMRAD keeps each radar as a table, and no rate."""
    if options.frame_rate_hz is None:
        raise SettingsError(
            "It is an EMRAD file, which holds no sample rate. Give it with --frame-rate; the makers' library uses "
            "1953.125, and a carrier of 61e9."
        )
    columns: dict[str, Array] = {}
    for name, table in arrays.items():
        if table.shape[1:] == (len(_EMRAD_COLUMNS),):
            columns |= _columns(table, [f"{name.rpartition('/')[2]} {part}" for part in _EMRAD_COLUMNS])
    recording = named_recording(columns, options, notes, path=path, device="EmpkinS EMRAD")
    if start_time := utc_text(float(arrays["Radar/start"].read().item())):
        recording.attrs[schema.START_TIME] = start_time
    return recording


def _reader(kind: str, *endings: str) -> Reader:
    def detect(path: Path, head: bytes) -> Match:
        return Match.LIKELY if kind_of(head) == kind and not is_workbook(path) else Match.NO

    return Reader(endings, detect, read_container, OPTIONS, read_arrays=_read_arrays)


NPZ, NPY, MAT, HDF5 = (
    _reader("npz", ".npz"),
    _reader("npy", ".npy"),
    _reader("mat", ".mat"),
    _reader("hdf5", ".h5", ".hdf5"),
)
