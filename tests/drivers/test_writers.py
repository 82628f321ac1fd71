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


@pytest.mark.parametrize(("radar", "name"), [("iwr6843", "a.bin"), ("distance2go", "a.raw.bin")])
@pytest.mark.parametrize("toward_m_s", [0.06, -0.02])
def test_a_raw_file_gives_back_the_velocity_in_every_frame(tmp_path, radar, name, toward_m_s):
    made = rv.simulate(radar, duration_s=1, snr_db=70)
    made = replace(made, echoes=[Echo(1.5 - toward_m_s * made.truth.time_s, 1, 0.0)])
    velocity_m_s = rv.open_recording(write(made, tmp_path / name)).velocity_m_s.sel(range=1.5, method="nearest")
    np.testing.assert_allclose(velocity_m_s, toward_m_s, atol=0.001)


def test_a_rocking_body_reaches_60_mm_s_both_ways_and_its_raw_file_shows_it(tmp_path):
    made = rv.simulate("iwr6843", "rocking", duration_s=10)
    true_m_s = np.gradient(made.truth.trunk_m, made.truth.time_s)
    assert (true_m_s.min(), true_m_s.max()) == pytest.approx((-0.06, 0.06), abs=0.003)
    recording = rv.open_recording(write(made, tmp_path / "a.bin"))
    chest_cells = np.abs(recording.range.values - made.truth.range_m[:, np.newaxis]).argmin(axis=1)
    found_m_s = recording.velocity_m_s.values[np.arange(200), chest_cells]
    assert np.corrcoef(found_m_s, true_m_s)[0, 1] > 0.8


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
