"""The `rangevital` command."""

import os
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
from rangevital.interpreter import collect_garbage_less
from rangevital.io.atomic import is_out_of_room, out_of_room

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
    if arguments is None:  # The process is ours, and not that of a script that calls us.
        collect_garbage_less()
    try:
        app(args=arguments, prog_name="rangevital", windows_expand_args=False)  # We expand patterns, on any system.
    except rangevital.RangevitalError as error:
        show_error(error)
        sys.exit(1)
    except OSError as error:
        if not is_out_of_room(error):
            raise
        show_error(out_of_room(error.filename or "The output or a temporary file", error))
        _drop_unwritten_output()
        sys.exit(1)


def _drop_unwritten_output() -> None:
    """Python would try to write it again on exit, and end with a second message and status 120."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
