"""Forward-backward MUSIC: Yoon et al. (2024), section 3.2.8."""

from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.linalg import eigh
from scipy.sparse import linalg

from rangevital.dsp.arrays import Complex, Real, Samples
from rangevital.dsp.checks import require_band, require_samples, takes_arrays
from rangevital.dsp.fft import fft, ifft, padded_length
from rangevital.dsp.jit import summing_kernel
from rangevital.dsp.tuning import Tuning
from rangevital.errors import SettingsError


@dataclass(frozen=True)
class MusicTuning(Tuning):
    """The choice of an eigensolver, and the search for lines."""

    long_subarray: int = 300  # samples; from here on, a few eigenvectors are found faster than all
    samples_per_vector: int = 20  # of the subarray, at least, for the eigenvectors to count as few
    eigenvector_tolerance: float = 1e-10  # relative accuracy of the iterative solver
    oversampling: float = 1.5  # the least sample rate after decimation, over the band's upper edge; empirical
    subarray_share: float = 0.5  # of the decimated samples; empirical
    grid_points: int = 600  # frequencies searched across the band; empirical
    ridge: float = 0.02  # of a tone's energy; keeps two close lines from cancelling each other with huge amplitudes


TUNING = MusicTuning()

_BLOCK = 512  # points that stay in the cache together; only the speed depends on this


@takes_arrays(1)
def music_spectrum(samples: Samples, frequency_hz: Real, *, frame_rate_hz: float, order: int, length: int) -> Real:
    """Return the MUSIC pseudo-spectrum: Eqs. (49) to (54).

    Parameters
    ----------
    samples : real or complex array, shape (time,)
        A signal in any unit.
    frequency_hz : array, shape (frequency,)
        Where to evaluate the spectrum.
    frame_rate_hz : float
        Frames per second.
    order : int
        L, the number of complex tones, so two for each real one.
    length : int
        N_sub, the samples in a subarray.

    Returns
    -------
    ndarray, shape (frequency,)
        A peak's height says how sharp a line is, not how strong: `music_lines` fits the power. Samples that are all
        zero give NaN.
    """
    return _joint_spectrum(samples[np.newaxis], frequency_hz, frame_rate_hz, order, length)


def _joint_spectrum(signals: Samples, frequency_hz: Real, frame_rate_hz: float, order: int, length: int) -> Real:
    """Return the pseudo-spectrum of the summed covariances of signals (signal, time)."""
    if not 0 < order < length:
        raise SettingsError(f"MUSIC's order ({order}) must be at least 1 and below its subarray length ({length}).")
    require_samples(signals[0], length + (order + 1) // 2, f"MUSIC with subarrays of {length} and order {order}")
    if not np.any(signals):
        return np.full(len(frequency_hz), np.nan)
    vectors = _signal_subspace(signals / np.abs(signals).max(), order, length)

    # A steering vector's power in the signal subspace is the transform of its vectors' summed autocorrelation.
    spectra = fft(vectors.T, n=padded_length(length))
    lags = ifft(np.sum(spectra.real**2 + spectra.imag**2, axis=0))[:length]
    step_rad = 2 * np.pi * frequency_hz.astype(float) / frame_rate_hz
    signal_power = 2 * _real_polynomial(lags.conj(), np.cos(step_rad), np.sin(step_rad)) - lags[0].real
    # The rest of its power lies in the noise subspace of Eq. (53), which so need not be computed.
    noise_power = length - signal_power
    return 1 / np.maximum(noise_power, 1e-12 * length)


@summing_kernel
def _real_polynomial(coefficients: Complex, cos: Real, sin: Real) -> Real:
    """Return a polynomial's real part at points of the unit circle, by Horner's rule."""
    result = np.zeros(len(cos))
    for first in range(0, len(cos), _BLOCK):
        x = cos[first : first + _BLOCK]
        y = sin[first : first + _BLOCK]
        real = result[first : first + _BLOCK]
        imaginary = np.zeros(len(real))
        for coefficient in coefficients[::-1]:
            for at in range(len(real)):
                before = real[at]
                real[at] = before * x[at] - imaginary[at] * y[at] + coefficient.real
                imaginary[at] = before * y[at] + imaginary[at] * x[at] + coefficient.imag
    return result


def _signal_subspace(signals: Samples, order: int, length: int) -> Complex:
    """Return the `order` leading eigenvectors of the signals' summed forward-backward covariance, as columns."""
    if length < TUNING.long_subarray or order > length // TUNING.samples_per_vector:
        covariance = np.sum([_real_covariance(samples.astype(np.complex128), length) for samples in signals], axis=0)
        _, real = eigh(covariance, subset_by_index=(length - order, length - 1), driver="evx", check_finite=False)
        return (real + 1j * real[::-1]) / 2**0.5
    signals = signals.astype(np.result_type(signals, np.float64))
    forward_backward = np.vstack([signals, signals[:, ::-1].conj()])

    def times_covariance(vector: Samples) -> Samples:
        """The subarrays are a Hankel matrix, so the product is two convolutions, and no matrix is formed."""
        weights = signal.fftconvolve(forward_backward.conj(), vector.reshape(1, -1)[:, ::-1], mode="valid", axes=1)
        return signal.fftconvolve(forward_backward, weights[:, ::-1], mode="valid", axes=1).sum(axis=0)

    operator = linalg.LinearOperator((length, length), times_covariance, dtype=signals.dtype)
    start = np.random.default_rng(0).normal(size=length)  # The seed is fixed, so that a run can be repeated.
    _, vectors = linalg.eigsh(operator, order, v0=start, tol=TUNING.eigenvector_tolerance)
    orthonormal, _ = np.linalg.qr(vectors)
    return orthonormal


@summing_kernel
def _real_covariance(samples: Complex, length: int) -> Real:
    """Return the forward-backward covariance in the basis (I + jJ) / √2, where it is real. J reverses a vector."""
    subarrays = len(samples) - length + 1
    forward = np.empty((length, length), np.complex128)
    for lag in range(length):
        lagged = samples[lag:]
        total = 0j
        for now in range(subarrays):
            total += lagged[now] * np.conj(samples[now])
        for at in range(length - lag):
            if at:  # Along a diagonal, each sum differs from the one before it by two terms.
                old = at - 1
                new = old + subarrays
                total += lagged[new] * np.conj(samples[new]) - lagged[old] * np.conj(samples[old])
            forward[at + lag, at] = total
            forward[at, at + lag] = np.conj(total)

    last = length - 1
    real = np.empty((length, length))
    for row in range(length):
        own = forward[row]
        mirrored = forward[last - row]
        for at in range(length):
            real[row, at] = own[at].real + mirrored[last - at].real - own[last - at].imag + mirrored[at].imag
    return real


@takes_arrays(1)
def music_lines(
    samples: Samples, low_hz: float, high_hz: float, *, frame_rate_hz: float, order: int
) -> tuple[Real, Real]:
    """Find spectral lines by MUSIC, and fit their power by least squares.

    Parameters
    ----------
    samples : complex array, shape (time,)
        An analytic signal with nothing above `high_hz`. It is decimated first, which is what makes this fast.
    low_hz, high_hz : float
        The band to search.
    frame_rate_hz : float
        Frames per second.
    order : int
        The most lines to find.

    Returns
    -------
    frequency_hz : ndarray, shape (line,)
        The lines, strongest first. A signal of zeros has none.
    power : ndarray, shape (line,)
        Their squared amplitudes, in the squared unit of `samples`.
    """
    return joint_music_lines(samples[np.newaxis], low_hz, high_hz, frame_rate_hz=frame_rate_hz, order=order)


def joint_music_lines(
    signals: Samples, low_hz: float, high_hz: float, *, frame_rate_hz: float, order: int
) -> tuple[Real, Real]:
    """Return the `music_lines` that signals (signal, time) share, with each line's mean power in them.

    Their covariances are added, and not their samples, so a line may have another size and phase in each.
    """
    require_band(low_hz, high_hz)
    stride = max(1, int(frame_rate_hz / (TUNING.oversampling * high_hz)))
    signals = signals[:, ::stride]
    count = signals.shape[1]
    sample_rate_hz = frame_rate_hz / stride
    if not np.any(signals):
        return np.empty(0), np.empty(0)
    length = max(order + 1, int(TUNING.subarray_share * count))
    grid_hz = np.linspace(low_hz, high_hz, TUNING.grid_points)
    spectrum = _joint_spectrum(signals, grid_hz, sample_rate_hz, order, length)
    peaks, _ = signal.find_peaks(spectrum)
    sharpest = peaks[np.argsort(-spectrum[peaks])[:order]]
    lines_hz = grid_hz[sharpest]

    tones = np.vander(np.exp(2j * np.pi * lines_hz / sample_rate_hz), count, increasing=True).T
    gram = tones.conj().T @ tones + TUNING.ridge * count * np.eye(len(lines_hz))
    amplitudes = np.linalg.solve(gram, tones.conj().T @ signals.T)
    amplitudes *= 1 + TUNING.ridge  # This undoes the ridge's shrinking of a lone line.
    power = np.mean(np.abs(amplitudes) ** 2, axis=1)
    strongest = np.argsort(-power)
    return lines_hz[strongest], power[strongest]
