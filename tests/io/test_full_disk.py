"""A limit on the size of files stands in for a full disk."""

import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import rangevital as rv
from rangevital.io import lazy
from rangevital.io.guarded_file import GuardedFile

resource = pytest.importorskip("resource")


@contextmanager
def room(size_bytes):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def outputs():
    return {path: (path.stat().st_ino, path.read_bytes()) for path in Path("out").iterdir()}


@pytest.fixture
def recording(tmp_path, chest, monkeypatch):
    monkeypatch.chdir(tmp_path)
    made = rv.make_recording(chest(31), frame_rate_hz=20)
    rv.save(made, "a.nc")
    return made


@pytest.mark.parametrize(
    "command",
    [
        "process a.nc --out-dir out",
        "convert a.nc -o out/a.nc",
        "evaluate a.vitals.nc --reference beats.csv --out-dir out",
        "simulate --radar cw --scene still --duration 2 --overwrite -o out/a.nc",
        *(f"export a.vitals.nc -o out/a.{ending}" for ending in ("edf", "hea", "mat", "csv")),
    ],
)
def test_a_command_ends_with_one_message_and_keeps_the_earlier_outputs(recording, run_cli, command):
    if "vitals" in command:
        rv.save(rv.process(recording), "a.vitals.nc")
        np.savetxt("beats.csv", np.arange(0.3, 31, 60 / 72), header="beats")
    assert run_cli(*command.split()).code == 0
    earlier = outputs()
    largest_bytes = max(len(content) for _, content in earlier.values())
    for size_bytes in (largest_bytes // 3, largest_bytes - 20):
        with room(size_bytes):
            done = run_cli(*command.split())
        assert (done.code, done.err.count("error:"), "Make room" in done.err) == (1, 1, True), done.err
        assert outputs() == earlier


def test_a_study_stops_at_once_and_resumes(recording, run_cli):
    rv.save(recording, "b.nc")
    rv.save(recording, "c.nc")
    run_cli("process", "a.nc", "--out-dir", "out")
    earlier = outputs()
    command = "process", "a.nc", "b.nc", "c.nc", "--out-dir", "out", "--resume"
    with room(20_000):
        done = run_cli(*command)
    assert (done.code, done.err.count("error:"), "after 1 of 3" in done.err) == (1, 1, True)
    assert outputs() == earlier
    assert "3 of 3 files processed. 1 were done before" in run_cli(*command).out


def test_a_long_recording_is_not_read_on_after_the_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(lazy, "_BLOCK_FRAMES", 1000)
    long = rv.make_recording(np.ones((20_000, 1, 50), "c8"), frame_rate_hz=20)
    shares = []
    with room(1_000_000), pytest.raises(rv.OutputError, match=r"a\.nc cannot be written"):
        rv.save(long, tmp_path / "a.nc", progress=shares.append)
    assert max(shares, default=0) < 0.2
    assert not list(tmp_path.iterdir())


def test_what_found_no_room_is_read_back(tmp_path):
    with (tmp_path / "a").open("w+b", buffering=0) as file, room(4):
        guarded = GuardedFile(file)
        guarded.write(b"abcdef")
        guarded.seek(1)
        guarded.write(b"X")
        guarded.seek(0)
        content = guarded.read()
    assert content == b"aXcdef"
    with pytest.raises(OSError, match="too large"):
        guarded.check()


def test_ctrl_c_inside_a_write_waits_until_hdf5_has_returned(recording, monkeypatch):
    write, returned = GuardedFile.write, []

    def interrupted(self, data):
        signal.raise_signal(signal.SIGINT)
        returned.append(True)
        return write(self, data)

    monkeypatch.setattr(GuardedFile, "write", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        rv.save(recording, "out/a.nc")
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert returned
    assert not outputs()


def test_standard_output_may_be_the_full_file(tmp_path):
    command = [sys.executable, "-c", "from rangevital.cli.main import main; main(['--version'])"]
    with (tmp_path / "log").open("w") as log, room(0):
        done = subprocess.run(command, stdout=log, stderr=subprocess.PIPE, text=True, check=False)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1), done.stderr
