"""The stage of Lv et al. (2021): chord approximation, which needs no centre."""

from dataclasses import dataclass, replace
from typing import Annotated

import numpy as np

from rangevital import dsp
from rangevital.dsp.chord import Line, round_share
from rangevital.dsp.offset import on_short_arc
from rangevital.dsp.tuning import Tuning
from rangevital.pipeline.config.parameters import Between, Seconds
from rangevital.pipeline.context import Context
from rangevital.pipeline.measurements import Remarks
from rangevital.pipeline.products import ChestIQ
from rangevital.pipeline.registry import register


@dataclass(frozen=True)
class ChordStageTuning(Tuning):
    """The length of the segments, and when they have no direction."""

    segment_share: float = 2 / 3  # of the longest segment that the paper allows: 120 of 180 degrees
    unknown_segment_s: float = 0.5  # without a carrier; right for breathing up to about 24 GHz
    most_round_share: float = 0.1  # of the segments; each round one may flip the sign of all later motion


TUNING = ChordStageTuning()


@register("chord")
def chord(
    echo: ChestIQ,
    context: Context,
    *,
    line: Line = "pca",
    speed_m_s: Annotated[float, Between(1e-6, 10)] = 0.005,
    smooth_s: Seconds = 0.22,
    printed: bool = False,
) -> tuple[ChestIQ, Remarks]:
    """Add up signed chords, which needs no centre. In a segment, motion at `speed_m_s` turns the echo by 120 degrees.

    I and Q are averaged over `smooth_s`, or half a segment if that is less. As `printed`, the result is averaged.
    """
    remarks = Remarks()
    if context.carrier_hz:
        _, longest_s = dsp.chord_segment_s(carrier_hz=context.carrier_hz, speed_m_s=speed_m_s)
        segment_s = TUNING.segment_share * longest_s
    else:
        segment_s = TUNING.unknown_segment_s
        remarks.notes.append(f"chord used segments of {segment_s:g} s. Give --carrier to have them from the speed.")
    remarks.show("segment_s", segment_s)

    segment_frames = np.clip(round(segment_s * context.frame_rate_hz), 5, len(echo.time))
    if round_share(echo.iq[0], segment_frames) > TUNING.most_round_share:
        remarks.mismatches.append("the echo was too fast or too noisy to have a direction in chord's segments")

    if not printed:
        smooth_s = min(smooth_s, segment_s / 2)
    motions = [
        dsp.chord_demodulation(
            iq, frame_rate_hz=context.frame_rate_hz, segment_s=segment_s, line=line, smooth_s=smooth_s, printed=printed
        )
        for iq in echo.iq
    ]
    return replace(echo.with_iq([on_short_arc(motion) for motion in motions]), true_angle=False), remarks
