"""The public recordings that have a reference, as cases on which the confidence is fitted.

They are not part of the repository. Each data set is a folder, whose SOURCE.md gives its origin and its layout.
"""

import csv
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import signal

from rangevital import dsp
from rangevital.dsp.arrays import Complex, Real
from rangevital.io.registry import open_recording
from rangevital.io.resample import EvenGrid
from rangevital.schema import Vital, make_recording

TrueRate = Callable[[Real, Real], Real]  # from the windows' starts and ends in seconds to breaths/min or beats/min

_LEAST_EVENTS = 3  # in a window, for a rate by count
_LONGEST_INTERVAL = 2.5  # median intervals; over a longer one the reference has dropped out
_LEAST_COVER = 0.7  # of a window, that the reference's events must span


@dataclass(frozen=True)
class PublicCase:
    """One recording, and what is known of the person in it."""

    data_set: str  # its folder, such as "heart/trace-ecg"
    name: str
    subject: str  # shared by all recordings that are, or may be, of one person
    recording: xr.Dataset
    references: Mapping[Vital, TrueRate] = field(default_factory=dict)
    window_s: float = 30.0
    is_empty: bool = False

    def true_bpm(self, vital: Vital, start_s: ArrayLike, end_s: ArrayLike) -> Real:
        """Return the reference's mean rate in each window. It is NaN where unknown, and in an empty room."""
        starts_s = np.atleast_1d(np.asarray(start_s, dtype=float))
        ends_s = np.atleast_1d(np.asarray(end_s, dtype=float))
        if vital not in self.references:
            return np.full(len(starts_s), np.nan)
        return self.references[vital](starts_s, ends_s)


def public_cases(folder: Path) -> Iterator[PublicCase]:
    """Yield the cases of each data set in `folder`, in a fixed order. A data set that is missing is skipped."""
    for data_set, read in _READERS.items():
        if (folder / data_set).is_dir():
            yield from read(folder / data_set, data_set)


def _counted_bpm(events_s: Real, start_s: Real, end_s: Real) -> Real:
    """Return the number of intervals between the events in each window, over the time that they take."""
    longest_s = _LONGEST_INTERVAL * np.median(np.diff(events_s))
    rates_bpm = np.full(len(start_s), np.nan)
    for window, (first_s, last_s) in enumerate(zip(start_s, end_s, strict=True)):
        intervals_s = np.diff(events_s[(events_s >= first_s) & (events_s <= last_s)])
        if len(intervals_s) + 1 < _LEAST_EVENTS or intervals_s.max() > longest_s:
            continue
        if intervals_s.sum() >= _LEAST_COVER * (last_s - first_s):
            rates_bpm[window] = 60 / intervals_s.mean()
    return rates_bpm


def _stated_bpm(rate_bpm: float, start_s: Real, end_s: Real) -> Real:
    """Return the one rate that is stated for a whole recording, for each window."""
    return np.full(len(start_s), rate_bpm)


def _logged_bpm(logged_s: Real, rates_bpm: Real, seated_s: float, start_s: Real, end_s: Real) -> Real:
    """Return a belt's own rate for the windows that end when it was logged, for it looks back over about 30 s."""
    most_apart_s = 2.5  # a quarter of the time between two of its values
    apart_s = np.abs(end_s[:, np.newaxis] - logged_s)
    is_known = (apart_s.min(axis=1) <= most_apart_s) & (start_s >= seated_s)
    return np.where(is_known, rates_bpm[apart_s.argmin(axis=1)], np.nan)


def _ecg_reference(beats_s: Real) -> dict[Vital, TrueRate]:
    return {"heart": partial(_counted_bpm, beats_s)}


def _evenly_spaced(iq: Complex, time_s: Real) -> tuple[Complex, float]:
    """Return frames with uneven time stamps on an even grid, and its frame rate."""
    grid = EvenGrid(time_s)
    return grid.resample(lambda start, stop: iq[start:stop], 0, grid.frames), grid.frame_rate_hz


def _loaded(path: Path, variables: str | None = None) -> xr.Dataset:
    with open_recording(path, variables=variables) as recording:
        return recording.load()


def _x4_with_belt(folder: Path, data_set: str) -> Iterator[PublicCase]:
    # The belt's file has no times. Its rate and its lag were fitted to the radar's signal.
    belt_rate_hz = 1 / 0.06
    belt_lag_s = 1.8
    force_n = np.loadtxt(folder / "belt.csv", skiprows=1)
    breathing_n = dsp.band_pass(force_n, 0.1, 0.7, frame_rate_hz=belt_rate_hz)
    inhaled, _ = signal.find_peaks(breathing_n, prominence=0.5 * breathing_n.std())
    breaths = partial(_counted_bpm, inhaled / belt_rate_hz + belt_lag_s)
    yield PublicCase(data_set, "radar", "x4", _loaded(folder / "radar.mat"), {"breathing": breaths})


def _x4_empty_room(folder: Path, data_set: str) -> Iterator[PublicCase]:
    for matrix in ("Data_Matrix_1", "Data_Matrix_2"):  # two radars in one room, 13.5 s each
        recording = _loaded(folder / "radar_empty.mat", variables=matrix)
        yield PublicCase(data_set, matrix, "x4-empty", recording, window_s=13.0, is_empty=True)


def _a121_with_belt(folder: Path, data_set: str) -> Iterator[PublicCase]:
    settling_s = 5.0  # after the key press that marks sitting down
    for run in sorted(folder.glob("session_*")):
        with np.load(run / "recovered.npz") as arrays:
            unix_s = arrays["unix_time"]
            iq, frame_rate_hz = _evenly_spaced(arrays["iq"], unix_s - unix_s[0])
        recording = make_recording(iq, frame_rate_hz=frame_rate_hz, range_m=[0.40, 0.52, 0.64, 0.76], carrier_hz=60.5e9)
        log = np.genfromtxt(next(run.glob("*_belt.csv")), delimiter=",", names=True)
        log = log[np.isfinite(log["Belt_Breath_Rate_BPM"])]
        seated_s = float((run / "human_enter_time.txt").read_text(encoding="utf-8")) - unix_s[0] + settling_s
        belt = partial(_logged_bpm, log["Unix_Time"] - unix_s[0], log["Belt_Breath_Rate_BPM"], seated_s)
        # The number of people is not stated, so all runs count as one person's.
        yield PublicCase(data_set, run.name, "a121", recording, {"breathing": belt})


def _paced_breathing(folder: Path, data_set: str) -> Iterator[PublicCase]:
    subcarrier = 15  # It has the fewest phase glitches.
    magnitude_column = 2 + 2 * subcarrier  # after the time and the bit error rate; its phase is the next
    for path in sorted(folder.glob("*Hz_*.csv")):
        columns = 0, magnitude_column, magnitude_column + 1
        time_s, magnitude, phase_rad = np.loadtxt(path, delimiter=",", skiprows=1, usecols=columns, unpack=True)
        echo = np.exp(-1j * phase_rad) / magnitude  # The values are equaliser taps, which invert the channel.
        iq, frame_rate_hz = _evenly_spaced(echo, time_s)
        recording = make_recording(iq, frame_rate_hz=frame_rate_hz, carrier_hz=28e9)
        paced_bpm = 60 * float(path.name.partition("Hz")[0])
        if paced_bpm:
            yield PublicCase(data_set, path.stem, "hawaii", recording, {"breathing": partial(_stated_bpm, paced_bpm)})
        else:
            yield PublicCase(data_set, path.stem, "hawaii-empty", recording, is_empty=True)


def _ti_lab_people(folder: Path, data_set: str) -> Iterator[PublicCase]:
    # Neither is stated. These are the stock IWR6843 profile's, which puts the chest at the stated 0.8 m.
    range_bin_m = 0.036
    carrier_hz = 62e9
    with (folder / "index.csv").open(newline="", encoding="utf-8") as file:
        index = list(csv.DictReader(file))
    for row in index:
        path = folder / row["file"]
        with np.load(path) as arrays:
            iq = arrays["iq"] @ np.array([1, 1j])
            range_m = range_bin_m * (arrays["first_bin"] + np.arange(iq.shape[1]))
        recording = make_recording(iq, frame_rate_hz=20, range_m=range_m, carrier_hz=carrier_hz)
        heart = partial(_stated_bpm, float(row["ref_hr"]))  # The stated breathing rate is too rough to use.
        yield PublicCase(data_set, path.stem, f"ti-{row['folder_id']}", recording, {"heart": heart})


def _bgt60_with_ecg(folder: Path, data_set: str) -> Iterator[PublicCase]:
    for path in sorted(folder.glob("*.npy")):
        recording = make_recording(np.load(path), frame_rate_hz=36, carrier_hz=60.75e9)
        beats_s = np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1, usecols=0)
        # There are probably two people, but which file is whose is not stated.
        yield PublicCase(data_set, path.stem, "bgt60", recording, _ecg_reference(beats_s))


def _trace_with_ecg(folder: Path, data_set: str) -> Iterator[PublicCase]:
    radar_lead_s = 0.5
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as arrays:
            recording = make_recording(arrays["motion"], frame_rate_hz=80)
            beats_s = arrays["beats_s"] - radar_lead_s
        person = path.stem.partition("_")[0]
        yield PublicCase(data_set, path.stem, f"trace-{person}", recording, _ecg_reference(beats_s))


def _ltr11_with_ecg(folder: Path, data_set: str) -> Iterator[PublicCase]:
    for path in sorted(folder.glob("*.npz")):
        with np.load(path) as arrays:
            recording = make_recording(arrays["iq"], frame_rate_hz=100, carrier_hz=float(arrays["carrier_hz"]))
            beats_s = arrays["beats_s"]
        yield PublicCase(data_set, path.stem, "ltr11", recording, _ecg_reference(beats_s), window_s=20.0)  # of 35 s


_READERS: dict[str, Callable[[Path, str], Iterator[PublicCase]]] = {
    "uwb/x4-rf-belt": _x4_with_belt,
    "uwb/x4-rf-empty": _x4_empty_room,
    "fmcw/a121-belt": _a121_with_belt,
    "cw/hawaii-28g-paced": _paced_breathing,
    "heart/ti-lab-people": _ti_lab_people,
    "heart/bgt60-ecg": _bgt60_with_ecg,
    "heart/trace-ecg": _trace_with_ecg,
    "heart/ltr11-ecg": _ltr11_with_ecg,
}
