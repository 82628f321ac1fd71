"""Outputs that are whole or absent, and never take an input's place."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from rangevital.errors import OutputError


@contextmanager
def atomic_output(path: Path) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its name once the block ends without an exception."""
    temporary = _temporary(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield temporary
        temporary.replace(path)
    except OSError as error:
        raise _unwritable(path, error) from error
    finally:
        with suppress(OSError):
            temporary.unlink()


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
    return path.with_name(f".{uuid.uuid4().hex[:12]}.partial")


def _identity(path: Path) -> tuple[int, int] | Path:
    status = path.stat()
    return (status.st_dev, status.st_ino) if status.st_ino else path.resolve()


def _unwritable(path: Path, error: OSError) -> OutputError:
    return OutputError(
        f"{path} cannot be written: {error.strerror or error}. Choose a folder that you may write to and that has "
        "room, and close the file if another program has it open."
    )
