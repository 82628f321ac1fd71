"""The stage that mixes a CW recording down from its offset tone, before it is cut into windows."""

from typing import Annotated

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Samples
from rangevital.io.baseband import cw_recording, search_tone_hz
from rangevital.pipeline.config.parameters import Between
from rangevital.pipeline.registry import register_for_recording


@register_for_recording("mix-down", idle="the recording is not one channel of CW with an offset tone")
def mix_down(recording: xr.Dataset, *, tone_hz: Annotated[float, Between(-1e9, 1e9)] = 0.0) -> xr.Dataset | None:
    """Mix a CW recording down from its offset tone, which is searched for if `tone_hz` is 0, and decimate it."""
    if schema.IQ not in recording or recording[schema.IQ].shape[1:] != (1, 1):
        return None
    iq = recording[schema.IQ].variable
    valid = recording[schema.VALID].values
    sample_rate_hz = schema.validate_recording(recording)

    def read(start: int, stop: int) -> Samples:
        return np.where(valid[start:stop, np.newaxis], iq[start:stop].values[:, :, 0], np.nan)

    tone_hz = tone_hz or search_tone_hz(read, len(valid), sample_rate_hz)
    if not tone_hz:
        return None
    mixed = cw_recording(
        read,
        (len(valid), 1),
        sample_rate_hz=sample_rate_hz,
        tone_hz=tone_hz,
        device=recording.attrs.get(schema.DEVICE, "array"),
        attrs=recording.attrs,
        notes=recording.attrs.get(schema.NOTES, "").splitlines(),
    )
    return mixed.assign_coords({schema.TIME: mixed[schema.TIME] + float(recording[schema.TIME][0])})
