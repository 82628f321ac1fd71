"""Any array or table is described in one way, and the command that a refusal suggests gives the right result."""

import shlex
import shutil

import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy.io import savemat

import rangevital as rv

RATE_HZ, FRAMES = 20, 640
CFG = "channelCfg 15 1 0\nadcCfg 2 1\nprofileCfg 0 77 100 6 62 0 0 60 0 64 2000 0 0 30\nchirpCfg 0 0 0 0 0 0 0 1\n"
CFG += "frameCfg 0 0 1 0 50 1 0\n"  # 1.92 GHz are sampled, so a bin is 7.807 cm.
TOML = "start_hz = 77e9\nbandwidth_hz = 1.92e9\nframe_rate_hz = 20\n"
TIME_S = np.arange(FRAMES) / RATE_HZ
PHASE_RAD = 2 * np.sin(2 * np.pi * 0.25 * TIME_S)


def noise(*shape):
    return np.random.default_rng(0).normal(0, 0.01, (*shape, 2)) @ [1, 1j]


def bins():
    return noise(FRAMES, 12) + np.outer(np.exp(1j * PHASE_RAD), np.exp(-((np.arange(12) - 4.0) ** 2)))


def adc():
    """A chest in bin 10, and a wall in bin 20."""
    turns = 2j * np.pi * np.arange(64) / 64
    return np.exp(10 * turns - 1j * PHASE_RAD[:, None]) + 0.5 * np.exp(20 * turns) + noise(FRAMES, 64)


def rf():
    sample = np.arange(128)
    return (
        np.exp(-(((sample - 60) / 10) ** 2)) * np.cos(0.4 * np.pi * sample + PHASE_RAD[:, None])
        + noise(FRAMES, 128).real
    )


def pairs(values):
    return np.stack([values.real, values.imag], axis=-1).reshape(len(values), -1)


def save(path, values):
    match path.suffix:
        case ".npy":
            np.save(path, values)
        case ".npz":
            np.savez(path, data=values)
        case ".mat":
            savemat(path, {"data": values})
        case ".h5":
            with h5py.File(path, "w") as file:
                file["data"] = values
        case ".csv":
            np.savetxt(path, values, delimiter=",", fmt="%.5f")
        case ".xlsx":
            book = openpyxl.Workbook()
            for row in values.round(4).tolist():
                book.active.append(row)
            book.save(path)
    return path


def assert_chest(recording):
    """The liveliest bin turns as the chest does."""
    if "motion" in recording:
        phase_rad = recording.motion.values
    else:
        iq = recording.iq.values[:, 0]
        phase_rad = np.unwrap(np.angle(iq[:, iq.var(axis=0).argmax()]))
    assert np.corrcoef(phase_rad, PHASE_RAD)[0, 1] > 0.99
    assert recording.attrs["frame_rate_hz"] == pytest.approx(RATE_HZ)


@pytest.fixture
def follow(run_cli, tmp_path, monkeypatch):
    """Ask `info`, and return the arguments of the command that it suggests."""
    monkeypatch.chdir(tmp_path)

    def suggested(path, *flags, rate_hz=RATE_HZ):
        asked = run_cli("info", path, *flags)
        program, command, *arguments = shlex.split(asked.err.splitlines()[-1].replace("\\", "\\\\"))
        assert (asked.code, program, command) == (1, "rangevital", "process"), asked.err
        return [str(rate_hz) if argument == "HZ" else argument for argument in arguments]

    return suggested


def opened(arguments):
    keywords = {"--columns": "variables", "--frame-rate": "frame_rate_hz"}
    given = {keywords.get(flag, flag[2:]): value for flag, value in zip(arguments[1::2], arguments[2::2], strict=True)}
    given.pop("out-dir", None)
    if "frame_rate_hz" in given:
        given["frame_rate_hz"] = float(given["frame_rate_hz"])
    with rv.open_recording(arguments[0], **given) as recording:
        return recording.load()


KINDS = {
    "pairs": (lambda: pairs(bins()), {"axes": "time,range,iq"}),
    "halves": (lambda: np.hstack([bins().real, bins().imag]), {"axes": "time,iq,range"}),
    "real adc": (lambda: adc().real, {"axes": "time,sample"}),
    "rf": (rf, {"axes": "time,range"}),
    "column": (lambda: 5 + noise(FRAMES, 11).real + np.outer(PHASE_RAD, np.arange(11) == 2), {"variables": "motion=3"}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("ending", [".npy", ".npz", ".mat", ".h5", ".csv"])
def test_one_description_fits_every_container_and_is_the_one_suggested(follow, tmp_path, kind, ending):
    make, description = KINDS[kind]
    path = save(tmp_path / f"my data{ending}", make())
    with rv.open_recording(path, frame_rate_hz=RATE_HZ, **description) as recording:
        assert_chest(recording.load())
    assert opened(follow(path)).equals(recording)


@pytest.mark.parametrize("kind", KINDS)
def test_it_fits_an_array_in_memory(kind):
    make, description = KINDS[kind]
    assert_chest(rv.make_recording(make(), frame_rate_hz=RATE_HZ, **description))


def test_a_workbook_with_times_before_its_bins(follow, tmp_path):
    recording = opened(follow(save(tmp_path / "a.xlsx", np.column_stack([TIME_S, pairs(bins()[:, 2:7])]))))
    assert_chest(recording)
    assert recording.sizes["range"] == 5


@pytest.mark.parametrize(("ending", "variables"), [(".csv", "iq=6:13"), (".mat", "iq=data[6:13]"), (".npy", "iq=6-13")])
def test_a_span_of_columns(tmp_path, ending, variables):
    path = save(tmp_path / f"a{ending}", np.column_stack([np.ones(FRAMES), pairs(bins())]))
    with rv.open_recording(path, variables=variables, axes="time,range,iq", frame_rate_hz=RATE_HZ) as recording:
        np.testing.assert_allclose(recording.iq[:, 0], bins()[:, 2:6], atol=1e-4)


def test_a_vector_of_alternating_i_and_q():
    stream = pairs(bins()[:, 4:5]).ravel()
    assert_chest(rv.make_recording(stream, frame_rate_hz=RATE_HZ, axes="time,iq"))


@pytest.mark.parametrize("ending", [".npy", ".npz", ".h5"])
def test_the_fields_of_a_record_array_are_columns(tmp_path, ending):
    records = np.rec.fromarrays([TIME_S, PHASE_RAD], names="time,displacement")
    with rv.open_recording(save(tmp_path / f"a{ending}", np.asarray(records))) as recording:
        assert_chest(recording)
    assert_chest(rv.make_recording(pd.DataFrame(records), frame_rate_hz=RATE_HZ, variables="motion=displacement"))


def test_records_of_objects_are_never_unpickled(tmp_path):
    np.save(tmp_path / "a.npy", np.zeros(9, [("i", float), ("q", object)]))
    with pytest.raises(rv.RangevitalError, match="never unpickled"):
        rv.open_recording(tmp_path / "a.npy")


@pytest.mark.parametrize("flags", [(), ("--axes", "time,channel,range"), ("--frame-rate", "20")])
def test_raw_samples_are_never_range_bins(follow, tmp_path, flags):
    recording = opened(follow(save(tmp_path / "a.npz", np.stack([adc()] * 4, axis=1)), *flags))
    assert_chest(recording)
    assert recording.sizes["range"] == 32
    assert np.abs(recording.iq).mean(("time", "channel")).argmax("range") == 10


@pytest.mark.parametrize(("name", "text"), [("radar.cfg", CFG), ("radar.toml", TOML)])
@pytest.mark.parametrize("ending", [".mat", ".npz", ".csv", None])
def test_raw_samples_take_their_ranges_from_either_kind_of_settings(tmp_path, name, text, ending):
    (config := tmp_path / name).write_text(text)
    if ending:
        with rv.open_recording(save(tmp_path / f"a{ending}", adc().real), config=config) as recording:
            recording.load()
    else:
        recording = rv.make_recording(adc(), frame_rate_hz=RATE_HZ, config=config)
    assert_chest(recording)
    assert np.abs(recording.iq).mean(("time", "channel")).idxmax("range") == pytest.approx(0.7807, abs=1e-3)


def test_raw_samples_of_a_cluttered_room_are_told_too(tmp_path, rng):
    room = np.fft.ifft(np.exp(2j * np.pi * rng.random(64)) * (np.arange(64) < 20)) * 64
    path = save(tmp_path / "a.npy", adc() + room)
    with pytest.raises(rv.RangevitalError, match="raw ADC samples"):
        rv.open_recording(path, frame_rate_hz=RATE_HZ)
    with rv.open_recording(path, frame_rate_hz=RATE_HZ, axes="time,bin") as recording:
        assert recording.sizes["range"] == 64


def test_range_bins_get_no_second_fft_from_a_cfg(follow, tmp_path):
    (tmp_path / "radar.cfg").write_text(CFG)
    recording = opened(follow(save(tmp_path / "a.npy", np.fft.fft(adc()).conj()), "--config", "radar.cfg"))
    assert_chest(recording)
    assert recording.sizes["range"] == 64


@pytest.mark.parametrize("ending", [".csv", ".npy", ".mat"])
@pytest.mark.parametrize("other", [1e6 * np.cos(PHASE_RAD), np.sin(2 * np.pi * 1.2 * TIME_S), 100 * noise(FRAMES).real])
def test_two_unrelated_columns_are_no_i_and_q(tmp_path, ending, other):
    with pytest.raises(rv.RangevitalError, match="are no I and Q"):
        rv.open_recording(save(tmp_path / f"a{ending}", np.column_stack([PHASE_RAD, other])), frame_rate_hz=RATE_HZ)


@pytest.mark.parametrize("swing", [0.2, 0.5, 1, 4])
@pytest.mark.parametrize("angle_rad", [0, 0.8])
def test_two_unnamed_columns_on_an_arc_are_i_and_q(tmp_path, swing, angle_rad):
    iq = 3 + np.exp(1j * (swing * PHASE_RAD + angle_rad)) + noise(FRAMES)
    with rv.open_recording(save(tmp_path / "a.npy", pairs(iq[:, None])), frame_rate_hz=RATE_HZ) as recording:
        np.testing.assert_allclose(recording.iq.values.ravel(), iq, atol=1e-5)


def test_the_suggestion_keeps_what_was_given(follow, tmp_path):
    arguments = follow(save(tmp_path / "a.npy", pairs(bins())), "--carrier", "6e10", "--flip-phase")
    assert " ".join(arguments[1:]) == "--frame-rate 20 --carrier 60000000000 --axes time,range,iq --flip-phase"


@pytest.fixture
def exports(recordings):
    if not (recordings / "exports").is_dir():
        pytest.skip("the exported files are not there")
    return recordings / "exports"


@pytest.mark.parametrize(
    ("name", "rate_hz", "breathing_bpm", "heart_bpm"),
    [
        ("staircase.csv", None, 18.1, np.nan),
        ("ltr11.csv", 2000, 21, 75.6),
        ("then-silence.mat", None, 19, np.nan),
        ("flat-120ghz.bin", None, 11.3, None),
    ],
)
def test_real_exports_give_their_rates(follow, run_cli, exports, tmp_path, name, rate_hz, breathing_bpm, heart_bpm):
    for file in exports.glob(f"{name[:-4]}*"):
        shutil.copy(file, tmp_path)
    assert run_cli("process", *follow(name, rate_hz=rate_hz)).code == 0
    vitals = rv.open_vitals(next(tmp_path.rglob("*.vitals.nc")))
    assert vitals.breathing_bpm.to_series().median() == pytest.approx(breathing_bpm, abs=1)
    if heart_bpm is not None:
        assert vitals.heart_bpm.to_series().dropna().median() == pytest.approx(heart_bpm, abs=2, nan_ok=True)


@pytest.mark.parametrize(
    ("name", "rate_hz", "sizes", "note"),
    [
        ("bins-as-columns.csv", 20, (3095, 1, 17), ""),
        ("zones.mat", 916, (27500,), "trace"),
        ("sense2gol.txt", 5, (32, 1, 1), "i=I,q=Q"),
        ("pulse-rf.mat", 4.973, (200, 1, 240), "own band, 0.2"),
    ],
)
def test_real_exports_open_as_suggested(follow, exports, name, rate_hz, sizes, note):
    recording = opened(follow(exports / name, rate_hz=rate_hz))
    assert recording["iq" if "iq" in recording else "motion"].shape == sizes
    assert note in recording.attrs["notes"]
    assert "carrier_hz" not in recording.attrs


def test_a_real_cube_has_its_peak_in_bin_30_with_or_without_its_cfg(follow, exports, tmp_path):
    for arguments in ([exports / "adc-cube.npz"], follow(shutil.copy(exports / "adc-cube.npz", tmp_path))):
        assert np.abs(opened(arguments).iq).mean(("time", "channel")).argmax("range") == 30


def test_real_columns_of_unlike_sizes_are_refused(exports):
    with pytest.raises(rv.RangevitalError, match="are no I and Q"):
        rv.open_recording(exports / "not-iq.csv")
