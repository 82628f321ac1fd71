"""Joins the overlapping windows' traces into waveforms over the whole recording."""

import numpy as np

from rangevital import dsp, schema
from rangevital.dsp.arrays import LIGHT_M_S, Real
from rangevital.pipeline.engine import Finished
from rangevital.pipeline.window import Setup
from rangevital.schema import Vital

_SAME_SHAPE = 0.9  # correlation above which one window's scale is carried to the next
_MOSTLY_SCALED = 0.75  # share of the frames; below it, a whole waveform is worth more than a unit


class Stitcher:
    """Takes finished windows in order. Each gives its middle, where filters are settled, or its end if `causal`.

    A short arc gives motion only up to a factor. Such a window takes its scale from its neighbours, where they overlap
    and agree, so that a held breath stays in millimetres.
    """

    def __init__(self, setup: Setup, frames: int, *, step_frames: int, causal: bool) -> None:
        self._setup, self._step_frames, self._causal = setup, step_frames, causal
        self._waves = np.full((len(schema.WAVEFORMS), frames), np.nan, dtype=np.float32)
        self._true_angle = np.zeros(frames, dtype=bool)
        self._before: tuple[int, Real, bool] | None = None  # first frame, raw trace, true angle
        self._run_start = 0  # of the frames that share the latest window's scale

    def add(self, window: Finished) -> None:
        """Write the window's share of the waveforms."""
        before, self._before = self._before, None
        if window.trace is None:
            return
        raw, compensated, true_angle = window.trace
        count, start, scale = len(raw), 0, None
        overlap = 0 if before is None else before[0] + count - window.first_frame
        if before is not None and overlap > 2:
            start = overlap if self._causal else min(overlap, max(0, (count - self._step_frames) // 2))
            scale = _scale_between(before[1][-overlap:], raw[:overlap])
            if scale and not true_angle:
                raw, compensated, true_angle = scale * raw, scale * compensated, before[2]
            elif scale and not before[2]:
                run = slice(self._run_start, window.first_frame + start)
                self._waves[:, run] /= scale
                self._true_angle[run] = True
        if not scale:
            self._run_start = window.first_frame + start
        self._before = window.first_frame, raw, true_angle
        seam = self._waves[0, window.first_frame + start - 1] if start else np.nan
        raw = raw + (seam - raw[start - 1] if np.isfinite(seam) else -raw[0])
        waves = np.array([raw, compensated, *(self._band(compensated, vital) for vital in schema.RATES)])
        place = slice(window.first_frame + start, window.first_frame + count)
        self._waves[:, place] = np.where(window.valid, waves, np.nan)[:, start:]
        self._true_angle[place] = true_angle

    def _band(self, trace: Real, vital: Vital) -> Real:
        rates_hz = self._setup.rates_hz.get(vital)
        if rates_hz is None:
            return np.full(len(trace), np.nan)
        # Breathing keeps its baseline, which MOCOM has set. The heart loses the low edge, where breathing is larger.
        low_hz, high_hz = 0.0, 1.2 * rates_hz[-1]
        if vital == "heart":
            low_hz, high_hz = 1.3 * rates_hz[0], 1.5 * rates_hz[-1]
        return dsp.band_pass(trace, low_hz, high_hz, frame_rate_hz=self._setup.frame_rate_hz).real

    def result(self, carrier_hz: float | None) -> tuple[dict[str, Real], str]:
        """Return the waveforms and their unit. If most have a true scale, those without one become NaN."""
        waves, unit = self._waves, "1"
        filled = np.isfinite(waves[0])
        if np.sum(self._true_angle & filled) > _MOSTLY_SCALED * filled.sum():
            waves, unit = np.where(self._true_angle, waves, np.nan), "rad"
            if carrier_hz:
                waves, unit = waves * (1000 * LIGHT_M_S / (4 * np.pi * carrier_hz)), "mm"
        return dict(zip(schema.WAVEFORMS, waves, strict=True)), unit


def _scale_between(old: Real, new: Real) -> float | None:
    """Return the factor that turns `new` into `old`, if the two have the same shape."""
    old, new = old - old.mean(), new - new.mean()
    agreement = old @ new / (np.linalg.norm(old) * np.linalg.norm(new) + 1e-300)
    if abs(agreement) < _SAME_SHAPE:
        return None
    return float(np.sign(agreement) * np.linalg.norm(old) / np.linalg.norm(new))
