"""A made-up window, run while the first real one fills, so that no row has to wait for kernels to be compiled."""

from contextlib import suppress

import numpy as np
import xarray as xr

from rangevital.dsp.aliasing import hidden_turns
from rangevital.dsp.arc_fit import fit_arc_centre
from rangevital.dsp.arrays import Samples
from rangevital.dsp.beat_events import find_beats
from rangevital.dsp.music import music_lines
from rangevital.errors import RangevitalError
from rangevital.pipeline.config.settings import make_settings
from rangevital.pipeline.job import Job
from rangevital.pipeline.outputs.results import Results


def rehearse(layout: xr.Dataset, like: Samples, window_s: float, frame_rate_hz: float) -> None:
    """Run `auto`, whose kernels most pipelines share, on a drifting chest in frames `like` the source's."""
    time_s = np.arange(round(window_s * frame_rate_hz) + 1) / frame_rate_hz
    samples = np.sin(1.5 * time_s) + 0.1 * np.sin(3.7 * time_s) ** 8
    if like.ndim > 1:
        cell = like.shape[-1] / 3 + np.minimum(4, like.shape[-1] / 3) * time_s / window_s
        profiles = np.exp(1j * samples[:, np.newaxis] - (np.arange(like.shape[-1]) - cell[:, np.newaxis]) ** 2)
        samples = np.repeat(profiles.astype(like.dtype)[:, np.newaxis], like.shape[1], axis=1)
    samples += np.random.default_rng(0).standard_normal(samples.shape, np.float32) / 500
    with suppress(RangevitalError):  # The run's own pipeline may work where this one does not.
        settings = make_settings(window_s, causal=True)
        job = Job(layout, settings, endless=True)
        for window in job.engine.push(samples.astype(like.dtype), np.ones(len(samples), bool)):
            Results(job.setup, settings).add(window)
    _rehearse_rare_kernels()


def _rehearse_rare_kernels() -> None:
    """Run what only some windows need, such as those with a short arc, a fast movement or a faint pulse."""
    accelerating = np.exp(0.1j * np.arange(32) ** 2)  # Its step grows beyond half a turn.
    fit_arc_centre(accelerating)
    hidden_turns(accelerating[np.newaxis])
    music_lines(np.exp(1j * np.arange(200) ** 1.1), 1, 3, frame_rate_hz=20, order=2)
    pulses = np.sin(np.pi * np.arange(400) / 20) ** 8  # one a second, for 20 s
    find_beats(pulses[np.newaxis], np.ones(len(pulses)), frame_rate_hz=20)
