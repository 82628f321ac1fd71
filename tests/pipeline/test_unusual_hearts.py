"""Hearts on which a plain harmonic comb fails: strong sinus arrhythmia, slow hearts and hidden beats."""

import numpy as np
import pytest

from rangevital.dsp.beat_count import BeatCount, count_beats
from rangevital.dsp.heart_rate import lines_between_teeth
from rangevital.dsp.sinus_arrhythmia import heart_clock
from rangevital.dsp.spectrum import STEP_HZ
from rangevital.pipeline.stages import beats as beats_stage
from rangevital.pipeline.stages import pulse_comb

BREATH_HZ = 9 / 60


def pulses(time_s, beats_s, width_s=0.06):
    return np.exp(-0.5 * ((time_s[:, np.newaxis] - beats_s) / width_s) ** 2).sum(axis=1)


def modulated_beats_s(time_s, depth, lag_rad=0.0):
    """Return the beats of a heart at 72 beats/min whose rate swings by `depth` with each breath."""
    beats = 1.2 * (time_s + depth / (2 * np.pi * BREATH_HZ) * np.sin(2 * np.pi * BREATH_HZ * time_s + lag_rad))
    return np.interp(np.arange(1, beats[-1]), beats, time_s)


@pytest.mark.parametrize("lag_rad", [0, 1, 2.5, 4])
def test_on_the_hearts_clock_the_beats_are_evenly_spaced(make, lag_rad):
    beats_s = modulated_beats_s(make.time_s, 0.15, lag_rad)
    trace = np.gradient(pulses(make.time_s, beats_s)) + make.rng.normal(0, 0.1, 600)
    breath = np.exp(2j * np.pi * BREATH_HZ * make.time_s)
    clock = heart_clock(trace[np.newaxis], breath, make.rates_hz["heart"], 20)
    assert (clock[0], clock[-1]) == (0, pytest.approx(599))
    on_clock_s = np.interp(20 * beats_s, clock, make.time_s)
    assert np.diff(on_clock_s).std() < 0.5 * np.diff(beats_s).std()


def test_a_regular_heart_keeps_the_plain_clock(make):
    trace = np.gradient(pulses(make.time_s, modulated_beats_s(make.time_s, 0))) + make.rng.normal(0, 0.1, 600)
    assert heart_clock(trace[np.newaxis], np.exp(1j * make.time_s), make.rates_hz["heart"], 20) is None


def best_bpm(make, rad, breathing_bpm):
    breathing = make.evidence("breathing", breathing_bpm)
    return 60 * beats_stage.beats(make.phase(rad), breathing, None, None, make.context())[0].best_hz


def test_strong_sinus_arrhythmia_has_its_mean_rate_and_not_a_sidebands(make, monkeypatch):
    """The pulse is too weak for single beats. At this depth, the sidebands at 63 and 81 outgrow the line at 72."""

    def right_of_eight():
        rng = np.random.default_rng(1)
        right = 0
        for lag_rad in range(8):
            pulse = 0.1 * pulses(make.time_s, modulated_beats_s(make.time_s, 0.18, lag_rad), 0.04)
            right += abs(best_bpm(make, make.wave(9, 2) + pulse + rng.normal(0, 0.02, 600), 9) - 72) < 3
        return right

    assert right_of_eight() >= 7
    monkeypatch.setattr(pulse_comb, "heart_clock", lambda *_: None)
    assert right_of_eight() <= 3


def test_lines_between_the_teeth_mark_the_multiples_of_a_slow_heart():
    frequency_hz = STEP_HZ * np.arange(1200)
    log_snr = 3 * pulses(frequency_hz, 0.7 * np.arange(1, 12), width_s=0.02)
    own, *multiples = lines_between_teeth(log_snr, 0.7 * np.array([1, 2, 3]))
    assert own < 0.05
    assert min(multiples) > 0.8


def test_beats_within_the_refractory_time_take_away_the_counts_contrast(make):
    time_s = np.arange(1500) / 50
    beats_s = np.cumsum(make.rng.uniform(0.75, 1.2, 30))

    def contrast(all_beats_s):
        speed = np.gradient(pulses(time_s, all_beats_s, 0.03) + make.rng.normal(0, 0.01, 1500))
        return count_beats(speed[np.newaxis], 50).contrast

    assert contrast(beats_s) > 3
    assert contrast(np.append(beats_s, beats_s[::4] + make.rng.uniform(0.27, 0.38, 8))) < 1


@pytest.mark.parametrize(
    ("counted_bpm", "contrast", "comb_bpm", "overrules"),
    [
        (45, 3, 90, True),
        (80, 3, 88, True),
        (38, 3, 152, True),
        (45, 0.5, 90, False),
        (80, 3, 81, False),
        (80, 3, 160, False),
    ],
    ids=["octave", "sideband", "fourth-harmonic", "unclear", "agreed", "too-fast-to-count"],
)
def test_a_clear_count_of_regular_beats_overrules_another_rate(counted_bpm, contrast, comb_bpm, overrules):
    count = BeatCount(np.arange(0, 30, 60 / counted_bpm), contrast)
    assert beats_stage._overrules_the_comb(count, comb_bpm / 60) == overrules


def test_the_ringing_between_noiseless_beats_is_not_counted(make):
    rad = make.wave(15, 0.48) + 0.07 * np.cos(np.pi * 1.2 * make.time_s) ** 8
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(0, 0.002, 600)
        assert best_bpm(make, rad + noise, 15) == pytest.approx(72, abs=1)
