from dataclasses import replace

import numpy as np
import pytest

import rangevital as rv
from rangevital.simulation.files import write_simulation
from rangevital.simulation.radars import Echo


def write(made, path):
    return write_simulation(made, path, lambda share: None, overwrite=False)[0]


@pytest.mark.parametrize(
    ("radar", "known"),
    [("x4m03", {"carrier_hz": 7.29e9, "bandwidth_hz": 1.5e9}), ("cw", {"carrier_hz": 5.8e9})],
)
def test_numpy_reads_the_npz_which_holds_only_what_is_known(tmp_path, radar, known):
    made = rv.simulate(radar, duration_s=2)
    with np.load(write(made, tmp_path / "a.npz")) as arrays:
        assert set(arrays) == {"iq", "time_s", *known} | (set() if radar == "cw" else {"range_m"})
        assert {key: arrays[key] for key in known} == known
        np.testing.assert_array_equal(arrays["iq"], made.recording.iq)


def test_the_raw_beat_has_the_tone_of_its_range_and_its_phase_rises_with_distance(tmp_path):
    """No reader is involved. 57.8125 MHz/us over 1.296 m and back is 500 kHz: bin 32 of 128 at 2 MS/s."""
    leaving = Echo(1.296 + 1e-4 * np.arange(20), 1, 0.0)
    made = replace(rv.simulate(duration_s=1, snr_db=100), echoes=[leaving])
    words = np.fromfile(write(made, tmp_path / "a.bin"), "<i2").reshape(20, 2, 4, 64, 4)  # Q, Q, I, I
    spectrum = np.fft.fft((words[..., 2:] + 1j * words[..., :2]).reshape(20, 2, 4, 128)[:, 0, 0])
    assert np.abs(spectrum[0]).argmax() == 32
    step_rad = 0.262  # 0.1 mm out and back, at a wavelength of 4.797 mm
    np.testing.assert_allclose(np.diff(np.unwrap(np.angle(spectrum[:, 32]))), step_rad, atol=0.003)


@pytest.mark.parametrize("snr_db", [24, -30])
def test_a_raw_file_has_the_noise_asked_for_without_clipping(tmp_path, snr_db):
    made = replace(rv.simulate(duration_s=60, snr_db=snr_db), echoes=[Echo(np.array([1.2964]), 1, 0.0)])
    path = write(made, tmp_path / "a.bin")
    words = np.fromfile(path, "<i2").reshape(1200, 2, 4, 64, 4)
    assert np.abs(words.astype(int)).max() < 32767
    chirps = (words[..., 2:] + 1j * words[..., :2]).reshape(1200, 2, 4, 128).mean(axis=1)
    cells = np.fft.fft(chirps * np.hanning(128))
    echo = np.abs(cells[..., 32].mean())  # At -30 dB, this mean of 4800 values is itself rough.
    assert 20 * np.log10(echo / cells[..., 64:].std()) == pytest.approx(snr_db, abs=0.2 if snr_db > 0 else 6)
