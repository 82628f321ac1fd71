"""The stage of Gouveia et al. (2018): the offset and the I/Q imbalance from the ellipse that a movement draws."""

from dataclasses import replace

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Mask, Samples
from rangevital.dsp.ellipse_fit import NO_ELLIPSE, Ellipse, is_full, lies_on
from rangevital.pipeline.config.parameters import Stretch
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks, SuddenMovement
from rangevital.pipeline.products import ChestIQ
from rangevital.pipeline.registry import Memory, register
from rangevital.pipeline.stages import offset_checks

_LEAST_POINTS = 6  # An ellipse has five parameters.


class LatestMovement(Memory):
    """The frames of the latest movement. A fit would not do: the next window may see the body in other bins."""

    def __init__(self) -> None:
        self._frames: Samples | None = None

    def full_ellipses(self, echo: ChestIQ, moving: Mask, context: Context) -> list[Ellipse]:
        """Return each signal's ellipse, from this window or from the latest movement if the signal still lies on it."""
        has_moved = moving.sum() >= _LEAST_POINTS
        drawn = echo.iq[:, moving] if has_moved else echo.iq
        if echo.bin_weights is not None:
            if has_moved:
                self._frames = context.recorded.in_window()[moving]
            if self._frames is not None:
                drawn = offset_checks.chest_signals_in(self._frames, echo.bin_weights, echo, context)
        return [_full_ellipse(iq, points) for iq, points in zip(echo.iq, drawn, strict=True)]


def _full_ellipse(iq: Complex, drawn_by_movement: Complex) -> Ellipse:
    for points in (drawn_by_movement, iq):
        shape = dsp.fit_ellipse(points)
        if is_full(points, shape) and lies_on(iq, shape):
            return shape
    return NO_ELLIPSE


@register("ellipse")
def ellipse(
    echo: ChestIQ,
    context: Context,
    movement: LatestMovement,
    *,
    movement_s: Stretch = 4.0,
    imbalance: bool = True,
    suspend: bool = False,
) -> tuple[ChestIQ, SuddenMovement, Remarks]:
    """Take the centre and I/Q `imbalance` from the full ellipse of the latest movement, or else the centre of the arc.

    A movement draws its ellipse within `movement_s`. With `suspend`, the phase is held while it lasts.
    """
    moving = dsp.detect_movement(echo.iq[0], frame_rate_hz=context.frame_rate_hz, length_s=movement_s)
    moving &= echo.time.valid
    shapes = movement.full_ellipses(echo, moving, context)
    has_ellipse = not np.isnan(shapes[0].radius)

    remarks = Remarks()
    if not has_ellipse:
        remarks.notes.append("no full ellipse fitted the echo, so the centre is that of the arc.")
    centred = []
    for iq, shape in zip(echo.iq, shapes, strict=True):
        if np.isnan(shape.radius):
            centred.append(_about_the_arcs_centre(iq, context, remarks))
        elif imbalance:
            centred.append(dsp.correct_imbalance(iq, shape))
        else:
            centred.append(iq - shape.centre)
    offset_checks.check_centre_clear(centred[0], remarks)
    remarks.show("moving", moving, "time")
    remarks.show("centre", shapes[0].centre if has_ellipse else dsp.fit_ellipse(echo.iq[0]).centre)
    remarks.show("gain", shapes[0].gain)
    remarks.show("phase_rad", shapes[0].phase_rad)

    time = replace(echo.time, valid=echo.time.valid & ~moving) if suspend else echo.time
    calibrated = replace(echo.with_iq(centred), time=time, true_angle=has_ellipse)
    return calibrated, SuddenMovement(float(moving.mean())), remarks


def _about_the_arcs_centre(iq: Complex, context: Context, remarks: Remarks) -> Complex:
    fit = dsp.calibrate_offset(iq, frame_rate_hz=context.frame_rate_hz, method="arc")
    if fit.method == "arc":
        return fit.iq
    return offset_checks.linear_fallback(iq, context, remarks)
