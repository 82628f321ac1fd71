"""Joins the overlapping windows' traces of one person into waveforms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rangevital import dsp, schema
from rangevital.dsp.arrays import Real, millimetres_per_radian
from rangevital.dsp.summaries import median
from rangevital.pipeline.engine import Sighting
from rangevital.pipeline.window import Setup, Trace
from rangevital.schema import State, Vital

_MOSTLY_SCALED = 0.75  # share of the frames; below it, a whole waveform is worth more than a unit
_SHRUNK = 0.4  # of the known radius: a circle so small was fitted to noise or to the heart's own loop
_WAVES = len(schema.WAVEFORMS)


@dataclass
class Scale:
    """The radians in one unit of the pieces that share it; NaN until a window fixes it."""

    radians: float = np.nan


class Piece(NamedTuple):
    """A window's share of the waveforms."""

    first_frame: int
    rows: Real  # (row, time): `schema.WAVEFORMS`, then the traces in which beats are sought
    scale: Scale


class Stitcher:
    """Takes a person's windows in order. Each gives its middle, where filters are settled, or its end if `causal`.

    A short arc gives the way that the echo goes, but not the radius that turns this into an angle. That is taken from
    the latest long arc, or else the next, so that a held breath stays flat and in millimetres.
    """

    def __init__(self, setup: Setup, *, causal: bool) -> None:
        self.pieces: list[Piece] = []
        self._setup, self._causal = setup, causal
        self._before: tuple[int, Real] | None = None  # first frame, scaled raw trace
        self._scale, self._radius, self._has_radians = Scale(), np.nan, False

    def add(self, seen: Sighting) -> tuple[float, Scale]:
        """Add the window's piece. Return the factor that its trace was multiplied by, and the product's scale."""
        raw, compensated, *_ = seen.trace
        first_before, raw_before = self._before or (seen.first_frame, raw[:0])
        shared = raw_before[max(0, seen.first_frame - first_before) :][: len(raw)]
        own = raw[max(0, first_before - seen.first_frame) :][: len(shared)]
        if len(own) < 3:
            self._scale, self._radius, self._has_radians = Scale(), np.nan, False
        factor = self._factor(seen, float(np.diff(shared[: len(own)]) @ np.diff(own)) if len(own) >= 3 else 0.0)
        raw, compensated = factor * raw, factor * compensated
        self._before = seen.first_frame, raw
        end = self.pieces[-1].first_frame + self.pieces[-1].rows.shape[1] if self.pieces else 0
        start = max(0, end - seen.first_frame)
        if start >= len(raw):
            return factor, self._scale
        if start and not self._causal:
            start = self._cut(seen.first_frame + start // 2) - seen.first_frame
        seam = self.pieces[-1].rows[0, -1] if start else np.nan
        if np.isfinite(seam) and self.pieces[-1].scale is not self._scale:
            seam *= self.pieces[-1].scale.radians
        raw = raw + (seam - raw[start - 1] if np.isfinite(seam) else -raw[0])
        rows = [raw, compensated, *(self._band(compensated, vital) for vital in schema.RATES)]
        rows += list(beat_traces(seen.trace._replace(compensated=compensated)))
        piece = np.where(seen.valid, rows, np.nan)[:, start:].astype(np.float32)
        self.pieces.append(Piece(seen.first_frame + start, piece, self._scale))
        return factor, self._scale

    def _factor(self, seen: Sighting, agreement: float) -> float:
        trace, sign = seen.trace, -1.0 if agreement < 0 else 1.0
        is_shrunk = trace.radius < _SHRUNK * self._radius
        if trace.true_angle and not (is_shrunk and seen.state == State.NO_BREATHING):
            if not self._has_radians:
                self._scale.radians = sign * self._radius / trace.radius
                self._scale, self._has_radians = Scale(1.0), True
            self._radius = trace.radius
            return 1.0
        if np.isnan(self._radius):
            self._radius = trace.radius or 1.0
        if self._has_radians and np.ptp(trace.raw) > np.pi and not is_shrunk:
            return sign  # The echo circles, if not on a thin ring.
        return sign * trace.radius / self._radius

    def _cut(self, frame: int) -> int:
        """Shorten the last piece so that it ends before `frame`, but for its first. Return where it ends then."""
        last = self.pieces[-1]
        self.pieces[-1] = last._replace(rows=last.rows[:, : max(1, frame - last.first_frame)].copy())
        return last.first_frame + self.pieces[-1].rows.shape[1]

    def _band(self, trace: Real, vital: Vital) -> Real:
        rates_hz = self._setup.rates_hz.get(vital)
        if rates_hz is None:
            return np.full(len(trace), np.nan)
        # Breathing keeps its baseline, which MOCOM has set. The heart loses the low edge, where breathing is larger.
        low_hz, high_hz = 0.0, 1.2 * rates_hz[-1]
        if vital == "heart":
            low_hz, high_hz = 1.3 * rates_hz[0], 1.5 * rates_hz[-1]
        return dsp.band_pass(trace, low_hz, high_hz, frame_rate_hz=self._setup.frame_rate_hz).real


def beat_traces(trace: Trace) -> Real:
    """Return the rows in which beats are sought: the speed, in units of its usual size, and the vibrations."""
    speed = np.gradient(trace.compensated)
    speed /= median(np.abs(speed)) + 1e-6 * np.abs(speed).max() + 1e-300
    return np.array([speed, *(() if trace.vibration is None else trace.vibration)])


def hold_baseline(waves: Real, time_s: Real, pauses: Mapping[str, Real], rate_hz: float) -> None:
    """Keep `waves` level through each pause. Compensation is a high-pass filter, and would let them sink to 0."""
    for start_s, length_s in zip(pauses["start_s"], pauses["length_s"], strict=True):
        held = slice(*np.searchsorted(time_s, [start_s, start_s + length_s]))
        raw = np.nan_to_num(waves[0, held], nan=float(np.nanmean(waves[0, held])))
        slow, beatless = (ndimage.gaussian_filter1d(raw, sigma_s * rate_hz, mode="nearest") for sigma_s in (1.5, 0.4))
        level = np.nanmean([waves[2, held][: round(rate_hz)], waves[2, held][-round(rate_hz) :]])
        share = np.minimum(time_s[held] - start_s, start_s + length_s - time_s[held]).clip(0, 1)  # eased in and out
        waves[1:3, held] += share * (level + np.array([raw, beatless]) - slow - waves[1:3, held])


def choose_unit(pieces: list[Piece], carrier_hz: float | None) -> str:
    """Return the unit of the waveforms that these pieces make."""
    scaled = sum(piece.rows.shape[1] for piece in pieces if np.isfinite(piece.scale.radians))
    return ("mm" if carrier_hz else "rad") if scaled > _MOSTLY_SCALED * sum(p.rows.shape[1] for p in pieces) else "1"


def join(pieces: list[Piece], frames: slice, unit: str, carrier_hz: float | None) -> tuple[Real, Real]:
    """Return the waveforms over `frames`, and the traces for beats. With a true unit, pieces without one are NaN."""
    count = frames.stop - frames.start
    rows = np.full((max((len(piece.rows) for piece in pieces), default=_WAVES + 1), count), np.nan, dtype=np.float32)
    for first_frame, piece, scale in pieces:
        place = rows[
            : len(piece), max(0, first_frame - frames.start) : max(0, first_frame - frames.start + piece.shape[1])
        ]
        place[:] = piece[:, max(0, frames.start - first_frame) :][:, : place.shape[1]]
        radians = np.nan_to_num(scale.radians, nan=1.0) if unit == "1" else scale.radians
        place[:_WAVES] *= radians * (millimetres_per_radian(carrier_hz) if unit == "mm" else 1)
        place[_WAVES] *= -1 if radians < 0 else 1
    return rows[:_WAVES], rows[_WAVES:]
