import getpass
import json
import shutil
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from urllib.request import ProxyHandler, build_opener

import numpy as np
import pytest

import rangevital as rv
from rangevital.live.outlets import MqttOutlet

pytestmark = pytest.mark.slow
RANGEVITAL = [sys.executable, "-m", "rangevital"]


@pytest.mark.isolated
def test_an_inlet_gets_a_replay_with_an_event_within_one_frame(tmp_path, chest):
    import pylsl

    iq = chest(22.0)
    iq[300] = 2 - 1j + (iq[300] - 2 + 1j) * np.exp(1j)  # a twitch at 15 s
    rv.save(rv.make_recording(iq, frame_rate_hz=20, carrier_hz=24e9), tmp_path / "a.nc")
    arguments = "live", "replay", tmp_path / "a.nc", "--window", "10", "--lsl-iq", "--record", tmp_path / "a.rvrec"
    with subprocess.Popen([*RANGEVITAL, *arguments]) as live:
        names = "waves", "rates", "events", "iq"
        inlets = {
            name: pylsl.StreamInlet(pylsl.resolve_byprop("name", f"rangevital-{name}", 1, 60)[0]) for name in names
        }
        infos, got = {name: inlet.info() for name, inlet in inlets.items()}, {name: ([], []) for name in names}
        while live.poll() is None:
            for name, inlet in inlets.items():
                for kept, new in zip(got[name], inlet.pull_chunk(0.02), strict=True):
                    kept += new
    with rv.open_recording(tmp_path / "a.rvrec") as recording:
        zero_s = float(recording.unix_s[0]) - (time.time() - pylsl.local_clock())
    waves, waves_s = map(np.array, got["waves"])
    assert waves_s[1 + np.diff(waves[:, 0], 2).argmin()] - zero_s == pytest.approx(15, abs=0.025)
    breaths = np.sin(2 * np.pi * 0.25 * (waves_s - zero_s))
    assert np.corrcoef(waves[:, 2], breaths)[0, 1] > 0.8
    raw, raw_s = map(np.array, got["iq"])
    assert raw_s[np.abs(raw @ [1, 1j] - iq[300]).argmin()] - zero_s == pytest.approx(15, abs=0.025)
    assert (infos["waves"].get_channel_labels()[2], infos["waves"].get_channel_units()[2]) == (
        "breathing_waveform",
        "millimeters",
    )
    assert got["rates"][0][-1][infos["rates"].get_channel_labels().index("heart_bpm")] == pytest.approx(72, abs=3)
    assert got["rates"][1][0] - zero_s == pytest.approx(9.95, abs=0.025)
    exhales_s = np.array([at_s for (text,), at_s in zip(*got["events"], strict=True) if text == "exhale 1"]) - zero_s
    assert len(exhales_s) >= 3
    np.testing.assert_allclose(exhales_s % 4, 1, atol=0.3)


@pytest.mark.isolated
def test_the_source_lsl_keeps_the_senders_times_and_gaps(chest):
    import pylsl

    outlet, iq = pylsl.StreamOutlet(pylsl.StreamInfo("it's I/Q", "Radar", 2, 50, "float32", "test")), chest(25, 50)
    zero_s = pylsl.local_clock() - 30

    def send():
        outlet.wait_for_consumers(20)
        time.sleep(1.5)
        for part in np.array_split(np.delete(np.arange(1250), slice(500, 520)), 50):
            outlet.push_chunk(np.transpose([iq[part].real, iq[part].imag]).tolist(), (zero_s + part / 50).tolist())
            time.sleep(0.01)

    threading.Thread(target=send).start()
    with rv.open_source("lsl", port="it's I/Q", tone_hz=0, duration_s=25) as source:
        blocks = list(source.frames())
    valid, unix_s = (np.concatenate([getattr(each, name) for each in blocks]) for name in ("valid", "unix_s"))
    assert np.flatnonzero(~valid).tolist() == list(range(500, 520))
    np.testing.assert_allclose(unix_s - (time.time() - pylsl.local_clock()) - zero_s, np.arange(1250) / 50, atol=0.01)


@pytest.mark.isolated
def test_the_example_rig_agrees_with_its_ecg(tmp_path, request):
    subprocess.run([sys.executable, request.config.rootpath / "examples/rig/run_rig.py"], cwd=tmp_path, check=True)
    (result,) = (tmp_path / "rig-example").glob("*.vitals.nc")
    vitals = rv.open_vitals(result)
    figures = rv.compare(vitals, result.with_name(result.name.replace(".vitals.nc", ".rvrec"))).figures("heart")
    assert (figures["hit_percent"], figures["beat_f1_percent"] > 95) == (100, True)
    assert json.loads(vitals.markers) == [[pytest.approx(10, abs=0.15), "rest"]]
    assert (tmp_path / "rig-example/agreement.png").exists()


@pytest.mark.isolated
def test_the_record_button_saves_lsl_streams_only_while_it_records(tmp_path, chest):
    import pylsl

    rv.save(rv.make_recording(chest(120.0), frame_rate_hz=20, carrier_hz=24e9), tmp_path / "a.nc")
    stimuli = pylsl.StreamOutlet(pylsl.StreamInfo("stimuli", "Markers", 1, 0, "string", "test"))
    arguments = "live", "replay", "a.nc", "--dashboard", "--listen", "127.0.0.1:0", "--record-lsl", "stimuli"
    browser = build_opener(ProxyHandler({}))

    def send(label):
        stimuli.push_sample([label])
        while label not in [shown for _, shown in json.load(browser.open(f"{url}state"))["marks"]]:
            time.sleep(0.05)

    with subprocess.Popen([*RANGEVITAL, *arguments], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as live:
        try:
            url = next(line for line in live.stderr if "The dashboard is at" in line).split()[-1]
            send("before")
            browser.open(f"{url}record/start", b"")
            while not json.load(browser.open(f"{url}state"))["record"]["duration_s"] > 0.5:
                time.sleep(0.05)
            send("during")
            browser.open(f"{url}record/stop", b"")
            send("after")
        finally:
            live.terminate()
    (record,) = tmp_path.glob("*.rvrec")
    with rv.open_recording(record) as recording:
        assert [label for _, label in json.loads(recording.markers)] == ["during"]


def test_mqtt_rows_outlast_a_restart_of_the_broker(tmp_path):
    if not (mosquitto := shutil.which("mosquitto", path="/usr/sbin:/usr/bin:/usr/local/sbin")):
        pytest.skip("mosquitto is not installed")
    import paho.mqtt.client as mqtt

    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    url, got, user = f"mqtt://127.0.0.1:{port}/lab/radar", set(), getpass.getuser()
    with pytest.raises(rv.LinkError, match="cannot be reached"):
        MqttOutlet(url)
    lines = (
        f"listener {port} 127.0.0.1;allow_anonymous true;user {user};persistence true;persistence_location {tmp_path}/"
    )
    (tmp_path / "broker.conf").write_text(lines.replace(";", "\n") + "\n")
    listener = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, "listener", clean_session=False)
    listener.on_connect = lambda client, *_: client.subscribe("lab/radar", 1)
    listener.on_message = lambda client, _, message: got.add(json.loads(message.payload)["start_s"])
    listener.reconnect_delay_set(1, 1)

    def wait_until(condition):
        until_s = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < until_s
            time.sleep(0.05)

    rv.save(rv.simulate("cw", "still", duration_s=50).recording, tmp_path / "a.nc")
    with ExitStack() as stack:

        def start(*command):
            stack.callback((process := stack.enter_context(subprocess.Popen(command))).terminate)
            return process

        broker = start(mosquitto, "-c", tmp_path / "broker.conf")
        listener.connect_async("127.0.0.1", port)
        listener.loop_start()
        stack.callback(listener.loop_stop)
        wait_until(listener.is_connected)
        live = start(*RANGEVITAL, "live", "replay", tmp_path / "a.nc", "--speed", "4", "--window", "10", "--mqtt", url)
        wait_until(lambda: len(got) > 2)
        broker.terminate()
        broker.wait()
        time.sleep(2)
        start(mosquitto, "-c", tmp_path / "broker.conf")
        assert live.wait(60) == 0
        wait_until(lambda: len(got) == 41)
    assert got == set(range(41))
