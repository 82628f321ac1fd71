"""The Infineon link against what the firmwares do. The links are read directly, so that each arrival is seen."""

import time
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

import rangevital as rv
from rangevital.live import serial_port
from rangevital.live.link import LinkOptions
from rangevital_drivers.infineon import comlib, connection, live


@pytest.fixture
def plug_in():
    """Return an emulator and a link to it that has not been started."""
    with ExitStack() as stack:

        def plugged_in(device, frame_rate_hz=None, **options):
            board = stack.enter_context(rv.emulate(device, speed=20, **options))
            link = live.Distance2GoLink(LinkOptions(port=board.options["port"], frame_rate_hz=frame_rate_hz))
            stack.callback(link.stop)
            return board, link

        yield plugged_in


def arrivals(link, count):
    found = []
    for _ in range(100 * count):
        found += link.read()
        if len(found) >= count:
            return found[:count]
    pytest.fail(f"Only {len(found)} frames came.")


def garble(board):
    """Do what a program does that takes the board for a modem."""
    with closing(serial_port.Port(board.options["port"], 115_200)) as port:
        port.write(b"AT+GCAP\r")
        assert any(port.read_for(5))


def test_the_frame_that_was_taken_in_the_old_format_is_not_passed_on(plug_in):
    _, link = plug_in("distance2go")
    link.start()
    first, second, third = (np.abs(each.samples) for each in arrivals(link, 3))
    assert np.linalg.norm(first - second) < 3 * np.linalg.norm(third - second)


def test_a_distance2gol_gets_time_for_its_detector_unless_the_user_insists(plug_in):
    _, link = plug_in("distance2gol")
    assert link.start().frame_rate_hz == pytest.approx(40)
    assert set(np.diff([each.counter for each in arrivals(link, 10)])) == {1}
    assert not link.notes
    _, link = plug_in("distance2gol", frame_rate_hz=100)
    assert link.start().frame_rate_hz == pytest.approx(50)
    assert "every second frame" in " ".join(link.notes)


@pytest.mark.parametrize(("device", "name"), [("distance2go", "Distance2Go"), ("distance2gol", "Distance2GoL")])
def test_a_board_starts_after_a_run_that_was_cut_off(plug_in, monkeypatch, device, name):
    monkeypatch.setattr(serial_port, "all_ports", lambda: pytest.fail("The ports were searched."))
    board, link = plug_in(device, faults=["junk"])
    monkeypatch.setattr(link, "_stop_frames", lambda: None)
    link.start()
    link.stop()
    assert board.period_s
    link.start()
    assert [each.counter for each in arrivals(link, 3)] == [1, 2, 3]
    assert (link.firmware, link.profile) == (f"{name}, emulated 1.0.0", "1 x 64 samples a frame")


@pytest.mark.slow
def test_attempts_to_reconnect_leave_a_deaf_board_the_silence_that_it_needs(plug_in, monkeypatch):
    monkeypatch.setattr(comlib, "DEAF_S", 1.5)
    monkeypatch.setattr(connection, "REPLY_S", 0.4)
    board, link = plug_in("distance2go")
    garble(board)
    for _ in range(40):
        with suppress(rv.LinkError):
            link.start()
            break
        link.stop()
        time.sleep(0.2)
    assert board.period_s


def test_a_deaf_distance2gol_is_said_to_need_unplugging(plug_in, monkeypatch):
    monkeypatch.setattr(connection, "REPLY_S", 0.1)
    board, link = plug_in("distance2gol")
    garble(board)
    with pytest.raises(rv.LinkError, match="Distance2GoL stays deaf until you unplug it"):
        link.start()


def test_a_base_board_without_its_shield_is_not_told_to_flash_firmware(plug_in):
    _, link = plug_in("distance2gol", firmware="no-shield")
    with pytest.raises(rv.LinkError, match="finds no radar shield"):
        link.start()


def test_repeated_and_clipped_frames_are_marked(plug_in, monkeypatch):
    board, link = plug_in("distance2go")
    acquire = board.acquire
    counts = acquire(1, 64, [1.0])
    counts[0, 0, 0, :16] = 4095  # an eighth of the values of I and Q
    monkeypatch.setattr(board, "acquire", lambda *shape: counts if board.time_s > 0.01 else acquire(*shape))
    link.start()
    sound, clipped, repeated = arrivals(link, 3)
    assert (sound.clipped_share, clipped.clipped_share) == (0, 0.125)
    assert (clipped.is_frozen, repeated.is_frozen, repeated.samples) == (False, True, None)
