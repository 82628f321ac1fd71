"""The `rangevital` command."""

import sys
from typing import Annotated

import typer

import rangevital
from rangevital.cli import (
    convert,
    demo,
    devices,
    emulate,
    evaluate,
    export,
    info,
    live,
    pipelines,
    process,
    report,
    simulate,
)
from rangevital.cli.terminal import show_error

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for module in (demo, process, live, evaluate, report, export, info, convert, devices, emulate, simulate, pipelines):
    app.command()(getattr(module, module.__name__.rpartition(".")[2]))


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"rangevital {rangevital.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Breathing and heart rates from radar recordings. A research tool, not a medical device."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit. An expected failure ends with one message and status 1."""
    try:
        app(args=arguments, prog_name="rangevital", windows_expand_args=False)  # We expand patterns, on any system.
    except rangevital.RangevitalError as error:
        show_error(error)
        sys.exit(1)
