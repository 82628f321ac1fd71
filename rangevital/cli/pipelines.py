"""`rangevital pipelines`."""

from typing import Annotated

import typer

from rangevital.cli import options
from rangevital.cli.terminal import show


def pipelines(
    name: Annotated[str | None, typer.Argument(help="A preset or a TOML file, to print in full.")] = None,
    assignments: options.Set = None,
) -> None:
    """List the presets and stages with their parameters, or print one pipeline as a TOML file to edit."""
    from rangevital.pipeline.config.listing import as_toml, catalogue
    from rangevital.pipeline.config.settings import make_settings

    if name is None and not assignments:
        show("\n".join(catalogue()))
    else:
        show(
            "\n".join(
                as_toml(make_settings(pipeline=name or "auto", overrides=options.overrides(assignments)).pipeline)
            )
        )
