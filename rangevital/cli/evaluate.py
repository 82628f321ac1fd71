"""`rangevital evaluate`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rangevital.cli import options
from rangevital.cli.rerun import suggested_command
from rangevital.cli.terminal import show, show_table, tell
from rangevital.errors import SettingsError

if TYPE_CHECKING:
    from rangevital.study.task import Outcome, Task


@options.with_comparing
@options.with_reading
def evaluate(
    context: typer.Context,
    files: options.Files = None,
    window: options.Window = None,
    step: options.Step = 1.0,
    out_dir: options.OutDir = Path(),
    pipelines: Annotated[
        list[str] | None, typer.Option("--pipeline", help="For recordings. Repeat it to compare several.")
    ] = None,
    assignments: options.Set = None,
    causal: options.Causal = False,
    breathing_band: options.BreathingBand = None,
    heart_band: options.HeartBand = None,
    manifest: options.Manifest = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the rows of agreement.csv as JSON.")] = False,
    *,
    reading: options.Reading,
    comparing: dict[str, Any],
) -> None:
    """Compare results (.vitals.nc) or recordings with a reference: coverage, errors, Bland-Altman limits and beats."""
    from rangevital.cli import study
    from rangevital.io.atomic import check_outputs
    from rangevital.io.netcdf import holds_vitals
    from rangevital.io.table import check_tables, plain_cell
    from rangevital.report.labels import agreement_table
    from rangevital.study import tables

    inputs, tasks = study.gather(files, manifest, comparing, results_too=True), []
    for each in inputs:
        for pipeline in (pipelines or ["auto"])[: 1 if holds_vitals(each.path) or "pipeline" in each.options else None]:
            values = window, step, pipeline, causal, breathing_band, heart_band, options.overrides(assignments)
            tasks.append(
                study.make_task(
                    each, reading | comparing | dict(zip(options.GROUPS["processing"], values, strict=True))
                )
            )
    if len({Path(name).stem for name in pipelines or ()}) < len(pipelines or ()):
        raise SettingsError(f"Two of the pipelines {pipelines} have one name, and so one column. Rename one.")
    for task in (task for task in tasks if not task.reference):
        raise SettingsError(f"{task.input.path} has no reference. Give --reference, or that column in the manifest.")
    outputs = [out_dir / name for name in (tables.AGREEMENT, tables.WINDOWS, tables.PICTURE)]
    check_outputs(outputs, [each.path for each in inputs])
    check_tables(outputs)
    told: set[str] = set()

    def tell_alignment(task: "Task", outcome: "Outcome") -> None:
        assert outcome.comparison is not None
        notes = (f"note: {note}" for note in outcome.comparison.notes)
        for line in (
            line for line in (*notes, f"{task.input.path}: {outcome.comparison.alignment}") if line not in told
        ):
            told.add(line)
            tell(line)

    is_set = window or step != 1 or pipelines or assignments or causal or breathing_band or heart_band
    if is_set and any(holds_vitals(each.path) for each in inputs):
        tell(
            "note: Results are compared as they are. Options such as --window and --pipeline apply only to recordings."
        )
    done = tables.without_repeats(study.run_all(tasks, jobs, scheduler, tell_alignment))
    for reason in (outcome.reason for _, outcome in done if outcome.status == "repeated"):
        tell(f"note: {reason}")
    rows, failed = tables.agreement_rows(done), sum(outcome.status == "failed" for _, outcome in done)
    pooled = [row for row in rows if "files" in row]
    if as_json:
        show(json.dumps([{name: plain_cell(value) for name, value in row.items()} for row in rows], indent=2))
    elif pooled:
        show_table(agreement_table(pooled))
    if pooled:
        tell(
            f"{failed} of {len(tasks)} failed, and are in no figure. " * bool(failed)
            + f"wrote {', '.join(map(str, tables.write_agreement(done, out_dir)))}"
        )
    elif not failed:
        tell("None of these files is a recording or a result.")
    if command := suggested_command(context, (outcome.reason for _, outcome in done if outcome.status == "failed")):
        tell(f"Try:\n  {command}")
    if failed or not pooled:
        raise typer.Exit(1)
