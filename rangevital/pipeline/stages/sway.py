"""The stage that tells breathing from a body that leans or sways."""

from dataclasses import dataclass, replace

import numpy as np

from rangevital import dsp
from rangevital.dsp.smooth import smooth
from rangevital.dsp.summaries import detrend
from rangevital.dsp.sway import TUNING as SWAY
from rangevital.dsp.sway import slow_part, subtract_references
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import ChestPhase
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class SwayStageTuning(Tuning):
    """When the body's slow motion is a lean, and what is taken out then."""

    lean_top_hz: float = 0.12  # A lean has little power above this.
    largest_remainder_mm: float = 18.0  # of breathing and of what a lean leaves above that frequency
    sway_ratio: float = 0.5  # of the slow motion's RMS over the rest, from which it can hide the breathing
    amplitude_smoothing_s: float = 0.1  # sigma, against noise


TUNING = SwayStageTuning()


@register("sway", idle="the body neither leant nor swayed")
def sway(phase: ChestPhase, context: Context) -> ChestPhase | None:
    """Take a large lean out of the phase, and add signals for breathing that the body's motion spares.

    These are the chest's phase less that of the parts behind it, and the echo's amplitude.
    """
    if phase.echo is None:
        return None
    if len(context.range_m) == 1 and not _circles(phase):
        return None  # On one short arc, the amplitude shows only how far the fitted centre is off.
    rate_hz = context.frame_rate_hz
    slow = slow_part(phase.rad, TUNING.lean_top_hz, rate_hz)
    lean = detrend(slow[0])
    if lean.std() < TUNING.sway_ratio * np.std(phase.rad[0] - slow[0]):
        return None

    if np.ptp(phase.rad[0] - slow[0]) * context.mm_per_rad > TUNING.largest_remainder_mm:
        return None  # This movement is too fast for a lean, and is left for `calm` to see whole.

    # Whatever moves the body as one piece leaves the amplitude as it is. Breathing moves its parts against each other.
    spared = [smooth(np.abs(phase.echo.iq[0]), TUNING.amplitude_smoothing_s * rate_hz)]
    if phase.echo.behind is not None and len(phase.echo.behind):
        references = dsp.unwrap_phase(phase.echo.behind, valid=phase.time.valid, fade_guard=True)
        spared += list(subtract_references(phase.raw_rad, references, TUNING.lean_top_hz, rate_hz))
    sway_free = np.array(spared)
    sway_free = sway_free - slow_part(sway_free, TUNING.lean_top_hz, rate_hz)

    lean_mm = float(np.ptp(lean)) * context.mm_per_rad if _circles(phase) else 0.0
    if not lean_mm > SWAY.deepest_breath_mm:
        return replace(phase, sway_free=sway_free)
    return replace(phase, rad=phase.rad - slow, sway_free=sway_free, lean_mm=lean_mm)


def _circles(phase: ChestPhase) -> bool:
    """A fading echo draws no thin ring, but if it circles, its angle is still the carrier's."""
    return bool(np.ptp(phase.raw_rad) > 2 * np.pi)
