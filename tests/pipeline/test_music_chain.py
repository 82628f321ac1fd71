"""The rules by which `bands`, `mepa` and `music` use several chest signals, each on a signal that needs it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from rangevital.dsp.music import joint_music_lines
from rangevital.pipeline.stages.bands import bands, mepa
from rangevital.pipeline.stages.chest import pca
from rangevital.pipeline.stages.further_signals import add_cells
from rangevital.pipeline.stages.music import music


def evidence(make, phase, signals=6, **parameters):
    context = make.context()
    return music(bands(phase, context, signals=signals), context, **parameters)[:2]


def pulse(make, bpm):
    """Return three harmonics that are equally strong in the acceleration."""
    return sum(make.wave(harmonic * bpm, 0.05 / harmonic**2) for harmonic in (1, 2, 3))


def noise(make, size):
    return make.rng.normal(0, size, 600)


def test_joint_music_finds_a_line_that_would_cancel_in_the_sum_of_the_signals(make):
    shared = np.exp(2j * np.pi * 0.3 * make.time_s)
    own = np.exp(2j * np.pi * 0.5 * make.time_s)
    signals = np.array([shared, own - shared]) + make.noise(0.01, 2, 600)
    lines_hz, power = joint_music_lines(signals, 0.1, 0.7, frame_rate_hz=20, order=2)
    np.testing.assert_allclose(lines_hz, [0.3, 0.5], atol=0.003)
    np.testing.assert_allclose(power, [1, 0.5], atol=0.03)


def test_add_cells_puts_the_strongest_bins_after_the_principal_component(make):
    samples = np.exp(1j * make.wave(15))[:, np.newaxis, np.newaxis] * [1, 3, 2]
    context = make.context(samples)
    profiles = make.profiles(context)
    target, echo, _ = pca(profiles, make.target(1), context)
    more = add_cells(echo, profiles, target, context, cells=2)
    np.testing.assert_allclose(more.iq, [echo.iq[0], samples[:, 0, 1], samples[:, 0, 2]], atol=1e-5)
    np.testing.assert_allclose(more.bin_weights.apply(samples), more.iq, atol=1e-5)


def test_faint_signals_that_agree_outvote_a_loud_first_one(make):
    chest = [make.wave(15) + pulse(make, 82) + noise(make, 1e-3) for _ in range(3)]
    phase = make.phase([100 * (make.wave(24) + pulse(make, 110)), *chest])
    joint_bpm = [60 * each.best_hz for each in evidence(make, phase)]
    first_bpm = [60 * each.best_hz for each in evidence(make, phase, signals=1)]
    assert joint_bpm == pytest.approx([15, 82], abs=1)
    assert first_bpm == pytest.approx([24, 110], abs=1)


def test_distorted_signals_stay_out_of_the_heart_band(make):
    phase = make.phase([make.wave(15)] * 3)
    phase = replace(phase, echo=replace(phase.echo, undistorted=2))
    split = bands(phase, make.context(), signals=6)
    assert (len(split.all_signals("breathing")), len(split.all_signals("heart"))) == (3, 2)


def test_mepa_gives_every_signal_the_first_ones_correction(make):
    wandering = np.sin(2 * np.pi * 0.25 * make.time_s + 0.4 * np.sin(2 * np.pi * make.time_s / 30))
    split = bands(make.phase([wandering, make.wave(20)]), make.context(), signals=2)
    first, second = np.angle(mepa(split).all_signals("breathing") / split.all_signals("breathing"))
    assert np.ptp(first) > 0.5
    np.testing.assert_allclose(second, first, atol=1e-9)


def test_levelling_finds_the_pulse_between_jolts(make):
    jolts = noise(make, 1) * (np.abs(make.time_s % 10 - 5) < 0.4)
    phase = make.phase(make.wave(15) + pulse(make, 82) + jolts)
    _, heart = evidence(make, phase, level=True)
    assert 60 * heart.best_hz == pytest.approx(82, abs=1.5)
    assert heart.log_odds.max() > 2


def test_whitening_finds_the_pulse_below_a_band_of_strong_noise(make):
    shaking = signal.sosfiltfilt(signal.butter(4, [4.6, 6], "bandpass", fs=20, output="sos"), noise(make, 0.1))
    _, heart = evidence(make, make.phase(make.wave(15) + pulse(make, 70) + shaking), level=True)
    assert 60 * heart.best_hz == pytest.approx(70, abs=1.5)
    assert heart.log_odds.max() > 2


def test_white_noise_does_not_favour_slow_heart_rates(make):
    phases = [make.phase(make.wave(7) + noise(make, 0.01)) for _ in range(8)]
    log_odds = np.mean([evidence(make, each, level=True, order_factor=1.5)[1].log_odds for each in phases], axis=0)
    is_slow = make.rates_hz["heart"] < 1.2
    assert log_odds[is_slow].mean() < log_odds[~is_slow].mean()


def test_the_order_factor_makes_room_for_more_lines(make):
    context = make.context()
    split = bands(make.phase(noise(make, 1)), context)
    remarks = music(split, context, order_factor=1.5)[2]
    assert 20 < len(remarks.details["heart_line_hz"][1]) <= 30


def test_uneven_breaths_get_a_rate_near_their_mean(make):
    """Half the window at 14 and half at 20 a minute hold 8.5 breaths, although the slow ones are deeper."""
    is_early = make.time_s < 15
    cycles = np.cumsum(np.where(is_early, 14, 20)) / 60 / 20
    phase = make.phase(np.where(is_early, 2, 1) * np.sin(2 * np.pi * cycles))
    breathing, _ = evidence(make, phase, level=True, uneven_breaths=True, order_factor=1.5)
    strongest_line, _ = evidence(make, phase, level=True, order_factor=1.5)
    assert abs(60 * breathing.best_hz - 17) < 2 < abs(60 * strongest_line.best_hz - 17)


def test_a_short_calm_stretch_of_slow_noise_is_no_evidence_of_breathing(make):
    stretches = [make.phase(noise(make, 1)).crop(slice(0, 240)) for _ in range(8)]
    best = [evidence(make, each, level=True, uneven_breaths=True)[0].log_odds.max() for each in stretches]
    assert max(best) < 0
