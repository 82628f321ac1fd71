"""The X4 link against what Novelda's firmware does. The links are read directly, so that each arrival is seen."""

import struct
from contextlib import ExitStack, closing

import numpy as np
import pytest

import rangevital as rv
from rangevital.live import serial_port
from rangevital.live.link import LinkOptions
from rangevital_drivers.xethru import xep
from rangevital_drivers.xethru.live import X4Link


@pytest.fixture
def module():
    with rv.emulate("x4m03", speed=20) as board:
        yield board


@pytest.fixture
def start(module):
    with ExitStack() as stack:

        def started(**options):
            link = X4Link(LinkOptions(port=module.options["port"], **options))
            stack.callback(link.stop)
            return link, link.start()

        yield started


def arrivals(link, count):
    found = []
    for _ in range(100 * count):
        found += link.read()
        if len(found) >= count:
            return found[:count]
    pytest.fail(f"Only {len(found)} frames came.")


@pytest.mark.parametrize(("asked_hz", "whole_hz"), [(40.9, 40), (0.4, 1)])
def test_the_stated_frame_rate_is_that_of_the_chips_timer(module, start, asked_hz, whole_hz):
    link, layout = start(frame_rate_hz=asked_hz)
    assert layout.frame_rate_hz == pytest.approx(1 / module.period_s, rel=0.005)
    assert f"runs at {whole_hz}, not {asked_hz}" in " ".join(link.notes)


def test_the_link_names_its_firmware_and_needs_no_search_for_a_given_port(start, monkeypatch):
    monkeypatch.setattr(serial_port, "all_ports", lambda: pytest.fail("The ports were searched."))
    link, _ = start()
    assert (link.firmware, link.profile, link.notes) == ("XEP 3.0.0-emulated", "default", [])


def test_an_area_that_the_firmware_cuts_short_is_noted(start, tmp_path):
    (tmp_path / "far.toml").write_text("start_m = 0.75\nend_m = 10.3")
    link, layout = start(config=tmp_path / "far.toml")
    assert layout.range.values[-1] == pytest.approx(10.05, abs=0.06)  # 0.18 m and 1535 cells of 6.43 mm
    assert "ends at 10.05 m" in " ".join(link.notes)
    assert link.profile == "far.toml"


def test_frames_of_zeros_are_lost_and_a_new_start_revives_the_radar(module, start):
    link, _ = start()
    module.is_receiver_dead = True
    after_zeros = []
    for _ in range(3000):  # On a busy machine, reads come back empty, and frames are also lost in other ways.
        after_zeros += link.read()
        if sum(each.is_frozen for each in after_zeros) == 99:
            break
    assert module.period_s is None  # The firmware has given up.
    assert sum(each.is_frozen for each in after_zeros) == 99
    link.stop()
    link.start()
    assert all(each.samples is not None for each in arrivals(link, 5))


def test_echoes_beyond_the_dacs_range_count_as_clipped(start, tmp_path):
    link, _ = start()
    assert arrivals(link, 1)[0].clipped_share == 0
    link.stop()
    (tmp_path / "narrow.toml").write_text("dac_min = 1023\ndac_max = 1025")
    link, _ = start(config=tmp_path / "narrow.toml")
    assert 0.01 < arrivals(link, 1)[0].clipped_share < 0.5


def test_a_module_that_was_left_streaming_gives_none_of_its_old_frames(module, start):
    with closing(serial_port.Port(module.options["port"], 115_200)) as port:
        port.write(xep.packet(xep.setting("frame_rate", 10)))
        assert any(xep.BARE in data for data in port.read_for(5))
    link, _ = start()
    assert [each.counter for each in arrivals(link, 5)] == [1, 2, 3, 4, 5]


def test_a_chip_that_fails_is_not_blamed_on_the_firmware(module, start, monkeypatch):
    answer = module._answer
    no_lock = xep.ERROR + struct.pack("<I", 28)
    monkeypatch.setattr(module, "_answer", lambda payload: no_lock if payload == xep.INITIALISE else answer(payload))
    with pytest.raises(rv.LinkError, match=r"transmitter's PLL does not lock.*Unplug"):
        start()


def test_real_replies_and_frames_of_an_x4m200_have_the_assumed_layout_and_scale(recordings):
    folder = recordings / "uwb/x4m200-serial"
    replies = xep.Splitter().feed((folder / "device_getters_0_2.rx.bin").read_bytes())
    texts = [xep.reply_text(each) for each in replies if each.startswith(xep.TEXT_REPLY)]
    assert texts[2:4] == ["Annapurna", "1.6.6"]
    payloads = xep.Splitter().feed((folder / "device_rf_baseline.rx.bin").read_bytes())
    samples = np.array([np.frombuffer(each, "<f4", -1, 14) for each in payloads if each.startswith(xep.FRAME)])
    assert 0.8 < np.abs(samples).max() / xep.full_scale(949, 1100) < 1  # The direct path nearly fills the range.
