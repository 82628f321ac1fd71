"""Compilation of loop kernels with numba.

A kernel is compiled when it is first called, while the user waits. Plain loops over scalars take a tenth of a second.
An array expression, an assignment to a slice or a call such as `numpy.sort` takes up to several seconds, so these
belong in the Python function that calls the kernel. Each further type or layout of an argument is compiled anew.
"""

import logging
import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, event
from numba.core.runtime import rtsys

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_KERNELS: set[Callable[..., Any]] = set()


def kernel(function: Kernel, **more: Any) -> Kernel:
    """Compile on first use, and keep the machine code on disk where a folder is writable."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, **more)(function)
    _KERNELS.add(dispatcher)
    with suppress(OSError, RuntimeError):  # A frozen program, or a read-only install and no writable home: no cache.
        # numba writes its index before the code, so after an upgrade a second process could load the old code under
        # the same file name. That name comes from the function's.
        changed_ns = Path(function.__code__.co_filename).stat().st_mtime_ns
        function.__qualname__ += f"_{zlib.crc32(f'{numba.__version__} {changed_ns}'.encode()):x}"
        dispatcher._cache = _OptionalCache(function)  # `cache=True` would put numba's own class here.
    return cast(Kernel, dispatcher)


def summing_kernel(function: Kernel) -> Kernel:
    """Compile a kernel that may add in any order, so that its loops can use vector instructions."""
    return kernel(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def inlined(function: Kernel) -> Kernel:
    """Mark a part of a kernel. It is compiled within its caller and with its options, and not once more by itself."""
    return kernel(function, inline="always")


class _OptionalCache(caching.FunctionCache):  # type: ignore[misc]
    """numba's cache on disk, except that a full disk or a file cut short only costs time."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        # numba's own method first imports its whole compiler, for 0.2 s. Finished code needs only the allocator.
        rtsys.initialize(context)
        try:
            return self._load_overload(signature, context)
        except (OSError, EOFError, pickle.UnpicklingError):
            try:
                self.flush()  # An empty index lets the code be saved again.
            except OSError:
                self.disable()
            return None

    def save_overload(self, signature: Any, code: Any) -> None:
        try:
            super().save_overload(signature, code)
        except OSError as error:
            _note_once(
                f"The compiled code could not be kept ({error.strerror}), so the next run will compile it again. "
                "Make room, or set NUMBA_CACHE_DIR to another folder."
            )


class _CompilationNotice(event.Listener):  # type: ignore[misc]
    """Tells the user why the run stands still. Other packages' kernels are not ours to announce."""

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"] in _KERNELS:
            _note_once("Compiling the routines that this run needs. It takes some seconds, and later runs reuse them.")

    def on_end(self, ended: Any) -> None:
        pass


@cache
def _note_once(text: str) -> None:
    """Write to standard error, unless the program has set up logging of its own."""
    logging.getLogger("rangevital").warning("note: %s", text)


event.register("numba:compile", _CompilationNotice())
