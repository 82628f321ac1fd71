"""Yoon et al. (2024): the printed forms are the printed equations, faults included."""

import numpy as np
import pytest
import spectrum

from rangevital import dsp

TIME_S = np.arange(960) / 24


def test_printed_alignment_follows_a_bare_target_and_locks_on_strong_clutter():
    cells, place = np.arange(40), 10 + np.arange(120) // 10
    target = np.exp(-0.3 * (cells - place[:, None]) ** 2)[:, None].astype(complex)
    np.testing.assert_array_equal(dsp.entropy_shifts(target, frame_rate_hz=24, printed=True), place - 10)
    clutter = 5 * np.exp(-0.3 * (cells - 32) ** 2)
    assert not dsp.entropy_shifts(target + clutter, frame_rate_hz=24, printed=True).any()


def test_printed_mocom1_is_the_product_of_two_transforms(rng):
    phase = np.cumsum(rng.normal(size=960))
    kernel = np.exp(-0.5 * ((TIME_S - 20) / 0.7) ** 2) / 24 / (np.sqrt(2 * np.pi) * 0.7)  # Eq. (36)
    smooth = np.fft.ifft(np.fft.fft(phase) * np.fft.fft(np.fft.ifftshift(kernel))).real  # Eq. (38)
    compensated = dsp.mocom_gaussian(phase, frame_rate_hz=24, sigma_s=0.7, printed=True)
    np.testing.assert_allclose(compensated, phase - smooth, atol=1e-6)


def test_the_zeros_of_printed_mocom2_bend_the_ends():
    breath = np.sin(2 * np.pi * 0.3 * TIME_S)
    working, printed = (
        dsp.mocom_envelope(5 + breath, frame_rate_hz=24, iterations=1, printed=form) - breath for form in (False, True)
    )
    assert max(np.abs(working).max(), np.abs(printed[400:560]).max()) < 0.1
    assert printed[0] == pytest.approx(2, abs=0.1)


def test_free_mepa_keeps_the_amplitude_and_makes_a_line_of_noise(rng):
    noise = rng.normal(size=(960, 2)) @ [1, 1j]
    focused = dsp.mepa(noise, printed=True)
    np.testing.assert_allclose(np.abs(focused), np.abs(noise))
    power = np.abs(np.fft.fft(focused)) ** 2
    assert power.max() / power.sum() == pytest.approx(np.pi / 4, abs=0.03)  # a Rayleigh amplitude's mean, squared


@pytest.mark.parametrize("kind", [np.real, np.asarray])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_music_at_the_printed_size_equals_the_full_eigendecomposition(rng, kind, noise):
    samples = kind(np.exp(2j * np.pi * 0.3 * TIME_S) + 0.5 * np.exp(2.4j * np.pi * TIME_S))
    samples, grid_hz = samples + rng.normal(0, noise, 960), np.arange(0.11, 2, 0.03)
    order = 4 if kind is np.real else 2
    rows = np.lib.stride_tricks.sliding_window_view(samples, 400)
    forward = sum(np.outer(row, row.conj()) for row in rows)
    noise_space = np.linalg.eigh(forward + forward[::-1, ::-1].conj())[1][:, :-order]
    steering = np.exp(2j * np.pi * np.outer(np.arange(400), grid_hz) / 24)
    direct = 1 / np.sum(np.abs(noise_space.conj().T @ steering) ** 2, axis=0)  # Eq. (53)
    np.testing.assert_allclose(
        dsp.music_spectrum(samples, grid_hz, frame_rate_hz=24, order=order, length=400), direct, 1e-5
    )


def test_the_whole_music_spectrum_agrees_with_the_spectrum_package(rng):
    samples = np.exp(2j * np.pi * 3 * TIME_S[:100]) + rng.normal(0, 0.3, (100, 2)) @ [1, 1j]
    theirs = np.asarray(spectrum.pmusic(samples, 20, NSIG=1, NFFT=480, sampling=24).psd)
    ours = dsp.music_spectrum(samples, np.arange(480) / 20, frame_rate_hz=24, order=1, length=20)
    assert max(np.corrcoef(np.log(ours), np.log(np.roll(theirs, shift)))[0, 1] for shift in (-1, 0, 1)) > 0.999


def test_music_gives_nan_for_a_zero_signal():
    assert np.isnan(dsp.music_spectrum(np.zeros(960), np.ones(3), frame_rate_hz=24, order=2, length=500)).all()
