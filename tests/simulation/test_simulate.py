import numpy as np
import pytest

import rangevital as rv
from rangevital.simulation.files import write_simulation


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
