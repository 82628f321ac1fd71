"""Stages from range profiles to the echo of the chest, and from that to its phase and back."""

from typing import Annotated, Literal

import numpy as np
from scipy import ndimage

from rangevital import dsp
from rangevital.dsp.arrays import LIGHT_M_S, Complex
from rangevital.dsp.clutter import liveliest_cell, liveliness
from rangevital.dsp.pca import principal_axes
from rangevital.dsp.phase import accumulate, plain_arctangent
from rangevital.dsp.summaries import variance
from rangevital.pipeline.config.parameters import Between, ZeroOrMore
from rangevital.pipeline.registry import stage
from rangevital.pipeline.resting import cells_at, resting_cells
from rangevital.pipeline.window import Window

_ROOM_M = 1.0  # Fewer cells than span this may all lie on the body.
_STAYING = 0.4  # of the presence that finds somebody: this keeps them, as few cells are then searched


@stage("clutter")
def clutter(window: Window) -> bool:
    """Remove the static echo of every cell."""
    if window.cube is None:
        return False
    window.static = window.cube.mean(axis=0)
    window.cube = window.cube - window.static
    return True


@stage("jitter", idle="no clutter was removed, or the static echoes shared no jitter")
def jitter(window: Window) -> bool:
    """Remove the jitter that all static echoes share. It comes from the radar, and would pass for a person."""
    if window.cube is None or window.static is None or not window.cube.shape[-1] * window.cell_m >= _ROOM_M:
        return False
    common = dsp.common_jitter(window.cube[:, 0], window.static[0])
    if not common.any():
        return False
    window.cube = window.cube - common.astype(np.complex64)[:, np.newaxis, np.newaxis] * window.static
    return True


@stage("locate", gives=("a person",))
def locate(window: Window, *, min_presence: ZeroOrMore = 30.0) -> bool:
    """Find the person in the range-Doppler map. Below `min_presence` times the noise floor, nobody is there.

    Less will do where somebody was a moment ago: in a held breath, only the heart moves.
    """
    samples = window.cube if window.phase is None else window.phase.T[:, np.newaxis]
    assert samples is not None
    rates_hz = np.concatenate(list(window.setup.rates_hz.values()))
    doppler_hz, power = dsp.range_doppler_map(samples, frame_rate_hz=window.rate_hz)
    # The rounding of a noiseless ramp is periodic, and is no person. A `cube` has been scaled to 1.
    largest = 1.0 if window.phase is None else np.abs(samples).max()
    power += float(np.finfo(np.float32).eps * largest * len(samples)) ** 2
    lively = liveliness(doppler_hz, power, low_hz=rates_hz.min(), high_hz=rates_hz.max() + 1)
    needed = np.full(len(lively.presence), min_presence + 1e-9)
    for known in window.known:
        needed[cells_at(window, known)] *= _STAYING
    window.liveliness = lively._replace(presence=lively.presence / needed)
    window.resting = resting_cells(window)
    window.liveliness.presence[window.resting] = 1
    window.nobody = bool(window.liveliness.presence.max() < 1)
    found = window.liveliness.presence >= 1
    window.cell = liveliest_cell(lively._replace(presence=np.maximum(lively.presence, 1) * found))
    if window.cube is not None and _drifts_one_way(window.cube[..., window.cell], round(window.rate_hz / 2)):
        window.doubt("the echo only drifted along a line")
    window.show("doppler_hz", doppler_hz, "doppler_hz")
    window.show("power", power * np.float64(window.scale) ** 2, "doppler_hz", "range")
    window.show("presence", lively.presence.max())
    return True


def _drifts_one_way(iq: Complex, stride: int) -> bool:
    """Tell whether the echo (time, channel) never turns back, as a breathing chest's must."""
    steps = np.diff(iq[:: max(stride, 1)], axis=0)
    return bool(np.linalg.norm(steps, axis=1).sum() < 1.05 * np.linalg.norm(steps.sum(axis=0)))


@stage("strongest-cell", gives=("a person", "an echo"))
def strongest_cell(window: Window) -> bool:
    """Take the cell and channel of highest variance, whether or not anyone is there."""
    if window.cube is None:
        return False
    channel, cell = np.unravel_index(window.cube.var(axis=0).argmax(), window.cube.shape[1:])
    window.cell = int(cell)
    window.take_views(window.cube[np.newaxis, :, channel, cell], lambda cube: cube[np.newaxis, :, channel, cell])
    return True


@stage("align", needs=("a person",), idle="the recording has under three range cells, or the person stayed in place")
def align(window: Window, *, reach_m: float = 0.6, min_travel_cells: ZeroOrMore = 0.0, printed: bool = False) -> bool:
    """Align the profiles within `reach_m` of the person, if the person travels at least `min_travel_cells`.

    As `printed`, clutter stays in, each frame moves by whole cells, and the cell of most energy is taken.
    """
    if window.cube is None or window.cube.shape[-1] < 3 or window.is_resting:
        return False
    near = window.cells_within(reach_m, least=3)
    if min_travel_cells and _wander_cells(window.cube[..., near], round(window.rate_hz / 2)) < min_travel_cells / 3:
        return False
    profiles = window.cube[..., near] if printed else dsp.remove_static_clutter(window.cube[..., near])
    shifts_cells = dsp.entropy_shifts(profiles, frame_rate_hz=window.rate_hz, printed=printed)
    if np.ptp(shifts_cells) < min_travel_cells:
        return False
    window.cube, window.static, window.reshaped = dsp.shift_profiles(profiles, shifts_cells), None, True
    window.first_cell += near.start
    window.travel_m = (shifts_cells[0] - shifts_cells[-1]) * window.cell_m
    power = np.mean(np.abs(window.cube) ** 2, axis=0) if printed else window.cube.var(axis=0)
    window.cell = int(power.sum(axis=0).argmax())
    window.show("shift_cells", shifts_cells, "time")
    return True


def _wander_cells(cube: Complex, lag: int) -> float:
    """Return how far the middle of the moving echo wanders, which is far quicker to tell than the shifts."""
    changes = np.diff(cube[:: max(lag, 1)], axis=0)
    power = ndimage.gaussian_filter1d(np.sum(changes.real**2 + changes.imag**2, axis=1), 3, axis=0).astype(float) ** 2
    return float(np.ptp(power @ np.arange(cube.shape[-1]) / (power.sum(axis=1) + 1e-300)))


@stage("pca", needs=("a person",), gives=("an echo",), spends=("a person",), idle="the recording has a single cell")
def pca(
    window: Window,
    *,
    reach_m: float = 0.2,
    components: int = 1,
    cells: Annotated[int, Between(0)] = 0,
    printed: bool = False,
) -> bool:
    """View the body through its first `components`, and through its `cells` strongest cells as well.

    As `printed`, `components` gives way to one view: the second plus the third, with the static echo left in.
    """
    if window.cube is None:
        return False
    near = window.cells_within(reach_m, least=1)
    cube = window.cube[..., near] + (0 if window.static is None else window.static[..., near])
    if np.isnan(window.angle_deg):
        lag = max(1, round(window.rate_hz / 2))
        window.angle_deg = float(
            next(iter(window.azimuths(cube[lag :: 1 + lag // 5] - cube[: -lag : 1 + lag // 5])[0]), np.nan)
        )
    body = cube.reshape(len(cube), -1)
    weights = np.ones((1, 1), dtype=np.complex64)
    if body.shape[1] > 1:
        axes = principal_axes(body, frame_rate_hz=window.rate_hz, vital=not printed)
        strongest = np.eye(body.shape[1])[:, np.argsort(-variance(body[:: 1 + len(body) // 300].T))[:cells]]
        weights = np.hstack([axes[:, 1:3].sum(axis=1, keepdims=True) if printed else axes[:, :components], strongest])
    window.take_views((body @ weights).T, lambda cube: (cube[..., near].reshape(len(cube), -1) @ weights).T)
    return body.shape[1] > 1


@stage("low-pass", needs=("an echo",), idle="the frame rate is under twice its cut-off")
def low_pass(window: Window, *, cutoff_hz: Annotated[float, Between(0.1)] = 5.0) -> bool:
    """Take the noise above `cutoff_hz` out of the echo. At 60 GHz, breathing alone spreads over several hertz."""
    if window.views is None or cutoff_hz >= window.rate_hz / 2:
        return False
    window.views = dsp.band_pass(window.views, 0, cutoff_hz, frame_rate_hz=window.rate_hz).astype(np.complex128)
    return True


@stage("doppler", needs=("an echo",))
def doppler(window: Window, *, estimator: Literal["peak", "mean"] = "mean", printed: bool = False) -> bool:
    """Remove the Doppler shift of the body as a whole. The `printed` sign doubles it."""
    if window.views is None:
        return False
    found_hz = dsp.body_doppler_hz(window.views[0], frame_rate_hz=window.rate_hz, estimator=estimator)
    shift_hz = -found_hz if printed else found_hz
    window.replace_views(dsp.remove_doppler(window.views, shift_hz, frame_rate_hz=window.rate_hz))
    window.removed_rad = window.removed_rad + 2 * np.pi * shift_hz * np.arange(len(window.valid)) / window.rate_hz
    window.show("doppler_hz", found_hz)
    return True


@stage("unwrap", needs=("an echo",), gives=("a phase",), spends=("an echo",))
def unwrap(window: Window, *, fade_guard: bool = False, printed: bool = False) -> bool:
    """Take the unwrapped phase of each view. With `fade_guard`, steps count less where the echo fades.

    As `printed` by Mercuri et al., it is the plain arctangent of Q / I, with two quadrants and no unwrapping.
    """
    if window.views is None:
        return False
    if printed:
        window.phase, window.true_angle = plain_arctangent(window.views), False
    else:
        window.phase = dsp.unwrap_phase(window.views, valid=window.valid, fade_guard=fade_guard)
    window.raw_phase = window.phase[0] + window.removed_rad
    return True


@stage("unalias", needs=("a phase",), idle="the chest never moved over a quarter wavelength between frames")
def unalias(window: Window) -> bool:
    """Add the whole turns that the phase made unseen: by the smoothness of the speed, and by the travel in range."""
    if window.views is None or window.phase is None or window.raw_phase is None:
        return False
    turns = dsp.hidden_turns(window.views) * (window.valid[1:] & window.valid[:-1])
    unseen = 2 * np.pi * accumulate(turns)
    raw_phase, steady = window.raw_phase + unseen[0], 0
    if window.setup.carrier_hz and np.isfinite(window.travel_m):
        missing = 2 * window.travel_m * window.setup.carrier_hz / LIGHT_M_S - (raw_phase[-1] - raw_phase[0]) / (
            2 * np.pi
        )
        steady = round(missing / turns.shape[1])
    if not (turns.any() or steady):
        return False
    window.phase = window.phase + unseen
    window.raw_phase = raw_phase + 2 * np.pi * steady * np.arange(len(raw_phase))
    return True


@stage("dacm", needs=("an echo",), gives=("a phase",), spends=("an echo",))
def dacm(window: Window) -> bool:
    """Take the phase of each view by differentiating and cross-multiplying, in place of `unwrap`."""
    if window.views is None:
        return False
    window.phase = dsp.dacm(window.views, valid=window.valid)
    window.raw_phase = window.phase[0] + window.removed_rad
    return True


@stage("rebuild", needs=("a phase",), gives=("an echo", "a rebuilt echo"), spends=("a phase",))
def rebuild(window: Window) -> bool:
    """Join the compensated phase with the echo's amplitude into a complex echo again."""
    if window.views is None:
        return False
    assert window.phase is not None
    assert window.raw_phase is not None
    window.replace_views(dsp.rebuild_echo(window.views, window.phase))
    window.removed_rad, window.bent = window.raw_phase - window.phase[0], not window.true_angle
    return True
