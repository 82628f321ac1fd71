"""`rangevital info`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from rangevital.cli import options
from rangevital.cli.terminal import progress_bar, show


def info(
    file: Annotated[Path, typer.Argument(help="A radar recording.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    format: options.Format = None,
    config: options.Config = None,
    frame_rate: options.FrameRate = None,
    carrier: options.Carrier = None,
    layout: options.Layout = None,
    flip_phase: options.FlipPhase = False,
) -> None:
    """Say what a recording holds, what was assumed and what was lost."""
    from rangevital.io.registry import open_recording
    from rangevital.report.summary import describe_recording

    reading = options.reading(format, config, frame_rate, carrier, layout, flip_phase)
    with open_recording(file, **reading) as recording, progress_bar(file.name) as progress:
        facts = describe_recording(recording, progress)
    if as_json:
        show(json.dumps(facts, indent=2))
        return
    notes = facts.pop("notes")
    for name, value in facts.items():
        show(f"{name:15}{'unknown' if value is None else f'{value:.6g}' if isinstance(value, float) else value}")
    for note in notes:
        show(f"note: {note}")
