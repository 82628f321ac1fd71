"""What every public function does with its arguments, and what its docstring and tuning must hold."""

import inspect
import json
from typing import Literal, get_args, get_origin

import numpy as np
import pytest

from rangevital import dsp
from rangevital.dsp.ellipse_fit import Ellipse
from rangevital.dsp.tuning import Tuning, all_tunings
from rangevital.errors import DataError, SettingsError

TIME_S = np.arange(400) / 20
MOTION = np.sin(2 * np.pi * 0.25 * TIME_S) + 0.05 * np.sin(2 * np.pi * 1.2 * TIME_S)
IQ = 2 + np.exp(2j * MOTION)
BINS = np.outer(IQ, [0.2, 1, 0.5, 0.1])
RATES_HZ = np.linspace(0.7, 2, 20)

# A usable value for each required argument, by its name.
USUAL = {
    "analytic": IQ,
    "antenna_x": np.arange(4.0),
    "azimuth_deg": np.array([20.0]),
    "carrier_hz": 24e9,
    "cells": BINS,
    "centre": 2 + 0j,
    "centres": IQ,
    "displacement": MOTION,
    "doppler_hz": 0.1,
    "ellipse": Ellipse(2 + 0j, 1.0, 1.1, 0.1),
    "evidence": np.outer([1, 2], RATES_HZ),
    "expected_hz": np.full(400, 1.2),
    "factor": 2,
    "frame_rate_hz": 20.0,
    "frequency_hz": RATES_HZ,
    "high_hz": 2.0,
    "iq": IQ,
    "length": 20,
    "low_hz": 0.1,
    "moving": BINS,
    "near_hz": 0.25,
    "order": 2,
    "phase": MOTION,
    "power": 1 + np.abs(BINS),
    "rates": RATES_HZ,
    "rates_hz": RATES_HZ,
    "sample_rate_hz": 20.0,
    "samples": IQ,
    "segment_s": 1.0,
    "shifts_cells": MOTION,
    "snapshots": BINS,
    "speed_m_s": 0.01,
    "static": BINS[0],
    "step_s": 1.0,
    "tone_hz": 2.0,
    "traces": MOTION[np.newaxis],
    "wander": 0.02,
}
SPECIAL = {
    "beat_harmonics": {"phase": MOTION[np.newaxis]},
    "breathing_repetition": {"phase": MOTION[np.newaxis]},
    "chord_error": {"speed_m_s": np.array([0.01, 0.02])},
    "entropy_shifts": {"moving": BINS[:, np.newaxis]},
    "find_person": {"doppler_hz": np.linspace(-10, 10, 400)},
    "fit_circles": {"iq": BINS.T},
    "hidden_turns": {"iq": BINS.T},
    "range_doppler_map": {"iq": BINS[:, np.newaxis]},
    "shift_profiles": {"iq": BINS[:, np.newaxis]},
}
PARAMETERS = {name: inspect.signature(getattr(dsp, name)).parameters for name in dsp.__all__}
ARGUMENTS = [(name, argument) for name in dsp.__all__ for argument in PARAMETERS[name]]
WORDS = [
    (name, argument) for name, argument in ARGUMENTS if get_origin(PARAMETERS[name][argument].annotation) is Literal
]
MAY_BE_ZERO = {"breathing_hz", "doppler_hz", "frequency_hz", "low_hz", "smooth_s", "speed_m_s", "tone_hz"}
RATES_AND_LENGTHS = [
    (name, argument) for name, argument in ARGUMENTS if argument.endswith(("_hz", "_s")) and argument not in MAY_BE_ZERO
]


def usable_arguments(name):
    required = [key for key, parameter in PARAMETERS[name].items() if parameter.default is parameter.empty]
    return {key: USUAL[key] for key in required} | SPECIAL.get(name, {})


def call_by_position(name, arguments):
    keywords = dict(arguments)
    positional = [key for key, parameter in PARAMETERS[name].items() if parameter.kind != parameter.KEYWORD_ONLY]
    values = [keywords.pop(key) for key in positional]
    return getattr(dsp, name)(*values, **keywords)


@pytest.mark.parametrize("name", dsp.__all__)
def test_lists_by_keyword_work_like_arrays_by_position(name):
    arrays = usable_arguments(name)
    lists = {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in arrays.items()}
    expected = call_by_position(name, arrays)
    found = getattr(dsp, name)(**lists)
    if not isinstance(expected, tuple):
        expected = (expected,)
        found = (found,)
    for found_part, expected_part in zip(found, expected, strict=True):
        if isinstance(expected_part, str):
            assert found_part == expected_part
        else:
            np.testing.assert_allclose(found_part, expected_part, atol=1e-9)


def test_an_optional_array_may_be_a_list():
    found = dsp.track_rate([[0, 0]], (1, 2), step_s=1, wander=0.01, before=[1, 0])
    assert found[0, 0] > 0.99


def test_a_wrong_shape_is_refused_by_keyword_too():
    with pytest.raises(DataError, match="1 dimension"):
        dsp.fit_circle_kasa(iq=BINS)


def test_surplus_arguments_are_refused():
    with pytest.raises(TypeError, match="positional"):
        dsp.fit_circle_kasa(IQ, 3)


@pytest.mark.parametrize(("name", "argument"), WORDS)
def test_a_misspelt_word_is_refused_with_the_nearest(name, argument):
    word = get_args(PARAMETERS[name][argument].annotation)[-1]
    with pytest.raises(SettingsError, match=f"Did you mean '{word}'"):
        call_by_position(name, usable_arguments(name) | {argument: word.title()})


@pytest.mark.parametrize("value", [0.0, -1, np.nan])
@pytest.mark.parametrize(("name", "argument"), RATES_AND_LENGTHS)
def test_an_unusable_rate_or_length_is_refused(name, argument, value):
    with pytest.raises(SettingsError):
        call_by_position(name, usable_arguments(name) | {argument: value})


@pytest.mark.parametrize("name", dsp.__all__)
def test_the_docstring_describes_every_argument_and_the_result(name):
    docstring = inspect.getdoc(getattr(dsp, name))
    section, _ = docstring.split("Parameters\n----------\n")[1].split("Returns\n-------\n")
    headings = [line.split(" : ")[0] for line in section.splitlines() if line and not line.startswith(" ")]
    assert ", ".join(headings) == ", ".join(PARAMETERS[name])


def test_every_tuning_can_be_recorded_under_its_own_name():
    assert len(all_tunings()) == len(Tuning.__subclasses__())
    json.dumps(all_tunings(), allow_nan=False)
