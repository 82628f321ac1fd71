"""The stages' rules for a body that leans, fades, works with its hands or outruns the frame rate."""

from dataclasses import replace

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline import quality
from rangevital.pipeline.frames import WindowCutter
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import Products
from rangevital.pipeline.stages import beats as beats_stage
from rangevital.pipeline.stages.beats import beats
from rangevital.pipeline.stages.breaths import breaths
from rangevital.pipeline.stages.chest import pca
from rangevital.pipeline.stages.motionless import ArcHistory
from rangevital.pipeline.stages.movement import calm
from rangevital.pipeline.stages.pause import EarlierBreaths, pause
from rangevital.pipeline.stages.phase import unalias, unwrap
from rangevital.pipeline.stages.presence import locate
from rangevital.pipeline.stages.sway import sway


def likeness(one, other):
    return abs(np.corrcoef(one, other)[0, 1])


def in_bins(make, echoes, *, bins=12, noise=0.01):
    """Return frames (time, 1, range) of noise, with each echo in the bin that is its key."""
    samples = make.noise(noise, 600, 1, bins)
    for range_bin, echo in echoes.items():
        samples[:, 0, range_bin] += echo
    return samples


def odds_of_a_fading_pulse(make, seed, travel_rad):
    """Return the log odds of the true 72 beats/min, in an echo that fades to noise for a twentieth of the time."""
    rng = np.random.default_rng(seed)
    pulse_rad = 0.15 * np.cos(np.pi * 1.2 * make.time_s) ** 8
    is_faded = np.repeat(rng.random(150) < 0.05, 4)
    iq = np.where(is_faded, 0.01, 1) * np.exp(1j * pulse_rad) + rng.normal(0, 0.005, (600, 2)) @ [1, 1j]
    phase = unwrap(make.echo(iq, true_angle=True, removed_rad=np.linspace(0, travel_rad, 600)))
    evidence = beats(phase, None, None, None, make.context())[0]
    return evidence.log_odds[np.abs(60 * evidence.rate_hz - 72) < 1].max()


def test_fades_are_weighted_down_only_in_the_echo_of_a_body_that_travels(make):
    """On a short path, a weak echo may only show a wrong centre of the arc. There the fades still blur the pulse."""
    travelling = [odds_of_a_fading_pulse(make, seed, travel_rad=200) for seed in range(8)]
    staying = [odds_of_a_fading_pulse(make, seed, travel_rad=20) for seed in range(8)]
    assert np.mean(travelling) > np.mean(staying) + 2


def test_a_lean_is_taken_out_and_the_breathing_stays(make):
    breathing = make.wave(18, 2)
    lean = 30 * np.cos(2 * np.pi * make.time_s / 15)
    found = sway(make.phase(breathing + lean), make.context())
    assert np.std(found.rad[0] - breathing) < 0.5 * breathing.std()
    assert found.lean_mm == pytest.approx(60, rel=0.1)
    np.testing.assert_array_equal(found.raw_rad, breathing + lean)


def test_calm_breathing_is_no_sway(make):
    assert sway(make.phase(make.wave(15, 5) + make.wave(3, 0.5)), make.context()) is None


def test_a_slow_deep_breath_is_not_taken_out_as_a_lean(make):
    breathing = make.wave(6, 10)
    found = sway(make.phase(breathing), make.context())
    np.testing.assert_array_equal(found.rad[0], breathing)
    assert found.lean_mm == 0


def test_sway_leaves_a_single_short_arc_alone(make):
    one_bin = make.context(np.ones((600, 1, 1), dtype=complex))
    rad = make.wave(4, 1) + make.wave(18, 0.3)
    assert sway(make.phase(rad), one_bin) is None
    assert sway(make.phase(rad), make.context()) is not None
    assert sway(make.phase(15 * rad), one_bin) is not None


def test_a_fast_movement_is_no_lean(make):
    shift_of_seat = 100 * np.clip(make.time_s - 15, 0, 1)
    assert sway(make.phase(shift_of_seat + make.wave(18, 2)), make.context()) is None


def test_the_parts_behind_the_chest_tell_sway_from_breathing_at_nearly_its_rate(make):
    breathing = make.wave(18, 1)
    body = make.wave(3, 20) + make.wave(22, 3)
    phase = make.phase(breathing + body)
    hips = np.exp(0.6j * body) + make.noise(0.01)
    found = sway(replace(phase, echo=replace(phase.echo, behind=hips[np.newaxis])), make.context())
    assert likeness(found.rad[0], breathing) < 0.5
    assert likeness(found.sway_free[-1], breathing) > 0.95


def test_the_amplitude_shows_the_breathing_of_a_swaying_body(make):
    """Chest and belly move against each other as they breathe, and together as the body sways."""
    breathing = make.wave(18, 0.3)
    body = make.wave(3, 20) + make.wave(22, 3)
    iq = np.exp(1j * body) * (np.exp(1j * breathing) + 0.5j)
    found = sway(unwrap(make.echo(iq, true_angle=True)), make.context())
    assert likeness(found.sway_free[0], breathing) > 0.95


def chest_echo(make, samples, **parameters):
    context = make.context(samples)
    return pca(make.profiles(context), make.target(5), context, **parameters)[1]


def test_the_whole_body_gives_a_phase_that_outlasts_a_fade_and_the_parts_behind(make):
    body = make.wave(3, 40) + make.wave(15, 2)
    fading = 2 * np.cos(2 * np.pi * make.time_s / 13)
    gains = {4: 0.7j, 5: fading, 7: 0.5}
    samples = in_bins(make, {at: 3 + gain * np.exp(1j * body) for at, gain in gains.items()})
    echo = chest_echo(make, samples, whole_body=True)
    errors_rad = np.ptp(np.unwrap(np.angle(echo.iq - echo.iq.mean(axis=1, keepdims=True))) - body, axis=1)
    assert errors_rad[0] > 3
    assert errors_rad[-1] < 1.5
    assert len(echo.behind) == 1  # Bin 4 is in front, and bin 6 holds only noise.
    assert likeness(echo.behind[0].real, samples[:, 0, 7].real) > 0.999
    assert len(chest_echo(make, samples).iq) == 1


@pytest.mark.parametrize(("size", "swing_rad"), [(1, 1), (1, 4), (0, 0)], ids=["arc", "one-turn", "noise"])
def test_an_echo_that_does_not_circle_often_gives_no_signal_of_the_whole_body(make, size, swing_rad):
    chest = size * np.exp(1j * make.wave(15, swing_rad))
    echo = chest_echo(make, in_bins(make, {5: 3 + chest, 6: 0.5 * chest}), whole_body=True)
    assert len(echo.iq) == 1
    assert echo.behind is None


def test_a_dead_bin_is_no_chest_signal(make):
    chest = np.exp(1j * make.wave(15))
    samples = in_bins(make, {5: chest, 6: 0.5 * chest}, noise=0)
    echo = chest_echo(make, samples, cells=5)
    assert len(echo.iq) == 3
    assert echo.iq.std(axis=1).min() > 0.1


def located_bin(make, echoes):
    context = make.context(in_bins(make, echoes, bins=20))
    return locate(make.profiles(context), context, ArcHistory())[1].range_bin


def typing_hands(make):
    return 2 * np.exp(1j * (make.wave(130, 1.5) + make.wave(47, 1.2) + make.wave(9, 1)))


@pytest.mark.parametrize(
    ("chest_bin", "size", "expected"),
    [(9, 1, 9), (14, 1, 5), (1, 1, 5), (9, 0.1, 5)],
    ids=["behind", "beyond-reach", "in-front", "too-faint"],
)
def test_the_chest_is_found_within_an_arms_length_behind_typing_hands(make, chest_bin, size, expected):
    chest = size * np.exp(1j * make.wave(15, 1))
    assert located_bin(make, {5: typing_hands(make), chest_bin: chest}) == expected


def test_a_calm_chest_is_not_left_for_a_weaker_echo_behind_it(make):
    chest = np.exp(1j * make.wave(15, 1))
    assert located_bin(make, {5: chest, 9: 0.7 * chest}) == 5


def outrunning(make):
    """Return motion, frames and Doppler of a body that comes nearer at 120 mm/s: nearly a turn a frame at 24 GHz."""
    toward_mm = 120 * make.time_s + make.wave(15, 2)
    samples = in_bins(make, {5: np.exp(4j * np.pi * toward_mm / 12.491)})
    velocity_m_s = make.rng.normal(0, 0.02, (600, 12))
    velocity_m_s[:, 5] += np.gradient(toward_mm, make.time_s) / 1000
    return toward_mm, samples, velocity_m_s


def unaliased(make, samples, velocity_m_s, *, removed_rad=0.0, **parameters):
    context = make.context(samples)
    context = replace(context, recorded=context.recorded._replace(velocity_m_s=velocity_m_s))
    echo = make.echo(samples[:, 0, 5] * np.exp(-1j * removed_rad), removed_rad=removed_rad)
    return unalias(unwrap(echo), None, make.target(5), context, **parameters)


@pytest.mark.parametrize("removed_step_rad", [0.0, -3.1])
def test_doppler_tells_a_speed_that_aliases_throughout(make, removed_step_rad):
    toward_mm, samples, velocity_m_s = outrunning(make)
    found = unaliased(make, samples, velocity_m_s, removed_rad=removed_step_rad * np.arange(600))
    assert np.ptp(found.raw_rad * 12.491 / (4 * np.pi) - toward_mm) < 0.2
    assert unaliased(make, samples, velocity_m_s, use_doppler=False) is None
    assert unaliased(make, samples, None) is None


def test_noisy_doppler_adds_no_turns_to_a_calm_chest(make):
    samples = in_bins(make, {5: np.exp(1j * make.wave(15, 4))})
    assert unaliased(make, samples, make.rng.normal(0, 0.03, (600, 12))) is None


def test_where_the_doppler_shows_no_speed_the_turns_are_told_by_smoothness(make):
    true_rad = make.wave(15, 55)  # up to 4.3 rad a frame
    found = unaliased(make, in_bins(make, {5: np.exp(1j * true_rad)}), make.rng.normal(0, 0.001, (600, 12)))
    assert np.ptp(found.raw_rad - true_rad) < 0.2


def test_a_recordings_doppler_reaches_the_displacement(make):
    toward_mm, samples, velocity_m_s = outrunning(make)
    recording = rv.make_recording(samples, frame_rate_hz=20, range_m=0.1 * np.arange(12), carrier_hz=24e9)
    recording["velocity_m_s"] = ("time", "range"), velocity_m_s.astype(np.float32)

    def error_mm(**overrides):
        return np.ptp(rv.process(recording, overrides=overrides).raw_displacement.values[:, 0] - toward_mm)

    assert error_mm() < 1
    assert error_mm(**{"unalias.use_doppler": False}) > 1000


def windows_with_velocity(block, decimation=1):
    cutter = WindowCutter(window_frames=10, step_frames=5, decimation=decimation, frames_back=3, frames_ahead=4)
    windows = []
    for frames in np.split(np.arange(40.0), range(block, 40, block)):
        windows += cutter.push(frames, np.ones(len(frames), dtype=bool), np.outer(frames, [1, -1]))
    return [*windows, *cutter.finish()]


@pytest.mark.parametrize("block", [1, 7, 40])
def test_each_window_has_the_velocity_of_its_own_frames(block):
    windows = windows_with_velocity(block)
    assert len(windows) == 7
    for window in windows:
        np.testing.assert_array_equal(window.velocity_m_s, np.outer(window.in_window(), [1, -1]))


def test_frames_that_are_averaged_have_no_velocity():
    assert [window.velocity_m_s for window in windows_with_velocity(7, decimation=2)] == [None] * 3


def test_a_smooth_line_too_small_for_any_breath_is_a_pulse_in_a_held_breath(make):
    def detect(size_mm):
        phase = make.phase(make.wave(60, size_mm) + make.rng.normal(0, 0.005, 600))
        return pause(phase, make.target(), Remarks(), make.context(), EarlierBreaths())[0]

    pulse, newborn = detect(0.08), detect(0.22)
    assert (pulse.is_held, pulse.fast_hz) == (True, None)
    assert not newborn.is_held
    assert 60 * newborn.fast_hz == pytest.approx(60, abs=1)


def test_the_doppler_spread_gives_the_speed_where_several_parts_blur_the_phase(make):
    """A sine's median speed is its peak over the root of 2: here 30 mm × 2π × 10 / 60 s / 1.41."""
    body_mm = make.wave(10, 30)

    def speed_mm_s(echo):
        iq = 5 + echo + make.noise(0.1)
        return unwrap(make.echo(iq, uncalibrated=iq)).doppler_speed_mm_s(make.context())

    assert speed_mm_s(np.exp(1j * body_mm)) == pytest.approx(22.2, rel=0.05)
    assert speed_mm_s(sum(np.exp(1j * share * body_mm) for share in (0.6, 1, 1.4))) == pytest.approx(22.2, rel=0.25)
    assert speed_mm_s(np.exp(1j * make.wave(150, 0.6))) == 0  # a vibration, on a short arc
    assert np.isnan(speed_mm_s(0))


@pytest.mark.parametrize(("radar", "seed"), [("distance2go", 0), ("distance2go", 1), ("x4m03", 0), ("x4m03", 1)])
def test_rocking_at_the_pace_of_breathing_gets_no_breathing_rate(radar, seed):
    vitals = rv.process(rv.simulate(radar, "rocking", duration_s=35, seed=seed).recording, step_s=5).isel(person=0)
    assert vitals.breathing_bpm.isnull().all()
    assert (vitals.breathing_reason == "movement").all()


def test_a_body_that_travels_is_followed_from_bin_to_bin_by_its_doppler(make):
    """It swings over 30 cm at up to 150 mm/s, so it stays in no range bin, and its phase aliases."""
    toward_mm = make.wave(4.8, 150) + make.wave(15, 2)
    bins_apart = (np.arange(24) * 50 - (600 - toward_mm[:, np.newaxis])) / 50
    samples = np.sinc(bins_apart / 1.5) ** 2 * np.exp(4j * np.pi * toward_mm[:, np.newaxis] / 12.491)
    samples = samples[:, np.newaxis] + make.noise(0.02, 600, 1, 24)
    velocity_m_s = np.gradient(toward_mm, make.time_s)[:, np.newaxis] / 1000 + make.rng.normal(0, 0.002, (600, 24))
    context = make.context(samples, bin_m=0.05)
    context = replace(context, recorded=context.recorded._replace(velocity_m_s=velocity_m_s))
    phase = unwrap(make.echo(samples[:, 0, 12]))

    def error_mm(profiles):
        found = unalias(phase, profiles, make.target(12), context)
        return np.std(np.diff(found.raw_rad * 12.491 / (4 * np.pi) - toward_mm))

    assert error_mm(make.profiles(context)) < 0.3 * error_mm(None)


def test_a_phase_that_aliases_on_a_clean_ring_is_a_movement_although_it_looks_slow(make):
    """At 60 GHz, random steps of up to half a turn smooth to under 10 mm/s."""
    rad = np.cumsum(np.diff(make.rng.uniform(-1.5, 1.5, 601)))  # fast, but going nowhere
    rad *= 3
    context = make.context(carrier_hz=60e9)
    assert calm(make.phase(rad), context)[1].remaining_share == 1
    assert calm(make.phase(rad, true_angle=False), context) is None


def test_the_regular_fades_of_a_travelling_body_count_less_as_the_valves_vibration(make, monkeypatch):
    """Two parts beat against each other once a second, and there is no pulse."""
    iq = 1 + 0.9 * np.exp(2j * np.pi * make.time_s) + make.noise(0.01)
    iq += np.abs(make.wave(30)) ** 40 * make.noise(0.2)
    phase = unwrap(make.echo(iq, true_angle=True, removed_rad=np.linspace(0, 200, 600)))

    def log_odds():
        return beats(phase, None, None, None, make.context())[0].log_odds.max()

    discounted = log_odds()
    monkeypatch.setattr(beats_stage, "TUNING", replace(beats_stage.TUNING, halving_fade=np.inf))
    assert discounted < log_odds() - 2


def test_shallow_breaths_beside_a_strong_pulse_are_no_held_breath(make):
    def is_held(breath_mm):
        pulse = 0.5 * np.cos(np.pi * 1.5 * make.time_s) ** 4
        phase = make.phase(make.wave(18, breath_mm) + pulse + make.rng.normal(0, 0.005, 600))
        return pause(phase, make.target(), Remarks(), make.context(), EarlierBreaths())[0].is_held

    assert (is_held(0.05), is_held(0.2)) == (True, False)


def test_a_rhythm_of_many_turns_is_rocking_even_on_a_blurred_ring(make):
    def withheld(size_mm):
        phase = make.phase(make.wave(10, size_mm), true_angle=False)
        evidence = breaths(phase, None, make.context())
        return quality.assess(Products().plus(phase, evidence), make.context()).withheld

    assert (withheld(8), withheld(20)) == ({}, {"breathing": "movement"})
