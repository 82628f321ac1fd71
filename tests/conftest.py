import os
import shutil
import subprocess
import sys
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


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Run a test that is marked `isolated` in a network namespace with nothing but loopback."""
    if not pyfuncitem.get_closest_marker("isolated") or "RANGEVITAL_ISOLATED" in os.environ:
        return None
    inside = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    if not shutil.which("unshare") or subprocess.run([*inside, "true"], capture_output=True).returncode:
        pytest.skip("no network namespace can be made")
    root = pyfuncitem.config.rootpath
    settings = {"RANGEVITAL_ISOLATED": "1", "LSLAPICFG": str(root / "examples/rig/lsl_api.cfg")}
    command = [*inside, sys.executable, "-m", "pytest", "-q", "-m", "", "-p", "no:cacheprovider", pyfuncitem.nodeid]
    done = subprocess.run(command, cwd=root, env=os.environ | settings, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout[-4000:]
    return True


@pytest.fixture
def page():
    """A page of real Chromium that can reach only loopback. An error in it fails the test."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    from playwright.sync_api import sync_playwright

    flags = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=flags)
        opened, errors = browser.new_page(viewport={"width": 1440, "height": 810}), []
        opened.on("pageerror", lambda error: errors.append(error))
        yield opened
        browser.close()
    assert errors == []
