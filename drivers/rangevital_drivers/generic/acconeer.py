"""Recordings of an Acconeer A121 that its Exploration Tool saved as HDF5."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Complex, Index
from rangevital.errors import FormatError
from rangevital.io.containers import hdf5_array, kind_of, open_hdf5, refusing
from rangevital.io.frames import Timeline, counters_by_arrival, lazy_recording
from rangevital.io.names import choose_by_name
from rangevital.io.reader import Match, Reader, ReadOptions

_CARRIER_HZ = 60.5e9  # the chip's only one


def _read(path: Path, options: ReadOptions) -> xr.Dataset:
    notes: list[str] = []
    with ExitStack() as cleanup, refusing("It lacks a part of an A121 recording ({}). Record or copy it again."):
        file = open_hdf5(path, cleanup)
        entry = _entry(file, options.variables)
        group, sensor = (int(part.rpartition("_")[2]) for part in entry.name.split("/")[-2:])
        config = list(_json(entry.parent.parent["session_config"])["groups"][group].values())[sensor]
        points = np.concatenate(
            [
                part["start_point"] + part["step_length"] * np.arange(min(part["num_points"], 4096))
                for part in config["subsweeps"]
            ]
        )
        frames, result = hdf5_array(entry["result/frame"]), entry["result"]
        time_s = hdf5_array(result["tick"]).read()[: frames.shape[0]] / _json(file["server_info"])["ticks_per_second"]
        steps_s = np.diff(time_s)
        period_s = np.median(steps_s) if len(steps_s) else 1 / config["frame_rate"]
        counters = counters_by_arrival(time_s, float(period_s))
        timeline = Timeline(counters, notes)
        if clipped := int(hdf5_array(result["data_saturated"]).read().sum()):
            notes.append(f"{clipped} frames are clipped, which bends the phase. Lower the receiver's gain.")

        def decode(records: Index) -> Complex:
            return frames.read(slice(records[0], records[-1] + 1))[records - records[0]].mean(axis=1)

        ticked_hz = counters[-1] / (time_s[-1] - time_s[0]) if len(steps_s) else 1 / period_s
        recording = lazy_recording(
            timeline.reading(decode),
            (timeline.count, 1, frames.shape[2]),
            frame_rate_hz=options.rate_hz(float(f"{ticked_hz:.6g}"), notes),
            device="Acconeer A121",
            range_m=points * _json(entry["metadata"])["base_step_length_m"],
            valid=timeline.valid,
            attrs={schema.CARRIER: _CARRIER_HZ},
            notes=notes,
            source_frame_bytes=8 * frames.shape[1] * frames.shape[2],
        )
        recording.set_close(cleanup.pop_all().close)
    return recording


def _json(dataset: h5py.Dataset) -> Any:
    return json.loads(dataset[()])


def _entry(file: h5py.File, wanted: str | None) -> h5py.Group:
    """Return the results of the one sensor and session, or of the `wanted` one."""
    names: list[str] = []
    file.visit(
        lambda name: names.append(name.removesuffix("/result/frame")) if name.endswith("/result/frame") else None
    )
    if wanted is not None:
        return file[choose_by_name(wanted, names)]
    if len(names) != 1:
        raise FormatError(
            f"It holds {len(names)} sensors or sessions ({', '.join(names[:9])}). Name one with --variables."
        )
    return file[names[0]]


def _detect(path: Path, head: bytes) -> Match:
    if kind_of(head) != "hdf5":
        return Match.NO
    with ExitStack() as cleanup, refusing("{}"):
        file = open_hdf5(path, cleanup)
        return Match.CERTAIN if "server_info" in file and ("session" in file or "sessions" in file) else Match.NO


READER = Reader((".h5",), _detect, _read, options=("frame_rate_hz", "variables"))
