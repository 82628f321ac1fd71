"""Stages that take the static offset out of the chest's echo."""

from typing import Annotated, Literal

import numpy as np

from rangevital import dsp
from rangevital.dsp.arc import FAILED_CLEARANCE
from rangevital.dsp.arrays import Complex, Mask
from rangevital.dsp.chord import Line, round_share
from rangevital.dsp.dynamic import CentreFit
from rangevital.dsp.ellipse import NO_ELLIPSE, Ellipse, is_full, lies_on
from rangevital.dsp.offset import OffsetMethod, on_short_arc, surrounds_a_centre
from rangevital.pipeline.config.parameters import Between, Seconds, ZeroOrMore
from rangevital.pipeline.registry import STAGES, stage
from rangevital.pipeline.window import Window

OWN_STAGES = {"dynamic": "dynamic-dc", "ellipse": "ellipse", "chord": "chord"}  # methods of `dc` with parameters
Stretch = Annotated[float, Between(1, 600)]

_STRETCH_S, _SMOOTH_S = 10.0, 155.0
_NO_CIRCLE = "the samples fixed no centre, so they were demodulated linearly."
_UNKNOWN_SEGMENT_S = 0.5
_ROUND_SHARE = 0.1


@stage("dc", needs=("an echo",), reach_s=lambda values: (_SMOOTH_S + _STRETCH_S) / 2 * (values["method"] == "dynamic"))
def dc(window: Window, *, method: Literal[OffsetMethod, "dynamic", "ellipse", "chord"] = "auto") -> bool:
    """Calibrate the DC offset of each view. The last three methods are the stages below, with their defaults."""
    if window.views is None:
        return False
    if method == "dynamic" or method == "ellipse" or method == "chord":
        return bool(STAGES[OWN_STAGES[method]].run(window))
    if method == "auto" and window.is_faint:
        method = "linear"  # A circle would be fitted to the noise.
    if method == "auto" and _after_movement(window):
        return True
    if method == "oc":
        _doubt_on_ring(window)
    fits = [dsp.calibrate_offset(view, frame_rate_hz=window.rate_hz, method=method) for view in window.views]
    if fits[0].method != method != "auto":
        window.notes.append(_NO_CIRCLE)
    if fits[0].method != "linear":
        window.show("centre", window.views[0, 0] - fits[0].iq[0])
    if method == "none" and surrounds_a_centre(window.views[0]):
        circle = dsp.fit_circle_algebraic(window.views[0])
        if abs(circle.centre) > circle.radius:
            window.doubt("the echo circled far from the origin, and no offset was removed")
    if method not in ("auto", "none"):
        _doubt_in_cloud(window, fits[0].iq)
    window.show("method", fits[0].method)
    views = [fit.iq for fit in fits]
    if method == "auto" and len(views) == 1 and fits[0].method != "linear" and not fits[0].true_angle:
        # A blurred cloud may have no true centre. Its two axes need none, and can outvote a wrong one.
        cloud = window.views[0] - window.views[0].mean()
        cloud = cloud * np.exp(-0.5j * np.angle(np.sum(cloud**2)))
        views += [on_short_arc(cloud.real), on_short_arc(cloud.imag)]
        window.chest_views = slice(1)
    window.replace_views(views)
    window.true_angle = fits[0].true_angle
    return True


def _after_movement(window: Window) -> bool:
    """Calibrate by a full ellipse, if there is one. Only a single cell keeps its amplitude while the body moves."""
    assert window.views is not None
    if window.surroundings.frames[0].size > 1:
        return False
    shape = _full_ellipses(window, dsp.detect_movement(window.views[0], frame_rate_hz=window.rate_hz) & window.valid)[0]
    if np.isnan(shape.radius):
        return False
    window.show("centre", shape.centre)
    window.show("method", "ellipse")
    window.replace_views(dsp.correct_imbalance(window.views, shape))
    window.true_angle = True
    return True


@stage("dynamic-dc", needs=("an echo",), reach_s=lambda values: (values["smooth_s"] + values["length_s"]) / 2)
def dynamic_dc(
    window: Window,
    *,
    fit: CentreFit = "oc",
    length_s: Stretch = _STRETCH_S,
    smooth_s: Annotated[float, Between(0, 1800)] = _SMOOTH_S,
    scale: Annotated[float, Between(1.01, 1000)] = 3.5,
    candidates: Annotated[int, Between(3, 10_000)] = 200,
    continuity: ZeroOrMore = 1.0,
) -> bool:
    """Subtract an offset that is fitted every half `length_s` and smoothed over `smooth_s`, beyond the window too.

    The last three parameters are OC's, which also starts Levenberg-Marquardt.
    """
    if window.views is None:
        return False
    if fit == "oc":
        _doubt_on_ring(window)
    long_views, valid, own = window.views, window.valid, slice(0, len(window.valid))
    if window.project is None:
        window.notes.append("dynamic-dc smoothed within the window, as an earlier stage had changed its echo alone.")
    else:
        frames, valid, first_frame, own = window.surroundings
        # Every window cuts the recording into the same stretches.
        skip = min(-first_frame % max(2, round(length_s * window.rate_hz) // 2), own.start)
        long_views, valid, own = window.views_of(frames[skip:]), valid[skip:], slice(own.start - skip, own.stop - skip)
    centred: list[Complex] = []
    for view, long_view in zip(window.views, long_views, strict=True):
        track = dsp.track_offset(
            long_view,
            frame_rate_hz=window.rate_hz,
            fit=fit,
            length_s=length_s,
            smooth_s=smooth_s,
            scale=scale,
            candidates=candidates,
            continuity=continuity,
            valid=valid,
        )
        if not centred:
            window.show("offset", track.offset[own], "time")
            window.show("centres", track.centres, "stretch")
            window.show("smoothed_centres", track.smoothed, "stretch")
        centred.append(view - track.offset[own] if np.isfinite(track.offset[0]) else _linear(window, view))
    window.replace_views(centred)
    window.true_angle = False
    return True


@stage("rotate", needs=("an echo",))
def rotate(window: Window, *, length_s: Stretch = _STRETCH_S) -> bool:
    """Turn the arc so that each `length_s` of it swings around an angle of 0."""
    if window.views is None:
        return False
    before = window.views[0]
    window.replace_views(
        [dsp.rotate_arc(view, frame_rate_hz=window.rate_hz, length_s=length_s) for view in window.views]
    )
    window.removed_rad = window.removed_rad + np.unwrap(np.angle(before * window.views[0].conj()))
    return True


@stage("final-offset", needs=("an echo",))
def final_offset(window: Window, *, printed: bool = False) -> bool:
    """Push a rotated arc off the origin. The `printed` sign pushes it further on."""
    if window.views is None:
        return False
    window.true_angle &= bool(window.views[0].real.min() >= 0)
    window.replace_views([dsp.clear_origin(view, printed=printed) for view in window.views])
    return True


@stage("ellipse", needs=("an echo",))
def ellipse(window: Window, *, movement_s: Stretch = 4.0, imbalance: bool = True, suspend: bool = False) -> bool:
    """Take the centre and I/Q `imbalance` from the full ellipse of the latest movement, or else the centre of the arc.

    A movement draws its ellipse within `movement_s`. With `suspend`, the phase is held while it lasts.
    """
    if window.views is None:
        return False
    moving = dsp.detect_movement(window.views[0], frame_rate_hz=window.rate_hz, length_s=movement_s) & window.valid
    shapes = _full_ellipses(window, moving)
    if np.isnan(shapes[0].radius):
        window.notes.append("no full ellipse fitted the echo, so the centre is that of the arc.")
    centred = []
    for view, shape in zip(window.views, shapes, strict=True):
        if np.isnan(shape.radius):
            arc = dsp.calibrate_offset(view, frame_rate_hz=window.rate_hz, method="arc")
            centred.append(arc.iq if arc.method == "arc" else _linear(window, view))
        else:
            centred.append(dsp.correct_imbalance(view, shape) if imbalance else view - shape.centre)
    _doubt_in_cloud(window, centred[0])
    window.show("moving", moving, "time")
    window.show("centre", dsp.fit_ellipse(window.views[0]).centre if np.isnan(shapes[0].radius) else shapes[0].centre)
    window.show("gain", shapes[0].gain)
    window.show("phase_rad", shapes[0].phase_rad)
    window.replace_views(centred)
    window.true_angle, window.burst_share = not np.isnan(shapes[0].radius), float(moving.mean())
    if suspend:
        window.valid = window.valid & ~moving
    return True


def _full_ellipses(window: Window, moving: Mask) -> list[Ellipse]:
    """Return each view's ellipse, from this window or from the latest movement, if the view still lies on it."""
    assert window.views is not None
    drawn = window.views[:, moving] if moving.sum() >= 6 else window.views
    if window.project is not None:
        # The frames are kept and not the fit, for the next window may view the body through other cells.
        if moving.sum() >= 6:
            window.memory["movement"] = window.surroundings.frames[window.surroundings.own][moving]
        if "movement" in window.memory:
            drawn = window.views_of(window.memory["movement"])
    shapes = []
    for view, points in zip(window.views, drawn, strict=True):
        fits = ((each, dsp.fit_ellipse(each)) for each in (points, view))
        shapes.append(next((fit for each, fit in fits if is_full(each, fit) and lies_on(view, fit)), NO_ELLIPSE))
    return shapes


@stage("chord", needs=("an echo",))
def chord(
    window: Window,
    *,
    line: Line = "pca",
    speed_m_s: Annotated[float, Between(1e-6, 10)] = 0.005,
    smooth_s: Seconds = 0.22,
    printed: bool = False,
) -> bool:
    """Add up signed chords, which needs no centre. In a segment, motion at `speed_m_s` turns the echo by 120 degrees.

    I and Q are averaged over `smooth_s`, or half a segment if that is less. As `printed`, the result is averaged.
    """
    if window.views is None:
        return False
    segment_s = _UNKNOWN_SEGMENT_S
    if window.setup.carrier_hz:
        segment_s = 2 / 3 * dsp.chord_segment_s(carrier_hz=window.setup.carrier_hz, speed_m_s=speed_m_s)[1]
    else:
        window.notes.append(f"chord used segments of {segment_s:g} s. Give --carrier to have them from the speed.")
    if round_share(window.views[0], np.clip(round(segment_s * window.rate_hz), 5, len(window.valid))) > _ROUND_SHARE:
        window.doubt("the echo was too fast or too noisy to have a direction in chord's segments")
    smooth_s = smooth_s if printed else min(smooth_s, segment_s / 2)
    motions = [
        dsp.chord_demodulation(
            view, frame_rate_hz=window.rate_hz, segment_s=segment_s, line=line, smooth_s=smooth_s, printed=printed
        )
        for view in window.views
    ]
    window.show("segment_s", segment_s)
    window.replace_views([on_short_arc(motion) for motion in motions])
    window.true_angle = False
    return True


def _doubt_on_ring(window: Window) -> None:
    assert window.views is not None
    if surrounds_a_centre(window.views[0]):
        window.doubt("the echo drew half a circle or more, and OC is made for short arcs")


def _doubt_in_cloud(window: Window, centred: Complex) -> None:
    if dsp.centre_clearance(centred, 0) < FAILED_CLEARANCE and not surrounds_a_centre(centred):
        window.doubt("the centre fell inside the cloud of samples")


def _linear(window: Window, view: Complex) -> Complex:
    window.notes.append(_NO_CIRCLE)
    return dsp.calibrate_offset(view, frame_rate_hz=window.rate_hz, method="linear").iq
