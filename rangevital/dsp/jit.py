"""Compilation of loop kernels with numba."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def kernel(function: Kernel, **more: Any) -> Kernel:
    """Compile on first use, and keep the machine code on disk where a folder is writable."""
    options = {"nogil": True, "error_model": "numpy", **more}
    try:
        # numba writes its index before the code, so after an upgrade a second process could load the old code under
        # the same file name. That name comes from the function's.
        changed_ns = Path(function.__code__.co_filename).stat().st_mtime_ns
        function.__qualname__ += f"_{zlib.crc32(f'{numba.__version__} {changed_ns}'.encode()):x}"
        return cast(Kernel, numba.njit(cache=True, **options)(function))
    except (OSError, RuntimeError):  # A frozen program, or a read-only install and no writable home: no cache.
        return cast(Kernel, numba.njit(**options)(function))


def summing_kernel(function: Kernel) -> Kernel:
    """Compile a kernel that may add in any order, so that its loops can use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract", "arcp", "nsz"})
