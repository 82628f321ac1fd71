"""The stages as plain functions: a circle fit, MOCOM and MUSIC on one I/Q channel."""

import numpy as np
from scipy.signal import hilbert

from rangevital import dsp

rate_hz = 20.0
time_s = np.arange(600) / rate_hz
iq = 3 - 2j + np.exp(1j * (2 * np.sin(2 * np.pi * 0.25 * time_s) + 1.5 * time_s))  # clutter, breathing and drift

phase = dsp.unwrap_phase(iq - dsp.fit_circle_geometric(iq).centre)
phase = dsp.mocom_envelope(dsp.mocom_gaussian(phase, frame_rate_hz=rate_hz), frame_rate_hz=rate_hz)
breathing = hilbert(dsp.band_pass(phase, 0.08, 0.8, frame_rate_hz=rate_hz))
lines_hz, power = dsp.music_lines(breathing, 0.1, 0.7, frame_rate_hz=rate_hz, order=3)
print(f"{60 * lines_hz[0]:.0f} breaths/min")
