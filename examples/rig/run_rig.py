"""A whole rig without hardware: an emulated IWR6843, and an ECG and markers over LSL, through to the agreement plot.

It takes about a minute, needs the extras `lsl` and `rig` and Linux or macOS, and writes into the folder rig-example.
"""

import os
import subprocess
import sys
import time
from pathlib import Path

os.environ["LSLAPICFG"] = str(Path(__file__).resolve().with_name("lsl_api.cfg"))

import numpy as np
import pylsl

import rangevital as rv

ECG_RATE_HZ = 250
RANGEVITAL = [sys.executable, "-m", "rangevital"]
folder = Path("rig-example")
record = folder / f"{time.strftime('%Y%m%d-%H%M%S')}.rvrec"

info = pylsl.StreamInfo("amplifier", "ECG", 1, ECG_RATE_HZ, "float32", "example-ecg")
info.desc().append_child("channels").append_child("channel").append_child_value("label", "ECG")
ecg = pylsl.StreamOutlet(info)
stimuli = pylsl.StreamOutlet(pylsl.StreamInfo("stimuli", "Markers", 1, 0, "string", "example-markers"))

with rv.emulate("ti", scene="sway", breathing_bpm=14, heart_bpm=66, range_m=1.2) as board:
    ports = ["--port", board.options["port"], "--data-port", board.options["data_port"]]
    beside = ["--record-lsl", "amplifier", "--record-lsl", "stimuli"]
    live = subprocess.Popen([*RANGEVITAL, "live", "ti", *ports, *beside, "--record", record, "--duration", "45"])
    while not board.time_s and live.poll() is None:  # The simulated person's time starts with the sensor.
        time.sleep(0.001)
    zero_s, sent = pylsl.local_clock(), 0
    stimuli.push_sample(["rest"], zero_s + 10)
    while live.poll() is None:
        time.sleep(0.1)
        time_s = np.arange(sent, sent := int((pylsl.local_clock() - zero_s) * ECG_RATE_HZ)) / ECG_RATE_HZ
        since_s = time_s[:, np.newaxis] - board.simulation.truth.beats_s
        volts = np.sum(np.exp(-((since_s / 0.015) ** 2)) + 0.2 * np.exp(-(((since_s - 0.25) / 0.06) ** 2)), axis=1)
        ecg.push_chunk(volts[:, np.newaxis].tolist(), (zero_s + time_s).tolist())

result = record.with_suffix(".vitals.nc")
subprocess.run([*RANGEVITAL, "process", record, "--report", "--reference", record, "--out-dir", folder], check=True)
subprocess.run([*RANGEVITAL, "evaluate", result, "--reference", record, "--out-dir", folder], check=True)
subprocess.run([*RANGEVITAL, "export", result, "-o", record.with_suffix(".edf")], check=True)
