"""What `process` and `evaluate` share: from their options to tasks, and running those with a progress bar."""

import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rangevital.cli import options
from rangevital.cli.terminal import progress_bar, show_error
from rangevital.errors import OutputError, RangevitalError, SettingsError
from rangevital.pipeline.config.settings import make_settings
from rangevital.study import workers
from rangevital.study.inputs import Input, expand, read_manifest, reference_of
from rangevital.study.task import Outcome, Task, run_task


def gather(
    files: list[Path] | None, manifest: Path | None, given: dict[str, Any], *, results_too: bool = False
) -> list[Input]:
    """Return the inputs that are named, and those of the manifest."""
    if not (files or manifest):
        raise SettingsError("No recording is named. Give files, folders or patterns, or --manifest.")
    listed = (
        read_manifest(manifest, options.MANIFEST_COLUMNS, given.get("date_order"), given.get("time_zone"))
        if manifest
        else []
    )
    return expand(files or (), results_too=results_too) + listed


def make_task(each: Input, given: dict[str, Any], **more: Any) -> Task:
    """Join the command's options with the input's own, which come first."""
    joined = given | dict(each.options) | {"overrides": given.get("overrides", {}) | each.options.get("overrides", {})}
    reading, comparing, processing = (
        {key: joined[key] for key in group if key in joined} for group in options.GROUPS.values()
    )
    if "reference" in comparing:
        comparing["reference"] = reference_of(each.path, comparing["reference"])
    try:
        settings = make_settings(**processing)
    except RangevitalError as error:
        raise type(error)(f"For {each.path}: {error}" if each.options else error) from error
    return Task(each, settings, reading, reference=comparing if "reference" in comparing else None, **more)


def run_all(
    tasks: Sequence[Task],
    jobs: int,
    scheduler: str | None,
    on_result: Callable[[Task, Outcome], None],
    on_failure: Callable[[str], None] = show_error,
) -> list[tuple[Task, Outcome]]:
    """Run the tasks, showing each failure as it comes. Return the outcomes in order. A full disk ends the run."""
    outcomes: dict[int, Outcome] = {}
    jobs = min(jobs or os.cpu_count() or 1, len(tasks))
    with progress_bar(tasks[0].input.path.name if len(tasks) == 1 else f"{len(tasks)} files") as progress:

        def here() -> Iterator[tuple[int, Outcome]]:
            for index, task in enumerate(tasks):
                yield index, run_task(task, lambda share: progress((len(outcomes) + share) / len(tasks)))

        running = (
            workers.on_cluster(tasks, scheduler) if scheduler else workers.on_cores(tasks, jobs) if jobs > 1 else here()
        )
        for index, outcome in running:
            if outcome.is_disk_full:
                stopped = (
                    f" The run was stopped after {len(outcomes)} of {len(tasks)} files; --resume goes on from there."
                )
                raise OutputError(outcome.reason + stopped * bool(len(tasks) > 1 and tasks[index].stem))
            outcomes[index] = outcome
            progress(len(outcomes) / len(tasks))
            if outcome.status == "failed":
                on_failure(outcome.reason)
            elif outcome.status != "skipped":
                on_result(tasks[index], outcome)
    return [(task, outcomes[index]) for index, task in enumerate(tasks)]
