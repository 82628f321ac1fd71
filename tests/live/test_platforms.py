"""What macOS and Windows do differently, with pyserial and the socket mocked."""

import errno
import socket
from types import SimpleNamespace

import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

import rangevital as rv
from rangevital.live.serial_port import Port, find_ports
from rangevital.live.udp_worker import enlarge_buffer

APPLE = ["/dev/cu.usbserial-00AB0", "/dev/cu.usbserial-00AB1"]
DIAL_IN = ["/dev/tty.usbserial-00AB0", "/dev/tty.usbserial-00AB1"]
SILICON_LABS = ["/dev/cu.SLAB_USBtoUART", "/dev/cu.SLAB_USBtoUART6"]


@pytest.fixture
def plug_in(monkeypatch):
    listed = []
    monkeypatch.setattr(list_ports, "comports", lambda: listed)

    def add(names, serial_number="00AB", location="20-3"):
        for name in names:
            port = ListPortInfo(name)
            port.vid, port.pid, port.serial_number, port.location = 0x10C4, 0xEA70, serial_number, location
            listed.append(port)

    return add


@pytest.mark.parametrize(
    ("listed", "found"),
    [
        (APPLE + APPLE, APPLE),
        (DIAL_IN + APPLE, APPLE),
        (APPLE + SILICON_LABS + DIAL_IN, SILICON_LABS),
        (APPLE + SILICON_LABS[:1], APPLE),
    ],
)
def test_a_port_that_is_listed_twice_counts_once(plug_in, run_cli, listed, found):
    plug_in(listed)
    assert find_ports("ti", 2) == found
    assert run_cli("devices").out.count("rangevital live ti") == 2


def test_two_boards_are_not_taken_for_twins(plug_in):
    plug_in(APPLE)
    plug_in(SILICON_LABS, serial_number="00CD")
    with pytest.raises(rv.LinkError, match="give --port"):
        find_ports("ti", 2)


@pytest.mark.parametrize("given", [APPLE[0], DIAL_IN[0]])
def test_the_given_port_wins_over_the_preferred_driver(plug_in, given):
    plug_in(APPLE + SILICON_LABS)
    assert find_ports("ti", 2, given) == [given, APPLE[1]]


@pytest.mark.parametrize("given", ["com12", r"\\.\COM12"])
def test_the_given_port_picks_its_board_however_windows_spells_it(plug_in, given):
    for number, location in {3: "1-2:x.0", 4: "1-2:x.1", 12: "1-5:x.0", 11: "1-5:x.1"}.items():
        plug_in([f"COM{number}"], serial_number=None, location=location)
    assert find_ports("ti", 2, given) == [given, "COM11"]


def test_a_given_port_need_not_be_listed(plug_in):
    plug_in(APPLE)
    assert find_ports("ti", 1, "COM7") == ["COM7"]


@pytest.fixture
def standard_speeds_only(monkeypatch):
    """On macOS, pyserial sets a speed above 230400 by an ioctl, and lets its error through."""

    class Serial:
        def __init__(self, name, baud, **_):
            self.baudrate = baud

        def __setattr__(self, name, baud):
            if baud > 230_400:
                raise OSError(errno.ENOTTY, "Inappropriate ioctl for device")

        in_waiting = 2

        def read(self, count):
            return b"ok"

    monkeypatch.setattr(serial, "Serial", Serial)


def test_a_pseudo_terminal_may_refuse_the_speed(standard_speeds_only):
    port = Port("/dev/ttys004", 921_600)
    port.set_baud(1_250_000)
    assert port.read() == b"ok"


def test_a_real_port_is_never_left_at_a_wrong_speed(standard_speeds_only):
    with pytest.raises(rv.LinkError, match="may not offer 921600 baud"):
        Port(APPLE[1], 921_600)
    with pytest.raises(rv.LinkError, match="may not offer 1250000 baud"):
        Port(APPLE[0], 115_200).set_baud(1_250_000)


@pytest.mark.parametrize(("limit_bytes", "granted"), [(3_000_000, [1 << 21]), (0, [])])
def test_a_refused_socket_buffer_is_asked_for_again_smaller(limit_bytes, granted):
    sizes = []

    def setsockopt(level, option, size):
        if option != socket.SO_RCVBUF or size > limit_bytes:
            raise OSError(errno.ENOBUFS, "No buffer space available")
        sizes.append(size)

    enlarge_buffer(SimpleNamespace(setsockopt=setsockopt))
    assert sizes == granted
