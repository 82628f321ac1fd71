import os
from contextlib import ExitStack

import pytest

import rangevital as rv
from rangevital.live.emulator import emulate

PERSON = {"breathing_bpm": 15, "heart_bpm": 72, "range_m": 1.2}


@pytest.fixture(autouse=True)
def _skip_without_virtual_ports(monkeypatch):
    """Windows has no pseudo-terminals, so a test ends there as skipped once it plugs in a serial board."""
    if os.name != "posix":
        monkeypatch.setattr("rangevital.live.emulator.VirtualPort", lambda path: pytest.skip("no pseudo-terminals"))


@pytest.fixture
def connect():
    """Start an emulator and its source. Both are closed when the test ends."""
    with ExitStack() as stack:

        def start(device, *faults, firmware=None, speed=10, **options):
            board = stack.enter_context(emulate(device, faults=faults, firmware=firmware, speed=speed, **PERSON))
            start.board = board
            return stack.enter_context(rv.open_source(board.source, **board.options | options))

        yield start
