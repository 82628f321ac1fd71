"""Settings of Python itself, for the processes that are ours alone. They come before the large libraries load."""

import atexit
import gc
import signal

_OBJECTS_BETWEEN_COLLECTIONS = 5000  # Python 3.11 has 700.


def collect_garbage_less() -> None:
    """Spare the searches for garbage among the libraries' own objects, which take a sixth of a short run."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # The system takes all memory back anyway.


def prepare_worker() -> None:
    """Set up a process of `--jobs`. Ctrl-C ends it at once, and without a traceback of its own."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    collect_garbage_less()
