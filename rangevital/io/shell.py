"""Command lines for the user to paste. The command line loads this at start-up, so it imports nothing heavy."""

import os
import shlex
import subprocess


def for_shell(*words: str) -> str:
    """Join words into a line that this system's shell splits into the same words."""
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
