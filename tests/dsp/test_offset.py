"""Circle fits and DC calibration."""

import circle_fit
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from rangevital import DataError, SettingsError, dsp

WAVE = np.sin(2 * np.pi * 0.25 * np.arange(600) / 20)
ORACLES = {
    dsp.fit_circle_algebraic: circle_fit.taubinSVD,
    dsp.fit_circle_geometric: circle_fit.standardLSQ,
    dsp.fit_circle_levenberg_marquardt: lambda points: circle_fit.lm(points, np.array([3.2, -2.1, 0.8])),
}
FITS = [*ORACLES, dsp.fit_circle_kasa, dsp.fit_ellipse]


def arc(swing_rad, noise=0.01):
    return 3 - 2j + np.exp(1j * (1 + swing_rad * WAVE)) + np.random.default_rng(0).normal(0, noise, (600, 2)) @ [1, 1j]


@pytest.mark.parametrize(("fit", "oracle"), ORACLES.items())
def test_fits_agree_with_the_circle_fit_package(fit, oracle):
    iq = arc(1.0, noise=0.05)
    x, y, radius, _ = oracle(np.c_[iq.real, iq.imag])
    np.testing.assert_allclose(fit(iq), (x + 1j * y, radius), atol=2e-4)


def test_kasa_is_the_plain_least_squares_solution():
    iq = arc(0.5, noise=0.05)  # The circle-fit package has no Kasa fit.
    x, y, c = np.linalg.lstsq(np.c_[2 * iq.real, 2 * iq.imag, np.ones(600)], np.abs(iq) ** 2)[0]
    np.testing.assert_allclose(dsp.fit_circle_kasa(iq), (x + 1j * y, np.sqrt(c + x * x + y * y)))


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


@pytest.mark.parametrize("method", ["linear", "geometric"])
def test_linear_and_geometric_beat_ac_coupling_on_short_arcs(method):
    def error(method):
        phase = dsp.unwrap_phase(dsp.calibrate_offset(arc(0.25), frame_rate_hz=20, method=method).iq)
        return 1 - abs(np.corrcoef(phase, WAVE)[0, 1])

    assert error(method) < 0.01 < 0.1 < error("ac")


def test_auto_keeps_the_centre_out_of_a_weak_thick_arc(rng):
    iq = arc(0.1, noise=0.01) + ndimage.gaussian_filter1d(rng.normal(0, 0.12, (600, 2)) @ [1, 1j], 2)  # slow noise
    assert dsp.centre_clearance(iq, dsp.fit_circle_kasa(iq).centre) < 0.6
    calibrated = dsp.calibrate_offset(iq, frame_rate_hz=20)
    assert (calibrated.method, calibrated.true_angle) == ("oc", False)
    assert abs(np.corrcoef(dsp.unwrap_phase(calibrated.iq), WAVE)[0, 1]) > 0.75


@pytest.mark.parametrize("method", ["kasa", "taubin", "levenberg-marquardt", "geometric", "arc"])
def test_collinear_points_are_demodulated_linearly_and_say_so(method):
    assert dsp.calibrate_offset((1 + 2j) * WAVE + 3, frame_rate_hz=20, method=method)[1:] == ("linear", False)


def test_an_unknown_method_gets_the_nearest_name():
    with pytest.raises(SettingsError, match="Did you mean 'geometric'"):
        dsp.calibrate_offset(arc(1), frame_rate_hz=20, method="geometrc")


@pytest.mark.parametrize("fit", [*FITS, dsp.fit_arc_centre])
def test_lists_and_data_arrays_serve_and_a_wrong_shape_or_rate_is_explained(fit):
    assert fit(list(arc(1.0))) == fit(xr.DataArray(arc(1.0))) == fit(arc(1.0))
    with pytest.raises(DataError, match=r"I \+ 1j \* Q"):
        fit(np.ones((9, 2)))
    with pytest.raises(SettingsError, match="frame_rate_hz"):
        dsp.calibrate_offset(arc(1.0), frame_rate_hz=0)
