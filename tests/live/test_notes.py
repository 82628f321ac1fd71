"""What a link has to say reaches the terminal, the dashboard and the record."""

import threading
from contextlib import closing

import numpy as np
import pytest

import rangevital as rv
from rangevital.cli import live_display
from rangevital.live import acquisition, source
from rangevital.live.dashboard import Dashboard
from rangevital.live.link import Arrival, Link
from rangevital.live.session import Session
from rangevital.pipeline.config.settings import make_settings

RESET = "Press the board's [bold]reset[/bold] button."
WARNING = "The CFAR threshold is too high."
FROZEN = "Frames are frozen."


class Board(Link):
    """It sends 20 frames, of which 3 are frozen and 1 is damaged, and then fails to start again for two reasons."""

    is_exact = True
    starts = 0
    has_ended = threading.Event()

    def __init__(self, options):
        super().__init__(options)
        self.notes.append(WARNING)
        self.arrivals = [Arrival(number, np.full((1, 1), 1j * number)) for number in range(16)]
        self.arrivals += [Arrival(16, None), *(Arrival(number, None, is_frozen=True) for number in (17, 18, 19))]

    def start(self):
        self.starts += 1
        self.notes.append("The board runs the demo.")
        if self.starts == 1:
            return rv.make_recording(np.ones(2, complex), frame_rate_hz=20)
        if self.starts > 8 and self.has_ended.wait(0.05):
            raise EOFError
        raise rv.LinkError(f"Only {self.starts} bytes came." if self.starts < 4 else RESET)

    def read(self):
        if not self.arrivals:
            raise rv.LinkError("It fell silent.")
        self.notes += [FROZEN] * self.arrivals[0].is_frozen
        return [self.arrivals.pop(0)]


@pytest.fixture(autouse=True)
def board(monkeypatch):
    monkeypatch.setattr(source, "link_class", lambda name, options: Board)
    monkeypatch.setattr(acquisition, "_RETRY_S", 0.03)
    monkeypatch.setattr(live_display, "_STALE_S", 0)
    Board.has_ended.set()


def test_each_note_and_each_reason_for_not_reconnecting_is_told_once(run_cli, tmp_path):
    told = run_cli("live", "board", "--record", tmp_path / "a.rvrec").err
    with rv.open_recording(tmp_path / "a.rvrec") as recording:
        for text in (told, recording.notes):
            counts = [text.count(note) for note in (WARNING, "runs the demo", FROZEN, "silent", "bytes came", RESET)]
            assert counts == [1] * 6
    assert told.index(WARNING) < told.index("is running")


def test_a_repeated_reason_keeps_the_words_of_its_note(monkeypatch):
    problems, has_source = [], threading.Event()
    start = Board.start

    def start_and_look(board):
        if board.starts:
            has_source.wait()
            problems.append(opened.health.problem)
        return start(board)

    monkeypatch.setattr(Board, "start", start_and_look)
    with rv.open_source("board") as opened:
        has_source.set()
        list(opened.frames())
    assert problems[:4] == ["It fell silent.", "Only 2 bytes came.", "Only 2 bytes came.", RESET]


def test_frozen_frames_are_counted_apart_from_lost_ones():
    with rv.open_source("board", duration_s=1) as opened:
        valid = np.concatenate([frames.valid for frames in opened.frames()])
    assert (opened.health.lost, opened.health.frozen, valid.sum()) == (1, 3, 16)


def test_notes_are_told_when_the_first_start_fails(run_cli, monkeypatch):
    monkeypatch.setattr(Board, "starts", 4)
    assert run_cli("live", "board").err == f"note: {WARNING}\nnote: The board runs the demo.\nerror: {RESET}\n"


@pytest.mark.slow
def test_the_dashboard_shows_the_reason_once_and_the_notes(page):
    Board.has_ended.clear()
    with rv.open_source("board") as opened, closing(Dashboard("127.0.0.1:0")) as server:
        server.state = Session(opened, make_settings(causal=True)).state
        page.goto(server.url)
        page.locator("#status", has_text=RESET).wait_for()
        shown = page.inner_text("body")
    assert shown.count(RESET) == 1
    assert "It fell silent." in shown
    assert "3 frozen" in shown
