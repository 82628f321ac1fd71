"""Stages that take body motion out of the phase, and split what is left into bands."""

import numpy as np
from scipy import signal

from rangevital import dsp
from rangevital.pipeline.stage import stage
from rangevital.pipeline.window import Window


@stage("bursts", needs=("a phase",))
def bursts(window: Window, *, limit: float = 1.5) -> bool:
    """Turn down sudden movements that are over `limit` times as fast as ordinary breaths."""
    assert window.phase is not None
    window.phase, gain = dsp.damp_bursts(window.phase, frame_rate_hz=window.rate_hz, limit=limit)
    window.burst_share = float(np.mean(gain[0] < 0.25))
    return True


@stage("mocom1", needs=("a phase",))
def mocom1(window: Window, *, sigma_s: float = 1.5) -> bool:
    """Subtract the Gaussian-smoothed phase."""
    assert window.phase is not None
    window.phase = dsp.mocom_gaussian(window.phase, frame_rate_hz=window.rate_hz, sigma_s=sigma_s)
    return True


@stage("mocom2", needs=("a phase",))
def mocom2(window: Window, *, length_s: float = 6.0, step_s: float = 6.0, iterations: int = 3) -> bool:
    """Subtract the mean envelope until it is flat."""
    assert window.phase is not None
    window.phase = dsp.mocom_envelope(
        window.phase, frame_rate_hz=window.rate_hz, length_s=length_s, step_s=step_s, iterations=iterations
    )
    return True


@stage("bands", needs=("a phase",), gives=("bands",))
def bands(window: Window, *, order: int = 4) -> bool:
    """Split the first view's phase into a breathing and a heart signal."""
    assert window.phase is not None
    for vital in window.setup.rates_hz:
        wave = dsp.band_pass(window.phase[0], *window.band_hz(vital), frame_rate_hz=window.rate_hz, order=order)
        window.bands[vital] = signal.hilbert(wave)
    return True


@stage("mepa", needs=("bands",))
def mepa(window: Window, *, order: int = 3, limit_rad: float = 0.5) -> bool:
    """Focus each band's spectrum with a smooth phase correction."""
    for vital, wave in window.bands.items():
        window.bands[vital] = dsp.mepa(wave, order=order, limit_rad=limit_rad)
    return True
