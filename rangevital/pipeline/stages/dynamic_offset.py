"""The stages of Gouveia et al. (2021): an offset that follows the room, and the rotation of the arc."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Mask
from rangevital.dsp.offset_tracking import CentreFit
from rangevital.pipeline.config.parameters import Between, Stretch, ZeroOrMore
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import ChestIQ
from rangevital.pipeline.registry import register
from rangevital.pipeline.stages import offset_checks

_LENGTH_S = 10.0  # of one fit, as in the paper
_SMOOTH_S = 155.0  # the paper's moving average over 31 fits
DEFAULT_REACH_S = (_SMOOTH_S + _LENGTH_S) / 2


def _reach_s(parameters: Mapping[str, Any]) -> float:
    return (parameters["smooth_s"] + parameters["length_s"]) / 2


@register("dynamic-dc", reach_s=_reach_s)
def dynamic_dc(
    echo: ChestIQ,
    context: Context,
    *,
    fit: CentreFit = "oc",
    length_s: Stretch = _LENGTH_S,
    smooth_s: Annotated[float, Between(0, 1800)] = _SMOOTH_S,
    scale: Annotated[float, Between(1.01, 1000)] = 3.5,
    candidates: Annotated[int, Between(3, 10_000)] = 200,
    continuity: ZeroOrMore = 1.0,
) -> tuple[ChestIQ, Remarks]:
    """Subtract an offset that is fitted every half `length_s` and smoothed over `smooth_s`, beyond the window too.

    The last three parameters are OC's, which also starts Levenberg-Marquardt.
    """
    remarks = Remarks()
    if fit == "oc":
        offset_checks.check_short_arc(echo.iq[0], remarks)
    if echo.bin_weights is None:
        remarks.notes.append("dynamic-dc smoothed within the window, as an earlier stage had changed its echo alone.")
    long_signals, valid, window = _beyond_the_window(echo, context, length_s)

    tracks = [
        dsp.track_offset(
            iq,
            frame_rate_hz=context.frame_rate_hz,
            fit=fit,
            length_s=length_s,
            smooth_s=smooth_s,
            scale=scale,
            candidates=candidates,
            continuity=continuity,
            valid=valid,
        )
        for iq in long_signals
    ]
    centred = []
    for iq, track in zip(echo.iq, tracks, strict=True):
        if np.isfinite(track.offset[0]):
            centred.append(iq - track.offset[window])
        else:
            centred.append(offset_checks.linear_fallback(iq, context, remarks))
    remarks.show("offset", tracks[0].offset[window], "time")
    remarks.show("centres", tracks[0].centres, "stretch")
    remarks.show("smoothed_centres", tracks[0].smoothed, "stretch")
    return replace(echo.with_iq(centred), true_angle=False), remarks


def _beyond_the_window(echo: ChestIQ, context: Context, length_s: float) -> tuple[Complex, Mask, slice]:
    """Return the chest signals over all frames that can be seen, which of those are valid, and the window's part."""
    if echo.bin_weights is None:
        return echo.iq, echo.time.valid, slice(0, len(echo.time))
    samples, valid, first_frame, window, _ = context.recorded
    # Starting on a multiple of the hop makes every window cut the recording into the same stretches.
    hop = max(2, round(length_s * context.frame_rate_hz) // 2)
    skip = min(-first_frame % hop, window.start)
    signals = offset_checks.chest_signals_in(samples[skip:], echo.bin_weights, echo, context)
    return signals, valid[skip:], slice(window.start - skip, window.stop - skip)


@register("rotate")
def rotate(echo: ChestIQ, context: Context, *, length_s: Stretch = _LENGTH_S) -> ChestIQ:
    """Turn the arc so that each `length_s` of it swings around an angle of 0."""
    rotated = [dsp.rotate_arc(iq, frame_rate_hz=context.frame_rate_hz, length_s=length_s) for iq in echo.iq]
    turned_rad = np.unwrap(np.angle(echo.iq[0] * rotated[0].conj()))
    return replace(echo.with_iq(rotated), removed_rad=echo.removed_rad + turned_rad)


@register("final-offset")
def final_offset(echo: ChestIQ, *, printed: bool = False) -> ChestIQ:
    """Push a rotated arc off the origin. The `printed` sign pushes it further on."""
    was_clear = bool(echo.iq[0].real.min() >= 0)
    pushed = [dsp.clear_origin(iq, printed=printed) for iq in echo.iq]
    return replace(echo.with_iq(pushed), true_angle=echo.true_angle and was_clear)
