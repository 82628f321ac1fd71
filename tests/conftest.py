import os
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import settings

from rangevital.cli.main import main

settings.register_profile("seeded", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def recordings():
    """The folder of public recordings, which are not part of the repository."""
    folder = os.environ.get("RANGEVITAL_RECORDINGS")
    if not folder:
        pytest.skip("RANGEVITAL_RECORDINGS is not set")
    return Path(folder)


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture
def run_cli(capsys):
    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        printed = capsys.readouterr()
        return SimpleNamespace(code=stop.value.code, out=printed.out, err=printed.err)

    return run


@pytest.fixture
def chest():
    """Make a 24 GHz echo on a static offset: 15 breaths a minute, 4 mm deep, and 72 beats. No simulator is involved."""

    def make(duration_s=40.0, rate_hz=20.0, time_s=None):
        time_s = np.arange(round(duration_s * rate_hz)) / rate_hz if time_s is None else time_s
        toward_m = 2e-3 * np.sin(2 * np.pi * 0.25 * time_s) + 3e-4 * np.cos(np.pi * 1.2 * time_s) ** 8
        noise = np.random.default_rng(0).normal(0, 0.01, (len(time_s), 2)) @ [1, 1j]
        return 2 - 1j + np.exp(4j * np.pi * toward_m / 12.49e-3) + noise

    return make


def pytest_addoption(parser):
    parser.addoption("--fuzz", type=int, default=10, help="damaged copies of each format's file")
