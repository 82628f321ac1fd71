"""The options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from rangevital.errors import SettingsError, flag_of

LISTEN = "127.0.0.1:8642"
Reading = dict[str, Any]  # the keywords of `open_recording`

# keyword: type, flags, placeholder, help
_READING: dict[str, tuple[Any, str, str | None, str]] = {
    "format": (str, "--format", "NAME", "The file's format, if not told from its content."),
    "config": (Path, "--config", "FILE", "The radar's settings: a TI .cfg, an .xml, a .toml, or a built-in name."),
    "frame_rate_hz": (float, "--frame-rate", "HZ", "Frames per second; for CW, the file's samples per second."),
    "carrier_hz": (float, "--carrier", "HZ", "The carrier frequency in hertz, such as 5.8e9."),
    "variables": (str, "--variables --columns", "NAMES", "Arrays or columns to read, such as i=CH3,q=CH4 or motion=3."),
    "axes": (str, "--axes", "NAMES", "Such as range,time or time,range,iq; sample for raw ADC samples."),
    "layout": (str, "--layout", "NAME", "Of bare samples: 2-lane-qi, 4-lane-iq and so on, or sc16, fc32, fc64."),
    "tone_hz": (float, "--tone", "HZ", "For CW: the offset tone in hertz, or 0 for none."),
    "swap_iq": (bool, "--swap-iq/--no-swap-iq", None, "Exchange I and Q, or never do."),
    "flip_phase": (bool, "--flip-phase", None, "Reverse the direction of motion."),
    "min_range_m": (float, "--min-range", "M", "The nearest range to search, in metres. Default: past the leakage."),
    "antennas": (str, "--antennas", "PLACES", "isk, aop, ods, none, or the channels' half wavelengths: 0,1,2,3."),
    "start_time": (str, "--start-time", "TIME", "Of the first frame, with its zone: 2026-12-31T14:30:00+01:00."),
}


_COMPARING: dict[str, tuple[Any, str, str | None, str]] = {  # the keywords of `compare`
    "reference": (
        Path,
        "--reference",
        "FILE",
        "An ECG, belt, pulse, beats or rates. May hold {stem}, {folder} or {file}.",
    ),
    "channels": (str, "--channels", "ROLE=NAME", "Its signals, as in ecg=II,belt=Thorax, if their names do not tell."),
    "sample_rate_hz": (float, "--sample-rate", "HZ", "Its samples per second, if it has no times."),
    "sync": (
        str,
        "--sync",
        "METHOD",
        "How to align it: time, markers, signals or start. Default: time stamps, else markers, else a common start.",
    ),
    "offset_s": (float, "--offset", "S", "The radar's time in seconds when the reference's is 0, in place of --sync."),
    "time_zone": (str, "--time-zone", "ZONE", "Of times that state none: Europe/Berlin, +01:00 or UTC."),
    "date_order": (str, "--date-order", "ORDER", "dmy or mdy, for dates such as 01/02/2026."),
    "person": (int, "--person", "N", "Who wore it, if not the person with the most rates."),
}
_PROCESSING: dict[str, tuple[Any, str]] = {  # the keywords of `make_settings`
    "window_s": (float, "--window"),
    "step_s": (float, "--step"),
    "pipeline": (Path, "--pipeline"),
    "causal": (bool, "--causal"),
    "breathing_band_bpm": (tuple, "--breathing-band"),
    "heart_band_bpm": (tuple, "--heart-band"),
    "overrides": (dict, "--set"),
}
GROUPS: dict[str, Mapping[str, tuple[Any, ...]]] = {
    "reading": _READING,
    "comparing": _COMPARING,
    "processing": _PROCESSING,
}
# A manifest's column is named like the flag or like the keyword.
MANIFEST_COLUMNS = {
    name.lstrip("-").replace("-", "_"): (keyword, kind)
    for group in GROUPS.values()
    for keyword, (kind, flags, *_) in group.items()
    for name in (keyword, *flags.partition("/")[0].split())
}


def _with_group(group: str, panel: str, command: Callable[..., None]) -> Callable[..., None]:
    added = [
        inspect.Parameter(
            keyword,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[
                kind | None, typer.Option(*flags.split(), metavar=placeholder, help=text, rich_help_panel=panel)
            ],
        )
        for keyword, (kind, flags, placeholder, text) in GROUPS[group].items()
    ]

    @functools.wraps(command)
    def run(**given: Any) -> None:
        own = {keyword: value for keyword in GROUPS[group] if (value := given.pop(keyword, None)) is not None}
        command(**given, **{group: own})

    parameters = [*(p for p in inspect.signature(command).parameters.values() if p.name != group), *added]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def with_reading(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `open_recording`, which reach it together as its argument `reading`."""
    return _with_group("reading", "Reading", command)


def with_comparing(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the options of `compare`, as its argument `comparing`."""
    return _with_group("comparing", "Reference", command)


Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="STAGE.PARAMETER=VALUE", help="Change one value of the pipeline. May be repeated."),
]


_OWN = "{}, or the pipeline's own"
Window = Annotated[
    float | None, typer.Option(metavar="S", help="The length of a window, in seconds.", show_default=_OWN.format(30))
]
Step = Annotated[float, typer.Option(metavar="S", help="The time from one window's start to the next, in seconds.")]
Pipeline = Annotated[str, typer.Option(help="A name from `rangevital pipelines`, or a TOML file.")]
BreathingBand = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="LOW HIGH", help="The breathing rates to search, in breaths/min.", show_default=_OWN.format("6 40")
    ),
]
HeartBand = Annotated[
    tuple[float, float] | None,
    typer.Option(
        metavar="LOW HIGH", help="The heart rates to search, in beats/min.", show_default=_OWN.format("40 180")
    ),
]
Causal = Annotated[bool, typer.Option("--causal", help="Use no later frames, as a live run must.")]
Files = Annotated[list[Path] | None, typer.Argument(help="Files, folders of them, or patterns such as data/*/*.bin.")]
OutDir = Annotated[Path, typer.Option(metavar="DIR", help="Where the results go.")]
Manifest = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A table of files with their own options.", rich_help_panel="Study")
]
Jobs = Annotated[
    int, typer.Option(metavar="N", min=0, help="Processes at once; 0 for one on each core.", rich_help_panel="Study")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask cluster.", rich_help_panel="Study")
]
Scene = Annotated[
    str,
    typer.Option(
        help="still, drift, sway, fidget, hold, empty, pauses, recovery, restless, curtain, two, abreast or leaving."
    ),
]
Seed = Annotated[int, typer.Option(help="The random seed for the room and for every value that is not given.")]
Breathing = Annotated[float | None, typer.Option(metavar="BPM", help="The breathing rate, in breaths/min.")]
Heart = Annotated[float | None, typer.Option(metavar="BPM", help="The heart rate, in beats/min.")]
Range = Annotated[float | None, typer.Option("--range", metavar="M", help="The person's distance, in metres.")]
Duration = Annotated[float | None, typer.Option(metavar="S", help="Stop after this many seconds.")]


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    """Return the values of `--set` as `process` takes them."""
    from rangevital.pipeline.config.parameters import parse_assignment

    return dict(map(parse_assignment, assignments or ()))


def need_reference(comparing: dict[str, Any]) -> None:
    """Refuse the options of a reference where there is none."""
    if comparing and "reference" not in comparing:
        raise SettingsError(
            f"{flag_of(next(iter(comparing)))} is about a reference. Give --reference, or leave it out."
        )
