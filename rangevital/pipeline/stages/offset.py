"""The stage `dc`, which takes the static offset out of the chest's echo by any method."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Complex
from rangevital.dsp.detection import quiet_noise_power
from rangevital.dsp.offset import Calibrated, OffsetMethod, is_round, on_short_arc, wiener_filter
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks, SuddenMovement
from rangevital.pipeline.products import ChestIQ, Target
from rangevital.pipeline.registry import register
from rangevital.pipeline.stages import dynamic_offset, offset_checks
from rangevital.pipeline.stages.chord import chord
from rangevital.pipeline.stages.ellipse import LatestMovement, ellipse


@dataclass(frozen=True)
class DcTuning(Tuning):
    """When `auto` does without a circle."""

    faint_snr: float = 10.0  # over the detection threshold, and over the noise; below both, a circle fits the noise
    buried_snr: float = 5.0  # over the noise in one frame; below it, noise makes the phase slip whole turns
    strong_snr: float = 30.0  # over the detection threshold; what looks like noise on such an echo is a movement
    least_ring_share: float = 0.2  # of the power that must pass the filter; less is noise that passes by chance


TUNING = DcTuning()


def _reach_s(parameters: Mapping[str, Any]) -> float:
    return dynamic_offset.DEFAULT_REACH_S if parameters["method"] == "dynamic" else 0.0


@register("dc", reach_s=_reach_s)
def dc(
    echo: ChestIQ,
    target: Target | None,
    context: Context,
    movement: LatestMovement,
    *,
    method: Literal[OffsetMethod, "dynamic", "ellipse", "chord"] = "auto",
) -> tuple[ChestIQ, Remarks] | tuple[ChestIQ, SuddenMovement, Remarks]:
    """Calibrate the DC offset of each chest signal.

    The last three methods are the stages `dynamic-dc`, `ellipse` and `chord`, with their defaults.
    """
    if method == "dynamic":
        return dynamic_offset.dynamic_dc(echo, context)
    if method == "ellipse":
        return ellipse(echo, context, movement)
    if method == "chord":
        return chord(echo, context)
    if method != "auto":
        return _by_named_method(echo, context, method)
    if _is_faint(echo, target):
        return _of_faint_echo(echo, context)
    return _by_full_ellipse(echo, context, movement) or _by_shape(echo, context)


def _is_faint(echo: ChestIQ, target: Target | None) -> bool:
    """Tell whether the person's motion hardly stands above the noise."""
    if target is None:
        return False
    snr = float(echo.iq[0].var()) / (quiet_noise_power(echo.iq[0]) + 1e-300)
    is_buried = snr < TUNING.buried_snr and target.snr_over_threshold < TUNING.strong_snr
    return bool(is_buried or max(snr, target.snr_over_threshold) < TUNING.faint_snr)


def _of_faint_echo(echo: ChestIQ, context: Context) -> tuple[ChestIQ, Remarks]:
    """Demodulate linearly, as a circle would be fitted to the noise, unless a ring shows once the noise is filtered."""
    filtered = wiener_filter(echo.iq, context.frame_rate_hz)
    is_ring = filtered[0].var() > TUNING.least_ring_share * echo.iq[0].var() and is_round(filtered[0])
    if not is_ring:
        return _by_named_method(echo, context, "linear")
    return _by_shape(echo.with_iq(filtered), context)


def _by_named_method(echo: ChestIQ, context: Context, method: OffsetMethod) -> tuple[ChestIQ, Remarks]:
    fits, remarks = _fit_each_signal(echo, context, method)
    if method == "oc":
        offset_checks.check_short_arc(echo.iq[0], remarks)
    if fits[0].method != method:
        remarks.notes.append(offset_checks.NO_CIRCLE)
    if method == "none":
        offset_checks.check_origin_inside(echo.iq[0], remarks)
    else:
        offset_checks.check_centre_clear(fits[0].iq, remarks)
    return replace(echo.with_iq([fit.iq for fit in fits]), true_angle=fits[0].true_angle), remarks


def _by_shape(echo: ChestIQ, context: Context) -> tuple[ChestIQ, Remarks]:
    fits, remarks = _fit_each_signal(echo, context, "auto")
    signals = [fit.iq for fit in fits]
    if len(fits) == 1 and fits[0].method != "linear" and not fits[0].true_angle:
        # A blurred cloud may have no true centre. Its two axes need none, and can outvote a wrong one.
        signals += _along_both_axes(echo.iq[0])
        echo = replace(echo, undistorted=1)
    return replace(echo.with_iq(signals), true_angle=fits[0].true_angle), remarks


def _fit_each_signal(echo: ChestIQ, context: Context, method: OffsetMethod) -> tuple[list[Calibrated], Remarks]:
    fits = [dsp.calibrate_offset(iq, frame_rate_hz=context.frame_rate_hz, method=method) for iq in echo.iq]
    remarks = Remarks()
    if fits[0].method != "linear":
        remarks.show("centre", echo.iq[0, 0] - fits[0].iq[0])
    remarks.show("method", fits[0].method)
    return fits, remarks


def _along_both_axes(iq: Complex) -> list[Complex]:
    cloud = iq - iq.mean()
    long_axis_rad = 0.5 * np.angle(np.sum(cloud**2))
    cloud = cloud * np.exp(-1j * long_axis_rad)
    return [on_short_arc(cloud.real), on_short_arc(cloud.imag)]


def _by_full_ellipse(echo: ChestIQ, context: Context, movement: LatestMovement) -> tuple[ChestIQ, Remarks] | None:
    """Calibrate by a full ellipse, if there is one. Only a single bin keeps its amplitude while the body moves."""
    if context.recorded.samples[0].size > 1:
        return None
    moving = dsp.detect_movement(echo.iq[0], frame_rate_hz=context.frame_rate_hz) & echo.time.valid
    shape = movement.full_ellipses(echo, moving, context)[0]
    if np.isnan(shape.radius):
        return None
    remarks = Remarks()
    remarks.show("centre", shape.centre)
    remarks.show("method", "ellipse")
    return replace(echo.with_iq(dsp.correct_imbalance(echo.iq, shape)), true_angle=True), remarks
