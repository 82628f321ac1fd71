"""What the stages for DC calibration share: tests of their assumptions, and the fallback where they find no centre."""

import numpy as np

from rangevital import dsp
from rangevital.dsp.arc_fit import FAILED_CLEARANCE
from rangevital.dsp.arrays import Complex, Samples
from rangevital.dsp.offset import surrounds_a_centre
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import BinWeights, ChestIQ

NO_CIRCLE = "the samples fixed no centre, so they were demodulated linearly."


def check_short_arc(iq: Complex, remarks: Remarks) -> None:
    """Report an echo that is too long an arc for the Optimized Cost fit."""
    if surrounds_a_centre(iq):
        remarks.mismatches.append("the echo drew half a circle or more, and OC is made for short arcs")


def check_centre_clear(centred: Complex, remarks: Remarks) -> None:
    """Report a centre that lies among the samples, about which their angle is noise."""
    if dsp.centre_clearance(centred, 0) < FAILED_CLEARANCE and not surrounds_a_centre(centred):
        remarks.mismatches.append("the centre fell inside the cloud of samples")


def check_origin_inside(iq: Complex, remarks: Remarks) -> None:
    """Report a circle that leaves out the origin, about which the angle folds back."""
    if surrounds_a_centre(iq):
        circle = dsp.fit_circle_algebraic(iq)
        if abs(circle.centre) > circle.radius:
            remarks.mismatches.append("the echo circled far from the origin, and no offset was removed")


def linear_fallback(iq: Complex, context: Context, remarks: Remarks) -> Complex:
    """Demodulate a signal linearly, and say so."""
    remarks.notes.append(NO_CIRCLE)
    return dsp.calibrate_offset(iq, frame_rate_hz=context.frame_rate_hz, method="linear").iq


def chest_signals_in(frames: Samples, weights: BinWeights, echo: ChestIQ, context: Context) -> Complex:
    """Return other frames of the recording as they would appear in the echo, with the same constant removed."""
    valid = context.time.valid
    in_window = weights.apply(context.recorded.in_window()[valid]) / context.scale
    constant = np.mean(echo.iq[:, valid] - in_window, axis=1, keepdims=True)
    return weights.apply(frames) / context.scale + constant
