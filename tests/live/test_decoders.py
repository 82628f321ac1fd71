"""The live decoders on real bytes and on the protocols' literal examples, in pieces of any size."""

import socket
import struct
import subprocess
from pathlib import Path

import numpy as np
import pytest

import rangevital as rv
from rangevital_drivers.cw import sinks
from rangevital_drivers.infineon import comlib
from rangevital_drivers.ti import card, decoder, tlv
from rangevital_drivers.ti.config import check_config, load_config
from rangevital_drivers.ti.settings import Shape
from rangevital_drivers.xethru import xep
from rangevital_drivers.xethru.frames import down_convert


@pytest.fixture
def fed(rng):
    def feed(splitter, data):
        cuts = np.cumsum(rng.integers(1, 300, len(data) // 50 + 5))
        return [each for piece in np.split(np.frombuffer(data, "u1"), cuts) for each in splitter.feed(piece.tobytes())]

    return feed


@pytest.mark.parametrize(
    ("name", "numbers"),
    [
        ("oob-uart/iwr6843_sdk3.6.bin", range(1, 23)),
        ("oob-uart/iwr6843_sdk3.3.dat", range(209, 310)),
        ("oob-uart/iwr1443_sdk2.1.dat", range(699, 999)),
        ("oob-uart/xwr6843_sdk3.6_lossy.bin", []),
        ("ti-vitals-lab-uart/dataOutputFromEVM.bin", range(131, 379)),
    ],
)
def test_real_frames_of_ti_boards(recordings, fed, name, numbers):
    frames = fed(tlv.Splitter(), (recordings / "ti" / name).read_bytes())
    assert [frame.number for frame, data in frames if len(data) == frame.length] == list(numbers)


def test_the_labs_cut_frames_give_the_firmwares_own_phase(recordings, fed):
    frames = fed(tlv.Splitter(), (recordings / "ti/ti-vitals-lab-uart/dataOutputFromEVM_AN.bin").read_bytes())
    kept = [(frame, data) for frame, data in frames if len(data) == 256]
    assert (len(kept), kept[0][0].number, kept[0][0].first_cell) == (3091, 663, 11)  # The last has no end yet.
    cells = tlv.range_cells(np.array([list(data[184:]) for _, data in kept[1600:1700]], "u1"), "lab", 18)[:, 0]
    cell, own_rad = np.transpose([struct.unpack_from("<2xH12xf", data, 48) for _, data in kept[1600:1700]])
    echo = cells[np.arange(100), cell.astype(int) - 11]
    assert np.median(np.abs(np.angle(echo[1:] / echo[:-1]) + np.diff(own_rad))) < 1e-3


def datagrams(path):
    data, at = path.read_bytes(), 24
    while at < len(data):
        size = struct.unpack_from("<I", data, at + 8)[0]
        yield data[at + 58 : at + 50 + struct.unpack_from(">H", data, at + 54)[0]]
        at += 16 + size


def test_real_packets_of_a_dca1000(recordings):
    sent = list(datagrams(recordings / "ti/dca-pcap/test_one_frame.pcap"))
    packets = [data for data in sent if len(data) > 8][::-1]
    rows = np.array([list(data.ljust(1536, b"\0")) for data in packets], "u1")
    ((number, frame, gaps),) = card.Assembler(16384).feed(rows, np.array([len(data) for data in packets]))
    samples = decoder.unpack(frame.view("<i2"), Shape(4, 1, 4, 256, q_first=True)).ravel()
    assert (number, gaps, samples[415], samples[4065]) == (0, [], -88 + 193j, 223 + 120j)
    assert card.parse_reply(sent[-1]) == (card.STATUS, 0x100)
    assert (0x0E, 0x0402) in map(card.parse_reply, datagrams(recordings / "ti/dca-pcap/test_cmd.pcap"))


def test_real_packets_of_an_x4m200(recordings, fed):
    folder = recordings / "uwb/x4m200-serial"
    payloads = fed(xep.Splitter(), (folder / "device_rf_baseline.rx.bin").read_bytes())
    frames = [each for each in payloads if each.startswith(xep.FRAME)]
    assert [struct.unpack_from("<II", each, 6) for each in frames] == [(counter, 846) for counter in range(1, 102)]
    assert payloads.count(xep.ACK) == 16
    assert np.abs(down_convert(np.frombuffer(frames[50], "<f4", -1, 14)[None], 7.29e9)).argmax() in (12, 13)
    replies = fed(xep.Splitter(), (folder / "device_getters_0_2.rx.bin").read_bytes())
    area = next(each for each in replies if each.startswith(b"\x11\x12\x14"))
    assert struct.unpack_from("<2f", area, 14) == pytest.approx((-0.43728, 5.00253), abs=1e-5)
    assert (
        sum(each[0] == 0x50 for each in fed(xep.Splitter(), (folder / "device_sleep_baseline.rx.bin").read_bytes()))
        == 11
    )


def test_real_messages_of_gnu_radio(recordings):
    folder, true = recordings / "cw/gnuradio-format-synthetic", np.arange(2500) * (1 - 1j) - 0.5j
    for name in ("zmq_pub_tags.bin", "zmq_push_tags.bin", "zmq_pub_key_tags.bin", "zmq_pub.bin"):
        zmq = sinks.ZmqDecoder(1000)
        chunks = zmq.feed((folder / name).read_bytes())
        np.testing.assert_array_equal(np.concatenate([samples[:, 0] for _, samples in chunks]), true)
        assert ([first for first, _ in chunks], zmq.tags.get("rx_freq")) == (
            ([0, 2250], 5.8e9) if "tags" in name else ([0], None)
        )
    for kind, count in enumerate((184, 183, 182)):
        datagram = [(folder / f"udp_h{kind}.bin").read_bytes()]
        ((first, samples),) = sinks.UdpDecoder(sinks.udp_header_bytes(datagram)).feed(datagram)
        assert (first, samples[:, 0].tolist()) == (0, true[:count].tolist())


def test_requests_are_the_protocols_literal_examples():
    for made, text in {
        card.request(card.CONFIGURE, bytes([1, 2, 1, 2, 3, 30])): "5A A5 03 00 06 00 01 02 01 02 03 1E AA EE",
        xep.packet(xep.PING): "7D 01 AE EA AA EE 7C 7E",
        xep.packet(xep.setting("pulses_per_step", 125)): "7D 50 10 11 00 00 00 7F 7D 00 00 00 51 7E",
        xep.packet(xep.setting("area", 0.5, 3)): "7D 50 10 14 00 00 00 00 00 00 3F 00 00 40 40 16 7E",
        xep.packet(xep.setting("frame_rate", 20)): "7D 50 10 10 00 00 00 00 00 A0 41 CC 7E",
        comlib.data_message(1, struct.pack("<BI", 2, 50_000)): "5A 01 05 00 02 50 C3 00 00 DB E0",
    }.items():
        assert made == bytes.fromhex(text)
    listing = comlib.Splitter().feed(bytes.fromhex("5A 00 08 00 00 01 53 41 42 52 01 00 DB E0 5B 00 00 00"))
    assert listing == [(0, b"\x00\x01SABR\x01\x00", None), (0, b"", 0)]
    frame = comlib.parse_frame(comlib.FRAME_HEADER.pack(0, 7, 1, 1, 8, 1, 0, 12, 0) + bytes.fromhex("23C1AB") * 4)
    assert frame[1].ravel().tolist() == [0x123, 0xABC] * 4


@pytest.mark.parametrize(
    ("name", "size"), [("isk", 2112), ("aop", 3136), ("lab", 0), ("iwrl6432", 1600), ("dca1000", 64)]
)
def test_our_profiles_leave_the_firmware_time(name, size):
    config, notes = load_config(name), []
    check_config(config, notes, for_card=name == "dca1000")
    assert (config.data_bytes(), notes) == (size, [])


@pytest.mark.parametrize("sink", ["pub", "push", "udp"])
@pytest.mark.slow
def test_the_example_flowgraph_in_real_gnu_radio(request, sink):
    python = "/usr/bin/python3"
    if (
        not Path(python).exists()
        or subprocess.run([python, "-c", "import gnuradio.zeromq"], capture_output=True).returncode
    ):
        pytest.skip("GNU Radio is not installed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"{'udp' if sink == 'udp' else 'tcp'}://127.0.0.1:{probe.getsockname()[1]}"
    script = request.config.rootpath / "examples/gnuradio/usrp_cw.py"
    with subprocess.Popen(
        [python, script, "--no-hardware", "--address", address, *["--push"] * (sink == "push")]
    ) as graph:
        try:
            with rv.open_source("gnuradio", port=address, frame_rate_hz=100_000, duration_s=4.2) as source:
                echo = np.concatenate([frames.samples[frames.valid, 0, 0] for frames in source.frames()])
        finally:
            graph.terminate()
    assert "10000 Hz" in source.notes[0]
    assert len(echo) == 420
    assert np.ptp(np.unwrap(np.angle(echo))) == pytest.approx(1.0, abs=0.02)
