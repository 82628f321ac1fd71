"""One person's breaths, pauses, beats and variability, as columns, from their waveforms and rates."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import Mask, Real

Columns = dict[str, np.ndarray]

_LONGEST_GAP_S = 1.0  # that is bridged
_BLOCK_S, _MARGIN_S = 60.0, 5.0  # over which a beat keeps its shape; beyond a block, for the path of beats to settle
_CLARITY_BEATS = 9
_GOOD_CLARITY, _GOOD_CONFIDENCE = 3.5, 0.5
_COUNTED_CLARITY = 2.5
_SHORTEST_VARIABILITY_S, _LONGEST_VARIABILITY_S = 30.0, 300.0


def _runs(mask: Mask) -> list[slice]:
    return [run for (run,) in ndimage.find_objects(ndimage.label(mask)[0])] if len(mask) else []


def _stretches(rows: Real, wanted: Mask, rate_hz: float, shortest_s: float) -> Iterator[tuple[slice, Real]]:
    """Yield the stretches of `rows` (row, time) that are `wanted` and have no long gap, with short gaps filled."""
    known = np.asarray(np.isfinite(rows).all(axis=0))
    usable = known.copy()
    for gap in _runs(~known):
        usable[gap] = gap.start > 0 and gap.stop < len(known) and gap.stop - gap.start <= _LONGEST_GAP_S * rate_hz
    for run in _runs(usable & wanted):
        if run.stop - run.start >= shortest_s * rate_hz and (kept := np.flatnonzero(known[run])).size:
            part = rows[:, run]
            yield (
                run,
                part if known[run].all() else np.array([np.interp(range(len(row)), kept, row[kept]) for row in part]),
            )


def _stack(parts: list[Columns], names: tuple[str, ...]) -> Columns:
    return {name: np.concatenate([np.empty(0), *(part[name] for part in parts)]) for name in names}


def breathing_events(raw: Real, time_s: Real, rate_bpm: Real, rate_hz: float) -> tuple[Columns, Columns]:
    """Return the breaths and the pauses. `rate_bpm` is that of a window over each frame, or NaN if none has a rate."""
    breaths, pauses = [], []
    for run, (wave,) in _stretches(raw[np.newaxis], np.ones(len(raw), dtype=bool), rate_hz, 10):
        if np.isnan(rate_bpm[run]).all():
            continue  # Whatever moves there was never seen to breathe.
        wave, first_s = wave.astype(np.float64), time_s[run.start]
        paused_s = first_s + dsp.find_pauses(wave, frame_rate_hz=rate_hz)
        pauses.append({"start_s": paused_s[:, 0], "length_s": np.ptp(paused_s, axis=1)})
        found = dsp.find_breaths(wave, frame_rate_hz=rate_hz, breath_s=60 / float(np.nanmedian(rate_bpm[run])))
        fullest_s = first_s + found.exhale_s
        kept = np.isfinite(rate_bpm[np.searchsorted(time_s, fullest_s).clip(max=len(raw) - 1)])
        times_s = {name: first_s + getattr(found, name)[kept] for name in ("inhale_s", "exhale_s", "end_s")}
        breaths.append(times_s | {"depth": found.depth[kept]})
    return _stack(breaths, ("inhale_s", "exhale_s", "end_s", "depth")), _stack(pauses, ("start_s", "length_s"))


def beat_events(traces: Real, time_s: Real, rate_bpm: Real, confidence: Real, rate_hz: float) -> Columns:
    """Return the beats wherever a heart rate is given. `rate_bpm` and `confidence` are for each frame."""
    parts = []
    for run, rows in _stretches(traces, np.isfinite(rate_bpm), rate_hz, 8):
        beats_s, clarity = _follow_beats(rows, rate_bpm[run] / 60, rate_hz)
        beats_s += time_s[run.start]
        clarity = ndimage.uniform_filter1d(clarity, _CLARITY_BEATS)
        good = (clarity > _GOOD_CLARITY) & (np.interp(beats_s, time_s, confidence) > _GOOD_CONFIDENCE)
        interval_ms = 1000 * np.diff(beats_s, prepend=np.nan)
        parts.append({"time_s": beats_s, "interval_ms": interval_ms, "clarity": clarity, "good": good})
    beats = _stack(parts, ("time_s", "interval_ms", "clarity", "good"))
    return beats | {"good": beats["good"].astype(np.int8)}


def _follow_beats(traces: Real, expected_hz: Real, rate_hz: float) -> tuple[Real, Real]:
    """Find the beats block by block. Each block times them by the same part of the beat as the one before."""
    count, margin = traces.shape[1], round(_MARGIN_S * rate_hz)
    edges = np.linspace(0, count, max(1, round(count / rate_hz / _BLOCK_S)) + 1).astype(int)
    beats_s, clarity = np.empty(0), np.empty(0)
    for first, stop in pairwise(edges):
        block = slice(max(0, first - margin), stop + margin)
        found = dsp.find_beats(traces[:, block].astype(np.float64), expected_hz[block], frame_rate_hz=rate_hz)
        own_s, seam_s = found.time_s + block.start / rate_hz, first / rate_hz
        if len(shared_s := beats_s[np.abs(beats_s - seam_s) < _MARGIN_S - 1]):
            own_s = own_s + np.median(shared_s - own_s[np.abs(shared_s[:, np.newaxis] - own_s).argmin(axis=1)])
        earlier = beats_s < seam_s
        later = own_s > beats_s[earlier].max(initial=-np.inf) + 0.6 / expected_hz[first]
        beats_s, clarity = np.append(beats_s[earlier], own_s[later]), np.append(clarity[earlier], found.clarity[later])
    return beats_s, clarity


def variability(beats: Columns) -> Columns:
    """Return SDNN and RMSSD for each unbroken stretch of good beats that lasts half a minute, cut at five minutes."""
    rows = []
    is_good = beats["good"].astype(bool)
    for run in _runs(is_good & np.roll(is_good, 1) & np.isfinite(beats["interval_ms"])):
        ends_s, intervals_ms = beats["time_s"][run], beats["interval_ms"][run]
        for part in np.array_split(np.arange(len(ends_s)), np.ceil(intervals_ms.sum() / 1000 / _LONGEST_VARIABILITY_S)):
            ms = intervals_ms[part]
            if ms.sum() >= 1000 * _SHORTEST_VARIABILITY_S:
                spread_ms = ms.std(ddof=1), np.sqrt(np.mean(np.diff(ms) ** 2))
                rows.append((ends_s[part[0]] - ms[0] / 1000, ends_s[part[-1]], len(ms), ms.mean(), *spread_ms))
    names = "start_s", "end_s", "intervals", "mean_interval_ms", "sdnn_ms", "rmssd_ms"
    columns = dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))
    return columns | {"intervals": columns["intervals"].astype(np.int32)}


def counted_bpm(beats: Columns, start_s: float, end_s: float) -> float:
    """Return the mean rate of the beats in a window, or NaN unless they are clear and fill it without a break."""
    first, stop = np.searchsorted(beats["time_s"], [start_s, end_s])
    intervals_ms = beats["interval_ms"][first + 1 : stop]
    if not intervals_ms.sum() > 800 * (end_s - start_s) or beats["clarity"][first:stop].mean() < _COUNTED_CLARITY:
        return np.nan
    return 60_000 / float(intervals_ms.mean())
