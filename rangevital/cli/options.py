"""The options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

_PANEL = "Reading"

Format = Annotated[
    str | None,
    typer.Option("--format", help="The file's format, if not told from its content.", rich_help_panel=_PANEL),
]
Config = Annotated[
    Path | None, typer.Option("--config", help="The radar's settings, such as a TI .cfg.", rich_help_panel=_PANEL)
]
FrameRate = Annotated[
    float | None, typer.Option("--frame-rate", metavar="HZ", help="Frames a second.", rich_help_panel=_PANEL)
]
Carrier = Annotated[
    float | None, typer.Option("--carrier", metavar="HZ", help="The carrier, such as 5.8e9.", rich_help_panel=_PANEL)
]
Layout = Annotated[
    str | None,
    typer.Option("--layout", help="DCA1000: 2-lane-iq, 2-lane-qi, 4-lane-iq or 4-lane-qi.", rich_help_panel=_PANEL),
]
FlipPhase = Annotated[
    bool, typer.Option("--flip-phase", help="Reverse the direction of motion.", rich_help_panel=_PANEL)
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="STAGE.PARAMETER=VALUE", help="Change one value of the pipeline. May be repeated."),
]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Return the values of `--set` as `process` takes them."""
    from rangevital.pipeline.parameters import parse_assignment

    return dict(map(parse_assignment, assignments or ()))


def reading(
    format: str | None,
    config: Path | None,
    frame_rate_hz: float | None,
    carrier_hz: float | None,
    layout: str | None,
    flip_phase: bool,
) -> dict[str, Any]:
    """Return these options as the keywords of `open_recording`."""
    return dict(locals())
