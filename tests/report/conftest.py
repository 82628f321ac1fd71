import numpy as np
import pytest

import rangevital as rv


@pytest.fixture(scope="package")
def chest():
    """70 s at 5.8 GHz: 15 breaths/min that peak at 1, 5, 9 s and so on, and 72 beats/min. 20 s are lost at the end."""
    time_s = np.arange(1400) / 20
    toward_mm = 2 * np.sin(2 * np.pi * 0.25 * time_s) + 0.2 * np.sin(2 * np.pi * 1.2 * time_s)
    noise = np.random.default_rng(0).normal(0, 0.005, (len(time_s), 2)) @ [1, 1j]
    iq = 0.3 + np.exp(1j * toward_mm / 4.113) + noise
    return rv.make_recording(iq, frame_rate_hz=20, carrier_hz=5.8e9, valid=time_s < 50, phase_sign="known")


@pytest.fixture(scope="package")
def vitals(chest):
    return rv.process(chest, window_s=20, step_s=10)


@pytest.fixture(scope="package")
def belt():
    """A belt at 25 Hz that was started 1.5 s after the radar."""
    return {"belt": (np.sin(2 * np.pi * 0.25 * (np.arange(1500) / 25 + 1.5)), 25)}
