"""Figures of the radar's echo. Each draws into the axes given first, or without them returns a new figure."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Circle

from rangevital import dsp, schema
from rangevital.dsp.arrays import Complex, Real
from rangevital.errors import DataError
from rangevital.io.lazy import frame_blocks
from rangevital.report.drawing import COLUMNS, colour_bar, heading, optional_axes, time_axis
from rangevital.report.selection import Span, middles_s, whole_span

_DEPTH_DB = 35
_DEFAULT_SPAN_S = 30.0
_HIGHEST_DOPPLER_HZ = 10.0
_CHEST_REACH_M = 0.2
_MOST_CHEST_BINS = 12
_PERSON_COLOURS = "#00b8d4", "#43c043", "#c9b400", "#4d8dff"


@optional_axes()
def range_time(axes: Axes, recording: xr.Dataset, vitals: xr.Dataset | None = None) -> None:
    """Draw the power of what moves over range and time.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``range_time(recording)``.
    recording
        It is read block by block, and so may be of any length.
    vitals
        Its result, to mark where each person was found.
    """
    ranges, label = _ranges(recording)
    _heat_map(axes, recording[schema.TIME].values, ranges, _moving_power(recording))
    if vitals is not None:
        for index, person in enumerate(vitals[schema.PERSON].values):
            range_m = vitals[schema.RANGE_M].values[:, index]
            if np.isfinite(range_m).any():
                colour = _PERSON_COLOURS[index % len(_PERSON_COLOURS)]
                axes.plot(middles_s(vitals), range_m, color=colour, marker=".", markersize=2, label=f"Person {person}")
    axes.set_ylabel(label)
    time_axis(axes, whole_span(recording))
    heading(axes, "Moving echo")


@optional_axes(6, 4)
def range_doppler(axes: Axes, recording: xr.Dataset, span_s: Span | None = None) -> None:
    """Draw the spectrum of each range bin across the frames. Positive is toward the radar.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``range_doppler(recording)``.
    recording
        A recording of I/Q.
    span_s
        The start and the end in seconds. By default, the first 30 s.
    """
    ranges, label = _ranges(recording)
    frame_rate_hz = schema.validate_recording(recording)
    doppler_hz, power = dsp.range_doppler_map(_frames(recording, span_s), frame_rate_hz=frame_rate_hz)
    is_shown = np.abs(doppler_hz) <= _HIGHEST_DOPPLER_HZ
    _heat_map(axes, doppler_hz[is_shown], ranges, power[is_shown].astype(float))
    axes.set(xlabel="Doppler frequency (Hz)", ylabel=label)
    heading(axes, "Range-Doppler map")


@optional_axes(4.5, 4.5)
def iq_plane(axes: Axes, recording: xr.Dataset, span_s: Span | None = None, range_m: float = np.nan) -> None:
    """Draw the chest's echo in the I/Q plane, with the circle or line that the default DC calibration fits to it.

    Parameters
    ----------
    axes
        Where to draw. Leave it out to get a new figure: ``iq_plane(recording)``.
    recording
        A recording of I/Q.
    span_s
        The start and the end in seconds. By default, the first 30 s.
    range_m
        The echo is the first principal component of the range bins within 0.2 m of this. By default, of all.
    """
    frames = _frames(recording, span_s)
    frame_rate_hz = schema.validate_recording(recording)
    apart_m = np.abs(recording[schema.RANGE].values - range_m)
    near = np.flatnonzero(~(apart_m > max(_CHEST_REACH_M, np.nan_to_num(apart_m).min())))  # An unknown range is near.
    strongest = near[np.argsort(-frames[..., near].var(axis=0).sum(axis=0))[:_MOST_CHEST_BINS]]
    echo = dsp.principal_components(frames[..., strongest].reshape(len(frames), -1), frame_rate_hz=frame_rate_hz)[0]
    fit = dsp.calibrate_offset(echo, frame_rate_hz=frame_rate_hz)

    axes.plot(echo.real, echo.imag, ".", markersize=2, color="0.35", label="Frames")
    if fit.method == "linear":
        ends = echo.mean() + np.array([-2, 2]) * np.sqrt(np.mean((echo - echo.mean()) ** 2))
        axes.plot(ends.real, ends.imag, color="tab:orange", label="Fitted line")
    else:
        centre = complex(echo[0] - fit.iq[0])
        radius = float(np.abs(fit.iq).mean())
        axes.plot(centre.real, centre.imag, "+", color="tab:orange", label="Fitted centre")
        axes.add_patch(Circle((centre.real, centre.imag), radius, fill=False, color="tab:orange", zorder=3))
    axes.set(xlabel="In-phase, I (a.u.)", ylabel="Quadrature, Q (a.u.)")
    axes.set_aspect("equal", "datalim")
    heading(axes, "I/Q plane")


def _ranges(recording: xr.Dataset) -> tuple[Real, str]:
    """Return the values and the label of the range axis."""
    schema.validate_recording(recording)
    if schema.IQ not in recording:
        raise DataError("The recording is a demodulated trace, and has no echo to draw.")
    range_m = recording[schema.RANGE].values
    if np.isfinite(range_m).all():
        return range_m, "Range (m)"
    return np.arange(len(range_m), dtype=float), "Range bin"


def _moving_power(recording: xr.Dataset) -> Real:
    """Return the mean power of the echo's change over half a second, shape (column, range)."""
    frame_count = recording.sizes[schema.TIME]
    lag = max(1, round(schema.validate_recording(recording) / 2))
    per_column = -(-frame_count // COLUMNS)
    stride = max(1, min(per_column // 16, lag))  # Sixteen frames are enough for one column.
    counts = np.zeros(-(-frame_count // per_column))
    totals = np.zeros((len(counts), recording.sizes[schema.RANGE]))
    for block in frame_blocks(recording):
        first = max(0, block.start - lag)
        iq = recording[schema.IQ].variable[first : block.stop].values
        valid = recording[schema.VALID].variable[first : block.stop].values
        pairs = np.flatnonzero(valid[lag:] & valid[:-lag])[::stride]
        columns = (first + lag + pairs) // per_column
        np.add.at(totals, columns, np.sum(np.abs(iq[pairs + lag] - iq[pairs]).astype(float) ** 2, axis=1))
        np.add.at(counts, columns, 1)
    return totals / np.where(counts, counts, np.nan)[:, np.newaxis]


def _heat_map(axes: Axes, x: Real, y: Real, power: Real) -> None:
    level_db = 10 * np.log10(power / (np.nanmax(power, initial=0) + 1e-300) + 1e-9)
    half_bin = np.ptp(y) / (len(y) - 1) / 2 if len(y) > 1 else 0.5
    extent = x[0], x[-1], y[0] - half_bin, y[-1] + half_bin
    image = axes.imshow(level_db.T, "magma", vmin=-_DEPTH_DB, vmax=0, aspect="auto", origin="lower", extent=extent)
    if len(y) == 1:
        axes.set_yticks(y)
    colour_bar(axes, image, "Relative power (dB)")


def _frames(recording: xr.Dataset, span_s: Span | None) -> Complex:
    """Return the frames of a span, scaled to a peak of 1. A lost frame repeats the one before."""
    _ranges(recording)
    if span_s is None:
        first_s = whole_span(recording)[0]
        span_s = first_s, first_s + _DEFAULT_SPAN_S
    part = recording[[schema.IQ, schema.VALID]].sel({schema.TIME: slice(*span_s)})
    valid = part[schema.VALID].values
    if valid.sum() < 8:
        raise DataError(
            f"The recording has hardly a valid frame from {span_s[0]:g} to {span_s[1]:g} s. Choose another span."
        )
    latest_valid = np.maximum.accumulate(np.where(valid, np.arange(len(valid)), valid.argmax()))
    iq = part[schema.IQ].values[latest_valid]
    return (iq / (np.abs(iq).max() or 1)).astype(np.complex64)
