"""Forward-backward MUSIC: Yoon et al. (2024), section 3.2.8."""

import numpy as np
from scipy import signal
from scipy.linalg import eigh
from scipy.sparse import linalg

from rangevital.dsp.arrays import Complex, Real, Samples
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.jit import summing_kernel
from rangevital.errors import SettingsError

_LONG_SUBARRAY = 300  # From here on, a few eigenvectors are found faster than all.


@takes_arrays(1)
def music_spectrum(samples: Samples, frequency_hz: Real, *, frame_rate_hz: float, order: int, length: int) -> Real:
    """Return the pseudo-spectrum of the samples (time,) at `frequency_hz`: Eqs. (49) to (54).

    `order` is the number of complex tones, L, so two for each real one. `length` is that of a subarray, N_sub.
    A peak's height says how sharp a line is, not how strong: `music_lines` fits the power. Samples that are all zero
    give NaN.
    """
    if not 0 < order < length:
        raise SettingsError(f"MUSIC's order ({order}) must be at least 1 and below its subarray length ({length}).")
    require_samples(samples, length + (order + 1) // 2, f"MUSIC with subarrays of {length} and order {order}")
    if not np.any(samples):
        return np.full(len(frequency_hz), np.nan)
    vectors = _signal_vectors(samples / np.abs(samples).max(), order, length)
    # What is not in the few signal vectors is in the noise subspace of Eq. (53).
    turn_rad = 2 * np.pi * frequency_hz.astype(float) / frame_rate_hz
    # A steering vector's power in them is the transform of their summed autocorrelation: one polynomial for all.
    lags = np.sum([np.correlate(vector, vector, "full")[length - 1 :] for vector in vectors.T], axis=0, dtype=complex)
    in_signal = 2 * _real_polynomial(lags.conj(), np.cos(turn_rad), np.sin(turn_rad)) - lags[0].real
    return 1 / np.maximum(length - in_signal, 1e-12 * length)


@summing_kernel
def _real_polynomial(terms: Complex, cos: Real, sin: Real) -> Real:
    """Return its real part at points of the unit circle, by Horner's rule, in blocks that stay in the cache."""
    result = np.zeros(len(cos))
    for first in range(0, len(cos), 512):
        real, x, y = result[first : first + 512], cos[first : first + 512], sin[first : first + 512]
        imaginary = np.zeros(len(real))
        for term in terms[::-1]:
            for at in range(len(real)):
                before = real[at]
                real[at] = before * x[at] - imaginary[at] * y[at] + term.real
                imaginary[at] = before * y[at] + imaginary[at] * x[at] + term.imag
    return result


def _signal_vectors(samples: Samples, order: int, length: int) -> Complex:
    """Return the `order` leading eigenvectors of the forward-backward covariance, as columns."""
    if length < _LONG_SUBARRAY or order > length // 20:
        covariance = _real_covariance(samples.astype(np.complex128), length)
        real = eigh(covariance, subset_by_index=(length - order, length - 1), driver="evx", check_finite=False)[1]
        return (real + 1j * real[::-1]) / 2**0.5
    samples = samples.astype(np.result_type(samples, np.float64))

    def times_covariance(vector: Samples) -> Samples:
        """The subarrays are a Hankel matrix, so the product is two convolutions, and no matrix is formed."""
        both = np.stack([samples, samples[::-1].conj()])
        weights = signal.fftconvolve(both.conj(), vector.reshape(1, -1)[:, ::-1], mode="valid", axes=1)
        return signal.fftconvolve(both, weights[:, ::-1], mode="valid", axes=1).sum(axis=0)

    operator = linalg.LinearOperator((length, length), times_covariance, dtype=samples.dtype)
    start = np.random.default_rng(0).normal(size=length)  # Fixed, so that a run can be repeated.
    return np.linalg.qr(linalg.eigsh(operator, order, v0=start, tol=1e-10)[1])[0]


@summing_kernel
def _real_covariance(samples: Complex, length: int) -> Real:
    """Return the forward-backward covariance in the basis (I + jJ) / √2, where it is real. J reverses a vector.

    Along a diagonal of the forward covariance, each sum differs from the one before it by two terms.
    """
    count, last = len(samples) - length + 1, length - 1
    forward, real = np.empty((length, length), np.complex128), np.empty((length, length))
    for lag in range(length):
        late, total = samples[lag:], 0j
        for now in range(count):
            total += late[now] * np.conj(samples[now])
        for at in range(length - lag):
            if at:
                new = at - 1 + count
                total += late[new] * np.conj(samples[new]) - late[at - 1] * np.conj(samples[at - 1])
            forward[at + lag, at], forward[at, at + lag] = total, np.conj(total)
    for row in range(length):
        own, mirrored = forward[row], forward[last - row]
        for at in range(length):
            real[row, at] = own[at].real + mirrored[last - at].real - own[last - at].imag + mirrored[at].imag
    return real


@takes_arrays(1)
def music_lines(
    samples: Samples, low_hz: float, high_hz: float, *, frame_rate_hz: float, order: int
) -> tuple[Real, Real]:
    """Return up to `order` lines between `low_hz` and `high_hz`, strongest first: frequencies and fitted powers.

    The samples (time,) are an analytic signal with nothing above `high_hz`, so they are decimated first, which is
    what makes this fast. A signal of zeros has no lines.
    """
    stride = max(1, int(frame_rate_hz / (1.5 * high_hz)))
    samples, rate_hz = samples[::stride], frame_rate_hz / stride
    if not np.any(samples):
        return np.empty(0), np.empty(0)
    length = max(order + 1, len(samples) // 2)
    grid_hz = np.linspace(low_hz, high_hz, 600)
    spectrum = music_spectrum(samples, grid_hz, frame_rate_hz=rate_hz, order=order, length=length)
    peaks, _ = signal.find_peaks(spectrum)
    lines_hz = grid_hz[peaks[np.argsort(-spectrum[peaks])[:order]]]
    tones = np.exp(2j * np.pi * np.outer(np.arange(len(samples)), lines_hz / rate_hz))
    # A small ridge keeps two close lines from cancelling each other with huge amplitudes.
    gram = tones.conj().T @ tones + 0.02 * len(samples) * np.eye(len(lines_hz))
    power = np.abs(1.02 * np.linalg.solve(gram, tones.conj().T @ samples)) ** 2
    strongest = np.argsort(-power)
    return lines_hz[strongest], power[strongest]
