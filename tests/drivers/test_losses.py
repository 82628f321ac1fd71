"""Captures that start late, lose bytes or end early keep every whole frame at its true time."""

import json
import struct

import built
import numpy as np
import pytest

import rangevital as rv

# case: bytes before the first frame, bytes of a frame
RECORDS = {
    "ti-dca1000 bare": (0, 1024),
    "ti-serial 4": (0, 608),
    "ti-serial lab": (0, 256),
    "xethru iq": (0, 224),
    "xethru rf": (0, 812),
    "xethru-serial": (0, 242),
    "infineon bin": (88, 516),
    "infineon raw": (0, 544),
}


def damaged(name, folder, change):
    """Return the whole recording's samples, and the recording after `change` to its bytes."""
    path, options = built.write(name, folder)
    options |= {"frame_rate_hz": built.RATE_HZ}
    whole = rv.open_recording(path, **options).iq.values
    path.write_bytes(change(path.read_bytes()))
    return whole, rv.open_recording(path, **options)


def assert_kept(recording, whole, lost):
    assert list(np.flatnonzero(~recording.valid.values)) == list(lost)
    np.testing.assert_array_equal(recording.iq[recording.valid.values], np.delete(whole, lost, axis=0))


@pytest.mark.parametrize("name", RECORDS)
def test_a_file_that_ends_early(folder, name):
    whole, recording = damaged(name, folder, lambda data: data[:-101])
    assert_kept(recording, whole[:-1], [])
    assert "left out" in recording.notes


@pytest.mark.parametrize("missing", [1, 64, 150])
@pytest.mark.parametrize("name", [name for name in RECORDS if name != "infineon bin"])
def test_a_capture_that_starts_in_a_frame(folder, name, missing):
    whole, recording = damaged(name, folder, lambda data: data[missing:])
    assert_kept(recording, whole[1:], [])
    assert "left out" in recording.notes


@pytest.mark.parametrize("missing", [3, 100])
@pytest.mark.parametrize("name", [name for name in RECORDS if name != "ti-dca1000 bare"])
def test_bytes_lost_in_a_frame_cost_that_frame(folder, name, missing):
    at = RECORDS[name][0] + 200 * RECORDS[name][1] + 60
    whole, recording = damaged(name, folder, lambda data: data[:at] + data[at + missing :])
    assert_kept(recording, whole, [200])
    assert "1 of 400 frames" in recording.notes


@pytest.mark.parametrize("name", [name for name in RECORDS if name != "ti-dca1000 bare"])
def test_a_loss_across_frames_never_joins_two_halves(folder, name):
    first, size = RECORDS[name]
    at = first + 200 * size + 70
    whole, recording = damaged(name, folder, lambda data: data[:at] + data[at + 30 * size - 20 :])
    assert_kept(recording, whole, range(200, 231))


@pytest.mark.parametrize("missing", [6, 100, 400])
def test_bare_samples_find_their_step_again_after_lost_bytes(folder, missing):
    whole, recording = damaged("ti-dca1000 bare", folder, lambda data: data[:204_900] + data[204_900 + missing :])
    lost = np.flatnonzero(~recording.valid.values)
    assert_kept(recording, whole, lost)
    assert 200 in lost
    assert len(lost) <= 5  # The loss is found to within a few chirps, and these frames have only four.


@pytest.mark.parametrize("wrap", [built.with_headers, built.pcap, built.pcapng])
def test_packets_may_come_late_twice_or_never(folder, wrap):
    packets = built.dca_packets()
    packets[20], packets[23] = packets[23], packets[20]
    changed = packets[3:100] + packets[99:150] + packets[151:]  # Packet 150 has bytes of the frames 213 and 214.
    whole, recording = damaged("ti-dca1000 headers", folder, lambda _: wrap(changed))
    assert_kept(recording, whole[5:], [208, 209])


def test_packet_headers_are_found_in_a_file_that_starts_in_a_packet(folder):
    whole, recording = damaged("ti-dca1000 headers", folder, lambda data: data[500:])
    assert_kept(recording, whole[2:], [])


def test_the_cards_log_marks_its_losses_and_a_missing_part_is_named(folder):
    path, _ = built.write("ti-dca1000 parts", folder)
    (folder / "a_Raw_LogFile.csv").write_text("LVDS lane mode : 2 lane\n,*DT 1,\n,10240,1456,\n")
    recording = rv.open_recording(path)
    assert list(np.flatnonzero(~recording.valid.values)) == [10]  # The loss ends within frame 11.
    assert "1 of 400 frames are partial" in recording.notes
    (folder / "a_Raw_4.bin").unlink()
    with pytest.raises(rv.FormatError, match="_Raw_4 is missing"):
        rv.open_recording(path)


@pytest.mark.parametrize(
    ("counters", "lost"),
    [
        ([21453, 1, 2, 3, 5], [3]),  # a stale first frame
        ([1, 2, 900, 4, 5], [2]),  # a garbled counter
        ([1, 2, 1, 4, 5], [2]),
        ([1, 2, 2, 3, 4], []),
        ([65534, 65535, 0, 2, 3], [3]),
        ([0, 0, 0, 0, 0], []),
        ([7, 8, 9, 1, 2], list(range(3, 23))),  # a restart
    ],
)
def test_odd_counters(folder, counters, lost):
    rows = zip(counters, built.infineon_values().astype(">f4"), strict=False)
    (folder / "a.raw.bin").write_bytes(
        built.infineon_binary([]) + b"".join(struct.pack(">i", n) + r.tobytes() for n, r in rows)
    )
    assert list(np.flatnonzero(~rv.open_recording(folder / "a.raw.bin").valid.values)) == lost


def test_a_missing_line_of_text_costs_its_frame(folder):
    for name, line in (("infineon txt", 22 + 129 * 50 + 9), ("infineon tdd", 101)):
        whole, recording = damaged(name, folder, lambda data, n=line: b"".join(np.delete(data.splitlines(True), n)))
        assert_kept(recording, whole, [50])


def test_a_gap_in_a_cw_stream_keeps_the_tones_phase_and_no_turn_is_made_up(folder):
    path, _ = built.write("sigmf pair", folder)
    whole = rv.open_recording(path).iq.values
    meta = json.loads(path.read_text())
    meta["captures"].append({"core:sample_start": 10_000, "core:global_index": 14_001, "core:frequency": 24e9})
    path.write_text(json.dumps(meta))
    np.delete(built.cw_stream(), np.s_[10_000:14_001]).tofile(path.with_suffix(".sigmf-data"))
    recording = rv.open_recording(path)
    assert list(np.flatnonzero(~recording.valid.values)) == list(range(496, 705))
    np.testing.assert_allclose(recording.iq[recording.valid.values], whole[recording.valid.values], atol=1e-5)
    motion = rv.process(recording).raw_displacement.dropna("time")
    assert float(abs(motion.diff("time")).max()) < 1  # A turn is 6 mm.


def test_an_interrupted_wav_and_a_cut_npy_keep_their_samples(folder):
    whole, recording = damaged("npy", folder, lambda data: data[:-20])
    assert_kept(recording, whole[:-2], [])
    path, _ = built.write("wav pcm", folder)
    path.write_bytes(path.read_bytes()[:40] + bytes(4) + path.read_bytes()[44:])
    assert rv.open_recording(path).sizes["time"] == 2000
