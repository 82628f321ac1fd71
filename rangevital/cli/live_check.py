"""`rangevital live SOURCE --check`."""

import json
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import typer

from rangevital.cli.terminal import show, stop_on_terminate, tell
from rangevital.errors import OutputError, RangevitalError, SettingsError, flag_of
from rangevital.io.atomic import check_outputs
from rangevital.live.bug_report import is_bug_report, replay_bug_report, write_bug_report
from rangevital.live.check import LISTEN_S, Verdict, judge, report_lines
from rangevital.live.link import LinkOptions
from rangevital.live.observation import Observation, observe
from rangevital.live.source import check_positive, link_class
from rangevital.live.tap import tapped
from rangevital.live.traffic import Log


def run_check(
    source: str, given: dict[str, Any], duration_s: float | None, bug_report: Path | None, *, jsonl: bool
) -> None:
    """Print the report, save the bug report, and exit with 1 if an item failed."""
    options = dict(given)
    options.pop("flip_phase", None)  # No verdict depends on the direction of motion.
    min_range_m = options.pop("min_range_m", None)
    check_positive({"--duration": duration_s})
    driver = link_class(source, options)
    if bug_report:
        if source == "replay":
            raise SettingsError("A replay has no device to log. Leave --bug-report out, and send the file itself.")
        if bug_report.exists():
            raise OutputError(f"{bug_report} exists, and a bug report never replaces a file. Choose another name.")
        check_outputs([bug_report], [])
    log = Log()
    if source == "replay" and is_bug_report(Path(options["port"] or "")):
        seen = _replay(options, duration_s, min_range_m)
    else:
        duration_s = duration_s or LISTEN_S
        if source == "replay":
            options["speed"] = 0
        else:
            tell(f"Checking {source} for {duration_s:g} s. Sit still in front of the radar.")
        with ExitStack() as stack:
            stop_on_terminate(stack)
            if bug_report:
                stack.enter_context(tapped(log))
            link_options = LinkOptions(**options)
            seen = observe(source, driver, link_options, duration_s, min_range_m=min_range_m, before_stop=log.end)
    if log.is_full:
        seen.notes.append("The traffic was too much for the bug report, which has only its first part.")
    findings = judge(seen)
    try:
        if jsonl:
            for finding in findings:
                show(json.dumps(finding._asdict()))
            for note in seen.notes:
                tell(f"note: {note}")
        else:
            show("\n".join(report_lines(findings, seen.notes)))
    finally:  # A closed pipe must not cost the file.
        if bug_report:
            write_bug_report(bug_report, seen, options, log.events)
            tell(f"The bug report is {bug_report}")
    if failed := [finding.item for finding in findings if finding.verdict == Verdict.FAILED]:
        hint = "" if bug_report or source == "replay" else " To report a fault, add --bug-report report.zip."
        tell(f"The check failed: {', '.join(failed)}.{hint}")
        raise typer.Exit(1)


def _replay(options: dict[str, Any], duration_s: float | None, min_range_m: float | None) -> Observation:
    path = Path(options["port"])
    extras = options | (options["reading"] or {}) | {"duration_s": duration_s}
    for name, value in extras.items():
        if value is not None and name not in ("port", "speed", "reading", "format"):
            raise SettingsError(f"{path} is checked whole, with its own settings. Leave {flag_of(name)} out.")
    try:
        return replay_bug_report(path, min_range_m)
    except RangevitalError as error:
        raise type(error)(f"{path}: {error}") from error
