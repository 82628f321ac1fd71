"""Stages that take body motion out of the phase, and split what is left into bands."""

from typing import Annotated

import numpy as np
from scipy import ndimage, signal

from rangevital import dsp
from rangevital.dsp.arrays import millimetres_per_radian
from rangevital.dsp.bursts import find_movement, is_breathing
from rangevital.dsp.summaries import median
from rangevital.pipeline.config.parameters import Between, Seconds
from rangevital.pipeline.registry import stage
from rangevital.pipeline.window import Window

_LONG_MOVEMENT, _UNCOUNTABLE = 0.28, 0.35  # of a window; `bursts` copes with less
_FAST_MM_S = 10.0

FilterOrder = Annotated[int, Between(1, 30)]


@stage("calm", needs=("a phase",), idle="no long movement was seen")
def calm(window: Window, *, shortest_s: Annotated[float, Between(5)] = 10.0) -> bool:
    """Where movement fills much of the window, keep to the longest calm stretch.

    If that is under `shortest_s`, or all of the window is fast and irregular, the vitals are hidden.
    """
    assert window.phase is not None
    moving, quietest = find_movement(window.phase[0], frame_rate_hz=window.rate_hz)
    if moving.mean() > _LONG_MOVEMENT and is_breathing(window.phase[0, quietest], frame_rate_hz=window.rate_hz):
        stretches = (run for (run,) in ndimage.find_objects(ndimage.label(~moving)[0]))
        longest = max(stretches, key=lambda run: run.stop - run.start)
        if longest.stop - longest.start >= min(shortest_s * window.rate_hz, 0.6 * len(moving)):
            window.cut(longest)
        else:
            window.hidden, window.uncountable = bool(moving.mean() > 0.5), bool(moving.mean() > _UNCOUNTABLE)
    window.hidden = window.hidden or _is_thrashing(window)
    return window.hidden or window.uncountable or window.uncut_phase is not None


def _is_thrashing(window: Window) -> bool:
    """Tell whether the body is fast for most of the window. Hard breathing is too, but that repeats."""
    assert window.phase is not None
    if window.views is None or not window.setup.carrier_hz or np.ptp(window.phase[0]) < 2 * np.pi:
        return False
    steps = ndimage.gaussian_filter1d(np.diff(window.phase[0]), 0.05 * window.rate_hz)  # or noise would count
    usual_rad_s = median(np.abs(steps - median(steps))) * window.rate_hz
    if usual_rad_s * millimetres_per_radian(window.setup.carrier_hz) < _FAST_MM_S:
        return False
    level, rates_hz = signal.detrend(window.phase), window.setup.rates_hz["breathing"]
    return bool(dsp.breathing_repetition(level, rates_hz, frame_rate_hz=window.rate_hz).max() < 0.6)


@stage("bursts", needs=("a phase",))
def bursts(window: Window, *, limit: float = 1.5) -> bool:
    """Turn down sudden movements that are over `limit` times as fast as ordinary breaths."""
    assert window.phase is not None
    window.phase, gain = dsp.damp_bursts(window.phase, frame_rate_hz=window.rate_hz, limit=limit)
    window.burst_share = float(np.mean(gain[0] < 0.25))
    return True


@stage("mocom1", needs=("a phase",))
def mocom1(window: Window, *, sigma_s: Seconds = 1.5, printed: bool = False) -> bool:
    """Subtract the Gaussian-smoothed phase. As `printed`, the smoothing wraps around the window's ends."""
    assert window.phase is not None
    window.phase = dsp.mocom_gaussian(window.phase, frame_rate_hz=window.rate_hz, sigma_s=sigma_s, printed=printed)
    return True


@stage("mocom2", needs=("a phase",))
def mocom2(
    window: Window, *, length_s: float = 6.0, step_s: float = 6.0, iterations: int = 3, printed: bool = False
) -> bool:
    """Subtract the mean envelope until it is flat. As `printed`, the ends are padded with zeros."""
    assert window.phase is not None
    window.phase = dsp.mocom_envelope(
        window.phase,
        frame_rate_hz=window.rate_hz,
        length_s=length_s,
        step_s=step_s,
        iterations=iterations,
        printed=printed,
    )
    return True


@stage("bands", needs=("a phase",), gives=("bands",))
def bands(window: Window, *, order: FilterOrder = 4) -> bool:
    """Split the first view's phase into a breathing and a heart signal."""
    assert window.phase is not None
    for vital in window.setup.rates_hz:
        wave = dsp.band_pass(window.phase[0], *window.band_hz(vital), frame_rate_hz=window.rate_hz, order=order)
        window.bands[vital] = signal.hilbert(wave)
    return True


@stage("echo-bands", needs=("a rebuilt echo",), gives=("bands",))
def echo_bands(window: Window, *, order: FilterOrder = 4) -> bool:
    """Split the first view's rebuilt echo at the very edges of the bands, in place of `bands`."""
    assert window.phase is not None
    # A demodulated trace has no amplitude and no scale. It is taken as the echo of a short arc.
    echo = 1j * window.phase[0] if window.views is None else window.views[0]
    for vital, rates_hz in window.setup.rates_hz.items():
        wave = dsp.band_pass(echo, rates_hz[0], rates_hz[-1], frame_rate_hz=window.rate_hz, order=order)
        window.bands[vital] = wave.astype(np.complex128)
    return True


@stage("mepa", needs=("bands",))
def mepa(
    window: Window, *, order: Annotated[int, Between(1, 1000)] = 3, limit_rad: float = 0.5, printed: bool = False
) -> bool:
    """Focus each band's spectrum with a smooth phase correction of `order` terms, each within `limit_rad`.

    As `printed`, each sample's phase is free, and those two have no effect.
    """
    for vital, wave in window.bands.items():
        window.bands[vital] = dsp.mepa(wave, order=order, limit_rad=limit_rad, printed=printed)
    return True
