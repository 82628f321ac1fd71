"""Variables whose frames stay in the file until they are asked for."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import DTypeLike, NDArray
from xarray.backends import BackendArray
from xarray.core import indexing

from rangevital import schema

ReadFrames = Callable[[int, int], NDArray[Any]]  # first frame, frame after the last

_BLOCK_BYTES = 8 << 20
_BLOCK_FRAMES = 1 << 16


def lazy_frames(read: ReadFrames, shape: tuple[int, ...], dtype: DTypeLike, *, source_frame_bytes: int = 0) -> Any:
    """Return an array for `schema.assemble_recording` that calls `read` for a few megabytes of frames at a time.

    Give `source_frame_bytes` where a frame is larger in the file than in the array.
    """
    return indexing.LazilyIndexedArray(_Frames(read, shape, np.dtype(dtype), source_frame_bytes))


def frame_blocks(dataset: xr.Dataset) -> Iterator[slice]:
    """Cut a dataset's time axis into slices that are small enough to load."""
    frames = dataset.sizes[schema.TIME]
    timed = [variable for variable in dataset.data_vars.values() if schema.TIME in variable.dims]
    size = _block_frames(sum(variable.nbytes for variable in timed) // max(frames, 1))
    return (slice(start, min(start + size, frames)) for start in range(0, frames, size))


def _block_frames(frame_bytes: int) -> int:
    return min(_BLOCK_FRAMES, max(1, _BLOCK_BYTES // max(frame_bytes, 1)))


class _Frames(BackendArray):
    def __init__(self, read: ReadFrames, shape: tuple[int, ...], dtype: np.dtype[Any], source_frame_bytes: int) -> None:
        self.shape, self.dtype, self._read = shape, dtype, read
        self._block = _block_frames(max(source_frame_bytes, math.prod(shape[1:]) * dtype.itemsize))

    def __getitem__(self, key: Any) -> Any:
        with np.errstate(all="ignore"):  # Damaged bytes make any kind of number, and `valid` says where.
            return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._get)

    def __deepcopy__(self, memo: dict[int, Any]) -> "_Frames":
        return self  # It is read-only, and an open file cannot be copied.

    def _get(self, key: tuple[Any, ...]) -> NDArray[Any]:
        wanted = range(self.shape[0])[key[0]]
        if isinstance(wanted, int):
            return np.asarray(self._read(wanted, wanted + 1)[(0, *key[1:])], self.dtype)
        frame_shape = np.empty((0, *self.shape[1:]))[(slice(None), *key[1:])].shape[1:]
        result = np.empty((len(wanted), *frame_shape), self.dtype)
        count = max(1, self._block // wanted.step)
        for first in range(0, len(wanted), count):
            part = wanted[first : first + count]
            frames = self._read(part[0], part[-1] + 1)
            result[first : first + count] = frames[(slice(None, None, part.step), *key[1:])]
        return result
