"""`rangevital export`."""

from pathlib import Path
from typing import Annotated

import typer

from rangevital.cli.terminal import show


def export(
    result: Annotated[Path, typer.Argument(help="A result (.vitals.nc).")],
    output: Annotated[Path, typer.Option("--output", "-o", help="Ends in .edf, .hea (for WFDB), .mat or .csv.")],
    start_time: Annotated[str | None, typer.Option(metavar="TIME", help="Of the first frame, with its zone.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an EDF, WFDB or MATLAB file.")] = False,
) -> None:
    """Write waveforms, rates and events as EDF+, WFDB or MATLAB."""
    from rangevital.io import adjust
    from rangevital.io import export as formats
    from rangevital.io.atomic import check_outputs
    from rangevital.io.netcdf import open_vitals

    vitals = open_vitals(result)
    check_outputs([output], [result])
    if start_time:
        adjust.set_start(vitals, start_time)
    show(f"wrote {', '.join(map(str, formats.export(vitals, output, overwrite=overwrite)))}")
