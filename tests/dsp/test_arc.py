"""Gouveia et al. (2021): the OC fit, its measures, and the dynamic offset."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import io

from rangevital import DataError, SettingsError, dsp


def arc(rng, swing_rad, noise, count=1000, turn_rad=0.0):
    angle_rad = turn_rad + swing_rad * np.sin(2 * np.pi * 0.25 * np.arange(count) / 100)
    return np.exp(1j * angle_rad) + rng.normal(0, noise, (count, 2)) @ [1, 1j]


@pytest.mark.parametrize("previous", [None, 0.6 + 2j])
def test_oc_is_the_printed_cost_worked_out_directly(rng, previous):
    iq = arc(rng, 0.3, 0.03)
    middle = np.median(iq.real) + 1j * np.median(iq.imag)
    ring = middle + 3.5 * np.median(np.abs(iq - middle)) * np.exp(2j * np.pi * np.arange(200) / 200)
    distance = np.abs(ring[:, None] - iq)
    cost = np.sum((distance - np.median(distance, axis=1, keepdims=True)) ** 2, axis=1)
    cost += 0 if previous is None else np.abs(ring - previous) ** 2
    assert dsp.fit_arc_centre(iq, previous=previous).centre == pytest.approx(ring[cost.argmin()])


def test_on_weak_arcs_oc_never_falls_in_the_cloud_where_kasa_often_does(rng):
    arcs = [arc(rng, 0.15, 0.035, turn_rad=turn_rad) for turn_rad in rng.uniform(0, 7, 50)]
    oc, kasa = (
        np.mean([dsp.centre_clearance(iq, fit(iq).centre) < 0.6 for iq in arcs])
        for fit in (dsp.fit_arc_centre, dsp.fit_circle_kasa)
    )
    assert oc == 0
    assert kasa > 0.5


def test_the_same_holds_on_the_groups_own_radar(recordings):
    files = sorted((recordings / "cw/aveiro-usrp-5g8").glob("*.mat"))
    windows = np.concatenate([io.loadmat(file)["sinal"][:-1, 0] for file in files]).reshape(-1, 1000)
    assert min(dsp.centre_clearance(iq, dsp.fit_arc_centre(iq).centre) for iq in windows) > 0.6
    assert np.median([dsp.centre_clearance(iq, dsp.fit_circle_kasa(iq).centre) for iq in windows]) < 0.6


@given(scale=st.floats(-6, 6), quarters=st.integers(0, 3), offset=st.complex_numbers(max_magnitude=100))
def test_oc_and_its_clearance_move_with_the_plane(scale, quarters, offset):
    iq, factor = arc(np.random.default_rng(0), 0.5, 0.02), 10**scale * 1j**quarters  # Its median is taken by axis.
    centre = dsp.fit_arc_centre(iq, previous=0.3j).centre
    moved = dsp.fit_arc_centre(factor * (iq + offset), previous=factor * (0.3j + offset)).centre
    assert moved / factor - offset == pytest.approx(centre, abs=1e-6)
    assert dsp.centre_clearance(factor * (iq + offset), moved) == pytest.approx(dsp.centre_clearance(iq, centre))


def test_continuity_keeps_the_centre_on_one_side_of_a_flat_arc(rng):
    iq = arc(rng, 0.06, 0.02, count=12_000)
    free, held = (dsp.track_offset(iq, frame_rate_hz=100, continuity=weight).centres for weight in (0, 1))
    assert len(set(np.sign(free.real - 1))) == 2
    assert len(set(np.sign(held.real - 1))) == 1
    assert dsp.centre_stability(held) < dsp.centre_stability(free) / 5


@pytest.mark.parametrize("fit", ["kasa", "taubin", "levenberg-marquardt"])
def test_the_offset_follows_a_drift_across_a_gap(rng, fit):
    drift, valid = (2 + 1j) * np.linspace(0, 0.5, 20_000), np.ones(20_000, bool)
    iq = arc(rng, 1.5, 0.01, count=20_000) + drift
    iq[5000:7000], valid[5000:7000] = np.nan, False
    np.testing.assert_allclose(dsp.track_offset(iq, frame_rate_hz=100, fit=fit, valid=valid).offset, drift, atol=0.06)


def test_stability_is_the_deviation_of_the_complex_steps():
    assert dsp.centre_stability(np.array([0, 3 + 4j, np.nan, 0, 3 + 4j, 0])) == 5


def test_rotation_brings_a_turning_arc_to_zero_degrees(rng):
    iq = arc(rng, 0.4, 0, count=12_000) * np.exp(1j * np.linspace(2, 8, 12_000))
    angle_rad = np.angle(dsp.rotate_arc(iq, frame_rate_hz=100))
    np.testing.assert_allclose(angle_rad[500:-500], np.angle(arc(rng, 0.4, 0, count=12_000))[500:-500], atol=0.07)


def test_the_final_offset_clears_the_origin_and_the_printed_sign_does_not():
    iq = np.array([-0.2 + 1j, 0.5, 1 - 1j])
    assert dsp.clear_origin(iq).real.min() == 0
    assert dsp.clear_origin(iq, printed=True).real.min() == -0.4
    np.testing.assert_array_equal(dsp.clear_origin(iq + 1), iq + 1)


def test_degenerate_points_give_nan_or_an_error():
    same = np.full(2000, 1 + 1j)
    assert np.isnan([dsp.fit_arc_centre(same).radius, dsp.centre_clearance(same, 0)]).all()
    assert np.isnan(dsp.track_offset(same, frame_rate_hz=100).offset).all()
    with pytest.raises(DataError, match="at least 3"):
        dsp.fit_arc_centre(same[:2])
    with pytest.raises(SettingsError, match="scale above 1"):
        dsp.fit_arc_centre(same, scale=0.5)
