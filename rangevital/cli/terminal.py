"""Messages and progress bars. Users' text is printed as text, never read as markup."""

import errno
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import TextIO

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn


def printable(text: str, stream: TextIO) -> str:
    """Spell out escape codes, and characters that a Windows code page lacks. A file name can hold either."""
    plain = "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)
    return plain.encode(encoding := stream.encoding or "utf-8", "backslashreplace").decode(encoding)


def _write(text: str, stream: TextIO) -> None:
    try:
        print(printable(text, stream), file=stream, flush=True)
    except OSError as error:  # This is how Windows says that a pipe's reader has gone.
        raise (BrokenPipeError(errno.EPIPE, error.strerror) if error.errno == errno.EINVAL else error) from None


def tell(text: str) -> None:
    """Print what is no result, on standard error."""
    _write(text, sys.stderr)


def show(text: str = "") -> None:
    """Print a result on standard output."""
    _write(text, sys.stdout)


def show_table(rows: Sequence[Sequence[str]]) -> None:
    """Print rows of cells in aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        show("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def show_error(error: Exception | str) -> None:
    """Print a failure on standard error."""
    tell(f"error: {error}")


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done, from 0 to 1. Draws only on a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield lambda share: None
        return
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(label, total=1.0)
        yield lambda share: bar.update(task, completed=share)


def stop_on_terminate(stack: ExitStack) -> None:
    """Until the stack closes, let SIGTERM, or Ctrl-Break on Windows, end the run as Ctrl-C does.

    SIGINT is set too, as a script that starts us in the background leaves it ignored.
    """
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, getattr(signal, "SIGBREAK", signal.SIGTERM)):
            stack.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
