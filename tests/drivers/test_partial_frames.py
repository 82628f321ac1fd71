"""A DCA1000 capture that lost packets, beside the same capture without loss."""

import built
import numpy as np
import pytest

import rangevital as rv
from rangevital_drivers.ti import card

LIGHT_M_S = 299_792_458
LOOPS, CHIRP_BYTES, FRAME_BYTES, PACKET_BYTES, CHEST_CELL = 16, 1024, 32_768, 1456, 10
CFG = """channelCfg 15 5 0
adcCfg 2 1
profileCfg 0 60 460 0 40 0 0 50 1 64 2000 0 0 30
chirpCfg 0 0 0 0 0 0 0 1
chirpCfg 1 1 0 0 0 0 0 4
frameCfg 0 1 16 0 50 1 0
"""
CODED_CFG = CFG.replace("0 0 1\n", "0 0 5\n").replace(" 0 4\n", " 0 5\n") + "bpmCfg -1 1 0 1"


def capture_bytes(frames=40, speed_m_s=0.01, static_echo=0):
    """A chest that leaves 0.937 m. A loop takes 1 ms, in which 10 mm/s turns the phase by 0.025 rad."""
    frame, loop, chirp, _, sample = np.indices((frames, LOOPS, 2, 4, 64))
    wavenumber = 4 * np.pi * (60e9 + 50e12 * sample / 2e6) / LIGHT_M_S
    range_m = 0.937 + speed_m_s * (0.05 * frame + 1e-3 * loop + 0.5e-3 * chirp)
    beat = (1 + chirp) * (1000 * np.exp(1j * wavenumber * range_m) + static_echo * np.exp(1j * wavenumber * 0.937))
    pairs = (beat + np.random.default_rng(0).normal(0, 5, (*beat.shape, 2)) @ [1, 1j]).reshape(-1, 2)
    return np.hstack([pairs.real, pairs.imag]).round().astype("<i2").tobytes()


def packets_of(data, lost=()):
    places = enumerate(range(0, len(data), PACKET_BYTES))
    return [(n + 1, at.to_bytes(6, "little"), data[at : at + PACKET_BYTES]) for n, at in places if n not in lost]


def zero_filled(data, spans):
    filled = bytearray(data)
    for start, size in spans:
        filled[start : start + size] = bytes(size)
    return filled


def chirps_of_frame_3(numbers):
    return [(3 * FRAME_BYTES + number * CHIRP_BYTES, CHIRP_BYTES) for number in numbers]


@pytest.fixture
def opened(tmp_path):
    def read(data, cfg=CFG):
        (tmp_path / "a.bin").write_bytes(data)
        (tmp_path / "a.cfg").write_text(cfg)
        return rv.open_recording(tmp_path / "a.bin").load()

    return read


def chest_error(recording, complete):
    """Return each frame's largest error over the channels, as a share of the chest's echo: radians, at worst."""
    error = np.abs(recording.iq.values - complete.iq.values)[..., CHEST_CELL]
    return (error / np.repeat([1000, 2000], 4)).max(axis=1)


@pytest.mark.parametrize("wrap", [built.with_headers, built.pcap, None])
def test_five_percent_of_packets_lost_cost_no_frame_and_put_no_jitter_into_the_phase(opened, rng, wrap):
    data = capture_bytes(static_echo=3000)
    lost = np.sort(rng.choice(np.arange(5, len(data) // PACKET_BYTES - 1), 45, replace=False))
    partial = np.unique([lost * PACKET_BYTES // FRAME_BYTES, ((lost + 1) * PACKET_BYTES - 1) // FRAME_BYTES])
    lossy = wrap(packets_of(data, lost)) if wrap else zero_filled(data, [(n * PACKET_BYTES, 1456) for n in lost])

    complete, recording = opened(data), opened(lossy)

    assert recording.valid.all()
    assert f"{len(partial)} of 40 frames are partial" in recording.notes
    assert chest_error(recording, complete).max() < 0.005  # The plain mean of the whole loops is off by 0.03 or more.
    for name in ("iq", "velocity_m_s"):
        np.testing.assert_array_equal(*(np.delete(each[name].values, partial, 0) for each in (recording, complete)))


def test_the_velocity_is_not_taken_across_a_lost_loop(opened):
    recording = opened(zero_filled(capture_bytes(frames=10, speed_m_s=0.3), chirps_of_frame_3([4, 5, 12, 13, 20])))
    assert float(recording.velocity_m_s[3, CHEST_CELL]) == pytest.approx(-0.3, rel=0.01)


def test_without_a_whole_loop_each_transmitter_has_its_own_chirps(opened):
    data = capture_bytes(frames=10)
    first_early_and_second_late = [*range(0, 16, 2), *range(17, 32, 2)]
    recording = opened(zero_filled(data, chirps_of_frame_3(first_early_and_second_late)))
    assert recording.valid.all()
    assert chest_error(recording, opened(data))[3] < 0.02  # Each half of the frame is 0.1 rad from its middle.
    assert not opened(zero_filled(data, chirps_of_frame_3(first_early_and_second_late)), CODED_CFG).valid[3]


def test_a_frame_is_lost_only_when_a_transmitter_has_no_whole_chirp(opened):
    data = capture_bytes(frames=10)
    one_left, none_left = (opened(zero_filled(data, chirps_of_frame_3(range(first, 32, 2)))) for first in (3, 1))
    assert one_left.valid.all()
    assert list(np.flatnonzero(~none_left.valid.values)) == [3]
    assert "1 of 10 frames lost bytes" in none_left.notes


def test_one_whole_loop_gives_no_velocity(opened):
    recording = opened(zero_filled(capture_bytes(frames=10), chirps_of_frame_3(range(2, 32))))
    assert recording.valid[3]
    assert recording.velocity_m_s[3].isnull().all()


def test_the_assembler_says_which_bytes_a_frame_lost():
    data = capture_bytes(frames=6)
    datagrams = [n.to_bytes(4, "little") + place + body for n, place, body in packets_of(data, lost=[2, 22])]
    rows = np.array([np.frombuffer(each.ljust(1536, b"\0"), "u1") for each in datagrams])
    frames = list(card.Assembler(FRAME_BYTES).feed(rows, np.array([len(each) for each in datagrams])))
    assert [frame.gaps for frame in frames[:3]] == [[(2912, 4368), (32_032, 32_768)], [(0, 720)], []]
    assert frames[1].data.tobytes() == bytes(720) + data[FRAME_BYTES + 720 : 2 * FRAME_BYTES]
