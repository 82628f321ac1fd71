"""The options of every command that reads a recording."""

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
