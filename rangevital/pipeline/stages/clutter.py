"""Stages that take the static echoes, and the jitter on them, out of the range profiles."""

from dataclasses import dataclass, replace

import numpy as np

from rangevital import dsp
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import RangeProfiles
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class JitterTuning(Tuning):
    """When static echoes can measure the radar's jitter."""

    least_span_m: float = 1.0  # Range bins that span less may all lie on the body.


TUNING = JitterTuning()


@register("clutter")
def clutter(profiles: RangeProfiles) -> RangeProfiles:
    """Remove the static echo of every range bin."""
    static = profiles.iq.mean(axis=0)
    return replace(profiles, iq=profiles.iq - static, static=static)


@register("jitter", idle="no clutter was removed, or the static echoes shared no jitter")
def jitter(profiles: RangeProfiles, context: Context) -> RangeProfiles | None:
    """Remove the jitter that all static echoes share. It comes from the radar, and would pass for a person."""
    span_m = len(profiles.range_m) * context.bin_m
    if profiles.static is None or not span_m >= TUNING.least_span_m:
        return None
    common = dsp.common_jitter(profiles.iq[:, 0], profiles.static[0])
    if not common.any():
        return None
    on_static_echoes = common.astype(np.complex64)[:, np.newaxis, np.newaxis] * profiles.static
    return replace(profiles, iq=profiles.iq - on_static_echoes)
