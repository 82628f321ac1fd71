"""Runs `auto` on recordings with a known truth, and labels each tracked rate as right or wrong."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Mask, Real
from rangevital.evaluation.public_recordings import PublicCase
from rangevital.pipeline import quality
from rangevital.pipeline.config.settings import make_settings
from rangevital.pipeline.job import Job
from rangevital.pipeline.outputs.results import Results
from rangevital.schema import Vital
from rangevital.simulation.trials import PULSELESS_KIND, SWAYING_KIND, draw_trial
from rangevital.simulation.truth import Truth

# From a vital, the windows' starts and ends, and the range that was found, to the true rates. NaN is unknown.
TrueRates = Callable[[Vital, Real, Real, Real], Real]

NO_RATE = -np.inf  # the true rate where any rate is wrong

_WINDOWS_S = (30.0, 30.0, 30.0, 30.0, 30.0, 20.0, 15.0, 10.0)  # taken in turn; most users keep the default
_SHORT_S = 30.0  # beyond the first window
_LONG_S = 120.0  # A track through noise looks surer the longer it is, which the model must see.
_LONG_EVERY = 7  # trials
# Without many such trials, any line beside breathing would pass for the pulse, and any sway or machine for a person.
_RARE_EVERY = 17
_RARE_KIND_AT = {1: PULSELESS_KIND, 9: PULSELESS_KIND, 5: SWAYING_KIND, 3: "fan", 13: "seat", 7: "motor"}
_SAME_PLACE_M = 0.7  # A rate that was found farther from everybody is nobody's.


class Examples(NamedTuple):
    """One vital's tracked rates in one recording."""

    vital: Vital
    group: str  # that is left out as a whole in validation: a kind of scene, or a person
    name: str
    is_causal: bool
    measurements: Mapping[str, Real]  # each (example,)
    is_right: Mask
    is_person: Mask  # whether what was found is a person
    true_bpm: Real

    @property
    def is_real(self) -> bool:
        """Whether it is from a public recording, whose group starts with its data set's folder."""
        return "/" in self.group


def trial_examples(seed: int) -> list[Examples]:
    """Return the examples of one random scene of the simulator."""
    window_s = _WINDOWS_S[seed % len(_WINDOWS_S)]
    duration_s = window_s + (_LONG_S if seed % _LONG_EVERY == 0 else _SHORT_S)
    trial = draw_trial(seed, duration_s, rare_kind=_RARE_KIND_AT.get(seed % _RARE_EVERY))

    def true_rates(vital: Vital, start_s: Real, end_s: Real, range_m: Real) -> Real:
        return _simulated_bpm(trial.people, vital, start_s, end_s, range_m)

    return list(examples(trial.recording, true_rates, trial.kind, f"trial {seed}", window_s=window_s, step_s=10))


def public_examples(case: PublicCase) -> list[Examples]:
    """Return the examples of one public recording."""

    def true_rates(vital: Vital, start_s: Real, end_s: Real, range_m: Real) -> Real:
        return np.full(len(start_s), NO_RATE) if case.is_empty else case.true_bpm(vital, start_s, end_s)

    group = f"{case.data_set} {case.subject}"
    return list(examples(case.recording, true_rates, group, case.name, window_s=case.window_s, step_s=5))


def examples(
    recording: xr.Dataset, true_rates: TrueRates, group: str, name: str, *, window_s: float, step_s: float
) -> Iterator[Examples]:
    """Run the stages once, and track the rates both ways: with later windows, and causally."""
    settings = make_settings(
        window_s, step_s, overrides={"tracking.count_beats": False, "tracking.analyses_per_window": 0}
    )
    job = Job(recording, settings)
    windows = list(job.windows())
    start_s = step_s * np.arange(len(windows))
    for is_causal in (False, True):
        results = Results(job.setup, replace(settings, causal=is_causal))
        for window in windows:
            results.add(window)
        for person in results.people:
            range_m = person.range_m
            tracks = person.tracks()
            is_person = true_rates("heart", start_s, start_s + job.window_s, range_m) != NO_RATE
            for vital, track in tracks.items():
                true_bpm = true_rates(vital, start_s, start_s + job.window_s, range_m)
                is_free = track.get("max_confidence") > quality.TUNING.mismatch_confidence
                kept = is_free & ~np.isnan(true_bpm)
                if kept.any():
                    inputs = {key: values[kept] for key, values in quality.model_inputs(tracks).items()}
                    is_right = np.abs(track.rate_bpm - true_bpm)[kept] <= schema.TOLERANCE_BPM[vital]
                    yield Examples(vital, group, name, is_causal, inputs, is_right, is_person[kept], true_bpm[kept])


def _simulated_bpm(people: tuple[Truth, ...], vital: Vital, start_s: Real, end_s: Real, range_m: Real) -> Real:
    """Return the rate of the person nearest to each window's range."""
    true_bpm = np.full(len(start_s), NO_RATE)
    nearest_m = np.full(len(start_s), _SAME_PLACE_M)
    for person in people:
        if not len(person.beats_s):
            continue
        distance_m = np.nan_to_num(np.abs(np.interp((start_s + end_s) / 2, person.time_s, person.range_m) - range_m))
        is_nearest = distance_m < nearest_m
        rate_bpm = person.mean_bpm(vital, start_s, end_s)
        rate_bpm[person.is_absent(start_s, end_s)] = NO_RATE
        for first_s, last_s in person.pauses_s if vital == "breathing" else ():
            rate_bpm[(start_s >= first_s) & (end_s <= last_s)] = NO_RATE
        true_bpm[is_nearest] = rate_bpm[is_nearest]
        nearest_m[is_nearest] = distance_m[is_nearest]
    return true_bpm
