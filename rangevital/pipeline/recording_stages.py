"""Stages that take the whole recording, before it is cut into windows."""

from typing import Annotated

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Samples
from rangevital.io.baseband import search_tone_hz, to_baseband
from rangevital.pipeline.parameters import Between
from rangevital.pipeline.stage import stage


@stage("mix-down", whole_recording=True, idle="the recording is not one channel of CW with an offset tone")
def mix_down(recording: xr.Dataset, *, tone_hz: Annotated[float, Between(-1e9, 1e9)] = 0.0) -> xr.Dataset | None:
    """Mix a CW recording down from its offset tone, which is searched for if `tone_hz` is 0, and decimate it."""
    if schema.IQ not in recording or recording[schema.IQ].shape[1:] != (1, 1):
        return None
    iq, valid = recording[schema.IQ].variable, recording[schema.VALID].values
    sample_rate_hz = schema.validate_recording(recording)

    def read(start: int, stop: int) -> Samples:
        return np.where(valid[start:stop], iq[start:stop].values[:, 0, 0], 0)

    tone_hz = tone_hz or search_tone_hz(read, len(valid), sample_rate_hz)
    if not tone_hz:
        return None
    baseband = to_baseband(read, len(valid), sample_rate_hz, tone_hz)
    lost = ~np.all(valid[: len(valid) - len(valid) % baseband.factor].reshape(-1, baseband.factor), axis=1)
    mixed = schema.assemble_recording(
        {schema.IQ: baseband.frames, schema.VALID: baseband.valid(lost)},
        frame_rate_hz=sample_rate_hz / baseband.factor,
        range_m=recording[schema.RANGE].values,
        attrs=recording.attrs,
        notes=[*recording.attrs.get(schema.NOTES, "").splitlines(), f"Mixed down from a tone at {tone_hz:.8g} Hz."],
    )
    return mixed.assign_coords({schema.TIME: mixed[schema.TIME] + float(recording[schema.TIME][0])})
