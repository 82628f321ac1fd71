"""Scores a pipeline on the simulator: `python -m rangevital.evaluation.accuracy --help`."""

import argparse
import itertools
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from rangevital import schema
from rangevital.dsp.arrays import Real
from rangevital.errors import RangevitalError, SettingsError
from rangevital.evaluation.scores import mean_or_nan, score_rates
from rangevital.pipeline.config.order import check_order
from rangevital.pipeline.config.parameters import parse_assignment
from rangevital.pipeline.config.settings import Settings, make_settings
from rangevital.pipeline.context import Place
from rangevital.pipeline.registry import find_stage
from rangevital.pipeline.run import process_with
from rangevital.simulation.radars import RADARS
from rangevital.simulation.room import SCENES, Truth
from rangevital.simulation.scene import simulate

_HEADER = "breathing hit %", "wrong %", "MAE", "heart hit %", "wrong %", "MAE", "false breathing %", "ghosts %"
_BY_RANGE = ("x4m03", "iwr6843", "imec")
# The radars that can tell the two people of a scene apart.
_ABLE = {"two": _BY_RANGE, "leaving": _BY_RANGE, "partner": _BY_RANGE, "abreast": ("iwr6843",)}


class Tally(NamedTuple):
    """What the windows of one scene gave."""

    rates: dict[schema.Vital, Real]  # (rate, true rate, confidence; window)
    false: Real  # for each window in which nobody breathes, whether it has a breathing rate
    ghosts: Real  # for each window, whether it has rates for more people than there are

    def figures(self) -> list[float]:
        """Return one row of the table."""
        scores = (
            score_rates(*self.rates[vital][:2], tolerance_bpm=limit) for vital, limit in schema.TOLERANCE_BPM.items()
        )
        return [*itertools.chain(*scores), 100 * mean_or_nan(self.false), 100 * mean_or_nan(self.ghosts)]


def tally_scene(
    scene: str, radars: Iterable[str], seeds: range, settings: Settings, snr_db: float | None = None
) -> Tally:
    """Process two minutes of each radar and seed."""
    rates, false, ghosts = defaultdict(list), [], []
    for radar, seed in itertools.product(radars, seeds):
        made = simulate(radar, scene, seed=seed, snr_db=snr_db)
        vitals = process_with(made.recording, settings, None)
        start_s, end_s = vitals[schema.START].values, vitals[schema.END].values
        there = sum((start_s < truth.leaves_s + 3) & bool(len(truth.beats_s)) for truth in made.people)
        rated = vitals[schema.BREATHING_RATE].notnull() | vitals[schema.HEART_RATE].notnull()
        ghosts += list(rated.sum(schema.PERSON).values > there)
        for truth in made.people:
            person = nearest_person(vitals, truth)
            for vital, (rate, trust) in schema.RATES.items():
                rates[vital].append([person[rate].values, truth.mean_bpm(vital, start_s, end_s), person[trust].values])
            for first_s, last_s in truth.pauses_s or filter(None, [truth.hold_s]):
                held = (start_s >= first_s) & (end_s <= last_s)
                false += list(np.isfinite(person[schema.BREATHING_RATE].values[held]))
    return Tally({vital: np.hstack(parts) for vital, parts in rates.items()}, np.array(false), np.array(ghosts))


def nearest_person(vitals: xr.Dataset, truth: Truth) -> xr.Dataset:
    """Return the person of a result who was first seen nearest to where this one started."""
    start, distances_m = Place(truth.range_m[0], truth.angle_deg), []
    for range_m, angle_deg in zip(vitals[schema.RANGE_M].values.T, vitals[schema.ANGLE].values.T, strict=True):
        first = np.isfinite(range_m).argmax()
        distances_m.append(start.distance_m(Place(range_m[first], angle_deg[first])))
    return vitals.isel({schema.PERSON: int(np.argmin(distances_m))})


def _pooled(tallies: Iterable[Tally]) -> Tally:
    rates, false, ghosts = zip(*tallies, strict=True)
    joined = {vital: np.hstack([each[vital] for each in rates]) for vital in schema.RATES}
    return Tally(joined, np.concatenate(false), np.concatenate(ghosts))


def _cell(value: float, decimals: int) -> str:
    return "" if np.isnan(value) else f"{value:.{decimals}f}"


def _print_row(label: str, tally: Tally) -> None:
    cells = (_cell(x, 2 if name == "MAE" else 1) for name, x in zip(_HEADER, tally.figures(), strict=True))
    print(f"| {label} | {' | '.join(cells)} |", flush=True)


def _print_reliability(tally: Tally) -> None:
    print("\n| confidence | breathing rates | right % | heart rates | right % |\n|---|---|---|---|---|")
    for low, high in itertools.pairwise([0.3, 0.5, 0.7, 0.85, 0.95, 1]):
        cells = []
        for vital, (rate, true, trust) in tally.rates.items():
            error = np.abs(rate - true)[np.isfinite(rate - true) & (trust >= low) & (trust < high)]
            cells += [str(len(error)), _cell(100 * mean_or_nan(error <= schema.TOLERANCE_BPM[vital]), 0)]
        print(f"| {low} to {high} | {' | '.join(cells)} |")


def _ablations(settings: Settings) -> Iterator[tuple[str, Settings]]:
    """Yield the settings without each stage that others do not need, and without tracking."""
    whole = settings.pipeline
    for at, (name, _) in enumerate(whole.stages):
        fewer = whole.stages[:at] + whole.stages[at + 1 :]
        try:
            check_order([find_stage(other) for other, _ in fewer])
        except SettingsError:
            continue
        yield name, replace(settings, pipeline=replace(whole, stages=fewer))
    yield "tracking", replace(settings, pipeline=replace(whole, tracking=replace(whole.tracking, enabled=False)))


def main() -> None:
    """Print Markdown tables, a row at a time."""
    parser = argparse.ArgumentParser(description="Score a pipeline on simulated scenes, over all five radars.")
    parser.add_argument("--pipeline", default="auto", help="a built-in name or a TOML file")
    parser.add_argument("--set", action="append", default=[], metavar="STAGE.PARAMETER=VALUE", help="as for process")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 4), metavar=("FIRST", "STOP"))
    parser.add_argument("--scenes", nargs="+", choices=SCENES, default=SCENES, metavar="SCENE")
    parser.add_argument("--window", type=float, metavar="S")
    parser.add_argument("--snr", type=float, metavar="DB", help="the chest's echo over the noise, for every radar")
    parser.add_argument("--causal", action="store_true")
    parser.add_argument("--ablation", action="store_true", help="also score all scenes without each stage in turn")
    given = parser.parse_args()
    if given.seeds[0] >= given.seeds[1]:
        parser.error("--seeds needs FIRST below STOP, such as 0 4")

    def tally(scene: str, settings: Settings) -> Tally:
        return tally_scene(scene, _ABLE.get(scene, RADARS), range(*given.seeds), settings, given.snr)

    try:
        overrides = dict(map(parse_assignment, given.set))
        settings = make_settings(given.window, 5.0, given.pipeline, given.causal, overrides=overrides)
        print(f"| scene | {' | '.join(_HEADER)} |\n{'|---' * (1 + len(_HEADER))}|")
        tallies = []
        for scene in given.scenes:
            tallies.append(tally(scene, settings))
            _print_row(scene, tallies[-1])
        _print_row("all", _pooled(tallies))
        for name, fewer in _ablations(settings) if given.ablation else ():
            _print_row(f"all, without {name}", _pooled(tally(scene, fewer) for scene in given.scenes))
        _print_reliability(_pooled(tallies))
    except RangevitalError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
