"""Circle fits and DC calibration."""

import circle_fit
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rangevital import DataError, SettingsError, dsp

WAVE = np.sin(2 * np.pi * 0.25 * np.arange(600) / 20)
FITS = [dsp.fit_circle_algebraic, dsp.fit_circle_geometric]


def arc(swing_rad, noise=0.01):
    return 3 - 2j + np.exp(1j * (1 + swing_rad * WAVE)) + np.random.default_rng(0).normal(0, noise, (600, 2)) @ [1, 1j]


@pytest.mark.parametrize(
    ("fit", "oracle"), list(zip(FITS, [circle_fit.taubinSVD, circle_fit.standardLSQ], strict=True))
)
def test_fits_agree_with_the_circle_fit_package(fit, oracle):
    iq = arc(1.0, noise=0.05)
    x, y, radius, _ = oracle(np.c_[iq.real, iq.imag])
    np.testing.assert_allclose(fit(iq), (x + 1j * y, radius), atol=2e-4)


@pytest.mark.parametrize("fit", FITS)
@given(scale=st.floats(-6, 6), turn=st.floats(0, 7), offset=st.complex_numbers(max_magnitude=100))
def test_fits_move_with_the_plane(fit, scale, turn, offset):
    factor = 10**scale * np.exp(1j * turn)
    assert fit(factor * (arc(1.0) + offset)).centre / factor - offset == pytest.approx(fit(arc(1.0)).centre, abs=1e-4)


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("points", [np.zeros(9, complex), np.full(9, 0.1 + 0.3j), (1 + 2j) * np.arange(9)])
def test_points_without_a_circle_give_nan(fit, points):
    assert np.isnan(fit(points).radius)


@pytest.mark.parametrize("points", [np.array([1, 1j]), np.array([1, 1j, np.nan, -1])])
def test_too_few_or_nan_points_are_refused(points):
    with pytest.raises(DataError):
        dsp.fit_circle_geometric(points)


@pytest.mark.parametrize("method", ["algebraic", "geometric", "auto"])
def test_a_long_arc_gives_true_radians(method):
    calibrated = dsp.calibrate_offset(arc(2.5), frame_rate_hz=20, method=method)
    phase = dsp.unwrap_phase(calibrated.iq)
    assert calibrated.true_angle
    np.testing.assert_allclose(phase - phase.mean(), 2.5 * (WAVE - WAVE.mean()), atol=0.05)


def test_a_short_arc_is_demodulated_linearly_and_claims_no_scale():
    calibrated = dsp.calibrate_offset(arc(0.1), frame_rate_hz=20)
    assert (calibrated.method, calibrated.true_angle) == ("linear", False)
    assert abs(np.corrcoef(np.angle(calibrated.iq), WAVE)[0, 1]) > 0.98


@given(turn=st.floats(0, 7))
def test_linear_demodulation_takes_its_sign_from_the_bend(turn):
    assert np.corrcoef(dsp.linear_demodulation(arc(0.5) * np.exp(1j * turn)), WAVE)[0, 1] > 0.99


def test_ac_coupling_centres_the_cloud_and_not_the_circle():
    centred = dsp.calibrate_offset(arc(0.5), frame_rate_hz=20, method="ac").iq
    assert abs(centred.mean()) < 1e-12
    assert np.abs(centred).max() < 0.6


def test_an_unknown_method_gets_the_nearest_name():
    with pytest.raises(SettingsError, match="Did you mean 'geometric'"):
        dsp.calibrate_offset(arc(1), frame_rate_hz=20, method="geometrc")
