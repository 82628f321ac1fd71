"""`rangevital info`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from rangevital.cli import options
from rangevital.cli.terminal import progress_bar, show


@options.with_reading
def info(
    file: Annotated[Path, typer.Argument(help="A radar recording, or a result (.vitals.nc).")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    reading: options.Reading,
) -> None:
    """Say what a recording or a result holds, what was assumed and what was lost."""
    from rangevital.io.netcdf import holds_vitals
    from rangevital.io.registry import open_recording
    from rangevital.report.summary import describe_recording

    if holds_vitals(file):
        facts = _describe_vitals(file)
    else:
        with open_recording(file, **reading) as recording, progress_bar(file.name) as progress:
            facts = describe_recording(recording, progress)
    if as_json:
        show(json.dumps(facts, indent=2))
        return
    notes = facts.pop("notes")
    width = max(map(len, facts)) + 2
    for name, value in facts.items():
        show(f"{name:{width}}{'unknown' if value is None else f'{value:.6g}' if isinstance(value, float) else value}")
    for note in notes:
        show(f"note: {note}")


def _describe_vitals(file: Path) -> dict[str, Any]:
    import numpy as np

    from rangevital import schema
    from rangevital.io.netcdf import open_vitals

    vitals = open_vitals(file)
    states = vitals[schema.STATE].values
    given = {
        name: vitals[name].to_series().dropna() for name in (schema.RANGE_M, schema.BREATHING_RATE, schema.HEART_RATE)
    }
    return {
        **{name: vitals.attrs.get(name) for name in (schema.SOURCE, schema.DEVICE, schema.PIPELINE, schema.VERSION)},
        "windows": vitals.sizes[schema.WINDOW],
        "people": vitals.sizes[schema.PERSON],
        **{
            f"{state}_windows".replace("-", "_"): int(
                (np.all if state == "nobody" else np.any)(states == state, 1).sum()
            )
            for state in schema.State
        },
        **{f"{kind}s": vitals.sizes.get(kind) for kind in ("breath", "pause", "beat")},
        **{f"median_{name}": float(values.median()) if len(values) else None for name, values in given.items()},
        schema.NOTES: vitals.attrs[schema.NOTES].splitlines(),
    }
