"""`rangevital emulate`."""

import shlex
import time
from contextlib import ExitStack, suppress
from typing import Annotated

import typer

from rangevital.cli import options
from rangevital.cli.terminal import show, stop_on_terminate
from rangevital.errors import flag_of


def emulate(
    device: Annotated[
        str, typer.Argument(help="ti, ti-iwrl6432, ti-dca1000, x4m03, distance2go, distance2gol or gnuradio.")
    ],
    firmware: Annotated[
        str | None,
        typer.Option(
            help="ti: demo, xwr64xx, aop, ods, lab, tracking, unknown. Infineon: fmcw, doppler. "
            "gnuradio: zmq-pub, zmq-push, udp."
        ),
    ] = None,
    fault: Annotated[list[str] | None, typer.Option(help="Such as drop, stall or unplug. May be repeated.")] = None,
    scene: options.Scene = "still",
    seed: options.Seed = 0,
    breathing: options.Breathing = 15.0,
    heart: options.Heart = 72.0,
    range_m: options.Range = 1.2,
    speed: Annotated[float, typer.Option(help="1 is real time.")] = 1.0,
    duration: options.Duration = None,
) -> None:
    """Run a virtual board with a simulated person, and print the command that connects to it."""
    from rangevital.live import emulator

    person = {"seed": seed, "breathing_bpm": breathing, "heart_bpm": heart, "range_m": range_m}
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        stop_on_terminate(stack)
        board = emulator.emulate(device, scene=scene, faults=fault or (), firmware=firmware, speed=speed, **person)
        stack.enter_context(board)
        flags = (f"{flag_of(key)} {shlex.quote(str(value))}" for key, value in board.options.items())
        show(f"rangevital live {board.source} {' '.join(flags)}")
        show(f"The true rates are about {breathing:g} breaths/min and {heart:g} beats/min. Ctrl-C ends it.")
        for name in fault or ():
            show(f"fault: {emulator.FAULTS[name]}")
        until_s = time.monotonic() + (float("inf") if duration is None else duration)
        while time.monotonic() < until_s:
            time.sleep(0.1)
