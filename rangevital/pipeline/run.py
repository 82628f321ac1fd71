"""`process`: a whole recording through the engine, block by block."""

import os
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.pipeline.config.settings import Settings, make_settings
from rangevital.pipeline.job import Job
from rangevital.pipeline.outputs.provenance import provenance
from rangevital.pipeline.outputs.results import Results


def process(
    recording: xr.Dataset,
    *,
    window_s: float | None = None,
    step_s: float = 1.0,
    pipeline: str | os.PathLike[str] = "auto",
    causal: bool = False,
    breathing_band_bpm: tuple[float, float] | None = None,
    heart_band_bpm: tuple[float, float] | None = None,
    overrides: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
) -> xr.Dataset:
    """Estimate breathing and heart rates over time, with confidences, waveforms and events.

    Parameters
    ----------
    recording : xarray.Dataset
        From `open_recording` or `make_recording`. It is read block by block, and need not fit in memory.
    window_s : float, optional
        The length over which each rate is a mean; at least 10. By default the pipeline's, which is 30 for `auto`.
    step_s : float
        The time from one window's start to the next.
    pipeline : str or path
        The name of a preset, or a TOML file.
    causal : bool
        If true, no rate depends on later frames, as in a live run.
    breathing_band_bpm, heart_band_bpm : (float, float), optional
        The lowest and highest rate that is sought. `auto` has 6 to 40 breaths/min and 40 to 180 beats/min.
    overrides : mapping, optional
        Changes to the pipeline, such as `{"dc.method": "oc"}`. `{"beats.name": "my-stage"}` replaces a stage.
    progress : callable, optional
        Is called with the share of the recording that is done, from 0 to 1.

    Returns
    -------
    xarray.Dataset
        Rates, confidences and states over (window, person), and waveforms over (time, person).
        docs/data-model.md lists the variables. For a pandas table use `to_frame`, since xarray's own
        `to_dataframe` runs out of memory. `crop` cuts out a span of time, and `to_mne` makes an MNE Raw.
    """
    settings = make_settings(window_s, step_s, pipeline, causal, breathing_band_bpm, heart_band_bpm, overrides)
    return process_with(recording, settings, progress)


def process_with(recording: xr.Dataset, settings: Settings, progress: Callable[[float], None] | None) -> xr.Dataset:
    """Do the work of `process`, with settings that are already checked."""
    job = Job(recording, settings)
    results = Results(job.setup, settings, job.ran_first)
    for window in job.windows():
        results.add(window)
        if progress:
            progress(window.frames.stop / job.frames)

    notes = [*job.notes, *results.notes(is_complex=schema.IQ in recording)]
    attrs = {**recording.attrs, schema.NOTES: "\n".join(notes), **provenance(settings)}
    start_s = float(recording[schema.TIME][0]) + settings.step_s * np.arange(len(results.grid().wanted))
    unix_s = schema.unix_times_s(recording, start_s)
    return results.dataset(start_s, start_s + job.window_s, unix_s, job.time_s(np.arange(job.frames)), attrs)
