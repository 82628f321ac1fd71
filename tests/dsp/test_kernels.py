"""Each tuned kernel against a plain version of it."""

import numpy as np
import pytest
from scipy import optimize, signal

from rangevital import dsp


@pytest.mark.parametrize(("low_hz", "high_hz", "kind"), [(0.5, 3, "bandpass"), (0, 3, "lowpass"), (2, 99, "highpass")])
def test_the_band_filter_is_scipys(rng, low_hz, high_hz, kind):
    samples = rng.normal(size=(2, 3, 200, 2)) @ [1, 1j]
    edges_hz = {"bandpass": [low_hz, high_hz], "lowpass": high_hz, "highpass": low_hz}[kind]
    sections = signal.butter(4, edges_hz, kind, fs=20, output="sos")
    plain = signal.sosfiltfilt(sections, samples, padlen=round(40 / (low_hz or high_hz)))
    np.testing.assert_allclose(dsp.band_pass(samples, low_hz, high_hz, frame_rate_hz=20), plain, atol=1e-10)
    np.testing.assert_allclose(dsp.band_pass(samples.real, low_hz, high_hz, frame_rate_hz=20), plain.real, atol=1e-10)


@pytest.mark.parametrize("count", [64, 101])
def test_the_range_doppler_map_is_a_detrended_periodogram(rng, count):
    iq = rng.normal(size=(count, 3, 5, 2)) @ [1, 1j] + np.arange(count)[:, None, None]
    tapered = signal.detrend(iq, axis=0) * signal.windows.hann(count, sym=False)[:, None, None]
    plain = np.fft.fftshift(np.abs(np.fft.fft(tapered, axis=0)) ** 2, axes=0).sum(axis=1)
    np.testing.assert_allclose(dsp.range_doppler_map(iq, frame_rate_hz=20)[1], plain, rtol=1e-8)


def test_circles_of_many_rows_are_those_of_a_general_optimiser(rng):
    rows = (
        3 - 2j + np.exp(1j * rng.uniform(0, [[0.5], [2], [6]], (3, 300))) + rng.normal(0, 0.005, (3, 300, 2)) @ [1, 1j]
    )
    centres, radii = dsp.fit_circles(np.vstack([rows, np.arange(300)]))
    for row, centre, radius in zip(rows, centres, radii, strict=False):
        plain = optimize.least_squares(lambda c, row=row: np.abs(row - complex(*c[:2])) - c[2], [3, -2, 1]).x
        np.testing.assert_allclose([centre.real, centre.imag, radius], plain, atol=1e-5)
    assert np.isnan(radii[3])
