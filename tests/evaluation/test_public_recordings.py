import csv
from collections import Counter

import numpy as np
import pytest

import rangevital as rv
from rangevital.evaluation.public_recordings import public_cases
from rangevital.schema import TOLERANCE_BPM


def test_a_rate_is_counted_where_the_reference_has_beats_and_other_data_sets_may_be_missing(tmp_path):
    folder = tmp_path / "heart/ltr11-ecg"
    folder.mkdir(parents=True)
    uneven_s = np.cumsum(np.tile([0.5, 0.5, 1.25], 9))  # 80 a minute by count, but 120 by the median interval
    beats_s = np.r_[0, uneven_s, 30 + uneven_s]
    np.savez(folder / "one.npz", iq=np.ones(6000, complex), beats_s=beats_s, carrier_hz=61e9)

    (case,) = public_cases(tmp_path)

    whole, with_dropout, past_the_end = case.true_bpm("heart", [0, 15, 45], [18, 35, 65])
    assert whole == pytest.approx(80)
    assert np.isnan([with_dropout, past_the_end, *case.true_bpm("breathing", [0], [18])]).all()


@pytest.mark.slow
def test_the_cases_are_what_their_sources_state(recordings):
    cases = {case.name: case for case in public_cases(recordings)}

    assert list(Counter(case.data_set for case in cases.values()).values()) == [1, 2, 11, 22, 124, 65, 19, 4]
    assert len({case.subject for case in cases.values() if case.data_set == "heart/ti-lab-people"}) == 17
    assert sum(case.is_empty for case in cases.values()) == 4
    start_s = np.arange(20, 100, 10)
    belt_bpm = [14.4, 14.9, 14.5, 14.3, 14.5, 14.9, 15.9, 16.8]  # by its spectrum
    np.testing.assert_allclose(cases["radar"].true_bpm("breathing", start_s, start_s + 30), belt_bpm, atol=1)
    with (recordings / "heart/bgt60-ecg/index.csv").open() as file:
        for row in csv.DictReader(file):
            assert cases[row["name"]].true_bpm("heart", 0, 60)[0] == pytest.approx(float(row["ref_hr"]), abs=2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "vital"),
    [("session_20251211_172247", "breathing"), ("0.3000Hz_radar_1_trial", "breathing"), ("a_06", "heart")],
)
def test_a_clear_recording_agrees_with_its_reference(recordings, name, vital):
    case = next(case for case in public_cases(recordings) if case.name == name)

    vitals = rv.process(case.recording, window_s=case.window_s, step_s=5)

    error_bpm = vitals[f"{vital}_bpm"].values[:, 0] - case.true_bpm(vital, vitals.start_s, vitals.end_s)
    assert np.nanmedian(np.abs(error_bpm)) < TOLERANCE_BPM[vital] / 2
