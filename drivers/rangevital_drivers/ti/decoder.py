"""From the DCA1000's 16-bit words to chirps and range profiles. It knows no files or ports."""

import numpy as np
from numpy.typing import NDArray

from rangevital.dsp.arrays import LIGHT_M_S, Complex, Mask, Real
from rangevital.dsp.jit import kernel
from rangevital_drivers.fmcw import range_fft
from rangevital_drivers.ti.settings import Settings, Shape

Words = NDArray[np.int16]

# A lost packet gives 728 zeros in a row, of which only a few may reach into a frame. Noise gives neither run.
_LOST_RUN_WORDS, _LOST_EDGE_WORDS = 64, 16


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
                for at in range(count):
                    total[at] += np.int16(words[frame, loop, at] << spare_bits) >> spare_bits  # extends the sign
            for at in range(count):
                means[frame, row, at] = total[at] / merged


@kernel
def _gather(loops: Real, real_at: NDArray[np.intp], imaginary_at: NDArray[np.intp], samples: Complex) -> None:
    for row in range(len(loops)):
        for at in range(len(real_at)):
            imaginary = loops[row, imaginary_at[at]] if imaginary_at[at] >= 0 else 0.0
            samples[row, at] = complex(loops[row, real_at[at]], imaginary)


def range_profiles(words: Words, settings: Settings, *, average_loops: bool) -> Complex:
    """Return (frame, loop, channel, range). Channels are the receivers of each group of chirps in turn."""
    samples = unpack(words, settings.shape, average_loops=average_loops)
    if settings.coded_chirps:
        plus, minus = (samples[:, :, chirp] for chirp in settings.coded_chirps)
        plus[:], minus[:] = (plus + minus) / 2, (plus - minus) / 2
    channels = [samples[:, :, chirps].mean(axis=2) for chirps in settings.chirp_groups]
    return range_fft(np.concatenate(channels, axis=2))[..., : settings.cells]


def velocity_span_m_s(settings: Settings) -> float:
    """Return the velocity that turns the phase once between loops, and so looks like rest."""
    return LIGHT_M_S / settings.carrier_hz / (2 * settings.chirp_period_s * settings.shape.chirps)


def is_whole(rows: Words) -> Mask:
    """Tell which rows (frames or loops) hold none of the zeros that TI's tools put in place of a lost packet."""
    run = min(_LOST_RUN_WORDS, rows.shape[1])
    runs = rows[:, : rows.shape[1] // run * run].reshape(len(rows), -1, run)
    edges = np.any(rows[:, :_LOST_EDGE_WORDS], axis=1) & np.any(rows[:, -_LOST_EDGE_WORDS:], axis=1)
    return np.all(np.any(runs, axis=2), axis=1) & edges
