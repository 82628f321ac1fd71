"""`compare` with references in memory. The truth is 75 beats/min and 12 breaths/min."""

from datetime import UTC, datetime
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import rangevital as rv

TIME_S = np.arange(250 * 40) / 250
BEATS_S = np.arange(0.4, 40, 0.8)
ECG = np.exp(-(((TIME_S % 0.8 - 0.4) / 0.012) ** 2))
BELT = np.sin(2 * np.pi * TIME_S / 5)
START = datetime(2026, 3, 4, 10, tzinfo=UTC)


@pytest.fixture
def vitals():
    """One window, from 10 to 22 s."""
    stored = rv.open_vitals(Path(__file__).parents[1] / "data/vitals-v1.nc")
    return stored.assign_coords(start_s=stored.start_s + 10, end_s=stored.end_s + 10, time=stored.time + 10)


def true_bpm(comparison):
    return {vital: round(rates[1].item()) for vital, rates in comparison.rates_bpm.items()}


def make_raw():
    info = mne.create_info(["Cz", "EXG1", "AUX"], 250, ["eeg", "ecg", "resp"])
    return mne.io.RawArray([0 * ECG, 1e-3 * ECG, BELT], info, verbose=False)


def flags(times_s):
    return np.isin(np.arange(len(TIME_S)), np.round(250 * times_s)).astype(int)


@pytest.mark.parametrize(
    ("reference", "options"),
    [
        ({"beats": list(BEATS_S), "breaths": np.arange(0, 40, 5)}, {}),
        ({"intervals": np.full(49, 800), "belt": (BELT[::10], 25)}, {}),
        ({"ecg": (ECG, TIME_S), "breathing_rate": (np.full(40, 12), 1)}, {}),
        ({"ecg": ECG, "belt": BELT[:, np.newaxis]}, {"sample_rate_hz": 250}),
        ({"time": TIME_S, "ecg": ECG, "belt": BELT}, {}),
        (
            {"ECG_R_Peaks": np.round(250 * BEATS_S), "RSP_Peaks": range(0, 9999, 1250), "sampling_rate": 250, "m": ""},
            {},
        ),
        (pd.DataFrame({"t": TIME_S, "a": ECG, "b": BELT, "note": "x"}), {"channels": "ecg=a,belt=b"}),
        (pd.DataFrame({"ECG": ECG, "Resp": BELT}, index=TIME_S), {}),
        (pd.DataFrame({"ECG": ECG, "Resp": BELT}, index=pd.to_timedelta(TIME_S, "s")), {}),
        (
            pd.DataFrame({"ECG_P_Peaks": 0, "ECG_R_Peaks": flags(BEATS_S), "RSP_Peaks": flags(np.arange(1, 40, 5))}),
            {"sample_rate_hz": 250},
        ),
        (make_raw(), {}),
    ],
)
def test_each_form_gives_the_true_rates(vitals, reference, options):
    assert true_bpm(rv.compare(vitals, reference, **options)) == {"heart": 75, "breathing": 12}


def test_dates_align_a_frame_and_a_cropped_raw(vitals):
    vitals.attrs["start_time"] = START.isoformat()
    moments = pd.Timestamp("2026-03-04 11:00:02.5") + pd.to_timedelta(TIME_S, "s")
    local = pd.DataFrame({"belt": BELT}, index=moments)
    assert rv.compare(vitals, local, time_zone="Europe/Berlin").alignment.offset_s == pytest.approx(2.5)
    assert rv.compare(vitals, local.tz_localize("Europe/Berlin")).alignment.offset_s == pytest.approx(2.5)
    with pytest.raises(rv.SettingsError, match=r"time_zone='\+01:00'"):
        rv.compare(vitals, local)
    assert rv.compare(vitals, make_raw().set_meas_date(START).crop(4)).alignment.offset_s == pytest.approx(4)


def test_markers_align_a_frame_and_a_cropped_raw(vitals):
    vitals.attrs["markers"] = '[[12, "go"]]'
    frame = pd.DataFrame({"time": TIME_S, "belt": BELT, "marker": np.where(TIME_S == 9, "go", None)})
    assert rv.compare(vitals, frame).alignment.offset_s == 3
    raw = make_raw().set_annotations(mne.Annotations([9], [0], ["go"])).crop(4)
    assert rv.compare(vitals, raw).alignment.offset_s == 7


def test_what_mne_marks_as_bad_has_no_rate(vitals):
    raw = make_raw().set_annotations(mne.Annotations([12], [8], ["BAD_movement"])).pick("ecg")
    with pytest.raises(rv.DataError, match="gaps"):
        rv.compare(vitals, raw)


def test_beats_on_whole_seconds_are_times_and_a_misspelt_role_is_noted(vitals):
    comparison = rv.compare(vitals, {"beats": np.arange(40), "blet": (BELT, 250)})
    assert true_bpm(comparison) == {"heart": 60}
    assert "not compared: ['blet']" in comparison.notes[0]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (BEATS_S, "arrays by role"),
        ({"ecg": ECG}, "with sample_rate_hz"),
        (
            pd.DataFrame({"ECG_R_Peaks": flags(BEATS_S), "ECG_T_Peaks": flags(BEATS_S + 0.2)}),
            "flags the beats, without times",
        ),
        ({"baets": BEATS_S}, "channels='beats=baets'"),
        ({"beats": BEATS_S, "ecg": (ECG, TIME_S[1:])}, "10000 values but 9999 times"),
        ({"beats": np.ones((3, 3))}, "no row of real numbers"),
        ({"beats": ["a", "b"]}, "no row of real numbers"),
        ({"beats": []}, "no values"),
        ({"ecg": (ECG, 0)}, "sample rate"),
        ({"beats": BEATS_S, "markers": [1, 2]}, "pairs"),
        ({}, "telling name"),
        (pd.DataFrame(), "telling name"),
    ],
)
def test_bad_references_are_refused_in_pythons_terms(vitals, reference, message):
    with pytest.raises(rv.RangevitalError, match=message) as refusal:
        rv.compare(vitals, reference)
    assert "--" not in str(refusal.value)
