"""The stage that follows a person across range bins."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import Complex
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import ZeroOrMore
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Detection, Remarks, target_in
from rangevital.pipeline.products import RangeProfiles, Target
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class AlignTuning(Tuning):
    """The quick test of whether alignment is worth its time."""

    change_lag_s: float = 0.5  # Breathing dominates the change over this time.
    smoothing_lags: float = 3.0  # over a good part of a breath, so that the centroid does not jump between breaths
    least_centroid_share: float = 1 / 3  # of `min_travel_cells`; the centroid understates the travel


TUNING = AlignTuning()


@register("align", idle="the recording has under three range bins, or the person stayed in place")
def align(
    profiles: RangeProfiles,
    target: Target,
    detection: Detection | None,
    context: Context,
    *,
    reach_m: float = 0.6,
    min_travel_cells: ZeroOrMore = 0.0,
    printed: bool = False,
) -> tuple[RangeProfiles, Target, Remarks] | None:
    """Align the profiles within `reach_m` of the person, if the person travels at least `min_travel_cells`.

    As `printed`, clutter stays in, each frame moves by whole range bins, and the bin of most energy is taken.
    """
    if len(profiles.range_m) < 3 or target.is_motionless:
        return None
    near = profiles.crop_range(profiles.around(target.range_bin, context.bins_in(reach_m, least=3)))
    least_travel = TUNING.least_centroid_share * min_travel_cells
    if min_travel_cells and _centroid_travel_bins(near.iq, context.frame_rate_hz) < least_travel:
        return None

    iq = near.iq if printed else dsp.remove_static_clutter(near.iq)
    shifts_bins = dsp.entropy_shifts(iq, frame_rate_hz=context.frame_rate_hz, printed=printed)
    if np.ptp(shifts_bins) < min_travel_cells:
        return None
    aligned = replace(near, iq=dsp.shift_profiles(iq, shifts_bins), static=None, as_recorded=False)

    power = np.mean(np.abs(aligned.iq) ** 2, axis=0) if printed else aligned.iq.var(axis=0)
    moved = target_in(aligned, int(power.sum(axis=0).argmax()), detection, context)
    remarks = Remarks()
    remarks.show("shift_cells", shifts_bins, "time")
    moved = replace(moved.at_angle(target.place.angle_deg), track_bins=shifts_bins, is_newcomer=target.is_newcomer)
    return aligned, moved, remarks


def _centroid_travel_bins(iq: Complex, frame_rate_hz: float) -> float:
    """Return how far the centroid of the moving echo wanders, which is far quicker to tell than the shifts."""
    changes = np.diff(iq[:: max(1, round(TUNING.change_lag_s * frame_rate_hz))], axis=0)
    power = np.sum(changes.real**2 + changes.imag**2, axis=1)
    # Squaring keeps the noise of the empty bins from holding the centroid in the middle.
    weight = ndimage.gaussian_filter1d(power, TUNING.smoothing_lags, axis=0).astype(float) ** 2
    centroid = weight @ np.arange(iq.shape[-1]) / (weight.sum(axis=1) + 1e-300)
    return float(np.ptp(centroid))
