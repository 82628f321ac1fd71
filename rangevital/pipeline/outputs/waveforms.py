"""Joins the chest motion in one person's overlapping windows into waveforms."""

import bisect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rangevital import dsp, schema
from rangevital.dsp.arrays import Real, millimetres_per_radian
from rangevital.dsp.summaries import median
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Setup, TimeAxis
from rangevital.pipeline.observation import ChestMotion, Observation
from rangevital.pipeline.outputs.apnoea import WindowMotion
from rangevital.schema import State, Vital


@dataclass(frozen=True)
class WaveformTuning(Tuning):
    """The scale and the filters of the waveforms."""

    least_scaled_share: float = 0.75  # of the frames; below it, a whole waveform is worth more than a unit
    shrunk_radius: float = 0.4  # of the known radius: a circle so small was fitted to noise or to the pulse's own loop
    breathing_top: float = 1.2  # times the band's upper edge; there is no lower one, as MOCOM has set the baseline
    heart_bottom: float = 1.3  # times the band's lower edge, below which breathing is larger than the pulse
    heart_top: float = 1.5  # times the band's upper edge, to keep some of the beat's shape
    seam_s: float = 1.0  # over which the difference between two windows fades where they meet
    pause_drift_s: float = 1.5  # In a pause, motion slower than this is the trunk's, as MOCOM takes it.
    pause_pulse_s: float = 0.4  # In a pause, motion faster than this is the pulse.


TUNING = WaveformTuning()

_WAVES = len(schema.WAVEFORMS)
_LEAST_OVERLAP_FRAMES = 3


@dataclass
class Scale:
    """The radians in one unit of the pieces that share it; NaN until a window fixes it."""

    radians: float = np.nan


class Piece(NamedTuple):
    """A window's share of the waveforms."""

    first_frame: int
    rows: Real  # (row, time): `schema.WAVEFORMS`, then the traces in which beats are sought
    scale: Scale

    @property
    def stop_frame(self) -> int:
        """The frame after its last."""
        return self.first_frame + self.rows.shape[1]


class Stitcher:
    """Takes a person's windows in order. Each gives its middle, where filters are settled, or its end if `causal`.

    A short I/Q arc shows how far the echo travels, but not the radius that turns this into an angle. That is taken
    from the latest long arc, or else the next, so that a held breath stays flat and in millimetres.
    """

    def __init__(self, setup: Setup, *, causal: bool) -> None:
        self.pieces: list[Piece] = []
        self.windows: list[WindowMotion] = []
        self._setup = setup
        self._causal = causal
        self._previous: tuple[TimeAxis, Real] | None = None  # the last window's raw motion, scaled
        self._start_a_scale()

    def add(self, seen: Observation) -> tuple[float, Scale]:
        """Add the window's piece. Return the factor that its motion was multiplied by, and the product's scale."""
        factor = self._factor(seen, self._sign_against_previous(seen))
        raw = factor * seen.motion.raw
        compensated = factor * seen.motion.compensated
        self._previous = seen.time, raw
        self.windows.append(WindowMotion.of(seen.motion.raw, seen.time))

        first_frame = seen.time.first_frame
        if not self._causal and self._fills_a_gap(seen.time):
            self.pieces.pop()
        start = max(0, self.pieces[-1].stop_frame - first_frame) if self.pieces else 0
        if start >= len(raw):
            return factor, self._scale
        if start and not self._causal:
            start = self._shorten_last_piece(first_frame + start // 2) - first_frame

        rows = [self._continuing(raw, start), compensated]
        rows += [self._in_band(compensated, vital) for vital in schema.RATES]
        if start:
            rows[1:] = self._without_seam(np.array(rows[1:]), start)
        rows += list(beat_traces(seen.motion._replace(compensated=compensated)))
        own_rows = np.where(seen.time.valid, rows, np.nan)[:, start:].astype(np.float32)
        self.pieces.append(Piece(first_frame + start, own_rows, self._scale))
        return factor, self._scale

    def keep_last(self, frames: int) -> None:
        """Forget the pieces that end more than so many frames before the last one starts."""
        while len(self.pieces) > 1 and self.pieces[1].first_frame < self.pieces[-1].first_frame - frames:
            del self.pieces[0]
        while len(self.windows) > 1 and self.windows[0].first_frame < self.windows[-1].first_frame - frames:
            del self.windows[0]

    @property
    def mm_per_unit(self) -> float:
        """The size of one unit of the latest pieces, if they are joined without a unit; NaN if it is unknown."""
        return self._setup.mm_per_rad if self._has_radians else np.nan

    def since(self, first_frame: int) -> list[Piece]:
        """Return the pieces that end after this frame."""
        return self.pieces[bisect.bisect_right(self.pieces, first_frame, key=lambda piece: piece.stop_frame) :]

    def _fills_a_gap(self, time: TimeAxis) -> bool:
        """Tell whether a window holds all of the last piece, and also frames before it that no piece has."""
        if not self.pieces:
            return False
        last = self.pieces[-1]
        follows_a_gap = len(self.pieces) == 1 or self.pieces[-2].stop_frame < last.first_frame
        return follows_a_gap and time.first_frame < last.first_frame and time.frames.stop >= last.stop_frame

    def _start_a_scale(self) -> None:
        self._scale = Scale()
        self._radius = np.nan
        self._has_radians = False

    def _sign_against_previous(self, seen: Observation) -> float:
        """Return -1 if the motion mirrors the last window's where they overlap. Without overlap, start a new scale."""
        if self._previous is not None:
            time, raw = self._previous
            earlier = raw[time.overlap(seen.time)]
            if len(earlier) >= _LEAST_OVERLAP_FRAMES:
                own = seen.motion.raw[seen.time.overlap(time)]
                return -1.0 if np.diff(earlier) @ np.diff(own) < 0 else 1.0
        self._start_a_scale()
        return 1.0

    def _factor(self, seen: Observation, sign: float) -> float:
        motion = seen.motion
        is_shrunk = motion.radius < TUNING.shrunk_radius * self._radius
        if motion.true_angle and not (is_shrunk and seen.assessment.state == State.NO_BREATHING):
            if not self._has_radians:
                self._scale.radians = sign * self._radius / motion.radius  # This scales the earlier pieces.
                self._scale = Scale(1.0)
                self._has_radians = True
            self._radius = motion.radius
            return 1.0
        if np.isnan(self._radius):
            self._radius = motion.radius or 1.0
        if self._has_radians and np.ptp(motion.raw) > np.pi and not is_shrunk:
            return sign  # The echo circles, if not on a thin ring.
        return sign * motion.radius / self._radius

    def _shorten_last_piece(self, stop_frame: int) -> int:
        """Make the last piece end before this frame, but keep its first. Return where it ends then."""
        last = self.pieces[-1]
        length = max(1, stop_frame - last.first_frame)
        self.pieces[-1] = last._replace(rows=last.rows[:, :length].copy())
        return self.pieces[-1].stop_frame

    def _continuing(self, raw: Real, start: int) -> Real:
        """Shift the raw motion so that it goes on from the last piece at `start`, or else begins at 0."""
        if start:
            last = self.pieces[-1]
            level = last.rows[0, -1]
            if last.scale is not self._scale:
                level *= last.scale.radians
            if np.isfinite(level):
                return raw + (level - raw[start - 1])
        return raw - raw[0]

    def _without_seam(self, waves: Real, start: int) -> Real:
        """Bend the filtered waves so that they go on from the last piece at `start`.

        Each window has filtered them with its own edges and weights, so two windows differ where they meet.
        """
        last = self.pieces[-1]
        levels = last.rows[1:_WAVES, -1] * (1.0 if last.scale is self._scale else last.scale.radians)
        mismatch = np.nan_to_num(levels - waves[:, start - 1])
        elapsed_s = (np.arange(waves.shape[1]) - (start - 1)).clip(0) / self._setup.frame_rate_hz
        decay = np.exp(-((elapsed_s / TUNING.seam_s) ** 2))
        return waves + np.outer(mismatch, decay)

    def _in_band(self, motion: Real, vital: Vital) -> Real:
        rates_hz = self._setup.rates_hz.get(vital)
        if rates_hz is None:
            return np.full(len(motion), np.nan)
        if vital == "breathing":
            edges_hz = 0.0, TUNING.breathing_top * rates_hz[-1]
        else:
            edges_hz = TUNING.heart_bottom * rates_hz[0], TUNING.heart_top * rates_hz[-1]
        return dsp.band_pass(motion, *edges_hz, frame_rate_hz=self._setup.frame_rate_hz).real


def beat_traces(motion: ChestMotion) -> Real:
    """Return the rows in which beats are sought: the speed, in units of its usual size, and the vibration."""
    speed = np.gradient(motion.compensated)
    if motion.is_artefact.any() and not motion.is_artefact.all():
        frames = np.arange(len(speed))
        speed = np.interp(frames, frames[~motion.is_artefact], speed[~motion.is_artefact])
    usual = median(np.abs(speed)) + 1e-6 * np.abs(speed).max() + 1e-300
    return np.vstack([speed / usual, motion.vibration])


def hold_baseline(waves: Real, time_s: Real, pauses: Mapping[str, Real], frame_rate_hz: float) -> None:
    """Keep `waves` level through each pause, in place. Compensation is a high-pass filter, and lets them sink to 0."""
    raw_displacement, displacement, breathing_waveform, _ = waves
    one_second = round(frame_rate_hz)
    for start_s, length_s in zip(pauses["start_s"], pauses["length_s"], strict=True):
        end_s = start_s + length_s
        held = slice(*np.searchsorted(time_s, [start_s, end_s]))
        raw = np.nan_to_num(raw_displacement[held], nan=float(np.nanmean(raw_displacement[held])))
        drift = ndimage.gaussian_filter1d(raw, TUNING.pause_drift_s * frame_rate_hz, mode="nearest")
        without_pulse = ndimage.gaussian_filter1d(raw, TUNING.pause_pulse_s * frame_rate_hz, mode="nearest")
        level = np.nanmean([breathing_waveform[held][:one_second], breathing_waveform[held][-one_second:]])
        blend = np.minimum(time_s[held] - start_s, end_s - time_s[held]).clip(0, 1)  # eased in and out over a second
        displacement[held] += blend * (level + raw - drift - displacement[held])
        breathing_waveform[held] += blend * (level + without_pulse - drift - breathing_waveform[held])


def choose_unit(pieces: list[Piece], carrier_hz: float | None) -> str:
    """Return the unit of the waveforms that these pieces make."""
    all_frames = sum(piece.rows.shape[1] for piece in pieces)
    scaled_frames = sum(piece.rows.shape[1] for piece in pieces if np.isfinite(piece.scale.radians))
    if scaled_frames <= TUNING.least_scaled_share * all_frames:
        return "1"
    return "mm" if carrier_hz else "rad"


def join(pieces: list[Piece], frames: slice, unit: str, carrier_hz: float | None) -> tuple[Real, Real]:
    """Return the waveforms over `frames`, and the traces for beats. With a true unit, pieces without one are NaN."""
    row_count = max((len(piece.rows) for piece in pieces), default=_WAVES + 1)
    rows = np.full((row_count, frames.stop - frames.start), np.nan, dtype=np.float32)
    per_radian = millimetres_per_radian(carrier_hz) if unit == "mm" else 1.0
    for piece in pieces:
        first = max(frames.start, piece.first_frame)
        stop = max(first, min(frames.stop, piece.stop_frame))
        part = rows[: len(piece.rows), first - frames.start : stop - frames.start]
        part[:] = piece.rows[:, first - piece.first_frame : stop - piece.first_frame]

        radians = piece.scale.radians
        if unit == "1" and np.isnan(radians):
            radians = 1.0
        part[:_WAVES] *= radians * per_radian
        if radians < 0:
            part[_WAVES] *= -1  # The speed has a sign, but no unit.
    return rows[:_WAVES], rows[_WAVES:]
