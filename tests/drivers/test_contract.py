"""What every reader promises."""

import contextlib
import zlib

import built
import numpy as np
import pytest
import xarray as xr

import rangevital as rv
from rangevital.io.registry import readers
from rangevital.simulation.radars import RADARS


def test_every_reader_has_a_case():
    assert {name.split()[0] for name in built.CASES} == set(readers())


def test_a_reader_keeps_the_contract(case, tmp_path):
    with rv.open_recording(case.path, **case.options) as recording:
        assert (recording.format, recording.iq.dtype) == (case.format, np.complex64)
        assert (recording.iq.dims, recording.valid.dims) == (("time", "channel", "range"), ("time",))
        assert recording.sizes["time"] / recording.frame_rate_hz == pytest.approx(20, rel=1e-3)
        assert "clipped" not in recording.notes
        pieces = [recording.iq[start : start + 37].values for start in range(0, recording.sizes["time"], 37)][:30]
        rv.save(recording, tmp_path / "copy.nc")
        recording.load()
    assert recording.valid.all()
    np.testing.assert_allclose(
        np.concatenate(pieces), recording.iq[: 37 * 30], atol=1e-5 * float(abs(recording.iq).max())
    )
    with rv.open_recording(tmp_path / "copy.nc") as copy:
        xr.testing.assert_allclose(copy, recording)
        assert copy.notes == recording.notes

    person = rv.process(recording).isel(person=0, window=0)
    assert float(person.breathing_bpm) == pytest.approx(15, abs=0.5)
    np.testing.assert_allclose(person.range_m, 1.5 if recording.sizes["range"] > 1 else np.nan, atol=0.1)
    true_mm = 1000 * built.toward_m(person.time.values)
    assert person.raw_displacement.units == "mm"
    np.testing.assert_allclose(
        person.raw_displacement - person.raw_displacement.mean(), true_mm - true_mm.mean(), atol=0.35
    )


def test_damaged_files_raise_only_our_errors(case, folder, request):
    """Each file of a case is cut, loses or gains bytes, or has some overwritten, most of all in its headers."""
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    files = [case.path] if case.format in ("netcdf", "sigmf") and case.path.suffix != ".sigmf-meta" else files[:4]
    rng = np.random.default_rng(zlib.crc32(case.name.encode()))
    for round_ in range(request.config.getoption("--fuzz")):
        file = files[round_ % len(files)]
        whole = file.read_bytes()
        data, at = bytearray(whole), int(len(whole) ** rng.uniform())
        wild = [rng.bytes(4), b"\xff\xff\xff\x7f", bytes(4), b"\xff" * 8, b"-1", b"9e99", b"nan", b"[", b"0", b"\x01"][
            rng.integers(10)
        ]
        match rng.integers(5):
            case 0:
                del data[at:]
            case 1:
                del data[at : at + rng.integers(1, 200)]
            case 2:
                data[at:at] = wild
            case _:
                data[at : at + len(wild)] = wild
        file.write_bytes(data)
        with contextlib.suppress(rv.RangevitalError), rv.open_recording(case.path, **case.options) as recording:
            assert recording.sizes["time"] < 5_000_000
            recording.isel(time=slice(0, 2000)).load()
        file.write_bytes(whole)


@pytest.mark.parametrize("radar", RADARS)
def test_a_simulation_in_the_radars_own_format_gives_its_truth(run_cli, tmp_path, radar):
    made = rv.simulate(radar, "still", duration_s=20, breathing_bpm=18, range_m=1.8)
    flags = "--radar", radar, "--scene", "still", "--duration", 20, "--breathing", 18, "--range", 1.8
    written = run_cli("simulate", "-o", tmp_path / "a", *flags).out.split("wrote ")[1].split(", ")[0]
    with rv.open_recording(written) as recording:
        person = rv.process(recording).isel(person=0, window=0)
    assert recording.format not in ("npz", "netcdf")
    assert float(person.breathing_bpm) == pytest.approx(made.truth.mean_bpm("breathing", 0, 20), abs=1)
    np.testing.assert_allclose(person.range_m, np.nan if radar == "cw" else 1.8, atol=0.2)
    truth_m = np.interp(person.time, made.recording.time, made.truth.breathing_m)
    assert np.corrcoef(person.raw_displacement.fillna(0), truth_m)[0, 1] > 0.9
