"""One person's beats and their variability, as columns, and what the search for breaths shares with that."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.beat_count import count_beats
from rangevital.dsp.beat_events import Beats
from rangevital.dsp.tuning import Tuning

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class EventTuning(Tuning):
    """Where events are sought, and when beats are good enough to use."""

    longest_gap_s: float = 1.0  # that is bridged; a longer one could hide a beat or half a breath
    shortest_beating_s: float = 8.0  # of waveform: five slow beats, from which to learn their shape
    longest_interval_s: float = 1.9  # that is expected after a premature beat; the shortest block has room for four
    block_s: float = 60.0  # over which a beat keeps its shape
    margin_s: float = 5.0  # beyond each end of a block, for the path of beats to settle
    shortest_interval: float = 0.6  # of the expected one; a closer beat at a block's seam is the same beat
    clarity_beats: int = 9  # over which the clarity is averaged
    good_clarity: float = 3.5  # deviations of the noise; from here on, intervals agree with an ECG
    good_confidence: float = 0.5  # of the heart rate, for its beats to be good
    counted_clarity: float = 2.5  # deviations of the noise; a path through mere noise has about 2
    counted_share: float = 0.8  # of a window that its beats must span, for their count to be its rate
    shortest_variability_s: float = 30.0  # the usual least for RMSSD
    longest_variability_s: float = 300.0  # the usual length of a short-term HRV record


TUNING = EventTuning()


def runs(mask: Mask) -> list[slice]:
    """Return the stretches in which a mask is true."""
    if not len(mask):
        return []
    return [run for (run,) in ndimage.find_objects(ndimage.label(mask)[0])]


def stretches(rows: Real, wanted: Mask, frame_rate_hz: float, shortest_s: float) -> Iterator[tuple[slice, Real]]:
    """Yield the stretches of `rows` (row, time) that are `wanted` and have no long gap, with short gaps filled."""
    known = np.asarray(np.isfinite(rows).all(axis=0))
    usable = known.copy()
    for gap in runs(~known):
        is_inside = gap.start > 0 and gap.stop < len(known)
        usable[gap] = is_inside and gap.stop - gap.start <= TUNING.longest_gap_s * frame_rate_hz
    for run in runs(usable & wanted):
        kept = np.flatnonzero(known[run])
        if run.stop - run.start < shortest_s * frame_rate_hz or not kept.size:
            continue
        part = rows[:, run]
        if not known[run].all():
            part = np.array([np.interp(range(len(row)), kept, row[kept]) for row in part])
        yield run, part


def stack(parts: list[Columns], names: tuple[str, ...]) -> Columns:
    return {name: np.concatenate([np.empty(0), *(part[name] for part in parts)]) for name in names}


class HeartTrack(NamedTuple):
    """What the windows say of each frame. Each field has the shape (time,)."""

    rate_bpm: Real  # NaN where none is given
    confidence: Real
    is_irregular: Mask


def beat_events(traces: Real, time_s: Real, track: HeartTrack, frame_rate_hz: float) -> Columns:
    """Return the beats wherever a heart rate is given."""
    rate_bpm, confidence, is_irregular = track
    parts = []
    for run, rows in stretches(traces, np.isfinite(rate_bpm), frame_rate_hz, TUNING.shortest_beating_s):
        beats_s, clarity = _follow_beats(rows, rate_bpm[run] / 60, is_irregular[run], frame_rate_hz)
        beats_s += time_s[run.start]
        clarity = ndimage.uniform_filter1d(clarity, TUNING.clarity_beats)
        good = (clarity > TUNING.good_clarity) & (np.interp(beats_s, time_s, confidence) > TUNING.good_confidence)
        interval_ms = 1000 * np.diff(beats_s, prepend=np.nan)
        parts.append({"time_s": beats_s, "interval_ms": interval_ms, "clarity": clarity, "good": good})
    beats = stack(parts, ("time_s", "interval_ms", "clarity", "good"))
    return beats | {"good": beats["good"].astype(np.int8)}


def _follow_beats(traces: Real, expected_hz: Real, is_irregular: Mask, frame_rate_hz: float) -> tuple[Real, Real]:
    """Find the beats block by block. Each block times them by the same part of the beat as the one before."""
    count = traces.shape[1]
    margin = round(TUNING.margin_s * frame_rate_hz)
    blocks = max(1, round(count / frame_rate_hz / TUNING.block_s))
    beats_s = np.empty(0)
    clarity = np.empty(0)
    for first, stop in pairwise(np.linspace(0, count, blocks + 1).astype(int)):
        block = slice(max(0, first - margin), stop + margin)
        found = _beats_in(traces[:, block].astype(np.float64), expected_hz[block], is_irregular[block], frame_rate_hz)
        new_s = found.time_s + block.start / frame_rate_hz
        seam_s = first / frame_rate_hz

        shared_s = beats_s[np.abs(beats_s - seam_s) < TUNING.margin_s - 1]
        if len(shared_s):
            nearest = np.abs(shared_s[:, np.newaxis] - new_s).argmin(axis=1)
            new_s = new_s + np.median(shared_s - new_s[nearest])

        earlier = beats_s < seam_s
        later = new_s > beats_s[earlier].max(initial=-np.inf) + TUNING.shortest_interval / expected_hz[first]
        beats_s = np.append(beats_s[earlier], new_s[later])
        clarity = np.append(clarity[earlier], found.clarity[later])
    return beats_s, clarity


def _beats_in(traces: Real, expected_hz: Real, is_irregular: Mask, frame_rate_hz: float) -> Beats:
    """Find one block's beats. Where they are irregular, a free count says what each interval is expected to be."""
    count = count_beats(traces, frame_rate_hz) if is_irregular.any() else None
    if count is not None:
        # The search asks at each beat how long ago the last one should have been.
        frames = np.arange(len(expected_hz))
        nearest = np.interp(frames / frame_rate_hz, count.time_s[1:], np.arange(len(count.time_s) - 1)).round()
        counted_hz = 1 / np.diff(count.time_s).clip(max=TUNING.longest_interval_s)[nearest.astype(int)]
        expected_hz = np.where(is_irregular, counted_hz, expected_hz)
    return dsp.find_beats(traces, expected_hz, frame_rate_hz=frame_rate_hz)


def variability(beats: Columns) -> Columns:
    """Return SDNN and RMSSD for each unbroken stretch of good beats that lasts half a minute, cut at five minutes."""
    rows = []
    is_good = beats["good"].astype(bool)
    ends_good_interval = is_good & np.roll(is_good, 1) & np.isfinite(beats["interval_ms"])
    for run in runs(ends_good_interval):
        parts = np.ceil(beats["interval_ms"][run].sum() / 1000 / TUNING.longest_variability_s)
        for part in np.array_split(np.arange(run.start, run.stop), parts):
            intervals_ms = beats["interval_ms"][part]
            if intervals_ms.sum() < 1000 * TUNING.shortest_variability_s:
                continue
            start_s = beats["time_s"][part[0]] - intervals_ms[0] / 1000
            end_s = beats["time_s"][part[-1]]
            rmssd_ms = np.sqrt(np.mean(np.diff(intervals_ms) ** 2))
            rows.append((start_s, end_s, len(part), intervals_ms.mean(), intervals_ms.std(ddof=1), rmssd_ms))
    names = "start_s", "end_s", "intervals", "mean_interval_ms", "sdnn_ms", "rmssd_ms"
    columns = dict(zip(names, np.reshape(rows, (-1, len(names))).T, strict=True))
    return columns | {"intervals": columns["intervals"].astype(np.int32)}


def counted_bpm(beats: Columns, start_s: float, end_s: float) -> float:
    """Return the mean rate of the beats in a window, or NaN unless they are clear and fill it without a break."""
    first, stop = np.searchsorted(beats["time_s"], [start_s, end_s])
    intervals_s = beats["interval_ms"][first + 1 : stop] / 1000
    fills_window = intervals_s.sum() > TUNING.counted_share * (end_s - start_s)  # A break is NaN.
    if not fills_window or beats["clarity"][first:stop].mean() < TUNING.counted_clarity:
        return np.nan
    return 60 / float(intervals_s.mean())
