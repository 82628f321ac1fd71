"""`rangevital process`."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rangevital.cli import options
from rangevital.cli.rerun import with_given_flags
from rangevital.cli.terminal import show, show_error
from rangevital.errors import OutputError, RangevitalError, SettingsError

if TYPE_CHECKING:
    from rangevital.study.task import Outcome, Task


@options.with_comparing
@options.with_reading
def process(
    context: typer.Context,
    files: options.Files = None,
    window: options.Window = None,
    step: options.Step = 1.0,
    out_dir: options.OutDir = Path(),
    pipeline: options.Pipeline = "auto",
    assignments: options.Set = None,
    causal: options.Causal = False,
    breathing_band: options.BreathingBand = None,
    heart_band: options.HeartBand = None,
    report: Annotated[bool, typer.Option("--report", help="Also write STEM.html, with any --reference in it.")] = False,
    manifest: options.Manifest = None,
    jobs: options.Jobs = 1,
    scheduler: options.Scheduler = None,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Skip what is done with the same input and settings.", rich_help_panel="Study"),
    ] = False,
    *,
    reading: options.Reading,
    comparing: dict[str, Any],
) -> None:
    """Write breathing and heart rates over time, as STEM.csv and STEM.vitals.nc, with tables of the events."""
    from rangevital.cli import study
    from rangevital.io.atomic import check_outputs
    from rangevital.study.tables import SUMMARY, write_summary

    if not manifest:
        options.need_reference(comparing)
    if "reference" in comparing and not report:
        raise SettingsError("--reference is only used in a report. Add --report, or use rangevital evaluate.")
    values = window, step, pipeline, causal, breathing_band, heart_band, options.overrides(assignments)
    given = reading | comparing | dict(zip(options.GROUPS["processing"], values, strict=True))
    inputs = study.gather(files, manifest, given)
    tasks = [study.make_task(each, given, stem=out_dir / each.name, report=report, resume=resume) for each in inputs]
    tasks = _without_shared_stems([task if report else task._replace(reference=None) for task in tasks])
    named = [
        Path(path)
        for task in tasks
        for path in (task.input.path, task.reading.get("config"), pipeline, manifest)
        if path
    ]
    check_outputs([out_dir / SUMMARY, *(output for task in tasks for output in task.outputs)], named)
    done = study.run_all(
        tasks, jobs, scheduler, _show_result, lambda reason: show_error(with_given_flags(context, reason))
    )
    counts = Counter(outcome.status for _, outcome in done)
    if len(tasks) > 1 or manifest or tasks[0].input.is_found:
        others = "".join(
            f" {counts[status]} {text}."
            for status, text in (("resumed", "were done before"), ("skipped", "other files are no recordings"))
            if counts[status]
        )
        finished = counts["done"] + counts["resumed"]
        show(f"{finished} of {finished + counts['failed']} files processed.{others} See {write_summary(done, out_dir)}")
    if counts["failed"] or counts["skipped"] == len(tasks):
        raise typer.Exit(1)


def _show_result(task: "Task", outcome: "Outcome") -> None:
    if outcome.status == "resumed":
        show(f"{task.input.path} was done before.")
        return
    written = (
        f"wrote {task.outputs[1]}, tables of events, {task.outputs[0].name}"
        + f" and {task.outputs[-1].name}" * task.report
    )
    show("\n  ".join([str(task.input.path), *outcome.lines, written]))


def _without_shared_stems(tasks: list["Task"]) -> list["Task"]:
    """Refuse two recordings that would write one table. A side file or a reference that was found gets no outputs."""
    from rangevital.io.registry import open_recording

    def is_other(task: "Task") -> bool:
        try:
            if task.input.is_found:
                open_recording(task.input.path, **task.reading).close()
        except RangevitalError:
            return True
        return False

    sharing, inputs = defaultdict(list), {task.input.path.resolve() for task in tasks}
    for index, task in enumerate(tasks):
        sharing[task.input.name.casefold()].append(index)  # Windows and macOS do not tell letter cases apart.
    for indices in sharing.values():
        for index in indices:
            clashes = len(indices) > 1 or any(output.resolve() in inputs for output in tasks[index].outputs)
            if clashes and is_other(tasks[index]):
                tasks[index] = tasks[index]._replace(stem=None, report=False)
        rivals = [tasks[index] for index in indices if tasks[index].stem]
        if len(rivals) > 1:
            raise OutputError(
                f"{rivals[0].input.path} and {rivals[1].input.path} have the same stem, so both would write "
                f"{rivals[0].outputs[1]}. Rename one, give the folder above both, or name them in a manifest."
            )
    return tasks
