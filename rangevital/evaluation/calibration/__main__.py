"""Fits the confidence model, validates it on what was left out, and writes its data file."""

import argparse
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import pairwise
from pathlib import Path

import numpy as np

from rangevital.dsp.arrays import Mask, Real
from rangevital.evaluation.calibration.examples import Examples, public_examples, trial_examples
from rangevital.evaluation.calibration.fit import fit_models, tabulate
from rangevital.evaluation.calibration.terms import TERMS
from rangevital.evaluation.public_recordings import public_cases
from rangevital.pipeline import confidence_model
from rangevital.pipeline.confidence_model import chance_of_a_right_rate, model_lines
from rangevital.schema import RATES

_BANDS = 0.0, 0.3, 0.5, 0.7, 0.9, 1.0


def left_out_confidence(examples: Sequence[Examples], folds: int) -> list[Real]:
    """Return each example's confidence by a model that has seen neither its kind of scene nor its person."""
    groups = sorted({each.group for each in examples})
    fold_of = {group: place % folds for place, group in enumerate(groups)}
    models = [fit_models([each for each in examples if fold_of[each.group] != fold]) for fold in range(folds)]
    return [
        chance_of_a_right_rate(models[fold_of[each.group]], tabulate([each]).measurements, each.vital)
        for each in examples
    ]


def reliability_lines(examples: Sequence[Examples], confidences: Sequence[Real]) -> Iterator[str]:
    """Yield a Markdown table of how often the rates of each confidence were right."""
    yield f"| data | vital | {' | '.join(f'{low:g} to {high:g}' for low, high in pairwise(_BANDS))} |"
    yield "|---" * (len(_BANDS) + 1) + "|"
    for is_real, data in ((False, "simulated"), (True, "real")):
        for vital in RATES:
            kept = [
                (each.is_right, confidence)
                for each, confidence in zip(examples, confidences, strict=True)
                if each.vital == vital and each.is_real == is_real and not each.is_causal
            ]
            if kept:
                is_right, confidence = (np.concatenate(part) for part in zip(*kept, strict=True))
                cells = [_cell(is_right[(confidence >= low) & (confidence < high)]) for low, high in pairwise(_BANDS)]
                yield f"| {data} | {vital} | {' | '.join(cells)} |"


def _cell(is_right: Mask) -> str:
    return f"{100 * is_right.mean():.0f} % of {len(is_right)}" if len(is_right) else ""


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2400, help="random scenes of the simulator, seeded from 0")
    parser.add_argument("--recordings", type=Path, default=os.environ.get("RANGEVITAL_RECORDINGS") or None)
    parser.add_argument("--folds", type=int, default=5, help="for the validation")
    parser.add_argument("--output", type=Path, default=Path(confidence_model.__file__).with_name("confidence.toml"))
    given = parser.parse_args(arguments)
    if given.trials < 10 or given.folds < 2:
        parser.error("give at least 10 trials and 2 folds")
    cases = list(public_cases(given.recordings)) if given.recordings else []
    if given.recordings and not cases:
        parser.error(f"{given.recordings} holds none of the public data sets; docs/confidence.md lists their folders")

    with ProcessPoolExecutor() as pool:
        found = [*pool.map(trial_examples, range(given.trials), chunksize=4), *pool.map(public_examples, cases)]
    examples = [each for own in found for each in own]
    lines = [f"# Written by `make calibrate`, from {given.trials} simulated scenes and {len(cases)} public recordings."]
    lines.append("# docs/confidence.md explains it.")
    for part, model in fit_models(examples).items():
        lines += model_lines(part, model, {name: term.meaning for name, term in TERMS[part].items()})
    given.output.write_text("\n".join(lines) + "\n", encoding="utf-8")
    print("The share of right rates at each confidence, with whole kinds of scene and whole people left out:\n")
    print("\n".join(reliability_lines(examples, left_out_confidence(examples, given.folds))))


if __name__ == "__main__":
    main()
