"""What a screen shows of a live run: the last seconds of frames, a quick waveform, and the recent rows."""

import math
import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

from rangevital import dsp, schema
from rangevital.dsp.arrays import Complex, Mask, Real, Samples, millimetres_per_radian
from rangevital.io.record import Frames
from rangevital.io.table import Row

_WAVE_S, _MAP_S, _TREND_S, _COLUMN_S = 20.0, 60.0, 300.0, 0.25
_MOST_POINTS, _MOST_CELLS, _FARTHEST_M = 600, 96, 6.0


class View:
    """One thread adds to it while others look.

    Its waveform needs only two seconds, and is for aiming, not for rates.
    """

    def __init__(self, layout: xr.Dataset) -> None:
        self._rate_hz, self._carrier_hz = schema.validate_recording(layout), layout.attrs.get(schema.CARRIER)
        self._range_m = layout[schema.RANGE].values if schema.IQ in layout else np.array([np.nan])
        self._searched = (
            ~layout[schema.LEAKAGE].values if schema.LEAKAGE in layout.coords else np.ones(len(self._range_m), bool)
        )
        shown = np.flatnonzero(~(self._range_m > _FARTHEST_M))
        self._shown = shown[:: 1 + len(shown) // _MOST_CELLS]
        self._every = max(1, int(self._rate_hz * _WAVE_S / _MOST_POINTS))
        self._frames: deque[tuple[Samples, bool]] = deque(maxlen=round(_WAVE_S * self._rate_hz / self._every))
        self._columns: deque[list[int]] = deque(maxlen=round(_MAP_S / _COLUMN_S))
        self._rows: deque[Row] = deque(maxlen=2000)
        self._pending: list[Samples] = []
        self._change = np.zeros(len(self._range_m))
        self._before: tuple[int, Real] | None = None
        self._count = self._column_count = 0
        self._time_s, self._lock = 0.0, threading.Lock()

    def add_frames(self, frames: Frames) -> None:
        """Take the next frames."""
        with self._lock:
            for number, (samples, is_valid) in enumerate(
                zip(frames.samples, frames.valid, strict=True), frames.first + 1
            ):
                self._pending += [samples] if is_valid else []
                self._time_s = number / self._rate_hz
                if number % self._every == 0:
                    self._frames.append((np.mean(self._pending or [samples], axis=0), bool(self._pending)))
                    self._pending, self._count = [], self._count + 1
                while self._frames and self._column_count < self._time_s / _COLUMN_S:
                    self._add_column()

    def _add_column(self) -> None:
        back = min(len(self._frames), 1 + round(0.5 * self._rate_hz / self._every))
        (now, is_valid), (before, was_valid) = self._frames[-1], self._frames[-back]
        change = np.sum(np.abs(np.atleast_2d(now - before)).astype(float) ** 2, axis=0) * (is_valid and was_valid)
        self._change, self._column_count = 0.7 * self._change + 0.3 * change, self._column_count + 1
        self._columns.append(np.round(10 * np.log10(self._change[self._shown] * is_valid + 1e-30)).astype(int).tolist())

    def add_rows(self, rows: Sequence[Row]) -> None:
        """Take the rows of the next window."""
        with self._lock:
            self._rows.extend(rows)
            self._time_s = max(self._time_s, rows[0][schema.END])

    def latest_rows(self) -> list[Row]:
        """Return the rows of the last window."""
        with self._lock:
            return [row for row in self._rows if row[schema.END] == self._rows[-1][schema.END]]

    def snapshot(self) -> dict[str, Any]:
        """Return all that the dashboard draws, as plain values."""
        names = schema.END, schema.PERSON, schema.RANGE_M, schema.BREATHING_RATE, schema.HEART_RATE
        with self._lock:
            time_s, columns = self._time_s, list(self._columns)
            trend = [[row[name] for name in names] for row in self._rows if row[schema.END] > time_s - _TREND_S]
        ranges_m = _plain(self._range_m[self._shown[[0, -1]]]) if len(self._shown) > 1 else None
        spans_s = {"wave_s": _WAVE_S, "map_s": _MAP_S, "trend_s": _TREND_S, "column_s": _COLUMN_S}
        return {
            "time_s": time_s,
            "rows": self.latest_rows(),
            "trend": trend,
            "map": columns,
            "range_m": ranges_m,
            **spans_s,
            **self.chest(),
        }

    def chest(self) -> dict[str, Any]:
        """Return the I/Q points and the waveforms of the first person, or else of the range bin that moves most."""
        people = sorted((row[schema.PERSON], row[schema.RANGE_M]) for row in self.latest_rows() if row[schema.RANGE_M])
        with self._lock:
            frames, count = list(self._frames), self._count
        valid, rate_hz = np.array([is_valid for _, is_valid in frames]), self._rate_hz / self._every
        if valid.sum() < max(8, 2 * rate_hz):
            return {"chest": None}
        samples, range_m, unit = np.array([each for each, _ in frames]), np.nan, ""
        wave = samples[valid].real.astype(float)
        echo: Complex = np.zeros(0, complex)
        if samples.ndim > 1:
            echo, range_m = self._echo(samples[valid], people[0][1] if people else None, rate_hz)
            calibrated = dsp.calibrate_offset(echo, frame_rate_hz=rate_hz)
            wave = dsp.unwrap_phase(calibrated.iq)
            if calibrated.true_angle and self._carrier_hz:
                wave, unit = wave * millimetres_per_radian(self._carrier_hz), "mm"
        wave = signal.detrend(np.interp(np.arange(len(valid)), np.flatnonzero(valid), wave))
        if (
            not unit
            and self._before
            and (shared := self._before[1][max(0, len(self._before[1]) + count - self._before[0] - len(wave)) :]).size
        ):
            wave *= -1 if shared[: len(wave)] @ wave[: len(shared)] < 0 else 1  # A short arc has no sign of its own.
        self._before = count, wave
        waves = {"breathing": _band(wave, 0, 0.8, rate_hz, valid), "heart": _band(wave, 1.1, 6, rate_hz, valid)}
        iq = echo / (np.abs(echo - echo[:1]).max(initial=0) + 1e-30)
        return {
            "chest": {
                **waves,
                "unit": unit,
                "rate_hz": rate_hz,
                "range_m": _plain([range_m])[0],
                "i": _plain(iq.real),
                "q": _plain(iq.imag),
            }
        }

    def _echo(self, cube: Complex, person_m: float | None, rate_hz: float) -> tuple[Complex, float]:
        near = self._searched if person_m is None else np.abs(self._range_m - person_m) < 0.25
        lag = max(1, round(rate_hz / 2))
        power = np.mean(np.abs(cube[lag::lag] - cube[:-lag:lag]).astype(float) ** 2, axis=0).sum(axis=0) * near
        cell = int(power.argmax())
        return dsp.principal_components(cube[..., cell], frame_rate_hz=rate_hz)[0], self._range_m[cell]


def _band(wave: Real, low_hz: float, high_hz: float, rate_hz: float, valid: Mask) -> list[float | None]:
    if rate_hz < 4 * low_hz:
        return []
    return _plain(np.where(valid, dsp.band_pass(wave, low_hz, high_hz, frame_rate_hz=rate_hz), np.nan))


def _plain(values: Any) -> list[float | None]:
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in np.asarray(values).tolist()]
