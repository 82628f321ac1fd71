"""Whether somebody who no longer shows any motion is still there, as in a held breath below 10 GHz.

The echo of a chest that has stopped lies on the arc that it drew before. That of an empty place lies at its centre.
"""

from typing import NamedTuple

import numpy as np

from rangevital.dsp.arrays import Complex, Samples
from rangevital.dsp.summaries import variance
from rangevital.pipeline.window import Place, Window

_LIVELY = 10.0  # times the presence that finds a person
_ON_THE_ARC = 0.5  # of the arc's RMS size
_LONGEST_S = 180.0  # for which the echo's place alone is believed
_REACH_M = 0.1


class _Arc(NamedTuple):
    place: Place
    cells: slice
    points: Complex  # (point, channel and cell), in the recording's unit
    last_frame: int


def cells_at(window: Window, place: Place) -> slice:
    """Return the recording's cells around a place: all of them, if the ranges are unknown."""
    near = np.flatnonzero(~(np.abs(window.setup.range_m - place.range_m) > max(_REACH_M, window.cell_m)))
    return slice(near[0], near[-1] + 1)


def resting_cells(window: Window) -> list[int]:
    """Return the cell of each known person whose motion has vanished, and whose echo has not."""
    assert window.liveliness is not None
    frames, valid, _, own = window.surroundings
    arcs: list[_Arc] = window.memory.get("arcs", [])
    kept, resting = [], []
    for place in window.known if frames.ndim == 3 else ():
        cells = cells_at(window, place)
        presence = window.liveliness.presence[cells].max()
        arc = next((arc for arc in arcs if arc.place.distance_m(place) < 3 * max(_REACH_M, window.cell_m)), None)
        if presence > _LIVELY:
            first, second = np.array_split(_points(frames[own][..., cells][valid[own]], window.rate_hz), 2)
            # One who still moves in the second half has not left in the first. A pulse alone draws no arc.
            if _size(second) > 0.5 * _size(first) > (0.15 * _size(arc.points) if arc else 0):
                arc = _Arc(place, cells, first, window.frames.start)
        elif presence < 1 and arc and window.frames.start - arc.last_frame < _LONGEST_S * window.rate_hz:
            now = frames[own][..., arc.cells][valid[own]].mean(axis=0).ravel()
            if np.linalg.norm(arc.points - now, axis=1).min() < _ON_THE_ARC * _size(arc.points):
                resting.append((cells.start + cells.stop - 1) // 2)
        kept += [arc] if arc else []
    window.memory["arcs"] = kept
    return resting


def _points(frames: Samples, rate_hz: float) -> Complex:
    """Average the frames over fifths of a second, against noise, unless that pulls a fast echo toward its centre."""
    length = max(1, round(rate_hz / 5))
    groups = frames[: len(frames) // length * length].reshape(len(frames) // length, length, -1).astype(complex)
    means = groups.mean(axis=1)
    return means if _size(means) > 0.9 * _size(groups[:, 0]) else groups[:, 0]


def _size(points: Complex) -> float:
    return float(np.sqrt(variance(points.T).sum()))
