"""Putting a reference on the radar's clock: radar time = offset + (1 + drift) × reference time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage, signal, stats

from rangevital import dsp, schema
from rangevital.dsp.arrays import Real
from rangevital.errors import DataError, SettingsError, unknown_name
from rangevital.evaluation.reference import Reference

METHODS = "auto", "time", "markers", "signals", "start"
_ANCHOR_S, _STRETCH_S, _LEAST_OVERLAP_S = 240.0, 30.0, 20.0
_LEAST_MATCH, _CLEAR_LEAD = 0.5, 1.0  # correlation; deviations by which the best lag beats every other
_MARKER_S, _LARGEST_DRIFT = 0.25, 1e-3


class Alignment(NamedTuple):
    """An error is one standard deviation; NaN where nothing shows it. A drift within two of them is not applied."""

    method: str
    offset_s: float
    offset_error_s: float = np.nan
    drift_ppm: float = np.nan
    drift_error_ppm: float = np.nan
    pivot_s: float = 0.0  # of the reference, where the fit is surest

    def radar_s(self, reference_s: Real) -> Real:
        """Return times of the reference on the radar's clock."""
        is_clear = not abs(self.drift_ppm) < 2 * self.drift_error_ppm
        return (
            reference_s
            + self.offset_s
            + 1e-6 * np.nan_to_num(self.drift_ppm) * (reference_s if is_clear else self.pivot_s)
        )

    def __str__(self) -> str:
        def figure(value: float, error: float, digits: int, unit: str) -> str:
            return f"{value:.{digits}f}{f' +- {error:.{digits}f}' * bool(np.isfinite(error))} {unit}"

        drift = f", drift {figure(self.drift_ppm, self.drift_error_ppm, 0, 'ppm')}" * bool(np.isfinite(self.drift_ppm))
        return f"aligned by {self.method}: offset {figure(self.offset_s, self.offset_error_s, 3, 's')}{drift}"


def align(person: xr.Dataset, reference: Reference, method: str = "auto", offset_s: float | None = None) -> Alignment:
    """Align by the stated offset, or by a method. `auto` takes time stamps, or else markers, or else a common start."""
    if method not in METHODS:
        raise unknown_name("--sync method", method, METHODS)
    if offset_s is not None:
        return Alignment("the offset given", offset_s)
    start_s, marks = person[schema.START].values, schema.markers(person)
    unix_s = schema.window_unix_s(person)
    has_dates = np.isfinite(unix_s).all() and (np.isfinite(reference.zero_unix_s) or bool(reference.doubt))
    if method == "time" or (method == "auto" and has_dates):
        if np.isnan(unix_s).any():
            raise SettingsError("The recording has no start time. Give --start-time, or another --sync.")
        if np.isnan(reference.zero_unix_s):
            raise SettingsError(f"{reference.name}: {reference.doubt or 'It has no dates. Choose another --sync.'}")
        if schema.UNIX_TIME not in person.coords or np.ptp(unix_s - start_s) < 1e-5:
            return Alignment("time stamps", reference.zero_unix_s - unix_s[0] + start_s[0])
        return fit_line("time stamps", unix_s - reference.zero_unix_s, start_s)
    if method == "markers" or (method == "auto" and marks and reference.markers):
        return by_markers(marks, reference.markers)
    return _by_signals(person, reference) if method == "signals" else Alignment("assuming a common start", 0.0)


def fit_line(method: str, reference_s: Real, radar_s: Real, *, drop_outliers: bool = False) -> Alignment:
    """Fit pairs of times. A drift needs three pairs, and its error says whether they span enough."""
    lag_s, kept = radar_s - reference_s, np.ones(len(radar_s), bool)
    if len(lag_s) < 3 or not np.ptp(reference_s):
        return Alignment(method, float(lag_s.mean()), float(np.ptp(lag_s) / 2 or np.nan))
    for _ in range(3 if drop_outliers and len(lag_s) > 5 else 0):
        misfit_s = np.abs(lag_s - np.polyval(np.polyfit(reference_s[kept], lag_s[kept], 1), reference_s))
        kept = misfit_s <= 5 * np.median(misfit_s) + 1e-3
    pivot_s = reference_s[kept].mean()
    since_s, lag_s = reference_s[kept] - pivot_s, lag_s[kept]
    drift = since_s @ lag_s / (since_s @ since_s)
    scatter_s = np.sqrt(np.sum((lag_s - lag_s.mean() - drift * since_s) ** 2) / (len(lag_s) - 2))
    # With few pairs the scatter itself is uncertain, which Student's t allows for.
    scatter_s *= stats.t.ppf(0.975, len(lag_s) - 2) / 1.96
    drift_error = scatter_s / np.linalg.norm(since_s)
    offset_error_s = np.hypot(scatter_s / np.sqrt(len(lag_s)), drift_error * pivot_s)
    return Alignment(
        method, *map(float, (lag_s.mean() - drift * pivot_s, offset_error_s, 1e6 * drift, 1e6 * drift_error, pivot_s))
    )


def by_markers(radar: Sequence[tuple[float, str]], reference: Sequence[tuple[float, str]]) -> Alignment:
    """Pair markers by their labels and spacing. If no label is shared, the spacing of three or more must do."""
    if not (radar and reference):
        raise DataError(
            f"The recording has {len(radar)} markers and the reference {len(reference)}. Choose another --sync."
        )
    (radar_s, own), (reference_s, other) = (zip(*sorted(each)[:500], strict=True) for each in (radar, reference))
    alike = np.equal.outer(np.array(own, object), np.array(other, object))
    first, second = np.nonzero(alike if alike.any() else ~alike)
    at_s, lag_s = np.array(reference_s)[second], np.array(radar_s)[first] - np.array(reference_s)[second]
    near_s = _MARKER_S + _LARGEST_DRIFT * np.ptp(reference_s) / 2
    order = np.argsort(lag_s)
    counts = np.diff(np.searchsorted(lag_s[order], [lag_s - near_s, lag_s + near_s]), axis=0)[0]
    best_s = lag_s[counts.argmax()]
    rival = counts[np.abs(lag_s - best_s) > 2 * near_s].max(initial=0)
    if counts.max() <= rival or counts.max() < (1 if alike.any() else max(3, min(len(own), len(other)) / 2)):
        raise DataError(
            f"The markers are ambiguous: {counts.max()} agree on an offset of {best_s:.2f} s, and {rival} on "
            "another. Give them labels of their own, or use --offset or --sync signals."
        )
    paired = np.abs(lag_s - best_s) <= near_s
    return fit_line("markers", at_s[paired], (at_s + lag_s)[paired], drop_outliers=True)


def _by_signals(person: xr.Dataset, reference: Reference) -> Alignment:
    breathing, heart = reference.tracks.get("breathing"), reference.tracks.get("heart")
    time_s = person[schema.TIME].values
    if breathing and breathing.belt and breathing.belt.time_s is not None:
        radar = _levelled(time_s, person[schema.RAW_DISPLACEMENT].values, rate_hz := 10.0)
        other = _levelled(breathing.belt.time_s, breathing.belt.values, rate_hz)
        found = by_waves(radar, other, rate_hz, float(np.median(np.diff(breathing.time_s))), "breathing")
        return _moved(found, time_s[0], breathing.belt.time_s[0])
    if heart and heart.rate_bpm is None and "beat" in person.dims:
        own = (person["beat_person"].values == person[schema.PERSON].values) & (person["beat_good"].values > 0)
        radar, other = (
            _spikes(beats_s - first_s, rate_hz := 50.0)
            for beats_s, first_s in ((person["beat_time_s"].values[own], time_s[0]), (heart.time_s, heart.time_s[0]))
        )
        found = by_waves(radar, other, rate_hz, float(np.median(np.diff(heart.time_s))), "beats")
        return _moved(found._replace(method="beats, including their delay"), time_s[0], heart.time_s[0])
    raise SettingsError(f"{reference.name} has no belt, ECG, pulse or beats to match. Choose another --sync.")


def _moved(found: Alignment, radar_zero_s: float, reference_zero_s: float) -> Alignment:
    offset_s = found.offset_s + radar_zero_s - reference_zero_s * (1 + 1e-6 * np.nan_to_num(found.drift_ppm))
    return found._replace(offset_s=float(offset_s), pivot_s=found.pivot_s + reference_zero_s)


def _levelled(time_s: Real, wave: Real, rate_hz: float) -> Real:
    """Return the breathing band on an even grid, with movements turned down to the size of breaths, and gaps as 0."""
    known, grid_s = np.isfinite(wave), np.arange(time_s[0], time_s[-1], 1 / rate_hz)
    if known.sum() < 3:
        return np.zeros(len(grid_s))
    band = dsp.band_pass(
        np.interp(time_s, time_s[known], wave[known]), 0.1, 1.0, frame_rate_hz=1 / np.diff(time_s).mean(), order=2
    )
    even = np.interp(grid_s, time_s, band.real * known)
    power = ndimage.gaussian_filter1d(even**2, 2 * rate_hz)
    usual = np.median(power[power > 0]) + 1e-300
    return even / np.sqrt(usual) / np.maximum(power / (2 * usual), 1)


def _spikes(times_s: Real, rate_hz: float) -> Real:
    train = np.bincount(np.round(times_s * rate_hz).astype(int).clip(0), minlength=2).astype(float)
    return ndimage.gaussian_filter1d(train, 0.04 * rate_hz) - ndimage.gaussian_filter1d(train, 0.5 * rate_hz)


def by_waves(radar: Real, other: Real, rate_hz: float, cycle_s: float, what: str) -> Alignment:
    """Match two waves that start at 0 s: a few minutes at every lag, then stretch by stretch outward from there."""
    span, failure = round(_ANCHOR_S * rate_hz), None
    is_swapped = len(other) > len(radar)  # The anchor is cut from the shorter, where it likeliest overlaps.
    short, long = (radar, other) if is_swapped else (other, radar)
    for first in dict.fromkeys(round(share * max(0, len(short) - span)) for share in (0.5, 0.25, 0.75, 0.0, 1.0)):
        try:
            lag, sign = _clear_lag(long, short[first : first + span], rate_hz, cycle_s, what)
        except DataError as error:
            failure = failure or error
            continue
        middle = first + min(span, len(short)) // 2
        lag, middle = (first - lag, middle + lag - first) if is_swapped else (lag - first, middle)
        return _follow(radar, sign * other, lag, middle, rate_hz, cycle_s)._replace(method=what)
    assert failure is not None
    raise failure


def _clear_lag(long: Real, short: Real, rate_hz: float, cycle_s: float, what: str) -> tuple[int, float]:
    def sums(first: Real, second: Real) -> Real:
        return signal.correlate(first, second, method="fft")

    ones = np.ones(len(long)), np.ones(len(short))
    overlap, energy = sums(*ones).round(), sums(long**2, ones[1]) * sums(ones[0], short**2)
    usable = (overlap >= max(_LEAST_OVERLAP_S * rate_hz, len(short) / 2)) & (energy > 1e-3 * energy.max())
    match = np.where(usable, sums(long, short) / np.sqrt(np.abs(energy) + 1e-300), 0)
    size = np.abs(match).clip(max=0.99)  # A belt may be wired either way, so the other sign is a rival too.
    peaks = signal.find_peaks(np.pad(size, 1))[0] - 1
    best, rival = [*peaks[np.argsort(-size[peaks])], 0, 0][:2]
    lead = (np.arctanh(size[best]) - np.arctanh(size[rival])) * np.sqrt(max(overlap[best], 0) / rate_hz / cycle_s / 2)
    if size[best] < _LEAST_MATCH or lead < _CLEAR_LEAD:
        raise DataError(
            f"The match by {what} is {'too weak' if size[best] < _LEAST_MATCH else 'ambiguous'}: the best lag "
            f"correlates by {size[best]:.2f}, and one {abs(rival - best) / rate_hz:.1f} s from it by "
            f"{size[rival]:.2f}. Check that both are of one person and time, or use markers or --offset. A few deep "
            "or held breaths make a match clear."
        )
    return int(best) - len(short) + 1, float(np.sign(match[best]))


def _follow(radar: Real, other: Real, lag: int, middle: int, rate_hz: float, cycle_s: float) -> Alignment:
    length = round(min(_STRETCH_S, max(len(other) / rate_hz / 6, 3 * cycle_s)) * rate_hz)
    reach, pairs = max(2, round(0.3 * cycle_s * rate_hz)), []
    for firsts in (range(middle, len(other) - length, length), range(middle - length, -1, -length)):
        recent = [lag]
        for first in firsts:
            low = first + round(np.median(recent[-5:])) - reach
            seen, part = radar[max(low, 0) : low + length + 2 * reach], other[first : first + length]
            if low < 0 or len(seen) < length + 2 * reach:
                continue
            energy = np.convolve(seen**2, np.ones(length), "valid") * (part @ part)
            match = np.correlate(seen, part) / np.sqrt(energy + 1e-300)
            if 0 < (at := int(match.argmax())) < 2 * reach and match[at] > _LEAST_MATCH:
                between = (match[at - 1] - match[at + 1]) / (2 * (match[at - 1] - 2 * match[at] + match[at + 1]))
                recent.append(low + at + between - first)
                pairs.append((first + length / 2, first + length / 2 + recent[-1]))
    return fit_line("", *np.transpose(pairs or [(0, lag)]) / rate_hz, drop_outliers=True)
