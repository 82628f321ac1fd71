import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import rangevital as rv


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
