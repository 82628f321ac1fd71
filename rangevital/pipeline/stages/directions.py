"""Directions of moving echoes, for the stages that use a row of antennas."""

import numpy as np

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Real
from rangevital.pipeline.context import AntennaRow


def azimuths(echoes: Complex, row: AntennaRow | None) -> tuple[Real, Real]:
    """Return the directions in `echoes` (time, channel, range) in degrees, and their power as shares of the first's."""
    if row is None:
        return np.empty(0), np.empty(0)
    snapshots = echoes[:, row.channels].swapaxes(1, 2).reshape(-1, len(row.x)) / row.phasors
    azimuths_deg, power = dsp.find_azimuths(snapshots, row.x)
    return azimuths_deg, power / power[:1]


def strongest(azimuths_deg: Real) -> float:
    """Return the first of `azimuths`, or NaN if there is none."""
    return float(azimuths_deg[0]) if len(azimuths_deg) else np.nan


def nulling_matrix(row: AntennaRow, channels: int, azimuths_deg: Real) -> Complex:
    """Return the matrix over all channels that keeps those of the row, without the echoes from these directions."""
    matrix = np.zeros((channels, channels), dtype=np.complex64)
    within_row = row.phasors[:, np.newaxis] * dsp.null_toward(row.x, azimuths_deg) / row.phasors
    matrix[np.ix_(row.channels, row.channels)] = within_row
    return matrix
