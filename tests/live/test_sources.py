import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import xarray as xr

import rangevital as rv
from rangevital.io import record
from rangevital.io.table import table_rows
from rangevital.live.emulator import emulate
from rangevital.live.recorder import Recorder

COMMAND = [sys.executable, "-c", "from rangevital.cli.main import main; main()"]


@pytest.mark.parametrize(
    ("device", "firmware"),
    [
        *(("ti", firmware) for firmware in ("demo", "aop", "lab")),
        *((device, None) for device in ("ti-dca1000", "x4m03", "distance2go", "distance2gol")),
        *(("gnuradio", sink) for sink in ("zmq-pub", "zmq-push", "udp")),
    ],
)
@pytest.mark.slow
def test_each_source_gives_the_persons_rates_and_its_record_the_same_rows(connect, tmp_path, device, firmware):
    source = connect(device, firmware=firmware, record=tmp_path / "a.rvrec", duration_s=26, speed=8)
    rows = list(source.vitals(window_s=20, step_s=3))
    source.close()
    assert [row["start_s"] for row in rows][:2] == [0, 3]
    for row in rows:
        assert row["breathing_bpm"] == pytest.approx(15, abs=2)
        assert row["heart_bpm"] == pytest.approx(72, abs=5)
        assert row["range_m"] == (None if device == "gnuradio" else pytest.approx(1.2, abs=0.2))
    assert source.health.lost == 0
    assert connect.board.period_s is None or device == "gnuradio"  # The sensor was stopped.
    with rv.open_recording(tmp_path / "a.rvrec") as recording:
        vitals = rv.process(recording, window_s=20, step_s=3, causal=True)
    assert list(table_rows(vitals)) == rows
    if firmware == "demo" or device == "ti-dca1000":
        assert rows[0]["angle_deg"] == pytest.approx(connect.board.simulation.truth.angle_deg, abs=8)
    if device != "gnuradio":
        true_m = connect.board.simulation.truth.breathing_m
        true_m = np.interp(vitals.time, connect.board.simulation.recording.time, true_m)
        assert np.corrcoef(vitals.raw_displacement[:400, 0], true_m[:400])[0, 1] > 0.8


def test_the_people_tracking_firmwares_own_rates_are_labelled(connect, tmp_path):
    lines = (
        "channelCfg 15 7 0;adcCfg 2 1;adcbufCfg -1 0 1 1 1;lowPower 0 0;dfeDataOutputMode 1;chirpCfg 0 0 0 0 0 0 0 5"
    )
    lines += ";profileCfg 0 60.75 30 1 10 0 0 200 1 96 10785 2 1 36;frameCfg 0 0 48 0 90 1 0;pmicCfg 1 1"
    (tmp_path / "t.cfg").write_text(f"{lines};trackingCfg 1 2 800 1 46 96 90;vitalsign 15 300".replace(";", "\n"))
    rows = list(connect("ti", firmware="tracking", config=tmp_path / "t.cfg", duration_s=5).vitals())
    assert len(rows) == 3
    assert (rows[0]["stages"], rows[0]["heart_confidence"]) == ("ti-firmware", None)
    assert rows[0]["heart_bpm"] == pytest.approx(72, abs=3)
    with pytest.raises(rv.SettingsError, match="no frames to record"):
        connect("ti", firmware="tracking", config=tmp_path / "t.cfg", record=tmp_path / "a.rvrec")
    assert not (tmp_path / "a.rvrec").exists()


def test_a_replay_of_two_people_with_gaps_gives_the_rows_of_process(tmp_path, run_cli):
    recording = rv.simulate("x4m03", "leaving", duration_s=75, seed=22).recording.isel(time=slice(None, None, -1))
    recording = recording.assign_coords(time=recording.time.values[::-1]).load()  # So one of them arrives.
    recording.valid[300:330] = False
    rv.save(recording, tmp_path / "a.nc")
    done = run_cli("live", "replay", tmp_path / "a.nc", "--speed", 0, "--jsonl", "--step", 2.5, "--window", 20)
    rows = [json.loads(line) | {"start_utc": None} for line in done.out.splitlines()]
    assert {row["person"] for row in rows} == {1, 2}
    assert rows == list(table_rows(rv.process(recording, window_s=20, step_s=2.5, causal=True)))
    assert "30 lost" in done.err


def test_a_slow_consumer_loses_counted_frames_and_the_record_none(connect, tmp_path):
    source = connect("ti", record=tmp_path / "a.rvrec", duration_s=10, buffer_s=2)
    while source.health.frames < 200:
        time.sleep(0.05)
    valid = np.concatenate([frames.valid for frames in source.frames()])
    source.close()
    assert (len(valid), valid[-1]) == (200, True)
    assert source.health.dropped == np.sum(~valid) >= 160
    with rv.open_recording(tmp_path / "a.rvrec") as recording:
        assert recording.valid.values.tolist() == [True] * 200


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGKILL"])  # by name, as Windows has no SIGKILL
@pytest.mark.slow
def test_a_run_that_is_ended_leaves_a_record(tmp_path, name):
    path = tmp_path / "a.rvrec"
    with emulate("ti") as board:
        ending = getattr(signal, name)
        ports = "--port", board.options["port"], "--data-port", board.options["data_port"]
        as_in_the_background = "sh", "-c", 'trap "" INT; exec "$@"', "sh"
        command = [*as_in_the_background, *COMMAND, "live", "ti", *ports, "--record", path, "--duration", "30"]
        with subprocess.Popen(command, stderr=subprocess.PIPE) as run:
            while board.time_s < 3 and run.poll() is None:
                time.sleep(0.05)
            sent_s = board.time_s
            run.send_signal(ending)
            said = run.communicate()[1].decode()
        assert (board.period_s is None, run.returncode == 0) == (ending != signal.SIGKILL,) * 2, said
    with rv.open_recording(path) as recording:
        assert 20 * (sent_s - 1) <= recording.valid.sum() < 20 * (sent_s + 10)
        assert ("not closed" in recording.notes) == (ending == signal.SIGKILL)
    before = path.read_bytes()
    with pytest.raises(rv.OutputError, match="exists"):
        rv.open_source("replay", port=str(path), record=path)
    assert path.read_bytes() == before


@pytest.mark.slow
def test_a_full_disk_ends_the_record_but_not_the_rates(tmp_path):
    pytest.importorskip("resource")
    rv.save(rv.simulate("x4m03", "still", duration_s=40).recording, tmp_path / "a.nc")
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, 400_000));"
    arguments = "live", "replay", tmp_path / "a.nc", "--speed", "20", "--jsonl", "--record", tmp_path / "a.rvrec"
    done = subprocess.run([*COMMAND[:2], limit + COMMAND[2], *arguments], capture_output=True, text=True)
    assert (done.returncode, len(done.stdout.splitlines())) == (1, 11), done.stderr
    assert "could not be written any further" in done.stderr
    with rv.open_recording(tmp_path / "a.rvrec") as cut, rv.open_recording(tmp_path / "a.nc") as whole:
        assert cut.sizes["time"] > 400_000 / cut.iq[0].nbytes - 48
        np.testing.assert_array_equal(cut.iq, whole.iq[: cut.sizes["time"]])


@pytest.mark.parametrize("frames_at_once", [1, 7, 200])
def test_a_backlog_that_is_cut_while_it_is_written_loses_under_a_second(tmp_path, chest, frames_at_once):
    whole, recorder = rv.make_recording(chest(20), frame_rate_hz=20), Recorder(tmp_path / "a.rvrec")
    recorder.start(whole, 400)
    for first in range(0, 400, frames_at_once):
        samples = whole.iq.values[first : first + frames_at_once]
        unix_s = 1e9 + (first + np.arange(len(samples))) / 20
        recorder.buffer.put(record.Frames(first, unix_s, np.ones(len(samples), bool), samples), len(samples))
        if first == 0:
            recorder.buffer.put(record.mark_entry(1e9, "go"), 0)
    recorder.close()
    data = recorder.path.read_bytes()
    for kept in (230, 311, 399):
        (tmp_path / "b.rvrec").write_bytes(data[: data.rindex(whole.iq.values[kept].astype("<c8").tobytes())])
        with rv.open_recording(tmp_path / "b.rvrec") as cut:
            assert kept - 20 < cut.sizes["time"] <= kept
            np.testing.assert_array_equal(cut.iq, whole.iq[: cut.sizes["time"]].astype("<c8"))
            assert json.loads(cut.markers) == [[0, "go"]]


def test_a_record_of_version_1_opens_and_damage_costs_only_its_entry(tmp_path, request):
    kept = request.config.rootpath / "tests/data/record-v1.rvrec"
    with rv.open_recording(kept) as whole:
        whole.load()
    np.testing.assert_array_equal(whole.iq[:, 0, 1], np.where(np.arange(60) == 7, 0, 1j * np.arange(60) + 1))
    assert (whole.range.values.tolist(), whole.carrier_hz, int(whole.valid.sum())) == ([1, 2], 24e9, 59)
    assert json.loads(whole.markers)[0][1] == "eyes shut"
    rv.save(whole, tmp_path / "a.nc")
    with rv.open_recording(tmp_path / "a.nc") as copy:
        xr.testing.assert_equal(copy, whole)
    data = kept.read_bytes()
    for at in range(len(data) // 2, len(data), 37):
        (tmp_path / "b.rvrec").write_bytes(data[:at] + b"\xff\x01" + data[at + 2 :])
        with rv.open_recording(tmp_path / "b.rvrec") as damaged:
            sound = np.flatnonzero(damaged.valid)
            assert len(sound) > 45
            np.testing.assert_array_equal(damaged.iq[sound], whole.iq[sound])


def test_a_replay_keeps_its_markers_and_can_be_flipped(tmp_path, chest):
    recording = rv.make_recording(chest(12), frame_rate_hz=20).assign_attrs(markers='[[3.5, "go"]]')
    rv.save(recording, tmp_path / "a.nc")
    options = {"speed": 0, "flip_phase": True, "record": tmp_path / "a.rvrec"}
    with rv.open_source("replay", port=str(tmp_path / "a.nc"), **options) as source:
        list(source.frames())
    with rv.open_recording(tmp_path / "a.rvrec") as again:
        assert json.loads(again.markers) == [[pytest.approx(3.5, abs=1e-3), "go"]]
        np.testing.assert_array_equal(again.iq, recording.iq.conj())
