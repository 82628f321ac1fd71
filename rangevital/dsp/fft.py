"""FFTs along the last axis: on pyfftw, or on scipy.fft where that is not installed."""

import math
import threading
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from rangevital.dsp.arrays import Complex, Real, Samples

try:
    from pyfftw import builders, empty_aligned
except ImportError:
    builders = None

_BATCH_VALUES = 1 << 16  # that stay in the cache together
_LARGE_PLAN = 1 << 17  # values; few such plans are kept, or their buffers would pile up


def fft(samples: Samples, n: int | None = None) -> Complex:
    """Transform the last axis, cut or padded with zeros to `n`."""
    return _transform("fft", samples, n)


def ifft(spectrum: Complex, n: int | None = None) -> Complex:
    """Undo `fft`."""
    return _transform("ifft", spectrum, n)


def rfft(samples: Real, n: int | None = None) -> Complex:
    """Return the non-negative frequencies of `fft` for real samples."""
    return _transform("rfft", samples, n)


def padded_length(count: int) -> int:
    """Return a length at which `count` samples do not wrap around, and that has no large prime factor to slow it."""
    return int(2 * scipy.fft.next_fast_len(count, real=True))


def empty_spectra(rows: int, n: int) -> Complex:
    """Return room for `backward_rows`, aligned for vector instructions."""
    if builders is None:
        return np.empty((rows, n), np.complex64)
    return empty_aligned((rows, n), np.complex64)


def backward_rows(fill: Callable[[slice, Complex], None], spectra: Complex) -> None:
    """Put into `spectra` the unscaled inverse FFT of the rows that `fill` writes, in batches that stay in the cache."""
    batch = min(len(spectra), max(1, _BATCH_VALUES // spectra.shape[1]))
    if builders is None:
        plan = None
        samples = np.empty_like(spectra[:batch])
    else:
        plan = _small_plan("ifft", (batch, spectra.shape[1]), spectra.dtype, threading.get_ident(), measured=True)
        samples = plan.input_array
    for first in range(0, len(spectra), batch):
        rows = slice(min(first, len(spectra) - batch), first + batch)  # The last batch overlaps the one before.
        fill(rows, samples)
        if plan is None:
            spectra[rows] = scipy.fft.ifft(samples, norm="forward")
        else:
            plan.update_arrays(samples, spectra[rows])
            plan.execute()


def _transform(kind: str, array: Samples, n: int | None) -> Complex:
    n = n or array.shape[-1]
    if builders is None or not array.size:
        return getattr(scipy.fft, kind)(array, n)
    dtype = np.result_type(array.dtype, np.float32 if kind == "rfft" else np.complex64)
    shape = (*array.shape[:-1], n)
    if math.prod(shape) <= _LARGE_PLAN:
        plan = _small_plan(kind, shape, dtype, threading.get_ident())
    else:
        plan = _large_plan(kind, shape, dtype, threading.get_ident())
    kept = min(n, array.shape[-1])
    plan.input_array[..., :kept] = array[..., :kept]
    plan.input_array[..., kept:] = 0
    result = empty_aligned(plan.output_shape, plan.output_dtype)
    plan.update_arrays(plan.input_array, result)  # A copy of the plan's own buffer would cost another pass.
    return plan()


def _plan(kind: str, shape: tuple[int, ...], dtype: np.dtype[Any], thread: int, measured: bool = False) -> Any:
    """Return an FFTW plan. It owns its buffers, so `thread` is part of the cache's key and each thread gets its own.

    A `measured` plan is faster, but may overwrite its input and may round differently in the next run.
    """
    effort = "FFTW_MEASURE" if measured else "FFTW_ESTIMATE"
    return getattr(builders, kind)(np.zeros(shape, dtype), planner_effort=effort, threads=1, overwrite_input=measured)


_small_plan = lru_cache(maxsize=64)(_plan)
_large_plan = lru_cache(maxsize=3)(_plan)
