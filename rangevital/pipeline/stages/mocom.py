"""The two steps of motion compensation (MOCOM) of Yoon et al. (2024)."""

from rangevital import dsp
from rangevital.pipeline.config.parameters import Seconds
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import ChestPhase
from rangevital.pipeline.registry import register


@register("mocom1")
def mocom1(phase: ChestPhase, context: Context, *, sigma_s: Seconds = 1.5, printed: bool = False) -> ChestPhase:
    """Subtract the Gaussian-smoothed phase. As `printed`, the smoothing wraps around the window's ends."""
    compensated = dsp.mocom_gaussian(phase.rad, frame_rate_hz=context.frame_rate_hz, sigma_s=sigma_s, printed=printed)
    return phase.with_rad(compensated)


@register("mocom2")
def mocom2(
    phase: ChestPhase,
    context: Context,
    *,
    length_s: float = 6.0,
    step_s: float = 6.0,
    iterations: int = 3,
    printed: bool = False,
) -> ChestPhase:
    """Subtract the mean envelope until it is flat. As `printed`, the ends are padded with zeros."""
    compensated = dsp.mocom_envelope(
        phase.rad,
        frame_rate_hz=context.frame_rate_hz,
        length_s=length_s,
        step_s=step_s,
        iterations=iterations,
        printed=printed,
    )
    return phase.with_rad(compensated)
