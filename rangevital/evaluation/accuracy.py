"""Scores a pipeline on the simulator: `python -m rangevital.evaluation.accuracy --help`."""

import argparse
import itertools
import sys
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from rangevital import schema
from rangevital.errors import RangevitalError
from rangevital.evaluation.scores import mean_or_nan, score_rates
from rangevital.pipeline.run import Settings, make_settings, process_with
from rangevital.simulation.radars import RADARS
from rangevital.simulation.scene import SCENES, simulate

_HEADER = ["scene", "breathing hit %", "wrong %", "MAE", "heart hit %", "wrong %", "MAE", "false breathing %"]


def score_scene(scene: str, radars: Iterable[str], seeds: range, settings: Settings) -> list[float]:
    """Return the figures of one row of the table, over two minutes of each radar and seed."""
    pairs, false = defaultdict(list), []
    for radar, seed in itertools.product(radars, seeds):
        made = simulate(radar, scene, seed=seed)
        person = process_with(made.recording, settings, None).isel({schema.PERSON: 0})
        start_s, end_s = person[schema.START].values, person[schema.END].values
        for vital, (rate, _) in schema.RATES.items():
            pairs[vital].append([person[rate].values, made.truth.mean_bpm(vital, start_s, end_s)])
        if hold_s := made.truth.hold_s:
            false += list(
                np.isfinite(person[schema.BREATHING_RATE].values[(start_s >= hold_s[0]) & (end_s <= hold_s[1])])
            )
    scores = (
        score_rates(*np.hstack(pairs[vital]), tolerance_bpm=schema.TOLERANCE_BPM[vital]) for vital in schema.RATES
    )
    return [*itertools.chain(*scores), 100 * mean_or_nan(np.array(false))]


def main() -> None:
    """Print a Markdown table, a scene at a time."""
    parser = argparse.ArgumentParser(description="Score a pipeline on simulated scenes, over all five radars.")
    parser.add_argument("--pipeline", default="auto", help="a built-in name or a TOML file")
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 4), metavar=("FIRST", "STOP"))
    parser.add_argument("--window", type=float, metavar="S")
    parser.add_argument("--causal", action="store_true")
    given = parser.parse_args()
    if given.seeds[0] >= given.seeds[1]:
        parser.error("--seeds needs FIRST below STOP, such as 0 4")
    try:
        settings = make_settings(window_s=given.window, step_s=5.0, pipeline=given.pipeline, causal=given.causal)
        print(f"| {' | '.join(_HEADER)} |\n{'|---' * len(_HEADER)}|")
        for scene in SCENES:
            figures = score_scene(scene, RADARS, range(*given.seeds), settings)
            cells = (
                "" if np.isnan(x) else f"{x:.2f}" if name == "MAE" else f"{x:.1f}"
                for name, x in zip(_HEADER[1:], figures, strict=True)
            )
            print(f"| {scene} | {' | '.join(cells)} |", flush=True)
    except RangevitalError as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
