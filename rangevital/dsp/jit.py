"""Compilation of loop kernels with numba."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(function: Kernel, **more: Any) -> Kernel:
    """Compile on first use, and keep the machine code on disk where a folder is writable."""
    options = {"nogil": True, "error_model": "numpy", **more}
    try:
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # A read-only install and no writable home: numba finds no place for its cache.
        return cast(Kernel, numba.njit(**options)(function))


def summing_kernel(function: Kernel) -> Kernel:
    """Compile a kernel that may add in any order, so that its loops can use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract", "arcp", "nsz"})
