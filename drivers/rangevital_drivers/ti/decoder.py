"""From the DCA1000's 16-bit words to chirps and range profiles. It knows no files or ports."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from rangevital.dsp.arrays import LIGHT_M_S, Complex, Mask, Real
from rangevital.dsp.fft import backward_rows, empty_spectra
from rangevital.dsp.jit import kernel
from rangevital.dsp.threads import in_parts
from rangevital_drivers import chirp_average
from rangevital_drivers.fmcw import hann_weights, range_fft
from rangevital_drivers.ti.settings import Settings, Shape

Words = NDArray[np.int16]

# A lost packet gives 728 zeros in a row, of which only a few may reach into a frame. Noise gives neither run.
_LOST_RUN_WORDS, _LOST_EDGE_WORDS = 64, 16
_LEAST_THREAD_SAMPLES = 1 << 18  # Fewer are transformed before another thread has woken.


def unpack(words: Words, shape: Shape, *, average_loops: bool = False) -> Complex:
    """Return the samples of whole frames as (frame, loop, chirp, receiver, sample); averaged, there is one loop."""
    loops = words.reshape(-1, shape.loops, shape.loop_words)
    unpacked = np.empty((len(loops), 1 if average_loops else shape.loops, shape.loop_words), dtype=np.float32)
    _sum_loops(loops, 16 - shape.bits, unpacked)
    real_at, imaginary_at = _positions(shape)
    samples = np.empty((*unpacked.shape[:2], *real_at.shape), dtype=np.complex64)
    _gather(
        unpacked.reshape(-1, shape.loop_words), real_at.ravel(), imaginary_at.ravel(), samples.reshape(-1, real_at.size)
    )
    return samples


def _positions(shape: Shape) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Return where in a loop each (chirp, receiver, sample) has its I and its Q; -1 where there is no Q."""
    chirp, receiver, sample = np.indices((shape.chirps, shape.receivers, shape.samples))
    start, parts = chirp * (shape.loop_words // shape.chirps), 1 + shape.is_complex
    if shape.lanes == 4:  # I of four receivers, then their Q
        first, apart = start + 4 * parts * sample + receiver, 4
    else:  # receiver after receiver, in groups of I(n), I(n + 1), Q(n), Q(n + 1)
        first, apart = start + parts * (receiver * shape.samples + sample - sample % 2) + sample % 2, 2
    second = first + apart
    if shape.reordered:  # a0 a1 b0 b1 became a0 b0 a1 b1
        first, second = (at - at % (2 * apart) + 2 * (at % apart) + at // apart % 2 for at in (first, second))
    if not shape.is_complex:
        return first, np.full_like(first, -1)
    return (second, first) if shape.q_first else (first, second)


@kernel
def _sum_loops(words: Words, spare_bits: int, means: Real) -> None:
    frames, loops, count = words.shape
    merged = loops // means.shape[1]
    total = np.empty(count, dtype=np.int32)
    for frame in range(frames):
        for row in range(means.shape[1]):
            total[:] = 0
            for loop in range(row * merged, (row + 1) * merged):
                line = words[frame, loop]
                for at in range(count if spare_bits else 0):
                    total[at] += np.int16(line[at] << spare_bits) >> spare_bits  # extends the sign
                for at in range(0 if spare_bits else count):
                    total[at] += line[at]
            for at in range(count):
                means[frame, row, at] = total[at] / merged


@kernel
def _gather(loops: Real, real_at: NDArray[np.intp], imaginary_at: NDArray[np.intp], samples: Complex) -> None:
    for row in range(len(loops)):
        for at in range(len(real_at)):
            imaginary = loops[row, imaginary_at[at]] if imaginary_at[at] >= 0 else 0.0
            samples[row, at] = complex(loops[row, real_at[at]], imaginary)


def has_long_frames(settings: Settings) -> bool:
    """Tell whether a plain mean over the loops would weaken a moving body."""
    return chirp_average.is_long_frame(settings.shape.loops, settings.loop_period_s, settings.carrier_hz)


def frame_profiles(words: Words, settings: Settings) -> Complex:
    """Return (frame, channel, range). A short frame's loops are averaged before the FFT, which is much faster."""
    if has_long_frames(settings):
        return average_of_loops(range_profiles(words, settings, average_loops=False), settings)
    return range_profiles(words, settings, average_loops=True)[:, 0]


def average_of_loops(loops: Complex, settings: Settings) -> Complex:
    """Return what `frame_profiles` does, from the range profiles (frame, loop, channel, range)."""
    if has_long_frames(settings):
        return chirp_average.frames_at_middle(loops, settings.loop_period_s, settings.carrier_hz)
    return loops.mean(axis=1)


def range_profiles(words: Words, settings: Settings, *, average_loops: bool) -> Complex:
    """Return (frame, loop, channel, range). Channels are the receivers of each group of chirps in turn."""
    shape = settings.shape
    if not average_loops and _is_plain(settings):
        return _plain_profiles(words, shape)[..., : settings.cells]
    samples = transmitter_samples(words, settings, average_loops=average_loops)
    if len(settings.chirp_groups) < shape.chirps:
        samples = np.stack([samples[:, :, chirps].mean(axis=2) for chirps in settings.chirp_groups], axis=2)
    return range_fft(samples.reshape(*samples.shape[:2], -1, shape.samples), cells=settings.cells)


def transmitter_samples(words: Words, settings: Settings, *, average_loops: bool) -> Complex:
    """Return what `unpack` does, with two phase-coded chirps parted into their transmitters."""
    samples = unpack(words, settings.shape, average_loops=average_loops)
    if settings.coded_chirps:
        plus, minus = (samples[:, :, chirp] for chirp in settings.coded_chirps)
        plus[:], minus[:] = (plus + minus) / 2, (plus - minus) / 2
    return samples


def _is_plain(settings: Settings) -> bool:
    shape = settings.shape
    is_usual = (
        shape.lanes == 2 and shape.is_complex and shape.bits == 16 and not shape.reordered and not shape.samples % 8
    )
    return is_usual and not settings.coded_chirps and len(settings.chirp_groups) == shape.chirps


def _plain_profiles(words: Words, shape: Shape) -> Complex:
    """Do for the usual layout what `unpack` and `range_fft` do, in one pass before the FFT and none after it."""
    quads = np.ascontiguousarray(words).reshape(-1, 2 * shape.samples).view(np.uint64)
    spectra, weights = empty_spectra(len(quads), shape.samples), _conjugating_weights(shape.samples)

    def transform(part: slice) -> None:
        own = quads[part]
        backward_rows(
            lambda batch, rows: _weigh(own[batch], shape.q_first, weights, rows.view(np.float32)), spectra[part]
        )

    in_parts(transform, len(quads), least=max(1, _LEAST_THREAD_SAMPLES // shape.samples))
    return spectra.reshape(-1, shape.loops, shape.chirps * shape.receivers, shape.samples)


@lru_cache(maxsize=4)
def _conjugating_weights(count: int) -> Real:
    """The inverse FFT of the conjugated samples is the conjugated spectrum."""
    return np.outer(np.fft.fftshift(hann_weights(count)), np.array([1, -1], np.float32)).ravel()


@kernel
def _weigh(quads: NDArray[np.uint64], q_first: bool, weights: Real, parts: Real) -> None:
    """Put I beside Q in each group of four words, exchange the halves of each chirp, and apply the window.

    The exchange refers its phase to the middle of the sweep.
    """
    paired, middle = np.empty(quads.shape[1], np.uint64), quads.shape[1] // 2
    ends, lane, turn, half = np.uint64(0xFFFF00000000FFFF), np.uint64(0xFFFF0000), np.uint64(16), np.uint64(32)
    words = paired.view(np.int16)
    for row in range(len(quads)):
        for at in range(len(paired)):
            quad = quads[row, at] << half | quads[row, at] >> half if q_first else quads[row, at]
            paired[at] = quad & ends | (quad & lane) << turn | quad >> turn & lane
        later = np.uint64(4 * middle)
        for at in range(later):
            parts[row, at] = np.float32(words[later + at]) * weights[at]
        for at in range(later):
            parts[row, later + at] = np.float32(words[at]) * weights[later + at]


def velocity_span_m_s(settings: Settings) -> float:
    """Return the velocity that turns the phase once between loops, and so looks like rest."""
    return LIGHT_M_S / settings.carrier_hz / (2 * settings.loop_period_s)


@kernel
def is_whole(rows: Words) -> Mask:
    """Tell which rows (frames or loops) hold none of the zeros that TI's tools put in place of a lost packet."""
    run, whole = min(_LOST_RUN_WORDS, rows.shape[1]), np.empty(len(rows), np.bool_)
    for at, row in enumerate(rows):
        whole[at] = row[:_LOST_EDGE_WORDS].any() and row[-_LOST_EDGE_WORDS:].any()
        for first in range(0, len(row) - run + 1, run):
            if not row[first] and not row[first : first + run].any():
                whole[at] = False
                break
    return whole
