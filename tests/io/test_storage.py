"""NetCDF files, lazy frames, the xarray engine and atomic outputs."""

import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import rangevital as rv
from rangevital.io import lazy
from rangevital.io.atomic import atomic_output

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("real", [False, True])
def test_a_recording_comes_back_equal_whatever_its_file_is_called(tmp_path, chest, monkeypatch, real):
    monkeypatch.setattr(lazy, "_BLOCK_FRAMES", 300)
    samples = chest().real if real else chest().reshape(-1, 1, 2)
    samples[5] = np.nan
    recording = rv.make_recording(samples, frame_rate_hz=20, range_m=[0.5, 0.6], carrier_hz=24e9)
    rv.save(recording, tmp_path / "a.bin")
    with xr.open_dataset(tmp_path / "a.bin", engine="rangevital") as opened:
        xr.testing.assert_equal(opened, recording)
        assert recording.attrs.items() <= opened.attrs.items()
        assert opened.valid.dtype == bool
    with h5py.File(tmp_path / "a.bin") as file:
        assert all(variable.dtype.kind in "fi" for variable in file.values())


def test_a_result_comes_back_identical_and_is_no_recording(tmp_path, chest):
    vitals = rv.process(rv.make_recording(chest(), frame_rate_hz=20), step_s=5)
    rv.save(vitals, tmp_path / "a.nc")
    xr.testing.assert_identical(rv.open_vitals(tmp_path / "a.nc"), vitals)
    with pytest.raises(rv.FormatError, match="open_vitals"):
        rv.open_recording(tmp_path / "a.nc")


@pytest.mark.skipif(not shutil.which("ncdump"), reason="netcdf-bin is not installed")
def test_the_netcdf_library_reads_a_recording_with_a_users_attributes(tmp_path):
    recording = rv.make_recording([1 + 2j, 3 - 4j], frame_rate_hz=20, notes=["one", "two"])
    rv.save(recording.assign_attrs(asleep=True, age=None, room={"number": 7}), tmp_path / "a.nc")
    dump = subprocess.run(["ncdump", tmp_path / "a.nc"], capture_output=True, text=True, check=True).stdout
    for part in ("i = 1, 3 ;", "q = 2, -4 ;", ':asleep = "true"', r':notes = "one\ntwo"', ":format_version = 1"):
        assert part in " ".join(dump.split())


def test_files_of_format_version_1_still_open():
    with rv.open_recording(DATA / "recording-v1.nc") as recording:
        np.testing.assert_array_equal(recording.iq.values.ravel(), (1 - 2j) * np.arange(24))
        assert (list(recording.valid), list(recording.range)) == ([True, False, True, True], [0.5, 1, 1.5])
        assert (recording.frame_rate_hz, recording.carrier_hz) == (20, 6e10)
    vitals = rv.open_vitals(DATA / "vitals-v1.nc")
    assert (vitals.state.item(), round(vitals.breathing_bpm.item())) == ("still", 15)
    assert (vitals.displacement.units, vitals.displacement.shape) == ("mm", (120, 1))


def test_a_newer_format_and_a_cut_file_are_refused(tmp_path):
    path, data = tmp_path / "a.nc", (DATA / "recording-v1.nc").read_bytes()
    path.write_bytes(data)
    with h5py.File(path, "a") as file:
        file.attrs["format_version"] = 2
    with pytest.raises(rv.FormatError, match="Upgrade"):
        rv.open_recording(path)
    path.write_bytes(data[:2000])
    with pytest.raises(rv.FormatError, match="cannot be opened"):
        rv.open_recording(path)


def test_flipping_the_phase_conjugates():
    with rv.open_recording(DATA / "recording-v1.nc", flip_phase=True) as recording:
        np.testing.assert_array_equal(recording.iq.values.ravel(), (1 + 2j) * np.arange(24))


@given(rows=st.one_of(st.slices(50), st.integers(-50, 49)), columns=st.one_of(st.slices(4), st.integers(0, 3)))
def test_lazy_frames_index_like_numpy_in_small_reads(rows, columns):
    array = np.arange(200).reshape(50, 4)

    def read(start, stop):
        assert stop - start <= 8
        return array[start:stop]

    variable = xr.Variable(("time", "range"), lazy.lazy_frames(read, (50, 4), int, source_frame_bytes=1 << 20))
    np.testing.assert_array_equal(variable[rows, columns].values, array[rows, columns])


def test_an_interrupted_write_keeps_the_old_file_and_leaves_nothing_else(tmp_path):
    def interrupted():
        with atomic_output(tmp_path / "a.csv") as temporary:
            temporary.write_text("half")
            raise KeyboardInterrupt

    (tmp_path / "a.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
