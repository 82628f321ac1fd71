"""The rules of the stages that work on range profiles, each on a scene that needs it."""

import numpy as np
import pytest

from rangevital.pipeline.context import Place
from rangevital.pipeline.stages.alignment import align
from rangevital.pipeline.stages.chest import pca
from rangevital.pipeline.stages.clutter import clutter, jitter
from rangevital.pipeline.stages.motionless import ArcHistory
from rangevital.pipeline.stages.people import _are_two, _Candidate, is_active, people
from rangevital.pipeline.stages.presence import locate


def room(make, echoes, noise=1e-3):
    """Return 30 range bins of noise, with these echoes by their bin."""
    samples = make.noise(noise, 600, 1, 30)
    for range_bin, iq in echoes.items():
        samples[:, 0, range_bin] += iq
    return samples


def breathing(make, bpm=15, size=1.0):
    return size * np.exp(1j * make.wave(bpm))


def test_jitter_is_taken_off_the_walls_and_the_chest_keeps_its_motion(make):
    walls = {range_bin: 10 * np.exp(1j * (range_bin + make.wave(20, 0.01))) for range_bin in range(12, 30, 2)}
    context = make.context(room(make, walls | {5: breathing(make)}))
    before = clutter(make.profiles(context))
    after = jitter(before, context)
    assert after.iq[:, 0, 20].std() < 0.1 * before.iq[:, 0, 20].std()
    np.testing.assert_allclose(after.iq[:, 0, 5], before.iq[:, 0, 5], atol=0.02)
    assert jitter(before, make.context(context.recorded.samples, bin_m=0.02)) is None  # All may lie on one body.


def test_jitter_does_not_apply_to_steady_walls(make):
    context = make.context(room(make, dict.fromkeys(range(12, 30, 2), 10), noise=0))
    assert jitter(clutter(make.profiles(context)), context) is None


def test_a_fainter_motion_will_do_where_somebody_just_was(make):
    samples = room(make, {10: breathing(make, size=0.1)}, noise=0.01)

    def snr(known, threshold):
        context = make.context(samples, known=known)
        return locate(make.profiles(context), context, ArcHistory(), min_presence=threshold)[1].snr_over_threshold

    just_too_high = 1.5 * snr((), 1)
    assert snr([2.5], just_too_high) < 1 < snr([1.0], just_too_high)


def test_an_echo_that_never_turns_back_is_doubted(make):
    for iq, is_doubted in [(make.time_s / 30, True), (breathing(make), False)]:
        context = make.context((iq + make.noise(1e-4)).reshape(-1, 1, 1))
        _, _, remarks = locate(make.profiles(context), context, ArcHistory())
        assert bool(remarks.mismatches) == is_doubted


WALL = 3 + 2j
ON_THE_ARC = np.exp(0.7j)


def motionless_after(make, windows, echo, *, later_s=30, snr=0.5, clear_snr=100.0):
    """Show a history these moving echoes at 1 m, and then a constant one."""
    history = ArcHistory()
    for iq in windows:
        context = make.context(room(make, {10: WALL + iq}), known=[1.0])
        assert history.motionless_bins(np.full(30, clear_snr), context) == []
    context = make.context(room(make, {10: WALL + echo}), known=[1.0], first_frame=20 * later_s)
    return [round(0.1 * found) for found in history.motionless_bins(np.full(30, snr), context)]


def test_a_chest_that_stops_on_its_arc_is_motionless_and_an_empty_place_is_not(make):
    arc = [breathing(make)]
    assert motionless_after(make, arc, ON_THE_ARC) == [1]
    assert motionless_after(make, arc, 0) == []
    assert motionless_after(make, arc, ON_THE_ARC, snr=2) == []
    assert motionless_after(make, arc, ON_THE_ARC, later_s=200) == []
    assert motionless_after(make, arc, ON_THE_ARC, clear_snr=3) == []


def test_a_pulse_alone_does_not_replace_the_arc_of_a_motionless_chest(make):
    assert motionless_after(make, [breathing(make), np.exp(1j * make.wave(70, 0.05))], ON_THE_ARC) == [1]


def test_one_who_walks_out_leaves_no_motionless_echo(make):
    assert motionless_after(make, [breathing(make), breathing(make) * (make.time_s < 10)], 0) == []


def test_the_arc_of_a_fast_echo_is_not_averaged_into_its_centre_to_look_motionless(make):
    fast = [np.exp(1j * make.wave(15, 20))]
    assert motionless_after(make, fast, 0) == []
    assert motionless_after(make, fast, ON_THE_ARC) == [1]


def test_locate_keeps_a_motionless_person(make):
    history = ArcHistory()
    for iq in (breathing(make), ON_THE_ARC):
        context = make.context(room(make, {10: WALL + iq}), known=[1.0])
        _, target, _ = locate(make.profiles(context), context, history)
    assert target.is_motionless
    assert target.snr_over_threshold >= 1


def are_two(make, place, *, stronger_m=2.0, is_copy=False, in_turn=False, known=()):
    """Judge a weaker candidate beside one straight ahead. Each has ten changes a second."""
    first = make.noise(1, 300, 2)
    second = 0.3j * first if is_copy else make.noise(1, 300, 2)
    if in_turn:
        first[150:] *= 0.01
        second[:150] *= 0.01
    stronger = _Candidate(2.0, 0, Place(stronger_m, 0.0), first)
    return _are_two(_Candidate(1.0, 0, Place(*place), second), stronger, make.context(known=known), 0.45, 0.45)


@pytest.mark.parametrize(
    ("place", "scene", "expected"),
    [
        pytest.param((3, 0), {}, True, id="one behind the other"),
        pytest.param((2, 30), {}, True, id="abreast"),
        pytest.param((4, 10), {"stronger_m": 4}, False, id="closer in angle than the antennas resolve"),
        pytest.param((0.7, 25), {"stronger_m": 0.7}, False, id="two shoulders"),
        pytest.param((3, 0), {"is_copy": True}, False, id="a side lobe"),
        pytest.param((3, 0), {"in_turn": True}, False, id="one who changed place"),
        pytest.param((3, 0), {"in_turn": True, "known": [2, 3]}, True, id="two known ones who hold their breath"),
        pytest.param((3, 0), {"in_turn": True, "known": [2, 5]}, False, id="only one of them is known"),
        pytest.param((2.6, 0), {"in_turn": True, "known": [2.3]}, False, id="both near one known person"),
    ],
)
def test_which_candidates_are_two_people(make, place, scene, expected):
    assert are_two(make, place, **scene) is expected


@pytest.mark.parametrize("changes_per_s", [4, 10, 19])
def test_activity_bridges_five_seconds_at_any_frame_rate(changes_per_s):
    time_s = np.arange(60 * changes_per_s) / changes_per_s
    for lull_s, is_bridged in [(4, True), (6, False)]:
        changes = np.abs(time_s - 30)[:, np.newaxis] >= lull_s / 2
        assert is_active(changes.astype(complex), changes_per_s).all() == is_bridged


def found_people(make, echoes, known=(), **parameters):
    context = make.context(room(make, echoes, noise=1e-4), known=known)
    profiles = clutter(make.profiles(context))
    detection, target, _ = locate(profiles, context, ArcHistory())
    found = people(profiles, target, detection, context, **parameters)
    return found if isinstance(found, list) else []  # Only several people come as a list.


def test_two_people_share_the_range_bins_at_halfway(make):
    echoes = {10: breathing(make), 20: breathing(make, 22, 0.5)}
    shares = [(target.range_bin, own.first_bin, own.iq.shape[2]) for own, target in found_people(make, echoes)]
    assert shares == [(10, 0, 16), (20, 16, 14)]
    assert found_people(make, echoes, most=1) == []


def test_a_very_faint_peak_is_one_of_two_people_only_if_they_are_known(make):
    echoes = {10: breathing(make), 20: breathing(make, 22, 0.01)}
    assert found_people(make, echoes) == []
    assert len(found_people(make, echoes, known=[1.0, 2.0])) == 2


def test_a_ripple_along_one_body_does_not_make_two_people(make):
    body = {range_bin: breathing(make, size=0.7) for range_bin in range(11, 19)}
    legs = {range_bin: breathing(make, 22, 0.8) for range_bin in (19, 20, 21)}
    assert found_people(make, {10: breathing(make)} | body | legs) == []


def test_people_abreast_are_each_freed_of_the_other(make):
    chests = np.array([breathing(make, 12), breathing(make, 19, 0.7)])
    samples = make.noise(1e-3, 600, 4, 30)
    samples[..., 15] += chests.T @ np.exp(1j * np.pi * np.outer(np.sin(np.radians([-25, 25])), np.arange(4)))
    context = make.context(samples)
    profiles = clutter(make.profiles(context))
    detection, target, _ = locate(profiles, context, ArcHistory())
    found = people(profiles, target, detection, context)
    found.sort(key=lambda person: person[1].place.angle_deg)
    for (own, target), chest, angle_deg in zip(found, chests, [-25, 25], strict=True):
        assert target.place.angle_deg == pytest.approx(angle_deg, abs=3)
        assert abs(np.corrcoef(own.iq[:, 0, 15], chest)[0, 1]) > 0.98


def test_align_follows_one_who_travels_and_leaves_others_alone(make):
    def aligned(travel_bins, **target):
        centre = 15 + travel_bins * (0.5 - make.time_s[:, np.newaxis] / 30)
        samples = np.exp(-0.5 * (np.arange(30) - centre) ** 2) * np.exp(1j * make.wave(15, 4))[:, np.newaxis]
        context = make.context(samples[:, np.newaxis] + make.noise(1e-3, 600, 1, 30))
        return align(make.profiles(context), make.target(15, **target), None, context, min_travel_cells=1.5)

    profiles, target, _ = aligned(5)
    assert target.track_bins[0] - target.track_bins[-1] == pytest.approx(5, abs=1.5)
    assert pca(profiles, target, make.context(profiles.iq))[1].bin_weights is None  # They fit no recorded frame.
    assert aligned(0.8) is None
    assert aligned(5, is_motionless=True) is None


def test_pca_gives_the_chest_its_own_mean_back_and_offers_its_strongest_bin(make):
    context = make.context(room(make, {10: breathing(make)}))
    _, echo, _ = pca(clutter(make.profiles(context)), make.target(10), context, cells=1)
    np.testing.assert_allclose(np.abs(echo.iq), np.ones((2, 600)), atol=0.02)


def test_the_rounding_of_a_constant_echo_is_nobody(make):
    samples = room(make, {}, noise=0) + 1
    samples[:, 0, 10] += 1.2e-7 * (make.wave(15) > 0)
    context = make.context(samples)
    profiles = clutter(make.profiles(context))
    assert locate(profiles, context, ArcHistory())[1].snr_over_threshold < 1


def test_locate_sees_a_fast_pulse_whose_line_the_breathing_has_shifted(make):
    context = make.context(room(make, {10: 0.1 * np.exp(2j * np.pi * 3.6 * make.time_s)}, noise=0.01))
    assert locate(make.profiles(context), context, ArcHistory())[1].snr_over_threshold > 10


def test_a_very_faint_echo_abreast_is_no_person(make):
    samples = make.noise(1e-3, 600, 4, 30)
    samples[..., 15] += np.outer(breathing(make, 12), np.ones(4))
    samples[..., 15] += np.outer(breathing(make, 19, 0.05), np.exp(2j * np.arange(4)))
    context = make.context(samples)
    profiles = clutter(make.profiles(context))
    detection, target, _ = locate(profiles, context, ArcHistory())
    assert people(profiles, target, detection, context)[0].place.angle_deg == pytest.approx(0, abs=2)


@pytest.mark.parametrize(("static", "is_found"), [(0, True), (100, False)])
def test_an_echo_that_fills_its_doppler_spectrum_is_found_unless_it_is_a_walls_jitter(make, static, is_found):
    context = make.context(room(make, {10: static + np.exp(1j * make.rng.uniform(0, 2 * np.pi, 600))}))
    detection, _, _ = locate(make.profiles(context), context, ArcHistory())
    assert (detection.snr_over_threshold[10] > 1) == is_found


def test_the_noise_of_a_single_range_bin_is_taken_from_its_quiet_moments(make):
    phase_rad = np.cumsum(make.rng.uniform(-np.pi, np.pi, 600) * (make.time_s % 6 < 4))
    for iq, is_found in [(np.exp(1j * phase_rad) + make.noise(0.01), True), (make.noise(1), False)]:
        context = make.context(iq.reshape(-1, 1, 1))
        assert (locate(make.profiles(context), context, ArcHistory())[1].snr_over_threshold > 1) == is_found
