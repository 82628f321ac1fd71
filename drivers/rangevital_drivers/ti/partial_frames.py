"""What is left of a DCA1000 frame that lost packets. It knows no files or ports.

A frame is tens of packets long, so a link that loses 1 % of them damages most frames, but few of their chirps.
"""

from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex, Index, Mask, Real
from rangevital_drivers import chirp_average, fmcw
from rangevital_drivers.ti import decoder
from rangevital_drivers.ti.settings import Settings, Shape


class Salvaged(NamedTuple):
    """A partial frame, like a complete one."""

    iq: Complex  # (channel, range)
    velocity_m_s: Real  # (range,)


def chirps_outside(gaps: Index, shape: Shape) -> Mask:
    """Tell which chirps (loop, chirp) none of the `gaps` touches: rows of start and stop, in bytes of the frame."""
    chirp_bytes = 2 * shape.loop_words // shape.chirps
    starts = chirp_bytes * np.arange(shape.loops * shape.chirps)
    is_touched = (gaps[:, :1] < starts + chirp_bytes) & (gaps[:, 1:] > starts)
    return np.logical_not(is_touched.any(axis=0)).reshape(shape.loops, shape.chirps)


def chirps_without_zero_fill(words: decoder.Words, shape: Shape) -> Mask:
    """Tell which chirps (loop, chirp) of a frame hold none of the zeros that stand for a lost packet."""
    chirps = words.reshape(shape.loops * shape.chirps, -1)
    is_filled = ~decoder.is_whole(chirps)
    # Zeros that reach only a few words into a chirp show by running on from its neighbour.
    zeros_cross = (chirps[:-1, -1] == 0) & (chirps[1:, 0] == 0) & (is_filled[:-1] | is_filled[1:])
    is_filled[:-1] |= zeros_cross
    is_filled[1:] |= zeros_cross
    return ~is_filled.reshape(shape.loops, shape.chirps)


def can_salvage(whole: Mask, settings: Settings) -> bool:
    """Tell whether each channel has a chirp among the `whole` ones (loop, chirp)."""
    usable = _usable_chirps(whole, settings)
    return all(usable[:, chirps].any() for chirps in settings.chirp_groups)


def salvage(words: decoder.Words, whole: Mask, settings: Settings) -> Salvaged:
    """Return a frame from its `whole` chirps (loop, chirp), if `can_salvage`."""
    shape = settings.shape
    samples = decoder.transmitter_samples(words, settings, average_loops=False)[0]
    profiles = fmcw.range_fft(samples)[..., : settings.cells]  # (loop, chirp, receiver, range)
    usable = _usable_chirps(whole, settings)
    kept = usable
    if (is_whole_loop := usable.all(axis=1, keepdims=True)).any():
        kept = usable & is_whole_loop  # All channels then see the same moments, which keeps the angles.
    chirp_number = np.arange(shape.loops * shape.chirps).reshape(shape.loops, shape.chirps)
    channels = []
    for chirps in settings.chirp_groups:
        from_middle = chirp_number[:, chirps] - chirp_number[:, chirps].mean()
        own = kept[:, chirps]
        own_profiles = profiles[:, chirps][own]
        if decoder.has_long_frames(settings):
            time_s = settings.chirp_period_s * from_middle[own]
            channels.append(chirp_average.at_middle(own_profiles, time_s, settings.carrier_hz))
        else:
            channels.append(_mean_at_middle(own_profiles, from_middle[own]))
    return Salvaged(np.concatenate(channels), _velocity_m_s(profiles, usable, settings))


def _usable_chirps(whole: Mask, settings: Settings) -> Mask:
    """Two phase-coded chirps can only be parted into their transmitters together."""
    usable = whole.copy()
    coded = list(settings.coded_chirps)
    usable[:, coded] = whole[:, coded].all(axis=1, keepdims=True)
    return usable


def _mean_at_middle(profiles: Complex, from_middle: Real) -> Complex:
    """Average chirps (chirp, receiver, range) as if their mean time were that of a complete frame.

    The plain mean belongs to the kept chirps' mean time, which differs from frame to frame and so would put a jitter
    into the phase of a moving chest. A line through each cell's chirps carries it to the middle. Turning the cell by
    its Doppler phase instead would also turn the static echo that shares the cell.
    """
    mean = profiles.mean(axis=0)
    if len(profiles) < 2:
        return mean
    centred = from_middle - from_middle.mean()
    slope = np.einsum("c,crn->rn", centred, profiles) / np.sum(centred**2)
    # A slope that is only noise would add noise, so a Wiener gain takes it out. Most cells hold nothing that moves.
    slope_power = np.mean(np.abs(slope) ** 2, axis=0)
    noise_power = np.median(slope_power)
    gain = np.maximum(slope_power - noise_power, 0) / (slope_power + 1e-30)
    return (mean - gain * slope * from_middle.mean()).astype(np.complex64)


def _velocity_m_s(profiles: Complex, usable: Mask, settings: Settings) -> Real:
    """Return the velocity from the chirps that are usable in two loops in a row, or NaN if none is."""
    if not (usable[:-1] & usable[1:]).any():
        return np.full(settings.cells, np.nan, np.float32)
    blanked = profiles * usable[..., np.newaxis, np.newaxis]  # A pair with a blank adds nothing to the mean turn.
    loops = blanked.reshape(1, settings.shape.loops, -1, settings.cells)
    return fmcw.velocity_m_s(loops, decoder.velocity_span_m_s(settings))[0]
