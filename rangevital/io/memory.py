"""A recording from samples in memory, described as those in a file are."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from rangevital import schema
from rangevital.errors import DataError
from rangevital.io.containers import Array, with_fields
from rangevital.io.reader import ReadOptions


def make_recording(
    samples: ArrayLike,
    *,
    frame_rate_hz: float,
    device: str = "array",
    range_m: ArrayLike | None = None,
    carrier_hz: float | None = None,
    bandwidth_hz: float | None = None,
    valid: ArrayLike | None = None,
    phase_sign: Literal["known", "assumed"] = "assumed",
    notes: Iterable[str] = (),
    variables: str | None = None,
    axes: str | None = None,
    config: str | os.PathLike[str] | None = None,
) -> xr.Dataset:
    """Make a recording from evenly spaced frames in memory.

    Parameters
    ----------
    samples : array
        Complex echoes of shape (time,), (time, range) or (time, channel, range), or a real trace of shape (time,) that
        is already demodulated. Any other array needs `variables`, `axes` or `config`.
    frame_rate_hz : float
        Frames a second.
    device : str
        The radar's name, for reports.
    range_m : array, shape (range,), optional
        The distance of each range bin.
    carrier_hz : float, optional
        The centre frequency. Without it, rates still work, and displacement is in radians.
    bandwidth_hz : float, optional
        The radar's bandwidth.
    valid : bool array, shape (time,), optional
        False for lost frames. Frames that are not finite are never valid.
    phase_sign : {"assumed", "known"}
        Whether you know that moving away lowers the phase.
    notes : iterable of str
        Remarks that go into the result.
    variables, axes, config : optional
        As for `open_recording`. ``variables="motion=3"`` is the third column, ``axes="time,range,iq"`` are pairs of
        I and Q, and ``axes="time,channel,sample"`` are raw ADC samples.

    Returns
    -------
    xarray.Dataset
        A recording for `process`.
    """
    found = None
    if variables or axes or config:
        options = ReadOptions(Path(config) if config else None, frame_rate_hz, variables=variables, axes=axes)
        found = _described(samples, options)
        samples = found[schema.IQ if schema.IQ in found else schema.MOTION].values
        frame_rate_hz = found.attrs[schema.FRAME_RATE]
        if range_m is None and schema.IQ in found:
            range_m = found[schema.RANGE].values
        carrier_hz = carrier_hz or found.attrs.get(schema.CARRIER)
        bandwidth_hz = bandwidth_hz or found.attrs.get(schema.BANDWIDTH)
        if found.attrs[schema.PHASE_SIGN] == "known":
            phase_sign = "known"
        notes = [*(notes.splitlines() if isinstance(notes, str) else notes), *found.attrs[schema.NOTES].splitlines()]
    recording = schema.make_recording(
        samples,
        frame_rate_hz=frame_rate_hz,
        device=device,
        range_m=range_m,
        carrier_hz=carrier_hz,
        bandwidth_hz=bandwidth_hz,
        valid=valid,
        phase_sign=phase_sign,
        notes=notes,
    )
    if found is not None:
        recording[schema.VALID].values &= found[schema.VALID].values
        if schema.LEAKAGE in found.coords:
            schema.mark_leakage(recording, found[schema.LEAKAGE].values)
    return recording


def _described(samples: ArrayLike, options: ReadOptions) -> xr.Dataset:
    from rangevital.io.registry import readers  # Plain samples need no reader.

    to_records = getattr(samples, "to_records", None)  # A DataFrame's columns have names.
    has_names = to_records and all(isinstance(name, str) for name in getattr(samples, "columns", ()))
    array = np.asarray(to_records(index=False) if to_records and has_names else samples)
    read_arrays = next((reader.read_arrays for reader in readers().values() if reader.read_arrays), None)
    if read_arrays is None:
        raise DataError("No reader of arrays is installed. Install rangevital again.")
    with np.errstate(all="ignore"):
        return read_arrays(with_fields({"array": Array.of(array)}), options)
