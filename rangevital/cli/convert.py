"""`rangevital convert`."""

from pathlib import Path
from typing import Annotated

import typer

from rangevital.cli import options
from rangevital.cli.terminal import progress_bar, show
from rangevital.errors import OutputError


@options.with_reading
def convert(
    file: Annotated[Path, typer.Argument(help="A radar recording.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.nc", help="The file to write.")],
    *,
    reading: options.Reading,
) -> None:
    """Store a recording as NetCDF-4, which MATLAB and ncdump open too."""
    from rangevital import schema
    from rangevital.io.atomic import check_outputs
    from rangevital.io.netcdf import save
    from rangevital.io.registry import open_recording

    if output.suffix.lower() != ".nc":
        raise OutputError(f"{output} does not end in .nc, and convert writes only NetCDF. Give it that ending.")
    check_outputs([output], [file])
    with open_recording(file, **reading) as recording, progress_bar(file.name) as progress:
        save(recording, output, progress=progress)
    for note in recording.attrs[schema.NOTES].splitlines():
        show(f"note: {note}")
    show(f"wrote {output}: {recording.sizes[schema.TIME]} frames, {output.stat().st_size / 1e6:.1f} MB")
