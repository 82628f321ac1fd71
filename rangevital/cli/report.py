"""`rangevital report`."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from rangevital.cli import options
from rangevital.cli.rerun import suggested_command
from rangevital.cli.terminal import progress_bar, show, tell
from rangevital.errors import OutputError, SettingsError


@options.with_comparing
@options.with_reading
def report(
    context: typer.Context,
    file: Annotated[Path, typer.Argument(help="A result (.vitals.nc), or a recording to process with the defaults.")],
    output: Annotated[Path | None, typer.Option("--output", "-o", metavar="OUT.html", show_default="STEM.html")] = None,
    recording: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The result's recording, to show its echo.")
    ] = None,
    *,
    reading: options.Reading,
    comparing: dict[str, Any],
) -> None:
    """Write a report as one HTML page: the result in words, figures to zoom into, and a methods paragraph."""
    import rangevital as rv
    from rangevital import schema
    from rangevital.io import adjust
    from rangevital.io.atomic import check_outputs
    from rangevital.io.netcdf import holds_vitals
    from rangevital.report.page import check_page
    from rangevital.study.inputs import digest_of, reference_of, stem_of

    options.need_reference(comparing)
    if comparing:
        comparing["reference"] = reference_of(file, comparing["reference"])
    is_result = holds_vitals(file)
    output = output or (file.parent if is_result else Path()) / f"{stem_of(file)}.html"
    if output.suffix.lower() not in (".html", ".htm"):
        raise OutputError(f"{output} does not end in .html. Give it that ending.")
    check_outputs([output], [file])
    check_page(output)
    with ExitStack() as stack:
        source = recording if is_result else file
        opened = stack.enter_context(rv.open_recording(source, **reading)) if source else None
        progress = stack.enter_context(progress_bar(file.name))
        vitals = rv.open_vitals(file) if is_result or opened is None else rv.process(opened, progress=progress)
        if opened is not None and (
            abs(float(opened[schema.TIME][-1] - vitals[schema.TIME][-1])) > 0.5
            or opened.attrs.get(schema.DEVICE) != vitals.attrs.get(schema.DEVICE)
        ):
            raise SettingsError(
                f"{source} has another length or device than the result {file}. Give its own recording and options."
            )
        if is_result and recording and vitals.attrs.get(schema.SOURCE_DIGEST) not in (None, digest_of(recording)):
            tell(
                f"note: {file} was not made from {recording}. Unless that is a converted copy, give its own recording."
            )
        if is_result and "start_time" in reading:
            adjust.set_start(vitals, reading["start_time"])
        try:
            comparison = rv.compare(vitals, **comparing) if "reference" in comparing else None
        except SettingsError as error:
            if command := suggested_command(context, [str(error)]):
                raise SettingsError(f"{error}\nTry:\n  {command}") from error
            raise
        rv.write_report(vitals, output, opened, comparison, **comparing)
    show(f"wrote {output}")
