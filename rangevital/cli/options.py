"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

Reading = dict[str, Any]  # the keywords of `open_recording`

# keyword: type, flags, placeholder, help
_READING: dict[str, tuple[Any, str, str | None, str]] = {
    "format": (str, "--format", "NAME", "The file's format, if not told from its content."),
    "config": (Path, "--config", "FILE", "The radar's settings: a TI .cfg, an .xml, a .toml, or a built-in name."),
    "frame_rate_hz": (float, "--frame-rate", "HZ", "Frames a second; for CW, the file's samples a second."),
    "carrier_hz": (float, "--carrier", "HZ", "The carrier, such as 5.8e9."),
    "variables": (str, "--variables --columns", "NAMES", "Arrays or columns to read, such as i=CH3,q=CH4."),
    "axes": (str, "--axes", "NAMES", "An array's axes, such as range,time."),
    "layout": (str, "--layout", "NAME", "Of bare samples: 2-lane-qi, 4-lane-iq and so on, or sc16, fc32, fc64."),
    "tone_hz": (float, "--tone", "HZ", "CW: the offset tone, or 0 for none."),
    "swap_iq": (bool, "--swap-iq/--no-swap-iq", None, "Exchange I and Q, or never do."),
    "flip_phase": (bool, "--flip-phase", None, "Reverse the direction of motion."),
    "min_range_m": (float, "--min-range", "M", "Seek people from here on, in place of the device's leakage zone."),
    "antennas": (str, "--antennas", "PLACES", "isk, aop, none, or each channel's place in half wavelengths: 0,1,2,3."),
}


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `open_recording`, which reach it together as its argument `reading`."""
    added = [
        inspect.Parameter(
            keyword,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None, typer.Option(*flags.split(), metavar=placeholder, help=text, rich_help_panel="Reading")
            ],
        )
        for keyword, (kind, flags, placeholder, text) in _READING.items()
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        reading = {keyword: value for keyword in _READING if (value := given.pop(keyword, None)) is not None}
        command(**given, reading=reading)

    parameters = [*(p for p in inspect.signature(command).parameters.values() if p.name != "reading"), *added]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="STAGE.PARAMETER=VALUE", help="Change one value of the pipeline. May be repeated."),
]


_OWN = "{}, or the pipeline's own"
Window = Annotated[float | None, typer.Option(metavar="S", help="Seconds in a window.", show_default=_OWN.format(30))]
Step = Annotated[float, typer.Option(metavar="S", help="Seconds between windows.")]
Pipeline = Annotated[str, typer.Option(help="A name from `rangevital pipelines`, or a TOML file.")]
BreathingBand = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="A minute.", show_default=_OWN.format("6 40"))
]
HeartBand = Annotated[
    tuple[float, float] | None, typer.Option(metavar="LOW HIGH", help="A minute.", show_default=_OWN.format("40 180"))
]
Scene = Annotated[
    str,
    typer.Option(
        help="still, drift, sway, fidget, hold, empty, pauses, recovery, restless, curtain, two, abreast or leaving."
    ),
]
Seed = Annotated[int, typer.Option(help="Draws the room, and what is not given.")]
Breathing = Annotated[float | None, typer.Option(metavar="BPM", help="Breaths a minute.")]
Heart = Annotated[float | None, typer.Option(metavar="BPM", help="Beats a minute.")]
Range = Annotated[float | None, typer.Option("--range", metavar="M", help="The person's distance.")]
Duration = Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds.")]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Return the values of `--set` as `process` takes them."""
    from rangevital.pipeline.parameters import parse_assignment

    return dict(map(parse_assignment, assignments or ()))
