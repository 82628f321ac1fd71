"""Readers from other packages, names, and files left closed."""

from importlib import metadata
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import rangevital as rv
from rangevital.io import registry
from rangevital.plugins import Match, Reader


@pytest.fixture
def install(monkeypatch):
    built_in = list(metadata.entry_points(group="rangevital.readers"))

    def add(load):
        entry = SimpleNamespace(name="lab", value="lab:READER", load=load)
        monkeypatch.setattr(metadata, "entry_points", lambda group: [entry, *built_in])
        registry.readers.cache_clear()

    yield add
    registry.readers.cache_clear()


def fail(*arguments):
    raise KeyError("broken")


@pytest.mark.parametrize("load", [fail, object, lambda: Reader((".lab",), fail, fail)])
def test_a_broken_plug_in_is_named_and_stops_no_other_reader(install, tmp_path, load):
    np.savez(tmp_path / "a.npz", motion=np.arange(5), frame_rate_hz=20)
    install(load)
    with pytest.warns(UserWarning, match="'lab'"), rv.open_recording(tmp_path / "a.npz") as recording:
        assert list(recording.motion.values) == [0, 1, 2, 3, 4]


def test_a_recording_that_is_refused_releases_its_file(install, tmp_path):
    closed = []
    recording = rv.make_recording(np.arange(5), frame_rate_hz=20)
    recording.set_close(lambda: closed.append(True))
    install(lambda: Reader((".lab",), lambda path, head: Match.CERTAIN, lambda *_: recording))
    (tmp_path / "a.lab").write_text("frames")
    with pytest.raises(rv.DataError, match=r"a\.lab.*in hertz"):
        rv.open_recording(tmp_path / "a.lab", carrier_hz=5.8)
    assert closed == [True]


@pytest.mark.parametrize(("name", "stem"), [("v1.2.NPZ", "v1.2"), ("a.dat", "a"), ("a", "a"), (".bin", ".bin")])
def test_the_stem_loses_only_the_ending(name, stem):
    assert registry.output_stem(Path(name)) == stem
