"""What the fast axis of a matrix holds: range bins, pairs of I and Q, real RF, or raw ADC samples."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rangevital.errors import FormatError, SettingsError
from rangevital.io.advice import DoubtError
from rangevital.io.containers import Array
from rangevital.io.names import words
from rangevital_drivers.generic import looks
from rangevital_drivers.generic.axes import Arranged
from rangevital_drivers.generic.columns import column, is_matrix, upright
from rangevital_drivers.generic.roles import Roles, is_rising, likeliest_trace, spell
from rangevital_drivers.xethru.frames import RF_RATE_HZ, rf_carrier_hz

LOOK_FRAMES = 2048
MEANINGS = {
    "time,range": "range bins, or a pulse radar's RF samples",
    "time,sample": "the raw ADC samples of chirps",
    "time,range,iq": "range bins, as pairs of I and Q",
    "time,iq,range": "range bins, first all I and then all Q",
}
_LEAST_CHIRP_SAMPLES = 32
_LOOK_BYTES = 8 << 20
_X4_BAND_HZ = 0.8e9  # An X4's echo is centred this near its carrier.


def _first_rows(arranged: Arranged) -> NDArray[Any]:
    if 0 in arranged.shape or arranged.shape[-1] == 1:
        return np.empty((0, 1))
    frames = min(arranged.shape[0], LOOK_FRAMES, max(4, _LOOK_BYTES // arranged.frame_bytes))
    return arranged.read(0, frames)[:, 0, 0]


def holds_chirps(arranged: Arranged, name: str) -> bool:
    """Tell whether the fast axis of (frame, chirp, channel, fast time) is raw ADC samples, by its look or `name`."""
    rows = _first_rows(arranged)
    is_named = "adc" in words(name) and rows.shape[1] >= _LEAST_CHIRP_SAMPLES and not looks.is_range_profile(rows)
    return (is_named or looks.is_beat_signal(rows)) and (arranged.is_complex or not _x4_carrier_hz(rows))


def holds_range_bins(arranged: Arranged) -> bool:
    """Tell whether it plainly holds range bins, which a second FFT would smear."""
    return arranged.is_complex and looks.is_range_profile(_first_rows(arranged))


def chirps_doubt(axes: list[str], *, has_config: bool = False) -> DoubtError:
    """Return the doubt about raw samples that would pass for range bins."""
    settings = "" if has_config else " A TI .cfg or a TOML file, given with --config, adds the ranges and the rate."
    error = SettingsError(
        "Its values look like raw ADC samples, not range bins. Name that axis sample, or bin if they are range bins "
        f"after all.{settings}"
    )
    return DoubtError(error, axes=",".join("sample" if name == "range" else name for name in axes if name))


def matrix_axes(rows: NDArray[Any]) -> str | None:
    """Return the likeliest of `MEANINGS` for rows (frame, value), or None if the columns seem unrelated."""
    if looks.is_beat_signal(rows):
        return "time,sample"
    if np.iscomplexobj(rows) or looks.rf_cycles_per_sample(rows):
        return "time,range"
    return looks.paired_axes(rows)


def _x4_carrier_hz(rows: NDArray[Any]) -> float | None:
    carrier_hz, cycles = rf_carrier_hz(rows), looks.rf_cycles_per_sample(rows)
    if carrier_hz and cycles and abs(cycles * RF_RATE_HZ - carrier_hz) > _X4_BAND_HZ:
        return None
    return carrier_hz


def rf_band(
    seen: NDArray[Any], stored: Array, axes: list[str], roles: Roles, *, is_stated: bool, is_table: bool
) -> tuple[float | None, float | None]:
    """Return an X4's carrier, or else another radar's in cycles a sample, for real (frame, channel, fast time)."""
    rows = seen[:, 0]
    if seen.shape[1] == 1 and (carrier_hz := _x4_carrier_hz(rows)):
        return carrier_hz, None
    cycles = looks.rf_cycles_per_sample(rows)
    if cycles and is_stated:
        return None, cycles
    problem = f"Its samples of shape {stored.shape} are real, and not the RF of an X4."
    named = ",".join(name for name in axes if name)
    if cycles:
        error = FormatError(f"{problem} They look like another pulse radar's RF. If so, say it with --axes.")
        raise DoubtError(error, axes=named)
    if named in ("time,range", "range,time") and (paired := looks.paired_axes(rows[:LOOK_FRAMES])):
        error = FormatError(f"{problem} They look like {MEANINGS[paired]}. If so, say it with --axes.")
        raise DoubtError(error, axes=named.replace("range", paired.removeprefix("time,")))
    problem += " Save complex I + jQ, or name an axis iq, or sample for raw FMCW chirps, with --axes."
    raise column_doubt(stored, "" if is_table else roles.get("iq", roles.get("motion", "")), problem)


def column_doubt(stored: Array, name: str, problem: str) -> DoubtError:
    """Return the doubt about a real matrix, of which one column may be the chest's motion."""
    if not name or "[" in name or not is_matrix(stored):
        return DoubtError(FormatError(problem))
    error = FormatError(f"{problem} Columns are named as in motion={name}[1] or i={name}[1],q={name}[2].")
    matrix = upright(stored)
    traces = {f"{name}[{index + 1}]": column(matrix, index) for index in range(min(matrix.shape[1], 256))}
    first = next(iter(traces))
    roles = {"time": first} if is_rising(traces[first]) and np.any(traces[first].read(slice(0, 100)) % 1) else {}
    trace, _ = likeliest_trace({own: values for own, values in traces.items() if not is_rising(values)})
    if trace is None:
        return DoubtError(error)
    return DoubtError(error, variables=spell(roles | {"motion": trace}), axes=None)
