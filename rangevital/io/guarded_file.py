"""A file for HDF5 to write to. That library crashes the process when it closes a file after a failed write."""

import io
import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any


class GuardedFile(io.RawIOBase):
    """Keeps the first failure for `check`. What is written after it stays in memory, where it can be read back."""

    def __init__(self, file: io.FileIO) -> None:
        self._file = file
        self._position = 0
        self._size = 0
        self._failure: BaseException | None = None
        self._unwritten: list[tuple[int, bytes]] = []  # position and content

    def check(self) -> None:
        """Raise the failure, if there was one. Call this between blocks, to bound the memory."""
        if self._failure:
            raise self._failure

    def hold(self, handler: Callable[..., object], *arguments: object) -> None:
        """Run a signal's handler, and keep what it raises for `check`. To HDF5, Ctrl-C would be a failed write."""
        try:
            handler(*arguments)
        except BaseException as error:  # noqa: BLE001  (raised by `check`)
            self._failure = error

    def readable(self) -> bool:
        return True

    def writable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        target, start = memoryview(buffer).cast("B"), self._position
        count = max(0, min(len(target), self._size - start))
        self._file.seek(start)
        target[:count] = self._file.read(count).ljust(count, b"\0")
        for position, content in self._unwritten:
            first, stop = max(start, position), min(start + count, position + len(content))
            if first < stop:
                target[first - start : stop - start] = content[first - position : stop - position]
        self._position += count
        return count

    def write(self, data: Any) -> int:
        content = rest = memoryview(data).cast("B")
        with self._keeping_failure():
            self._file.seek(self._position)
            while rest and not self._failure:
                rest = rest[self._file.write(rest) :]
        if self._failure:
            self._unwritten.append((self._position, bytes(content)))
        self._position += len(content)
        self._size = max(self._size, self._position)
        return len(content)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        with self._keeping_failure():
            self._file.truncate(self._size)
        return self._size

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error


@contextmanager
def guarded_file(path: Path) -> Iterator[GuardedFile]:
    """Yield a new, empty file. A failure to write it is raised at the end of the block."""
    with path.open("w+b", buffering=0) as file, ExitStack() as restore:
        guarded = GuardedFile(file)
        if threading.current_thread() is threading.main_thread():  # Handlers run in no other.
            for number in (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGTERM)):
                if callable(handler := signal.getsignal(number)):
                    restore.callback(signal.signal, number, handler)
                    signal.signal(number, partial(guarded.hold, handler))
        yield guarded
    guarded.check()
