import json
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import rangevital as rv
from rangevital.io import lazy
from rangevital.plugins import lazy_recording

RADARS = ["x4m03", "distance2go", "iwr6843", "imec", "cw"]


def process(samples, rate_hz=20, carrier_hz=24e9, **options):
    recording = rv.make_recording(samples, frame_rate_hz=rate_hz, carrier_hz=carrier_hz)
    return rv.process(recording, **({"step_s": 5} | options)).isel(person=0)


@pytest.mark.parametrize("radar", RADARS)
@pytest.mark.parametrize("scene", ["drift", "sway", "fidget"])
def test_a_moving_person_gets_the_true_rates_on_every_radar(radar, scene):
    made = rv.simulate(radar, scene, duration_s=45)
    vitals = rv.process(made.recording, step_s=5).isel(person=0)
    for vital, tolerance in (("breathing", 2), ("heart", 5)):
        true_bpm = made.truth.mean_bpm(vital, vitals.start_s.values, vitals.end_s.values)
        np.testing.assert_allclose(vitals[f"{vital}_bpm"], true_bpm, atol=tolerance)
    np.testing.assert_allclose(vitals.range_m, np.nan if radar == "cw" else made.truth.range_m.mean(), atol=0.3)


@pytest.mark.parametrize("radar", RADARS)
@pytest.mark.parametrize("pipeline", ["auto", "mocom-music"])
def test_an_empty_room_has_no_rates(radar, pipeline):
    vitals = rv.process(rv.simulate(radar, "empty", duration_s=40).recording, step_s=5, pipeline=pipeline)
    assert (vitals.state == "nobody").all()
    assert vitals[["breathing_bpm", "heart_bpm", "range_m", "displacement"]].to_array().isnull().all()


def test_a_held_breath_has_a_pulse_and_no_breathing_rate():
    made = rv.simulate("iwr6843", "hold", duration_s=100, heart_bpm=66)
    held = rv.process(made.recording, step_s=35).isel(person=0, window=1)
    assert held.state == "no-breathing"
    assert np.isnan(held.breathing_bpm)
    assert float(held.heart_bpm) == pytest.approx(66, abs=3)


def test_the_chain_runs_whole_and_skips_only_what_cannot_apply(chest):
    rest = "dc doppler unwrap bursts mocom1 mocom2 pause bands mepa music"
    made = rv.simulate("x4m03", "drift", duration_s=30, breathing_bpm=14)
    ranged, single = rv.process(made.recording, pipeline="mocom-music"), process(chest(), pipeline="mocom-music")
    assert ranged.stages.item() == f"clutter locate align pca add-cells {rest}"
    assert ranged.breathing_bpm.item() == pytest.approx(made.truth.mean_bpm("breathing", 0, 30), abs=1)
    assert (single.stages == f"clutter locate {rest}").all()
    np.testing.assert_allclose(single.heart_bpm, 72, atol=1)


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("step_s", [1, 7])
def test_waveforms_are_millimetres_toward_the_radar(chest, causal, step_s):
    vitals = process(chest(44), causal=causal, step_s=step_s)
    breath_mm = 2 * np.sin(2 * np.pi * 0.25 * vitals.time)
    assert vitals.breathing_waveform.units == "mm"
    assert float((vitals.raw_displacement - breath_mm).std(skipna=False)) < 0.15
    assert np.corrcoef(vitals.breathing_waveform, breath_mm)[0, 1] > 0.93
    assert list(vitals.start_s) == list(range(0, 15, step_s))


def test_without_a_carrier_or_a_phase_no_millimetres_are_claimed(chest):
    assert process(chest(), carrier_hz=None).displacement.units == "rad"
    trace = process(np.unwrap(np.angle(chest() - (2 - 1j))))
    assert trace.displacement.units == "1"
    np.testing.assert_allclose(trace.heart_bpm, 72, atol=1)


@pytest.mark.parametrize("rate_hz", [20, 151])
def test_the_result_does_not_depend_on_the_blocks(chest, monkeypatch, rate_hz):
    whole = process(chest(rate_hz=rate_hz), rate_hz)
    monkeypatch.setattr(lazy, "_BLOCK_FRAMES", 37)
    xr.testing.assert_identical(process(chest(rate_hz=rate_hz), rate_hz), whole)


def test_causal_rates_do_not_change_when_the_recording_goes_on(chest):
    names = ["breathing_bpm", "heart_bpm", "breathing_confidence", "heart_confidence"]
    short, long = process(chest(60)[:800], causal=True), process(chest(60), causal=True)
    xr.testing.assert_allclose(short[names], long[names].isel(window=slice(3)))


@pytest.mark.parametrize("factor", [1e-20, 1e20j])
def test_rates_do_not_depend_on_the_samples_unit(chest, factor):
    np.testing.assert_allclose(process(chest() * factor).heart_bpm, process(chest()).heart_bpm)


def test_a_long_recording_is_never_loaded_whole():
    recording = rv.simulate("iwr6843", "empty", duration_s=2000).recording
    tracemalloc.start()
    rv.process(recording, step_s=200)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < recording.iq.nbytes / 2


def test_a_short_gap_is_bridged_and_a_long_one_is_no_data(chest):
    samples = chest(100)
    samples[200:230] = samples[1200:1900] = np.nan
    vitals = process(samples, step_s=30)
    assert list(vitals.state.values) == ["still", "still", "no-data"]
    np.testing.assert_allclose(vitals.breathing_bpm, [15, 15, np.nan], atol=0.7)
    assert vitals.displacement[200:230].isnull().all()


@pytest.mark.parametrize("pipeline", ["auto", "mocom-music", "fft"])
@pytest.mark.parametrize("value", [0j, 3 + 1j, complex(np.nan), complex(np.inf), 2.5])
def test_constant_or_nan_samples_are_no_data(value, pipeline):
    vitals = process(np.full(700, value), pipeline=pipeline)
    assert (vitals.state == "no-data").all()
    assert vitals.heart_bpm.isnull().all()
    assert "NaN or constant" in vitals.notes


def test_a_short_recording_is_one_window_down_to_ten_seconds(chest):
    vitals = process(chest(12))
    assert (vitals.start_s.item(), vitals.end_s.item()) == (0, 12)
    assert vitals.breathing_bpm.item() == pytest.approx(15, abs=1)
    assert "shorter than the 30 s window" in vitals.notes
    with pytest.raises(rv.DataError, match=r"9\.5 s.*at least 10 s"):
        process(chest(9.5))


def test_a_low_frame_rate_costs_the_heart_and_then_the_breathing(chest):
    vitals = process(chest(rate_hz=4), 4)
    np.testing.assert_allclose(vitals.breathing_bpm, 15, atol=0.5)
    assert vitals.heart_bpm.isnull().all()
    assert "--heart-band" in vitals.notes
    with pytest.raises(rv.DataError, match="too few for breathing"):
        process(chest(rate_hz=1), 1)


@pytest.mark.parametrize("pipeline", ["auto", "mocom-music"])
def test_infant_bands_find_infant_rates_and_are_recorded(chest, pipeline):
    fast = chest(rate_hz=60, time_s=np.arange(1800) / 20)  # three times as fast
    vitals = process(fast, 60, pipeline=pipeline, breathing_band_bpm=(20, 70), heart_band_bpm=(90, 240))
    assert (vitals.breathing_bpm.item(), vitals.heart_bpm.item()) == (
        pytest.approx(45, abs=1),
        pytest.approx(216, abs=3),
    )
    assert json.loads(vitals.parameters)["heart_band_bpm"] == [90, 240]


@pytest.mark.parametrize(
    "options", [{"window_s": 3}, {"step_s": 0}, {"step_s": np.nan}, {"heart_band_bpm": (0.8, 2.5)}]
)
def test_impossible_settings_are_refused(chest, options):
    with pytest.raises(rv.SettingsError):
        process(chest(), **options)


def test_a_dataset_that_is_no_recording_is_refused(chest):
    recording = rv.make_recording(chest(), frame_rate_hz=20)
    for broken in (recording.drop_vars("valid"), recording.isel(channel=0), recording.drop_isel(time=5)):
        with pytest.raises(rv.DataError):
            rv.process(broken)


def test_breathing_without_a_pulse_seldom_gets_a_heart_rate_and_never_a_trusted_one(rng):
    breath = np.exp(2j * np.sin(2 * np.pi * 0.3 * np.arange(12000) / 20))
    vitals = process(breath + rng.normal(0, 0.03, (12000, 2)) @ [1, 1j])
    assert (vitals.breathing_confidence > 0.9).all()
    assert vitals.heart_bpm.notnull().mean() < 0.25
    assert vitals.heart_confidence.max() < 0.8


def test_a_lone_windows_confidence_does_not_depend_on_the_step(chest):
    fine, coarse = (process(chest(30), step_s=step_s).breathing_confidence.item() for step_s in (0.1, 30))
    assert fine == pytest.approx(coarse)


def _odd_signals():
    rng, frame = np.random.default_rng(0), np.arange(700)
    breath = np.exp(2j * np.sin(frame / 12))
    return {
        "noise": rng.normal(size=(700, 2, 6, 2)) @ [1, 1j],
        "real noise": rng.normal(size=700),
        "step": (frame > 300) * (1 + 1j),
        "real step": (frame > 300) * 1.0,
        "spike": np.outer(frame == 300, np.ones(5, complex)),
        "ramp": frame * (1 + 2j),
        "real ramp": frame,
        "alternation": (-1.0 + 0j) ** frame,
        "noisy step": (frame > 300) + rng.normal(0, 1e-3, (700, 2)) @ [1, 1j],
        "random walk": np.cumsum(rng.normal(size=(700, 2)) @ [1, 1j]),
        "steady spin": np.exp(0.1j * frame) + rng.normal(0, 1e-2, (700, 2)) @ [1, 1j],
        "breath among dead cells": np.outer(breath, [0, 0, 1, 0, 0]),
    }


@pytest.mark.parametrize("pipeline", ["auto", "mocom-music"])
@pytest.mark.parametrize("name", _odd_signals())
def test_odd_signals_get_a_trusted_breathing_rate_only_if_they_breathe(name, pipeline):
    vitals = process(_odd_signals()[name], pipeline=pipeline)
    assert (vitals.breathing_confidence > 0.7).any() == name.startswith("breath")


@pytest.mark.parametrize("order", [1, -1])
def test_a_short_arc_takes_its_scale_from_a_long_one_before_or_after_it(rng, order):
    swing_rad = np.interp(np.arange(2400), [800, 1400], [0.1, 1.5])[::order]
    phase = swing_rad * np.sin(2 * np.pi * 0.25 * np.arange(2400) / 20)
    vitals = process(2 + np.exp(1j * phase) + rng.normal(0, 0.003, (2400, 2)) @ [1, 1j], carrier_hz=None)
    assert vitals.raw_displacement.units == "rad"
    short = swing_rad < 0.11
    assert np.polyfit(phase[short], vitals.raw_displacement[short], 1)[0] == pytest.approx(1, abs=0.1)


def test_a_window_beyond_the_limit_is_refused_before_any_frame_is_read():
    def never(start, stop):
        return np.ones((stop - start, 12, 1024), np.complex64) if stop <= 12 else pytest.fail("read")

    recording = lazy_recording(never, (10**5, 12, 1024), frame_rate_hz=20, device="large")
    with pytest.raises(rv.SettingsError, match="over the limits"):
        rv.process(recording, window_s=600)
