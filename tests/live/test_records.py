"""Records that are started and stopped while a source runs."""

import errno
import json
import time
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import rangevital as rv
from rangevital.live import records

FRAMES = 6000


@pytest.fixture
def source(tmp_path):
    """A replay whose frames hold their own numbers. It runs at most 1 s ahead of the test, and then waits."""
    counting = rv.make_recording(np.arange(FRAMES) + 1j, frame_rate_hz=20).assign_attrs(markers='[[15, "go"]]')
    rv.save(counting, tmp_path / "counting.nc")
    opened = rv.open_source("replay", port=str(tmp_path / "counting.nc"), speed=0, buffer_s=1)
    yield opened
    with suppress(rv.OutputError):
        opened.close()


def run(source, frames):
    stop = source.health.frames + frames
    for _ in source.frames():
        if source.health.frames >= stop:
            return


def frame_numbers(path):
    with rv.open_recording(path) as recording:
        assert recording.valid.all()
        return recording.iq.values.real.ravel()


def fill_disk_after(monkeypatch, room_bytes):
    """Let each new file take only so many bytes."""
    real_open = Path.open

    def open_small(path, mode="r", *arguments, **options):
        file = real_open(path, mode, *arguments, **options)
        if mode != "xb":
            return file

        def write(data):
            if file.tell() >= room_bytes:
                raise OSError(errno.ENOSPC, "No space left on device")
            return file.write(data[: room_bytes - file.tell()])

        return mock.Mock(wraps=file, write=write, closed=False)

    monkeypatch.setattr(Path, "open", open_small)


def wait_for_problem(source):
    while not source.health.problem:
        time.sleep(0.02)
    return source.health.problem


def test_each_record_starts_at_its_own_first_frame_with_its_markers_and_the_runs_notes(source, tmp_path):
    run(source, 100)
    source.note("The frame rate is wrong.")
    paths = []
    for _ in range(2):
        paths.append(source.start_record(tmp_path / "new folder"))
        run(source, 400)
        source.stop_record()
        run(source, 100)
    first, second = map(frame_numbers, paths)
    assert first[0] >= 100
    assert second[0] > first[-1] + 50
    assert set(np.diff(first)) == set(np.diff(second)) == {1}
    with rv.open_recording(paths[0]) as recording:
        assert json.loads(recording.markers) == [[pytest.approx(15 - first[0] / 20, abs=1e-3), "go"]]
        assert "The frame rate is wrong." in recording.notes
        assert "not closed" not in recording.notes
    assert source.recent_marks == [(15, "go")]


def test_a_name_in_use_is_passed_over(monkeypatch, tmp_path):
    monkeypatch.setattr(records, "datetime", mock.Mock(now=lambda zone: datetime(2026, 3, 4, 5, 6, 7, tzinfo=UTC)))
    names = []
    for _ in range(3):
        path = records.unused_path(tmp_path)
        path.touch()
        names.append(path.name)
    assert names == [f"rangevital-2026-03-04T050607Z{number}.rvrec" for number in ("", "-2", "-3")]


def test_commands_that_cannot_work_are_refused_and_leave_no_file(source, tmp_path):
    with pytest.raises(rv.OutputError, match="Nothing is being recorded"):
        source.stop_record()
    with pytest.raises(rv.OutputError, match="Choose another folder"):
        source.start_record(tmp_path / "counting.nc")
    list(source.frames())
    source.start_record(tmp_path)
    with pytest.raises(rv.OutputError, match="is being recorded"):
        source.start_record(tmp_path)
    with pytest.raises(rv.OutputError, match="no file was kept"):
        source.stop_record()
    source.close()
    with pytest.raises(rv.OutputError, match="has ended"):
        source.start_record(tmp_path)
    assert not list(tmp_path.glob("*.rvrec"))


@pytest.mark.parametrize(("room_bytes", "outcome"), [(5000, "What it holds still opens"), (50, "No frame was saved")])
def test_a_full_disk_ends_one_record_and_the_next_can_start(source, tmp_path, monkeypatch, room_bytes, outcome):
    with monkeypatch.context() as patch:
        fill_disk_after(patch, room_bytes)
        cut = source.start_record(tmp_path / "full")
    run(source, 600)
    assert f"No space left on device. {outcome}" in wait_for_problem(source)
    assert not source.is_recording
    whole = source.start_record(tmp_path / "empty")
    run(source, 100)
    assert source.health.problem == ""
    with pytest.raises(rv.OutputError, match="No space left"):
        source.close()
    assert len(frame_numbers(whole)) >= 50
    assert len(frame_numbers(cut)) > 100 if room_bytes > 50 else not cut.exists()
