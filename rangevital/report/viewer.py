"""The data of the report's zoomable figure, packed so that a whole night fits in the page. viewer.js draws it."""

import base64
import gzip
import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.evaluation.agreement import Comparison
from rangevital.report.drawing import COLOURS
from rangevital.report.labels import HOUR_S, wave_unit
from rangevital.report.reference_traces import REFERENCE_COLOUR, ReferenceTrace
from rangevital.report.selection import WAVEFORMS, event_times_s, middles_s, pause_spans_s, whole_span
from rangevital.schema import Vital

_FULL_DETAIL_SAMPLES = 100_000  # A longer signal is thinned toward its least rate, and rounded more coarsely.
_LEAST_RATE_HZ: dict[Vital, float] = {"breathing": 4.0, "heart": 20.0}
_LEAST_ECG_RATE_HZ = 50.0
_FINE_LEVELS = 400  # steps in a signal's usual swing
_COARSE_LEVELS = 40
_SWING_S = 5.0


def packed_lanes(own: xr.Dataset, comparison: Comparison | None, traces: Mapping[Vital, ReferenceTrace]) -> str:
    """Return one person's rates, waveforms and events as JSON, compressed with gzip and written in base64."""
    content = {
        "span": whole_span(own),
        "showsClock": bool(own[schema.END].values[-1] > HOUR_S),
        "referenceColour": REFERENCE_COLOUR,
        "pauses": pause_spans_s(own).tolist(),
        "markers": schema.markers(own),
        "lanes": [
            *(_rate_lane(own, vital, comparison) for vital in schema.RATES),
            _displacement_lane(own),
            *(_waveform_lane(own, vital, traces.get(vital)) for vital in schema.RATES),
        ],
    }
    text = json.dumps(content, separators=(",", ":"))
    return base64.b64encode(gzip.compress(text.encode(), compresslevel=6, mtime=0)).decode()


def _rate_lane(own: xr.Dataset, vital: Vital, comparison: Comparison | None) -> dict[str, Any]:
    times = _differences(middles_s(own), 1e-3)
    lane = {
        "title": f"{vital.capitalize()} rate ({schema.RATE_UNITS[vital]})",
        "colour": COLOURS[vital],
        "margin": schema.TOLERANCE_BPM[vital],
        "signal": {"times": times, "values": _differences(own[schema.RATES[vital][0]].values, 0.1)},
    }
    if comparison and vital in comparison.rates_bpm:
        lane["reference"] = {"times": times, "values": _differences(comparison.rates_bpm[vital][1], 0.1)}
        lane["referenceName"] = "Reference"
    return lane


def _displacement_lane(own: xr.Dataset) -> dict[str, Any]:
    wave = own[schema.RAW_DISPLACEMENT]
    return {
        "title": f"Displacement before compensation ({wave_unit(wave)})",
        "colour": "#66707d",
        "signal": _signal(wave[schema.TIME].values, wave.values, _LEAST_RATE_HZ["breathing"]),
    }


def _waveform_lane(own: xr.Dataset, vital: Vital, trace: ReferenceTrace | None) -> dict[str, Any]:
    wave = own[WAVEFORMS[vital]]
    sure_s, uncertain_s = event_times_s(own, vital)
    lane = {
        "title": f"{vital.capitalize()} waveform ({wave_unit(wave)})",
        "colour": COLOURS[vital],
        "signal": _signal(wave[schema.TIME].values, wave.values, _LEAST_RATE_HZ[vital]),
        "marks": _differences(sure_s, 5e-3),
        "uncertainMarks": _differences(uncertain_s, 5e-3),
    }
    if trace is None:
        return lane
    first_s, last_s = whole_span(own)
    overlaps = (trace.time_s >= first_s) & (trace.time_s <= last_s)
    lane["referenceName"] = trace.sensor
    if overlaps.sum() > 1:
        is_ecg = trace.sensor == "ECG"
        least_hz = _LEAST_ECG_RATE_HZ if is_ecg else _LEAST_RATE_HZ[vital]
        lane["reference"] = _signal(trace.time_s[overlaps], trace.values[overlaps], least_hz, keep_peaks=is_ecg)
    else:
        lane["referenceMarks"] = _differences(trace.events_s, 5e-3)
    return lane


def _signal(time_s: Real, values: Real, least_hz: float, *, keep_peaks: bool = False) -> dict[str, Any]:
    """Pack evenly spaced samples. Thinning takes the mean of each group, or its extreme, as R peaks are narrow."""
    step_s = float(np.diff(time_s).mean())
    is_long = len(values) > _FULL_DETAIL_SAMPLES
    group = max(1, min(-(-len(values) // _FULL_DETAIL_SAMPLES), int(1.001 / (step_s * least_hz))))
    groups = _in_groups(values.astype(float), group)
    if keep_peaks:
        farthest = np.abs(groups - np.median(np.nan_to_num(groups))).argmax(axis=1)
        thinned = groups[np.arange(len(groups)), farthest]
    else:
        thinned = groups.mean(axis=1)
    swing = _usual_swing(thinned, round(_SWING_S / (group * step_s)))
    return {
        "start": float(time_s[0]) + step_s * (group - 1) / 2,
        "step": group * step_s,
        "values": _differences(thinned, swing / (_COARSE_LEVELS if is_long else _FINE_LEVELS)),
    }


def _in_groups(values: Real, size: int) -> Real:
    return values[: len(values) // size * size].reshape(-1, size)


def _usual_swing(values: Real, samples: int) -> float:
    """Return the lower quartile of the peak-to-peak size, so that quiet stretches keep their detail."""
    known = values[np.isfinite(values)]
    if not len(known):
        return 1.0
    swings = np.ptp(_in_groups(known, max(1, min(samples, len(known)))), axis=1)
    return max(float(np.percentile(swings, 25)), float(swings.max()) / 1e4) or 1.0


def _differences(values: Real, unit: float) -> dict[str, Any]:
    """Round to whole units and keep each change from the value before, which compresses well. NaN becomes null."""
    is_known = np.isfinite(values)
    changes = np.full(len(values), None, dtype=object)
    changes[is_known] = np.diff(np.round(values[is_known] / unit).astype(np.int64), prepend=0)
    return {"unit": unit, "changes": changes.tolist()}
