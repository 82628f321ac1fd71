"""Signal processing as plain functions on arrays. The names listed here are public; docs/methods.md explains them."""

from rangevital.dsp.aliasing import hidden_turns
from rangevital.dsp.alignment import entropy_shifts, shift_profiles
from rangevital.dsp.angles import find_azimuths, null_toward
from rangevital.dsp.arc_fit import centre_clearance, centre_stability, fit_arc_centre
from rangevital.dsp.bands import band_pass
from rangevital.dsp.beat_events import find_beats
from rangevital.dsp.breath_events import find_breaths, find_pauses
from rangevital.dsp.breathing_rate import breathing_repetition, breathing_share, counted_rate_hz
from rangevital.dsp.chord import chord_demodulation, chord_error, chord_segment_s, line_angle_rad
from rangevital.dsp.circle_fit import (
    fit_circle_algebraic,
    fit_circle_geometric,
    fit_circle_kasa,
    fit_circle_levenberg_marquardt,
    fit_circles,
)
from rangevital.dsp.clutter import common_jitter, remove_static_clutter
from rangevital.dsp.detection import find_person, range_doppler_map
from rangevital.dsp.downconversion import find_tone_hz, mix_down
from rangevital.dsp.ellipse_fit import correct_imbalance, detect_movement, fit_ellipse
from rangevital.dsp.heart_rate import beat_bursts, beat_harmonics
from rangevital.dsp.mocom import mocom_envelope, mocom_gaussian
from rangevital.dsp.movement import damp_bursts
from rangevital.dsp.music import music_lines, music_spectrum
from rangevital.dsp.offset import calibrate_offset, linear_demodulation
from rangevital.dsp.offset_tracking import clear_origin, rotate_arc, track_offset
from rangevital.dsp.pca import principal_components
from rangevital.dsp.phase import body_doppler_hz, dacm, rebuild_echo, remove_doppler, unwrap_phase
from rangevital.dsp.phase_adjustment import mepa
from rangevital.dsp.rate_tracking import track_rate

__all__ = [
    "band_pass",
    "beat_bursts",
    "beat_harmonics",
    "body_doppler_hz",
    "breathing_repetition",
    "breathing_share",
    "calibrate_offset",
    "centre_clearance",
    "centre_stability",
    "chord_demodulation",
    "chord_error",
    "chord_segment_s",
    "clear_origin",
    "common_jitter",
    "correct_imbalance",
    "counted_rate_hz",
    "dacm",
    "damp_bursts",
    "detect_movement",
    "entropy_shifts",
    "find_azimuths",
    "find_beats",
    "find_breaths",
    "find_pauses",
    "find_person",
    "find_tone_hz",
    "fit_arc_centre",
    "fit_circle_algebraic",
    "fit_circle_geometric",
    "fit_circle_kasa",
    "fit_circle_levenberg_marquardt",
    "fit_circles",
    "fit_ellipse",
    "hidden_turns",
    "line_angle_rad",
    "linear_demodulation",
    "mepa",
    "mix_down",
    "mocom_envelope",
    "mocom_gaussian",
    "music_lines",
    "music_spectrum",
    "null_toward",
    "principal_components",
    "range_doppler_map",
    "rebuild_echo",
    "remove_doppler",
    "remove_static_clutter",
    "rotate_arc",
    "shift_profiles",
    "track_offset",
    "track_rate",
    "unwrap_phase",
]
