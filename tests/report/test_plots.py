import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import rangevital as rv
from rangevital.evaluation.agreement import Comparison


@pytest.fixture(autouse=True)
def _no_windows():
    pyplot.switch_backend("agg")
    yield
    pyplot.close("all")


def test_each_figure_comes_in_one_call_or_goes_into_given_axes(chest, vitals, belt):
    comparison = rv.compare(vitals, belt, offset_s=1.5)
    calls = {
        "range_time": (chest, vitals),
        "range_doppler": (chest,),
        "iq_plane": (chest,),
        "displacement": (vitals,),
        "waveform": (vitals, "heart"),
        "spectrum": (vitals, "heart"),
        "rates": (vitals, "heart"),
        "events": (vitals,),
        "bland_altman": (comparison, "breathing"),
    }
    assert {*calls, "overview"} == set(rv.plot.__all__)
    for name, arguments in calls.items():
        given = Figure().subplots()
        assert getattr(rv.plot, name)(given, *arguments) is None
        (made,) = getattr(rv.plot, name)(*arguments).axes
        assert made.get_xlabel() == given.get_xlabel() != ""
    rv.plot.rates(axes=given, vitals=vitals, vital="heart")
    assert given.get_ylabel() == "Rate (beats/min)"


def test_the_overview_shows_the_rates(vitals):
    breathing, _, heart, *_ = rv.plot.overview(vitals).axes
    for axes, true_bpm in ((breathing, 15), (heart, 72)):
        assert np.ma.median(axes.collections[0].get_offsets()[:, 1]) == pytest.approx(true_bpm, abs=0.5)
        assert "Lost frames" in axes.get_legend_handles_labels()[1]


def test_breaths_are_marked_at_their_peaks(vitals):
    marks = rv.plot.waveform(vitals, "breathing", span_s=(11, 27)).axes[0].lines[1]
    np.testing.assert_allclose(marks.get_xdata(), [13, 17, 21, 25], atol=0.25)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"vital": "pulse"}, "heart"),
        ({"vital": "heart", "person": 0}, r"Choose from \[1\]"),
        ({"vital": "heart", "span_s": (100, 110)}, "within 0 to 69.95 s"),
    ],
)
def test_a_wrong_choice_is_refused_and_leaves_no_figure(vitals, keywords, words):
    with pytest.raises(rv.SettingsError, match=words):
        rv.plot.waveform(vitals, **keywords)
    assert not pyplot.get_fignums()


def test_the_overviews_example_lies_outside_a_breath_hold():
    vitals = rv.process(rv.simulate("cw", "hold", duration_s=180, seed=1).recording, step_s=5)
    (pause,) = rv.to_frame(vitals, "pauses").itertuples()
    for shift in range(0, vitals.sizes["window"], 8):  # wherever the median confidence falls
        vitals["heart_confidence"][:] = np.roll(np.linspace(0, 1, vitals.sizes["window"]), shift).reshape(
            vitals["heart_confidence"].shape
        )
        vitals["breathing_confidence"][:] = 0
        start_s, end_s = rv.plot.overview(vitals).axes[1].get_xlim()
        assert end_s <= pause.start_s or start_s >= pause.start_s + pause.length_s


def test_a_recording_in_place_of_its_result_is_refused_with_the_remedy(chest):
    for function in (rv.plot.overview, rv.to_frame, rv.to_mne):
        with pytest.raises(rv.DataError, match=r"This is a recording.*rangevital.process\(recording\)"):
            function(chest)


def test_figures_of_a_vital_sign_that_the_reference_lacks_are_refused(vitals, belt):
    comparison = rv.compare(vitals, belt, offset_s=1.5)
    with pytest.raises(rv.DataError, match="The reference has no heart rate"):
        comparison.figures("heart")
    with pytest.raises(rv.SettingsError, match="no vital sign 'resp'"):
        comparison.figures("resp")


def test_a_limit_of_agreement_just_beyond_the_points_is_not_hidden_by_the_frame():
    errors_bpm = np.array([-1, 1] * 3 + [0] * 15)  # The limits are ±1.07, and the points alone make a frame of ±1.1.
    start_s = np.arange(21.0)
    comparison = Comparison(1, start_s, start_s + 30, {"heart": (70.0 + errors_bpm, np.full(21, 70.0))}, None, None, [])
    axes = Figure().add_subplot()
    rv.plot.bland_altman(axes, comparison, "heart")
    assert axes.get_ylim()[1] > 1.08 * comparison.figures("heart")["upper_limit_bpm"]
