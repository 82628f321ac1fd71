"""The numeric arrays in `.npy`, `.npz`, MATLAB and HDF5 files, by name. All but MATLAB 5 are read on demand."""

import math
import shutil
import struct
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from rangevital.errors import FormatError, RangevitalError
from rangevital.io.matlab5 import is_matlab5, read_matlab5
from rangevital.io.netcdf import HDF5_SIGNATURE

NPY_SIGNATURE = b"\x93NUMPY"
_ZIP_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")
_ZIP_HEADER = struct.Struct("<26xHH")  # ends with the lengths of the name and of the extra field
_COMPLEX_FIELDS = (("r", "i"), ("re", "im"), ("real", "imag"), ("real", "imaginary"), ("i", "q"))
_MOST_ARRAYS, _MOST_PACKING = 10_000, 2_000  # Deflate cannot pack by more than 1032.


class Array(NamedTuple):
    """An array in a file. `take` gets a slice for each axis."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    take: Callable[[tuple[slice, ...]], NDArray[Any]]

    @classmethod
    def of(cls, values: NDArray[Any]) -> "Array":
        """Wrap an array that is in memory."""
        return cls(values.shape, values.dtype, lambda key: values[key])

    def read(self, part: slice = slice(None), axis: int = 0) -> NDArray[Any]:
        """Return a slice along one axis."""
        return np.asarray(self.take(tuple(part if each == axis else slice(None) for each in range(len(self.shape)))))


def kind_of(head: bytes) -> str | None:
    """Return the container that a file's first kilobyte shows."""
    signs = {
        "npy": head.startswith(NPY_SIGNATURE),
        "npz": head.startswith(_ZIP_SIGNATURES),
        "mat": is_matlab5(head) or (head.startswith(b"MATLAB") and head[512:520] == HDF5_SIGNATURE),
        "hdf5": HDF5_SIGNATURE in (head[:8], head[512:520]),
    }
    return next((kind for kind, is_shown in signs.items() if is_shown), None)


def open_arrays(path: Path, cleanup: ExitStack, notes: list[str]) -> dict[str, Array]:
    """Return a container's numeric arrays. They can be read until `cleanup` is closed."""
    with path.open("rb") as file:
        head = file.read(1024)
    match kind_of(head):
        case "npy":
            return with_fields({"array": open_npy(path, notes, records=True)})
        case "npz":
            return with_fields(_open_npz(path, cleanup))
        case "mat" if is_matlab5(head):
            return {name: Array.of(values) for name, values in read_matlab5(path, notes).items()}
        case None:
            raise FormatError("It is no .npy, .npz, MATLAB or HDF5 file. Check the file, and --format.")
    return with_fields(_hdf5_arrays(open_hdf5(path, cleanup), is_matlab=head.startswith(b"MATLAB")))


def with_fields(arrays: dict[str, Array]) -> dict[str, Array]:
    """Put the numeric fields of each record array in its place: as FIELD if it is alone, and else as NAME/FIELD."""

    def field(records: Array, name: str) -> Array:
        axes, dtype = len(records.shape), records.dtype[name]

        def take(key: tuple[slice, ...]) -> NDArray[Any]:
            return records.take(key[:axes])[name][(slice(None),) * axes + key[axes:]]

        return Array(records.shape + dtype.shape, dtype.base, take)

    found = {}
    for name, array in arrays.items():
        if not array.dtype.names:
            found[name] = array
            continue
        for own in array.dtype.names:
            if array.dtype[own].base.kind in "fiuc":
                found[own if len(arrays) == 1 else f"{name}/{own}"] = field(array, own)
    return found


@contextmanager
def refusing(message: str) -> Iterator[None]:
    """Turn whatever a library raises on damaged bytes into our error. `{}` in the message is its text."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except RangevitalError:
        raise
    except Exception as error:  # These libraries document no narrower set.
        raise FormatError(message.format(str(error)[:200] or type(error).__name__)) from error


def _npy_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    is_old = np.lib.format.read_magic(stream) == (1, 0)
    shape, fortran, dtype = (np.lib.format.read_array_header_1_0 if is_old else np.lib.format.read_array_header_2_0)(
        stream
    )
    if min(shape, default=0) < 0:
        raise ValueError(f"the shape {shape} is negative")
    return shape, fortran, dtype


def _mapped(file: Path | IO[bytes], offset: int, shape: tuple[int, ...], fortran: bool, dtype: np.dtype[Any]) -> Array:
    def take(key: tuple[slice, ...]) -> NDArray[Any]:
        """Copy out of a map that lasts only this call, so that pages read do not pile up in memory."""
        if not isinstance(file, Path) and file.closed:
            raise FormatError("The recording was closed before its samples were read. Call load() first, or reopen it.")
        if dtype.hasobject:
            raise FormatError("It holds Python objects, and is never unpickled. Save a plain numeric array.")
        if 0 in shape:
            return np.empty(shape, dtype)[key]
        with refusing("Its samples can no longer be read ({}). Open it again."):
            return np.array(np.memmap(file, dtype, "r", offset, shape or 1, "F" if fortran else "C")[key], order="C")

    return Array(shape, dtype, take)


def open_npy(path: Path, notes: list[str], *, records: bool = False) -> Array:
    """Open a `.npy` file of numbers, or also of `records`. If it ends early, its whole rows are kept."""
    with refusing("It is no whole .npy file ({}). Copy or save it again."), path.open("rb") as file:
        shape, fortran, dtype = _npy_header(file)
        if dtype.hasobject or not (dtype.kind in "fiuc" or (records and dtype.names)):
            raise FormatError(f"It holds {dtype}, not numbers, and is never unpickled. Save a plain numeric array.")
        room = path.stat().st_size - file.tell()
        if math.prod(shape) * dtype.itemsize > room:
            rows = room // (math.prod(shape[1:]) * dtype.itemsize)
            if fortran or not rows:
                raise ValueError(f"it has {room} bytes for the shape {shape}")
            notes.append(f"It ends early: {rows} of its {shape[0]} rows are there.")
            shape = rows, *shape[1:]
        return _mapped(path.absolute(), file.tell(), shape, fortran, dtype)


def _open_npz(path: Path, cleanup: ExitStack) -> dict[str, Array]:
    file = cleanup.enter_context(path.open("rb"))
    damaged = "It is no whole .npz archive ({}). Copy or save it again."
    with refusing(damaged):
        archive = cleanup.enter_context(zipfile.ZipFile(file))
    entries = [entry for entry in archive.infolist() if entry.filename.endswith(".npy")]
    if not 0 < len(entries) <= _MOST_ARRAYS:
        raise FormatError(f"It is a ZIP archive with {len(entries)} NumPy arrays. Unpack it first.")

    def member(entry: zipfile.ZipInfo) -> Array:
        with refusing(damaged), archive.open(entry) as stream:
            shape, fortran, dtype = _npy_header(stream)
            header_bytes = stream.tell()
        ready: list[Array] = []

        def take(key: tuple[slice, ...]) -> NDArray[Any]:
            """Check an array, and unpack a compressed one into a temporary file, when it is first read."""
            if not ready:
                with refusing(damaged), archive.open(entry) as stream:
                    if math.prod(shape) * dtype.itemsize != entry.file_size - header_bytes:
                        raise ValueError(f"{entry.filename} is not as long as its shape {shape} says")
                    if entry.compress_type == zipfile.ZIP_STORED:
                        while stream.read(1 << 22):  # Reading to the end checks the CRC.
                            pass
                        file.seek(entry.header_offset)
                        names = sum(_ZIP_HEADER.unpack(file.read(_ZIP_HEADER.size)))
                        source: IO[bytes] = file
                        offset = entry.header_offset + _ZIP_HEADER.size + names
                    else:
                        source, offset = cleanup.enter_context(tempfile.TemporaryFile()), 0  # noqa: SIM115
                        shutil.copyfileobj(stream, source)
                        source.flush()
                ready.append(_mapped(source, offset + header_bytes, shape, fortran, dtype))
            return ready[0].take(key)

        if dtype.kind in "fiucV" and math.prod(shape) * dtype.itemsize > _MOST_PACKING * path.stat().st_size:
            raise FormatError(damaged.format(f"{entry.filename} claims the shape {shape}"))
        return Array(shape, dtype, take)

    return {entry.filename.removesuffix(".npy"): member(entry) for entry in entries}


def open_hdf5(path: Path, cleanup: ExitStack) -> h5py.File:
    """Open an HDF5 file until `cleanup` is closed."""
    with refusing(
        "This HDF5 file cannot be opened ({}). The program that wrote it probably never closed it, or the copy is cut. "
        "Copy it again, or record again and let the program end."
    ):
        return cleanup.enter_context(h5py.File(path, "r"))


def hdf5_array(dataset: h5py.Dataset, *, reverse: bool = False) -> Array:
    """Wrap a data set. Two fields named like a complex number's parts are one. MATLAB stores its axes in `reverse`."""
    names, order = dataset.dtype.names or (), -1 if reverse else 1
    if (
        dataset.is_virtual
        or dataset.external
        or dataset.nbytes > _MOST_PACKING * Path(dataset.file.filename).stat().st_size
    ):
        raise FormatError(f"Its data set {dataset.name} is not stored in the file. Save the samples themselves.")
    by_lower_case = {name.lower(): name for name in names}
    pair = next((pair for pair in _COMPLEX_FIELDS if set(pair) == set(by_lower_case)), ())
    parts = [by_lower_case[name] for name in pair]

    def take(key: tuple[slice, ...]) -> NDArray[Any]:
        if not dataset.id.valid:
            raise FormatError("The recording was closed before its samples were read. Call load() first, or reopen it.")
        with refusing("Its samples cannot be read ({}). It is damaged; copy it again."):
            values = np.asarray(dataset[key[::order]])
            values = values[parts[0]] + np.complex64(1j) * values[parts[1]] if len(parts) == 2 else values
        return values.T if reverse else values

    return Array(dataset.shape[::order], np.dtype("c8") if len(parts) == 2 else dataset.dtype, take)


def _hdf5_arrays(file: h5py.File, *, is_matlab: bool) -> dict[str, Array]:
    arrays: dict[str, Array] = {}

    def add(name: str, item: h5py.HLObject) -> None:
        if name.startswith("#"):  # MATLAB's own bookkeeping
            return
        if len(arrays) > _MOST_ARRAYS:
            raise FormatError(f"It holds over {_MOST_ARRAYS} arrays. Save the radar's samples as one.")
        if isinstance(item, h5py.Dataset) and item.shape is not None and item.attrs.get("MATLAB_class") != b"char":
            arrays[name] = hdf5_array(item, reverse=is_matlab)
        for key in () if is_matlab else item.attrs:
            if (value := np.asarray(item.attrs[key])).dtype.kind in "fiu" and value.size == 1:
                arrays[f"{name}/{key}".lstrip("/")] = Array.of(value)

    with refusing("This HDF5 file is damaged ({}). Copy it again."):
        add("", file)
        file.visititems(add)  # It follows no link out of the file.
    return arrays
