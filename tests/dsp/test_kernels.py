"""Each tuned kernel against a plain version of it."""

import numpy as np
import pytest
from scipy import ndimage, optimize, signal

from rangevital import dsp
from rangevital.dsp import beat_events, mocom, summaries
from rangevital.dsp.comb import tooth_scores
from rangevital.dsp.smooth import smooth
from rangevital.dsp.spline import resample
from rangevital_drivers.fmcw import velocity_m_s
from rangevital_drivers.ti import decoder
from rangevital_drivers.ti.settings import parse_cfg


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


@pytest.mark.parametrize("count", [3, 50, 1001])
def test_the_oc_fit_is_the_best_of_its_ring(rng, count):
    iq = np.exp(1j * rng.uniform(0, 1, count)) + rng.normal(0, 0.05, (count, 2)) @ [1, 1j]
    middle = complex(np.median(iq.real), np.median(iq.imag))
    ring = middle + 3.5 * np.median(np.abs(iq - middle)) * np.exp(2j * np.pi * np.arange(200) / 200)
    distance = np.abs(iq - ring[:, None])
    radius = np.median(distance, axis=1)
    best = np.mean((distance - radius[:, None]) ** 2, axis=1).argmin()
    assert dsp.fit_arc_centre(iq) == pytest.approx((ring[best], radius[best]))


@pytest.mark.parametrize("swap", [0, 1])
def test_the_fused_range_fft_and_its_velocity_are_the_plain_ones(rng, swap):
    lines = f"channelCfg 15 5 0;adcbufCfg -1 0 {swap} 1 1;profileCfg 0 60 7 6 71 0 0 50 1 96 2000 0 0 30"
    settings = parse_cfg(
        f"{lines};chirpCfg 0 0 0 0 0 0 0 1;chirpCfg 1 1 0 0 0 0 0 4;frameCfg 0 1 9 0 50 1 0".replace(";", "\n")
    )
    words = rng.integers(-3000, 3000, (7, 9, 8, 48, 2, 2), dtype=np.int16)
    beat = (words[..., swap, :] + 1j * words[..., 1 - swap, :]).reshape(7, 9, 8, 96)
    plain = np.fft.fft(beat * signal.windows.hann(96, sym=False) / 48).conj() * (-1) ** np.arange(96)
    np.testing.assert_allclose(
        found := decoder.range_profiles(words.reshape(7, -1), settings, average_loops=False), plain, atol=0.01
    )
    turn_rad = np.angle(np.sum(plain[:, 1:] * plain[:, :-1].conj(), axis=(1, 2)))
    np.testing.assert_allclose(velocity_m_s(found, 2 * np.pi), turn_rad, atol=1e-3)


@pytest.mark.parametrize(("ends", "mode"), [("symmetric", "reflect"), ("reflect", "mirror"), ("edge", "nearest")])
@pytest.mark.parametrize("sigma", [0.1, 3.3, 40])
@pytest.mark.parametrize("count", [50, 1300])
def test_smoothing_is_scipys(rng, ends, mode, sigma, count):
    samples = rng.normal(size=(3, count, 2)) @ [1, 1j]
    np.testing.assert_allclose(smooth(samples, sigma, ends), ndimage.gaussian_filter1d(samples, sigma, mode=mode))


def test_the_envelopes_middles_are_those_of_zero_padded_stretches(rng):
    rows, starts = rng.normal(3, 1, (2, 50)), np.array([-5, 0, 17, 40, 45, 55])
    stretches = np.pad(rows, [(0, 0), (20, 20)])[:, 20 + starts[:, np.newaxis] + np.arange(10)]
    plain = (stretches.max(axis=-1) + stretches.min(axis=-1)) / 2
    np.testing.assert_allclose(mocom._mid_ranges(rows, starts, 10), plain)


@pytest.mark.parametrize("length", [20, 21])
def test_music_is_the_textbooks(rng, length):
    samples, grid = np.exp(1j * np.arange(80)) + rng.normal(0, 0.3, (80, 2)) @ [1, 1j], np.linspace(-0.5, 0.5, 99)
    subarrays = np.lib.stride_tricks.sliding_window_view(samples, length)
    forward = subarrays.T @ subarrays.conj()
    noise = np.linalg.eigh(forward + forward[::-1, ::-1].conj())[1][:, :-3]
    plain = 1 / np.sum(np.abs(noise.conj().T @ np.exp(2j * np.pi * np.outer(np.arange(length), grid))) ** 2, axis=0)
    np.testing.assert_allclose(dsp.music_spectrum(samples, grid, frame_rate_hz=1, order=3, length=length), plain)


@pytest.mark.parametrize("shape", [(1,), (8,), (3, 601)])
def test_summaries_are_numpys(rng, shape):
    values = rng.normal(5, 1, shape)
    for share in (0, 0.2, 0.5, 1):
        np.testing.assert_allclose(summaries.quantile(values, share), np.quantile(values, share, axis=-1))
    np.testing.assert_allclose(summaries.variance(values * (1 + 2j)), np.var(values * (1 + 2j), axis=-1), atol=1e-12)
    np.testing.assert_allclose(summaries.detrend(values), signal.detrend(values), atol=1e-12)


def test_the_path_of_beats_is_that_of_a_plain_search(rng):
    match, period = rng.normal(size=900), np.repeat([70.0, 80.0, 90.0], 300)
    best = []
    for now, (value, own) in enumerate(zip(match, period, strict=True)):
        backs = range(int(0.7 * own), min(now, int(1.4 * own)) + 1)
        price = [0.5 * (2 * (back - own) / (back + own) / 0.06) ** 2 / 2.5 for back in backs]
        options = [(best[now - back][0] - cost, best[now - back][1]) for back, cost in zip(backs, price, strict=True)]
        total, path = max(options + [(0, [])] * bool(now < 1.1 * own))
        best.append((total + value, [*path, now]))
    assert beat_events._viterbi_beats(match, period).tolist() == max(best[-99:])[1]


def test_the_match_of_a_beat_is_a_correlation(rng):
    traces, template = rng.normal(size=(2, 300)), rng.normal(size=(2, 41))
    plain = sum(signal.correlate(trace, shape, "same") for trace, shape in zip(traces, template, strict=True))
    np.testing.assert_allclose(beat_events.matched_filter(traces, template), plain, atol=1e-10)


def test_resampling_is_scipys(rng):
    traces, frames = rng.normal(size=(3, 50)), np.append(rng.uniform(0, 49, 40), [0, 49])
    plain = [ndimage.map_coordinates(trace, [frames], order=3, mode="nearest") for trace in traces]
    np.testing.assert_allclose(resample(traces, frames), plain, atol=1e-10)
    np.testing.assert_allclose(resample(traces[0], frames), plain[0], atol=1e-10)
    assert resample(traces[:0], frames).shape == (0, 42)


@pytest.mark.parametrize("decay", [0.7, 1.0])
def test_a_rates_score_is_the_product_with_a_comb_of_unit_norm(rng, decay):
    spectrum, rates_hz = rng.normal(size=900), np.geomspace(0.5, 4, 60)
    lines_hz = np.arange(1, 9)[:, None, None] * rates_hz[:, None]
    widths_hz = np.hypot(0.015, 0.015 * lines_hz)
    teeth = np.exp(-0.5 * ((np.arange(900) / 120 - lines_hz) / widths_hz) ** 2) / np.sqrt(widths_hz)
    teeth *= decay ** np.arange(8)[:, None, None]
    plain = teeth @ spectrum / np.linalg.norm(teeth.sum(axis=0), axis=1)
    np.testing.assert_allclose(tooth_scores(spectrum, rates_hz, decay), plain, atol=1e-3)
