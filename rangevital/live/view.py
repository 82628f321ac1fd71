"""What a screen shows of a live run: a preview of the chest's motion in the last seconds, and the recent rows."""

import math
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import signal

from rangevital import dsp, schema
from rangevital.dsp.arrays import Complex, Mask, Real, Samples, millimetres_per_radian
from rangevital.io.record import Frames
from rangevital.io.table import Row
from rangevital.schema import Vital

_WAVE_S, _MAP_S, _TREND_S, _COLUMN_S = 20.0, 60.0, 300.0, 0.25
_MOST_POINTS, _MOST_CELLS, _FARTHEST_M = 600, 96, 6.0
_REACH_M = 0.25  # A person's echo is sought this far from their range.
_PROFILE_S = 5.0  # of frames in the range profile: a whole breath
_LEAST_SPECTRUM_S = 10.0  # A shorter waveform cannot resolve the breathing band.
_SPECTRUM_STEP_BPM = 0.5


class View:
    """One thread adds to it while others look.

    Its waveform needs only two seconds, and is for aiming, not for rates.
    """

    def __init__(self, layout: xr.Dataset, bands_bpm: Mapping[Vital, tuple[float, float]]) -> None:
        self._bands_bpm = bands_bpm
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
        self._latest_rows: list[Row] = []
        self._pending: list[Samples] = []
        self._change = np.zeros(len(self._range_m))
        self._earlier_waves: dict[int | None, tuple[int, Real]] = {}  # by person, with the frame count at the time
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
        """Take the rows of the next window. A firmware gives them one person at a time."""
        with self._lock:
            self._rows.extend(rows)
            is_same_window = self._latest_rows and self._latest_rows[0][schema.END] == rows[0][schema.END]
            self._latest_rows = [*self._latest_rows, *rows] if is_same_window else list(rows)
            self._time_s = max(self._time_s, rows[0][schema.END])

    def latest_rows(self) -> list[Row]:
        """Return the rows of the last window."""
        return list(self._latest_rows)

    def shown_person(self, chosen: int | None) -> int | None:
        """Return `chosen` if they are in the last window, or else the first person in it, or None for nobody."""
        present = self._ranges_by_person()
        return chosen if chosen in present else min(present, default=None)

    def snapshot(self, person: int | None) -> dict[str, Any]:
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
            "profile": self._range_profile(),
            "chest": self.chest(person),
        }

    def chest(self, person: int | None) -> dict[str, Any] | None:
        """Return the I/Q points, waveforms and spectra of a person, or for None of the range bin that moves most."""
        with self._lock:
            frames, count = list(self._frames), self._count
        valid = np.array([is_valid for _, is_valid in frames])
        rate_hz = self._rate_hz / self._every
        if valid.sum() < max(8, 2 * rate_hz):
            return None
        samples = np.array([each for each, is_valid in frames if is_valid])
        ranges_m = self._ranges_by_person()
        echo: Complex = np.zeros(0, complex)
        range_m = np.nan
        if samples.ndim > 1:
            echo, range_m = self._echo(np.asarray(samples, np.complex64), self._bins_of(person, ranges_m), rate_hz)
            wave, unit = self._demodulate(echo, rate_hz)
        else:
            wave, unit = samples.real.astype(float), ""
        wave = signal.detrend(np.interp(np.arange(len(valid)), np.flatnonzero(valid), wave))
        wave = self._steady_sign(wave, person, count, has_own_sign=bool(unit))
        iq = echo / (np.abs(echo - echo[:1]).max(initial=0) + 1e-30)
        return {
            "breathing": _band(wave, 0, 0.8, rate_hz, valid),
            "heart": _band(wave, 1.1, 6, rate_hz, valid),
            "unit": unit,
            "rate_hz": rate_hz,
            "range_m": _plain([range_m])[0],
            "i": _plain(iq.real),
            "q": _plain(iq.imag),
            "person": person,
            # The preview does not separate people by angle, so it has to name everybody at this range.
            "mixed_with": [
                other for other, other_m in ranges_m.items() if other != person and abs(other_m - range_m) < _REACH_M
            ],
            "spectra": _spectra(wave, rate_hz, self._bands_bpm) if valid.sum() >= _LEAST_SPECTRUM_S * rate_hz else None,
        }

    def _ranges_by_person(self) -> dict[int, float]:
        """Return the range of everybody in the last window; NaN where the radar measures none."""
        return {row[schema.PERSON]: row[schema.RANGE_M] or np.nan for row in self.latest_rows() if row[schema.PERSON]}

    def _bins_of(self, person: int | None, ranges_m: Mapping[int, float]) -> Mask:
        """Return the range bins near a person and no nearer to anybody else, or all that may hold a person."""
        if person is None or person not in ranges_m or np.isnan(ranges_m[person]):
            return self._searched
        distance_m = np.abs(self._range_m - ranges_m[person])
        to_anybody_m = np.nanmin([np.abs(self._range_m - range_m) for range_m in ranges_m.values()], axis=0)
        is_own = (distance_m < _REACH_M) & (distance_m <= to_anybody_m)
        is_own[distance_m.argmin()] = True
        return is_own

    def _echo(self, cube: Complex, bins: Mask, rate_hz: float) -> tuple[Complex, float]:
        """Return the echo of that one of `bins` which moves most, and its range."""
        lag = max(1, round(rate_hz / 2))
        power = np.mean(np.abs(cube[lag::lag] - cube[:-lag:lag]).astype(float) ** 2, axis=0).sum(axis=0)
        cell = int(np.where(bins, power, -1).argmax())
        return dsp.principal_components(cube[..., cell], frame_rate_hz=rate_hz)[0], self._range_m[cell]

    def _demodulate(self, echo: Complex, rate_hz: float) -> tuple[Real, str]:
        """Return the motion and its unit, which is empty where the scale is unknown."""
        calibrated = dsp.calibrate_offset(echo, frame_rate_hz=rate_hz)
        phase_rad = dsp.unwrap_phase(calibrated.iq)
        if calibrated.true_angle and self._carrier_hz:
            return phase_rad * millimetres_per_radian(self._carrier_hz), "mm"
        return phase_rad, ""

    def _steady_sign(self, wave: Real, person: int | None, count: int, *, has_own_sign: bool) -> Real:
        """A short arc has no sign of its own, so it takes that of the wave which was shown before."""
        earlier_count, earlier = self._earlier_waves.get(person, (count, np.zeros(0)))
        shared = earlier[max(0, len(earlier) + count - earlier_count - len(wave)) :][: len(wave)]
        if not has_own_sign and shared @ wave[: len(shared)] < 0:
            wave = -wave
        present = self._ranges_by_person()
        kept = {number: each for number, each in self._earlier_waves.items() if number in present}
        self._earlier_waves = kept | {person: (count, wave)}
        return wave

    def _range_profile(self) -> dict[str, Any] | None:
        """Return the power of the whole echo and of its moving part, in dB below the strongest echo."""
        with self._lock:
            recent = list(self._frames)[-round(_PROFILE_S * self._rate_hz / self._every) :]
        frames = [samples for samples, is_valid in recent if is_valid]
        shown = np.flatnonzero(self._range_m <= _FARTHEST_M)
        if len(shown) < 2 or len(frames) < 2:
            return None
        cube = np.array(frames)[..., shown].astype(complex)
        moving_power = cube.var(axis=0).sum(axis=0)
        whole_power = moving_power + np.sum(np.abs(cube.mean(axis=0)) ** 2, axis=0)
        if not whole_power.any():
            return None
        return {
            "range_m": _plain(self._range_m[shown]),
            "echo_db": _decibels(whole_power / whole_power.max()),
            "moving_db": _decibels(moving_power / whole_power.max()),
        }


def _spectra(wave: Real, rate_hz: float, bands_bpm: Mapping[Vital, tuple[float, float]]) -> dict[Vital, Any]:
    """Return the amplitude spectrum in each band. A sine of amplitude A peaks at A."""
    fft_size = max(len(wave), round(60 * rate_hz / _SPECTRUM_STEP_BPM))
    taper = np.hanning(len(wave))
    amplitude = 2 * np.abs(np.fft.rfft(wave * taper, fft_size)) / taper.sum()
    rate_bpm = 60 * np.fft.rfftfreq(fft_size, 1 / rate_hz)
    spectra = {}
    for vital, (low_bpm, high_bpm) in bands_bpm.items():
        in_band = (low_bpm <= rate_bpm) & (rate_bpm <= high_bpm)
        spectra[vital] = {"rate_bpm": _plain(rate_bpm[in_band]), "amplitude": _plain(amplitude[in_band])}
    return spectra


def _decibels(power_ratio: Real) -> list[float]:
    return np.round(10 * np.log10(power_ratio + 1e-12), 1).tolist()


def _band(wave: Real, low_hz: float, high_hz: float, rate_hz: float, valid: Mask) -> list[float | None]:
    if rate_hz < 4 * low_hz:
        return []
    return _plain(np.where(valid, dsp.band_pass(wave, low_hz, high_hz, frame_rate_hz=rate_hz), np.nan))


def _plain(values: Any) -> list[float | None]:
    return [float(f"{value:.4g}") if math.isfinite(value) else None for value in np.asarray(values).tolist()]
