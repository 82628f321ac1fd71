"""The trackers of rates and of people, fed by hand."""

from dataclasses import replace

import numpy as np
import pytest

from rangevital.pipeline.tracking.people import PeopleTracker, locked_share
from rangevital.pipeline.tracking.rates import RateTracker, TrackedRates


def track(make, windows, *, enabled=True, causal=False, step_s=5):
    tracker = RateTracker(make.rates_hz["heart"], "heart", enabled=enabled, window_s=30, step_s=step_s, causal=causal)
    for evidence in windows:
        tracker.add(evidence)
    return tracker.take()


def assert_same(one, other):
    np.testing.assert_allclose(one.rate_bpm, other.rate_bpm)
    assert one.measurements.keys() == other.measurements.keys()
    for name, values in one.measurements.items():
        np.testing.assert_allclose(values, other.get(name), atol=1e-9, err_msg=name)


def with_harmonic(make):
    """A pulse of 70, whose second harmonic is a little higher."""
    pulse = make.evidence("heart", 70, 5)
    return replace(pulse, log_odds=np.maximum(pulse.log_odds, make.evidence("heart", 140, 6).log_odds))


def test_the_rate_track_passes_over_one_window_whose_harmonic_is_higher(make):
    windows = [make.evidence("heart", 70)] * 5 + [with_harmonic(make)]
    assert track(make, windows).rate_bpm[-1] == pytest.approx(70, abs=1)
    assert track(make, windows, enabled=False).rate_bpm[-1] == pytest.approx(140, abs=1)


def modelled(make, *rate_and_log_odds):
    return replace(make.evidence("heart", *rate_and_log_odds), measurements={"is_modelled": 1.0})


def test_a_faint_pulse_that_shows_only_its_second_harmonic_for_a_while_is_not_doubled(make):
    windows = [modelled(make, 52)] * 6 + [modelled(make, 104, 2)] * 4
    np.testing.assert_allclose(track(make, windows).rate_bpm, 52, atol=3)
    plain = [replace(evidence, measurements={"is_modelled": 0.0}) for evidence in windows]
    assert track(make, plain).rate_bpm[-1] == pytest.approx(104, abs=1)


@pytest.mark.parametrize(("causal", "late_windows"), [(False, 0), (True, 2)])
def test_a_clear_pulse_that_really_doubles_is_followed(make, causal, late_windows):
    windows = [modelled(make, 70)] * 6 + [modelled(make, 140)] * 6
    rate_bpm = track(make, windows, causal=causal).rate_bpm
    np.testing.assert_allclose(rate_bpm[:6], 70, atol=1)
    np.testing.assert_allclose(rate_bpm[6 + late_windows :], 140, atol=1)


def test_later_windows_settle_a_rate_unless_causal(make):
    windows = [with_harmonic(make)] + [make.evidence("heart", 70)] * 5
    assert track(make, windows).rate_bpm[0] == pytest.approx(70, abs=1)
    assert_same(track(make, windows, causal=True).crop(slice(0, 1)), track(make, windows[:1], causal=True))


def test_a_causal_rate_does_not_lag_behind_a_change(make):
    rates_bpm = np.linspace(100, 88, 13)
    windows = [make.evidence("heart", bpm, 4) for bpm in rates_bpm]
    np.testing.assert_allclose(track(make, windows, causal=True, step_s=1).rate_bpm, rates_bpm, atol=0.4)


def test_a_causal_rate_track_is_the_same_however_often_it_is_taken(make):
    pulse = replace(make.evidence("heart", 70), periodicity_log_odds=np.ones_like(make.rates_hz["heart"]))
    windows = [pulse, pulse, None, with_harmonic(make)] * 25
    tracker = RateTracker(make.rates_hz["heart"], "heart", enabled=True, window_s=30, step_s=5, causal=True)
    one_by_one = []
    for evidence in windows:
        tracker.add(evidence)
        one_by_one.append(tracker.take())
    assert_same(TrackedRates.joined(one_by_one), track(make, windows, causal=True))


def test_a_window_without_evidence_has_no_rate_and_an_estimator_may_abstain(make):
    tracked = track(make, [make.evidence("heart", 70), None, make.evidence("heart", 70)])
    np.testing.assert_allclose(tracked.rate_bpm, [70, np.nan, 70], atol=1)
    assert np.isnan(tracked.get("mean_periodicity")).all()


def test_one_very_clear_window_does_not_vouch_for_a_rate_in_the_noise_around_it(make):
    noise = [make.evidence("heart", 70, -1)] * 10
    assert track(make, [*noise, make.evidence("heart", 70, 100), *noise]).get("mean_log_odds").max() < 0


def test_overlapping_windows_do_not_make_a_rate_surer(make):
    """Both tracks span 30 s, in which a faint peak shows."""
    faint = make.evidence("heart", 70, -1)
    coarse = track(make, [faint] * 6, step_s=5).get("probability")[3]
    assert track(make, [faint] * 60, step_s=0.5).get("probability")[30] == pytest.approx(coarse, abs=0.1)


@pytest.fixture
def person(make):
    def build(range_m, bpm, **fields):
        return make.observation(make.wave(bpm), range_m=range_m, breathing=bpm, **fields)

    return build


def places(numbered):
    return {number: seen.place.range_m for number, seen in numbered.items()}


def test_people_keep_their_numbers_and_a_newcomer_takes_a_free_one(make, person):
    tracker = PeopleTracker(make.context(), step_s=1)
    assert places(tracker.number([person(1, 12), person(2, 17)])) == {1: 1, 2: 2}
    assert places(tracker.number([person(2, 17), person(1, 12)])) == {1: 1, 2: 2}
    assert places(tracker.number([person(2, 17)])) == {2: 2}
    assert [place.range_m for place in tracker.known_places] == [2]
    assert places(tracker.number([person(1.2, 17)])) == {2: 1.2}  # nearer to where the other one was
    assert places(tracker.number([person(1.2, 17), person(3, 12)])) == {2: 1.2, 1: 3}


def test_the_strongest_target_is_a_person_without_any_proof(make):
    assert places(PeopleTracker(make.context(), step_s=1).number([make.observation(make.wave(12))])) == {1: 1}


def test_a_second_person_needs_clear_breathing_of_their_own(make, person):
    def count(second, **first):
        return len(PeopleTracker(make.context(), step_s=1).number([person(1, 12, **first), second]))

    other = person(2, 17)
    faint = other.assessment._replace(evidence={"breathing": make.evidence("breathing", 17, 3)})
    assert count(other) == 2
    assert count(other._replace(assessment=faint)) == 1
    assert count(other._replace(assessment=other.assessment._replace(is_mismatched=True))) == 1
    assert count(make.observation(make.wave(17), range_m=2, breathing=24)) == 1  # an octave of the first
    assert count(make.observation(make.wave(12), range_m=2, breathing=17)) == 1  # in step, whatever its rate reads
    assert count(person(2, 12, heart=61), heart=60) == 1
    assert count(person(2, 12, heart=85), heart=60) == 2


@pytest.mark.parametrize(
    ("own_s", "then", "least_s", "most_s"),
    [(1, "in step", 3, 6), (20, "in step", 20, 26), (100, "in step", 55, 61), (1, "unclear", 12, 20)],
)
def test_a_second_person_is_believed_for_about_as_long_as_they_have_proved_themselves(
    make, person, own_s, then, least_s, most_s
):
    tracker = PeopleTracker(make.context(), step_s=1)
    first = person(1, 12)
    for _ in range(own_s):
        tracker.number([first, person(2, 17)])
    second = person(2, 12) if then == "in step" else make.observation(make.noise(1).real, range_m=2)
    believed_s = sum(len(tracker.number([first, second])) == 2 for _ in range(most_s + 2))
    assert least_s <= believed_s <= most_s


def test_a_person_who_left_hands_no_credit_to_an_echo(make, person):
    tracker = PeopleTracker(make.context(), step_s=1)
    assert len(tracker.number([person(1, 12), person(2, 17)])) == 2
    tracker.number([person(1, 12)])
    assert len(tracker.number([person(1, 12), person(2, 12)])) == 1


def test_a_person_is_locked_to_their_echo_at_any_lag_and_at_twice_the_rate(make):
    def share(rad, **fields):
        return locked_share(make.observation(rad, **fields), make.observation(make.wave(12)), make.context())

    assert share(np.roll(make.wave(12), 25)) > 0.8
    assert share(make.wave(24)) > 0.8
    assert share(make.wave(17)) < 0.2
    assert share(make.wave(12), held=True) == 0
    assert share(make.wave(17), first_frame=540) == 0  # Three seconds of any two waves look alike.


def test_a_lone_windows_rate_is_as_sure_at_any_step(make):
    fine, coarse = (track(make, [with_harmonic(make)], step_s=step_s).get("probability") for step_s in (0.5, 30))
    assert fine == pytest.approx(coarse, abs=0.02)


@pytest.mark.parametrize(("range_m", "bpm", "number"), [(1.4, 17, 2), (1.4, 12, 1), (1.1, 17, 1)])
def test_a_number_does_not_pass_to_a_neighbour_who_breathed_otherwise_at_the_same_time(
    make, person, range_m, bpm, number
):
    tracker = PeopleTracker(make.context(), step_s=1)
    tracker.number([person(1, 12)])
    assert places(tracker.number([person(range_m, bpm)])) == {number: range_m}


def people_among(make, *targets):
    return len(PeopleTracker(make.context(), step_s=5).number(list(targets)))


def test_an_echo_that_sways_with_a_leaning_person_is_nobody_although_its_breathing_is_clearer(make):
    lean = make.wave(3, 40)
    leaning = make.observation(lean + make.wave(23, 1))
    assert people_among(make, leaning, make.observation(0.8 * lean + make.wave(14, 1), range_m=2.4, breathing=14)) == 1
    assert people_among(make, leaning, make.observation(make.wave(14, 1), range_m=2.4, breathing=14)) == 2


def test_a_target_with_the_pulse_of_a_moving_person_is_their_echo(make):
    moving = make.observation(make.wave(3, 40), heart=81)
    for heart_bpm, people in ((81, 1), (86, 2)):
        other = make.observation(make.wave(14), range_m=2.4, breathing=14, heart=heart_bpm)
        assert people_among(make, moving, other) == people


def test_an_echo_is_known_in_the_windows_that_share_half_their_frames_with_the_one_that_showed_it(make, person):
    tracker = PeopleTracker(make.context(), step_s=5)
    targets = [person(1, 12), person(2, 12), make.observation(make.noise(1).real, range_m=3)]
    assert [target.place.range_m for target in tracker.without_echoes(targets)] == [1, 3]
    assert tracker.known_echoes(make.time()) == ()
    tracker.number(targets)
    assert [place.range_m for place in tracker.known_echoes(make.time(first_frame=300))] == [2]
    assert tracker.known_echoes(make.time(first_frame=400)) == ()


@pytest.mark.parametrize(("heart_bpm", "echoes"), [(60, 1), (85, 0)])
def test_a_target_in_step_is_looked_at_again_if_it_may_have_another_pulse(make, person, heart_bpm, echoes):
    tracker = PeopleTracker(make.context(), step_s=5)
    second = person(2, 12)
    second.assessment.evidence["heart"] = make.evidence("heart", heart_bpm, 2)
    assert len(tracker.number([person(1, 12, heart=60), second])) == 1
    assert len(tracker.known_echoes(make.time())) == echoes
