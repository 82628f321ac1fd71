"""Products carry their own axes, and no stage changes one."""

from dataclasses import FrozenInstanceError, fields, is_dataclass, replace

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline import registry
from rangevital.pipeline.config.definition import load_pipeline, preset_names
from rangevital.pipeline.products import BinWeights, ChestIQ, ChestPhase, Products, RebuiltIQ


def test_a_range_crop_keeps_each_bin_with_its_range_and_its_static_echo(make):
    whole = make.profiles(make.context(np.ones((4, 1, 1)) * np.arange(20)))
    part = replace(whole, static=whole.iq[0]).crop_range(slice(5, 15))
    near = part.crop_range(part.around(6, reach=2))
    assert near.first_bin == 5
    np.testing.assert_allclose([near.iq[0, 0], near.static[0], 10 * near.range_m], [[5, 6, 7, 8]] * 3)


def test_a_time_crop_keeps_each_sample_with_its_frame(make):
    frames = np.arange(100.0)
    time = replace(make.time(100, first_frame=40), valid=frames != 12)
    echo = ChestIQ(time, frames[np.newaxis] + 0j, BinWeights(slice(0, 1), np.ones((1, 1))), removed_rad=frames)
    part = ChestPhase(time, frames[np.newaxis], frames, echo).crop(slice(10, 14))
    assert part.time.frames == part.echo.time.frames == slice(50, 54)
    assert part.time.valid.tolist() == [True, True, False, True]
    np.testing.assert_equal([part.rad[0], part.raw_rad, part.echo.iq[0], part.echo.removed_rad], [frames[10:14]] * 4)
    np.testing.assert_equal(part.uncropped_raw_rad, frames)
    assert part.echo.bin_weights is None


@pytest.mark.parametrize(("first_frame", "shared"), [(95, [0, 1, 2, 3, 4]), (108, [8, 9]), (110, []), (20, [])])
def test_two_time_axes_overlap_in_the_frames_that_both_have(make, first_frame, shared):
    assert list(range(10))[make.time(10, 100).overlap(make.time(10, first_frame))] == shared


def test_products_and_the_context_are_frozen(make):
    for value in (make.context(), make.profiles(make.context()), make.target(), make.phase(make.wave(15))):
        with pytest.raises(FrozenInstanceError):
            setattr(value, fields(value)[0].name, None)


def test_a_later_product_replaces_one_of_its_base_type_in_a_new_collection(make):
    echo = make.echo(np.ones(5))
    rebuilt = RebuiltIQ(echo.time, echo.iq, compensated_rad=np.zeros(5))
    before = Products().plus(echo)
    assert before.plus(rebuilt).get(ChestIQ) is rebuilt
    assert before.get(ChestIQ) is echo
    assert before.get(RebuiltIQ) is None


def arrays_in(value):
    if isinstance(value, np.ndarray):
        return [value]
    if is_dataclass(value):
        value = vars(value)
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [array for part in value for array in arrays_in(part)]
    return []


@pytest.mark.parametrize("preset", preset_names())
def test_no_stage_changes_the_arrays_that_it_was_given(monkeypatch, preset):
    checked = set()

    def watched(stage):
        def function(**arguments):
            before = [array.tobytes() for array in arrays_in(arguments)]
            returned = stage.function(**arguments)
            assert [array.tobytes() for array in arrays_in(arguments)] == before, stage.name
            if before:
                checked.add(stage.name)
            return returned

        function.__module__ = stage.function.__module__  # A stage from outside would be given copies.
        function.__wrapped__ = stage.function
        function.__annotations__ = stage.function.__annotations__
        return replace(stage, function=function)

    stages = [registry.find_stage(name) for name, _ in load_pipeline(preset).stages]
    stages = [stage for stage in stages if not stage.whole_recording]
    for stage in stages:
        monkeypatch.setitem(registry._STAGES, stage.name, watched(stage))
    rv.process(rv.simulate("x4m03", "drift", duration_s=15).recording, pipeline=preset)
    assert checked == {stage.name for stage in stages}
