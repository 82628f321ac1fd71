"""Stages that split the chest's motion into a breathing and a heart band, and focus each."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from scipy import signal

from rangevital import dsp
from rangevital.dsp.arrays import Complex
from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.context import Context
from rangevital.pipeline.products import BandSignals, ChestPhase, RebuiltIQ
from rangevital.pipeline.registry import register
from rangevital.schema import Vital

FilterOrder = Annotated[int, Between(1, 30)]


@register("bands")
def bands(
    phase: ChestPhase, context: Context, *, order: FilterOrder = 4, signals: Annotated[int, Between(1)] = 1
) -> BandSignals:
    """Split the phase of the first so many chest `signals` into a breathing and a heart band."""
    first: dict[Vital, Complex] = {}
    further: dict[Vital, Complex] = {}
    for vital in context.rates_hz:
        rad = phase.rad[:signals]
        if vital == "heart":  # Distortion puts harmonics of breathing into this band.
            rad = rad[: max(1, len(phase.undistorted_rad))]
        waves = dsp.band_pass(rad, *context.band_hz(vital), frame_rate_hz=context.frame_rate_hz, order=order)
        analytic = signal.hilbert(waves)
        first[vital] = analytic[0]
        further[vital] = analytic[1:]
    return BandSignals(phase.time, first, phase.rad[0], further)


@register("echo-bands")
def echo_bands(source: RebuiltIQ | ChestPhase, context: Context, *, order: FilterOrder = 4) -> BandSignals:
    """Split the first chest signal's rebuilt echo at the very edges of the bands, in place of `bands`."""
    if isinstance(source, RebuiltIQ):
        unfiltered_rad = source.compensated_rad
        iq = source.iq[0]
    else:
        # A demodulated trace has no amplitude and no scale. It is taken as the echo of a short arc.
        unfiltered_rad = source.rad[0]
        iq = 1j * unfiltered_rad
    signals: dict[Vital, Complex] = {}
    for vital, rates_hz in context.rates_hz.items():
        wave = dsp.band_pass(iq, rates_hz[0], rates_hz[-1], frame_rate_hz=context.frame_rate_hz, order=order)
        signals[vital] = wave.astype(np.complex128)
    return BandSignals(source.time, signals, unfiltered_rad)


@register("mepa")
def mepa(
    bands: BandSignals, *, order: Annotated[int, Between(1, 1000)] = 3, limit_rad: float = 0.5, printed: bool = False
) -> BandSignals:
    """Focus each band's spectrum with a smooth phase correction of `order` terms, each within `limit_rad`.

    The correction is found in the first chest signal and applied to all. As `printed`, each sample's phase is free,
    and those two have no effect.
    """
    focused = {
        vital: dsp.mepa(wave, order=order, limit_rad=limit_rad, printed=printed)
        for vital, wave in bands.signals.items()
    }
    further = {}
    for vital, waves in bands.further.items():
        # The rate wanders alike all over the chest. Corrections of their own would move the signals' lines apart.
        correction_rad = np.angle(focused[vital] * bands.signals[vital].conj())
        further[vital] = waves * np.exp(1j * correction_rad)
    return replace(bands, signals=focused, further=further)
