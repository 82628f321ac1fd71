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
def bands(phase: ChestPhase, context: Context, *, order: FilterOrder = 4) -> BandSignals:
    """Split the first chest signal's phase into a breathing and a heart signal."""
    signals: dict[Vital, Complex] = {}
    for vital in context.rates_hz:
        wave = dsp.band_pass(phase.rad[0], *context.band_hz(vital), frame_rate_hz=context.frame_rate_hz, order=order)
        signals[vital] = signal.hilbert(wave)
    return BandSignals(phase.time, signals, phase.rad[0])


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

    As `printed`, each sample's phase is free, and those two have no effect.
    """
    focused = {
        vital: dsp.mepa(wave, order=order, limit_rad=limit_rad, printed=printed)
        for vital, wave in bands.signals.items()
    }
    return replace(bands, signals=focused)
