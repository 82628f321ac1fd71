from contextlib import closing
from importlib import resources

import numpy as np
import pytest

import rangevital as rv
from rangevital.live.emulator import emulate
from rangevital.live.serial_port import Port

pytestmark = pytest.mark.slow
SERIAL = "ti", "x4m03", "distance2go", "distance2gol"


def validity(source):
    return np.concatenate([frames.valid for frames in source.frames()])


def edited(tmp_path, old, new, name="isk"):
    text = (resources.files("rangevital_drivers.ti") / f"configs/{name}.cfg").read_text()
    assert old in text
    (tmp_path / "own.cfg").write_text(text.replace(old, new))
    return tmp_path / "own.cfg"


@pytest.mark.parametrize(
    ("device", "faults"),
    [
        *((device, ["junk", "split", "stale", "wrap"]) for device in SERIAL),
        ("ti", ["swap"]),
        ("ti-dca1000", ["junk", "reorder"]),
    ],
)
def test_faults_that_cost_no_frame(connect, device, faults):
    source = connect(device, *faults, duration_s=6)
    assert validity(source).all()
    assert ("swapped" in " ".join(source.notes)) == ("swap" in faults)


def test_a_frame_of_the_card_that_lost_a_packet_is_used_and_counted(connect):
    source = connect("ti-dca1000", "drop", duration_s=6)
    blocks = list(source.frames())
    source.close()
    assert all(each.valid.all() for each in blocks)
    partial = np.concatenate([each.samples for each in blocks])[49]
    complete = np.concatenate([each.samples for each in connect("ti-dca1000", duration_s=3).frames()])[49]
    assert np.vdot(complete, partial) / np.vdot(complete, complete) == pytest.approx(1, abs=0.005)  # 0.98 with zeros
    assert any(note.startswith("2 of 12") and "partial" in note for note in source.notes)


@pytest.mark.parametrize("device", SERIAL)
def test_lost_bytes_cost_only_their_frames_and_spoil_none(connect, device):
    source = connect(device, "drop", duration_s=12)
    blocks = list(source.frames())
    valid, samples = np.concatenate([each.valid for each in blocks]), np.concatenate([each.samples for each in blocks])
    assert np.flatnonzero(~valid).tolist() == list(range(49, len(valid), 50))
    assert source.health.lost == np.sum(~valid)
    sizes = np.linalg.norm(samples[valid], axis=(1, 2))
    assert sizes.max() < 2 * sizes.min()


@pytest.mark.parametrize("sink", ["zmq-pub", "udp"])
def test_a_lost_message_of_a_flowgraph_is_a_gap_of_its_length(connect, sink):
    valid = validity(connect("gnuradio", "drop", firmware=sink, duration_s=9, speed=4))
    gaps = np.flatnonzero(np.diff(valid.astype(int)) < 0)
    np.testing.assert_allclose(np.diff(gaps), 183, atol=1)
    assert 0.9 < valid.mean() < 0.98


@pytest.mark.parametrize(
    ("device", "fault", "least_gap_s"),
    [
        ("ti", "restart", 0),
        ("ti", "stall", 3),
        ("ti", "unplug", 1.5),
        ("ti-dca1000", "unplug", 1.5),
        ("ti-dca1000", "overflow", 0),
        ("x4m03", "unplug", 1.5),
        ("distance2go", "stall", 3),
        ("gnuradio", "restart", 0),
    ],
)
def test_frames_go_on_after_an_outage_which_is_marked(connect, device, fault, least_gap_s):
    source, valid, unix_s = connect(device, fault, speed=5), [], []
    for frames in source.frames():
        valid, unix_s = [*valid, *frames.valid], [*unix_s, *frames.unix_s]
        if not all(valid) and all(valid[-40:]):
            break
    assert source.health.lost == valid.count(False) >= max(1, 0.8 * least_gap_s * source.layout.frame_rate_hz)
    assert (source.health.reconnections > 0) == (fault != "restart")
    assert np.diff(unix_s).min() > 0
    assert any("anew" in note or "was lost" in note for note in source.notes)


@pytest.mark.parametrize(
    ("device", "fault", "firmware", "message"),
    [
        ("ti", "refuse", None, r"Line 13 of isk, 'frameCfg 0 1 32 0 50 1 0', was refused by the out-of-box.*Error -1"),
        ("ti", "silent", None, "No TI board answers.*SOP"),
        ("ti", "mute", None, "data port .* sent nothing"),
        ("ti", "junk", "unknown", "firmware .* is unknown"),
        ("ti-dca1000", "silent-card", None, "DCA1000 at 127.0.0.2.* does not answer"),
        ("ti-dca1000", "mute", None, "sends no frames.*ribbon"),
        ("x4m03", "silent", None, "No XeThru module answers"),
        ("x4m03", "refuse", None, "For band.*refused"),
        ("x4m03", "mute", None, "sends no frames"),
        ("distance2go", "silent", None, "No Infineon board"),
        ("distance2go", "refuse", None, "refused to trigger every 20000 us"),
        ("distance2gol", "junk", "doppler", "no FMCW radar"),
        ("gnuradio", "mute", None, "No samples come from"),
    ],
)
def test_a_device_that_fails_says_where_and_leaves_no_record(connect, tmp_path, device, fault, firmware, message):
    with pytest.raises(rv.LinkError, match=message):
        connect(device, fault, firmware=firmware, record=tmp_path / "a.rvrec")
    assert not list(tmp_path.iterdir())


def test_a_config_for_another_firmware_is_refused(connect):
    with pytest.raises(rv.LinkError, match="isk is for the out-of-box demo, but the board runs the vital-signs lab"):
        connect("ti", firmware="lab", config="isk")


def test_a_busy_or_missing_port_is_named(tmp_path):
    with (
        emulate("ti") as board,
        closing(Port(board.options["port"], 115200)),
        pytest.raises(rv.LinkError, match="busy"),
    ):
        rv.open_source("ti", **board.options)
    with pytest.raises(rv.LinkError, match=r"none.*cannot be opened"):
        rv.open_source("x4m03", port=str(tmp_path / "none"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1 64 2000", "1 256 8000", r"8256 bytes take 89.6 ms at 921600 baud, of a period of 50.0 ms"),
        ("frameCfg 0 1", "frameCfg 0 one", "frameCfg"),
    ],
)
def test_a_profile_is_checked_before_any_port_is_opened(tmp_path, old, new, message):
    with pytest.raises(rv.SettingsError, match=message):
        rv.open_source("ti", port="none", data_port="none", config=edited(tmp_path, old, new))


def test_the_emulator_refuses_what_the_firmware_does(connect, tmp_path):
    with pytest.raises(rv.LinkError, match="Full configuration"):
        connect("ti", config=edited(tmp_path, "aoaFovCfg", "% aoaFovCfg"))
    with pytest.raises(rv.LinkError, match="not recognized"):
        connect("ti", config=edited(tmp_path, "analogMonitor", "analogueMonitor"))
    connect("ti").close()
    with pytest.raises(rv.LinkError, match="reset button"):
        rv.open_source("ti", **connect.board.options, config=edited(tmp_path, "lowPower 0 0", "lowPower 0 1"))


def test_an_option_that_a_source_cannot_use_is_refused(run_cli):
    assert "no use for --tone" in run_cli("live", "x4m03", "--tone", 5).err
    assert "Did you mean 'x4m03'" in run_cli("live", "x4m3").err


def test_settings_that_the_device_would_take_amiss_are_refused_or_noted(connect, tmp_path):
    with pytest.raises(rv.SettingsError, match="interleaves"):
        connect("ti-dca1000", config=edited(tmp_path, "adcbufCfg -1 0 1 1 1", "adcbufCfg -1 0 1 0 1", "dca1000"))
    (tmp_path / "x4.toml").write_text("iterations = 7")
    with pytest.raises(rv.SettingsError, match="multiple of 4"):
        connect("x4m03", config=tmp_path / "x4.toml")
    source = connect("ti", config=edited(tmp_path, "calibDcRangeSig -1 0", "calibDcRangeSig -1 1"))
    assert "calibDcRangeSig alters" in " ".join(source.notes)


def test_a_frame_rate_that_is_not_the_stated_one_is_noted_in_the_record(connect, tmp_path):
    source = connect("ti", duration_s=25, record=tmp_path / "a.rvrec")  # ten times too fast
    validity(source)
    source.close()
    with rv.open_recording(tmp_path / "a.rvrec") as recording:
        assert "every rate is wrong by that factor" in recording.notes
