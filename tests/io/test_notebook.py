"""Tables, the time axis, cropping and MNE, on a result whose every value is set by hand."""

import json
import pickle
import re
import sys
from decimal import Decimal
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.figure import Figure

import rangevital as rv
from rangevital import schema

KINDS = "rates", "breaths", "pauses", "beats", "hrv", "markers"
MARKERS = [[5.0, "rest"], [65.0, "task"]]
# Intervals of 1 s for a minute, and then of 0.7 and 0.9 s in turn.
BEATS_S = np.append(np.arange(0.5, 60), 59.5 + np.cumsum(np.tile([0.7, 0.9], 37)))


def make_result(rate_hz=20.0):
    """Two minutes of two people, in 30 s windows every 5 s. The second person leaves at 100 s."""
    start_s = np.arange(0, 91, 5.0)
    time_s = np.arange(round(120 * rate_hz)) / rate_hz
    windows = {name: np.ones((len(start_s), 2)) for name in schema.ROW}
    windows |= {name: np.full((len(start_s), 2), "") for name in (schema.STAGES, *schema.REASONS.values())}
    windows[schema.STATE] = np.full((len(start_s), 2), "still")
    windows[schema.HEART_RATE] = 60 + start_s[:, np.newaxis] / 5 + [0, 20]
    wave = np.sin(2 * np.pi * time_s / 4)[:, np.newaxis] * [3, 2]
    wave[time_s >= 100, 1] = np.nan
    wave[(time_s >= 110) & (time_s < 112)] = np.nan
    inhale_s = np.arange(3, 115, 4.0)
    events = {
        "breath": {"inhale_s": inhale_s, "exhale_s": inhale_s + 2, "end_s": inhale_s + 4, "depth": 0 * inhale_s + 6},
        "pause": {"start_s": np.array([20.0, 50.0]), "length_s": np.array([12.0, 15.0])},
        "beat": {
            "time_s": BEATS_S,
            "interval_ms": 1000 * np.diff(BEATS_S, prepend=np.nan),
            "clarity": np.full(len(BEATS_S), 9.0),
            "good": np.ones(len(BEATS_S), np.int8),
        },
        "hrv": {name: np.ones(1) for name in schema.EVENTS["hrv"]},
    }
    return schema.make_vitals(
        start_s=start_s,
        end_s=start_s + 30,
        windows=windows,
        time_s=time_s,
        waveforms=dict.fromkeys(schema.WAVEFORMS, wave) | {schema.HEART_WAVEFORM: wave / 30},
        waveform_unit="mm",
        events=[events, events],
        attrs={"notes": "", "start_time": "2026-03-04T10:00:00Z", "markers": json.dumps(MARKERS), "fingerprint": "a"},
    )


@pytest.fixture
def vitals():
    return make_result()


@pytest.mark.parametrize("kind", KINDS)
def test_a_frame_is_its_csv_table(vitals, tmp_path, kind):
    rv.export(vitals, tmp_path / "a.csv")
    frame = rv.to_frame(vitals, kind)
    stored = pd.read_csv(tmp_path / ("a.csv" if kind == "rates" else f"a.{kind}.csv"), dtype=frame.dtypes.to_dict())
    assert len(frame)
    pd.testing.assert_frame_equal(frame.replace("", pd.NA), stored)


def test_frames_hold_the_values_of_the_people_selected(vitals):
    second = vitals.sel(person=[2])
    assert rv.to_frame(second).heart_bpm.tolist() == list(range(80, 99))
    assert rv.to_frame(second, "pauses").values.tolist() == [[2, 20, 12], [2, 50, 15]]
    assert rv.to_frame(vitals, "markers").values.tolist()[1] == [65, "task", "2026-03-04T10:01:05.000Z"]
    assert rv.to_frame(vitals, "waveforms").query("time_s == 1").displacement.tolist() == pytest.approx([3, 2])
    with pytest.raises(rv.SettingsError, match="Did you mean 'beats'"):
        rv.to_frame(vitals, "beat")
    with pytest.raises(rv.DataError, match=re.escape("sel(person=[1])")):
        rv.to_frame(vitals.sel(person=1))


def test_a_users_own_markers_are_not_replaced(vitals, tmp_path):
    (tmp_path / "a.markers.csv").write_text("time_s,label\n1,mine\n")
    with pytest.raises(rv.OutputError, match="not a rangevital table"):
        rv.export(vitals, tmp_path / "a.csv")


def test_windows_have_a_time_axis_and_still_pair_by_position(vitals, tmp_path):
    rv.save(vitals, tmp_path / "a.nc")
    for result in (vitals, rv.open_vitals(tmp_path / "a.nc")):
        rates = result.heart_bpm.sel(person=1)
        assert rates.plot(ax=Figure().subplots())[0].get_xdata()[:3].tolist() == [0, 5, 10]
        assert rates.sel(window=slice(20.0, 30.0)).values.tolist() == [64, 65, 66]
        assert rates.isel(window=4).start_s == 20
        assert set((rates[1:] - rates[:-1]).values) == {1}
        assert len(rates.to_dataframe().reset_index()) == 19
        assert "to_frame" in repr(result)


@pytest.mark.parametrize(
    ("label", "expected_bpm"),
    [
        (5, 65),
        (-1, 78),
        (slice(0, 5), [60, 61, 62, 63, 64]),
        (slice(None, None, 9), [60, 69, 78]),
        ([5, 10], [65, 70]),
        (np.array([5, 10], np.uint8), [65, 70]),
        (xr.DataArray([5, 10], dims="pick"), [65, 70]),
        (5.0, 61),
        (slice(0, 10.0), [60, 61, 62]),
        ([5.0, 10.0], [61, 62]),
    ],
)
def test_whole_numbers_select_windows_by_position_and_floats_by_time(vitals, label, expected_bpm):
    rates = vitals.heart_bpm.sel(person=1)
    for each in (rates, pickle.loads(pickle.dumps(rates)), rates.rolling(window=1).mean()):
        assert each.sel(window=label).values.tolist() == expected_bpm
        assert each.loc[label].values.tolist() == expected_bpm


def test_released_idioms_still_count_windows_by_position(vitals):
    rates = vitals.heart_bpm.sel(person=1)
    assert rates.sel(start_s=slice(40, 50)).values.tolist() == [68, 69, 70]
    assert rates.sel(window=11, method="nearest") == 62
    assert rates.to_series()[5] == 65
    assert rates.drop_sel(window=range(17)).values.tolist() == [77, 78]
    assert xr.concat([rates, rates[:5]], "window").sel(window=20) == 61
    assert xr.concat([rates, rates + 1], "run").mean("run").sel(window=5) == 65.5
    assert xr.merge([rates, (rates + 1).rename("more")]).sel(window=5).more == 66
    assert rates.groupby(rates.start_s // 50).mean().values.tolist() == [64.5, 74]
    with pytest.raises(ValueError, match="17 windows cannot be paired with 18"):
        rates[2:] - rates[:-1]


def test_crop_cuts_everything_and_leaves_the_original(vitals):
    cropped = rv.crop(vitals, 60, 100)
    first = cropped.sel(person=[1])
    assert cropped.start_s.values.tolist() == [60, 65, 70]
    assert cropped.time.values[[0, -1]].tolist() == [60, 100]
    assert rv.to_frame(first, "breaths").inhale_s.tolist() == list(range(63, 96, 4))
    assert rv.to_frame(first, "pauses").values.tolist() == [[1, 60, 5]]
    assert rv.to_frame(first, "beats").time_s.iloc[[0, -1]].tolist() == [60.2, 99.5]
    assert rv.to_frame(cropped, "hrv").rmssd_ms.tolist() == [200, 200]
    assert rv.to_frame(rv.crop(vitals, end_s=59), "hrv").rmssd_ms.tolist() == [0, 0]
    assert rv.to_frame(cropped, "markers").label.tolist() == ["task"]
    assert "fingerprint" not in cropped.attrs
    xr.testing.assert_identical(vitals, make_result())


@pytest.mark.parametrize("span", [(10, 30), (100, 60), (500, 600), (np.nan, 60), ("a", 60)])
def test_a_span_without_a_window_is_refused(vitals, span):
    with pytest.raises(rv.SettingsError, match="span"):
        rv.crop(vitals, *span)


def test_a_cropped_result_is_saved_exported_and_aligned_by_markers_outside_it(vitals, tmp_path):
    rv.save(rv.crop(vitals, 70, 110), tmp_path / "a.nc")
    cropped = rv.open_vitals(tmp_path / "a.nc")
    edf = mne.io.read_raw_edf(rv.export(cropped, tmp_path / "a.edf")[0], verbose="error")
    assert f"{edf.info['meas_date']:%T}" == "10:01:10"
    assert edf.annotations.onset[edf.annotations.description == "inhale"][0] == 1
    comparison = rv.compare(cropped, {"beats": BEATS_S - 3, "markers": [(2, "rest"), (62, "task")]})
    assert comparison.alignment.offset_s == 3
    assert comparison.rates_bpm["heart"][1] == pytest.approx(75, abs=0.3)


def test_mne_gets_types_values_and_annotations_on_the_recordings_clock(vitals):
    raw = rv.to_mne(rv.crop(vitals, 60))
    assert raw.get_channel_types(["Resp wave", "Pulse wave 2", "Heart rate"]) == ["resp", "bio", "misc"]
    assert (raw.first_time, f"{raw.info['meas_date']:%T}") == (60, "10:00:00")
    assert raw.get_data(["Resp wave", "Heart rate 2"])[:, 20] == pytest.approx([3, 92])
    assert mne.events_from_annotations(raw, {"task": 1}, verbose=False)[0][:, 0].tolist() == [65 * 20]
    bad = [(each["onset"], each["duration"]) for each in raw.annotations if each["description"].startswith("BAD")]
    assert bad == [pytest.approx((110, 2))]


def test_mnes_plot_shows_each_waveform_whole_and_large(vitals):
    pyplot.switch_backend("agg")
    figure = rv.to_mne(vitals).plot(show=False, verbose=False)
    heights = [np.ptp(trace.get_ydata()) for trace in figure.mne.traces[:4]]  # in channel spacings
    pyplot.close(figure)
    assert all(0.3 < height < 1 for height in heights)


def test_without_mne_the_pip_line_is_given(vitals, monkeypatch):
    monkeypatch.setitem(sys.modules, "mne", None)
    monkeypatch.delitem(sys.modules, "rangevital.io.radar_raw", raising=False)
    with pytest.raises(rv.SettingsError, match=re.escape('pip install ".[mne]"')):
        rv.to_mne(vitals)


def test_the_edf_has_no_eeg_and_its_records_are_exactly_even(tmp_path):
    path = rv.export(make_result(rate_hz=54.2533), tmp_path / "a.edf")[0]
    raw = mne.io.read_raw_edf(path, infer_types=True, verbose="error")
    assert raw.get_channel_types() == 2 * (3 * ["resp"] + 5 * ["misc"])
    starts_s = [Decimal(stamp.decode()) for stamp in re.findall(rb"\+([\d.]+)\x14\x14\0", path.read_bytes())]
    assert set(np.diff(starts_s)) == {Decimal(path.read_bytes()[244:252].decode())}


def test_a_result_of_the_first_release_works_with_all_of_these():
    old = rv.crop(rv.open_vitals(Path(__file__).parents[1] / "data/vitals-v1.nc"), 0, 12)
    assert rv.to_frame(old).breathing_bpm.item() == pytest.approx(15, abs=0.1)
    assert rv.to_mne(old).n_times == len(rv.to_frame(old, "waveforms")) == 120
    with pytest.warns(UserWarning, match="stored without beats"):
        assert rv.to_frame(old, "beats").empty
