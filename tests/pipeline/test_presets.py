"""The papers' presets, and the stages that see beyond their window."""

import json
from typing import get_args

import numpy as np
import pytest
import xarray as xr

import rangevital as rv
from rangevital.io import lazy
from rangevital.pipeline.config.definition import preset_names
from rangevital.pipeline.stages.offset import dc

DC_METHODS = get_args(dc.__annotations__["method"])
PAPERS = ["yoon2024", "mercuri2022", "gouveia2021", "gouveia2018", "lv2021", "calibrate-late"]


def cw(duration_s=60, rate_hz=20, moves_rad=0.0, gain=1.0, offset=2 - 1j):
    """5.8 GHz: 15 breaths a minute of ±2 mm, and 72 beats. `moves_rad` are made between 10 and 12 s."""
    time_s = np.arange(duration_s * rate_hz) / rate_hz
    toward_mm = 2 * np.sin(2 * np.pi * 0.25 * time_s) + 0.2 * np.sin(2 * np.pi * 1.2 * time_s)
    angle_rad = toward_mm / 4.113 + np.interp(time_s, [10, 12], [0, moves_rad])
    noise = np.random.default_rng(0).normal(0, 0.005, (len(time_s), 2)) @ [1, 1j]
    iq = offset + np.cos(angle_rad) + 1j * gain * np.sin(angle_rad) + noise
    return rv.make_recording(iq, frame_rate_hz=rate_hz, carrier_hz=5.8e9)


@pytest.mark.parametrize("preset", PAPERS)
def test_every_preset_finds_the_rates_in_cw_and_in_a_trace(preset):
    trace = rv.make_recording(np.angle(cw().iq.values[:, 0, 0] - (2 - 1j)), frame_rate_hz=20)
    for recording in (cw(offset=0.3), trace):
        vitals = rv.process(recording, pipeline=preset, step_s=20)
        np.testing.assert_allclose(vitals.breathing_bpm, 15, atol=0.5)
        np.testing.assert_allclose(vitals.heart_bpm, 72, atol=1)
    assert "did not apply: the recording is demodulated already" in vitals.notes


@pytest.mark.parametrize("preset", PAPERS)
def test_every_preset_finds_the_breathing_in_range_cells_and_nobody_in_an_empty_room(preset):
    made = rv.simulate("x4m03", "still", duration_s=40, breathing_bpm=16, range_m=2.0)
    vitals = rv.process(made.recording, pipeline=preset, window_s=40)
    assert vitals.breathing_bpm.item() == pytest.approx(made.truth.mean_bpm("breathing", 0, 40), abs=1)
    empty = rv.process(rv.simulate("x4m03", "empty", duration_s=40).recording, pipeline=preset, window_s=40)
    assert empty.state.item() == "nobody"


def test_a_preset_brings_its_window_and_bands_and_options_override_them():
    own = rv.process(cw(), pipeline="yoon2024", step_s=30)
    given = rv.process(cw(), pipeline="yoon2024", step_s=40, window_s=25, heart_band_bpm=(60, 90))
    assert (own.end_s.item(), json.loads(own.parameters)["heart_band_bpm"]) == (40, [55, 100])
    assert (given.end_s.item(), json.loads(given.parameters)["heart_band_bpm"]) == (25, [60, 90])
    assert "pca did not apply: the recording has a single cell" in own.notes


@pytest.mark.parametrize("method", [method for method in DC_METHODS if method not in ("ac", "none")])
@pytest.mark.parametrize("preset", preset_names())
def test_any_dc_method_goes_into_any_preset(preset, method):
    vitals = rv.process(cw(30), pipeline=preset, overrides={"dc.method": method})
    assert {"name": "dc", "method": method} in json.loads(vitals.parameters)["stage"]
    if preset == "calibrate-late" and method in ("arc", "ellipse"):  # The rebuilt arc is bent, and fits no ellipse.
        assert "the centre fell inside the cloud" in vitals.notes
        assert vitals.breathing_bpm.isnull().all()
    else:
        assert vitals.breathing_bpm.item() == pytest.approx(15, abs=0.7)


@pytest.mark.parametrize("method", ["dynamic", "ellipse", "chord", "oc"])
@pytest.mark.parametrize("preset", ["auto", "mocom-music"])
def test_the_new_methods_take_several_views_and_aligned_ones(preset, method):
    made = rv.simulate("x4m03", "still", duration_s=30, breathing_bpm=16)
    vitals = rv.process(made.recording, pipeline=preset, overrides={"dc.method": method})
    assert vitals.breathing_bpm.item() == pytest.approx(made.truth.mean_bpm("breathing", 0, 30), abs=1)


@pytest.mark.parametrize("preset", [*PAPERS, "auto", "mocom-music"])
def test_degenerate_recordings_get_no_confident_rate(preset, rng):
    step, spike = np.repeat([1j, 1], 400), np.where(np.arange(800) == 400, 1, 1j)
    noise, ramp = rng.normal(size=(800, 2)) @ [1, 1j], (1 + 2j) * np.arange(800)
    share, hiss = np.arange(800) / 800, 1e-4 * noise
    drifts = share**2 + hiss, np.exp(-9 * share) + hiss, np.exp(50j * share), np.exp(50j * share**2) + hiss
    for iq in (
        *drifts,
        np.zeros(800, complex),
        np.full(800, 1j),
        step,
        spike,
        noise,
        (1 + 1j) * noise.real,
        ramp,
        1e5 + ramp,
    ):
        vitals = rv.process(rv.make_recording(iq, frame_rate_hz=20, carrier_hz=24e9), pipeline=preset, window_s=40)
        assert not (vitals[["breathing_confidence", "heart_confidence"]].to_array() > 0.3).any()


@pytest.mark.parametrize(
    ("preset", "overrides", "note"),
    [
        ("gouveia2021", {}, "OC is made for short arcs"),
        ("lv2021", {"chord.speed_m_s": 0.0002}, "too fast or too noisy"),
    ],
)
def test_a_method_on_an_echo_that_it_is_not_made_for_says_so(chest, preset, overrides, note):
    recording = rv.make_recording(chest(30), frame_rate_hz=20, carrier_hz=24e9)
    vitals = rv.process(recording, pipeline=preset, overrides=overrides)
    assert note in vitals.notes
    assert vitals.breathing_confidence.item() <= 0.25


def test_mocom_lowers_the_breathing_error_under_drift(tmp_path, rng):
    def error_bpm(*middle):
        names = ["strongest-cell", "dc", "unwrap", *middle, "bands", "fft"]
        (tmp_path / "p.toml").write_text("".join(f'[[stage]]\nname = "{name}"\n' for name in names))
        vitals = rv.process(recording, pipeline=tmp_path / "p.toml", step_s=5, overrides={"tracking.min_confidence": 0})
        return float(np.abs(vitals.breathing_bpm - 15).mean())

    time_s = np.arange(2400) / 20
    toward_mm = np.sin(2 * np.pi * 0.25 * time_s) + 4 * time_s + 8 * np.sin(2 * np.pi * 0.07 * time_s)
    recording = rv.make_recording(np.exp(1j * toward_mm / 4.113) + rng.normal(0, 0.01, 2400), frame_rate_hz=20)
    assert error_bpm("mocom1", "mocom2") < 0.5 < 5 < error_bpm()


@pytest.mark.parametrize("preset", ["gouveia2018", "auto"])
def test_one_movement_calibrates_every_later_window(preset):
    recording = cw(120, moves_rad=12, gain=1.25)
    last = list(rv.intermediates(recording, pipeline=preset, step_s=10))[-1]
    assert last["dc" if preset == "auto" else "ellipse"].centre.item() == pytest.approx(2 - 1j, abs=0.01)
    vitals = rv.process(recording, pipeline=preset, step_s=10)
    assert vitals.raw_displacement.units == "mm"
    assert float(vitals.raw_displacement.sel(time=slice(80, 120)).std()) == pytest.approx(2.01 / 2**0.5, rel=0.02)
    assert list(vitals.state[[0, -1], 0]) == ["moving", "still"]


def test_the_ellipse_gives_way_to_the_arc_before_a_movement_and_once_the_offset_has_changed():
    assert "In 4 of 4 windows, no full ellipse" in rv.process(cw(), pipeline="gouveia2018", step_s=10).notes
    changed = cw(120, moves_rad=12)
    changed.iq[1200:] += 1
    assert "In 2 of 4 windows, no full ellipse" in rv.process(changed, pipeline="gouveia2018", step_s=30).notes


def test_gouveia2018_mixes_down_from_the_tone():
    recording = cw(40, rate_hz=2000)
    recording["iq"] = recording.iq * np.exp(2j * np.pi * 400 * recording.time) + 3
    recording.valid[30_000:30_500] = False
    vitals = rv.process(recording, pipeline="gouveia2018", step_s=10, overrides={"dc.method": "geometric"})
    assert "Mixed down from a tone at 400 Hz" in vitals.notes
    assert vitals.stages[0].item().startswith("mix-down locate")
    np.testing.assert_allclose(vitals.breathing_bpm, 15, atol=0.5)
    assert vitals.displacement.sel(time=slice(15, 15.2)).isnull().all()


def drifting(duration_s):
    recording = cw(duration_s)
    recording["iq"] = recording.iq + 0.5j * np.sin(recording.time / 60)
    return recording


def test_dynamic_dc_sees_beyond_its_window_as_the_function_does_on_the_whole_recording():
    recording = drifting(300)
    whole = rv.dsp.track_offset(recording.iq.values[:, 0, 0], frame_rate_hz=20).offset
    middle = list(rv.intermediates(recording, pipeline="gouveia2021", step_s=133))[1]
    np.testing.assert_allclose(middle["dynamic-dc"].offset, whole[2660:3260], atol=0.005)


@pytest.mark.parametrize("causal", [False, True])
def test_looking_around_does_not_depend_on_blocks_and_causal_only_looks_back(monkeypatch, causal):
    options = {"pipeline": "gouveia2021", "step_s": 25, "causal": causal, "overrides": {"dynamic-dc.candidates": 20}}
    whole = rv.process(drifting(130), **options)
    monkeypatch.setattr(lazy, "_BLOCK_FRAMES", 333)
    xr.testing.assert_identical(rv.process(drifting(130), **options), whole)
    early = rv.process(drifting(130).sel(time=slice(0, 55)), **options).breathing_confidence
    assert whole.sizes["window"] == 5
    assert np.array_equal(early, whole.breathing_confidence[:2]) == causal


def test_intermediates_follow_the_stages_in_the_recordings_own_units():
    made = rv.simulate("x4m03", "drift", duration_s=45)
    first, second = rv.intermediates(made.recording, pipeline="calibrate-late", step_s=15)
    names = "input clutter locate align pca doppler unwrap.1 mocom1 mocom2 rebuild dc unwrap.2 pause bands mepa music"
    assert list(first) == names.split()
    xr.testing.assert_allclose(second["input"].iq, made.recording.iq.sel(time=slice(15, None)), atol=1e-5)
    np.testing.assert_allclose(np.exp(1j * first["mocom2"].phase), first["rebuild"].echo / abs(first["pca"].echo), 1e-4)
    assert float(first["align"].iq.var("time").idxmax("range").item()) == pytest.approx(
        made.truth.range_m[360], abs=0.1
    )
    evidence = first["music"].breathing_evidence
    assert evidence.idxmax().item() == pytest.approx(made.truth.mean_bpm("breathing", 0, 30), abs=1)


@pytest.mark.parametrize("preset", preset_names())
def test_every_stage_of_every_preset_has_an_intermediate_result(preset):
    recording = rv.simulate("x4m03", "still", duration_s=30).recording.load()
    made = next(rv.intermediates(recording, pipeline=preset))
    assert [label.split(".")[0] for label in made] == [
        "input",
        *rv.process(recording, pipeline=preset).stages.item().split(),
    ]
    assert all(dataset.data_vars for dataset in made.values())


@pytest.mark.parametrize(("preset", "bpm"), [("yoon2024", 8), ("yoon2024", 36), ("auto", 45), ("mercuri2022", 45)])
def test_breathing_outside_the_band_is_no_pause_and_no_trusted_pulse(preset, bpm):
    made = rv.simulate("cw", "still", duration_s=40, breathing_bpm=bpm, heart_bpm=70)
    vitals = rv.process(made.recording, pipeline=preset, window_s=40)
    assert vitals.state.item() != "no-breathing"
    assert vitals.heart_confidence.item() < 0.5 or vitals.heart_bpm.item() == pytest.approx(70, abs=5)
