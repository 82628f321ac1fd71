"""Signal processing as plain functions on arrays. The names listed here are public; docs/methods.md explains them."""

from rangevital.dsp.alignment import entropy_shifts, shift_profiles
from rangevital.dsp.bands import band_pass
from rangevital.dsp.breathing import breathing_share, counted_rate_hz
from rangevital.dsp.bursts import damp_bursts
from rangevital.dsp.circle import fit_circle_algebraic, fit_circle_geometric
from rangevital.dsp.clutter import find_person, range_doppler_map, remove_static_clutter
from rangevital.dsp.focus import mepa
from rangevital.dsp.mocom import mocom_envelope, mocom_gaussian
from rangevital.dsp.music import music_lines, music_spectrum
from rangevital.dsp.offset import calibrate_offset, linear_demodulation
from rangevital.dsp.pca import principal_components
from rangevital.dsp.phase import body_doppler_hz, remove_doppler, unwrap_phase
from rangevital.dsp.pulse import beat_bursts, beat_harmonics
from rangevital.dsp.tracking import track_rate

__all__ = [
    "band_pass",
    "beat_bursts",
    "beat_harmonics",
    "body_doppler_hz",
    "breathing_share",
    "calibrate_offset",
    "counted_rate_hz",
    "damp_bursts",
    "entropy_shifts",
    "find_person",
    "fit_circle_algebraic",
    "fit_circle_geometric",
    "linear_demodulation",
    "mepa",
    "mocom_envelope",
    "mocom_gaussian",
    "music_lines",
    "music_spectrum",
    "principal_components",
    "range_doppler_map",
    "remove_doppler",
    "remove_static_clutter",
    "shift_profiles",
    "track_rate",
    "unwrap_phase",
]
