import numpy as np
import pytest

import rangevital as rv
from rangevital.simulation.files import write_simulation
from rangevital.simulation.radars import RADARS, Echo, range_profiles


def test_a_seed_gives_the_same_frames_however_they_are_read():
    first, again, other = (rv.simulate("x4m03", seed=seed, duration_s=30).recording.iq for seed in (3, 3, 4))
    np.testing.assert_array_equal(first[200:530].values, again.values[200:530])
    assert not np.allclose(first.values, other.values)


def test_the_truth_has_the_rates_asked_for_and_uneven_breaths():
    truth = rv.simulate("x4m03", "still", duration_s=900, breathing_bpm=12, heart_bpm=80).truth
    for wave, vital, bpm in ((truth.breathing_m, "breathing", 12), (truth.heart_m, "heart", 80)):
        assert truth.mean_bpm(vital, 0, 900) == pytest.approx(bpm, rel=0.03)
        level = 0.4 * np.quantile(wave, 0.97)
        assert np.sum((wave[:-1] < level) & (wave[1:] >= level)) / 15 == pytest.approx(bpm, rel=0.03)
    assert 0.03 < np.diff(truth.breaths_s).std() / 5 < 0.15


def test_a_held_chest_is_flat_and_has_no_true_rate():
    truth = rv.simulate("cw", "hold", duration_s=100).truth
    assert not truth.breathing_m[3000:6990].any()
    assert np.isnan(truth.mean_bpm("breathing", np.array([0, 20, 75]), np.array([15, 50, 99]))).tolist() == [0, 1, 0]


@pytest.mark.parametrize("ending", [".npz", ".nc", ".bin"])
def test_each_written_format_shows_the_person_with_the_right_range_size_and_sign(tmp_path, ending):
    made = rv.simulate("iwr6843", "sway", duration_s=30, range_m=1.2, breathing_bpm=14)
    paths = write_simulation(made, tmp_path / f"a{ending}", lambda share: None, overwrite=False)
    assert sorted(paths) == sorted(tmp_path.iterdir())
    with rv.open_recording(paths[0]) as recording:
        vitals = rv.process(recording).isel(person=0, window=0)
    toward_mm = 1000 * (made.truth.trunk_m + made.truth.breathing_m)
    assert float(vitals.range_m) == pytest.approx(1.2, abs=0.06)
    assert np.polyfit(toward_mm, vitals.raw_displacement, 1)[0] == pytest.approx(1, abs=0.05)
    with pytest.raises(rv.OutputError, match="--overwrite"):
        write_simulation(made, paths[0], lambda share: None, overwrite=False)


@pytest.mark.parametrize("options", [{"radar": "x4"}, {"scene": "run"}, {"heart_bpm": 1.2}, {"duration_s": np.nan}])
def test_impossible_scenes_are_refused(options):
    with pytest.raises(rv.SettingsError):
        rv.simulate(**options)


@pytest.mark.parametrize("seed", [-1, 1.5])
def test_a_seed_must_be_a_whole_number(seed):
    with pytest.raises(rv.SettingsError, match="whole number"):
        rv.simulate(seed=seed)


@pytest.mark.parametrize("seed", range(3))
def test_the_hold_is_when_the_chest_rests_and_every_listed_breath_moves_it(seed):
    made = rv.simulate("cw", "hold", breathing_bpm=8, seed=seed)
    truth, time_s = made.truth, made.recording.time.values
    moving_s = time_s[truth.breathing_m > 0]
    rest = np.diff(moving_s).argmax()
    assert truth.hold_s == pytest.approx(tuple(moving_s[rest : rest + 2]), abs=0.02)
    starts_s = truth.breaths_s[(truth.breaths_s > 0) & (truth.breaths_s < 115)]
    assert np.interp(starts_s + 3, time_s, truth.breathing_m).min() > 1e-3


@pytest.mark.parametrize("vital", ["breathing", "heart"])
def test_there_is_no_true_rate_beyond_the_recording(vital):
    truth = rv.simulate("cw", "still", duration_s=30).truth
    assert np.isnan(truth.mean_bpm(vital, np.array([0, 20, -40]), np.array([30, 70, 10]))).tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("radar", "wavelength_mm"),
    [("x4m03", 41.12), ("distance2go", 12.49), ("iwr6843", 4.797), ("imec", 39.06), ("cw", 51.69)],
)
def test_moving_away_by_half_a_wavelength_lowers_the_phase_by_one_turn(radar, wavelength_mm):
    echo = Echo(1.5 + np.linspace(0, wavelength_mm / 2000, 20), 1, 0.0)
    iq = range_profiles(RADARS[radar], [echo], slice(0, 20))[:, 0]
    phase_rad = np.unwrap(np.angle(iq[:, np.abs(iq[0]).argmax()]))
    assert phase_rad[-1] - phase_rad[0] == pytest.approx(-2 * np.pi, rel=1e-3)


def test_an_echo_from_30_degrees_turns_a_quarter_from_one_antenna_to_the_next():
    iq = range_profiles(RADARS["iwr6843"], [Echo(np.array([1.0]), 1, np.radians(30))], slice(0, 1))[0, :, 25]
    # Each antenna is to the left of the one before, and so further from an echo on the right.
    np.testing.assert_allclose(iq[1:] / iq[:-1], -1j, atol=1e-5)
