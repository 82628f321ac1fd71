"""Stages from range profiles to the centred echo of the chest."""

from typing import Literal

import numpy as np

from rangevital import dsp
from rangevital.dsp.offset import OffsetMethod
from rangevital.pipeline.stage import stage
from rangevital.pipeline.window import Window


@stage("clutter")
def clutter(window: Window) -> bool:
    """Remove the static echo of every cell."""
    if window.cube is None:
        return False
    window.static = window.cube.mean(axis=0)
    window.cube = dsp.remove_static_clutter(window.cube)
    return True


@stage("locate", gives=("a person",))
def locate(window: Window, *, min_presence: float = 30.0) -> bool:
    """Find the person in the range-Doppler map. Below `min_presence` times the noise floor, nobody is there."""
    samples = window.cube if window.phase is None else window.phase.T[:, np.newaxis]
    assert samples is not None
    rates_hz = np.concatenate(list(window.setup.rates_hz.values()))
    doppler_hz, power = dsp.range_doppler_map(samples, frame_rate_hz=window.rate_hz)
    window.cell, presence = dsp.find_person(doppler_hz, power, low_hz=rates_hz.min(), high_hz=rates_hz.max() + 1)
    window.nobody = presence < min_presence
    return True


@stage("strongest-cell", gives=("a person", "an echo"))
def strongest_cell(window: Window) -> bool:
    """Take the cell and channel of highest variance, whether or not anyone is there."""
    if window.cube is None:
        return False
    channel, cell = np.unravel_index(window.cube.var(axis=0).argmax(), window.cube.shape[1:])
    window.cell, window.views = int(cell), window.cube[np.newaxis, :, channel, cell]
    return True


@stage("align", needs=("a person",))
def align(window: Window, *, reach_m: float = 0.6, min_travel_cells: float = 0.0) -> bool:
    """Align the profiles within `reach_m` of the person, if the person travels at least `min_travel_cells`."""
    if window.cube is None or window.cube.shape[-1] < 3:
        return False
    near = window.cells_within(reach_m, least=3)
    moving = dsp.remove_static_clutter(window.cube[..., near])
    shifts_cells = dsp.entropy_shifts(moving, frame_rate_hz=window.rate_hz)
    if np.ptp(shifts_cells) < min_travel_cells:
        return False
    window.cube, window.static = dsp.shift_profiles(moving, shifts_cells), None
    window.first_cell += near.start
    window.cell = int(window.cube.var(axis=0).sum(axis=0).argmax())
    return True


@stage("pca", needs=("a person",), gives=("an echo",), spends=("a person",))
def pca(window: Window, *, reach_m: float = 0.2, components: int = 1, cells: int = 0) -> bool:
    """View the body through its first `components`, and through its `cells` strongest cells as well."""
    if window.cube is None:
        return False
    cube = window.cube if window.static is None else window.cube + window.static
    body = cube[..., window.cells_within(reach_m, least=1)].reshape(len(cube), -1)
    if body.shape[1] == 1:
        window.views = body.T
        return False
    strongest = body.T[np.argsort(-body.var(axis=0))[:cells]]
    projected = dsp.principal_components(body, frame_rate_hz=window.rate_hz)[: max(components, 1)]
    window.views = np.concatenate([projected, strongest])
    return True


@stage("dc", needs=("an echo",))
def dc(window: Window, *, method: OffsetMethod = "auto") -> bool:
    """Calibrate the DC offset of each view."""
    if window.views is None:
        return False
    fits = [dsp.calibrate_offset(view, frame_rate_hz=window.rate_hz, method=method) for view in window.views]
    window.views, window.true_angle = np.array([fit.iq for fit in fits]), fits[0].true_angle
    return True


@stage("doppler", needs=("an echo",))
def doppler(window: Window, *, estimator: Literal["peak", "mean"] = "mean") -> bool:
    """Remove the Doppler shift of the body as a whole."""
    if window.views is None:
        return False
    shift_hz = dsp.body_doppler_hz(window.views[0], frame_rate_hz=window.rate_hz, estimator=estimator)
    window.views = dsp.remove_doppler(window.views, shift_hz, frame_rate_hz=window.rate_hz)
    window.doppler_hz += shift_hz
    return True


@stage("unwrap", needs=("an echo",), gives=("a phase",), spends=("an echo",))
def unwrap(window: Window, *, fade_guard: bool = False) -> bool:
    """Take the unwrapped phase of each view."""
    if window.views is None:
        return False
    window.phase = dsp.unwrap_phase(window.views, valid=window.valid, fade_guard=fade_guard)
    body_rad = 2 * np.pi * window.doppler_hz * np.arange(len(window.valid)) / window.rate_hz
    window.raw_phase = window.phase[0] + body_rad
    return True
