"""What the terminal and the dashboard show of `since_breath_s`, from made-up rows."""

from contextlib import closing

import pytest

from rangevital.cli.live_display import describe_row, highlighted
from rangevital.io.table import COLUMNS
from rangevital.live.dashboard import Dashboard


def row(since_breath_s, **changes):
    window = {"start_s": 44.0, "end_s": 74.0, "person": 1, "range_m": 1.2, "state": "still"}
    rates = {"breathing_bpm": 15.2, "breathing_confidence": 0.99, "heart_bpm": 66.0, "heart_confidence": 0.91}
    return dict.fromkeys(COLUMNS) | window | rates | {"since_breath_s": since_breath_s} | changes


def state(rows):
    counts = dict.fromkeys(("lost", "frozen", "dropped", "unrecorded", "reconnections"), 0)
    health = {"frames": 1480, "frame_rate_hz": 20, "age_s": 0, "problem": "", **counts}
    spans_s = {"time_s": 74, "window_s": 30, "step_s": 1, "wave_s": 20, "map_s": 60, "trend_s": 300}
    empty = {name: [] for name in ("trend", "map", "marks", "notes")}
    return {"rows": rows, "health": health, "frame_rate_hz": 20, "reason_texts": {}, **spans_s, **empty}


@pytest.mark.parametrize("since_breath_s", [None, float("nan"), 0.0, 9.9])
def test_the_terminal_is_silent_on_a_short_or_unknown_time(since_breath_s):
    assert describe_row(row(since_breath_s)).endswith(
        "still         breathing  15.2 breaths/min (0.99)  heart  66.0 beats/min (0.91)  1.20 m"
    )


@pytest.mark.parametrize(("since_breath_s", "said"), [(10.0, "no breath for 10 s"), (14.7, "no breath for 14 s")])
def test_the_terminal_tells_of_a_held_breath_and_marks_only_the_breathing_rate(since_breath_s, said):
    text = highlighted([describe_row(row(since_breath_s))])
    assert f"{said}  breathing  15.2 breaths/min (old)  heart  66.0 beats/min (0.91)" in text.plain
    assert [text.plain[span.start : span.end] for span in text.spans] == [said, "15.2"]


def test_a_withheld_rate_is_not_called_old():
    line = describe_row(row(25.0, breathing_bpm=None, breathing_reason="no-breathing"))
    assert "no breath for 25 s" in line
    assert "(old)" not in line


@pytest.mark.slow
def test_the_dashboard_tells_of_a_held_breath_until_the_next_one(page):
    from playwright.sync_api import expect

    rows = [row(14.7), row(9.9, person=2), row(None, person=3), row(10.0, person=4, breathing_bpm=None)]
    with closing(Dashboard("127.0.0.1:0")) as server:
        server.state = lambda: state(rows)
        page.goto(server.url)
        expect(page.locator(".no-breath")).to_have_text(["no breath for 14 s", "no breath for 10 s"])
        expect(page.locator(".old")).to_have_text(["15.2"])
        expect(page.locator(".old")).to_have_css("text-decoration-line", "line-through")
        expect(page.locator(".breathing .dim").first).to_have_text("breaths/min old: from before the pause")
        rows[:] = [row(0.5)]
        expect(page.locator(".no-breath, .old")).to_have_count(0)
