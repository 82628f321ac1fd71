"""The table of stages, and the promise that an order of stages is either refused at load or runs."""

import json

import numpy as np
import pytest

import rangevital as rv
from rangevital.pipeline.config.definition import load_pipeline
from rangevital.pipeline.config.order import check_order
from rangevital.pipeline.products import ChestIQ, ChestPhase, HeartEvidence, RangeProfiles, RateEvidence, RebuiltIQ
from rangevital.pipeline.registry import all_stages, find_stage

AUTO = load_pipeline("auto").stages
NAMES = [name for name, _ in AUTO]


def moved(source, destination):
    """Return the places of the stages of `auto`, with one of them moved."""
    order = list(range(len(AUTO)))
    order.insert(destination, order.pop(source))
    return tuple(order)


def write_pipeline(order, folder):
    lines = []
    for place in order:
        name, parameters = AUTO[place]
        lines += ["[[stage]]", f'name = "{name}"']
        lines += [f"{key} = {json.dumps(value)}" for key, value in parameters.items()]
    path = folder / f"{'-'.join(map(str, order))}.toml"
    path.write_text("\n".join([*lines, "[tracking]", "count_beats = true"]))
    return path


def accepted_files(folder):
    """Return a file for each order that moves one stage of `auto` and is accepted."""
    orders = {moved(source, destination) for source in range(len(AUTO)) for destination in range(len(AUTO))}
    accepted = []
    for order in sorted(orders):
        path = write_pipeline(order, folder)
        try:
            load_pipeline(path)
        except rv.SettingsError:
            continue
        accepted.append(path)
    return accepted


@pytest.fixture(scope="module")
def restless():
    """One window that starts calm and ends in a change of place, so that `align` and `calm` both cut it."""
    return rv.simulate("x4m03", "restless", duration_s=90, seed=1).recording.sel(time=slice(24, 54)).load()


@pytest.mark.parametrize(("stage", "before", "cutter"), [("align", "people", "align"), ("beats", "calm", "calm")])
def test_a_stage_may_run_on_either_side_of_one_that_crops(tmp_path, restless, stage, before, cutter):
    path = write_pipeline(moved(NAMES.index(stage), NAMES.index(before)), tmp_path)
    vitals = rv.process(restless, pipeline=path).isel(person=0)
    assert cutter in vitals.stages.item().split()
    assert vitals.breathing_bpm.item() == pytest.approx(rv.process(restless).breathing_bpm.values[0, 0], abs=1)


@pytest.mark.slow
def test_every_order_that_moves_one_stage_is_refused_or_runs(tmp_path, restless, chest):
    pair = rv.simulate("x4m03", "two", duration_s=20).recording.load()
    trace = rv.make_recording(np.unwrap(np.angle(chest(20) - (2 - 1j))), frame_rate_hz=20)
    accepted = accepted_files(tmp_path)
    assert len(AUTO) < len(accepted) < (len(AUTO) - 1) ** 2
    for path in accepted:
        for recording in (restless, pair, trace):
            assert rv.process(recording, pipeline=path).state.values[0, 0] in ("still", "moving"), path.read_text()


def test_needs_and_gifts_are_read_from_the_annotations():
    assert find_stage("unwrap").needs == [ChestIQ]
    assert find_stage("beats").needs == [ChestPhase]  # Its other inputs are optional.
    assert find_stage("locate").needs == [RangeProfiles]  # the first of a union
    assert {HeartEvidence, RateEvidence} <= find_stage("beats").gives
    assert find_stage("rebuild").gives == {RebuiltIQ, ChestIQ}


def test_every_listed_stage_is_found_by_its_name():
    listed = all_stages()
    assert set(NAMES) < {stage.name for stage in listed}
    assert all(find_stage(stage.name) is stage for stage in listed)


def check(names):
    check_order([find_stage(name) for name in names.split()])


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("pca unwrap breaths beats", "'pca' needs a person"),
        ("locate pca unwrap breaths", "needs heart evidence"),
        ("locate pca unwrap unwrap breaths beats", "'unwrap' has no effect after 'unwrap'"),
        ("locate pca unwrap doppler breaths beats", "'doppler' has no effect after 'unwrap'"),
        ("locate mix-down pca unwrap breaths beats", "Put it first"),
    ],
)
def test_an_order_with_a_missing_input_or_wasted_work_is_refused(names, message):
    with pytest.raises(rv.SettingsError, match=message):
        check(names)


def test_an_echo_that_was_used_up_can_be_rebuilt():
    with pytest.raises(rv.SettingsError, match="no effect"):
        check("locate pca unwrap dc unwrap breaths beats")
    check("locate pca unwrap rebuild dc unwrap breaths beats")
