"""A bug report is saved however far a check came, and is played back without the device."""

import json
import socket
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pytest
import serial
from serial.tools import list_ports
from serial.tools.list_ports_common import ListPortInfo

import rangevital as rv
from rangevital.live.dialogue import dialogue_lines
from rangevital.live.traffic import Event, Kind

FIXTURE = Path(__file__).parents[1] / "data/bug-report-v1.zip"
HEADER = "rangevital-bug-report.json"
NOT_DECODED = "so these are the frames that rangevital"


@pytest.fixture
def save_check(run_cli, tmp_path):
    def run(device, *more, duration_s=12, **emulated):
        with rv.emulate(device, speed=10, range_m=1.2, breathing_bpm=15, **emulated) as board:
            names = {"frame_rate_hz": "frame_rate", "carrier_hz": "carrier"}
            flags = [f"--{names.get(key, key).replace('_', '-')}={value}" for key, value in board.options.items()]
            flags += ["--check", "--duration", duration_s, "--bug-report", tmp_path / "a.zip", *more]
            return run_cli("live", board.source, *flags), tmp_path / "a.zip"

    return run


def forbid_devices(monkeypatch):
    def refuse(*arguments, **_):
        pytest.fail(f"A playback reached for {arguments}")

    for owner, name in [(serial, "Serial"), (subprocess, "Popen"), (socket.socket, "bind"), (socket.socket, "sendto")]:
        monkeypatch.setattr(owner, name, refuse)


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(path, contents):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in contents.items():
            archive.writestr(name, data)
    return path


def with_header(path, **changes):
    contents = members(FIXTURE)
    return rewritten(path, contents | {HEADER: json.dumps(json.loads(contents[HEADER]) | changes)})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("device", "firmware"),
    [
        *((device, None) for device in ("ti", "ti-iwrl6432", "ti-dca1000", "x4m03", "distance2go", "distance2gol")),
        ("gnuradio", "udp"),
    ],
)
def test_the_raw_bytes_give_the_frames_and_verdicts_of_the_live_run(
    save_check, run_cli, tmp_path, monkeypatch, device, firmware
):
    live, path = save_check(device, firmware=firmware, faults=["drop"], duration_s=6)
    contents = members(path)
    assert contents["report.txt"].decode() == live.out
    (tmp_path / "live.rvrec").write_bytes(contents.pop("frames.rvrec"))
    rewritten(path, contents)

    forbid_devices(monkeypatch)
    with rv.open_recording(path) as decoded, rv.open_recording(tmp_path / "live.rvrec") as stored:
        if device == "ti-dca1000":  # Its frames outlast a lost packet.
            assert "frames were partial" in stored.notes
        else:
            assert 0 < np.sum(~decoded.valid.values) < decoded.sizes["time"] / 2
        np.testing.assert_array_equal(decoded.iq, stored.iq)
        np.testing.assert_array_equal(decoded.range, stored.range)
    replayed = run_cli("live", "replay", path, "--check").out.splitlines()
    assert replayed[:3] == live.out.splitlines()[:3]
    assert replayed[3].startswith("frame rate     FAILED")  # The emulator ran too fast.
    assert replayed[4:] == live.out.splitlines()[4:]


@pytest.mark.slow
def test_info_process_and_replay_take_a_bug_report(save_check, run_cli, tmp_path):
    _, path = save_check("ti")
    assert json.loads(run_cli("info", path, "--json").out)["format"] == "bug-report"
    assert run_cli("process", path, "--out-dir", tmp_path).code == 0
    assert float(rv.open_vitals(tmp_path / "a.vitals.nc").range_m[0, 0]) == pytest.approx(1.2, abs=0.1)
    rows = run_cli("live", "replay", path, "--speed", 0, "--window", 10, "--jsonl").out.splitlines()
    assert json.loads(rows[0])["range_m"] == pytest.approx(1.2, abs=0.1)


@pytest.mark.slow
def test_a_refused_command_is_in_the_report_and_the_dialogue(save_check, run_cli):
    live, path = save_check("ti", faults=["refuse"])
    assert live.code == 1
    assert "was refused" in live.out
    dialogue = members(path)["dialogue.txt"].decode()
    assert dialogue.index("> sensorStop") < dialogue.index("> frameCfg") < dialogue.rindex("< Error -1")
    replayed = run_cli("live", "replay", path, "--check")
    assert (replayed.code, replayed.out) == (1, live.out)
    with pytest.raises(rv.FormatError, match=r"without frames.*was refused"):
        rv.open_recording(path)


@pytest.mark.slow
def test_a_port_that_the_search_found_is_not_sought_again(run_cli, tmp_path, monkeypatch):
    with rv.emulate("x4m03", speed=10) as board:
        port = ListPortInfo(board.options["port"])
        port.vid, port.pid = 0x03EB, 0x2404
        monkeypatch.setattr(list_ports, "comports", lambda: [port])
        run_cli("live", "x4m03", "--check", "--duration", 1, "--bug-report", tmp_path / "a.zip")
    monkeypatch.setattr(list_ports, "comports", list)
    with rv.open_recording(tmp_path / "a.zip") as recording:
        assert NOT_DECODED not in recording.notes


def test_a_port_that_cannot_be_opened_still_gives_a_bug_report(run_cli, tmp_path):
    done = run_cli("live", "x4m03", "--port", tmp_path / "none", "--check", "--bug-report", tmp_path / "a.zip")
    assert done.code == 1
    assert b"! The port" in members(tmp_path / "a.zip")["dialogue.txt"]
    assert run_cli("live", "replay", tmp_path / "a.zip", "--check").out == done.out


def test_a_file_of_format_version_1_still_opens(run_cli):
    with rv.open_recording(FIXTURE) as recording:
        assert (recording.format, recording.carrier_hz, recording.sizes["time"]) == ("bug-report", 7.29e9, 25)
        assert recording.valid.all()
        moving = recording.iq.std("time")[0]
        assert float(recording.range[moving.argmax("range")]) == pytest.approx(1.2, abs=0.1)
    assert "XEP" in run_cli("live", "replay", FIXTURE, "--check").out


def test_answers_to_other_commands_are_not_decoded_as_if_they_fitted(tmp_path):
    other = members(FIXTURE) | {"config.txt": "start_m = 2.0\nend_m = 3.0"}
    with rv.open_recording(rewritten(tmp_path / "a.zip", other)) as recording:
        assert "where the log has" in recording.notes
        assert NOT_DECODED in recording.notes
        assert float(recording.range[0]) < 1.2


@pytest.mark.parametrize(
    ("source", "options"), [("gnuradio", {"port": "tcp://127.0.0.1:1"}), ("gnuradio", {}), ("lsl", {"port": "a"})]
)
def test_a_source_that_is_not_tapped_is_never_started_by_a_file(tmp_path, monkeypatch, source, options):
    monkeypatch.setattr("rangevital.live.sampled.SampledLink.start", lambda link: pytest.fail("It was started."))
    with rv.open_recording(with_header(tmp_path / "a.zip", source=source, options=options)) as recording:
        assert NOT_DECODED in recording.notes


@pytest.mark.parametrize(
    ("changes", "message"), [({"format_version": 2}, "Upgrade"), ({"options": {"port": 5}}, "damaged")]
)
def test_a_newer_or_damaged_header_is_refused(tmp_path, changes, message):
    with pytest.raises(rv.FormatError, match=message):
        rv.open_recording(with_header(tmp_path / "a.zip", **changes))


def test_the_dialogue_joins_pieces_and_holds_no_escape_code():
    said = [(Kind.SENT, bytes([letter])) for letter in b"version\n"]
    said += [(Kind.RECEIVED, piece) for piece in (b"Platform : xW", b"", b"R68xx\r\nDone\r\n", b"\x1b[2J")]
    lines = list(dialogue_lines([Event(5.0, kind, "COM3", data) for kind, data in said]))
    assert [line.partition("COM3  ")[2] for line in lines[1:]] == [
        "> version",
        "< Platform : xWR68xx",
        "< Done",
        "< [1b 5b 32 4a]",
    ]
