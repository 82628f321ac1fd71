"""A reference's own signals on the radar's clock, to draw over the radar's waveforms."""

from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes

from rangevital.dsp.arrays import Real
from rangevital.evaluation.reference import chosen_signals, read_reference
from rangevital.evaluation.roles import ROLES
from rangevital.evaluation.sync import Alignment
from rangevital.io.references import ReferenceOptions
from rangevital.schema import Vital

_SENSORS = {"ecg": "ECG", "pulse": "Pulse sensor", "belt": "Belt"}
_GAP_S = 1.0
REFERENCE_COLOUR = "#3a3a3a"


class ReferenceTrace(NamedTuple):
    """One vital sign of a reference. A list of beats has no samples, and a list of rates has no events either."""

    sensor: str
    time_s: Real  # evenly spaced
    values: Real  # NaN in gaps
    events_s: Real  # its beats or breaths


def read_traces(
    reference: object, options: ReferenceOptions, alignment: Alignment, duration_s: float
) -> dict[Vital, ReferenceTrace]:
    """Read the signals that `compare` takes from a reference, which keeps only their rates."""
    tracks = read_reference(reference, options, duration_s).tracks
    signals, roles = chosen_signals(reference, options, duration_s, [])
    traces = {}
    for role, name in roles.items():
        vital = ROLES[role][0]
        signal = signals.by_name[name]
        events_s = alignment.radar_s(tracks[vital].time_s) if tracks[vital].rate_bpm is None else np.empty(0)
        if role in _SENSORS and signal.time_s is not None:
            time_s, values = _evenly_spaced(alignment.radar_s(signal.time_s), signal.values)
            traces[vital] = ReferenceTrace(_SENSORS[role], time_s, values, events_s)
        elif len(events_s):
            traces[vital] = ReferenceTrace("Reference", np.empty(0), np.empty(0), events_s)
    return traces


def _evenly_spaced(time_s: Real, values: Real) -> tuple[Real, Real]:
    is_known = np.isfinite(time_s) & np.isfinite(values)
    time_s = np.maximum.accumulate(time_s[is_known])
    steps_s = np.diff(time_s)
    is_gap = steps_s > max(_GAP_S, 5 * float(np.median(steps_s)))
    if np.mean(steps_s == 0) > 0.1 and not is_gap.any():  # stamps that were rounded, as `compare` reads them
        time_s = np.linspace(time_s[0], time_s[-1], len(time_s))
    even_s = np.arange(time_s[0], time_s[-1], steps_s[~is_gap].mean())
    even = np.interp(even_s, time_s, values[is_known])
    even[is_gap[np.searchsorted(time_s, even_s, "right") - 1]] = np.nan
    return even_s, even


def draw_over(axes: Axes, trace: ReferenceTrace, vital: Vital) -> None:
    """Draw a reference over a waveform. Its unit is another, so it is scaled to fill the same height."""
    first_s, last_s = axes.get_xlim()
    is_shown = (trace.time_s >= first_s) & (trace.time_s <= last_s)
    values = trace.values[is_shown]
    style: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "color": REFERENCE_COLOUR, "zorder": 1}
    if np.isfinite(values).any():
        low, high = np.nanmin(values), np.nanmax(values)
        heights = 0.045 + 0.91 * (values - low) / (high - low or 1)  # matplotlib's own margins
        label = f"{trace.sensor} (scaled)"
        axes.plot(trace.time_s[is_shown], heights, linewidth=0.7, alpha=0.75, label=label, **style)
    elif len(events_s := trace.events_s[(trace.events_s >= first_s) & (trace.events_s <= last_s)]):
        label = "Reference breath" if vital == "breathing" else "Reference beat"
        axes.vlines(events_s, 0, 1, linewidth=0.6, linestyles=":", label=label, **style)
