"""Headers, settings and magic words that would lead to a wrong reading."""

import struct

import built
import numpy as np
import pytest
import scipy.io

import rangevital as rv
from rangevital_drivers.ti.tlv import MAGIC

RAMP = (np.arange(1, 6001) * (1 - 1j)).astype("<c8")


def segments(folder, *parts, **options):
    """Each part is a time, the samples, and the bytes that its header states. The header says 100 Hz."""
    content = b"".join(built.gnuradio_header(size, at_s, 100.0) + samples.tobytes() for at_s, samples, size in parts)
    (folder / "a.dat").write_bytes(content)
    with rv.open_recording(folder / "a.dat", tone_hz=0, **options) as recording:
        return recording.load()


@pytest.mark.parametrize("clock_s", [0, 0.2, 1.7e9])
@pytest.mark.parametrize("at", [500, 5000])
def test_one_late_time_is_a_gap_and_no_other_rate(folder, clock_s, at):
    before, after = RAMP[:at], RAMP[at + 50 :]
    recording = segments(folder, (clock_s, before, before.nbytes), (clock_s + at / 100 + 0.5, after, after.nbytes))
    assert recording.frame_rate_hz == 100
    assert np.flatnonzero(~recording.valid.values).tolist() == list(range(at, at + 50))


@pytest.mark.parametrize(("rate_hz", "options"), [(50, {}), (40, {"frame_rate_hz": 40})])
def test_two_segments_behind_a_decimator_have_no_gap(folder, rate_hz, options):
    recording = segments(folder, (0, RAMP[:4000], 32_000), (4000 / rate_hz, RAMP[4000:], 16_000), **options)
    assert (recording.frame_rate_hz, recording.sizes["time"]) == (rate_hz, 6000)


@pytest.mark.parametrize("at", [1, 511, 512, 2000])
def test_a_header_without_a_length_reaches_to_the_next(folder, at):
    recording = segments(folder, (0, RAMP[:at], 0), (at / 100, RAMP[at:], 0))
    np.testing.assert_array_equal(recording.iq.values.ravel(), RAMP)


def capture(folder, *, antennas, loops, stated_samples):
    """A chest that moves by 8 rad, in chirps of 256 samples. The .cfg has one transmitter and four receivers."""
    rng = np.random.default_rng(1)
    phase_rad = 4 * np.sin(2 * np.pi * 0.3 * np.arange(100) / 20)
    beat = np.exp(1j * (phase_rad[:, None] + 2 * np.pi * 9.3 * np.arange(256) / 256))
    gains = np.tile(np.exp(1j * rng.uniform(0, 7, antennas)), loops)
    samples = 900 * beat[:, None] * gains[:, None]
    pairs = (samples + rng.normal(0, 20, (*samples.shape, 2)) @ [1, 1j]).reshape(-1, 2)
    np.hstack([pairs.imag, pairs.real]).astype("<i2").tofile(folder / "a.bin")
    (folder / "a.cfg").write_text(
        "channelCfg 15 1 0\nadcCfg 2 1\nadcbufCfg -1 0 1 1 1\n"
        f"profileCfg 0 60 100 6 39 0 0 100 1 {stated_samples} {31.25 * stated_samples:.0f} 0 0 30\n"
        f"chirpCfg 0 0 0 0 0 0 0 1\nframeCfg 0 0 {loops} 0 50 1 0\n"
    )
    return folder / "a.bin"


@pytest.mark.parametrize("loops", [1, 2, 8])
def test_antennas_are_not_taken_for_loops_and_a_mover_is_not_taken_for_antennas(folder, loops):
    for antennas, stated_samples in ((12, 64), (4, 64)):
        with pytest.raises(rv.FormatError, match="repeat every"):
            rv.open_recording(capture(folder, antennas=antennas, loops=loops, stated_samples=stated_samples))
    with rv.open_recording(capture(folder, antennas=4, loops=loops, stated_samples=256)) as recording:
        assert recording.sizes["time"] == 100


@pytest.mark.parametrize("ending", ["npy", "npz", "mat"])
@pytest.mark.parametrize("is_named", [False, True])
def test_an_array_that_holds_tis_magic_word_is_an_array(folder, ending, is_named):
    values = np.arange(600, dtype="<i2")
    values[100:110] = np.frombuffer(MAGIC + struct.pack("<3I", 3, 64, 0), "<i2")
    path = folder / f"a.{ending}"
    if ending == "mat":
        scipy.io.savemat(path, {"motion": values})
    elif ending == "npz":
        np.savez(path, motion=values)
    else:
        np.save(path, values)
    options = {"variables": "motion=array" if ending == "npy" else None, "format": ending if is_named else None}
    with rv.open_recording(path, frame_rate_hz=20, **options) as recording:
        np.testing.assert_array_equal(recording.motion, values)
