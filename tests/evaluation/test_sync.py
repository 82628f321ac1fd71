import numpy as np
import pytest

import rangevital as rv
from rangevital.evaluation import sync
from rangevital.evaluation.agreement import deviation
from rangevital.simulation import body


def belt_file(path, made, offset_s, drift=0.0, sign=1):
    """A belt at 25 Hz on its own clock, with a lag-free but bent response, and noise."""
    own_s = np.arange(0, float(made.recording.time[-1]) - offset_s - 1, 0.04)
    travel_m = np.interp(offset_s + (1 + drift) * own_s, made.recording.time, made.truth.breathing_m)
    force = sign * np.tanh(travel_m / 6e-3) + np.random.default_rng(0).normal(0, 0.03, len(own_s))
    np.savez(path, belt=force, fs=25)
    return path


@pytest.fixture(scope="module")
def person():
    made = rv.simulate("x4m03", "sway", duration_s=150, seed=3)
    return made, rv.process(made.recording, step_s=10)


@pytest.mark.parametrize(("offset_s", "sign"), [(17.3, 1), (-8.1, 1), (40.0, -1)])
def test_a_belt_is_aligned_by_the_breaths(tmp_path, person, offset_s, sign):
    made, vitals = person
    found = rv.compare(vitals, belt_file(tmp_path / "b.npz", made, offset_s, sign=sign), sync="signals")
    assert found.alignment.radar_s(np.array(60.0)) == pytest.approx(60 + offset_s, abs=0.1)
    assert found.figures("breathing")["mae_bpm"] < 0.4


def test_beats_are_aligned_up_to_their_delay(tmp_path, person):
    made, vitals = person
    np.savez(tmp_path / "b.npz", r_peaks=made.truth.beats_s[30:] - 21.7)
    found = rv.compare(vitals, tmp_path / "b.npz", sync="signals")
    assert found.alignment.radar_s(np.array(60.0)) == pytest.approx(81.8, abs=0.15)
    assert found.figures("heart")["beat_f1_percent"] > 95


@pytest.mark.parametrize("seed", range(12))
def test_another_persons_breathing_is_refused(tmp_path, person, seed):
    made, vitals = person
    rate_bpm = made.truth.mean_bpm("breathing", 0, 140)
    belt = body.breathing(np.random.default_rng(seed), np.arange(0, 60 + 20 * seed, 0.04), rate_bpm, []).travel_m
    np.savez(tmp_path / "b.npz", belt=belt, fs=25)
    with pytest.raises(rv.DataError, match=r"ambiguous|too weak"):
        rv.compare(vitals, tmp_path / "b.npz", sync="signals")


def test_paced_breathing_is_ambiguous(tmp_path, chest):
    vitals = rv.process(rv.make_recording(chest(120), frame_rate_hz=20, carrier_hz=24e9), step_s=10)
    np.savez(tmp_path / "b.npz", belt=np.sin(np.pi * np.arange(2000) / 50), fs=25)
    with pytest.raises(rv.DataError, match="ambiguous"):
        rv.compare(vitals, tmp_path / "b.npz", sync="signals")


@pytest.mark.slow
def test_a_drift_of_100_ppm_over_an_hour(tmp_path):
    made = rv.simulate("cw", "still", duration_s=3600, seed=5)
    found = rv.compare(
        rv.process(made.recording, step_s=15), belt_file(tmp_path / "b.npz", made, 12.0, 100e-6), sync="signals"
    )
    print(found.alignment)
    assert found.alignment.drift_ppm == pytest.approx(100, abs=min(15, 4 * found.alignment.drift_error_ppm))
    assert found.alignment.offset_s == pytest.approx(12, abs=0.05)


def test_the_real_belt(recordings):
    with rv.open_recording(recordings / "uwb/x4-rf-belt/radar.mat") as recording:
        vitals = rv.process(recording, step_s=5)
    found = rv.compare(vitals, recordings / "uwb/x4-rf-belt/belt.csv", sync="signals", sample_rate_hz=1 / 0.06)
    print(found.alignment)
    assert found.alignment.offset_s == pytest.approx(1.8, abs=0.3)
    assert found.figures("breathing")["hit_percent"] == 100


def test_markers_give_offset_and_drift_and_even_ones_are_refused(rng):
    reference_s = np.cumsum(rng.uniform(20, 200, 30))
    radar = [(5 + 1.0002 * at_s + rng.normal(0, 0.002), "go") for at_s in reference_s[3:]]
    for label in ("go", "7"):
        found = sync.by_markers(radar, [(at_s, label) for at_s in reference_s[:-2]])
        assert (found.offset_s, found.drift_ppm) == (pytest.approx(5, abs=0.005), pytest.approx(200, abs=3))
    with pytest.raises(rv.DataError, match="ambiguous"):
        sync.by_markers([(10.0, "go"), (20.0, "go")], [(10.0 * at, "go") for at in range(5)])


def test_limits_of_agreement_allow_for_repeated_windows(rng):
    people = np.repeat([0, 1], 200)
    variances = [deviation(rng.normal(0, 3, 2)[people] + rng.normal(0, 1, 400), people) ** 2 for _ in range(2000)]
    assert np.mean(variances) == pytest.approx(3**2 + 1, rel=0.07)
    assert deviation(np.array([1.0, 3, 5, 7]), np.array([0, 0, 1, 1])) == pytest.approx(3)  # within 2, between 7
