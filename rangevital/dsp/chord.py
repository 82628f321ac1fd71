"""Chord approximation, which needs no centre: Lv et al. (2021), section II."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from scipy import ndimage

from rangevital.dsp.arrays import LIGHT_M_S, Complex, Real
from rangevital.dsp.checks import require_samples, takes_arrays
from rangevital.dsp.phase import accumulate
from rangevital.dsp.tuning import Tuning
from rangevital.errors import SettingsError, unknown_name

Line = Literal["pca", "least-squares"]


@dataclass(frozen=True)
class ChordTuning(Tuning):
    """The segments that lines are fitted to."""

    starts_per_segment: int = 4  # Overlap keeps one line within 90° of the next, even where a segment is half a turn.
    half_turn_elongation: float = 0.68  # of a half circle: the difference of its two variances over their sum
    shortest_turn_deg: float = 15.0  # within a segment; Eq. (21)


TUNING = ChordTuning()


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
    """Add up the signed chords between the samples: Eqs. (5) and (6).

    A chord counts as positive if it points along the line fitted to its segment. Segments overlap, each line keeps
    the sense of the one before, and the overall sign is that of the angle about the arc's centre.

    Parameters
    ----------
    iq : complex array, shape (time,)
        Samples in any unit, with or without their DC offset.
    frame_rate_hz : float
        Frames per second.
    segment_s : float
        The length of a segment; `chord_segment_s` gives its bounds.
    line : {"pca", "least-squares"}
        The line fit, as in `line_angle_rad`.
    smooth_s : float
        I and Q are first averaged over this time, or noise would fill the chords.
    printed : bool
        Follow the paper: average the result instead, and let each line point toward rising I, as its slope implies.

    Returns
    -------
    ndarray, shape (time,)
        The path along the arc, in the unit of `iq`.
    """
    require_samples(iq, 3, "Chord approximation")
    length = int(np.clip(round(segment_s * frame_rate_hz), 3, len(iq)))
    smoothing = max(1, round(smooth_s * frame_rate_hz))
    points = iq.astype(np.complex128) - iq.mean(dtype=np.complex128)
    if printed:
        direction_rad = _directions_rad(points, length, length, line, keep_sense=False)
        return ndimage.uniform_filter1d(_sum_chords(points, direction_rad), smoothing, mode="nearest")

    points = ndimage.uniform_filter1d(points, smoothing, mode="nearest")
    hop = max(1, length // TUNING.starts_per_segment)
    direction_rad = _directions_rad(points, length, hop, line, keep_sense=True)
    motion = _sum_chords(points, direction_rad)
    # Along a circle the direction turns as the angle does, so their correlation gives the sign.
    if direction_rad @ (motion - motion.mean()) < 0:
        return -motion
    return motion


def _directions_rad(points: Complex, length: int, hop: int, line: Line, *, keep_sense: bool) -> Real:
    """Return for each sample the direction of the line through the nearest segment."""
    last_start = len(points) - length
    starts = np.append(np.arange(0, last_start, hop), last_start)
    segments = points[starts[:, np.newaxis] + np.arange(length)]
    angle_rad = line_angle_rad(segments, line=line)
    if keep_sense:
        angle_rad = np.unwrap(angle_rad, period=np.pi)
    nearest = np.interp(np.arange(len(points)), starts + length / 2, np.arange(len(starts)))
    return angle_rad[nearest.round().astype(int)]


def _sum_chords(points: Complex, direction_rad: Real) -> Real:
    chords = np.diff(points)
    along_line = (chords * np.exp(-1j * direction_rad[:-1])).real
    return accumulate(np.sign(along_line) * np.abs(chords))


@takes_arrays()
def line_angle_rad(iq: Complex, *, line: Line = "pca") -> Real:
    """Fit a line to the samples and return its angle to the I axis: Eqs. (7) to (11).

    Parameters
    ----------
    iq : complex array, shape (..., time)
        Samples in any unit.
    line : {"pca", "least-squares"}
        `pca` takes the cloud's long axis. `least-squares` minimises the distances in Q alone, so it lays a steep line
        flat.

    Returns
    -------
    ndarray, shape (...)
        Radians within ±π/2. Identical points give 0.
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
    axis_difference = np.abs(np.sum(segments**2, axis=1))  # the power along the long axis, less that across it
    is_round = axis_difference < TUNING.half_turn_elongation * power
    return float(power[is_round].sum() / (power.sum() + 1e-300))


def chord_segment_s(*, carrier_hz: float, speed_m_s: float) -> tuple[float, float]:
    """Return the bounds on the length of a segment: Eq. (21), in seconds.

    Parameters
    ----------
    carrier_hz : float
        The radar's carrier frequency.
    speed_m_s : float
        The target's speed.

    Returns
    -------
    shortest_s, longest_s : float
        The times in which the echo turns by 15° and by 180°.
    """
    if not (0 < carrier_hz < np.inf and 0 < speed_m_s < np.inf):
        raise SettingsError(f"A carrier of {carrier_hz:g} Hz and {speed_m_s:g} m/s fix no segment. Give both above 0.")
    half_turn_s = LIGHT_M_S / carrier_hz / (4 * speed_m_s)
    return half_turn_s / (180 / TUNING.shortest_turn_deg), half_turn_s


@takes_arrays()
def chord_error(speed_m_s: Real, *, carrier_hz: float, frame_rate_hz: Real) -> Real:
    """Return the share by which a chord between two frames is shorter than its arc: Eq. (18).

    Parameters
    ----------
    speed_m_s : float or array
        The target's speed.
    carrier_hz : float
        The radar's carrier frequency.
    frame_rate_hz : float or array
        Frames per second; broadcast against `speed_m_s`.

    Returns
    -------
    float or ndarray
        The relative error, in the broadcast shape.
    """
    turns_per_frame = 2 * speed_m_s * carrier_hz / (LIGHT_M_S * frame_rate_hz)
    return 1 - np.sinc(turns_per_frame)
