"""`rangevital process`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rangevital.cli import options
from rangevital.cli.terminal import progress_bar, show, show_error
from rangevital.errors import OutputError, RangevitalError

if TYPE_CHECKING:
    import xarray as xr

    from rangevital.pipeline.settings import Settings

Band = tuple[float, float] | None
_OWN = "{}, or the pipeline's own"


@options.with_reading
def process(
    files: Annotated[list[Path], typer.Argument(help="Radar recordings: files or folders.")],
    window: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds in a window.", show_default=_OWN.format(30))
    ] = None,
    step: Annotated[float, typer.Option(metavar="S", help="Seconds between windows.")] = 1.0,
    out_dir: Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")] = Path(),
    pipeline: Annotated[str, typer.Option(help="A name from `rangevital pipelines`, or a TOML file.")] = "auto",
    assignments: options.Set = None,
    causal: Annotated[bool, typer.Option("--causal", help="Use no later frames, as a live run must.")] = False,
    breathing_band: Annotated[
        Band, typer.Option(metavar="LOW HIGH", help="A minute.", show_default=_OWN.format("6 40"))
    ] = None,
    heart_band: Annotated[
        Band, typer.Option(metavar="LOW HIGH", help="A minute.", show_default=_OWN.format("40 180"))
    ] = None,
    *,
    reading: options.Reading,
) -> None:
    """Write breathing and heart rates over time, as STEM.csv and STEM.vitals.nc."""
    from rangevital.io.atomic import check_outputs
    from rangevital.pipeline.settings import make_settings

    settings = make_settings(window, step, pipeline, causal, breathing_band, heart_band, options.overrides(assignments))
    _refuse_shared_stems(files, out_dir)
    inputs = [*files, Path(pipeline), *([reading["config"]] if "config" in reading else [])]
    check_outputs([output for file in files for output in output_paths(file, out_dir)], inputs)
    failed = 0
    for file in files:
        try:
            process_file(file, out_dir, settings, reading)
        except RangevitalError as error:
            show_error(error)
            failed += 1
    if len(files) > 1:
        show(f"{len(files) - failed} of {len(files)} files processed.")
    if failed:
        raise typer.Exit(1)


def output_paths(file: Path, out_dir: Path) -> list[Path]:
    """Return where a recording's result, its table and its tables of events go."""
    from rangevital.io.registry import output_stem
    from rangevital.io.table import table_paths

    return [out_dir / f"{output_stem(file)}.vitals.nc", *table_paths(out_dir / f"{output_stem(file)}.csv").values()]


def process_file(file: Path, out_dir: Path, settings: "Settings", reading: options.Reading) -> "xr.Dataset":
    """Process one recording, write its outputs and print their summary."""
    from rangevital.io.netcdf import save
    from rangevital.io.registry import open_recording
    from rangevital.io.table import check_table_paths, write_tables
    from rangevital.pipeline.run import process_with
    from rangevital.report.summary import summarise_vitals

    result, table, *_ = output_paths(file, out_dir)
    check_table_paths(table)
    with open_recording(file, **reading) as recording, progress_bar(file.name) as progress:
        vitals = process_with(recording, settings, progress)
    save(vitals, result)
    write_tables(vitals, table)
    show(
        "\n  ".join(
            [str(file), *summarise_vitals(vitals), f"wrote {table}, the tables of events beside it, and {result.name}"]
        )
    )
    return vitals


def _refuse_shared_stems(files: Sequence[Path], out_dir: Path) -> None:
    owners: dict[str, Path] = {}
    for file in files:
        table = output_paths(file, out_dir)[1]
        key = table.name.casefold()  # Windows and macOS do not tell letter cases apart.
        if key in owners:
            raise OutputError(
                f"{owners[key]} and {file} have the same stem, so both would write {table}. "
                "Rename one, or process them in two runs with different --out-dir folders."
            )
        owners[key] = file
