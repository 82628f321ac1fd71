"""Every FFT of the package, along the last axis: on pyfftw, or on scipy.fft where that is not installed."""

import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np
import scipy.fft

from rangevital.dsp.arrays import Complex, Real, Samples

try:
    from pyfftw import builders
except ImportError:
    builders = None

_LARGE_PLAN = 1 << 18  # values; few such plans are kept, or their buffers would pile up


def fft(samples: Samples, n: int | None = None) -> Complex:
    """Transform the last axis, cut or padded with zeros to `n`."""
    return _transform("fft", samples, n)


def ifft(spectrum: Complex, n: int | None = None) -> Complex:
    """Undo `fft`."""
    return _transform("ifft", spectrum, n)


def rfft(samples: Real, n: int | None = None) -> Complex:
    """Return the non-negative frequencies of `fft` for real samples."""
    return _transform("rfft", samples, n)


def _transform(kind: str, array: Samples, n: int | None) -> Complex:
    n = n or array.shape[-1]
    if builders is None or not array.size:
        return getattr(scipy.fft, kind)(array, n)
    dtype = np.result_type(array.dtype, np.float32 if kind == "rfft" else np.complex64)
    shape = (*array.shape[:-1], n)
    plan = (_small_plan if math.prod(shape) <= _LARGE_PLAN else _large_plan)(kind, shape, dtype, threading.get_ident())
    kept = min(n, array.shape[-1])
    plan.input_array[..., :kept] = array[..., :kept]
    plan.input_array[..., kept:] = 0
    return plan().copy()  # The plan reuses its output buffer.


def _plan(kind: str, shape: tuple[int, ...], dtype: np.dtype[Any], thread: int) -> Any:
    """A plan owns its buffers, so each thread gets its own."""
    return getattr(builders, kind)(np.zeros(shape, dtype), planner_effort="FFTW_ESTIMATE", threads=1)


_small_plan, _large_plan = lru_cache(maxsize=24)(_plan), lru_cache(maxsize=3)(_plan)
