"""Measures how much movement each simulated radar can take: `python -m rangevital.evaluation.movement_limits`."""

import argparse
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.evaluation.accuracy import nearest_person
from rangevital.evaluation.scores import Score, score_rates
from rangevital.io.registry import open_recording
from rangevital.pipeline.config.settings import make_settings
from rangevital.pipeline.run import process_with
from rangevital.simulation.files import write_simulation
from rangevital.simulation.movement import MOVEMENTS, Movement, rocking
from rangevital.simulation.radars import RADARS, Radar
from rangevital.simulation.scene import Simulation, simulate
from rangevital.simulation.truth import Truth

Rates = dict[schema.Vital, Real]  # (rate, true rate; window)

_DURATION_S = 60.0
_STEP_S = 5.0
_SPEEDS_MM_S = (0, 5, 10, 20, 40, 60)
_SLOWDOWNS = {"7 to 12 leans/min": 1.0, "2 to 3 leans/min": 4.0}
_ISK = replace(RADARS["iwr6843"], carrier_hz=62.2e9, bandwidth_hz=3.2e9, cell_m=0.04684, span_m=(0, 2.99), channels=8)
# Both put about 43,000 bytes a second on the serial port. Only the first is shipped.
TI_PROFILES = {"isk": _ISK, "faster": replace(_ISK, channels=4, frame_rate_hz=40.0)}


def simulate_lean(radar: str, seed: int, speed_mm_s: float, slowdown: float = 1.0) -> Simulation:
    """Simulate the scene `rocking` with another peak speed, and with swings that last `slowdown` times as long."""

    def lean(rng: np.random.Generator, time_s: Real) -> Movement:
        lean_m = rocking(rng, time_s / slowdown).lean_m
        peak_mm_s = 1000 * np.abs(np.gradient(lean_m, time_s)).max()
        return Movement(f"leaning at {speed_mm_s:g} mm/s", lean_m * speed_mm_s / peak_mm_s)

    with patch.dict(MOVEMENTS, rocking=lean):
        return simulate(radar, "rocking", duration_s=_DURATION_S, seed=seed)


def simulate_profile(profile: Radar, scene: str, seed: int) -> Simulation:
    """Simulate the frames that an IWR6843 with this profile sends on its serial port. They have no Doppler."""
    with patch.dict(RADARS, iwr6843=profile):
        return simulate("iwr6843", scene, duration_s=_DURATION_S, seed=seed)


def measure(recording: xr.Dataset, truth: Truth, *, use_doppler: bool = True) -> Rates:
    """Return the rates of the default pipeline beside the true ones."""
    settings = make_settings(step_s=_STEP_S, overrides={"unalias.use_doppler": use_doppler})
    person = nearest_person(process_with(recording, settings, None), truth)
    start_s, end_s = person[schema.START].values, person[schema.END].values
    return {
        vital: np.array([person[rate].values, truth.mean_bpm(vital, start_s, end_s)])
        for vital, (rate, _) in schema.RATES.items()
    }


def measure_raw(made: Simulation, *, use_doppler: bool = True) -> Rates:
    """Return the rates from the radar's own raw file, whose chirps give the Doppler within each frame."""
    with TemporaryDirectory() as folder:
        path, *_ = write_simulation(made, Path(folder) / "capture", lambda _: None, overwrite=False)
        with open_recording(path) as recording:
            return measure(recording, made.truth, use_doppler=use_doppler)


def score(runs: Iterable[Rates]) -> dict[schema.Vital, Score]:
    """Score the windows of several recordings together."""
    runs = list(runs)
    return {
        vital: score_rates(*np.hstack([run[vital] for run in runs]), tolerance_bpm=limit)
        for vital, limit in schema.TOLERANCE_BPM.items()
    }


def _measure_frames(simulations: Iterable[Simulation]) -> list[Rates]:
    return [measure(made.recording, made.truth) for made in simulations]


def _cell(found: Score) -> str:
    if np.isnan(found.wrong):
        return "no rate"
    return f"{found.hit:.0f} / {found.wrong:.0f}"


def _print_header(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def _print_row(label: str, scores: Iterable[Score]) -> None:
    print(f"| {label} | {' | '.join(map(_cell, scores))} |", flush=True)


def _print_doppler(seeds: range) -> None:
    _print_header("raw IWR6843 capture, `rocking`", *schema.TOLERANCE_BPM)
    people = [simulate("iwr6843", "rocking", duration_s=_DURATION_S, seed=seed) for seed in seeds]
    for label, use_doppler in (("with Doppler", True), ("without Doppler", False)):
        _print_row(label, score(measure_raw(made, use_doppler=use_doppler) for made in people).values())


def _print_profiles(seeds: range) -> None:
    _print_header("scene", "profile", *schema.TOLERANCE_BPM)
    for scene in ("sitting", "leaning", "rocking"):
        for name, profile in TI_PROFILES.items():
            runs = _measure_frames(simulate_profile(profile, scene, seed) for seed in seeds)
            _print_row(f"`{scene}` | {name}", score(runs).values())


def _print_speeds(seeds: range) -> None:
    for title, slowdown in _SLOWDOWNS.items():
        _print_header(title, "vital", *(f"{speed} mm/s" for speed in _SPEEDS_MM_S))
        for radar, is_raw in [("iwr6843", True), *((radar, False) for radar in RADARS)]:
            scores = []
            for speed_mm_s in _SPEEDS_MM_S:
                people = (simulate_lean(radar, seed, speed_mm_s, slowdown) for seed in seeds)
                scores.append(score(map(measure_raw, people) if is_raw else _measure_frames(people)))
            label = f"`{radar}` with Doppler" if is_raw else f"`{radar}`"
            for vital in schema.TOLERANCE_BPM:
                _print_row(f"{label} | {vital}", (each[vital] for each in scores))


def main() -> None:
    """Print the Markdown tables of docs/movement.md, a row at a time."""
    tables = {"doppler": (_print_doppler, 20), "profiles": (_print_profiles, 12), "speeds": (_print_speeds, 3)}
    parser = argparse.ArgumentParser(description="Score the default pipeline on simulated people who lean.")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--seeds", type=int, nargs=2, metavar=("FIRST", "STOP"), help="instead of each table's own")
    given = parser.parse_args()
    if given.seeds and not 0 <= given.seeds[0] < given.seeds[1]:
        parser.error("--seeds needs FIRST from 0 up and below STOP, such as 0 4")

    print("Each cell has the per cent of windows that are right, and the per cent of given rates that are wrong.")
    for name in given.tables:
        print_table, people = tables[name]
        print_table(range(*given.seeds or (100, 100 + people)))  # The method was tuned on lower seeds.


if __name__ == "__main__":
    main()
