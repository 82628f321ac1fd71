import numpy as np
import pytest

import rangevital as rv
from rangevital.io.text import read_text
from rangevital_drivers.fmcw import range_fft
from rangevital_drivers.ti import decoder
from rangevital_drivers.ti.dca1000 import frame_range_doppler
from rangevital_drivers.ti.settings import Shape, parse_cfg

LIGHT_M_S = 299_792_458
DEMO_CFG = """channelCfg 15 1 0
adcCfg 2 1
profileCfg 0 60 7 6 57 0 0 60 1 100 4000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
frameCfg 0 0 2 400 50 1 0
"""


def cfg(samples=64, loops=4, receivers=15, buffer="-1 0 0 1 1", complex_=1, frames=0):
    return (
        f"channelCfg {receivers} 5 0\nadcCfg 2 {complex_}\nadcbufCfg {buffer}\n"
        f"profileCfg 0 60 60 0 40 0 0 50 1 {samples} 2000 0 0 30\n"
        f"chirpCfg 0 0 0 0 0 0 0 1\nchirpCfg 1 1 0 0 0 0 0 4\nframeCfg 0 1 {loops} {frames} 50 1 0\n"
    )


def beat(speed_m_s=0.005, frames=40):
    """A target that leaves 0.937 m (bin 10), as (frame, loop, chirp, receiver, sample). Channels differ in size."""
    frame, loop, chirp, receiver, sample = np.indices((frames, 4, 2, 4, 64))
    range_m = 0.937 + speed_m_s * (0.05 * frame + 200e-6 * loop)
    tone = 100 * (1 + 4 * chirp + receiver) * np.exp(4j * np.pi * (60e9 + 50e12 * sample / 2e6) * range_m / LIGHT_M_S)
    return tone + np.random.default_rng(0).normal(0, 2, (*tone.shape, 2)) @ [1, 1j]


def pack(samples, lanes=2, q_first=False, complex_=True):
    parts = [samples.real, samples.imag][:: -1 if q_first else 1] if complex_ else [samples.real]
    if lanes == 4:
        words = np.concatenate([part.swapaxes(-1, -2) for part in parts], axis=-1)
    else:
        words = np.concatenate([part.reshape(*part.shape[:-1], -1, 2) for part in parts], axis=-1)
    return words.round().astype("<i2").tobytes()


@pytest.fixture
def capture(tmp_path):
    def write(data=None, text=None):
        (tmp_path / "a.bin").write_bytes(pack(beat()) if data is None else data)
        (tmp_path / "a.cfg").write_text(text or cfg())
        return tmp_path / "a.bin"

    return write


@pytest.mark.parametrize("lanes", [2, 4])
@pytest.mark.parametrize(("q_first", "complex_"), [(False, True), (True, True), (False, False)])
def test_every_layout_gives_the_target_its_range_channel_and_sign(capture, lanes, q_first, complex_):
    buffer = f"{'-1 ' * (lanes == 2)}{int(not complex_)} {int(q_first)} {int(lanes == 2)} 1"
    path = capture(pack(beat(), lanes, q_first, complex_), cfg(buffer=buffer, complex_=int(complex_)))
    recording = rv.open_recording(path)
    iq = recording.iq.values
    assert iq.shape == (40, 8, 64 if complex_ else 32)
    assert recording.range[np.abs(iq[0, 0]).argmax()] == pytest.approx(0.937, abs=0.001)
    np.testing.assert_allclose(np.abs(iq[0, :, 10]), np.arange(1, 9) * (100 if complex_ else 50), rtol=0.03)
    away_m = -np.diff(np.unwrap(np.angle(iq[:, 7, 10]))).sum() * LIGHT_M_S / (4 * np.pi * recording.carrier_hz)
    assert away_m == pytest.approx(0.005 * 39 * 0.05, rel=0.002)
    assert "layout" not in recording.notes


def test_velocity_and_the_frames_map_are_negative_for_a_leaving_target(capture):
    path = capture(pack(beat(speed_m_s=3.08, frames=1)))
    assert float(rv.open_recording(path).velocity_m_s[0, 10]) == pytest.approx(-3.08, rel=0.01)
    assert float(frame_range_doppler(path, 0).isel(range=10).idxmax()) == pytest.approx(-3.08, rel=0.01)


def test_a_lone_walker_is_not_taken_for_a_wrong_cfg(capture):
    samples = np.concatenate([beat(speed_m_s, frames=2) for speed_m_s in np.linspace(-3, 3, 20)])
    assert rv.open_recording(capture(pack(samples))).sizes["time"] == 40


def test_a_stated_layout_turns_a_refusal_into_a_note(capture):
    recording = rv.open_recording(capture(text=cfg(loops=2)), layout="2-lane-iq")
    assert recording.sizes["time"] == 80
    assert "change every 4 loops" in recording.notes


def test_twelve_bit_words_are_sign_extended():
    words = np.array([0x0FFF, 0x0800, 0x07FF, 1], dtype="<i2")
    samples = decoder.unpack(words, Shape(1, 1, 1, 2, bits=12))
    np.testing.assert_array_equal(samples.ravel(), [-1 + 2047j, -2048 + 1j])


def test_a_contradicted_iq_order_is_corrected_with_a_note_unless_stated(capture):
    path = capture(pack(beat(), q_first=True))
    found, forced = rv.open_recording(path), rv.open_recording(path, layout="2-lane-iq")
    assert "2-lane-qi" in found.notes
    assert "far half" in forced.notes
    assert [np.abs(each.iq[0, 0].values).argmax() for each in (found, forced)] == [10, 54]


def test_the_order_is_found_although_the_first_frames_were_lost(capture):
    samples = beat()
    samples[:20] = 0
    recording = rv.open_recording(capture(pack(samples, q_first=True)))
    assert np.abs(recording.iq[30, 0].values).argmax() == 10
    assert list(recording.valid.values) == [False] * 20 + [True] * 20


def test_phase_coded_chirps_are_parted_into_their_transmitters(capture):
    one, other = np.moveaxis(beat(), 2, 0)
    text = cfg().replace("0 0 0 0 0 1\n", "0 0 0 0 0 5\n").replace(" 0 4\n", " 0 5\n") + "bpmCfg -1 1 0 1"
    recording = rv.open_recording(capture(pack(np.stack([one + other, one - other], axis=2)), text))
    np.testing.assert_allclose(np.abs(recording.iq[0, :, 10]), 100 * np.arange(1, 9), rtol=0.03)


@pytest.mark.parametrize(
    ("rewrite", "message"),
    [
        (lambda words: words[:100], "0 whole frames"),
        (lambda words: words[:0], "empty"),
    ],
)
def test_bytes_that_would_be_misread_are_refused(capture, rewrite, message):
    with pytest.raises(rv.FormatError, match=message):
        rv.open_recording(capture(rewrite(np.frombuffer(pack(beat()), "<i2")).tobytes()))


def test_a_cut_frame_is_left_out_and_one_without_a_whole_chirp_is_marked(capture):
    data = bytearray(pack(beat())[:-1001])
    data[3 * 8192 + 100 : 3 * 8192 + 7380] = bytes(5 * 1456)
    recording = rv.open_recording(capture(data))
    assert recording.sizes["time"] == 39
    assert "last frame is cut" in recording.notes
    assert list(np.flatnonzero(~recording.valid.values)) == [3]


@pytest.mark.parametrize(
    "wrong",
    [{"samples": 96}, {"samples": 32}, {"receivers": 3}, {"loops": 2}, {"loops": 8}, {"loops": 1}, {"frames": 9}],
)
def test_another_captures_cfg_is_refused(capture, wrong):
    with pytest.raises(rv.FormatError, match=r"a\.bin.*\.cfg"):
        rv.open_recording(capture(text=cfg(**wrong)))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("frameCfg", "%", "no frameCfg"),
        (" 2000 ", " 2,000 ", "line 4"),
        (" 64 ", " 1e9 ", "whole number"),
        ("chirpCfg 1 1 0", "chirpCfg 1 1 1", "differ in profile"),
        ("chirpCfg 1 1", "chirpCfg 2 2", "chirp 1"),
        ("profileCfg 0 60", "profileCfg 0 60e9", "units"),
        ("adcCfg", "lvdsStreamCfg -1 1 1 0\nadcCfg", "header"),
    ],
)
def test_a_faulty_cfg_is_named_with_its_fault(capture, old, new, message):
    with pytest.raises(rv.SettingsError, match=rf"a\.cfg.*{message}"):
        rv.open_recording(capture(text=cfg().replace(old, new)))


def test_a_missing_or_ambiguous_cfg_is_asked_for(capture, tmp_path):
    path = capture().rename(tmp_path / "other.bin")
    (tmp_path / "b.cfg").write_text(cfg())
    with pytest.raises(rv.SettingsError, match=r"a\.cfg, b\.cfg.*--config"):
        rv.open_recording(path)
    for name in ("a.cfg", "b.cfg"):
        (tmp_path / name).unlink()
    with pytest.raises(rv.SettingsError, match=r"none lies beside it.*--config"):
        rv.open_recording(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_cfg_reads_the_same_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "a.cfg").write_bytes((cfg().replace(" ", "  ") + "% 40 µs").replace("\n", "\r\n").encode(encoding))
    assert parse_cfg(read_text(tmp_path / "a.cfg")) == parse_cfg(cfg())


def test_real_cfg_files_parse_or_are_explained(recordings):
    refused = {}
    for path in (recordings / "ti/cfg").glob("*.cfg"):
        try:
            assert 0.01 < parse_cfg(read_text(path)).cell_m < 1
        except rv.SettingsError as error:
            refused[path.stem] = str(error)
    assert refused.keys() == {"iwrl6432", "sdk35_xwr68xx_profile_advanced_subframe"}, refused
    assert parse_cfg(read_text(recordings / "ti/cfg/vitals_lab_6843_Front.cfg")).bandwidth_hz == pytest.approx(3.25e9)


@pytest.mark.parametrize(
    ("name", "shape", "peak"),
    [
        ("iwr6843_3tx_adc_data_Raw_0.bin", Shape(64, 3, 4, 256), 38),
        ("iwr1843_adc_data_Test.bin", Shape(100, 1, 4, 256), 30),
        ("awr1443_4lane_frame_1.bin", Shape(10, 1, 4, 128, lanes=4), 7),
        ("awr1443_4lane_frame_2.bin", Shape(10, 1, 4, 128, lanes=4), 7),
    ],
)
def test_real_captures_peak_in_their_stated_bins(recordings, name, shape, peak):
    words = np.fromfile(recordings / "ti/dca-layout-fixtures" / name, "<i2")
    power = np.abs(range_fft(decoder.unpack(words, shape))) ** 2
    assert power.reshape(-1, shape.samples).sum(axis=0).argmax() == peak


@pytest.mark.parametrize("pipeline", ["auto", "mocom-music", "fft"])
def test_a_real_person_breathes_15_times_a_minute_at_70_cm(recordings, tmp_path, pipeline):
    (tmp_path / "demo.cfg").write_text(DEMO_CFG)
    recording = rv.open_recording(recordings / "ti/iwr6843-dca-demo/demo.bin", config=tmp_path / "demo.cfg")
    vitals = rv.process(recording, pipeline=pipeline)
    assert vitals.breathing_bpm.item() == pytest.approx(15.2, abs=0.5)
    assert vitals.range_m.item() == pytest.approx(0.7, abs=0.01)
    if pipeline == "auto":  # The Doppler of this capture has an offset, which must not become a travel.
        assert np.ptp(vitals.raw_displacement.values) == pytest.approx(4.3, abs=1.5)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (" 100 ", " 128 "),
        (" 100 ", " 200 "),
        ("channelCfg 15", "channelCfg 3"),
        ("0 0 2 0", "0 0 4 0"),
        ("chirpCfg 0 0 0 0 0 0 0 1\nframeCfg 0 0", "chirpCfg 0 1 0 0 0 0 0 1\nframeCfg 0 1"),
        ("2 1\nprofileCfg 0 60 7 6 57 0 0 60 1 100", "2 0\nprofileCfg 0 60 7 6 57 0 0 60 1 200"),
    ],
)
def test_real_bytes_object_to_a_wrong_cfg(recordings, tmp_path, old, new):
    (tmp_path / "demo.cfg").write_text(DEMO_CFG.replace(" 400 ", " 0 ").replace(old, new))
    with pytest.raises(rv.FormatError, match="not this capture's"):
        rv.open_recording(recordings / "ti/iwr6843-dca-demo/demo.bin", config=tmp_path / "demo.cfg")
