"""`rangevital info`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from rangevital.cli import options
from rangevital.cli.rerun import with_given_flags
from rangevital.cli.terminal import progress_bar, show, show_table
from rangevital.errors import RangevitalError

if TYPE_CHECKING:
    import xarray as xr


@options.with_reading
def info(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A radar recording, or a result (.vitals.nc).")],
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    *,
    reading: options.Reading,
) -> None:
    """Say what a recording or a result holds, what was assumed and what was lost.

    If a file can be read in several ways, list its contents and print the likeliest command.
    """
    from rangevital.io.netcdf import holds_vitals
    from rangevital.report.labels import fact_rows
    from rangevital.report.summary import describe_recording

    if holds_vitals(file):
        facts = _describe_vitals(file)
    else:
        with _opened(context, file, reading) as recording, progress_bar(file.name) as progress:
            facts = describe_recording(recording, progress)
    if as_json:
        show(json.dumps(facts, indent=2))
        return
    notes = facts.pop("notes")
    show_table(fact_rows(facts))
    for note in notes:
        show(f"note: {note}")


def _opened(context: typer.Context, file: Path, reading: options.Reading) -> "xr.Dataset":
    """Open a recording. A suggested command also gets the given flags that its reader never saw."""
    from rangevital.io.registry import open_recording

    try:
        return open_recording(file, **reading)
    except RangevitalError as error:
        if (advice := with_given_flags(context, str(error))) == str(error):
            raise
        raise type(error)(advice) from error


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
