"""The tables and the picture over a whole study."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rangevital import schema
from rangevital.evaluation.agreement import Comparison, agreement
from rangevital.io.atomic import all_or_none
from rangevital.io.netcdf import holds_vitals
from rangevital.io.table import SUMMARY_START, check_tables, plain_cell, write_rows
from rangevital.study.inputs import stem_of
from rangevital.study.task import Outcome, Task

SUMMARY, AGREEMENT, WINDOWS, PICTURE = (
    "rangevital-summary.csv",
    "agreement.csv",
    "agreement.windows.csv",
    "agreement.png",
)
POOLED = "all"

Done = Sequence[tuple[Task, Outcome]]


def _write(path: Path, rows: Sequence[dict[str, Any]]) -> None:
    check_tables([path])
    header = list(dict.fromkeys([*SUMMARY_START, *(name for row in rows for name in row)]))
    header.sort(key=lambda name: name in schema.REASONS.values())  # last, so that the older columns keep their places
    write_rows(path, header, ([plain_cell(row.get(name)) for name in header] for row in rows))


def _heading(task: Task, outcome: Outcome) -> dict[str, Any]:
    return {"file": task.input.path.as_posix(), "pipeline": outcome.pipeline or task.settings.pipeline.name}


def write_summary(done: Done, folder: Path) -> Path:
    """Write a row for every file, with the reason for each that has no result."""
    rows = [
        _heading(task, outcome) | {"status": outcome.status, "reason": outcome.reason} | dict(outcome.figures or {})
        for task, outcome in done
    ]
    taken = {name for row in rows for name in row}
    _write(
        folder / SUMMARY,
        [
            row | {f"manifest_{key}" if key in taken else key: text for key, text in task.input.extras.items()}
            for row, (task, _) in zip(rows, done, strict=True)
        ],
    )
    return folder / SUMMARY


def without_repeats(done: Done) -> Done:
    """Skip a comparison that was made before, as where a folder holds a recording and its result."""
    first: dict[tuple[object, ...], Task] = {}
    kept = []
    for task, outcome in done:
        if (each := outcome.comparison) and outcome.source_digest:
            key = outcome.source_digest, stem_of(task.input.path), outcome.pipeline, each.person, *each.rates_bpm
            earlier = first.setdefault(key, task)
            if earlier is not task and (holds_vitals(task.input.path) or holds_vitals(earlier.input.path)):
                reason = f"{task.input.path} is of the same recording as {earlier.input.path}, which is counted once."
                kept.append((task, Outcome("repeated", reason, outcome.pipeline)))
                continue
        kept.append((task, outcome))
    return kept


def _by_pipeline(done: Done) -> dict[str, tuple[list[Comparison], list[str]]]:
    groups: dict[str, tuple[list[Comparison], list[str]]] = defaultdict(lambda: ([], []))
    for task, outcome in done:
        if outcome.comparison:
            groups[outcome.pipeline][0].append(outcome.comparison)
            groups[outcome.pipeline][1].append(task.input.extras.get("participant") or str(task.input.path))
    return groups


def agreement_rows(done: Done) -> list[dict[str, Any]]:
    """Return the unrounded figures of each pipeline and vital, then those of each recording, or why it has none."""
    rows: list[dict[str, Any]] = [
        {"file": POOLED, "pipeline": pipeline, "vital": vital, "files": count}
        | agreement(comparisons, participants, vital)
        for vital in schema.RATES
        for pipeline, (comparisons, participants) in _by_pipeline(done).items()
        if (count := sum(vital in each.rates_bpm for each in comparisons))
    ]
    for task, outcome in done:
        if (each := outcome.comparison) is None:
            rows.append(_heading(task, outcome) | {"reason": outcome.reason})
            continue
        clock = {"sync": each.alignment.method} | dict(list(each.alignment._asdict().items())[1:5])
        rows += [_heading(task, outcome) | {"vital": vital} | each.figures(vital) | clock for vital in each.rates_bpm]
    return rows


@all_or_none()
def write_agreement(done: Done, folder: Path) -> list[Path]:
    """Write `agreement_rows`, every window's pair of rates or why ours is withheld, and the Bland-Altman plots."""
    from matplotlib.figure import Figure

    from rangevital.report.figures import bland_altman
    from rangevital.report.overview import save_figure

    _write(folder / AGREEMENT, agreement_rows(done))
    names = schema.START, schema.END, "rate_bpm", "reference_bpm", "reason"
    windows = [
        _heading(task, outcome) | {"vital": vital} | dict(zip(names, values, strict=True))
        for task, outcome in done
        if (each := outcome.comparison) and (reasons := outcome.compared_reasons)
        for vital, pair in each.rates_bpm.items()
        for values in zip(each.start_s, each.end_s, *pair, reasons[vital], strict=True)
    ]
    _write(folder / WINDOWS, windows)
    groups, vitals = (
        _by_pipeline(done),
        [vital for vital in schema.RATES if any(row["vital"] == vital for row in windows)],
    )
    if not groups:
        return [folder / AGREEMENT, folder / WINDOWS]
    figure = Figure(figsize=(6.5 * len(vitals), 3.8 * len(groups)), layout="constrained")
    grid = figure.subplots(len(groups), len(vitals), squeeze=False, sharex="col")
    for row, (pipeline, (comparisons, participants)) in zip(grid, groups.items(), strict=True):
        for axes, vital in zip(row, vitals, strict=True):
            if any(vital in each.rates_bpm for each in comparisons):
                bland_altman(axes, comparisons, vital, participants)
                axes.set_title(f"{vital.capitalize()}, {pipeline}", loc="left", parse_math=False)
    save_figure(figure, folder / PICTURE)
    return [folder / AGREEMENT, folder / WINDOWS, folder / PICTURE]
