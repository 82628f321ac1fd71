"""What is assumed, asked for or explained."""

import json
import re
import struct
import sys
from pathlib import Path

import built
import numpy as np
import pytest
import scipy.io
import sigmf

import rangevital as rv
from rangevital.io import registry
from rangevital_drivers.infineon.settings import Shape


def opened(folder, name, content, **options):
    (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    with rv.open_recording(folder / name, **options) as recording:
        return recording.load()


TABLE_FORMS = {
    "crlf and a byte-order mark": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "a title in gbk": lambda text: f"雷达数据 2026\n\n{text}".encode("gbk"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").upper(),
    "quoted decimal commas": lambda text: "".join(
        '"' + line.replace(",", '"\t"').replace(".", ",").replace("\t", ",") + '"\n' for line in text.splitlines()
    ),
    "blank rows and a footer": lambda text: text.replace("\n", "\n,,\n\n", 9) + "End of export\n",
    "negatives in brackets": lambda text: re.sub(r"-([\d.]+)", r"(\1)", text),
    "spaces": lambda text: "# " + text.replace(",", "   "),
    "no header": lambda text: text.partition("\n")[2],
    "units, another order": lambda text: (
        "Q (V),I (V),Time (ms)\n"
        + "".join(f"{q},{i},{1000 * float(t):.0f}\n" for t, i, q in (line.split(",") for line in text.splitlines()[1:]))
    ),
}


@pytest.mark.parametrize("form", TABLE_FORMS)
def test_a_table_reads_the_same_however_it_was_saved(folder, form):
    recording = opened(folder, "a.csv", TABLE_FORMS[form](built.table_text()))
    np.testing.assert_allclose(recording.iq.values.ravel(), built.echo(24e9), atol=1e-5)
    assert recording.frame_rate_hz == pytest.approx(20)


def test_an_empty_cell_costs_its_row(folder):
    lines = built.table_text().splitlines()
    lines[11], lines[21] = "0.5,,1.0", "1.0,#N/A,1.0"
    assert list(np.flatnonzero(~opened(folder, "a.csv", "\n".join(lines)).valid.values)) == [10, 20]


@pytest.mark.parametrize("columns", ["CH3,ch4", "q=4, i=3", "time=TIME,i=CH3,q=CH4", "1,3,4"])
def test_columns_are_named_where_a_guess_would_be_unsafe(folder, columns):
    iq = built.echo(24e9)
    text = built.table_text("TIME,CH1,CH3,CH4", np.c_[np.arange(400) / 20, abs(iq), iq.real, iq.imag])
    with pytest.raises(rv.FormatError, match=r"'CH1', 'CH3', 'CH4'.*--columns"):
        opened(folder, "a.csv", text)
    np.testing.assert_allclose(opened(folder, "a.csv", text, variables=columns).iq.values.ravel(), iq, atol=1e-5)


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        ("a.csv", "motion\n" + "0,051\n-0,2\n" * 30, {}, "decimal comma"),
        ("a.csv", "t;I;Q\n" + "0,5;1.234,5;3\n" * 30, {}, "both points and commas"),
        ("a.csv", "I,Q\n" + "1,2\n2,1\n" * 30, {}, "--frame-rate"),
        ("a.csv", "time,I,Q\n" + "".join(f"{50 * n},{n % 3},{n % 5}\n" for n in range(50)), {}, "not in seconds"),
        ("a.csv", "t,I,Q\n0,1,2\n0.1,2,1\n", {"variables": "i=II,q=Q"}, "Did you mean 'I'"),
        ("a.csv", "start_s,end_s,person,range_m\n0,30,1,1.5\n", {}, "results"),
        ("a.bin", b"\x89PNG\r\n\x1a\n" + bytes(99), {}, "a picture"),
        ("a.npy", b"\x80\x04\x95" + bytes(99), {}, "pickle"),
        ("a.fdd", "Antenna 1[0.1, 0.2, 0.3]\n" * 9, {}, "no phase.*Record raw"),
        ("a.bin", built.TI_CFG, {}, "settings file of a TI radar"),
        ("a.dat", built.dca_bytes(), {}, "several formats.*iq, ti-dca1000"),
        ("a.bin", built.infineon_binary(), {"format": "ti-dca1000"}, "is infineon, not ti-dca1000"),
        ("a.bin", b"".join(built.serial_frames(2)), {}, "no phase.*guiMonitor"),
        ("a.bin", b"".join(built.serial_frames(1040)), {}, "people-tracking"),
        ("a.bin", b"".join(built.serial_frames(4)), {}, "--config"),
        ("a.bin", b"".join(built.x4_records("iq")), {}, "--frame-rate"),
        ("a.bin", built.dca_bytes(), {"config": "mercurius"}, "dtype"),
        ("a.raw.bin", built.infineon_binary(Chirps_per_Frame=2**30), {}, "from 1 to 1024"),
        ("a.mat", b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 14, 2**31), {}, "ends"),
        ("a.sigmf-meta", "[" * 100_000, {}, "not valid JSON"),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_what_cannot_be_read_is_explained(folder, name, content, options, message):
    with pytest.raises(rv.RangevitalError, match=f"{name}.*{message}"):
        opened(folder, name, content, **options)


def test_axes_are_asked_for_when_the_longest_is_not_the_calmest(folder):
    iq = np.tile(built.echo(24e9, np.linspace(1, 2, 20))[:100], 10) * np.random.default_rng(0).uniform(1, 9, 200)
    scipy.io.savemat(folder / "a.mat", {"x": iq.T, "fps": 20})
    with pytest.raises(rv.SettingsError, match="--axes"):
        rv.open_recording(folder / "a.mat")
    np.testing.assert_allclose(rv.open_recording(folder / "a.mat", axes="range,time").iq[:, 0], iq, rtol=1e-5)


def test_swapped_i_and_q_are_noticed_and_the_flag_has_the_last_word(folder):
    right = opened(folder, "a.raw.bin", built.infineon_binary())
    swapped = built.infineon_binary(built.infineon_values().reshape(-1, 2, 32)[:, ::-1].reshape(400, -1))
    mended, left = opened(folder, "a.raw.bin", swapped), opened(folder, "a.raw.bin", swapped, swap_iq=False)
    np.testing.assert_allclose(mended.iq, right.iq, atol=1e-6)
    assert ["mirrored" in each.notes for each in (right, mended, left)] == [False, True, True]
    assert abs(left.iq).max() < abs(right.iq).max() / 2
    (folder / "a.cfg").write_text(built.TI_CFG + "adcbufCfg -1 0 1 1 1")
    notes = [opened(folder, "a.bin", built.dca_bytes(), swap_iq=flag).notes for flag in (None, False, True)]
    assert ["mirrored" in notes[0], "as requested" in notes[1], "layout" in notes[2]] == [True, True, False]


def test_clipping_is_reported(folder):
    (folder / "a.cfg").write_text(built.TI_CFG)
    loud = np.clip(np.frombuffer(built.dca_bytes(), "<i2") * 80.0, -32768, 32767).astype("<i2").tobytes()
    bent = built.infineon_binary(np.clip(2 * built.infineon_values() - 0.5, 0, 1))
    assert "are clipped" in opened(folder, "a.bin", loud).notes
    assert "are clipped" in opened(folder, "b.raw.bin", bent).notes
    assert "are clipped" in opened(folder, "c.sc16", loud, frame_rate_hz=100).notes


def test_ranges_include_the_devices_offset(folder):
    (folder / "a.cfg").write_text(built.TI_CFG + "compRangeBiasAndRxChanPhase 0.07" + " 1 0" * 12)
    (folder / "b.xml").write_text(built.INFINEON_XML.replace(">0</distance", ">25</distance"))
    assert opened(folder, "a.bin", built.dca_bytes()).range[0] == pytest.approx(-0.07)
    assert opened(folder, "b.raw.bin", built.infineon_binary()).range[0] == pytest.approx(-0.25)


@pytest.mark.parametrize("kind", ["baseband", "datafloat"])
def test_the_direct_path_and_a_corrupt_first_frame_are_nobody(folder, rng, kind):
    jitter = np.exp(0.03j * np.sin(np.pi * np.arange(400) / 40))[:, None]  # as regular as breathing
    iq = jitter * np.exp(-(((np.arange(40) - 4) / 1.2) ** 2)) + rng.normal(0, 1e-3, (400, 40, 2)) @ [1, 1j]
    iq[0] *= 1e6
    heads = [
        struct.pack("<II4f", n, 40, 0.0514, 2.9e9, 7.29e9, 0) if kind == "baseband" else struct.pack("<3I", 0, n, 80)
        for n in range(400)
    ]
    data = b"".join(
        head + np.r_[row.real, row.imag].astype("<f4").tobytes() for head, row in zip(heads, iq, strict=True)
    )
    recording = opened(folder, "a.dat", data, frame_rate_hz=20)
    assert (recording.valid[0], rv.process(recording).state.item()) == (False, "nobody")
    with_direct_path = opened(folder, "a.dat", data, frame_rate_hz=20, min_range_m=0)
    everywhere = rv.process(with_direct_path, overrides={"tracking.min_confidence": 0})  # It is too small for a breath.
    assert everywhere.breathing_bpm.item() == pytest.approx(15, abs=0.5)


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize("data_format", [0, 1, 2])
def test_infineons_six_orders_of_values(interleaved, data_format):
    a, s = np.indices((2, 8))
    places = {
        (False, 0): (8 * a + s, 0 * a),
        (False, 1): (16 * a + s, 16 * a + 8 + s),
        (False, 2): (16 * a + 2 * s, 16 * a + 2 * s + 1),
        (True, 0): (2 * s + a, 0 * a),
        (True, 1): (2 * s + a, 2 * (8 + s) + a),
        (True, 2): (2 * (2 * s + a), 2 * (2 * s + a) + 1),
    }[interleaved, data_format]
    shape = Shape(1, 2, 8, data_format, interleaved)
    np.testing.assert_array_equal(shape.unpack(np.arange(shape.values)[None])[0, 0], places[0] + 1j * places[1])


def test_studios_log_of_a_60_ghz_part(folder):
    """The chip's steps differ by band. These values are from a public log of 60.75 GHz and 199.987 MHz/us."""
    lines = ["select_chip_version,IWR6843", "ChannelConfig,1,3", "AdcOutConfig,2,1", "DataFmtConfig,3,2,1,0,1"]
    lines += ["ProfileConfig,0,1509949440,6000,100,1500,0,0,5523,100,64,10785", "ChirpConfig,0,0,0,0,0,0,0,1"]
    lines += ["FrameConfig,0,0,9,9,1", "FrameConfig,0,0,400,2,10000000"]
    (folder / "a_LogFile.txt").write_text("".join(f"02-Apr-2026 16:23:41: API:{line},0,\n" for line in lines))
    recording = opened(folder, "a_Raw_0.bin", built.dca_bytes())
    assert (recording.frame_rate_hz, recording.iq.shape) == (pytest.approx(20), (400, 2, 64))
    assert recording.bandwidth_hz == pytest.approx(199.987e12 * 64 / 10.785e6, rel=1e-4)
    assert recording.carrier_hz - recording.bandwidth_hz / 2 == pytest.approx(60.95e9, rel=1e-4)


def test_a_flat_cube_objects_to_a_description_without_its_channels(folder):
    path, options = built.write("cube flat", folder)
    options["config"].write_text(options["config"].read_text().replace("channels = 2", ""))
    with pytest.raises(rv.FormatError, match="2 times as long"):
        rv.open_recording(path, **options)


def test_the_mercurius_is_built_in(folder):
    np.save(folder / "a.npy", built.beat(7.3e9, 750e6, 1024, chirps=1)[:, 0, 0].real.T)
    recording = rv.open_recording(folder / "a.npy", config="mercurius")
    assert (recording.frame_rate_hz, recording.carrier_hz, recording.sizes["time"]) == (325.52, 7.675e9, 400)
    assert float(recording.iq[:, 0].var("time").idxmax()) == pytest.approx(1.5, abs=0.11)


def test_the_sigmf_library_accepts_what_we_write_and_we_read_what_it_writes(run_cli, folder):
    run_cli("simulate", "-o", folder / "a", "--radar", "cw", "--duration", 1)
    theirs = sigmf.fromfile(folder / "a.sigmf-meta")
    theirs.validate()
    theirs.tofile(folder / "b.sigmf")
    mixed = theirs.read_samples() * np.exp(-0.2j * np.pi * np.arange(100_000))
    recording = rv.open_recording(folder / "b.sigmf")
    np.testing.assert_allclose(recording.iq[50].item(), mixed[49_500:50_500].mean(), rtol=0.02)


def test_info_and_process_name_a_folder_and_a_double_ending(run_cli, folder, tmp_path):
    built.x4_folder(folder, "iq", parts=2)
    facts = json.loads(run_cli("info", folder, "--json").out)
    assert (facts["frames"], facts["start_time"]) == (400, "2026-01-01T12:00:00Z")
    (tmp_path / "b.raw.bin").write_bytes(built.infineon_binary())
    assert run_cli("process", folder, tmp_path / "b.raw.bin", "--out-dir", tmp_path / "out").code == 0
    assert {path.name for path in (tmp_path / "out").glob("*.nc")} == {"雷达 data.vitals.nc", "b.vitals.nc"}


def test_the_example_package_adds_its_radar(monkeypatch, folder, run_cli):
    example = Path(__file__).parents[2] / "examples" / "new_radar"
    entry = (example / "pyproject.toml").read_text().partition('"rangevital.readers"]\n')[2].split("\n")[0]
    (folder / "lab-1.dist-info").mkdir()
    (folder / "lab-1.dist-info/METADATA").write_text("Name: lab\nVersion: 1\n")
    (folder / "lab-1.dist-info/entry_points.txt").write_text("[rangevital.readers]\n" + entry.replace('"', ""))
    monkeypatch.setattr(sys, "path", [str(example), str(folder), *sys.path])
    registry.readers.cache_clear()
    try:
        __import__("lab_radar").write_example(folder / "a.lab")
        assert "breathing: median 15.0" in run_cli("process", folder / "a.lab", "--out-dir", folder).out
    finally:
        registry.readers.cache_clear()


def test_complex_numbers_dates_and_a_frame_counter_in_a_table(folder):
    iq, kept = built.echo(24e9), np.arange(400) % 4 != 1
    dated = "".join(f"2026-01-01T12:00:{n / 20:06.3f}Z,{z:.5f}\n".replace("j", "i") for n, z in enumerate(iq))
    recording = opened(folder, "a.csv", f"timestamp,z\n{dated}")
    np.testing.assert_allclose(recording.iq.values.ravel(), iq, atol=1e-5)
    assert (recording.frame_rate_hz, recording.start_time) == (pytest.approx(20), "2026-01-01T12:00:00Z")
    counted = built.table_text("frame,I,Q", np.c_[np.arange(400), iq.real, iq.imag][kept])
    np.testing.assert_array_equal(opened(folder, "a.csv", counted, frame_rate_hz=20).valid, kept)
    long = built.table_text("frame,bin,I,Q", np.c_[np.arange(400) // 4, np.arange(400) % 4, iq.real, iq.imag])
    with pytest.raises(rv.FormatError, match="each frame and cell"):
        opened(folder, "a.csv", long, frame_rate_hz=20)


def test_matlabs_row_vectors_serve_and_two_clocks_must_agree(folder):
    scipy.io.savemat(folder / "a.mat", {"iq": built.echo(24e9), "fs": 20})
    assert rv.open_recording(folder / "a.mat").iq.shape == (400, 1, 1)
    scipy.io.savemat(folder / "a.mat", {"z": built.echo(24e9), "fs": 20, "t": np.arange(400) / 1200})
    with pytest.raises(rv.SettingsError, match="1200 frames a second, but it also states 20"):
        rv.open_recording(folder / "a.mat")


def test_a_jump_of_the_hosts_clock_does_not_bend_an_x4s_rate(folder):
    meta = built.x4_folder(folder, "iq") / "xethru_recording_meta.dat"
    data = bytearray(meta.read_bytes())
    np.ndarray(400, "<u4", data, 95 + 29, (33,))[150:] += 5000
    meta.write_bytes(data)
    recording = rv.open_recording(folder)
    assert (recording.frame_rate_hz, "jump after frame 149" in recording.notes) == (pytest.approx(20, rel=1e-3), True)


def test_settings_with_frames_twice_too_long_or_against_the_stamps_are_refused(folder):
    path, options = built.write("cube flat", folder)
    options["config"].write_text(options["config"].read_text().replace("channels = 2", "channels = 4"))
    with pytest.raises(rv.FormatError, match="half as long"):
        rv.open_recording(path, **options)
    built.write("infineon-bgt60", folder)
    np.savetxt(folder / "RadarIfxAvian_00/radar_timestamp.csv", 1.7e9 + np.arange(400) / 10)
    with pytest.raises(rv.FormatError, match=r"step by 0\.1 s"):
        rv.open_recording(folder)
