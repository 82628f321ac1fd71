"""One person's breaths and pauses, as columns, from their waveforms and rates."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import Mask, Real
from rangevital.dsp.breath_events import Breaths
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.outputs.apnoea import Stretch, WindowMotion, is_apnoea
from rangevital.pipeline.outputs.events import Columns, runs, stack, stretches
from rangevital.schema import TOLERANCE_BPM


@dataclass(frozen=True)
class BreathTableTuning(Tuning):
    """Where breaths are sought, and when they must agree with the rate."""

    shortest_s: float = 10.0  # of waveform: one slow breath
    unprocessed_tail_s: float = 10.0  # after the last window, at the usual steps
    compared_s: float = 30.0  # over which the breaths' rate is compared with the tracked one
    agreement: float = 0.75  # of the tolerance of a rate
    least_cycle_depth: float = 0.2  # of the usual depth
    guide_breaths: float = 0.64  # sigma of the filter that follows the tracked rate, as in the windows' own count


TUNING = BreathTableTuning()

_BREATH_COLUMNS = "inhale_s", "exhale_s", "end_s", "depth"


class BreathingTrack(NamedTuple):
    """What the windows say of each frame. The arrays have the shape (time,)."""

    first_frame: int  # in the recording
    rate_bpm: Real  # NaN where none is given
    is_held: Mask  # in a window whose state is `no-breathing`
    windows: Sequence[WindowMotion]
    mm_per_unit: float = np.nan  # of the waves, if known


def breathing_events(waves: Real, time_s: Real, track: BreathingTrack, frame_rate_hz: float) -> tuple[Columns, Columns]:
    """Return the breaths and the pauses in `waves` (2, time): the displacement before and after compensation."""
    breaths = []
    pauses = []
    for run, rows in stretches(waves, np.ones(len(time_s), dtype=bool), frame_rate_hz, TUNING.shortest_s):
        rate_bpm = track.rate_bpm[run]
        if np.isnan(rate_bpm).all():
            continue  # Whatever moves there was never seen to breathe.
        raw, compensated = rows.astype(np.float64)
        breath_s = 60 / float(np.nanmedian(rate_bpm))
        is_latest = run.stop > len(time_s) - TUNING.unprocessed_tail_s * frame_rate_hz
        first_frame = track.first_frame + run.start
        stretch = Stretch(first_frame, raw, track.is_held[run], breath_s * frame_rate_hz, is_latest, track.mm_per_unit)

        # A window without breathing may still hold one breath at either end.
        is_paused = ndimage.minimum_filter1d(track.is_held[run], 2 * round(stretch.breath_frames) + 1)
        for start_s, end_s in dsp.find_pauses(raw, frame_rate_hz=frame_rate_hz):
            flat = slice(round(start_s * frame_rate_hz), round(end_s * frame_rate_hz))
            if is_apnoea(flat, stretch, _overlapping(track.windows, stretch.first_frame, flat)):
                is_paused[flat] = True
                pauses.append(
                    {"start_s": np.array([time_s[run.start] + start_s]), "length_s": np.array([end_s - start_s])}
                )

        found = _breaths(raw, compensated, np.where(is_paused, np.nan, rate_bpm), breath_s, frame_rate_hz)
        found[:3] += time_s[run.start]
        breaths.append(dict(zip(_BREATH_COLUMNS, found, strict=True)))
    return stack(breaths, _BREATH_COLUMNS), stack(pauses, ("start_s", "length_s"))


def _overlapping(windows: Sequence[WindowMotion], first_frame: int, flat: slice) -> list[WindowMotion]:
    return [
        window
        for window in windows
        if -len(window.values) * window.stride < window.first_frame - first_frame - flat.start < flat.stop - flat.start
    ]


def _breaths(raw: Real, compensated: Real, rate_bpm: Real, breath_s: float, frame_rate_hz: float) -> Real:
    """Return the breaths (column, breath) wherever there is a rate.

    The raw displacement times them best. But it still holds the body's movements, which add and hide breaths. Where
    its breaths contradict the rate, the cycles that the rate was counted from take their place.
    """
    found = np.array(dsp.find_breaths(raw, frame_rate_hz=frame_rate_hz, breath_s=breath_s))
    has_rate = np.isfinite(rate_bpm)
    found = found[:, _at(has_rate, found[1], frame_rate_hz)]
    is_contradicted = _contradicts(found[1], rate_bpm, frame_rate_hz)
    if not is_contradicted.any():
        return found

    cycles = np.array(_counted_cycles(raw, compensated, rate_bpm, breath_s, frame_rate_hz))
    cycles = cycles[:, _at(is_contradicted & has_rate, cycles[1], frame_rate_hz)]
    if found.size:  # A rate covers its whole window, and so may reach into a held breath.
        cycles = cycles[:, cycles[3] > TUNING.least_cycle_depth * np.quantile(found[3], 0.75)]
    found = found[:, ~_at(is_contradicted, found[1], frame_rate_hz)]
    both = np.hstack([found, cycles])
    both = both[:, np.argsort(both[1])]
    is_new_breath = np.diff(both[1], prepend=-np.inf) > breath_s / 3  # At a seam, one breath may have been found twice.
    return both[:, is_new_breath]


def _at(mask: Mask, times_s: Real, frame_rate_hz: float) -> Mask:
    return mask[np.minimum((times_s * frame_rate_hz).astype(int), len(mask) - 1)]


def _contradicts(peaks_s: Real, rate_bpm: Real, frame_rate_hz: float) -> Mask:
    """Tell which frames lie in a span whose breaths come at another mean rate than the tracked one."""
    contradicts = np.zeros(len(rate_bpm), dtype=bool)
    length = round(TUNING.compared_s * frame_rate_hz)
    for run in runs(np.isfinite(rate_bpm)):
        last_start = max(run.start, run.stop - length)
        for start in [*range(run.start, last_start, length // 6), last_start]:
            span = slice(start, min(start + length, run.stop))
            first, stop = np.searchsorted(peaks_s * frame_rate_hz, [span.start, span.stop])
            tracked_bpm = rate_bpm[(span.start + span.stop) // 2]
            expected = tracked_bpm / 60 * (span.stop - span.start) / frame_rate_hz
            if stop - first < 2:
                contradicts[span] |= expected > 3
                continue
            counted_bpm = 60 * (stop - first - 1) / (peaks_s[stop - 1] - peaks_s[first])
            is_off = abs(counted_bpm - tracked_bpm) > TUNING.agreement * TOLERANCE_BPM["breathing"]
            contradicts[span] |= is_off or stop - first < expected - 2.5
    return contradicts


def _counted_cycles(raw: Real, compensated: Real, rate_bpm: Real, breath_s: float, frame_rate_hz: float) -> Breaths:
    """Return one breath for each cycle of the compensated displacement near the tracked rate."""
    frames = np.arange(len(raw))
    known = np.flatnonzero(np.isfinite(rate_bpm))
    carrier = np.exp(2j * np.pi * np.cumsum(np.interp(frames, known, rate_bpm[known])) / 60 / frame_rate_hz)
    stride = max(1, int(breath_s * frame_rate_hz / 16))
    shifted = ndimage.uniform_filter1d(compensated * carrier.conj(), stride)[::stride]
    envelope = ndimage.gaussian_filter1d(shifted, TUNING.guide_breaths * breath_s * frame_rate_hz / stride)
    guide = (carrier * np.exp(1j * np.interp(frames, frames[::stride], np.unwrap(np.angle(envelope))))).real
    cycles = dsp.find_breaths(guide, frame_rate_hz=frame_rate_hz, breath_s=breath_s)

    depths = []
    for inhale_s, end_s in zip(cycles.inhale_s, cycles.end_s, strict=True):
        breath = raw[round(inhale_s * frame_rate_hz) : round(end_s * frame_rate_hz) + 1]
        depths.append(np.ptp(breath - np.linspace(breath[0], breath[-1], len(breath))))
    return cycles._replace(depth=np.array(depths))
