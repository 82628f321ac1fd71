"""The source `ti` against emulators that follow each firmware's source."""

from contextlib import closing
from importlib import resources
from types import SimpleNamespace

import numpy as np
import pytest

import rangevital as rv
from rangevital.live.link import LinkOptions
from rangevital_drivers.ti import ports
from rangevital_drivers.ti.config import check_config, load_config, with_phase_output
from rangevital_drivers.ti.console import Console
from rangevital_drivers.ti.dca1000_live import CardLink
from rangevital_drivers.ti.emulator_builds import BUILDS
from rangevital_drivers.ti.live import SerialLink

slow = pytest.mark.slow
TRACKER_CFG = """dfeDataOutputMode 1
channelCfg 15 7 0
adcCfg 2 1
adcbufCfg -1 0 1 1 1
lowPower 0 0
profileCfg 0 60.75 30 1 10 0 0 200 1 96 10785 2 1 36
chirpCfg 0 0 0 0 0 0 0 5
frameCfg 0 0 48 0 90 1 0
trackingCfg 1 2 800 1 46 96 90
vitalsign 15 300
"""


@pytest.fixture
def own_cfg(tmp_path):
    """Write one of our profiles as a user's file, with a change."""

    def write(name, old="", new=""):
        text = (resources.files("rangevital_drivers.ti") / f"configs/{name}.cfg").read_text()
        assert old in text
        (tmp_path / "own.cfg").write_text(text.replace(old, new))
        return tmp_path / "own.cfg"

    return write


def validity(source):
    return np.concatenate([frames.valid for frames in source.frames()])


def arrivals_of(link, count):
    try:
        link.start()
        arrivals = []
        while len(arrivals) < count:
            arrivals += link.read()
        return arrivals
    finally:
        link.stop()


@slow
@pytest.mark.parametrize(("device", "firmware"), [("ti", "xwr64xx"), ("ti-iwrl6432", None)])
def test_a_board_gives_the_rates_with_no_config(connect, device, firmware):
    source = connect(device, firmware=firmware, duration_s=20)
    (row,) = source.vitals(window_s=20)
    assert row["breathing_bpm"] == pytest.approx(15, abs=2)
    assert row["heart_bpm"] == pytest.approx(72, abs=5)
    assert row["range_m"] == pytest.approx(1.2, abs=0.2)
    assert source.health.lost == 0
    assert not any("refused" in note or "CFAR" in note for note in source.notes)


@slow
@pytest.mark.parametrize("name", ["isk", "aop"])
def test_weak_echoes_freeze_the_map_at_a_cfar_threshold_of_30_db_but_not_at_ours(own_cfg, name):
    with rv.emulate("ti", firmware="aop" if name == "aop" else "demo", snr_db=0, speed=10) as board:
        with rv.open_source("ti", **board.options, duration_s=2) as source:
            assert validity(source).all()
        with rv.open_source("ti", **board.options, config=own_cfg(name, " 5 1\n", " 30 1\n"), duration_s=2) as source:
            valid = validity(source)
    assert not valid[1:].any()  # The first is the last run's, and cannot be known for a repeat.
    assert source.health.frozen == len(valid) - 1
    assert source.health.reconnections == 0
    assert sum("repeat byte for byte" in note and "CFAR threshold" in note for note in source.notes) == 1


@pytest.mark.parametrize(("threshold_db", "is_warned"), [(30, True), (0, True), (15, False)])
def test_a_cfar_threshold_is_warned_of_before_any_port_is_opened(own_cfg, threshold_db, is_warned):
    link = SerialLink(LinkOptions(config=own_cfg("isk", " 5 1\n", f" {threshold_db} 1\n")))
    assert (f"CFAR threshold of {threshold_db} dB" in " ".join(link.notes)) == is_warned


@slow
@pytest.mark.parametrize(
    ("firmware", "name", "old", "new", "refused"),
    [
        ("lab", "lab", "motionDetection", "calibDcRangeSig -1 0 0 0 0\nmotionDetection", "not power of two"),
        ("xwr64xx", "isk", "", "", "'bpmCfg' is not recognized"),
    ],
)
def test_a_users_line_that_tis_gui_would_pass_over_is_noted(connect, own_cfg, firmware, name, old, new, refused):
    source = connect("ti", firmware=firmware, config=own_cfg(name, old, new), duration_s=1)
    assert validity(source).all()
    assert any(refused in note and "passed over" in note for note in source.notes)


@slow
def test_tis_own_lab_profile_starts(connect, recordings):
    config = recordings / "ti/cfg/vitals_lab_6843_Front.cfg"
    assert validity(connect("ti", firmware="lab", config=config, duration_s=1)).all()


@slow
def test_a_refused_profile_of_ours_is_not_blamed_on_the_user(connect):
    with pytest.raises(rv.LinkError, match="This profile is rangevital's own"):
        connect("ti-iwrl6432", "refuse")


@slow
def test_a_77_ghz_board_is_not_sent_a_60_ghz_profile(connect, monkeypatch):
    monkeypatch.setitem(BUILDS, "demo", BUILDS["demo"]._replace(platform="xWR18xx"))
    with pytest.raises(rv.SettingsError, match="xWR18xx, for 77 GHz"):
        connect("ti")


@slow
def test_the_tracker_gives_nobody_for_an_empty_room_and_starts_only_once(tmp_path):
    config = tmp_path / "tracker.cfg"
    config.write_text(TRACKER_CFG)
    with rv.emulate("ti", firmware="tracking", scene="empty", speed=10) as board:
        with rv.open_source("ti", **board.options, config=config, duration_s=5) as source:
            rows = list(source.vitals())
        with pytest.raises(rv.LinkError, match="reset button: the people-tracking firmware starts only once"):
            rv.open_source("ti", **board.options, config=config)
    assert [(row["state"], row["breathing_bpm"], row["heart_bpm"]) for row in rows] == [("nobody", None, None)] * 3


@slow
def test_a_reconnection_to_the_lab_asks_for_the_reset_button_and_goes_on_after_it(connect):
    source = connect("ti", firmware="lab", speed=1)
    notes_at_start = len(source.notes)
    connect.board.period_s = None  # The frames stop.
    for _ in source.items():
        if any("reset button: the vital-signs lab starts only once" in note for note in source.notes[notes_at_start:]):
            break
    connect.board.power_on()
    for _ in source.items():
        if source.health.reconnections:
            break
    assert not source.health.problem


@slow
def test_an_iwrl6432_runs_again_without_its_button_unless_it_was_left_in_low_power(connect, own_cfg):
    connect("ti-iwrl6432").close()
    options = connect.board.options
    assert connect.board.period_s is None
    with rv.open_source("ti", **options, config=own_cfg("iwrl6432", "lowPowerCfg 0", "lowPowerCfg 1")) as source:
        assert next(source.frames()).valid.all()
    assert "reset button before the next run" in " ".join(source.notes)
    with pytest.raises(rv.LinkError, match=r"lowPowerCfg 1\. Press the board's reset button"):
        rv.open_source("ti", **options)


@slow
def test_an_iwrl6432_that_was_left_running_is_taken_over():
    with rv.emulate("ti-iwrl6432", faults=["junk", "split"], speed=2) as board:
        console, config = Console(board.options["port"]), load_config("iwrl6432")
        with closing(console.port):  # as by a program that was killed
            assert console.answers()
            assert console.identify("demo") == "low-power"
            console.configure(config, [])
            console.start(config)
        with rv.open_source("ti", **board.options, duration_s=1) as source:
            assert validity(source).all()


@slow
def test_an_iwrl6432_is_found_behind_either_port_of_its_bridge(monkeypatch):
    with rv.emulate("ti-iwrl6432", speed=10) as board, rv.emulate("ti", faults=["silent"]) as unwired:
        monkeypatch.setattr(ports, "find_ports", lambda *_: [unwired.options["port"], board.options["port"]])
        link = SerialLink(LinkOptions())
        arrivals = arrivals_of(link, 5)
    assert (link.firmware, link.profile) == ("xWRL6432 demo (XWRL6432 05.05.03.00)", "iwrl6432")
    assert [arrival.clipped_share for arrival in arrivals[:5]] == [0] * 5


def test_a_port_that_is_given_wins_over_the_search(monkeypatch):
    def listed(device):
        return SimpleNamespace(device=device, vid=0x10C4, pid=0xEA70, serial_number="1", location=device)

    monkeypatch.setattr("rangevital.live.serial_port._listed_ports", lambda: [listed("a"), listed("b")])
    assert ports.board_ports(None, None) == ["a", "b"]
    assert ports.board_ports("b", None) == ["b", "a"]
    assert ports.board_ports(None, "a") == ["b", "a"]
    assert ports.board_ports("other", None) == ["other"]
    assert ports.board_ports("other", "a") == ["other", "a"]


@slow
def test_a_board_with_two_ports_asks_for_the_second(connect):
    with pytest.raises(rv.LinkError, match=r"second serial port.*--data-port"):
        connect("ti", data_port=None)


@slow
@pytest.mark.parametrize(("firmware", "antennas"), [("ods", None), ("ods", "ods"), ("aop", "aop")])
def test_the_angles_of_boards_that_look_alike_are_right_or_withheld(connect, firmware, antennas):
    source = connect("ti", firmware=firmware, antennas=antennas, duration_s=15)
    (row,) = source.vitals(window_s=15)
    if antennas:
        assert row["angle_deg"] == pytest.approx(connect.board.simulation.truth.angle_deg, abs=5)
    else:
        assert row["angle_deg"] is None
        assert "--antennas ods" in " ".join(source.notes)


@slow
def test_the_card_link_names_its_firmware_and_measures_clipping(monkeypatch):
    with rv.emulate("ti-dca1000", speed=5) as board:
        quiet = board.beat

        def one_sample_in_128_at_full_scale(masks, loops):
            beat = quiet(masks, loops)
            beat[..., 7] = 32767 - 32767j
            return beat

        monkeypatch.setattr(board, "beat", one_sample_in_128_at_full_scale)
        link = CardLink(LinkOptions(**board.options))
        arrivals = arrivals_of(link, 2)
    assert (link.firmware, link.profile) == ("out-of-box demo (xWR68xx 03.05.00.04)", "dca1000")
    assert arrivals[0].clipped_share == 1 / 128


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("baudRate 1250000", "baudRate 115200", "1600 bytes take 173.6 ms at 115200 baud"),
        ("channelCfg 7 3", "channelCfg 15 7", "three receivers and two transmitters"),
        ("400 1 50 0", "400 1 50", "is not frameCfg and 6 numbers"),
    ],
)
def test_an_iwrl6432_profile_that_cannot_work_is_refused(own_cfg, old, new, message):
    with pytest.raises(rv.SettingsError, match=message):
        check_config(load_config(own_cfg("iwrl6432", old, new)), [], for_card=False)


@slow
@pytest.mark.parametrize(
    ("device", "name", "old", "new"),
    [("ti", "isk", "-1 0 0 0 1 0 0", "-1 1 1 0 0 0 1"), ("ti-iwrl6432", "iwrl6432", "0 0 0 1 0 0 0", "0 1 1 0 0 0 0")],
)
def test_a_cfg_for_tis_gui_is_sent_with_the_output_that_has_phase(connect, own_cfg, device, name, old, new):
    source = connect(device, config=own_cfg(name, old, new), duration_s=1)
    assert validity(source).sum() == 20
    assert any("asks for no output with phase" in note and old in note for note in source.notes)


def test_the_period_is_lengthened_until_the_map_fits_on_the_wire(own_cfg):
    path = own_cfg("isk", "1 64 2000", "1 256 8000")
    path.write_text(path.read_text().replace("-1 0 0 0 1 0 0", "-1 1 0 0 0 0 0"))
    config = with_phase_output(load_config(path), notes := [])
    check_config(config, notes, for_card=False)
    # 8.9 ms of chirps, 8256 bytes of 10 bits at 921600 baud, and 8.5 ms to process them
    assert 1000 / config.settings.frame_rate_hz == pytest.approx(8.9 + 89.6 + 8.5, abs=1)
    assert len(notes) == 2


@slow
def test_real_bytes_of_an_iwrl6432_give_live_what_their_file_gives(recordings, monkeypatch):
    folder = recordings / "ti/iwrl6432-uart"
    config = folder / "ADCDataCapture.cfg"
    sent = np.fromfile(folder / "stream.bin", "u1").reshape(800, 1600)
    with rv.emulate("ti-iwrl6432", speed=40) as board:
        monkeypatch.setattr(
            board, "emit", lambda counter, damaged: board.send("port", sent[counter - 1 :][:1].tobytes())
        )
        link = SerialLink(LinkOptions(**board.options, config=config))
        try:
            link.start()
            arrivals = []
            while not arrivals or arrivals[-1].counter < 800:
                arrivals += link.read()
        finally:
            link.stop()
    frames = [arrival.counter - 1 for arrival in arrivals]
    iq = np.array([arrival.samples for arrival in arrivals])
    assert frames == list(range(frames[0], 800))
    assert len(frames) > 700  # The first may come with the reply to the start.
    assert iq.var(axis=0).sum(axis=0).argmax() == 7
    with rv.open_recording(folder / "stream.bin") as recording:
        np.testing.assert_allclose(iq, recording.iq[frames], atol=1e-3)
    assert np.mean([arrival.clipped_share for arrival in arrivals]) == pytest.approx(0.0035, abs=0.0005)
