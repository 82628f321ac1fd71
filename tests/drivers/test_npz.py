import numpy as np
import pytest

import rangevital as rv

TIME_S = np.arange(400) / 20
ONES = np.ones(400, complex)


@pytest.fixture
def opened(tmp_path):
    def save_and_open(save=np.savez, options=None, **arrays):
        save(tmp_path / "a.npz", **arrays)
        return rv.open_recording(tmp_path / "a.npz", **(options or {}))

    return save_and_open


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("shape", [(400,), (400, 5), (400, 2, 5)])
def test_even_samples_come_back_untouched(opened, rng, save, order, shape):
    iq = np.asarray(rng.normal(size=(*shape, 2)) @ [1, 1j], dtype=np.complex64, order=order)
    with opened(save, iq=iq, time_s=1.7e9 + TIME_S, carrier_hz=6e10, bandwidth_hz=4e9) as recording:
        assert recording.bandwidth_hz == 4e9
        np.testing.assert_array_equal(recording.iq[7:300:3].values.ravel(), iq[7:300:3].ravel())
        assert recording.iq.dims == ("time", "channel", "range")
        assert np.isnan(recording.range).all()
        assert (recording.frame_rate_hz, recording.carrier_hz) == (pytest.approx(20), 6e10)


def test_jittered_stamps_are_resampled_the_same_in_any_blocks(opened, rng):
    time_s = TIME_S + np.r_[0, rng.uniform(-0.012, 0.012, 398), 0]
    recording = opened(iq=np.exp(2j * np.pi * time_s), time_s=time_s)
    pieces = np.concatenate([recording.iq[:150].values, recording.iq[150:].values]).ravel()
    np.testing.assert_allclose(pieces, np.exp(2j * np.pi * TIME_S), atol=2e-3)
    np.testing.assert_allclose(pieces, recording.iq.values.ravel(), atol=1e-6)
    assert recording.valid.all()


@pytest.mark.parametrize("lost", [[], [200]])
def test_a_phase_that_turns_fast_survives_a_wandering_clock(opened, lost):
    time_s = TIME_S + 0.025 * np.sin(np.pi * TIME_S / TIME_S[-1])  # half a frame late in the middle
    iq = np.exp(2j * np.pi * 6 * time_s)  # 0.6 of Nyquist
    iq[lost] = np.nan
    recording = opened(iq=iq, time_s=time_s)
    kept = np.r_[10:185, 215:390]
    np.testing.assert_allclose(recording.iq.values.ravel()[kept], np.exp(2j * np.pi * 6 * TIME_S[kept]), atol=0.004)
    assert np.sum(~recording.valid.values) in (len(lost), 2 * len(lost))


def test_a_stamp_written_late_makes_no_spike(opened):
    time_s, motion = TIME_S.copy(), np.sin(2 * np.pi * TIME_S)
    time_s[200] = time_s[201] - 1e-4
    recording = opened(motion=motion, time_s=time_s)
    valid = recording.valid.values
    assert valid.sum() >= 399
    np.testing.assert_allclose(recording.motion.values[valid], motion[valid], atol=0.4)


def test_a_closed_recording_says_so(opened):
    recording = opened(iq=ONES, time_s=TIME_S)
    recording.close()
    with pytest.raises(rv.FormatError, match="closed"):
        recording.load()


def test_gaps_and_nan_frames_are_marked_and_keep_their_length(opened):
    lost = [*range(100, 160), 250]
    motion = np.where(np.arange(400) == 300, np.nan, TIME_S)
    recording = opened(motion=np.delete(motion, lost), time_s=np.delete(TIME_S, lost))
    valid = recording.valid.values
    assert list(np.flatnonzero(~valid)) == [*lost, 300]
    np.testing.assert_allclose(recording.motion.values[valid], TIME_S[valid], atol=1e-6)


def test_a_frame_rate_is_never_invented(opened):
    with pytest.raises(rv.SettingsError, match="--frame-rate"):
        opened(iq=ONES)
    assert opened(iq=ONES, options={"frame_rate_hz": 8}).time[-1] == 399 / 8


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": ONES, "b": ONES}, "2 sets of samples"),
        ({"iq": ONES.real}, "as 'motion'"),
        ({"iq": np.ones((400, 20))}, "complex"),
        ({"iq": np.array([{}] * 400)}, "not numbers"),
        ({"iq": np.ones((3, 400), complex)}, "first axis"),
        ({"iq": ONES, "range_m": np.arange(3)}, "range_m has 3"),
        ({"iq": ONES, "carrier_hz": 5.8}, "in hertz"),
        ({"iq": ONES, "time_s": np.r_[TIME_S[:9], TIME_S[8:-1]]}, "at frame 9"),
        ({"iq": ONES, "time_s": np.r_[TIME_S[:-1], 1e12]}, "jumps"),
        ({"iq": ONES, "time_s": 0.2 * (np.arange(400) // 4) + 0.005 * (np.arange(400) % 4)}, "bunches"),
    ],
)
def test_arrays_that_are_no_recording_are_refused(opened, arrays, message):
    with pytest.raises(rv.RangevitalError, match=rf"a\.npz.*{message}"):
        opened(**({"time_s": TIME_S} | arrays))


@pytest.mark.parametrize("damage", [lambda data: data[:3000], lambda data: data[:3000] + b"x" + data[3001:]])
def test_a_damaged_archive_is_refused(tmp_path, damage):
    np.savez(tmp_path / "a.npz", iq=ONES, time_s=TIME_S)
    (tmp_path / "a.npz").write_bytes(damage((tmp_path / "a.npz").read_bytes()))
    with pytest.raises(rv.FormatError, match="no whole"):
        rv.open_recording(tmp_path / "a.npz")
