"""`rangevital devices`."""

import os
from typing import Annotated

import typer

from rangevital.cli.terminal import show


def devices(
    every: Annotated[bool, typer.Option("--all", help="List the ports that are no USB device too.")] = False,
) -> None:
    """List the serial ports that may be radars, and say which cannot be used. Nothing is sent to them."""
    from rangevital.live.serial_port import BOARDS, all_ports, permission_advice

    ports = [port for port in all_ports() if every or port.vid is not None]
    for port in ports:
        source, board = BOARDS.get((port.vid, port.pid), ("", ""))
        show(f"{port.device}  {port.description}" + f"  {board}: rangevital live {source}" * bool(source))
        if os.name != "nt" and not os.access(port.device, os.R_OK | os.W_OK):
            show(f"  {permission_advice(port.device)}")
    if not any((port.vid, port.pid) in BOARDS for port in ports):
        show(
            "No known radar is plugged in. Use a USB cable that carries data; on Windows, a TI board also needs "
            "Silicon Labs' CP210x driver or TI's XDS110 one. Without a board, try `rangevital demo --live`."
        )
