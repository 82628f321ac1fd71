"""Recordings and results as NetCDF-4 files. docs/data-model.md gives the layout."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rangevital import schema
from rangevital.errors import FormatError
from rangevital.io.atomic import atomic_output
from rangevital.io.guarded_file import guarded_file
from rangevital.io.lazy import frame_blocks, lazy_frames
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.window_axis import for_display, without_display

FORMAT_VERSION = 1
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_VERSION, _CONTENT = "format_version", "rangevital_content"
_REAL, _IMAGINARY = "i", "q"  # NetCDF has no complex type that MATLAB reads.


def save(dataset: xr.Dataset, path: str | os.PathLike[str], *, progress: Callable[[float], None] | None = None) -> None:
    """Write a recording or a result as a NetCDF-4 file, which `open_recording` or `open_vitals` reads back.

    Parameters
    ----------
    dataset : xarray.Dataset
        A recording is written block by block, and need not fit in memory.
    path : str or path
        The file to write. An existing one is replaced.
    progress : callable, optional
        Is called with the share of a recording that is written, from 0 to 1.
    """
    is_result = schema.WINDOW in dataset.dims
    (schema.validate_vitals if is_result else schema.validate_recording)(dataset)
    if is_result:
        dataset = without_display(dataset)
    streamed = (
        [] if is_result else [name for name, data in dataset.data_vars.items() if data.dims[:1] == (schema.TIME,)]
    )
    small = dataset.drop_vars(streamed).drop_encoding()
    small.attrs = _stored_attributes(dataset.attrs)
    small.attrs |= {_VERSION: np.int32(FORMAT_VERSION), _CONTENT: "vitals" if is_result else "recording"}
    with atomic_output(Path(path)) as temporary, guarded_file(temporary) as target:
        # On a dask worker, `to_netcdf` would try to send the open file to the scheduler, as the name of a lock.
        with h5netcdf.File(target, "w", decode_vlen_strings=True) as file:
            small.dump_to_store(xr.backends.H5NetCDFStore(file, mode="w"))
        target.check()
        with h5netcdf.File(target, "r+") as file:
            for dimension in dataset.sizes.keys() - file.dimensions.keys():
                file.dimensions[dimension] = dataset.sizes[dimension]
            for block in frame_blocks(dataset):
                for name in streamed:
                    variable = dataset[name].variable
                    for stored, values in _stored_parts(str(name), variable[block].values).items():
                        if stored not in file.variables:
                            file.create_variable(stored, variable.dims, values.dtype).attrs.update(variable.attrs)
                        file[stored][block] = values
                target.check()
                if progress:
                    progress(block.stop / dataset.sizes[schema.TIME])


def _stored_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """NetCDF has no None, truth value or nested value, and a user may have added any of them."""
    stored: dict[str, Any] = {}
    for name, value in attrs.items():
        if isinstance(value, bool | np.bool_ | dict):
            stored[name] = json.dumps(value if isinstance(value, dict) else bool(value), default=str)
        elif isinstance(value, np.ndarray | list | tuple | int | float | np.number):
            stored[name] = value
        elif value is not None and str(value):
            # A file name that is not UTF-8 reaches Python with surrogates, which HDF5 refuses.
            stored[name] = str(value).encode(errors="backslashreplace").decode()
    return stored


def _stored_parts(name: str, values: NDArray[Any]) -> dict[str, NDArray[Any]]:
    if name == schema.IQ:
        return {_REAL: values.real, _IMAGINARY: values.imag}
    return {name: values.astype(np.int8) if values.dtype == bool else values}


def holds_vitals(path: Path) -> bool:
    """Tell whether a file is a stored result. One that cannot be read is not."""
    return stored_attribute(path, _CONTENT) == "vitals"


def stored_attribute(path: Path, name: str) -> str | None:
    """Return an attribute as text, which is empty if it is absent. None if the file cannot be read."""
    try:
        with h5py.File(path, "r") as file:
            return str(file.attrs.get(name, ""))
    except (OSError, KeyError, RuntimeError, ValueError, TypeError):
        return None


def open_vitals(path: str | os.PathLike[str]) -> xr.Dataset:
    """Load a result into memory.

    Parameters
    ----------
    path : str or path
        A file from `save`, or a `.vitals.nc` file from the command `rangevital process`.

    Returns
    -------
    xarray.Dataset
        The result, as `process` returned it.
    """
    try:
        with _open(Path(path), "vitals") as stored:
            vitals = stored.load()
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from error
    schema.validate_vitals(vitals)
    return for_display(vitals)


def _open(path: Path, content: str) -> xr.Dataset:
    try:
        stored = xr.open_dataset(path, engine="h5netcdf", decode_timedelta=False, cache=False, phony_dims="sort")
    except (OSError, ValueError, KeyError) as error:
        raise FormatError(f"It cannot be opened as NetCDF-4 ({error}). Check the path, or copy it again.") from error
    found, version = stored.attrs.pop(_CONTENT, None), stored.attrs.pop(_VERSION, 0)
    stored.attrs.setdefault(schema.NOTES, "")
    if found == content and version <= FORMAT_VERSION:
        return stored
    stored.close()
    if found is None:
        raise FormatError("This HDF5 file was not written by rangevital. Open it as a recording, without --format.")
    if version > FORMAT_VERSION:
        raise FormatError(f"It has format version {version}, newer than {FORMAT_VERSION}. Upgrade rangevital.")
    if found == "vitals":
        raise FormatError("It is a result, not a recording. Read it with `rangevital info` or rangevital.open_vitals.")
    raise FormatError("It is a recording, not a result. Open it with rangevital.open_recording.")


def _read_recording(path: Path, options: ReadOptions) -> xr.Dataset:
    stored = _open(path, "recording")
    recording = stored.drop_vars([_REAL, _IMAGINARY], errors="ignore")
    if schema.VALID in stored:
        recording[schema.VALID] = stored[schema.VALID].astype(bool)
    if _REAL in stored and _IMAGINARY in stored:
        real, imaginary = stored[_REAL].variable, stored[_IMAGINARY].variable

        def read(start: int, stop: int) -> NDArray[np.complex64]:
            parts = np.stack([real[start:stop].values, imaginary[start:stop].values], axis=-1)
            return parts.astype(np.float32, copy=False).view(np.complex64)[..., 0]

        recording[schema.IQ] = xr.Variable(real.dims, lazy_frames(read, real.shape, np.complex64), real.attrs)
    recording.set_close(stored.close)
    return recording


def _detect(path: Path, head: bytes) -> Match:
    if not head.startswith(HDF5_SIGNATURE):
        return Match.NO
    # One that no longer opens is still ours if it is named so.
    return (
        Match.CERTAIN
        if stored_attribute(path, _CONTENT)
        or (stored_attribute(path, _CONTENT) is None and path.suffix.lower() == ".nc")
        else Match.NO
    )


READER = Reader((".nc",), _detect, _read_recording)
