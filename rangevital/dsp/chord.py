"""Chord approximation, which needs no centre: Lv et al. (2021), section II."""

from typing import Literal, get_args

import numpy as np
from scipy import ndimage

from rangevital.dsp.arrays import LIGHT_M_S, Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.phase import accumulate
from rangevital.errors import SettingsError, unknown_name

Line = Literal["pca", "least-squares"]

_HALF_TURN_LEAN = 0.68  # how far a half circle is from round: the difference of its two variances over their sum


@takes_arrays(1)
def chord_demodulation(
    iq: Complex,
    *,
    frame_rate_hz: float,
    segment_s: float,
    line: Line = "pca",
    smooth_s: float = 0.22,
    printed: bool = False,
) -> Real:
    """Add up the signed chords between the samples (time,): Eqs. (5) and (6). The unit is that of `iq`.

    A chord counts as positive if it points along the line fitted to its segment. I and Q are first averaged over
    `smooth_s`, segments overlap, each line keeps the sense of the one before, and the overall sign is that of the
    angle about the arc's centre. As `printed`, the result is averaged instead, and each line points toward rising I,
    as its slope implies.
    """
    require_samples(iq, 3, "Chord approximation")
    length, width = int(np.clip(round(segment_s * frame_rate_hz), 3, len(iq))), max(1, round(smooth_s * frame_rate_hz))
    points = iq.astype(np.complex128) - iq.mean(dtype=np.complex128)
    if not printed:
        points = ndimage.uniform_filter1d(points, width, mode="nearest")
    # Overlap keeps one line within 90° of the next, even where a segment is half a turn.
    starts = np.append(np.arange(0, len(iq) - length, length if printed else max(1, length // 4)), len(iq) - length)
    segments = points[starts[:, np.newaxis] + np.arange(length)]
    angle_rad = line_angle_rad(segments, line=line)
    if not printed:
        angle_rad = np.unwrap(angle_rad, period=np.pi)
    nearest = np.interp(np.arange(len(iq)), starts + length / 2, np.arange(len(starts))).round().astype(int)
    chords, angle_rad = np.diff(points), angle_rad[nearest]
    motion = accumulate(np.sign((chords * np.exp(-1j * angle_rad[:-1])).real) * np.abs(chords))
    if printed:
        return ndimage.uniform_filter1d(motion, width, mode="nearest")
    # Along a circle the direction turns as the angle does, so their correlation gives the sign.
    return motion if angle_rad @ (motion - motion.mean()) >= 0 else -motion


@takes_arrays()
def line_angle_rad(iq: Complex, *, line: Line = "pca") -> Real:
    """Return the angle to the I axis, within ±π/2, of the line fitted along the last axis: Eqs. (7) to (11).

    `least-squares` minimises the distances in Q alone, so it lays a steep line flat. Identical points give 0.
    """
    if line not in get_args(Line):
        raise unknown_name("line fit", line, get_args(Line))
    require_samples(iq.T, 2, "A line fit")
    points = iq - iq.mean(axis=-1, keepdims=True)
    if line == "pca":
        return np.angle(np.sum(points**2, axis=-1)) / 2
    return np.arctan2(np.sum(points.real * points.imag, axis=-1), np.sum(points.real**2, axis=-1))


def round_share(iq: Complex, length: int) -> float:
    """Return the share of the motion in segments of `length` samples that are too round to have a direction."""
    segments = iq[: len(iq) // length * length].astype(np.complex128).reshape(-1, length)
    segments = segments - segments.mean(axis=1, keepdims=True)
    power = np.sum(np.abs(segments) ** 2, axis=1)
    return float(power[np.abs(np.sum(segments**2, axis=1)) < _HALF_TURN_LEAN * power].sum() / (power.sum() + 1e-300))


def chord_segment_s(*, carrier_hz: float, speed_m_s: float) -> tuple[float, float]:
    """Return the shortest and longest segment, in which the echo turns by 15° and 180°: Eq. (21) in seconds."""
    if not (carrier_hz > 0 and speed_m_s > 0):
        raise SettingsError(f"A carrier of {carrier_hz:g} Hz and {speed_m_s:g} m/s fix no segment. Give both above 0.")
    half_turn_s = LIGHT_M_S / carrier_hz / (4 * speed_m_s)
    return half_turn_s / 12, half_turn_s


@takes_arrays()
def chord_error(speed_m_s: Real, *, carrier_hz: float, frame_rate_hz: Real) -> Real:
    """Return the share by which a chord between two frames is shorter than its arc: Eq. (18)."""
    return 1 - np.sinc(2 * speed_m_s * carrier_hz / (LIGHT_M_S * frame_rate_hz))
