"""Corrections that the user may ask for on any recording. Each changes it in place, lazily, and returns its note."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from rangevital import schema
from rangevital.errors import SettingsError
from rangevital.io.dates import parse_moment, utc_text
from rangevital.io.lazy import lazy_frames


def flip_phase(recording: xr.Dataset) -> str:
    """Reverse the direction of motion."""
    for name, flip in {schema.IQ: np.conj, schema.MOTION: np.negative, schema.VELOCITY: np.negative}.items():
        _apply(recording, name, flip)
    return "The direction of motion was reversed on request."


def swap_iq(recording: xr.Dataset) -> str:
    """Exchange I and Q."""
    _apply(recording, schema.IQ, lambda iq: 1j * iq.conj())
    _apply(recording, schema.VELOCITY, np.negative)
    return "I and Q were swapped on request." if schema.IQ in recording else "It has no I and Q to swap."


def search_from(recording: xr.Dataset, min_range_m: float) -> str:
    """Mark the cells nearer than `min_range_m` as leakage, and no others."""
    range_m = recording[schema.RANGE].values if schema.IQ in recording else np.array([np.nan])
    if min_range_m > 0 and not (range_m >= min_range_m).any():
        raise SettingsError(f"No cell is known to lie beyond --min-range {min_range_m:g} m. Give less, or 0.")
    if schema.IQ in recording:
        schema.mark_leakage(recording, range_m < min_range_m if min_range_m > 0 else np.zeros(len(range_m), dtype=bool))
    return f"People are sought from {min_range_m:g} m on, on request."


def set_antennas(recording: xr.Dataset, places: str) -> str:
    """Place the channels' antennas by a list such as "0,1,2,3" or "0:0,1:0,0:1", or forget them with "none"."""
    if places.lower() == "none":
        for name in {schema.ANTENNA_X, schema.ANTENNA_Y, schema.ANTENNA_PHASE} & set(recording.coords):
            del recording.coords[name]
        return "No directions are sought, on request."
    if places.isalpha():
        raise SettingsError(f"--antennas {places} names a board, which only TI's captures take. Give places: 0,1,2,3.")
    channels = recording.sizes.get(schema.CHANNEL, 1)
    try:
        x, y = np.array([f"{place}:0".split(":")[:2] for place in places.split(",")], dtype=float).T
    except ValueError:
        x = y = np.empty(0)
    if channels < 2 or len(x) != channels or not np.all(np.abs([x, y]) < 1000):
        raise SettingsError(
            f"--antennas {places} does not place its {channels} channel(s). For two or more, give X or X:Y of each in "
            "half wavelengths, between commas, as in 0,1,2,3."
        )
    schema.place_antennas(recording, x, y)
    return "The antennas were placed on request."


def set_start(dataset: xr.Dataset, text: str) -> str:
    """Give a recording or a result the time of its first frame, in place of any that it has."""
    dataset.attrs[schema.START_TIME] = utc_text(parse_moment(text))
    if schema.UNIX_TIME in dataset.coords:
        del dataset.coords[schema.UNIX_TIME]
    return f"The start time, {dataset.attrs[schema.START_TIME]}, was given."


def _apply(recording: xr.Dataset, name: str, change: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
    if name in recording:
        old = recording[name].variable
        frames = lazy_frames(lambda start, stop: change(old[start:stop].values), old.shape, old.dtype)
        recording[name] = xr.Variable(old.dims, frames, old.attrs)
