"""Outputs that are whole or absent, and never take an input's place."""

import errno
import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from rangevital.errors import OutputError

_TEMPORARY_ENDING = ".partial"
# The finished files of the set that is being written: each one's temporary path, by its final one.
_waiting: ContextVar[dict[Path, Path] | None] = ContextVar("waiting", default=None)


class DiskFullError(OutputError):
    """There is no room for an output, so the next would fail too."""


@contextmanager
def atomic_output(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its name once the block ends without an exception."""
    if path.name.startswith(".") and path.suffix == _TEMPORARY_ENDING:  # The caller's own, whose name it knows.
        yield path
        return
    temporary = _temporary(path)
    with all_or_none() as waiting:
        try:
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                yield temporary
        except BaseException:
            _discard(temporary)
            raise
        waiting[path] = temporary


@contextmanager
def all_or_none() -> Iterator[dict[Path, Path]]:
    """Hold back each `atomic_output` of the block until all are written, so that a failure keeps the earlier set.

    The last one vouches for the others: its earlier version goes first, and it takes its name last.
    """
    if (waiting := _waiting.get()) is not None:
        yield waiting
        return
    waiting = {}
    token = _waiting.set(waiting)
    try:
        yield waiting
        if len(waiting) > 1:
            *others, last = waiting
            withdraw(last, others)
        for path, temporary in waiting.items():
            with writing(path):
                temporary.replace(path)
    finally:
        _waiting.reset(token)
        for temporary in waiting.values():
            _discard(temporary)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's failures in the block as failures to write `path`."""
    try:
        yield
    except OSError as error:
        raise _unwritable(path, error) from error


def is_out_of_room(error: OSError) -> bool:
    """Tell whether a disk, a quota or the limit on a file's size was exhausted."""
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def out_of_room(what: object, error: OSError) -> DiskFullError:
    """Return the error for something that found no room."""
    return DiskFullError(f"{what} cannot be written: {error.strerror}. Make room on its disk, or choose another.")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Before any work, refuse an output that is one of the inputs, or whose folder cannot be written."""
    taken = {_identity(path) for path in inputs if path.exists()}
    writable = set()
    for path in outputs:
        try:
            if path.exists() and _identity(path) in taken:
                raise OutputError(f"{path} is an input and would be overwritten. Choose another output name or folder.")
            if path.is_dir():
                raise OutputError(f"{path} is a folder, so no file can take its name. Choose another output.")
            if path.parent not in writable:
                path.parent.mkdir(parents=True, exist_ok=True)
                (probe := _temporary(path)).touch(exist_ok=False)  # On Windows, tempfile would retry for ever.
                probe.unlink()
                writable.add(path.parent)
        except OSError as error:
            raise _unwritable(path, error) from error


def withdraw(first: Path, others: Iterable[Path]) -> None:
    """Remove the output that vouches for the `others`, unless Windows would then refuse to replace one that is open."""
    path = first
    try:
        for path in filter(Path.exists, others) if os.name == "nt" else ():
            path.open("r+b").close()
        (path := first).unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error) from error


def _temporary(path: Path) -> Path:
    return path.with_name(f".{uuid.uuid4().hex[:12]}{_TEMPORARY_ENDING}")


def _discard(temporary: Path) -> None:
    with suppress(OSError):
        temporary.unlink()


def _identity(path: Path) -> tuple[int, int] | Path:
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _unwritable(path: Path, error: OSError) -> OutputError:
    if is_out_of_room(error):
        return out_of_room(path, error)
    return OutputError(
        f"{path} cannot be written: {error.strerror or error}. Choose a folder that you may write to and that has "
        "room, and close the file if another program has it open."
    )
