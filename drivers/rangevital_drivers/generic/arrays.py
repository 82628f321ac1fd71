"""Radar samples that someone saved as `.npz`, `.npy`, MATLAB or HDF5 arrays."""

from contextlib import ExitStack
from pathlib import Path

import xarray as xr

from rangevital import schema
from rangevital.errors import SettingsError
from rangevital.io.containers import Array, kind_of, open_arrays
from rangevital.io.dates import utc_text
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital_drivers.generic.named import OPTIONS, named_recording

_MOST_COLUMNS = 8  # A real matrix this narrow is a table, not range cells.
_EMRAD_COLUMNS = ("I", "Q", "sync in", "sync out")


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    notes: list[str] = []
    with ExitStack() as cleanup:
        arrays = open_arrays(path, cleanup, notes)
        if "Radar/rad1" in arrays and "Radar/start" in arrays:
            recording = _emrad(arrays, options, notes)
        elif list(arrays) == ["array"] and options.axes is None and (table := _as_table(arrays["array"])):
            columns = _columns(table, [f"column {number + 1}" for number in range(table.shape[1])])
            recording = named_recording(columns, options, notes, device="array", is_table=True)
        else:
            recording = named_recording(arrays, options, notes, device="array")
        recording.set_close(cleanup.pop_all().close)
    return recording


def _as_table(array: Array) -> Array | None:
    """Return a narrow real matrix with its long axis first."""
    if array.dtype.kind == "c" or len(array.shape) != 2 or not 1 < min(array.shape) <= _MOST_COLUMNS:
        return None
    if array.shape[1] <= _MOST_COLUMNS:
        return array
    return Array(array.shape[::-1], array.dtype, lambda key: array.take(key[::-1]).T)


def _columns(table: Array, names: list[str]) -> dict[str, Array]:
    def column(number: int) -> Array:
        return Array(table.shape[:1], table.dtype, lambda key: table.take((key[0], slice(number, number + 1)))[:, 0])

    return {name: column(number) for number, name in enumerate(names)}


def _emrad(arrays: dict[str, Array], options: ReadOptions, notes: list[str]) -> xr.Dataset:
    """Erlangen's EMRAD keeps each radar as a table, and no rate."""
    if options.frame_rate_hz is None:
        raise SettingsError(
            "It is an EMRAD file, which holds no sample rate. Give it with --frame-rate; the makers' library uses "
            "1953.125, and a carrier of 61e9."
        )
    columns: dict[str, Array] = {}
    for name, table in arrays.items():
        if table.shape[1:] == (len(_EMRAD_COLUMNS),):
            columns |= _columns(table, [f"{name.rpartition('/')[2]} {column}" for column in _EMRAD_COLUMNS])
    recording = named_recording(columns, options, notes, device="EmpkinS EMRAD")
    if start_time := utc_text(float(arrays["Radar/start"].read().item())):
        recording.attrs[schema.START_TIME] = start_time
    return recording


def _reader(kind: str, *endings: str) -> Reader:
    return Reader(endings, lambda path, head: Match.LIKELY if kind_of(head) == kind else Match.NO, _read, OPTIONS)


NPZ, NPY, MAT, HDF5 = (
    _reader("npz", ".npz"),
    _reader("npy", ".npy"),
    _reader("mat", ".mat"),
    _reader("hdf5", ".h5", ".hdf5"),
)
