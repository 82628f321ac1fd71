"""Serial captures of TI boards: frozen maps, boards that look alike, and the IWRL6432."""

import struct

import built
import numpy as np
import pytest
from scipy import signal

import rangevital as rv

LOW_POWER_CFG = (
    "channelCfg 3 1 0\nchirpComnCfg 25 0 0 64 1 20 0\nchirpTimingCfg 6 0 0 100 60\nframeCfg 2 0 400 1 50 0\n"
)
REAL_PEAKS_S = [3.2, 11, 17.3, 25.7, 33.5]


def frame(number, *tlvs):
    body = b"".join(struct.pack("<II", kind, len(payload)) + payload for kind, payload in tlvs)
    body += bytes(-(40 + len(body)) % 32)
    header = struct.pack("<8I", 0x05030002, 40 + len(body), 0xA6432, number, 0, 0, len(tlvs), 0xFFFFFFFF)
    return bytes.fromhex("0201040306050807") + header + body


def peaks_s(echo):
    phase_rad = signal.savgol_filter(np.unwrap(np.angle(echo)), 21, 2)
    return signal.find_peaks(phase_rad, distance=80, prominence=8)[0] / 20


def test_a_map_that_repeats_is_a_lost_frame(tmp_path):
    maps = [np.random.default_rng(number).integers(-99, 99, 512, dtype="<i2").tobytes() for number in range(40)]
    maps[10:14] = [maps[9]] * 4
    maps[39] = maps[38]
    (tmp_path / "a.dat").write_bytes(
        b"".join(frame(number, (4, each)) for number, each in enumerate(maps) if number != 5)
    )
    (tmp_path / "a.cfg").write_text(demo_cfg([1] * 12, transmitters=[1]))
    with rv.open_recording(tmp_path / "a.dat") as recording:
        assert np.flatnonzero(~recording.valid).tolist() == [5, 10, 11, 12, 13, 39]
        assert "5 of 40 maps repeat byte for byte" in recording.notes
        assert "CFAR threshold" in recording.notes


def demo_cfg(signs, transmitters):
    chirps = "".join(f"chirpCfg {at} {at} 0 0 0 0 0 {mask}\n" for at, mask in enumerate(transmitters))
    return (
        f"channelCfg 15 7 0\nprofileCfg 0 60 100 6 39 0 0 100 1 64 2000 0 0 30\n{chirps}"
        f"frameCfg 0 {len(transmitters) - 1} 16 0 50 1 0\n"
        f"compRangeBiasAndRxChanPhase 0 {' '.join(f'{sign} 0' for sign in signs)}\n"
    )


@pytest.mark.parametrize(
    ("signs", "first_x"), [([1, -1] * 6, [-1, -1, 0, 0]), ([1, -1, -1, 1] * 3, [0, 0, -1, -1]), ([1] * 12, None)]
)
def test_the_calibration_signs_tell_an_aop_from_an_ods_or_else_there_are_no_angles(tmp_path, rng, signs, first_x):
    maps = rng.integers(-99, 99, (20, 2 * 64 * 12), dtype="<i2")
    (tmp_path / "a.dat").write_bytes(b"".join(frame(number, (8, each.tobytes())) for number, each in enumerate(maps)))
    (tmp_path / "a.cfg").write_text(demo_cfg(signs, transmitters=[1, 2, 4]))
    with rv.open_recording(tmp_path / "a.dat") as recording:
        if first_x:
            assert recording.antenna_x.values[:4].tolist() == first_x
        else:
            assert "antenna_x" not in recording.coords
            assert "Angles are withheld" in recording.notes


@pytest.fixture
def low_power_capture(tmp_path):
    """A target at 0.75 m that moves away by 0.1 mm a frame, behind the dialogue and beside a growing point cloud."""
    range_m = 0.75 + 1e-4 * np.arange(40)
    sweep_hz = 60e9 + 100e12 * np.arange(64) / 4e6
    chirps = (1000 * np.cos(4 * np.pi * np.outer(range_m, sweep_hz) / built.LIGHT_M_S)).astype("<i2")
    frames = [frame(at, (301, bytes(10 * at)), (316, 2 * chirp.tobytes())) for at, chirp in enumerate(chirps)]
    (tmp_path / "a.bin").write_bytes(b"sensorStart 0 0 0 0\nDone\r\n\nmmwDemo:/>" + b"".join(frames))
    (tmp_path / "a.cfg").write_text(LOW_POWER_CFG)
    return tmp_path / "a.bin"


def test_an_iwrl6432s_samples_give_range_and_direction(low_power_capture):
    with rv.open_recording(low_power_capture) as recording:
        assert recording.iq.shape == (40, 2, 32)
        echo = recording.iq[:, 0].isel(range=int(np.abs(recording.iq[0, 0].values).argmax()))
        assert echo.range == pytest.approx(0.75, abs=0.01)
        # At 60.8 GHz, 0.1 mm turns the phase by 0.2549 rad.
        assert np.diff(np.unwrap(np.angle(echo))).mean() == pytest.approx(-0.2549, abs=0.002)


@pytest.mark.parametrize(
    ("cfg", "message"),
    [
        (LOW_POWER_CFG.replace(" 64 ", " 128 "), "128 samples, but a.cfg gives 1 chirps of 128 on 2 receivers"),
        (demo_cfg([1] * 12, [1]), "no chirpComnCfg line, but the capture is an xWRL6432's"),
    ],
)
def test_an_iwrl6432s_capture_refuses_another_cfg(low_power_capture, cfg, message):
    low_power_capture.with_suffix(".cfg").write_text(cfg)
    with pytest.raises(rv.RangevitalError, match=message):
        rv.open_recording(low_power_capture)


def test_an_iwrl6432s_capture_without_samples_says_how_to_get_them(tmp_path):
    (tmp_path / "a.bin").write_bytes(b"".join(frame(number, (301, bytes(30))) for number in range(9)))
    with pytest.raises(rv.FormatError, match=r"xWRL6432, but no phase.*guiMonitor 0 0 0 0 0 0 0 1"):
        rv.open_recording(tmp_path / "a.bin")


def test_real_bytes_of_an_iwrl6432_give_their_check_values(recordings):
    with rv.open_recording(recordings / "ti/iwrl6432-uart/stream.bin") as recording:
        iq = recording.iq.values
        assert (iq.shape, recording.frame_rate_hz, recording.valid.values.all()) == ((800, 6, 64), 20, True)
        assert recording.bandwidth_hz == pytest.approx(3.84e9)
        assert "clipped" in recording.notes
    assert iq.var(axis=0).sum(axis=0).argmax() == 7
    for channel in range(6):  # The check values are of the plain FFT, and a recording holds its conjugate.
        np.testing.assert_allclose(peaks_s(iq[:, channel, 7].conj()), REAL_PEAKS_S, atol=0.6)


def test_real_samples_in_the_boards_own_order_show_its_inverted_receiver(recordings, tmp_path):
    """The owner's parser dealt the samples out to three rows in turn, and `stream.bin` keeps that order.

    With that undone, the belly is three times nearer, and RX 2 has the opposite sign that TI's profiles correct.
    """
    folder = recordings / "ti/iwrl6432-uart"
    rows = np.load(folder / "records.npy")["adcSamples"]
    (tmp_path / "a.bin").write_bytes(b"".join(frame(at, (316, each.T.tobytes())) for at, each in enumerate(rows)))
    with rv.open_recording(tmp_path / "a.bin", config=folder / "ADCDataCapture.cfg") as recording:
        iq = recording.iq.values
    assert iq.var(axis=0).sum(axis=0).argmax() == 2
    belly = (iq[:, :, 2] - iq[:, :, 2].mean(axis=0)).reshape(800, 2, 3)
    against_rx1 = np.sum(belly * belly[:, :, :1].conj(), axis=(0, 1))
    assert np.sign(against_rx1.real).tolist() == [1, -1, 1]
    np.testing.assert_allclose(peaks_s(belly[:, 0, 0].conj()), REAL_PEAKS_S, atol=1)
