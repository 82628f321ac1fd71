"""Stages that tell several people apart, and that keep a window to the time in which its person is calm."""

from typing import Annotated, NamedTuple

import numpy as np
from scipy import ndimage, signal

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Mask, Real
from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.registry import stage
from rangevital.pipeline.resting import cells_at
from rangevital.pipeline.window import Place, Window

_FAINTEST = 1e-3  # of the strongest person's moving power
_FAINTEST_ABREAST = 0.02  # Below this, a side lobe of the antennas is likelier.
_LEAST_APART_DEG = 15.0
_COPY = 0.9  # share of an echo's motion that a stronger one explains
_TOGETHER = 0.7  # share of the shorter stay in which both are there
_BODY_M = 0.15  # to each side of the chest


class _Candidate(NamedTuple):
    power: float
    cell: int
    place: Place
    changes: Complex  # (time, view), over half a second


@stage("people", needs=("a person",), idle="nobody else was there, or the ranges are unknown")
def people(window: Window, *, most: Annotated[int, Between(1, 16)] = 4, apart_m: float = 0.45) -> bool:
    """Give each of at `most` so many people, `apart_m` from each other in range or sideways, their own cells.

    The later stages run for each. Whether one is only another's echo is judged from their breathing afterwards.
    """
    if window.cube is None or window.liveliness is None or not window.cell_m > 0:
        return False
    lag = max(1, round(window.rate_hz / 2))
    kept: list[_Candidate] = []
    for found in sorted(_candidates(window, lag, apart_m), key=lambda found: -found.power):
        if len(kept) < most and all(_are_two(window, found, other, apart_m) for other in kept):
            kept.append(found)
    if len(kept) < 2:
        if kept and kept[0].cell == window.cell:
            window.angle_deg = kept[0].place.angle_deg
        return False
    window.others = [window.fork() for _ in kept[1:]]
    for own, found in zip([window, *window.others], kept, strict=True):
        _isolate(own, found, [other for other in kept if other is not found], apart_m)
    return True


def _candidates(window: Window, lag: int, apart_m: float) -> list[_Candidate]:
    assert window.cube is not None
    assert window.liveliness is not None
    power = np.where(window.liveliness.presence >= 1, window.liveliness.power, 0)
    level = np.log(np.maximum(np.pad(window.liveliness.power, 1), 1e-3 * _FAINTEST * power.max()))
    peaks = signal.find_peaks(level, distance=max(2, round(apart_m / window.cell_m)), prominence=np.log(3))[0] - 1
    cells = [cell for cell in peaks if power[cell] > _FAINTEST * power[window.cell]]
    cells = [window.cell, *(cell for cell in cells if abs(cell - window.cell) * window.cell_m >= apart_m)]
    for known in window.known if len(window.known) > 1 else ():  # A held breath is too faint to make a peak.
        near = cells_at(window, known)
        if power[near].any() and np.abs(window.setup.range_m[cells] - known.range_m).min() >= apart_m:
            cells.append(near.start + int(power[near].argmax()))
    if len(cells) == 1 and window.setup.row is None:
        return []
    found, reach = [], round(_BODY_M / window.cell_m)
    for cell in cells:
        body = window.cube[..., max(0, cell - reach) : cell + reach + 1]
        changes, range_m = (
            body[lag :: max(1, lag // 5)] - body[: -lag : max(1, lag // 5)],
            float(window.setup.range_m[cell]),
        )
        azimuths_deg, shares = window.azimuths(changes)
        if len(azimuths_deg) < 2 or shares[1] < _FAINTEST_ABREAST:
            place = Place(range_m, float(azimuths_deg[0]) if len(azimuths_deg) else np.nan)
            found.append(_Candidate(power[cell], cell, place, changes.reshape(len(changes), -1)))
            continue
        assert window.setup.row is not None
        azimuths_deg = azimuths_deg[shares >= _FAINTEST_ABREAST][: len(window.setup.row.x) - 1]
        for index, azimuth_deg in enumerate(azimuths_deg):
            alone = _nulling(window, np.delete(azimuths_deg, index)) @ changes
            place = Place(range_m, float(azimuth_deg))
            found.append(_Candidate(power[cell] * shares[index], cell, place, alone.reshape(len(alone), -1)))
    return found


def _are_two(window: Window, weaker: _Candidate, stronger: _Candidate, apart_m: float) -> bool:
    """Tell whether these may be two people: not parts of one, nor a side lobe, nor one who changed place."""
    is_abreast = abs(weaker.place.range_m - stronger.place.range_m) < apart_m
    if is_abreast and not (
        abs(weaker.place.angle_deg - stronger.place.angle_deg) >= _LEAST_APART_DEG
        and weaker.place.distance_m(stronger.place) >= apart_m
    ):
        return False
    first, second = (_leading(found.changes) for found in (weaker, stronger))
    if abs(np.vdot(first, second)) ** 2 > _COPY:
        return False
    is_known = (any(found.place.distance_m(known) < apart_m for known in window.known) for found in (weaker, stronger))
    if len(window.known) > 1 and all(is_known):
        return True  # One of them may be holding their breath.
    here, there = (_is_active(found.changes) for found in (weaker, stronger))
    return bool(np.sum(here & there) >= _TOGETHER * min(here.sum(), there.sum()))


def _leading(changes: Complex) -> Complex:
    """Return the first principal component, of length 1."""
    component = changes @ np.linalg.eigh(changes.conj().T @ changes)[1][:, -1]
    return component / (np.linalg.norm(component) + 1e-30)


def _is_active(changes: Complex) -> Mask:
    """Tell when an echo is there. Five seconds hold a part of even the slowest breath."""
    power = ndimage.uniform_filter1d(np.sum(np.abs(changes) ** 2, axis=1), 50)
    return power > 0.1 * np.quantile(power, 0.75)


def _nulling(window: Window, azimuths_deg: Real) -> Complex:
    """Return the matrix over all channels that keeps the row's, without the echoes from these directions."""
    assert window.cube is not None
    assert window.setup.row is not None
    row = window.setup.row
    matrix = np.zeros((window.cube.shape[1],) * 2, dtype=np.complex64)
    matrix[np.ix_(row.channels, row.channels)] = (
        row.phasors[:, np.newaxis] * dsp.null_toward(row.x, azimuths_deg) / row.phasors
    )
    return matrix


def _isolate(window: Window, own: _Candidate, others: list[_Candidate], apart_m: float) -> None:
    assert window.cube is not None
    abreast = [other for other in others if abs(other.place.range_m - own.place.range_m) < apart_m]
    borders = [(other.cell + own.cell) // 2 for other in others if not any(other is near for near in abreast)]
    first = max((border + 1 for border in borders if border < own.cell), default=0)
    cells = slice(first, min((border + 1 for border in borders if border >= own.cell), default=None))
    cube, static = window.cube[..., cells], None if window.static is None else window.static[..., cells]
    if abreast:
        matrix = _nulling(window, np.array([other.place.angle_deg for other in abreast]))
        cube, static, window.angle_deg = matrix @ cube, None if static is None else matrix @ static, own.place.angle_deg
    window.cube, window.static, window.reshaped = cube, static, True
    window.first_cell, window.cell = first, own.cell - first
