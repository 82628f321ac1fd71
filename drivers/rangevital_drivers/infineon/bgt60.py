"""Folders of the Radar Fusion GUI and of ifxdaq: a BGT60's real ADC counts in `radar.npy`, with `config.json`."""

from pathlib import Path

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Index, Real
from rangevital.errors import FormatError
from rangevital.io.containers import NPY_SIGNATURE, open_npy
from rangevital.io.dates import utc_of, utc_text
from rangevital.io.frames import Timeline, counters_by_arrival
from rangevital.io.reader import Match, Reader, ReadOptions
from rangevital.io.text import count, head_text, member, peek, read_json, read_text, setting
from rangevital_drivers.fmcw import Sweep, chirp_recording

_SHAPE = "fmcw_single_shape"
_SIDE_FILES = ("meta.json", "format.version", "radar_timestamp.csv", "temperature.npy", "temperature_timestamp.csv")


def _is_settings(path: Path) -> bool:
    return '"device_config"' in peek(path).lower()


def _cubes(folder: Path) -> list[Path]:
    return sorted([*folder.glob("radar.npy"), *folder.glob("*/radar.npy")])


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    cubes, notes = _cubes(path) if path.is_dir() else [path], list[str]()
    if len(cubes) != 1:
        raise FormatError(f"It holds {len(cubes)} radar.npy files. Name the folder of one radar.")
    folder = cubes[0].parent
    config = options.config or folder / "config.json"
    chirp = member(read_json(config), "device_config", _SHAPE)
    if chirp is None:
        raise FormatError(f"{config.name} has no {_SHAPE}. Give the recording's own config.json, of one kind of chirp.")
    start_hz, end_hz, chirp_period_s, period_s, chirps, samples = (
        setting(member(chirp, key), f"{key} in {config.name}", 1e-9)
        for key in (
            *("start_frequency_Hz", "end_frequency_Hz", "chirp_repetition_time_s", "frame_repetition_time_s"),
            *("num_chirps_per_frame", "num_samples_per_chirp"),
        )
    )
    cube = open_npy(cubes[0], notes)
    if cube.shape[2:] != (chirps, samples) or cube.dtype.kind == "c":
        raise FormatError(
            f"Its array of {cube.dtype} has the shape {cube.shape}, not real (frames, RX, {chirps:g}, {samples:g}) "
            f"as {config.name} says. Give the recording's own settings with --config."
        )
    arrival_s = _arrival_s(folder / "radar_timestamp.csv", cube.shape[0])
    if arrival_s is not None and len(arrival_s) > 20:
        stamped_s = float(np.median(arrival_s[8:] - arrival_s[:-8])) / 8
        if options.frame_rate_hz is None and not np.isclose(stamped_s, period_s, rtol=0.05):
            raise FormatError(
                f"Its time stamps step by {stamped_s:.3g} s, but {config.name} says {period_s:.3g} s. Give the right "
                "settings with --config, or the true rate with --frame-rate."
            )
    frame_rate_hz = options.rate_hz(1 / period_s, notes)
    timeline = Timeline(
        np.arange(cube.shape[0]) if arrival_s is None else counters_by_arrival(arrival_s, 1 / frame_rate_hz), notes
    )
    outer, inner = (place / "meta.json" for place in (folder.absolute().parent, folder))
    dated = utc_of(member(read_json(outer), "date_captured")) if outer.is_file() else None
    bits = count(
        (member(read_json(inner), "adc_resolution") if inner.is_file() else None) or 12, "adc_resolution", 8, 16
    )

    def decode(records: Index) -> Real:
        frames = cube.read(slice(records[0], records[-1] + 1))[records - records[0]]
        return frames.astype(np.float32).swapaxes(1, 2)[..., :: 1 if end_hz > start_hz else -1]

    return chirp_recording(
        timeline.reading(decode),
        (timeline.count, cube.shape[2], cube.shape[1], cube.shape[3]),
        Sweep(min(start_hz, end_hz), abs(end_hz - start_hz), chirp_period_s),
        options,
        frame_rate_hz=frame_rate_hz,
        device="Infineon BGT60",
        limits=(0, 2**bits - 1) if cube.dtype.kind in "iu" else None,
        notes=notes,
        valid=timeline.valid,
        attrs={schema.CONFIG: config.name, schema.START_TIME: dated if arrival_s is None else utc_text(arrival_s[0])},
    )


def _arrival_s(path: Path, frames: int) -> Real | None:
    try:
        times_s = np.array(read_text(path).replace(",", ".").split(), dtype=float) if path.is_file() else np.empty(0)
    except ValueError:
        return None
    return times_s[:frames] if 0 < frames <= len(times_s) and np.all(np.abs(times_s) < 1e10) else None


def _detect(path: Path, head: bytes) -> Match:
    if path.is_dir():
        cubes = _cubes(path)  # Several, or one in a folder that the tool has not named, are a study.
        is_one = len(cubes) == 1 and (cubes[0].parent == path or cubes[0].parent.name.lower().startswith("radar"))
        return Match.CERTAIN if is_one else Match.NO
    if not head.startswith(NPY_SIGNATURE):
        return Match.NO
    return (
        Match.CERTAIN
        if path.name.lower() == "radar.npy" and _is_settings(path.with_name("config.json"))
        else Match.POSSIBLE
    )


def _explain(path: Path, head: bytes) -> str | None:
    is_named = path.name.lower() in _SIDE_FILES and path.with_name("radar.npy").is_file()
    if is_named or (head_text(head) and _is_settings(path)):
        return "It is a side file of a BGT60 recording, and holds no samples. Give the folder, or its radar.npy."
    return None


READER = Reader(
    (".npy",),
    _detect,
    _read,
    ("config", "frame_rate_hz"),
    explain=_explain,
    takes_config=_is_settings,
    reads_folders=True,
)
