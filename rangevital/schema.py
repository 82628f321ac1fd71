"""What a recording and a result are. The one place that spells their names, dimensions and units."""

from collections.abc import Iterable, Mapping
from enum import StrEnum
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

# Dimensions
TIME, CHANNEL, RANGE, WINDOW, PERSON = "time", "channel", "range", "window", "person"

# Recording variables
IQ, MOTION, VALID, VELOCITY = "iq", "motion", "valid", "velocity_m_s"

# Attributes
DEVICE, FRAME_RATE, CARRIER, BANDWIDTH = "device", "frame_rate_hz", "carrier_hz", "bandwidth_hz"
START_TIME, PHASE_SIGN, SOURCE, NOTES = "start_time", "phase_sign", "source", "notes"
PIPELINE, PARAMETERS, VERSION = "pipeline", "parameters", "rangevital_version"

# Vitals variables
START, END, RANGE_M, ANGLE, STATE, STAGES = "start_s", "end_s", "range_m", "angle_deg", "state", "stages"
BREATHING_RATE, BREATHING_CONFIDENCE = "breathing_bpm", "breathing_confidence"
HEART_RATE, HEART_CONFIDENCE = "heart_bpm", "heart_confidence"
RAW_DISPLACEMENT, DISPLACEMENT = "raw_displacement", "displacement"
BREATHING_WAVEFORM, HEART_WAVEFORM = "breathing_waveform", "heart_waveform"


class State(StrEnum):
    """What a window shows of one person."""

    STILL = "still"
    MOVING = "moving"
    NO_BREATHING = "no-breathing"
    NOBODY = "nobody"
    NO_DATA = "no-data"
